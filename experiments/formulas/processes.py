"""Plants from a course in process control, each with the classical rule for its kind.

Every one also shows two gauges that have nothing to do with it. Importing this registers them, as
`processes/Tank-v0` and so on.
"""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from experiments.plants import Plant

IDLE = ("line_voltage", "humidity")


class Process(Plant):
    """`rule` has rough numbers, which the benchmark tunes."""

    episode_steps = 200
    outputs: ClassVar[dict[str, tuple[float, float]]]
    rule: ClassVar[str]

    def __init__(self) -> None:
        low, high = np.transpose([*self.outputs.values()])
        self.action_space = spaces.Box(low, high, dtype=np.float64)
        self.observation_space = spaces.Box(-np.inf, np.inf, (len(self.fields) + 2,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        self.humidity = 50.0
        return super().reset(seed=seed)

    def read(self) -> np.ndarray:
        self.humidity = self.wander(self.humidity, 50, 0.02, 1)
        return np.array([*self.gauges(), 230 + self.noise(2), self.humidity])

    def gauges(self) -> list[float]:
        raise NotImplementedError

    def noise(self, size: float) -> float:
        return self.np_random.normal(0, size)

    def wander(self, value: float, usual: float, rate: float, size: float) -> float:
        return value + rate * (usual - value) + self.noise(size)

    @classmethod
    def classical(cls) -> str:
        outputs = (f"output {name} from {x[0]} to {x[1]}" for name, x in cls.outputs.items())
        return "\n".join([f"fields {', '.join(cls.fields + IDLE)}", *outputs, cls.rule])


class Tank(Process):
    """Its outflow goes as the root of its level, and a second draw is not measured."""

    fields, outputs = ("level",), {"valve": (0, 100)}
    rule = "do valve = ~45 + ~80 * (2 - level) + ~8 * total(2 - level)"

    def begin(self) -> None:
        self.level, self.draw, self.inflow = self.np_random.uniform(1.7, 2.3), 0.0, 0.09

    def gauges(self) -> list[float]:
        return [self.level + self.noise(0.01)]

    def advance(self, action: Any) -> float:
        self.inflow += 0.4 * (0.002 * action[0] - self.inflow)
        self.draw = self.wander(self.draw, 0, 0.02, 0.004)
        self.level = max(self.level + self.inflow - 0.064 * self.level**0.5 - self.draw, 0)
        return -abs(self.level - 2)


class Exchanger(Process):
    """First order with dead time. The inlet's temperature is measured, and the fouling is not."""

    fields, outputs = ("outlet", "inlet"), {"steam": (0, 10)}
    rule = """let error = 70 - outlet
do steam = ~5 + ~0.15 * error + ~0.02 * total(error) - ~0.1 * (inlet - 30)"""

    def begin(self) -> None:
        self.outlet, self.inlet, self.gain, self.pipe = 70.0, 30.0, 8.0, [5.0] * 3

    def gauges(self) -> list[float]:
        return [self.outlet + self.noise(0.2), self.inlet]

    def advance(self, action: Any) -> float:
        self.pipe.append(float(action[0]))
        self.outlet += 0.15 * (self.inlet + self.gain * self.pipe.pop(0) - self.outlet)
        self.inlet = self.wander(self.inlet, 30, 0.02, 0.8)
        self.gain = self.wander(self.gain, 8, 0.01, 0.08)
        return -((self.outlet - 70) ** 2)


class Servo(Process):
    """It follows a target that jumps, and its speed is not measured."""

    fields, outputs = ("position", "target"), {"torque": (-1, 1)}
    rule = "do torque = ~2 * (target - position) - ~8 * change(position)"

    def begin(self) -> None:
        self.position = self.speed = 0.0
        self.target = self.np_random.uniform(-1, 1)

    def gauges(self) -> list[float]:
        return [self.position + self.noise(0.003), self.target]

    def advance(self, action: Any) -> float:
        self.speed = 0.95 * self.speed + 0.04 * action[0]
        self.position = float(np.clip(self.position + self.speed, -3, 3))
        cost = abs(self.position - self.target) + 0.05 * action[0] ** 2
        if self.np_random.random() < 0.03:
            self.target = self.np_random.uniform(-1, 1)
        return -cost


class Drum(Process):
    """A boiler's level integrates, and cold water first makes it shrink: an inverse response."""

    fields, outputs = ("level", "steam"), {"feed": (0, 60)}
    rule = "do feed = ~30 + ~0.8 * (steam - 30) - ~0.5 * level - ~0.01 * total(level)"

    def begin(self) -> None:
        self.mass, self.swell, self.steam = self.noise(2), 0.0, 30.0

    def gauges(self) -> list[float]:
        return [self.mass + self.swell + self.noise(0.2), self.steam + self.noise(0.5)]

    def advance(self, action: Any) -> float:
        surplus = action[0] - self.steam
        self.mass = float(np.clip(self.mass + 0.1 * surplus, -50, 50))
        self.swell += 0.3 * (-0.5 * surplus - self.swell)
        self.steam = self.wander(self.steam, 30, 0.03, 1.2)
        return -((self.mass + self.swell) ** 2) - 0.01 * surplus**2


class Blender(Process):
    """Hot and cold water have to give a flow and a temperature. The supplies' pressures drift."""

    fields, outputs = ("flow", "temperature"), {"hot": (0, 1), "cold": (0, 1)}
    rule = """let both = ~0.5 + ~0.02 * (10 - flow) + ~0.02 * total(10 - flow)
let tilt = ~0.01 * (40 - temperature) + ~0.005 * total(40 - temperature)
do hot = both + tilt, cold = both - tilt"""

    def begin(self) -> None:
        self.flow, self.temperature, self.pressures = 10.0, 40.0, [10.0, 10.0]

    def gauges(self) -> list[float]:
        return [self.flow + self.noise(0.05), self.temperature + self.noise(0.2)]

    def advance(self, action: Any) -> float:
        hot, cold = np.multiply(action, self.pressures) + 0.01
        self.flow += 0.5 * (hot + cold - self.flow)
        self.temperature += 0.25 * ((65 * hot + 15 * cold) / (hot + cold) - self.temperature)
        self.pressures = [self.wander(x, 10, 0.02, 0.25) for x in self.pressures]
        return -abs(self.flow - 10) - 0.5 * abs(self.temperature - 40)


class Reactor(Process):
    """An exothermic reaction, unstable without control, that is cooled through a slow jacket."""

    fields, outputs = ("temperature", "jacket"), {"coolant": (280, 340)}
    rule = """let error = temperature - 350
do coolant = ~310 - ~4 * error - ~0.1 * total(error) - ~0.5 * (jacket - 310)"""

    def begin(self) -> None:
        self.temperature, self.jacket, self.feed = 350 + self.noise(1), 310.0, 1.0

    def gauges(self) -> list[float]:
        return [self.temperature + self.noise(0.1), self.jacket + self.noise(0.1)]

    def advance(self, action: Any) -> float:
        heat = 2 * self.feed * np.exp(0.04 * (self.temperature - 350))
        self.temperature += heat - 0.05 * (self.temperature - self.jacket)
        self.temperature = float(np.clip(self.temperature, 300, 400))
        self.jacket += 0.3 * (action[0] - self.jacket)
        self.feed = self.wander(self.feed, 1, 0.03, 0.02)
        return -abs(self.temperature - 350)


DEVELOPED_ON, HELD_OUT = (Tank, Exchanger, Servo), (Drum, Blender, Reactor)
PROCESSES: dict[str, Any] = {x.__name__.lower(): x for x in (*DEVELOPED_ON, *HELD_OUT)}
for _plant in PROCESSES.values():
    _name = f"processes/{_plant.__name__}-v0"
    gymnasium.register(_name, _plant, max_episode_steps=_plant.episode_steps)
