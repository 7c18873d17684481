"""A program as pure JAX functions. It is the only part of the language that needs JAX."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.rules import program as p
from phimdp_jax.rules.program import Kind, Program
from phimdp_jax.rules.tree import Expression, Name, Number, Op

State = dict[str, Array]
KEY = "key"


def _exactly(operation: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """These choices change no value, but they hide the operands and the result from XLA.

    It would otherwise fuse a product with a sum, regroup constants, and take NaN * 0 to be 0.
    """

    def hidden(one: Array, other: Array) -> Array:
        one, other = jnp.where(jnp.isnan(other), other, one), jnp.where(jnp.isnan(one), one, other)
        result = operation(one, other)
        return jnp.where(jnp.isnan(result), jnp.nan, result)

    return hidden


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _exactly(operator.add),
    "-": _exactly(operator.sub),
    "*": _exactly(operator.mul),
    "/": _exactly(operator.truediv),
    "neg": operator.neg,
    "floor": jnp.floor,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "in": lambda x, *xs: jnp.isin(x, np.array(xs)),
    "and": lambda *flags: functools.reduce(jnp.logical_and, flags),
    "or": lambda *flags: functools.reduce(jnp.logical_or, flags),
    "not": jnp.logical_not,
    "missing": jnp.isnan,
    "if": jnp.where,
    "real": lambda x: jnp.asarray(x, float),
}


def blank(program: Program, seed: Any) -> State:
    state = {slot: _stored(program, slot, 0) for slot in program.state}
    return state | ({KEY: _hashed(jnp.asarray(seed, jnp.uint32) + 1)} if program.draws else {})


def advance(
    program: Program, numbers: Array, state: State, action: Any, observation: Any, reward: Any
) -> State:
    """`action` is None at a reset, an index, or the outputs [K]."""
    rules, is_fresh = program.rules, action is None
    slots: dict[str, Any] = {p.kept(slot).name: state[slot] for slot in program.state}
    slots |= {p.FRESH.name: is_fresh, p.REWARD.name: jnp.asarray(reward, float)}
    slots |= {p.DID.name: -1 if is_fresh else action, p.THIS.name: jnp.arange(len(rules.actions))}
    if rules.outputs:
        given = jnp.zeros(len(rules.outputs)) if is_fresh else jnp.ravel(jnp.asarray(action, float))
        slots |= {p.sent(at).name: given[at] for at in range(len(rules.outputs))}
    slots[p.SEEN.name] = observation
    if rules.fields:
        readings = jnp.asarray(observation, float).reshape(len(rules.fields))
        slots |= {p.reading(at).name: readings[at] for at in program.fields_read}
        slots[p.SEEN.name] = rules.grid.index(readings, jnp) if rules.grid else 0

    def value(node: Expression | None) -> Any:
        match node:
            case None:
                return True
            case p.Tunable():
                return numbers[node.index]
            case Number(number):
                return int(number) if isinstance(node, p.Whole) else jnp.asarray(number, float)
            case Name(name):
                return slots[name]
        assert isinstance(node, Op)
        args = [*map(value, node.args)]
        return _draw(state[KEY], sum(args)) if node.name == "draw" else OPERATORS[node.name](*args)

    for slot, default, groups in program.assignments:
        slots[slot] = value(default)
        for group in groups:
            is_tried = value(group.when)
            for when, result in reversed(group.lines):
                slots[slot] = jnp.where(is_tried & value(when), value(result), slots[slot])
    after = {slot: _stored(program, slot, value(new)) for slot, new in program.state.items()}
    if program.draws:
        after[KEY] = state[KEY] + np.uint32(program.draws * p.STRIDE % 2**32)
    return after


def act(program: Program, state: State, mask: Any) -> Array:
    """[] int: the action, or [K] float: the outputs."""
    if outputs := program.rules.outputs:
        return jnp.stack([state[p.output_slot(at)] for at in range(len(outputs))])
    size = len(program.rules.actions)
    free = allowed = jnp.ones(size, bool) if mask is None else jnp.asarray(mask, bool)
    for slot, banned in program.bans.items():
        free &= ~(state[slot] & np.isin(np.arange(size), banned))
    policy = program.policy
    choice = state[p.CHOICE] if policy is None else jnp.array(policy)[state[p.NODE]]
    merits = jnp.asarray(jnp.arange(size) == choice, float)
    if program.rankings:
        ranks = jnp.asarray(np.argsort(program.rankings), float)[jnp.maximum(choice - size, 0)]
        merits = jnp.where(choice >= size, -ranks, merits)
    if p.SCORE in state:
        merits = jnp.where(choice == p.BEST, state[p.SCORE], merits)
    is_best = free & (merits == jnp.max(merits, where=free, initial=-jnp.inf))
    return jnp.where(free.any(), is_best, allowed).argmax().astype(jnp.int32)


def _stored(program: Program, slot: str, value: Any) -> Array:
    kind, is_per_action = program.slots[slot]
    dtype: Any = {Kind.REAL: float, Kind.FLAG: bool, Kind.WHOLE: jnp.int32}[kind]
    return jnp.broadcast_to(
        jnp.asarray(value, dtype), (len(program.rules.actions),) * is_per_action
    )


def _draw(key: Array, place: Any) -> Array:
    bits = _hashed(key + jnp.asarray(place, jnp.uint32) * np.uint32(p.STRIDE))
    return jnp.asarray(bits >> 32 - p.DRAWN_BITS, float) / 2**p.DRAWN_BITS


def _hashed(bits: Array) -> Array:
    for shift, mixer in zip(p.SHIFTS, p.MIXERS, strict=False):
        bits = (bits ^ bits >> shift) * np.uint32(mixer)
    return bits ^ bits >> p.SHIFTS[-1]
