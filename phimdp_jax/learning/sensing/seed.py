"""One seed behind a perception. It has the methods of a `HostSeed`, on readings.

Two kinds of controller compete in one race. A *reader* is the agent itself, whose automata read the
perception's symbols. A *reflex* is a tree of tests that names the action. They take stints in one
stream of steps, and whoever does better gets more of them. Where the problem's exact grid shows no
noise, its reader has all the steps.
"""

import contextlib
import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.fallbacks import with_fallbacks
from phimdp_jax.controllers.sensing import reflex_controller
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.sensors import Readings
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.learning import streams
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.masks import any_allowed
from phimdp_jax.learning.sensing import pairing, stints, stored
from phimdp_jax.learning.sensing.grid_evidence import is_sharp, observations_repeat
from phimdp_jax.learning.sensing.race import PEERS, REFLEX, Entrant, Race, Trial
from phimdp_jax.learning.sensing.reader import Reader
from phimdp_jax.learning.sensing.recording import Recording
from phimdp_jax.learning.sensing.stints import EXPLORE, LONG_EPISODE, SHARED, Stint
from phimdp_jax.learning.sizes import check_size
from phimdp_jax.learning.snapshots import FROM_LOG, UNASKED, SensingProgress
from phimdp_jax.support.errors import InputError

TESTS, GRID = "tests", "grid"  # the readers
REFLEX_GROWTH = 1.2  # of the steps, from one set of reflexes to the next


