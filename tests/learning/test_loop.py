"""The whole agent: `learn` in a user's hands, and `run`."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.controllers.controller_file import to_document

STEPS = 3_000
SMALL = {
    "agent.initial_steps": 1_000,
    "agent.loop_steps": 1_000,
    "feature_map.max_depth": 6,
    "feature_map.max_width": 16,
    "search.iterations": 30,
}
OTHER_COST = {"cost.alpha": 0.4, "cost.beta": 0.02}
TIGER = phi.make_environment("tiger")


def run(seeds=3, seed=0, **settings):
    return phi.run(TIGER, settings=SMALL | settings, seeds=seeds, seed=seed, steps=STEPS)


def documents(result):
    """Without the usage, which only a run's evaluation can count."""
    return [to_document(controller) | {"usage": None} for controller in result.controllers.values()]


@pytest.fixture(scope="module")
def batch():
    return run()


@pytest.mark.slow
def test_a_seed_gives_the_same_alone_and_in_a_batch(batch):
    alone = run(seeds=1, seed=2)
    assert documents(alone) == documents(batch)[2:]
    assert alone.rows == batch.rows[2:]
    assert documents(batch)[0] != documents(batch)[1]


@pytest.mark.slow
def test_many_seeds_are_one_vmapped_batch_and_give_what_few_do(batch):
    many = run(seeds=19)
    assert many.rows[:3] == batch.rows and documents(many)[:3] == documents(batch)
    assert many.rows[18:] == run(seeds=1, seed=18).rows


def test_rows_hold_the_exact_gain_and_a_sample_of_it(batch):
    for row, controller in zip(batch.rows, batch.controllers.values(), strict=True):
        assert row["gain"] == pytest.approx(phi.exact_gain(TIGER, controller), abs=1e-8)
        assert row["sampled_reward"] == pytest.approx(row["gain"], abs=0.6)
        assert (row["steps"], row["states"]) == (STEPS, controller.num_states)


@pytest.mark.slow
def test_learn_under_a_users_jit_and_vmap_equals_run(batch):
    agent = phi.make_agent(settings=SMALL)

    def learn(seed, alpha, beta):
        changed = dataclasses.replace(agent, cost=type(agent.cost)(alpha=alpha, beta=beta))
        return phi.learn(changed, TIGER, jax.random.key(seed), STEPS)

    seeds, alphas, betas = [0, 1, 2] * 2, [0.1] * 3 + [0.4] * 3, [0.1] * 3 + [0.02] * 3
    policies = jax.device_get(jax.jit(jax.vmap(learn))(*map(jnp.array, (seeds, alphas, betas))))
    learned = [
        to_document(
            phi.Controller.from_policy(TIGER.spec, jax.tree.map(lambda x, i=i: x[i], policies))
        )
        for i in range(6)
    ]
    assert learned == documents(batch) + documents(run(**OTHER_COST))
    assert learned[:3] != learned[3:]


@pytest.fixture
def compilations():
    """The programs that JAX lowers during the test, whether or not a cache then has them."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def test_new_seeds_and_numbers_compile_nothing(batch, compilations):
    changes = [{"seed": 77}, {"seeds": 5}, {"cost.alpha": 1}, {"cost.beta": 2.5}]
    changes += [{"solver.gamma": 0.3}, {"solver.eta": 0.9}]
    for change in changes:
        assert documents(run(**change)) != documents(batch), change
    assert compilations == []
    jax.jit(lambda x: x + 1)(np.zeros(1))
    assert len(compilations) == 1  # so the listener does hear


def test_a_run_of_many_loops_compiles_each_step_once(compilations):
    cheap = {"feature_map.name": "window", "agent.initial_steps": 499, "agent.loop_steps": 700}
    phi.run(TIGER, settings=cheap, seeds=1, steps=11_111)
    assert 0 < len([name for name in compilations if "piece" in name]) <= 4  # one for each step


@pytest.mark.parametrize("steps", [0, 1.5, True, 10**9])
def test_learn_refuses_a_bad_number_of_steps(steps):
    with pytest.raises(phi.InputError, match="steps must be a whole number"):
        phi.learn(phi.make_agent(), TIGER, jax.random.key(0), steps)
