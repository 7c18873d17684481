"""Turns a batch's fit into each seed's controller, and its rows at the checkpoints."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.evaluation.gain import exact_gain
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.batches import Batch
from phimdp_jax.learning.host_interaction import check_rewards
from phimdp_jax.learning.interaction import STEP_FIELDS
from phimdp_jax.learning.reporting import Reported, as_policy, changes_policy, report
from phimdp_jax.learning.results import SeedResult


class Evaluated(NamedTuple):
    """One fit of a batch, whose arrays may still be in the making."""

    policies: Policy
    at_capacity: Array  # [B]
    samples: dict[int, Play]  # by checkpoint, each [B, T]
    reported: list[Reported] | None  # by seed, if these had to be made before they were played
    by_seed: Callable[[PyTree], list[PyTree]]


def evaluate(batch: Batch, due: list[int]) -> Evaluated:
    agent, spec, policies, reported = batch.agent, batch.env.spec, batch.fit.policy, None
    played = policies
    if changes_policy(agent):
        batch.wait()
        own = batch.lanes.by_seed(policies)
        steps = map(steps_of, batch.histories())
        reported = [report(agent, spec, *seed) for seed in zip(own, steps, strict=True)]
        changed = [as_policy(r.controller, p) for r, p in zip(reported, own, strict=True)]
        played = batch.lanes.stacked(changed, like=policies)
    samples = {checkpoint: batch.evaluate(checkpoint, played) for checkpoint in due}
    return Evaluated(policies, batch.fit.at_capacity, samples, reported, batch.lanes.by_seed)


def steps_of(history: History) -> dict[str, Any]:
    return {name: getattr(history, name)[: history.length] for name in STEP_FIELDS}


def score(
    env: Environment, agent: FittingAgent, evaluated: Evaluated, results: list[SeedResult]
) -> None:
    """Add each seed's controller, and a row per checkpoint, to its result."""
    *arrays, reported, by_seed = evaluated
    for number, (policy, at_capacity, samples) in enumerate(by_seed(jax.device_get(arrays))):
        controller, cost = reported[number] if reported else report(agent, env.spec, policy, {})
        source = None if policy.source is None else agent.sources(env.spec)[policy.source]
        about = (
            controller.num_states,
            exact_gain(env, controller),
            bool(at_capacity),
            source,
            cost,
        )
        for steps, (_, rewards, ends) in samples.items():
            check_rewards(rewards)
            results[number].record(steps, rewards, ends if env.spec.episodic else None, *about)
        results[number].controller = controller
