"""The stored rows: a CSV file per agent and domain, with a row per seed and checkpoint."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path

from experiments.paper.protocol import AGENTS, DOMAINS, Protocol
from experiments.paper.worker import run_in_subprocess
from phimdp_jax.learning.results import Row
from phimdp_jax.runs.rows import to_csv
from phimdp_jax.support.atomic import write_atomically

Results = dict[tuple[str, str], list[Row]]
"""The rows by agent and domain. Pairs that were not run are absent."""


def rows_path(folder: Path, agent: str, domain: str) -> Path:
    return folder / "rows" / f"{agent}.{domain}.csv"


def read_rows(folder: Path, agent: str, domain: str) -> list[Row]:
    path = rows_path(folder, agent, domain)
    if not path.exists():
        return []
    rows = csv.DictReader(path.read_text().splitlines())
    return [{column: json.loads(cell or "null") for column, cell in row.items()} for row in rows]


def read_all(folder: Path) -> Results:
    pairs = ((agent, domain) for agent in AGENTS for domain in DOMAINS)
    return {pair: rows for pair in pairs if (rows := read_rows(folder, *pair))}


def complete(
    folder: Path, agent: str, domain: str, protocol: Protocol, *, afresh: bool
) -> Iterator[Row]:
    """Run the seeds that are not stored, or all if `afresh`. Yields the last row of each."""
    rows = [] if afresh else read_rows(folder, agent, domain)
    missing = sorted(set(range(protocol.runs)) - {row["seed"] for row in rows})
    if not missing:
        return
    for seed_rows in run_in_subprocess(agent, domain, missing, protocol):
        rows += seed_rows
        write_atomically(rows_path(folder, agent, domain), to_csv(rows))
        yield rows[-1]
