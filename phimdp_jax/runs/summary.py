"""A run's rows as a table by checkpoint."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from phimdp_jax.controllers.wording import counted
from phimdp_jax.learning.leads import PAIRS
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.learning.results import Row
from phimdp_jax.runs.rows import RETURNS, headline_metric
from phimdp_jax.runs.statistics import by_checkpoint, student_interval
from phimdp_jax.support.escaping import printable

FAR = 0.2  # of the optimum: more than the noise of a run that has worked


class Summary(NamedTuple):
    title: str
    table: list[list[str]]  # the first row is the heading
    notes: list[str]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in self.table]
        return "\n".join([self.title, *lines, *self.notes])


def summarise(rows: Sequence[Row], optimal_gain: float | None) -> Summary:
    metric = headline_metric(rows)
    points = by_checkpoint(rows, metric)
    optimum = None if metric in RETURNS else optimal_gain
    table = [["steps", "mean", "95% interval", "median", "worst", "states"]]
    for p in points:
        interval = f"{p.low:.4g} to {p.high:.4g}" if p.seeds > 1 else "-"
        figures = (f"{p.mean:.4g}", interval, f"{p.median:.4g}", f"{p.worst:.4g}")
        table.append([f"{p.steps:,}", *figures, f"{p.states:,.0f}"])
    title = f"{rows[0]['agent']} on {rows[0]['env']}: {metric.replace('_', ' ')}"
    title += f" over {counted(points[-1].seeds, 'seed')}"
    if optimum is not None:
        title += f"; the optimum is {optimum:.4g}"
    if optimum is not None and optimum > 0:
        shares = ["median/optimum", *(f"{point.median / optimum:.0%}" for point in points)]
        table = [[*row, share] for row, share in zip(table, shares, strict=True)]
    last = [row for row in rows if row["steps"] == points[-1].steps]
    notes = _notes(last)
    is_far = optimum is not None and optimum - points[-1].mean > FAR * abs(optimum)
    if is_far and rows[0]["agent"] == "paper":
        notes.append("That is far from the optimum. The preset `auto` usually gets closer.")
    return Summary(printable(title), table, notes)


def _notes(last_rows: Sequence[Row]) -> list[str]:
    notes = []
    if winners := Counter(row["map"] for row in last_rows if "map" in row).most_common():
        named = (f"{name} ({counted(seeds, 'seed')})" for name, seeds in winners)
        notes.append(printable(f"The last controller came from: {', '.join(named)}."))
    if held_back := sum(row["at_capacity"] for row in last_rows):
        notes.append(f"The last map reached a size limit in {held_back} of the seeds.")
    if costs := [row["budget_cost"] for row in last_rows if row.get("budget_cost") is not None]:
        notes.append(about_budget(sum(costs) / len(costs), "episode_return" in last_rows[0]))
    if leads := [row for row in last_rows if row.get("lead") is not None]:
        notes.append(_about_lead(leads))
    return notes


def _about_lead(rows: Sequence[Row]) -> str:
    """Over the seeds or, for one seed, over its pairs of runs."""
    from scipy.special import stdtrit  # slow to import

    if all(row.get("map") == GIVEN for row in rows):
        return "Nothing has clearly beaten your rules, so they are the result."
    leads = [row["lead"] for row in rows]
    mean, reach = sum(leads) / len(leads), stdtrit(PAIRS - 1, 0.975) * rows[0]["lead_error"]
    low, high = student_interval(leads) or (mean - reach, mean + reach)
    per = "an episode" if "episode_return" in rows[0] else "a step"
    interval = f"95% interval {low:.4g} to {high:.4g}"
    return f"Lead over your rules, on fresh steps: {mean:.4g} {per} ({interval})."


def about_budget(cost: float, episodic: bool) -> str:
    amount = f"{cost:.3g} " + ("of an episode's discounted return" if episodic else "per step")
    return f"By the agent's own model, the budget of states costs {amount if cost else 'nothing'}."
