"""Turns a batch's fit into each seed's controller, and its rows at the checkpoints."""

import functools
from typing import Any, NamedTuple

from phimdp_jax.core.automaton import Policy
from phimdp_jax.evaluation.gain import exact_gain
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.batches import Batch
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.interaction import steps_of
from phimdp_jax.learning.lanes import Later
from phimdp_jax.learning.reporting import Reported, as_policy, changes_policy, report
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.separate_batches import SeparateBatch
from phimdp_jax.learning.walks import check_rewards


class Evaluated(NamedTuple):
    """One fit of a batch, by seed. Parts of it may still be in the making."""

    views: list[View]
    policies: Later[list[tuple[Policy, Any]]]  # and whether each was at capacity
    samples: dict[int, Later[list[Play]]]  # by checkpoint
    reported: list[Reported] | None  # if these had to be made before they were played


def evaluate(batch: Batch | SeparateBatch, due: list[int]) -> Evaluated:
    agent, policies, reported, changed = batch.agent, batch.policies(), None, None
    if changes_policy(agent):
        own = [policy for policy, _ in policies()]
        reported = [
            report(agent, view.spec, policy, view.translated(steps_of(history)))
            for view, policy, history in zip(batch.views, own, batch.histories(), strict=True)
        ]
        changed = [as_policy(r.controller, p) for r, p in zip(reported, own, strict=True)]
    samples = {checkpoint: batch.evaluate(checkpoint, changed) for checkpoint in due}
    return Evaluated(batch.views, policies, samples, reported)


def score(
    env: Environment, agent: FittingAgent, evaluated: Evaluated, results: list[SeedResult]
) -> None:
    """Add each seed's latest controller, and a row per checkpoint, to its result."""
    views, policies, samples, reported = evaluated
    plays = {steps: sample() for steps, sample in samples.items()}
    for number, (policy, at_capacity) in enumerate(policies()):
        view, result = views[number], results[number]
        controller, cost = reported[number] if reported else report(agent, view.spec, policy, {})
        latest = result.latest = functools.partial(view.restored, controller)
        gain = None if env.model is None else exact_gain(env, latest())
        source = None if policy.source is None else agent.sources(view.spec)[policy.source]
        about = (controller.num_states, gain, bool(at_capacity) or view.is_rough, source, cost)
        for steps, by_seed in plays.items():
            _, rewards, ends = by_seed[number]
            check_rewards(rewards)
            result.record(steps, rewards, ends if env.spec.episodic else None, *about)
