"""One C99 header with constant tables and no allocation. Labels appear only as string literals."""

import re
import string
import textwrap
from collections.abc import Iterable

from phimdp_jax.controllers.machine import Machine, reward_edges
from phimdp_jax.support.errors import InputError

HEADER = string.Template("""\
/* A finite-state controller, exported by phimdp.
 *
 * Call `reset` at the start of an episode, and then `act` and `step` in turn.
 * Actions and observations are indices into the lists of labels below. A function that is given
 * an index out of range returns -1.
 */
#ifndef PHIMDP_${name}_H
#define PHIMDP_${name}_H

#include <stdint.h>

enum {
    ${name}_NUM_STATES = $states,
    ${name}_NUM_ACTIONS = $actions,
    ${name}_NUM_OBSERVATIONS = $observations
};

/* The state at the start of an episode. */
static inline int ${name}_reset(int observation)
{
    static const $state_type start[$observations] = {
$start
    };
    if (observation < 0 || observation >= ${name}_NUM_OBSERVATIONS) return -1;
    return start[observation];
}

/* The action to take. */
static inline int ${name}_act(int state)
{
    static const $action_type policy[$states] = {
$policy
    };
    if (state < 0 || state >= ${name}_NUM_STATES) return -1;
    return policy[state];
}

/* The state after `action` has yielded `observation` and `reward`. */
static inline int ${name}_step(int state, int action, int observation, double reward)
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
$observation_label
#endif
""")
READ_REWARD = string.Template("""\
    /* A reward's level is the number of these that it exceeds. */
    static const double edges[$count] = {
$edges
    };
    int level = 0;
    while (level < $count && reward > edges[level]) level++;""")
LABEL = string.Template("""\
/* The label of an $kind, in UTF-8; a null pointer if it is out of range. */
static inline const char *${name}_${kind}_label(int $kind)
{
    static const char *const labels[$count] = {
$labels
    };
    return $kind < 0 || $kind >= $count ? 0 : labels[$kind];
}
""")
INDENT = " " * 8
LONGEST_LITERAL = 4_095  # bytes: all that C99 requires of a compiler
# No quote or backslash, and no question mark, since two of them start a trigraph.
PLAIN = frozenset((string.ascii_letters + string.digits + " !#%&'()+,-.:;<=>[]^_{|}~").encode())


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
        read_reward = READ_REWARD.substitute(count=len(edges), edges=_wrapped(edges))
        percept = f"observation * {len(edges) + 1} + level"
    rows = (_braced(map(_braced, by_action)) for by_action in controller.next_state.tolist())
    return HEADER.substitute(
        name=name,
        states=states,
        actions=actions,
        observations=len(controller.observations),
        percepts=percepts,
        state_type=_type_for(states),
        action_type=_type_for(actions),
        start=_wrapped(controller.start.tolist()),
        policy=_wrapped(controller.policy.tolist()),
        next_state=",\n".join(_wrapped([row]) for row in rows),
        read_reward=read_reward,
        percept=percept,
        action_label=_label_function(name, "action", controller.actions),
        observation_label=_label_function(name, "observation", controller.observations),
    )


def _type_for(count: int) -> str:
    """The narrowest type for indices below `count`."""
    return next(f"uint_least{bits}_t" for bits in (8, 16, 32) if count <= 2**bits)


def _braced(items: Iterable[object]) -> str:
    return f"{{{', '.join(map(str, items))}}}"


def _wrapped(items: Iterable[object]) -> str:
    text = ", ".join(map(str, items))
    return textwrap.fill(
        text, 100, initial_indent=INDENT, subsequent_indent=INDENT, break_on_hyphens=False
    )


def _label_function(name: str, kind: str, labels: tuple[str, ...]) -> str:
    lines = (f"{INDENT}{_literal(label)}, /* {index} */" for index, label in enumerate(labels))
    return LABEL.substitute(name=name, kind=kind, count=len(labels), labels="\n".join(lines))


def _literal(label: str) -> str:
    """Escapes are octal, which ends after three digits; a hexadecimal one would run on."""
    data = label.encode(errors="backslashreplace")
    if len(data) > LONGEST_LITERAL:
        raise InputError(f"the label {label[:40]!r}... is longer than {LONGEST_LITERAL:,} bytes")
    return '"' + "".join(chr(byte) if byte in PLAIN else f"\\{byte:03o}" for byte in data) + '"'
