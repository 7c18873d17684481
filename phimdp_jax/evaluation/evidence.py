"""How sure a log makes it that each of a controller's actions beats another action."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.evaluation.context_chain import START, UNKNOWN, Chain, Solution, build_chain, solve
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.worth import Z

ONE_SIDED = 0.025  # the chance of a false lead in a state, which its comparisons share (Bonferroni)
RARE = 0.5  # of the steps of a state's commonest action: among equals, the plan's choice stands
POOR = 2.5  # standard errors, so that under 1% of logs with no real difference lose their caution
BORROWED = 30  # steps: an action with as many takes half of its state's variance as its least
SLOW = 0.1  # of a state's steps: if what is seen changes in fewer, a few changes decide its value
ROUNDS = 2  # a change in one state changes what the others' actions lead to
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


class _Estimates(NamedTuple):
    """What each action would earn in each state, if the controller then went on. Arrays [S * A]."""

    means: np.ndarray
    variances: np.ndarray  # of the means
    steps: np.ndarray
    moves: Any  # sparse [S * A, n]: to the chain's nodes
    chain: Chain
    found: Solution
    pairs: np.ndarray  # [N]: each step's place in those arrays
    futures: np.ndarray  # [N]: what followed each step's reward


def _estimates(controller: Controller, log: LoggedSteps) -> _Estimates:
    size, width = controller.num_states, len(controller.actions)
    chain = build_chain(controller, log, longest=0, fewest=0)
    per_episode = bool(log.terminated.any()) and not log.has_fixed_length
    found = solve(chain, log, per_episode)
    before, after = replay(controller, log._asdict())
    pairs = before.astype(np.int64) * width + log.actions
    targets = np.where(log.terminated, START, chain.node_of_state[after])
    units = log.terminated | (not per_episode)
    futures = found.carry * found.values[targets] - found.rate * units
    returns = log.rewards + futures

    def total(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(pairs, amounts, size * width)

    shares, steps = log.weights / total(log.weights)[pairs], total(np.ones(len(pairs)))
    tried, means = steps > 0, total(shares * returns)
    errors = returns - means[pairs]
    # As if each action had one more step, as far off as any in its state: 0 of 9 is not certain.
    spread = np.zeros(size)
    np.maximum.at(spread, before, np.abs(errors))
    spread = np.maximum(spread, _range_of(means.reshape(size, -1), tried.reshape(size, -1)))
    variances = total((shares * errors) ** 2) + (total(shares**2) * np.repeat(spread, width)) ** 2
    # A few steps say little of how an action's results vary, so those of its state stand in.
    usual = np.bincount(before, errors**2, size) / np.bincount(before, minlength=size).clip(1)
    borrowed = np.repeat(usual, width) * total(shares**2) * BORROWED / (steps + BORROWED)
    variances += np.maximum(borrowed - total((shares * errors) ** 2), 0)
    moves = sparse.csr_array((found.carry * shares, (pairs, targets)), (size * width, chain.size))
    return _Estimates(means, variances, steps, moves, chain, found, pairs, futures)


def margins(controller: Controller, log: LoggedSteps, rivals: np.ndarray | None = None) -> Margins:
    """Compare each action with `rivals` [S], or the next best, when the controller then goes on."""
    size, width = controller.num_states, len(controller.actions)
    means, variances, steps, moves, chain, found, *_ = _estimates(controller, log)
    states, tried = np.arange(size), steps > 0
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
    scores = np.zeros(size)
    for start in range(0, len(compared), STATES_AT_ONCE):
        some = compared[start : start + STATES_AT_ONCE]
        effects = found.system.solve((moves[own[some]] - moves[other[some]]).toarray().T, trans="T")
        effects[chain.node_of_state[some], np.arange(len(some))] += 1
        errors = np.sqrt(of_nodes @ effects**2 + variances[other[some]])
        scores[some] = (means[own[some]] - means[other[some]]) / np.maximum(errors, 1e-9)
    rivals = np.where(np.isin(states, compared), rivals, -1)
    return Margins(rivals, scores, steps.reshape(size, -1).sum(1).astype(int))


def _range_of(table: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[S]: of the `known` entries in each row of `table` [S, A], or -inf if there are none."""
    return np.where(known, table, -np.inf).max(1) - np.where(known, table, np.inf).min(1)


