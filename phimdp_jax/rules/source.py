"""The text of rules, and messages that point into it."""

import difflib
from collections.abc import Collection
from typing import Any, NamedTuple

from phimdp_jax.rules.spelling import unquoted
from phimdp_jax.rules.tree import Place
from phimdp_jax.support.errors import InputError, QuotingError
from phimdp_jax.support.escaping import printable

MARGIN = 60  # characters of a long line that are shown on each side of the place
MOST_CHOICES = 12


class Source(NamedTuple):
    text: str
    origin: str  # the file's path

    def message(self, at: Any, what: str) -> str:
        """With the line and a caret. `at` is a `Place`, or a token or tree of the parser's."""
        line, column = place_of(at)
        text = self.text.split("\n")[line - 1].replace("\t", " ")
        start, end = max(column - 1 - MARGIN, 0), column - 1 + MARGIN
        before = "..." * (start > 0) + printable(text[start : column - 1])
        after = printable(text[column - 1 : end]) + "..." * (len(text) > end)
        heading = printable(f"{self.origin}:{line}:{column}: {what}")
        return f"{heading}\n    {before}{after}\n    {' ' * len(before)}^"

    def error(self, at: Any, what: str) -> InputError:
        return QuotingError(self.message(at, what))

    def unknown(
        self, at: Any, what: str, name: str, known: Collection[str], advice: str = ""
    ) -> InputError:
        if not (hint := did_you_mean(name, known)) and 0 < len(known) <= MOST_CHOICES:
            hint = f" Choices: {', '.join(known)}."
        return self.error(at, f"unknown {what} {name!r:.80}.{hint}{advice}")

    def word(self, token: Any) -> str:
        """A name or a label, without its quotes."""
        try:
            return unquoted(token)
        except KeyError as code:
            raise self.error(
                token, f"unknown escape \\{code.args[0]}. A backslash is \\\\"
            ) from None


def did_you_mean(name: str, known: Collection[str]) -> str:
    by_fold = {each.casefold(): each for each in known}
    nearest = difflib.get_close_matches(name[:80].casefold(), by_fold, n=1)
    return f" Did you mean {by_fold[nearest[0]]!r}?" if nearest else ""


def place_of(at: Any) -> Place:
    at = getattr(at, "meta", at)
    return Place(at.line, at.column)
