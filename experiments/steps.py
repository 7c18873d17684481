"""The loop's steps, one by one, for benchmarks that look between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.core.history import round_capacity
from phimdp_jax.learning import loop
from phimdp_jax.learning.state import State


def started(env: Any, agent: Any, seeds: Sequence[int], steps: int) -> list[State]:
    capacity = round_capacity(steps, len(seeds))
    return [loop.start(agent, env.spec, np.uint32(seed), capacity) for seed in seeds]
