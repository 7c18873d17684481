"""A planning map learns a model of its own, and plans its controllers on that."""

import abc
from typing import NamedTuple

from jax import Array

from phimdp_jax.core.automaton import Automaton
from phimdp_jax.core.history import History
from phimdp_jax.core.latent_model import LatentModel
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.feature_map import FeatureMap


class Plans(NamedTuple):
    """P controllers: the one to report, and then at least one to explore with."""

    automata: Automaton  # stacked [P], each with room for the map's `capacity` of states
    actions: Array  # [P, S] int32: the action in each state
    value: Array  # [] float32: what the first earns, in the unit of `PlanningMap.value`


class PlanningMap(FeatureMap):
    """A feature map whose automaton is made together with a policy, so it needs no solver.

    Its space learns the model, and has it as its `memory()`. The space's `bits` is the code length
    of the history's outcomes and rewards under that model, by which `auto` picks its judge.
    """

    searchable = False

    @abc.abstractmethod
    def plans(self, spec: Spec, history: History, memory: PyTree) -> Plans:
        """The controllers of the fit that left `memory`."""

    @abc.abstractmethod
    def value(self, spec: Spec, memory: PyTree, automaton: Automaton, actions: Array) -> Array:
        """[] float32: what any controller, with `actions` [S], earns in the model of that fit.

        That is its gain or, in an episodic task, an episode's return at `spec.episodic_discount`.
        The automaton may have any capacity, and may read rewards.
        """

    def model(self, memory: PyTree) -> LatentModel | None:
        """Optionally that model as a POMDP, which controllers are then shrunk by."""
        return None
