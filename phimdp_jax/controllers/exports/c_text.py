"""Tables and labels as C source."""

import string
import textwrap
from collections.abc import Iterable, Sequence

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


def braced(items: Iterable[object]) -> str:
    return f"{{{', '.join(map(str, items))}}}"


def wrapped(items: Iterable[object]) -> str:
    text = ", ".join(map(str, items))
    return textwrap.fill(
        text, 100, initial_indent=INDENT, subsequent_indent=INDENT, break_on_hyphens=False
    )


def label_function(name: str, kind: str, labels: Sequence[str]) -> str:
    lines = (f"{INDENT}{literal(label)}, /* {index} */" for index, label in enumerate(labels))
    return LABEL.substitute(name=name, kind=kind, count=len(labels), labels="\n".join(lines))


def literal(label: str) -> str:
    """Escapes are octal, which ends after three digits; a hexadecimal one would run on."""
    data = label.encode(errors="backslashreplace")
    if len(data) > LONGEST_LITERAL:
        raise InputError(f"the label {label[:40]!r}... is longer than {LONGEST_LITERAL:,} bytes")
    return '"' + "".join(chr(byte) if byte in PLAIN else f"\\{byte:03o}" for byte in data) + '"'
