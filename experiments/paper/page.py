"""The table of the paper's claims."""

from pathlib import Path

from experiments.pages import refill, table
from experiments.paper import claims
from experiments.paper.protocol import DOMAINS
from experiments.paper.store import Results


def write(path: Path, results: Results) -> None:
    """Refill the marked part of the page, or start a page that has only that."""
    refill(
        path, {"claims": table(["The paper says that ΦMDP", *DOMAINS], claims.verdicts(results))}
    )
