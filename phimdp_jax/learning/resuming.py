"""Saves a run's seeds as they learn, in the files of a saved learner, and takes them up again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.learning import compiled, snapshots
from phimdp_jax.learning.state import State, steps_of

WORLD = "world"  # its leaves lie among the fit's, under this name


class Saving(NamedTuple):
    config: dict[str, Any]  # the agent's
    spec: Spec
    paths: Mapping[int, Path]  # of the seeds that go on from a file
    holds_races: bool = False  # whether those files do

    def as_bytes(self, seed: int, capacity: int, progress: Any) -> bytes:
        snapshot = snapshots.Snapshot(self.config, self.spec, seed, capacity, progress)
        return snapshots.snapshot_bytes(snapshot)

    def state_as_bytes(self, state: State) -> bytes:
        """Of a state that has just been fitted."""
        world = {WORLD + k: leaf for k, leaf in snapshots.named_leaves(state.world).items()}
        leaves, history = snapshots.named_leaves(state.fit) | world, state.history
        progress = snapshots.Progress(int(history.length), None, True, steps_of(history), leaves)
        return self.as_bytes(int(state.seed), len(history.actions), progress)


def can_go_on(env: Environment, agent: Agent, is_whole: bool) -> bool:
    """An environment inside `jit` has a state to save. Any other has to begin a new episode."""
    is_saved = isinstance(env, JaxEnvironment) and not is_whole
    return isinstance(agent, Fitter) and (is_saved or env.spec.episodic)


def contents(path: Path) -> tuple[int, bool]:
    """The number of its steps, and whether it holds a race."""
    with snapshots.blamed_on(path):
        progress = snapshots.read_snapshot(path).progress
        if isinstance(progress, snapshots.Progress):
            return len(progress.steps["actions"]), False
        return int(np.sum(progress.arrays["actions"] >= 0)), True


def restored(
    agent: Fitter, blanks: Sequence[State], paths: Mapping[int, Path], room: int
) -> list[State]:
    """`blanks` have empty histories. A fit whose shapes the new capacity changes is made again."""
    states = []
    for blank in blanks:
        with snapshots.blamed_on(path := paths[int(blank.seed)]):
            states.append(_restored(agent, blank, snapshots.read_snapshot(path).progress))
    lacking = [state for state in states if state.fit is None]
    refitted = iter(compiled.fit(agent, lacking, room)() if lacking else ())
    return [next(refitted) if state.fit is None else state for state in states]


def _restored(agent: Fitter, blank: State, saved: Any) -> State:
    state = blank.extended(saved.steps)
    if blank.world is not None:
        leaves = {k.removeprefix(WORLD): leaf for k, leaf in saved.fit.items()}
        if (world := snapshots.filled(blank.world, leaves)) is None:
            raise ValueError("it has no state of this environment")
        state = state._replace(world=world)
    (seen,) = compiled.as_seen(agent, [state])
    fit: Any = snapshots.filled(compiled.fit_shapes(agent, seen), saved.fit)
    return state._replace(view=seen.view, fit=fit, memory=fit and fit.memory)
