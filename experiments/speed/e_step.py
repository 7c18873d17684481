"""The E-step of the latent-state model, beside dynamax and a compiled scalar loop, on one core.

The model is like a maze: each action leads to a few states, and 20 observations are noisy.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numba
import numpy as np

from experiments.speed.timing import seconds
from phimdp_jax.execution.compiling import quick_options
from phimdp_plugins.feature_maps.latent.parameters import ExpectedCounts, m_step
from phimdp_plugins.feature_maps.latent.steps import Steps
from phimdp_plugins.feature_maps.latent.training import Data, em_pass

ACTIONS, OBSERVATIONS, STEPS, STRETCH = 5, 20, 51_200, 100
NEGLIGIBLE = 1e-5  # the scalar loop skips a state whose belief is below this
REPEATS = 7


def maze(hidden: int) -> tuple[ExpectedCounts, Steps]:
    """Counts as after 200,000 steps, and random steps in the maze."""
    rng, states = np.random.default_rng(0), np.arange(hidden)
    moves, sensors = np.zeros((ACTIONS, hidden, hidden)), np.zeros((OBSERVATIONS, hidden))
    for chance in (0.8, 0.1, 0.05, 0.05):
        sensors[rng.integers(OBSERVATIONS, size=hidden), states] += chance
        for action in range(ACTIONS):
            moves[action, states, rng.permutation(hidden)] += chance
    actions, state, seen = rng.integers(ACTIONS, size=STEPS, dtype=np.int32), 0, []
    for action in actions:
        state = rng.choice(hidden, p=moves[action, state])
        seen.append(rng.choice(OBSERVATIONS, p=sensors[:, state]))
    visits, zeros = 200_000 / (ACTIONS * hidden), np.zeros(STEPS, np.int32)
    tables = (moves[:, None], np.tile(sensors, (ACTIONS, 1, 1)), 0 * sensors, 0 * moves[:, 0])
    columns: Any = (actions, zeros, np.array(seen, np.int32), zeros - 1, zeros.astype(np.float32))
    return ExpectedCounts(*(jax.numpy.float32(visits * t) for t in tables)), Steps(*columns)


@numba.njit(fastmath=True)
def scalar_e_step(moves: Any, sensors: Any, actions: Any, seen: Any) -> Any:
    """The expected transitions [A, H, H] and emissions [A, O, H], in stretches."""
    hidden, pairs, emitted = moves.shape[1], np.zeros_like(moves), np.zeros_like(sensors)
    beliefs, evidence = np.zeros((STRETCH + 1, hidden), np.float32), np.zeros(STRETCH, np.float32)
    future, arriving = np.ones(hidden, np.float32), np.ones(hidden, np.float32)
    beliefs[STRETCH] = 1 / hidden
    for start in range(0, len(actions), STRETCH):
        beliefs[0] = beliefs[STRETCH]
        for t in range(STRETCH):
            matrix, after = moves[actions[start + t]], beliefs[t + 1]
            after[:] = 0
            for s in range(hidden):
                belief = beliefs[t, s]
                if belief > NEGLIGIBLE:
                    for z in range(hidden):
                        after[z] += belief * matrix[s, z]
            after *= sensors[actions[start + t], seen[start + t]]
            evidence[t] = after.sum()
            after /= evidence[t]
        future[:] = 1
        for t in range(STRETCH - 1, -1, -1):
            action, outcome = actions[start + t], seen[start + t]
            for z in range(hidden):
                emitted[action, outcome, z] += beliefs[t + 1, z] * future[z]
                arriving[z] = sensors[action, outcome, z] * future[z] / evidence[t]
            for s in range(hidden):
                total = np.float32(0)
                belief = beliefs[t, s]
                if belief > NEGLIGIBLE:
                    for z in range(hidden):
                        total += moves[action, s, z] * arriving[z]
                        pairs[action, s, z] += belief * arriving[z]
                future[s] = total
    return pairs * moves, emitted


def _dynamax(moves: Any, likelihoods: Any) -> Callable[[], Any] | None:
    """It gets an easier problem: one transition matrix, and the likelihoods worked out."""
    try:
        from dynamax.hidden_markov_model.inference import hmm_smoother
    except ImportError:
        return None

    @jax.jit
    def expected(matrix: Any, logs: Any) -> Any:
        smooth = functools.partial(hmm_smoother, matrix.mean(0), matrix)
        posterior = jax.vmap(smooth)(logs)
        return posterior.trans_probs.sum(0), posterior.smoothed_probs

    logs = jax.numpy.log(likelihoods).reshape(-1, STRETCH, len(moves))
    return functools.partial(expected, jax.numpy.asarray(moves), logs)


def seconds_per_step(hidden: int) -> dict[str, float]:
    counts, steps = maze(hidden)
    model = jax.device_get(m_step(counts))
    moves, sensors = np.array(model.transitions[:, 0]), np.array(model.emissions)
    data = jax.device_put(Data(steps, np.int32(STEPS)))  # type: ignore[arg-type]
    as_in_a_run = jax.jit(em_pass, compiler_options=quick_options())
    cases = {
        "ours": functools.partial(as_in_a_run, counts, data, False),
        "scalar": functools.partial(
            scalar_e_step, moves, sensors, *map(np.asarray, (steps.action, steps.outcome))
        ),
        "dynamax": _dynamax(moves[0], sensors[steps.action, steps.outcome]),
    }
    present: dict[str, Any] = {name: case for name, case in cases.items() if case is not None}
    ours, scalar = present["ours"]().counts.transitions[:, 0], present["scalar"]()[0]
    assert np.abs(ours - scalar).sum() < 0.05 * STEPS, "they should differ only at stretches' ends"
    times = np.median([[*map(seconds, present.values())] for _ in range(REPEATS)], axis=0)
    return dict(zip(present, times / STEPS, strict=True))
