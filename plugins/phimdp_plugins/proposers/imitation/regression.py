"""Formulas that predict a log's numbers: forward selection, under a loss that forgives outliers."""

import itertools
from collections.abc import Iterator

import numpy as np

from phimdp_jax import Evidence, Output
from phimdp_plugins.proposers.digits import shortest
from phimdp_plugins.proposers.imitation.terms import LAGS, RATES, Columns, Term, plain_terms

MOST_TERMS, REWEIGHTINGS = 7, 8
OUTLYING = 6.0  # median misses, from which a step has no say: its action may have been random
FINEST = 0.002  # of an output's spread: no term or digit is spent on less
ECHO = 4.0  # times less error that its own past has to give: that predicts, but may not control
WIDTH = 96


def regressions(evidence: Evidence, most_fields: int) -> Iterator[str]:
    """With no term, then one for each output, and so on."""
    assert evidence.outputs is not None
    steps, outputs = evidence.record.steps, evidence.spec.outputs
    sent, columns = evidence.outputs[steps], Columns(evidence, steps - 1)
    fields = range(evidence.record.readings.shape[1])
    columns.add(x for x in plain_terms(evidence, fields) if x.did is None)
    columns.add(_derived(columns, sent, most_fields))
    own = columns.add(Term(evidence.quoted(output.name)) for output in outputs).start
    table = np.column_stack([np.ones(len(steps)), *columns.values])
    paths = [
        [*_forward_selection(table, own + 1, y, x)] for y, x in zip(sent.T, outputs, strict=True)
    ]
    texts = ["", *(term.text for term in columns.terms)]
    for size in range(max(map(len, paths))):
        lets, sums = list[str](), []
        for output, y, path in zip(outputs, sent.T, paths, strict=True):
            places, weights, miss = path[min(size, len(path) - 1)]
            value = _spelled(table[:, places], [texts[at] for at in places], weights, miss)
            least = _dead_band(table[:, places] @ weights, y, output)
            if least is not None or len(outputs) > 1 or len(value) > WIDTH - len(output.name):
                lets.append(f"let {(name := evidence.quoted(f'wanted_{output.name}'))} = {value}")
                value = name if least is None else f"{name} if {name} >= ~{least!r} else {y.min()}"
            sums.append(f"{evidence.quoted(output.name)} = {value}")
        yield evidence.rules([*lets, f"do {', '.join(sums)}"])


def _derived(columns: Columns, sent: np.ndarray, most: int) -> list[Term]:
    """Products and memories of the readings that go most with the outputs, or their changes."""

    def relevance(values: np.ndarray) -> float:
        pairs = ((values, sent), (values[1:], np.diff(sent, axis=0)))
        return max(
            np.abs((x - x.mean()) @ y / (y.std(0) + 1e-300)).max() / x.std()
            for x, y in pairs
            if x.std()
        )

    gauges = [
        (x.text, v) for x, v in zip(columns.terms, columns.values, strict=True) if not x.is_flag
    ]
    gauges = sorted(gauges, key=lambda gauge: -relevance(gauge[1]))[:most]
    texts = ["since(started)"]
    for x, values in gauges:
        # Under integral action a reading stays around its set point.
        level = shortest(float(values.mean()), values.std() / 10)
        texts += [f"change({x})", f"total({x} {'+-'[level >= 0]} {abs(level)!r})"]
        texts += [f"previous({x}, {lag})" for lag in LAGS[:2]]
        texts += [f"average({x}, {rate})" for rate in RATES]
    pairs = itertools.combinations_with_replacement((x for x, _ in gauges), 2)
    return [*map(Term, [*texts, *(f"{one} * {other}" for one, other in pairs)])]


def _forward_selection(
    table: np.ndarray, echoes: int, sent: np.ndarray, output: Output
) -> Iterator[tuple[list[int], np.ndarray, float]]:
    """Columns of `table` [N, T], their weights and the median miss. Its last are the `echoes`."""
    is_inside = (sent > sent.min()) & (sent < sent.max())  # at a bound, the sum could be anything
    rows = is_inside if is_inside.sum() > 10 * MOST_TERMS else slice(None)
    table, sent, finest = table[rows], sent[rows], FINEST * sent.std() + 1e-300
    places, trust = [0], np.ones(len(sent))
    for _ in range(1 + MOST_TERMS):
        for _ in range(REWEIGHTINGS):  # by Tukey's biweight
            weights = np.linalg.lstsq(table[:, places] * trust[:, None], sent * trust)[0]
            misses = sent - table[:, places] @ weights
            miss = max(float(np.median(np.abs(misses))), finest)
            trust = np.maximum(1 - (misses / OUTLYING / miss) ** 2, 0)
        yield places, weights, miss
        basis, others = np.linalg.qr(table[:, places] * trust[:, None])[0], table * trust[:, None]
        new = others - basis @ (basis.T @ others)
        sizes, misses = (new**2).sum(0), misses * trust
        gains = (misses @ new) ** 2 / np.where(sizes > 1e-12 * (others**2).sum(0), sizes, np.inf)
        left = (misses @ misses - gains) * np.where(np.arange(len(gains)) < echoes, 1, ECHO**2)
        if miss <= finest or left.min() > 0.99 * misses @ misses:
            return
        places = [*places, int(left.argmin())]


def _spelled(table: np.ndarray, texts: list[str], weights: np.ndarray, miss: float) -> str:
    slack = min(miss / 2, max(5 * FINEST * (table @ weights).std(), miss / 50))
    slopes = np.array([*map(shortest, weights[1:], slack / table[:, 1:].std(0))])
    constant = shortest(float(np.mean(table @ weights - table[:, 1:] @ slopes)), slack)
    terms = (
        f" {'+-'[int(x < 0)]} ~{float(abs(x))!r} * {t}"
        for x, t in zip(slopes, texts[1:], strict=True)
        if x
    )
    return f"~{constant!r}{''.join(terms)}".removeprefix("~0.0 + ")


def _dead_band(wanted: np.ndarray, sent: np.ndarray, output: Output) -> float | None:
    """The sum below which the least is sent, if that is not just the clipping: a smallest order."""
    order, is_least = np.argsort(wanted), sent == sent.min()
    is_near = np.abs(np.clip(wanted, output.low, output.high) - sent) <= sent.std() / 10
    leads = np.cumsum((1 * is_least - is_near)[order])
    if leads.max() < max(len(sent) / 100, 10) or (at := int(leads.argmax())) == len(sent) - 1:
        return None
    low, high = wanted[order[at]], wanted[order[at + 1 :]][:: max(len(sent) // 1_000, 1)][:2].max()
    return shortest(float(low + high) / 2, float(high - low) / 4)
