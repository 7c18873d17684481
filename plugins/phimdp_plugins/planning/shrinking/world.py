"""The evidence as probabilities, over the percepts that one controller reads.

An action leads from a hidden state to an *arrival*, which is a reward level and the next hidden
state. The arrival then gives a percept. Two sparse steps are far smaller than their product.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from phimdp_jax import Controller
from phimdp_plugins.planning.shrinking.evidence import Evidence, Transitions

HORIZON = 2_000  # steps between restarts of a continuing task: a loop with no way out costs dearly
TRIED = 0.5  # with a smaller count, nothing is known of an action in a state


class Dynamics(NamedTuple):
    """Of one action, with M arrivals."""

    moves: Any  # sparse [H, M]: P(arrival | s)
    states: np.ndarray  # [M]: each arrival's hidden state
    signals: Any  # sparse [M, P]: P(percept | arrival); what a row lacks of 1 ends the episode


class World(NamedTuple):
    dynamics: list[Dynamics]  # by action
    rewards: np.ndarray  # [A, H]: the mean reward
    squares: np.ndarray  # [A, H]: the mean of its square
    starts: Any  # sparse [O, H]: P(first observation, s)
    typical: np.ndarray  # [H]: each hidden state's share of the history
    steps: float  # the length of the history
    episodic: bool
    discount: float

    @property
    def moves_per_node(self) -> float:
        return float(np.mean([each.moves.nnz + each.signals.nnz for each in self.dynamics]))


def world_of(evidence: Evidence, controller: Controller) -> World:
    """An untried action pays the worst reward, and leads to one more hidden state: the unknown.

    From there each action does what it does on the whole.
    """
    (actions, unknown), steps = evidence.reward_sums.shape, evidence.transitions
    size, pairs = unknown + 1, steps.actions * (unknown + 1) + steps.states

    def by_pair(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(pairs, amounts, actions * size).reshape(actions, size)

    visits = by_pair(steps.counts)
    tried, mass = visits >= TRIED, np.maximum(visits, TRIED)
    rewards = np.pad(evidence.reward_sums, ((0, 0), (0, 1))) / mass
    rewards = np.where(tried, rewards, rewards[tried].min(initial=steps.rewards.min()))
    squares = np.maximum(tried * by_pair(steps.counts * steps.rewards**2) / mass, rewards**2)

    everywhere: Any = sum(evidence.emissions)
    dynamics = []
    for action, own in enumerate(evidence.emissions):
        taken = (steps.actions == action) & tried.ravel()[pairs]
        emissions = own + sparse.diags_array(1.0 * (own.sum(1) < TRIED)) @ _normalised(everywhere)
        emissions = _normalised(sparse.vstack([emissions, everywhere.sum(0)[None]]))
        known = Transitions(*(column[taken] for column in steps))
        dynamics.append(_dynamics(known, np.flatnonzero(~tried[action]), emissions, controller))
    starts = evidence.starts / evidence.starts.sum()
    starts.resize((starts.shape[0], size))
    total, episodic = visits.sum(), evidence.discount is not None
    discount = 1 - 1 / HORIZON if evidence.discount is None else evidence.discount
    typical = visits.sum(0) / total
    return World(dynamics, rewards, squares, starts, typical, total, episodic, discount)


def _dynamics(steps: Transitions, untried: Any, emissions: Any, controller: Controller) -> Dynamics:
    size, seen = emissions.shape[0], len(controller.start)
    unknown, levels = size - 1, controller.next_state.shape[2] // seen
    keys = controller.percepts(0, steps.rewards) * size + steps.next_states
    lost = untried[untried < unknown] if len(keys) else untried
    sources = np.concatenate([steps.states, np.full(len(keys), unknown), lost])
    keys = np.concatenate([keys, keys, np.full(len(lost), unknown)])
    counts = np.concatenate([steps.counts, steps.counts, np.ones(len(lost))])
    arrivals, numbers = np.unique(keys, return_inverse=True)
    moves = _normalised(sparse.csr_array((counts, (sources, numbers)), (size, len(arrivals))))
    level, states = np.divmod(arrivals, size)
    emitted = emissions[states][:, :seen].tocoo()
    entries = (emitted.row, emitted.col * levels + level[emitted.row])
    signals = sparse.coo_array((emitted.data, entries), (len(arrivals), seen * levels))
    return Dynamics(moves.tocoo(), states, signals)


def _normalised(table: Any) -> Any:
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(table.sum(1), 1e-30)) @ table)
