"""How large an agent's tables are on a problem, and what is refused."""

import dataclasses
from typing import Any

from phimdp_jax.core.history import num_reward_levels
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Agent, Fitter
from phimdp_jax.interfaces.component import Component
from phimdp_jax.support.errors import InputError, TooLarge
from phimdp_jax.support.limits import MAX_ACTIONS, MAX_OUTPUTS, MAX_TABLE_CELLS, MAX_WHOLE_OUTPUT

MEMORY_BUDGET = 2 * 2**30  # for a batch of seeds
BYTES_PER_CELL = 32  # the counts, the automaton, and the copies that planning makes
BYTES_PER_STEP = 200
LIKELY_VISITED = 512  # observations: few wide problems show more to one seed
NARROW = 24  # up to so many observations, leaving some out would save less than it costs
FEWEST_SYMBOLS = 8  # the least alphabet that a wide problem is cut down to
WIDEST_OUTPUT = 1e15  # a wider bound, such as the largest float, stands for none
READ_COUNTS = ("agent", "feature_map", "cost", "solver")  # the kinds that compacting affects


def is_wide(agent: Fitter, spec: Spec) -> bool:
    """Whether the agent is shown only what it has visited."""
    return spec.num_observations > NARROW and _is_compactable(agent)


def _is_compactable(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_compactable, value.values()))
    if not isinstance(value, Component):
        return True
    agrees = value.kind not in READ_COUNTS or vars(type(value)).get("compactable", False)
    parts = (getattr(value, field.name) for field in dataclasses.fields(value))
    return agrees and all(map(_is_compactable, parts))


def with_observations(spec: Spec, size: int) -> Spec:
    """A spec is static under `jit`, so seeds that are to share a program get the same labels."""
    return dataclasses.replace(spec, observations=tuple(map(str, range(size))), sensors=None)


def table_cells(agent: Fitter, spec: Spec) -> int:
    """The size of the agent's counts for one seed or, if they are sparse, of its automata."""
    counts = spec.num_outcomes * num_reward_levels(spec, agent.max_reward_levels)
    return agent.capacity(spec) * spec.num_actions * max(counts, spec.num_observations)


def bytes_per_seed(agent: Fitter, spec: Spec, steps: int) -> int:
    if is_wide(agent, spec) and spec.num_observations > LIKELY_VISITED:
        spec = with_observations(spec, LIKELY_VISITED)
    return BYTES_PER_CELL * table_cells(agent, spec) + BYTES_PER_STEP * steps


def _largest_table(agent: Fitter, seen: Spec, whole: Spec) -> int:
    """The controller that is reported reads all the observations, visited or not."""
    controller = agent.capacity(seen) * whole.num_actions * whole.num_observations
    return max(table_cells(agent, seen), controller)


def is_within_limit(agent: Fitter, seen: Spec, whole: Spec) -> bool:
    return _largest_table(agent, seen, whole) <= MAX_TABLE_CELLS


def check_cells(agent: Fitter, seen: Spec, whole: Spec, visited: int | None = None) -> None:
    """Refuse tables that are too large, where the agent gets `seen` for the problem `whole`."""
    if not is_within_limit(agent, seen, whole):
        so_far = "" if visited is None else f", of which {visited:,} have appeared,"
        raise TooLarge(
            f"too large: up to {agent.capacity(seen):,} states, {whole.num_actions} actions and "
            f"{whole.num_observations:,} observations{so_far} need a table of "
            f"{_largest_table(agent, seen, whole):,} cells, and the limit is {MAX_TABLE_CELLS:,}. "
            "Use fewer observations, or lower the feature map's size or agent.max_reward_levels"
        )


def check_actions(spec: Spec) -> None:
    if spec.takes_only_numbers:
        is_whole = all(output.is_whole for output in spec.outputs)
        what = f"more than {MAX_ACTIONS} actions" if is_whole else "continuous actions"
        raise InputError(f"this agent cannot take {what}. The preset auto sets them by formulas")


def check_outputs(spec: Spec) -> None:
    """Refuse numbers that cannot be explored."""
    if len(spec.outputs) > MAX_OUTPUTS:
        raise InputError(f"an action has {len(spec.outputs):,} numbers; the limit is {MAX_OUTPUTS}")
    if spec.masked:
        raise InputError("actions that are numbers cannot obey a mask; set env.masks=false")
    for name, low, high, is_whole in spec.outputs:
        widest = MAX_WHOLE_OUTPUT if is_whole else WIDEST_OUTPUT
        if not -widest <= low <= high <= widest:
            raise InputError(
                f"the output {name!r} goes from {low:g} to {high:g}, and learning needs bounds "
                f"within ±{widest:g}. Give --rules a line such as `output NAME from 0 to 100`"
            )


def check_grid(spec: Spec) -> None:
    if spec.sensors is not None and spec.sensors.grid is None:
        raise InputError(f"{spec.sensors.no_grid}. The preset auto learns from them as they are")


def check_size(agent: Agent, spec: Spec) -> None:
    """Refuse a problem that is too large for the agent, however little of it is visited."""
    check_actions(spec)
    check_grid(spec)
    agent.check(spec)
    if isinstance(agent, Fitter):
        least = with_observations(spec, FEWEST_SYMBOLS) if is_wide(agent, spec) else spec
        agent.check(least)
        check_cells(agent, least, spec)
