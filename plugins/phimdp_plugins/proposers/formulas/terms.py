"""The terms of a formula over the history. Together they are also the state of its model.

With D gauges and K outputs there are F = 6 (D + K). For the gauges: their values, their last three
changes and their trends. For the outputs: the last four that were sent, and their averages. Both
also have slow averages. Where actions are choices, each but the first has an output: 1 if it was
taken, and -1 if the first was. So the 0 that memories start from favours no action.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.labels import commonest

RATE = 0.2  # of trends and averages: they smooth over about as many steps as the lags reach back
SLOW = 0.04  # of those that show a load which is not measured, and give integral action
OF_GAUGES = (
    "{}",
    "change({})",
    "previous(change({}), 1)",
    "previous(change({}), 2)",
    f"average(change({{}}), {RATE})",
    f"average({{}}, {SLOW})",
)
OF_OUTPUTS = (
    "{}",
    *(f"previous({{}}, {lag})" for lag in (1, 2, 3)),
    *(f"average({{}}, {x})" for x in (RATE, SLOW)),
)
VALUE, TREND, LAST = 0, 4, 6  # among those twelve forms
OLD_CHANGES, OLD_OUTPUTS = (2, 3), (7, 8, 9)
FIRST_MOMENTS, LATEST_MOMENTS = 10_000, 50_000  # the first show what goes wrong
STRETCH = 1_000  # steps: longer episodes are ranked in parts
LONGEST_MEMORY = 48  # characters: its trend still has to fit on a line
GOOD = 1 / 3  # of the moments


class Terms(NamedTuple):
    texts: list[str]  # [F], as the printer spells them
    forms: np.ndarray  # [F] int
    values: np.ndarray  # [M, F]
    record: phi.Record
    is_good: np.ndarray  # [M] bool: it lies in one of the best episodes
    centres: np.ndarray  # [F], over those
    scales: np.ndarray  # [F], likewise
    gauges: int

    @property
    def outputs(self) -> int:
        return len(self.texts) // len(OF_GAUGES) - self.gauges

    def standard(self, moments: Any) -> np.ndarray:
        return ((self.values[moments] - self.centres) / self.scales).astype(np.float32)


def advanced(values: Any, readings: Any, sent: Any) -> Any:
    """[F], after a step that sent [K] and led to readings [D]. In JAX, for the model."""
    of_gauges, of_outputs = jnp.split(values, [len(OF_GAUGES) * len(readings)])
    value, *changes, _, trend, level = of_gauges.reshape(len(OF_GAUGES), -1)
    *earlier, _, average, usual = of_outputs.reshape(len(OF_OUTPUTS), -1)
    change = readings - value
    trend, average = trend + RATE * (change - trend), average + RATE * (sent - average)
    level, usual = level + SLOW * (readings - level), usual + SLOW * (sent - usual)
    gauges, outputs = [readings, change, *changes, trend, level], [sent, *earlier, average, usual]
    return jnp.concatenate([*gauges, *outputs])


def terms_of(evidence: phi.Evidence, most_gauges: int) -> Terms:
    evidence, spec = _shortened(evidence), evidence.spec
    gauges = _gauges(evidence, most_gauges)
    sent = [evidence.quoted(output.name) for output in spec.outputs]
    if not spec.takes_only_numbers:
        first, *others = map(evidence.quoted, spec.actions)
        sent = [f"(did {label} - did {first})" for label in others]
    kinds = [(form, gauges) for form in OF_GAUGES] + [(form, sent) for form in OF_OUTPUTS]
    texts = [form.format(name) for form, names in kinds for name in names]
    forms = np.repeat(range(len(kinds)), [len(names) for _, names in kinds])
    values, is_good = np.nan_to_num(evidence.values(texts), posinf=0, neginf=0), _good(evidence)
    # Good play may hold a term nearly still, and yet it has to be read when that fails.
    # But bad play may take it so far that all else would look alike.
    good, whole = values[is_good].std(0), values.std(0)
    scales = np.maximum(good, np.clip(3 * good, whole / 100, whole / 10))
    about = (is_good, values[is_good].mean(0), np.where(scales > 1e-12, scales, 1), len(gauges))
    return Terms(_tidied(evidence, texts), forms, values, evidence.record, *about)


def _shortened(evidence: phi.Evidence) -> phi.Evidence:
    moments = np.arange(len(evidence.record.actions))
    kept = moments[(moments < FIRST_MOMENTS) | (moments >= len(moments) - LATEST_MOMENTS)]
    record, outputs = evidence.record.take(kept), evidence.outputs
    record.actions[np.diff(kept, prepend=0) > 1] = -1
    return dataclasses.replace(
        evidence, record=record, outputs=None if outputs is None else outputs[kept]
    )


def _gauges(evidence: phi.Evidence, most: int) -> list[str]:
    """Numbers, and flags for common labels. Of too many, those most to do with the reward.

    The best memory that screening has found counts as one more.
    """
    (readings, _, rewards, _), spec, quoted = evidence.record, evidence.spec, evidence.quoted
    found: dict[str, np.ndarray] = {}
    fields = spec.sensors.fields if spec.sensors else [phi.Field("", (), spec.observations)]
    for field, column in zip(fields, readings.T, strict=True):
        if not field.labels:
            found[quoted(field.name)] = np.where(np.isfinite(column), column, np.nan)
            continue
        subject = f"{quoted(field.name)} =" if spec.sensors else "see"
        for at in commonest(column, 1 + most)[1:]:
            found[f"({subject} {quoted(field.labels[at])})"] = 1.0 * (column == at)

    def relevance(name: str) -> float:
        is_read = np.isfinite(found[name])
        column, paid = found[name][is_read], rewards[is_read] - rewards.mean()
        sizes = (np.abs(column - column.mean()), column) if len(column) else ()
        return max((abs((x - x.mean()) @ paid) / x.std() for x in sizes if x.std()), default=-1)

    scores = {name: relevance(name) for name in found}
    chosen = sorted((name for name in found if scores[name] >= 0), key=lambda x: -scores[x])[:most]
    memories = [text for text in evidence.memories if len(text) <= LONGEST_MEMORY]
    return [*(name for name in found if name in chosen), *memories[:1]] or ["0"]


def _good(evidence: phi.Evidence) -> np.ndarray:
    record = evidence.record
    is_first = (np.arange(len(record.actions)) - record.starts) % (STRETCH + 1) == 0
    parts = np.cumsum(is_first) - 1
    lengths, totals = np.bincount(parts), np.bincount(parts, record.rewards)
    scores = totals / (1 if record.terminated.any() else lengths)
    scores[-1] = scores.min()  # it is unfinished
    order = np.argsort(-scores, kind="stable")
    return np.isin(parts, order[: 1 + np.searchsorted(lengths[order].cumsum(), GOOD * len(parts))])


def _tidied(evidence: phi.Evidence, texts: list[str]) -> list[str]:
    lines = evidence.rules(f'let "\\t{at}" = 1 * {text}' for at, text in enumerate(texts))
    return [line.partition(" = 1 * ")[2] for line in lines.splitlines() if line.startswith("let ")]
