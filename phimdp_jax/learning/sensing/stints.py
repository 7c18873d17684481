"""Who acts next. A stint is a few whole episodes, or a stretch of a long one."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from phimdp_jax.learning.sensing.race import REFLEX, Entrant, Race

SHORTEST = 100  # steps: so that choosing costs less than playing
LONG_EPISODE, STRETCH = 1_000, 250  # steps: past the first, an episode is shared in stretches
# The kinds of stint. A reader's name is one too.
SHARED, NEW, RETRIAL, EXPLORE = "shared", "new", "retrial", "explore"
TRIALS = {RETRIAL: 0.35}  # the weights of the kinds, beside at most 1 for a reader
REFLEX_WORK = {NEW: 0.3, EXPLORE: 0.35}  # these shrink as the reflexes fall behind
LEAST_WEIGHT = 0.15  # of a maker that has got nowhere, since it may only be slow to start
STEEPNESS = 6  # of a maker's weight in its progress: random actions are easy to beat by far
BURST_RATES = (0.02, 0.06, 0.2)  # from a plan that plays out, to mostly bursts


@dataclasses.dataclass
class Stint:
    kind: str
    entrant: Entrant | None  # the controller that acts, unless a reader does
    first: int  # the moment of the record at which it began
    reward: float = 0.0
    steps: int = 0
    episodes: int = 0
    is_obeyed: bool = True  # every action was the one that it proposed

    def is_over(self, age: int) -> bool:
        """`age` is the number of steps in the episode so far."""
        return self.steps >= (STRETCH if age else SHORTEST) and not 0 < age < LONG_EPISODE


def weights(race: Race, readers: Iterable[str]) -> dict[str, float]:
    """Of the kinds of stint that there is a use for now."""
    standing = race.standing()

    def weight(maker: str) -> float:
        return LEAST_WEIGHT + (1 - LEAST_WEIGHT) * standing.progress(maker) ** STEEPNESS

    found = {name: weight(name) for name in readers}
    newcomer = race.newcomer()
    if newcomer is not None:
        found[NEW] = REFLEX_WORK[NEW] * (weight(REFLEX) if newcomer.maker == REFLEX else 1)
    if any(entrant.maker == REFLEX for entrant in standing.entrants):
        found[EXPLORE] = REFLEX_WORK[EXPLORE] * weight(REFLEX)
    return found | (TRIALS if len(standing.entrants) > 1 else {})


def entrant_for(kind: str, race: Race, rng: np.random.Generator) -> Entrant | None:
    standing = race.standing()
    if kind == EXPLORE:  # mostly the best, but a few others keep the teacher's steps varied
        reflexes = [entrant for entrant in standing.entrants if entrant.maker == REFLEX]
        return reflexes[min(rng.geometric(0.5), len(reflexes)) - 1]
    if kind == RETRIAL:
        return standing.next_on_trial(rng.random())
    return race.newcomer() if kind == NEW else None


def bursts(num_actions: int, rng: np.random.Generator) -> list[int]:
    """For each step of the longest stint, an action or -1.

    A burst repeats a random action, and lasts n steps or more with probability 1/n².
    """
    script = np.full(LONG_EPISODE + SHORTEST + STRETCH, -1)
    for start in np.flatnonzero(rng.random(len(script)) < rng.choice(BURST_RATES)):
        script[start : start + int((1 - rng.random()) ** -0.5)] = rng.integers(num_actions)
    return script.tolist()