class SensingSeed:
    def __init__(self, agent: FittingAgent, spec: Spec, seed: int, capacity: int) -> None:
        assert spec.sensors is not None
        self._agent, self.spec, self._seed = agent, spec, seed
        self.recording, self.race = Recording(len(spec.sensors.fields)), Race()
        self.readers = {TESTS: Reader(agent, spec, seed, capacity, Senses(0))}
        with contextlib.suppress(InputError):
            if spec.sensors.is_exact:
                check_size(agent, spec)
                self.readers[GRID] = Reader(agent, spec, seed, capacity, None)
        self.steps, self.next_fit = 0, self.readers[TESTS].host.next_fit  # the reflexes' next
        self.is_in_episode = False
        self.is_grid_alone = GRID in self.readers and agent.test_budget is None
        self.stint: Stint | None = None
        self.owed: dict[str, float] = {}  # steps, by kind of stint
        self.proposed: int | None = None
        self._state, self._script = 0, list[int]()  # of the stint's entrant

    @property
    def is_fitted(self) -> bool:
        return bool(self.race.entrants)

    def begin(self, observation: Any) -> None:
        readings = self._record(observation, -1, 0.0, False)
        self.is_in_episode = True
        self._end_stint_if_over()
        if self.stint is not None:
            self._enter(readings)

    def act(self) -> int:
        self._end_stint_if_over()
        stint = self.stint or self._new_stint(is_asked=True)
        if stint.entrant is None:
            self.proposed = self._learners()[0].host.act()
        elif (action := self._script[stint.steps] if self._script else -1) >= 0:
            self.proposed = action
        else:
            self.proposed = stint.entrant.controller.act(self._state)
        return self.proposed

    def obey(self, action: int, mask: list[bool]) -> int:
        assert self.stint is not None
        for reader in self._learners():
            action = reader.host.obey(action, mask)
        if self.stint.kind == EXPLORE:
            action = action if mask[action] else any_allowed(action, mask, self._rng().random())
        elif self.stint.entrant is not None:
            action = self.stint.entrant.controller.act(self._state, mask)
        self.proposed = action
        return action

    def observe(self, action: int, observation: Any, reward: float, terminated: bool) -> None:
        self._end_stint_if_over()
        stint = self.stint or self._new_stint(is_asked=False)
        readings = self._record(observation, action, reward, terminated)
        for reader in self._learners():
            reader.observe(self.recording.moments - 1, action, reward, terminated)
        if stint.entrant is not None:
            self._state = stint.entrant.controller.step(self._state, action, readings, reward)
        stint.reward, stint.steps = stint.reward + reward, stint.steps + 1
        stint.is_obeyed &= action == self.proposed
        self.steps, self.is_in_episode, self.proposed = self.steps + 1, not terminated, None

    def prepare_to_act(self) -> None:
        for reader in self.readers.values():
            was_unasked = reader.host.opening == UNASKED
            reader.host.prepare_to_act()
            if was_unasked and reader.host.opening == FROM_LOG:
                self.stint, self.next_fit = None, self.steps

    def fit_if_due(self) -> None:
        for name, reader in reversed([*self.readers.items()]):  # the grid may wake the others
            is_resting = self.is_grid_alone and name == TESTS
            if reader.host.steps >= reader.host.next_fit and not is_resting:
                self._fit_reader(name)
        if self.steps >= self.next_fit and not self.is_grid_alone:
            self._fit_reflexes()

    def outcome(self, refit: bool = False) -> Outcome:
        """The champion. With `refit`, a reader's latest is brought up to all its steps."""
        found, readings = self._champion(refit), self.recording.record.readings
        return found._replace(controller=with_fallbacks(found.controller, self.spec, readings))

    def _champion(self, refit: bool) -> Outcome:
        best = next(iter(self.race.standing().entrants), self.race.latest(TESTS, GRID))
        if best is None:  # a copy fits early, so that nothing changes for the reader itself
            early = copy.deepcopy(self.readers[TESTS])
            early.host.next_fit = 0
            early.fit(self.recording.record, self._rng())
            return early.outcome(self.recording.record)
        if refit and best.maker in self.readers and best is self.race.latest(best.maker):
            fresh = self.readers[best.maker].outcome(self.recording.record, refit)
            if self.is_grid_alone or Entrant(fresh, best.maker).size <= best.size:
                return fresh
        return best.outcome

    def saved(self) -> SensingProgress:
        return stored.saved(self)

    def restore(self, saved: SensingProgress) -> None:
        stored.restore(self, saved)
        record, stint = self.recording.record, self.stint
        for reader in self.readers.values() if self.recording.moments else ():
            reader.catch_up(record)
        if stint is not None and stint.entrant is not None:
            self._write_script(stint)
            controller, first = stint.entrant.controller, max(stint.first, self.recording.began)
            readings, actions, rewards, _ = (column[first:].tolist() for column in record)
            self._state = controller.reset(Readings(readings[0]))
            for step in zip(actions[1:], map(Readings, readings[1:]), rewards[1:], strict=True):
                self._state = controller.step(self._state, *step)

    def _record(self, observation: Any, action: int, reward: float, ended: bool) -> Sequence[float]:
        assert self.spec.sensors is not None
        pairing.check_readings(self.spec, self.steps)
        readings = self.spec.sensors.readings(observation)
        self.recording.add(readings, action, reward, ended)
        for reader in self.readers.values():
            reader.see(readings, action)
        return readings

    def _learners(self) -> list[Reader]:
        """The readers that learn from this stint."""
        kind = self.stint and self.stint.kind
        return [reader for name, reader in self.readers.items() if kind in (name, SHARED)]

    def _new_stint(self, is_asked: bool) -> Stint:
        """Steps that nobody asked it to choose, such as a log's, are shared like the first ones."""
        kind, entrant, first = SHARED, None, self.recording.moments - 1
        if is_asked and self.is_fitted and self.is_grid_alone:
            kind = GRID
        elif is_asked and self.is_fitted:
            kinds = stints.weights(self.race, self.readers)
            kind = max(kinds, key=lambda kind: self.owed.get(kind, 0) + kinds[kind])
            entrant = stints.entrant_for(kind, self.race, self._rng())
        self.stint = Stint(kind, entrant, first)
        self._write_script(self.stint)
        self._enter(Readings(self.recording.record.readings[first].tolist()))
        return self.stint

    def _write_script(self, stint: Stint) -> None:
        rng = np.random.default_rng(streams.stream_seed(self._seed, streams.BURSTS, stint.first))
        self._script = stints.bursts(self.spec.num_actions, rng) if stint.kind == EXPLORE else []

    def _enter(self, readings: Sequence[float]) -> None:
        """The stint's player starts afresh."""
        assert self.stint is not None
        self.stint.episodes += self.recording.began == self.recording.moments - 1
        for reader in self._learners():
            reader.begin()
        if self.stint.entrant is not None:
            self._state = self.stint.entrant.controller.reset(readings)

    def _end_stint_if_over(self) -> None:
        stint, age = self.stint, self.recording.moments - 1 - self.recording.began
        if stint is None or not stint.is_over(age):
            return
        self.stint, trial = None, Trial(stint.reward, stint.steps, stint.episodes)
        if stint.kind == SHARED:
            self.race.at_random.append(trial)
        if stint.kind == SHARED or self.is_grid_alone:
            return
        kinds = stints.weights(self.race, self.readers)
        shares = {kind: weight / sum(kinds.values()) for kind, weight in kinds.items()}
        due = {kind: stint.steps * (share - (kind == stint.kind)) for kind, share in shares.items()}
        self.owed = {kind: self.owed.get(kind, 0) + steps for kind, steps in due.items()}
        if stint.entrant is not None and stint.kind != EXPLORE and stint.is_obeyed:
            self.race.record(stint.entrant, trial)

    def _fit_reader(self, name: str) -> None:
        reader, record, is_afresh = self.readers[name], self.recording.record, None
        if name == TESTS:
            is_afresh = reader.fit(record, self._rng())
        elif reader.host.is_fitted or observations_repeat(record):
            with contextlib.suppress(InputError):  # it has outgrown the limit on tables
                is_afresh = reader.fit(record, self._rng())
        if self.is_grid_alone:
            self.race.entrants.clear()  # the agent's own trials have judged them
            is_fitted = is_afresh is not None
            self.is_grid_alone = is_fitted and observations_repeat(record) and is_sharp(record)
        if is_afresh is not None:
            self.race.enter_fit(Entrant(reader.outcome(record), name), is_afresh)
        else:
            del self.readers[name]
            self.stint = None if self.stint and self.stint.kind == name else self.stint

    def _fit_reflexes(self) -> None:
        record, spec, agent = self.recording.record, self.spec, self._agent
        assert agent.perception is not None
        lengths = np.diff(np.flatnonzero(np.append(record.actions < 0, True)))
        self.race.per_episode = bool(record.terminated.any() and np.median(lengths) < LONG_EPISODE)
        best = [each.reflex for each in self.race.standing().entrants if each.reflex][:PEERS]
        most, entrants = pairing.most_tests(agent), []
        found = agent.perception.reflexes(spec, record, best, most, self._rng())
        for reflex in dict.fromkeys(found):
            pairing.checked(agent, spec, reflex, spec.num_actions)
            controller = reflex_controller(spec, reflex)
            if controller.num_states <= (agent.state_budget or math.inf):
                entrants.append(Entrant(Outcome(controller, source=REFLEX), REFLEX, reflex))
        self.race.enter_reflexes(entrants, self.stint.entrant if self.stint else None)
        self.next_fit = math.ceil(REFLEX_GROWTH * self.steps)

    def _rng(self) -> np.random.Generator:
        """It depends only on the seed and the step, so none is saved."""
        stream = streams.stream_seed(self._seed, streams.PERCEPTION, self.steps)
        return np.random.default_rng(stream)
