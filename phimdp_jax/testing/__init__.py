"""Contract checks for plugin authors: call `check(MyCost())` from your own tests."""

import dataclasses
import inspect
import warnings

from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import OnlineAgent
from phimdp_jax.interfaces.component import Component
from phimdp_jax.interfaces.cost import Cost
from phimdp_jax.interfaces.environment import Environment
from phimdp_jax.interfaces.feature_map import FeatureMap
from phimdp_jax.interfaces.perception import Perception
from phimdp_jax.interfaces.proposer import Proposer
from phimdp_jax.interfaces.search import Search
from phimdp_jax.interfaces.solver import Solver
from phimdp_jax.learning.learner import FittingAgent
from phimdp_jax.support.errors import InputError
from phimdp_jax.testing import (
    agents,
    costs,
    environments,
    feature_maps,
    perceptions,
    proposers,
    samples,
    searches,
    solvers,
)
from phimdp_jax.testing.jax_settings import SettingWarning
from phimdp_jax.testing.probes import require

__all__ = ["check"]


def check(
    component: Component,
    *,
    spec: Spec | None = None,
    feature_map: FeatureMap | None = None,
    cost: Cost | None = None,
    strict: bool = False,
) -> None:
    """Raise `AssertionError`, saying what to fix, if a component breaks the contract of its kind.

    Args:
        component: an instance of your class.
        spec: the problem to try it on. By default there are two small ones, continuing and
            episodic.
        feature_map: the feature map that a search is paired with, in place of a simple one.
        cost: the cost that a search or a feature map is paired with, in place of a simple one.
        strict: fail, rather than warn, if it breaks under `JAX_ENABLE_X64=1` or under
            `JAX_NUMPY_RANK_PROMOTION=raise`.
    """
    __tracebackhide__ = True
    with warnings.catch_warnings():
        if strict:
            warnings.simplefilter("error", SettingWarning)
        try:
            _check(component, spec, feature_map, cost)
        except SettingWarning as warning:
            raise AssertionError(f"{type(component).__name__}: {warning}") from warning


def _check(
    component: Component, spec: Spec | None, feature_map: FeatureMap | None, cost: Cost | None
) -> None:
    __tracebackhide__ = True
    _check_definition(component)
    if isinstance(component, Environment):
        environments.check_environment(component)
        return
    feature_map, cost = feature_map or samples.RecentParities(), cost or samples.PlainCost()
    # A search sees a problem only through its space, so one problem is enough.
    specs = samples.SPECS[:1] if isinstance(component, Search) else samples.SPECS
    for problem in _accepted(component, specs if spec is None else (spec,)):
        try:
            _check_on(problem, component, feature_map, cost)
        except AssertionError as error:
            task = "an episodic" if problem.episodic else "a continuing"
            message = f"{type(component).__name__}, on {task} problem: {error}"
            raise AssertionError(message) from error.__cause__


def _check_on(spec: Spec, component: Component, feature_map: FeatureMap, cost: Cost) -> None:
    match component:
        case Proposer():
            proposers.check_proposer(spec, component)
        case Perception():
            perceptions.check_perception(spec, component)
        case Cost():
            costs.check_cost(spec, component)
        case FeatureMap():
            feature_maps.check_feature_map(spec, component, cost)
        case Search():
            searches.check_search(spec, component, feature_map, cost)
        case Solver():
            solvers.check_solver(spec, component)
        case FittingAgent():
            agents.check_fitting_agent(spec, component)
        case OnlineAgent():
            agents.check_online_agent(spec, component)
        case _:
            raise AssertionError(
                "subclass Cost, FeatureMap, Search, Solver, Perception, Proposer, "
                "Environment, FittingAgent or OnlineAgent"
            )


def _check_definition(component: Component) -> None:
    require(
        isinstance(component, Component),
        f"pass an instance of a component, such as MyCost(), not {component!r}",
    )
    cls = type(component)
    fields = {field.name: getattr(component, field.name) for field in dataclasses.fields(cls)}
    require(
        "__dataclass_fields__" in vars(cls) or not inspect.get_annotations(cls),
        f"decorate {cls.__name__} with @dataclasses.dataclass(frozen=True), or its fields are not "
        "settings",
    )
    for name, value in vars(cls).items():
        require(
            not isinstance(value, dataclasses.Field),
            f"give {cls.__name__}.{name} a type annotation, or it is not a setting",
        )
    require(
        "name" not in fields,
        f"rename the field {cls.__name__}.name: in a config, `name` chooses the component",
    )


def _accepted(component: Component, specs: tuple[Spec, ...]) -> list[Spec]:
    """The problems that the component's own `check` does not refuse."""
    if not isinstance(component, FeatureMap | FittingAgent | OnlineAgent):
        return list(specs)
    accepted, reason = [], None
    for spec in specs:
        try:
            component.check(spec)
        except InputError as error:
            reason = error
        else:
            accepted.append(spec)
    name = type(component).__name__
    require(accepted, f"{name} refuses every problem tried ({reason}); pass a `spec` that it takes")
    return accepted
