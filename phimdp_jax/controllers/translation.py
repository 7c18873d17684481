"""A controller's tables as rules: all of them, or only the part that is worth showing."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import cast

import numpy as np

from phimdp_jax.controllers.conditions import Conditions
from phimdp_jax.controllers.machine import Machine, own_moves, ranking, reward_edges
from phimdp_jax.controllers.usage import Scope
from phimdp_jax.core.sensors import Field
from phimdp_jax.rules import tree
from phimdp_jax.rules.spelling import usual_path
from phimdp_jax.rules.tree import Among, Go, Line, Op, Outcome, Pick, Rules, State, compare

STAY = Go(None)
MOST_LABELS = 4  # in a line that is known to happen; a longer list reads better as "otherwise"


def declarations(controller: Machine) -> Rules:
    """Rules that have no states yet."""
    sensors, rules = controller.sensors, Rules((), controller.actions)
    if sensors is None or not (controller.senses or sensors.grid):
        return dataclasses.replace(rules, observations=controller.observations)
    fields = declared(sensors.fields)
    if controller.senses is not None:
        return dataclasses.replace(rules, fields=fields)
    return dataclasses.replace(
        rules, fields=fields, observations=controller.observations, grid=sensors.grid
    )


def declared(fields: tuple[Field, ...]) -> tuple[Field, ...]:
    """As rules declare them: those of a plain vector are found under their names."""
    if any(isinstance(key, str) for field in fields for key in field.path):
        return fields
    return tuple(Field(name, usual_path(name), labels) for name, _, labels in fields)


def whole_rules(controller: Machine, taken: Collection[str] = ()) -> Rules:
    """They act the same on every sequence of observations, rewards, masks and actions."""
    translation = Translation(controller, taken)
    if translation.is_reflex:
        return translation.reflex()
    reached, found = np.zeros(controller.num_states, bool), controller.start
    while len(found := np.unique(found[~reached[found]])):
        reached[found] = True
        found = controller.next_state[found].ravel()
    return translation.machine(dict.fromkeys(np.flatnonzero(reached).tolist(), ""))


def is_reflex(controller: Machine) -> bool:
    """Whether what it does depends on the last observation alone."""
    rankings = [ranking(controller, state) for state in range(controller.num_states)]
    numbers = {each: number for number, each in enumerate(rankings)}
    kinds = np.array([numbers[each] for each in rankings])
    wanted = np.repeat(kinds[controller.start], len(controller.rewards or [0]))
    return all((kinds[moves] == wanted).all() for moves in controller.next_state)


class Translation:
    def __init__(self, controller: Machine, taken: Collection[str] = ()) -> None:
        self.controller, self.is_reflex = controller, is_reflex(controller)
        self.tests = (
            Conditions(controller, True, self.is_reflex, taken) if controller.senses else None
        )
        self.lacks_moves = self.lacks_other_actions = False  # of what has been translated so far
        self._size = len(controller.observations)
        self._edges = reward_edges(controller).tolist()

    def rules(self, states: Sequence[State], start: Sequence[Line] | None = None) -> Rules:
        rules = dataclasses.replace(declarations(self.controller), states=tuple(states))
        rules = dataclasses.replace(rules, start=None if start is None else tuple(start))
        if self.tests is None:
            return rules
        return dataclasses.replace(rules, stand_ins=self.tests.stand_ins, lets=self.tests.lets)

    def pick(self, state: int) -> Pick:
        return Pick(tuple(self.controller.actions[x] for x in ranking(self.controller, state)))

    def reflex(self, note: Callable[[np.ndarray], str] | None = None) -> Rules:
        """If it has tests, `note` gives a line's comment from the states that the line leads to."""
        controller = self.controller
        lines = self._lines(picks := [*map(self.pick, controller.start.tolist())])
        if note and self.tests:
            moves = controller.next_state.reshape(-1, self._size, len(controller.rewards or [0]))
            states = (
                np.union1d(controller.start[x], moves[:, x])
                for x in self.tests.symbols_by_line(picks)
            )
            lines = [
                dataclasses.replace(x, note=note(y)) for x, y in zip(lines, states, strict=True)
            ]
        return self.rules([State(None, tuple(lines))])

    def machine(self, notes: Mapping[int, str], scope: Scope | None = None) -> Rules:
        """Of the states that have `notes`. With a scope, other moves are told if that is free."""
        controller, own = self.controller, own_moves(self.controller)
        is_told = np.isin(np.arange(controller.num_states), [*notes])
        states, first_row = [], None
        for state, note in notes.items():
            shown = None if scope is None else scope.moves[state]
            lines, row = self._moves(state, own[state], shown, is_told)
            first_row = row if first_row is None else first_row
            if scope is None:
                lines = [*self._after_other_actions(state), *lines]
            else:
                self.lacks_other_actions |= bool((controller.next_state[state] != own[state]).any())
            states.append(State(str(state), (Line(None, self.pick(state), note),), tuple(lines)))
        assert first_row is not None
        # At a reset the first state's lines are tried, with a reward of 0.
        by_first = first_row[controller.percepts(np.arange(self._size), 0.0)]
        opens = np.ones(self._size, bool) if scope is None else scope.starts
        if (by_first == controller.start)[opens].all():
            self.lacks_moves |= bool((by_first != controller.start).any())
            return self.rules(states)
        return self.rules(states, self._moves(None, controller.start, opens, is_told)[0])

    def _moves(
        self, state: int | None, targets: np.ndarray, shown: np.ndarray | None, is_told: np.ndarray
    ) -> tuple[list[Line], np.ndarray]:
        """The lines for `targets` [P or O], and those targets with -1 for any that they omit."""
        if shown is None or shown.all():
            return _without_stay(self._lines(self._outcomes(state, targets))), targets
        some, lines = np.where(shown, targets, -1), []
        if shown.any():
            lines = _without_stay(self._lines(self._outcomes(state, some)))
        if is_told[targets].all():
            whole = _without_stay(self._lines(self._outcomes(state, targets)))
            if len(whole) <= max(len(lines), 1):
                return whole, targets
        self.lacks_moves = True
        return lines, some

    def _after_other_actions(self, state: int) -> list[Line]:
        table, own = self.controller.next_state[state], self.controller.policy[state]
        alike: dict[bytes, list[int]] = {}
        for action in np.flatnonzero((table != table[own]).any(1)).tolist():
            alike.setdefault(table[action].tobytes(), []).append(action)
        lines, usual = [], self._outcomes(state, table[own]) if alike else []
        for actions in alike.values():
            did = Among(tree.DID, tuple(self.controller.actions[action] for action in actions))
            outcomes = self._outcomes(state, table[actions[0]])
            found = self._lines(outcomes)
            if self.tests is None:  # it may be shorter to list only the exceptions
                pairs = zip(outcomes, usual, strict=True)
                exceptions = self._by_label([None if x == same else x for x, same in pairs])
                found = exceptions if len(exceptions) < len(found) else found
            for line in found:
                parts = _conjuncts(line.condition)
                lines.append(Line(tree.joined("and", [did, *parts]), line.outcome))
        return lines

    def _outcomes(self, state: int | None, targets: np.ndarray) -> list[Outcome | None]:
        """For each observation: where it leads, which may depend on the reward."""

        def go(target: int) -> Go:
            return STAY if target == state else Go(str(target))

        def outcome(by_level: list[int]) -> Outcome | None:
            known = [(target, level) for level, target in enumerate(by_level) if target >= 0]
            ends = [[*run][-1] for _, run in itertools.groupby(known, lambda each: each[0])]
            if len(ends) < 2:
                return go(ends[0][0]) if ends else None
            bounds = [compare(Op(tree.REWARD), "<=", self._edges[level]) for _, level in ends[:-1]]
            return tuple(map(Line, [*bounds, None], (go(target) for target, _ in ends)))

        return [*map(outcome, targets.reshape(self._size, -1).tolist())]

    def _lines(self, outcomes: Sequence[Outcome | None]) -> list[Line]:
        """If every observation has an outcome, the last line has no condition."""
        if self.tests is not None:
            return self.tests.lines(outcomes)
        lines = self._by_label(outcomes)
        widths = [
            len(cast(Among, line.condition).labels) + (line.outcome == STAY) / 2 for line in lines
        ]
        widest = int(np.argmax(widths))
        if None not in outcomes or widths[widest] > MOST_LABELS:
            lines.append(Line(None, lines.pop(widest).outcome))
        return lines

    def _by_label(self, outcomes: Sequence[Outcome | None]) -> list[Line]:
        labels: dict[Outcome, list[str]] = {}
        for label, outcome in zip(self.controller.observations, outcomes, strict=True):
            if outcome is not None:
                labels.setdefault(outcome, []).append(label)
        return [Line(Among(tree.SEE, tuple(seen)), outcome) for outcome, seen in labels.items()]


def _conjuncts(condition: tree.Expression | None) -> Sequence[tree.Expression | None]:
    return condition.args if isinstance(condition, Op) and condition.name == "and" else [condition]


def _without_stay(lines: list[Line]) -> list[Line]:
    """If no line holds, a state stays."""
    return lines[:-1] if lines[-1] == Line(None, STAY) else lines
