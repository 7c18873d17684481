"""`fit`: a controller from logged steps, with no environment to try things in."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phimdp_jax.config import building, layering
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.automaton import Automaton, Policy
from phimdp_jax.core.counts import count
from phimdp_jax.core.history import History, capacity_for, num_reward_levels, with_reward_levels
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning import stages
from phimdp_jax.learning.loop import check_size
from phimdp_jax.learning.sharding import mesh_for
from phimdp_jax.logs.history_log import log_from_arrays, read_log
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.runs.running import agent_label
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

AT_CAPACITY = "The map reached a size limit of the feature map, so a larger one may fit better."


class Fitted(NamedTuple):
    controller: Controller
    visits: np.ndarray  # [S]: the log's steps in each state, whatever their action
    at_capacity: bool
    source: str | None  # the map that won, if the agent chooses among several


def fit(
    log: Any,
    *,
    preset: str = layering.DEFAULT_PRESET,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    bins: int | None = None,
    missed: Sequence[str | float] = (),
    skip_incomplete: bool = False,
    split_episodes: bool = False,
    unordered: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Controller:
    """Fit a controller to a log of steps.

    It warns of rows left out, bins and guesses, and if the map reached a size limit.

    Args:
        log: a file's path, a mapping of column names to arrays, a list of records, or a dataset of
            Minari or d3rlpy. A row holds an observation, the action taken after it, and the reward
            for that action.
        preset: as for `make_agent`.
        config: as for `make_agent`.
        settings: as for `make_agent`.
        columns: the log's own names for the columns, as in `{"reward": ["gain", "loss"]}`.
        decimal: the file's decimal mark, if its numbers leave that open.
        encoding: the file's code page, if it cannot be detected.
        sheet: the sheet of a workbook, if several hold a log.
        bins: the ranges for each numeric observation column; 0 makes every number a label.
        missed: the codes in the action column that mean that no action was taken.
        skip_incomplete: leave out the rows that lack a reward or an observation.
        split_episodes: an episode's name that comes back starts a new episode.
        unordered: the rows are transitions in no order, so the controller gets no memory.
        out: a folder to write the controller and its config to.
    """
    agent = fitting_agent(preset, config, settings)
    options = LogOptions(
        columns=columns,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        bins=bins,
        missed=missed,
        skip_incomplete=skip_incomplete,
        split_episodes=split_episodes,
        unordered=unordered,
    )
    if isinstance(log, str | os.PathLike):
        name, steps = os.fspath(log), read_log(log, options)
    else:
        name, steps = "arrays", log_from_arrays(log, options)
    for note in steps.notes:
        warnings.warn(note, stacklevel=2)
    fitted = fit_log(agent, steps, name, preset, out)
    if fitted.at_capacity:
        warnings.warn(AT_CAPACITY, stacklevel=2)
    return fitted.controller


def fitting_agent(
    preset: str, config: str | os.PathLike[str] | None, settings: Mapping[str, Any] | None
) -> FittingAgent:
    for key in settings or {}:
        if key.partition(".")[0] == "env":
            raise InputError(f"{key}: `fit` reads a log, and has no environment to set")
    agent = building.make_agent(preset, config, settings)
    if not isinstance(agent, FittingAgent):
        raise InputError(
            f"the agent {agent_label(agent, preset)!r} learns only by acting and has no "
            "controller, so it cannot fit a log. Use `run`, or a preset such as "
            f"{layering.DEFAULT_PRESET!r}"
        )
    return agent


def fit_log(
    agent: FittingAgent, log: Log, name: str, preset: str, out: str | os.PathLike[str] | None
) -> Fitted:
    """Fit once and, with `out`, write a run folder in which `name` stands for the environment."""
    check_size(agent, log.spec)
    steps = len(log.steps["actions"])
    with contextlib.ExitStack() as stack:
        folder = None
        if out is not None:
            about = {"env": name, "seeds": 1, "seed": 0, "steps": steps}
            folder = stack.enter_context(folders.claim(out, building.as_config(agent), about))
        fitted = _refit(agent, log)
        if folder is not None:
            row = {"env": name, "agent": agent_label(agent, preset), "seed": 0, "steps": steps}
            row |= {"gain": None, "sampled_reward": None, "states": fitted.controller.num_states}
            row |= {"episode_return": None} if log.spec.episodic else {}
            fitted.controller.save(folders.controller_path(folder, 0))
            row |= {"at_capacity": fitted.at_capacity}
            row |= {} if fitted.source is None else {"map": fitted.source}
            write_atomically(folder / folders.RESULTS, to_csv([row]))
    return fitted


def _refit(agent: FittingAgent, log: Log) -> Fitted:
    spec, length = log.spec, len(log.steps["actions"])
    padding = (0, capacity_for(length) - length)
    fields: dict[str, Any] = {name: np.pad(column, padding) for name, column in log.steps.items()}
    fields["length"] = np.int32(length)
    fields["reward_levels"] = np.zeros(num_reward_levels(spec, agent.max_reward_levels), np.float32)
    history = History(**fields)
    if log.unordered:
        policy, at_capacity = _plan_without_memory(agent.solver, spec, history), False
    else:
        policy, at_capacity = _fit_as_a_run_does(agent, spec, history)
    controller = Controller.from_policy(spec, _only_tried_actions(policy))
    source = None if policy.source is None else agent.sources(spec)[policy.source]
    visits = np.asarray(policy.visits)[: controller.num_states].sum(1)
    return Fitted(controller, visits, at_capacity, source)


def _fit_as_a_run_does(agent: FittingAgent, spec: Spec, history: History) -> tuple[Policy, bool]:
    """Through the stage that `run` uses, as a batch of one, so that both compute alike."""
    own = (stages.with_length(history, None), agent.first_memory(spec, history))
    batch = jax.tree.map(lambda array: np.asarray(array)[None], own)
    shared = (jax.tree.map(np.float32, agent), history.length)
    result = stages.fit(mesh_for(1), spec, shared, *batch)
    wanted = (result.policy, result.at_capacity)
    policy, at_capacity = jax.tree.map(lambda array: np.asarray(array)[0], wanted)
    return policy, bool(at_capacity)


@functools.partial(jax.jit, static_argnames="spec")
def _plan_without_memory(solver: Solver, spec: Spec, history: History) -> Policy:
    """The state is the last observation, which is all that an unordered transition shows."""
    seen = jnp.arange(spec.num_observations)
    automaton = Automaton(
        start=seen,
        next_state=jnp.broadcast_to(seen, (len(seen), spec.num_actions, len(seen))),
        num_states=jnp.int32(len(seen)),
        contexts=seen[:, None],
    )
    counts = count(spec, automaton, with_reward_levels(spec, history))
    actions = jnp.argmax(solver.plan(spec, counts), axis=1)
    return Policy(automaton=automaton, actions=actions, visits=counts.visits)


def _only_tried_actions(policy: Policy) -> Policy:
    """Whatever the solver, an action that the log never took in a state gives way to its usual."""
    visits = np.asarray(policy.visits)
    untried = (visits[np.arange(len(visits)), policy.actions] == 0) & visits.any(1)
    actions: Any = np.where(untried, visits.argmax(1), policy.actions)
    return dataclasses.replace(policy, actions=actions)
