"""A fitting agent in the user's own loop.

`learn` and `run` pull steps from an environment, and here the user pushes them in. When to fit
(`next_fit_time`), whose turn it is (`turn_ends`) and the fit itself (`stages.fit`) are the same.
"""

from __future__ import annotations

import os
import warnings
from typing import Any

import jax
import numpy as np

from phimdp_jax.config import building
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import checked_mask, index_of
from phimdp_jax.controllers.usage import with_usage
from phimdp_jax.core.history import capacity_for, history_for
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fit, FittingAgent, Learner
from phimdp_jax.learning import snapshots, stages
from phimdp_jax.learning.compacting import View, compact
from phimdp_jax.learning.following import Follower
from phimdp_jax.learning.host_turns import Turns
from phimdp_jax.learning.interaction import STEP_FIELDS, steps_of
from phimdp_jax.learning.loop import finish_fit, next_fit_time
from phimdp_jax.learning.masks import any_allowed
from phimdp_jax.learning.reporting import report
from phimdp_jax.learning.seed_fits import FitInputs, Kept, fit_inputs
from phimdp_jax.learning.sharding import alone
from phimdp_jax.learning.sizes import check_size
from phimdp_jax.learning.streams import NOISE, stream_seed
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

GROWTH = 10  # each new capacity compiles the fit again, so there are few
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
        self._length, self._fitted_at, self._next_fit = 0, 0, next_fit_time(agent, 0)
        self._observation: int | None = None
        self._first = True
        self._mask: np.ndarray | None = None
        self._fit: Fit | None = None
        self._view = View.of_all(spec)
        self._kept: Kept | None = None
        self._turns: Turns | None = None
        self._controller: Controller | None = None
        self._make_room(1, {})

    @property
    def steps(self) -> int:
        """How many steps it has observed."""
        return self._length

    @property
    def num_states(self) -> int:
        """The size of the last fit's controller, or 0 before the first fit."""
        return 0 if self._fit is None else self.controller().num_states

    def begin(self, observation: int | str) -> None:
        """Start an episode with its first observation."""
        index = index_of("observation", observation, self._spec.observations)
        self._observation, self._first = index, True
        if self._turns is not None:
            self._turns.begin(index)

    def act(self, mask: Any = None) -> int:
        """The index of the next action, exploration included.

        If the spec is `masked`, `mask` says of each action whether it is allowed at this step.
        """
        self._check_ready("act")
        noise = self._noise[self._length]
        if self._turns is None or self._length < self._agent.initial_steps:
            action = int(noise * self._spec.num_actions)
        else:
            action = self._turns.act(noise, self._length)
        if mask is None:
            return action
        if not self._spec.masked:
            raise InputError("a mask was given, but the spec does not have `masked=True`")
        self._mask = checked_mask(mask, self._spec.num_actions)
        return any_allowed(action, self._mask.tolist(), noise)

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
        if self._length == len(self._history.actions):
            self._make_room(self._length + 1, steps_of(self._history, self._length))
        values = (self._observation, action, reward, seen, terminated, self._first)
        for name, value in zip(STEP_FIELDS, values, strict=True):
            getattr(self._history, name)[self._length] = value
        if self._mask is not None:
            self._history.masks[self._length], self._mask = self._mask, None
        if self._turns is not None:
            self._turns.observe(self._history, self._length)
        self._length += 1
        self._observation, self._first = None if terminated else seen, False
        self._fit_if_due()

    def controller(self, *, refit: bool = False) -> Controller:
        """The controller of the last fit.

        With `refit`, and before the first fit, it is fitted now to all the steps so far. That
        leaves the schedule, and what is learned later, as they were.
        """
        if self._length == 0:
            raise InputError("there is no controller before the first step")
        if self._fit is None or (refit and self._length > self._fitted_at):
            inputs = self._inputs()
            return self._described(inputs.view, self._new_fit(inputs), self._length)
        if self._controller is None:
            self._controller = self._described(self._view, self._fit, self._fitted_at)
        return self._controller

    def frozen(self) -> Learner:
        """A learner that follows `controller()`, and neither learns nor explores."""
        return Follower(self.controller())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all that it needs to go on. An existing file is replaced only with `overwrite`."""
        snapshot = snapshots.Snapshot(
            config=building.as_config(self._agent),
            spec=self._spec,
            seed=self._seed,
            capacity=self._first_capacity,
            fitted_at=self._fitted_at,
            observation=self._observation,
            first=self._first,
            steps=steps_of(self._history, self._length),
            fit=snapshots.named_leaves(self._fit),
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
        return f"<FittingLearner: {self._length:,} steps, next fit at {self._next_fit:,}>"

    def _restore(self, saved: snapshots.Snapshot) -> None:
        """Go back to the last fit, and show its solvers the steps since."""
        length, self._length = len(saved.steps["actions"]), saved.fitted_at
        if saved.fitted_at:
            self._make_room(self._length, {k: v[: self._length] for k, v in saved.steps.items()})
            view, history, memory = inputs = self._inputs()
            blank = finish_fit.eval_shape(self._agent, view.spec, history, memory)
            if (fit := snapshots.filled(blank, saved.fit)) is None:
                warnings.warn(REFITTED, stacklevel=3)
            self._adopt(inputs, fit or self._new_fit(inputs))
        self._make_room(length, saved.steps)
        if self._turns is not None:
            for step in range(saved.fitted_at, min(length, self._next_fit)):
                if self._history.first[step]:
                    self._turns.begin(self._history.observations[step])
                self._turns.observe(self._history, step)
        self._length, self._observation, self._first = length, saved.observation, False
        if saved.observation is not None and saved.first:
            self.begin(saved.observation)

    def _check_ready(self, call: str) -> None:
        if self._observation is None:
            raise InputError(f"call `begin` with the episode's first observation before `{call}`")
        if self._length == limits.MAX_STEPS:
            raise InputError(f"a learner takes at most {limits.MAX_STEPS:,} steps")
        self._fit_if_due()  # the last attempt may have been interrupted

    def _fit_if_due(self) -> None:
        if self._length >= self._next_fit:
            self._adopt(inputs := self._inputs(), self._new_fit(inputs))
            if self._observation is not None and self._first:
                self.begin(self._observation)

    def _inputs(self) -> FitInputs:
        history = stages.with_length(self._history, np.int32(self._length))
        return fit_inputs(self._agent, *compact(self._agent, self._spec, history), self._kept)

    def _new_fit(self, inputs: FitInputs) -> Fit:
        shared = (stages.traced(self._agent), inputs.history.length)
        return alone(stages.fit, inputs.view.spec, shared, True, *inputs.arrays)

    def _adopt(self, inputs: FitInputs, fit: Fit) -> None:
        history = stages.with_length(self._history, np.int32(self._length))
        until = next_fit_time(self._agent, self._length)
        turns = Turns(self._agent.solver, fit.behaviours, inputs.view.symbols, history, until)
        self._fit, self._turns, self._controller = fit, turns, None
        self._view, self._kept = inputs.view, inputs.kept(fit.memory)
        self._fitted_at, self._next_fit = self._length, until

    def _described(self, view: View, fit: Fit, length: int) -> Controller:
        steps = steps_of(self._history, length)
        controller = report(self._agent, view.spec, fit.policy, view.translated(steps)).controller
        return with_usage(view.restored(controller), steps)

    def _make_room(self, steps: int, columns: dict[str, np.ndarray]) -> None:
        """A history of the least capacity that holds `steps`, which starts with `columns`."""
        capacity = self._first_capacity
        while capacity < steps:
            capacity = min(GROWTH * capacity, limits.MAX_STEPS)
        history = history_for(self._spec, capacity, self._agent.max_reward_levels)
        history = jax.tree.map(np.array, history)
        for name, column in columns.items():
            getattr(history, name)[: len(column)] = column
        self._history: Any = history
        # The noise of a step depends only on the seed, so there is no generator to save.
        generator = np.random.default_rng(stream_seed(self._seed, NOISE))
        self._noise = generator.random(capacity + 1, np.float32)  # `act` comes before growing
