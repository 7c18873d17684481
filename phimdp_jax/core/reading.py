"""How raw observations become readings. A Python export carries a copy, so this imports nothing.

A field is its name, its path and its labels.
"""

from collections.abc import Sequence  # for annotations, which the copy leaves out
from typing import Any

_TRUTHS = {"true": "1", "yes": "1", "on": "1", "false": "0", "no": "0", "off": "0"}


def read_fields(observation: Any, fields: Sequence[Any]) -> list[float]:
    """A number for each field. A reading that is None, or whose key is absent, is NaN."""
    values = flat_items(observation)
    if values is None:
        values = _by_key(observation, fields)
    if len(values) != len(fields):
        raise ValueError(
            f"the observation {observation!r:.200} should have {len(fields)} readings, "
            f"not {len(values)}"
        )
    return [
        value if type(value) is float and not fields[at][2] else _number(value, fields[at])
        for at, value in enumerate(values)
    ]


def flat_items(value: Any) -> list[Any] | None:
    """The items of nested sequences, or None if there is a mapping among them."""
    if hasattr(value, "keys"):
        return None
    if hasattr(value, "ravel"):
        return value.ravel().tolist()
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return [value]
    parts = [flat_items(item) for item in value]
    return None if None in parts else [item for part in parts for item in part or ()]


def _by_key(observation: Any, fields: Sequence[Any]) -> list[Any]:
    """Each field is sought along its path, and else under its name."""
    places: dict[Any, list[int]] = {}
    for at, field in enumerate(fields):
        places.setdefault(field[1], []).append(at)
    values, has_any = [None] * len(fields), len(observation) == 0
    for path, group in places.items():
        part, has_first = _follow(observation, path, fields)
        has_any = has_any or has_first
        if part is None:
            for at in group:
                values[at], has_first = _follow(observation, fields[at][:1], fields)
                has_any = has_any or has_first
            continue
        found = flat_items(part)
        if found is None or len(found) != len(group):
            raise ValueError(f"{list(path)} should have {len(group)} readings, not {part!r:.200}")
        for at in group:
            values[at] = found.pop(0)
    if not has_any:  # its keys are misspelt, and not absent
        names = ", ".join(repr(field[0]) for field in fields[:10])
        raise ValueError(f"the observation {observation!r:.200} has none of the fields {names}")
    return values


def _follow(value: Any, path: Sequence[Any], fields: Sequence[Any]) -> tuple[Any, bool]:
    """What lies at the path, or None, and whether its first key is there."""
    has_first = False
    for key in path:
        if hasattr(value, "keys") and key not in value:
            # As in a log's header, case does not matter, unless it tells two fields apart.
            alike = [other for other in list(value.keys()) if _loose(other) == _loose(key)]
            free = (x for x in alike if not any(x == f[0] or x in f[1] for f in fields))
            key = next(free, key)
        try:
            value, has_first = value[key], True
        except (LookupError, TypeError):
            return None, has_first
    return value if has_first else None, has_first


def _number(value: Any, field: Any) -> float:
    """Text reads as the index of its label, however that is spelled. Other text is missing."""
    name, _, labels = field
    if labels:
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        if text in labels:
            return float(labels.index(text))
        known = [_TRUTHS.get(_loose(each), _loose(each)) for each in (*labels, text)]
        is_known = value is not None and known.count(known[-1]) == 2
        return float(known.index(known[-1]) if is_known else "nan")
    try:
        return float("nan" if value is None or value == "" else value)
    except (TypeError, ValueError):
        raise ValueError(f"the reading of {name!r} is not a number: {value!r:.80}") from None


def _loose(text: Any) -> str:
    return str(text).strip().casefold()
