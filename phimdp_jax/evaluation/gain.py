"""What a controller earns on a known model, exactly: its gain, and its discounted return."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.tabulating import tables_of
from phimdp_jax.core.model import Model
from phimdp_jax.evaluation.markov_chain import discounted_sum, reward_rate
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.support.errors import InputError

MAX_PAIRS = 50_000_000  # hidden states x controller states
MAX_EDGES = 20_000_000  # transitions among the pairs that are reached


class Exact(NamedTuple):
    """None stands for what is unknown."""

    gain: float | None = None
    discounted_return: float | None = None  # from the model's start, if it has a discount


def exact_gain(env: Environment, controller: Controller) -> float | None:
    """The controller's gain, with no sampling noise. Episodes follow each other without a pause.

    Labels are matched as in `Controller.matched`. The result is None if the environment has no
    model or, with a warning, if its product with the controller is too large, or if the controller
    is not finite.
    """
    return exact_values(env, controller, discounted=False).gain


def exact_values(env: Environment, controller: Controller, *, discounted: bool = True) -> Exact:
    model = env.model
    if model is None:
        return Exact()
    tables: Machine = controller.matched(env.spec)
    if script := script_of(tables):
        try:
            tables = tables_of(script, model.reward_values)
        except InputError as reason:
            warnings.warn(f"There is no exact gain: {reason}.", stacklevel=3)
            return Exact()
    if (chain := _product(model, tables)) is None:
        return Exact()
    size, sources, targets, entries = chain
    probability, reward = model.probability[entries], model.reward[entries]
    gain = _chain_gain(size, sources, targets, probability, reward)
    if model.discount is None or not discounted:
        return Exact(gain)
    rewards = np.bincount(sources, probability * reward, size)
    weights = probability * np.where(sources == 0, 1, model.discount) * (targets > 0)
    return Exact(gain, discounted_sum(sources, targets, weights, rewards))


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
    warnings.warn(message, stacklevel=5)


def _product(model: Model, controller: Machine) -> tuple[int, Any, Any, Any] | None:
    """Walk the pairs (hidden state, controller state) outwards from the start, which is node 0.

    It gives the number of nodes, and each transition's source, target and entry of the model [E].
    """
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
    return num_nodes, sources, targets, entries


def _chain_gain(
    size: int, sources: np.ndarray, targets: np.ndarray, probability: np.ndarray, reward: np.ndarray
) -> float | None:
    """Node 0 is the start of an episode, which takes no time."""
    rewards = np.bincount(sources, probability * reward, size)
    return reward_rate(sources, targets, probability, rewards, (np.arange(size) > 0).astype(float))
