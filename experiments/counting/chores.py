"""Everyday tasks that need a count, each with the rule that a person would write for it.

Importing this registers them, so `gym:experiments.counting.chores:chores/Filter-v0` names one.
"""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from experiments.plants import Plant


def gauges(count: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (count,), np.float64)


class Chore(Plant):
    episode_steps = 200
    action_space = spaces.Discrete(2)
    rule: ClassVar[str]  # `tune` sets its numbers


class Filter(Chore):
    """It clogs with the water that has passed. Two of its three gauges are idle."""

    observation_space = gauges(3)
    rule = (
        "fields flow, a, b\nactions run, replace\n"
        "do replace if total(flow, did replace) >= ~30 else run"
    )

    def begin(self) -> None:
        self.load, self.flow, self.usual = 0.0, 0.0, self.np_random.uniform(0.5, 4)

    def read(self) -> np.ndarray:
        return np.array([self.flow, *self.np_random.normal(size=2)])

    def advance(self, action: Any) -> float:
        self.flow = self.np_random.exponential(self.usual)
        self.load = self.flow + self.load * (action == 0)
        return -3 * action - (self.np_random.random() < (self.load / 60) ** 4) * 5


class Fern(Chore):
    """It suffers from the twelfth dry day. Rain waters it too."""

    observation_space = spaces.Discrete(3)  # sun, cloud and rain
    rule = "actions wait, water\ndo water if since(did water or see 2) >= ~9 else wait"

    def begin(self) -> None:
        self.dry, self.sky = 0, 0

    def read(self) -> Any:
        return self.sky

    def advance(self, action: Any) -> float:
        self.sky = int(self.np_random.choice(3, p=(0.5, 0.44, 0.06)))
        self.dry = 0 if action or self.sky == 2 else self.dry + 1
        return -1 * action - 2 * (self.dry >= 12) * self.np_random.random()


class CarPark(Chore):
    """It sees cars come and go, and has 12 places. A car that is let into a full park is a loss."""

    observation_space = spaces.MultiBinary(2)
    rule = (
        "fields waiting, gone\nactions shut, open\n"
        "do open if total(previous(waiting) * did open - gone) < ~12 else shut"
    )

    def begin(self) -> None:
        self.cars, self.waiting, self.gone = 0, 0, 0

    def read(self) -> np.ndarray:
        return np.array([self.waiting, self.gone], np.int8)

    def advance(self, action: Any) -> float:
        enters, has_room = self.waiting * int(action), self.cars < 12
        self.gone = int(self.np_random.random() < 0.025 * self.cars)
        self.cars, self.waiting = self.cars + enters - self.gone, int(self.np_random.random() < 0.6)
        return enters * (1 if has_room else -3)


class Suppliers(Chore):
    """Five, whose delays differ from season to season. An episode is a season."""

    episode_steps, action_space, observation_space = 100, spaces.Discrete(5), gauges(2)
    rule = (
        "fields delay, a\nactions 0 to 4\n"
        "do best -(total(delay * did this) + ~1) / (total(did this) + ~1)"
    )

    def begin(self) -> None:
        self.means, self.delay = self.np_random.uniform(2, 8, 5), 0.0

    def read(self) -> np.ndarray:
        return np.array([self.delay, self.np_random.normal()])

    def advance(self, action: Any) -> float:
        self.delay = self.np_random.gamma(6, self.means[action] / 6)
        return -self.delay


class Shuttle(Chore):
    """It sees who joins the queue, and not the queue. Waiting costs, and so does each trip."""

    observation_space = gauges(2)
    rule = (
        "fields joined, a\nactions wait, leave\n"
        "do leave if total(joined, did leave) >= ~10 else wait"
    )

    def begin(self) -> None:
        self.queue, self.joined, self.rate = 0, 0, self.np_random.uniform(0.3, 2.5)

    def read(self) -> np.ndarray:
        return np.array([self.joined, self.np_random.normal()])

    def advance(self, action: Any) -> float:
        cost = 8 if action else 0.1 * self.queue
        self.joined = self.np_random.poisson(self.rate)
        self.queue = self.joined + self.queue * (action == 0)
        return -cost


class Oven(Chore):
    """A loaf goes in now and then, and is best after about 15 steps. A bell marks that start."""

    observation_space = spaces.Discrete(2)
    rule = (
        "actions wait, take\n"
        "do take if since(see 1) >= ~14 and since(did take) >= since(see 1) else wait"
    )

    def begin(self) -> None:
        self.age: int | None = 0

    def read(self) -> Any:
        return int(self.age == 0)

    def advance(self, action: Any) -> float:
        if self.age is None:
            self.age = 0 if self.np_random.random() < 0.4 else None
            return -0.05 * action
        quality, self.age = max(1 - ((self.age - 15) / 6) ** 2, -0.5), self.age + 1
        self.age = None if action else self.age
        return action * (quality + self.np_random.normal(0, 0.2))


class Pastures(Chore):
    """Eight, which grow back unseen. Grazing one strips it."""

    action_space, observation_space = spaces.Discrete(8), gauges(2)
    rule = "fields eaten, a\nactions 0 to 7\ndo best since(did this) + ~0.1 * last(eaten, did this)"

    def begin(self) -> None:
        self.grass, self.eaten = np.zeros(8), 0.0
        self.rates = self.np_random.uniform(0.5, 1.5, 8)

    def read(self) -> np.ndarray:
        return np.array([self.eaten, self.np_random.normal()])

    def advance(self, action: Any) -> float:
        self.grass += 0.2 * self.rates * (1 - self.grass)
        self.eaten, self.grass[action] = self.grass[action] * self.np_random.uniform(0.7, 1.3), 0
        return self.eaten


class Forklift(Chore):
    """Its battery has no gauge. It drains with each load lifted, and a flat one has to be towed."""

    action_space, observation_space = spaces.Discrete(3), gauges(2)
    rule = (
        "fields load, a\nactions idle, lift, charge\n"
        "do charge if total(previous(load) * did lift, did charge) + load >= ~35 else lift"
    )

    def begin(self) -> None:
        self.used, self.load = 0.0, 2.0

    def read(self) -> np.ndarray:
        return np.array([self.load, self.np_random.normal()])

    def advance(self, action: Any) -> float:
        self.used = (self.used + self.load * (action == 1)) * (action != 2)
        self.load = self.np_random.uniform(0.5, 6)
        return (0, -4 if self.used > 40 else 1, -3)[action]


CHORES: dict[str, type[Chore]] = {
    chore.__name__.lower(): chore
    for chore in (Filter, Fern, CarPark, Suppliers, Shuttle, Oven, Pastures, Forklift)
}
for _chore in CHORES.values():
    gymnasium.register(
        f"chores/{_chore.__name__}-v0",
        f"{__name__}:{_chore.__name__}",
        max_episode_steps=_chore.episode_steps,
    )
