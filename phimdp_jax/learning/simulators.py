"""The seeds' simulators on the host, in this process and in its workers."""

import collections
import contextlib
import copy
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Policy
from phimdp_jax.core.history import history_for
from phimdp_jax.evaluation.sampled import Play, mask_of
from phimdp_jax.execution.threads import Later
from phimdp_jax.execution.workers import Worker
from phimdp_jax.interfaces.agent import Behaviour, Fitter, Steering
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.explorer import Explorer
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.masks import next_allowed
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.racing.given import Given
from phimdp_jax.learning.racing.players import readings_of
from phimdp_jax.learning.racing.turns import sendable
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.learning.state import State, steps_of
from phimdp_jax.learning.whole_seeds import Job, run_seed

SAMPLED_STEPS = 20  # two runs of a coin then agree by luck once in a million


class Simulators:
    """Those that one process holds, by seed."""

    def __init__(self, env: Environment) -> None:
        self._env, self._open = env, contextlib.ExitStack()
        self._living: dict[int, tuple[Explorer, Any]] = {}
        self._whole: dict[int, Iterator[SeedResult]] = {}

    def gather(
        self, agent: Any, capacity: int, until: int, seed: int, turns: Any, past: Any
    ) -> Any:
        """The steps up to `until`.

        `agent` is its solver and its initial steps. `turns` are the last fit's behaviours and its
        view's symbols, or None before the first fit. A resumed seed has a `past` history.
        """
        if seed not in self._living:
            explorer = self._explorer(streams.noise(seed, capacity), *agent, past=past)
            name, taken = f"seed {seed}", explorer.steps
            stream = streams.stream_seed(seed, streams.LEARNING, taken)
            simulator = self._open.enter_context(opened(self._env, stream, name, taken=taken))
            living = play(explorer, simulator, name, self._env.spec.masked, explorer.obey, taken)
            self._living[seed] = explorer, living
        explorer, living = self._living[seed]
        since = explorer.steps
        if turns:
            explorer.adopt(turns[0], turns[1], until)
        collections.deque(itertools.islice(living, until - since), maxlen=0)
        return steps_of(explorer.history, since, until)

    def play(self, steps: int, seed: int, policy: Policy, symbols: np.ndarray) -> Play:
        """Follow a policy in a simulator of its own, from a fresh start."""
        explorer = self._explorer(np.zeros(EVALUATION_STEPS, np.float32))
        no_script: Any = np.full(1, -1)
        fixed = Behaviour(policy.automaton, Steering((), policy.actions, no_script))
        explorer.adopt(jax.tree.map(lambda array: array[None], fixed), symbols, EVALUATION_STEPS)
        explorer.fallbacks, name = policy.fallbacks, streams.evaluation_name(seed, steps)
        stream = streams.stream_seed(seed, streams.EVALUATION, steps)
        with opened(self._env, stream, name) as simulator:
            living = play(explorer, simulator, name, self._env.spec.masked, explorer.obey)
            ends = np.array(
                [ended for _, ended in itertools.islice(living, EVALUATION_STEPS)], bool
            )
        return Play(explorer.history.observations, explorer.history.rewards, ends)

    def sample(self, is_sensing: bool, rules: str | None) -> list[str]:
        """What a few fixed actions yield, as far as the guards of any `rules` allow those.

        An error is one more result: the run will show it.
        """
        seen, spec, ended = list[Any](), self._env.spec, True
        given = None if rules is None else Given(rules, spec)

        def look(observation: Any, action: Any, reward: float) -> None:
            seen.append(np.ravel(observation).tolist())
            if given is not None:
                given.see(readings_of(spec, observation), action, reward)

        try:
            with opened(self._env, 0, "a first trial", sensors=is_sensing) as simulator:
                for action in np.random.default_rng(0).integers(0, spec.num_actions, SAMPLED_STEPS):
                    if ended:
                        look(simulator.reset(), -1, 0.0)
                    if (own := given.spec if given else spec).takes_only_numbers:
                        middle = sendable([(x.low + x.high) / 2 for x in own.outputs], own.outputs)
                        action = given.limited(middle) if given else middle
                    else:
                        mask = mask_of(simulator) if spec.masked else [True] * spec.num_actions
                        action = next_allowed(int(action), given.allowed(mask) if given else mask)
                    observation, reward, *endings = simulator.step(action)
                    look(observation, action, reward)
                    seen.append([reward, *endings])
                    ended = any(endings)
        except Exception as error:
            seen.append(type(error))
        return [*map(repr, seen)]  # so that NaN equals NaN

    def advance(self, job: Job, seed: int) -> SeedResult:
        """Take a seed that runs here as a whole to its next checkpoint."""
        if seed not in self._whole:
            running: Any = run_seed(self._env, job, seed)
            self._whole[seed] = self._open.enter_context(contextlib.closing(running))
        return next(self._whole[seed])

    def for_each(self, method: str, shared: tuple[Any, ...], seeds: list[Any]) -> list[Any]:
        return [getattr(self, method)(*shared, *own) for own in seeds]

    def close(self) -> None:
        self._living.clear()
        self._whole.clear()
        self._open.close()

    def _explorer(
        self, noise: np.ndarray, solver: Any = None, initial_steps: int = 0, *, past: Any = None
    ) -> Explorer:
        explorer = Explorer(solver, self._env.spec.num_actions, initial_steps)
        explorer.write_to(copy.deepcopy(past) or history_for(self._env.spec, len(noise), 2), noise)
        return explorer


