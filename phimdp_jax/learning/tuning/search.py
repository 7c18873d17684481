"""One seed's search: CMA-ES on shared episodes, with a paired test before anything is reported."""

import io
import json
import math
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.learning import streams
from phimdp_jax.learning.tuning.scales import PROBE, Scales, scales_of
from phimdp_jax.learning.tuning.strategy import Strategy, population_for
from phimdp_jax.learning.tuning.trials import Episodes, Moment, Trials
from phimdp_jax.support.errors import InputError

FORMAT, VERSION = "phimdp-tuning", 1
SHORTEST, LONGEST = 100, 2_000  # steps of a trial, where episodes do not end by themselves
GENERATIONS = 20, 3  # that a budget is cut into: so many, and so many more for each number
FINAL_TEST = 0.15  # of the steps: for the last test, of the result against the start
RECENT, FALSE_GAINS = 6, 0.025  # generations that test an earlier checkpoint; and each test's level


class Plan(NamedTuple):
    scales: Scales
    episodes: int  # of each trial
    horizon: int  # of each episode
    length: float  # of a whole one under the starting rules, or the horizon if they never end


class Search:
    """A generation tries a population, its mean and the starting values, all on the same seeds."""

    def __init__(self, trials: Trials, start: np.ndarray, seed: int, budget: int) -> None:
        self._trials, self.start, self._seed, self._budget = trials, start, seed, budget
        self.steps, self.best = 0, start  # that which has been shown to beat the start
        self._longest = 0  # of the episodes so far

    def begin(self, is_episodic: bool) -> None:
        moments, steps = list[Moment](), min(PROBE, self._budget // 10) or 1
        for episode in range(steps):
            if (left := steps - len(moments) + episode) > 0:
                reach = min(LONGEST, self._budget // 5) if is_episodic else left
                moments += self._trials.moments(
                    self.start, self._seeds(-1, steps)[episode], reach or 1
                )
        episodes = sum(moment.action is None for moment in moments)
        self.steps = len(moments) - episodes
        share = self._budget / self.lanes / (GENERATIONS[0] + GENERATIONS[1] * len(self.start))
        length, rewards = self.steps / episodes, {x.reward for x in moments if x.action is not None}
        # Where nothing ends an episode but the clock, and rewards come all along, a part will do.
        may_cut = len(rewards) > 2 and not any(moment.terminated for moment in moments)
        horizon = (
            int(np.clip(share, SHORTEST, LONGEST)) if may_cut or not is_episodic else self._budget
        )
        length = length if is_episodic else horizon
        scales = scales_of(self._trials.script, self.start, moments[:PROBE])
        count = max(int(share / min(length, horizon)), 1)
        self._adopt(Plan(scales, count, horizon, length))

    @property
    def lanes(self) -> int:
        return population_for(len(self.start)) + 2

    def advance(self) -> bool:
        """One generation, if the steps that are left allow it."""
        plan, left = self.plan, int((1 - FINAL_TEST) * self._budget) - self.steps
        horizon = min(plan.horizon, left // (self.lanes * plan.episodes))
        if horizon < min(plan.horizon, max(plan.length, self._longest)):
            return False
        seeds = self._seeds(len(self._strategy.scores), plan.episodes)
        values = np.vstack([self._strategy.population, self._strategy.mean, self.start])
        played = self._played(values.repeat(plan.episodes, 0), np.tile(seeds, self.lanes), horizon)
        self._longest = int(played.lengths.mean())
        scores = played.returns.reshape(self.lanes, -1).mean(1).tolist()
        self._strategy.tell(scores)
        if _is_shown(np.array([each[-2] - each[-1] for each in self._strategy.scores[-RECENT:]])):
            self.best = values[-2]
        return True

    def finish(self, is_episodic: bool) -> None:
        """The mean meets the start in whole episodes. Too few of those leave the last verdict."""
        mean, leads, reach = (
            self._strategy.mean,
            list[float](),
            max(self.plan.length, self._longest),
        )
        while (pairs := min(int((self._budget - self.steps) / 2 / reach), self._width // 2)) > 0:
            seeds = np.tile(self._seeds(len(self._strategy.scores) + self.steps, pairs), 2)
            horizon = (
                (self._budget - self.steps) // (2 * pairs) if is_episodic else self.plan.horizon
            )
            played = self._played(np.repeat([mean, self.start], pairs, 0), seeds, horizon)
            leads += np.subtract(*played.returns.reshape(2, -1)).tolist()
        if _is_shown(np.array(leads)):
            self.best = mean
        elif np.sum(leads) < 0:
            self.best = self.start

    def sample(
        self, values: np.ndarray, stream: int, steps: int, is_episodic: bool, fewest: int = 1
    ) -> Episodes:
        """Fresh episodes of about so many steps, which count for nothing."""
        horizon = steps if is_episodic else min(steps, LONGEST)
        count = math.ceil(
            steps / (max(self.plan.length, self._longest) if is_episodic else horizon)
        )
        seeds = np.random.SeedSequence([self._seed, stream]).generate_state(max(count, fewest))
        return self._trials.play(np.tile(values, (len(seeds), 1)), seeds, horizon, self._width)

    def saved(self) -> bytes:
        plain = {"plan": self.plan, "scores": self._strategy.scores, "best": self.best.tolist()}
        header = {
            "format": FORMAT,
            "version": VERSION,
            "steps": self.steps,
            "longest": self._longest,
        }
        np.savez(file := io.BytesIO(), header=np.bytes_(json.dumps(header | plain)))
        return file.getvalue()

    def restore(self, path: Any) -> None:
        """The search is deterministic, so its scores are all that it needs."""
        try:
            with np.load(path) as archive:
                saved = json.loads(archive["header"].item())
            if (saved["format"], saved["version"]) != (FORMAT, VERSION):
                raise ValueError(f"it is not version {VERSION} of {FORMAT}")
            self._adopt(Plan(Scales(*saved["plan"][0]), *saved["plan"][1:]))
            for scores in saved["scores"]:
                self._strategy.tell(scores)
            self.steps, self._longest = int(saved["steps"]), int(saved["longest"])
            self.best = np.array(saved["best"], float).reshape(self.start.shape)
        except Exception as error:  # NumPy, zipfile and json each have their own
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from None

    @property
    def _width(self) -> int:
        return self.lanes * self.plan.episodes

    def _adopt(self, plan: Plan) -> None:
        self.plan, seed = plan, streams.stream_seed(self._seed, streams.NOISE)
        self._strategy = Strategy(self.start, plan.scales, seed)

    def _played(self, values: np.ndarray, seeds: np.ndarray, horizon: int) -> Episodes:
        played = self._trials.play(values, seeds, horizon, self._width)
        self.steps += int(played.lengths.sum())
        return played

    def _seeds(self, generation: int, count: int) -> np.ndarray:
        entropy = [self._seed, streams.LEARNING, generation + 1]
        return np.random.SeedSequence(entropy).generate_state(count)


def _is_shown(leads: np.ndarray) -> bool:
    """By Wilcoxon's test or Student's: early leads can be huge beside the later ones."""
    from scipy import stats  # slow to import

    if len(leads) < 2 or leads.mean() <= 0:
        return False
    least = stats.t.ppf(1 - FALSE_GAINS, len(leads) - 1) * leads.std(ddof=1) / np.sqrt(len(leads))
    return bool(
        leads.mean() >= least or stats.wilcoxon(leads, alternative="greater").pvalue < FALSE_GAINS
    )
