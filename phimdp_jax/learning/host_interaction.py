"""Stepping a batch of host simulators in NumPy, with no JAX dispatch in the loop."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.evaluation.sampled import mask_of
from phimdp_jax.interfaces.agent import Steering
from phimdp_jax.interfaces.environment import Environment, Simulator
from phimdp_jax.interfaces.solver import HostActor, Solver, Transition
from phimdp_jax.learning.interaction import STEP_FIELDS, split_steering
from phimdp_jax.learning.masks import any_allowed, first_allowed
from phimdp_jax.logs.log_steps import MAX_REWARD
from phimdp_jax.support.errors import InputError, blame_simulator

LEARNING, EVALUATION, NOISE = range(3)


def stream_seed(seed: int, stream: int, step: int = 0) -> int:
    """An independent seed for one of a run's streams of randomness."""
    return int(np.random.SeedSequence([seed, stream, step]).generate_state(1)[0])


def check_rewards(rewards: np.ndarray) -> None:
    """Refuse NaN and huge rewards. Compiled code cannot raise, so its rewards come here later."""
    wrong = rewards[~(np.abs(rewards) <= MAX_REWARD)]
    if wrong.size:
        raise InputError(
            f"the environment gave the reward {wrong[0]}, which is not a finite number "
            f"from -{MAX_REWARD:g} to {MAX_REWARD:g}"
        )


def evaluation_name(seed: int, checkpoint: int) -> str:
    return f"seed {seed}'s evaluation after {checkpoint:,} steps"


