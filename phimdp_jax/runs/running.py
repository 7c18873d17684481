"""`run`: one agent on one environment, for many seeds."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from phimdp_jax.config import building, layering, registry
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.execution.workers import Worker
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning.checkpoints import EARLY, chosen_checkpoints
from phimdp_jax.learning.checkpoints import checkpoints as every_checkpoint
from phimdp_jax.learning.logged_start import starting_from_log
from phimdp_jax.learning.racing.pairing import has_guards, paired
from phimdp_jax.learning.results import Row, SeedResult
from phimdp_jax.learning.resuming import Saving, can_go_on
from phimdp_jax.learning.seeds import Progress, batch_size, learn_batch, runs_whole
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.batches import Batch, batches
from phimdp_jax.runs.curves import curves_png
from phimdp_jax.runs.helpers import helpers
from phimdp_jax.runs.ledger import Ledger
from phimdp_jax.runs.rows import RETURNS, headline_metric
from phimdp_jax.runs.statistics import by_checkpoint
from phimdp_jax.runs.summary import summarise
from phimdp_jax.support import limits, markup
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

T = TypeVar("T")
MOST_EARLY_SEEDS = 32  # a larger run is a study, whose time early checkpoints would double


@dataclasses.dataclass(frozen=True)
class Run:
    """The outcome of `run`. Printing it gives a table by checkpoint."""

    rows: list[Row]
    """The rows of `results.csv`, as dicts."""
    controllers: dict[int, Controller]
    """Each seed's last controller; empty for online agents."""
    optimal_gain: float | None
    """The best possible reward per step, if the environment states it."""

    def __str__(self) -> str:
        return summarise(self.rows, self.optimal_gain).text()

    def __repr__(self) -> str:
        summary = summarise(self.rows, self.optimal_gain)
        steps, mean = summary.table[-1][:2]
        return f"<Run: {summary.title}; mean {mean} after {steps} steps>"

    def _repr_html_(self) -> str:
        title, table, notes = summarise(self.rows, self.optimal_gain)
        curve = markup.image(curve_of(self, curves_png), "png", "The learning curve")
        remarks = map(markup.paragraph, notes)
        return markup.view(markup.paragraph(title), markup.table(table), *remarks, curve)


@dataclasses.dataclass(frozen=True)
class Setup:
    """An environment and an agent that are known to fit together, with their names in results."""

    env: Environment
    agent: Agent
    env_label: str
    agent_label: str
    log: Log | None = None  # every seed's first steps

    @property
    def labels(self) -> Row:
        return {"env": self.env_label, "agent": self.agent_label}

    @property
    def notes(self) -> list[str]:
        return [*self.env.notes, *(self.log.notes if self.log else ())]


def set_up(
    env: Any,
    preset: str = layering.DEFAULT_PRESET,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    max_states: int | None = None,
    max_tests: int | None = None,
    rules: str | os.PathLike[str] | None = None,
) -> Setup:
    """Build and check everything that a run needs, without compiling."""
    tables = layering.resolve(preset, config, settings)
    agent = building.budgeted(building.build_agent(tables), settings, max_states, max_tests)
    agent = building.starting_from(agent, rules)
    environment = building.build_environment(env, tables.get("env", {}))
    if has_guards(agent):
        environment = environment.without_probe()
    agent = paired(agent, environment.spec, settings or ())
    return Setup(environment, agent, label_of(env), agent_label(agent, preset))


def from_log(setup: Setup, log: Any, columns: Any, steps: int) -> Setup:
    """The same run, with a log as its first steps. `columns` are as for `fit`."""
    if log is None:
        if columns:
            raise InputError("the columns of a log are named, but no log is given")
        return setup
    if not isinstance(setup.agent, Fitter):
        raise InputError(f"the agent {setup.agent_label!r} learns only by acting, not from a log")
    agent, found = starting_from_log(setup.agent, setup.env.spec, log, LogOptions(columns=columns))
    if steps <= (logged := len(found.episodes)):
        raise InputError(f"steps count the log's {logged:,} too, so there must be more than those")
    return dataclasses.replace(setup, agent=agent, log=found)


def agent_label(agent: Agent, preset: str) -> str:
    """The preset's name, unless the config has swapped its agent for another."""
    name, table = _class_label(agent), layering.resolve(preset).get("agent")
    return preset if isinstance(table, dict) and table.get("name") == name else name


def label_of(env: Any) -> str:
    return os.fspath(env) if isinstance(env, str | os.PathLike) else _class_label(env)


def _class_label(value: Any) -> str:
    is_component = isinstance(value, Agent | Environment)
    name = registry.name_of(type(value)) if is_component else None
    name = name or getattr(value, "__name__", None)  # a class or a function that makes one
    return name or type(getattr(value, "unwrapped", value)).__name__


