"""What followed when a log's numbers strayed from a formula, and which moves that vouches for.

Only straying that nothing in the history predicts counts as an experiment. A step's advantage is
taken to be quadratic in it, as in one step of natural policy gradient with a line search.
"""

import functools

import numpy as np

from phimdp_jax.controllers.script import Script
from phimdp_jax.evaluation import basis
from phimdp_jax.evaluation.contrasts import FEWEST_TRIES, Contrast, contrast
from phimdp_jax.evaluation.log_value import Value
from phimdp_jax.evaluation.propensities import propensities_of
from phimdp_jax.evaluation.td_value import UNTRIED, OffPolicyEvaluator, Uncovered
from phimdp_jax.learning.advice.departures import (
    LENIENCE,
    MOST_MOVES,
    SHOWN,
    TRACES,
    Departure,
)
from phimdp_jax.learning.advice.study import Study, by_moment
from phimdp_jax.rules.numbers import Template, shortest

TOLERANCE = 0.05  # of an output's spread in the log: so near, two numbers are the same action
PREDICTED = 0.2  # of the residuals' variance: if the history explains more, they are no experiment
REACH = 0.9  # a quantile of the residuals' sizes: larger ones say little about a small move
CAUTION = 0.5  # of the way to the fitted peak, which is as far as a parabola can be trusted
NUDGE, MOST_NUMBERS = 0.01, 24  # of a number, to see what it does; and how many are looked at


