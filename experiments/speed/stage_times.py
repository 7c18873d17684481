"""Where a run's time goes, measured in this process."""

import contextlib
import functools
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments.speed.timing import on_one_core, seconds
from phimdp_jax import find_map
from phimdp_jax.core.history import History, key_of, with_reward_levels
from phimdp_jax.learning import stages
from phimdp_jax.learning.batches import Batch
from phimdp_jax.learning.loop import checkpoints, fit_times
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.scoring import evaluate, score
from phimdp_jax.learning.seeds import batch_size
from phimdp_jax.learning.sharding import mesh_for, over_seeds
from phimdp_jax.runs.ledger import Ledger
from phimdp_jax.runs.running import Setup

STAGES = ("collecting", "indexing", "search", "planning", "evaluating", "writing")
REPEATS = 25  # the parts are differences of times, which noise would swamp


@over_seeds(in_turn=True)
def _start_of_fit(static: Any, shared: Any, _: Any, history: History, memory: Any) -> Any:
    """A fit that stops after indexing, or after the search. A latent model is all search."""
    (spec, search), (agent, length) = static, shared
    history = with_reward_levels(spec, stages.with_length(history, length))
    if hasattr(agent, "maps"):
        maps = [(agent.maps[k], agent.search_for(k, spec), kept) for k, kept in memory.maps.items()]
    else:
        maps = [(agent.feature_map, agent.search, memory)]
    key = key_of(history)
    if search:
        found = [find_map(spec, history, m, agent.cost, own, key, kept) for m, own, kept in maps]
        # The paper's solver never reads the prior, so a whole fit does not compute it either.
        return found if hasattr(agent, "maps") else (found[0].counts.outcomes, found[0].trace)
    spaces = [m.space(spec, history, agent.cost, key) for m, *_ in maps if m.searchable]
    return [space.bits(space.first()) for space in spaces]


def fit_shares(setup: Setup, steps: int, seeds: int = 4) -> dict[str, float]:
    """A fit is one compiled program, so its parts are timed by cutting it short."""
    agent: Any = setup.agent
    batch, spent = Batch(setup.env, agent, range(seeds), steps, seeds), np.zeros(3)
    for until in fit_times(agent, steps):
        batch.collect(until)
        shared = (jax.tree.map(np.float32, agent), np.int32(until))
        own = batch.lanes.fetch((batch.lanes.in_use, batch.history, batch.fit.memory))
        programs: Any = [(_start_of_fit, (setup.env.spec, search)) for search in (False, True)]
        runs = [
            functools.partial(program, mesh_for(1), static, shared, *own)
            for program, static in [*programs, (stages.fit, setup.env.spec)]
        ]
        with on_one_core():
            spent += np.median([[seconds(run) for run in runs] for _ in range(REPEATS)], axis=0)
        batch.refit()
    return dict(zip(STAGES[1:4], np.diff(spent, prepend=0) / spent[-1], strict=True))


def stage_times(setup: Setup, seeds: int, steps: int, shares: dict[str, float]) -> dict[str, float]:
    """The seconds of compiling, and each stage's warm seconds per seed, with no overlap."""
    agent: Any = setup.agent
    lanes = batch_size(setup.env, agent, seeds, steps)
    compiling = seconds(lambda: Batch(setup.env, agent, range(1), steps, lanes).compile())
    _time_batch(setup, range(1), steps, lanes)  # the first call of each stage is still slow
    starts = range(0, seeds, lanes)
    batches = [_time_batch(setup, range(i, min(i + lanes, seeds)), steps, lanes) for i in starts]
    spent = {name: sum(batch[name] for batch in batches) / seeds for name in batches[0]}
    return {"compiling": compiling, **spent, **{k: spent["fit"] * s for k, s in shares.items()}}


def _time_batch(setup: Setup, seeds: range, steps: int, lanes: int) -> dict[str, float]:
    env, spent = setup.env, defaultdict[str, float](float)
    agent: Any = setup.agent
    batch, results = Batch(env, agent, seeds, steps, lanes), [SeedResult(seed) for seed in seeds]

    @contextlib.contextmanager
    def stage(name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        batch.wait()
        spent[name] += time.perf_counter() - start

    for until in fit_times(agent, steps):
        with stage("collecting"):
            batch.collect(until)
        with stage("fit"):
            batch.refit()
        if until in checkpoints(steps):
            with stage("evaluating"):
                score(env, agent, evaluate(batch, [until]), results)
    with tempfile.TemporaryDirectory() as folder, stage("writing"):
        for result, trace in zip(results, batch.lanes.by_seed(batch.fit.trace), strict=True):
            result.trace = trace
        Ledger(Path(folder), env.spec, setup.labels, steps).finished(results)
    return spent
