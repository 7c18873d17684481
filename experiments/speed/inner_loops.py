"""The two inner loops alone: a step with Q-learning, and a proposal of the search."""

import dataclasses
from typing import Any

import jax
import numpy as np

import phimdp_jax as phi
from experiments.speed import scalar_loop
from experiments.speed.timing import on_one_core, seconds
from experiments.steps import started
from phimdp_jax.core.history import with_reward_levels
from phimdp_jax.core.pytrees import item
from phimdp_jax.execution.programs import Program
from phimdp_jax.execution.threads import thread_count
from phimdp_jax.learning import compiled

REPEATS = 21


def stepping(seeds: int, steps: int = 25_000) -> dict[str, float]:
    """Seconds per step on Tiger, from a fitted agent's tables: `seeds` seeds a core, and scalar.

    The three are timed in turn, so that a slow spell of the machine falls on all alike.
    """
    env = phi.make_environment("tiger")
    agent: Any = phi.make_agent("paper")
    cores = thread_count()
    stepper = compiled.InJit(env, agent, seeds * cores)  # type: ignore[arg-type]
    states = stepper.gather(started(env, agent, range(seeds * cores), steps), agent.initial_steps)
    states = compiled.fit(agent, states)()
    automaton, table = item(states[0].fit.behaviours, 0)

    def batched() -> float:
        spent = seconds(lambda: stepper.gather(states, steps))
        return spent / (len(states) * (steps - agent.initial_steps))

    def one_round() -> tuple[float, float, float]:
        with on_one_core():
            scalar = scalar_loop.seconds_per_step(env, automaton.next_state, table.values, 10**6)
            one_core = batched()
        return scalar, one_core, batched()

    medians = np.median([one_round() for _ in range(REPEATS)], axis=0)
    return dict(zip(("scalar", "one core", "all cores"), medians, strict=True))


@Program
def _search(spec: phi.Spec, agent: Any, history: phi.History) -> Any:
    history = with_reward_levels(spec, history)
    key = jax.random.key(0)
    return agent.search.search(agent.feature_map.space(spec, history, agent.cost, key), key)


def proposal(steps: int, iterations: tuple[int, int] = (100, 10_100)) -> float:
    """Seconds per proposal after `steps` random steps: a long search, less a short one."""
    env, spent = phi.make_environment("tiger"), []
    agent: Any = phi.make_agent(settings={"agent.initial_steps": steps})
    stepper = compiled.InJit(env, agent, 1)  # type: ignore[arg-type]
    (state,) = stepper.gather(started(env, agent, [0], steps), steps)
    for count in iterations:
        search = dataclasses.replace(agent.search, iterations=count)
        shared = (compiled.traced(dataclasses.replace(agent, search=search)),)
        runs = (_search((env.spec,), shared, [state.history]) for _ in range(3))
        spent.append(min(map(seconds, runs)))
    return (spent[1] - spent[0]) / ((iterations[1] - iterations[0]) * agent.search.chains)
