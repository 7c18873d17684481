"""What a user can say about how a log is to be read."""

import dataclasses
from collections.abc import Mapping, Sequence

from phimdp_jax.support import limits
from phimdp_jax.support.errors import InputError, unknown

ENDINGS = TERMINATED, TRUNCATED = ("terminated", "truncated")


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
    episodes_end: str | None = None
    header: bool = True
    discount: float | None = None
    has_perception: bool = False  # the agent can learn tests, so columns need no bins
    needs_reward: bool = True  # or else a log with no reward column can still be imitated
    as_readings: bool = False  # the observations are wanted as readings, however few they are
    labels: Sequence[str] = ()  # unless they are all among these, and are text
    keeps_case: bool = False  # the labels are a problem's own, in which `left` need not be `LEFT`
    has_outputs: bool = False  # the action's columns hold numbers. Naming them `output` sets this

    def __post_init__(self) -> None:
        if "output" in (columns := dict(self.columns or {})):
            if "action" in columns:
                raise InputError("name the action's columns with --action or --output, not both")
            columns["action"] = columns.pop("output")
            vars(self).update(columns=columns, has_outputs=True)
        if self.has_outputs and (self.bins is not None or self.unordered):
            raise InputError("--output: a formula reads the rows in order, and needs no --bins")
        if self.has_outputs and "propensity" in columns:
            raise InputError("--output: a number has no chance of its own, so drop --propensity")
        vars(self).update(as_readings=self.as_readings or self.has_outputs)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark should be '.' or ',', not {self.decimal!r}")
        if self.episodes_end not in (None, *ENDINGS):
            raise unknown("way for episodes to end", self.episodes_end, ENDINGS)
        if self.discount is not None:
            limits.check_discount(self.discount)
        if self.bins is not None:
            limits.check_range("bins", self.bins, 0, limits.MAX_OBSERVATIONS)
        if isinstance(self.missed, str | int | float):
            object.__setattr__(self, "missed", (self.missed,))
        ordering = {"episode", "time"} & set(self.columns or ())
        if self.unordered and (ordering or self.split_episodes or self.episodes_end):
            raise InputError("--unordered rows have no episodes and no time to be sorted by")
