"""One header for C99 and C++, with no heap. Every name outside a function has the prefix `NAME_`.

The templates say `NAME` for the prefix, which is put in before any of the user's text is.
"""

import re
import string
from collections.abc import Iterator, Sequence

from phimdp_jax.rules import program as p
from phimdp_jax.rules.program import Program
from phimdp_jax.rules.targets import c_grids
from phimdp_jax.rules.targets.c_stepping import Stepping
from phimdp_jax.rules.targets.c_text import Reals, comment, label_function, table
from phimdp_jax.rules.targets.statements import indented
from phimdp_jax.support.errors import InputError

HEADER = string.Template("""\
#ifndef NAME_H_INCLUDED
#define NAME_H_INCLUDED

#include <float.h>
#include <math.h>
#include <stdint.h>
$checks
enum {
$sizes
};

typedef $real NAME_real;
$stepping
/* The state at the start of an episode. */
static inline NAME_state NAME_reset($observation$seed)
{
$reset
}

/* The state after `action` has yielded the observation and `reward`. */
static inline NAME_state NAME_step(
    NAME_state state, $action, $observation, NAME_real reward)
{
$step
}
$acting$grid""")
NO_FAST_MATH = """
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NAME: a missing reading is NaN, so do not compile with -ffast-math"
#endif
"""
NO_SHORT_DOUBLES = """#if DBL_MANT_DIG < 53
#error "NAME: double has only 32 bits here, which could change the actions. Export with --float"
#endif
"""
CHOOSING = string.Template("""
/* The action to take, among those whose flag in `mask` is not 0; -1 if there is none. */
static inline int NAME_act_masked(NAME_state state, const unsigned char *mask)
{
$tables
    int rank, choice, found = -1, first = -1;
    if ($node < 0 || $node >= NAME_NUM_STATES) return -1;
    choice = $choice;
    for (rank = 0; rank < NAME_NUM_ACTIONS; rank++) {
        int each = $each;
        if (mask && !mask[each]) continue;
        if (first < 0 || each < first) first = each;
$bans
        if (found < 0 || $is_better) found = each;
    }
    return found < 0 ? first : found; /* the first, if the guards forbid everything */
}

/* The action to take. */
static inline int NAME_act(NAME_state state)
{
    return NAME_act_masked(state, 0);
}
""")
SENDING = string.Template("""
/* Writes a number for each output. */
static inline void NAME_act(NAME_state state, NAME_real *outputs)
{
$outputs
}
""")


def c_header(program: Program, name: str, is_single: bool, about: Sequence[str] = ()) -> str:
    """`about` goes into a comment at the top. Its lines must be printable."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(
            f"{name!r} cannot start the names of C functions: a header's name should be a letter "
            "followed by letters, digits and underscores"
        )
    rules, reals = program.rules, Reals(is_single)
    stepping = Stepping(program, reals)
    grid = c_grids.cells(rules.grid, reals) if rules.grid else ""
    code = HEADER.substitute(
        checks=(NO_FAST_MATH + NO_SHORT_DOUBLES * (not is_single)) * _has_reals(program),
        sizes=",\n".join(indented(f"NAME_NUM_{what} = {size}" for what, size in _sizes(program))),
        real=reals.type,
        stepping=grid * stepping.takes_readings + stepping.definitions(),
        observation=stepping.observation,
        seed=", uint32_t seed" * bool(program.draws),
        action="const NAME_real *action" if rules.outputs else "int action",
        reset="\n".join(indented(stepping.reset())),
        step="\n".join(indented(stepping.step())),
        acting=_sending(program) if rules.outputs else _choosing(program, stepping),
        grid=grid * (not stepping.takes_readings),
    )
    reals.warn_of_rounding()
    code = re.sub(r"\bNAME_real(?!;)", reals.type, code)
    code = re.sub(r"\bNAME_state(?!;)", "int", code) if stepping.is_int else code
    usage = "\n".join(_usage(program, stepping))
    usage, code = (re.sub(r"\bNAME(?=[_:])", name, text) for text in (usage, code))
    labels = (label_function(name, kind, labels) for kind, labels in _labels(program) if labels)
    return "\n".join([comment([*about, "", *usage.splitlines()]), code, *labels, "#endif\n"])


def _has_reals(program: Program) -> bool:
    is_real = (program.slots[x.slot].kind == p.Kind.REAL for x in program.assignments)
    return bool(program.rules.fields or program.reads_reward or program.draws or any(is_real))


def _sizes(program: Program) -> list[tuple[str, int]]:
    rules = program.rules
    is_open = rules.observations is None and not rules.fields
    sizes = {"STATES": program.num_states, "ACTIONS": len(rules.actions)}
    sizes |= {"OUTPUTS": len(rules.outputs), "OBSERVATIONS": len(rules.labels) + is_open}
    return [item for item in (sizes | {"FIELDS": len(rules.fields)}).items() if item[1]]


def _labels(program: Program) -> Iterator[tuple[str, Sequence[str]]]:
    rules = program.rules
    yield from (("action", rules.actions), ("observation", rules.labels))
    yield "output", [output.name for output in rules.outputs]
    yield "field", [field.name for field in rules.fields]
    yield from ((f"field{at}", field.labels) for at, field in enumerate(rules.fields))


def _usage(program: Program, stepping: Stepping) -> Iterator[str]:
    yield "Call `reset` at the start of an episode, and then `act` and `step` in turn."
    yield f"A NAME_state takes {stepping.size()}. Nothing else is kept, and nothing is allocated."
    yield "Labels are passed as indices, from 0. After one that is out of range, the state is -1."
    if program.rules.fields:
        yield "`readings` has a number for each field, in order. A missing one is NaN, and a field"
        yield "of text has the index of its label."
    elif program.rules.observations is None:
        yield "The last index of an observation stands for any label that the rules do not name."


def _sending(program: Program) -> str:
    places = range(len(program.rules.outputs))
    lines = (f"outputs[{at}] = state.{p.output_slot(at)};" for at in places)
    return SENDING.substitute(outputs="\n".join(indented(lines)))


def _choosing(program: Program, stepping: Stepping) -> str:
    tables, each, is_better = [], "rank", "each == choice"
    if program.policy is not None:
        tables += ["/* The choice in each state. */", table("policy", program.policy)]
    if program.rankings:
        tables.append("/* A choice is an action or, past those, one of these orders of them. */")
        tables.append(table("rankings", program.rankings))
        each = "choice < NAME_NUM_ACTIONS ? rank : rankings[choice - NAME_NUM_ACTIONS][rank]"
    if p.SCORE in program.state:
        is_better += " || (choice < 0 && state.score[each] > state.score[found])"
    bans = (
        f"if (state.{slot} && ({' || '.join(f'each == {x}' for x in banned)})) continue;"
        for slot, banned in program.bans.items()
        if banned
    )
    text = CHOOSING.substitute(
        tables="\n".join(indented(tables)),
        node=stepping.node,
        choice="state.choice" if program.policy is None else f"policy[{stepping.node}]",
        each=each,
        bans="\n".join(indented(bans, 2)),
        is_better=is_better,
    )
    return text.replace("{\n\n", "{\n").replace(";\n\n        if", ";\n        if")
