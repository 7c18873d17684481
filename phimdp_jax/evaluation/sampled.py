"""A controller's own play, and the scores of such sampled steps."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.machine import Machine, perceived
from phimdp_jax.controllers.script import Script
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
    return _checked(Play(observations, rewards, ends))


def play_rules(
    script: Script, simulator: "Simulator", steps: int, masked: bool, seed: int
) -> tuple[Play, np.ndarray]:
    """Follow rules that are bound to the simulator. It also counts each guard's steps at work."""
    labels = script.binding.observations
    read: Any = (lambda observation: observation) if script.binding.sensors else labels.__getitem__
    rewards, ends, at_work = (
        np.zeros(steps),
        np.zeros(steps, bool),
        np.zeros(len(script.rules.guards)),
    )
    ended = True
    for time in range(steps):
        if ended:
            state = script.reset(read(simulator.reset()), seed + time)
        action = script.act(state, mask := mask_of(simulator) if masked else None)
        for guard in script.guards_at_work(state, mask) if len(at_work) else ():
            at_work[guard] += 1
        observation, reward, terminated, truncated = simulator.step(action)
        state = script.step(state, action, read(observation), reward)
        rewards[time], ends[time] = reward, (ended := terminated or truncated)
    return _checked(Play(None, rewards, ends)), at_work


def _checked(played: Play) -> Play:
    if not np.isfinite(played.rewards).all():
        raise InputError("the environment gave a reward that is not a finite number")
    return played


def worst_return(rewards: np.ndarray, ends: np.ndarray) -> float:
    """The least return of the episodes that `episode_return` counts."""
    starts = np.flatnonzero(np.append(True, ends))
    returns = np.add.reduceat(np.append(rewards, 0).astype(np.float64), starts)
    return float(returns[: None if _is_stuck(ends) else -1].min())


def _is_stuck(ends: np.ndarray) -> bool:
    """Whether the last episode has gone on for longer than all the others together."""
    return not ends[(len(ends) - 1) // 2 :].any()


def episode_return(rewards: np.ndarray, ends: np.ndarray) -> float:
    """The mean return of the episodes.

    The last one is cut short, so it is left out, unless it has gone on for longer than all the
    others together: a policy that is stuck must not look good for the few that it did finish.
    """
    finished = np.flatnonzero(ends)
    if _is_stuck(ends):
        return float(rewards.sum(dtype=np.float64)) / (len(finished) + 1)
    return float(rewards[: finished[-1] + 1].sum(dtype=np.float64)) / len(finished)