class HostWorlds:
    """B simulators that step together, and reset when their episodes end.

    `seeds` has the random seed of each, under its name for error messages.
    """

    def __init__(self, env: Environment, seeds: Mapping[str, int]) -> None:
        self._names, self._masked = list(seeds), env.spec.masked
        self._simulators = [env.open(seed) for seed in seeds.values()]
        self.observations = np.array(self._each(lambda simulator: simulator.reset(), 1))
        self.first = np.ones(len(seeds), bool)

    def close(self) -> None:
        for simulator in self._simulators:
            simulator.close()

    def play(
        self,
        automata: Automaton,
        states: np.ndarray,
        actor: HostActor,
        noise: np.ndarray,
        at: int,
        fallbacks: np.ndarray | None = None,
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Take a step per column of `noise` [B, T], starting at step `at`.

        `automata` is a batch in NumPy arrays, and `states` [B] is where the last step left them.
        Returns the history's fields [B, T], and the new states.

        A masked action gives way to the `fallbacks` [B, S, A], or else to a random one. The actor
        learns from that step as if it were its own action's, so that it stops hoping for more.
        """
        lanes, levels = np.arange(len(self._simulators)), automata.rewards.shape[1]
        start, next_state = np.asarray(automata.start), np.asarray(automata.next_state)
        edges = np.asarray(automata.rewards[:, :-1] + automata.rewards[:, 1:]) / 2
        records, masks = [], []
        for step, coins in enumerate(noise.T, at):
            observations, first = self.observations, self.first
            states = np.where(first, start[lanes, observations], states)
            actions = wanted = actor.act(states, coins, step)
            if self._masked:
                masks.append(mask := np.array(self._each(mask_of, step + 1)))
                if fallbacks is None:
                    actions = any_allowed(wanted, mask, coins)
                else:
                    actions = first_allowed(wanted, mask, fallbacks[lanes, states])
            seen, rewards, terminated = self._step(actions, step + 1)
            percepts = seen * levels + (rewards[:, None] > edges).sum(1) if levels else seen
            after = next_state[lanes, states, actions, percepts]
            actor.learn(Transition(states, wanted, rewards, after, terminated), step)  # type: ignore[arg-type]
            records.append((observations, actions, rewards, seen, terminated, first))
            states = after
        columns = (np.array(column).T for column in zip(*records, strict=True))
        fields = dict(zip(STEP_FIELDS, columns, strict=True))
        return fields | ({"masks": np.stack(masks, axis=1)} if masks else {}), states

    def _each(self, function: Callable[[Simulator], Any], step: int) -> list[Any]:
        results = []
        try:
            for simulator in self._simulators:
                results.append(function(simulator))
        except Exception as error:
            blame_simulator(error, self._names[len(results)], step)
            raise
        return results

    def _step(self, actions: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chosen = iter(actions.tolist())

        def advance(simulator: Simulator) -> tuple[Any, ...]:
            seen, reward, terminated, truncated = simulator.step(next(chosen))
            if not abs(reward) <= MAX_REWARD:  # far quicker than NumPy for so few
                check_rewards(np.array(reward))
            if terminated or truncated:
                return seen, reward, terminated, True, simulator.reset()
            return seen, reward, terminated, False, seen

        seen, rewards, terminated, ended, following = zip(*self._each(advance, step), strict=True)
        self.first, self.observations = np.array(ended), np.array(following)
        return np.array(seen), np.array(rewards, np.float32), np.array(terminated)


class TableActor:
    """Follows fixed policies [B, S]."""

    def __init__(self, actions: Any) -> None:
        self._actions, self._lanes = np.asarray(actions), np.arange(len(actions))

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        return self._actions[self._lanes, states]

    def learn(self, transition: Any, step: int) -> None:
        pass


class RandomStart:
    """Acts at random before step `until`, then leaves it to `actor`, which learns throughout."""

    def __init__(self, actor: HostActor, num_actions: int, until: int) -> None:
        self._actor, self._num_actions, self._until = actor, num_actions, until

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        if step < self._until:
            return (noise * self._num_actions).astype(np.int32)
        return self._actor.act(states, noise, step)

    def learn(self, transition: Any, step: int) -> None:
        self._actor.learn(transition, step)


class _Steered:
    """`actor`, overruled by a batch of `Steering`."""

    def __init__(self, actor: HostActor, steering: Steering) -> None:
        self._actor, self._by_state = actor, TableActor(steering.actions)
        self._scripts = np.asarray(steering.script).T
        self._is_open = bool(np.any(np.asarray(steering.actions) < 0))

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        actions = self._by_state.act(states, noise, step)
        if self._is_open:
            actions = np.where(actions < 0, self._actor.act(states, noise, step), actions)
        scripted = self._scripts[step % len(self._scripts)]
        return np.where(scripted < 0, actions, scripted)

    def learn(self, transition: Any, step: int) -> None:
        if self._is_open:  # otherwise nothing would ever read what the solver learns
            self._actor.learn(transition, step)


def host_actor(solver: Solver, memory: PyTree, steps: range) -> HostActor:
    """The solver's NumPy twin if it has a faithful one, or else its jitted methods."""
    memory, steering = split_steering(memory)
    if steering is not None:
        return _Steered(host_actor(solver, memory, steps), steering)
    # The nearest class that defines any of these decides: an inherited twin would be out of date.
    owner = next(c for c in type(solver).__mro__ if {"act", "learn", "on_host"} & set(vars(c)))
    if owner is Solver:
        return TableActor(np.argmax(memory, axis=-1))
    twin = (
        solver.on_host(jax.tree.map(np.array, memory), steps) if "on_host" in vars(owner) else None
    )
    return twin or _JittedActor(solver, memory)


@jax.jit
def _act(solver: Solver, memory: PyTree, states: Any, noise: Any, step: Any) -> Any:
    return jax.vmap(solver.act, (0, 0, 0, None))(memory, states, noise, step)


@jax.jit
def _learn(solver: Solver, memory: PyTree, transition: Any, step: Any) -> PyTree:
    return jax.vmap(solver.learn, (0, 0, None))(memory, transition, step)


class _JittedActor:
    def __init__(self, solver: Solver, memory: PyTree) -> None:
        self._solver, self._memory = solver, memory

    def act(self, states: np.ndarray, noise: np.ndarray, step: int) -> np.ndarray:
        return np.asarray(_act(self._solver, self._memory, states, noise, step))

    def learn(self, transition: Any, step: int) -> None:
        self._memory = _learn(self._solver, self._memory, transition, step)
