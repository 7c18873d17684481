"""Ranks candidates by what they earned in trials, and by their size. It knows nothing else of them.

A candidate's merit is its mean score, less a price for its size. The best is the one with the
highest lower confidence bound on that. But trials are often too noisy to overrule better evidence,
so a *default* stands until a one-sided t test shows that a rival earns more.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.rules import SCREEN, rules, script_of, size_of
from phimdp_jax.learning.host_seed import Outcome

# `python -m experiments.selector` shows what each of these earns.
CAUTION = 2.0  # standard errors below its merit: of many candidates, some are lucky
FALSE_WINS = 0.001  # the level of the t test, since many rivals are tested many times
PRIOR_TRIALS = 6  # of the usual variance: a candidate's own few trials say little about that
UNSEEN_FAILURE = 0.3  # of the stake, over its trials: equal scores do not rule a failure out
PRICE, PRICE_PAST_SCREEN = 0.005, 0.1  # of the stake, for each doubling of terms and of lines
UNLIKE = 3.0  # standard errors, past which a refit's own trials disown those that it inherited
PEERS = 10  # the best so many show the usual variance


class Trial(NamedTuple):
    reward: float
    steps: int
    episodes: int  # those that it began; 0 if it took up a long one
    seed: int = -1  # of the simulator's chance, if that could be set
    luck: float = 0.0  # by how much the incumbent beat its own mean on that seed


@dataclasses.dataclass(eq=False)
class Candidate:
    outcome: Outcome
    source: str
    proposal: Any = None  # as its proposer gave it
    trials: list[Trial] = dataclasses.field(default_factory=list)
    inherited: list[Trial] = dataclasses.field(default_factory=list)  # from earlier fits
    wanted: int = 1  # trials: until it has so many, it waits for one as a newcomer

    @property
    def is_waiting(self) -> bool:
        return len(self.trials) < self.wanted

    @property
    def is_stochastic(self) -> bool:
        return bool((script := script_of(self.outcome.controller)) and script.program.draws)

    @property
    def is_blind(self) -> bool:
        script = script_of(self.outcome.controller)
        return script is not None and script.rules.is_blind

    @functools.cached_property
    def doublings(self) -> tuple[float, float]:
        """Of its states and terms, and of its lines past a screen. A grid's are not for reading."""
        controller = self.outcome.controller
        lines = len(rules(controller)) if self.proposal is not None or controller.senses else 1
        return np.log2(size_of(controller)), max(np.log2(lines / SCREEN), 0)


class Tally(NamedTuple):
    mean: float = 0.0
    squares: float = 0.0  # of the trials' deviations from it
    trials: int = 0
    units: float = 0.0  # their steps, or their episodes


class Standing(NamedTuple):
    """Of the C candidates that have had a trial, with the incumbent first."""

    candidates: list[Candidate]
    merits: np.ndarray  # [C]
    errors: np.ndarray  # [C]


