"""A Python module with no imports. It is ASCII, and labels appear only as string literals."""

import string
from collections.abc import Iterable

from phimdp_jax.controllers.machine import Machine, reward_edges
from phimdp_jax.controllers.matching import check_distinct

MODULE = string.Template('''\
"""A finite-state controller, exported by phimdp.

Call `reset` at the start of an episode, and then `act` and `step` in turn.
"""

ACTIONS = $actions
OBSERVATIONS = $observations
# A reward's level is the number of these that it exceeds.
REWARD_EDGES = $edges
# The state after an episode's first observation.
START = $start
# The action in each state.
POLICY = $policy
# By state, action and percept. A percept is observation * levels + reward level.
NEXT_STATE = (
$next_state
)

_ACTION_INDEX = {label: index for index, label in enumerate(ACTIONS)}
_OBSERVATION_INDEX = {label: index for index, label in enumerate(OBSERVATIONS)}


def reset(observation):
    """The state at the start of an episode."""
    return START[_index("observation", observation, _OBSERVATION_INDEX)]


def act(state):
    """The label of the action to take."""
    return ACTIONS[POLICY[state]]


def step(state, action, observation, reward$default):
    """The state after `action` has yielded `observation` and `reward`."""
    level = sum(1 for edge in REWARD_EDGES if reward > edge)
    seen = _index("observation", observation, _OBSERVATION_INDEX)
    percept = seen * (len(REWARD_EDGES) + 1) + level
    return NEXT_STATE[state][_index("action", action, _ACTION_INDEX)][percept]


def _index(kind, label, indices):
    """A number stands for the label that spells it, and never for an index."""
    try:
        return indices[str(label)]
    except KeyError:
        raise ValueError(f"unknown {kind} {label!r}") from None
''')


def python_module(controller: Machine) -> str:
    check_distinct("the controller's actions", controller.actions)
    check_distinct("the controller's observations", controller.observations)
    rows = (tuple(map(tuple, by_action)) for by_action in controller.next_state.tolist())
    return MODULE.substitute(
        actions=_literal(map(str, controller.actions)),
        observations=_literal(map(str, controller.observations)),
        edges=_literal(reward_edges(controller).tolist()),
        start=_literal(controller.start.tolist()),
        policy=_literal(controller.policy.tolist()),
        next_state="\n".join(f"    {row}," for row in rows),
        default="=None" if controller.rewards is None else "",
    )


def _literal(items: Iterable[object]) -> str:
    return ascii(tuple(items))
