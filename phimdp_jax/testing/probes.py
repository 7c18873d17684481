"""What the checks of every kind share."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree, item
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.search import Trace
from phimdp_jax.testing import samples
from phimdp_jax.testing.jax_settings import trace_under_other_settings

_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def require(condition: object, advice: str) -> None:
    __tracebackhide__ = True
    if not condition:
        raise AssertionError(advice)


def require_array(value: Any, what: str, dtype: str, shape: tuple[int, ...]) -> None:
    """`value` may be traced."""
    wanted = f"{what} should be {dtype} of shape {list(shape)}"
    is_array = isinstance(value, jax.Array | np.ndarray | np.generic | bool | int | float)
    require(is_array, f"{wanted}, not a {type(value).__name__}")
    found = jax.typeof(value)
    require(
        (str(found.dtype), found.shape) == (dtype, shape),
        f"{wanted}, not {found.dtype} of shape {list(found.shape)}",
    )


def require_same_form(new: PyTree, old: PyTree, what: str, like: str) -> None:
    """Values that a loop carries must keep their structure, shapes and dtypes."""
    new, old = (jax.tree.map(_form, tree) for tree in (new, old))
    require(new == old, f"{what} should have the shapes and dtypes of {like}, {old}, not {new}")


def _form(array: Any) -> str:
    return f"{jax.typeof(array).dtype}{list(np.shape(array))}"


def in_range(indices: Any, end: Any) -> bool:
    return bool(np.all((np.asarray(indices) >= 0) & (np.asarray(indices) < end)))


def agree(one: PyTree, other: PyTree) -> bool:
    """Equal, but for float32 rounding."""
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True)
    return all(
        np.allclose(a, b, rtol=1e-4, atol=1e-3, equal_nan=True)
        if np.asarray(a).dtype.kind == "f"
        else np.array_equal(a, b)
        for a, b in pairs
    )


def run_batched(probe: Callable[[Any, Any], PyTree], shared: PyTree, batch: PyTree) -> PyTree:
    """Run `probe(shared, item)` as the framework would: jitted, and mapped over the batch."""

    def lower() -> jax.stages.Lowered:
        # A new function each time, so that JAX traces it afresh.
        return jax.jit(jax.vmap(lambda *inputs: probe(*inputs), (None, 0))).lower(shared, batch)

    try:
        first, second = lower(), lower()
    except _NOT_TRACEABLE as error:
        raise AssertionError(
            "it does not run under jit. Arrays and float fields are traced: use jnp.where and "
            "jax.lax instead of if, while, int(), float(), boolean masks and NumPy. JAX says: "
            + str(error).partition("\n")[0]
        ) from error
    except NotImplementedError as error:
        if "vmap" not in str(error) and "batching" not in str(error).lower():
            raise
        raise AssertionError(f"it does not run under vmap. JAX says: {error}") from error
    program = first.compile()
    results = jax.device_get(program(shared, batch))
    again = program if first.as_text() == second.as_text() else second.compile()
    require(
        agree(results, jax.device_get(again(shared, batch))),
        "the same inputs gave different results. Take all randomness from the key or the noise "
        "that is passed in, and keep no state between calls",
    )
    trace_under_other_settings(jax.vmap(probe, (None, 0)), shared, batch)
    return results


def run_on_histories(
    spec: Spec, probe: Callable[[Any, History, Array], PyTree], components: PyTree
) -> list[PyTree]:
    """The results of `probe(components, history, key)` on a long history and a very short one."""
    results = run_batched(
        lambda parts, history: probe(parts, history, jax.random.key(0)),
        components,
        samples.histories(spec),
    )
    long, short, long_again = (item(results, index) for index in range(3))
    require(
        agree(long, long_again),
        "its result depends on entries of the history from `length` on, which mean nothing. Mask "
        "them with `history.valid`",
    )
    return [long, short]


def require_automaton(spec: Spec, automaton: Automaton, capacity: int) -> None:
    """For an automaton in NumPy arrays."""
    require(isinstance(automaton, Automaton), "a map should compile to an `Automaton`")
    percepts = spec.num_observations * max(len(automaton.rewards), 1)
    shape = (capacity, spec.num_actions, percepts)
    require_array(automaton.next_state, "`next_state` [capacity, A, percepts]", "int32", shape)
    require_array(automaton.start, "`start`", "int32", (spec.num_observations,))
    require_array(automaton.num_states, "`num_states`", "int32", ())
    size = int(automaton.num_states)
    require(1 <= size <= capacity, f"`num_states` is {size}; keep it from 1 to {capacity}")
    for name, states in (("start", automaton.start), ("next_state", automaton.next_state[:size])):
        require(
            in_range(states, size),
            f"`{name}` leads to states from {states.min()} to {states.max()}, but `num_states` is "
            f"{size}. Number the states in use from 0, with no gaps",
        )
    require(in_range(automaton.next_state, capacity), "fill the padding of `next_state` with 0")
    codes = spec.num_observations + spec.num_actions + len(automaton.rewards) + 1
    contexts = np.asarray(automaton.contexts)
    require(
        contexts.size == 0
        or (len(contexts) == capacity and in_range(contexts[:size] + 1, codes + 1)),
        f"`contexts` should have a row per state, of codes from -1 to {codes - 1}",
    )


def require_trace(trace: Trace) -> None:
    """For a trace in NumPy arrays."""
    require(isinstance(trace, Trace), "the trace should be a `Trace`")
    for name, column in trace._asdict().items():
        require_array(column, f"`Trace.{name}`", "float32", (np.size(column),))
    require(
        np.all(np.diff(trace.bits) <= 1e-5 * np.abs(trace.bits[:-1])),
        "`Trace.bits` should be the least cost so far, which never rises",
    )
