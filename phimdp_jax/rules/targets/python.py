"""A Python module with no imports. It is ASCII, and users' text is in literals and comments."""

import ast
import functools
import inspect
import math
import string
from collections.abc import Iterator, Sequence

from phimdp_jax.core import reading
from phimdp_jax.rules import program as p
from phimdp_jax.rules.program import Program
from phimdp_jax.rules.targets.statements import Syntax, indented

SYNTAX = Syntax(
    operators={
        "neg": "-{}",
        "floor": "{} // 1",
        "in": lambda x, *xs: f"{x} in {{{', '.join(xs)}}}" if xs[1:] else f"{x} == {xs[0]}",
        "not": "not {}",
        "missing": "{0} != {0}",
        "if": "{1} if {0} else {2}",
        "real": "float({})",
        "draw": lambda *places: f"_draw(key, {' + '.join(places)})",
    },
    between={"=": "=="},
    real=lambda x: repr(x) if math.isfinite(x) else "-" * (x < 0) + f"_{abs(x)}".upper(),
    declaration=str,
    ending="",
    branch=("if {}:", ""),
    once=("while True:  # the first line that holds", ""),
)
INTERFACE = string.Template('''\
"""A controller, exported by phimdp.

Call `reset` at the start of an episode, and then `act` and `step` in turn.
"""
$about
$constants
_NAN, _INF = float("nan"), float("inf")
_ACTION_INDEX = {label: index for index, label in enumerate(ACTIONS)}
_OBSERVATION_INDEX = {label: index for index, label in enumerate(OBSERVATIONS)}


def reset(observation$seed):
    """The state at the start of an episode."""
    return _advance(_blank($given_seed), None, *_observed(observation), 0.0)


def act(state, mask=None):
$act


def step(state, action, observation, reward$default):
    """The state after `action` has yielded `observation` and `reward`."""
    return _advance(state, $action, *_observed(observation), $reward)


def _index(kind, label, indices):
    """A number stands for the label that spells it, and never for an index."""
    if str(label) not in indices:
        raise ValueError(f"unknown {kind} {label!r}")
    return indices[str(label)]


def _observed(observation):
    """The index of its label, and its readings."""
$observed
''')
CHOOSING = string.Template('''\
    """The label of the action to take. `mask` says of each action whether it is allowed."""
    if mask is not None and (len(mask) != len(ACTIONS) or not any(mask)):
        raise ValueError(f"a mask should have {len(ACTIONS)} flags, and allow some action")
    return ACTIONS[_choose(state, mask, BANS)]


def _choose(state, mask, bans):
    choice = $choice
    banned = {action for at, actions in bans if state[at] for action in actions}
    if mask is None and 0 <= choice < len(ACTIONS) and choice not in banned:
        return choice
    allowed = [action for action in range(len(ACTIONS)) if mask is None or mask[action]]
    free = [action for action in allowed if action not in banned]
    if not free:  # the guards forbid everything
        return allowed[0]$best
    ranking = (choice,) if choice < len(ACTIONS) else RANKINGS[choice - len(ACTIONS)]
    return next((action for action in ranking if action in free), free[0])''')
BEST = "\n    if choice < 0:\n        return max(free, key=state[{}].__getitem__)"
SENDING = string.Template('''\
    """A number for each of the `OUTPUTS`."""
    if mask is not None:
        raise ValueError("these rules set numbers, so they take no mask")
    return [$outputs]


def _sent(action):
    numbers = flat_items(action)
    if numbers is None or len(numbers) != len(OUTPUTS):
        raise ValueError(f"an action should be a list of {len(OUTPUTS)} numbers, not {action!r}")
    return [float(number) for number in numbers]''')
