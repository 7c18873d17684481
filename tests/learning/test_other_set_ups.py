"""Learning with the code that a GPU gets, and under settings of JAX that are not the default."""

import contextlib
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.execution.compiling import Piece
from phimdp_jax.learning import seeds
from phimdp_jax.testing import check

TIGER = phi.make_environment("tiger")
SMALL = {"feature_map.max_depth": 4, "feature_map.max_states": 24, "search.iterations": 20}


def learning(agent, steps, env=TIGER):
    def learn(seed):
        return jax.tree.leaves(phi.learn(agent, env, jax.random.key(seed), steps))

    return jax.jit(jax.vmap(learn))


def played(stepper, states):
    return stepper.play(states, [state.fit.policy for state in states], 0)()


@contextlib.contextmanager
def as_on_a_gpu():
    """The branches are taken while tracing, so no trace may be shared with the CPU's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        jax.clear_caches()
        yield
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "auto"])
def test_a_run_lowers_for_cuda_with_no_host_callback_and_at_full_precision(preset, monkeypatch):
    lines, batches = [], []

    def lower_in_place_of_running(piece, *arguments):
        exported = jax.export.export(jax.jit(piece.define()), platforms=["cuda"])(*arguments)
        lines.extend(exported.mlir_module().splitlines())
        batches.append({aval.shape[:1] for aval in exported.out_avals})
        return [np.zeros(aval.shape, aval.dtype) for aval in exported.out_avals]

    monkeypatch.setattr(Piece, "__call__", lower_in_place_of_running)
    monkeypatch.setattr(seeds, "evaluate", lambda _, stepper, states, due: played(stepper, states))
    with as_on_a_gpu():
        seeds.learn_batch(TIGER, phi.make_agent(preset), range(4), 1_000)
    assert batches.count({(4,)}) == 4  # the first world, gathering, the fit and the evaluation
    lines = [line for line in lines if not line.startswith("#loc")]
    for host_call in ("callback", "stablehlo.send", "stablehlo.recv", "infeed", "outfeed"):
        assert not [line for line in lines if host_call in line]
    products = [line for line in lines if "stablehlo.dot_general" in line]
    assert bool(products) == (preset != "paper")  # a context tree multiplies no matrices
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.slow
def test_every_set_up_learns_the_same():
    agent, two = phi.make_agent(settings=SMALL), np.arange(2, dtype=np.int32)
    usual = learning(agent, 7_000)
    program, wanted = usual.lower(two).as_text(), usual(two)
    with as_on_a_gpu():
        on_a_gpu = learning(agent, 7_000)
        assert on_a_gpu.lower(two).as_text().count("scatter") > program.count("scatter")
        results = [on_a_gpu(two)]
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        results.append(learning(agent, 7_000)(two))
    for found in results:
        for one, other in zip(found, wanted, strict=True):
            np.testing.assert_array_equal(one, other, strict=True)


@pytest.mark.slow
def test_auto_traces_with_64_bits_and_strict_ranks():
    """On a continuing task. The check of the preset covers an episodic one."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        shapes = learning(phi.make_agent("auto"), 15_000).eval_shape(np.arange(2))
    assert {str(shape.dtype) for shape in shapes} == {"int32", "float32"}


@pytest.mark.slow
def test_the_command_runs_with_64_bits_and_strict_ranks(phimdp):
    arguments = ["run", "tiger", "--seeds", 2, "--steps", 5_000]
    arguments += [f"--set={key}={value}" for key, value in SMALL.items()]
    strict = phimdp(*arguments, env={"JAX_ENABLE_X64": "1", "JAX_NUMPY_RANK_PROMOTION": "raise"})
    assert strict.returncode == 0, strict.stderr
    assert "Warning" not in strict.stderr
    result = phi.run("tiger", settings=SMALL, seeds=2, steps=5_000)
    assert strict.stdout.splitlines()[:3] == str(result).splitlines()[:3]


@dataclasses.dataclass(frozen=True)
class Careless(phi.StateSumCost):
    about: str = "ranks"

    def state_terms(self, outcomes, overall):
        weights = jnp.ones(outcomes.shape[-1], jnp.float32)
        return jnp.sum(outcomes * (weights if self.about == "ranks" else jnp.ones(outcomes.shape)))


@pytest.mark.parametrize(("about", "setting"), [("ranks", "RANK_PROMOTION"), ("types", "X64")])
def test_check_names_the_setting_that_breaks_a_plugin(about, setting):
    spec = phi.Spec(("a", "b"), ("x", "y"), (0.0, 1.0))
    with pytest.warns(UserWarning, match=setting) as caught:
        check(Careless(about), spec=spec)
    assert all(setting in str(warning.message) for warning in caught)
    with pytest.raises(AssertionError, match=f"Careless: it fails under .*{setting}"):
        check(Careless(about), spec=spec, strict=True)
