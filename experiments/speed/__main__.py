"""Prints the tables of docs/performance.md. Most are for Tiger with 10,000 steps.

python -m experiments.speed --cpp-binary PATH --cpp-config PATH --write
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path
from statistics import median

import jax

import phimdp_jax as phi
from experiments import cpp_agent, pages
from experiments.speed import e_step, inner_loops, scaling, simulators
from experiments.speed.commands import STEPS, time_commands
from experiments.speed.stage_times import STAGES, fit_shares, stage_times
from experiments.speed.timing import in_own_process, seconds
from phimdp_jax.cli.runtime import configure_jax
from phimdp_jax.learning.seeds import SEEDS_PER_CORE
from phimdp_jax.runs.running import set_up
from tests.reference import agent as reference

CORES = 2
BATCHES = (1, 10, 64, 512)
ROUNDS = 3


def duration(value: float) -> str:
    for scale, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs")):
        if abs(value) * scale >= 1:
            return f"{value * scale:.3g} {unit}"
    return f"{value * 1e9:.3g} ns"


def spread(times: list[float]) -> list[str]:
    """The median, and the range."""
    return [duration(median(times)), f"{duration(min(times))} to {duration(max(times))}"]


def ratio(value: float, base: float) -> str:
    """To two significant digits, which is all that the noise of the timings leaves."""
    rounded = float(f"{value / base:.2g}")
    return f"{rounded:,.{int(rounded < 10)}f} ×"


def commands_table(times: dict[str, list[float]], cpp: float | None) -> str:
    """Each case's median and range, and then ratios of those medians."""
    cases = {
        "two cores": "One more `paper` seed, on two cores",
        "one core": "One more `paper` seed, on one core",
        "small loops": "One more `paper` seed, on two cores, with XLA's default flags",
        "paper warm": "The whole command, 10 `paper` seeds, warm cache",
        "paper cold": "The whole command, 10 `paper` seeds, empty cache",
        "longer": "The whole command, 10 `paper` seeds, 100,000 steps, warm cache",
        "auto warm": "The whole command, 8 `auto` seeds, warm cache, per seed",
        "auto cold": "The whole command, 8 `auto` seeds, empty cache, per seed",
    }
    medians = {case: median(times[case]) for case in cases}
    theirs = duration(cpp) if cpp else "not run"
    rows = [["One seed of the C++ MC-AIXI-CTW, extrapolated", theirs, "", ""]]
    for case, name in cases.items():
        faster = ratio(cpp, medians[case]) if cpp and case != "longer" else ""
        rows.append([name, *spread(times[case]), faster])
    return (
        pages.table(["Case", "Median time", "Range", "Faster than one C++ seed"], rows)
        + f"\n\nTwo cores are {ratio(medians['one core'], medians['two cores'])} as fast as one. "
        + "With ten times the steps, the command takes "
        + f"{ratio(medians['longer'], medians['paper warm'])} as long."
    )


def stages(presets: list[str]) -> str:
    env = phi.make_environment("tiger")
    alphabets = (env.spec.num_actions, env.spec.num_observations, env.spec.rewards)
    slow = [
        seconds(functools.partial(reference.learn, env.open(s), *alphabets, STEPS, s))
        for s in range(3)
    ]
    numpy, rows = sum(slow) / len(slow), []
    for preset in presets:
        setup = set_up("tiger", preset)
        shares = fit_shares(setup, STEPS)
        for seeds in BATCHES:
            times = stage_times(setup, seeds, STEPS, shares)
            total = sum(times[stage] for stage in STAGES)
            cells = [
                f"{1000 * value:.2f}" for value in (*(times[stage] for stage in STAGES), total)
            ]
            faster = f"{numpy / total:,.0f} ×" if preset == "paper" else ""
            rows.append([f"`{preset}`", str(seeds), *cells, faster])
    rows.append(["NumPy reference", "1", *[""] * len(STAGES), f"{1000 * numpy:,.0f}", ""])
    header = [
        "Agent",
        "Seeds",
        *(stage.title() for stage in STAGES),
        "All",
        "Faster than NumPy",
    ]
    return pages.table(header, rows)


def loops() -> str:
    rows = []
    for seeds in (SEEDS_PER_CORE, 4 * SEEDS_PER_CORE):
        timing = inner_loops.stepping(seeds)
        names = {
            "scalar": "A step with Q-learning: scalar loop in numba, one core",
            "one core": f"Batched, {seeds} seeds on one core",
            "all cores": f"Batched, {seeds} seeds on each of two cores",
        }
        for key, name in names.items():
            rows.append([name, duration(timing[key]), f"{timing['scalar'] / timing[key]:.2f} ×"])
    for steps in (STEPS, 100 * STEPS):
        rows.append(
            [f"A proposal, after {steps:,} steps", duration(inner_loops.proposal(steps)), ""]
        )
    return pages.table(["Inner loop", "Time", "Speed, against scalar"], rows)


def e_steps() -> str:
    rows = []
    for hidden in (16, 64, 128):
        times = in_own_process(e_step.seconds_per_step, hidden, cores=1)
        cells = [str(hidden), duration(times["ours"])]
        for rival in ("dynamax", "scalar"):
            found = times.get(rival)
            cells += [duration(found), ratio(found, times["ours"])] if found else ["not run", ""]
        rows.append(cells)
    header = ["Hidden states", "`latent`", "dynamax", "Ratio", "Scalar loop in numba", "Ratio"]
    return pages.table(header, rows)


def sizes() -> str:
    cases = scaling.CASES.values()
    return sizes_table([[in_own_process(scaling.measure, c) for c in cases] for _ in range(ROUNDS)])


def sizes_table(rounds: list[list[tuple[float, float]]]) -> str:
    """From each round's seconds and megabytes for every case."""
    rows = []
    base: dict[str, float] = {}
    for (name, case), *measured in zip(scaling.CASES.items(), *rounds, strict=True):
        times, peak = [time for time, _ in measured], max(peak for _, peak in measured)
        growth = ratio(median(times), base.setdefault(case.preset, median(times)))
        rows.append([name, *spread(times), growth, f"{peak:,.0f}"])
    return pages.table(["Run", "Median time", "Range", "Ratio", "Peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cpp-binary", type=Path, help="the binary of moridinamael/mc-aixi")
    parser.add_argument("--cpp-config", type=Path, help="its own tiger.conf")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=("commands", "simulators", "stages", "loops", "e-step", "sizes"),
    )
    parser.add_argument("--presets", nargs="+", default=["paper"], help="for the stages")
    parser.add_argument("--write", action="store_true", help="refill docs/performance.md")
    options = parser.parse_args()
    if (options.cpp_binary is None) != (options.cpp_config is None):
        parser.error("--cpp-binary and --cpp-config go together")
    configure_jax()
    jax.config.update("jax_num_cpu_devices", CORES)
    jax.config.update("jax_enable_compilation_cache", False)

    def against_cpp() -> str:
        binary, config = options.cpp_binary, options.cpp_config
        cpp = cpp_agent.seconds_for_tiger_run(binary, config) if binary else None
        return commands_table(time_commands(ROUNDS), cpp)

    sections: dict[str, Callable[[], str]] = {
        "commands": against_cpp,
        "simulators": simulators.table,
        "stages": functools.partial(stages, options.presets),
        "loops": loops,
        "e-step": e_steps,
        "sizes": sizes,
    }
    for name in options.only or sections:
        text = sections[name]()
        print(text, end="\n\n", flush=True)
        if options.write:
            pages.refill(pages.DOCS / "performance.md", {name: text})


if __name__ == "__main__":
    main()
