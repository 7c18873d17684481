"""Rules in the form that back ends read: plain assignments to slots, with no memories or names.

Their expressions have `Name`s of slots, `Number`s and only these operators:

    + - * / neg floor    on reals. Nothing is divided by 0, and floor's argument is at most 1e9
    < <= > >= =          on two reals, or on two wholes
    in                   whether a whole is among some numbers
    and or not missing   they give a flag
    if                   a flag and two reals
    real                 a flag or a whole, as a real
    draw                 a real from 0 to 1, made of the generator's counter and some wholes
"""

import dataclasses
import enum
from typing import NamedTuple

import numpy as np

from phimdp_jax.rules.tree import Expression, Name, Number, Rules


class Kind(enum.Enum):
    REAL, FLAG, WHOLE = enum.auto(), enum.auto(), enum.auto()


# The slots that a step is given. `DID` is -1 at a reset, and `THIS` counts through the actions.
FRESH, DID, SEEN, REWARD, THIS = map(Name, ("fresh", "did", "seen", "reward", "each"))
NODE, CHOICE, SCORE = "node", "choice", "score"  # of the state
BEST = -1  # as a choice. From 0 a choice is an action, and past those it is one of the `rankings`

# The generator is a 32-bit counter, which goes up by `STRIDE` for each draw, and a hash of it.
STRIDE, MIXERS, SHIFTS = 0x9E3779B9, (0x85EBCA6B, 0xC2B2AE35), (16, 13, 16)
DRAWN_BITS = 24  # so many are exact in single precision too


@dataclasses.dataclass(frozen=True)
class Tunable(Number):
    """The `index`th number that is marked with ~."""

    index: int = 0


@dataclasses.dataclass(frozen=True)
class Whole(Number):
    """An index, as opposed to a real."""


class Group(NamedTuple):
    """Lines that are tried if `when` holds, which it does for at most one group of a slot."""

    when: Expression | None
    lines: list[tuple[Expression | None, Expression]]


class Assignment(NamedTuple):
    """The value of the first line that holds, or else `value`."""

    slot: str
    value: Expression
    groups: tuple[Group, ...] = ()


class Slot(NamedTuple):
    kind: Kind
    is_per_action: bool = False


class Tables(NamedTuple):
    """A finite controller's moves, which stand in for all assignments."""

    start: np.ndarray  # [O]
    next_state: np.ndarray  # [S, A, O * R]
    reward_edges: list[float]  # [R - 1]: a reward's level is the number of these that it exceeds


@dataclasses.dataclass(frozen=True)
class Program:
    """One step: load the state, assign the shared slots, then those of each action, and store."""

    rules: Rules  # for its declarations
    num_states: int
    slots: dict[str, Slot]
    assignments: list[Assignment]
    state: dict[str, Expression]  # what is stored. A step reads the old value as `kept_` + its name
    inputs: frozenset[str]  # the slots that are read and not assigned
    policy: tuple[int, ...] | None  # each node's choice, if the state has no `CHOICE` of its own
    rankings: tuple[tuple[int, ...], ...]  # actions with fallbacks, in order of preference
    bans: dict[str, tuple[int, ...]]  # by flag of the state: the actions that it forbids
    numbers: tuple[float, ...] = ()  # those that are marked with ~
    draws: int = 0  # in one step
    tables: Tables | None = None

    @property
    def is_plain(self) -> bool:
        """Whether its whole state is the number of a node."""
        return [*self.state] == [NODE] and not self.draws

    @property
    def fields_read(self) -> list[int]:
        """Not counting those that only a grid reads."""
        return [at for at in range(len(self.rules.fields)) if reading(at).name in self.inputs]

    @property
    def reads_reward(self) -> bool:
        return REWARD.name in self.inputs

    def of_kind(self, is_per_action: bool) -> list[Assignment]:
        return [x for x in self.assignments if self.slots[x.slot].is_per_action == is_per_action]


def reading(field: int) -> Name:
    return Name(f"reading{field}")


def sent(output: int) -> Name:
    """What the last step sent."""
    return Name(f"sent{output}")


def kept(slot: str) -> Name:
    return Name(f"kept_{slot}")


def output_slot(output: int) -> str:
    return f"output{output}"


def guard_slot(guard: int) -> str:
    """A flag: a ban is in force, or a limit has changed its output."""
    return f"guard{guard}"
