"""The contract of a proposer."""

import dataclasses

import numpy as np

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.proposer import Evidence, Proposer, Refit
from phimdp_jax.learning.racing.proposing import proposed
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing.perceptions import BUDGETS, LENGTHS, SENSORS, sample_record
from phimdp_jax.testing.probes import require


def check_proposer(spec: Spec, proposer: Proposer) -> None:
    """On readings and, unless the spec has sensors of its own, on labels too."""
    with_sensors = spec if spec.sensors else dataclasses.replace(spec, sensors=SENSORS)
    for length in LENGTHS:
        record = sample_record(with_sensors, length)
        _check_on(Evidence(spec=with_sensors, record=record, most_tests=BUDGETS[0]), proposer)
        if spec.sensors is None:
            seen = np.where(record.readings[:, :1] > 0, spec.num_observations - 1.0, 0.0)
            _check_on(Evidence(spec=spec, record=record._replace(readings=seen)), proposer)


def _check_on(evidence: Evidence, proposer: Proposer) -> None:
    first, again = ([*proposer.propose(evidence, np.random.default_rng(0))] for _ in range(2))
    require(first == again, "two equal calls differ. Take all chance from `rng`")
    later = proposer.propose(
        dataclasses.replace(evidence, best=first[:2]), np.random.default_rng(1)
    )
    for proposal in (*first, *later):
        require(isinstance(proposal, Refit) == proposer.refits, "`refits` says what it proposes")
        try:
            if not proposer.refits:
                proposed(proposal, evidence.spec, evidence.most_tests)
        except InputError as error:
            raise AssertionError(f"`propose`: {error}") from None
