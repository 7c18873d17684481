"""Compares controllers by what they earn in trials, which it spends where they decide most."""

import dataclasses
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.senses import Senses
from phimdp_jax.learning.host_seed import Outcome

CAUTION = 2.0  # standard errors: the champion is the best at its worst, as many are tried
HOPE = 1.5  # standard errors: a rival that is further behind gets no more trials
RIVAL_SHARES = (0.8, 0.5)  # of the trials, if it is ahead of the champion, and if it is behind
# Each doubling of a controller's size costs so much of the best lead, and of the least error.
PRICE_BY_LEAD, PRICE_BY_ERROR = 0.004, 0.5
# Past this size, rules with tests fill screens, and each doubling costs so much more of the lead.
READABLE, PRICE_OF_UNREADABLE = 32, 0.06
TRUST = 2.0  # of the champion's standard errors, in a reader's favour if trials are too noisy
TOO_NOISY = 0.15  # the champion's standard error, as a share of its lead over the ordinary
PRIOR_TRIALS = 6  # a controller's own few trials say little about how much they vary
UNSEEN_FAILURE = 0.3  # of the best lead over random actions: equal scores do not rule one out
PEERS = 5  # the best so many are always kept. Twice as many show how much a trial's score varies
INHERITED, UNLIKE = 24, 3.0  # trials that a fit takes over, unless its own are so many errors off
DEBUTS = 200  # enough for a median
KEPT = 16  # entrants that have had a trial
REFLEX = "reflex"


class Trial(NamedTuple):
    reward: float
    steps: int
    episodes: int  # those that it began; 0 if it took up a long one


@dataclasses.dataclass(eq=False)
class Entrant:
    outcome: Outcome
    maker: str  # `REFLEX`, or the name of a reader
    reflex: Senses | None = None  # as the perception gave it
    trials: list[Trial] = dataclasses.field(default_factory=list)
    inherited: list[Trial] = dataclasses.field(default_factory=list)  # from earlier fits

    @property
    def controller(self) -> Controller:
        return self.outcome.controller

    @property
    def size(self) -> int:
        controller = self.controller
        tests = controller.senses.tests if controller.senses else ()
        return controller.num_states + sum(len(test.terms) for test in tests)

    @property
    def excess(self) -> float:
        """By how many doublings its tests and states are too many to read."""
        return max(np.log2(self.size / READABLE), 0) if self.controller.senses else 0


class Standing(NamedTuple):
    """Of the E entrants that have had or inherited a trial, with the champion first."""

    entrants: list[Entrant]
    means: np.ndarray  # [E], less the price of their sizes, and with any favour
    errors: np.ndarray  # [E]
    floor: float  # what random actions earned

    def next_on_trial(self, draw: float) -> Entrant:
        """Mostly the likeliest to beat the champion, until it does or falls behind."""
        leads = (self.means - self.means[0]) / (self.errors + 1e-300)
        rival = int(np.argmax(np.where(leads == 0, -np.inf, leads)))  # an equal is no rival
        share = RIVAL_SHARES[0] if leads[rival] > 0 else RIVAL_SHARES[1] * (leads[rival] > -HOPE)
        return self.entrants[rival if leads[rival] and draw < share else 0]

    def progress(self, maker: str) -> float:
        """How far a maker's best has come, from the floor at 0 to the champion at 1."""
        own = [k for k, entrant in enumerate(self.entrants) if entrant.maker == maker]
        if not own or (lead := self.means[0] - self.floor) <= self.errors[0]:
            return 1.0
        return float(np.clip((self.means[own[0]] - self.floor) / lead, 0, 1))


