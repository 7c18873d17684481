"""POMDPX, the XML format of SARSOP: a dynamic Bayesian network, multiplied out to flat matrices."""

import functools
import graphlib

import numpy as np
from scipy import sparse

from phimdp_jax import Spec
from phimdp_plugins.environments.pomdp.matrices import Matrices
from phimdp_plugins.environments.pomdp.pomdpx.elements import Element, read_root
from phimdp_plugins.environments.pomdp.pomdpx.factors import Factor
from phimdp_plugins.environments.pomdp.pomdpx.variables import (
    ACTION,
    NEXT,
    OBSERVATION,
    REWARD,
    STATE,
    Codes,
    Variables,
    combined,
    labels,
)
from phimdp_plugins.environments.pomdp.tables import MAX_CELLS
from phimdp_plugins.environments.pomdp.tokens import fault, is_number

_SECTIONS = {  # by the role that each gives probabilities for
    STATE: "InitialStateBelief",
    NEXT: "StateTransitionFunction",
    OBSERVATION: "ObsFunction",
}


def parse(text: str) -> Matrices:
    root = read_root(text)
    discount = _discount(root)
    variables = Variables(root.one("Variable"))
    states, actions = variables.size(STATE), variables.size(ACTION)
    every_action, every_state = np.divmod(np.arange(actions * states), states)

    hides_nothing = all(variable.is_visible for variable in variables.of(STATE))
    if hides_nothing and root.optional(_SECTIONS[STATE]) is None:
        start = sparse.csr_array(np.full((1, states), 1 / states))
    else:
        start = _joint(root, variables, STATE, {})
    transitions = _joint(root, variables, NEXT, {ACTION: every_action, STATE: every_state})
    readings = _joint(root, variables, OBSERVATION, {ACTION: every_action, NEXT: every_state})

    # An observation is the visible state variables, and then the observation variables.
    shown = [variable for variable in variables.of(NEXT) if variable.is_visible]
    visible, width = combined(shown, {NEXT: np.arange(states)}), readings.shape[1]
    observed = shown + variables.of(OBSERVATION)
    if not observed:
        raise root.fault('nothing is observed: there is no <ObsVar>, and no fullyObs="true"')
    seen = np.repeat(visible[every_state], np.diff(readings.indptr)) * width + readings.indices
    alphabet = np.unique(seen) if len(observed) > 1 else np.arange(observed[0].size)
    Spec(("",), ("",) * len(alphabet))  # refuses too many
    emissions = sparse.csr_array(
        (readings.data, np.searchsorted(alphabet, seen), readings.indptr),
        shape=(actions * states, len(alphabet)),
    )

    roles = (ACTION, STATE, NEXT, OBSERVATION)
    terms = [Factor(e, variables, REWARD, roles) for e in root.one("RewardFunction").children]

    def rewards(cells: np.ndarray) -> np.ndarray:
        indices = np.unravel_index(cells, (actions, states, states, len(alphabet)))
        codes = dict(zip(roles, (*indices[:3], alphabet[indices[3]] % width), strict=True))
        values = (term.table.values(combined(term.parents, codes)) for term in terms)
        return sum(values, np.zeros(len(cells)))

    names = labels(variables.of(ACTION), np.arange(actions)), labels(observed, alphabet)
    name_states = functools.partial(labels, variables.of(STATE))
    return Matrices(*names, start, transitions, emissions, rewards, visible, discount, name_states)


def _discount(root: Element) -> float | None:
    if (discount := root.optional("Discount")) is None:
        return None
    text = " ".join(discount.words)
    if not is_number(text) or not 0 <= float(text) <= 1:
        raise discount.fault("the discount should be a number from 0 to 1")
    return float(text)


def _joint(root: Element, variables: Variables, role: str, given: Codes) -> sparse.csr_array:
    """[Q, flat values of `role`]: their distribution for each of the `given` codes, or for none.

    It draws one variable after another, keeping only the combinations that can happen.
    """
    height = max(map(len, given.values()), default=1)
    rows, drawn, probability = np.arange(height), np.zeros(height, np.int64), np.ones(height)
    for factor in _parents_first(root, variables, role, (*given, role)):
        conditional = factor.distributions()
        codes = {key: column[rows] for key, column in given.items()} | {role: drawn}
        conditions = combined(factor.parents, codes)
        sizes = np.diff(conditional.indptr)[conditions].astype(np.int64)
        if sizes.sum() > MAX_CELLS:
            raise fault(
                factor.line,
                f"too large: with {factor.variable.name}, <{_SECTIONS[role]}> multiplies out to "
                f"{sizes.sum():,} probabilities, and the limit is {MAX_CELLS:,}",
            )
        outcomes = conditional[conditions]
        rows, probability = np.repeat(rows, sizes), np.repeat(probability, sizes) * outcomes.data
        drawn = np.repeat(drawn, sizes) + outcomes.indices * factor.variable.stride
    joint = sparse.csr_array((probability, (rows, drawn)), shape=(height, variables.size(role)))
    joint.eliminate_zeros()  # a product can underflow
    return joint


def _parents_first(
    root: Element, variables: Variables, role: str, parent_roles: tuple[str, ...]
) -> list[Factor]:
    """A factor for each variable of `role`."""
    if not variables.of(role) and root.optional(_SECTIONS[role]) is None:
        return []
    section, factors = root.one(_SECTIONS[role]), {}
    for element in section.children:
        factor = Factor(element, variables, role, parent_roles)
        if factor.variable in factors:
            raise element.fault(f"{factor.variable.name} has a <CondProb> already")
        factors[factor.variable] = factor
    for variable in variables.of(role):
        if variable not in factors:
            raise section.fault(f"<{section.tag}> has no <CondProb> for {variable.name}")
    sorter = graphlib.TopologicalSorter({key: factor.parents for key, factor in factors.items()})
    try:
        return [factors[variable] for variable in sorter.static_order() if variable in factors]
    except graphlib.CycleError as error:
        circle = ", ".join(variable.name for variable in error.args[1][1:])
        raise section.fault(f"these depend on each other in a circle: {circle}") from None