class Perturbations:
    def __init__(self, study: Study) -> None:
        assert study.sent is not None
        self._study, self._sent, record = study, study.sent, study.record
        self._outputs, self._before = by_moment(record, study.sent), record.steps - 1
        self.tolerances = np.maximum(TOLERANCE * study.sent.std(0), 1e-12)

    def choices(self, script: Script) -> np.ndarray:
        """[N, K]: what it would send at each step, while the logged numbers are sent."""
        bound, own = self._study.in_own_terms(script)
        states = bound.states_over(own, self._outputs[:, bound.binding.places])
        return np.array([*map(bound.act, states)], float)[self._before]

    def misses(self, script: Script) -> np.ndarray:
        """[N]: how far the log was from it, in tolerances."""
        return np.abs((self._sent - self.choices(script)) / self.tolerances).max(1)

    def value(self, script: Script) -> Value:
        """From the steps that agreed with it. It raises `Uncovered` if the log cannot say."""
        choices = self.choices(script)
        residuals = (self._sent - choices) / self.tolerances
        has_strayed = np.abs(residuals).max(1) > 1
        if has_strayed.mean() > UNTRIED and not self._are_random(choices):
            raise Uncovered("The log's numbers differ from the controller's, and not at random.")
        return self._evaluator(has_strayed).value(np.zeros(len(self._outputs), int))

    def departed(self, script: Script) -> tuple[Script, tuple[Departure, ...], str | None]:
        """With each number moved at most once; and the experiment to make, if the log has none."""
        template, choices = Template(script.text), self.choices(script)
        residuals = (self._sent - choices) / self.tolerances
        is_varied = np.abs(residuals).max(1) > 1
        if is_varied.sum() < 2 * FEWEST_TRIES or not self._are_random(choices):
            size = " and ".join(f"{10 * each:.1g}" for each in self.tolerances)
            return script, (), f"add or take off about {size}, at random, in 10% of the steps"
        # Near a bound the log could stray only one way, and any curvature would pass for a slope.
        room = (
            np.minimum(choices - self._sent.min(0), self._sent.max(0) - choices) / self.tolerances
        )
        reach = np.minimum(room, np.quantile(np.abs(residuals[is_varied]), REACH, axis=0))
        rows = (np.abs(residuals) <= np.maximum(reach, 1)).all(1)
        evaluator, same = self._evaluator(is_varied & False), np.zeros(len(self._outputs), int)
        solution = evaluator.solve(same)
        long, short = (evaluator.advantages(same, solution, trace) for trace in TRACES)

        def effect(at: int) -> np.ndarray:
            nudge = NUDGE * (abs(template.values[at]) or 1)
            nudged = template.filled(
                template.values + nudge * (np.arange(len(template.values)) == at)
            )
            return (self.choices(_parsed(nudged)) - choices) / self.tolerances / nudge

        effects = np.array([*map(effect, range(min(len(template.values), MOST_NUMBERS)))])
        values, departures = template.values.copy(), []
        moves = _moves(effects[:, rows], residuals[rows], long[rows]) if len(effects) else {}
        ways = np.einsum(
            "nk,nk->n", sum(effects[at] * x for at, x in moves.items()) + 0 * residuals, residuals
        )
        evidence = [_contrast(each, ways, rows & is_varied) for each in (long, short)]
        if evidence[0].score < SHOWN - LENIENCE or evidence[1].score < SHOWN:
            return script, (), None
        for at, move in moves.items():
            values[at] = shortest(values[at] + move, abs(move) / 10)
        changed = _parsed(template.filled(values))
        steps = int((self.choices(changed) != choices).any(1).sum())
        for was, now in zip(script.text.split("\n"), changed.text.split("\n"), strict=True):
            departures += [Departure(was.strip(), now.strip(), steps, evidence[0])] * (was != now)
        return changed, tuple(departures), None

    @functools.cached_property
    def _features(self) -> tuple[np.ndarray, basis.Basis]:
        """`basis.with_history`, with the last few outputs too; and the basis on that."""
        record, moments = self._study.record, np.arange(len(self._outputs))
        inputs = basis.inputs_of(self._study.spec, record, self._outputs)
        lagged = [self._outputs[np.maximum(moments - lag, record.starts)] for lag in basis.LAGS]
        known = np.hstack(
            [basis.with_history(record, inputs), basis.standardised(np.hstack(lagged))]
        )
        return known, basis.basis_of(inputs, known, record.actions)

    def _are_random(self, choices: np.ndarray) -> bool:
        """Whether they are not explained by the history, beyond what the rule's own choice says.

        A random action lies below a high choice and above a low one, which is no sign of a cause.
        """
        residuals = (self._sent - choices) / self.tolerances
        rows = np.flatnonzero(np.abs(residuals).max(1) > 1)
        table = self._features[1].fine[self._before[rows]]
        last = np.roll(residuals, 1, axis=0)[rows]
        table = np.hstack([last, table])[:, : max(len(rows) // 30, residuals.shape[1])]
        plain = np.column_stack([np.ones(len(rows)), choices[rows]])
        left, less = (_unexplained(x, residuals[rows]) for x in (plain, np.hstack([plain, table])))
        is_central = _unexplained(plain[:, :0], residuals[rows]) * PREDICTED <= left
        return bool(is_central and less >= (1 - PREDICTED) * left)

    def _evaluator(self, has_strayed: np.ndarray) -> OffPolicyEvaluator:
        """In which action 0 is to keep to the rule, and 1 is to stray."""
        (known, features), record, actions = self._features, self._study.record, 1 * has_strayed
        propensities = propensities_of(actions, 0 * actions, known[self._before], 2)
        return OffPolicyEvaluator(
            record, self._study.steps._replace(actions=actions), features, propensities
        )


def _moves(effects: np.ndarray, residuals: np.ndarray, advantages: np.ndarray) -> dict[int, float]:
    """By forward selection among the P numbers, whose `effects` [P, N, K] are on the outputs."""
    slopes, squares = np.einsum("pnk,nk->np", effects, residuals), (residuals**2).sum(1)
    chosen, found = list[int](), np.zeros(2)

    def fitted(places: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and their scores by White's standard errors."""
        table = np.column_stack([np.ones(len(squares)), squares, slopes[:, places]])
        influence = np.linalg.pinv(table)
        weights = influence @ advantages
        errors = np.sqrt(influence**2 @ (advantages - table @ weights) ** 2)
        return weights, weights / np.maximum(errors, 1e-300)

    while len(chosen) < min(MOST_MOVES, len(effects)):
        tried = {at: fitted([*chosen, at]) for at in range(len(effects)) if at not in chosen}
        best = max(tried, key=lambda at: abs(tried[at][1][-1]))
        if abs(tried[best][1][-1]) < SHOWN:
            break
        chosen, found = [*chosen, best], tried[best][0]
    if not chosen:
        return {}
    size = np.sqrt(np.mean(np.sum(np.tensordot(found[2:], effects[chosen], 1) ** 2, axis=1)))
    usual = np.sqrt(np.mean(squares[squares > 1])) if (squares > 1).any() else 0.0
    # It goes no further than the log has strayed.
    step = CAUTION / max(-2 * found[1], size / (usual or 1e-300))
    return dict(zip(chosen, (step * found[2:]).tolist(), strict=True))


def _contrast(advantages: np.ndarray, ways: np.ndarray, rows: np.ndarray) -> Contrast:
    return contrast(advantages, np.abs(ways) + 1e-300, rows & (ways > 0), rows & (ways < 0))


def _unexplained(table: np.ndarray, targets: np.ndarray) -> float:
    """The variance that least squares leaves, for each degree of freedom."""
    weights, _, rank, _ = np.linalg.lstsq(table.astype(float), targets)
    return float(np.sum((targets - table @ weights) ** 2) / max(len(targets) - rank, 1))


def _parsed(text: str) -> Script:
    return Script.of_text(text, "the changed rules", warns=False)
