"""Where a model's game is over. The file formats have no word for that, so it is worked out."""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from phimdp_jax import Model


def absorbing_states(model: Model) -> np.ndarray:
    """[S] bool: those that can be reached, and that nothing leaves or pays in."""
    moves, (lowest, highest) = _moves(model), _reward_ranges(model)
    stays = (np.diff(moves.indptr) == 1) & (moves.diagonal() > 0)
    return _reached(moves, _starts(model)) & stays & ~(lowest.any(1) | highest.any(1))


def spent_states(model: Model) -> np.ndarray:
    """[S] bool: those that play can lead into, and from which on the best play earns exactly 0.

    No action pays there or in any later state, and one and the same action is free in them all.
    A set that a game can only start in is one of its hidden worlds, and no end.
    """
    moves, (lowest, highest) = _moves(model), _reward_ranges(model)
    is_met = _reached(moves, _starts(model))
    is_spent, backwards = absorbing_states(model), sparse.csr_array(moves.T)
    is_idle = (lowest == 0) & (highest.max(1, keepdims=True) <= 0)
    for by_action in np.unique(is_idle, axis=1).T:
        closed = ~_reached(backwards, ~by_action)
        is_spent |= closed & _reached(moves, is_met & ~closed)
    return is_spent


def ended_in(model: Model, states: np.ndarray) -> Model:
    """The model in which a step into one of `states` [S] bool ends the episode."""
    terminated = states[model.next_state]
    terminated[model.offsets[model.start_row] :] = False
    return dataclasses.replace(model, terminated=terminated)


def _moves(model: Model) -> sparse.csr_array:
    """[S, S]: positive where some action can lead."""
    offsets, size = model.offsets[: -1 : model.num_actions], model.num_states
    entries = (model.probability[: offsets[-1]], model.next_state[: offsets[-1]], offsets)
    moves = sparse.csr_array(entries, (size, size), copy=True)
    moves.sum_duplicates()
    return moves


def _reward_ranges(model: Model) -> list[np.ndarray]:
    """[S, A] each: the least and the most that a step can pay."""
    ends = (each.reduceat(model.reward, model.offsets[:-1]) for each in (np.minimum, np.maximum))
    return [by_row[:-1].reshape(-1, model.num_actions) for by_row in ends]


def _starts(model: Model) -> np.ndarray:
    first = model.next_state[model.offsets[model.start_row] :]
    return np.bincount(first, minlength=model.num_states) > 0


def _reached(moves: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    """[S] bool: the `sources` [S] bool, and whatever they lead to."""
    size, reached = len(sources), np.zeros(len(sources) + 1, bool)
    graph = sparse.vstack([moves, sparse.csr_array(sources[None] * 1.0)], format="csr")
    graph.resize((size + 1, size + 1))  # one more node, which leads to all the sources
    reached[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]
