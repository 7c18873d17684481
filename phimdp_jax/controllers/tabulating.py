"""The tables of rules that can be in only so many states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.script import Script
from phimdp_jax.rules import tree
from phimdp_jax.support.errors import InputError

MAX_CELLS = 1_000_000  # states x actions x percepts: each takes a step of the rules
_ENDLESS = ("total", "since", "average", "random")


def tables_of(script: Script, rewards: Sequence[float] | None = None) -> Machine:
    """`rewards` are all that can come, in ascending order. If there are no tables, it says why."""
    rules, binding, program = script.rules, script.binding, script.program
    nodes = (node for each in rules.expressions() for node in tree.walk(each))
    for name in (node.name for node in nodes if isinstance(node, tree.Op)):
        _require(name not in _ENDLESS, f"use {name}()")
    _require(not rules.outputs, "set numbers")
    _require(binding.sensors is None or not (program.fields_read or script.bound), "read fields")
    _require(rewards is not None or not program.reads_reward, "read the reward")
    levels = tuple(rewards) if rewards is not None and program.reads_reward else None
    percepts = [(seen, reward) for seen in binding.observations for reward in levels or [0.0]]
    states: list[Any] = []
    numbers: dict[str, int] = {}

    def number(state: Any) -> int:
        if (key := repr(state)) not in numbers:  # as text, NaN equals itself
            size = (len(states) + 1) * len(binding.actions) * len(percepts)
            _require(size <= MAX_CELLS, f"would need more than {MAX_CELLS:,} entries")
            numbers[key] = len(states)
            states.append(state)
        return numbers[key]

    for node in range(program.num_states * program.is_plain):  # so that they keep their numbers
        number(node)
    start, moves = [number(script.reset(seen)) for seen in binding.observations], []
    for state in states:  # it grows
        own = script.act(state)
        actions = [own if x < 0 else at for at, x in enumerate(binding.own_actions)]
        moves.append([[number(script.step(state, a, *each)) for each in percepts] for a in actions])
    is_ranked = program.rankings or program.bans or any(x < 0 for x in program.policy or [-1])
    return Machine(
        actions=binding.actions,
        observations=binding.observations,
        rewards=levels,
        start=np.array(start),
        policy=np.array([*map(script.act, states)]),
        next_state=np.array(moves),
        fallbacks=np.array([_ranking(script, state) for state in states]) if is_ranked else None,
    )


def _ranking(script: Script, state: Any) -> list[int]:
    mask, found = [own >= 0 for own in script.binding.own_actions], []
    unknown = [action for action, is_known in enumerate(mask) if not is_known]
    while any(mask):
        found.append(action := script.act(state, mask))
        mask[action] = False
    return found + unknown


def _require(holds: bool, why: str) -> None:
    if not holds:
        raise InputError(f"these rules have no tables, since they {why}")
