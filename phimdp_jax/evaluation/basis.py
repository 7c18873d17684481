"""Features of a record's moments, in which a controller's values are taken to be linear."""

import itertools
from typing import NamedTuple

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.core.spec import Spec
from phimdp_jax.core.terms import averaged

MOST_INPUTS, MOST_FLAGS = 12, 8  # readings that count; and labels or actions that get a flag each
LAGS, RATES = (1, 2, 3), (0.3, 0.1)  # with these, features see a dead time and a slow response
KNOTS = (0.5, 0.2, 0.8, 0.04, 0.96)  # quantiles at which a value may bend, the likeliest first
MOST_PAIRED = 7  # inputs whose products count
UNITS = 60  # random ridge functions, for readings that matter together
WILD = 6  # standard deviations, at which a feature is clipped


class Basis(NamedTuple):
    """Two of them, [M, F] float32. A short log uses the first few features."""

    fine: np.ndarray  # it fits closely where the log has many steps
    smooth: np.ndarray  # a quadratic, which still says something at the log's edge


def inputs_of(spec: Spec, record: Record, own: np.ndarray) -> np.ndarray:
    """[M, I]: the quantities `own` [M, K] of some rules, and then the most telling readings."""
    kinds = [x.labels for x in spec.sensors.fields] if spec.sensors else [spec.observations]
    columns = zip(record.readings.T, kinds, strict=True)
    plain = standardised(np.column_stack([flags(x) if labels else x for x, labels in columns]))
    rewards = standardised(np.roll(record.rewards, -1)[:, None])
    shapes = np.array([plain, np.abs(plain) - np.abs(plain).mean(0)])
    telling = np.abs(rewards.T @ shapes).max((0, 1), initial=0)
    chosen = plain[:, np.argsort(-telling, kind="stable")[:MOST_INPUTS]]
    inputs = np.hstack([standardised(own[:, :MOST_INPUTS]), chosen])
    return inputs[:, np.sort(np.unique(inputs[:: len(inputs) // 500 + 1], True, axis=1)[1])]


def with_history(record: Record, inputs: np.ndarray) -> np.ndarray:
    """[M, J]: the `inputs`, and then what else a moment knows of the last few steps."""
    moments, starts = np.arange(len(inputs)), record.starts
    did = of_actions(record.actions)
    now = np.hstack([inputs, did, standardised(record.rewards[:, None])])
    lagged = [did[np.maximum(moments - lag, starts)] for lag in LAGS]
    slow = [np.column_stack([averaged(x, starts, rate) for x in now.T]) for rate in RATES]
    changes = inputs - inputs[np.maximum(moments - 1, starts)]
    return standardised(np.hstack([now, *lagged, slow[0], changes, slow[1]]))


def basis_of(inputs: np.ndarray, known: np.ndarray, actions: np.ndarray) -> Basis:
    """From `inputs_of` and `with_history`."""
    size, rng = inputs.shape[1], np.random.default_rng(0)
    bends = [np.maximum(inputs - np.quantile(inputs, knot, axis=0), 0) for knot in KNOTS]
    weights = rng.normal(size=(known.shape[1], UNITS))
    chances = np.where(np.arange(len(weights)) < size, 2 / max(size, 1), 1 / max(len(weights), 1))
    weights *= rng.random(weights.shape) < chances[:, None]
    units = np.tanh(known @ weights * 0.7 + rng.normal(size=UNITS))
    fine = standardised(np.hstack([inputs, *bends[:3], known[:, size:], *bends[3:], units]))
    pairs = itertools.combinations_with_replacement(inputs.T[:MOST_PAIRED], 2)
    smooth = np.column_stack([inputs, *itertools.starmap(np.multiply, pairs), of_actions(actions)])
    return Basis(fine, standardised(smooth, WILD**2))


def of_actions(actions: np.ndarray) -> np.ndarray:
    """[M, 1 to 8]. Many actions are most often the levels of some quantity."""
    is_many = actions.max() >= MOST_FLAGS
    return np.column_stack([actions, actions > 0]) if is_many else flags(actions)[:, 1:]


def flags(indices: np.ndarray) -> np.ndarray:
    """[M, up to 8]: one for each of the commonest."""
    kinds, counts = np.unique(indices[indices >= 0], return_counts=True)
    return indices[:, None] == kinds[np.argsort(-counts, kind="stable")[:MOST_FLAGS]]


def standardised(table: np.ndarray, wild: float = WILD) -> np.ndarray:
    """Float32 of mean 0, with no column that does not vary. A gap counts as the mean."""
    is_known = np.isfinite(table)
    with np.errstate(all="ignore"):
        table = np.where(is_known, table, 0.0)
        table = (table - table.sum(0) / np.maximum(is_known.sum(0), 1)) * is_known
        spreads = table.std(0)
        varies = np.isfinite(spreads) & (np.ptp(table, axis=0) > 0)
        table = np.clip(table[:, varies] / spreads[varies], -wild, wild)
    return (table - table.mean(0)).astype(np.float32)
