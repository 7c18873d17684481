"""Rules along a record: what they see and would do, while the recorded actions are taken."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record
from phimdp_jax.core.sensors import Readings
from phimdp_jax.rules import tree
from phimdp_jax.rules.tree import Expression, Line, Rules
from phimdp_jax.support.errors import InputError


def in_own_terms(script: Script, record: Record) -> Record:
    """With the fields and actions that a bound script declares, or else with its own labels."""
    binding = script.binding
    own = np.array([*binding.own_actions, -1], np.int32)[record.actions]
    for action in record.actions[(own < 0) & (record.actions >= 0)][:1]:
        raise InputError(
            f"the log has the action {binding.actions[action]!r}, and the rules do not"
        )
    if binding.sensors is None:
        table = np.array([*map(script.readings, binding.observations)], float)
        return record._replace(readings=table[record.readings[:, 0].astype(int)], actions=own)
    readings = [script.readings(Readings(row)) for row in record.readings.tolist()]
    return record._replace(readings=np.array(readings, float), actions=own)


def choices_over(script: Script, record: Record) -> np.ndarray:
    """[M] int: the action that it would take at each moment of a record in its own terms."""
    return np.array([*map(script.act, script.states_over(record))])


def values_over(
    rules: Rules,
    expressions: Sequence[Expression],
    record: Record,
    outputs: np.ndarray | None = None,
) -> np.ndarray:
    """[M, K]: at each moment of a record in the rules' own terms."""
    names = tuple(f"\n{at}" for at in range(len(expressions)))  # no text can define these
    lets = (*rules.lets, *zip(names, expressions, strict=True))
    script = Script(dataclasses.replace(rules, lets=lets), watched=names)
    if not names:
        return np.zeros((len(record.actions), 0))
    states = (state[: len(names)] for state in script.states_over(record, outputs))
    return np.fromiter(states, np.dtype((float, (len(names),))), len(record.actions))


def lines_at_work(rules: Rules, record: Record) -> dict[int, np.ndarray]:
    """By line of the text: [M] bool, the moments at which it chose the action or the state."""
    script, is_fresh = Script(rules), record.actions < 0
    nodes = np.array([*map(script.node, script.states_over(record))])
    before = np.where(is_fresh, -1 if rules.start is not None else 0, np.roll(nodes, 1))
    blocks: list[tuple[Sequence[Line], np.ndarray]] = [(rules.start or (), before < 0)]
    for at, state in enumerate(rules.states):
        blocks += [(state.do, nodes == at), (state.moves, before == at)]
    always = tree.Number(1.0)
    conditions = [line.condition or always for lines, _ in blocks for line in lines]
    holds = iter(np.nan_to_num(values_over(rules, conditions, record)).T != 0)
    found = {}
    for lines, is_tried in blocks:
        for line, is_true in zip(lines, holds, strict=False):
            assert line.place is not None
            found[line.place.line], is_tried = is_tried & is_true, is_tried & ~is_true
    return found


def comparisons_in(rules: Rules) -> dict[Expression, list[float]]:
    """The quantities that they compare, the same for every action, with any thresholds."""
    unfit = unsteady(rules)
    found: dict[Expression, list[float]] = {}
    for node in (node for each in rules.expressions() for node in tree.walk(each)):
        if isinstance(node, tree.Compare) and unfit.isdisjoint(tree.walk(node)):
            thresholds = [x.value for x in node.args if isinstance(x, tree.Number)]
            for side in (x for x in node.args if not isinstance(x, tree.Number)):
                found.setdefault(side, []).extend(thresholds)
    return found


def unsteady(rules: Rules, *also: Expression) -> set[Expression]:
    """What differs by action or by draw, and `also` these; with each `let` that reads any."""
    found: set[Expression] = {tree.Op(tree.THIS), tree.DID_THIS, tree.Op("random"), *also}
    for name, value in rules.lets:
        found |= set() if found.isdisjoint(tree.walk(value)) else {tree.Name(name)}
    return found
