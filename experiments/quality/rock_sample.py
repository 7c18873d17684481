"""RockSample(7,8) of Smith and Simmons (2004), with the rover's place in its observation."""

import dataclasses
import itertools
import math

from phimdp_jax import Model, ModelEnvironment

SIZE, START = 7, (0, 3)
ROCKS = ((2, 0), (0, 1), (3, 1), (6, 3), (2, 4), (3, 4), (5, 5), (1, 6))
HALF_EFFICIENCY = 20  # the distance at which a check is right three times in four
MOVES = {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}
PLACES, READINGS = list(itertools.product(range(SIZE), repeat=2)), ("none", "good", "bad")
WORLDS = 2 ** len(ROCKS)  # a bit for each rock, which is set while it is good


@dataclasses.dataclass(frozen=True)
class RockSample(ModelEnvironment):
    """Sample the good rocks for 10 each, and leave to the east for 10. A bad one costs 10."""

    labels = (
        (*MOVES, "sample", *(f"check-{rock}" for rock in range(len(ROCKS)))),
        tuple(f"{x},{y}-{reading}" for x, y in PLACES for reading in READINGS),
    )

    def build_model(self) -> Model:
        """As in SARSOP's file, sampling where no rock is or leaving another way costs 100."""

        def at(place: tuple[int, int], world: int, reading: int = 0) -> tuple[int, int]:
            number = place[0] * SIZE + place[1]
            return number * WORLDS + world, number * len(READINGS) + reading

        def outcomes(state: int, action: int) -> list[tuple[float, ...]]:
            place, world = PLACES[state // WORLDS], state % WORLDS
            if action < len(MOVES):
                right, up = [*MOVES.values()][action]
                to = place[0] + right, place[1] + up
                if min(to) >= 0 and max(to) < SIZE:
                    return [(1, *at(to, world), 0)]
                return [(1, *at(place, world), 10 if to[0] == SIZE else -100, True)]
            if action == len(MOVES):
                if place not in ROCKS:
                    return [(1, *at(place, world), -100, True)]
                bit = 1 << ROCKS.index(place)
                return [(1, *at(place, world & ~bit), 10 if world & bit else -10)]
            rock = action - len(MOVES) - 1
            right_reading = (1 + 2 ** (-math.dist(place, ROCKS[rock]) / HALF_EFFICIENCY)) / 2
            good = right_reading if world >> rock & 1 else 1 - right_reading
            return [(good, *at(place, world, 1), 0), (1 - good, *at(place, world, 2), 0)]

        start = [(1 / WORLDS, *at(START, world)) for world in range(WORLDS)]
        model = Model.from_rules(len(PLACES) * WORLDS, len(self.labels[0]), start, outcomes)
        return dataclasses.replace(model, discount=0.95)
