"""What a controller would earn, by off-policy LSTD(λ) on the logged steps that took its actions.

It solves r - ρ + V(x') - V(x) = 0 in the mean, for the reward ρ of a step or an episode, and a V
that is linear in a basis. The estimate of ρ is a weighted sum of logged rewards. The weights say
where the controller would spend its time, and so whether the log covers that.
"""

from typing import NamedTuple

import numpy as np

from phimdp_jax.core.record import Record
from phimdp_jax.evaluation import basis
from phimdp_jax.evaluation.log_value import BLOCKS, ENDLESS, Value
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.propensities import Propensities

HORIZON = 1_000  # steps, or 100 episodes: a restart so rare gives one answer if nothing mixes
STEPS_A_FEATURE = 15
RIDGE = 5.0  # steps' worth of evidence that a feature is idle
TELLING = 2.5  # standard errors, by which a feature has to show that it matters
LONG_TRACE = 0.9  # λ of the second estimate, which leans less on the basis and is noisier
MISFIT = 0.15  # of what the basis adds to the plain mean of those steps: so far it may be off
UNTRIED = 0.01  # of the steps: in more, an action that was never tried may lead anywhere
FEWEST_EFFECTIVE, MOST_LEVERAGE = 30, 2.0  # steps, by their weights; and Σ |weight| / Σ weight


class Uncovered(Exception):
    """The log does not show what the controller would earn. The message says why."""


class Solution(NamedTuple):
    rate: float
    error: float  # its standard error
    weights: np.ndarray  # [N]: of the rewards, in the rate
    values: np.ndarray  # [M]


