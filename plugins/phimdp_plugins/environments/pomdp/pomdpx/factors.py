"""The tables of a POMDPX file: a variable's probabilities, or a reward, given its parents."""

import itertools
import math

import numpy as np
from scipy import sparse

from phimdp_jax import InputError
from phimdp_plugins.environments.pomdp.matrices import distributions
from phimdp_plugins.environments.pomdp.pomdpx.elements import Element
from phimdp_plugins.environments.pomdp.pomdpx.variables import REWARD, Variable, Variables, labels
from phimdp_plugins.environments.pomdp.tables import ANY, DIAGONAL, MAX_CELLS, Table
from phimdp_plugins.environments.pomdp.tokens import (
    Numbers,
    fault,
    is_number,
    is_whole,
    not_a_number,
    quoted,
)

MAX_PARENTS = 30  # a `Table` tells the forms of its statements apart in 64 bits
MAX_SPELLED_OUT = 1_000_000  # cells of `identity` entries that have to be written one by one
EACH = "-"  # in an <Instance>: every value in turn, each with its own number


class Factor:
    """A <CondProb> or a <Func>, whose variable has `role` and whose parents have `parent_roles`."""

    def __init__(
        self, element: Element, variables: Variables, role: str, parent_roles: tuple[str, ...]
    ) -> None:
        named, parents = element.one("Var"), element.one("Parent")
        if len(named.words) != 1:
            raise named.fault("<Var> should name one variable")
        self.line = element.line
        self.variable = _find(named, named.words[0], variables, (role,))
        names = [] if parents.words == ["null"] else parents.words
        self.parents = [_find(parents, name, variables, parent_roles) for name in names]
        self._is_reward = role == REWARD
        self._axes = self.parents if self._is_reward else [*self.parents, self.variable]
        self._check_parents(parents)
        self._numbers, self._spelled_out = Numbers(), 0
        self.table = Table(self.variable.name, tuple(a.size for a in self._axes), self._numbers)
        for entry in element.one("Parameter").children:
            self._read_entry(entry)

    def distributions(self) -> sparse.csr_array:
        """[combinations of the parents' values, the variable's values]."""

        def bad_row(row: int, total: float) -> InputError:
            given = f" given {labels(self.parents, np.array([row]))[0]}" if self.parents else ""
            message = f"the probabilities of {self.variable.name}{given} sum to {total:.6g}, not 1"
            return fault(self.table.line_of_row(row) or self.line, message)

        return distributions(self.table, bad_row)

    def _check_parents(self, element: Element) -> None:
        if len(set(self._axes)) < len(self._axes):
            raise element.fault("a parent is listed twice, or is the variable itself")
        if not self._axes or len(self.parents) > MAX_PARENTS:
            raise element.fault(
                f"there should be from {self._is_reward:d} to {MAX_PARENTS} parents"
            )
        if not self._is_reward and math.prod(parent.size for parent in self.parents) > MAX_CELLS:
            raise element.fault(f"too large: the parents have over {MAX_CELLS:,} combinations")

    def _read_entry(self, entry: Element) -> None:
        instance, content = entry.one("Instance"), entry.one("ProbTable", "ValueTable")
        words, numbers = instance.words, content.words
        if len(words) != len(self._axes):
            names = " ".join(axis.name for axis in self._axes)
            raise instance.fault(
                f"<Instance> needs a value for each of '{names}', but has {len(words)}"
            )
        indices = [_index(instance, *pair) for pair in zip(words, self._axes, strict=True)]
        listed = [axis for axis, word in enumerate(words) if word == EACH]
        if numbers == ["uniform"] and not self._is_reward:
            position = self._numbers.add([1 / self.variable.size], content.line)
            self.table.write(tuple(indices), position, 1, content.line)
        elif numbers == ["identity"] and not self._is_reward:
            self._write_identity(indices, listed, content)
        else:
            self._write_numbers(indices, listed, numbers, content.line)

    def _write_identity(self, indices: list[int], listed: list[int], content: Element) -> None:
        last, size, line = len(indices) - 1, self.variable.size, content.line
        if len(listed) != 2 or listed[1] != last or self._axes[listed[0]].size != size:
            raise content.fault(
                "'identity' needs a - for the variable, and for one parent with as many values"
            )
        self.table.write(tuple(indices), self._numbers.add([0.0], line), 1, line)
        one = self._numbers.add([1.0], line)
        if listed[0] == last - 1:
            self.table.write((*indices[:-1], DIAGONAL), one, 1, line)
            return
        self._spelled_out += size
        if self._spelled_out > MAX_SPELLED_OUT:
            raise content.fault("too large: make the parent that 'identity' copies the last one")
        for value in range(size):
            indices[listed[0]] = indices[last] = value
            self.table.write(tuple(indices), one, 1, line)

    def _write_numbers(
        self, indices: list[int], listed: list[int], words: list[str], line: int
    ) -> None:
        shape = self.table.shape
        for word in itertools.filterfalse(is_number, words):
            raise fault(line, not_a_number(word))
        if len(words) != (wanted := math.prod(shape[axis] for axis in listed)):
            needs = f"{wanted:,} number{'s' * (wanted != 1)}"
            raise fault(line, f"this entry needs {needs}, but has {len(words):,}")
        position = self._numbers.add(list(map(float, words)), line)
        self._numbers.check_from(position, self._is_reward)
        # A statement of a `Table` lists numbers along its last axes only, so others take several.
        last_axes = len(shape)
        while last_axes - 1 in listed:
            last_axes -= 1
        earlier, count = [axis for axis in listed if axis < last_axes], math.prod(shape[last_axes:])
        for block, values in enumerate(np.ndindex(*(shape[axis] for axis in earlier))):
            for axis, value in zip(earlier, values, strict=True):
                indices[axis] = value
            self.table.write(tuple(indices), position + block * count, count, line)


def _find(element: Element, name: str, variables: Variables, roles: tuple[str, ...]) -> Variable:
    variable = variables.by_name.get(name)
    if variable is None or variable.role not in roles:
        choices = ", ".join(v.name for role in roles for v in variables.of(role)) or "none"
        raise element.fault(f"{quoted(name)} cannot be in this <{element.tag}>. Choices: {choices}")
    return variable


def _index(instance: Element, word: str, variable: Variable) -> int:
    if word in variable.values:
        return variable.values[word]
    if word in ("*", EACH):
        return ANY
    if not is_whole(word) or int(word) >= variable.size:
        raise instance.fault(f"{quoted(word)} is not a value of {variable.name}")
    return int(word)
