"""The tasks, and the rules that each is compared with."""

import functools
import itertools
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

import phimdp_jax as phi
from experiments import plants
from experiments.formulas.processes import PROCESSES
from experiments.tasks import TUNING_SEED, Task, tuned


class LostSales(plants.Plant):
    """Zipkin's (2008) inventory with Poisson demand. With `hidden`, only the stock is seen."""

    action_space = spaces.Box(0, 20, (1,), np.int64)

    def __init__(self, lead: int = 2, penalty: int = 4, hidden: bool = False) -> None:
        self.lead, self.penalty, self.shown = lead, penalty, 1 if hidden else lead
        self.observation_space = spaces.Box(0, np.inf, (self.shown,))

    def begin(self) -> None:
        self.line = [5] + [0] * (self.lead - 1)  # the stock, and then the orders on their way

    def read(self) -> np.ndarray:
        return np.array(self.line[: self.shown], np.float32)

    def advance(self, action: Any) -> float:
        left = self.line.pop(0) - self.np_random.poisson(5)
        self.line.append(int(action[0]))
        self.line[0] += max(left, 0)
        return -max(left, -self.penalty * left)


gymnasium.register("plants/LostSales-v0", f"{__name__}:LostSales", max_episode_steps=500)


def by_hand(task: Task) -> phi.Controller:
    name = task.name.removeprefix("plants/").removesuffix("-v0").lower()
    return phi.Controller.load(Path(plants.__file__).with_name(f"{name}.rules"))


def capped_base_stock(task: Task) -> phi.Controller:
    """The best on a grid, in one long run of each that has the same demands."""
    lead, penalty = task.kwargs["lead"], task.kwargs["penalty"]
    grid = np.array([*itertools.product(range(3, 10), range(10, 45))]).T
    line, costs = [np.zeros(grid.shape[1])] * lead, np.zeros(grid.shape[1])
    for demand in np.random.default_rng(TUNING_SEED).poisson(5, 50_000):
        order, left = np.clip(grid[1] - sum(line), 0, grid[0]), line[0] - demand
        line = [line[1] + np.maximum(left, 0), *line[2:], order]
        costs += np.maximum(left, -penalty * left)
    cap, level = grid[:, costs.argmin()]
    on_order = ["order", *(f"previous(order, {lag})" for lag in range(1, lead - 1))]
    others = [f"due{at}" for at in range(1, lead * (not task.kwargs["hidden"]))]
    return phi.Controller.from_rules(
        f"fields {', '.join(['stock', *others])}\noutput order from 0 to 20 whole\n"
        f"do order = min({cap}, {level} - stock - {' - '.join(on_order)})"
    )


TASKS = {
    "pendulum": Task("Pendulum-v1", 20_000),
    "mountain-car": Task("MountainCarContinuous-v0", 100_000),
    **{
        name: Task(f"plants/{plant.__name__}-v0", 50_000, {}, {"the hand rule": by_hand})
        for name, plant in plants.PLANTS.items()
    },
    **{
        name: Task(
            f"processes/{plant.__name__}-v0",
            50_000,
            {},
            {"a tuned classical rule": functools.partial(tuned, plant.classical())},
        )
        for name, plant in PROCESSES.items()
    },
    **{
        f"lost-sales-{lead}-{penalty}{'-hidden' * hidden}": Task(
            "plants/LostSales-v0",
            200_000,
            {"lead": lead, "penalty": penalty, "hidden": hidden},
            {"capped base stock": capped_base_stock},
        )
        for (lead, penalty), hidden in itertools.product([(2, 4), (4, 4), (4, 19)], (False, True))
    },
    "lander": Task("LunarLander-v3", 1_000_000),
    "continuous-lander": Task("LunarLanderContinuous-v3", 1_000_000),
    "double-pendulum": Task("InvertedDoublePendulum-v5", 500_000),
    "swimmer": Task("Swimmer-v5", 500_000),
}