def cautious_actions(controller: Controller, log: LoggedSteps, visits: np.ndarray) -> np.ndarray:
    """[S]: the controller's actions, except where luck could explain their lead.

    `visits` [S, A] counts the log's actions. The more a state has tried, the more is demanded.
    """
    controller = dataclasses.replace(controller, policy=_without_idle_sacrifices(controller, log))
    if _is_habit_poor(controller, log, visits):
        return controller.policy
    demanded = -special.ndtri(ONE_SIDED / np.maximum(np.count_nonzero(visits, axis=1) - 1, 1))
    actions = _without_lucky_rarities(controller, log, visits, demanded)
    # A habit clearly has most of a state's steps; the commonest of equally likely actions is none.
    usual, steps = visits.argmax(1), visits.sum(1)
    is_habit = 2 * visits.max(1) - steps > Z * np.sqrt(steps)
    if not (is_habit & (usual != actions)).any():
        return actions
    leads = margins(dataclasses.replace(controller, policy=actions), log, usual).scores
    return np.where(is_habit & (leads <= demanded), usual, actions)


def _without_idle_sacrifices(controller: Controller, log: LoggedSteps) -> np.ndarray:
    """[S]: where what is seen drifts slowly, paying clearly less now must be shown to pay later.

    Or the action that happened to come before a few dawns would get the credit for the day.
    """
    found, states = _estimates(controller, log), np.arange(controller.num_states)
    steps = found.steps.reshape(len(states), -1)

    def by_action(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means [S, A], and their variances if a state's actions share its spread."""
        sums, squares = (
            np.bincount(found.pairs, x, steps.size).reshape(steps.shape)
            for x in (amounts, amounts**2)
        )
        means, counts = sums / steps.clip(1), steps.sum(1, keepdims=True).clip(1)
        spreads = (
            squares.sum(1, keepdims=True) / counts - (sums.sum(1, keepdims=True) / counts) ** 2
        )
        return means, spreads.clip(0) / steps.clip(1e-9)

    now, later = by_action(log.rewards.astype(float)), by_action(found.futures)
    own, greedy = controller.policy, (now[0] - Z * np.sqrt(now[1]) - 1e30 * (steps == 0)).argmax(1)

    def leads(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        errors = np.sqrt(variances[states, own] + variances[states, greedy])
        return (means[states, own] - means[states, greedy]) / errors.clip(1e-9)

    changes = (log.observations != log.next_observations) | log.length_varies  # an end is no drift
    is_slow = np.bincount(found.pairs // steps.shape[1], changes, len(states)) < SLOW * steps.sum(1)
    return np.where(is_slow & (leads(*now) < -POOR) & (np.abs(leads(*later)) < POOR), greedy, own)


def _rare(visits: np.ndarray) -> np.ndarray:
    """[S, A] bool. Among equally likely actions, a few steps leave some behind by chance."""
    most = visits.max(1, keepdims=True)
    return (visits < RARE * most) & (most - visits > Z * np.sqrt(most + visits))


def _is_habit_poor(controller: Controller, log: LoggedSteps, visits: np.ndarray) -> bool:
    """Whether the rare actions, all taken together, are shown to beat the commonest.

    Even one that luck has picked is then likely to be better than what it replaces.
    """
    usual, weights = visits.argmax(1), visits * _rare(visits)
    if not weights.any():
        return False
    weights[np.arange(len(usual)), usual] = -weights.sum(1)
    found = _estimates(dataclasses.replace(controller, policy=usual), log)
    return bool(
        weights.ravel() @ found.means > POOR * np.sqrt(weights.ravel() ** 2 @ found.variances)
    )


def _without_lucky_rarities(
    controller: Controller, log: LoggedSteps, visits: np.ndarray, demanded: np.ndarray
) -> np.ndarray:
    """[S]: a seldom tried action gives way to the action with the highest lower bound.

    This is pessimism in the face of uncertainty. The bound is `demanded` [S] standard errors down.
    """
    states, actions = np.arange(controller.num_states), controller.policy
    for _ in range(ROUNDS):
        is_rare = _rare(visits)[states, actions]
        if not is_rare.any():
            break
        found = _estimates(dataclasses.replace(controller, policy=actions), log)
        means, variances, steps = (table.reshape(visits.shape) for table in found[:3])
        bounds = np.where(steps > 0, means - demanded[:, None] * np.sqrt(variances), -np.inf)
        actions = np.where(is_rare, bounds.argmax(1), actions)
    return actions
