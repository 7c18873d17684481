"""The contract of an environment."""

import contextlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.model import Model
from phimdp_jax.core.pytrees import PyTree, item
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.jax_environment import JaxEnvironment, Step
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing import probes
from phimdp_jax.testing.probes import in_range, require, require_array

STEPS = 300


class _Event(NamedTuple):
    """A step or, if it has no action, the start of an episode."""

    action: int | None
    observation: Any
    reward: float = 0.0
    terminated: bool = False
    truncated: bool = False


def check_environment(env: Environment) -> None:
    try:
        require(isinstance(env.spec, Spec), "`spec` should be a property that returns a `Spec`")
        if env.model is not None:
            _check_tables(env.spec, env.model)
        if isinstance(env, JaxEnvironment):
            _check_traced(env)
        events = _play(env)
        require(
            events == _play(env),
            "two copies opened with one seed differ. Take all randomness from the seed, and share "
            "no state between copies",
        )
        if env.model is not None:
            _check_possible(env.model, events)
    except AssertionError as error:
        raise AssertionError(f"{type(env).__name__}: {error}") from error.__cause__


def _check_traced(env: JaxEnvironment) -> None:
    require(
        _hashes(env),
        "it is static under jit, so its fields should be hashable. Put arrays in `params`",
    )

    def probe(params: PyTree, seed: Array) -> Any:
        reset_key, step_key = jax.random.split(jax.random.key(seed))
        state, observation = env.reset(params, reset_key)
        require(jnp.shape(observation) == (), "an observation should be one index, of shape []")
        chance = item(env.draw(step_key, 2), 0)
        step = env.step(params, chance, state, jnp.int32(0))
        require(isinstance(step, Step), "`step` should return a `Step`")
        probes.require_same_form(step.state, state, "the state after `step`", "that of `reset`")
        require_array(jnp.float32(step.reward), "a reward", "float32", ())
        return observation, step[1:]

    probes.run_batched(probe, env.params, np.arange(8))


def _hashes(env: Environment) -> bool:
    try:
        hash(env)
    except TypeError:
        return False
    return True


def _play(env: Environment) -> list[_Event]:
    spec, events = env.spec, list[_Event]()
    with contextlib.closing(env.open(0)) as simulator:
        for action in np.random.default_rng(0).integers(spec.num_actions, size=STEPS).tolist():
            if not events or events[-1].terminated or events[-1].truncated:
                events.append(_checked(spec, _Event(None, simulator.reset())))
            if spec.masked:
                mask = np.asarray(simulator.action_mask())  # type: ignore[attr-defined]
                is_mask = mask.shape == (spec.num_actions,) and mask.dtype == bool and mask.any()
                require(is_mask, "`action_mask` should give a bool for each action, and allow one")
                action = action if mask[action] else int(mask.argmax())
            result = simulator.step(action)
            require(
                len(result) == 4,
                "`step` should return (observation, reward, terminated, truncated)",
            )
            events.append(_checked(spec, _Event(action, *result)))
    return events


def _checked(spec: Spec, event: _Event) -> _Event:
    observation, reward = event.observation, event.reward
    if spec.sensors is not None and spec.sensors.grid is None:
        try:  # as text, since NaN differs from itself
            event = event._replace(observation=str(spec.sensors.readings(observation)))
        except InputError as error:
            raise AssertionError(str(error)) from None
    else:
        is_index = isinstance(observation, int | np.integer)
        require(
            is_index and in_range(observation, spec.num_observations),
            f"it gave the observation {observation!r}; it should be an index into "
            f"`spec.observations`, from 0 to {spec.num_observations - 1}",
        )
    require(np.isfinite(reward), f"it gave the reward {reward}; rewards should be finite")
    require(
        event.action is None or spec.rewards is None or np.isclose(spec.rewards, reward).any(),
        f"it gave the reward {reward:g}. Add it to `spec.rewards`, or leave those as None",
    )
    require(
        spec.episodic or not (event.terminated or event.truncated),
        "an episode ended, so its `spec` should have `episodic=True`",
    )
    return event


def _check_tables(spec: Spec, model: Model) -> None:
    require(
        model.num_actions == spec.num_actions
        and in_range(model.observation, spec.num_observations),
        f"the model should use the {spec.num_actions} actions and {spec.num_observations} "
        "observations that have labels",
    )
    require(
        in_range(model.next_state, model.num_states),
        f"the model's next states should be from 0 to {model.num_states - 1}",
    )


def _check_possible(model: Model, events: list[_Event]) -> None:
    """Follow the set of hidden states that could explain the events."""
    states = np.zeros(0, int)
    for time, event in enumerate(events):
        if event.action is None:
            entries, _ = model.entries(np.array([model.start_row]))
        else:
            entries, _ = model.entries(states * model.num_actions + event.action)
        fits = model.observation[entries] == event.observation
        fits &= np.isclose(model.reward[entries], event.reward)
        fits &= model.terminated[entries] == event.terminated
        require(
            fits.any(),
            f"by its model, event {time} of a random run cannot happen ({tuple(event)}), so exact "
            "gains would be wrong. Make `model` and the simulator agree",
        )
        states = np.unique(model.next_state[entries[fits]])
