"""gymnax environments, stepped inside `jit`."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax import InputError, JaxEnvironment, Simulator, Spec, Step
from phimdp_plugins.environments.spaces import PROBE_SEED, SpacesEnvironment, import_extra
from phimdp_plugins.environments.spaces.alphabets import NoGrid

__all__ = ["GymnaxEnvironment"]
_NO_TIME_LIMIT = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class GymnaxEnvironment(SpacesEnvironment, JaxEnvironment):
    """A gymnax environment; give gymnax:ID as ENV."""

    __hash__ = SpacesEnvironment.__hash__

    @functools.cached_property
    def spec(self) -> Spec:
        try:  # gymnax does not check parameters, so a bad one would fail deep inside a run
            jax.eval_shape(lambda key: self._step(key, self._reset(key)[0], 0), jax.random.key(0))
        except InputError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            cause = " with these env.kwargs" * bool(self.kwargs)
            raise InputError(f"gymnax cannot step {self.source}{cause}: {error}") from error
        return super().spec

    @property
    def modules(self) -> tuple[str, ...]:
        return ("gymnax", type(self._game[0]).__module__)

    def reset(self, params: Any, key: Array) -> tuple[Any, Array]:
        state, vector = self._reset(key)
        return state, self._index(vector)

    def step(self, params: Any, chance: Array, state: Any, action: Array) -> Step:
        step = self._step(chance, state, action)
        return step._replace(observation=self._index(step.observation))

    def reset_sensors(self, params: Any, key: Array) -> tuple[Any, Array]:
        return self._reset(key)

    def step_sensors(self, params: Any, chance: Array, state: Any, action: Any) -> Step:
        return self._step(chance, state, action)

    def open_sensors(self, seed: int) -> Simulator:
        return _Readings(self, seed)

    def _index(self, vector: Array) -> Array:
        alphabet = self._alphabet
        return jnp.int32(0) if isinstance(alphabet, NoGrid) else alphabet.grid.index(vector, jnp)

    @functools.cached_property
    def _game(self) -> tuple[Any, Any]:
        """The environment and its `EnvParams`, which may set shapes and so are not traced."""
        gymnax = import_extra("gymnax", "gymnax")
        named = isinstance(self.source, str)
        if named and self.source not in gymnax.registered_envs:
            known = ", ".join(sorted(gymnax.registered_envs))
            raise InputError(f"gymnax has no environment {self.source!r}. Choices: {known}.")
        if not named and not isinstance(self.source, gymnax.environments.environment.Environment):
            raise InputError(
                f"{type(self.source).__name__} is not a gymnax Environment. A wrapper hides the "
                "last observation of each episode, so give the environment inside it"
            )
        with jax.core.eval_context():  # the first call may come from inside a trace
            env = gymnax.make(self.source)[0] if named else self.source
            fields = [field.name for field in dataclasses.fields(env.default_params)]
            arguments = {key: value for key, value in self.kwargs.items() if key not in fields}
            changes = {key: value for key, value in self.kwargs.items() if key in fields}
            try:
                if arguments and not named:
                    raise TypeError(f"{next(iter(arguments))!r} is not a parameter")
                env = gymnax.make(self.source, **arguments)[0] if arguments else env
                params = dataclasses.replace(env.default_params, **changes)
            except (TypeError, ValueError) as error:
                raise InputError(f"env.kwargs: {error}. Parameters: {', '.join(fields)}") from None
        return env, params

    def _reset(self, key: Array) -> tuple[Any, Array]:
        env, params = self._game
        observation, state = env.reset_env(key, params)
        # Python numbers in a state are weakly typed, which a loop's carry may not be.
        state = jax.tree.map(lambda x: jnp.asarray(x, jnp.asarray(x).dtype), state)
        return state, self._observation_layout.flatten(observation, jnp)

    def _step(self, key: Array, state: Any, action: Any) -> Step:
        """A step with a flat observation. gymnax's own `step` would hide an episode's last one."""
        env, params = self._game
        flat = (
            jnp.asarray(action)
            if isinstance(action, list)
            else jnp.asarray(self._action_table)[action]
        )
        raw = self._action_layout.unflatten(flat)
        observation, after, reward, done, _ = env.step_env(key, state, raw, params)
        after = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), after, state)
        vector = self._observation_layout.flatten(observation, jnp)
        if reward is None or jnp.size(jnp.asarray(reward)) != 1:
            found = "None" if reward is None else f"of shape {jnp.asarray(reward).shape}"
            raise InputError(f"the environment gave a reward {found}, which is not one number")
        reward, done = jnp.float32(reward).reshape(()), jnp.bool_(done).reshape(())
        if hasattr(env, "is_truncated"):  # from gymnax 1.0, `done` leaves out the time limit
            return Step(after, vector, reward, done, jnp.bool_(env.is_truncated(after, params)))
        truncated = done & self._only_out_of_time(after)
        return Step(after, vector, reward, done & ~truncated, truncated)

    def _only_out_of_time(self, state: Any) -> Array:
        """Before 1.0, one flag means both endings: ask whether it is set with no time limit."""
        env, params = self._game
        if not hasattr(params, "max_steps_in_episode"):
            return jnp.array(False)
        unlimited = dataclasses.replace(params, max_steps_in_episode=_NO_TIME_LIMIT)
        try:
            limited, anyway = env.is_terminal(state, params), env.is_terminal(state, unlimited)
        except NotImplementedError:
            return jnp.array(False)
        return jnp.logical_and(limited, jnp.logical_not(anyway)).reshape(())

    def _spaces(self) -> tuple[Any, Any]:
        env, params = self._game
        with jax.core.eval_context():
            return env.action_space(params), env.observation_space(params)

    def _probe(self) -> np.ndarray:
        def wander(state: Any, key: Array) -> tuple[Any, Any]:
            action_key, step_key, reset_key = jax.random.split(key, 3)
            action = jax.random.randint(action_key, (), 0, len(self._action_table))
            after, vector, _, terminated, truncated = self._step(step_key, state, action)
            done = terminated | truncated
            fresh, first = self._reset(reset_key)
            state = jax.tree.map(lambda new, old: jnp.where(done, new, old), fresh, after)
            return state, (vector, first, done)

        @jax.jit
        def probe() -> Any:
            keys = jax.random.split(jax.random.key(PROBE_SEED), self.probe_steps + 1)
            state, first = self._reset(keys[0])
            return first, jax.lax.scan(wander, state, keys[1:])[1]

        with jax.core.eval_context():  # `spec` may first be read inside a trace
            first, (vectors, firsts, done) = jax.device_get(probe())
        return np.concatenate([first[None], vectors, firsts[done]], dtype=float)


@functools.partial(jax.jit, static_argnums=0)
def _first(env: GymnaxEnvironment, count: Array) -> tuple[Any, Array]:
    return env._reset(_key(count))


@functools.partial(jax.jit, static_argnums=0)
def _next(env: GymnaxEnvironment, count: Array, state: Any, action: int) -> tuple[Any, Array]:
    """The state, and all the rest in one array, since each transfer has its cost."""
    after, vector, *rest = env._step(_key(count), state, action)
    return after, jnp.concatenate([vector, jnp.array(rest, vector.dtype)])


def _key(count: Array) -> Array:
    return jax.random.fold_in(jax.random.key(count[0]), count[1])


class _Readings:
    """The game on the host, at one dispatch a step."""

    def __init__(self, env: GymnaxEnvironment, seed: int) -> None:
        self._env = env
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        self._counts = (np.array([seed % 2**32, n], np.uint32) for n in itertools.count())

    def reset(self) -> Any:
        self._state, vector = _first(self._env, next(self._counts))
        return np.asarray(vector)

    def step(self, action: int) -> tuple[Any, float, bool, bool]:
        self._state, packed = _next(self._env, next(self._counts), self._state, action)
        reward, terminated, truncated = (numbers := np.asarray(packed))[-3:].tolist()
        return numbers[:-3], reward, bool(terminated), bool(truncated)

    def close(self) -> None:
        pass
