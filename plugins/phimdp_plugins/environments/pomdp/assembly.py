"""Turns the matrices of a model file into a `Model`, with a start."""

import numpy as np
from scipy import sparse

from phimdp_jax import InputError, Model
from phimdp_plugins.environments.pomdp.matrices import Matrices

MAX_ENTRIES = 25_000_000  # (state, action, next state, observation) that can happen
NOISE = 1e-9  # probabilities this close differ only by how they were added up


def assemble(matrices: Matrices, first_action: int | None = None) -> Model:
    """The joint outcomes of T and O, with their rewards.

    `first_action` is the one whose O gives the first observation, if any does.
    """
    states, actions = len(matrices.visible), len(matrices.actions)
    # The file's rows go action by action. The model's go state by state, and end with the start,
    # which counts here as one more action.
    order = np.arange(actions * states).reshape(actions, states).T.ravel()
    moves = sparse.vstack([matrices.transitions[order], matrices.start], format="csr")
    first = _first_emissions(matrices, first_action)
    emissions = sparse.vstack([matrices.emissions, first], format="csr")
    file_rows = np.repeat(np.append(order, actions * states), np.diff(moves.indptr))
    emission_rows = file_rows // states * states + moves.indices
    sizes = np.diff(emissions.indptr)[emission_rows].astype(np.int64)
    if sizes.sum() > MAX_ENTRIES:
        raise InputError(
            f"too large: T and O together allow {sizes.sum():,} combinations of state, action, "
            f"next state and observation, and the limit is {MAX_ENTRIES:,}"
        )
    seen = emissions[emission_rows]
    offsets = seen.indptr[moves.indptr].astype(np.int64)
    cells = np.repeat(file_rows * states + moves.indices, sizes)
    cells = cells * len(matrices.observations) + seen.indices
    reward = np.zeros(len(cells))
    reward[: offsets[-2]] += matrices.rewards(cells[: offsets[-2]])  # adding leaves no -0.0
    return Model(
        num_actions=actions,
        offsets=offsets,
        probability=np.repeat(moves.data, sizes) * seen.data,
        next_state=np.repeat(moves.indices.astype(np.int32), sizes),
        observation=seen.indices.astype(np.int32),
        reward=reward,
        terminated=np.zeros(len(cells), bool),
    )


def _first_emissions(matrices: Matrices, first_action: int | None) -> sparse.csr_array:
    """[S, O]: what is seen of the start state, before any action.

    Where O depends on the action, a look must be paid for by acting. So all states that are not
    told apart by their visible part show one observation: the likeliest, over start and actions.
    """
    states, actions = len(matrices.visible), len(matrices.actions)
    by_action = [matrices.emissions[a * states : (a + 1) * states] for a in range(actions)]
    differences = (abs(emissions - by_action[0]).max() for emissions in by_action)
    if first_action is not None or max(differences) < NOISE:
        return by_action[first_action or 0]
    start = matrices.start.toarray()[0]
    weights = sparse.csr_array((start, (matrices.visible, np.arange(states))))  # [parts, S]
    chances = (weights @ sum(by_action)).toarray()  # [parts, O]
    is_top = chances >= chances.max(1, keepdims=True) * (1 - NOISE)  # in any order of the actions
    likeliest = is_top.argmax(1)[matrices.visible]
    return sparse.csr_array((np.ones(states), (np.arange(states), likeliest)), by_action[0].shape)
