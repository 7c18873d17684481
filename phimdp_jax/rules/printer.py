"""Rules as text. Parsing the text gives the same tree."""

import itertools
from collections.abc import Iterator, Sequence

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.sensors import Field
from phimdp_jax.rules import tree
from phimdp_jax.rules.spelling import label_text, listed, name_text, number_text, usual_path
from phimdp_jax.rules.tree import Among, Compare, Expression, Line, Name, Number, Op, Rules
from phimdp_jax.support.escaping import in_quotes, printable

WIDTH, INDENT = 100, "    "
# How tightly each operator binds.
LEVELS = {"if": 0, "then": 1, "or": 2, "and": 3, "not": 4, "in": 5}
LEVELS |= {"+": 6, "-": 6, "*": 7, "/": 7, "neg": 8}
CONDITION, COMPARISON, SUM, ATOM = 1, 5, 6, 9


def rules_lines(rules: Rules) -> list[str]:
    lines = [*_declarations(rules), *head_lines(rules)]
    if rules.start and rules.start[0].condition is None and len(rules.start) == 1:
        lines += _block(rules, rules.start, "at the start: ")
    elif rules.start is not None:
        lines += ["at the start:", *_block(rules, rules.start, INDENT)]
    for state in rules.states:
        head = "" if state.name is None else f"state {label_text(state.name)}: "
        lines += [*_block(rules, state.do, head), *_block(rules, state.moves, INDENT)]
    return lines


def head_lines(rules: Rules) -> list[str]:
    """What holds in every state: the stand-ins, the lets and the guards."""
    given = [f"{name_text(name)} = {text_of(value)}" for name, value in rules.stand_ins]
    lines = _wrapped("if missing:", given) if given else []
    lines += [f"let {name_text(name)} = {text_of(value)}" for name, value in rules.lets]
    return [*lines, *map(guard_text, rules.guards)]


def _declarations(rules: Rules) -> Iterator[str]:
    if rules.fields:
        yield from _wrapped("fields", [*_fields(rules.fields)])
    if rules.observations is not None:
        yield from _wrapped("observations", listed(rules.observations))
    if rules.grid is not None:
        yield from _grid(rules.fields, rules.grid)
    if rules.actions:
        yield from _wrapped("actions", listed(rules.actions))
    for name, low, high, is_whole in rules.outputs:
        bounds = f"from {number_text(low)} to {number_text(high)}"
        yield f"output {name_text(name)} {bounds}{' whole' * is_whole}"


def _fields(fields: Sequence[Field]) -> Iterator[str]:
    def ending(field: Field) -> str:
        text = f" ({', '.join(listed(field.labels))})" if field.labels else ""
        if field.path == usual_path(field.name):
            return text
        keys = ", ".join(map(_key_text, field.path))
        return f"{text} at {keys if len(field.path) == 1 else f'({keys})'}"

    for end, group in itertools.groupby(fields, ending):
        yield from (item + end for item in listed([field.name for field in group], name_text))


def _key_text(key: str | int) -> str:
    """Bare digits are a position."""
    if isinstance(key, int):
        return str(key)
    return in_quotes(key) if key.isdecimal() else label_text(key)


def _grid(fields: Sequence[Field], grid: Grid) -> Iterator[str]:
    if grid.values:
        *rows, within = (
            f"({', '.join(map(number_text, row))})" for row in (*grid.values, grid.tolerances)
        )
        yield from _wrapped("values", [*rows[:-1], f"{rows[-1]} within {within}"])
        return
    cut = [(field, edges) for field, edges in zip(fields, grid.edges, strict=True) if edges]
    for field, edges in cut:
        yield from _wrapped(f"bins {name_text(field.name)} at", [*map(number_text, edges)])
    yield from [f"bins {name_text(fields[0].name)}"] * (not cut)


def _wrapped(head: str, items: Sequence[str]) -> list[str]:
    lines = [f"{head} {items[0]}"]
    for item in items[1:]:
        if len(lines[-1]) + len(item) + 3 > WIDTH:
            lines[-1:] = [f"{lines[-1]},", INDENT + item]
        else:
            lines[-1] += f", {item}"
    return lines


