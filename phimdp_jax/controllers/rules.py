"""A controller as rules that a person can read."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from phimdp_jax.controllers.machine import ACTION, OBSERVATION, REWARD, Context, Machine
from phimdp_jax.support.escaping import printable

THIN_EVIDENCE = 30
"""A rule that rests on fewer steps than this is marked."""


def rules(controller: Machine, *, every_state: bool = False) -> list[str]:
    """One line a rule. States that the history never acted in are left out, unless asked for."""
    if controller.contexts is None:
        lines = _machine_rules(controller)
    else:
        lines = _context_rules(controller, controller.contexts, every_state)
    return [printable(line) for line in lines]


def symbol_label(controller: Machine, kind: str, index: int) -> str:
    """One item of a context, in the environment's own labels."""
    if kind == OBSERVATION:
        return controller.observations[index]
    if kind == ACTION:
        return controller.actions[index]
    if kind == REWARD and controller.rewards is not None:
        return f"reward {controller.rewards[index]:g}"
    return "episode start"


def percept_labels(controller: Machine, percepts: np.ndarray) -> list[str]:
    """Name a set of percepts, leaving out the reward where any reward would do."""
    if controller.rewards is None:
        return [controller.observations[percept] for percept in percepts]
    observations, levels = np.divmod(percepts, len(controller.rewards))
    labels = []
    for observation in np.unique(observations):
        label, chosen = controller.observations[observation], levels[observations == observation]
        if len(chosen) < len(controller.rewards):
            label += " with reward " + "/".join(f"{controller.rewards[r]:g}" for r in chosen)
        labels.append(label)
    return labels


def _advice(controller: Machine, state: int) -> str:
    action = controller.actions[controller.policy[state]]
    if controller.support is None:
        return action
    steps = int(controller.support[state])
    if steps == 0:
        return f"{action}  (no evidence)"
    thin = ", thin evidence" if steps < THIN_EVIDENCE else ""
    return f"{action}  ({steps:,} step{'s' * (steps != 1)}{thin})"


def _context_rules(
    controller: Machine, contexts: tuple[Context, ...], every_state: bool
) -> list[str]:
    states = sorted(range(controller.num_states), key=lambda state: contexts[state])
    support = controller.support
    shown = [state for state in states if every_state or support is None or support[state]]
    lines = []
    for state in shown:
        memory = ", ".join(symbol_label(controller, *item) for item in reversed(contexts[state]))
        lines.append(f"{f'after {memory}' if memory else 'always'}: {_advice(controller, state)}")
    if hidden := len(states) - len(shown):
        subject = "state has" if hidden == 1 else "states have"
        lines.append(f"{hidden:,} more {subject} no evidence, and no advice.")
    return lines


def _machine_rules(controller: Machine) -> list[str]:
    lines = ["at the start:"]
    lines += _branches(
        controller.start, lambda chosen: [controller.observations[o] for o in chosen]
    )
    for state, action in enumerate(controller.policy):
        lines.append(f"state {state}: {_advice(controller, state)}")
        targets = controller.next_state[state, action]
        lines += _branches(targets, lambda chosen: percept_labels(controller, chosen))
    return lines


def _branches(targets: np.ndarray, name: Callable[[np.ndarray], list[str]]) -> list[str]:
    """A line per target state; the commonest target comes last, as the default."""
    usual, times = Counter(targets.tolist()).most_common(1)[0]
    if times == len(targets):
        return [f"    then go to state {usual}"]
    named = [target for target in dict.fromkeys(targets.tolist()) if target != usual or times == 1]
    lines = [
        f"    on {' or '.join(name(np.flatnonzero(targets == target)))}: go to state {target}"
        for target in named
    ]
    return lines if times == 1 else [*lines, f"    otherwise: go to state {usual}"]
