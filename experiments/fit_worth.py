"""Checks the intervals of `fit` on logs of known models: `python -m experiments.fit_worth`.

Each model is logged under three behaviours and at three lengths. `good` follows a controller that
was fitted to a long random log, with 20% random actions; `narrow` repeats one action, with 5%.
The interval is compared with the exact value of the fitted controller. Each case is fitted by
`auto`, and by a short window. That is often too forgetful, which is the hard case for an estimate.
"""

import argparse
import dataclasses
import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import phimdp_jax as phi
from experiments.pages import DOCS, refill, table
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.evaluation.logged_steps import LoggedSteps
from phimdp_jax.evaluation.worth import Worth, estimate_worth
from phimdp_jax.learning.advice.log_fit import fit_steps, logged_steps
from phimdp_jax.logs.history_log import log_from_arrays
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.runs.fitting import fitting_agent

MODELS = ("tiger", "cheese-maze", "kuhn-poker", "biased-rock-paper-scissors")
SIZES = (1_000, 10_000, 100_000)
NOISE = {"random": 1.0, "good": 0.2, "narrow": 0.05}
AGENTS: dict[str, tuple[str, Any]] = {
    "`auto`": ("auto", {}),
    "a window": ("paper", {"feature_map": {"name": "window", "k": 2}}),
}
TOLERANCE = 1e-6  # logged rewards are float32


@dataclasses.dataclass(frozen=True)
class Episodic(phi.ModelEnvironment):
    """A stock model whose episodes end with any of the rewards in `ends`.

    With `counting`, it pays 1 for an end and nothing else, so its gain is episodes per step.
    """

    name: str = "tiger"
    ends: tuple[float, ...] = (10, -100)
    counting: bool = False

    @property
    def labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        spec = phi.make_environment(self.name).spec
        return spec.actions, spec.observations

    def build_model(self) -> phi.Model:
        model = phi.make_environment(self.name).model
        assert model is not None
        ends = np.isin(model.reward, self.ends)
        return dataclasses.replace(
            model, terminated=ends, reward=1.0 * ends if self.counting else model.reward
        )


class Trial(NamedTuple):
    model: str
    behaviour: str
    rows: int
    agent: str
    worth: Worth
    exact: float  # NaN if the controller's episodes never end

    @property
    def is_covered(self) -> bool:
        low, high = self.worth.low, self.worth.high
        return low is None or high is None or low - TOLERANCE <= self.exact <= high + TOLERANCE


def record(env: Any, rows: int, seed: int, noise: float, guide: phi.Controller | None) -> Log:
    """Follow `guide`, or else repeat one action. The log has the model's own alphabets."""
    simulator, chance, steps = env.open(seed), random.Random(seed), []
    habit = chance.randrange(env.spec.num_actions)
    seen, state = simulator.reset(), None
    for _ in range(rows):
        if guide is not None:
            state = guide.reset(seen) if state is None else state
            habit = guide.act(state)
        action = chance.randrange(env.spec.num_actions) if chance.random() < noise else habit
        after, reward, ended, _ = simulator.step(action)
        steps.append((seen, action, reward, after, ended))
        if guide is not None and state is not None:
            state = None if ended else guide.step(state, action, after, reward)
        seen = simulator.reset() if ended else after
    names = ("observation", "action", "reward", "next_observation", "terminated")
    columns = dict(zip(names, map(np.array, zip(*steps, strict=True)), strict=True))
    log = log_from_arrays(columns)
    indices = {f"{name}s": columns[name].astype(np.int32) for name in (*names[:2], names[3])}
    return log._replace(spec=dataclasses.replace(env.spec, logged=True), steps=log.steps | indices)


def exact_value(env: Any, controller: phi.Controller, per: str) -> float:
    gain = phi.exact_gain(env, controller)
    assert gain is not None
    if per == "step":
        return gain
    episodes = phi.exact_gain(dataclasses.replace(env, counting=True), controller)
    return gain / episodes if episodes and episodes > 1e-9 else np.nan


def trial(env: Any, agent: Any, log: Log, room: int) -> tuple[Worth, float]:
    def fit(steps: LoggedSteps) -> phi.Controller:
        return fit_steps(agent, log, steps, room).controller

    controller = fit(steps := logged_steps(log))
    worth = estimate_worth(controller, steps, lambda part: fit(steps.take(part)))
    return worth, exact_value(env, controller, worth.per)


def trials(
    envs: dict[str, Any], sizes: Sequence[int], behaviours: Sequence[str], seed: int
) -> Iterator[Trial]:
    agents = {name: fitting_agent(preset, None, own) for name, (preset, own) in AGENTS.items()}
    seeds = itertools.count(1_000 * seed)
    for name, env in envs.items():
        log = record(env, max(sizes), next(seeds), 1.0, None)
        guide = fit_steps(agents["`auto`"], log, logged_steps(log)).controller
        for rows, behaviour, agent in itertools.product(sizes, behaviours, agents):
            followed = guide if behaviour == "good" else None
            log = record(env, rows, next(seeds), NOISE[behaviour], followed)
            yield Trial(name, behaviour, rows, agent, *trial(env, agents[agent], log, max(sizes)))
        jax.clear_caches()  # compiled code would pile up


def summary(done: Sequence[Trial]) -> str:
    groups = {"all": list(done)}
    groups |= {f"{name} behaviour": [t for t in done if t.behaviour == name] for name in NOISE}
    groups |= {f"fitted by {name}": [t for t in done if t.agent == name] for name in AGENTS}
    sizes = sorted({t.rows for t in done})
    groups |= {f"{rows:,} rows": [t for t in done if t.rows == rows] for rows in sizes}
    groups |= {f"per {per}": [t for t in done if t.worth.per == per] for per in ("step", "episode")}
    lines = []
    for name, group in groups.items():
        estimated = [t for t in group if t.worth.estimate is not None]
        claims = [t for t in group if t.worth.verdict > 0]
        covered = sum(t.is_covered for t in estimated)
        better = sum(t.exact > (t.worth.logged or 0) for t in claims)
        lines.append([name, *map(str, (len(group), len(estimated), covered, len(claims), better))])
    header = ("Logs", "Fitted", "With an estimate", "Interval holds the exact value")
    return table((*header, "Low end above the log", "Of those, really better"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="ENV", help="models to use instead")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, metavar="ROWS")
    parser.add_argument("--behaviours", nargs="+", choices=NOISE, default=list(NOISE))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-store", action="store_true", help="only print")
    options = parser.parse_args()
    configure_jax()
    envs: dict[str, Any] = {str(m): phi.make_environment(m) for m in options.files or MODELS}
    if not options.files:
        envs["tiger in episodes"] = Episodic()
        envs["cheese-maze in episodes"] = Episodic("cheese-maze", (10,))
    done = []
    for one in trials(envs, options.sizes, options.behaviours, options.seed):
        done.append(one)
        print(*one[:4], one.worth[:5], one.exact, "" if one.is_covered else "MISSED", flush=True)
    print(summary(done))
    if not options.no_store and not options.files:
        refill(DOCS / "logs.md", {"coverage": summary(done)})


if __name__ == "__main__":
    main()
