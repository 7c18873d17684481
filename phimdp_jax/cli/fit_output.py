"""What `phimdp fit` says of its controller: the memory, the rules, and their worth."""

from collections import Counter

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.usage import scope_of
from phimdp_jax.controllers.wording import counted
from phimdp_jax.evaluation.evidence import Margins
from phimdp_jax.learning.advice.log_fit import Fitted
from phimdp_jax.learning.advice.result import Advice
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.runs.advice_words import about_rules
from phimdp_jax.runs.fitting import AT_CAPACITY
from phimdp_jax.runs.summary import about_budget
from phimdp_jax.support.escaping import printable

MOST_DOUBTS = 20  # rules that are named as unsure, busiest first; `worth.json` has them all


def describe_advice(advice: Advice, log: Log, preset: str) -> list[str]:
    fitted, cost = advice.fitted, advice.fitted.budget_cost
    assert advice.worth is not None
    method, evidence = (
        [f"Preset: {preset}. The rules are from: {fitted.source}."],
        about_rules(advice),
    )
    if advice.margins is not None:
        method = _about_memory(fitted, log, preset)
        evidence = _about_margins(fitted.controller, advice.margins)
    return [
        *map(printable, method),
        *([AT_CAPACITY] if fitted.at_capacity else []),
        *([] if cost is None else [about_budget(cost, log.spec.episodic)]),
        "\nRules:",
        str(fitted.controller),
        "",
        *map(printable, evidence),
        "",
        *advice.worth.sentences(log.propensities is not None),
        *filter(None, [advice.warning]),
    ]


def _about_memory(fitted: Fitted, log: Log, preset: str) -> list[str]:
    controller, visits = fitted.controller, fitted.visits
    method = f"Preset: {preset}."
    if log.unordered:
        method += " The rows are unordered, so only the solver is used, and no feature map."
    if fitted.source is not None:
        method += f" The map that won: {fitted.source}."
    size = f"{counted(controller.num_states, 'state')}, of which the log visits {sum(visits > 0):,}"
    if controller.contexts is None:
        return [method, f"Memory: a machine of {size}."]
    steps: Counter[int] = Counter()
    for context, count in zip(controller.contexts, visits, strict=True):
        steps[sum(kind == "observation" for kind, _ in context)] += int(count)
    lines = [method, f"Memory: {size}. A state reaches back over:"]
    for depth, count in sorted((+steps).items()):
        lines.append(f"  {counted(depth, 'observation')} in {count / steps.total():.1%} of steps")
    return lines


def _about_margins(controller: Controller, margins: Margins) -> list[str]:
    visited = np.argsort(-margins.steps, kind="stable")[: np.count_nonzero(margins.steps)]
    unsure = visited[~margins.is_shown[visited]]
    lines = [
        f"Evidence: in {len(visited) - len(unsure):,} of {counted(len(visited), 'state')}, the "
        "action is shown to beat the next best, at 95%."
    ]
    if len(unsure):
        lines.append(
            "No action is shown to be best here; where the log has a habit, the rule keeps it:"
        )
    described = describe_states(controller, scope_of(controller, everything=True))
    for state in unsure[:MOST_DOUBTS]:
        own, rival = controller.actions[controller.policy[state]], margins.rivals[state]
        doubt = "was the only one tried"
        if rival >= 0:
            doubt = f"may be no better than {controller.actions[rival]}"
        name = f"state {state}" if controller.contexts is None else described[state] or "always"
        lines.append(f"  {name}: {own} {doubt}")
    if len(unsure) > MOST_DOUBTS:
        lines.append(f"  and {len(unsure) - MOST_DOUBTS:,} more")
    return lines
