"""Takes each constant of the selector away in turn, in made-up races whose truth is known.

    python -m experiments.selector [--races N]

Candidates truly earn from 0 to 100. A figure is the mean of what the incumbent earns less than the
best, or in the last two columns its size.
"""

import argparse
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from phimdp_jax.learning.racing import selector
from phimdp_jax.learning.racing.race import GIVEN, TESTS, Race

ABLATIONS = {
    "CAUTION": 0.0,
    "FALSE_WINS": 0.5,
    "PRIOR_TRIALS": 1,
    "UNSEEN_FAILURE": 0.0,
    "PRICE": 0.0,
    "PRICE_PAST_SCREEN": 0.0,
    "UNLIKE": 1e9,
    "PEERS": 1_000,
}
FIELD = 30
Entries = list[tuple[selector.Candidate, float]]  # each with what it loses, or its size


def entry(scores: Any, source: str = "rival", doublings: Any = (2, 0)) -> selector.Candidate:
    outcome: Any = None
    candidate = selector.Candidate(outcome, source, None, [selector.Trial(x, 1, 1) for x in scores])
    candidate.doublings = doublings
    return candidate


def field(rng: np.random.Generator, best: float = 100, noise: float = 15) -> Entries:
    """Most have had few trials, and the poorer are the noisier."""
    means, counts = rng.uniform(0, best, FIELD), rng.geometric(0.15, FIELD)
    spreads = noise * (1 + (best - means) / 20)
    draws = map(rng.normal, means, spreads, counts)
    return [(entry(scores), best - mean) for scores, mean in zip(draws, means, strict=True)]


def rare_failures(rng: np.random.Generator) -> Entries:
    """Whoever does not fail earns about 100, so only many trials tell the safe from the lucky."""
    risks = rng.choice([0, 0.1, 0.3, 0.9], FIELD)
    counts = rng.geometric(np.where(risks, 0.4, 0.05))
    scores = (
        (100 + rng.normal(0, 0.5)) * (rng.random(n) > risk)
        for risk, n in zip(risks, counts, strict=True)
    )
    return [(entry(each), 100 * risk) for each, risk in zip(scores, risks, strict=True)]


def costly_events(rng: np.random.Generator) -> Entries:
    """All are fair. Losses come as rare events, so a lucky streak looks steady too."""
    rates, counts = rng.uniform(0.2, 0.6, FIELD), rng.geometric(0.05, FIELD)
    scores = (120 - 100 * rng.poisson(rate, n) for rate, n in zip(rates, counts, strict=True))
    return [(entry(each), 100 * (rate - 0.2)) for each, rate in zip(scores, rates, strict=True)]


def wild_rivals(rng: np.random.Generator) -> Entries:
    """As on a plant, a few let things run away. A long-standing candidate is only fair."""
    wild = [(entry(rng.normal(-500, 500, 3)), 600) for _ in range(5)]
    return [(entry(rng.normal(60, 5, 100)), 40), *wild, *field(rng, noise=2)]


def good_start(rng: np.random.Generator) -> Entries:
    return [(entry(rng.normal(100, 15, 4), GIVEN), 0), *field(rng)]


def relapse(rng: np.random.Generator) -> Entries:
    """A refit has inherited good trials, and is poor."""
    refit = entry(rng.normal(20, 5, 2), TESTS)
    refit.inherited = entry(rng.normal(100, 5, 24)).trials
    return [(refit, 80), *field(rng, noise=5)]


def idle_terms(rng: np.random.Generator) -> Entries:
    """Twice the terms earn 0.3% more."""
    draws = ((k, rng.normal(100 + 0.3 * k, 0.1, 200)) for k in range(1, 6))
    alike = [(entry(scores, doublings=(k, 0)), 2**k) for k, scores in draws]
    return alike + [(each, 2) for each, _ in field(rng, best=50, noise=1)]


def long_rules(rng: np.random.Generator) -> Entries:
    """Four times the lines earn 5% more."""
    short = entry(rng.normal(95, 3, 30), doublings=(3, 0))
    long = entry(rng.normal(100, 3, 30), doublings=(5, 2))
    poor = [(each, selector.SCREEN) for each, _ in field(rng, best=50)]
    return [(short, selector.SCREEN), (long, 4 * selector.SCREEN), *poor]


WORLDS: dict[str, Callable[[np.random.Generator], Entries]] = {
    "Noisy trials": field,
    "Rare failures": rare_failures,
    "Costly events": costly_events,
    "Wild rivals": wild_rivals,
    "A good start": good_start,
    "A poor refit": relapse,
    "Terms": idle_terms,
    "Lines": long_rules,
}


def of_incumbent(entries: Entries) -> float:
    race = Race()
    race.candidates = [each for each, _ in entries]
    race.selector.first_trials = [each.trials[0] for each in race.candidates]
    return dict(entries)[race.standing().candidates[0]]


def row(name: str, draws: list[list[Entries]]) -> str:
    means = (f"{np.mean([*map(of_incumbent, each)]):.1f}" for each in draws)
    return f"| {name} | {' | '.join(means)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--races", type=int, default=100)
    seeds = range(parser.parse_args().races)
    races = [[world(np.random.default_rng(k)) for k in seeds] for world in WORLDS.values()]
    print(f"| Without | {' | '.join(WORLDS)} |\n|{'---|' * (len(WORLDS) + 1)}")
    print(row("nothing", races))
    for constant, neutral in ABLATIONS.items():
        with mock.patch.object(selector, constant, neutral):
            print(row(f"`{constant}`", races), flush=True)
