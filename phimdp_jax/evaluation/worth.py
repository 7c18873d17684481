"""What a fitted controller is worth, judged on steps that its fit did not see.

Each half of the log is fitted, and that controller is valued on the other half. The mean of the
two is the estimate. The controller of the whole log may differ from both, so the interval also
covers its own value on the whole log, less the amount by which the halves flattered theirs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.evaluation.log_value import FINER, Value, value_on
from phimdp_jax.evaluation.logged_steps import FEWEST_STEPS, LoggedSteps

Z = 1.96  # standard errors on each side of a 95% interval
FEWEST_EPISODES = 4  # to hold out whole episodes, two for each half
ROUNDING = 1e-6  # logged rewards are float32
TOO_SHORT = "The log has too few steps or episodes to hold some out."
NOTABLE = 0.25  # a cause of this share of the interval is told


class Worth(NamedTuple):
    """None stands for what the log cannot bound."""

    per: str  # "step" or "episode"
    logged: float | None  # what the log earned, if it has rewards
    estimate: float | None  # what the controller would earn
    low: float | None  # the ends of a 95% interval
    high: float | None
    doubts: tuple[str, ...]  # why the interval is wider than chance alone would make it

    @property
    def verdict(self) -> int:
        """1 if the controller is shown to earn more than the log, -1 if less, and otherwise 0."""
        if self.logged is None or self.estimate is None or self.low is None or self.high is None:
            return 0
        rounding = ROUNDING * abs(self.logged)
        return (self.low > self.logged + rounding) - (self.high < self.logged - rounding)

    def sentences(self, has_propensities: bool) -> list[str]:
        """What the log earned, what the controller would, and then the reasons for doubt."""
        if self.logged is None:
            return ["The log has no rewards, so nothing is estimated."]
        estimate = "The log cannot support an estimate for the controller."
        if self.estimate is not None:
            verdict = {1: "better", 0: "not shown to be better", -1: "worse"}[self.verdict]
            estimate = (
                f"The controller would earn {self.estimate:.4g} (95% interval {self.low:.4g} to "
                f"{self.high:.4g}): {verdict}."
            )
        unseen = "the log or its propensities" if has_propensities else "the log"
        bias = f"Causes of the logged actions that are not in {unseen} cannot be ruled out."
        return [f"The log earned {self.logged:.4g} per {self.per}.", estimate, *self.doubts, bias]


def without_estimate(log: LoggedSteps, why: str) -> Worth:
    """Only the rewards that occur bound it."""
    if log.is_episodic:
        logged = log.rewards.sum(dtype=float) / len(log.lengths)
        return Worth("episode", float(logged), None, None, None, (why,))
    low, high = float(log.rewards.min()), float(log.rewards.max())
    return Worth("step", float(log.rewards.mean(dtype=float)), None, low, high, (why,))


def possible_range(log: LoggedSteps) -> tuple[float, float]:
    """Of the mean reward per step or per episode, by the rewards that the log has."""
    if not log.length_varies:
        scale = log.lengths.mean() if log.is_episodic else 1
        return scale * float(log.rewards.min()), scale * float(log.rewards.max())
    episodes = np.cumsum(log.openings)

    def most(rewards: np.ndarray) -> float:
        """A gain that some episode has twice may come any number of times."""
        if np.bincount(episodes, rewards > 0).max() > 1:
            return np.inf
        is_final = not (rewards[~log.terminated] > 0).any()
        return float(rewards[log.terminated].max() if is_final else rewards.max())

    return -most(-log.rewards), most(log.rewards)


def halve(log: LoggedSteps) -> np.ndarray:
    """[N] bool: every other episode if that splits the steps fairly, and else the later steps."""
    odd = np.cumsum(log.openings) % 2 == 0
    if len(log.lengths) >= FEWEST_EPISODES and 1 / 3 <= odd.mean() <= 2 / 3:
        return odd
    return np.arange(len(odd)) >= len(odd) // 2


def estimate_worth(
    controller: Controller, log: LoggedSteps, fit: Callable[[np.ndarray], Controller]
) -> Worth:
    """On the chain of its contexts. `fit` gave it from the whole `log`, and takes a part [N]."""

    def value(one: Controller, part: np.ndarray | None) -> Value:
        return (
            value_on(one, log, log, FINER) if part is None else value_on(one, log.take(part), log)
        )

    return held_out_worth(controller, log, fit, value)


def own_worth(value: Value, log: LoggedSteps) -> Worth:
    """For a controller that was not chosen for its value, so that nothing need be held out."""
    estimate, low, high = np.clip(
        [value.estimate, *_interval([value])], *possible_range(log)
    ).tolist()
    return without_estimate(log, "")._replace(estimate=estimate, low=low, high=high, doubts=())


def is_too_short(log: LoggedSteps) -> bool:
    return len(log.actions) < FEWEST_STEPS or (
        log.is_episodic and len(log.lengths) < FEWEST_EPISODES
    )


def held_out_worth(
    controller: Controller,
    log: LoggedSteps,
    fit: Callable[[np.ndarray], Controller],
    value: Callable[[Controller, np.ndarray | None], Value],
    half: np.ndarray | None = None,
) -> Worth:
    """`fit` and `value` work on a part [N] bool of the steps. None stands for them all."""
    if is_too_short(log):
        return without_estimate(log, TOO_SHORT)
    parts = (half := halve(log) if half is None else half), ~half
    own, doubts, fits = value(controller, None), [], [*map(fit, parts)]
    held_out = [*map(value, fits, parts[::-1])]
    for k in (k for k, each in enumerate(held_out) if each.is_endless):
        fits[k], held_out[k] = controller, value(controller, parts[1 - k])
        doubts = ["A fit to half of the log never ends an episode, so this one stands in for it."]
    seen = [*map(value, fits, parts)]
    if any(each.is_endless for each in (own, *held_out)):
        return without_estimate(log, "The log does not show that the controller ends its episodes.")
    estimate = float(np.mean([value.estimate for value in held_out]))
    optimism = max(float(np.mean([value.estimate for value in seen])) - estimate, 0)
    ends = np.array([_interval(held_out), _interval([own]) - [optimism, 0]])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    notable = NOTABLE * (high - low) + ROUNDING * abs(estimate)
    if max(value.unknown.sum() for value in (own, *held_out)) > notable:
        doubts.append("The controller gets into states where the log never took its action.")
    if own.drift.sum() > notable:
        doubts.append("The log seldom follows the controller for long, and then earns otherwise.")
    if abs(own.estimate - estimate) > notable:
        doubts.append("Fits to half of the log earn otherwise than the fit to all of it seems to.")
    least, most = possible_range(log)
    if low < least and high > most:
        doubts.append("Too few steps took the controller's actions to narrow the interval.")
    estimate, low, high = np.clip([estimate, low, high], least, most).tolist()
    known = without_estimate(log, "")
    return Worth(known.per, known.logged, estimate, low, high, tuple(doubts))


def _interval(values: Sequence[Value]) -> np.ndarray:
    """[2]: for the mean of values that come from separate steps."""
    estimate, variances, unknown, drift, _ = (np.mean(x, axis=0) for x in zip(*values, strict=True))
    return estimate + np.array([-1, 1]) * (Z * np.sqrt(variances / len(values)) + unknown + drift)
