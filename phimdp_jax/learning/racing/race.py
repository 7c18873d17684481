"""The whole race: who is in it, who acts next, and who is reported. `seed.py` takes its steps."""

from collections.abc import Collection
from typing import Any

import numpy as np

from phimdp_jax.learning.racing.selector import CAUTION, PEERS, Candidate, Selector, Standing, Trial
from phimdp_jax.learning.racing.tuner import PATIENCE, Tuner

GIVEN = "your rules"  # a source, as the proposers' names are, and these two of machines
MACHINES = TESTS, GRID = ("tests", "grid")
# The kinds of turn. A machine's name is one too: its agent then explores in its own way.
RANDOM, NEW, RETRIAL, EXPLORE = "shared", "new", "retrial", "explore"
TUNE = "tune"  # a member of the tuner's population plays it
WEIGHT = 1 / 3  # of each of the last three, beside 1 for a machine that leads
TUNING_WEIGHT = 2.0  # reached in some generations: a search needs more trials than a choice
LEAST_WEIGHT = 0.15  # of a source that has got nowhere, since it may only be slow to start
STEEPNESS = 6  # of a source's weight in its progress: random actions are easy to beat by far
HOPELESS = 3.0  # standard errors behind: if all rivals are, few retrials are needed
INHERITED = 24  # trials: earlier fits were poorer


