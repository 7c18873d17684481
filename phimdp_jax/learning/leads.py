"""By how much a run's result beats the rules that it started from, on fresh steps."""

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.evaluation import sampled
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.opening import opened
from phimdp_jax.support.errors import blame_simulator

PAIRS = 8  # of runs on shared seeds: enough for a t interval, at a small share of a run's time


def played(env: Environment, controller: Controller, seed: int, name: str) -> sampled.Play:
    """One evaluation of a controller that was learned on this problem, or written for it."""
    masked = env.spec.masked
    script = script_of(controller) and script_of(controller.matched(env.spec))
    is_raw = (script.binding.sensors if script else controller.senses) is not None
    with opened(env, seed, name, sensors=is_raw) as fresh:
        try:
            if script:
                return sampled.play_rules(script, fresh, EVALUATION_STEPS, masked, seed)[0]
            return sampled.play(controller, fresh, EVALUATION_STEPS, masked)
        except Exception as error:
            blame_simulator(error, name)
            raise


def lead_over(env: Environment, result: Controller, start: Controller, seed: int) -> list[float]:
    """The mean lead and its standard error: an episode if the task has those, and else a step."""

    def score(controller: Controller, pair: int) -> float:
        stream = streams.stream_seed(seed, streams.LEAD, pair)
        _, rewards, ends = played(env, controller, stream, f"the comparison of seed {seed}")
        return sampled.episode_return(rewards, ends) if env.spec.episodic else rewards.mean()

    leads = np.array([score(result, pair) - score(start, pair) for pair in range(PAIRS)])
    return [float(leads.mean()), float(leads.std(ddof=1) / np.sqrt(PAIRS))]
