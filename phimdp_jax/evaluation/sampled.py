"""A controller's own play, and the scores of such sampled steps."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.machine import Machine, perceived
from phimdp_jax.support.errors import InputError

if TYPE_CHECKING:  # the rest needs no JAX
    from phimdp_jax.interfaces.environment import Simulator


class Play(NamedTuple):
    """T steps of a fixed policy from a fresh start, in JAX or NumPy."""

    observations: Any  # [T] int: what it saw before acting
    rewards: Any  # [T] float: what the action paid
    ends: Any  # [T] bool: the episode was terminated or cut short


def mask_of(simulator: Any) -> list[bool]:
    """[A]: the actions that the simulator of a masked problem allows now."""
    mask = np.asarray(simulator.action_mask(), bool).tolist()
    if not any(mask):
        raise InputError("the environment's action mask allows no action, but the episode goes on")
    return mask


def play(controller: Machine, simulator: "Simulator", steps: int, masked: bool = False) -> Play:
    """Follow a controller whose labels or fields are in the simulator's order."""
    sensors = controller.sensors if controller.senses else None
    read: Any = sensors.readings if sensors else lambda observation: observation
    observations, rewards, ends = np.zeros(steps, int), np.zeros(steps), np.zeros(steps, bool)
    ended = True
    for time in range(steps):
        if ended:
            seen, traces = perceived(controller, read(simulator.reset()), None, -1)
            state = controller.start[seen]
        observations[time] = seen
        action = controller.act(state, mask_of(simulator) if masked else None)
        observation, reward, terminated, truncated = simulator.step(action)
        seen, traces = perceived(controller, read(observation), traces, action)
        state = controller.next_state[state, action, controller.percepts(seen, reward)]
        rewards[time], ends[time] = reward, (ended := terminated or truncated)
    if not np.isfinite(rewards).all():
        raise InputError("the environment gave a reward that is not a finite number")
    return Play(observations, rewards, ends)


def episode_return(rewards: np.ndarray, ends: np.ndarray) -> float:
    """The mean return of the episodes.

    The last one is cut short, so it is left out, unless it has gone on for longer than all the
    others together: a policy that is stuck must not look good for the few that it did finish.
    """
    finished = np.flatnonzero(ends)
    if len(finished) == 0 or 2 * (finished[-1] + 1) < len(ends):
        return float(rewards.sum(dtype=np.float64)) / (len(finished) + 1)
    return float(rewards[: finished[-1] + 1].sum(dtype=np.float64)) / len(finished)