class OnHost:
    """Takes the seeds' steps in simulators, which it deals out to this process and its workers."""

    def __init__(self, env: Environment, agent: Fitter, workers: Sequence[Worker]) -> None:
        self._own, self._agent, self._workers = Simulators(env), agent, workers
        self._has_begun, self._numbers = False, dict[int, int]()

    def gather(self, states: list[State], until: int) -> list[State]:
        is_resumed, self._has_begun = states[0].history.length and not self._has_begun, True
        turns = [(int(s.seed), s.fit and (s.fit.behaviours, s.view.symbols)) for s in states]
        seeds = [
            (*t, s.history if is_resumed else None) for t, s in zip(turns, states, strict=True)
        ]
        agent = (self._agent.solver, self._agent.initial_steps)
        shared = (agent, len(states[0].history.actions), until)
        taken = self._dealt([None, *self._workers], "gather", shared, seeds)()
        return [*map(State.extended, states, taken)]

    def play(self, states: list[State], policies: list[Policy], steps: int) -> Later[list[Play]]:
        """The workers come first here, so a lone seed goes on learning while it is evaluated."""
        pairs = zip(states, policies, strict=True)
        seeds = [
            (int(s.seed), dataclasses.replace(p, model=None), s.view.symbols) for s, p in pairs
        ]
        return self._dealt([*reversed(self._workers), None], "play", (steps,), seeds)

    def advance(self, job: Job, seeds: Sequence[int]) -> list[SeedResult]:
        return self._dealt([None, *self._workers], "advance", (job,), [(s,) for s in seeds])()

    def placed(self, states: list[State]) -> list[State]:
        """A simulator keeps its own state."""
        return states

    def finish(self) -> None:
        """After this, any thread may ask for the results of `play`."""
        for closed in [worker.call(Simulators.close) for worker in self._workers]:
            closed()

    def close(self) -> None:
        self._own.close()

    def _dealt(self, places: list[Any], method: str, shared: Any, seeds: list[Any]) -> Later[Any]:
        """A method of `Simulators` for each seed. A place is a worker, or None for this process."""
        # A seed keeps its place when others have left the batch.
        numbers = [self._numbers.setdefault(own[0], len(self._numbers)) for own in seeds]
        homes, hands = [places[k % len(places)] for k in numbers], collections.defaultdict(list)
        for home, own in zip(homes, seeds, strict=True):
            hands[home].append(own)
        calls = {
            w: w.call(Simulators.for_each, method, shared, hand) for w, hand in hands.items() if w
        }
        here = self._own.for_each(method, shared, hands.get(None, []))

        @functools.cache
        def results() -> list[Any]:
            found = {place: iter(calls[place]() if place else here) for place in hands}
            return [next(found[home]) for home in homes]

        return results
