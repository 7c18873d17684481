"""Markdown tables, and their places in docs pages: between `<!-- NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from phimdp_jax.support.atomic import write_atomically

DOCS = Path(__file__).parents[1] / "docs"
RESULTS_PAGE = DOCS / "results.md"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def refill(page: Path, parts: Mapping[str, str]) -> None:
    """Replace the marked parts of a page, or start a page that has only those."""
    bare = "\n".join(f"## {name.title()}\n\n<!-- {name} -->\n<!-- end -->\n" for name in parts)
    text = page.read_text(encoding="utf-8") if page.exists() else bare
    marked = re.compile(rf"<!-- ({'|'.join(parts)}) -->.*?<!-- end -->", re.DOTALL)
    write_atomically(
        page, marked.sub(lambda m: f"<!-- {m[1]} -->\n\n{parts[m[1]]}\n\n<!-- end -->", text)
    )