class Race:
    def __init__(self, has_one_label: bool = False) -> None:
        self.has_one_label = has_one_label  # as the whole of the problem's observation
        self.candidates: list[Candidate] = []
        self.selector = Selector()
        self.at_random: list[Trial] = []
        self.owed: dict[str, float] = {}  # steps, by kind of turn
        self.tuner: Tuner | None = None
        self.generations = 0  # of all tuners so far
        self.model_choices: dict[str, str] = {}  # by proposer with a model: its latest best
        self.asked_at: dict[str, int] = {}  # by proposer: the steps at its last call
        self.memories: dict[str, list[str]] = {}  # by proposer: what it last found in screening
        self._last: tuple[Any, Any] = (None, None)  # what the standing rested on, and that

    def standing(self) -> Standing:
        """A machine's latest fit has a model behind it, and the user's rules have the user."""
        basis = [(each, len(each.trials)) for each in self.candidates]
        about = (basis, self.generations, self.selector.per_episode, {**self.model_choices})
        if about != self._last[0]:  # most turns are no trials, and change nothing
            fits = {each.source: each for each in self.candidates if each.trials}
            defaults = ([fits[x] for x in names if x in fits] for names in (MACHINES, [GIVEN]))
            standing = self.selector.standing(self.candidates, *defaults)
            self._last = about, self._with_model_choice(standing)
        return self._last[1]

    def incumbent(self) -> Candidate | None:
        """Until they have had a trial, the given rules. Before any trial, the latest fit."""
        ranked, given = self.standing().candidates, self.latest(GIVEN)
        return (
            given if given and given not in ranked else next(iter(ranked), self.latest(*MACHINES))
        )

    def next_turn(
        self, machines: Collection[str], rng: np.random.Generator
    ) -> tuple[str, Candidate | None, int]:
        """The kind that is owed most steps, the candidate that plays it, and a seed for chance."""
        (ranked, merits, errors), fresh = self.standing(), int(rng.integers(2**31))
        shares = self._shares(machines)
        kind = max(shares, key=lambda kind: self.owed.get(kind, 0) + shares[kind])
        if kind == EXPLORE:  # mostly near the best, but a few others keep the history varied
            proposed = [each for each in ranked if each.source not in MACHINES]
            return kind, proposed[min(rng.geometric(0.5), len(proposed)) - 1], fresh
        if kind == NEW:
            candidate = self._newcomer()
        elif kind == RETRIAL:  # top-two sampling: the incumbent, or the likeliest to beat it
            challenger = 1 + np.argmax((merits[1:] - merits[0]) / (errors[1:] + 1e-300))
            candidate = ranked[challenger * rng.integers(2)]
        else:
            return kind, None, fresh
        played = {-1, *(trial.seed for trial in candidate.trials)}
        shared = (t.seed for each in ranked[:1] for t in each.trials[::-1] if t.seed not in played)
        return kind, candidate, next(shared, fresh)

    def record(self, candidate: Candidate, trial: Trial) -> None:
        tally = self.selector.tally
        for incumbent in self.standing().candidates[: trial.seed >= 0]:
            if (twin := tally([t for t in incumbent.trials if t.seed == trial.seed])).trials:
                trial = trial._replace(luck=twin.mean - tally(incumbent.trials).mean)
        self.selector.first_trials += [trial] * (not candidate.trials)
        candidate.trials.append(trial)

    def charge(self, kind: str, steps: int, machines: Collection[str]) -> None:
        shares = self._shares(machines)
        due = {other: steps * (share - (other == kind)) for other, share in shares.items()}
        self.owed = {other: self.owed.get(other, 0) + more for other, more in due.items()}

    def enter(
        self, proposed: list[Candidate], playing: Candidate | None, resting: Collection[str] = ()
    ) -> None:
        """They replace those that are still waiting, and the hopeless make room for them.

        The `resting` proposers were not asked, so theirs wait on.
        """
        ranked, merits, errors = self.standing()
        kept = {
            playing,
            *ranked[:PEERS],
            *(ranked[k] for k in np.argsort(-merits - errors)[:PEERS]),
        }
        kept |= {*{each.source: each for each in self.candidates if each.trials}.values()}
        kept |= {*{each.source: each for each in reversed(ranked)}.values()}
        kept |= {*map(self.latest, (*MACHINES, GIVEN))}
        kept |= {each for each in self.candidates if each.proposal in self.model_choices.values()}
        kept |= {each for each in self.candidates if each.source in resting and each.is_waiting}
        # Stochastic play may succeed rarely where all else never does, so it is tried again.
        again = {each.proposal for each in proposed if each.is_stochastic}
        for each in (each for each in self.candidates if each.proposal in again):
            each.wanted, kept = len(each.trials) + 1, kept | {each}
        known = {each.proposal for each in self.candidates if each.trials or each in kept}
        self.candidates = [each for each in self.candidates if each in kept]
        self.candidates += [each for each in proposed if each.proposal not in known]

    def enter_fit(self, fits: list[Candidate], is_afresh: bool) -> None:
        """The last of a machine's `fits` takes over the trials of its best so far."""
        fit, last = fits[-1], self.latest(fits[-1].source)
        if last is not None and _has_same_tables(last, fit) and not is_afresh:
            last.outcome = fit.outcome
            return
        if best := next((x for x in self.standing().candidates if x.source == fit.source), None):
            fit.inherited = self.selector.evidence(best)[-INHERITED:]
        self.candidates = [x for x in self.candidates if x.trials or x.source != fit.source] + fits

    def enter_tuned(self, tuned: Candidate) -> None:
        """It takes over the trials of the tuner's last result, and is tried before any other."""
        assert self.tuner is not None
        lineage, self.generations = self.tuner.lineage, self.generations + 1
        earlier = [each for each in self.candidates if each.proposal in lineage]
        if any(each.proposal == tuned.proposal for each in earlier):
            return
        if tried := [each for each in earlier if each.trials]:
            last = max(tried, key=lambda each: lineage.index(each.proposal))
            tuned.inherited = self.selector.evidence(last)[-INHERITED:]
        self.candidates = [tuned, *(x for x in self.candidates if x.trials or x not in earlier)]

    def tunable(self) -> Candidate | None:
        """The best of the proposals that mark any numbers."""
        ranked = (each for each in self.standing().candidates if each.source != GIVEN)
        return next(filter(Tuner.takes, ranked), None)

    def latest(self, *sources: str) -> Candidate | None:
        return next((each for each in reversed(self.candidates) if each.source in sources), None)

    def _with_model_choice(self, standing: Standing) -> Standing:
        """A model ranks its own proposals better than a few trials do. Tuning weakens its say."""
        ranked, merits, errors = standing
        choice = self.model_choices.get(ranked[0].source) if ranked else None
        at = next((k for k, each in enumerate(ranked) if choice and each.proposal == choice), 0)
        if not at:
            return standing
        # Its own failures must not excuse it, so it is taken to be as steady as the leader.
        leaders, own = (self.selector.tally(self.selector.evidence(ranked[k])) for k in (0, at))
        error = min(errors[at], errors[0] * np.sqrt(leaders.trials / own.trials))
        allowance = CAUTION if self.generations < PATIENCE else CAUTION / 2
        if merits[0] - merits[at] > allowance * np.hypot(errors[0], error):
            return standing
        order = [at, *range(at), *range(at + 1, len(ranked))]
        return Standing([ranked[k] for k in order], merits[order], errors[order])

    def _newcomer(self) -> Candidate:
        """The given rules come first, then each source's first, and then those with a model."""
        tried = {each.source for each in self.candidates if each.trials}
        return min(
            (each for each in self.candidates if each.is_waiting),
            key=lambda x: (x.source != GIVEN, x.source in tried, not self._has_model(x)),
        )

    def _has_model(self, candidate: Candidate) -> bool:
        """A machine's fit, or the choice of its rival's model. These are few, so each is tried.

        A machine that leads takes most turns, and would else keep that choice waiting for ever.
        """
        is_choice = candidate.proposal in self.model_choices.values()
        return candidate.source in MACHINES or (is_choice and self.latest(*MACHINES) is not None)

    def progress(self, *sources: str) -> float:
        """Of the best of these: from 0 for random play, to 1 if it leads or is untried."""
        if GRID in sources and self._is_in_vain():
            return 1.0
        (ranked, merits, errors), floor = self.standing(), self.selector.tally(self.at_random).mean
        keeps_near = self.latest(GIVEN) is not None and (not ranked or ranked[0].source == GIVEN)
        if keeps_near and {*sources} & {*MACHINES}:
            return 0.0
        if not (own := [at for at, each in enumerate(ranked) if each.source in sources]):
            return 1.0
        floor = max(floor, merits.max() - abs(merits.max()))  # to cost twice as much is no better
        lead = merits.max() - floor
        return float(max((merits[own].max() - floor) / lead, 0)) if lead > errors.min() else 1.0

    def _is_in_vain(self) -> bool:
        """Whether the rivals of a machine on labels are stuck at blind play that beats random play.

        Then the machine keeps most steps: in a large maze, it may need 100,000 to get past that.
        If blind play gains nothing, as in a bandit, the rivals may only lack trials.
        """
        if not self.has_one_label or self.latest(GIVEN) or not self.latest(GRID):
            return False
        ranked, merits, errors = self.standing()
        are_blind = np.array([each.is_blind for each in ranked], bool)
        are_rivals = np.array([not (x.is_blind or x.source == GRID) for x in ranked], bool)
        gains = merits - HOPELESS * errors > self.selector.tally(self.at_random).mean
        if not (plateaus := merits[are_blind & gains]).size:
            return False
        return not (merits - errors > plateaus.max())[are_rivals].any()

    def _weight(self, *sources: str) -> float:
        return LEAST_WEIGHT + (1 - LEAST_WEIGHT) * self.progress(*sources) ** STEEPNESS

    def _shares(self, machines: Collection[str]) -> dict[str, float]:
        """Of the steps, by kind of turn. A source that does better gets more."""
        ranked, merits, errors = self.standing()
        proposers = {each.source for each in ranked} - {*MACHINES}
        weights, of_proposers = {x: self._weight(x) for x in machines}, self._weight(*proposers)
        if tuner := self.tuner:
            full = min(TUNING_WEIGHT, WEIGHT * len(tuner.lineage))
            weights[TUNE] = full * self._weight(tuner.source)
        if any(each.is_waiting for each in self.candidates):
            newcomer = self._newcomer()
            weights[NEW] = WEIGHT * (1 if self._has_model(newcomer) else of_proposers)
            if newcomer.source not in (each.source for each in ranked):
                weights[NEW] = 1.0  # until then, nothing says how the steps should be shared
        weights |= {EXPLORE: WEIGHT * of_proposers} if proposers else {}
        if len(ranked) > 1:  # more, with no machine to feed, or while a default blocks a lead
            is_blocked = (merits - CAUTION * errors > merits[0]).any()
            weights[RETRIAL] = WEIGHT if machines and not is_blocked else 2 * WEIGHT
            if machines and (merits + HOPELESS * errors < merits[0])[1:].all():
                weights[RETRIAL] *= LEAST_WEIGHT
        if machines and self._is_in_vain():
            weights = {kind: x for kind, x in weights.items() if kind in (GRID, NEW)}
            weights |= {RETRIAL: WEIGHT * LEAST_WEIGHT} if len(ranked) > 1 else {}
        return {kind: x / sum(weights.values()) for kind, x in weights.items()} or {RANDOM: 1.0}


def _has_same_tables(one: Candidate, other: Candidate) -> bool:
    first, second = (vars(each.outcome.controller) for each in (one, other))
    return all(np.array_equal(first[x], second[x]) for x in ("start", "policy", "next_state"))
