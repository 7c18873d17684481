"""A fitting agent in the user's own loop, which pushes in the steps that a run would gather."""

from __future__ import annotations

import os
import warnings
from typing import Any

import numpy as np

from phimdp_jax.config import building
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import checked_mask, index_of
from phimdp_jax.controllers.usage import with_usage
from phimdp_jax.core.history import capacity_for, with_length
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent, Learner
from phimdp_jax.learning import compiled, loop, snapshots, streams
from phimdp_jax.learning.explorer import Explorer
from phimdp_jax.learning.frozen import FrozenLearner
from phimdp_jax.learning.reporting import report
from phimdp_jax.learning.schedule import next_fit_time
from phimdp_jax.learning.sizes import check_size
from phimdp_jax.learning.state import State, steps_of
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

GROWTH = 10  # each new capacity compiles parts of the fit again, so there are few
REFITTED = "The saved fit has another layout than this agent's, so it was fitted again."


class FittingLearner(Learner):
    """What `FittingAgent.start` returns: a learner that refits on its agent's schedule.

    Call `begin` at the start of each episode, and then `act` and `observe` in turn. Actions and
    observations are indices or labels. A fit takes place inside the `observe` that makes it due.
    """

    def __init__(self, agent: FittingAgent, spec: Spec, seed: int, capacity: int) -> None:
        """The same as `agent.start(spec, seed, capacity=capacity)`."""
        limits.check_range("seed", seed, 0, 2**64 - 1)
        limits.check_range("capacity", capacity, 1, limits.MAX_STEPS)
        check_size(agent, spec)
        self._agent, self._spec, self._seed = agent, spec, int(seed)
        self._first_capacity = capacity_for(int(capacity))
        self._explorer = Explorer(agent.solver, spec.num_actions, agent.initial_steps)
        self._fitted: State | None = None  # as the last fit left it
        self._next_fit = next_fit_time(agent, 0)
        self._controller: Controller | None = None
        self._make_room(0)

    @property
    def steps(self) -> int:
        """How many steps it has observed."""
        return self._explorer.steps

    @property
    def num_states(self) -> int:
        """The size of the last fit's controller, or 0 before the first fit."""
        return 0 if self._fitted is None else self.controller().num_states

    def begin(self, observation: int | str) -> None:
        """Start an episode with its first observation."""
        self._explorer.begin(index_of("observation", observation, self._spec.observations))

    def act(self, mask: Any = None) -> int:
        """The index of the next action, exploration included.

        If the spec is `masked`, `mask` says of each action whether it is allowed at this step.
        """
        self._check_ready("act")
        action = self._explorer.act()
        if mask is None:
            return action
        if not self._spec.masked:
            raise InputError("a mask was given, but the spec does not have `masked=True`")
        action = self._explorer.obey(action, checked_mask(mask, self._spec.num_actions).tolist())
        self._explorer.wanted = None  # its solver learns from the action that `observe` is told
        return action

    def observe(
        self, action: int | str, observation: int | str, reward: float, terminated: bool = False
    ) -> None:
        """See what the action yielded. It need not be the action that `act` proposed."""
        self._check_ready("observe")
        action = index_of("action", action, self._spec.actions)
        seen = index_of("observation", observation, self._spec.observations)
        if not abs(reward) <= MAX_REWARD:
            raise InputError(f"the reward {reward} is not from -{MAX_REWARD:g} to {MAX_REWARD:g}")
        if terminated and not self._spec.episodic:
            raise InputError("an episode has terminated, but the spec is not episodic")
        self._explorer.observe(action, seen, float(reward), bool(terminated))
        if terminated:
            self._explorer.observation = None
        self._fit_if_due()

    def controller(self, *, refit: bool = False) -> Controller:
        """The controller of the last fit.

        With `refit`, and before the first fit, it is fitted now to all the steps so far. That
        leaves the schedule, and what is learned later, as they were.
        """
        if self.steps == 0:
            raise InputError("there is no controller before the first step")
        if self._fitted is None or (refit and self.steps > self._fitted.history.length):
            return self._described(self._new_fit())
        self._controller = self._controller or self._described(self._fitted)
        return self._controller

    def frozen(self) -> Learner:
        """A learner that follows `controller()`, and neither learns nor explores."""
        return FrozenLearner(self.controller())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all that it needs to go on. An existing file is replaced only with `overwrite`."""
        snapshot = snapshots.Snapshot(
            config=building.as_config(self._agent),
            spec=self._spec,
            seed=self._seed,
            capacity=self._first_capacity,
            fitted_at=int(self._fitted.history.length) if self._fitted else 0,
            observation=self._explorer.observation,
            first=self._explorer.first,
            steps=steps_of(self._now().history),
            fit=snapshots.named_leaves(self._fitted and self._fitted.fit),
        )
        snapshots.write_snapshot(snapshot, path, overwrite)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], agent: FittingAgent | None = None
    ) -> FittingLearner:
        """Read a saved learner, which goes on exactly as if it had never stopped.

        Args:
            path: a file that `save` wrote.
            agent: the agent that it had. It is needed only if that cannot be built from a config,
                as with a component that is not installed as a plugin.
        """
        saved = snapshots.read_snapshot(path)
        try:
            agent = snapshots.saved_agent(saved, agent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        learner = cls(agent, saved.spec, saved.seed, saved.capacity)
        learner._restore(saved)
        return learner

    def __repr__(self) -> str:
        return f"<FittingLearner: {self.steps:,} steps, next fit at {self._next_fit:,}>"

    def _restore(self, saved: snapshots.Snapshot) -> None:
        """Go back to the last fit, and take the steps since again, for its solvers to see."""
        explorer, steps, fitted_at = self._explorer, saved.steps, saved.fitted_at
        if fitted_at:
            self._make_room(fitted_at, {name: column[:fitted_at] for name, column in steps.items()})
            (seen,), explorer.first = compiled.as_seen(self._agent, [self._now()]), False
            if fit := snapshots.filled(compiled.fit_shapes(self._agent, seen), saved.fit):
                self._adopt(self._now()._replace(view=seen.view, fit=fit, memory=fit.memory))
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

    def _check_ready(self, call: str) -> None:
        if self._explorer.observation is None:
            raise InputError(f"call `begin` with the episode's first observation before `{call}`")
        if self.steps == limits.MAX_STEPS:
            raise InputError(f"a learner takes at most {limits.MAX_STEPS:,} steps")
        self._fit_if_due()  # the last attempt may have been interrupted
        if self.steps == len(self._explorer.history.actions):
            self._make_room(self.steps + 1, steps_of(self._now().history))

    def _fit_if_due(self) -> None:
        if self.steps >= self._next_fit:
            self._adopt(self._new_fit())

    def _now(self) -> State:
        history = with_length(self._explorer.history, np.int32(self.steps))
        return (self._fitted or self._started)._replace(history=history)

    def _new_fit(self) -> State:
        return compiled.fit(self._agent, [self._now()])()[0]

    def _adopt(self, state: State) -> None:
        until = next_fit_time(self._agent, self.steps)
        self._explorer.adopt(state.fit.behaviours, state.view.symbols, until)
        self._fitted, self._next_fit, self._controller = state, until, None

    def _described(self, state: State) -> Controller:
        controller = state.view.restored(report(self._agent, state).controller)
        return with_usage(controller, steps_of(state.history))

    def _make_room(self, length: int, steps: Any = None) -> None:
        """A history of the least capacity that holds `length`. It starts with these `steps`."""
        capacity = self._first_capacity
        while capacity < length:
            capacity = min(GROWTH * capacity, limits.MAX_STEPS)
        self._started = state = loop.start(self._agent, self._spec, None, capacity)
        history = state.extended(steps).history if steps else state.history
        self._explorer.write_to(history, streams.noise(self._seed, capacity))
