"""Numbers, tables, labels and comments as C source. It is ASCII."""

import math
import re
import string
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from phimdp_jax.support.errors import InputError

LABEL = string.Template("""\
/* The label of this $kind, in UTF-8; a null pointer if it is out of range. */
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
MOST_NAMED = 5  # numbers in the warning on rounding


class Reals:
    """The real numbers of one header."""

    def __init__(self, is_single: bool) -> None:
        self.type, self.size = ("float", 4) if is_single else ("double", 8)
        self._rounded: dict[float, str] = {}

    def literal(self, value: float) -> str:
        if not math.isfinite(value):
            return "NAN" if math.isnan(value) else "-" * (value < 0) + "INFINITY"
        if self.type == "double":
            return repr(float(value))
        if abs(value) > float(np.finfo(np.float32).max):
            raise InputError(f"the number {value!r} is too large for single precision")
        text = str(single := np.float32(value))
        if value not in (float(text), float(single)):
            self._rounded[value] = text
        return f"{text}f"

    def table(self, name: str, values: Any) -> str:
        return _table("NAME_real", name, np.array(values, float), self.literal)

    def warn_of_rounding(self) -> None:
        pairs = [f"{value!r} to {text}" for value, text in self._rounded.items()]
        if pairs:
            more = f", and {len(pairs) - MOST_NAMED:,} more" * (len(pairs) > MOST_NAMED)
            named = ", ".join(pairs[:MOST_NAMED])
            warnings.warn(f"Single precision rounds {named}{more}.", stacklevel=5)


def table(name: str, values: Any) -> str:
    """Of whole numbers, in the narrowest type."""
    array = np.asarray(values)
    is_signed = bool(array.min() < 0)
    bits = next(bits for bits in (8, 16, 32) if array.max() < 2 ** (bits - is_signed))
    return _table(f"{'u' * (not is_signed)}int_least{bits}_t", name, array, str)


def _table(kind: str, name: str, array: np.ndarray, spell: Callable[[Any], str]) -> str:
    def braced(items: Any) -> str:
        return f"{{{', '.join(map(braced, items))}}}" if isinstance(items, list) else spell(items)

    rows = [*map(braced, array.tolist())]
    lines = (
        textwrap.fill(
            row, 100, initial_indent=INDENT, subsequent_indent=INDENT, break_on_hyphens=False
        )
        for row in (rows if array.ndim > 2 else [", ".join(rows)])
    )
    shape, body = "".join(f"[{size}]" for size in array.shape), ",\n".join(lines)
    return f"static const {kind} {name}{shape} = {{\n{body}\n    }};"


def comment(lines: Sequence[str]) -> str:
    """A space keeps any text from ending the comment, opening another, or making a trigraph."""
    text = "\n".join(f" * {line}".rstrip() for line in lines)
    text = text.encode("ascii", "backslashreplace").decode()
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
    return "/*" + text.replace("\\\n", "\\.\n")[2:] + "\n */"


def label_function(name: str, kind: str, labels: Sequence[str]) -> str:
    lines = (f"{INDENT}{literal(label)}, /* {index} */" for index, label in enumerate(labels))
    return LABEL.substitute(name=name, kind=kind, count=len(labels), labels="\n".join(lines))


def literal(label: str) -> str:
    """Escapes are octal, which ends after three digits; a hexadecimal one would run on."""
    data = label.encode(errors="backslashreplace")
    if len(data) > LONGEST_LITERAL:
        raise InputError(f"the label {label[:40]!r}... is longer than {LONGEST_LITERAL:,} bytes")
    return '"' + "".join(chr(byte) if byte in PLAIN else f"\\{byte:03o}" for byte in data) + '"'
