"""What an agent is shown of a wide problem, against plain counting and against dense tables."""

import collections
import dataclasses

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.core.history import history_for, with_reward_levels
from phimdp_jax.learning.compacting import compact
from phimdp_jax.learning.sizes import check_size
from phimdp_jax.learning.sparse_counts import rank_followers
from phimdp_plugins.costs.alpha_beta import AlphaBeta
from phimdp_plugins.feature_maps.window import Window
from tests.toys import ACTIONS, Ring

PAPER = phi.make_agent()


def spec_of(observations, **options):
    return phi.Spec(ACTIONS, tuple(map(str, range(observations))), (0, 1), **options)


def history_of(spec, seen, **columns):
    """The steps from each of `seen` to the next."""
    length = len(seen) - 1
    history = jax.tree.map(np.array, history_for(spec, length, 8))
    history.first[0] = True
    for name, column in {
        "observations": seen[:-1],
        "next_observations": seen[1:],
        **columns,
    }.items():
        getattr(history, name)[:length] = column
    return dataclasses.replace(history, length=np.int32(length))


def wandering(rng, size, length, reach=2):
    return np.cumsum(rng.integers(-reach, reach + 2, length)) % size


def random_play(env, length):
    simulator, rng, steps = env.open(0), np.random.default_rng(0), []
    seen, first = simulator.reset(), True
    for action in rng.integers(2, size=length):
        after, reward, ended, _ = simulator.step(action)
        steps.append((seen, action, reward, after, ended, first))
        seen, first = simulator.reset() if ended else after, ended
    names = ("observations", "actions", "rewards", "next_observations", "terminated", "first")
    columns = dict(zip(names, np.transpose(steps), strict=True))
    return history_of(env.spec, np.zeros(length + 1), **columns)


