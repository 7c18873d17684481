"""Makes a learned controller say what it does in cases that its history never held."""

import dataclasses
import math

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.core.senses import Test
from phimdp_jax.core.spec import Spec
from phimdp_jax.core.terms import Term

NO_LABEL = -1.0  # as the reading of a field of text, it equals none of the labels


def with_fallbacks(controller: Controller, spec: Spec, readings: np.ndarray) -> Controller:
    """On the `readings` [M, D] that it was learned from, it acts as it did.

    A gauge that never failed there reads as its median when it does. Otherwise one dead gauge would
    silence every sum that it is part of, however small its weight.
    """
    if spec.masked and controller.fallbacks is None:
        unranked = np.full((controller.num_states, spec.num_actions), -1)
        controller = dataclasses.replace(controller, fallbacks=unranked)
    if (senses := controller.senses) is None or spec.sensors is None:
        return controller
    fields = {term.source for term in senses.terms if isinstance(term.source, int)}
    fills = {
        at: NO_LABEL if spec.sensors.fields[at].labels else typical(readings[:, at])
        for at in fields
        if not np.isnan(readings[:, at]).any()
    }

    def filled(term: Term) -> Term:
        return term._replace(fill=fills.get(term.source)) if term.fill is None else term  # type: ignore[arg-type]

    def changed(test: Test) -> Test:
        return test._replace(terms=tuple(map(filled, test.terms)))

    return dataclasses.replace(controller, senses=senses.changed(test=changed))


def typical(readings: np.ndarray) -> float:
    """The median, to two digits of the spread."""
    if not len(finite := readings[np.isfinite(readings)]):
        return 0.0
    low, middle, high = np.quantile(finite, [0.1, 0.5, 0.9], method="lower").tolist()
    if not 0 < high - low < math.inf:
        return middle
    return round(middle, max(1 - math.floor(math.log10(high - low)), 0))
