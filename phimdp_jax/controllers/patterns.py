"""The states of a tree or a window, as conditions on the last few steps."""

from collections.abc import Iterable

import numpy as np

from phimdp_jax.controllers.conditions import Conditions
from phimdp_jax.controllers.machine import (
    ACTION,
    OBSERVATION,
    REWARD,
    START,
    Context,
    Machine,
    own_moves,
    reward_edges,
)
from phimdp_jax.rules import tree
from phimdp_jax.rules.tree import Among, Compare, Expression, Number, Op, compare


def are_patterns(controller: Machine, states: Iterable[int]) -> bool:
    """Whether the contexts of the states that these lead to say what has just happened."""
    if (contexts := controller.contexts) is None:
        return False
    items = {item for context in contexts for item in context}
    kinds, levels = {kind for kind, _ in items}, len(controller.rewards or [0])
    for state in states:
        for percept, target in enumerate(own_moves(controller, state).tolist()):
            step = (OBSERVATION, percept // levels), (REWARD, percept % levels)
            step += ((ACTION, int(controller.policy[state])),)  # type: ignore[assignment]
            history = [*(item for item in step if item[0] in kinds), *contexts[state]]
            pairs = zip(contexts[target], history, strict=False)
            if step[0] in items and any(one != other for one, other in pairs):
                return False
    return True


def lacks_first_steps(controller: Machine) -> bool:
    """Whether a first state pretends that something came before the start."""
    assert controller.contexts is not None
    firsts = (controller.contexts[state] for state in controller.start)
    return any(len(context) > 1 and context[1][0] != START for context in firsts)


class Patterns:
    def __init__(self, controller: Machine, tests: Conditions | None) -> None:
        self._controller, self._tests = controller, tests
        contexts = controller.contexts or ()
        named = [index for context in contexts for kind, index in context if kind == OBSERVATION]
        self._is_unnamed = ~np.isin(np.arange(len(controller.start)), named)

    def condition(self, context: Context) -> Expression | None:
        """Such as `see dark then did go and see light`."""
        steps: list[list[Expression | None]] = [[]]
        for kind, index in reversed(context):
            steps[-1].append(self._item(kind, index))
            steps += [[]] * (kind == OBSERVATION)
        parts = [tree.joined("and", step) for step in steps if step]
        return tree.joined("then", (x or Number(1.0) for x in parts)) if any(parts) else None

    def _item(self, kind: str, index: int) -> Expression | None:
        controller = self._controller
        if kind == ACTION:
            return Among(tree.DID, (controller.actions[index],))
        if kind == REWARD:
            return self._reward(index)
        if kind == START:
            return Op(tree.STARTED)
        if len(controller.observations) == 1:
            return None
        if self._tests is not None:
            return tree.joined("or", self._tests.ways({index})) or Number(0.0)
        # The cells of a log's grid that it never met are read as the nearest that it did.
        alike = np.flatnonzero(self._is_unnamed & (controller.start == controller.start[index]))
        alike = alike[: len(alike) * (controller.sensors is not None)]
        return Among(tree.SEE, tuple(controller.observations[x] for x in (index, *alike)))

    def _reward(self, level: int) -> Expression | None:
        edges, reward = reward_edges(self._controller).tolist(), Op(tree.REWARD)
        if 0 < level < len(edges):
            return Compare(("<", "<="), (Number(edges[level - 1]), reward, Number(edges[level])))
        if not edges:
            return None
        return compare(reward, ">", edges[-1]) if level else compare(reward, "<=", edges[0])
