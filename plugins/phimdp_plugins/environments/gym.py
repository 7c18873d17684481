"""Gymnasium environments, stepped on the host."""

import contextlib
import dataclasses
import functools
import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from phimdp_jax import InputError, Simulator, Spec, setting
from phimdp_plugins.environments import gym_calls, gym_copies, gym_masks
from phimdp_plugins.environments.spaces import PROBE_SEED, SpacesEnvironment, import_extra

__all__ = ["GymEnvironment"]
_Wrapper = str | dict[str, Any]
_NOT_SENT = ("_maker", "_known_indices", "modules")  # finding the modules also imports them


@dataclasses.dataclass(frozen=True)
class GymEnvironment(SpacesEnvironment):
    """A Gymnasium environment; give gym:ID or gym:module:ID as ENV."""

    wrappers: _Wrapper | tuple[_Wrapper, ...] | None = setting(
        None, "Wrappers, innermost first: module:Class, or a table of that name and arguments."
    )

    masks: bool = setting(
        True, "Obey action_masks(), or an action_mask in info or the observation."
    )
    fork: bool = setting(True, "Let a run step its seeds in other processes, one a core.")

    _added = (*SpacesEnvironment._added, "masks", "fork")
    __hash__ = SpacesEnvironment.__hash__

    @functools.cached_property
    def spec(self) -> Spec:
        spec = super().spec
        if not self.masks:
            return spec
        with self._spare_copy() as env:
            masked = gym_masks.is_offered(env, gym_calls.reset(env, PROBE_SEED)[1])
        return dataclasses.replace(spec, masked=masked)

    def action_mask(
        self, env: Any, info: dict[str, Any], observation: Any = None
    ) -> np.ndarray | None:
        """A flag for each action, or None, from an environment and what it last returned."""
        return self._allowed(gym_masks.reader(env)(observation, info))

    def _allowed(self, mask: Any) -> np.ndarray | None:
        if mask is None or not self.masks:
            return None
        return gym_masks.allowed_actions(mask, self._action_digits, self._action_layout.space)

    @functools.cached_property
    def _action_digits(self) -> np.ndarray:
        """[A, D] int: the parts of every action, each counted from 0."""
        return np.asarray(self._action_table - self._action_table.min(0), int)

    def open(self, seed: int) -> Simulator:
        return _Episodes(self, self._make(), seed, self.observation_index)

    def open_sensors(self, seed: int) -> Simulator:
        flat = functools.partial(self._observation_layout.flatten, xp=np)
        return _Episodes(self, self._make(), seed, flat)

    @property
    def forkable(self) -> bool:
        return self.fork and gym_copies.can_be_made_elsewhere(self.source)

    @functools.cached_property
    def modules(self) -> tuple[str, ...]:
        with self._spare_copy() as env:
            defining = [type(layer).__module__ for layer in gym_copies.layers(env)]
        registering = self.source.split(":")[:-1] if isinstance(self.source, str) else []
        return ("gymnasium", *registering, *defining)

    def __getstate__(self) -> dict[str, Any]:
        """For another process. Its own maker checks there what the user gave."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_SENT}

    @contextlib.contextmanager
    def _spare_copy(self) -> Iterator[Any]:
        """One to look at before a run, which guards its own copies against `sys.exit`."""
        try:
            with contextlib.closing(self._make()) as env:
                yield env
        except SystemExit as stop:
            raise InputError(f"the environment called sys.exit({stop.code!r})") from stop

    def _make(self) -> Any:
        env = self._maker()
        listed = self.wrappers if isinstance(self.wrappers, tuple | None) else (self.wrappers,)
        for wrapper in listed or ():
            env = _wrapped(env, wrapper)
        return env

    @functools.cached_property
    def _maker(self) -> Callable[[], Any]:
        """Makes a new environment at each call. What the user gave is checked here, once."""
        gymnasium = import_extra("gymnasium", "gym")
        if isinstance(self.source, str):
            return functools.partial(self._from_id, gymnasium)
        if callable(self.source) and not isinstance(self.source, gymnasium.Env):
            maker = functools.partial(self.source, **self.kwargs)
            _check_maker(maker)
            return maker
        _check_type(self.source)
        if self.kwargs:
            raise InputError("env.kwargs: an environment object has been constructed already")
        gym_copies.check_copies(self.source)
        return functools.partial(gym_copies.copy_of, self.source)

    def _from_id(self, gymnasium: Any) -> Any:
        if self.source.startswith("phimdp/"):
            importlib.import_module("phimdp_plugins.gym_envs")
        module, has_module, _ = self.source.partition(":")
        if has_module and Path(f"{module}.py").is_file() and str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # last, so that it hides nothing that is installed
        try:
            # Its checker refuses an absent key. Each step is checked here anyway.
            return gymnasium.make(self.source, **{"disable_env_checker": True, **self.kwargs})
        except ModuleNotFoundError as error:
            raise InputError(
                f"gym:{self.source}: {error} A module of your own has to be in the current "
                "folder, or on PYTHONPATH."
            ) from None
        except Exception as error:  # constructors refuse their arguments with any exception
            raise InputError(f"gym:{self.source}: {type(error).__name__}: {error}") from error

    def _spaces(self) -> tuple[Any, Any]:
        with self._spare_copy() as env:
            for name in ("action_space", "observation_space"):
                if getattr(env, name, None) is None:
                    raise InputError(f"{type(env.unwrapped).__name__} has no {name}")
            return env.action_space, env.observation_space

    def _probe(self) -> np.ndarray:
        rng = np.random.default_rng(PROBE_SEED)
        seen = []

        def look(observation: Any) -> None:
            seen.append(self._observation_layout.flatten(observation, np).copy())

        with self._spare_copy() as env:
            (observation, info), read_mask = gym_calls.reset(env, PROBE_SEED), gym_masks.reader(env)
            look(observation)
            for action in rng.integers(len(self._action_table), size=self.probe_steps):
                mask = self._allowed(read_mask(observation, info))
                if mask is not None and mask.any() and not mask[action]:
                    action = rng.choice(np.flatnonzero(mask))
                observation, _, *ended, info = gym_calls.step(env, self.raw_action(action))
                look(observation)
                if any(ended):
                    observation, info = gym_calls.reset(env)
                    look(observation)
        return np.array(seen)


def _check_type(env: Any) -> None:
    if not isinstance(env, import_extra("gymnasium", "gym").Env):
        name = type(env).__name__
        raise InputError(
            f"{name} is not a gymnasium.Env; give one environment, not a vector, and wrap one of "
            "the old Gym API with the package shimmy"
        )


def _check_maker(maker: Callable[[], Any]) -> None:
    first, second = maker(), maker()
    _check_type(first)
    if first.unwrapped is second.unwrapped:
        raise InputError(
            "each seed needs its own environment, but the function returns the same one each "
            "time. Construct it inside the function"
        )
    first.close()
    second.close()


def _wrapped(env: Any, wrapper: _Wrapper) -> Any:
    arguments = {"name": wrapper} if isinstance(wrapper, str) else dict(wrapper)
    name = arguments.pop("name", None)
    if not isinstance(name, str):
        raise InputError(f"env.wrappers: the table {wrapper!r} needs a name, as module:Class")
    try:
        cls = pkgutil.resolve_name(name)
        if not isinstance(cls, type) or not issubclass(
            cls, import_extra("gymnasium", "gym").Wrapper
        ):
            raise TypeError("it is not a subclass of gymnasium.Wrapper")
        return cls(env, **arguments)
    except Exception as error:  # constructors refuse their arguments with any exception
        raise InputError(f"env.wrappers: {name}: {type(error).__name__}: {error}") from error


def _as_number(reward: Any) -> float:
    if type(reward) in (float, int):  # the usual case, at every step
        return float(reward)
    try:
        return float(np.ravel(reward).item() if isinstance(reward, np.ndarray | list) else reward)
    except (TypeError, ValueError):
        raise InputError(
            f"the environment gave the reward {reward!r:.200}, which is not one number. A wrapper "
            "in env.wrappers can make it one"
        ) from None


class _Episodes:
    """One copy of the environment. Only its first reset is seeded, as Gymnasium asks."""

    def __init__(
        self, adapter: GymEnvironment, env: Any, seed: int, read: Callable[..., Any]
    ) -> None:
        self._adapter, self._env, self._read = adapter, env, read
        self._seed: int | None = int(seed)
        self._read_mask = gym_masks.reader(env)

    def reset(self) -> int:
        seed, self._seed = self._seed, None
        self._seen, self._info = gym_calls.reset(self._env, seed)
        return self._read(self._seen)

    def reseed(self, seed: int) -> None:
        """In place, and with no seeded reset, which in some environments takes long."""
        if bits := getattr(self._env.np_random, "bit_generator", None):
            bits.state = type(bits)(seed).state

    def action_mask(self) -> np.ndarray:
        mask = self._adapter._allowed(self._read_mask(self._seen, self._info))
        return np.ones(self._adapter.spec.num_actions, bool) if mask is None else mask

    def step(self, action: int) -> tuple[int, float, bool, bool]:
        raw = self._adapter.raw_action(action)
        self._seen, reward, terminated, truncated, self._info = gym_calls.step(self._env, raw)
        return self._read(self._seen), _as_number(reward), terminated, truncated

    def close(self) -> None:
        self._env.close()
