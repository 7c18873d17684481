"""How sure a log makes it that each of a controller's actions beats another action."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.evaluation.context_chain import START, UNKNOWN, build_chain, solve
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.worth import Z

STATES_AT_ONCE = 256  # bounds the memory of the solve for their variances


class Margins(NamedTuple):
    """Arrays [S]."""

    rivals: np.ndarray  # int: the action compared with, or -1 if the log tried no other
    scores: np.ndarray  # float64: the lead of the state's action over it, in standard errors
    steps: np.ndarray  # int: the log's steps in the state

    @property
    def is_shown(self) -> np.ndarray:
        """[S] bool: the state's action is better, at 95%."""
        return self.scores > Z


def margins(controller: Controller, log: LoggedSteps, rivals: np.ndarray | None = None) -> Margins:
    """Compare each action with `rivals` [S], or the next best, when the controller then goes on."""
    size, width = controller.num_states, len(controller.actions)
    chain = build_chain(controller, log, longest=0, fewest=0)
    per_episode = bool(log.terminated.any()) and not log.has_fixed_length
    found = solve(chain, log, per_episode)
    before, after = replay(controller, log._asdict())
    pairs, states = before.astype(np.int64) * width + log.actions, np.arange(size)
    targets = np.where(log.terminated, START, chain.node_of_state[after])
    units = log.terminated | (not per_episode)
    returns = log.rewards - found.rate * units + found.carry * found.values[targets]

    def total(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(pairs, amounts, size * width)

    shares = log.weights / total(log.weights)[pairs]
    tried, means = total(shares) > 0, total(shares * returns)
    # As if each action had one more step, as far off as any in its state: 0 of 9 is not certain.
    spread = np.zeros(size)
    np.maximum.at(spread, before, np.abs(returns - means[pairs]))
    spread = np.maximum(spread, _range_of(means.reshape(size, -1), tried.reshape(size, -1)))
    variances = total((shares * (returns - means[pairs])) ** 2)
    variances += (total(shares**2) * np.repeat(spread, width)) ** 2

    own = states * width + controller.policy
    others = np.where(tried, means, -np.inf).reshape(size, width)
    others[states, controller.policy] = -np.inf
    rivals = others.argmax(1) if rivals is None else rivals
    compared = np.flatnonzero(np.isfinite(others[states, rivals]) & tried[own])
    other = states * width + rivals

    # The actions lead to different states, whose values are estimates too.
    of_nodes = np.zeros(chain.size)
    of_nodes[chain.node_of_state] = variances[own]
    of_nodes[UNKNOWN] = 0
    moves = sparse.csr_array((found.carry * shares, (pairs, targets)), (size * width, chain.size))
    scores = np.zeros(size)
    for start in range(0, len(compared), STATES_AT_ONCE):
        some = compared[start : start + STATES_AT_ONCE]
        effects = found.system.solve((moves[own[some]] - moves[other[some]]).toarray().T, trans="T")
        effects[chain.node_of_state[some], np.arange(len(some))] += 1
        errors = np.sqrt(of_nodes @ effects**2 + variances[other[some]])
        scores[some] = (means[own[some]] - means[other[some]]) / np.maximum(errors, 1e-9)
    rivals = np.where(np.isin(states, compared), rivals, -1)
    return Margins(rivals, scores, np.bincount(before, minlength=size))


def _range_of(table: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[S]: of the `known` entries in each row of `table` [S, A], or -inf if there are none."""
    return np.where(known, table, -np.inf).max(1) - np.where(known, table, np.inf).min(1)


def cautious_actions(controller: Controller, log: LoggedSteps, visits: np.ndarray) -> np.ndarray:
    """[S]: the controller's actions, or the log's habit where they are not shown to beat it.

    `visits` [S, A] counts the log's actions. A habit is one that clearly has most of a state's
    steps; the commonest of equally likely actions is none.
    """
    usual, steps = visits.argmax(1), visits.sum(1)
    is_habit = 2 * visits.max(1) - steps > Z * np.sqrt(steps)
    if not (is_habit & (usual != controller.policy)).any():
        return controller.policy
    return np.where(is_habit & ~margins(controller, log, usual).is_shown, usual, controller.policy)
