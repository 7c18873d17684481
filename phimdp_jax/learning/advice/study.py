"""A log as rules and proposers read it, with the operator's rule and what that lets us value."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers import replaying
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of, size_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.usage import replay
from phimdp_jax.core.record import Record, record_of
from phimdp_jax.core.spec import Output, Spec
from phimdp_jax.evaluation import basis
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.propensities import propensities_of
from phimdp_jax.evaluation.td_value import OffPolicyEvaluator
from phimdp_jax.evaluation.worth import TOO_SHORT, Z, is_too_short
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.racing import pairing, proposing
from phimdp_jax.learning.racing.given import Given, parsed
from phimdp_jax.learning.racing.players import bound_to
from phimdp_jax.learning.racing.selector import Candidate
from phimdp_jax.rules.tree import Rules
from phimdp_jax.support.errors import InputError

MOST_STEPS, MOST_TAUGHT = 100_000, 30_000  # the latest so many are studied, and shown to proposers
HELD_OUT = 4  # one episode in so many, or that share of a log with few episodes
PRICE = 2.0  # of a term, in wrongly predicted actions, where the log has no others


class Imitation(NamedTuple):
    controller: Controller
    source: str
    agreement: float  # on held-out steps
    held_out: int
    choices: np.ndarray  # [M]


class Study:
    """The observations of `steps` are readings [N, D] if the spec has sensors, and else indices."""

    def __init__(
        self,
        agent: Fitter,
        spec: Spec,
        steps: LoggedSteps,
        is_unordered: bool = False,
        outputs: np.ndarray | None = None,
    ) -> None:
        self.agent, self.given, self.whole = agent, None, steps
        if agent.rules is not None:
            self.given = Given(agent.rules, _with_unlogged(spec, parsed(agent.rules).rules))
        self.spec = self.given.spec if self.given else spec
        self.latest = np.arange(len(steps.actions)) >= len(steps.actions) - MOST_STEPS
        self.steps = steps.take(self.latest)
        self.record = _record(self.steps)
        self.sent = None if outputs is None else outputs[self.latest]  # [N, K]
        self.why_no_estimate = TOO_SHORT * is_too_short(self.steps)
        if is_unordered and steps.terminated.any():
            self.whole = steps._replace(terminated=np.zeros_like(steps.terminated))
            self.why_no_estimate = "Unordered rows do not show how episodes start."

    def candidates(self, names: Sequence[str], part: np.ndarray | None) -> list[Candidate]:
        """What these proposers make of a `part` [N] bool of the steps, or of all."""
        part = np.ones(len(self.steps.actions), bool) if part is None else part
        part = part & (np.cumsum(part[::-1])[::-1] <= MOST_TAUGHT)
        spec, record = self.spec, _record(self.steps.take(part))
        outputs = None if self.sent is None else by_moment(record, self.sent[part])
        spec, record = self.given.offering(spec, record, outputs) if self.given else (spec, record)
        evidence = proposing.evidence_of(self.agent, spec, record, outputs=outputs)
        about = ((), self.given, np.random.default_rng(0))
        return proposing.candidates(self.agent, names, evidence, *about)

    def guarded(self, controller: Controller) -> Controller:
        return self.given.guarding(controller) if self.given else controller

    def in_own_terms(self, script: Script) -> tuple[Script, Record]:
        """The script with the log's actions, and the record with the script's."""
        return (bound := bound_to(script, self.spec)), replaying.in_own_terms(bound, self.record)

    def choices(self, controller: Controller, labelled: LoggedSteps | None = None) -> np.ndarray:
        """[M]: what it would do. `labelled` are the steps with labels, for a machine on those."""
        if script := script_of(controller):
            return replaying.choices_over(*self.in_own_terms(script))
        steps = labelled if labelled and controller.senses is None else self.steps
        before, after = replay(controller, steps.read_by(controller.senses)._asdict())
        return controller.policy[
            np.insert(after, first := np.flatnonzero(steps.first), before[first])
        ]

    @functools.cached_property
    def imitation(self) -> Imitation | None:
        """Of those that predict held-out actions about as well as any, the best for its size."""
        actions, before = self.steps.actions, self.record.steps - 1
        is_held = held_out(self.steps)
        found = self.candidates(pairing.imitators(self.agent), ~is_held)
        if not found:
            return None
        choices = [self.choices(each.outcome.controller) for each in found]
        misses = np.array([each[before] != actions for each in choices])
        held = misses[:, is_held] if is_held.any() else misses
        best = held[held.sum(1).argmin()]
        is_near = held.sum(1) - best.sum() <= Z * np.sqrt((held != best).sum(1))
        sizes = np.array([size_of(each.outcome.controller) for each in found])
        price = PRICE + np.sqrt(misses.sum(1).min()) / 10  # noise is worth about its root
        won = int(np.argmin(np.where(is_near, misses.sum(1) + price * sizes, np.inf)))
        about = (found[won].source, 1 - held[won].mean(), int(is_held.sum()), choices[won])
        return Imitation(found[won].outcome.controller, *about)

    @functools.cached_property
    def evaluator(self) -> OffPolicyEvaluator:
        record, actions, imitation = self.record, self.steps.actions, self.imitation
        ruling = [imitation and imitation.controller, self.given and self.given.controller]
        scripts = (script for each in ruling if each and (script := script_of(each)))
        own = np.hstack([np.zeros((len(record.actions), 0)), *map(self.quantities, scripts)])
        known = basis.with_history(record, inputs := basis.inputs_of(self.spec, record, own))
        before = record.steps - 1
        ruled = (
            imitation.choices[before] if imitation else 0 * actions + np.bincount(actions).argmax()
        )
        propensities = propensities_of(actions, ruled, known[before], self.spec.num_actions)
        return OffPolicyEvaluator(
            record, self.steps, basis.basis_of(inputs, known, record.actions), propensities
        )

    def quantities(self, script: Script) -> np.ndarray:
        """[M, K]: those of `comparisons_in` its rules."""
        compared = [*replaying.comparisons_in(script.rules)]
        return replaying.values_over(script.rules, compared, self.in_own_terms(script)[1])


def by_moment(record: Record, sent: np.ndarray) -> np.ndarray:
    """[M, K], from what its steps sent [N, K]."""
    outputs = np.zeros((len(record.actions), sent.shape[1]))
    outputs[record.steps] = sent
    return outputs


def _record(steps: LoggedSteps) -> Record:
    if steps.observations.ndim == 1:
        before, after = (1.0 * x[:, None] for x in (steps.observations, steps.next_observations))
        steps = steps._replace(observations=before, next_observations=after)
    return record_of(steps._asdict())


def _with_unlogged(spec: Spec, rules: Rules) -> Spec:
    """Rules may have actions that the log never took, and outputs with wider bounds."""
    if spec.takes_only_numbers:
        unbounded = (Output(output.name, -np.inf, np.inf) for output in spec.outputs)
        return dataclasses.replace(spec, outputs=tuple(unbounded)) if rules.outputs else spec
    if not (actions := rules.actions):
        raise InputError(
            "these rules have outputs, so name the log's columns of those with --output"
        )
    if not {*spec.actions} < {*actions}:
        return spec
    return dataclasses.replace(spec, actions=tuple(dict.fromkeys([*spec.actions, *actions])))


def held_out(steps: LoggedSteps) -> np.ndarray:
    """[N] bool. Whole episodes, or the end, so that no memory starts in the middle."""
    by_episode = np.cumsum(steps.openings) % HELD_OUT == 0
    if len(steps.lengths) >= 2 * HELD_OUT and 0.5 <= HELD_OUT * by_episode.mean() <= 1.5:
        return by_episode
    return np.arange(len(by_episode)) >= len(by_episode) - len(by_episode) // HELD_OUT
