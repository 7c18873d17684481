"""Four small plants as Gymnasium environments, each with the rule that its engineer would write.

Importing this registers them, so `gym:experiments.plants:plants/Thermostat-v0` names one. Each
has that rule as a function, `hand_rule`, and as a `.rules` file in this folder.
"""

import math
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces


class Plant(gymnasium.Env):
    fields: ClassVar[tuple[str, ...]]
    episode_steps: ClassVar[int]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self.begin()
        return self.read(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        reward = self.advance(action)
        return self.read(), float(reward), False, False, {}

    def begin(self) -> None:
        raise NotImplementedError

    def read(self) -> np.ndarray:
        raise NotImplementedError

    def advance(self, action: Any) -> float:
        raise NotImplementedError


class Thermostat(Plant):
    """A heat pump with a slow radiator and a noisy sensor. A mask holds each action for 3 steps."""

    fields, episode_steps, least_dwell = ("temp", "outside", "running", "dwell"), 288, 3
    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(-np.inf, np.inf, (4,), np.float64)

    def action_masks(self) -> list[bool]:
        return [self.dwell >= self.least_dwell or self.on == action for action in (0, 1)]

    def begin(self) -> None:
        self.base, self.room = self.np_random.uniform(0, 10), self.np_random.uniform(19.5, 22)
        self.radiator, self.on, self.dwell, self.time = 0.5, 0, self.least_dwell, 0

    def read(self) -> np.ndarray:
        self.outside = self.base + 4 * math.sin(2 * math.pi * self.time / 288)
        temp = self.room + self.np_random.normal(0, 0.25)
        return np.array([temp, self.outside, self.on, min(self.dwell, 12)])

    def advance(self, action: Any) -> float:
        switched = int(action) != self.on
        self.on, self.dwell, self.time = (
            int(action),
            1 if switched else self.dwell + 1,
            self.time + 1,
        )
        self.radiator += 0.25 * (self.on - self.radiator)
        loss = 0.02 * (self.room - self.outside)
        self.room += 0.6 * self.radiator - loss + self.np_random.normal(0, 0.03)
        return -((self.room - 21) ** 2) - 0.1 * self.on - 0.3 * (switched and self.on)

    @staticmethod
    def hand_rule(seen: Any) -> Any:
        temp, _, running, dwell = seen
        return int(running if dwell < 3 else temp < 21)


class Traffic(Plant):
    """A signal with two phases, whose detectors count to 15. A change of phase loses two steps."""

    fields, episode_steps = ("q_ns", "q_ew", "phase", "elapsed"), 360
    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(0, np.array([15, 15, 1, 30]), (4,), np.int64)

    def begin(self) -> None:
        self.queues, self.phase, self.elapsed = [0, 0], 0, 2

    def read(self) -> np.ndarray:
        return np.minimum([*self.queues, self.phase, self.elapsed], [15, 15, 1, 30])

    def advance(self, action: Any) -> float:
        self.elapsed, self.phase = self.elapsed + 1 if action == self.phase else 0, int(action)
        for side, rate in enumerate((0.8, 0.4)):
            self.queues[side] = min(self.queues[side] + int(self.np_random.poisson(rate)), 40)
        if self.elapsed >= 2:
            self.queues[self.phase] = max(self.queues[self.phase] - 2, 0)
        return -sum(self.queues)

    @staticmethod
    def hand_rule(seen: Any) -> Any:
        phase, elapsed = int(seen[2]), seen[3]
        is_served = elapsed >= 2 and seen[phase] == 0 and seen[1 - phase] >= 2
        return 1 - phase if is_served or elapsed >= 18 else phase


class Stock(Plant):
    """Orders of 0 to 20 arrive after three days, and demand that finds no stock is lost."""

    fields, episode_steps = ("on_hand", "on_order", "sold"), 200
    action_space = spaces.Discrete(21)
    observation_space = spaces.Box(0, 100, (3,), np.int64)

    def begin(self) -> None:
        self.on_hand, self.pipeline, self.sold = 20, [0, 0], 0

    def read(self) -> np.ndarray:
        return np.array([self.on_hand, sum(self.pipeline), self.sold])

    def advance(self, action: Any) -> float:
        self.pipeline.append(int(action))
        demand = int(self.np_random.poisson(6))
        self.sold = min(demand, self.on_hand)
        left = self.on_hand - self.sold
        self.on_hand = min(left + self.pipeline.pop(0), 100)
        return -0.2 * left - 4 * (demand - self.sold) - 2 * (action > 0)

    @staticmethod
    def hand_rule(seen: Any) -> Any:
        position = seen[0] + seen[1]
        return int(min(36 - position, 20)) if position <= 25 else 0


class Dosing(Plant):
    """A chlorine pump with two steps of dead time, under a wandering flow. The target is 1 mg/l."""

    fields, episode_steps = ("residual", "flow"), 200
    action_space = spaces.Box(0, 1, (1,), np.float64)
    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def begin(self) -> None:
        self.level, self.flow, self.pipe, self.demand = 1.0, 1.0, [1.0, 1.0], 0.0

    def read(self) -> np.ndarray:
        return np.array([self.level + self.np_random.normal(0, 0.03), self.flow])

    def advance(self, action: Any) -> float:
        self.pipe.append(2.5 * float(action[0]) / self.flow)
        self.demand = 0.98 * self.demand + self.np_random.normal(0, 0.02)
        self.level += 0.3 * (self.pipe.pop(0) - self.demand - self.level)
        flow = self.flow + 0.02 * (1 - self.flow) + self.np_random.normal(0, 0.06)
        self.flow = float(np.clip(flow, 0.4, 2))
        return -abs(self.level - 1)

    @staticmethod
    def hand_rule(seen: Any) -> Any:
        return np.clip([0.4 * seen[1] * (1 + 0.8 * (1 - seen[0]))], 0, 1)


PLANTS: dict[str, Any] = {x.__name__.lower(): x for x in (Thermostat, Traffic, Stock, Dosing)}
for _plant in PLANTS.values():
    gymnasium.register(
        f"plants/{_plant.__name__}-v0", _plant, max_episode_steps=_plant.episode_steps
    )
