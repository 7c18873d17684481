"""Turns the seeds' fits into controllers, and into rows at the checkpoints."""

import functools
from typing import NamedTuple

from phimdp_jax.evaluation.gain import Exact, exact_values
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.execution.threads import Later
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.compiled import InJit
from phimdp_jax.learning.host_steps import check_rewards
from phimdp_jax.learning.reporting import Reported, as_policy, changes_policy, provenance, report
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.simulators import OnHost
from phimdp_jax.learning.state import ABSENT, State

Stepper = InJit | OnHost
"""Takes the seeds' steps, to learn and to be evaluated."""


class Evaluated(NamedTuple):
    """One fit of each seed."""

    states: list[State]
    reported: list[Reported] | None  # if these had to be made before they were played
    plays: dict[int, Later[list[Play]]]  # by checkpoint


def evaluate(agent: Fitter, stepper: Stepper, states: list[State], due: list[int]) -> Evaluated:
    """Start to play each seed's controller, for the checkpoints that are `due`."""
    policies, reported = [state.fit.policy for state in states], None
    if changes_policy(agent):
        reported = [report(agent, state) for state in states]
        policies = [as_policy(r.controller, p) for r, p in zip(reported, policies, strict=True)]
    plays = {checkpoint: stepper.play(states, policies, checkpoint) for checkpoint in due}
    # What scoring does not read can be large, and the next fit needs the room.
    fits = (state.fit._replace(behaviours=ABSENT, memory=ABSENT) for state in states)
    kept = [State(s.seed, ABSENT, s.view, fit=fit) for s, fit in zip(states, fits, strict=True)]
    return Evaluated(kept, reported, plays)


def score(env: Environment, agent: Fitter, evaluated: Evaluated, results: list[SeedResult]) -> None:
    """Add each seed's latest controller, and a row per checkpoint, to its result."""
    states, reported, plays = evaluated
    sampled = {steps: play() for steps, play in plays.items()}
    for number, (state, result) in enumerate(zip(states, results, strict=True)):
        view, fit = state.view, state.fit
        controller, cost = reported[number] if reported else report(agent, state)
        result.latest, result.trace = functools.partial(view.restored, controller), fit.trace
        exact = Exact() if env.model is None else exact_values(env, result.latest())
        about = (controller.num_states, exact, *provenance(agent, state), cost)
        for steps, by_seed in sampled.items():
            _, rewards, ends = by_seed[number]
            check_rewards(rewards)
            result.record(steps, rewards, ends if env.spec.episodic else None, *about)
