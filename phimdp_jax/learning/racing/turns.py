"""A turn of the race is a few whole episodes, or a stretch of a long one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.core.spec import Output
from phimdp_jax.learning.racing.race import EXPLORE
from phimdp_jax.learning.racing.selector import Candidate

SHORTEST = 100  # steps: so that choosing costs less than playing
LONG_EPISODE, STRETCH = 1_000, 250  # steps: past the first, an episode is shared in stretches
BURST_RATES = (0.02, 0.06, 0.2)  # from a plan that plays out, to mostly bursts
NOISE_SIZES = (0.02, 0.06, 0.15, 0.5)  # of an output's range, likewise
NOISE_LIVES = (1, 4, 16)  # steps: quick noise shows what a step does, and slow noise gets far
LONGEST = LONG_EPISODE + SHORTEST + STRETCH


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
        script = np.full(LONGEST, -1)
        if self.candidate is None:
            return rng.integers(num_actions, size=len(script)).tolist()
        rate = rng.choice(BURST_RATES) * (self.kind == EXPLORE)
        for start in np.flatnonzero(rng.random(len(script)) < rate):
            script[start : start + int((1 - rng.random()) ** -0.5)] = rng.integers(num_actions)
        return script.tolist()

    def noise(self, outputs: Sequence[Output], rng: np.random.Generator) -> list[list[float]]:
        """Likewise, what to add to the candidate's numbers. With no candidate, the numbers.

        It wanders, and forgets where it was after some steps.
        """
        if self.candidate is not None and self.kind != EXPLORE:
            return []
        low, high = np.array([output[1:3] for output in outputs]).T
        size = rng.choice(NOISE_SIZES) if self.candidate else NOISE_SIZES[-1]
        kept, noise = 1 - 1 / rng.choice(NOISE_LIVES), rng.normal(size=(LONGEST, len(outputs)))
        for step in range(1, LONGEST):
            noise[step] = kept * noise[step - 1] + (1 - kept**2) ** 0.5 * noise[step]
        return (size * (high - low) * noise + (self.candidate is None) * (low + high) / 2).tolist()


def sendable(numbers: Sequence[float], outputs: Sequence[Output]) -> list[float]:
    """Clipped, and rounded where they are whole."""
    pairs = zip(numbers, outputs, strict=True)
    return [(round if to.is_whole else float)(min(max(x, to.low), to.high)) for x, to in pairs]


def is_same(action: Any, proposed: Any) -> bool:
    """A user's loop may have sent the numbers in single precision."""
    if action == proposed or not isinstance(proposed, list):
        return bool(action == proposed)
    return bool(np.allclose(action, proposed))
