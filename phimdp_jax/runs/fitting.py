"""`fit`: a controller from logged steps, with no environment to try things in."""

import contextlib
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from phimdp_jax.config import building, layering
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.storing import has_fields
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.advice.adviser import Adviser
from phimdp_jax.learning.advice.numeric import numeric_advice
from phimdp_jax.learning.advice.result import Advice
from phimdp_jax.learning.racing.pairing import paired
from phimdp_jax.logs.history_log import paths_of, read_log
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.advice_words import about_rules
from phimdp_jax.runs.controller_files import store_controller
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.runs.running import agent_label
from phimdp_jax.runs.summary import about_budget
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

AT_CAPACITY = "The map reached a size limit of the feature map, so a larger one may fit better."
AUTO_KEYS = ("agent.maps", "agent.searches", "agent.judge", "perception", "solver.caution")


def fit(
    log: Any,
    *,
    preset: str | None = None,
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
    episodes_end: str | None = None,
    header: bool = True,
    discount: float | None = None,
    max_states: int | None = None,
    max_tests: int | None = None,
    rules: str | os.PathLike[str] | None = None,
    imitate: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Controller:
    """Fit a controller to a log of steps.

    It warns of rows left out, bins and guesses, of a map that reached a size limit, and of what
    `max_states` costs.

    Args:
        log: the path of a file or a folder, a list of paths, a data frame, a mapping of column
            names to arrays, a list of records, or a dataset of Minari or d3rlpy. A row holds an
            observation, the action taken after it, and the reward for that action.
        preset: as for `make_agent`. The default is `auto`, or `paper` under a config or settings
            whose keys it has.
        config: as for `make_agent`.
        settings: as for `make_agent`.
        columns: the log's own names for the columns, as in `{"reward": ["gain", "loss"]}`. A
            reward or a cost may be an expression over the columns. `"output"` names numeric
            actions, in place of `"action"`.
        decimal: the file's decimal mark, if its numbers leave that open.
        encoding: the file's code page, if it cannot be detected.
        sheet: the sheet of a workbook, if several hold a log.
        bins: fixed ranges for each numeric observation column, in place of learned tests. 0 makes
            every number a label.
        missed: the codes in the action column that mean that no action was taken.
        skip_incomplete: leave out the rows that lack a reward or an observation.
        split_episodes: an episode's name that comes back starts a new episode.
        unordered: the rows are transitions in no order, so the controller gets no memory.
        episodes_end: `"terminated"` if nothing follows an episode, and `"truncated"` if only the
            record stops. By default the log's own evidence decides.
        header: false for files with none. Their columns are numbered from 1.
        discount: the discount to plan with.
        max_states: the most states that the controller may have.
        max_tests: the most tests that it may make on the observation's columns.
        rules: a file of rules to start from, in place of the operator's. Its guards always bind.
        imitate: only recover the operator's rule. A log with no reward column gets just that.
        out: a folder to write the controller, its config and its estimated worth to.
    """
    preset = preset_for_log(preset, config, settings)
    agent = fitting_agent(preset, config, settings, max_states, max_tests, rules)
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
        episodes_end=episodes_end,
        header=header,
        discount=discount,
        has_perception=agent.perception is not None,
        needs_reward=False,
        as_readings=has_fields(agent.rules),
    )
    name, steps = name_of_log(log), read_log(log, options)
    for note in steps.notes:
        warnings.warn(note, stacklevel=2)
    agent = paired(agent, steps.spec, settings or ())
    if out is None:  # nothing would show its worth, so the fits to its halves may be spared
        advice = _advise(agent, steps, imitate, lambda share: None, is_estimated=False)
    else:
        advice = fit_log(agent, steps, name, preset, out, imitate=imitate)
    if advice.warning:
        warnings.warn(advice.warning, stacklevel=2)
    fitted = advice.fitted
    if fitted.at_capacity:
        warnings.warn(AT_CAPACITY, stacklevel=2)
    if fitted.budget_cost:
        warnings.warn(about_budget(fitted.budget_cost, steps.spec.episodic), stacklevel=2)
    return fitted.controller


def name_of_log(log: Any) -> str:
    first, *others = paths_of(log) or ["arrays"]
    return os.fspath(first) + f" and {len(others):,} more" * bool(others)


