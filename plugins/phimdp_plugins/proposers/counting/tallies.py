"""The terms of a score: what each of the A actions has on its own record, at each of M moments."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from phimdp_plugins.proposers.counting.columns import Column, Sample, filled
from phimdp_plugins.proposers.digits import shortest

PRIOR_TRIES = 2  # at the usual outcome, in each action's mean: tuning then varies it
RATE = 0.05  # at which a record fades, where actions change their worth
MOST_OWN_WEIGHTS = 6  # actions: a weight for each of more would not fit on a line
MOST_RUNS, MOST_VALUES = 2, 4  # of fields that are each action's own; and of such a field
TRIES, IDLE = "total(did this)", "since(did this)"


class Tally(NamedTuple):
    form: str  # with a place for its weights
    values: np.ndarray  # [M, A]
    is_own: bool = False  # each action has a weight of its own


def tallies(sample: Sample) -> list[Tally]:
    """The first rewards an action for being little tried. The simpler come before their like."""
    actions = np.arange(sample.evidence.spec.num_actions)
    did = sample.record.actions[:, None] == actions
    tries, idle = _each(sample.total, did), _each(sample.since, did)
    found = [
        Tally(f"{{}} / ({TRIES} + {PRIOR_TRIES})", 1 / (tries + PRIOR_TRIES)),
        Tally(f"{{}} * ({TRIES} = 0)", tries == 0),
        Tally(f"{{}} * {TRIES}", tries),
        Tally("{} * did this", did),
        Tally(f"{{}} * {IDLE}", idle),
        Tally(f"{{}} / ({IDLE} + 1)", 1 / (idle + 1)),
    ]
    weight = _faded(sample, did)
    for text, values in _outcomes(sample):
        mean = _each(sample.total, did * values[:, None]) / (tries + PRIOR_TRIES)
        recent = _faded(sample, did * values[:, None])
        fading = f"average({text} * did this, {RATE}) / (average(did this, {RATE}) + ~{RATE})"
        found += [
            Tally(f"{{}} * total({text} * did this) / ({TRIES} + ~{PRIOR_TRIES})", mean),
            Tally(f"{{}} * last({text}, did this)", _each(sample.last, did * values[:, None], did)),
            Tally(f"{{}} * {fading}", recent / (weight + RATE)),
        ]
    for names, own in _own_fields(sample):
        found.append(Tally(f"{{}} * own({names})", own))
        found.append(Tally(f"{{}} * own({names}) * {IDLE}", own * idle))
        summed = _each(sample.total, own, did)
        found.append(Tally(f"{{}} * total(own({names}), did this)", summed))
        if len(values := np.unique(own)) <= MOST_VALUES:
            found += [Tally(f"{{}} * (own({names}) = {x!r})", own == x) for x in values.tolist()]
            latest = np.where(did.any(1), (own * did).sum(1), np.nan)[:, None]
            matches = (_each(sample.last, own, did) == latest) & (tries > 0) & ~did
            text = f"last(own({names}), did this) = taken({names}) and {TRIES} and not did this"
            found.append(Tally(f"{{}} * ({text})", matches))
    if len(actions) <= MOST_OWN_WEIGHTS:
        found += [Tally("{}", np.ones(did.shape), True), Tally(f"{{}} * {IDLE}", idle, True)]
    return found


def _each(memory: Callable[..., np.ndarray], *tables: np.ndarray) -> np.ndarray:
    """A memory of each column of these."""
    return np.column_stack([*map(memory, *(table.T for table in tables))])


def _faded(sample: Sample, table: np.ndarray) -> np.ndarray:
    """Running averages of columns that are 0 at each episode's start, by a parallel scan."""
    total, ages = RATE * table.astype(np.float32), sample.since(np.array(False))
    for span in 2 ** np.arange(int(np.log2(10 / RATE)) + 1):
        total[span:] += ((1 - RATE) ** span * (ages[span:] >= span))[:, None] * total[:-span]
    return total


def _outcomes(sample: Sample) -> Iterator[Column]:
    """The reading that goes most with the reward, and the reward unless that reading tells it all.

    Each is taken from its usual value.
    """
    rewards = sample.record.rewards

    def likeness(column: Column) -> float:
        one, other = (x[sample.steps] - x[sample.steps].mean() for x in (column.values, rewards))
        return round(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1), 6)

    readings = [*sample.flags, *sample.numbers]
    chosen = sorted(readings, key=lambda x: (abs(likeness(x)), likeness(x)))[-1:]
    if sample.evidence.reads_reward and not any(abs(likeness(x)) > 0.99 for x in chosen):
        chosen.append(Column("reward", rewards))
    for text, values in chosen:
        usual = shortest(values[sample.steps].mean(), values[sample.steps].std() / 5)
        text = f"({text} {'+-'[usual > 0]} {abs(usual):g})" if usual else text
        yield Column(text, values - usual)


def _own_fields(sample: Sample) -> Iterator[tuple[str, np.ndarray]]:
    """Runs of A fields, in which the taken action's own says most of the reward or its change."""
    evidence = sample.evidence
    if evidence.spec.sensors is None:
        return
    fields, size = evidence.spec.sensors.fields, evidence.spec.num_actions
    table, steps = np.column_stack([*map(filled, sample.record.readings.T)]), sample.steps
    runs = [range(first, first + size) for first in range(len(fields) - size + 1)]
    if (stride := len(fields) // size) > 1:  # as in an array with a row for each action
        runs += [range(first, first + size * stride, stride) for first in range(stride)]
    actions, rewards = sample.record.actions[steps], sample.record.rewards
    targets = np.array([rewards[steps], rewards[steps] - rewards[steps - 1]])
    targets = (targets - targets.mean(1, keepdims=True)) / (targets.std(1, keepdims=True) + 1e-300)

    def telling(run: range) -> float:
        own = table[:, run][steps - 1]
        lead = own[np.arange(len(steps)), actions] - own.mean(1)
        return float(np.abs(targets @ (lead - lead.mean())).max() / (lead.std() or np.inf))

    runs = [run for run in runs if not any(fields[at].labels for at in run)]
    taken: set[int] = set()
    for run in sorted(runs, key=telling, reverse=True):
        if len(taken) < MOST_RUNS * size and taken.isdisjoint(run):
            taken |= {*run}
            yield ", ".join(evidence.quoted(fields[at].name) for at in run), table[:, run]
