"""A controller as source code that needs nothing from this package, or as whole rules."""

from importlib import metadata

from phimdp_jax.controllers.dot_graph import dot_graph
from phimdp_jax.controllers.machine import Machine, ranking, reward_edges
from phimdp_jax.controllers.matching import check_distinct
from phimdp_jax.controllers.rules import about_gaps, rules, script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.translation import declarations, whole_rules
from phimdp_jax.rules import program as p
from phimdp_jax.rules.lowering import choice_for
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.targets.c import c_header
from phimdp_jax.rules.targets.python import python_module
from phimdp_jax.rules.tree import VERSION, Name
from phimdp_jax.support.errors import InputError, unknown
from phimdp_jax.support.escaping import printable
from phimdp_jax.support.limits import MAX_RULES_TEXT

LANGUAGES = ("python", "c", "dot", "rules")
DEFAULT_NAME = "controller"
MOST_QUOTED = 300  # lines of rules in the comment at the top of an export


def export(controller: Machine, to: str, name: str, is_single: bool, origin: str | None) -> str:
    if to not in LANGUAGES:
        raise unknown("language", to, LANGUAGES)
    if is_single and to != "c":
        raise InputError("single precision is for C only")
    if to == "dot":
        return dot_graph(controller)
    if to == "c":
        return c_header(_program(controller), name, is_single, _about(controller, origin))
    check_distinct("the controller's actions", controller.actions)
    check_distinct("the controller's observations", controller.observations)
    if to == "python":
        return python_module(_program(controller), _about(controller, origin))
    if len(text := whole_text(controller)) > MAX_RULES_TEXT:
        raise InputError(f"its rules are too long: the limit is {MAX_RULES_TEXT:,} characters")
    return text


def whole_text(controller: Machine) -> str:
    if script := script_of(controller):
        return script.text
    found = whole_rules(controller)
    return "\n".join([f"version {VERSION}", *about_gaps(found), *rules_lines(found), ""])


def as_script(controller: Machine) -> Script:
    return script_of(controller) or Script(whole_rules(controller))


def _program(controller: Machine) -> p.Program:
    """A finite controller keeps its tables, which are quicker than its lines."""
    if controller.senses is not None or script_of(controller):
        return as_script(controller).program
    rankings: dict[tuple[int, ...], int] = {}
    orders = (ranking(controller, state) for state in range(controller.num_states))
    policy = tuple(choice_for(order, len(controller.actions), rankings) for order in orders)
    return p.Program(
        declarations(controller),
        controller.num_states,
        slots={p.NODE: p.Slot(p.Kind.WHOLE)},
        assignments=[],
        state={p.NODE: Name(p.NODE)},
        inputs=frozenset([p.REWARD.name] * (controller.rewards is not None)),
        policy=policy,
        rankings=tuple(rankings),
        bans={},
        tables=p.Tables(controller.start, controller.next_state, reward_edges(controller).tolist()),
    )


def _about(controller: Machine, origin: str | None) -> list[str]:
    lines = rules(controller)
    if len(lines) > MOST_QUOTED:
        lines[MOST_QUOTED:] = [f"# {len(lines) - MOST_QUOTED:,} more lines are left out."]
    source = f" from {printable(origin)}" if origin else ""
    made = f"Exported by phimdp-jax {metadata.version('phimdp-jax')}{source}."
    return [
        made,
        "Its rules follow. To change them, edit the original and export it again.",
        "",
    ] + [f"    {line}" for line in lines]
