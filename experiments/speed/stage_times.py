"""Where a run's time goes, measured in this process."""

import contextlib
import functools
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.speed.timing import on_one_core, seconds
from experiments.steps import started
from phimdp_jax import find_map
from phimdp_jax.core.history import key_of, with_reward_levels
from phimdp_jax.execution.programs import Program
from phimdp_jax.learning import compiled, loop
from phimdp_jax.learning.checkpoints import checkpoints
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.schedule import fit_times
from phimdp_jax.learning.scoring import evaluate, score
from phimdp_jax.learning.seeds import batch_size, stepper_for
from phimdp_jax.learning.state import State
from phimdp_jax.runs.ledger import Ledger
from phimdp_jax.runs.running import Setup

STAGES = ("collecting", "indexing", "search", "planning", "evaluating", "writing")
REPEATS = 25  # the parts are differences of times, which noise would swamp


@functools.partial(Program, in_turn=True)
def _part_of_fit(part: str, agent: Any, state: State) -> Any:
    """A fit that stops after one of its parts. A latent model is all search."""
    if part == "planning":
        return loop.fit(agent, state).fit
    spec, memory = state.view.spec, state.memory
    history = with_reward_levels(spec, state.history)
    if hasattr(agent, "maps"):
        maps = [(agent.maps[k], agent.search_for(k, spec), kept) for k, kept in memory.maps.items()]
    else:
        maps = [(agent.feature_map, agent.search, memory)]
    key = key_of(history)
    if part == "search":
        found = [find_map(spec, history, m, agent.cost, own, key, kept) for m, own, kept in maps]
        # The paper's solver never reads the prior, so a whole fit does not compute it either.
        return found if hasattr(agent, "maps") else (found[0].counts.outcomes, found[0].trace)
    spaces = [m.space(spec, history, agent.cost, key) for m, *_ in maps if m.searchable]
    return [space.bits(space.first()) for space in spaces]


def fit_shares(setup: Setup, steps: int, seeds: int = 4) -> dict[str, float]:
    """A fit is one compiled program, so its parts are timed by cutting it short."""
    agent: Any = setup.agent
    stepper, spent = stepper_for(setup.env, agent), np.zeros(3)
    states = started(setup.env, agent, range(seeds), steps)

    def timed(part: str, seen: list[State]) -> float:
        return seconds(
            lambda: [_part_of_fit((part,), (compiled.traced(agent),), [s])() for s in seen]
        )

    for until in fit_times(agent, steps):
        states = stepper.gather(states, until)
        seen = [*compiled.as_seen(agent, states)]
        with on_one_core():
            rounds = [[timed(part, seen) for part in STAGES[1:4]] for _ in range(REPEATS)]
        spent, states = spent + np.median(rounds, axis=0), compiled.fit(agent, states)()
    return dict(zip(STAGES[1:4], np.diff(spent, prepend=0) / spent[-1], strict=True))


def stage_times(setup: Setup, seeds: int, steps: int, shares: dict[str, float]) -> dict[str, float]:
    """Each stage's warm seconds per seed, with no overlap."""
    size = batch_size(setup.env, setup.agent, seeds, steps)
    _time_batch(setup, range(size), steps)  # this one compiles
    batches = [_time_batch(setup, range(i, i + size), steps) for i in range(0, seeds, size)]
    spent = {name: sum(batch[name] for batch in batches) / seeds for name in batches[0]}
    return spent | {name: spent["fit"] * share for name, share in shares.items()}


def _time_batch(setup: Setup, seeds: range, steps: int) -> dict[str, float]:
    env, spent = setup.env, defaultdict[str, float](float)
    agent: Any = setup.agent
    stepper, states = stepper_for(env, agent), started(env, agent, seeds, steps)
    results = [SeedResult(seed) for seed in seeds]

    @contextlib.contextmanager
    def stage(name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        spent[name] += time.perf_counter() - start

    for until in fit_times(agent, steps):
        with stage("collecting"):
            states = stepper.gather(states, until)
        with stage("fit"):
            states = compiled.fit(agent, states)()
        if until in checkpoints(steps):
            with stage("evaluating"):
                score(env, agent, evaluate(agent, stepper, states, [until]), results)
    with tempfile.TemporaryDirectory() as folder, stage("writing"):
        Ledger(Path(folder), env.spec, setup.labels, steps).finished(results)
    return spent
