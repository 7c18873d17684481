"""The contract of a solver."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.solver import Solver, Transition
from phimdp_jax.learning.host_actors import host_actor, seed_actor
from phimdp_jax.testing import probes, samples
from phimdp_jax.testing.probes import in_range, require, require_array

PADDING, STEPS = 5, 200


def check_solver(spec: Spec, solver: Solver) -> None:
    steps = samples.history(spec, STEPS)
    columns = (steps.observations, steps.actions, steps.rewards, steps.next_observations)
    transitions = Transition(*(column[:STEPS] for column in (*columns, steps.terminated)))
    noise = np.random.default_rng(0).random(STEPS, np.float32)
    noise[:2] = 0, 1 - 2**-23  # both ends of its range

    def probe(solver: Solver, history: History, key: Array) -> Any:
        counts = samples.reactive_counts(spec, history, PADDING)
        values = solver.plan(spec, counts)
        require_array(values, "the result of `plan` [S, A]", "float32", counts.visits.shape)
        memory = solver.explore(spec, counts, key)
        inputs: Any = (transitions, noise, jnp.arange(STEPS))
        _, actions = jax.lax.scan(lambda m, step: act_and_learn(solver, m, *step), memory, inputs)
        return values[: spec.num_observations], memory, actions

    for values, memory, actions in probes.run_on_histories(spec, probe, solver):
        require(
            not np.isnan(values).any(),
            "`plan` gave NaN. Some states and actions have no counts: divide by "
            "jnp.maximum(counts.visits, 1)",
        )
        require(
            np.isfinite(values.max(1)).all(),
            "`plan` should give the best action of every state a finite value",
        )
        require(
            in_range(actions, spec.num_actions),
            f"`act` gave actions from {actions.min()} to {actions.max()}, of {spec.num_actions}",
        )
        if type(solver).on_host is not Solver.on_host:
            require(
                np.array_equal(_on_host(solver, memory, transitions, noise), actions),
                "the actor of `on_host` chose other actions than `act` and `learn`. Make the twin "
                "match, or remove it",
            )
            require(
                np.array_equal(_for_seed(solver, memory, transitions, noise), actions),
                "the actor of `for_seed` chose other actions than `act` and `learn`",
            )


def act_and_learn(
    solver: Solver, memory: PyTree, transition: Transition, noise: Array, step: Array
) -> tuple[PyTree, Array]:
    action = solver.act(memory, transition.state, noise, step)
    # With 64 bits `argmax` gives int64, which the framework narrows.
    if not jax.config.values["jax_enable_x64"]:
        require_array(action, "the result of `act`", "int32", ())
    learned = solver.learn(memory, transition, step)
    probes.require_same_form(learned, memory, "the result of `learn`", "the memory passed in")
    return learned, action


def _on_host(solver: Solver, memory: PyTree, transitions: Transition, noise: Any) -> list[int]:
    actor = host_actor(solver, jax.tree.map(lambda array: array[None], memory), range(STEPS))
    actions = []
    for step in range(STEPS):
        transition = jax.tree.map(lambda column, step=step: column[step, None], transitions)
        actions.append(int(actor.act(transition.state, noise[step, None], step)[0]))
        actor.learn(transition, step)
    return actions


def _for_seed(solver: Solver, memory: PyTree, transitions: Transition, noise: Any) -> list[int]:
    actor, actions = seed_actor(solver, memory, range(STEPS)), []
    for step, plain in enumerate(zip(*(column.tolist() for column in transitions), strict=True)):
        actions.append(actor.act(plain[0], noise[step], step))
        actor.learn(plain, step)
    return actions
