"""Tunes formulas of a few shapes in the model, and drops the terms and digits that do not pay."""

import itertools
import math
import sys
from collections.abc import Iterator

import numpy as np
from cmaes import CMA

import phimdp_jax as phi
from phimdp_plugins.proposers.formulas import terms as forms
from phimdp_plugins.proposers.formulas.dynamics import fit_model
from phimdp_plugins.proposers.formulas.imagining import LANES, Imagination
from phimdp_plugins.proposers.formulas.spelling import Speller
from phimdp_plugins.proposers.formulas.terms import Terms, terms_of

UPDATES = 130  # of the model, for each generation of a short search: about a sixth of the time
USUAL_STEPS, EFFORTS = 5_000, (0.6, 2.5)  # effort is 1 at those, and goes as the root of the steps
JITTER = 3.0  # over the generations of a short search: with more steps, a model needs less
TERM_PRICE, WEIGHT_PRICE = 0.005, 0.001  # of the reward's spread: for a term, and a unit of weight
STEPS = (1.0, 0.4, 0.15, 0.06, 0.02, 0.008)  # a search begins with the first that is safe:
SAFE = 2  # one with which so many random moves lose nothing
FINE = 0.15  # up to this step, differences are so small that they need twice the rollouts
CUT = 4.0  # a weight that the first steps hardly turn
RIDGE = 0.05  # on the terms' correlations, where they are whitened
SLACKS = (0.1, 0.03, 0.01, 0.003)  # how far rounding may move a weight
MOST_LINES = 13  # with the declarations, about 20
GUESSES = 4
JUDGING, PASSES = 6, 2  # batches of rollouts behind a decision; and rounds of dropping terms


def formulas(
    evidence: phi.Evidence, gauges: int, most_terms: int, generations: int, rng: np.random.Generator
) -> Iterator[str]:
    """The best in the model first."""
    if not len(evidence.record.steps):
        return
    effort = np.clip(np.sqrt(len(evidence.record.steps) / USUAL_STEPS), *EFFORTS)
    terms, unit = terms_of(evidence, gauges), math.ceil(effort * generations)
    search, speller = Search(evidence.spec, terms, unit, most_terms, rng), Speller(evidence, terms)
    earlier = [*map(speller.weights, evidence.best[:LANES])]
    best = [earlier[np.argmax(search.merits(np.array(earlier)))]] if earlier else []
    found = [*search.results(best)]
    found = [found[at] for at in np.argsort(-search.merits(np.array(found)), kind="stable")]
    # If no term seems to pay, no step may have paid yet. A habit explores further than noise.
    found += [search.guess() for _ in range(GUESSES * (not _sizes(found[0][None])[0]))]
    for weights in found:
        while len(speller.lines(weights, SLACKS[-1])) > max(MOST_LINES, 2 * len(weights)):
            weights = search.pruned(weights, _sizes(weights[None])[0] - 1)
        texts = [speller.lines(weights, slack) for slack in SLACKS]
        merits = search.merits(np.array([speller.weights("\n".join(lines)) for lines in texts]))
        yield evidence.rules(texts[np.argmax(merits >= merits.max() - search.price / 2)])


