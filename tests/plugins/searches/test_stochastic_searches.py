"""Tempering and annealing as optimisers on trees, and tempering as a sampler on a toy space."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.searches.metropolis import Point
from tests import adapter
from tests.reference import vectors
from tests.reference.cost import cost
from tests.reference.history import Reading

SPEC = adapter.spec_of(vectors.ALPHABET)
HISTORY = adapter.history_of(vectors.STEPS, SPEC.rewards)
HEIGHTS = np.array([0.0, 3.0, 1.0, 4.0, 0.5, 2.0], np.float32)
UP = np.array([0.8, 0.7, 0.3, 0.9, 0.5, 0.75], np.float32)  # uneven, so the Hastings factor matters


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parallel-tempering", "simulated-annealing"])
def test_the_least_cost_tree_is_found(name):
    """The reference's tests find that tree by enumeration."""
    trees = adapter.stock("feature_map", "markov-aoct", max_depth=4, max_states=16, max_width=8)
    parts = (trees, adapter.stock("cost", "alpha-beta"), adapter.stock("search", name))

    @jax.jit
    def find(history):
        return jax.lax.map(
            lambda seed: phi.find_map(SPEC, history, *parts, jax.random.key(seed)), jnp.arange(8)
        )

    found = find(HISTORY)
    least = cost(
        Reading(vectors.ALPHABET, vectors.STEPS).transitions(vectors.LEAST_COST_TREE), 0.1, 0.1
    )
    for seed in range(8):
        counts, trace = adapter.item((found.counts, found.trace), seed)
        paths = adapter.state_paths(vectors.ALPHABET, counts.automaton)
        assert adapter.tree_of(paths) == vectors.LEAST_COST_TREE
        assert trace.bits[-1] == pytest.approx(least, rel=1e-5)
        assert (np.diff(trace.bits) <= 0).all()


@dataclasses.dataclass(frozen=True)
class UnitSteps(phi.Cost):
    def bits(self, counts):
        raise NotImplementedError

    def typical_step(self, steps):
        return jnp.float32(1)


class Ring(phi.MapSpace):
    """Six points, each of which proposes its two neighbours."""

    def first(self):
        return jnp.int32(3)

    def automaton(self, phi):
        raise NotImplementedError

    def bits(self, phi):
        return jnp.asarray(HEIGHTS)[phi]

    def propose(self, phi, key):
        up = jnp.asarray(UP)
        rises = jax.random.uniform(key) < up[phi]
        new = (phi + jnp.where(rises, 1, -1)) % len(UP)
        return new, jnp.log(jnp.where(rises, (1 - up[new]) / up[phi], up[new] / (1 - up[phi])))


@pytest.mark.parametrize("alpha_0", [0.0, 0.7, 1.0], ids=["always-swap", "paper", "never-swap"])
def test_each_temperature_visits_points_as_its_target_says(alpha_0):
    search = adapter.stock(
        "search", "parallel-tempering", iterations=100_000, chains=3, alpha_0=alpha_0
    )
    visited, tried, swapped = map(np.asarray, sample(search))
    targets = np.exp(-HEIGHTS / np.arange(1, 4)[:, None])
    targets /= targets.sum(1, keepdims=True)
    shares = [np.bincount(chain, minlength=6) / len(chain) for chain in visited.T]
    np.testing.assert_allclose(shares, targets, atol=0.03 if alpha_0 == 1 else 0.015)
    np.testing.assert_allclose(tried.mean(0), (1 - alpha_0) / 2, atol=0.01)
    assert (swapped <= tried).all()
    assert swapped.any() == (alpha_0 < 1)


@jax.jit
def sample(search):
    space = Ring(SPEC, HISTORY, UnitSteps())

    def advance(points, draws):
        points, tried, swapped = search.advance(space, points, draws)
        return points, (points.phi, tried, swapped)

    start = jnp.full(search.chains, space.first())
    return jax.lax.scan(advance, Point(start, space.bits(start)), search.draw(jax.random.key(0)))[1]
