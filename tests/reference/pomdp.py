"""Filtering, EM and planning on a POMDP, by enumeration and dense linear algebra.

A model has `transitions[a, r, s, s']`, `emissions[a, o, s']`, `starts[o, s]` and `rewards[a, s]`.
A step is (action, reward symbol, outcome, opening), where the opening is an episode's first
observation, or -1.
"""

import itertools

import numpy as np


def paths(model, belief, steps):
    """Every sequence of hidden (state before, state after) pairs, with its joint probability."""
    states = range(len(belief))
    found = [((), 1.0)]
    for action, symbol, outcome, opening in steps:
        longer = []
        for (path, chance), before, after in itertools.product(found, states, states):
            if opening >= 0:
                prior = model.starts[opening, before]
            else:
                prior = before == path[-1][1] if path else belief[before]
            move = model.transitions[action, symbol, before, after]
            if prior:
                weight = chance * prior * move * model.emissions[action, outcome, after]
                longer.append(((*path, (before, after)), weight))
        found = longer
    return found


def likelihood(model, belief, steps):
    return sum(chance for _, chance in paths(model, belief, steps))


def filtered(model, belief, steps):
    """The belief after the steps."""
    weights = np.zeros(len(belief))
    for path, chance in paths(model, belief, steps):
        weights[path[-1][1]] += chance
    return weights / weights.sum()


def expected_counts(model, belief, steps, rewards):
    """Of transitions, emissions and starts, and the sums of rewards."""
    transitions, emissions, starts, earned = (np.zeros(table.shape) for table in model)
    total = likelihood(model, belief, steps)
    for path, chance in paths(model, belief, steps):
        for (before, after), step, reward in zip(path, steps, rewards, strict=True):
            action, symbol, outcome, opening = step
            transitions[action, symbol, before, after] += chance / total
            emissions[action, outcome, after] += chance / total
            starts[opening, before] += chance / total * (opening >= 0)
            earned[action, before] += chance / total * reward
    return transitions, emissions, starts, earned


def backup(model, discount, belief, alphas):
    """Each action's value, and the best node after each (action, reward, observation)."""
    actions, symbols = model.transitions.shape[:2]
    values = model.rewards @ belief
    nodes = np.zeros((actions, symbols, len(model.starts)), int)
    for action, symbol, seen in np.ndindex(nodes.shape):
        joint = belief @ model.transitions[action, symbol] * model.emissions[action, seen]
        nodes[action, symbol, seen] = np.argmax(alphas @ joint)
        values[action] += discount * np.max(alphas @ joint)
    return values, nodes


def chain(model, actions, edges):
    """The transitions between (node, hidden state) pairs, and each pair's reward."""
    width = model.rewards.shape[1]
    moves = np.zeros((len(actions), width, len(actions), width))
    for node, symbol, seen in np.ndindex(edges.shape):
        step = model.transitions[actions[node], symbol] * model.emissions[actions[node], seen]
        moves[node, :, edges[node, symbol, seen]] += step
    return moves.reshape(len(actions) * width, -1), model.rewards[actions].ravel()


def value_vectors(model, discount, actions, edges):
    moves, rewards = chain(model, actions, edges)
    values = np.linalg.solve(np.eye(len(moves)) - discount * moves, rewards)
    return values.reshape(len(actions), -1)


def gain(model, actions, edges, first):
    """For a chain that is not periodic."""
    moves, rewards = chain(model, actions, edges)
    return first.ravel() @ np.linalg.matrix_power(moves, 2_000) @ rewards