def run(
    env: Any,
    *,
    preset: str = layering.DEFAULT_PRESET,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    seeds: int = 10,
    seed: int = 0,
    steps: int = 20_000,
    out: str | os.PathLike[str] | None = None,
    save_history: bool = False,
    checkpoints: str | Iterable[int] | None = None,
    max_states: int | None = None,
    max_tests: int | None = None,
    resume: bool = False,
    log: Any = None,
    log_columns: Mapping[str, str | Sequence[str]] | None = None,
    rules: str | os.PathLike[str] | None = None,
) -> Run:
    """Learn `env` with `seeds` seeds, numbered from `seed`.

    Args:
        env: anything that `make_environment` takes.
        preset: as for `make_agent`.
        config: as for `make_agent`.
        settings: as for `make_agent`. Keys that start with `env.` set the environment's fields.
        seeds: how many independent runs to make.
        seed: the first seed.
        steps: how many environment steps each seed learns from.
        out: a folder to write the run to. One that already holds results is refused.
        save_history: whether to store each seed's steps in `out` too, as a log for `fit`.
        checkpoints: when to evaluate: a list of steps, `"every:N"`, or `"log:N"` for N log-spaced
            ones. The default is every 5,000 steps, and the last step is always added.
        max_states: the most states that each controller may have. The rows' `budget_cost` is what
            the agent's own model says that this loses.
        max_tests: the most tests that a learned perception may give each controller.
        resume: go on with the run in `out`, which was cut short or had fewer `steps`.
        log: steps of the same problem, as `fit` takes them. They are each seed's first, and count
            against `steps`.
        log_columns: as `columns` for `fit`.
        rules: a file of rules to start from. They are reported until a rival has clearly beaten
            them, and their guards bind at every step and in the result.
    """
    limits.check_run(seeds, seed, steps)
    report_at = chosen_checkpoints(steps, checkpoints)
    setup = set_up(env, preset, config, settings, max_states, max_tests, rules)
    setup = from_log(setup, log, log_columns, steps)
    for note in setup.notes:
        warnings.warn(note, stacklevel=2)
    numbers = range(seed, seed + seeds)
    if out is not None and not resume:
        folders.check_free(out)
    with helpers(setup.env, setup.agent, seeds, steps) as workers:
        how: Any = {"report_at": report_at, "resume": resume, "workers": workers}
        return execute(setup, numbers, steps, out, save_history, **how)


def execute(
    setup: Setup,
    seeds: range,
    steps: int,
    out: str | os.PathLike[str] | None = None,
    save_history: bool = False,
    progress: Progress = lambda steps: None,
    draw: Callable[..., bytes] = curves_png,
    report_at: list[int] | None = None,
    resume: bool = False,
    workers: Sequence[Worker] = (),
) -> Run:
    """Run the seeds batch by batch, storing each batch while the next one learns."""
    env, agent = setup.env, setup.agent
    if save_history and (out is None or not isinstance(agent, Fitter)):
        raise InputError("saving the history needs an output folder, and an agent that fits")
    if resume and out is None:
        raise InputError("resuming needs the output folder of the run")
    about: Any = {"env": setup.env_label, "seeds": len(seeds), "seed": seeds[0], "steps": steps}
    about |= {} if report_at is None else {"checkpoints": report_at}
    about |= {"save_history": True} if save_history else {}
    about |= {"logged_steps": len(setup.log.episodes)} if setup.log else {}
    with contextlib.ExitStack() as stack:
        folder = None
        if out is not None:
            config = building.as_config(agent, env)
            folder = stack.enter_context(folders.claim(out, config, about, env.modules, resume))
        has_curve = folder is not None and report_at is None and isinstance(agent, Fitter)
        early = [step for step in EARLY if 2 * step <= steps and has_curve]
        ledger = Ledger(folder, env.spec, setup.labels, steps, early)
        if resume:
            ledger.take_up()
        size = batch_size(env, agent, len(seeds), steps)
        progress(steps * sum(ledger.reach(seed) == steps for seed in seeds))
        options: Any = {"room": size, "keep_history": save_history, "progress": progress}
        options |= {"reached": ledger.reached, "workers": workers, "log": setup.log}
        is_saved = folder is not None and can_go_on(env, agent, runs_whole(env, agent, setup.log))

        def learn(batch: Batch) -> Callable[[], list[SeedResult]]:
            is_on_curve = not ledger.reach(batch.seeds[0]) and len(seeds) <= MOST_EARLY_SEEDS
            files = (batch.saved, batch.holds_races)
            saving = Saving(building.as_config(agent), env.spec, *files) if is_saved else None
            own: Any = {"report_at": [*early * is_on_curve, *batch.checkpoints], "saving": saving}
            return learn_batch(env, agent, batch.seeds, steps, **options, **own)

        left = list(batches(ledger, folder, seeds, every_checkpoint(steps, report_at), size))
        with ledger.keeping(seeds):
            _in_background(lambda finish: ledger.finished(finish()), map(learn, left))
            outcome = Run(ledger.rows, ledger.controllers, env.optimal_gain)
            if folder is not None:
                write_atomically(folder / folders.CURVE, curve_of(outcome, draw, ledger.early_rows))
    return outcome


def _in_background(handle: Callable[[T], None], items: Iterable[T]) -> None:
    """Handle each item on a second thread while the next is made. Errors wait for that thread."""
    with ThreadPoolExecutor(1) as thread:
        handling = None
        for item in items:
            if handling is not None:
                handling.result()
            handling = thread.submit(handle, item)
        if handling is not None:
            handling.result()


def curve_of(outcome: Run, draw: Callable[..., bytes], early: Sequence[Row] = ()) -> bytes:
    metric, labels = headline_metric(outcome.rows), outcome.rows[0]
    curve = {labels["agent"]: by_checkpoint([*early, *outcome.rows], metric)}
    optimum = None if metric in RETURNS else outcome.optimal_gain
    return draw(curve, labels["env"], metric, optimum)