BY_TABLES = """
def _blank():
    return 0


def _advance(state, did, seen, readings, reward):
    if did is None:
        return START[seen]
    level = sum(1 for edge in REWARD_EDGES if reward > edge)
    return NEXT_STATE[state][did][seen * (len(REWARD_EDGES) + 1) + level]
"""
DRAWING = f'''
def _draw(key, place):
    """From 0 to 1, and the same in every language."""
    return (_hashed(key + place * {p.STRIDE:#x}) >> {32 - p.DRAWN_BITS}) / {2**p.DRAWN_BITS}


def _hashed(bits):
    bits &= 0xFFFFFFFF
    bits = (bits ^ bits >> {p.SHIFTS[0]}) * {p.MIXERS[0]:#x} & 0xFFFFFFFF
    bits = (bits ^ bits >> {p.SHIFTS[1]}) * {p.MIXERS[1]:#x} & 0xFFFFFFFF
    return bits ^ bits >> {p.SHIFTS[2]}
'''
BINS = """
def _cell(readings):
    cell = 0
    for reading, edges in zip(readings, EDGES):
        cell = cell * (len(edges) + 1) + sum(1 for edge in edges if reading >= edge)
    return cell
"""
VALUES = """
def _cell(readings):
    gaps = [[abs(one - other) for one, other in zip(row, readings)] for row in VALUES]
    nearest = min(range(len(gaps)), key=lambda row: sum(gaps[row]))
    is_close = all(gap <= most for gap, most in zip(gaps[nearest], TOLERANCES))
    return nearest if is_close else len(VALUES)
"""


def python_module(program: Program, about: Sequence[str] = ()) -> str:
    """`about` goes into a comment at the top. Its lines must be printable."""
    rules, needs_reward = program.rules, program.reads_reward
    interface = INTERFACE.substitute(
        about="".join(f"# {line}".rstrip() + "\n" for line in about),
        constants="\n".join(_constants(program)),
        seed=", seed=0" * bool(program.draws),
        given_seed="seed" * bool(program.draws),
        act=_act(program),
        default="=None" * (not needs_reward),
        action="_sent(action)" if rules.outputs else '_index("action", action, _ACTION_INDEX)',
        reward="float(reward)" if needs_reward else "0.0",
        observed="\n".join(indented(_observed(program))),
    )
    parts = [interface, BY_TABLES if program.tables else _advance(program)]
    parts += [DRAWING] * bool(program.draws)
    parts += [VALUES if rules.grid.values else BINS] if rules.grid else []
    parts += [_reader()] if rules.fields or rules.outputs else []
    return "\n".join(parts).encode("ascii", "backslashreplace").decode()


def _constants(program: Program) -> Iterator[str]:
    rules, place = program.rules, [*program.state].index
    yield f"ACTIONS = {tuple(map(str, rules.actions))!a}"
    yield f"OBSERVATIONS = {tuple(map(str, rules.labels))!a}"
    if rules.outputs:
        yield f"OUTPUTS = {tuple(output.name for output in rules.outputs)!a}"
    if rules.fields:
        yield f"FIELDS = {tuple(field.name for field in rules.fields)!a}"
        yield "# For each field: its name, the keys to it in a mapping, and any labels."
        yield f"_FIELDS = {tuple(map(tuple, rules.fields))!a}"
    if rules.grid and rules.grid.values:
        yield "# The readings that have a label each. The last label is for all others."
        yield from (f"VALUES = {rules.grid.values}", f"TOLERANCES = {rules.grid.tolerances}")
    elif rules.grid:
        yield from ("# For each field, where a new bin starts.", f"EDGES = {rules.grid.edges}")
    if rules.actions:
        yield "# A choice is an action or, past those, one of these orders of preference."
        yield f"RANKINGS = {program.rankings}"
        yield "# For each guard: its flag's place in the state, and the actions that it forbids."
        yield f"BANS = {tuple((place(slot), banned) for slot, banned in program.bans.items())}"
    if program.policy is not None:
        yield from ("# The choice in each state.", f"POLICY = {program.policy}")
    if tables := program.tables:
        yield "# The state after an episode's first observation."
        yield f"START = {tuple(tables.start.tolist())}"
        yield "# A reward's level is the number of these that it exceeds."
        yield f"REWARD_EDGES = {tuple(tables.reward_edges)}"
        yield "# By state, action and percept. A percept is observation * levels + reward level."
        rows = (f"{tuple(map(tuple, by_action))}," for by_action in tables.next_state.tolist())
        yield from ("NEXT_STATE = (", *indented(rows), ")")


