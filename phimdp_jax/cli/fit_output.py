"""What `phimdp fit` says of its controller: the memory, the rules, and their worth."""

from collections import Counter

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import ACTION, OBSERVATION, REWARD
from phimdp_jax.evaluation.evidence import Margins
from phimdp_jax.evaluation.worth import Worth
from phimdp_jax.logs.description import counted
from phimdp_jax.logs.log_steps import Log
from phimdp_jax.runs.fitting import AT_CAPACITY, Advice
from phimdp_jax.runs.log_fit import Fitted
from phimdp_jax.runs.summary import about_budget
from phimdp_jax.support.escaping import printable

MOST_DOUBTS = 20  # rules that are named as unsure, busiest first; `worth.json` has them all


def describe_advice(advice: Advice, log: Log, preset: str) -> list[str]:
    fitted, cost = advice.fitted, advice.fitted.budget_cost
    return [
        *_about_memory(fitted, log, preset),
        *([AT_CAPACITY] if fitted.at_capacity else []),
        *([] if cost is None else [about_budget(cost, log.spec.episodic)]),
        "\nRules, oldest event first, with the steps that took the advised action there:",
        str(fitted.controller),
        "",
        *map(printable, _about_margins(fitted.controller, advice.margins)),
        "",
        *_about_worth(advice.worth, log),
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
        return [printable(method), f"Memory: a machine of {size}."]
    steps: Counter[int] = Counter()
    for context, count in zip(controller.contexts, visits, strict=True):
        steps[sum(kind == "observation" for kind, _ in context)] += int(count)
    lines = [printable(method), f"Memory: {size}. A state reaches back over:"]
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
    for state in unsure[:MOST_DOUBTS]:
        own, rival = controller.actions[controller.policy[state]], margins.rivals[state]
        doubt = "was the only one tried"
        if rival >= 0:
            doubt = f"may be no better than {controller.actions[rival]}"
        lines.append(f"  {_state_name(controller, state)}: {own} {doubt}")
    if len(unsure) > MOST_DOUBTS:
        lines.append(f"  and {len(unsure) - MOST_DOUBTS:,} more")
    return lines


def _state_name(controller: Controller, state: int) -> str:
    if controller.contexts is None:
        return f"state {state}"
    labels = {
        OBSERVATION: controller.observations,
        ACTION: controller.actions,
        REWARD: [f"reward {reward:g}" for reward in controller.rewards or ()],
    }
    context = reversed(controller.contexts[state])
    events = [labels[kind][at] if kind in labels else "episode start" for kind, at in context]
    return f"after {', '.join(events)}" if events else "always"


def _about_worth(worth: Worth, log: Log) -> list[str]:
    lines = [f"Worth: the log earned {worth.logged:.4g} per {worth.per}."]
    if worth.estimate is None or worth.low is None or worth.high is None:
        lines.append("The log cannot support an estimate for the controller.")
    else:
        verdict = {1: "better", 0: "not shown to be better", -1: "worse"}[worth.verdict]
        lines.append(
            f"The controller would earn {worth.estimate:.4g} (95% interval {worth.low:.4g} to "
            f"{worth.high:.4g}), judged on held-out steps: {verdict}."
        )
    lines += [f"  {doubt}" for doubt in worth.doubts]
    unseen = "the log" if log.propensities is None else "the log or its propensities"
    return [*lines, f"Reasons for the logged actions that are not in {unseen} would bias all this."]
