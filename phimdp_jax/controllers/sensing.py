"""Joins learned tests to a machine, and leaves out the tests that the machine does not heed."""

import dataclasses
from typing import Any

import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.machine import OBSERVATION, own_moves
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.sensors import Sensors
from phimdp_jax.core.spec import Spec

UNREAD = "unread"  # the one label of a field of text that no test reads, such as a column of ids


def with_senses(controller: Controller, spec: Spec, senses: Senses) -> Controller:
    """For a controller whose observations are the symbols. Only the tests say what those mean."""
    labels = tuple(f"symbol {symbol}" for symbol in range(len(controller.observations)))
    sensors, read = spec.sensors, {term.source for term in senses.terms}
    assert sensors is not None
    if any(field.labels for field in sensors.fields):
        fields = tuple(
            field._replace(labels=(UNREAD,)) if field.labels and at not in read else field
            for at, field in enumerate(sensors.fields)
        )
        sensors = dataclasses.replace(sensors, fields=fields)
    return dataclasses.replace(controller, observations=labels, sensors=sensors, senses=senses)


def cut_to(controller: Controller, symbols: int) -> Controller:
    """Without the later observations, and the states that no action reaches without them."""
    moves = controller.next_state[:, :, : symbols * len(controller.rewards or [0])]
    kept, more = np.zeros(0, int), np.unique(controller.start[:symbols])
    while len(more) > len(kept):
        kept, more = more, np.union1d(more, moves[more])
    contexts = controller.contexts and tuple(controller.contexts[state] for state in kept)
    return dataclasses.replace(
        controller,
        observations=controller.observations[:symbols],
        start=np.searchsorted(kept, controller.start[:symbols]),
        policy=controller.policy[kept],
        next_state=np.searchsorted(kept, moves[kept]),
        contexts=contexts,
        support=None if controller.support is None else controller.support[kept],
        usage=None,
    )


def on_grid(
    controller: Controller,
    sensors: Sensors | None,
    labels: tuple[str, ...],
    symbols: Any,
    cells: Any,
) -> Controller:
    """For a grid whose cells read as its observations `symbols` [V]. `cells` is the reverse."""
    size, actions, _ = controller.next_state.shape
    by_symbol = controller.next_state.reshape(size, actions, len(controller.start), -1)
    contexts = controller.contexts and tuple(
        tuple(
            (kind, int(cells[index]) if kind == OBSERVATION else index) for kind, index in context
        )
        for context in controller.contexts
    )
    return dataclasses.replace(
        controller,
        observations=labels,
        start=controller.start[symbols],
        next_state=np.take(np.int32(by_symbol), symbols, 2).reshape(size, actions, -1),
        contexts=contexts,
        sensors=sensors,
        phrases=controller.phrases and tuple(controller.phrases[symbol] for symbol in symbols),
    )


def reflex_controller(spec: Spec, reflex: Senses) -> Controller:
    """For a tree whose symbols are actions: it has a state for each action that it takes."""
    actions = sorted(set(reflex.leaves))
    states = np.arange(len(actions))
    machine = Controller(
        actions=spec.actions,
        observations=tuple(map(str, actions)),
        rewards=None,
        start=states,
        policy=np.array(actions),
        next_state=np.tile(states, (len(actions), spec.num_actions, 1)),
    )
    return with_senses(machine, spec, reflex.changed(actions.index).tidied())


def without_idle_tests(
    controller: Controller, spec: Spec, senses: Senses, openings: Any
) -> Controller:
    """`with_senses`, with one symbol for all those that move the machine alike.

    Where a symbol starts it counts only for the `openings`, with which episodes have begun.
    """
    size, symbols = controller.num_states, len(controller.start)
    moves = own_moves(controller) if controller.fallbacks is None else controller.next_state
    moves = moves.reshape(-1, symbols, len(controller.rewards or [0]))
    kept, merged = list[int](), {}

    def is_like(one: int, other: int) -> bool:
        starts_alike = one not in openings or controller.start[one] == controller.start[other]
        return starts_alike and np.array_equal(moves[:, one], moves[:, other])

    for symbol in sorted(set(senses.leaves), key=lambda symbol: symbol not in openings):
        merged[symbol] = next(
            (k for k, other in enumerate(kept) if is_like(symbol, other)), len(kept)
        )
        kept += [symbol] * (merged[symbol] == len(kept))
    by_symbol = controller.next_state.reshape(size, spec.num_actions, symbols, -1)
    smaller = dataclasses.replace(
        controller,
        observations=tuple(map(str, kept)),
        start=controller.start[kept],
        next_state=by_symbol[:, :, kept].reshape(size, spec.num_actions, -1),
        contexts=None,
        usage=None,
    )
    return with_senses(smaller.minimized(), spec, senses.changed(merged.get).tidied())
