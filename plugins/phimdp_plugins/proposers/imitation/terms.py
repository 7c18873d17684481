"""What an operator may look at, as expressions of the rule language with their values."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax import Evidence
from phimdp_plugins.proposers.labels import commonest

MOST_LABELS, MOST_RECALLED = 24, 4  # the commonest labels of a field, and actions, that get terms
LAGS, RATES = (2, 3, 5, 10), (0.5, 0.2, 0.05)  # to start from: the search then tries their like
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)  # quantiles of a reading, past which a timer may run
SHIFTS = (0.1, 0.05, 0.025, 0.012, 0.005, 0.002)  # of such a quantile
RESTARTED = 1.1  # tests: or a total that an action restarts would stand in for `did … and …`
BINS = 255


class Term(NamedTuple):
    text: str
    size: float = 0.0  # what it costs beyond a plain reading, in tests
    is_flag: bool = False
    did: int | None = None  # if it asks whether this was the last action
    like: Callable[[], Iterable["Term"]] = tuple  # the same with another lag, rate or level
    is_sum: bool = False


class Columns:
    """A growing table of terms, at the moments that are to be predicted."""

    def __init__(self, evidence: Evidence, moments: np.ndarray) -> None:
        self._evidence, self._moments, self._known = evidence, moments, set[str | bytes]()
        self.terms, self.values = list[Term](), list[np.ndarray]()
        self.bins = np.zeros((0, len(moments)), np.uint8)  # [K, n]: the values' quantiles

    def add(self, terms: Iterable[Term], values: Sequence[np.ndarray] = ()) -> range:
        """The places of those that are new, and are no copy of a column before them."""
        terms, first = [term for term in terms if values or term.text not in self._known], len(self)
        if terms and not values:
            values = [*self._evidence.values([term.text for term in terms])[self._moments].T]
        for term, column in zip(terms, values, strict=True):
            column = np.clip(np.nan_to_num(column), -1e30, 1e30)
            if (key := hash(column.tobytes()).to_bytes(9, signed=True)) not in self._known:
                self.terms += [term] * bool(np.ptp(column))
                self.values += [column] * bool(np.ptp(column))
            self._known |= {term.text, key}
        self.bins = np.vstack([self.bins, *map(_binned, self.values[first:])])
        return range(first, len(self))

    @property
    def are_switches(self) -> np.ndarray:
        """[K] bool: it has two values, so there is no threshold to tune and nothing to add up."""
        return self.bins.max(1, initial=0) <= 2

    def __len__(self) -> int:
        return len(self.terms)


def _binned(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    edges = ordered[len(values) * np.arange(1, BINS) // BINS]
    if len(distinct := ordered[np.append(True, np.diff(ordered) > 0)]) < BINS:
        edges = distinct
    return np.searchsorted(edges, values, "right").astype(np.uint8)


def plain_terms(evidence: Evidence, fields: Iterable[int]) -> Iterator[Term]:
    """The readings and the last action."""
    spec, quoted, readings = evidence.spec, evidence.quoted, evidence.record.readings
    for at in fields:
        field = spec.sensors.fields[at] if spec.sensors else None
        if field is None or field.labels:
            labels = field.labels if field else spec.observations
            asked = f"{quoted(field.name)} =" if field else "see"
            common = commonest(readings[:, at], MOST_LABELS)
            yield from (Term(f"({asked} {quoted(labels[k])})", 0, True) for k in common if k < 256)
        else:
            yield Term(quoted(field.name))
        if field and np.isnan(readings[:, at]).any():
            yield Term(f"missing({quoted(field.name)})", 0, True)
    for action in commonest(evidence.record.actions, 2 * MOST_RECALLED):
        yield Term(f"did {quoted(spec.actions[action])}", 0, True, action)


def rough_terms(evidence: Evidence, plain: Term) -> Iterator[Term]:
    """Enough of a reading's memories to show whether it matters."""
    yield from (plain, Term(f"change({plain.text})"))
    yield from (Term(f"total({plain.text}, {did})") for did in _restarts(evidence)[:2])


