"""A decision list as the text of rules: as it is, and with states if it asks what was done last."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from phimdp_jax import Evidence
from phimdp_plugins.proposers.imitation.lists import Rules, Test
from phimdp_plugins.proposers.imitation.sums import Quantity
from phimdp_plugins.proposers.imitation.terms import Columns


class Spelling:
    """An outcome is one of the `actions` or, past those, the `quantity`."""

    def __init__(
        self, evidence: Evidence, columns: Columns, actions: np.ndarray, quantity: Quantity | None
    ) -> None:
        self._evidence, self._terms, self._quantity = evidence, columns.terms, quantity
        self._actions, self._are_switches = actions.tolist(), columns.are_switches
        self._labels = [evidence.quoted(evidence.spec.actions[action]) for action in actions]
        sensors = evidence.spec.sensors
        self._taken = {field.name for field in sensors.fields} if sensors else set()

    def texts(self, rules: Rules) -> Iterator[str]:
        tests = [test for line in rules for test in line.tests]
        sums = dict.fromkeys(test.column for test in tests if self._terms[test.column].is_sum)
        names = dict(zip(sums, self._names("score"), strict=False))
        lets = [f"let {name} = {self._terms[column].text}" for column, name in names.items()]
        does = [f"do {label}" for label in self._labels]
        has_quantity = any(line.outcome == len(does) for line in rules)
        if has_quantity and self._quantity:
            text, offset, step, _ = self._quantity
            level = f"{step!r} * " * (step != 1) + "this" + f" + {offset!r}" * bool(offset)
            lets.append(f"let {(name := next(self._names('wanted')))} = {text}")
            does.append(f"do best -abs({level} - {name})")
        lines = [self._line(line.tests, does[line.outcome], names) for line in rules]
        yield self._evidence.rules([*lets, *lines])
        recalled = {self._terms[test.column].did for test in tests} - {None}
        if recalled and not has_quantity:
            yield self._evidence.rules([*lets, *self._with_states(rules, recalled, names)])

    def _with_states(
        self, rules: Rules, recalled: set[int | None], names: dict[int, str]
    ) -> list[str]:
        """For an operator who goes by what they meant to do, whatever was done."""

        def moves(own: int | None) -> list[str]:
            lines = []
            for tests, outcome in rules:
                dids = {test: self._terms[test.column].did for test in tests}
                last = None if own is None else self._actions[own]
                if all(did is None or (did == last) == x.is_above for x, did in dids.items()):
                    move = "stay" if outcome == own else f"go to state {self._labels[outcome]}"
                    lines.append((rest := [x for x, did in dids.items() if did is None], move))
                    if not rest:
                        break
            lines = [
                x for at, x in enumerate(lines) if not any(_implies(x[0], y[0]) for y in lines[:at])
            ]
            later = [*lines[1:], ([], "")]
            lines = [
                x
                for x, y in zip(lines, later, strict=True)
                if x[1] != y[1] or not _implies(x[0], y[0])
            ]
            while lines and lines[-1][1] == "stay":
                lines.pop()
            return [self._line(*line, names) for line in lines]

        # A state that no test asks for acts as the start does.
        states = sorted(
            {line.outcome for line in rules}, key=lambda x: self._actions[x] in recalled
        )
        lines = ["at the start:", *moves(None)] * (self._actions[states[0]] in recalled)
        for state in states:
            lines += [f"state {self._labels[state]}: do {self._labels[state]}", *moves(state)]
        return lines

    def _line(self, tests: Sequence[Test], outcome: str, names: dict[int, str]) -> str:
        def spelled(column: int, is_above: bool, threshold: float) -> str:
            term = self._terms[column]
            if term.is_flag:
                return "not " * (not is_above) + term.text
            mark = "~" * (not self._are_switches[column])
            return f"{names.get(column, term.text)} {'>=' if is_above else '<'} {mark}{threshold!r}"

        return " and ".join(spelled(*test) for test in sorted(tests)) + ": " * bool(tests) + outcome

    def _names(self, stem: str) -> Iterator[str]:
        names = (f"{stem}{n if n > 1 else ''}" for n in itertools.count(1))
        return (name for name in names if name not in self._taken)


def _implies(one: Sequence[Test], other: Sequence[Test]) -> bool:
    def is_within(a: Test, b: Test) -> bool:
        return a[:2] == b[:2] and (a.threshold >= b.threshold if a.is_above else a <= b)

    return all(any(is_within(a, b) for a in one) for b in other)
