"""From text to the grammar's own tree, within limits, or to an error that says what is expected."""

import functools
import re
from collections.abc import Collection
from typing import Any

import lark

from phimdp_jax.rules.source import Source, did_you_mean, place_of
from phimdp_jax.rules.spelling import STATEMENTS
from phimdp_jax.rules.tree import COMPARISONS, VERSION, Place
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.limits import MAX_RULES_DEPTH, MAX_RULES_LINE, MAX_RULES_TEXT

_MEANINGS = {"NAME": "a name", "LABEL": "a label", "NUMBER": "a number", "_COMMA": "','"}
_MEANINGS |= {"_NEWLINE": "the end of the line", "TEXT": "", "$END": ""}
_OPERATORS = {f"'{x}'" for x in (*"+-*/(", *COMPARISONS, "==", "and", "or", "then", "in", "if")}
_INSTEAD = {"&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "≥": ">=", "≤": "<="}
_INSTEAD |= {"≠": "!=", "×": "*", "−": "-", "–": "-", "“": '"', "”": '"', "'": '"', ";": "#"}


def statements(source: Source) -> list[lark.Tree]:
    _check_size(source)
    version = re.search(r"^[^\S\n]*version +([0-9]{1,9})\b", source.text, re.MULTILINE)
    if version and int(version[1]) != VERSION:
        raise InputError(f"{source.origin}: version {version[1]}; this release reads {VERSION}")
    try:
        found: Any = _parser().parse(source.text + "\n").children
    except lark.UnexpectedInput as error:
        raise _explained(source, error) from None
    for statement in found:
        _check_depth(source, statement)
    return found


def _check_size(source: Source) -> None:
    if len(source.text) > MAX_RULES_TEXT:
        raise InputError(f"{source.origin}: too long: the limit is {MAX_RULES_TEXT:,} characters")
    for number, line in enumerate(source.text.split("\n"), 1):
        if len(line) > MAX_RULES_LINE:
            what = f"too long a line: the limit is {MAX_RULES_LINE:,} characters"
            raise source.error(Place(number, 1), what)


def _check_depth(source: Source, statement: lark.Tree) -> None:
    """Without recursion, since all that follows recurses."""
    level = [statement]
    for _ in range(MAX_RULES_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
        if not level:
            return
    what = f"nested too deeply: the limit is {MAX_RULES_DEPTH} levels. Name a part with `let`"
    raise source.error(level[0], what)


@functools.cache
def _parser() -> lark.Lark:
    def whole_words(terminal: Any) -> None:
        """Or `andy` would read as `and y`, and `do best-guess` as `do best -guess`."""
        if (word := terminal.pattern.value).isalpha():
            inside = r"[\w.+\-\[\]]" if word in ("best", "this", "do") else r"[\w.\[]"
            terminal.pattern, terminal.priority = lark.lexer.PatternRE(f"{word}(?!{inside})"), 1

    options = {"propagate_positions": True, "edit_terminals": whole_words}
    return lark.Lark.open("grammar.lark", rel_to=__file__, parser="lalr", **options)


def _explained(source: Source, error: Any) -> InputError:
    lines, (line, column) = source.text.split("\n"), place_of(error)
    if getattr(error, "token", None) is not None and error.token.type == "$END":
        what = "the text ends after a comma"
        return source.error(Place(line, column), what)
    text = lines[line - 1]
    word = re.match(r"&&|\|\||[\w.]+|[^#]|", text[column - 1 :])[0]  # type: ignore[index]
    expected = _expected(error.interactive_parser.accepts())
    what = f"expected {expected}, not {f'{word!r:.40}' if word else 'the end of the line'}."
    first = re.match(r"\s*(\w*)\s*(\S?)", text)
    assert first is not None
    if word == '"':
        what = "this quote is not closed."
    elif first[1] == "if" and expected in ("'missing'", "':'"):
        what = "a line is `CONDITION: OUTCOME`, with no `if` before it."
    elif word in _INSTEAD:
        what += f" Write {_INSTEAD[word]} for that."
    elif first[1] in STATEMENTS and first.start(2) == column - 1 and word and word in "<>=!:*/+":
        what += f' As a name at the start of a line, write "{first[1]}" in double quotes.'
    elif first[1] not in STATEMENTS and first.start(2) == column - 1 and first[1]:
        what += did_you_mean(first[1], STATEMENTS)
    return source.error(Place(line, column), what)


def _expected(terminals: Collection[str]) -> str:
    if "FIELDS" in terminals:
        return "a declaration, a guard, a state or a condition"
    if "TILDE" in terminals:
        return "a number, a name or a condition"
    found = {_MEANINGS.get(name, f"'{_spelling(name)}'") for name in terminals} - {""}
    if "'+'" in found:
        found = found - _OPERATORS | {"an operator"}
    *others, last = sorted(found)
    return f"{', '.join(others)} or {last}" if others else last


def _spelling(terminal: str) -> str:
    return (
        "" if terminal == "$END" else _parser().get_terminal(terminal).pattern.value.split("(?")[0]
    )
