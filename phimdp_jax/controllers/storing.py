"""Reading and writing a controller in either form: as a controller file, or as rules."""

import contextlib
import dataclasses
import json
import os
from pathlib import Path
from typing import Any

from phimdp_jax.controllers import controller_file as files
from phimdp_jax.controllers.episode import Episode
from phimdp_jax.controllers.exports import whole_text
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.tabulating import tables_of
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable
from phimdp_jax.support.text import read_text

RULES = ".rules"


def read(path: str | os.PathLike[str]) -> Machine | Script:
    text = read_text(path)
    if not _is_json(path, text):
        return Script.of_text(text, os.fspath(path))
    try:
        document = files.document_of(text)
        if "rules" not in document:
            return files.from_document(document)
        script = Script.of_text(document["rules"], '"rules"')
        if document["version"] != files.ONLY_RULES:
            wanted = json.loads(_script_json(script))
            if any(document.get(key) != value for key, value in wanted.items() if key != "rules"):
                raise InputError('its tables differ from its "rules". Edit a .rules file instead')
        if "episode" not in document:
            return script
        return dataclasses.replace(
            script, episode=Episode.from_document(document["episode"], script.rules)
        )
    except InputError as error:
        raise type(error)(f"{printable(str(path))}: {error}") from None


def starting_text(path: str | os.PathLike[str]) -> str:
    """The rules in a file of either form. They may be nothing but guards."""
    if not _is_json(path, text := read_text(path)):
        return Script.of_text(text, os.fspath(path), needs_do=False).text
    found = read(path)
    return found.text if isinstance(found, Script) else whole_text(found)


def _is_json(path: str | os.PathLike[str], text: str) -> bool:
    return text.lstrip().startswith("{") or ".json" in Path(path).name.lower()[-8:]


def as_json(controller: Machine) -> bytes:
    script = script_of(controller)
    return _script_json(script).encode() if script else b"".join(files.json_parts(controller))


def _script_json(script: Script) -> str:
    """Where the tables say it all, they are written too, so that earlier releases can read it."""
    document: dict[str, Any] = {"format": files.FORMAT, "version": files.ONLY_RULES}
    rules, program = script.rules, script.program
    if program.is_plain and rules.observations and not (rules.fields or program.reads_reward):
        with contextlib.suppress(InputError):  # they are too large
            document = files.to_document(tables_of(Script(rules)))
    document |= {"episode": script.episode._asdict()} if script.episode else {}
    return json.dumps(document | {"rules": script.text}, separators=(",", ":")) + "\n"


def has_fields(text: object) -> bool:
    """Whether it is the text of rules that declare fields."""
    is_text = isinstance(text, str)
    return is_text and bool(Script.of_text(str(text), "agent.rules", False, False).rules.fields)