def memories(evidence: Evidence, columns: Columns) -> Iterator[Term]:
    """Of the plain terms that are in `columns`, with the plainer ones first."""
    restarts = _restarts(evidence)
    pairs = [pair for pair in zip(columns.terms, columns.values, strict=True) if not pair[0].is_sum]
    flags = [term.text for term, _ in pairs if term.is_flag][-MOST_LABELS:]
    yield from (Term(f"since({sign}{flag})", 0.2) for sign in ("", "not ") for flag in flags)
    yield Term("since(started)", 0.2)
    for term, values in (pair for pair in pairs if not pair[0].is_flag):
        x, ordered = term.text, np.sort(values)
        yield from (Term(f"{form}({x})", 0.2) for form in ("change", "previous", "first", "total"))
        yield from (
            Term(f"{form}({x}, {did})", RESTARTED) for form in ("total", "last") for did in restarts
        )
        yield from (Term(f"total(previous({x}), {did})", RESTARTED + 0.2) for did in restarts)
        yield from (
            Term(f"total({x}, {did}) - last({x}, {did})", RESTARTED + 0.4) for did in restarts
        )
        yield from (_lagged(form, x, lag) for form in ("{x} - {past}", "{past}") for lag in LAGS)
        yield from (_averaged(form, x, r) for form in ("{mean}", "{x} - {mean}") for r in RATES)
        yield from (_timer(x, sign, ordered, level) for sign in (">=", "<") for level in LEVELS)
    for flag in flags:
        yield from (Term(f"previous({flag})", 0.4, True), _averaged("{mean}", flag, RATES[1]))
        yield from (Term(f"total({flag}, {did})", RESTARTED) for did in restarts if did != flag)
    yield from (Term("reward", 1), *(Term(f"total(reward, {did})", 1.5) for did in restarts))


def _restarts(evidence: Evidence) -> list[str]:
    """Among many actions the commonest is mostly "nothing", and any other is the event."""
    labels, actions = evidence.spec.actions, evidence.record.actions
    dids = [f"did {evidence.quoted(labels[k])}" for k in commonest(actions, MOST_RECALLED)]
    return [*(f"not {did}" for did in dids[: len(dids) > 2]), *reversed(dids)]


def _lagged(form: str, x: str, lag: int) -> Term:
    others = {*range(max(lag - 2, 1), lag + 3), lag * 3 // 4 or 1, lag * 3 // 2, 2 * lag}
    like = functools.partial(map, functools.partial(_lagged, form, x), sorted(others)[:8])
    return Term(form.format(x=x, past=f"previous({x}, {min(lag, 200)})"), 0.5, like=like)


def _averaged(form: str, x: str, rate: float) -> Term:
    ways = itertools.product((0.5, 0.7, 0.85, 1.2, 1.5, 2), (1, 2))
    others = [other for by, n in ways if 0 < (other := float(f"{rate * by:.{n}g}")) < 1]
    like = functools.partial(map, functools.partial(_averaged, form, x), others)
    size = 0.4 + 0.05 * len(str(rate))
    return Term(form.format(x=x, mean=f"average({x}, {rate})"), size, like=like)


def _timer(x: str, sign: str, ordered: np.ndarray, share: float, slack: float = 0.02) -> Term:
    """Its level is the roundest number within `slack` of that quantile of the `ordered` values."""
    places = np.clip(np.array([share - slack, share + slack]) * len(ordered), 0, len(ordered) - 1)
    low, high = ordered[places.astype(int)]
    level = roundest(np.nextafter(low, -np.inf), high)

    def like() -> Iterator[Term]:
        here = np.searchsorted(ordered, level) / len(ordered)
        for shift in (0, *SHIFTS, *np.negative(SHIFTS)):
            yield _timer(x, sign, ordered, here + shift, abs(shift) / 2 or SHIFTS[2])

    return Term(f"since({x} {sign} ~{level!r})", 0.6 + 0.05 * digits_of(level), like=like)


def roundest(low: float, high: float) -> float:
    """A number with few digits that is above `low`, and at most `high`."""
    guesses = (0.0, *(float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18)))
    found = next((guess for guess in guesses if low < guess <= high), high)
    return float(high if float(high).is_integer() and high - low <= 1 else found)


def digits_of(number: float) -> int:
    return next(digits for digits in range(1, 18) if float(f"{number:.{digits}g}") == number)
