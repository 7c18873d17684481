"""The two inner loops alone: a step with Q-learning, and a proposal of the search."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import phimdp_jax as phi
from experiments.speed import scalar_loop
from experiments.speed.timing import on_one_core, seconds
from phimdp_jax.core.history import with_reward_levels
from phimdp_jax.learning import stages
from phimdp_jax.learning.batches import Batch
from phimdp_jax.learning.sharding import SEEDS, mesh_for, over_seeds

REPEATS = 21


def stepping(lanes: int, steps: int = 25_000) -> dict[str, float]:
    """Seconds per step on Tiger, from a fitted agent's tables: `lanes` seeds a core, and scalar.

    The three are timed in turn, so that a slow spell of the machine falls on all alike.
    """
    env = phi.make_environment("tiger")
    agent: Any = phi.make_agent("paper")
    cores = jax.local_device_count()
    batch = Batch(env, agent, range(lanes * cores), steps, lanes * cores)
    batch.collect(agent.initial_steps)
    batch.refit()
    seeds = np.arange(lanes * cores, dtype="u4")
    own = batch.lanes.fetch((seeds, batch.fit.behaviours, batch.world, batch.history))
    shared = (jax.tree.map(np.float32, agent), env.params, np.int32(batch.length), np.int32(steps))  # type: ignore[attr-defined]
    automaton, table = jax.tree.map(lambda x: x[0, 0], own[1])

    def batched(devices: int) -> float:
        mesh = mesh_for(devices)
        part = jax.tree.map(lambda x: x[: lanes * devices], own)
        part = jax.device_put(part, NamedSharding(mesh, PartitionSpec(SEEDS)))
        part = jax.block_until_ready(jax.tree.map(jax.numpy.copy, part))  # a step takes it over
        run = functools.partial(stages.collect, mesh, (env, env.spec), shared, *part)
        return seconds(run) / (lanes * devices * (steps - batch.length))

    def one_round() -> tuple[float, float, float]:
        with on_one_core():
            scalar = scalar_loop.seconds_per_step(env, automaton.next_state, table.values, 10**6)
            one_core = batched(1)
        return scalar, one_core, batched(cores)

    medians = np.median([one_round() for _ in range(REPEATS)], axis=0)
    return dict(zip(("scalar", "one core", "all cores"), medians, strict=True))


@over_seeds(in_turn=True)
def _search(spec: phi.Spec, shared: Any, history: phi.History) -> Any:
    agent, length = shared
    history = with_reward_levels(spec, stages.with_length(history, length))
    key = jax.random.key(0)
    return agent.search.search(agent.feature_map.space(spec, history, agent.cost, key), key)


def proposal(steps: int, iterations: tuple[int, int] = (100, 10_100)) -> float:
    """Seconds per proposal after `steps` random steps: a long search, less a short one."""
    env, spent = phi.make_environment("tiger"), []
    agent: Any = phi.make_agent(settings={"agent.initial_steps": steps})
    batch = Batch(env, agent, range(1), steps, 1)
    batch.collect(steps)
    history = batch.history
    for count in iterations:
        search = dataclasses.replace(agent.search, iterations=count)
        shared = (dataclasses.replace(agent, search=search), np.int32(steps))
        run = functools.partial(_search, mesh_for(1), env.spec, shared, history)
        spent.append(min(seconds(run) for _ in range(3)))
    return (spent[1] - spent[0]) / ((iterations[1] - iterations[0]) * agent.search.chains)
