"""How far each number has to move to make a difference. Nothing else says what its units are."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.learning.tuning.trials import Moment

PROBE = 500  # moments on which they are measured
CHANGED = 0.1  # of the actions, or of an output's range: enough to tell, and too little to wreck
GUESSES, MOST_GROWTH = 7, 10.0  # at each number's scale; and the most that one guess multiplies it


class Scales(NamedTuple):
    steps: list[float]  # [N]
    are_whole: list[bool]  # [N]: fractions make no difference to it
    overlaps: list[list[float]]  # [N, N]: the cosines between what their steps do to the actions


def scales_of(
    script_with: Callable[[np.ndarray], Script], values: np.ndarray, moments: Sequence[Moment]
) -> Scales:
    script = script_with(values)
    usual = _actions(script, moments)
    widths = np.array([output.high - output.low for output in script.binding.outputs])
    if script.rules.outputs:  # bounds may be there only because something had to be written
        widths = np.minimum(widths, 30 * np.abs(usual).max(0) + 1) + 1e-300

    @functools.cache
    def actions(at: int, move: float) -> np.ndarray:
        return _actions(script_with(values + move * (np.arange(len(values)) == at)), moments)

    def effect(at: int, step: float) -> float:
        changes = np.array([actions(at, step), actions(at, -step)]) - usual
        return float(
            np.abs(changes / widths).max(-1).mean() if len(widths) else np.mean(changes != 0)
        )

    def scale(at: int) -> float:
        step = first = abs(values[at]) / 10 or 0.1
        tried: dict[float, float] = {}
        for _ in range(GUESSES):
            tried[step] = effect(at, step)
            if CHANGED / 2 < tried[step] < 2 * CHANGED:
                return step
            step *= np.clip(CHANGED / max(tried[step], 1e-9), 1 / MOST_GROWTH, MOST_GROWTH)
        # It may act on few steps, or on none of these.
        enough = min(max(tried.values()), CHANGED) / 2
        return min(step for step in tried if tried[step] >= enough) if enough else 3 * first

    def is_whole(at: int) -> bool:
        """As a threshold on a count is."""
        sides = [[actions(at, way * move) for move in (0.01, 0.49, 1.49)] for way in (1, -1)]
        is_stepped = any((far != next_one).any() for _, far, next_one in sides)
        return is_stepped and all((near == far).all() for near, far, _ in sides)

    def change(at: int, step: float) -> np.ndarray:
        """Of unit length, or 0."""
        ends = np.array([actions(at, step), actions(at, -step)])
        ends = (
            ends / widths if len(widths) else ends[..., None] == range(len(script.binding.actions))
        )
        moved = np.subtract(*ends, dtype=float).ravel()
        return moved / (np.linalg.norm(moved) or 1)

    places = range(len(values))
    steps = np.array([*map(scale, places)])
    wholes = [bool(values[at].is_integer() and is_whole(at)) for at in places]
    changes = np.array([*map(change, places, steps)])
    np.fill_diagonal(overlaps := changes @ changes.T, 1)
    return Scales(np.where(wholes, np.maximum(steps, 1), steps).tolist(), wholes, overlaps.tolist())


def _actions(script: Script, moments: Sequence[Moment]) -> np.ndarray:
    """[M] or [M, K]: what it would do, while the recorded actions are taken."""
    found, state = [], None
    for action, observation, reward, _ in moments:
        is_first = action is None
        state = (
            script.reset(observation)
            if is_first
            else script.step(state, action, observation, reward)
        )
        found.append(script.act(state))
    return np.array(found, float)
