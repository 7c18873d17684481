"""Short names for the cells of one section, which say only how the cells differ."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from phimdp_jax.sweeps.cells import value_text
from phimdp_jax.sweeps.sweep_file import leaves


def grid_settings(grid: Mapping[str, Any]) -> dict[str, Any]:
    """A point of the grid by dotted key, with its tables taken apart."""
    return {key.removesuffix(".name"): value for key, value in leaves(grid)}


def short_names(agents: Sequence[str], points: Sequence[Mapping[str, Any]]) -> list[str]:
    """Such as `paper, beta=0.5`, for cells of these agents with these `grid_settings`."""
    keys = {key for point in points for key in point}
    endings = Counter(key.rpartition(".")[2] for key in keys)
    short = {key: end if endings[end := key.rpartition(".")[2]] == 1 else key for key in keys}
    cells, sizes = list(zip(agents, points, strict=True)), Counter(agents)
    sharing = Counter((agent, k, repr(v)) for agent, point in cells for k, v in point.items())
    return [
        named(a, {short[k]: v for k, v in point.items() if sharing[a, k, repr(v)] < sizes[a]})
        for a, point in cells
    ]


def named(name: str, settings: Mapping[str, Any]) -> str:
    return ", ".join([name, *(f"{key}={value_text(value)}" for key, value in settings.items())])
