"""Tells the user how a log was read."""

from phimdp_jax.controllers.wording import counted
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.support.escaping import printable

CAUSED = "Episodes: their last steps decide their ends, so those are final (see --episodes-end)."
ADDED = ("reward", "cost")
MOST_NAMES = 30  # a wide table's other columns are only counted


def describe_log(log: Log) -> list[str]:
    """Lines on its size, on what each column served for, and on whatever was left out."""
    spec, size = log.spec, counted(len(log.episodes), "step")
    if not log.unordered and (log.episodes[-1] or log.steps["terminated"].any()):
        size += f" in {counted(int(log.episodes[-1]) + 1, 'episode')}"
    if spec.sensors:
        size += f", {counted(len(spec.sensors.fields), 'field')}"
    else:
        size += f", {counted(spec.num_observations, 'observation')}"
    choices = (len(spec.outputs), "output") if spec.outputs else (spec.num_actions, "action")
    size += f", {counted(*choices)}."
    if log.unfinished:
        size += f" Left out: {counted(log.unfinished, 'row')} with no observation after."
    served = (
        f"{role.replace('_', ' ')} = {(' + ' if role in ADDED else ', ').join(map(repr, names))}"
        for role, names in log.columns.items()
    )
    unused = ", ".join(map(repr, log.unused[:MOST_NAMES])) or "none"
    if len(log.unused) > MOST_NAMES:
        unused += f" and {len(log.unused) - MOST_NAMES:,} more"
    lines = [f"Log: {size}", f"Columns: {'; '.join(served)}.", f"Columns not used: {unused}."]
    lines += [CAUSED] * log.ends_are_caused
    return [printable(line) for line in (*lines, *(f"Note: {note}" for note in log.notes))]
