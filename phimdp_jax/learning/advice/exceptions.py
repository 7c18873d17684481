"""Finds where another action did better than the rules', and writes that as one more line."""

from collections.abc import Iterator

import numpy as np

from phimdp_jax.controllers.replaying import comparisons_in, values_over
from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation.contrasts import FEWEST_TRIES
from phimdp_jax.learning.advice.study import Study
from phimdp_jax.rules import tree
from phimdp_jax.rules.printer import text_of
from phimdp_jax.rules.spelling import label_text, number_text

MOST_ACTIONS, MOST_FENCED = 8, 4  # that are tried as exceptions; and quantities that fence one in
CUTS = np.linspace(0.05, 0.95, 19)
PROMISING = 4.0  # standard errors, below which an exception is not even written


def exceptions_to(
    study: Study, script: Script, choices: np.ndarray, advantages: np.ndarray
) -> Iterator[str]:
    """Each is fenced in by the range of the rules' own quantities in which it was tried.

    Beyond that, the old lines take over again. Or "heat when it is cold outside" would never stop.
    """
    rules, (bound, record) = script.rules, study.in_own_terms(script)
    own = [*comparisons_in(rules)]
    if len(own) > MOST_FENCED or not takes_exceptions(rules):
        return
    fields = [tree.Name(field.name) for field in rules.fields if not field.labels]
    quantities = [*dict.fromkeys([*own, *fields])]
    before, actions = study.evaluator.before, study.steps.actions
    table = values_over(rules, quantities, record)[before]
    departs = actions != choices[before]
    counts = np.bincount(actions[departs], minlength=1)
    for action in np.argsort(-counts)[: min(np.count_nonzero(counts), MOST_ACTIONS)]:
        tries = np.flatnonzero(departs & (actions == action))
        score, bounded, rows = _best_box(table[tries], advantages[tries])
        if score > PROMISING:
            fenced = dict.fromkeys([*bounded, *range(len(own))])
            ranges = (_range(quantities[k], table[tries[rows], k]) for k in fenced)
            label = label_text(rules.actions[bound.binding.own_actions[action]])
            if condition := " and ".join(filter(None, ranges)):
                yield with_exception(script, condition, label)


def _best_box(table: np.ndarray, gains: np.ndarray) -> tuple[float, list[int], np.ndarray]:
    """Peels off two sides, as PRIM does. It gives the box's t score, its columns and its rows."""
    spread, rows, columns = gains.std() + 1e-300, np.ones(len(gains), bool), list[int]()
    score = gains.sum() / np.sqrt(len(gains)) / spread
    for _ in range(2 * bool(table.size)):
        above = table.T[:, None] >= np.quantile(table[rows], CUTS, axis=0).T[..., None]
        boxes = np.hstack([above, ~above]) & rows  # [K, 2 × cuts, n]
        sizes = boxes.sum(-1)
        scores = np.where(sizes < 2 * FEWEST_TRIES, -np.inf, boxes @ gains / np.sqrt(sizes + 1e-9))
        column, cut = np.unravel_index(scores.argmax(), scores.shape)
        if scores.max() / spread > score + 1:
            score, rows, columns = (
                scores.max() / spread,
                boxes[column, cut],
                [*columns, int(column)],
            )
    return score, columns, rows


def _range(quantity: tree.Expression, values: np.ndarray) -> str:
    if not len(values := values[np.isfinite(values)]):
        return ""
    low, high = np.quantile(values, [0.02, 0.98], method="nearest").tolist()
    digits = 1 - int(np.floor(np.log10(high - low))) if high > low else 15
    low, high = (number_text(round(x, max(digits, 0))) for x in (low, high))
    return f"~{low} <= {text_of(quantity, 6)} <= ~{high}"


def takes_exceptions(rules: tree.Rules) -> bool:
    """A state's `do best` has no room for one."""
    return not any(x.name and isinstance(x.do[0].outcome, tree.Best) for x in rules.states)


def with_exception(script: Script, condition: str, label: str) -> str:
    """The rest of the text stays as it is. Its numbers are marked only if some there are."""
    lines = script.text.split("\n")
    condition = condition if script.program.numbers else condition.replace("~", "")
    for state in script.rules.states:
        assert state.do[0].place is not None
        line, column = state.do[0].place
        if state.name is None:
            lines.insert(line - 1, f"{condition}: do {label}")
        else:
            head, old = lines[line - 1][: column - 1], lines[line - 1][column - 1 :]
            lines[line - 1] = f"{head}do {label} if {condition} else{old.removeprefix('do')}"
    return "\n".join(lines)
