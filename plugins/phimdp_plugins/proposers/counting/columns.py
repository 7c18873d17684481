"""Expressions of the rule language, with their values over a sample of the history.

Screening looks at thousands, so they are worked out here on whole arrays.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.counting.cells import Target, binned, companded
from phimdp_plugins.proposers.digits import shortest
from phimdp_plugins.proposers.labels import commonest

MOMENTS = 16_000  # they bound the time of a call
MOST_LABELS, MOST_ACTIONS = 8, 6  # the commonest get flags of their own
FEW_VALUES = 6  # a field with so few is read as labels too
LEVELS = (0.1, 0.5, 0.9)  # quantiles at which a reading is tested
RECENT_ROUNDS = 2  # of the additive fit on recent steps
WINDOW, WINDOW_CELLS = 3, 255  # the steps that a small machine is taken to remember


class Column(NamedTuple):
    text: str  # it binds at least as tightly as a product
    values: np.ndarray  # [M]


def sampled(evidence: phi.Evidence, most: int) -> phi.Evidence:
    """Whole episodes from all over the history, or else the end of a long one."""
    record = evidence.record
    size, episodes = len(record.actions), np.cumsum(record.actions < 0)
    # Multiples of the golden ratio are spread evenly, and fall in with no schedule of turns.
    kept = np.flatnonzero(episodes * (5**0.5 - 1) / 2 % 1 < most / size)
    if size > most and not most / 2 < len(kept) < 2 * most:
        kept = np.arange(size - most, size)
    record = record.take(kept)
    record.actions[0] = -1
    outputs, states = (x if x is None else x[kept] for x in (evidence.outputs, evidence.states))
    return dataclasses.replace(evidence, record=record, outputs=outputs, states=states)


class Sample:
    """M moments and N steps, and the plain things that can be read at them."""

    def __init__(self, evidence: phi.Evidence, most_fields: int, most: int = MOMENTS) -> None:
        self.evidence = sampled(evidence, most)
        self.record = record = self.evidence.record
        self.steps, self._starts = record.steps, record.starts
        self._moments = np.arange(len(record.actions))
        self.dids, self.sent, groups = self._actions()
        rewards = record.rewards[self.steps]
        signal = companded(rewards) if np.ptp(rewards) else 1.0 * record.terminated[self.steps]
        self.target = Target(signal, groups)
        self.numbers, self.flags, self.tests = (list[Column]() for _ in range(3))
        self.choices: list[list[Column]] = []  # for each field of few values, its flags
        self.readings = [self._read(at) for at in self._fields(most_fields)]

    def bins(self, values: np.ndarray) -> np.ndarray:
        """[N]: those of `values` [M], at the moments before the steps."""
        return binned(values[self.steps - 1])

    def total(self, values: np.ndarray, restarts: np.ndarray | bool = False) -> np.ndarray:
        sums = np.cumsum(values, dtype=float)
        return sums - (sums - values)[self._latest(restarts)]

    def since(self, holds: np.ndarray) -> np.ndarray:
        return self._moments - self._latest(holds)

    def last(self, values: np.ndarray, holds: np.ndarray) -> np.ndarray:
        return (values * holds)[self._latest(holds)]

    def previous(self, values: np.ndarray, lag: int = 1) -> np.ndarray:
        return values[np.maximum(self._moments - lag, self._starts)]

    @functools.cached_property
    def unexplained(self) -> Target:
        """By the action and the readings before it."""
        return self.target.less([*map(self.bins, self.readings)], len(self.readings) // 2 + 1)

    @functools.cached_property
    def beyond_recent(self) -> Target:
        """What is unexplained by those, and by all that needs no counting."""
        return self.unexplained.less(self._recent(), RECENT_ROUNDS)

    def _recent(self) -> list[np.ndarray]:
        """Bins [N] of the last few steps.

        Before a race, also the machine's state, and which of two labels was seen last.
        """
        did = np.zeros(len(self._moments), int)
        did[self.steps] = self.target.groups + 1
        seen = [np.argmax([x.values for x in flags], 0) for flags in self.choices]
        found, window = [], np.zeros(len(did), int)
        for lag in range(WINDOW):
            for part in (did, *seen[:3]):
                window = _numbered(window * (np.max(part) + 1) + self.previous(part, lag))
            found.append(window[self.steps - 1])
        if (states := self.evidence.states) is not None:
            ages = [self.since(flag.values) for flag in self.flags[:MOST_LABELS]]
            cues = [one < other for one, other in itertools.combinations(ages, 2)]
            crossed = (x * MOST_LABELS + sum(seen[:1]) for x in (states, *cues))
            found += (_numbered(codes)[self.steps - 1] for codes in crossed)
        for _, values in (*self.numbers, *self.sent):
            found += map(self.bins, (self.previous(values), values - self.previous(values)))
        return [*found, *(self.bins(x.values) for x in self.sent)]

    def _latest(self, holds: np.ndarray | bool) -> np.ndarray:
        """[M]: the last moment at which it held, or else the episode's first."""
        return np.maximum.accumulate(np.where(holds, self._moments, self._starts))

    def _actions(self) -> tuple[list[Column], list[Column], np.ndarray]:
        """Flags for the last action, the numbers that it sent, and each step's group of actions."""
        spec, actions, quoted = self.evidence.spec, self.record.actions, self.evidence.quoted
        if self.evidence.outputs is None:
            common = commonest(actions, MOST_ACTIONS)
            dids = [Column(f"did {quoted(spec.actions[at])}", actions == at) for at in common]
            if len(dids) > 2:  # the commonest is mostly "nothing", and any other is the event
                dids.append(Column(f"(not {dids[0].text})", ~dids[0].values))
            is_each = [*(actions[self.steps] == at for at in common), self.steps >= 0]
            return dids, [], np.argmax(is_each, 0)
        pairs = zip(spec.outputs[:MOST_ACTIONS], self.evidence.outputs.T, strict=False)
        sent = [
            Column(quoted(to.name), np.where(actions < 0, np.clip(0, to.low, to.high), values))
            for to, values in pairs
        ]
        edges = np.quantile(values := sent[0].values[self.steps], (1 / 3, 2 / 3))
        return [*_tests(sent[0], (0.5,))], sent, np.searchsorted(edges, values)

    def _fields(self, most: int) -> list[int]:
        """Of too many, those that predict most, as they are or added up."""
        table = self.record.readings.T
        if len(table) <= most:
            return [*range(len(table))]
        restarts = self.dids[-1].values if self.dids else False
        forms = ((x, self.total(x, restarts)) for x in map(filled, table))
        gains = [max(self.target.gain(self.bins(x)) for x in both) for both in forms]
        return sorted(np.argsort(gains, kind="stable")[-most:].tolist())

    def _read(self, at: int) -> np.ndarray:
        """Add a field's columns, and return its values."""
        spec, quoted, raw = self.evidence.spec, self.evidence.quoted, self.record.readings[:, at]
        name = quoted(spec.sensors.fields[at].name) if spec.sensors else ""
        labels = spec.sensors.fields[at].labels if spec.sensors else spec.observations
        values, flags = filled(raw), []
        if labels:
            test = f"({name} = {{}})" if spec.sensors else "see {}"
            common = [k for k in commonest(raw, MOST_LABELS) if k < WINDOW_CELLS]
            flags = [Column(test.format(quoted(labels[k])), raw == k) for k in common]
        elif len(distinct := np.unique(values)) > 1:
            if len(distinct) <= FEW_VALUES:
                flags = [Column(f"({name} = {x!r})", values == x) for x in distinct.tolist()]
            self.numbers += [Column(name, values)] * (len(distinct) > 2)
            self.tests += [] if flags else _tests(self.numbers[-1], LEVELS)
        if len(flags) > 1:
            self.flags, self.choices = self.flags + flags, [*self.choices, flags]
        return values


def filled(readings: np.ndarray) -> np.ndarray:
    """With the median in its gaps, as learned rules have it."""
    is_known = np.abs(readings) < np.finfo(np.float32).max ** 0.5
    if is_known.all():
        return readings
    return np.where(is_known, readings, np.median(readings[is_known]) if is_known.any() else 0)


def _tests(column: Column, levels: tuple[float, ...]) -> list[Column]:
    """Each holds on the rarer side of its threshold."""
    (text, values), found = column, dict[str, np.ndarray]()
    for level, edge in zip(levels, np.quantile(values, levels), strict=True):
        edge = shortest(edge, values.std() / 20)
        sign, holds = ("<", values < edge) if level < 0.5 else (">", values > edge)
        found |= {f"({text} {sign} {edge!r})": holds} if holds.any() else {}
    return [*map(Column, found, found.values())]


def _numbered(codes: np.ndarray) -> np.ndarray:
    """From 0, with the commonest first. The rarest share the last number."""
    counts = np.bincount(codes.astype(int))
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    return np.minimum(ranks[codes.astype(int)], WINDOW_CELLS)
