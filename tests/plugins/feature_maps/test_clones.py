"""The model of clones against brute force, and its memory among many observations."""

import dataclasses
import itertools

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.feature_maps.clones.model import CloneCounts, CloneModel
from phimdp_plugins.feature_maps.clones.moves import Moves, Steps
from phimdp_plugins.feature_maps.clones.training import advantage, e_step

LENGTH, LOOKS = 4, 8


def test_the_expected_counts_are_those_of_all_paths():
    rng, moves = np.random.default_rng(0), np.array([2, 0, 2, 1])
    blocks, starts = np.float32(rng.random((3, 2, 2)) / 3), np.float32([[0.3, 0.7]])
    counts, total = np.zeros((3, 2, 2)), 0.0
    for path in map(np.array, itertools.product(range(2), repeat=5)):
        chance = starts[0, path[0]] * blocks[moves, path[:-1], path[1:]].prod()
        np.add.at(counts, (moves, path[:-1], path[1:]), chance)
        total += chance
    steps = Steps(moves[:, None], np.zeros((4, 1), int), (np.arange(4) == 0)[:, None])
    found = e_step(CloneModel(None, blocks, starts), steps, np.ones((4, 1), bool))
    assert np.allclose(found.counts.blocks, counts / total, atol=1e-5)
    assert found.surprise == pytest.approx(-np.log(total), abs=1e-4)


def test_the_advantage_is_what_the_clones_know_of_steps_that_alternate():
    moves = Moves(np.zeros(2, int), np.arange(2), np.float32([500, 500]), np.zeros(2))
    steps = Steps(np.arange(1_000) % 2, np.zeros(1_000, int), np.zeros(1_000, bool))
    knowing = np.float32([[[0, 1e6], [0, 0]], [[0, 0], [1e6, 0]]])
    for blocks, nats in ((knowing, np.log(2)), (0 * knowing, 0)):
        found = advantage(moves, CloneCounts(blocks, np.ones((1, 2), "f")), steps, 600, 1_000)
        assert found == pytest.approx(nats, abs=1e-3)


@dataclasses.dataclass(frozen=True)
class Gallery(phi.ModelEnvironment):
    """The first room shows a cue. One of several corridors then leads to where it is asked for."""

    labels = ("left", "right"), tuple(map(str, range(LOOKS * LENGTH + 2)))

    def build_model(self):
        def outcomes(state, action):
            sight, cue = divmod(state, 2)
            if sight > LOOKS * (LENGTH - 1):
                return [(1, state, 0, float(action == cue), True)]
            onward = [sight + LOOKS] if sight else range(1, LOOKS + 1)
            return [(1 / len(onward), 2 * each + cue, 1 + each, 0) for each in onward]

        start = [(0.5, 0, 0), (0.5, 1, 1)]
        return phi.Model.from_rules(2 * LOOKS * LENGTH + 2, 2, start, outcomes)


@pytest.mark.slow
def test_clones_carry_a_cue_past_thirty_observations():
    settings = {"agent.maps": dict.fromkeys(("latent", "cues", "rewards", "observations"), False)}
    settings["agent.maps.clones"] = {"min_observations": 1, "clones": 4, "updates": 20}
    run = phi.run(Gallery(), preset="auto", settings=settings, seeds=1, steps=7_500)
    assert run.rows[-1]["map"] == "clones"
    assert run.rows[-1]["gain"] == pytest.approx(1 / (LENGTH + 1))
