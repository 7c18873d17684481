"""JAX's default random numbers in NumPy, bit for bit.

A key is held as one uint64, so that the rules which only move cells need not know of keys.
"""

import math
from typing import Any

import numpy as np

FEW = 6  # random numbers, up to which plain ints are quicker than arrays
WORD = 0xFFFFFFFF
ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def _threefry(key: Any, counter: Any) -> tuple[Any, Any]:
    """Threefry-2x32 (Salmon et al., 2011) of the words 0 and `counter`, an int or uint32 array."""
    high, low = divmod(int(key), WORD + 1)
    words, first, second = (low, high, low ^ high ^ 0x1BD11BDA), counter * 0 + low, counter + high
    wrapped = WORD.__and__ if isinstance(counter, int) else np.asarray  # an array wraps by itself
    for block in range(1, 6):
        for bits in ROTATIONS[1 - block % 2]:
            first, second = first + second, wrapped(second)
            second = (second << bits | second >> (32 - bits)) ^ first
        first, second = first + words[block % 3], second + (words[(block + 1) % 3] + block & WORD)
    return wrapped(first), wrapped(second)


def seed(number: Any) -> Any:
    return np.uint64((int(number) & WORD) << 32)


def fold_in(key: Any, number: Any) -> Any:
    low, high = _threefry(key, int(number))
    return np.uint64(high << 32 | low)


def split_or_bits(shape: Any, as_bits: bool, key: Any) -> Any:
    count = math.prod(shape)
    if count <= FEW:
        pairs = [_threefry(key, number) for number in range(count)]
        low, high = np.array(pairs, "u4").reshape(-1, 2).T
    else:
        low, high = _threefry(key, np.arange(count, dtype="u4"))
    return (low ^ high if as_bits else high.astype("u8") << 32 | low).reshape(shape)