@dataclasses.dataclass
class Selector:
    per_episode: bool = False  # what a score is the reward of; or else of a step
    first_trials: list[Trial] = dataclasses.field(default_factory=list)  # of all candidates

    def standing(self, candidates: Sequence[Candidate], *defaults: list[Candidate]) -> Standing:
        """Of each list of `defaults` the best counts, and a later list outranks an earlier."""
        tried = [each for each in candidates if self.tally(each.trials).trials]
        if not tried:
            return Standing([], np.zeros(0), np.zeros(0))
        slope = self._slope(tried)
        means, squares, counts, _ = np.array([self.tally(self.evidence(x), slope) for x in tried]).T
        usual = self._usual_variance(tried, means, squares, counts)
        noise = (squares + PRIOR_TRIALS * usual) / (counts - 1 + PRIOR_TRIALS) / counts
        # What is at stake is the lead of the best over a typical candidate.
        stake = abs(means.max() - np.median(self._scores(self.first_trials)[0].tolist() or means))
        chances = np.array([self.tally(each.trials).units for each in tried])
        errors = np.sqrt(noise + (UNSEEN_FAILURE * stake / chances) ** 2)
        doublings = np.array([each.doublings for each in tried])
        stake = min(stake, abs(means.max()))  # most candidates may cost many times what it does
        merits = means - doublings @ [PRICE * stake + errors.min() / 2, PRICE_PAST_SCREEN * stake]
        order = np.lexsort((doublings[:, 0], CAUTION * errors - merits)).tolist()
        for preferred in defaults:
            if (place := next((n for n, k in enumerate(order) if tried[k] in preferred), 0)) > 0:
                wins = _is_above(order[place], merits, squares, counts)
                winner = next((n for n in range(place) if wins[order[n]]), place)
                order.insert(0, order.pop(winner))
        return Standing([tried[k] for k in order], merits[order], errors[order])

    def evidence(self, candidate: Candidate) -> list[Trial]:
        """A refit is taken to be as good as those before it, unless a t test says otherwise."""
        own, old = self.tally(candidate.trials), self.tally(candidate.inherited)
        if own.trials and old.trials:
            variance = (own.squares + old.squares) / max(own.trials + old.trials - 2, 1)
            if (own.mean - old.mean) ** 2 > UNLIKE**2 * variance * (
                1 / own.trials + 1 / old.trials
            ):
                return candidate.trials
        return candidate.inherited + candidate.trials

    def tally(self, trials: list[Trial], slope: float = 0.0) -> Tally:
        """`slope` times its luck is taken off each score, as a control variate."""
        scores, units, luck = self._scores(trials)
        if not len(scores):
            return Tally()
        mean = np.average(scores := scores - slope * luck, weights=units)
        squares = np.sum(((scores - mean) * units / units.mean()) ** 2)
        return Tally(mean, squares, len(units), units.sum())

    def _usual_variance(
        self, tried: list[Candidate], means: np.ndarray, squares: np.ndarray, counts: np.ndarray
    ) -> float:
        """Of the best, and of the most tried: those on top may have been spared every failure."""
        best, most_tried = np.lexsort((-means, counts < 2)), np.argsort(-counts, kind="stable")
        peers = np.array([*dict.fromkeys([*best[:PEERS], *most_tried[: PEERS // 3]])])
        # Those that never come near the best are far more erratic, and say nothing of its kind.
        scores = [self._scores(self.evidence(tried[at]))[0] for at in peers]
        peers = peers[[each.max() >= scores[0].min() - np.ptp(scores[0]) for each in scores]]
        return float(squares[peers].sum() / max((counts[peers] - 1).sum(), 1))

    def _slope(self, candidates: list[Candidate]) -> float:
        """How much of the incumbent's luck on a seed the others have shared, from 0 to 1."""
        shared = spread = 0.0
        for scores, _, luck in (self._scores(each.trials) for each in candidates):
            if (is_paired := luck != 0).any():
                luck = luck[is_paired] - luck[is_paired].mean()
                shared, spread = shared + luck @ scores[is_paired], spread + luck @ luck
        return min(max(shared / spread, 0), 1) if spread else 0.0

    def _scores(self, trials: list[Trial]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, units and luck of the trials that have any units."""
        rewards, steps, episodes, _, luck = np.array(trials, float).reshape(-1, 5).T
        units = episodes if self.per_episode else steps
        return rewards[units > 0] / units[units > 0], units[units > 0], luck[units > 0]


def _is_above(at: int, merits: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[C] bool: over the one `at`, by Student's test on its own variance or on that of both."""
    from scipy.special import stdtrit  # slow to import

    def least(squares: np.ndarray, freedom: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        freedom = np.maximum(freedom, 1)
        return stdtrit(freedom, 1 - FALSE_WINS) * np.sqrt(squares / freedom * inverse)

    own = least(squares, counts - 1, 1 / counts)
    both = least(squares + squares[at], counts + counts[at] - 2, 1 / counts + 1 / counts[at])
    return (counts > 1) & (merits - merits[at] >= np.minimum(own, both))  # one trial shows nothing
