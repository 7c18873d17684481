"""The variables of a POMDPX file. Each is one digit of a flat state, action or observation."""

import dataclasses
import math
from collections.abc import Iterable, Mapping

import numpy as np

from phimdp_plugins.environments.pomdp.matrices import MAX_STATES
from phimdp_plugins.environments.pomdp.pomdpx.elements import Element
from phimdp_plugins.environments.pomdp.tables import MAX_CELLS
from phimdp_plugins.environments.pomdp.tokens import is_whole, quoted
from phimdp_plugins.environments.spaces.layout import MAX_ACTIONS, MAX_OBSERVATIONS

ACTION, STATE, NEXT = "ActionVar", "vnamePrev", "vnameCurr"
OBSERVATION, REWARD = "ObsVar", "RewardVar"
_KINDS = {  # what it makes up, how many of those there may be, and the letter of numbered values
    "StateVar": ("states", MAX_STATES, "s"),
    ACTION: ("actions", MAX_ACTIONS, "a"),
    OBSERVATION: ("observations", MAX_OBSERVATIONS, "o"),
}

Codes = Mapping[str, np.ndarray]
"""By role, [Q] int64: flat states, actions or observations."""


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    name: str
    role: str  # one of the five above
    values: dict[str, int]  # the index of each name
    stride: int  # the last variable of a role changes fastest
    is_visible: bool

    @property
    def size(self) -> int:
        return len(self.values)

    def digits(self, codes: Codes) -> np.ndarray:
        """[Q]: the index of its value in each code."""
        return codes[self.role] // self.stride % self.size


def combined(variables: Iterable[Variable], codes: Codes) -> np.ndarray:
    """[Q]: flat indices into an array with an axis for each of `variables`."""
    index = np.zeros_like(next(iter(codes.values())))
    for variable in variables:
        index = index * variable.size + variable.digits(codes)
    return index


def labels(variables: list[Variable], indices: np.ndarray) -> tuple[str, ...]:
    """The names of indices [Q] that `combined` gave."""
    columns = []
    for variable in reversed(variables):
        indices, digits = np.divmod(indices, variable.size)
        columns.append(np.array(list(variable.values), object)[digits])
    if len(columns) == 1:
        return tuple(columns[0])
    return tuple(f"({' '.join(reversed(row))})" for row in zip(*columns, strict=True))


class Variables:
    """The declarations, which are refused if they multiply out to too much."""

    def __init__(self, section: Element) -> None:
        self.by_name: dict[str, Variable] = {}
        for tag in _KINDS:
            self._read([element for element in section.children if element.tag == tag])
        for element in section.children:
            if element.tag == REWARD:
                self._add(element, Variable(element.attribute("vname"), REWARD, {}, 1, False))
        if not self.of(STATE) or not self.of(ACTION):
            raise section.fault("there should be at least one <StateVar> and one <ActionVar>")
        if self.size(STATE) * self.size(ACTION) > MAX_CELLS:
            raise section.fault(f"too large: states x actions is over {MAX_CELLS:,}")

    def of(self, role: str) -> list[Variable]:
        return [variable for variable in self.by_name.values() if variable.role == role]

    def size(self, role: str) -> int:
        return math.prod(variable.size for variable in self.of(role))

    def _read(self, elements: list[Element]) -> None:
        """The variables of one kind."""
        declared, total = [], 1
        for element in elements:
            values = _values(element, total)
            declared.append((element, values))
            total *= len(values)
        for element, values in declared:
            total //= len(values)
            roles = (STATE, NEXT) if element.tag == "StateVar" else (element.tag,)
            for role in roles:
                name = element.attribute(role if element.tag == "StateVar" else "vname")
                self._add(element, Variable(name, role, values, total, _is_visible(element)))

    def _add(self, element: Element, variable: Variable) -> None:
        if self.by_name.setdefault(variable.name, variable) is not variable:
            raise element.fault(f"two variables are called {quoted(variable.name)}")


def _values(element: Element, so_far: int) -> dict[str, int]:
    """`so_far` is the product of the sizes of the earlier variables of its kind."""
    what, limit, letter = _KINDS[element.tag]
    listing = element.one("ValueEnum", "NumValues")
    names, is_count = listing.words, listing.tag == "NumValues"
    if is_count and not is_whole(" ".join(names)):
        raise listing.fault(f"expected a whole number, found {' '.join(names)!r:.40}")
    size = int(names[0]) if is_count else len(names)
    if size == 0:
        raise listing.fault("a variable needs at least one value")
    if so_far * size > limit:
        raise listing.fault(
            f"too many {what}: the variables so far make {so_far * size:,}, and the limit is "
            f"{limit:,}"
        )
    values: dict[str, int] = {}
    for index, name in enumerate((f"{letter}{n}" for n in range(size)) if is_count else names):
        if name in ("*", "-") or values.setdefault(name, index) != index:
            raise listing.fault(f"{quoted(name)} is listed twice, or is a wildcard")
    return values


def _is_visible(element: Element) -> bool:
    flag = element.attributes.get("fullyObs", "false").strip().lower()
    if flag not in ("true", "1", "false", "0"):
        raise element.fault(f"fullyObs should be true or false, not {quoted(flag)}")
    return flag in ("true", "1")
