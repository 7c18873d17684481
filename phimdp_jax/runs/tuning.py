"""`tune`: better numbers for a controller, from trials in an environment."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phimdp_jax.config import building, layering
from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.gain import exact_values
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.learning import streams
from phimdp_jax.learning.advice.notes import without_notes
from phimdp_jax.learning.checkpoints import EVALUATION_STEPS
from phimdp_jax.learning.checkpoints import checkpoints as every_checkpoint
from phimdp_jax.learning.leads import PAIRS
from phimdp_jax.learning.racing.race import GIVEN
from phimdp_jax.learning.results import DIGITS, SeedResult
from phimdp_jax.learning.sample_episode import with_episode
from phimdp_jax.learning.tuning.search import Search
from phimdp_jax.learning.tuning.trials import Trials, bound_script
from phimdp_jax.rules.numbers import Template
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.curves import curves_png
from phimdp_jax.runs.ledger import Ledger
from phimdp_jax.runs.running import Run, curve_of, label_of
from phimdp_jax.support import limits
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError

AGENT, TUNED = "tune", "tuning"  # in the results' columns `agent` and `map`


def tune(
    env: Any,
    controller: Controller,
    *,
    settings: Mapping[str, Any] | None = None,
    seeds: int = 10,
    seed: int = 0,
    steps: int = 20_000,
    out: str | os.PathLike[str] | None = None,
    checkpoints: str | Iterable[int] | None = None,
    resume: bool = False,
) -> Run:
    """Tune the numbers that are marked with `~` or, if none is, every threshold and weight.

    The guards and the rest of the text stay as they are. Each seed's result is the controller
    itself unless a paired test has shown other numbers to earn more. The last row's `lead` says by
    how much, on fresh episodes.

    Args:
        env: anything that `make_environment` takes.
        controller: written or learned.
        settings: keys that start with `env.`, as for `run`.
        seeds: how many independent searches to make.
        seed: the first seed.
        steps: the most environment steps that each seed takes.
        out: a folder to write the run to.
        checkpoints: as for `run`.
        resume: go on with the run in `out`, which was cut short or had fewer `steps`.
    """
    limits.check_run(seeds, seed, steps)
    environment = building.build_environment(env, layering.only_env(settings or {}, AGENT))
    tuning = Tuning(environment, label_of(env), controller, every_checkpoint(steps, checkpoints))
    for note in tuning.env.notes:
        warnings.warn(note, stacklevel=2)
    return tuning.run(range(seed, seed + seeds), out, resume)


class Tuning:
    def __init__(self, env: Environment, name: str, controller: Controller, due: list[int]) -> None:
        script = script_of(controller)
        text = script.text if script else controller.export("rules")
        self.template = Template(without_notes(text))
        if not 1 <= len(self.template.values) <= limits.MAX_TUNED:
            raise InputError(
                f"the rules have {len(self.template.values):,} numbers to tune outside their "
                f"guards, not from 1 to {limits.MAX_TUNED}. Mark those that may change with ~"
            )
        self.env = env.without_probe() if script and script.rules.guards else env
        bound_script(self.template.text, self.env)  # it refuses rules that do not fit
        self._trials, self._name, self._due = Trials(self.env, self.template), name, due

    def run(
        self,
        seeds: range,
        out: str | os.PathLike[str] | None,
        resume: bool,
        progress: Callable[[float], None] = lambda steps: None,
    ) -> Run:
        env, steps, folder = self.env, self._due[-1], None
        if resume and out is None:
            raise InputError("resuming needs the output folder of the run")
        about: Any = {"env": self._name, "seeds": len(seeds), "seed": seeds[0], "steps": steps}
        about |= {} if self._due == every_checkpoint(steps) else {"checkpoints": self._due}
        with contextlib.ExitStack() as stack:
            if out is not None:
                config, about["tuned"] = {"env": building.as_table(env)}, self.template.text
                folder = stack.enter_context(folders.claim(out, config, about, env.modules, resume))
            ledger = Ledger(folder, env.spec, {"env": self._name, "agent": AGENT}, steps)
            if resume:
                ledger.take_up()
            with ledger.keeping(seeds), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The .* are taken to be")  # it has been said once
                for seed in seeds:
                    progress(reach := ledger.reach(seed))
                    saved = folders.learner_path(folder, seed) if folder and reach else None
                    for result in (
                        self._results(seed, reach, saved, progress) if reach < steps else ()
                    ):
                        is_last = result.rows[-1]["steps"] == steps
                        (ledger.finished if is_last else ledger.reached)([result])
                outcome = Run(ledger.rows, ledger.controllers, env.optimal_gain)
                if folder is not None:
                    write_atomically(folder / folders.CURVE, curve_of(outcome, curves_png))
        return outcome

    def _results(
        self, seed: int, reach: int, saved: Path | None, progress: Callable[[float], None]
    ) -> Iterator[SeedResult]:
        """At each checkpoint past `reach`. It reports what had been shown by that step."""
        search = Search(self._trials, self.template.values, seed, self._due[-1])
        result, is_episodic = SeedResult(seed), self.env.spec.episodic
        rows: dict[bytes, dict[str, Any]] = {}  # so that the same numbers are scored only once
        with self._trials.for_seed(seed):
            if saved:
                search.restore(saved)
            else:
                search.begin(is_episodic)
            best = search.best
            for steps in (steps for steps in self._due if steps > reach):
                while search.steps <= steps:
                    best = search.best
                    if not search.advance():
                        break
                    progress(min(search.steps, steps) - reach)
                    reach = min(search.steps, steps)
                if steps == self._due[-1]:
                    search.finish(is_episodic)
                    best = search.best
                progress(steps - reach)
                reach, text = steps, self.template.filled(best)
                result.controller = Written(Script.of_text(text, "the rules", warns=False))
                if (key := best.tobytes()) not in rows:
                    rows[key] = self._row(search, best, result.controller)
                if steps == self._due[-1]:
                    result.controller = with_episode(self.env, result.controller, seed)
                lead = self._lead(search) if steps == self._due[-1] else {}
                result.rows.append(rows[key] | {"seed": seed, "steps": steps} | lead)
                result.saved = functools.partial(bytes, search.saved())
                yield result

    def _row(self, search: Search, values: np.ndarray, controller: Controller) -> dict[str, Any]:
        spec, result = self.env.spec, SeedResult(0)
        returns, lengths = search.sample(
            values, streams.EVALUATION, EVALUATION_STEPS, spec.episodic
        )
        ends = np.isin(np.arange(lengths.sum()) + 1, lengths.cumsum()) if spec.episodic else None
        about: Any = {"source": GIVEN if (values == search.start).all() else TUNED}
        about["exact"] = exact_values(self.env, controller)
        result.record(
            0, np.repeat(returns / lengths, lengths), ends, controller.num_states, **about
        )
        return result.rows[0]

    def _lead(self, search: Search) -> dict[str, float]:
        """As `lead_over` gives it, from so many pairs of batches of episodes."""
        if (search.best == search.start).all():
            return {"lead": 0.0, "lead_error": 0.0}
        is_episodic, scores = self.env.spec.episodic, []
        for values in (search.best, search.start):
            returns, lengths = search.sample(
                values, streams.LEAD, PAIRS * EVALUATION_STEPS // 2, is_episodic, PAIRS
            )
            scores.append(
                [*map(np.mean, np.array_split(returns / (1 if is_episodic else lengths), PAIRS))]
            )
        leads = np.subtract(scores[0], scores[1])
        figures = np.round([leads.mean(), leads.std(ddof=1) / np.sqrt(PAIRS)], DIGITS).tolist()
        return dict(zip(("lead", "lead_error"), figures, strict=True))
