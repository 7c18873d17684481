"""The contracts of the two kinds of agent."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import item
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fit, Learner, OnlineAgent
from phimdp_jax.interfaces.solver import Transition
from phimdp_jax.learning.acting import split_steering
from phimdp_jax.learning.learner import FittingAgent
from phimdp_jax.testing import probes, samples
from phimdp_jax.testing.probes import in_range, require, require_array
from phimdp_jax.testing.solvers import act_and_learn

ONLINE_STEPS = 120


def check_fitting_agent(spec: Spec, agent: FittingAgent) -> None:
    times = agent.fit_times(50_000)
    require(all(isinstance(time, int) for time in times), "`fit_times` should list whole numbers")

    def probe(agent: FittingAgent, history: History, key: Array) -> Any:
        memory = agent.first_memory(spec, history)
        fit = agent.fit(spec, history, memory, key)
        require(isinstance(fit, Fit), "`fit` should return a `Fit`")
        probes.require_same_form(fit.memory, memory, "`Fit.memory`", "`first_memory`")
        require_array(fit.at_capacity, "`Fit.at_capacity`", "bool", ())
        turns = {jnp.shape(array)[:1] for array in jax.tree.leaves(fit.behaviours)}
        require(
            len(turns) == 1 and jnp.ndim(fit.behaviours.automaton.start) == 2,
            "stack `Fit.behaviours` along a new first axis, even if there is only one",
        )
        zero = jnp.int32(0)
        step = Transition(zero, zero, jnp.float32(0), zero, jnp.array(False))
        solver_memory, _ = split_steering(item(fit.behaviours.memory, 0))
        act_and_learn(agent.solver, solver_memory, step, step.reward, zero)
        return fit.policy, fit.behaviours.automaton, fit.trace

    for policy, automata, trace in probes.run_on_histories(spec, probe, agent):
        behaviours = (item(automata, turn) for turn in range(len(automata.start)))
        for automaton in (policy.automaton, *behaviours):
            size = len(automaton.next_state)
            require(size <= agent.capacity(spec), f"`capacity` should be at least {size}")
            probes.require_automaton(spec, automaton, size)
        size = len(policy.automaton.next_state)
        require_array(policy.actions, "`Policy.actions`", "int32", (size,))
        require_array(policy.visits, "`Policy.visits`", "float32", (size, spec.num_actions))
        require(
            in_range(policy.actions, spec.num_actions),
            f"`Policy.actions` should be from 0 to {spec.num_actions - 1}",
        )
        probes.require_trace(trace)


def check_online_agent(spec: Spec, agent: OnlineAgent) -> None:
    plain, repeated, evaluated = (agent.start(spec, seed=0) for _ in range(3))
    require(isinstance(plain, Learner), "`start` should return a `Learner`")
    before = [_live(spec, learner) for learner in (plain, repeated, evaluated)]
    frozen = evaluated.frozen()
    _live(spec, frozen)
    after = [_live(spec, learner) for learner in (plain, repeated, evaluated)]
    require(
        before[0] == before[1] == before[2] and after[0] == after[1],
        "learners started with one seed differ. Take all randomness from the seed, and share no "
        "state between learners",
    )
    require(
        after[0] == after[2],
        "using `frozen()` changed the learner. Copy what the copy changes, its random state too",
    )


def _live(spec: Spec, learner: Learner) -> tuple[list[int], int]:
    """Feed it fixed percepts; return its actions and its size."""
    steps, actions = samples.history(spec, ONLINE_STEPS), []
    for time in range(ONLINE_STEPS):
        if steps.first[time]:
            learner.begin(int(steps.observations[time]))
        action = learner.act()
        require(
            isinstance(action, int | np.integer) and in_range(action, spec.num_actions),
            f"`act` gave {action!r}; it should be an index from 0 to {spec.num_actions - 1}",
        )
        percept = int(steps.next_observations[time]), float(steps.rewards[time])
        learner.observe(action, *percept, bool(steps.terminated[time]))
        actions.append(action)
    require(isinstance(learner.num_states, int), "`num_states` should be a property, and an int")
    return actions, learner.num_states
