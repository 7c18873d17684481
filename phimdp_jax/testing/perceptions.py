"""The contract of a perception."""

import dataclasses
from typing import Any

import numpy as np

from phimdp_jax.controllers.senses_file import check_senses
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.sensors import Field, Sensors
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.perception import Perception
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing.probes import require

SENSORS = Sensors(
    (
        Field("gauge"),
        Field("with gaps"),
        Field("stuck"),
        Field("lost"),
        Field("mode", (), ("a", "b")),
    )
)
LENGTHS, EPISODE = (2_000, 4), 20  # moments
BUDGETS = (8, 1, 0)


def check_perception(spec: Spec, perception: Perception) -> None:
    spec = spec if spec.sensors else dataclasses.replace(spec, sensors=SENSORS)
    size = perception.num_symbols
    require(type(size) is int and size >= 1, "`num_symbols` should be a property that gives an int")
    for record in (sample_record(spec, length) for length in LENGTHS):
        for budget in BUDGETS:
            tries = [
                (
                    perception.senses(spec, record, None, budget, np.random.default_rng(0)),
                    [*perception.reflexes(spec, record, (), budget, np.random.default_rng(0))],
                )
                for _ in range(2)
            ]
            require(tries[0] == tries[1], "two equal calls differ. Take all chance from `rng`")
            _require_valid(spec, "`senses`", tries[0][0], size, budget)
            for reflex in tries[0][1]:
                _require_valid(spec, "each of `reflexes`", reflex, spec.num_actions, budget)
        found = perception.senses(spec, record, None, BUDGETS[0], np.random.default_rng(0))
        again = perception.senses(spec, record, found, BUDGETS[0], np.random.default_rng(0))
        _require_valid(spec, "`senses`, when given its last,", again, size, BUDGETS[0])


def _require_valid(spec: Any, what: str, senses: Any, symbols: int, budget: int) -> None:
    require(isinstance(senses, Senses), f"{what} should be a `Senses`, not {senses!r:.80}")
    try:
        check_senses(senses, len(spec.sensors.fields), spec.num_actions, symbols)
    except InputError as error:
        raise AssertionError(f"{what} {error}") from None
    require(len(senses.tests) <= budget, f"{what} should keep to `most_tests`, which was {budget}")


def sample_record(spec: Any, length: int) -> Record:
    """The first field says which action pays. The next three have gaps, stick, and never show."""
    rng, fields = np.random.default_rng(0), spec.sensors.fields
    readings = rng.normal(size=(length, len(fields)))
    for column, field in zip(readings.T, fields, strict=True):
        column[:] = rng.integers(len(field.labels), size=length) if field.labels else column
    readings[::3, 1:2], readings[:, 2:3], readings[:, 3:4] = np.nan, 0, np.nan
    time = np.arange(length) % EPISODE
    actions = np.where(time > 0, rng.integers(spec.num_actions, size=length), -1).astype(np.int32)
    rewards = (actions == (np.roll(readings[:, 0], 1) > 0)).astype(float)
    record = Record(readings, actions, rewards, (time == EPISODE - 1) & spec.episodic)
    for column in record:
        column.flags.writeable = False  # it is the agent's own history
    return record
