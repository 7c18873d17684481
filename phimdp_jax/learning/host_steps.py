"""Stepping a simulator on the host, for an agent of either kind."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from phimdp_jax.evaluation.sampled import mask_of
from phimdp_jax.interfaces.environment import Simulator
from phimdp_jax.learning.masks import next_allowed
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.support.errors import InputError, blame_simulator


def check_rewards(rewards: np.ndarray) -> None:
    """Refuse NaN and huge rewards. Compiled code cannot raise, so its rewards come here later."""
    wrong = rewards[~(np.abs(rewards) <= MAX_REWARD)]
    if wrong.size:
        raise InputError(
            f"the environment gave the reward {wrong[0]}, which is not a finite number "
            f"from -{MAX_REWARD:g} to {MAX_REWARD:g}"
        )


def play(
    learner: Any,
    simulator: Simulator,
    where: str = "play",
    masked: bool = False,
    obey: Callable[[int, list[bool]], int] = next_allowed,
    taken: int = 0,
) -> Iterator[tuple[float, bool]]:
    """Interact for ever, yielding each step's reward and whether it ended an episode.

    In a `masked` problem, `obey` gives the action to take in place of the learner's. An error's
    note counts on from the steps that were `taken` before.
    """

    def call(method: Any, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            blame_simulator(error, where, step)
            raise

    ended = True
    for step in count(taken + 1):  # noqa: B007 - `call` reads it
        if ended:
            learner.begin(call(simulator.reset))
        action = obey(learner.act(), call(mask_of, simulator)) if masked else learner.act()
        observation, reward, terminated, truncated = call(simulator.step, action)
        if not abs(reward) <= MAX_REWARD:
            call(check_rewards, np.array(reward))
        learner.observe(action, observation, reward, terminated)
        ended = terminated or truncated
        yield reward, ended
