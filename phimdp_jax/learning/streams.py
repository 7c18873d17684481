"""The streams of randomness of a run that steps on the host."""

import numpy as np

LEARNING, EVALUATION, NOISE, PERCEPTION, BURSTS, LEAD = range(6)


def stream_seed(seed: int, stream: int, step: int = 0) -> int:
    """An independent seed for one of a run's streams of randomness."""
    return int(np.random.SeedSequence([seed, stream, step]).generate_state(1)[0])


def evaluation_name(seed: int, checkpoint: int) -> str:
    return f"seed {seed}'s evaluation after {checkpoint:,} steps"


def noise(seed: int, steps: int) -> np.ndarray:
    """[steps] float32 in [0, 1). A step's number depends only on the seed, so none is saved."""
    return np.random.default_rng(stream_seed(seed, NOISE)).random(steps, np.float32)