class OffPolicyEvaluator:
    """Values `choices` [M], the action that a controller would take at each moment of a record."""

    def __init__(
        self, record: Record, log: LoggedSteps, features: basis.Basis, propensities: Propensities
    ) -> None:
        self.record, self.log, self.propensities = record, log, propensities
        self._features, self.before = features, record.steps - 1
        self._onward = np.roll(self.before, -1)  # after an episode's last step comes a start
        self._is_last = self._onward != record.steps
        per_episode = log.length_varies
        self._units = (log.terminated | (not per_episode)).astype(float)
        self._carry = 1 - 1 / max(HORIZON, 100 * log.lengths.max() * per_episode)
        self._scale = log.lengths.mean() if log.is_episodic and not per_episode else 1
        is_told = np.ptp(log.weights) > 0  # the log has its own propensities
        estimated = np.maximum(propensities.of(log.actions), 1 / len(log.actions) ** 0.5 / 10)
        self.weights = log.weights if is_told else 1 / estimated

    def untried(self, choices: np.ndarray) -> np.ndarray:
        """[N] bool: in steps like this one, the log never took that action."""
        return self.propensities.of(choices[self.before]) == 0

    def solve(
        self,
        choices: np.ndarray,
        trace: float = 0.0,
        part: np.ndarray | None = None,
        is_smooth: bool = False,
    ) -> Solution:
        """From the steps in `part` [N] bool, or from all."""
        agrees = (choices[self.before] == self.log.actions) & (True if part is None else part)
        if not len(rows := np.flatnonzero(agrees)):
            raise Uncovered("The log never took the controller's actions.")
        own = basis.standardised(basis.of_actions(choices))
        features = np.hstack([own, self._features[is_smooth]])[:, : len(rows) // STEPS_A_FEATURE]
        now, later = features[self.before[rows]], features[self._onward[rows]]
        tested = np.hstack([np.ones((len(rows), 1), "f"), now])
        moves = np.hstack(
            [self._units[rows, None].astype("f"), now - np.float32(self._carry) * later]
        )
        if not is_smooth:
            kept = _selected(tested, moves, self.log.rewards[rows].astype(float))
            tested, moves, features = tested[:, kept], moves[:, kept], features[:, kept[1:] - 1]
        if trace:
            # A step counts for those that led up to it too, while the log agreed.
            follows = (np.diff(rows, prepend=-2) == 1) & ~self._is_last[rows - 1]
            tested = _traced(tested, follows * np.minimum(trace * self.weights[rows - 1], 1))
        tested *= (self.weights[rows, None] / self.weights[rows].mean()).astype("f")
        ridge = RIDGE * np.diag(np.arange(tested.shape[1]) > 0) / (1 - trace)
        inverse = np.linalg.pinv(tested.T @ moves + ridge)
        rewards = self.log.rewards[rows].astype(float)
        usual = rewards.sum() / max(self._units[rows].sum(), 1)  # taken off, against rounding
        found = inverse @ (tested.T @ (rewards := rewards - usual * self._units[rows]))
        weights = np.zeros(len(agrees))
        weights[rows] = tested @ inverse[0]
        effects = weights[rows] * (rewards - moves @ found)
        blocks = np.bincount(rows * BLOCKS // len(agrees), effects)
        variance = max(effects @ effects, blocks @ blocks) / (1 - moves.shape[1] / (len(rows) + 1))
        return Solution(usual + found[0], np.sqrt(variance), weights, features @ found[1:])

    def value(self, choices: np.ndarray, part: np.ndarray | None = None) -> Value:
        """It raises `Uncovered` if the log cannot say."""
        if (share := self.untried(choices).mean()) > UNTRIED:
            raise Uncovered(
                f"In {share:.0%} of the steps, the controller takes an action that the log never "
                "tried in like steps."
            )
        short, long = (self.solve(choices, trace, part) for trace in (0.0, LONG_TRACE))
        weights, rewards = short.weights, self.log.rewards.astype(float)
        if not 0 < weights.sum() <= ENDLESS * self.log.lengths.max():
            raise Uncovered("The log does not show that the controller ends its episodes.")
        if not is_supported(weights):
            raise Uncovered("The controller would spend its time where the log has few steps.")
        shares = self.weights * (weights != 0)
        rate, plain = (short.rate + long.rate) / 2, shares @ rewards / max(shares @ self._units, 1)
        misfit = abs(short.rate - long.rate) / 2 + MISFIT * abs(rate - plain)
        # Steps that all paid alike have no variance, and yet the next might not.
        one_more = weights @ weights / weights.sum() * (np.ptp(rewards) / 2)
        variance = max(short.error, long.error) ** 2 + one_more**2
        both, scale = np.ones(2), self._scale
        return Value(
            scale * rate, scale**2 * variance * both, 0 * both, scale * misfit * both, False
        )

    def advantages(self, choices: np.ndarray, found: Solution, trace: float) -> np.ndarray:
        """[N]: by how much each step's action beat the controller's, if that then went on."""
        log, values = self.log, found.values
        after = np.where(
            log.terminated, values[self.record.actions < 0].mean(), values[self.before + 1]
        )
        errors = log.rewards - found.rate * self._units + self._carry * after - values[self.before]
        goes_on = np.roll(choices[self.before] == log.actions, -1) & ~self._is_last
        return _traced(errors[::-1, None], trace * goes_on[::-1])[::-1, 0]


def is_supported(weights: np.ndarray, most_leverage: float = MOST_LEVERAGE) -> bool:
    """Few heavy weights rest on few steps, and negative ones reach beyond the log."""
    effective = weights.sum() ** 2 / (weights @ weights)
    is_enough = effective >= min(FEWEST_EFFECTIVE, np.count_nonzero(weights) / 2)
    return bool(is_enough and np.abs(weights).sum() <= most_leverage * weights.sum())


def _selected(tested: np.ndarray, moves: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """The constant, and each feature that still predicts the error of those before it (OMP-TD).

    An idle one would only add noise, and make the log seem to cover less than it does.
    """
    table = np.hstack([moves, (rewards - rewards.mean() * moves[:, 0])[:, None].astype("f")])
    system, squares = (tested.T @ table).astype(float), (table.T @ table).astype(float)
    unexplained, kept = (tested.T @ tested).astype(float), [0]
    while len(kept) < tested.shape[1]:
        last = unexplained[kept[-1]].copy()
        unexplained -= np.outer(last, last) / last[kept[-1]]
        ridge = RIDGE * np.diag(np.array(kept) > 0)
        found = np.append(-np.linalg.pinv(system[np.ix_(kept, kept)] + ridge) @ system[kept, -1], 1)
        variance = found @ squares[np.ix_([*kept, -1], [*kept, -1])] @ found / len(tested)
        spreads = np.sqrt((unexplained.diagonal().clip(0) + RIDGE) * max(variance, 1e-300))
        scores = np.abs(system[:, [*kept, -1]] @ found) / spreads * (unexplained.diagonal() > RIDGE)
        if scores.max() < TELLING:
            break
        kept.append(int(scores.argmax()))
    return np.array(kept)


def _traced(values: np.ndarray, carries: np.ndarray) -> np.ndarray:
    """[n, K]: z(t) = x(t) + carry(t) × z(t - 1), by a parallel scan."""
    sums, carries, span = values.copy(), carries.astype(values.dtype)[:, None], 1
    while span < len(sums) and carries[span:].max() > 0.01:
        sums[span:] += carries[span:] * sums[:-span]
        carries[span:] *= carries[:-span].copy()
        span *= 2
    return sums
