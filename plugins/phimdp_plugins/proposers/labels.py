"""Which labels are worth a term of their own."""

import numpy as np


def commonest(indices: np.ndarray, most: int) -> list[int]:
    """Of those that occur. One that is negative or missing does not count."""
    counts = np.bincount(indices[indices >= 0].astype(int))
    return np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), most)].tolist()
