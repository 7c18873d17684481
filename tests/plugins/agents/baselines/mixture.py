"""FAC-CTW from its definition: a sum over every suffix tree, in exact fractions."""

import functools
import itertools
from collections import Counter
from fractions import Fraction


@functools.cache
def suffix_trees(depth):
    """Each tree of at most `depth`, as its prior and the contexts of its leaves."""
    if depth == 0:
        return [(Fraction(1), ((),))]
    trees = [(Fraction(1, 2), ((),))]
    for (p, left), (q, right) in itertools.product(suffix_trees(depth - 1), repeat=2):
        leaves = (*((0, *leaf) for leaf in left), *((1, *leaf) for leaf in right))
        trees.append((p * q / 2, leaves))
    return trees


def block_probability(bits, positions, depth):
    """The chance of the bits at `positions`, each given the bits before it."""

    @functools.cache
    def at_leaf(leaf):
        chance, seen = Fraction(1), Counter()
        for at in positions:
            if all(bits[at - 1 - back] == bit for back, bit in enumerate(leaf)):
                chance *= Fraction(2 * seen[bits[at]] + 1, 2 * seen.total() + 2)
                seen[bits[at]] += 1
        return chance

    return sum(
        functools.reduce(lambda chance, leaf: chance * at_leaf(leaf), leaves, prior)
        for prior, leaves in suffix_trees(depth)
    )


@functools.cache
def history_probability(steps, depth):
    """The chance of the percepts of binary (action, observation, reward) `steps`."""
    bits = [0] * depth + [bit for step in steps for bit in step]
    observations, rewards = (range(depth + field, len(bits), 3) for field in (1, 2))
    return block_probability(bits, observations, depth) * block_probability(
        bits, rewards, depth + 1
    )


def expectimax(steps, action, horizon, depth):
    """The value of `action` after `steps`, if the best actions follow it."""
    value = 0
    for observation, reward in itertools.product((0, 1), repeat=2):
        longer = (*steps, (action, observation, reward))
        chance = history_probability(longer, depth) / history_probability(steps, depth)
        rest = [expectimax(longer, a, horizon - 1, depth) for a in (0, 1) if horizon > 1]
        value += chance * (reward + max(rest, default=0))
    return value
