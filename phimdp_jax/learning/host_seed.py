"""One seed of the loop, whose steps are pushed in one by one as indices. It checks nothing."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import with_usage
from phimdp_jax.core.history import History, with_length
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning import compiled, loop, snapshots, streams
from phimdp_jax.learning.explorer import Explorer
from phimdp_jax.learning.reporting import provenance, report
from phimdp_jax.learning.schedule import next_fit_time, slowed
from phimdp_jax.learning.state import ABSENT, State, steps_of
from phimdp_jax.support import limits

GROWTH = 10  # each new capacity compiles parts of the fit again, so there are few
FEWEST_LOGGED = 100  # steps: fewer are no reason to give up exploring at random
REFITTED = "The saved fit is damaged or laid out unlike this agent's, so it was fitted again."


class Outcome(NamedTuple):
    """A controller, and what a row of results says of it."""

    controller: Controller
    at_capacity: bool = False
    source: str | None = None
    budget_cost: float | None = None


class HostSeed:
    def __init__(self, agent: Fitter, spec: Spec, seed: int, capacity: int) -> None:
        self.agent, self.spec, self.seed, self.capacity = agent, spec, seed, capacity
        self._explorer = Explorer(agent.solver, spec.num_actions, agent.initial_steps)
        self._fitted: State | None = None  # as the last fit left it
        self._outcome: Outcome | None = None
        self.next_fit, self.opening = next_fit_time(agent, 0), snapshots.UNASKED
        self.progress = 1.0  # in a race, as of the last fit: with less, it fits less often
        self._make_room(0)

    @property
    def steps(self) -> int:
        return self._explorer.steps

    @property
    def is_fitted(self) -> bool:
        return self._fitted is not None

    @property
    def fitted_at(self) -> int:
        return int(self._fitted.history.length) if self._fitted else 0

    @property
    def is_in_episode(self) -> bool:
        return self._explorer.observation is not None

    @property
    def history(self) -> History:
        return self.now().history

    def begin(self, observation: int) -> None:
        self._explorer.begin(observation)

    def act(self) -> int:
        self._check_room()
        return self._explorer.act()

    def obey(self, action: int, mask: list[bool]) -> int:
        self._check_room()
        action = self._explorer.obey(action, mask)
        self._explorer.wanted = None  # its solver learns from the action that `observe` is told
        return action

    def observe(self, action: int, observation: int, reward: float, terminated: bool) -> None:
        self._check_room()
        self._explorer.observe(action, observation, reward, terminated)
        if terminated:
            self._explorer.observation = None

    def fit_if_due(self) -> None:
        if self.steps >= self.next_fit:
            self._adopt(self._new_fit())

    def prepare_to_act(self) -> None:
        """Steps that came before the first choice, such as a log's, replace the random ones."""
        if self.opening != snapshots.UNASKED:
            return
        self.opening = snapshots.FROM_LOG if self.steps >= FEWEST_LOGGED else snapshots.AT_RANDOM
        if self.opening == snapshots.FROM_LOG:
            self._explorer.initial_steps, self.next_fit = 0, self.steps
            # An earlier fit would take the logged steps for trials of its controllers.
            self._fitted = self._fitted and self._fitted._replace(memory=ABSENT)

    def reread(self, before: np.ndarray, after: np.ndarray, forget: bool) -> None:
        """Give its steps [N] other observations. With `forget`, the next fit starts afresh."""
        history, size = self._explorer.history, self.steps
        history.observations[:size], history.next_observations[:size] = before, after
        if self.is_in_episode:
            self._explorer.observation = int(after[-1])
        if forget and self._fitted is not None:
            self._fitted = self._fitted._replace(memory=ABSENT)

    def outcome(self, refit: bool = False) -> Outcome:
        """Of the last fit or, with `refit`, of one to all the steps, which is then dropped."""
        if self._fitted is None or (refit and self.steps > self._fitted.history.length):
            return self._described(self._new_fit())
        self._outcome = self._outcome or self._described(self._fitted)
        return self._outcome

    @property
    def may_shrink(self) -> bool:
        """A budget of the user's own decides its size, and has its cost reported."""
        return self.agent.shrink and self.agent.state_budget is None

    def within(self, states: int) -> Outcome:
        """The last fit, shrunk to so many states."""
        assert self._fitted is not None
        return self._described(self._fitted, states)._replace(budget_cost=None)

    def saved(self) -> snapshots.Progress:
        return snapshots.Progress(
            fitted_at=self.fitted_at,
            observation=self._explorer.observation,
            first=self._explorer.first,
            steps=steps_of(self.now().history),
            fit=snapshots.named_leaves(self._fitted and self._fitted.fit),
            opening=self.opening,
        )

    def restore(self, saved: snapshots.Progress) -> None:
        """Go back to the last fit, and take the steps since again, for its solvers to see."""
        explorer, steps, fitted_at = self._explorer, saved.steps, saved.fitted_at
        self.opening = saved.opening
        explorer.initial_steps *= saved.opening != snapshots.FROM_LOG
        if fitted_at:
            self._make_room(fitted_at, {name: column[:fitted_at] for name, column in steps.items()})
            (seen,), explorer.first = compiled.as_seen(self.agent, [self.now()]), False
            if fit := snapshots.filled(compiled.fit_shapes(self.agent, seen), saved.fit):
                self._adopt(self.now()._replace(view=seen.view, fit=fit, memory=fit.memory))
            else:
                warnings.warn(REFITTED, stacklevel=3)
                self._adopt(self._new_fit())
        self._make_room(len(steps["actions"]), steps)
        explorer.steps = fitted_at
        for step in range(fitted_at, len(steps["actions"])):
            explorer.observation = steps["observations"].item(step)
            if steps["first"][step]:
                explorer.begin(explorer.observation)
            outcome = ("actions", "next_observations", "rewards", "terminated")
            explorer.observe(*(steps[name].item(step) for name in outcome))
        explorer.observation = saved.observation
        if saved.observation is not None and saved.first:
            explorer.begin(saved.observation)

    def now(self) -> State:
        """With all the steps, and the last fit."""
        history = with_length(self._explorer.history, np.int32(self.steps))
        return (self._fitted or self._started)._replace(history=history)

    def _new_fit(self) -> State:
        return compiled.fit(self.agent, [self.now()])()[0]

    def _adopt(self, state: State) -> None:
        until = next_fit_time(self.agent, self.steps)
        until = round(self.steps * slowed(until / self.steps, self.progress))
        self._explorer.adopt(state.fit.behaviours, state.view.symbols, until)
        self._fitted, self.next_fit, self._outcome = state, until, None

    def _described(self, state: State, budget: int | None = None) -> Outcome:
        controller, cost = report(self.agent, state, budget)
        controller = with_usage(state.view.restored(controller), steps_of(state.history))
        return Outcome(controller, *provenance(self.agent, state), cost)

    def _check_room(self) -> None:
        if self.steps == len(self._explorer.history.actions):
            self._make_room(self.steps + 1, steps_of(self.now().history))

    def _make_room(self, length: int, steps: Any = None) -> None:
        """A history of the least capacity that holds `length`. It starts with these `steps`."""
        capacity = self.capacity
        while capacity < length:
            capacity = min(GROWTH * capacity, limits.MAX_STEPS)
        self._started = state = loop.start(self.agent, self.spec, None, capacity)
        history = state.extended(steps).history if steps else state.history
        self._explorer.write_to(history, streams.noise(self.seed, capacity))
