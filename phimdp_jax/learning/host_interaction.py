"""Gathering steps and evaluating in simulators on the host, with no JAX dispatch in the loop."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.evaluation.sampled import Play
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning import streams
from phimdp_jax.learning.host_actors import FixedActions, as_batch, host_actor
from phimdp_jax.learning.walks import Walk

Steps = dict[str, np.ndarray]
"""The fields of a `History` that have an entry for each step."""
BLOCK = 5_000  # bounds the Python objects that a walk holds at once


class Turn(NamedTuple):
    """What one seed does for T steps. An action of -1 leaves the choice to the next field."""

    seed: int
    automaton: Automaton
    symbols: np.ndarray  # [O]: the automaton's number for each observation
    state: int  # where the history has led it
    noise: np.ndarray  # [T] float32
    by_step: np.ndarray  # [T]: actions
    by_state: np.ndarray  # [S]: actions
    memory: PyTree  # the solver's

    @property
    def is_open(self) -> bool:
        """Whether the solver has any say. If not, nothing would read what it learns."""
        return bool((self.by_state < 0).any())


class Simulators:
    """The simulators that one process holds, by seed."""

    def __init__(self, env: Environment) -> None:
        self._env = env
        self._walks: dict[int, Walk] = {}

    def gather(self, turns: Sequence[Turn], solver: Solver, steps: range) -> list[Steps]:
        taken: dict[int, list[Steps]] = {turn.seed: [] for turn in turns}
        alike: dict[str, list[Turn]] = {}
        for turn in turns:
            if turn.seed not in self._walks:
                stream = streams.stream_seed(turn.seed, streams.LEARNING)
                self._walks[turn.seed] = Walk(self._env, stream, f"seed {turn.seed}")
            self._walks[turn.seed].follow(turn.automaton, turn.symbols, turn.state)
            shapes = turn.is_open and [np.shape(leaf) for leaf in jax.tree.leaves(turn.memory)]
            alike.setdefault(str(shapes), []).append(turn)
        for group in alike.values():
            walks = [self._walks[turn.seed] for turn in group]
            for _ in _in_blocks(walks, group, solver, steps):
                for turn, walk in zip(group, walks, strict=True):
                    taken[turn.seed].append(walk.taken())
        return [jax.tree.map(lambda *x: np.concatenate(x), *parts) for parts in taken.values()]

    def evaluate(
        self, players: Sequence[tuple[int, Policy, np.ndarray]], checkpoint: int, steps: int
    ) -> list[Play]:
        """Follow each (seed, policy, symbols) in a simulator of its own, from a fresh start."""
        plays = []
        for seed, policy, symbols in players:
            stream = streams.stream_seed(seed, streams.EVALUATION, checkpoint)
            name, actions = streams.evaluation_name(seed, checkpoint), policy.actions.tolist()
            with contextlib.closing(Walk(self._env, stream, name)) as walk:
                walk.follow(policy.automaton, symbols, 0, policy.fallbacks)
                for time in range(steps):
                    walk.step(actions[walk.state], 0, time)
                taken = walk.taken()
            ends = np.append(taken["first"][1:], walk.first).astype(bool)
            plays.append(Play(taken["observations"], taken["rewards"], ends))
        return plays

    def close(self) -> None:
        while self._walks:
            self._walks.popitem()[1].close()


def _in_blocks(walks: list[Walk], turns: list[Turn], solver: Solver, steps: range) -> Iterator[Any]:
    """Take the turns, whose memories have one shape, and pause after each block of steps."""
    actor: Any = None
    alone: list[Any] = [FixedActions(turn.by_state) for turn in turns]
    if turns[0].is_open:
        memories = jax.tree.map(lambda *own: np.stack(own), *(turn.memory for turn in turns))
        actor = host_actor(solver, memories, steps)
        alone = [*map(actor.for_seed, range(len(turns)))] if hasattr(actor, "for_seed") else []
    for start in range(0, len(steps), BLOCK):
        part = slice(start, start + BLOCK)
        block = [t._replace(noise=t.noise[part], by_step=t.by_step[part]) for t in turns]
        if alone:
            for walk, turn, own in zip(walks, block, alone, strict=True):
                _step_alone(walk, turn, own, steps[part])
        else:
            _step_together(walks, block, actor, steps[part])
        yield


def _step_alone(walk: Walk, turn: Turn, actor: Any, steps: range) -> None:
    by_state = turn.by_state.tolist()
    for time, noise, action in zip(steps, turn.noise, turn.by_step.tolist(), strict=True):
        if action < 0 and (action := by_state[walk.state]) < 0:
            action = actor.act(walk.state, noise, time)
        actor.learn(walk.step(action, noise, time), time)


def _step_together(walks: list[Walk], turns: list[Turn], actor: Any, steps: range) -> None:
    """For a solver that acts only on a batch."""
    lanes, by_state = np.arange(len(turns)), np.array([turn.by_state for turn in turns])
    columns = np.transpose([t.noise for t in turns]), np.transpose([t.by_step for t in turns])
    for time, noise, actions in zip(steps, *columns, strict=True):
        states = np.array([walk.state for walk in walks], np.int32)
        actions = np.where(actions < 0, by_state[lanes, states], actions)
        if (actions < 0).any():
            actions = np.where(actions < 0, actor.act(states, noise, time), actions)
        chosen = zip(walks, actions.tolist(), noise, strict=True)
        actor.learn(as_batch([walk.step(action, u, time) for walk, action, u in chosen]), time)