def guard_text(guard: tree.Ban | tree.Limit) -> str:
    when = "" if guard.condition is None else f" if {text_of(guard.condition, CONDITION)}"
    if isinstance(guard, tree.Ban):
        return f"{guard.word} {', '.join(listed(guard.actions))}{when}"
    low, high = (text_of(bound, CONDITION) for bound in (guard.low, guard.high))
    return f"limit {name_text(guard.output)} from {low} to {high}{when}"


def _block(rules: Rules, lines: Sequence[Line], head: str) -> Iterator[str]:
    for line in lines:
        when = "otherwise: " * (len(lines) > 1)
        if line.condition is not None:
            when = f"{text_of(line.condition, CONDITION)}: "
        note = f"  # {printable(line.note)}" if line.note else ""
        yield f"{head}{when}{outcome_text(rules, line.outcome)}{note}"


def outcome_text(rules: Rules, outcome: tree.Outcome) -> str:
    match outcome:
        case tree.Go(state):
            return "stay" if state is None else f"go to state {label_text(state)}"
        case tree.Pick((action, *fallbacks)):
            others = f" or else {', '.join(listed(fallbacks))}" if fallbacks else ""
            return f"do {label_text(action)}{others}"
        case tree.Best(score):
            return f"do best {text_of(score)}"
        case tree.Set(values):
            pairs = zip(rules.outputs, values, strict=True)
            return "do " + ", ".join(f"{label_text(o.name)} = {text_of(x)}" for o, x in pairs)
    assert isinstance(outcome, tuple)
    return " else ".join(
        outcome_text(rules, line.outcome)
        + ("" if line.condition is None else f" if {text_of(line.condition, CONDITION)}")
        for line in outcome
    )


def text_of(expression: Expression, least: int = 0) -> str:
    """In brackets if it binds less tightly than `least`."""
    text, level = _spelled(expression)
    return text if level >= least else f"({text})"


def _spelled(node: Expression) -> tuple[str, int]:
    match node:
        case Number(value, is_tunable):
            return "~" * is_tunable + number_text(value), LEVELS["neg"] if value < 0 else ATOM
        case Name(name):
            return name_text(name), ATOM
        case Compare(signs, (first, *rest)):
            later = (f" {sign} {text_of(x, SUM)}" for sign, x in zip(signs, rest, strict=True))
            return text_of(first, SUM) + "".join(later), COMPARISON
        case Among(Name(name), (label,), is_negated):
            spell = str if label.isascii() and label.isdecimal() else name_text
            return f"{name_text(name)} {'!' * is_negated}= {spell(label)}", COMPARISON
        case Among(Name(name), labels):
            return f"{name_text(name)} in ({', '.join(listed(labels))})", COMPARISON
        case Among(verb, (label,)):
            return f"{verb} {label_text(label)}", ATOM
        case Among(verb, labels):
            return f"{verb} ({', '.join(listed(labels))})", ATOM
    assert isinstance(node, Op)
    if node.name in LEVELS:
        return _operation(node.name, node.args), LEVELS[node.name]
    if node.name in tree.BY_ACTION:
        entries = node.args[node.name == tree.OWN :]
        names = [x.name for x in entries if isinstance(x, Name)]
        items = listed(names, name_text) if len(names) == len(entries) else map(text_of, entries)
        return f"{node.name}({', '.join(items)})", ATOM
    if node.name in tree.FUNCTIONS or node.name in tree.MEMORIES:
        return f"{node.name}({', '.join(map(text_of, node.args))})", ATOM
    return node.name, ATOM


def _operation(name: str, args: Sequence[Expression]) -> str:
    level, (first, *rest) = LEVELS[name], args
    if name == "if":
        yes, when = text_of(rest[0], CONDITION), text_of(first, CONDITION)
        return f"{yes} if {when} else {text_of(rest[1])}"
    if name == "in":
        return f"{text_of(first, SUM)} in ({', '.join(map(text_of, rest))})"
    if not rest:
        return ("-" if name == "neg" else "not ") + text_of(first, level)
    if name in ("then", "or", "and"):
        # Brackets around an `and` inside an `or` spare the reader a rule of precedence.
        return f" {name} ".join(text_of(x, level + 1 + (name == "or")) for x in args)
    return f"{text_of(first, level)} {name} {text_of(rest[0], level + 1)}"
