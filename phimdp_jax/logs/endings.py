"""Whether a log's episodes end because of what happened in them, or merely stop."""

from collections.abc import Iterator
from typing import Any

import numpy as np

TELLING = 3.0  # nats, beyond the log of the number of things that are looked at: 20 to 1
QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)  # an end often comes with an extreme reward or reading


def are_caused(
    ends: np.ndarray, ages: np.ndarray, observations: Any, actions: np.ndarray, rewards: np.ndarray
) -> bool:
    """Whether the chance of an end [N] bool depends on anything in its row, by a Bayes factor.

    `observations` are indices [N], or readings [N, D]. Only steps of like `ages` [N] are compared,
    since whatever grows with time would seem to bring on the end.
    """
    from scipy import special  # slow to import, and a run does without it

    if ends.all() or not ends.any():
        return True
    eras = _levels(ages, np.unique(np.quantile(ages[ends], QUANTILES, method="lower")))
    rates = (np.bincount(eras, ends) + 0.5) / (np.bincount(eras) + 1)
    priors = np.array([rates, 1 - rates]) / np.minimum(rates, 1 - rates)  # one of the rarer outcome

    def evidence(groups: np.ndarray) -> float:
        pairs = groups.astype(np.int64) * (eras.max() + 1) + eras
        _, groups = np.unique(pairs, return_inverse=True)
        hits, sizes = np.bincount(groups, ends), np.bincount(groups)
        prior = priors[:, eras[np.unique(groups, return_index=True)[1]]]
        after = special.betaln(prior[0] + hits, prior[1] + sizes - hits)
        return float(np.sum(after - special.betaln(*prior)))

    factors = [*map(evidence, _groupings(observations, actions, rewards))]
    # The priors know the eras' rates, so the account without a cause has to get those free too.
    by_age_alone = np.log(np.where(ends, rates[eras], 1 - rates[eras])).sum()
    return max(factors) - by_age_alone > TELLING + np.log(len(factors))


def _groupings(
    observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray
) -> Iterator[np.ndarray]:
    seen = [observations] if observations.ndim == 1 else map(_levels, observations.T)
    yield actions
    for groups in (_levels(rewards), *seen):
        yield groups
        yield groups.astype(np.int64) * (actions.max() + 1) + actions


def _levels(values: np.ndarray, edges: Any = None) -> np.ndarray:
    """[N] int: one level for each of the edges, and one for each gap between them."""
    if edges is None:
        known = values[np.isfinite(values)]
        edges = np.unique(np.quantile(known, QUANTILES, method="lower")) if len(known) else []
    return np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")
