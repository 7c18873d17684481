"""The rule that picks an action, on JAX's scalars inside `jit` and on plain numbers on the host."""

from typing import Any

from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.interfaces.agent import Steering


def split_steering(memory: PyTree) -> tuple[PyTree, Steering | None]:
    """A behaviour's memory, as the solver's own and the agent's steering if there is any."""
    return (memory.memory, memory) if isinstance(memory, Steering) else (memory, None)


def choose_action(
    by_solver: Any, steering: Any, at_random: Any, initial_steps: Any, state: Any, step: Any
) -> Any:
    """The initial steps are random. Then the script decides, then the state, then the solver."""
    action = by_solver
    if steering is not None:
        for steered in (steering.actions[state], steering.script[step % len(steering.script)]):
            action += (steered >= 0) * (steered - action)
    return action + (step < initial_steps) * (at_random - action)