class Race:
    def __init__(self) -> None:
        self.entrants: list[Entrant] = []
        self.at_random: list[Trial] = []
        self.debuts: list[Trial] = []  # the latest entrants' first trials show what is ordinary
        self.per_episode = False  # or else per step

    def standing(self) -> Standing:
        evidence = {entrant: self._evidence(entrant) for entrant in self.entrants}
        tried = [entrant for entrant, trials in evidence.items() if len(self._scores(trials))]
        floor = self._tally(self.at_random)[0]
        if not tried:
            return Standing([], np.zeros(0), np.zeros(0), floor)
        means, squares, counts = np.array([self._tally(evidence[each]) for each in tried]).T
        peers = np.lexsort((-means, counts < 2))[: 2 * PEERS]
        usual = squares[peers].sum() / max((counts[peers] - 1).sum(), 1)
        variances = (squares + PRIOR_TRIALS * usual) / (counts - 1 + PRIOR_TRIALS)  # of one trial
        lead = abs(means.max() - floor)
        noise = np.sqrt(variances / counts)
        errors = np.hypot(noise, UNSEEN_FAILURE * lead / np.array([*map(self._exposure, tried)]))
        price = PRICE_BY_LEAD * lead + PRICE_BY_ERROR * errors.min()
        merits = means - price * np.log2([entrant.size for entrant in tried])
        merits -= PRICE_OF_UNREADABLE * lead * np.array([entrant.excess for entrant in tried])
        at_worst = merits - CAUTION * errors
        favour = self._favour(
            {each: evidence[each] for each in tried}, means, noise, at_worst, floor
        )
        order = np.argsort(-at_worst - favour, kind="stable")
        merits[order[1:]] += favour[order[1:]]  # so that it is tried again
        return Standing([tried[k] for k in order], merits[order], errors[order], floor)

    def record(self, entrant: Entrant, trial: Trial) -> None:
        self.debuts = self.debuts if entrant.trials else [*self.debuts[-DEBUTS:], trial]
        entrant.trials.append(trial)

    def newcomer(self) -> Entrant | None:
        """The readers' come first, since they have so few."""
        untried = [entrant for entrant in self.entrants if not entrant.trials]
        return min(untried, key=lambda entrant: entrant.maker == REFLEX, default=None)

    def latest(self, *makers: str) -> Entrant | None:
        return next((each for each in reversed(self.entrants) if each.maker in makers), None)

    def enter_reflexes(self, entrants: list[Entrant], playing: Entrant | None) -> None:
        """They replace those that are still waiting, and the hopeless make room for them."""
        standing = self.standing()
        by_hope = np.argsort(-standing.means - standing.errors)
        kept = {playing, *standing.entrants[:PEERS]}
        kept |= {standing.entrants[k] for k in by_hope[:KEPT]}
        kept |= {self.latest(each.maker) for each in self.entrants if each.maker != REFLEX}
        known = {each.reflex for each in self.entrants if each.trials or each is playing}
        self.entrants = [entrant for entrant in self.entrants if entrant in kept]
        self.entrants += [entrant for entrant in entrants if entrant.reflex not in known]

    def enter_fit(self, entrant: Entrant, is_afresh: bool) -> None:
        """An agent judges more finely than trials do, so a fit replaces its last unless it grew."""
        last = self.latest(entrant.maker)
        if last is not None and _has_same_tables(last, entrant) and not is_afresh:
            last.outcome = entrant.outcome
            return
        if best := next((e for e in self.standing().entrants if e.maker == entrant.maker), None):
            entrant.inherited = self._evidence(best)[-INHERITED:]
        if last is not None and not is_afresh and entrant.size <= last.size:
            self.entrants.remove(last)
        self.entrants.append(entrant)

    def _favour(
        self,
        tried: dict[Entrant, list[Trial]],
        means: np.ndarray,
        noise: np.ndarray,
        at_worst: np.ndarray,
        floor: float,
    ) -> np.ndarray:
        """[E]: where trials can hardly tell good from ordinary, a reader's model judges better."""
        leader, debuts = at_worst.argmax(), self._scores(self.debuts)
        at_stake = max(at_worst[leader] - (np.median(debuts) if len(debuts) else floor), 1e-100)
        blur = noise[leader]
        favour = min(blur / (TOO_NOISY * at_stake), 1) ** 2 * (CAUTION * noise + TRUST * blur)
        # A leader that earns the top score in every trial leaves a model nothing to know better.
        top = self._scores([trial for trials in tried.values() for trial in trials]).max()
        is_trusted = [each.maker != REFLEX and each is self.latest(each.maker) for each in tried]
        return np.minimum(favour, top - means[leader]) * is_trusted

    def _evidence(self, entrant: Entrant) -> list[Trial]:
        """A fit is taken to be as good as those before it, unless a t-test says otherwise."""
        mean, squares, count = self._tally(entrant.trials)
        before, earlier_squares, earlier = self._tally(entrant.inherited)
        if not (count and earlier):
            return entrant.inherited + entrant.trials
        variance = (squares + earlier_squares) / max(count + earlier - 2, 1)
        is_unlike = (mean - before) ** 2 > UNLIKE**2 * variance * (1 / count + 1 / earlier)
        return entrant.trials if is_unlike else entrant.inherited + entrant.trials

    def _exposure(self, entrant: Entrant) -> float:
        """The units in which it could have failed: of its own trials, or else of one trial."""
        return self._units(entrant.trials)[1].sum() or self._units(entrant.inherited)[1].mean()

    def _tally(self, trials: list[Trial]) -> tuple[float, float, int]:
        """The mean score, the trials' squared deviations from it, and their number."""
        rewards, units = self._units(trials)
        if not len(units):
            return 0.0, 0.0, 0
        mean = rewards.sum() / units.sum()
        return mean, np.sum((rewards - mean * units) ** 2) / units.mean() ** 2, len(units)

    def _scores(self, trials: list[Trial]) -> np.ndarray:
        return np.divide(*self._units(trials))

    def _units(self, trials: list[Trial]) -> tuple[np.ndarray, np.ndarray]:
        """The rewards, and the steps or episodes, of the trials that have any."""
        table = np.array(trials, float).reshape(-1, 3)
        units = table[:, 2 if self.per_episode else 1]
        return table[units > 0, 0], units[units > 0]


def _has_same_tables(one: Entrant, other: Entrant) -> bool:
    tables = ("start", "policy", "next_state")
    first, second = (vars(entrant.controller) for entrant in (one, other))
    return all(np.array_equal(first[name], second[name]) for name in tables)
