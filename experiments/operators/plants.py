"""Small plants, each with an operator who follows a rule.

An operator is a function of what is seen and of the last action, which is None at a start. It may
keep a memory on the plant. Its `setting` is the threshold that the benchmark also gets wrong.
"""

import collections
from typing import Any, ClassVar

import numpy as np

from experiments import plants


class Operated(plants.Plant):
    labels: ClassVar[tuple[str, ...]] = ("0", "1")
    settings: ClassVar[tuple[float, ...]]  # the usual one, and then those that are plainly wrong
    episode_steps = 400

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        raise NotImplementedError

    def gauge(self, value: float, noise: float) -> float:
        return value + self.np_random.normal(0, noise)


class Thermostat(plants.Thermostat, Operated):
    settings = (21, 19.5, 23)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        return int(seen[2] if seen[3] < 3 else seen[0] < setting)


class Traffic(plants.Traffic, Operated):
    settings = (2, 10)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        phase, elapsed = int(seen[2]), seen[3]
        is_served = elapsed >= 2 and seen[phase] == 0 and seen[1 - phase] >= setting
        return 1 - phase if is_served or elapsed >= 18 else phase


class Stock(plants.Stock, Operated):
    labels, settings = tuple(map(str, range(21))), (25, 12)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        return int(min(36 - seen[0] - seen[1], 20)) if seen[0] + seen[1] <= setting else 0


class Box(Operated):
    """Parcels drop into a box. Closing it pays for its load, less a fee, unless it has burst."""

    fields, labels, settings = ("weight", "belt"), ("fill", "close"), (40, 54)

    def begin(self) -> None:
        self.load = 0.0

    def read(self) -> np.ndarray:
        weight = round(self.np_random.uniform(2, 10), 1)
        self.load += weight
        return np.array([weight, self.gauge(1, 0.1)])

    def advance(self, action: Any) -> float:
        paid, self.load = self.load * (self.load <= 50) - 15, self.load * (not action)
        return paid * action

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        return int(self.load >= setting)


class Sump(Operated):
    """A pump that is costly to start. The operator keeps to a band, whatever was done last."""

    fields, labels, settings = ("level", "rain"), ("rest", "pump"), (70, 95)

    def begin(self) -> None:
        self.level, self.rain, self.on, self.meant = 50.0, 1.0, 0, 0

    def read(self) -> np.ndarray:
        return np.array([self.gauge(self.level, 1), self.gauge(self.rain, 0.5)])

    def advance(self, action: Any) -> float:
        started, self.on = action > self.on, action
        self.rain = abs(self.gauge(0.97 * self.rain + 0.06, 0.2))
        self.level = max(self.level + self.rain - 6 * action, 0)
        return -5 * started - 0.5 * action - 0.5 * max(self.level - 75, 0) - 4 * (self.level < 10)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.meant = int(seen[0] >= (30 if self.meant else setting))
        return self.meant


class Oven(Operated):
    """A slow element makes it overshoot, so the operator looks a few steps ahead."""

    fields, labels, settings = ("temp", "door"), ("off", "on"), (180, 186)

    def begin(self) -> None:
        self.temp, self.element, self.last = self.gauge(178, 3), 0.5, None

    def read(self) -> np.ndarray:
        self.door = self.np_random.random() < 0.02
        return np.array([self.gauge(self.temp, 0.1), self.door])

    def advance(self, action: Any) -> float:
        self.element += 0.15 * (action - self.element)
        self.temp = self.gauge(self.temp + 3 * self.element - 0.01 * (self.temp - 20), 0.1)
        self.temp -= 4 * self.door
        return -abs(self.temp - 180) - 0.3 * action

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        trend, self.last = 0 if self.last is None else seen[0] - self.last, seen[0]
        return int(seen[0] + 5 * trend < setting)


class Filter(Operated):
    """It clogs unseen, and is washed on a timer."""

    fields, labels, settings = ("flow", "temp"), ("run", "wash"), (12, 45)

    def begin(self) -> None:
        self.dirt, self.age = 0.0, 0

    def read(self) -> np.ndarray:
        return np.array([self.gauge(10 - self.dirt, 3), self.gauge(15, 1)])

    def advance(self, action: Any) -> float:
        self.dirt = (self.dirt + self.np_random.exponential(0.1)) * (not action)
        self.age = (self.age + 1) * (not action)
        return -8.0 if action else -self.dirt

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        return int(self.age >= setting)


class Compressor(Operated):
    """Two stages hold an air line's pressure. The second joins only while it is low and falling."""

    fields, labels, settings = ("pressure", "hall"), ("off", "one", "both"), (7.0, 8.2)

    def begin(self) -> None:
        self.pressure, self.demand, self.did = 7.0, 0.2, 0
        self.recent = collections.deque[float](maxlen=4)

    def read(self) -> np.ndarray:
        return np.array([self.gauge(self.pressure, 0.02), self.gauge(22, 2)])

    def advance(self, action: Any) -> float:
        self.demand = float(np.clip(self.gauge(0.9 * self.demand + 0.02, 0.05), 0, 0.48))
        self.pressure = max(self.pressure + 0.25 * action - self.demand * self.pressure / 7, 0)
        leak = 0.5 * (self.pressure - 6) ** 2
        return -action - 0.5 * (action == 2) - leak - 20 * max(6.5 - self.pressure, 0)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.recent.append(seen[0])
        if seen[0] < setting - 0.2 and seen[0] - self.recent[0] < -0.1:
            return 2
        return int(seen[0] < setting)


