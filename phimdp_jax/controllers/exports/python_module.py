"""A Python module with no imports. It is ASCII, and labels appear only as string literals."""

import string
from collections.abc import Iterable

from phimdp_jax.controllers.exports.python_readings import perceiving
from phimdp_jax.controllers.machine import Machine, reads_raw, reward_edges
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
# By state: the actions by rank, for when its own is masked. Other states take the first allowed.
FALLBACKS = $fallbacks
# By state, action and percept. A percept is observation * levels + reward level.
NEXT_STATE = (
$next_state
)

_ACTION_INDEX = {label: index for index, label in enumerate(ACTIONS)}
_OBSERVATION_INDEX = {label: index for index, label in enumerate(OBSERVATIONS)}
$functions

def _action(state, mask):
    if mask is None:
        return ACTIONS[POLICY[state]]
    if len(mask) != len(ACTIONS) or not any(mask):
        raise ValueError(f"a mask should have {len(ACTIONS)} flags, and allow some action")
    ranking = (POLICY[state], *FALLBACKS.get(state, range(len(ACTIONS))))
    return next(ACTIONS[action] for action in ranking if mask[action])


def _index(kind, label, indices):
    """A number stands for the label that spells it, and never for an index."""
    try:
        return indices[str(label)]
    except KeyError:
        raise ValueError(f"unknown {kind} {label!r}") from None
$perceiving''')
ON_LABELS = string.Template('''

def reset(observation):
    """The state at the start of an episode."""
    return START[$seen]


def act(state, mask=None):
    """The label of the action to take. `mask` says of each action whether it is allowed."""
    return _action(state, mask)


def step(state, action, observation, reward$default):
    """The state after `action` has yielded `observation` and `reward`."""
    level = sum(1 for edge in REWARD_EDGES if reward > edge)
    seen = $seen
    percept = seen * (len(REWARD_EDGES) + 1) + level
    return NEXT_STATE[state][_index("action", action, _ACTION_INDEX)][percept]
''')
BY_LABEL = '_index("observation", observation, _OBSERVATION_INDEX)'
LABEL_OR_READINGS = f'''

def _seen(observation):
    """An observation is a label, or else raw."""
    if isinstance(observation, str):
        return {BY_LABEL}
    return _cell(_readings(observation))
'''
ON_READINGS = string.Template('''

def reset(observation):
    """The state at the start of an episode, from a raw observation."""
    symbol, traces = _perceive(observation, -1, None)
    return START[symbol], traces


def act(state, mask=None):
    """The label of the action to take. `mask` says of each action whether it is allowed."""
    return _action(state[0], mask)


def step(state, action, observation, reward$default):
    """The state after `action` has yielded the raw `observation`, and `reward`."""
    (node, traces), action = state, _index("action", action, _ACTION_INDEX)
    symbol, traces = _perceive(observation, action, traces)
    level = sum(1 for edge in REWARD_EDGES if reward > edge)
    return NEXT_STATE[node][action][symbol * (len(REWARD_EDGES) + 1) + level], traces
''')


def python_module(controller: Machine) -> str:
    check_distinct("the controller's actions", controller.actions)
    check_distinct("the controller's observations", controller.observations)
    rows = (tuple(map(tuple, by_action)) for by_action in controller.next_state.tolist())
    ranks = [] if controller.fallbacks is None else controller.fallbacks.tolist()
    return MODULE.substitute(
        actions=_literal(map(str, controller.actions)),
        observations=_literal(map(str, controller.observations)),
        edges=_literal(reward_edges(controller).tolist()),
        start=_literal(controller.start.tolist()),
        policy=_literal(controller.policy.tolist()),
        fallbacks={state: tuple(row) for state, row in enumerate(ranks) if row[0] >= 0},
        next_state="\n".join(f"    {row}," for row in rows),
        functions=_functions(controller),
        perceiving=perceiving(controller) if reads_raw(controller) else "",
    )


def _functions(controller: Machine) -> str:
    default = "=None" if controller.rewards is None else ""
    if controller.senses is not None:
        return ON_READINGS.substitute(default=default)
    if reads_raw(controller):
        return ON_LABELS.substitute(default=default, seen="_seen(observation)") + LABEL_OR_READINGS
    return ON_LABELS.substitute(default=default, seen=BY_LABEL)


def _literal(items: Iterable[object]) -> str:
    return ascii(tuple(items))
