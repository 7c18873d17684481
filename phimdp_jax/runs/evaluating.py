"""`evaluate`: what a controller earns in an environment, which need not be the one it learned."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from phimdp_jax.config.building import make_environment
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import reads_raw
from phimdp_jax.controllers.matching import reading, rounded_rewards
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.wording import percent
from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.evaluation.gain import Exact, exact_values
from phimdp_jax.evaluation.sampled import Play, episode_return, play, play_rules, worst_return
from phimdp_jax.execution.programs import Program
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment
from phimdp_jax.interfaces.model_environment import ModelEnvironment
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.jit_steps import roll_out
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.streams import EVALUATION, stream_seed
from phimdp_jax.rules.printer import guard_text
from phimdp_jax.runs.statistics import student_interval
from phimdp_jax.support import limits

NAMED_REWARDS = 5  # in the warning; a binned reward can have hundreds of values


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """The outcome of `evaluate`. What is unknown is None."""

    gain: float | None
    """The exact reward per step in the long run, if the environment has a model."""
    sampled_reward: float
    """The mean reward per step of the sampled runs."""
    sampled_reward_interval: tuple[float, float] | None
    """Its 95% interval, if there were several runs."""
    episode_return: float | None
    """In episodic tasks, the mean over the runs of their mean return per episode."""
    episode_return_interval: tuple[float, float] | None
    """Its 95% interval, if there were several runs."""
    states: int
    """The number of the controller's states."""
    optimal_gain: float | None
    """The best possible reward per step, if the environment states it."""
    discounted_return: float | None = None
    """The exact value from the start, if the environment has a model with a discount."""
    worst_episode_return: float | None = None
    """In episodic tasks, the least return of any episode in any run."""
    guards: dict[str, float] = dataclasses.field(default_factory=dict, hash=False)
    """For each guard, as it is printed: the share of the steps in which it changed the action."""

    def __str__(self) -> str:
        discounted = self.discounted_return
        lines = {
            "states": f"{self.states:,}",
            "gain": "unknown" if self.gain is None else f"{self.gain:.6g}  (exact)",
            "optimal gain": None if self.optimal_gain is None else f"{self.optimal_gain:.6g}",
            "discounted return": None if discounted is None else f"{discounted:.6g}  (exact)",
            "sampled reward": _estimate(self.sampled_reward, self.sampled_reward_interval),
            "episode return": _estimate(self.episode_return, self.episode_return_interval),
            "worst episode": _estimate(self.worst_episode_return, None),
        }
        width = 16 if discounted is None else 19
        rows = [(name, text) for name, text in lines.items() if text]
        for guard, share in self.guards.items():
            when = f"in {percent(share)} of the steps" if share else "in no step"
            rows.append(("guard", f"{guard}  (at work {when})"))
        return "\n".join(f"{name:{width}}{text}" for name, text in rows)


