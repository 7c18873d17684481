"""What random and constant actions earn, sampled: the yardsticks of a problem with no model."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.evaluation.sampled import episode_return
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.opening import opened

SCREENING_PLAYS = 8  # all the actions share so many plays' steps, or hundreds would take minutes
SCREENING_SEED, SCORING_SEED = 0, 1  # they differ, since the best of many is partly lucky


class Earned(NamedTuple):
    reward: float | None = None  # a step
    episode_return: float | None = None


def random_play(env: Environment, steps: int) -> Earned:
    return _earned(env, None, steps, SCORING_SEED)


def best_constant_play(env: Environment, steps: int) -> tuple[str, Earned]:
    """The label of the best action to take whenever it is allowed, and what that earns."""
    labels = env.spec.actions
    each = max(steps * SCREENING_PLAYS // max(len(labels), SCREENING_PLAYS), 1)
    tried = [_earned(env, action, each, SCREENING_SEED) for action in range(len(labels))]
    scores: Any = [one.episode_return if env.spec.episodic else one.reward for one in tried]
    best = int(np.argmax(scores))
    return labels[best], _earned(env, best, steps, SCORING_SEED)


def _earned(env: Environment, action: int | None, steps: int, seed: int) -> Earned:
    spec, name = env.spec, "random play" if action is None else "constant play"
    player = _Blind(spec.num_actions, action, seed)
    with opened(env, seed, name, sensors=spec.sensors is not None) as simulator:
        living = play(player, simulator, name, spec.masked, player.obey)
        rewards, ends = np.array([*itertools.islice(living, steps)], float).T
    return Earned(float(rewards.mean()), episode_return(rewards, ends) if spec.episodic else None)


class _Blind:
    """Takes `action`, or a random one if that is None or masked."""

    def __init__(self, num_actions: int, action: int | None, seed: int) -> None:
        self._num_actions, self._action = num_actions, action
        self._rng = np.random.default_rng(streams.stream_seed(seed, streams.NOISE))

    def act(self) -> int:
        return int(self._rng.integers(self._num_actions)) if self._action is None else self._action

    def obey(self, action: int, mask: list[bool]) -> int:
        return action if mask[action] else int(self._rng.choice(np.flatnonzero(mask)))

    def observe(self, *_: Any) -> None:
        pass

    begin = observe
