"""The grammar of a `.pomdp` file."""

import math
import re

import numpy as np
from scipy import sparse

from phimdp_jax import InputError, Spec
from phimdp_plugins.environments.pomdp.matrices import MAX_STATES, Matrices, distributions
from phimdp_plugins.environments.pomdp.tables import ANY, DIAGONAL, MAX_CELLS, Table
from phimdp_plugins.environments.pomdp.tokens import (
    END,
    Numbers,
    Tokens,
    fault,
    is_whole,
    not_a_number,
    quoted,
)

SETS = STATES, ACTIONS, OBSERVATIONS = ("states", "actions", "observations")
KEYWORDS = ("discount", "values", *SETS, "start", "T", "O", "R")
_is_name = re.compile(r"[^\W\d][^,;]*").fullmatch


def parse(text: str) -> Matrices:
    return _Parser(text).read()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._numbers = Tokens(text), Numbers()
        self._names: dict[str, dict[str, int]] = {}
        self._tables: dict[str, Table] = {}
        self._axes: dict[str, tuple[str, ...]] = {}
        self._start: tuple[int, int, int] | None = None  # its position, count and line
        self._is_cost = False
        self._discount: float | None = None

    def read(self) -> Matrices:
        tokens = self._tokens
        while (keyword := tokens.take()) != END:
            if keyword not in KEYWORDS:
                choices = ", ".join(KEYWORDS)
                raise tokens.fault(f"found {quoted(keyword)} where one of {choices} should be")
            if keyword == "start":
                self._read_start()
                continue
            self._colon(keyword)
            if keyword == "discount":
                self._discount = tokens.take_number()
                if not 0 <= self._discount <= 1:
                    raise tokens.fault("the discount should be from 0 to 1")
            elif keyword == "values":
                self._read_values()
            elif keyword in SETS:
                self._read_names(keyword)
            else:
                self._read_statement(keyword)
        self._end_preamble()
        states = list(self._names[STATES])
        return Matrices(
            actions=tuple(self._names[ACTIONS]),
            observations=tuple(self._names.get(OBSERVATIONS, self._names[STATES])),
            start=self._distributions("start"),
            transitions=self._distributions("T"),
            emissions=self._distributions("O"),
            rewards=self._rewards,
            visible=np.zeros(self._size(STATES), int),
            discount=self._discount,
            name_states=lambda indices: [states[index] for index in indices],
        )

    def _distributions(self, name: str) -> sparse.csr_array:
        table, states = self._tables[name], list(self._names[STATES])

        def bad_row(row: int, total: float) -> InputError:
            action, state = divmod(row, len(states))
            where = f"the row '{name}: {list(self._names[ACTIONS])[action]} : {states[state]}'"
            if (line := table.line_of_row(row)) == 0:
                return self._tokens.fault(f"the file ends without giving {where}")
            return fault(
                line, f"{'the start' if name == 'start' else where} sums to {total:.6g}, not 1"
            )

        return distributions(table, bad_row)

    def _rewards(self, cells: np.ndarray) -> np.ndarray:
        if OBSERVATIONS not in self._names:
            cells = cells // self._size(STATES)
        return self._tables["R"].values(cells) * (-1 if self._is_cost else 1)

    def _colon(self, after: str) -> None:
        if not self._tokens.take_if(":"):
            found = quoted(self._tokens.peek())
            raise self._tokens.fault(f"expected ':' after {after!r}, found {found}")

    def _at_keyword(self) -> bool:
        """A keyword counts only before its colon, so that an action may be called R."""
        peek = self._tokens.peek
        if peek() == "start" and peek(1) in ("include", "exclude"):
            return peek(2) == ":"
        return peek() == END or peek(1) == ":"

    def _read_values(self) -> None:
        word = self._tokens.take()
        if word not in ("reward", "rewards", "cost", "costs"):
            raise self._tokens.fault(f"values should be reward or cost, not {quoted(word)}")
        self._is_cost = word.startswith("cost")

    def _read_names(self, kind: str) -> None:
        tokens = self._tokens
        if self._tables or (kind == STATES and self._start):
            raise tokens.fault(f"'{kind}:' should come before start, T, O and R")
        names: dict[str, int] = {}
        if tokens.peek().isascii() and tokens.peek().isdigit():
            count = tokens.take()
            if not is_whole(count) or int(count) > MAX_STATES:
                limit = f": the limit is {MAX_STATES:,}" if kind == STATES else ""
                raise tokens.fault(f"too many {kind} ({quoted(count)}){limit}")
            names = {str(index): index for index in range(int(count))}
        else:
            while not self._at_keyword():
                name = tokens.take()
                if not _is_name(name):
                    raise tokens.fault(
                        f"{kind} should be a whole number, or names that start with a letter and "
                        f"have spaces between them; found {quoted(name)}"
                    )
                if name in names:
                    raise tokens.fault(f"{quoted(name)} is listed twice among the {kind}")
                names[name] = len(names)
        if kind == STATES and not 1 <= len(names) <= MAX_STATES:
            raise tokens.fault(f"{len(names):,} states: there must be from 1 to {MAX_STATES:,}")
        if kind != STATES:
            self._check_alphabet(kind, tuple(names))
        self._names[kind] = names

    def _check_alphabet(self, kind: str, names: tuple[str, ...]) -> None:
        try:
            Spec(*((names, ("",)) if kind == ACTIONS else (("",), names)))
        except InputError as error:
            raise self._tokens.fault(str(error)) from None

    def _size(self, kind: str) -> int:
        if kind not in self._names:
            raise self._tokens.fault(f"'{kind}:' is missing; it should come before this point")
        return len(self._names[kind])

    def _read_index(self, kind: str) -> int:
        token, names = self._tokens.take(), self._names[kind]
        if token in names:
            return names[token]
        if token == "*":
            return ANY
        if not is_whole(token):
            raise self._tokens.fault(f"expected one of the {kind}, found {quoted(token)}")
        if int(token) >= len(names):
            raise self._tokens.fault(f"the {kind} go from 0 to {len(names) - 1}, not {token}")
        return int(token)

    def _read_start(self) -> None:
        tokens, size = self._tokens, self._size(STATES)
        line = tokens.line
        if self._tables or self._start:
            raise tokens.fault("'start' should come once, before T, O and R")
        form = tokens.take() if tokens.peek() in ("include", "exclude") else "start"
        self._colon(form)
        lone_index = is_whole(tokens.peek()) and not tokens.at_number(1)
        is_state = lone_index and (size > 1 or int(tokens.peek()) == 0)
        if form == "start" and tokens.at_number() and not is_state:
            self._start = (self._read_numbers("start", (size,), line), size, line)
            return
        chosen = np.zeros(size + 1, bool)  # ANY marks the extra, last place
        if form == "start" and tokens.take_if("uniform"):
            chosen[ANY] = True
        else:
            chosen[self._read_index(STATES)] = True
            while not self._at_keyword():
                chosen[self._read_index(STATES)] = True
        chosen = (chosen[:-1] | chosen[ANY]) ^ (form == "exclude")
        if not chosen.any():
            raise fault(line, "every state is excluded from the start")
        self._start = (self._numbers.add((chosen / chosen.sum()).tolist(), line), size, line)

    def _end_preamble(self) -> None:
        if self._tables:
            return
        line, states = self._tokens.line, self._size(STATES)
        if states * self._size(ACTIONS) > MAX_CELLS:
            raise fault(line, f"too large: states x actions is over {MAX_CELLS:,}")
        seen = (OBSERVATIONS,) if OBSERVATIONS in self._names else ()
        self._axes = {
            "start": (STATES,),
            "T": (ACTIONS, STATES, STATES),
            "O": (ACTIONS, STATES, *(seen or (STATES,))),
            "R": (ACTIONS, STATES, STATES, *seen),
        }
        for name, axes in self._axes.items():
            self._tables[name] = Table(name, tuple(map(self._size, axes)), self._numbers)
        self._start = self._start or (self._numbers.add([1 / states], line), 1, line)
        self._tables["start"].write((), *self._start)
        if not seen:  # an MDP, in which the state is what is observed
            self._check_alphabet(OBSERVATIONS, tuple(self._names[STATES]))
            self._tables["O"].write((ANY, ANY, DIAGONAL), self._numbers.add([1.0], line), 1, line)

    def _read_statement(self, name: str) -> None:
        self._end_preamble()
        tokens, numbers, line = self._tokens, self._numbers, self._tokens.line
        table, axes = self._tables[name], self._axes[name]
        if name == "O":
            self._size(OBSERVATIONS)
        indices: tuple[int, ...] = (self._read_index(ACTIONS),)
        while tokens.take_if(":"):
            if len(indices) == len(axes):
                if tokens.at_lone_number():  # some writers put a colon before the value
                    break
                raise tokens.fault(f"too many colons: {name} takes {' : '.join(axes)}")
            indices += (self._read_index(axes[len(indices)]),)
        rest = table.shape[len(indices) :]
        if len(rest) > 2:
            raise tokens.fault("R needs at least an action and a state, as in 'R: a : s'")
        if name != "R" and rest and tokens.take_if("uniform"):
            table.write(indices, numbers.add([1 / rest[-1]], tokens.line), 1, line)
        elif tokens.take_if("identity"):
            if name == "R" or len(rest) != 2 or rest[0] != rest[1]:
                raise tokens.fault("'identity' can only stand for a square matrix of T or O")
            table.write(indices, numbers.add([0.0], line), 1, line)
            table.write((*indices, ANY, DIAGONAL), numbers.add([1.0], line), 1, line)
        elif tokens.take_if("reset"):
            if name != "T" or len(rest) != 1 or not self._start:
                raise tokens.fault("'reset' can only stand for a row, as in 'T: a : s reset'")
            table.write(indices, *self._start[:2], line)
        else:
            table.write(indices, self._read_numbers(name, rest, line), math.prod(rest), line)

    def _read_numbers(self, name: str, shape: tuple[int, ...], line: int) -> int:
        """Read the numbers of an array, and return the position of the first."""
        tokens, numbers, wanted = self._tokens, self._numbers, math.prod(shape)
        position, found = len(numbers.values), tokens.take_numbers(numbers)
        if found < wanted and not self._at_keyword():
            raise tokens.fault(not_a_number(tokens.take()))
        if found != wanted:
            layout = f" ({shape[0]:,} rows of {shape[1]:,})" if len(shape) == 2 else ""
            needs = f"{wanted:,} number{'s' * (wanted != 1)}{layout}"
            raise fault(line, f"this {name} needs {needs}, but has {found:,}")
        numbers.check_from(position, are_rewards=name == "R")
        return position