class Search:
    """Weights are as `imagining` has them. `unit` is the generations of a short search."""

    def __init__(
        self, spec: phi.Spec, terms: Terms, unit: int, most_terms: int, rng: np.random.Generator
    ) -> None:
        self._terms, self._unit, self._most, self._rng = terms, unit, most_terms, rng
        self._chooses = not spec.takes_only_numbers
        model = fit_model(terms, UPDATES * unit, min(JITTER / unit, 0.1), rng)
        self._model = Imagination(spec, terms, model, rng)
        self._judging = [self._model.scenarios() for _ in range(JUDGING)]
        rewards = terms.record.rewards[terms.is_good]
        # Where every step pays the same, it is staying alive that pays.
        self._spread = max(np.abs(rewards - rewards.mean()).mean(), abs(rewards.mean()) / 10)
        self.price = TERM_PRICE * self._spread
        standard = np.insert(terms.standard(terms.is_good).astype(float), 0, 1, axis=1)
        self._gram = standard.T @ standard / len(standard) + RIDGE * np.eye(standard.shape[1])

    def results(self, earlier: list[np.ndarray]) -> Iterator[np.ndarray]:
        """One sum on the readings, one with memories too, two regions, and the best so far."""
        size, unit = self._terms.outputs, self._unit
        unread = forms.OLD_CHANGES + forms.OLD_OUTPUTS * self._chooses
        plain, rich = self._mask(forms.VALUE), self._mask(*{*self._terms.forms} - {*unread})
        in_first = np.isin(np.arange(1 + 2 * size), range(1, 1 + size))[:, None]
        simple = self._tuned(0.0 * (in_first & plain), in_first & plain, unit)
        yield self.pruned(simple)
        # Without a trend to damp it, the best sum may have had gains that only switch.
        searches = [self._searching(start, in_first & rich) for start in (simple, 0 * simple)]
        yield (full := self.pruned(self._raced(searches, unit, unit)))
        doubled = [x[[1, *range(1, 1 + size), *range(1, 1 + size)]] for x in (simple, full)]
        cuts = np.zeros((2, *simple.shape))  # at one reading each
        cuts[[0, 1], 0, 1 + np.resize(self._rng.permutation(self._terms.gauges), 2)] = CUT
        searches = [self._searching(x, plain | (x != 0) | x.any(0)) for x in doubled]
        searches += [self._searching(x, plain | (x != 0), STEPS[0]) for x in cuts]
        yield self.pruned(self._raced(searches, 3 * unit // 2, 3 * unit // 2))
        for best in earlier:
            is_free = (plain | best.any(0) | full.any(0)) & (in_first | best[0].any())
            yield self.pruned(self._tuned(self._normal(best), is_free, 2 * unit))

    def merits(self, found: np.ndarray) -> np.ndarray:
        """[N]: what they earn in the model, less the price of their terms."""
        return self._model.scores(found, *self._judging) - self.price * _sizes(found)

    def guess(self) -> np.ndarray:
        """Each sum reads one gauge or its trend, with a weight that drives it to its ends."""
        size, choices = self._terms.outputs, np.flatnonzero(self._mask(forms.VALUE, forms.TREND))
        weights = np.zeros((1 + 2 * size, 1 + len(self._terms.texts)))
        columns = self._rng.choice(choices[len(choices) > 1 :], size)
        weights[1 + np.arange(size), columns] = self._rng.choice([-CUT, CUT], size)
        return weights

    def _mask(self, *kinds: int) -> np.ndarray:
        return np.append(
            True, np.isin(self._terms.forms, kinds) & np.ptp(self._terms.values, 0).astype(bool)
        )

    def _raced(self, searches: list[Iterator[np.ndarray]], first: int, more: int) -> np.ndarray:
        """There are many local optima, so several searches begin, and the best goes on."""
        reached = np.array([_after(first, search) for search in searches])
        return _after(more, searches[np.argmax(self._model.scores(reached, *self._judging))])

    def _tuned(self, start: np.ndarray, is_free: np.ndarray, generations: int) -> np.ndarray:
        """It is `start`, unless the search has bettered that."""
        both = np.array([start, _after(generations, self._searching(start, is_free))])
        return both[np.argmax(self._model.scores(both, *self._judging))]

    def _searching(
        self, start: np.ndarray, is_free: np.ndarray, step: float = 0.0
    ) -> Iterator[np.ndarray]:
        """CMA-ES on whitened terms, with fresh rollouts for each generation. It yields its mean."""
        rows, columns = np.nonzero(is_free)
        shape = np.linalg.inv(self._gram[np.ix_(columns, columns)] * (rows[:, None] == rows))
        root, seed = np.linalg.cholesky(shape), int(self._rng.integers(2**31))

        def weights(points: np.ndarray) -> np.ndarray:
            found = np.tile(start, (len(points), 1, 1))
            found[:, rows, columns] += points[:, : len(rows)] @ root.T
            return found

        def is_safe(step: float) -> bool:
            """Whether some moves of this size pay. How large those are depends on the plant."""
            moves = (
                step * self._rng.normal(size=(LANES, len(rows))) * (np.arange(LANES) > 0)[:, None]
            )
            own, *others = self._model.scores(weights(moves), self._model.scenarios())
            return sum(other > own - self.price for other in others) >= SAFE

        step = step or next(filter(is_safe, STEPS), STEPS[-1])
        # It needs two dimensions, so a lone number gets an idle partner.
        strategy = CMA(np.zeros(max(len(rows), 2)), step, seed=seed, population_size=LANES)
        while True:
            yield self._normal(weights(strategy.mean[None])[0])
            points = np.array([strategy.ask() for _ in range(LANES)])
            batches = (self._model.scenarios() for _ in range(1 + (step <= FINE)))
            scores = self._model.scores(tried := weights(points), *batches)
            # Unchecked, weights grow until an output only ever stands at its ends.
            sizes = np.abs(tried[:, 1:, 1:]).sum((1, 2)) * (not self._chooses)
            strategy.tell([*zip(points, WEIGHT_PRICE * self._spread * sizes - scores, strict=True)])

    def _normal(self, weights: np.ndarray) -> np.ndarray:
        """Only the sign of the first sum matters, and only the order of scores."""
        weights, size = weights.copy(), self._terms.outputs
        for part in np.split(weights, [1, 1 + size])[: None if self._chooses else 1]:
            part /= np.abs(part).max() or 1
        return weights

    def pruned(self, weights: np.ndarray, most: int = sys.maxsize) -> np.ndarray:
        """Terms go in the order of what each alone is worth, as far as that pays."""
        most = min(most, self._most)
        for passes_left in reversed(range(PASSES)):
            places = [(row, at + 1) for row, at in np.argwhere(weights[:, 1:])]
            if not places:
                break
            alone = np.array([self._without(weights, *place) for place in places])
            path = [weights]
            # They are fresh, or luck would keep a term twice.
            batches = [self._model.scenarios() for _ in range(JUDGING)]
            for at in np.argsort(-self._model.scores(alone, *batches), kind="stable"):
                path.append(self._without(path[-1], *places[at]))
            options = np.array(path[-1 - most * (1 + passes_left) :])
            weights = _joined(options[np.argmax(self.merits(options))])
            is_free = (weights != 0) | (
                np.any(weights, 1, keepdims=True) & (np.arange(weights.shape[1]) == 0)
            )
            if is_free.any():
                weights = self._tuned(weights, is_free, self._unit // 3)
        return weights

    def _without(self, weights: np.ndarray, row: int, at: int) -> np.ndarray:
        """The sum's other terms make up for it, by least squares."""
        weights, kept = weights.copy(), np.union1d(0, np.flatnonzero(weights[row]))
        kept = kept[kept != at]
        shares = np.linalg.solve(self._gram[np.ix_(kept, kept)], self._gram[kept, at])
        weights[row, kept] += weights[row, at] * shares
        weights[row, at] = 0
        return weights


def _after(generations: int, search: Iterator[np.ndarray]) -> np.ndarray:
    return next(itertools.islice(search, generations, None))


def _joined(weights: np.ndarray) -> np.ndarray:
    """With one region, if nothing is left to tell two apart."""
    if weights[0, 1:].any():
        return weights
    regions = np.split(weights[1:], 2)
    return np.vstack([0 * weights[:1], regions[int(weights[0, 0] < 0)], 0 * regions[0]])


def _sizes(found: np.ndarray) -> np.ndarray:
    return np.count_nonzero(found[..., 1:], axis=(1, 2))
