"""Which column of a table serves for what."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from phimdp_jax.logs.formulas import names_in
from phimdp_jax.logs.options import LogOptions
from phimdp_jax.support.errors import InputError, unknown

ABOUT = "phimdp_log"
"""The column whose first cells hold the version and the alphabets, so the file stays plain CSV."""
TERM = "in_expressions"
"""The role of a column that an expression for the reward or the cost reads."""
AMOUNTS = ("reward", "cost")
NAMES = {
    "observation": ("observation", "observations", "obs"),
    "action": ("action", "actions"),
    "reward": ("reward", "rewards"),
    "cost": (),  # never guessed: a table may list the cost beside a reward that is net of it
    "episode": ("episode", "episodes", "episode_id"),
    "time": (),  # never guessed: a column called "time" is as often a reaction time
    "next_observation": ("next_observation", "next_observations", "next_obs"),
    "terminated": ("terminated", "terminations", "terminal", "terminals", "done", "dones"),
    "truncated": ("truncated", "truncations", "timeouts"),
    "propensity": ("propensity", "propensities", "pscore"),
}
_MEANINGLESS = re.compile(
    r"""[\s_"`:?#()\[\]{}] | \.$
    | (?<=[^\W\d]) [-.] (?=[^\W\d])  # inside a word, as in next-observation
    | (?<=[^\W\d]) \. (?=\d)  # as R writes "x 1"
    """,
    re.VERBOSE,
)
_MAY_BE_OBSERVED = [{"observation", role} for role in ("episode", "time", *AMOUNTS)]

Places = dict[str, list[int]]
"""For each role that has columns, their places in the header."""


def plain_name(name: Any) -> str:
    """A column's name without its case, its spaces, and the punctuation that means nothing.

    Signs stay, so `-cost` is not `cost`, `t-1` is not `t+1`, and `state'` is not `state`.
    """
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return _MEANINGLESS.sub("", text) or text


class Roles:
    """Finds the columns that the user named, and the others by their usual names."""

    def __init__(self, options: LogOptions) -> None:
        self.has_header = options.header
        self._named: dict[str, list[str]] = {}
        needs_reward = options.needs_reward and not (options.columns or {}).get("cost")
        self._required = ("action", "reward")[: 1 + needs_reward]
        for role, names in (options.columns or {}).items():
            if role not in NAMES:
                raise unknown("kind of column", role, NAMES)
            several = isinstance(names, list | tuple)
            self._named[role] = list(map(str, names)) if several else [str(names)]
            if role in self._required and not self._named[role]:
                raise InputError(f"`columns` names no {role} column")
        taken = {plain_name(name) for names in self._named.values() for name in names}
        taken |= {plain_name(x) for each in self._named.get("cost", ()) for x in names_in(each)}
        self._usual = {
            role: [
                name for name in names if plain_name(name) not in taken or role in self._required
            ]
            for role, names in {**NAMES, ABOUT: (ABOUT,)}.items()
            if role not in self._named and not (role == "episode" and options.unordered)
        }

    def score(self, header: Sequence[Any]) -> tuple[bool, int]:
        """Whether `header` has every column that must be there, and how many it has in all."""
        matches = self._matches(header)
        return all(found for _, _, found in matches), sum(bool(found) for _, _, found in matches)

    def find(self, header: Sequence[Any]) -> Places:
        places: Places = {}
        meanings: dict[int, str] = {}
        for role, name, found in self._matches(header):
            if not found:
                raise InputError(self._lacking(role, name, header))
            place, spelled = found[0], str(header[found[0]])
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are called {spelled!r}")
            if role == TERM:
                places[TERM] = [*dict.fromkeys([*places.get(TERM, ()), place])]
                continue
            if place in meanings and {role, meanings[place]} not in _MAY_BE_OBSERVED:
                twice = "twice" if role == meanings[place] else "two meanings"
                raise InputError(f"the column {spelled!r} is given {twice}")
            meanings[place] = role
            places.setdefault(role, []).append(place)
        return {role: places[role] for role in (*NAMES, TERM, ABOUT) if role in places}

    def _lacking(self, role: str, name: str, header: Sequence[Any]) -> str:
        shown = ", ".join(repr(str(cell)[:40]) for cell in header[:20])
        text = f"no column is called {name!r}; the columns are {shown}. Name the {role} column "
        text += f"with --{role.replace('_', '-')} (in Python, with `columns`)"
        if role == "reward":
            text += ", or a column that is to be subtracted with --cost"
        has_numbers = any(re.fullmatch(r"[-+]?[0-9.,]+", str(cell).strip()) for cell in header)
        return text + ". If the file has no header, give --no-header" * (
            self.has_header and has_numbers
        )

    def _matches(self, header: Sequence[Any]) -> list[tuple[str, str, list[int]]]:
        """A role, a name and its places, for each column that is there or has to be."""
        by_name: dict[str, list[int]] = {}
        for place, cell in enumerate(header):
            by_name.setdefault(plain_name(cell), []).append(place)
        matches = []
        for role, names in self._named.items():
            for name in names:
                may_be_formula = role in AMOUNTS and plain_name(name) not in by_name
                words = names_in(name) if may_be_formula else []
                terms = [word for word in words if plain_name(word) in by_name]
                for word in terms or [name]:
                    alike = by_name.get(plain_name(word), [])
                    exact = [at for at in alike if header[at] == word]
                    matches.append((TERM if terms else role, word, exact or alike))
        for role, names in self._usual.items():
            present = [name for name in names if plain_name(name) in by_name]
            if present or role in self._required:
                name = (present or names)[0]
                matches.append((role, name, by_name.get(plain_name(name), [])))
        return matches
