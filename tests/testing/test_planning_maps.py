"""What `check` asks of a planning map, and of a map that takes sparse counts."""

import dataclasses

import jax
import jax.numpy as jnp
import pytest

import phimdp_jax as phi
from phimdp_jax.testing import check, samples
from tests.toys import BestOnAverage


def changed(method, change):
    def broken(self, *arguments):
        return change(getattr(BestOnAverage, method)(self, *arguments), *arguments)

    return type("Broken", (BestOnAverage,), {method: broken})()


def test_a_sound_one_passes():
    check(BestOnAverage(), strict=True)


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("plans", lambda p, *_: tuple(p), "should return `Plans`"),
        ("plans", lambda p, *_: p._replace(actions=p.actions[:1]), "at least one to explore"),
        ("plans", lambda p, *_: p._replace(actions=p.actions + 2), "should be from 0 to 1"),
        ("plans", lambda p, *_: p._replace(value=p.value / 0), "should be finite"),
        ("value", lambda v, *_: v[None], "the result of `value`"),
        ("value", lambda v, *given: v + len(given[-1]), "padding states"),
        ("model", lambda *_: phi.LatentModel(*[jnp.ones((2, 2), "f4")] * 5), "LatentModel.trans"),
    ],
)
def test_a_broken_one_is_told_what_to_fix(method, change, message):
    with pytest.raises(AssertionError, match=message):
        check(changed(method, change), spec=samples.SPECS[0])


def test_sparse_counts_need_each_states_last_observation():
    class Claiming(BestOnAverage):
        compactable = True

    spec = samples.SPECS[0]
    with pytest.raises(AssertionError, match="must start with its last observation"):
        check(Claiming(), spec=spec)
    history = jax.tree.map(jnp.asarray, samples.history(spec, 10))
    sparse = dataclasses.replace(history, followers=jnp.zeros((3, 2), int), ranks=history.actions)
    with pytest.raises(phi.InputError, match="must start with its last observation"):
        Claiming().space(dataclasses.replace(spec, fan_out=2), sparse, None, None).counts(())
