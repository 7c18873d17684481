"""A function that is taken apart gives what XLA gives for the whole."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import phimdp_jax as phi
from phimdp_jax.execution import splitting, threads
from phimdp_jax.execution.programs import Program
from phimdp_jax.learning import compiled, loop
from tests import adapter


def inputs(seed):
    """Floats [4, 5, 3] with ties, indices [6] in and out of range, and a number."""
    rng = np.random.default_rng(seed)
    floats = rng.integers(-8, 9, (4, 5, 3)) / 3
    return np.float32(floats), np.int32(rng.integers(-6, 7, 6)), np.int32(rng.integers(-3, 9))


def split(function):
    sites = []
    routine = splitting.Routine(jax.make_jaxpr(function)(*inputs(0)), sites)
    return routine, [*dict.fromkeys(piece for _, piece in sites)]


def run(routine, arguments):
    with threads.on_device(0, False):
        return routine(*map(np.asarray, arguments))


def assert_same(routine, function):
    whole = jax.jit(function)
    for arguments in map(inputs, range(12)):
        for found, wanted in zip(
            run(routine, arguments), jax.tree.leaves(whole(*arguments)), strict=True
        ):
            np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-5, strict=True)
            assert wanted.dtype == np.float32 or np.array_equal(found, wanted)


def draws(x, i, n):
    key = jax.random.fold_in(jax.random.key(n), i[0])
    few, many = jax.random.split(key, 3), jax.random.split(key, (4, 5))
    uniforms = jax.random.uniform(few[n % 3], (7, 9)), jax.random.uniform(many[1, 2])
    return uniforms, jax.random.bits(few[0], (3,)), jax.random.permutation(key, 9)


IN_NUMPY = {
    "floats": lambda x, i, n: (jnp.exp(x) / (x**2 + 1), jnp.log1p(abs(x)) ** x, jnp.log(x), x % 2),
    "whole": lambda x, i, n: (i // 4, i % 3, lax.div(i, -4), i >> 1, ~i & n, jnp.uint32(i) >> 3),
    "by zero": lambda x, i, n: (n // i, n % i, lax.div(i, n), lax.rem(i, n)),
    "types": lambda x, i, n: (jnp.int32(x * 3), jnp.int32(x * 1e12), jnp.int32(jnp.sqrt(x)), x > n),
    "shapes": lambda x, i, n: (
        x.T[1:, ::2],
        jnp.pad(x, 1, constant_values=2),
        jnp.broadcast_to(i, (900, 6)),
    ),
    "joins": lambda x, i, n: (jnp.stack([x, -x], 2), jnp.append(i, n), jnp.eye(40) * n),
    "sums": lambda x, i, n: (x.sum((0, 2)), x.max(1), (x > 0).any(0), x.cumsum(1), lax.cummax(i)),
    "order": lambda x, i, n: (x.argmax(1), x.argmin(), jnp.argsort(x, 1), lax.top_k(x.ravel(), 7)),
    "products": lambda x, i, n: (jnp.einsum("abc,adc->bda", x, x), x[0] @ x[1, 0]),
    "windows": lambda x, i, n: (x[n], lax.dynamic_update_slice(x, x[:2, :2], (n, i[0], 0))),
    "gathers": lambda x, i, n: (x[i], x[:, i], x[i, :, i[::1]], x.at[:, i].get(mode="fill")),
    "batches": lambda x, i, n: jax.vmap(lambda r, k: (r[k], r.at[k].add(1)), (1, 0))(
        x, i[:5, None]
    ),
    "scatters": lambda x, i, n: (x.at[i].add(2), x.at[:, i, 1].max(0), x.at[n].set(-x[0])),
    "branches": lambda x, i, n: lax.switch(n, [jnp.sin, jnp.abs, jnp.negative], x),
    "draws": draws,
}


@pytest.mark.parametrize("name", IN_NUMPY)
def test_bookkeeping_runs_in_numpy_as_in_xla(name):
    routine, pieces = split(IN_NUMPY[name])
    assert_same(routine, IN_NUMPY[name])
    assert pieces == []


def test_a_long_sum_does_not_drift():
    routine, _ = split(lambda x, i, n: jnp.full((2_000_000, 2), 0.1 + 0 * x[0, 0, 0]).sum(0))
    assert run(routine, inputs(0))[0] == pytest.approx([200_000] * 2, rel=1e-6)


def test_what_has_no_rule_is_compiled():
    def function(x, i, n):
        kept = jax.random.normal(jax.random.key(n), (3,)), x.at[i].apply(jnp.sin), x.at[i].mul(2)
        kept += (jnp.float32(x.astype(jnp.bfloat16) / 4), x.at[n, :2].set(0), jnp.tile(i, (9, 1)))
        return kept, jnp.tanh(x[::-1]), jax.vmap(lambda k: lax.dynamic_slice(i, (k,), (2,)))(i)

    assert_same(split(function)[0], function)


@jax.jit
def hot(x, key):
    return lax.fori_loop(0, 3, lambda _, x: jnp.cos(x), x), jax.random.fold_in(key, 1)


def nested(x, i, n):
    def turn(carry, row):
        row, key = hot(row + x[0], carry[1])
        return (carry[0] + row.sum(), key), row

    (total, key), rows = lax.scan(turn, (jnp.float32(0), jax.random.key(0)), x, reverse=True)
    count = lax.while_loop(lambda c: c[0] < n, lambda c: (c[0] + 1, hot(c[1], key)[0]), (0, x[1]))
    never = lax.cond(n > 99, lambda: hot(x, key)[0], lambda: x)
    return total, rows, count, never, jax.random.uniform(key)


def test_loops_around_a_jitted_function_share_its_code_and_an_unused_branch_has_none():
    routine, pieces = split(nested)
    assert_same(routine, nested)
    assert [bool(piece._compiled) for piece in pieces] == [True, False]


def test_a_pickled_routine_finds_its_pieces_by_name():
    routine, pieces = split(nested)
    pieces[0].name = "test-of-a-pickled-routine"
    run(routine, inputs(0))
    assert_same(pickle.loads(pickle.dumps(routine)), nested)


def test_only_a_long_function_without_effects_is_taken_apart(monkeypatch):
    def printing(*arguments):
        jax.debug.print("here")
        return nested(*arguments)

    def is_split(function):
        return Program(lambda own: function(*own)).trace((), (), inputs(0)).is_split

    assert not is_split(nested)
    monkeypatch.setattr(splitting, "WHOLE_UP_TO", 10)
    assert is_split(nested) and not is_split(printing)


def test_a_fit_of_auto_is_many_pieces_and_an_inlined_function_is_none():
    """A release of JAX that traces otherwise could bring the long first wait back in silence."""
    assert split(jax.jit(lambda x, i, n: x + 1, inline=True))[1] == []
    agent, spec = phi.make_agent("auto"), phi.make_environment("tiger").spec
    (seen,) = compiled.as_seen(agent, [loop.start(agent, spec, None, 20_000)])
    trace = compiled._fit.trace((), (compiled.traced(agent), seen.history.length), seen)
    assert 40 < len({piece.name for piece in trace._outline.pieces}) < 100


STOCK = [
    (kind, name)
    for kind in ("feature_map", "cost", "search", "solver", "agent")
    for name in (["portfolio"] if kind == "agent" else adapter.stock_names(kind))
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), STOCK)
def test_a_fit_with_any_stock_component_is_the_same_in_pieces_as_whole(kind, name):
    env, small = phi.make_environment("tiger"), adapter.tiny("feature_map", "markov-oct")
    settings = {"feature_map": small, "search": adapter.tiny("search", "simulated-annealing")}
    if kind == "agent":
        settings = {"agent.maps": dict.fromkeys(["rewards", "latent", "cues", "clones"], False)}
        settings["agent.maps"]["observations"] = small
    else:
        settings[kind] = adapter.tiny(kind, name)
        settings |= {"cost": "dirichlet"} if name == "tree-maximizing" else {}
    agent = phi.make_agent("auto" if kind == "agent" else "paper", settings=settings)
    simulator, actions = env.open(0), np.random.default_rng(0).choice([0, 0, 0, 1, 2], 1_000)
    first = simulator.reset()
    seen, rewards, _, _ = map(np.array, zip(*map(simulator.step, actions.tolist()), strict=True))
    steps = {"observations": np.append(first, seen[:-1]), "next_observations": seen}
    steps |= {"actions": actions, "rewards": rewards, "first": np.arange(1_000) == 0}
    (state,) = compiled.as_seen(agent, [loop.start(agent, env.spec, None, 1_024).extended(steps)])

    def fitted(agent, state):
        fit = loop.fit(agent, state).fit
        return fit.trace.bits, fit.policy.actions, fit.policy.visits

    arguments = (compiled.traced(agent), state)
    routine = splitting.Routine(jax.make_jaxpr(fitted)(*arguments), [])
    bits, *policy = run(routine, jax.tree.leaves(arguments))
    wanted_bits, *wanted = jax.jit(fitted)(*arguments)
    np.testing.assert_allclose(bits, wanted_bits, rtol=1e-3)
    # Restarts that tie, up to rounding, may find one map with its states in another order.
    found, wanted = (sorted(np.column_stack(parts).tolist()) for parts in (policy, wanted))
    assert found == wanted