class TestRenumbering:
    @pytest.mark.parametrize("seed", range(5))
    def test_each_visited_observation_keeps_a_number_of_its_own(self, seed):
        rng, spec, sizes = np.random.default_rng(seed), spec_of(2_000), []
        names, time = rng.permutation(2_000), np.arange(6_001)
        seen = names[rng.integers(3 + time * (time > 1_000) // 40)]
        for length in (5, 1_000, 1_500, 3_000, 6_000):
            view, own = compact(PAPER, spec, history_of(spec, seen[: length + 1]))
            order = list(dict.fromkeys(seen[: length + 1].tolist()))
            assert view.symbols[order].tolist() == list(range(len(order)))
            assert np.delete(view.symbols, order).min() == len(order)
            assert own.next_observations[:length].tolist() == [*map(order.index, seen[1:][:length])]
            assert len(order) < view.spec.num_observations <= max(4 * len(order), 8)
            sizes.append(view.spec.num_observations)
        assert sizes == sorted(sizes)

    def test_a_large_alphabet_that_fills_up_only_doubles(self):
        spec, seen = spec_of(5_000), np.append(np.arange(1_000) % 120, np.arange(120, 400, 0.1))
        assert compact(PAPER, spec, history_of(spec, seen))[0].spec.num_observations == 512

    def test_ten_times_the_observations_make_no_larger_tables(self):
        seen = wandering(np.random.default_rng(0), 40, 2_000)
        specs = (spec_of(400), spec_of(4_000))
        small, large = (compact(PAPER, spec, history_of(spec, seen))[0].spec for spec in specs)
        assert small == large
        assert small.num_observations == 64

    @pytest.mark.parametrize("declared", [24, 70])
    def test_a_problem_that_is_narrow_or_well_visited_stays_whole(self, declared):
        spec = spec_of(declared)
        history = history_of(spec, np.arange(2_000) % (declared - 22))
        view, own = compact(PAPER, spec, history)
        assert view.spec == spec
        assert (own.observations == history.observations).all()

    def test_the_restored_controller_acts_as_the_agents_own(self):
        rng, spec = np.random.default_rng(0), spec_of(100)
        view, _ = compact(PAPER, spec, history_of(spec, np.array([70, 3, 41] * 9)))
        own = phi.Controller(
            actions=ACTIONS,
            observations=view.spec.observations,
            rewards=(0.0, 1.0),
            start=rng.integers(2, size=8),
            policy=np.arange(2),
            next_state=rng.integers(2, size=(2, 2, 16)),
            contexts=((("observation", 2), ("action", 1)), (("observation", 0),)),
        )
        whole = view.restored(own)
        assert whole.contexts == ((("observation", 41), ("action", 1)), (("observation", 70),))
        for state, action, seen, reward in rng.integers([2, 2, 100, 2], size=(300, 4)):
            symbol = view.symbols[seen]
            assert whole.reset(seen) == own.reset(symbol)
            assert whole.step(state, action, seen, reward) == own.step(
                state, action, symbol, reward
            )


class TestFollowers:
    @pytest.mark.parametrize(("reach", "width"), [(1, 12), (5, 12), (9, 32)])
    def test_they_are_listed_by_how_often_they_came(self, reach, width):
        spec, seen = spec_of(200), wandering(np.random.default_rng(reach), 200, 9_000, reach)
        followers, ranks, is_rough = rank_followers(spec, history_of(spec, seen))
        assert (followers.shape, is_rough) == ((200, width), False)
        assert (followers[seen[:-1], ranks[: len(seen) - 1]] == seen[1:]).all()
        for observation, listed in enumerate(followers):
            counts = collections.Counter(seen[1:][seen[:-1] == observation].tolist())
            in_order = [counts[follower] for follower in listed[: len(counts)]]
            assert in_order == sorted(counts.values(), reverse=True)

    def test_noise_is_seen_for_what_it_is_while_the_lists_are_still_short(self):
        spec, seen = spec_of(500), np.random.default_rng(0).integers(500, size=1_000)
        assert rank_followers(spec, history_of(spec, seen)) is None

    def test_one_observation_that_leads_anywhere_is_listed_roughly(self):
        rng, spec = np.random.default_rng(0), spec_of(200)
        seen = np.concatenate([[0, *range(k, k + 20)] for k in rng.integers(1, 180, size=400)])
        view, own = compact(PAPER, spec, history_of(spec, seen))
        assert (view.spec.fan_out, view.is_rough) == (12, True)
        listed = own.followers[seen[:-1], own.ranks[: len(seen) - 1]]
        assert (listed == seen[1:])[seen[:-1] != 0].all()
        assert set(listed[seen[:-1] == 0]) <= set(seen[1:][seen[:-1] == 0])


@pytest.fixture(scope="module")
def both():
    """A spec and a history, for dense counts and for sparse ones."""
    env = Ring(cells=140, ending=0.02)
    history = random_play(env, 6_000)
    view, own = compact(PAPER, env.spec, history)
    assert view.spec.fan_out == 12
    return (env.spec, history), (view.spec, own)


class TestSparseCounts:
    def test_they_give_the_counts_the_cost_and_the_plans_of_dense_ones(self, both):
        solvers = [phi.make_agent(preset).solver for preset in ("paper", "auto")]

        @jax.jit(static_argnums=0)
        def study(spec, history):
            counts = phi.count(spec, Window(k=1).automaton(spec), with_reward_levels(spec, history))
            plans = [solver.plan(spec, counts) for solver in solvers]
            return counts, (PAPER.cost.bits(counts), plans)

        (dense, expected), (sparse, found) = jax.device_get([study(*each) for each in both])
        spread = np.zeros_like(dense.outcomes)
        for state, columns in enumerate(sparse.followers):
            np.add.at(spread[state], (slice(None), [*columns, -1]), sparse.outcomes[state])
        assert (spread == dense.outcomes).all()
        assert sparse.outcomes.shape == (140, 2, 13, 2)
        for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-3)

    def test_a_tree_costs_the_same_though_its_unvisited_leaves_are_one(self, both):
        tree = phi.make_agent(settings={"feature_map.name": "markov-oct"}).feature_map
        tree = dataclasses.replace(tree, max_depth=2, max_states=512)

        @jax.jit(static_argnums=0)
        def split_three(spec, history):
            space = tree.space(spec, with_reward_levels(spec, history), PAPER.cost, None)
            chosen = space.first()._replace(internal=np.arange(space.limits.size) < 4)
            counts = space.counts(chosen)
            return space.bits(chosen), counts.automaton, counts.visits

        (bits, dense, visits), (own_bits, sparse, own_visits) = jax.device_get(
            [split_three(*b) for b in both]
        )
        assert own_bits == pytest.approx(bits, rel=1e-5)
        assert sorted(own_visits[own_visits > 0]) == sorted(visits[visits > 0])
        # Two neighbours, the start of an episode, and one leaf for all the rest.
        assert sparse.num_states <= 140 + 3 * 3 < dense.num_states
        arrivals = sparse.contexts[sparse.next_state[: sparse.num_states], 0]
        assert (arrivals == np.arange(140)).all()


@dataclasses.dataclass(frozen=True)
class Inherited(AlphaBeta):
    pass


class TestWhoGetsIt:
    HISTORY = history_of(spec_of(300), np.arange(3_000) % 200)

    @pytest.mark.parametrize(
        ("preset", "key", "value"),
        [("paper", "cost", Inherited()), ("auto", "agent.maps.old.name", "belief")],
    )
    def test_one_component_that_has_not_agreed_keeps_the_tables_whole(self, preset, key, value):
        spec, agent = spec_of(300), phi.make_agent(preset, settings={key: value})
        assert compact(phi.make_agent(preset), spec, self.HISTORY)[0].spec.fan_out
        view, history = compact(agent, spec, self.HISTORY)
        assert (view.spec, history.followers) == (spec, None)

    @pytest.mark.parametrize("name", ["latent", "markov-roct"])
    def test_a_map_that_needs_dense_counts_gets_them(self, name):
        agent = phi.make_agent(settings={"feature_map.name": name})
        assert compact(agent, spec_of(300), self.HISTORY)[0].spec.fan_out is None

    def test_what_is_too_large_is_refused_as_soon_as_that_is_known(self):
        spec = spec_of(16_384)
        check_size(PAPER, spec)
        with pytest.raises(phi.InputError, match="16,384 observations need a table of"):
            check_size(phi.make_agent(settings={"cost": Inherited()}), spec)
        with pytest.raises(phi.InputError, match=r"of which 5,000 have appeared.*100,000,000"):
            compact(PAPER, spec, history_of(spec, np.arange(5_000)))
