"""The tasks, and how a policy is scored on them. The rivals' worker imports it too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

FIRST_SEED, SEEDS = 4_000, 4  # the perception is developed on lower seeds
EPISODES, ENDLESS_STEPS = 100, 200_000  # the least that a score takes; the second is for plants
LEAST_STEPS = 50_000  # short episodes are noisy, and cheap
SCORING_SEED = 10**6


class Task(NamedTuple):
    env: str
    steps: int
    kwargs: dict[str, Any] = {}  # noqa: RUF012


def _plant(name: str, steps: int = 100_000, **kwargs: Any) -> Task:
    return Task(f"gym:experiments.sensors.plants:{name}-v0", steps, kwargs)


CONTROL = {
    "CartPole": Task("gym:CartPole-v1", 30_000),
    "PositionOnlyCartPole": Task("gym:popgym:popgym-PositionOnlyCartPoleEasy-v0", 20_000),
    "Acrobot": Task("gym:Acrobot-v1", 100_000),
    "MountainCar": Task("gym:MountainCar-v0", 120_000),
    "NoisyPositionOnlyCartPole": Task(
        "gym:popgym:popgym-NoisyPositionOnlyCartPoleEasy-v0", 200_000
    ),
    "LunarLander": Task("gym:LunarLander-v3", 500_000),
}
DEVELOPED = {
    "NoisyTiger": _plant("NoisyTiger", 50_000),
    "NoisyTiger-80": _plant("NoisyTiger", 50_000, useless=80),
    **{name: _plant(name) for name in ("Pump", "Bearing", "Gearbox", "Boiler", "Parity")},
    "BusyParity": _plant("Parity", is_busy=True),
}
HELD_OUT = {name: _plant(name) for name in ("Turbine", "Kiln", "Sorter")}
GYMNAX = {
    "UmbrellaChain-20": Task("gymnax:UmbrellaChain-bsuite", 50_000, {"n_distractor": 20}),
    "UmbrellaChain-100": Task("gymnax:UmbrellaChain-bsuite", 50_000, {"n_distractor": 100}),
    "MemoryChain-50": Task("gymnax:MemoryChain-bsuite", 50_000, {"memory_length": 50}),
}
TASKS = CONTROL | DEVELOPED | HELD_OUT | GYMNAX


def make(task: Task) -> Any:
    library, _, name = task.env.partition(":")
    return gymnasium.make(name, **task.kwargs) if library == "gym" else _Gymnax(task)


class _Gymnax:
    """As much of Gymnasium's interface as `score` needs."""

    unwrapped = None

    def __init__(self, task: Task) -> None:
        self._task = task

    def reset(self, seed: int | None = None) -> tuple[Any, ...]:
        from phimdp_jax import make_environment

        if seed is not None:
            adapter = make_environment(self._task.env, kwargs=self._task.kwargs)
            self._simulator = adapter.open_sensors(seed)
        return self._simulator.reset(), {}

    def step(self, action: int) -> tuple[Any, ...]:
        return *self._simulator.step(action), {}


def score(task: Task, seed: int, first: Callable[[Any], Any], then: Callable[..., Any]) -> float:
    """The mean return or, for a plant, the share of the best reward per step.

    `first(observation)` and `then(observation, reward)` give the actions.
    """
    env, rewards, episodes = make(task), list[float](), 0
    limits = getattr(env.unwrapped, "limits", None)
    action = first(env.reset(seed=SCORING_SEED + seed)[0])
    is_over, least = False, ENDLESS_STEPS if limits else LEAST_STEPS
    while len(rewards) < least or not (limits or (is_over and episodes >= EPISODES)):
        observation, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        episodes += (is_over := terminated or truncated)
        action = first(env.reset()[0]) if is_over else then(observation, reward)
    if limits is None:
        return float(np.sum(rewards) / episodes)
    low, best = limits()
    return float((np.mean(rewards) - low) / (best - low))
