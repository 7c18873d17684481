"""The part of a Python export that turns raw observations into its symbols."""

import string

from phimdp_jax.controllers.exports.branching import Syntax, branching
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.sensors import parts_of

SYNTAX = Syntax("{!r} * {}", "not {}", "if {}:", "", "return {}", lambda text: f"# {text!a}")
READINGS = string.Template('''

# The readings of an observation, in the order of a flat vector.
FIELDS = $fields
# For each field that holds text, its labels.
FIELD_LABELS = $labels
# In an observation with keys: the keys to each part, and how many readings it has.
PARTS = $parts
_NAN = float("nan")


def _readings(observation):
    """A reading that is None, or whose key is absent, is missing."""
    values = _flat(observation)
    if values is None:
        parts = [(_part(observation, keys), size) for keys, size in PARTS]
        if all(part is None for part, _ in parts):
            raise ValueError(f"the observation {observation!r} has none of the fields {FIELDS}")
        values = []
        for part, size in parts:
            if part is not None and len(part) != size:
                raise ValueError(f"the observation {observation!r} has the wrong shape")
            values += [None] * size if part is None else part
    if len(values) != len(FIELDS):
        raise ValueError(f"an observation should have {len(FIELDS)} readings, not {len(values)}")
    return [_number(value, FIELD_LABELS.get(field)) for field, value in enumerate(values)]


def _part(value, keys):
    try:
        for key in keys:
            value = value[key]
    except (LookupError, TypeError):
        return None
    return [None] * dict(PARTS)[keys] if value is None else _flat(value) or []


def _flat(value):
    """The items of nested sequences, or None if there is a mapping among them."""
    if hasattr(value, "keys"):
        return None
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return [value]
    parts = [_flat(item) for item in value]
    return None if None in parts else [item for part in parts for item in part]


def _number(value, labels):
    if labels:
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        return labels.index(text) if text in labels else _NAN
    return _NAN if value is None or value == "" else float(value)
''')
TESTS = string.Template('''

# What the tests look at. Each is (field or "action", form, rate of its average,
# value that it must equal, value that stands in for a missing reading).
TERMS = $terms


def _perceive(observation, action, traces):
    """The symbol, and each term's last reading and last value, to be passed in next time."""
    readings, after = _readings(observation), []
    for (source, form, rate, equals, fill), trace in zip(TERMS, traces or [None] * len(TERMS)):
        now = action if source == "action" else readings[source]
        if fill is not None and now != now:
            now = fill
        if equals is not None and now == now:
            now = float(now == equals)
        last, before = trace or (now, _NAN)
        now = last if form == "first" else now
        value = now - last if form == "change" else now
        if rate < 1 and value - value != 0:  # an average skips what is missing or infinite
            value = before
        elif rate < 1 and before == before:
            value = before + rate * (value - before)
        after.append((now, value))
    return _symbol([value for _, value in after]), tuple(after)


def _symbol(terms):
$branches
''')
BINS = string.Template("""

# For each field, the readings at which a new bin starts.
EDGES = $edges


def _cell(readings):
    cell = 0
    for reading, edges in zip(readings, EDGES):
        cell = cell * (len(edges) + 1) + sum(1 for edge in edges if reading >= edge)
    return cell
""")
VALUES = string.Template("""

# The observations that have a label each, to within the tolerances. The last label is for others.
VALUES = $values
TOLERANCES = $tolerances


def _cell(readings):
    gaps = [[abs(one - other) for one, other in zip(row, readings)] for row in VALUES]
    nearest = min(range(len(gaps)), key=lambda row: sum(gaps[row]))
    is_close = all(gap <= most for gap, most in zip(gaps[nearest], TOLERANCES))
    return nearest if is_close else len(VALUES)
""")


def perceiving(controller: Machine) -> str:
    """With `_readings`, and `_perceive` for learned tests or else `_cell` for a grid."""
    assert controller.sensors is not None
    fields, grid = controller.sensors.fields, controller.sensors.grid
    text = READINGS.substitute(
        fields=ascii(tuple(field.name for field in fields)),
        labels=ascii({at: field.labels for at, field in enumerate(fields) if field.labels}),
        parts=ascii(tuple(parts_of(fields))),
    )
    if controller.senses is not None:
        terms = ascii(tuple(map(tuple, controller.senses.terms)))
        return text + TESTS.substitute(terms=terms, branches=branching(controller, SYNTAX))
    assert grid is not None
    return text + (VALUES if grid.values else BINS).substitute(vars(grid))
