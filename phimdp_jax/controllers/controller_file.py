"""The controller file: JSON, with a format name and a version."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from phimdp_jax.controllers import senses_file
from phimdp_jax.controllers.machine import KINDS, Context, Machine, Usage
from phimdp_jax.support.errors import InputError

FORMAT = "phimdp-controller"
PLAIN, WITH_TESTS, ONLY_RULES = 1, 2, 3  # versions: a file has the lowest that can hold it
MAX_COUNT = 2**40  # far above any run, and sums of such counts still fit an int64
LARGE_TABLE = 100_000  # numbers


def json_parts(controller: Machine) -> Iterator[bytes]:
    """In a wide problem `next_state` has millions of numbers, and most states' are the same."""
    dumps = json.JSONEncoder(separators=(",", ":")).encode
    if controller.next_state.size < LARGE_TABLE:
        yield f"{dumps(to_document(controller))}\n".encode()
        return
    rest = to_document(dataclasses.replace(controller, next_state=np.zeros(0)))
    del rest["next_state"]
    yield f'{dumps(rest)[:-1]},"next_state":'.encode()
    last, text = None, b""
    for state, table in enumerate(controller.next_state):
        if last is None or not np.array_equal(table, last):
            last, text = table, dumps(table.tolist()).encode()
        yield from (b"," if state else b"[", text)
    yield b"]}\n"


