"""The feature maps that plan on a model of their own, as the portfolio agent sees them."""

import abc
from typing import Any, NamedTuple

from jax import Array

from phimdp_jax import Automaton, FeatureMap, History, LatentModel, Spec

CONTINUING_DISCOUNT = 0.98  # far-sighted enough for long detours; the repair checks the gain
EPISODIC_DISCOUNT = 0.99  # the solvers' default too, so that all returns compare
INDISTINCT = 0.25
"""Values this many standard errors apart count as equal, and the smaller controller is preferred.

It is well under 1 because two controllers are compared on the same data, whose errors they share.
"""


class Plans(NamedTuple):
    """Stacked [P]: the controller to report, and then those to explore with."""

    automata: Automaton
    actions: Array  # [P, S] int32
    value: Array  # []: what the first earns in the map's model


class PlanningMap(FeatureMap):
    """Its automaton is made together with a policy, so it needs no solver to plan for it."""

    searchable = False

    @abc.abstractmethod
    def plans(self, spec: Spec, history: History, memory: Any) -> Plans:
        """The controllers of the fit that left `memory`."""

    @abc.abstractmethod
    def value(self, spec: Spec, memory: Any, automaton: Automaton, actions: Array) -> Array:
        """[]: the gain or discounted return of any controller, in the model of that fit."""

    @abc.abstractmethod
    def model(self, memory: Any) -> LatentModel:
        """That model."""
