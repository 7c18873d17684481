"""The whole race: who is in it, who acts next, and who is reported. `seed.py` takes its steps."""

from collections.abc import Collection

import numpy as np

from phimdp_jax.learning.racing.selector import PEERS, Candidate, Selector, Standing, Trial

GIVEN = "your rules"  # a source, as the proposers' names are, and these two of machines
MACHINES = TESTS, GRID = ("tests", "grid")
# The kinds of turn. A machine's name is one too: its agent then explores in its own way.
RANDOM, NEW, RETRIAL, EXPLORE = "shared", "new", "retrial", "explore"
WEIGHT = 1 / 3  # of each of the last three, beside 1 for a machine that leads
LEAST_WEIGHT = 0.15  # of a source that has got nowhere, since it may only be slow to start
STEEPNESS = 6  # of a source's weight in its progress: random actions are easy to beat by far
INHERITED = 24  # trials: earlier fits were poorer


class Race:
    def __init__(self) -> None:
        self.candidates: list[Candidate] = []
        self.selector = Selector()
        self.at_random: list[Trial] = []
        self.owed: dict[str, float] = {}  # steps, by kind of turn

    def standing(self) -> Standing:
        """A machine's latest fit has a model behind it, and the user's rules have the user."""
        fits = {each.source: each for each in self.candidates if each.trials}
        favourites = ([fits[x] for x in names if x in fits] for names in (MACHINES, [GIVEN]))
        return self.selector.standing(self.candidates, *favourites)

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
        standing, fresh = self.standing(), int(rng.integers(2**31))
        (ranked, merits, errors), shares = standing, self._shares(standing, machines)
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
        shares = self._shares(self.standing(), machines)
        due = {other: steps * (share - (other == kind)) for other, share in shares.items()}
        self.owed = {other: self.owed.get(other, 0) + more for other, more in due.items()}

    def enter(self, proposed: list[Candidate], playing: Candidate | None) -> None:
        """They replace those that are still waiting, and the hopeless make room for them."""
        ranked, merits, errors = self.standing()
        kept = {
            playing,
            *ranked[:PEERS],
            *(ranked[k] for k in np.argsort(-merits - errors)[:PEERS]),
        }
        kept |= {*{each.source: each for each in self.candidates if each.trials}.values()}
        kept |= {*map(self.latest, (*MACHINES, GIVEN))}
        known = {each.proposal for each in self.candidates if each.trials or each is playing}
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

    def latest(self, *sources: str) -> Candidate | None:
        return next((each for each in reversed(self.candidates) if each.source in sources), None)

    def _newcomer(self) -> Candidate:
        """The given rules come first, and then the machines' fits, since those are so few."""
        untried = [each for each in self.candidates if not each.trials]
        return min(untried, key=lambda each: (each.source != GIVEN, each.source not in MACHINES))

    def _shares(self, standing: Standing, machines: Collection[str]) -> dict[str, float]:
        """Of the steps, by kind of turn. A source that does better gets more."""
        (ranked, merits, errors), floor = standing, self.selector.tally(self.at_random).mean
        sources = [each.source if each.source in MACHINES else None for each in ranked]
        keeps_near = self.latest(GIVEN) is not None and (not ranked or ranked[0].source == GIVEN)

        def weight(machine: str | None) -> float:
            """None stands for all other sources."""
            progress = float(machine is None or not keeps_near)
            if progress and machine in sources and (lead := merits[0] - floor) > errors[0]:
                progress = min(max((merits[sources.index(machine)] - floor) / lead, 0), 1)
            return LEAST_WEIGHT + (1 - LEAST_WEIGHT) * progress**STEEPNESS

        weights = {name: weight(name) for name in machines}
        if not all(each.trials for each in self.candidates):
            weights[NEW] = WEIGHT * (1 if self._newcomer().source in MACHINES else weight(None))
        weights |= {EXPLORE: WEIGHT * weight(None)} if None in sources else {}
        weights |= {RETRIAL: WEIGHT} if len(ranked) > 1 else {}
        return {kind: x / sum(weights.values()) for kind, x in weights.items()} or {RANDOM: 1.0}


def _has_same_tables(one: Candidate, other: Candidate) -> bool:
    first, second = (vars(each.outcome.controller) for each in (one, other))
    return all(np.array_equal(first[x], second[x]) for x in ("start", "policy", "next_state"))
