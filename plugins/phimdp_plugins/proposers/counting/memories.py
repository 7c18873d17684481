"""The memories that screening searches: simple ones to start from, and moves to their like."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phimdp_plugins.proposers.counting.cells import Target
from phimdp_plugins.proposers.counting.columns import Column, Sample

LAGS = (2, 3, 4, 6)  # to start from: moves then go on by ones
LONGEST_LAG, MOST_PARTS = 30, 3
MOST_PRODUCTS = 64  # of a reading and an action, among the flows
DIFFERENCES = 4  # of two flows: so many get a closer look


class Memory(NamedTuple):
    form: str  # "total", "since", "last" or "previous"
    parts: tuple[tuple[int, tuple[Column, ...]], ...] = ()  # a sum of products, each with its sign
    whens: tuple[Column, ...] = ()  # any of these is its condition
    lag: int = 0

    @property
    def text(self) -> str:
        terms = (f"{'+-'[sign < 0]} {' * '.join(x.text for x in xs)}" for sign, xs in self.parts)
        arguments = (" ".join(terms).removeprefix("+ "), " or ".join(x.text for x in self.whens))
        return f"{self.form}({', '.join(filter(None, [*arguments, str(self.lag or '')]))})"

    @property
    def size(self) -> int:
        return len(self.whens) + sum(len(factors) for _, factors in self.parts)

    def over(self, sample: Sample) -> np.ndarray:
        """[M]."""
        x = sum(sign * np.prod([x.values for x in xs], 0, float) for sign, xs in self.parts)
        holds = np.any([x.values for x in self.whens], 0)
        arguments = {"since": (holds,), "previous": (x, self.lag)}.get(self.form, (x, holds))
        return getattr(sample, self.form)(*arguments)


def simplest(sample: Sample) -> Iterator[Memory]:
    events, quantities = _events(sample), [*sample.numbers, *sample.sent]
    yield Memory("since", whens=(Column("started", sample.record.actions < 0),))
    yield from (Memory("since", whens=(event,)) for event in events)
    for x in (*quantities, *sample.flags, *sample.dids):
        yield Memory("total", parts := ((1, (x,)),))
        yield from (Memory("total", parts, (did,)) for did in sample.dids if did is not x)
    for x in (*quantities, *sample.flags):
        yield from (Memory("previous", ((1, (x,)),), lag=lag) for lag in LAGS)
    for x in quantities:
        yield from (Memory("last", ((1, (x,)),), (y,)) for y in (*sample.dids, *sample.flags))


def differences(sample: Sample, target: Target) -> Iterator[Memory]:
    """Totals of what comes in less what goes out. Alone, each would show only the time.

    All pairs are ranked at once, by the linear fit that their covariances give.
    """
    read = [*sample.numbers, *sample.flags]
    flows: list[tuple[Column, ...]] = [(x,) for x in (*read, *sample.sent, *sample.dids)]
    flows += [(x, did) for x in _earlier(sample, read) for did in sample.dids][:MOST_PRODUCTS]
    table = np.column_stack([Memory("total", ((1, x),)).over(sample) for x in flows])
    table = (table - table.mean(0))[sample.steps - 1]
    gram, groups = table.T @ table, target.groups == np.unique(target.groups)[:, None]
    shared = (groups * target.values / np.sqrt(groups.sum(1, keepdims=True))) @ table
    spreads = np.add.outer(np.diag(gram), np.diag(gram)) - 2 * gram
    fits = ((shared[:, :, None] - shared[:, None]) ** 2).sum(0) / (spreads + 1e-9 * gram.max() + 1)
    for at in np.argsort(-np.triu(fits), axis=None, kind="stable")[:DIFFERENCES]:
        one, other = divmod(at, len(flows))
        yield Memory("total", ((1, flows[other]), (-1, flows[one])))


def neighbours(sample: Sample, memory: Memory) -> Iterator[Memory]:
    form, parts, whens, lag = memory
    if form == "previous":
        yield from (memory._replace(lag=x) for x in (lag - 1, lag + 1) if 0 < x <= LONGEST_LAG)
        return
    yield from [memory._replace(whens=())] * (form == "total")
    for event in _events(sample):
        yield from (memory._replace(whens=(*kept, event)) for kept in ((), whens[:1]))
    sources = [*sample.numbers, *sample.sent, *sample.flags, *sample.dids]
    if form == "since":
        yield from (Memory("total", ((1, (x,)),), whens) for x in (*sources, *sample.tests))
        return
    earlier = _earlier(sample, sources)
    for at, (sign, factors) in enumerate(parts):
        rest = (*parts[:at], *parts[at + 1 :])
        others = tuple((rest[0][0] * way, x) for way, x in rest)  # the first stays positive
        yield from [memory._replace(parts=others)] * bool(others)
        for x in (*sources, *earlier, *sample.tests):
            for product in ((x,), (factors[0], x)):
                yield memory._replace(parts=(*parts[:at], (sign, product), *parts[at + 1 :]))
    for x in sources * (form == "total" and len(parts) < MOST_PARTS):
        yield from (memory._replace(parts=(*parts, (sign, (x,)))) for sign in (1, -1))


def _earlier(sample: Sample, columns: list[Column]) -> list[Column]:
    """What an action takes effect on was read before it."""
    return [Column(f"previous({x.text})", sample.previous(x.values)) for x in columns]


def _events(sample: Sample) -> list[Column]:
    """A hidden count may start again with a loss that only the reward shows."""
    rewards, events = sample.record.rewards, [*sample.dids, *sample.flags, *sample.tests]
    levels = np.unique(rewards)
    if sample.evidence.reads_reward and len(levels) > 1:
        at = np.diff(levels).argmax()
        edge = float(f"{levels[at : at + 2].mean():.2g}")
        sign, holds = ("<", rewards < edge) if edge < np.median(rewards) else (">", rewards > edge)
        events.append(Column(f"(reward {sign} {edge!r})", holds))
    return events
