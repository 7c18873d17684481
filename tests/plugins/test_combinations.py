"""The stock feature maps, searches and costs together."""

import itertools

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.config import registry
from tests import adapter
from tests.reference.trees import Alphabet

ALPHABET = Alphabet(2, 2, (0.0, 1.0))
SPEC = adapter.spec_of(ALPHABET)
STEPS = adapter.random_steps(ALPHABET, 900, seed=0)
KINDS = ("feature_map", "search", "cost")


def combinations():
    """A map that is not searched calls no search, so it meets only the one that refuses most."""
    return [
        (feature_map, search, cost)
        for feature_map, search, cost in itertools.product(*map(adapter.stock_names, KINDS))
        if registry.load("feature_map", feature_map).searchable or search == "tree-maximizing"
    ]


def is_refused(feature_map, search, cost):
    """Exact search needs a space of splits, and a cost that adds up over them."""
    space, objective = registry.load("feature_map", feature_map), registry.load("cost", cost)
    suited = space.has_splits and getattr(objective, "additive", False)
    return search == "tree-maximizing" and space.searchable and not suited


@pytest.mark.slow
@pytest.mark.parametrize("names", combinations(), ids="+".join)
def test_it_finds_a_map_or_is_refused_with_a_reason(names):
    parts = {kind: adapter.tiny(kind, name) for kind, name in zip(KINDS, names, strict=True)}
    if is_refused(*names):
        with pytest.raises(phi.InputError, match=r"tree-maximizing.* needs "):
            phi.make_agent(settings=parts)
        return
    agent = phi.make_agent(settings=parts)

    @jax.jit
    def find(history, key):
        found = phi.find_map(SPEC, history, agent.feature_map, agent.cost, agent.search, key)
        return found, agent.cost.bits(found.counts)

    found, bits = jax.device_get(find(adapter.history_of(STEPS, SPEC.rewards), jax.random.key(0)))
    size = found.counts.automaton.num_states
    assert 1 <= size <= agent.capacity(SPEC)
    assert found.counts.automaton.next_state[:size].max() < size
    assert found.counts.outcomes[:size].sum() == len(STEPS)
    assert np.isfinite(bits)
    if agent.feature_map.searchable and names[1] != "tree-maximizing":  # it ends before the closure
        assert found.trace.bits[-1] == pytest.approx(bits, rel=1e-4)
