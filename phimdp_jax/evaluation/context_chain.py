"""The Markov chain that a log shows for a controller, built from the steps that agree with it.

A controller's states are often not Markov: one that walks into a wall for ever would, on its own
states, seem to get free as often as the log did. So a node of the chain is a *context*: a state,
and the outcomes of the steps since then, which all took the controller's actions. As in an n-gram
model, the chain is always in the longest context that the log has enough steps for.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import chdtrc

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.usage import replay
from phimdp_jax.evaluation.logged_steps import LoggedSteps

START, UNKNOWN = 0, 1
"""Two nodes that are no contexts: before an episode, and in a state that has no agreeing step."""
MAX_CONTEXTS = 150  # of each length above 0; it keeps the linear solve under a second
REWARD_LEVELS = 8  # more different rewards than this are told apart only as high or low
BY_CHANCE = 0.05  # how often a log with no memory in it may seem to have some
HORIZON = 1_000  # steps, or 100 episodes if that is more: far longer than any memory in a log


class Chain(NamedTuple):
    """M moves among n nodes. A step of the log is a move from each of the contexts that it has."""

    sources: np.ndarray  # [M] int
    targets: np.ndarray  # [M] int
    shares: np.ndarray  # [M] float64: the move's probability; they sum to 1 for each source
    steps: np.ndarray  # [M] int: the step of the log; for a move from START, the one it leads to
    size: int  # n
    node_of_state: np.ndarray  # [S] int: the context of length 0, or UNKNOWN
    shows_memory: bool  # the contexts predict the outcomes better than the states alone


def build_chain(controller: Controller, log: LoggedSteps, longest: int, fewest: float) -> Chain:
    """A context has up to `longest` steps and, if it has any, is followed by `fewest` or more."""
    before, after = replay(controller, log._asdict())
    agrees = controller.policy[before] == log.actions
    states = np.unique(before[agrees])
    node_of_state = np.full(controller.num_states, UNKNOWN)
    node_of_state[states], size = 2 + np.arange(len(states)), 2 + len(states)
    outcomes, openings = _outcomes(log), log.openings
    here, reached, weights = node_of_state[before], node_of_state[after], log.weights
    entered, moves = here, []
    for length in range(longest + 1):
        taken = agrees & (here > UNKNOWN)
        rows = np.flatnonzero(taken)
        # The contexts one step longer: after each step, and so before the next.
        keys_after = np.where(taken & ~log.terminated, here * (outcomes.max() + 1) + outcomes, -1)
        keys_before = np.where(log.first, -1, np.roll(keys_after, 1))
        if length == 0 and log.is_episodic:  # nothing precedes an opening, which is worth knowing
            keys_before = np.where(openings, keys_after.max() + 1 + log.observations, keys_before)
        kept = _frequent(keys_before[agrees], fewest if length < longest else np.inf)
        reached = np.where((longer := _nodes(kept, keys_after, size)) > UNKNOWN, longer, reached)
        moves.append(
            (here[rows], np.where(log.terminated, START, reached)[rows], weights[rows], rows)
        )
        if not len(kept):
            break
        here, size = _nodes(kept, keys_before, size), size + len(kept)
        entered = np.where(here > UNKNOWN, here, entered)
        weights = log.weights * np.where(log.first, 1, np.roll(weights, 1))
    # A continuing log has one start, and so every step stands in for it.
    rows = np.flatnonzero(openings | ~log.terminated.any())
    moves.append((np.full(len(rows), START), entered[rows], np.ones(len(rows)), rows))
    sources, targets, weights, rows = map(np.concatenate, zip(*moves, strict=True))
    shares = weights / np.bincount(sources, weights)[sources]
    shows_memory = _depends(outcomes[agrees], entered[agrees], before[agrees])
    return Chain(sources, targets, shares, rows, size, node_of_state, shows_memory)


def _depends(outcomes: np.ndarray, contexts: np.ndarray, states: np.ndarray) -> bool:
    """Pearson's χ² test of whether outcomes depend on the contexts, given the states. All [N]."""
    if not len(outcomes):
        return False

    def sizes(*columns: np.ndarray) -> np.ndarray:
        """[N]: how many steps are like each in these columns."""
        keys = np.ravel_multi_index(columns, [column.max() + 1 for column in columns])
        _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return counts[kinds]

    in_context, in_state, alike = sizes(contexts), sizes(states), sizes(states, outcomes)
    statistic = np.sum(sizes(contexts, outcomes) / (in_context * alike / in_state) - 1)
    kinds_of_outcome = np.bincount(states, 1 / alike)[states]
    freedom = np.sum((kinds_of_outcome - 1) * (1 / in_context - 1 / in_state))
    return bool(freedom > 0.5 and chdtrc(freedom, statistic) < BY_CHANCE)


def _outcomes(log: LoggedSteps) -> np.ndarray:
    """[N] int: the next observation and the reward, which may also tell of the hidden state."""
    values, levels = np.unique(log.rewards, return_inverse=True)
    if len(values) > REWARD_LEVELS:
        levels = log.rewards > np.median(log.rewards)
    return log.next_observations.astype(np.int64) * REWARD_LEVELS + levels


def _frequent(keys: np.ndarray, fewest: float) -> np.ndarray:
    """The commonest keys other than -1, ascending."""
    distinct, counts = np.unique(keys[keys >= 0], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MAX_CONTEXTS]
    return np.sort(distinct[commonest[counts[commonest] >= fewest]])


def _nodes(kept: np.ndarray, keys: np.ndarray, first_node: int) -> np.ndarray:
    return np.where(np.isin(keys, kept), first_node + np.searchsorted(kept, keys), UNKNOWN)


class Solution(NamedTuple):
    """A chain's long-run reward per unit, which is a step or an episode."""

    rate: float
    visits: np.ndarray  # [n]: to each node, per unit
    values: np.ndarray  # [n]: how much more than `rate` is earned from each node on
    errors: np.ndarray  # [M]: each move's temporal-difference error
    carry: float  # the chance of going on after a move, and not restarting
    system: Any  # the factors of I - carry * P

    @property
    def without_restarts(self) -> float:
        """The rate, less what the restarts add to it, to first order."""
        return self.rate + (1 - self.carry) * float(self.visits @ self.values)


def solve(chain: Chain, log: LoggedSteps, per_episode: bool) -> Solution:
    """UNKNOWN leads to START, earns nothing and takes no time; callers allow for it.

    Restarting now and then gives one answer even if the chain has several closed classes.
    """
    is_step = chain.sources != START
    rewards = np.where(is_step, log.rewards[chain.steps].astype(float), 0)
    units = is_step & (log.terminated[chain.steps] | (not per_episode))
    carry = 1 - 1 / max(HORIZON, 100 * log.lengths.max() * per_episode)
    entries = (np.append(chain.sources, UNKNOWN), np.append(chain.targets, START))
    matrix = sparse.csc_array((np.append(chain.shares, 1), entries), shape=(chain.size,) * 2)
    system = splu(sparse.eye_array(chain.size, format="csc") - carry * matrix)

    def mean(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(chain.sources, chain.shares * amounts, chain.size)

    visits = system.solve(1.0 * (np.arange(chain.size) == START), trans="T").clip(0)
    visits /= max(visits @ mean(units), 1e-12)
    rate = float(visits @ mean(rewards))
    values = system.solve(mean(rewards - rate * units))
    errors = rewards - rate * units + carry * values[chain.targets] - values[chain.sources]
    return Solution(rate, visits, values, errors, carry, system)