def evaluate(
    env: Any, controller: Controller, *, seeds: int = 20, seed: int = 0, steps: int = 5_000
) -> Evaluation:
    """Score a controller: exactly if the environment has a model, and always by sampling.

    Actions and observations are matched by label, as in `Controller.matched`. It warns if the
    environment declares rewards that the controller can only read as other values.

    Args:
        env: anything that `make_environment` takes.
        controller: the controller to follow, with no learning and no exploration.
        seeds: how many independent runs to sample.
        seed: the first seed.
        steps: the length of each run.
    """
    limits.check_run(seeds, seed, steps)
    env = make_environment(env)
    spec, run_seeds = env.spec, [stream_seed(x, EVALUATION) for x in range(seed, seed + seeds)]
    # A grid from elsewhere is applied to the readings, as learned tests are.
    is_foreign = spec.sensors is not None and controller.observations != spec.observations
    is_raw = controller.senses is not None or (reads_raw(controller) and is_foreign)
    is_raw = is_raw and script_of(controller) is None
    controller = reading(controller, spec) if is_raw else controller.matched(spec)
    guards: Counter[str] = Counter()
    if script := script_of(controller):
        runs = _runs_of_rules(env, script, run_seeds, steps, guards)
    else:
        if rounded := rounded_rewards(controller, spec):
            warnings.warn(_about_rounding(rounded), stacklevel=2)
        runs = _runs(env, controller, run_seeds, steps, is_raw)
    rewards, returns, worst = [], [], []
    for run in runs:
        rewards.append(run.rewards.mean(dtype=np.float64))
        returns.append(episode_return(run.rewards, run.ends))
        worst.append(worst_return(run.rewards, run.ends))
    exact = Exact() if is_raw else exact_values(env, controller)
    return Evaluation(
        gain=exact.gain,
        discounted_return=exact.discounted_return,
        sampled_reward=float(np.mean(rewards)),
        sampled_reward_interval=student_interval(rewards),
        episode_return=float(np.mean(returns)) if env.spec.episodic else None,
        episode_return_interval=student_interval(returns) if env.spec.episodic else None,
        states=controller.num_states,
        optimal_gain=None if env.optimal_gain is None else float(env.optimal_gain),
        worst_episode_return=min(worst) if spec.episodic else None,
        guards={guard: count / (seeds * steps) for guard, count in guards.items()},
    )


def _runs_of_rules(
    env: Environment, script: Script, seeds: list[int], steps: int, guards: Counter[str]
) -> Iterator[Play]:
    """It adds to `guards` the steps in which each was at work."""
    for seed in seeds:
        with opened(env, seed, "an evaluation", sensors=bool(script.binding.sensors)) as simulator:
            played, counts = play_rules(script, simulator, steps, env.spec.masked, seed)
        guards.update(
            dict(zip(map(guard_text, script.rules.guards), map(int, counts), strict=True))
        )
        yield played


def _runs(
    env: Environment, controller: Controller, seeds: list[int], steps: int, is_raw: bool
) -> Iterator[Play]:
    """Separate runs, since one long run could not show that a controller sometimes gets stuck."""
    # A model is sampled on the host in less time than it would take to compile.
    if isinstance(env, JaxEnvironment) and not isinstance(env, ModelEnvironment) and not is_raw:
        shared = jax.tree.map(
            np.asarray, (env.params, View.of_all(env.spec), _as_policy(controller))
        )
        for seed in seeds:
            yield _played((env, steps), shared, [np.uint32(seed)])()[0]
    else:
        for seed in seeds:
            with opened(env, seed, "an evaluation", sensors=is_raw) as simulator:
                yield play(controller, simulator, steps, env.spec.masked)


@Program
def _played(
    env: JaxEnvironment, steps: int, params: Any, view: View, policy: Policy, seed: Any
) -> Play:
    return roll_out(env, steps, params, view, policy, jax.random.key(seed))


def _as_policy(controller: Controller) -> Policy:
    int32: Any = np.int32
    automaton = Automaton(
        start=int32(controller.start),
        next_state=int32(controller.next_state),
        num_states=int32(controller.num_states),
        rewards=np.array(controller.rewards or (), np.float32),
    )
    return Policy(automaton=automaton, actions=int32(controller.policy), visits=int32(()))


def _about_rounding(rounded: dict[float, float]) -> str:
    pairs = [f"{reward:g} as {level:g}" for reward, level in rounded.items()]
    more = len(pairs) - NAMED_REWARDS
    named = ", ".join(pairs[:NAMED_REWARDS]) + f" and {more:,} more" * (more > 0)
    return f"The controller reads a reward that it does not know as the nearest: {named}."


def _estimate(mean: float | None, interval: tuple[float, float] | None) -> str | None:
    if mean is None:
        return None
    if interval is None:
        return f"{mean:.4g}"
    return f"{mean:.4g}  (95% interval {interval[0]:.4g} to {interval[1]:.4g})"