def preset_for_log(preset: str | None, config: Any, settings: Mapping[str, Any] | None) -> str:
    """A config or a setting means the same as it does to `run`, unless only `auto` has its keys."""
    if preset is not None or (config is None and not settings):
        return preset or layering.LOG_PRESET
    for name in (layering.DEFAULT_PRESET, layering.LOG_PRESET):
        with contextlib.suppress(InputError):
            building.make_agent(name, config, settings)
            return name
    is_for_auto = any(key.startswith(AUTO_KEYS) for key in settings or ())
    return layering.LOG_PRESET if is_for_auto else layering.DEFAULT_PRESET


def fitting_agent(
    preset: str,
    config: str | os.PathLike[str] | None,
    settings: Mapping[str, Any] | None,
    max_states: int | None = None,
    max_tests: int | None = None,
    rules: str | os.PathLike[str] | None = None,
) -> Fitter:
    for key in settings or {}:
        if key.partition(".")[0] == "env":
            raise InputError(f"{key}: `fit` reads a log, and has no environment to set")
    agent = building.make_agent(preset, config, settings)
    if not isinstance(agent, Fitter):
        raise InputError(
            f"the agent {agent_label(agent, preset)!r} learns only by acting and has no "
            "controller, so it cannot fit a log. Use `run`, or a preset such as "
            f"{layering.DEFAULT_PRESET!r}"
        )
    return building.starting_from(building.budgeted(agent, settings, max_states, max_tests), rules)


def fit_log(
    agent: Fitter,
    log: Log,
    name: str,
    preset: str,
    out: str | os.PathLike[str] | None,
    progress: Callable[[float], None] = lambda share: None,
    imitate: bool = False,
) -> Advice:
    """Fit and appraise. With `out`, write a run folder in which `name` stands for the environment.

    `progress` is told each share of the work that is done.
    """
    steps = len(log.episodes)
    with contextlib.ExitStack() as stack:
        folder = None
        if out is not None:
            about = {"env": name, "seeds": 1, "seed": 0, "steps": steps}
            folder = stack.enter_context(folders.claim(out, building.as_config(agent), about))
        advice = _advise(agent, log, imitate, progress)
        if folder is not None:
            fitted = advice.fitted
            row = {"env": name, "agent": agent_label(agent, preset), "seed": 0, "steps": steps}
            row |= {"gain": None, "sampled_reward": None, "states": fitted.controller.num_states}
            row |= {"episode_return": None} if log.spec.episodic else {}
            store_controller(fitted.controller, folder, 0)
            row |= {"at_capacity": fitted.at_capacity}
            row |= {} if fitted.source is None else {"map": fitted.source}
            row |= {} if fitted.budget_cost is None else {"budget_cost": fitted.budget_cost}
            write_atomically(
                folder / folders.WORTH, json.dumps(_worth_document(advice, log), indent=1)
            )
            write_atomically(folder / folders.RESULTS, to_csv([row]))
    return advice


def _advise(
    agent: Fitter,
    log: Log,
    imitate: bool,
    progress: Callable[[float], None],
    is_estimated: bool = True,
) -> Advice:
    if log.outputs is not None:
        return numeric_advice(agent, log, departs=log.has_rewards and not imitate)
    adviser = Adviser(agent, log, progress)
    return adviser.imitation() if imitate or not log.has_rewards else adviser.advice(is_estimated)


def _worth_document(advice: Advice, log: Log) -> dict[str, Any]:
    rivals, scores, steps = (column.tolist() for column in advice.margins or np.zeros((3, 0)))
    rules = [
        {"steps": count, "rival": None, "lead": None}
        | ({} if rival < 0 else {"rival": log.spec.actions[rival], "lead": score})
        for rival, score, count in zip(rivals, scores, steps, strict=True)
    ]
    reading = {
        "columns": log.columns,
        "unused": log.unused,
        "notes": [*log.notes, *filter(None, [advice.warning])],
    }
    header = {"format": folders.WORTH_FORMAT, "version": folders.WORTH_VERSION}
    return {**header, **as_json(advice), **reading, "rules": rules, "remarks": about_rules(advice)}


def as_json(advice: Advice) -> dict[str, Any]:
    assert advice.worth is not None
    return advice.worth._asdict() | {"agreement": advice.agreement and advice.agreement[0]}
