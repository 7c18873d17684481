import itertools
from collections import Counter

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_plugins.agents.active_lz import ActiveLZ, phrases


def contexts(learner):
    """Each node's (action, observation, level) steps, in the order that the nodes were made."""
    found = [()]
    for node in learner.nodes[1 : learner.size]:
        step = tuple(int(node[field]) for field in ("action", "observation", "level"))
        found.append((*found[node["parent"]], step))
    return found[1:]


def test_one_action_gives_the_lz78_parsing():
    learner = ActiveLZ().start(phi.Spec(("a",), ("A", "B"), rewards=(0,)), 0)
    learner.begin(0)
    for letter in "ABBABBABBBAABABAA":
        learner.observe(0, "AB".index(letter), 0, False)
    parsed = ["".join("AB"[step[1]] for step in phrase) for phrase in contexts(learner)[1:]]
    assert parsed == ["A", "B", "BA", "BB", "AB", "BBA", "ABA", "BAA"]


def test_a_worked_example_with_actions():
    learner = ActiveLZ(discount=0.5).start(phi.Spec(("a", "b"), ("x",), rewards=(0, 1)), 0)
    learner.begin(0)
    # Rewards, with the actions between them: 1 | 1 b 1 | 1 a 0 | 1 b 1 a 0
    for action, reward in [(0, 1), (0, 1), (1, 1), (1, 1), (0, 0), (0, 1), (1, 1), (0, 0)]:
        learner.observe(action, 0, reward, False)
    one, b_one, a_zero = (0, 0, 1), (1, 0, 1), (0, 0, 0)
    assert contexts(learner)[1:] == [(one,), (one, b_one), (one, a_zero), (one, b_one, a_zero)]
    nodes = learner.nodes[2 : learner.size]
    assert nodes["count"].tolist() == [4, 2, 1, 1]
    # A new context is worth 1/2. After "1 b 1", a gives 1/4 + 3/4 * 1/4, so untried b is better.
    # After "1", b pays with chance 5/6, and then leads to "1 b 1".
    assert nodes["value"] == pytest.approx([5 / 6 * (1 + 0.5 * 0.5), 0.5, 0.5, 0.5])


@pytest.mark.parametrize("seed", range(3))
def test_values_match_dense_tables(seed):
    rewards, discount = (-2.0, 0.5, 3.0), 0.9
    percepts = list(itertools.product(range(2), range(3)))
    counts, values, phrase = Counter(), Counter(), ()

    def action_value(context, action):
        children = [(*context, (action, *percept)) for percept in percepts]
        weights = [counts[child] + 0.5 for child in children]
        returns = [rewards[child[-1][2]] + discount * values[child] for child in children]
        return np.average(returns, weights=weights)

    learner = ActiveLZ(discount=discount).start(phi.Spec(("a", "b"), ("x", "y"), rewards), 0)
    learner.begin(0)
    for action, *percept in np.random.default_rng(seed).integers([2, 2, 3], size=(600, 3)).tolist():
        learner.observe(action, percept[0], rewards[percept[1]], False)
        phrase = (*phrase, (action if phrase else 0, *percept))
        if not counts[phrase]:
            while phrase:
                counts[phrase] += 1
                values[phrase] = max(action_value(phrase, a) for a in (0, 1))
                phrase = phrase[:-1]
    assert set(contexts(learner)[1:]) == set(counts)
    for node, context in list(enumerate(contexts(learner), 1))[1:]:
        found = phrases.action_values(learner.nodes, node, 2, np.array(rewards), 2, discount)
        assert found == pytest.approx([action_value(context, a) for a in (0, 1)])
