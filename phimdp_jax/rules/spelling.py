"""How names, labels, ranges and numbers are spelled, for the printer and the parser alike."""

import re
from collections.abc import Callable, Iterator, Sequence

from phimdp_jax.rules.tree import REWARD, STARTED, THIS
from phimdp_jax.support.escaping import in_quotes

BUILT_IN = (REWARD, THIS, STARTED)
RESERVED = (*BUILT_IN, "see", "did", "not", "and", "or", "then", "in", "if", "else")
STATEMENTS = (
    *("version", "fields", "actions", "observations", "output", "bins", "values", "let"),
    *("never", "always", "limit", "at", "state", "otherwise", "do", "go", "stay"),
)
SHORTEST_RANGE = 4  # fewer read better as a list
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\.\w+|\[[0-9]+\])*")
_PLAIN_LABEL = re.compile(r"[\w.+\-\[\]]+")
_TAKEN = re.compile(r"(best|this|do)(?![\w.+\-\[\]])")  # where a label could stand
_NUMBERED = re.compile(r"(.*?)(0|[1-9][0-9]{0,8})(\]?)", re.DOTALL)
_ESCAPE = re.compile(
    r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|U0010[0-9a-fA-F]{4}|.)"
)
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\"}


def name_text(name: str) -> str:
    is_plain = _PLAIN_NAME.fullmatch(name) and name not in (*RESERVED, *STATEMENTS)
    return name if is_plain else in_quotes(name)


def label_text(label: str) -> str:
    return label if _PLAIN_LABEL.fullmatch(label) and not _TAKEN.match(label) else in_quotes(label)


def number_text(value: float) -> str:
    """Exactly."""
    return repr(float(value) + 0.0).removesuffix(".0")


def unquoted(token: str) -> str:
    """It raises KeyError for an unknown escape."""
    if not token.startswith('"'):
        return str(token)
    return _ESCAPE.sub(
        lambda code: chr(int(code[1][1:], 16)) if code[1][1:] else _ESCAPED[code[1]], token[1:-1]
    )


def usual_path(name: str) -> tuple[str, ...]:
    """The keys to a field in a mapping: `arm.angles[0]` is among `["arm"]["angles"]`."""
    if not _PLAIN_NAME.fullmatch(name):
        return (name,)
    return tuple(re.sub(r"(\[[0-9]+\])+$", "", name).split("."))


def span(low: str, high: str) -> tuple[int, Iterator[str]] | None:
    """The size and the labels of a range such as `0 to 20` or `obs[0] to obs[7]`."""
    start, end = _NUMBERED.fullmatch(low), _NUMBERED.fullmatch(high)
    if not start or not end or start.group(1, 3) != end.group(1, 3):
        return None
    step = 1 if int(start[2]) <= int(end[2]) else -1
    numbers = range(int(start[2]), int(end[2]) + step, step)
    return len(numbers), (f"{start[1]}{number}{start[3]}" for number in numbers)


def listed(labels: Sequence[str], spell: Callable[[str], str] = label_text) -> list[str]:
    """The items of a list, in which labels that count upwards or downwards become a range."""
    items, start = list[str](), 0
    while start < len(labels):
        end = start + 1
        while end < len(labels) and _goes_on(labels[start], labels[end - 1 : end + 1], end - start):
            end += 1
        if end - start < SHORTEST_RANGE:
            end = start + 1
        items.append(" to ".join(map(spell, dict.fromkeys([labels[start], labels[end - 1]]))))
        start = end
    return items


def _goes_on(first: str, pair: Sequence[str], steps: int) -> bool:
    whole, last = span(first, pair[1]), span(*pair)
    return bool(whole and last and (whole[0], last[0]) == (steps + 1, 2))
