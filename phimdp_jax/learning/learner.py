"""A fitting agent in the user's own loop, which pushes in the steps that a run would gather."""

from __future__ import annotations

import copy
import dataclasses
import functools
import os
import warnings
from typing import Any

from phimdp_jax.config import building
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import checked_mask, index_of, is_compound
from phimdp_jax.core.history import capacity_for, round_capacity
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter, Learner
from phimdp_jax.learning import logged_start, snapshots
from phimdp_jax.learning.frozen import FrozenLearner, checked_action
from phimdp_jax.learning.racing import joining
from phimdp_jax.learning.racing.pairing import paired, takes_readings
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError

CAPACITY = 100_000  # steps, as `start` has it


@dataclasses.dataclass(frozen=True, kw_only=True)
class FittingAgent(Fitter):
    """An agent that alternates between gathering steps and fitting a controller to them all.

    It runs inside `jit`. Its fields named `perception`, `feature_map`, `cost`, `search` and
    `solver` are filled from the config's tables of those names.
    """

    def start(
        self, spec: Spec, seed: int, *, capacity: int = 100_000, rules: Any = None
    ) -> FittingLearner:
        """A learner for a loop of your own, which knows nothing yet.

        `capacity` is the number of steps to make room for. Past it the room grows tenfold, and
        parts of the fit are compiled again. `rules` is a file to start from, as for `run`.
        """
        return FittingLearner(self, spec, seed, capacity, rules)


class FittingLearner(Learner):
    """What `FittingAgent.start` returns: a learner that refits on its agent's schedule.

    Call `begin` at the start of each episode, and then `act` and `observe` in turn. Actions and
    observations are indices or labels. If the spec has sensors, an observation may be raw. A fit
    takes place inside the `observe` that makes it due.
    """

    def __init__(
        self, agent: FittingAgent, spec: Spec, seed: int, capacity: int, rules: Any = None
    ) -> None:
        """The same as `agent.start(spec, seed, capacity=capacity, rules=rules)`."""
        agent = building.starting_from(agent, rules)
        limits.check_range("seed", seed, 0, 2**64 - 1)
        limits.check_range("capacity", capacity, 1, limits.MAX_STEPS)
        self._agent, self._spec, self._seed = paired(agent, spec), spec, int(seed)
        self._capacity, self._takes_readings = (
            capacity_for(int(capacity)),
            takes_readings(agent, spec),
        )
        self._read = functools.partial(_read, spec, self._takes_readings)
        self._core = joining.seed_for(self._agent, spec, self._seed, self._capacity)

    @property
    def steps(self) -> int:
        """How many steps it has observed."""
        return self._core.steps

    @property
    def num_states(self) -> int:
        """The size of the last fit's controller, or 0 before the first fit."""
        return self.controller().num_states if self._core.is_fitted else 0

    def begin(self, observation: Any) -> None:
        """Start an episode with its first observation."""
        self._core.begin(self._read(observation))

    def act(self, mask: Any = None) -> Any:
        """The index of the next action, or a list with its numbers. Exploration is included.

        If the spec is `masked`, `mask` says of each action whether it is allowed at this step.
        """
        self._check_ready("act")
        self._core.prepare_to_act()
        self._core = joining.fitted(self._core)
        action = self._core.act()
        if mask is None:
            return action
        if not self._spec.masked:
            raise InputError("a mask was given, but the spec does not have `masked=True`")
        return self._core.obey(action, checked_mask(mask, self._spec.num_actions).tolist())

    def observe(
        self, action: Any, observation: Any, reward: float, terminated: bool = False
    ) -> None:
        """See what the action yielded. It need not be the action that `act` proposed."""
        self._check_ready("observe")
        action = checked_action(self._core.spec, action)
        seen = self._read(observation)
        if not abs(reward) <= MAX_REWARD:
            raise InputError(f"the reward {reward} is not from -{MAX_REWARD:g} to {MAX_REWARD:g}")
        if terminated and not self._spec.episodic:
            raise InputError("an episode has terminated, but the spec is not episodic")
        self._core.observe(action, seen, float(reward), bool(terminated))
        self._core = joining.fitted(self._core)

    def controller(self, *, refit: bool = False) -> Controller:
        """The controller of the last fit or, in a race, the best in its trials.

        Before the first fit, and with `refit` if it has no rivals, it is fitted now to all the
        steps. That leaves the schedule, and what is learned later, as they were.
        """
        if self.steps == 0:
            raise InputError("there is no controller before the first step")
        return self._core.outcome(refit).controller

    def frozen(self) -> Learner:
        """A learner that follows `controller()`, and neither learns nor explores."""
        return FrozenLearner(self.controller(), self._read, self._core.spec)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all that it needs to go on. An existing file is replaced only with `overwrite`."""
        config = building.as_config(self._agent)
        about = (self._spec, self._seed, self._capacity)
        snapshot = snapshots.Snapshot(config, *about, self._core.saved())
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
        with snapshots.blamed_on(path):
            saved = snapshots.read_snapshot(path)
            known: Any = snapshots.saved_agent(saved, agent)
            learner = cls(known, saved.spec, saved.seed, saved.capacity)
            about = (learner._agent, saved.spec, learner._seed, learner._capacity)
            learner._core = joining.seed_for(*about, saved.progress)
            learner._core.restore(saved.progress)
            if saved.checksums is None:
                learner._rehearse()
        return learner

    @classmethod
    def from_log(
        cls, log: Any, agent: FittingAgent, spec: Spec, seed: int = 0, **reading: Any
    ) -> FittingLearner:
        """A learner whose first steps are a log's. Call `begin` next.

        Args:
            log: as for `fit`. Its labels or fields have to be the spec's.
            agent: as from `make_agent`.
            spec: the problem that it is to go on in.
            seed: the seed of its exploration.
            **reading: the arguments of `fit` that say how a log is read, such as `columns`.
        """
        agent, found = logged_start.starting_from_log(agent, spec, log, LogOptions(**reading))
        for note in found.notes:
            warnings.warn(note, stacklevel=2)
        learner = cls(agent, spec, seed, max(CAPACITY, round_capacity(len(found.episodes))))
        logged_start.feed(learner._core, found)
        return learner

    def __repr__(self) -> str:
        return f"<FittingLearner: {self.steps:,} steps, next fit at {self._core.next_fit:,}>"

    def _rehearse(self) -> None:
        """Use a copy, so that damage shows now, and not in the middle of the caller's loop."""
        core, sensors = copy.deepcopy(self._core), self._spec.sensors
        if core.is_fitted:
            core.outcome()
        if core.is_in_episode and core.steps < limits.MAX_STEPS:
            seen = [0.0] * len(sensors.fields) if sensors and self._takes_readings else 0
            core.observe(core.act(), seen, 0.0, False)

    def _check_ready(self, call: str) -> None:
        if not self._core.is_in_episode:
            raise InputError(f"call `begin` with the episode's first observation before `{call}`")
        if self.steps == limits.MAX_STEPS:
            raise InputError(f"a learner takes at most {limits.MAX_STEPS:,} steps")
        self._core = joining.fitted(self._core)  # the last attempt may have been interrupted


def _read(spec: Spec, is_raw: bool, observation: Any) -> Any:
    """Its readings for a race, and else its index."""
    sensors, labels = spec.sensors, spec.observations
    if sensors and is_raw:
        is_label = sensors.grid and isinstance(observation, str) and observation in labels
        return sensors.readings(labels.index(observation) if is_label else observation)
    if sensors and is_compound(observation):
        return sensors.cell(observation)
    return index_of("observation", observation, labels)
