"""An agent learns from a problem, by fitting controllers or step by step."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from jax import Array

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import Component, setting
from phimdp_jax.interfaces.perception import Perception
from phimdp_jax.interfaces.proposer import Proposer, usual_proposers
from phimdp_jax.interfaces.search import Trace
from phimdp_jax.interfaces.solver import Solver


class Agent(Component):
    """Learns from a problem. Subclass `FittingAgent` or `OnlineAgent`."""

    kind = "agent"

    def check(self, spec: Spec) -> None:
        """Raise `InputError` if the agent cannot take on a problem with these alphabets."""


class Behaviour(NamedTuple):
    """A way to gather steps: the solver acts on the states of this automaton."""

    automaton: Automaton  # the map whose states the solver sees
    memory: PyTree  # what `Solver.explore` returned, alone or inside a `Steering`


class Steering(NamedTuple):
    """A behaviour's memory when the agent chooses some actions itself; -1 leaves the choice open.

    The script comes first, then the state's action, and then the solver, which learns throughout.
    """

    memory: PyTree  # the solver's
    actions: Array  # [S] int32: by state
    script: Array  # [L] int32: by the step of the run, modulo L


class Fit(NamedTuple):
    """What an agent makes of its history so far."""

    policy: Policy  # the policy that the agent reports
    behaviours: Behaviour  # stacked [K]: they take equal turns until the next fit
    trace: Trace  # the course of the search
    at_capacity: Array  # [] bool: whether a limit on size may have held the map back
    memory: PyTree = ()  # handed to the next fit


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fitter(Agent, abc.ABC):
    """All that the loop needs of a `FittingAgent`, which adds only the way to start a learner."""

    solver: Solver  # acts and learns between fits
    initial_steps: int = setting(5_000, "Random steps before the first fit.", ge=1)
    max_reward_levels: int | Literal["auto"] = setting(
        8, "Rewards are binned to this many levels; auto takes more if declared.", ge=2, le=64
    )
    minimize: bool = setting(False, "Report the smallest controller that acts the same.")
    shrink: bool = setting(False, "Report the smallest that the evidence cannot tell from it.")
    state_budget: int | None = setting(
        None, "The most states that the reported controller may have: --max-states.", ge=1
    )

    test_budget: int | None = setting(
        None, "The most tests that a perception may give it: --max-tests.", ge=0
    )
    perception: Perception | None = None  # for problems with `spec.sensors`; None keeps their grid
    proposers: dict[str, Proposer] = dataclasses.field(
        default_factory=usual_proposers,
        metadata={
            "description": "Rivals in the race: a table under each name, or false to drop one."
        },
    )
    rules: str | None = setting(None, "The text of rules to start from, which --rules FILE sets.")
    reads_reward: bool = setting(True, "The controller may read it; --without-reward says no.")

    _added = ("shrink", "perception", "proposers", "rules", "reads_reward")

    @abc.abstractmethod
    def fit_times(self, steps: int) -> list[int]:
        """The lengths of history at which to fit. The first checkpoint and `steps` are added."""

    @abc.abstractmethod
    def capacity(self, spec: Spec) -> int:
        """The most states that it holds counts for at once, which sets the memory needed."""

    @abc.abstractmethod
    def fit(self, spec: Spec, history: History, memory: PyTree, key: Array) -> Fit:
        """Fit to the whole history. Results have the same shapes at every call."""

    def first_memory(self, spec: Spec, history: History) -> PyTree:
        """The `memory` of the first fit; `history` is there for its shapes."""
        return ()

    def halves(self, spec: Spec) -> tuple[Callable[..., PyTree], Callable[..., Fit]] | None:
        """Optionally `fit` in two halves, which are called in its place. They are no faster.

        Both take the arguments of `fit`. The first returns a memory of the same shapes, and the
        second gets that one. A subclass that overrides `fit` does not inherit them.
        """
        return None

    def sources(self, spec: Spec) -> tuple[str, ...]:
        """The names that `Policy.source` picks from, if the agent chooses among several maps."""
        return ()


def needs_trials(agent: Fitter) -> bool:
    """Whether it is more than its own automata, even with no perception."""
    applying = [x for x in agent.proposers.values() if not (x.needs_perception or x.imitates)]
    return agent.rules is not None or [x.refits for x in applying if not x.waits] != [True]


class Learner(abc.ABC):
    """One seed of an agent, stepped on the host, as the agent's `start` returns it."""

    @abc.abstractmethod
    def begin(self, observation: int) -> None:
        """Start an episode with its first observation."""

    @abc.abstractmethod
    def act(self) -> Any:
        """Choose the next action."""

    @abc.abstractmethod
    def observe(self, action: int, observation: int, reward: float, terminated: bool) -> None:
        """See what the action yielded."""

    @abc.abstractmethod
    def frozen(self) -> "Learner":
        """A copy that neither learns nor explores. Using it leaves this learner as it was."""

    @property
    @abc.abstractmethod
    def num_states(self) -> int:
        """The size of what it has learned."""


class OnlineAgent(Agent, abc.ABC):
    """An agent that learns at every step, on the host, and has no finite controller."""

    @abc.abstractmethod
    def start(self, spec: Spec, seed: int) -> Learner:
        """A learner that knows nothing yet."""
