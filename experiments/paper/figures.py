"""The four comparison plots."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import phimdp_jax as phi
from experiments.paper.protocol import AGENTS, AS_PRESET, DOMAINS, preset_of
from experiments.paper.store import Results
from phimdp_jax.runs.statistics import by_checkpoint
from phimdp_jax.support.atomic import write_atomically

COLOURS = {  # safe for colour-blind readers
    "paper": "#0072B2",
    "mc-aixi-ctw": "#D55E00",
    "u-tree": "#CC79A7",
    "active-lz": "#8C8C8C",
}
LINEAR_WITHIN = {"tiger": 1.5}  # beyond this the scale is logarithmic, or active LZ hides the rest


def runs(results: Results, agent: str) -> str:
    """How many runs of an agent are stored, as a range if the domains differ."""
    counts = {len({row["seed"] for row in rows}) for (a, _), rows in results.items() if a == agent}
    return f"{min(counts)}–{max(counts)} runs" if len(counts) > 1 else _plural(*counts)


def _plural(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def _draw_domain(axes: Axes, results: Results, domain: str) -> None:
    for agent in AGENTS:
        if (agent, domain) not in results:
            continue
        points = by_checkpoint(results[agent, domain], "sampled_reward")
        steps, colour = [point.steps for point in points], COLOURS[preset_of(agent)]
        axes.plot(
            steps,
            [point.mean for point in points],
            ":" if agent.endswith(AS_PRESET) else "-",
            color=colour,
            marker="o",
            markersize=3,
            label=f"{agent} ({runs(results, agent)})",
        )
        lows, highs = [point.low for point in points], [point.high for point in points]
        axes.fill_between(steps, lows, highs, color=colour, alpha=0.13, linewidth=0)
    optimum = phi.make_environment(domain).optimal_gain
    assert optimum is not None
    axes.axhline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
    axes.set(title=domain, xlabel="steps of learning", ylabel="reward per step")
    if domain in LINEAR_WITHIN:
        axes.set_yscale("symlog", linthresh=LINEAR_WITHIN[domain], linscale=1.5)
        limits = axes.get_ylim()
        axes.set_yticks([-30, -10, -3, -1, 0, 1])
        axes.set(ylim=limits, ylabel=f"reward per step (log below −{LINEAR_WITHIN[domain]})")
        axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)


def comparison(results: Results) -> Figure:
    figure = Figure(figsize=(10.5, 7.6), layout="constrained")
    for axes, domain in zip(figure.subplots(2, 2).flat, DOMAINS, strict=True):
        _draw_domain(axes, results, domain)
    figure.suptitle("Reward with learning and exploration off: mean over runs, with 95% interval")
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_all(folder: Path, results: Results) -> None:
    image = io.BytesIO()
    comparison(results).savefig(image, format="png", dpi=110)
    write_atomically(folder / "comparison.png", image.getvalue())
