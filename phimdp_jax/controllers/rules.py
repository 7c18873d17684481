"""A controller as rules that a person can read."""

import itertools
from collections.abc import Iterator

import numpy as np

from phimdp_jax.controllers.conditions import (
    about_fields,
    decision_lines,
    is_reflex,
    with_named_sums,
)
from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.machine import Machine, own_moves, reward_edges
from phimdp_jax.controllers.usage import Scope, scope_of
from phimdp_jax.controllers.wording import (
    ANYTHING,
    THIN_EVIDENCE,
    action_label,
    branches,
    counted,
    percent,
)

MOST_LABELS = 4  # in a branch that is known to happen; a longer list reads better as "otherwise"


def rules(controller: Machine, *, every_state: bool = False) -> list[str]:
    """One line a rule. What never happens is left out, unless `every_state` asks for it."""
    scope = shown_scope(controller, every_state)
    described = describe_states(controller, scope)
    if controller.senses is not None and is_reflex(controller):
        advice = [
            _reflex_advice(controller, action) for action in controller.policy[controller.start]
        ]
        return [*decision_lines(controller, advice), *about_fields(controller)]
    if controller.contexts is None and controller.senses is not None:
        lines = with_named_sums(controller, list(_sensing_rules(controller, scope)))
    elif controller.contexts is None:
        lines = list(_machine_rules(controller, scope, described, every_state))
    else:
        states = sorted(described, key=controller.contexts.__getitem__)
        lines = [f"{described[s] or 'always'}: {_advice(controller, scope, s)}" for s in states]
    return lines + ([] if every_state else omissions(controller, scope)) + about_fields(controller)


def shown_scope(controller: Machine, everything: bool = False) -> Scope:
    """A tree with no record of its use is cut down to the leaves that have evidence."""
    if controller.contexts is None or controller.usage is not None or everything:
        return scope_of(controller, everything)
    scope, support = scope_of(controller, everything=True), controller.support
    return (
        scope
        if support is None or not support.any()
        else scope._replace(states=np.flatnonzero(support))
    )


def omissions(controller: Machine, scope: Scope) -> list[str]:
    """A sentence on what the scope leaves out, if anything."""
    hidden, usage = controller.num_states - len(scope.states), controller.usage
    if usage is not None:
        parts = [counted(hidden, "state")] if hidden else []
        parts += ["the moves"] * (controller.contexts is None and not scope.moves.all())
        steps = counted(int(usage.moves.sum() + usage.ends.sum()), "step")
        never = f"that never came up in {steps} of its own actions"
        return [f"Left out: {' and '.join(parts)} {never}."] if parts else []
    why = "with no evidence"
    if controller.contexts is None:
        why = "that the policy never reaches" + " or has no evidence for" * (
            controller.support is not None
        )
    return [f"Left out: {counted(hidden, 'state')} {why}."] if hidden else []


def _advice(controller: Machine, scope: Scope, state: int) -> str:
    facts = [] if scope.shares is None else [f"{percent(scope.shares[state])} of the time"]
    if controller.is_shown is not None:
        facts.append("not " * (not controller.is_shown[state]) + "shown to be best")
    if controller.support is not None:
        steps = int(controller.support[state])
        thin = ", thin evidence" * (steps < THIN_EVIDENCE and controller.is_shown is None)
        facts.append(f"tried in {counted(steps, 'step')}{thin}" if steps else "no evidence")
    return f"do {action_label(controller, state)}" + f"  ({'; '.join(facts)})" * bool(facts)


def _reflex_advice(controller: Machine, action: int) -> str:
    """With the evidence of a log, if it came from one."""
    states = np.flatnonzero(controller.policy == action)
    text = f"do {action_label(controller, states[0])}"
    if controller.is_shown is None or controller.support is None:
        return text
    support = controller.support[states]
    is_shown = controller.is_shown[states][support > 0].all() and support.any()
    tried = counted(int(support.sum()), "step")
    return f"{text}  ({'not ' * (not is_shown)}shown to be best; tried in {tried})"


def _sensing_rules(controller: Machine, scope: Scope) -> Iterator[str]:
    """Each state asks only the tests that matter to it, and the first line that holds applies."""

    def moves(state: int | None, targets: np.ndarray, shown: np.ndarray) -> Iterator[str]:
        by_symbol = (table.reshape(len(controller.start), -1) for table in (targets, shown))
        outcomes = [
            _by_reward(controller, state, row.tolist()) if flags.any() else None
            for row, flags in zip(*by_symbol, strict=True)
        ]
        return (f"    {line}" for line in decision_lines(controller, outcomes) if any(outcomes))

    yield "at the start:"
    yield from moves(None, controller.start, scope.starts)
    for state in scope.states.tolist():
        yield f"state {state}: {_advice(controller, scope, state)}"
        yield from moves(state, own_moves(controller)[state], scope.moves[state])
        if (
            controller.usage is not None
            and controller.usage.ends[state]
            and not scope.moves[state].any()
        ):
            yield "    the episode ends"


def _by_reward(controller: Machine, state: int | None, targets: list[int]) -> str:
    """Where one symbol leads, from its `targets` for each level of reward."""
    moves = []
    for target, run in itertools.groupby(enumerate(targets), lambda each: each[1]):
        move, (*_, (level, _)) = "stay" if target == state else f"go to state {target}", run
        is_last = level == len(targets) - 1
        moves.append(
            move if is_last else f"{move} if reward <= {reward_edges(controller)[level]:g}"
        )
    return ", else ".join(moves)


def _machine_rules(
    controller: Machine, scope: Scope, described: dict[int, str], every_state: bool
) -> Iterator[str]:
    usage, targets = controller.usage, own_moves(controller)
    most_labels = 1 if usage is None or every_state else MOST_LABELS

    def moves(state: int | None, targets: np.ndarray, shown: np.ndarray) -> Iterator[str]:
        found = branches(controller, targets, shown, most_labels)
        for target, _, labels, is_default in found:
            move = "stay" if target == state else f"go to state {target}"
            if labels == [ANYTHING]:
                yield f"    {move}"
            elif not is_default:
                yield f"    {'if' if controller.phrases else 'see'} {' or '.join(labels)}: {move}"
            else:
                yield f"    otherwise: {move}" if len(found) > 1 else f"    then {move}"

    yield "at the start:"
    yield from moves(None, controller.start, scope.starts)
    for state in scope.states.tolist():
        name = f"state {state}" + (f" [{described[state]}]" if state in described else "")
        yield f"{name}: {_advice(controller, scope, state)}"
        yield from moves(state, targets[state], scope.moves[state])
        if usage is not None and usage.ends[state]:
            yield f"    {'or ' * bool(scope.moves[state].any())}the episode ends"
