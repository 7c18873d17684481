"""Exact gain: the long-run reward per step of a controller on a known model."""

import warnings

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.model import Model
from phimdp_jax.evaluation.markov_chain import reward_rate
from phimdp_jax.interfaces.environment import Environment

MAX_PAIRS = 50_000_000  # hidden states x controller states
MAX_EDGES = 20_000_000  # transitions among the pairs that are reached


def exact_gain(env: Environment, controller: Controller) -> float | None:
    """The controller's gain, with no sampling noise. Episodes follow each other without a pause.

    Labels are matched as in `Controller.matched`. The result is None if the environment has no
    model or, with a warning, if its product with the controller is too large.
    """
    if env.model is None:
        return None
    return _product_gain(env.model, controller.matched(env.spec))


def random_gain(model: Model) -> float | None:
    """The gain of uniformly random actions."""
    rows = np.repeat(np.arange(model.start_row + 1), np.diff(model.offsets))
    starts = rows == model.start_row
    return _chain_gain(
        model.num_states + 1,
        sources=np.where(starts, 0, rows // model.num_actions + 1),
        targets=np.where(model.terminated, 0, model.next_state + 1),
        probability=np.where(starts, model.probability, model.probability / model.num_actions),
        reward=model.reward,
    )


def _warn_past(limit: int, what: str) -> None:
    message = f"There is no exact gain, as it would take more than the limit of {limit:,} {what}."
    warnings.warn(message, stacklevel=4)


def _product_gain(model: Model, controller: Controller) -> float | None:
    """Walk the pairs (hidden state, controller state) outwards from the start."""
    size = controller.num_states
    if model.num_states * size > MAX_PAIRS:
        _warn_past(MAX_PAIRS, "pairs of a hidden state and a controller state")
        return None
    node_of = np.zeros(model.num_states * size, np.int32)  # 0 until it is reached
    entries = np.arange(model.offsets[-2], model.offsets[-1])
    sources = np.zeros(len(entries), np.int64)
    states = controller.start[model.observation[entries]]
    edges, num_nodes, num_edges = [], 1, 0
    while True:
        pairs, ends = (
            model.next_state[entries].astype(np.int64) * size + states,
            model.terminated[entries],
        )
        new = np.unique(pairs[(node_of[pairs] == 0) & ~ends])
        node_of[new] = np.arange(num_nodes, num_nodes + len(new))
        edges.append((sources, np.where(ends, 0, node_of[pairs]), entries))
        if len(new) == 0:
            break
        hidden, states = np.divmod(new, size)
        actions = controller.policy[states]
        rows = hidden * model.num_actions + actions
        num_edges += int((model.offsets[rows + 1] - model.offsets[rows]).sum())
        if num_edges > MAX_EDGES:
            _warn_past(MAX_EDGES, "transitions among pairs of hidden and controller states")
            return None
        entries, owner = model.entries(rows)
        percepts = controller.percepts(model.observation[entries], model.reward[entries])
        states = controller.next_state[states[owner], actions[owner], percepts]
        sources, num_nodes = num_nodes + owner, num_nodes + len(new)
    sources, targets, entries = map(np.concatenate, zip(*edges, strict=True))
    probability, reward = model.probability[entries], model.reward[entries]
    return _chain_gain(num_nodes, sources, targets, probability, reward)


def _chain_gain(
    size: int, sources: np.ndarray, targets: np.ndarray, probability: np.ndarray, reward: np.ndarray
) -> float | None:
    """Node 0 is the start of an episode, which takes no time."""
    rewards = np.bincount(sources, probability * reward, size)
    return reward_rate(sources, targets, probability, rewards, (np.arange(size) > 0).astype(float))
