"""Models in files: Cassandra's `.pomdp` and `.mdp` format, and POMDPX."""

import dataclasses
import functools

from phimdp_jax import InputError, Model, ModelEnvironment, read_text, setting
from phimdp_plugins.environments.pomdp import parser, pomdpx
from phimdp_plugins.environments.pomdp.assembly import assemble
from phimdp_plugins.environments.pomdp.pomdpx.elements import declared_encoding, is_xml

__all__ = ["PomdpFile"]


@dataclasses.dataclass(frozen=True)
class PomdpFile(ModelEnvironment):
    """The model in a .pomdp, .mdp or .pomdpx file; give its path as ENV."""

    source: str
    encoding: str = setting("", "The file's code page, such as cp1251; empty to detect it.")
    first_observation_from: int | str | None = setting(
        None, "An action, by name or number, whose O gives each episode a free first look."
    )

    @functools.cached_property
    def _contents(self) -> tuple[tuple[str, ...], tuple[str, ...], Model]:
        text = read_text(self.source, encoding=self.encoding or declared_encoding(self.source))
        try:
            matrices = pomdpx.parse(text) if is_xml(text) else parser.parse(text)
            model = assemble(matrices, self._first_action(matrices.actions))
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        return matrices.actions, matrices.observations, model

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
        return self._contents[:2]

    def build_model(self) -> Model:
        return self._contents[2]
