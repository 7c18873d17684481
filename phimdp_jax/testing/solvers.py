"""The contract of a solver."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.component import nearest_definer
from phimdp_jax.interfaces.solver import Solver, Transition
from phimdp_jax.learning.host_actors import BatchOfOne, seed_actor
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
        for name, actor in _host_actors(solver, memory).items():
            require(
                np.array_equal(_on_host(actor, transitions, noise), actions),
                f"the actor of `{name}` chose other actions than `act` and `learn`. Make the twin "
                "match, or remove it",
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


def _host_actors(solver: Solver, memory: PyTree) -> dict[str, Any]:
    batch = solver.on_host(jax.tree.map(lambda array: np.array(array)[None], memory), range(STEPS))
    if batch is None or "on_host" not in vars(nearest_definer(solver, "act", "learn", "on_host")):
        return {}
    return {"on_host": BatchOfOne(batch), "for_seed": seed_actor(solver, memory, range(STEPS))}


def _on_host(actor: Any, transitions: Transition, noise: Any) -> list[int]:
    actions = []
    for step, plain in enumerate(zip(*(column.tolist() for column in transitions), strict=True)):
        actions.append(actor.act(plain[0], noise[step], step))
        actor.learn(plain, step)
    return actions
