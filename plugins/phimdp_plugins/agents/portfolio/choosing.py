"""Chooses the controller to report, and those to try out before the next fit.

The pool holds the T controllers that were on trial, of which the first is the incumbent, and then
one new controller from each of the K sources. The judge is the model that predicts best.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from phimdp_jax import History
from phimdp_plugins.agents.portfolio.trials import Record
from phimdp_plugins.planning.interface import INDISTINCT

REFUTING = 2.5  # standard errors: with several trials at each fit, 2 would often be mere luck
DOUBTING = 1.0  # standard errors: a false alarm here only delays a promotion by one fit
UNTRIED_MARGIN = 0.03  # of its lead over the best fixed action: for less, a newcomer is tried first
INTRICATE = 40  # states: a smaller controller has less room for a flaw, and needs less margin
FORGIVING = 0.5  # of a source's doubt remains after each fit, so that it gets another trial
ROUNDING = 1e-4  # as a share of a value: what evaluation in float32 cannot tell apart


class Standing(NamedTuple):
    """What is carried from one choice to the next."""

    sources: Array  # [T] int32: where the controllers on trial came from
    promised: Array  # [T]: what was hoped of each, or -inf if it has had a trial before
    record: Record  # [T]: their earlier trials
    doubt: Array  # [K]: how far each source's last controller fell short of its promise


def no_standing(trials: int, sources: int) -> Standing:
    zeros = jnp.zeros(trials, jnp.float32)
    doubt = jnp.zeros(sources, jnp.float32)
    return Standing(jnp.int32(zeros), zeros - jnp.inf, Record(zeros, zeros, zeros), doubt)


def choose(
    history: History,
    last: Standing,
    latest: Record,
    judged: Array,
    claims: Array,
    sizes: Array,
    winner: Array | None = None,
) -> tuple[Array, Standing, Array]:
    """The pool's indices [T] to try next, the winner first; the standing; and all their merits.

    Args:
        history: for the range of rewards.
        last: the standing after the last choice.
        latest: [T], the trials since then.
        judged: [T + K], values in the judge's model, or -inf for none. The last is the best
            fixed action's.
        claims: [K], the new controllers' values in their own sources' models.
        sizes: [T + K], the numbers of states.
        winner: an index into the pool, to overrule the comparison.

    A controller that has had a trial is worth what the judge says, as far as the trial allows. A
    new one is worth that less a margin, and less what its predecessor failed to deliver.
    """
    trials = len(last.sources)
    record = jax.tree.map(jnp.add, last.record, latest)
    shortfall = last.promised - record.bounds(history, DOUBTING)[1]
    tested = jnp.where(jnp.isfinite(last.promised), last.sources, len(claims))
    doubt = (FORGIVING * last.doubt).at[tested].set(jnp.maximum(shortfall, 0), mode="drop")

    old, new, fixed = judged[:trials], judged[trials:], judged[-1]
    old = jnp.where(jnp.isfinite(old), jnp.clip(old, *record.bounds(history, REFUTING)), old)
    margin = UNTRIED_MARGIN * jnp.minimum(sizes[trials:] / INTRICATE, 1)
    merit = jnp.concatenate([old, new - doubt - margin * jnp.maximum(new - fixed, 0)])
    if winner is None:
        # The incumbent's trials show how well a whole history of its steps would measure it.
        error = jnp.sqrt(record.variance[0] / jnp.maximum(record.samples[0], 1) / _samples(history))
        slack = INDISTINCT * error * jnp.isfinite(judged[0]) + ROUNDING * jnp.abs(merit.max())
        equals = merit >= merit.max() - slack
        smallest = sizes == jnp.min(sizes, where=equals, initial=sizes.max())
        winner = jnp.argmax(jnp.where(equals & smallest, merit, -jnp.inf))
    is_new = jnp.arange(len(merit)) >= trials

    # A source gets a trial for what its own model claims, as the judge may be blind to it.
    hopes = jnp.maximum(new, claims)
    promises = jnp.concatenate([jnp.full(trials, -jnp.inf, jnp.float32), hopes])
    by_hope = promises - jnp.pad(doubt, (trials, 0))
    # An untried winner has the best tried one behind it, in case it fails.
    by_merit = jnp.where(is_new != is_new[winner], merit, -jnp.inf)
    picks, taken = [winner], jnp.arange(len(merit)) == winner
    for ranking in (by_hope, by_merit)[: trials - 1]:
        picks.append(_best_left(ranking, taken, merit))
        taken = taken.at[picks[-1]].set(True)
    chosen = jnp.int32(jnp.stack(picks))
    sources = jnp.concatenate([last.sources, jnp.arange(len(claims), dtype=jnp.int32)])
    record = jax.tree.map(lambda sums: jnp.pad(sums, (0, len(claims)))[chosen], record)
    return chosen, Standing(sources[chosen], promises[chosen], record, doubt), merit


def _samples(history: History) -> Array:
    """The episodes, or the steps if there has been only one."""
    episodes = jnp.sum(history.first & history.valid)
    return jnp.where(episodes > 1, episodes, history.length)


def _best_left(ranking: Array, taken: Array, fallback: Array) -> Array:
    left = jnp.where(taken, -jnp.inf, ranking)
    fallback = jnp.where(taken, -jnp.inf, fallback)
    return jnp.argmax(jnp.where(jnp.isfinite(left).any(), left, fallback))