def document_of(text: str) -> dict[str, Any]:
    """The plain data of a controller file of a version that this release reads."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'not a controller file: "format" should be "{FORMAT}"')
    if (version := document.get("version")) not in (PLAIN, WITH_TESTS, ONLY_RULES):
        raise InputError(f"version {version!r}; this release reads {PLAIN} to {ONLY_RULES}")
    if (version == ONLY_RULES or "rules" in document) and not isinstance(
        document.get("rules"), str
    ):
        raise InputError('"rules" should be text')
    return document


def to_document(controller: Machine) -> dict[str, Any]:
    """The controller as plain data, ready for `json.dumps`."""
    return {
        "format": FORMAT,
        "version": PLAIN if controller.senses is None else WITH_TESTS,
        "actions": controller.actions,
        "observations": controller.observations,
        "rewards": controller.rewards,
        "start": controller.start.tolist(),
        "policy": controller.policy.tolist(),
        "next_state": controller.next_state.tolist(),
        "contexts": controller.contexts,
        "support": None if controller.support is None else controller.support.tolist(),
        "usage": None if controller.usage is None else _usage_document(controller.usage),
        **({} if controller.fallbacks is None else {"fallbacks": _ranks(controller.fallbacks)}),
        **({} if controller.is_shown is None else {"is_shown": controller.is_shown.tolist()}),
        **({} if controller.phrases is None else {"phrases": controller.phrases}),
        **senses_file.to_document(controller.sensors, controller.senses),
    }


def from_document(document: Any) -> Machine:
    """Check plain data and build its controller. Keys that this release lacks are passed over."""
    if (document["version"] == WITH_TESTS) != ("tests" in document):
        raise InputError(f'version {WITH_TESTS}, and no other, should have "tests"')
    actions, observations = _labels(document, "actions"), _labels(document, "observations")
    rewards = _rewards(document.get("rewards"))
    states = len(document["policy"]) if isinstance(document.get("policy"), list) else 0
    shape = (states, len(actions), len(observations) * len(rewards or [0]))
    sizes = dict(zip(KINDS, (len(observations), len(actions), len(rewards or []), 1), strict=True))
    has_support = document.get("support") is not None
    sensors, senses = senses_file.from_document(document, len(actions), len(observations))
    return Machine(
        sensors=sensors,
        senses=senses,
        actions=actions,
        observations=observations,
        rewards=rewards,
        policy=_indices(document, "policy", (states,), len(actions)),
        start=_indices(document, "start", (len(observations),), states),
        next_state=_indices(document, "next_state", shape, states),
        contexts=_contexts(document.get("contexts"), states, sizes),
        support=_indices(document, "support", (states,), 2**62) if has_support else None,
        usage=_usage(document.get("usage"), len(observations), (states, shape[2])),
        fallbacks=_fallbacks(document.get("fallbacks"), shape[:2]),
        is_shown=_flags(document, "is_shown", states),
        phrases=_phrases(document, len(observations)),
    )


def _phrases(document: dict[str, Any], observations: int) -> tuple[str, ...] | None:
    if document.get("phrases") is None:
        return None
    if len(phrases := _labels(document, "phrases")) != observations:
        raise InputError('"phrases" should have one for each observation')
    return phrases


def _flags(document: dict[str, Any], key: str, states: int) -> np.ndarray | None:
    if (flags := document.get(key)) is None:
        return None
    if not isinstance(flags, list) or [*map(type, flags)] != [bool] * states:
        raise InputError(f'"{key}" should give each state true or false')
    return np.array(flags)


def _ranks(fallbacks: np.ndarray) -> list[list[int] | None]:
    return [row if row[0] >= 0 else None for row in fallbacks.tolist()]


def _fallbacks(rows: Any, shape: tuple[int, int]) -> np.ndarray | None:
    if rows is None:
        return None

    def is_ranking(row: Any) -> bool:
        whole = isinstance(row, list) and all(type(action) is int for action in row)
        return whole and sorted(row) == list(range(shape[1]))

    listed = isinstance(rows, list) and len(rows) == shape[0]
    if not listed or not all(row is None or is_ranking(row) for row in rows):
        raise InputError('"fallbacks" should give each state null, or all the actions by rank')
    return np.array([row or [-1] * shape[1] for row in rows])


def _usage_document(usage: Usage) -> dict[str, Any]:
    """Few moves ever happen, so only those are listed, as [state, percept, count]."""
    moves = np.column_stack([*np.nonzero(usage.moves), usage.moves[usage.moves > 0]])
    return {"starts": usage.starts.tolist(), "moves": moves.tolist(), "ends": usage.ends.tolist()}


def _usage(table: Any, observations: int, shape: tuple[int, int]) -> Usage | None:
    if table is None:
        return None
    if not isinstance(table, dict) or not isinstance(table.get("moves"), list):
        raise InputError('"usage" should be null, or hold "starts", "moves" and "ends"')
    try:
        starts = _indices(table, "starts", (observations,), MAX_COUNT)
        ends, moves = _indices(table, "ends", shape[:1], MAX_COUNT), np.zeros(shape, np.int64)
        if table["moves"]:
            listed = _indices(table, "moves", (len(table["moves"]), 3), MAX_COUNT)
            if (listed[:, :2] >= shape).any():
                raise InputError('"moves" names a state or a percept that does not exist')
            moves[listed[:, 0], listed[:, 1]] = listed[:, 2]
        if not starts.any():
            raise InputError('"starts" should count at least one episode')
    except InputError as error:
        raise InputError(f'"usage": {error}') from None
    return Usage(starts, moves, ends)


def _labels(document: dict[str, Any], key: str) -> tuple[str, ...]:
    labels = document.get(key)
    if not labels or not isinstance(labels, list | tuple) or {type(x) for x in labels} != {str}:
        raise InputError(f'"{key}" should be a list of names')
    return tuple(labels)


def _rewards(values: Any) -> tuple[float, ...] | None:
    if values is None:
        return None
    numbers = isinstance(values, list | tuple) and all(
        isinstance(value, int | float) and abs(value) < 1e300 and math.isfinite(value)
        for value in values
    )
    if not values or not numbers or any(a >= b for a, b in itertools.pairwise(values)):
        raise InputError('"rewards" should be null, or numbers in ascending order')
    return tuple(map(float, values))


def _indices(document: dict[str, Any], key: str, shape: tuple[int, ...], end: int) -> np.ndarray:
    try:
        array = np.array(document.get(key))
    except ValueError:  # ragged
        array = np.array(None)
    if array.shape != shape or array.dtype.kind != "i":
        raise InputError(f'"{key}" should be whole numbers in lists of shape {list(shape)}')
    if array.min() < 0 or array.max() >= end:
        raise InputError(f'"{key}" has an entry outside 0 to {end - 1}')
    return array


def _contexts(rows: Any, states: int, sizes: dict[str, int]) -> tuple[Context, ...] | None:
    if rows is None:
        return None
    try:
        contexts = tuple(tuple((kind, index) for kind, index in row) for row in rows)
        valid = all(type(i) is int and 0 <= i < sizes[k] for row in contexts for k, i in row)
    except (TypeError, ValueError, KeyError):
        valid = False
    if not valid or len(contexts) != states:
        raise InputError('"contexts" should give each state a list of [kind, index] pairs')
    return contexts