class Fan(Operated):
    """Showers steam up a room. The fan runs on for some steps after the air has cleared."""

    fields, labels, settings = ("humidity", "light"), ("off", "on"), (65, 85)

    def begin(self) -> None:
        self.humidity, self.damp, self.shower, self.clear = 50.0, 0.0, False, 0

    def read(self) -> np.ndarray:
        return np.array(
            [self.gauge(self.humidity, 1), self.shower | (self.np_random.random() < 0.2)]
        )

    def advance(self, action: Any) -> float:
        self.shower = self.np_random.random() < (0.85 if self.shower else 0.03)
        self.humidity += 6 * self.shower - (0.02 + 0.15 * action) * (self.humidity - 45)
        self.damp = 0.9 * self.damp + 0.01 * max(self.humidity - 62, 0)
        return -0.5 * action - self.damp

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.clear = 0 if did is None or seen[0] >= setting else self.clear + 1
        return int(self.clear < 6)


class Tool(Operated):
    """A cutter wears with the load that it has borne, and is changed after so much of that."""

    fields, labels, settings = ("load", "speed", "noise"), ("cut", "change"), (60, 160)

    def begin(self) -> None:
        self.worn, self.hardness = 0.0, 3.0

    def read(self) -> np.ndarray:
        self.hardness = abs(self.gauge(0.8 * self.hardness + 0.6, 0.7))
        self.worn += self.hardness
        return np.array([self.hardness, self.gauge(900, 30), self.gauge(self.worn / 50, 1)])

    def advance(self, action: Any) -> float:
        scrap = self.np_random.random() < (self.worn / 150) ** 3
        self.worn *= not action
        return -6.0 if action else -10.0 * scrap

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        return int(self.worn >= setting)


class Freezer(Operated):
    """Hysteresis around a set point, with a rest of some steps before each start."""

    fields, labels, settings = ("temp", "room", "volts"), ("rest", "cool"), (-18, -21.5, -15)

    def begin(self) -> None:
        self.temp, self.room, self.on, self.rested = -19.0, self.np_random.uniform(15, 30), 0, 0

    def read(self) -> np.ndarray:
        return np.array(
            [self.gauge(self.temp, 0.1), self.gauge(self.room, 0.3), self.gauge(230, 3)]
        )

    def advance(self, action: Any) -> float:
        started, self.on = action > self.on, action
        self.temp = self.gauge(self.temp + 0.006 * (self.room - self.temp) - 0.7 * action, 0.1)
        return -2 * started - 0.3 * action - 0.3 * (self.temp + 19) ** 2

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.rested = 0 if did in (None, 1) else self.rested + 1
        return int(seen[0] > setting - 2 if did == 1 else seen[0] > setting and self.rested >= 4)


class Battery(Operated):
    """It buys power when that is cheap beside its running average, and sells when it is dear."""

    fields, labels, settings = ("price", "charge"), ("hold", "buy", "sell"), (4, 12)

    def begin(self) -> None:
        self.base, self.swing, self.charge, self.usual = (
            self.np_random.uniform(40, 60),
            0.0,
            5,
            None,
        )

    def read(self) -> np.ndarray:
        self.swing = self.gauge(0.6 * self.swing, 6)
        return np.array([self.base + self.swing, self.charge])

    def advance(self, action: Any) -> float:
        moved = int(np.clip(self.charge + (0, 1, -1)[action], 0, 10)) - self.charge
        self.charge += moved
        return -moved * self.swing - abs(moved) - 0.5 * (action > 0)

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.usual = seen[0] if did is None else self.usual + 0.1 * (seen[0] - self.usual)
        gap = seen[0] - self.usual
        return 1 if gap < -setting and seen[1] < 10 else 2 * (gap > setting and seen[1] > 0)


class Boiler(Operated):
    """Salts build up with the water that it has boiled, and a blow-down lasts three steps."""

    fields, labels, settings = ("steam", "feed"), ("boil", "blow"), (100, 320)

    def begin(self) -> None:
        self.salts, self.rate, self.boiled, self.blown = 0.0, 4.0, 0.0, 0

    def read(self) -> np.ndarray:
        self.rate = abs(self.gauge(0.9 * self.rate + 0.4, 0.6))
        return np.array([self.rate, self.gauge(80, 2)])

    def advance(self, action: Any) -> float:
        self.salts = (self.salts + self.rate) * (1 - 0.5 * action)
        return -3.0 * action - (self.salts / 100) ** 2

    def operator(self, seen: Any, did: int | None, setting: float) -> int:
        self.boiled = seen[0] + self.boiled * (did == 0)
        self.blown = (self.blown + 1) * (did == 1)
        return int(self.blown < 3 if did == 1 else self.boiled >= setting)


DEVELOPED = (Thermostat, Traffic, Stock, Box, Sump, Oven)
HELD_OUT = (Filter, Compressor, Fan, Tool, Freezer, Battery, Boiler)
PLANTS: dict[str, Any] = {plant.__name__.lower(): plant for plant in (*DEVELOPED, *HELD_OUT)}
