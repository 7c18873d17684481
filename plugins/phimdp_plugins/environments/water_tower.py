"""The plant of the worked example."""

import dataclasses
import random
from typing import Any

from phimdp_jax import Environment, Spec

OFF, ON = range(2)
INFLOW, MOST_DEMAND, NOISE = 6.0, 5.0, 0.5  # in percent of the tank
START, LIFT, SHORTAGE = 8.0, 0.04, 10.0  # costs: of a start, and for each percent of level or lack
STEPS = 500  # of an episode


class _Tower:
    def __init__(self, seed: int) -> None:
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        self._chance = random.Random(seed)

    def reset(self) -> Any:
        self._level, self._pump, self._steps = self._chance.uniform(20, 80), OFF, 0
        return self._gauges()

    def step(self, action: int) -> tuple[Any, float, bool, bool]:
        level = self._level + INFLOW * action - self._chance.uniform(0, MOST_DEMAND)
        cost = (START * (self._pump == OFF) + LIFT * self._level) * action
        cost += SHORTAGE * max(-level, 0)
        self._level, self._pump, self._steps = min(max(level, 0), 100), action, self._steps + 1
        return self._gauges(), -cost, False, self._steps == STEPS

    def close(self) -> None:
        pass

    def _gauges(self) -> list[float]:
        return [round(self._chance.gauss(self._level, NOISE), 1)]


@dataclasses.dataclass(frozen=True)
class WaterTower(Environment):
    """Fill a tank that a town draws on. Starts, lifting water high and running dry all cost."""

    spec = Spec.of_readings(("off", "on"), ("level",))

    def open(self, seed: int) -> _Tower:
        return _Tower(seed)
