"""Asks the proposers, and checks what they return."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.rules import reads_reward, script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.sensing import reflex_controller
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.interfaces.proposer import Evidence, Refit
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.racing import pairing
from phimdp_jax.learning.racing.given import Given
from phimdp_jax.learning.racing.machines import Machine
from phimdp_jax.learning.racing.players import bound_to
from phimdp_jax.learning.racing.race import GRID, TESTS
from phimdp_jax.learning.racing.selector import Candidate
from phimdp_jax.support.errors import InputError

MOST_PROPOSALS = 1_000  # from one call: far more than can be tried before the next


def evidence_of(agent: Fitter, spec: Spec, record: Record, **more: Any) -> Evidence:
    return Evidence(
        spec=spec,
        record=record,
        most_tests=agent.test_budget,
        perception=agent.perception if pairing.perceives(agent, spec) else None,
        reads_reward=agent.reads_reward,
        **more,
    )


def candidates(
    agent: Fitter,
    names: Sequence[str],
    evidence: Evidence,
    ranked: Sequence[Candidate],
    given: Given | None,
    rng: np.random.Generator,
) -> list[Candidate]:
    """These proposers take turns, so that each one's likeliest is tried early."""

    def allowed(name: str) -> Iterator[Candidate]:
        best = [each.proposal for each in ranked if each.source == name]
        for proposal in asked(agent, name, dataclasses.replace(evidence, best=best), rng):
            candidate = candidate_of(proposal, name, evidence.spec, agent.test_budget, given)
            controller = candidate.outcome.controller
            is_within = controller.num_states <= (agent.state_budget or math.inf)
            if is_within and (agent.reads_reward or not reads_reward(controller)):
                yield candidate

    lists = [[*allowed(name)] for name in names]
    return [*filter(None, itertools.chain(*itertools.zip_longest(*lists)))]


def screened(agent: Fitter, names: Sequence[str], evidence: Evidence) -> dict[str, list[str]]:
    return {name: [*agent.proposers[name].screen(evidence)] for name in names}


def remembering(evidence: Evidence, memories: Mapping[str, Sequence[str]]) -> Evidence:
    pooled = dict.fromkeys(itertools.chain(*memories.values()))
    return dataclasses.replace(evidence, memories=tuple(pooled))


def candidate_of(
    proposal: Any, source: str, spec: Spec, most_tests: int | None, given: Given | None
) -> Candidate:
    try:
        controller = proposed(proposal, spec, most_tests)
    except InputError as error:
        raise type(error)(f"the proposer {source!r}: {error}") from None
    controller = controller if given is None else given.adopted(controller)
    return Candidate(Outcome(controller, source=source), source, proposal)


def refits(
    agent: Fitter,
    spec: Spec,
    record: Record,
    machines: Mapping[str, Machine],
    rng: np.random.Generator,
) -> dict[str, Refit]:
    """By the names of the machines that are to go on."""
    (name,), found = pairing.refitters(agent), {}
    last = [Refit(x.senses) for x in machines.values() if x.is_active and x.host.is_fitted]
    evidence = evidence_of(agent, as_offered(spec, machines), record, best=last)
    for refit in asked(agent, name, evidence, rng):
        machine = TESTS if getattr(refit, "senses", None) else GRID
        if not isinstance(refit, Refit) or machine not in machines:
            raise InputError(f"the proposer {name!r}: {refit!r:.80} is no `Refit` for this problem")
        if refit.senses is not None:
            pairing.checked(agent, spec, refit.senses)
        found[machine] = refit
    return found


def as_offered(spec: Spec, machines: Mapping[str, Machine]) -> Spec:
    """A grid counts as exact only while a machine can read it."""
    if spec.sensors is None or (GRID in machines and machines[GRID].is_active):
        return spec
    return dataclasses.replace(spec, sensors=dataclasses.replace(spec.sensors, is_exact=False))


def asked(agent: Fitter, name: str, evidence: Evidence, rng: np.random.Generator) -> list[Any]:
    proposals = agent.proposers[name].propose(evidence, rng)
    return [*dict.fromkeys(itertools.islice(proposals, MOST_PROPOSALS))]


def proposed(proposal: object, spec: Spec, most_tests: int | None) -> Controller:
    """It refuses what a proposer must not return."""
    if isinstance(proposal, str):
        controller = written(proposal, spec)
        if (script := script_of(controller)) and script.rules.guards:
            raise InputError("its rules should have no guards, which could contradict the user's")
        return controller
    if not isinstance(proposal, Senses) or spec.sensors is None or spec.takes_only_numbers:
        raise InputError(f"should give rules as text, or `Senses` on fields, not {proposal!r:.80}")
    pairing.check_tree(spec, proposal, spec.num_actions, most_tests)
    return reflex_controller(spec, proposal)


def written(text: str, spec: Spec) -> Controller:
    return Written(bound_to(Script.of_text(text, "its rules", warns=False), spec))
