"""What a user can say about how a log is to be read."""

import dataclasses
from collections.abc import Mapping, Sequence

from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogOptions:
    """The arguments of `fit` that concern the log; its docstring explains them."""

    columns: Mapping[str, str | Sequence[str]] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    bins: int | None = None
    missed: Sequence[str | float] = ()
    skip_incomplete: bool = False
    split_episodes: bool = False
    unordered: bool = False
    has_perception: bool = False  # the agent can learn tests, so columns need no bins

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark should be '.' or ',', not {self.decimal!r}")
        if self.bins is not None:
            limits.check_range("bins", self.bins, 0, limits.MAX_OBSERVATIONS)
        if isinstance(self.missed, str | int | float):
            object.__setattr__(self, "missed", (self.missed,))
        ordering = {"episode", "time"} & set(self.columns or ())
        if self.unordered and (ordering or self.split_episodes):
            raise InputError("--unordered rows have no episodes and no time to be sorted by")
