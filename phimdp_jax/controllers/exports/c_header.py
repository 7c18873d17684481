"""One C99 header with constant tables and no allocation. Labels appear only as string literals."""

import re
import string

from phimdp_jax.controllers.exports.c_readings import perceiving
from phimdp_jax.controllers.exports.c_text import braced, label_function, wrapped
from phimdp_jax.controllers.machine import Machine, reads_raw, reward_edges
from phimdp_jax.support.errors import InputError

HEADER = string.Template("""\
/* A finite-state controller, exported by phimdp.
 *
 * Call `reset` at the start of an episode, and then `act` and `step` in turn.
 * Actions and observations are indices into the lists of labels below. A function that is given
 * an index out of range returns -1.$about
 */
#ifndef PHIMDP_${name}_H
#define PHIMDP_${name}_H

$includes

enum {
    ${name}_NUM_STATES = $states,
    ${name}_NUM_ACTIONS = $actions,
    ${name}_NUM_OBSERVATIONS = $observations
};

/* The state at the start of an episode. */
static inline int ${machine}_reset(int observation)
{
    static const $state_type start[$observations] = {
$start
    };
    if (observation < 0 || observation >= ${name}_NUM_OBSERVATIONS) return -1;
    return start[observation];
}

/* The action to take. */
static inline int ${machine}_act(int state)
{
    static const $action_type policy[$states] = {
$policy
    };
    if (state < 0 || state >= ${name}_NUM_STATES) return -1;
    return policy[state];
}

/* The action to take, among those whose flag in `mask` is not 0; -1 if there is none. */
static inline int ${machine}_act_masked(int state, const unsigned char *mask)
{
$fallbacks
    int rank, action = ${machine}_act(state);
    if (action < 0 || mask[action]) return action;
    for (rank = 0; rank < ${name}_NUM_ACTIONS; rank++) {
        action = $stand_in;
        if (mask[action]) return action;
    }
    return -1;
}

/* The state after `action` has yielded `observation` and `reward`. */
static inline int ${machine}_step(int state, int action, int observation, double reward)
{
    static const $state_type next_state[$states][$actions][$percepts] = {
$next_state
    };
$read_reward
    if (state < 0 || state >= ${name}_NUM_STATES) return -1;
    if (action < 0 || action >= ${name}_NUM_ACTIONS) return -1;
    if (observation < 0 || observation >= ${name}_NUM_OBSERVATIONS) return -1;
    return next_state[state][action][$percept];
}

$action_label
$observation_label$perceiving
#endif
""")
ABOUT_TESTS = """
 *
 * Those three are at the end, and take raw readings. They drive the machine that comes first."""
FALLBACKS = string.Template("""\
    /* By state: the actions by rank, for when its own is masked. */
    static const $action_type fallbacks[$states][$actions] = {
$rows
    };""")
NO_FALLBACKS = "    /* No state has a next best action, so the first that is allowed stands in. */"
READ_REWARD = string.Template("""\
    /* A reward's level is the number of these that it exceeds. */
    static const double edges[$count] = {
$edges
    };
    int level = 0;
    while (level < $count && reward > edges[level]) level++;""")


def c_header(controller: Machine, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(
            f"{name!r} cannot start the names of C functions: a header's name should be a letter "
            "followed by letters, digits and underscores"
        )
    states, actions, percepts = controller.next_state.shape
    edges = reward_edges(controller).tolist()
    read_reward, percept = "    (void)reward;", "observation"
    if edges:
        read_reward = READ_REWARD.substitute(count=len(edges), edges=wrapped(edges))
        percept = f"observation * {len(edges) + 1} + level"
    rows = (braced(map(braced, by_action)) for by_action in controller.next_state.tolist())
    return HEADER.substitute(
        name=name,
        machine=name if controller.senses is None else f"{name}_machine",
        about=ABOUT_TESTS if controller.senses else "",
        includes="#include <math.h>\n" * reads_raw(controller) + "#include <stdint.h>",
        perceiving=f"\n{perceiving(controller, name)}" if reads_raw(controller) else "",
        states=states,
        actions=actions,
        observations=len(controller.observations),
        percepts=percepts,
        state_type=_type_for(states),
        action_type=_type_for(actions),
        start=wrapped(controller.start.tolist()),
        policy=wrapped(controller.policy.tolist()),
        next_state=",\n".join(wrapped([row]) for row in rows),
        fallbacks=_fallbacks(controller),
        stand_in="rank" if controller.fallbacks is None else "fallbacks[state][rank]",
        read_reward=read_reward,
        percept=percept,
        action_label=label_function(name, "action", controller.actions),
        observation_label=label_function(name, "observation", controller.observations),
    )


def _fallbacks(controller: Machine) -> str:
    if controller.fallbacks is None:
        return NO_FALLBACKS
    states, actions = controller.fallbacks.shape
    ranks = (row if row[0] >= 0 else range(actions) for row in controller.fallbacks.tolist())
    sizes = {"action_type": _type_for(actions), "states": states, "actions": actions}
    return FALLBACKS.substitute(sizes, rows=wrapped(map(braced, ranks)))


def _type_for(count: int) -> str:
    """The narrowest type for indices below `count`."""
    return next(f"uint_least{bits}_t" for bits in (8, 16, 32) if count <= 2**bits)
