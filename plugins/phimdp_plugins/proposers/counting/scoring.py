"""Scores that all actions share. A regression gives the weights, and real trials tune them."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.counting.cells import Target
from phimdp_plugins.proposers.counting.columns import MOMENTS, Sample
from phimdp_plugins.proposers.counting.screening import LEAST_SHARE
from phimdp_plugins.proposers.counting.tallies import Tally, tallies
from phimdp_plugins.proposers.digits import shortest

MOST_CELLS, MOST_FIELDS = 400_000, 8  # moments times actions, and fields: they bound a call's time
TERM_PRICE = 0.04  # of what the terms before it explain
OVER_RECENT = 0.3  # of what the last few steps explain: with less, a small machine will do
BONUSES = (4, 2, 8, 1)  # for an untried action, in spreads of the score; the likeliest first
NOISE = 0.1  # in those spreads: enough to break ties, and so to leave a loop
WIDTH = 90  # characters: tuning adds digits, and a line should stay within 100

Score = list[tuple[str, np.ndarray]]
"""Forms with their weights: one, or one for each action."""


def scores(evidence: phi.Evidence, most_terms: int) -> Iterator[str]:
    sample = Sample(evidence, MOST_FIELDS, min(MOMENTS, MOST_CELLS // evidence.spec.num_actions))
    terms = tallies(sample)
    regression = _Regression(sample, terms)
    chosen, doubtful = regression.chosen(most_terms)
    if not chosen or not (evidence.in_race or regression.beats_machines(chosen)):
        return
    fitted = [regression.score(chosen[:size]) for size in range(len(chosen), 0, -1)]
    # What pays at once says nothing of what an action would teach, so trials have to find that.
    curious = [
        _plus(score, terms[0].form, bonus * spread)
        for bonus in BONUSES
        for score, spread in (fitted[0], fitted[-1])
    ]
    loose = [_plus(score, "{} * random()", NOISE * spread) for score, spread in fitted]
    bolder, spread = regression.score(chosen + doubtful)
    loose.insert(0, _plus(bolder, "{} * random()", NOISE * spread))
    kinds = itertools.zip_longest([score for score, _ in fitted], curious, loose)
    yield from (_spelled(evidence, score) for score in itertools.chain(*kinds) if score)


class _Regression:
    """Of the reward, on how the taken action's terms differ from their means over the actions.

    Those means and the last reward are held equal, since no choice changes them.
    """

    def __init__(self, sample: Sample, terms: Sequence[Tally]) -> None:
        self._sample, self._terms, steps = sample, terms, sample.steps
        actions, rewards = sample.record.actions[steps], sample.record.rewards
        leads, usual = [], [np.ones(len(steps)), rewards[steps - 1]]
        for _, values, is_own in terms:
            values = values[steps - 1].astype(float)
            is_taken = actions[:, None] == np.arange(values.shape[1])
            means = values.mean(1, keepdims=True)
            own = values * is_taken
            leads.append(own if is_own else own.sum(1, keepdims=True) - means)
            usual.append(means[:, 0])
        basis, sizes, _ = np.linalg.svd(np.column_stack([x / (x.std() or 1) for x in usual]), False)
        basis = basis[:, sizes > 1e-8 * sizes[0]]
        self._rewards, *self._leads = (x - basis @ (basis.T @ x) for x in (rewards[steps], *leads))

    def chosen(self, most: int) -> tuple[list[int], list[int]]:
        """By forward selection; and any term that would come next, if more could be shown."""
        chosen, so_far = list[int](), np.zeros(len(self._rewards))
        while len(chosen) < min(most, len(self._terms)):
            options = [[*chosen, at] for at in range(len(self._terms)) if at not in chosen]
            fits = [self._fit(option)[1] for option in options]
            widths = np.array([self._leads[option[-1]].shape[1] for option in options])
            gains = [x @ x - so_far @ so_far for x in fits] * (1 - TERM_PRICE) ** widths
            best = int(np.argmax(gains >= gains.max() * (1 - 1e-6)))
            left = Target(self._rewards - so_far, np.zeros(len(so_far), int))
            pays = gains[best] > TERM_PRICE * (so_far @ so_far)
            if not (pays and left.is_sure(fits[best] - so_far)):
                return chosen, options[best][-1:]
            chosen, so_far = options[best], fits[best]
        return chosen, []

    def score(self, chosen: list[int]) -> tuple[Score, float]:
        """With the usual spread between the actions' scores."""
        terms = [self._terms[at] for at in chosen]
        widths = [self._leads[at].shape[1] for at in chosen]
        weights = np.split(self._fit(chosen)[0], np.cumsum(widths)[:-1])
        values = np.sum([x.values * own for x, own in zip(terms, weights, strict=True)], 0)
        return [(x.form, own) for x, own in zip(terms, weights, strict=True)], values.std(1).mean()

    def beats_machines(self, chosen: list[int]) -> bool:
        """Whether its terms explain much that the readings and the last few steps do not."""
        before, after = self._sample.unexplained, self._sample.beyond_recent
        table = np.hstack([self._leads[at] for at in chosen])
        fit = table @ np.linalg.lstsq(table, after.values)[0]
        needed = max(LEAST_SHARE * before.squares, OVER_RECENT * (before.squares - after.squares))
        return fit @ fit > needed and after.is_sure(fit)

    def _fit(self, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and the predictions [N]."""
        table = np.hstack([self._leads[at] for at in chosen])
        weights = np.linalg.lstsq(table.T @ table, self._rewards @ table)[0]
        return weights, table @ weights


def _plus(score: Score, form: str, weight: float) -> Score:
    weights = dict(score)
    return [*(weights | {form: weights.get(form, np.zeros(1)) + weight}).items()]


def _spelled(evidence: phi.Evidence, score: Score) -> str:
    """Only the order of the scores matters, so the first weight is 1 or -1, and is not tuned."""
    unit, pieces = np.abs(score[0][1]).max(), []
    for at, (form, weights) in enumerate(score):
        numbers = [shortest(x, np.abs(weights).max() / unit / 20) for x in weights / unit]
        if len(numbers) > 1:
            pieces.append("+ " + form.format(f"own({', '.join(f'~{x:g}' for x in numbers)})"))
        else:
            text = form.replace("{}", f"{'~' * bool(at)}{abs(numbers[0]):g}", 1)
            pieces.append(f"{'+-'[numbers[0] < 0]} {text.removeprefix('1 * ')}")
    pieces[0] = pieces[0].removeprefix("+ ")
    whole = evidence.rules([f"do best {' '.join(pieces)}"])
    if len(whole.splitlines()[-1]) <= WIDTH:
        return whole
    taken = {x.name for x in evidence.spec.sensors.fields} if evidence.spec.sensors else set()
    names = [x for at in range(len(pieces) + len(taken)) if (x := f"score{at + 1}") not in taken]
    lines = [
        f"let {x} = {last} {piece}"
        for x, last, piece in zip(names, ["", *names], pieces, strict=False)
    ]
    return evidence.rules([*lines, f"do best {names[len(pieces) - 1]}"])
