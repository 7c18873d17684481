"""A reward or a cost that is an expression of the rule language, over a table's columns."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from phimdp_jax.controllers.replaying import values_over
from phimdp_jax.controllers.script import Script
from phimdp_jax.core.record import Record
from phimdp_jax.core.sensors import Field
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.spelling import RESERVED, unquoted, usual_path
from phimdp_jax.rules.tree import REWARD, Name, Rules, State
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import in_quotes

# A name, unless it is a function's or the end of a number; or any text in quotes.
_NAME = re.compile(r'(?<![\w.])[^\W\d]\w*+(?:\.\w+|\[[0-9]+\])*+(?!\s*\()|"(?:[^"\\\n]|\\["\\])*"')
_KEYWORDS = {*RESERVED} - {REWARD}


def names_in(formula: str) -> list[str]:
    """The words in it that may be columns."""
    return [*dict.fromkeys(unquoted(x) for x in _NAME.findall(formula) if x not in _KEYWORDS)]


def worked_out(
    formula: str,
    origin: str,
    fields: Sequence[Field],
    record: Record,
    column: Callable[[str], str | None],
) -> np.ndarray:
    """[M]: over a record of the `fields`. `column` gives the field that a word in it names."""

    def spelled(word: re.Match[str]) -> str:
        name = None if word[0] in _KEYWORDS else column(unquoted(word[0]))
        return word[0] if name is None or name == word[0] != REWARD else in_quotes(name)

    if "\n" in formula or "\r" in formula:
        raise InputError(f"{origin}: an expression has one line")
    fields = tuple(Field(x.name, usual_path(x.name), x.labels) for x in fields)
    heading = rules_lines(Rules((State(None, ()),), ("none",), fields=fields))
    text = "\n".join([f'let "=" = {_NAME.sub(spelled, formula)}', *heading])
    rules = Script.of_text(text, origin, needs_do=False, warns=False).rules
    if Script(rules, watched=("=",)).program.reads_reward:
        raise InputError(f"{origin}: no column is called 'reward'")
    return values_over(rules, [Name("=")], record)[:, 0]
