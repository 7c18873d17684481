"""A controller as pure JAX functions, which can be vmapped over its numbers."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.exports import as_script
from phimdp_jax.rules.targets import arrays


class JaxController:
    """A controller's rules as pure functions, for `jit`, `scan` and `vmap`.

    Each takes `numbers` [N], the values of the numbers that are marked with `~`. An observation is
    its readings [D] if the rules have fields, and else its index. An action is an index, or the
    outputs [K]. All are in the order in which the rules declare them. With 64-bit floats enabled,
    the actions are the runner's, except that XLA reads a number below 2.3e-308 as 0.
    """

    def __init__(self, controller: Controller) -> None:
        """From any controller, learned or written."""
        self._program = as_script(controller).program

    @property
    def numbers(self) -> Array:
        """[N]: as they are written: stand-ins, lets and guards first, and then the states."""
        return jnp.array(self._program.numbers, float)

    def reset(self, numbers: Array, observation: Any, seed: Any = 0) -> dict[str, Array]:
        """The state at the start of an episode. `seed` decides what `random()` draws."""
        blank = arrays.blank(self._program, seed)
        return arrays.advance(self._program, numbers, blank, None, observation, 0.0)

    def act(self, state: dict[str, Array], mask: Any = None) -> Array:
        """The action. `mask` [A] says of each action whether it is allowed."""
        return arrays.act(self._program, state, mask)

    def step(
        self, numbers: Array, state: dict[str, Array], action: Any, observation: Any, reward: Any
    ) -> dict[str, Array]:
        """The state after `action` has yielded `observation` and `reward`."""
        return arrays.advance(self._program, numbers, state, action, observation, reward)
