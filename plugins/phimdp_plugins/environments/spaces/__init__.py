"""What the Gymnasium and gymnax adapters share: turning their spaces into finite alphabets."""

import abc
import dataclasses
import functools
import importlib
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from phimdp_jax import Environment, InputError, Output, Sensors, Spec, setting
from phimdp_plugins.environments.spaces.alphabets import (
    HAS_NAN,
    USUAL_MAX_VALUES,
    Alphabet,
    Binning,
    NoGrid,
    choose_alphabet,
)
from phimdp_plugins.environments.spaces.layout import MAX_ACTIONS, Layout

PROBE_SEED, USUAL_PROBE_STEPS = 0, 10_000
FEW_OBSERVATIONS = 24  # an agent learns so many exact ones sooner than it could learn tests
_REMEMBERED_OBSERVATIONS = 10_000
_ONLY_NUMBERS = ("numbers",)  # the actions of a `Spec` that takes only outputs
_WHOLE_NUMBERS = (int, np.int64, np.int32)


def import_extra(module: str, extra: str) -> Any:
    """An optional library, or the error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra} extra: in a clone, pip install '.[{extra}]' ({error})"
        ) from None


@dataclasses.dataclass(frozen=True)
class SpacesEnvironment(Environment):
    """An environment of another library, which describes itself by spaces."""

    source: Any
    kwargs: dict[str, Any] = setting({}, "Arguments for the environment's constructor.")
    bins: int | tuple[int, ...] | None = setting(
        None, "Bins for every Box number, or a list with a count for each.", ge=1
    )
    edges: tuple[tuple[float, ...], ...] | None = setting(
        None, "For each Box number, the values at which a new bin starts."
    )
    max_values: int = setting(
        USUAL_MAX_VALUES, "The most values in a table, or cells in automatic bins.", ge=1, le=4_095
    )
    probe_steps: int = setting(
        USUAL_PROBE_STEPS, "Random steps that look at a Box before learning.", ge=0, le=1_000_000
    )
    observation_keys: str | tuple[str, ...] | None = setting(
        None, "The keys of a Dict observation that the agent sees; by default all."
    )
    fields: tuple[str, ...] | None = dataclasses.field(
        default=None,
        kw_only=True,
        metadata={"description": "A name for each number of an observation, in its flat order."},
    )
    discount: float | None = dataclasses.field(
        default=None,
        kw_only=True,
        metadata={
            "description": "The discount to plan with, in place of 0.99.",
            "bounds": {"ge": 0, "lt": 1},
        },
    )
    actions: tuple[str, ...] | None = dataclasses.field(
        default=None,
        kw_only=True,
        metadata={"description": "A name for each action, or for each number of an action."},
    )

    _added: ClassVar[tuple[str, ...]] = ("fields", "discount", "actions")

    def __hash__(self) -> int:
        """`kwargs` cannot be hashed. Subclasses repeat this, or `dataclass` would replace it."""
        return hash(self.source if isinstance(self.source, str) else id(self.source))

    @abc.abstractmethod
    def _spaces(self) -> tuple[Any, Any]:
        """The action space and the observation space."""

    @abc.abstractmethod
    def _probe(self) -> np.ndarray:
        """[N, D]: flat observations from `probe_steps` random actions; the same at every call."""

    @functools.cached_property
    def spec(self) -> Spec:
        (actions, outputs), alphabet = self._named_actions(), self._alphabet
        without_grid = Spec.of_readings(actions, ["any"]).observations
        labels = without_grid if isinstance(alphabet, NoGrid) else alphabet.labels
        about = {"sensors": self._sensors, "discount": self.discount, "outputs": outputs}
        return Spec(actions, labels, episodic=True, **about)  # type: ignore[arg-type]

    def _named_actions(self) -> tuple[tuple[str, ...], tuple[Output, ...]]:
        layout, given = self._action_layout, self.actions
        labels = layout.labels() if layout.size <= MAX_ACTIONS else _ONLY_NUMBERS
        names: Sequence[str] = [field.name for field in layout.fields]
        if given is not None:
            if len(set(given)) < len(given):
                raise InputError(f"env.actions: has {max(given, key=given.count)!r} twice")
            if len(given) == layout.size <= MAX_ACTIONS:
                labels = given
            elif len(given) == len(names):
                names = given
            else:
                choices = f"{layout.size} actions, or for each of " * (layout.size <= MAX_ACTIONS)
                raise InputError(
                    f"env.actions: has {len(given)} names. Give one for each of {choices}an "
                    f"action's {len(names)} numbers"
                )
        axes = zip(names, layout.axes, strict=True)
        return labels, tuple(Output(name, x.low, x.high, x.size is not None) for name, x in axes)

    @property
    def notes(self) -> tuple[str, ...]:
        if any(axis.in_box for axis in self._observation_layout.axes):
            return ()
        changed = ["probe_steps"] * (self.probe_steps != USUAL_PROBE_STEPS)
        changed += ["max_values"] * (self.max_values != USUAL_MAX_VALUES)
        return tuple(f"env.{key} has no effect, as the observation has no Box." for key in changed)

    def without_probe(self) -> Environment:
        has_box = any(axis.in_box for axis in self._observation_layout.axes)
        is_asked_for = self.probe_steps != USUAL_PROBE_STEPS
        return dataclasses.replace(self, probe_steps=0) if has_box and not is_asked_for else self

    def observation_index(self, observation: Any) -> int:
        """The index that controllers use for one of the environment's own observations.

        It also carries the readings, for a controller or a learner with a perception.
        """
        is_whole = type(observation) in _WHOLE_NUMBERS  # its own key, which spares NumPy's calls
        if is_whole and (index := self._known_indices.get(observation)) is not None:
            return index
        vector = self._observation_layout.flatten(observation, np)
        index = self._known_indices.get(key := observation if is_whole else vector.tobytes())
        if index is None:
            index = self._cell(vector)
            if len(self._known_indices) < _REMEMBERED_OBSERVATIONS:
                self._known_indices[key] = index
        return index

    def _cell(self, vector: np.ndarray) -> int:
        self._observation_layout.check(vector)
        index, sensors = 0, self._sensors
        if not isinstance(self._alphabet, NoGrid):
            if np.isnan(vector).any():
                raise InputError(HAS_NAN)
            index = int(self._alphabet.grid.index(vector))
        return index if sensors is None else sensors.binned(index, vector.copy())

    def raw_action(self, index: Any) -> Any:
        """The environment's own action for a controller's action index, or its list of outputs."""
        if isinstance(index, list):
            return self._action_layout.unflatten(np.clip(index, *self._action_bounds))
        if not 0 <= index < len(self._action_table):
            raise InputError(f"action {index} is out of range: there are {len(self._action_table)}")
        if (action := self._whole_actions.get(index)) is None:
            action = self._action_layout.unflatten(self._action_table[index])
            if type(action) in _WHOLE_NUMBERS:  # an array may be changed by whoever gets it
                self._whole_actions[index] = action
        return action

    @functools.cached_property
    def _whole_actions(self) -> dict[int, Any]:
        return {}

    @functools.cached_property
    def _known_indices(self) -> dict[Any, int]:
        return {}

    @functools.cached_property
    def _action_layout(self) -> Layout:
        return Layout(self._spaces()[0], "action")

    @functools.cached_property
    def _action_bounds(self) -> np.ndarray:
        """[2, D]."""
        return np.array([(axis.low, axis.high) for axis in self._action_layout.axes], float).T

    @functools.cached_property
    def _action_table(self) -> np.ndarray:
        """[A, D]: every action, flat. If there are too many, some for the probe to take."""
        layout = self._action_layout
        if layout.size <= MAX_ACTIONS:
            return layout.every_value()
        return layout.sample(MAX_ACTIONS, np.random.default_rng(PROBE_SEED))

    @functools.cached_property
    def _observation_layout(self) -> Layout:
        keys = self.observation_keys
        return Layout(self._spaces()[1], "observation", (keys,) if isinstance(keys, str) else keys)

    @functools.cached_property
    def _alphabet(self) -> Alphabet | NoGrid:
        # Formulas read no grid, so no steps are spent on one that nobody asked for.
        is_read = self._action_layout.size <= MAX_ACTIONS or self.bins is not None
        binning = Binning(self.bins, self.edges, self.max_values, self.probe_steps * is_read)
        try:
            return choose_alphabet(self._observation_layout, binning, self._probe)
        except NoGrid as reason:
            if self.bins is not None or self._observation_layout.is_label:
                raise
            return reason

    @functools.cached_property
    def _sensors(self) -> Sensors | None:
        fields, alphabet = self._observation_layout.fields, self._alphabet
        if self._observation_layout.is_label:
            if self.fields is not None:
                raise InputError("env.fields: the observation is one label, and has no fields")
            return None
        if self.fields is not None:
            if len(self.fields) != len(fields):
                raise InputError(
                    f"env.fields: should have {len(fields)} names, one for each number of an "
                    f"observation, not {len(self.fields)}"
                )
            fields = [
                field._replace(name=name) for field, name in zip(fields, self.fields, strict=True)
            ]
        if isinstance(alphabet, NoGrid):
            return Sensors(tuple(fields), no_grid=str(alphabet))
        is_fixed = self.bins is not None or self.edges is not None
        is_fixed |= alphabet.is_exact and len(alphabet.labels) <= FEW_OBSERVATIONS
        return Sensors(tuple(fields), alphabet.grid, is_fixed, alphabet.is_exact)
