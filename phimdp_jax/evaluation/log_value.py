"""What one controller would earn, judged from logged steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.evaluation.context_chain import (
    START,
    UNKNOWN,
    Chain,
    Solution,
    build_chain,
    solve,
)
from phimdp_jax.evaluation.logged_steps import LoggedSteps

LONGEST_CONTEXT = 12  # random actions agree for fewer steps than this, even in the longest log
# A context needs more steps in a longer log, so that its noise falls while its length still grows.
FEWEST_STEPS, STEPS_BY_ROOT = 8, 0.1
FINER = (2, 4, 12)  # the fewest steps in further chains: they are noisy, but show rare traps
DRIFT = 2  # what finer chains show of a drift is taken to be half of it
LOST_STEPS = 30  # charged for a state with no evidence: a few times a small controller's cycle
BLOCKS = 30  # enough to estimate a variance from, and each still long
ENDLESS = 10  # times the longest logged episode


class Value(NamedTuple):
    """Per step, or per episode. Each pair is for the side below the estimate, and above it."""

    estimate: float
    variances: np.ndarray  # [2]: of the estimate
    unknown: np.ndarray  # [2]: what the states with no evidence could take away, or add
    drift: np.ndarray  # [2]: how far longer contexts and a longer horizon move it
    is_endless: bool  # the log does not show that the controller's episodes end


def value_on(
    controller: Controller, log: LoggedSteps, whole: LoggedSteps, finer: Sequence[int] = ()
) -> Value:
    """The value on `log`. The `whole` log that it is part of sets the unit and the extremes."""
    per_episode, log = whole.length_varies, log.read_by(controller.senses)
    fewest = max(FEWEST_STEPS, STEPS_BY_ROOT * len(log.actions) ** 0.5)
    chain = build_chain(controller, log, LONGEST_CONTEXT, fewest)
    if not chain.shows_memory:  # long contexts would then add only noise, and false traps
        shortest = build_chain(controller, log, 1, fewest)
        chain, finer = (chain, finer) if shortest.shows_memory else (shortest, ())
    found = solve(chain, log, per_episode)
    variances = _sampling_variance(chain, found, log) + _unseen(chain, found, log, whole)
    steps = found.visits[UNKNOWN + 1 :].sum()
    rate = found.rate if steps else float(whole.rewards.mean())
    is_endless = per_episode and not 0 < steps <= ENDLESS * whole.lengths.max()
    if per_episode:
        unknown = found.visits[UNKNOWN] * np.abs(_extreme_returns(whole) - rate)
    else:
        lost = LOST_STEPS * found.visits[UNKNOWN]
        extremes = np.array([whole.rewards.min(), whole.rewards.max()], float)
        unknown = lost / (1 + lost) * np.abs(extremes - rate)
    chains = (build_chain(controller, log, LONGEST_CONTEXT, few) for few in finer if few < fewest)
    others = [found, *(solve(other, log, per_episode) for other in chains)]
    shifts = np.array([0, *(other.without_restarts - found.rate for other in others)])
    drift = DRIFT * np.array([-shifts.min(), shifts.max()])
    if per_episode:  # a trap with no end would make it as large as the horizon
        drift = np.minimum(drift, np.ptp(_extreme_returns(whole)))
    scale = whole.lengths.mean() if whole.is_episodic and not per_episode else 1
    return Value(scale * rate, scale**2 * variances, scale * unknown, scale * drift, is_endless)


def _sampling_variance(chain: Chain, found: Solution, log: LoggedSteps) -> float:
    """By the delta method. Steps are taken singly and in blocks, and the larger result counts."""
    size = len(log.actions)
    effects = found.visits[chain.sources] * chain.shares * found.errors
    by_step = np.bincount(chain.steps, effects, size)
    many_episodes = log.openings.sum() >= BLOCKS
    blocks = log.episodes if many_episodes else np.arange(size) * BLOCKS // size
    return max(float(np.sum(by_step**2)), float(np.sum(np.bincount(blocks, by_step) ** 2)))


def _unseen(chain: Chain, found: Solution, log: LoggedSteps, whole: LoggedSteps) -> np.ndarray:
    """[2]: the variance of one more step from each node, if it were the worst, or the best.

    Twenty doors opened with no tiger behind them have no variance, and still prove little.
    """
    is_step = chain.sources != START
    sources, shares, steps = (a[is_step] for a in (chain.sources, chain.shares, chain.steps))
    if not len(sources):
        return np.zeros(2)
    arrivals = found.values[chain.targets[is_step]]
    variances = []
    for extreme, start in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        by_action = np.full(whole.actions.max() + 1, start)
        extreme.at(by_action, whole.actions, whole.rewards)
        more = by_action[log.actions[steps]] - log.rewards[steps]
        more += extreme.reduce(arrivals) - arrivals
        one_step = np.bincount(sources, shares**2) * np.bincount(sources, shares * more)
        variances.append(np.sum((found.visits[: len(one_step)] * one_step) ** 2))
    return np.array(variances)


def _extreme_returns(log: LoggedSteps) -> np.ndarray:
    returns = np.bincount(np.cumsum(log.openings) - 1, log.rewards)
    return np.array([returns.min(), returns.max()])
