"""The tables of the docs page."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from experiments.pages import refill, table
from experiments.paper import claims
from experiments.paper.figures import runs
from experiments.paper.protocol import AGENTS, DOMAINS
from experiments.paper.store import Results
from phimdp_jax.learning.results import Row
from phimdp_jax.runs.statistics import by_checkpoint

NOT_RUN = "not run"


def _per_agent(results: Results, cell: Callable[[list[Row]], str]) -> str:
    def cells(agent: str) -> Iterable[str]:
        return (cell(results[agent, d]) if (agent, d) in results else NOT_RUN for d in DOMAINS)

    return table(["Agent", *DOMAINS], ([f"`{agent}`", *cells(agent)] for agent in AGENTS))


def _final_reward(rows: list[Row]) -> str:
    last = by_checkpoint(rows, "sampled_reward")[-1]
    return f"{last.mean:.3f} / {last.median:.3f} / {last.worst:.3f}"


def _resources(rows: list[Row]) -> str:
    last = [row for row in rows if row["cpu_seconds"] is not None]
    seconds, megabytes, states = (
        np.median([row[name] for row in last])
        for name in ("cpu_seconds", "peak_megabytes", "states")
    )
    return f"{seconds:,.1f} s, {megabytes:,.0f} MB, {states:,.0f}"


def _coverage(results: Results) -> str:
    agents_by_protocol: dict[str, list[str]] = {}
    for agent in AGENTS:
        steps = sorted({row["steps"] for d in DOMAINS for row in results.get((agent, d), [])})
        at = ", ".join(f"{step / 1_000:g}" for step in steps)
        what = f"{runs(results, agent)}, evaluated at {at} thousand steps" if steps else NOT_RUN
        agents_by_protocol.setdefault(what, []).append(f"`{agent}`")
    return "\n".join(f"- {', '.join(names)}: {what}." for what, names in agents_by_protocol.items())


def sections(results: Results) -> dict[str, str]:
    header = ["Claim", "Domain", "Reproduced", "Measured"]
    return {
        "coverage": _coverage(results),
        "rewards": _per_agent(results, _final_reward),
        "resources": _per_agent(results, _resources),
        "conclusions": table(header, claims.overall(results)),
        "details": table(header, claims.by_domain(results)),
    }


def write(path: Path, results: Results) -> None:
    """Refill the marked parts of the page, or start a page that has only those."""
    refill(path, sections(results))