def _act(program: Program) -> str:
    place = [*program.state].index
    if outputs := program.rules.outputs:
        values = [f"state[{place(p.output_slot(at))}]" for at in range(len(outputs))]
        pairs = zip(outputs, values, strict=True)
        return SENDING.substitute(outputs=", ".join(f"int({x})" if o[3] else x for o, x in pairs))
    node = "state" if program.is_plain else f"state[{place(p.NODE)}]"
    return CHOOSING.substitute(
        choice=f"state[{place(p.CHOICE)}]" if program.policy is None else f"POLICY[{node}]",
        best=BEST.format(place(p.SCORE)) if p.SCORE in program.state else "",
    )


def _observed(program: Program) -> Iterator[str]:
    rules, by_label = program.rules, '_index("observation", observation, _OBSERVATION_INDEX)'
    if rules.grid:
        yield "if isinstance(observation, str):"
        yield f"    return {by_label}, [_NAN] * len(FIELDS)"
        yield "readings = read_fields(observation, _FIELDS)"
        yield "return _cell(readings), readings"
    elif rules.fields:
        yield "return 0, read_fields(observation, _FIELDS)"
    elif rules.observations is None:
        yield "return _OBSERVATION_INDEX.get(str(observation), len(OBSERVATIONS)), ()"
    else:
        yield f"return {by_label}, ()"


def _advance(program: Program) -> str:
    wide = [slot for slot in program.state if program.slots[slot].is_per_action]
    blank = ["(0,) * len(ACTIONS)" if slot in wide else "0" for slot in program.state]
    old = [f"all_{slot}" if slot in wide else p.kept(slot).name for slot in program.state]
    new = [f"tuple(new_{k})" if k in wide else SYNTAX.text(x) for k, x in program.state.items()]
    if program.draws:
        blank, old = [*blank, "_hashed(int(seed) + 1)"], [*old, "key"]
        new.append(f"(key + {program.draws * p.STRIDE % 2**32:#x}) & 0xFFFFFFFF")
    comma = "," * (not program.is_plain)
    body = [f"{', '.join(old)}{comma} = state", *_inputs(program)]
    body += SYNTAX.assignments(program.of_kind(is_per_action=False))
    if wide:
        inside = [f"{p.kept(slot).name} = all_{slot}[each]" for slot in wide if slot != p.SCORE]
        inside += SYNTAX.assignments(program.of_kind(is_per_action=True))
        inside += [f"new_{slot}.append({SYNTAX.text(program.state[slot])})" for slot in wide]
        body += [f"new_{slot} = []" for slot in wide]
        body += ["for each in range(len(ACTIONS)):", *indented(inside)]
    body.append("return " + ", ".join(f"({x})" if " " in x else x for x in new) + comma)
    head = (
        f"\ndef _blank({'seed' * bool(program.draws)}):\n    return {', '.join(blank)}{comma}\n\n"
    )
    return "\n".join(
        [head, "def _advance(state, did, seen, readings, reward):", *indented(body), ""]
    )


def _inputs(program: Program) -> Iterator[str]:
    """`did` is None at a reset. With outputs, it is the numbers that were sent."""
    yield "fresh = did is None"
    for at in range(len(program.rules.outputs)):
        yield f"{p.sent(at).name} = _NAN if fresh else did[{at}]"
    yield from ["did = -1 if fresh else did"] * bool(program.rules.actions)
    yield from (f"{p.reading(at).name} = readings[{at}]" for at in program.fields_read)


@functools.cache
def _reader() -> str:
    """The source of `core.reading`, without its docstring and its annotations."""

    class Bare(ast.NodeTransformer):
        def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
            return None

        def visit_arg(self, node: ast.arg) -> ast.arg:
            return ast.arg(node.arg)

        def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.Assign:
            assert node.value is not None
            return ast.copy_location(ast.Assign([node.target], node.value), node)

        def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
            node.returns = None
            return self.generic_visit(node)

    statements = Bare().visit(ast.parse(inspect.getsource(reading))).body[1:]
    return "\n" + "\n\n\n".join(map(ast.unparse, statements)) + "\n"
