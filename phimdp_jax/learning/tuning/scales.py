"""How far each number has to move to make a difference. Nothing else says what its units are."""

from collections.abc import Sequence

import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.learning.tuning.trials import Moment, Trials

CHANGED = 0.1  # of the actions, or of an output's range: enough to tell, and too little to wreck
GUESSES, MOST_GROWTH = 7, 10.0  # at each number's scale; and the most that one guess multiplies it


def scales_of(trials: Trials, values: np.ndarray, moments: Sequence[Moment]) -> np.ndarray:
    """[2, N]: a step for each number, and 1 where fractions make no difference to a whole one."""
    script = trials.script(values)
    usual = _actions(script, moments)
    widths = np.array([output.high - output.low for output in script.binding.outputs])
    if script.rules.outputs:  # bounds may be there only because something had to be written
        widths = np.minimum(widths, 30 * np.abs(usual).max(0) + 1) + 1e-300

    def actions(at: int, move: float) -> np.ndarray:
        return _actions(trials.script(values + move * (np.arange(len(values)) == at)), moments)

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

    places = range(len(values))
    steps, wholes = (
        np.array([*map(scale, places)]),
        np.array([values[at].is_integer() and is_whole(at) for at in places]),
    )
    return np.array([np.where(wholes, np.maximum(steps, 1), steps), wholes])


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
