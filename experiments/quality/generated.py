"""Families of random problems, to try `auto` on some that nobody has tuned it for."""

import dataclasses
import itertools
from typing import Literal

import numpy as np

from phimdp_jax import Model, ModelEnvironment, setting

Cell = tuple[int, int]
MOVES = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1)}
SLIP = 0.1  # the chance that a move goes in a random direction
MISREAD = 0.1  # the chance that the sensor gets one of the four walls wrong
WALL_CODES = tuple(f"walls-{code:04b}" for code in range(16))


def floor_plan(cells: int, rng: np.random.Generator) -> list[Cell]:
    """Connected cells. One with a single neighbour is likeliest to join, so corridors form."""
    plan = [(0, 0)]
    while len(plan) < cells:
        touching = [cell for old in plan for cell in _around(old) if cell not in plan]
        options = sorted(set(touching))
        weights = np.array([0.05 ** touching.count(cell) for cell in options])
        plan.append(options[rng.choice(len(options), p=weights / weights.sum())])
    return plan


def mirrored_plan(cells: int, rng: np.random.Generator, *, turned: bool) -> list[Cell]:
    """Two wings. The second is the first's mirror image, or is `turned` half round."""
    wing = floor_plan(cells // 2, rng)
    row, edge = max(wing, key=lambda cell: cell[1])
    return wing + [(2 * row - r if turned else r, 2 * edge + 1 - c) for r, c in wing]


def _around(cell: Cell) -> list[Cell]:
    return [(cell[0] + down, cell[1] + right) for down, right in MOVES.values()]


def _walls(plan: list[Cell], place: int) -> int:
    return sum((cell not in plan) << side for side, cell in enumerate(_around(plan[place])))


def _moves(plan: list[Cell], place: int, action: int) -> list[tuple[float, int]]:
    """(probability, next place)."""
    return [
        (SLIP / 4 + (1 - SLIP) * (side == action), plan.index(cell) if cell in plan else place)
        for side, cell in enumerate(_around(plan[place]))
    ]


@dataclasses.dataclass(frozen=True)
class NoisyMaze(ModelEnvironment):
    """Find the goal from a random cell, seeing only the walls around, and those unreliably."""

    cells: int = setting(25, "The size of the maze.", ge=2)
    layout: int = setting(0, "The seed of the maze.", ge=0)
    symmetry: Literal["none", "mirror", "turn"] = setting("none", "How its halves are alike.")

    labels = tuple(MOVES), WALL_CODES

    def build_model(self) -> Model:
        rng = np.random.default_rng(self.layout)
        if self.symmetry == "none":
            plan = floor_plan(self.cells, rng)
        else:
            plan = mirrored_plan(self.cells, rng, turned=self.symmetry == "turn")
        goal = rng.integers(len(plan))

        def sights(chance: float, place: int) -> list[tuple[float, int, int]]:
            code = _walls(plan, place)
            wrong = [(chance * MISREAD / 4, place, code ^ 1 << side) for side in range(4)]
            return [(chance * (1 - MISREAD), place, code), *wrong]

        others = [place for place in range(len(plan)) if place != goal]
        start = [entry for place in others for entry in sights(1 / len(others), place)]

        def outcomes(place: int, action: int) -> list[tuple[float, ...]]:
            entries: list[tuple[float, ...]] = []
            for chance, target in _moves(plan, place, action):
                if target == goal:
                    entries += [(chance * share, *rest, 1) for share, *rest in start]
                else:
                    entries += [(*entry, 0) for entry in sights(chance, target)]
            return entries

        return Model.from_rules(len(plan), len(MOVES), start, outcomes)


@dataclasses.dataclass(frozen=True)
class Delivery(ModelEnvironment):
    """Fetch a parcel, and hand it to the customer whose name was shown only at the depot."""

    cells: int = setting(9, "The size of the floor.", ge=4)
    customers: int = setting(2, "How many a parcel may be for.", ge=1, le=3)
    layout: int = setting(0, "The seed of the floor.", ge=0)

    labels = (*MOVES, "hand"), (*WALL_CODES, "for-1", "for-2", "for-3")

    def build_model(self) -> Model:
        """The hidden state is the place and the load, which is 0 or the parcel's customer."""
        rng = np.random.default_rng(self.layout)
        plan = floor_plan(self.cells, rng)
        depot, *doors = rng.permutation(self.cells)[: 1 + self.customers].tolist()
        states = list(itertools.product(range(self.cells), range(1 + self.customers)))

        def arrive(place: int, load: int) -> tuple[int, int]:
            return states.index((place, load)), _walls(plan, place)

        def outcomes(state: int, action: int) -> list[tuple[float, ...]]:
            place, load = states[state]
            if action < len(MOVES):
                return [(p, *arrive(to, load), 0) for p, to in _moves(plan, place, action)]
            if place == depot and not load:
                return [
                    (1 / len(doors), states.index((place, 1 + k)), len(WALL_CODES) + k, 0)
                    for k in range(len(doors))
                ]
            if load and place in doors:  # the wrong customer keeps the parcel, and pays nothing
                return [(1, *arrive(place, 0), place == doors[load - 1])]
            return [(1, *arrive(place, load), 0)]

        return Model.from_rules(len(states), len(MOVES) + 1, [(1, *arrive(depot, 0))], outcomes)
