"""Takes the steps of one seed's race. It has the methods of a `HostSeed`."""

import copy
import dataclasses
import math
import operator
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Written
from phimdp_jax.controllers.fallbacks import with_fallbacks
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.core.sensors import Readings
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.interfaces.proposer import Proposer
from phimdp_jax.learning import streams
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.masks import any_allowed
from phimdp_jax.learning.racing import entering, pairing, proposing, stored, waiting
from phimdp_jax.learning.racing.given import Given
from phimdp_jax.learning.racing.machines import Machine, machines_for
from phimdp_jax.learning.racing.players import Player, readings_of, replayed
from phimdp_jax.learning.racing.race import GIVEN, GRID, NEW, RANDOM, RETRIAL, TESTS, TUNE, Race
from phimdp_jax.learning.racing.recording import Recording
from phimdp_jax.learning.racing.selector import Candidate, Trial
from phimdp_jax.learning.racing.turns import LONG_EPISODE, Turn, is_same, sendable
from phimdp_jax.learning.schedule import next_fit_time
from phimdp_jax.learning.snapshots import FROM_LOG, UNASKED, RaceProgress
from phimdp_jax.support.errors import InputError, TooLarge


class RacingSeed:
    def __init__(self, agent: Fitter, spec: Spec, seed: int, capacity: int) -> None:
        self.given = given = None if agent.rules is None else Given(agent.rules, spec)
        spec = given.spec if given else spec
        self._outputs = spec.outputs if spec.takes_only_numbers else ()
        self._adds_masks = bool(given and given.has_guards and not (spec.masked or self._outputs))
        spec = dataclasses.replace(spec, masked=spec.masked or self._adds_masks)
        self.agent, self.spec, self._seed = agent, spec, seed
        self.recording = Recording(
            len(spec.sensors.fields) if spec.sensors else 1, len(self._outputs)
        )
        self.machines = machines_for(agent, spec, seed, capacity)
        self.race = Race(has_one_label=[*self.machines] == [GRID])
        if given and given.controller:
            start = Outcome(given.controller, source=GIVEN)
            self.race.candidates.append(Candidate(start, GIVEN, agent.rules))
        self.steps, self.next_fit = 0, next_fit_time(agent, 0)  # the proposers' next
        self.is_in_episode = False
        self.turn: Turn | None = None
        self.proposed: Any = None
        self._player: Any = None  # of the turn's candidate
        self._script: list[Any] = []  # the turn's exploration

    @property
    def is_fitted(self) -> bool:
        return bool(self.race.candidates)

    def begin(self, observation: Any) -> None:
        readings = self._record(observation, -1, 0.0, False)
        self.is_in_episode = True
        self._end_turn_if_over()
        if self.turn is not None:
            self._enter(readings)

    def simulator_seed(self, has_ended: bool) -> int | None:
        """For a simulator that can be given one, as a turn or an episode is about to begin."""
        self._end_turn_if_over(has_ended)
        if not self.is_fitted or self._is_alone or (self.turn and not has_ended):
            return None
        turn = self.turn or self._new_turn(is_asked=True, is_seeded=True, waits=has_ended)
        episode = turn.episodes * has_ended
        return None if turn.seed < 0 else streams.stream_seed(turn.seed, streams.LEARNING, episode)

    def act(self) -> Any:
        self._end_turn_if_over()
        turn = self.turn or self._new_turn(is_asked=True)
        if learners := self._learners():
            self.proposed = learners[0].host.act()
        elif self._outputs:
            self.proposed = self._numbers(turn)
        else:
            scripted = self._script[turn.steps]
            self.proposed = scripted if scripted >= 0 else self._player.act()
        if self._adds_masks:
            return self.obey(self.proposed, [True] * self.spec.num_actions)
        return self.proposed

    def obey(self, action: int, mask: list[bool]) -> int:
        assert self.turn is not None
        mask = mask if self.given is None else self.given.allowed(mask)
        for machine in self._learners():
            action = machine.host.obey(action, mask)
        if self._script[self.turn.steps] < 0:
            action = self._player.act(mask)
        self.proposed = action if mask[action] else any_allowed(action, mask, self.rng().random())
        return self.proposed

    def observe(self, action: Any, observation: Any, reward: float, terminated: bool) -> None:
        self._end_turn_if_over()
        turn = self.turn or self._new_turn(is_asked=False)
        readings = self._record(observation, action, reward, terminated)
        for machine in self._learners():
            machine.observe(self.recording.moments - 1, action, reward, terminated)
        if turn.candidate is not None:
            self._player.see(readings, action, reward)
        turn.reward, turn.steps = turn.reward + reward, turn.steps + 1
        turn.is_obeyed &= is_same(action, self.proposed)
        self.steps, self.is_in_episode, self.proposed = self.steps + 1, not terminated, None

    def prepare_to_act(self) -> None:
        for machine in self.machines.values():
            was_unasked = machine.host.opening == UNASKED
            machine.host.prepare_to_act()
            if was_unasked and machine.host.opening == FROM_LOG:
                self.turn, self.next_fit = None, self.steps

    def fit_if_due(self, has_rival: bool = False) -> None:
        if any(machine.is_due for machine in self.machines.values()):
            has_rival |= self._is_alone and waiting.is_challenged(self.machines[GRID].host)
            self._refit()
        if has_rival or self.steps >= self.next_fit:
            record = self.recording.record
            lengths = np.diff(np.flatnonzero(np.append(record.actions < 0, True)))
            is_episodic = record.terminated.any() and np.median(lengths) < LONG_EPISODE
            self.race.selector.per_episode = bool(is_episodic)
            entering.hold_round(self, is_open=has_rival or not self._is_alone)
            self.next_fit = math.ceil(Proposer.growth * self.steps)

    def outcome(self, refit: bool = False) -> Outcome:
        """The incumbent. With `refit`, a machine that has no rivals is brought up to all its steps.

        Among rivals, such a fit would replace the incumbent with no trial.
        """
        best, record = self.race.incumbent(), self.recording.record
        if best is None:
            found = self._before_any_trial()
        elif refit and self._is_alone:
            (found,) = self.machines[GRID].outcomes(record, refit)
        else:
            found = best.outcome
        controller = found.controller
        if script := script_of(controller):  # in its own terms, as its file will be
            controller = Written(dataclasses.replace(script, bound=None))
        else:
            controller = with_fallbacks(controller, self.spec, record.readings)
        if self.given is not None and found.source != GIVEN:
            controller = self.given.guarding(controller)
        return found._replace(controller=controller)

    def saved(self) -> RaceProgress:
        return stored.saved(self)

    def restore(self, saved: RaceProgress) -> None:
        stored.restore(self, saved)
        record, outputs, turn = self.recording.record, self.recording.outputs, self.turn
        for machine in self.machines.values() if self.recording.moments else ():
            machine.catch_up(record)
        if self.given is not None:
            list(replayed(self.given, record, self.recording.began, outputs))
        if turn is not None:
            self._write_script(turn)
        if turn is not None and turn.candidate is not None:
            first = max(turn.first, self.recording.began)
            self._player = Player(turn.candidate.outcome.controller, self.spec, first)
            list(replayed(self._player, record, first, outputs))

    @property
    def active(self) -> list[str]:
        return [name for name, machine in self.machines.items() if machine.is_active]

    @property
    def _is_alone(self) -> bool:
        """Whether the grid's machine has no rivals, and so takes all the steps."""
        return self.active == [GRID] and {x.source for x in self.race.candidates} <= {GRID}

    def _record(self, observation: Any, action: Any, reward: float, ended: bool) -> Sequence[float]:
        if self.spec.sensors is not None:
            pairing.check_readings(self.spec, self.steps)
        readings = readings_of(self.spec, observation)
        self.recording.add(readings, action, reward, ended)
        for machine in self.machines.values():
            machine.see(readings, action)
        if self.given is not None:
            self.given.see(readings, action, reward)
        return readings

    def _numbers(self, turn: Turn) -> list[float]:
        numbers = self._player.act() if turn.candidate else [0.0] * len(self._outputs)
        if self._script:
            numbers = sendable(
                [*map(operator.add, numbers, self._script[turn.steps])], self._outputs
            )
        return self.given.limited(numbers) if self.given else numbers

    def _learners(self) -> list[Machine]:
        """Those that learn from this turn."""
        kind = self.turn and self.turn.kind
        return [machine for name, machine in self.machines.items() if kind in (name, RANDOM)]

    def _new_turn(self, is_asked: bool, is_seeded: bool = False, waits: bool = False) -> Turn:
        """Steps that nobody asked it to choose count as random. It `waits` for a new episode."""
        kind, candidate, seed, first = RANDOM, None, -1, self.recording.moments - 1 + waits
        if is_asked and self.is_fitted and self._is_alone:
            kind = GRID
        elif is_asked and self.is_fitted:
            kind, candidate, seed = self.race.next_turn(self.active, self.rng())
        if kind == TUNE and (tuner := self.race.tuner):
            candidate, seed = (
                entering.written(self, tuner.member(), tuner.source),
                tuner.simulator_seed,
            )
        self.turn = Turn(kind, candidate, first, seed if is_seeded else -1)
        self._write_script(self.turn)
        if not waits:
            self._enter(Readings(self.recording.record.readings[first].tolist()))
        return self.turn

    def _write_script(self, turn: Turn) -> None:
        rng = np.random.default_rng(streams.stream_seed(self._seed, streams.BURSTS, turn.first))
        outputs, actions = self._outputs, self.spec.num_actions
        self._script = turn.noise(outputs, rng) if outputs else turn.script(actions, rng)

    def _enter(self, readings: Sequence[float]) -> None:
        """The turn's player starts afresh."""
        assert self.turn is not None
        moment = self.recording.moments - 1
        self.turn.episodes += self.recording.began == moment
        for machine in self._learners():
            # A hidden state is learned from long stretches, so two turns in a row make one.
            if not (self.race.has_one_label and moment in machine.moments[-1:]):
                machine.begin()
        if self.turn.candidate is not None:
            self._player = Player(self.turn.candidate.outcome.controller, self.spec, moment)
            self._player.see(readings, -1, 0.0)

    def _end_turn_if_over(self, has_ended: bool = False) -> None:
        turn, age = self.turn, self.recording.moments - 1 - self.recording.began
        if turn is None or not turn.is_over(0 if has_ended else age):
            return
        self.turn, trial = None, Trial(turn.reward, turn.steps, turn.episodes, turn.seed)
        is_unfitted = turn.kind in self.machines and not self.machines[turn.kind].host.is_fitted
        if turn.kind == RANDOM or is_unfitted:
            self.race.at_random.append(trial)
        if turn.kind != RANDOM and not self._is_alone:
            self.race.charge(turn.kind, turn.steps, self.active)
        if turn.candidate is not None and turn.kind in (NEW, RETRIAL) and turn.is_obeyed:
            self.race.record(turn.candidate, trial)
        if turn.kind == TUNE and turn.is_obeyed:
            entering.tell_tuner(self, trial)

    def _refit(self) -> None:
        """The proposer of machines says which go on, and what they read."""
        record, machines = self.recording.record, self.machines
        wanted = proposing.refits(self.agent, self.spec, record, machines, self.rng())
        for name, machine in machines.items():
            machine.is_active = name in wanted
        for name in [name for name, machine in machines.items() if machine.is_due]:
            machines[name].host.progress = self.race.progress(name)
            try:
                is_afresh = machines[name].fit(record, wanted[name].senses)
            except TooLarge as error:
                if name != GRID or TESTS not in machines:
                    raise
                note = f"The grid is no longer read, and tests go on alone: {error}"
                warnings.warn(note, stacklevel=2)
                del machines[GRID]
                machines[TESTS].is_active = True
                self.turn = None if self.turn and self.turn.kind == GRID else self.turn
                continue
            if self._is_alone:
                self.race.candidates.clear()  # the agent's own trials have judged them
            fits = [Candidate(outcome, name) for outcome in machines[name].outcomes(record)]
            self.race.enter_fit(fits, is_afresh)

    def _before_any_trial(self) -> Outcome:
        """A copy fits early, so that nothing changes for the seed itself."""
        early = copy.deepcopy(self)
        for machine in early.machines.values():
            machine.host.next_fit = 0
        while any(machine.is_due for machine in early.machines.values()):
            early._refit()
        names = pairing.rivals(self.agent, self.spec)
        if not (
            found := early.race.candidates[::-1]
            if early.machines
            else entering.proposed(early, names)
        ):
            raise InputError("agent.proposers: none of them has proposed a controller")
        return found[0].outcome

    def rng(self) -> np.random.Generator:
        """It depends only on the seed and the step, so none is saved."""
        stream = streams.stream_seed(self._seed, streams.PERCEPTION, self.steps)
        return np.random.default_rng(stream)
