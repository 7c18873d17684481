"""A controller's fields, grid and tests, as the plain data of its file."""

import math
from typing import Any

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.senses import Fork, Senses, Test
from phimdp_jax.core.sensors import Field, Sensors
from phimdp_jax.core.terms import FORMS, Term
from phimdp_jax.support.errors import InputError

DEEPEST = 60  # tests in a row: Python and C both allow exports to nest so far


def to_document(sensors: Sensors | None, senses: Senses | None) -> dict[str, Any]:
    if sensors is None:
        return {}
    document: dict[str, Any] = {"fields": [field._asdict() for field in sensors.fields]}
    if (grid := sensors.grid) is not None:
        names = ("values", "tolerances") if grid.values else ("edges",)
        document["grid"] = {name: getattr(grid, name) for name in names}
    return document | ({} if senses is None else {"tests": _plain(senses.tree)})


def plain_senses(senses: Senses | None) -> Any:
    return None if senses is None else _plain(senses.tree)


def senses_of(plain: Any) -> Senses | None:
    return None if plain is None else Senses(_tree(plain, DEEPEST))


def _plain(node: Fork | int) -> Any:
    if not isinstance(node, Fork):
        return node
    terms, weights, threshold, if_missing = node.test
    return {
        "sum": [{"weight": w, **term._asdict()} for w, term in zip(weights, terms, strict=True)],
        "at_least": None if threshold == -math.inf else threshold,
        "if_missing": if_missing,
        "yes": _plain(node.yes),
        "no": _plain(node.no),
    }


def from_document(
    document: dict[str, Any], actions: int, observations: int
) -> tuple[Sensors | None, Senses | None]:
    if "fields" not in document and "tests" not in document:
        return None, None
    key = "fields"
    try:
        fields = tuple(map(_field, document[key]))
        key = "grid"
        grid = None if document.get(key) is None else _grid(document[key], len(fields))
        if "tests" not in document:
            _require(grid is None or grid.size == observations, "a cell for each observation")
            return Sensors(fields, grid, is_fixed=grid is not None), None
        key = "tests"
        senses = Senses(_tree(document[key], DEEPEST))
        check_senses(senses, len(fields), actions, observations)
        for source, _, _, equals, _ in senses.terms:
            if isinstance(source, int) and equals is not None and fields[source].labels:
                name, _, labels = fields[source]
                _require(0 <= equals < len(labels), f"a label {equals} in {name!r}, which it tests")
        return Sensors(fields, grid), senses
    except (TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f'"{key}" is damaged ({type(error).__name__}: {error})') from None
    except InputError as error:
        raise InputError(f'"{key}": {error}') from None


def check_senses(senses: Senses, fields: int, actions: int, symbols: int) -> None:
    """Refuse what could not be followed, stored or exported."""
    is_symbol = (type(leaf) is int and 0 <= leaf < symbols for leaf in senses.leaves)
    _require(all(is_symbol), f"leaves that are ints from 0 to {symbols - 1}")
    for terms, weights, threshold, if_missing in senses.tests:
        _require(
            len(terms) == len(weights) > 0, "at least one term in a test, and a weight for each"
        )
        _require(all(map(_is_number, weights)), "weights that are finite floats")
        _require(threshold == -math.inf or _is_number(threshold), "thresholds that are floats")
        _require(if_missing is None or type(if_missing) is bool, "a bool or nothing as if_missing")
    for source, form, rate, equals, fill in senses.terms:
        is_field = type(source) is int and 0 <= source < fields
        _require(is_field or source == "action", f'"action" or 0 to {fields - 1} as a source')
        _require(form in FORMS, f"one of {', '.join(FORMS)} as a form")
        _require(_is_number(rate) and 0 < rate <= 1, "rates above 0, and at most 1")
        is_whole = type(equals) is int and abs(equals) < 2**31
        _require(is_whole or (is_field and equals is None), "an int as what a term equals")
        _require(is_field or 0 <= (equals or 0) <= actions, "only actions that exist")
        _require(fill is None or _is_number(fill), "a finite float or nothing as a term's fill")


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"should have {what}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _field(table: Any) -> Field:
    field = Field(table["name"], tuple(table["path"]), tuple(table["labels"]))
    _require({*map(type, (field.name, *field.labels))} == {str}, "text as names and labels")
    _require({*map(type, field.path)} <= {str, int}, "text and whole numbers in a path")
    return field


def _grid(table: Any, fields: int) -> Grid:
    edges, values = (tuple(map(tuple, table.get(name, ()))) for name in ("edges", "values"))
    grid = Grid(edges, values, tuple(table.get("tolerances", ())))
    rows = (*values, grid.tolerances) if values else (edges,)
    _require({*map(len, rows)} == {fields}, "an entry for each field")
    numbers = (number for row in (*edges, *values, grid.tolerances) for number in row)
    _require(all(map(_is_number, numbers)), "finite numbers")
    return grid


def _tree(node: Any, room: int) -> Fork | int:
    if not isinstance(node, dict):
        return node
    _require(room > 0, f"at most {DEEPEST} tests in a row")
    terms = tuple(Term(*(({"fill": None} | each)[n] for n in Term._fields)) for each in node["sum"])
    threshold = -math.inf if node["at_least"] is None else node["at_least"]
    test = Test(terms, tuple(each["weight"] for each in node["sum"]), threshold, node["if_missing"])
    return Fork(test, _tree(node["yes"], room - 1), _tree(node["no"], room - 1))
