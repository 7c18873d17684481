"""A turn of the race is a few whole episodes, or a stretch of a long one."""

import dataclasses

import numpy as np

from phimdp_jax.learning.racing.race import EXPLORE
from phimdp_jax.learning.racing.selector import Candidate

SHORTEST = 100  # steps: so that choosing costs less than playing
LONG_EPISODE, STRETCH = 1_000, 250  # steps: past the first, an episode is shared in stretches
BURST_RATES = (0.02, 0.06, 0.2)  # from a plan that plays out, to mostly bursts


@dataclasses.dataclass
class Turn:
    kind: str
    candidate: Candidate | None  # the controller that acts, unless a machine's agent does
    first: int  # the moment of the record at which it began
    seed: int = -1  # of the simulator's chance, if that can be set
    reward: float = 0.0
    steps: int = 0
    episodes: int = 0
    is_obeyed: bool = True  # every action was the one that it proposed

    def is_over(self, age: int) -> bool:
        """`age` is the number of steps in the episode so far."""
        return self.steps >= (STRETCH if age else SHORTEST) and not 0 < age < LONG_EPISODE

    def script(self, num_actions: int, rng: np.random.Generator) -> list[int]:
        """For each step of the longest turn, an action, or -1 to leave it to the candidate.

        To explore, a burst repeats a random action, and lasts n steps or more with chance 1/n².
        """
        script = np.full(LONG_EPISODE + SHORTEST + STRETCH, -1)
        if self.candidate is None:
            return rng.integers(num_actions, size=len(script)).tolist()
        rate = rng.choice(BURST_RATES) * (self.kind == EXPLORE)
        for start in np.flatnonzero(rng.random(len(script)) < rate):
            script[start : start + int((1 - rng.random()) ** -0.5)] = rng.integers(num_actions)
        return script.tolist()
