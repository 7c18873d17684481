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
from phimdp_plugins.planning.criteria import INDISTINCT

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


class Choice(NamedTuple):
    picks: Array  # [T] int32: the pool's indices to try next, the winner first
    standing: Standing
    merit: Array  # [T + K]: what each controller of the pool is taken to be worth

    @property
    def source(self) -> Array:
        """[] int32: the winner's."""
        return self.standing.sources[0]


def judge_by_shortest_code(bits: Array) -> Array:
    """[] int32: the map whose code for the history has the fewest `bits` [maps]."""
    return jnp.int32(jnp.argmin(bits))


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
) -> Choice:
    """The winner, and its rivals in the next trials.

    Args:
        history: for the range of rewards.
        last: the standing after the last choice.
        latest: [T], the trials since then.
        judged: [T + K], values in the judge's model, or -inf for none. The last is the best
            fixed action's.
        claims: [K], the new controllers' values in their own sources' models.
        sizes: [T + K], the numbers of states.
        winner: an index into the pool, to overrule the comparison.
    """
    trials, record = len(last.sources), jax.tree.map(jnp.add, last.record, latest)
    doubt = doubt_after_broken_promises(history, last, record)
    tried = overruled_by_trials(history, judged[:trials], record)
    merit = jnp.concatenate([tried, less_margin(judged[trials:], sizes[trials:], doubt)])
    if winner is None:
        winner = smallest_of_the_best(history, merit, sizes, record, jnp.isfinite(judged[0]))

    # A source gets a trial for what its own model claims, as the judge may be blind to it.
    hopes = jnp.maximum(judged[trials:], claims)
    promises = jnp.concatenate([jnp.full(trials, -jnp.inf, jnp.float32), hopes])
    picks = with_rivals(winner, merit, promises - jnp.pad(doubt, (trials, 0)), trials)
    sources = jnp.concatenate([last.sources, jnp.arange(len(claims), dtype=jnp.int32)])
    record = jax.tree.map(lambda sums: jnp.pad(sums, (0, len(claims)))[picks], record)
    return Choice(picks, Standing(sources[picks], promises[picks], record, doubt), merit)


def overruled_by_trials(history: History, judged: Array, record: Record) -> Array:
    """[T]: the judge's values, each moved into the interval that its trials allow."""
    within = jnp.clip(judged, *record.bounds(history, REFUTING))
    return jnp.where(jnp.isfinite(judged), within, judged)


def doubt_after_broken_promises(history: History, last: Standing, record: Record) -> Array:
    """[K]: by how much each source's last controller fell short in its first trial."""
    shortfall = last.promised - record.bounds(history, DOUBTING)[1]
    tested = jnp.where(jnp.isfinite(last.promised), last.sources, len(last.doubt))
    return (FORGIVING * last.doubt).at[tested].set(jnp.maximum(shortfall, 0), mode="drop")


def less_margin(judged: Array, sizes: Array, doubt: Array) -> Array:
    """[K]: the worth of controllers that have had no trial. The last is the best fixed action."""
    margin = UNTRIED_MARGIN * jnp.minimum(sizes / INTRICATE, 1)
    return judged - doubt - margin * jnp.maximum(judged - judged[-1], 0)


def smallest_of_the_best(
    history: History, merit: Array, sizes: Array, record: Record, has_incumbent: Array
) -> Array:
    """[]: the winner's index. The incumbent comes first, so it stays until another is better."""
    # The incumbent's trials show how well a whole history of its steps would measure it.
    error = jnp.sqrt(record.variance[0] / jnp.maximum(record.samples[0], 1) / _samples(history))
    slack = INDISTINCT * error * has_incumbent + ROUNDING * jnp.abs(merit.max())
    equals = merit >= merit.max() - slack
    smallest = sizes == jnp.min(sizes, where=equals, initial=sizes.max())
    return jnp.argmax(jnp.where(equals & smallest, merit, -jnp.inf))


def with_rivals(winner: Array, merit: Array, hope: Array, trials: int) -> Array:
    """[trials] int32: the winner, the newcomer of most `hope`, and the best of the other kind.

    An untried winner thus has the best tried controller behind it, in case it fails.
    """
    is_new = jnp.arange(len(merit)) >= trials
    by_merit = jnp.where(is_new != is_new[winner], merit, -jnp.inf)
    picks, taken = [winner], jnp.arange(len(merit)) == winner
    for ranking in (hope, by_merit)[: trials - 1]:
        picks.append(_best_left(ranking, taken, merit))
        taken = taken.at[picks[-1]].set(True)
    return jnp.int32(jnp.stack(picks))


def _samples(history: History) -> Array:
    """The episodes, or the steps if there has been only one."""
    episodes = jnp.sum(history.first & history.valid)
    return jnp.where(episodes > 1, episodes, history.length)


def _best_left(ranking: Array, taken: Array, fallback: Array) -> Array:
    left = jnp.where(taken, -jnp.inf, ranking)
    fallback = jnp.where(taken, -jnp.inf, fallback)
    return jnp.argmax(jnp.where(jnp.isfinite(left).any(), left, fallback))
