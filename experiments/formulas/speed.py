"""Two comparisons of speed, each side by side.

    python -m experiments.formulas.speed sac PYTHON    # one that has the package sbx-rl
    python -m experiments.formulas.speed evosax        # it needs the package evosax

`sac` gives the CPU time to a return of -175 on Pendulum. Ours is the shortest whole command that
gets there, with an empty cache. `evosax` gives the steps a second of `tune`, and of a loop by hand.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import phimdp_jax as phi
from experiments.command_cost import measure
from experiments.formulas.tasks import TASKS
from experiments.tasks import FIRST_SEED, score
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.learning.tuning.search import Search
from phimdp_jax.learning.tuning.trials import Trials
from phimdp_jax.rules.numbers import Template

GOAL, BUDGETS, SEEDS = -175, (3_000, 5_000, 8_000, 12_000, 20_000), 4
STEPS, EPISODE = 10_000_000, 200
RULES = """fields height, side, spin
output action from -2 to 2
height >= ~0.8: do action = ~-5 * side - ~1 * spin
otherwise: do action = ~0.5 * spin + ~0.1 * side
"""


def against_sac(python: str) -> None:
    for seed in range(FIRST_SEED, FIRST_SEED + SEEDS):
        for steps in BUDGETS:
            with tempfile.TemporaryDirectory() as scratch:
                options: Any = ("--preset", "auto", "--seeds", 1, "--seed", seed, "--steps", steps)
                options += ("--checkpoints", steps, "--out", out := Path(scratch, "run"))
                cold = os.environ | {"XDG_CACHE_HOME": scratch}
                cost = measure("run", "gym:Pendulum-v1", *options, env=cold)
                found = phi.Controller.load(out / "controllers" / f"seed-{seed}.json")
            if (earned := score(TASKS["pendulum"], found)) >= GOAL:
                break
        command = [python, str(Path(__file__).with_name("sac_worker.py")), str(seed), str(GOAL)]
        theirs = [*map(float, subprocess.check_output(command).split()[-3:])]
        print(
            f"seed {seed}: auto {earned:.0f} after {steps:,} steps, {cost.cpu_seconds:.1f} s and "
            f"{cost.peak_megabytes:.0f} MB; SAC {theirs[2]:.0f} after {theirs[0]:,.0f} steps and "
            f"{theirs[1]:.1f} s",
            flush=True,
        )


def against_evosax() -> None:
    template, env = Template(RULES), phi.make_environment("gymnax:Pendulum-v1")
    began = time.perf_counter()
    with (trials := Trials(env, template)).for_seed(0):
        (search := Search(trials, template.values, 0, STEPS)).begin(True)
        search.advance()
        compiled, first = time.perf_counter(), search.steps
        while search.advance():
            pass
    ended, shape = time.perf_counter(), (search.lanes, search.plan.episodes)
    rates = search.steps / (ended - began), (search.steps - first) / (ended - compiled)
    by_hand = _by_hand(template.values, *shape, search.steps // (np.prod(shape) * EPISODE))
    for title, own, other in zip(("with compiling", "after it"), rates, by_hand, strict=True):
        print(
            f"Steps a second {title}: tune {own:.3g}, evosax {other:.3g}; {own / other:.2f} times"
        )


def _by_hand(start: np.ndarray, members: int, episodes: int, generations: Any) -> tuple[float, ...]:
    import gymnax
    from evosax.algorithms import CMA_ES

    began, (env, params) = time.perf_counter(), gymnax.make("Pendulum-v1")
    strategy = CMA_ES(members, jnp.array(start))

    def episode(w: Any, key: Any) -> Any:
        def step(carry: Any, key: Any) -> Any:
            (height, side, spin), state = carry
            wanted = jnp.where(height >= w[0], w[1] * side - w[2] * spin, w[3] * spin + w[4] * side)
            seen, state, reward, *_ = env.step(key, state, jnp.clip(wanted, -2, 2)[None], params)
            return (seen, state), reward

        return jax.lax.scan(step, env.reset(key, params), jax.random.split(key, EPISODE))[1].sum()

    @jax.jit
    def generation(state: Any, key: Any) -> Any:
        population, state = strategy.ask(key, state, strategy.default_params)
        play = jax.vmap(jax.vmap(episode, (None, 0)), (0, None))
        costs = -play(population, jax.random.split(key, episodes)).mean(1)
        return strategy.tell(key, population, costs, state, strategy.default_params)[0]

    state, times = strategy.init(jax.random.key(0), jnp.array(start), strategy.default_params), []
    for number in range(generations):
        state = jax.block_until_ready(generation(state, jax.random.key(number)))
        times.append(time.perf_counter())
    size = members * episodes * EPISODE
    return size * generations / (times[-1] - began), size * (generations - 1) / (
        times[-1] - times[0]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rival", choices=("sac", "evosax"))
    parser.add_argument("python", nargs="?", default="python")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:  # so that both sides compile
        os.environ["XDG_CACHE_HOME"] = cache
        configure_jax()
        against_sac(given.python) if given.rival == "sac" else against_evosax()
