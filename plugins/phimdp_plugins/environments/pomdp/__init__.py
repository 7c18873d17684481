"""Models in files: Cassandra's `.pomdp` and `.mdp` format, and POMDPX."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phimdp_jax import InputError, Model, ModelEnvironment, Spec, read_text, setting
from phimdp_plugins.environments.pomdp import endings, parser, pomdpx
from phimdp_plugins.environments.pomdp.assembly import assemble
from phimdp_plugins.environments.pomdp.pomdpx.elements import declared_encoding, is_xml

__all__ = ["PomdpFile"]
NAMED = 3  # states, in a note
ONLY_REPORTED = (
    "This game has no end, so the agent seeks reward per step. The discount sets only the "
    "discounted return that is reported."
)


class _Contents(NamedTuple):
    labels: tuple[tuple[str, ...], tuple[str, ...]]
    model: Model
    notes: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class PomdpFile(ModelEnvironment):
    """The model in a .pomdp, .mdp or .pomdpx file; give its path as ENV."""

    source: str
    encoding: str = setting("", "The file's code page, such as cp1251; empty to detect it.")
    first_observation_from: int | str | None = setting(
        None, "An action, by name or number, whose O gives each episode a free first look."
    )
    find_endings: bool = setting(
        True, "End an episode where nothing more is to be won, and plan with the discount."
    )
    discount: float | None = setting(None, "In place of the file's own.", ge=0, lt=1)

    _added = ("find_endings", "discount")

    @functools.cached_property
    def _contents(self) -> _Contents:
        text = read_text(self.source, encoding=self.encoding or declared_encoding(self.source))
        try:
            matrices = pomdpx.parse(text) if is_xml(text) else parser.parse(text)
            model = assemble(matrices, self._first_action(matrices.actions))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        over = (endings.spent_states if self.find_endings else endings.absorbing_states)(model)
        discount = matrices.discount if self.discount is None else self.discount
        model = dataclasses.replace(model, discount=None if discount == 1 else discount)
        found = np.flatnonzero(over & ~endings.absorbing_states(model))
        notes = (
            (_about_endings(matrices.name_states(found[:NAMED]), len(found)),) if found.size else ()
        )
        return _Contents(
            (matrices.actions, matrices.observations), endings.ended_in(model, over), notes
        )

    def _first_action(self, actions: tuple[str, ...]) -> int | None:
        chosen = self.first_observation_from
        if chosen in actions:
            return actions.index(chosen)
        if isinstance(chosen, str) or not 0 <= (chosen or 0) < len(actions):
            raise InputError(
                f"env.first_observation_from: should be a number from 0 to {len(actions) - 1} or "
                f"one of {', '.join(actions)}, not {chosen!r}"
            )
        return chosen

    @property
    def labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self._contents.labels

    def build_model(self) -> Model:
        return self._contents.model

    @functools.cached_property
    def spec(self) -> Spec:
        is_ignored = not self.find_endings and self.discount is None
        return dataclasses.replace(super().spec, discount=None) if is_ignored else super().spec

    @property
    def notes(self) -> tuple[str, ...]:
        if self.discount is None or self.spec.episodic:
            return (*self._contents.notes, *super().notes)
        return (ONLY_REPORTED,)


def _about_endings(names: Sequence[str], count: int) -> str:
    more = f" and {count - len(names):,} more" * (count > len(names))
    return (
        f"Nothing more is to be won in {', '.join(names)}{more}, so an episode ends there. "
        "To play on, set env.find_endings=false."
    )
