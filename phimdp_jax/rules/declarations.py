"""Reads the lines that say what a controller takes in and what it sends out."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from phimdp_jax.core.grid import Grid
from phimdp_jax.core.sensors import Field
from phimdp_jax.core.spec import Output
from phimdp_jax.rules.expressions import Scope
from phimdp_jax.rules.spelling import RESERVED, usual_path
from phimdp_jax.rules.tree import VERSION, Rules
from phimdp_jax.support import limits


def declared(scope: Scope, by_kind: Mapping[str, list[Any]]) -> Rules:
    """Rules with nothing but declarations, which `scope` knows from then on."""
    error = scope.source.error
    for kind in ("version", "fields", "actions", "observations", "values", "opening"):
        for second in by_kind[kind][1:]:
            raise error(second, f"line {by_kind[kind][0].meta.line} has said this already")
    for node in by_kind["version"]:
        if node.children[0] != str(VERSION):
            raise error(node, f"this release reads version {VERSION}")
    fields = tuple(field for node in by_kind["fields"] for field in _fields(scope, node))
    actions = _alphabet(scope, by_kind["actions"], "action", limits.MAX_ACTIONS) or ()
    observations = _alphabet(scope, by_kind["observations"], "observation", limits.MAX_OBSERVATIONS)
    outputs = tuple(_output(scope, node) for node in by_kind["output"])
    for node in by_kind["output"][0 if actions else limits.MAX_ACTIONS :]:
        what = f"too many outputs: the limit is {limits.MAX_ACTIONS}"
        mixed = "rules have `actions` or outputs. The discrete part of an action is a whole output"
        raise error(node, mixed if actions else what)
    grid = _grid(scope, fields, by_kind["bins"], by_kind["values"])
    if grid is not None and grid.size != len(observations or ()):
        what = f"this needs an `observations` line with a label for each of {grid.size:,} cells"
        raise error([*by_kind["bins"], *by_kind["values"]][0], what)
    if fields and observations and grid is None:
        what = "an observation is one label or has fields. Leave out one of these lines"
        raise error(by_kind["observations"][0], what)
    scope.actions = dict.fromkeys(actions)
    scope.observations = observations and dict.fromkeys(observations)
    scope.may_see = not fields or grid is not None
    return Rules((), actions, outputs, fields, observations, grid)


def define(scope: Scope, token: Any, name: str, labels: tuple[str, ...] = ()) -> None:
    if token in RESERVED:
        raise scope.source.error(
            token, f'this is a word of the language. As a name, write "{name}"'
        )
    if name in scope.names:
        raise scope.source.error(token, f"the name {name!r:.80} is in use already")
    scope.names[name] = labels


def _fields(scope: Scope, node: Any) -> Iterator[Field]:
    for low, high, listed, path in (item.children for item in node.children):
        labels = () if listed is None else scope.labels(listed, "label", None)
        keys = path and tuple(
            int(key) if key.isdecimal() and len(key) < 10 else scope.source.word(key)
            for key in path.children
        )
        for name in scope.spanned(low, high):
            define(scope, low, name, labels)
            if len(scope.names) > limits.MAX_FIELDS:
                raise scope.source.error(
                    low, f"too many fields: the limit is {limits.MAX_FIELDS:,}"
                )
            yield Field(name, keys or usual_path(name), labels)


def _alphabet(scope: Scope, nodes: Sequence[Any], what: str, most: int) -> tuple[str, ...] | None:
    if not nodes:
        return None
    if len(labels := scope.labels(nodes[0].children[0], what, None)) > most:
        raise scope.source.error(nodes[0], f"too many {what}s: the limit is {most:,}")
    return labels


def _output(scope: Scope, node: Any) -> Output:
    token, *bounds, whole = node.children
    define(scope, token, name := scope.source.word(token))
    low, high = map(scope.number, bounds)
    if low > high:
        raise scope.source.error(bounds[0], "the lower bound should come first")
    if whole and (low % 1 or high % 1 or max(-low, high) > limits.MAX_WHOLE_OUTPUT):
        what = f"a whole output has whole bounds, of at most ±{limits.MAX_WHOLE_OUTPUT:,}"
        raise scope.source.error(bounds[0], what)
    return Output(name, low, high, whole is not None)


def _grid(scope: Scope, fields: Sequence[Field], bins: list[Any], values: list[Any]) -> Grid | None:
    source, names = scope.source, [field.name for field in fields]
    for node in values:
        *rows, tolerances = (tuple(map(scope.number, row.children)) for row in node.children)
        if bins or {*map(len, (*rows, tolerances))} != {len(fields)}:
            raise source.error(node, "`values` has a number for each field, and takes no `bins`")
        return Grid((), tuple(rows), tolerances)
    edges: dict[str, tuple[float, ...]] = {}
    for token, *numbers in (node.children for node in bins):
        if (name := source.word(token)) not in names:
            raise source.unknown(token, "field", name, names)
        own = tuple(map(scope.number, numbers))
        if name in edges or any(low > high for low, high in itertools.pairwise(own)):
            raise source.error(token, "a field has one line of `bins`, in ascending order")
        edges[name] = own
    return Grid(tuple(edges.get(name, ()) for name in names)) if bins else None
