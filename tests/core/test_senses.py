"""Terms, tests, grids and fields, against values that are worked out by hand."""

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax import Field, Record, Sensors, Term
from tests.sensing import awkward_readings, random_senses

NAN = np.nan
RECORD = Record(
    readings=np.array([[2.0], [4], [NAN], [8], [NAN], [1], [3]]),
    actions=np.array([-1, 0, 1, 1, -1, 0, 1]),
    rewards=np.zeros(7),
    terminated=np.zeros(7, bool),
)


def followed(follow, record):
    carried = None
    for readings, action in zip(record.readings.tolist(), record.actions.tolist(), strict=True):
        value, carried = follow(None if action < 0 else carried, readings, action)
        yield value


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (Term(0), [2, 4, NAN, 8, NAN, 1, 3]),
        (Term(0, "change"), [0, 2, NAN, NAN, NAN, NAN, 2]),
        (Term(0, "first"), [2, 2, 2, 2, NAN, NAN, NAN]),
        (Term(0, rate=0.5), [2, 3, 3, 5.5, NAN, 1, 2]),
        (Term(0, "change", 0.5), [0, 1, 1, 1, NAN, NAN, 2]),
        (Term(0, equals=4, fill=4.0), [0, 1, 1, 0, 1, 0, 0]),
        (Term(0, equals=4), [0, 1, NAN, 0, NAN, 0, 0]),
        (Term("action", rate=0.5, equals=1), [0, 0, 0.5, 0.75, 0, 0, 0.5]),
    ],
    ids=str,
)
def test_a_term_has_the_same_values_step_by_step_and_over_a_record(term, expected):
    def follow(*moment):
        trace = term.follow(*moment)
        return trace[1], trace

    np.testing.assert_array_equal(term.over(RECORD), expected)
    np.testing.assert_array_equal([*followed(follow, RECORD)], expected)


@pytest.mark.parametrize("seed", range(40))
def test_tidying_changes_no_symbol_and_adds_no_test(seed):
    rng = np.random.default_rng(seed)
    senses = random_senses(rng, 2, 2, 3, terms=(Term(0),) if seed % 2 else None)
    actions = np.where(np.arange(300) % 9, rng.integers(2, size=300), -1)
    record = Record(awkward_readings(rng, (300, 2)), actions, np.zeros(300), np.zeros(300, bool))
    assert [*followed(senses.tidied().follow, record)] == [*followed(senses.follow, record)]
    assert len(senses.tidied().leaves) <= len(senses.leaves)


def test_a_grid_numbers_its_cells_with_the_last_field_fastest():
    grid = phi.Grid(edges=((0.0,), (), (1.0, 2.0)))
    cells = [grid.index(np.array(x)) for x in ([-1, 5, 0], [-1, 5, 1], [0, 5, 0], [9, NAN, 9])]
    assert (grid.size, cells) == (6, [0, 1, 3, 5])
    assert [grid.index(np.array(grid.typical(cell))) for cell in range(6)] == [*range(6)]


def test_readings_are_found_in_vectors_and_under_keys():
    pair = [Field(f"arm[{at}]", ("arm",)) for at in range(2)]
    sensors = Sensors((*pair, Field("mode", ("mode",), ("idle", "busy"))))
    for observation, expected in (
        ([1, 2, "busy"], [1, 2, 1]),
        ({"arm": np.array([[1, 2]]), "mode": "idle", "other": 7}, [1, 2, 0]),
        ({"arm": (None, "2.5"), "mode": "never seen"}, [NAN, 2.5, NAN]),
        ({"mode": "busy"}, [NAN, NAN, 1]),
        ("(1 2 busy)", [1, 2, 1]),
    ):
        np.testing.assert_array_equal(sensors.readings(observation), expected)
    for observation, message in (
        ([1, 2], "should have 3 readings, not 2"),
        ({"arm": [1, 2, 3]}, r"\['arm'\] should have 2 readings"),
        ({"leg": 1}, "none of the fields"),
        (["high", 2, "idle"], r"'arm\[0\]' is not a number: 'high'"),
    ):
        with pytest.raises(phi.InputError, match=message):
            sensors.readings(observation)


def test_fields_are_limited_and_named_once():
    with pytest.raises(phi.InputError, match="4,097 fields: there must be from 1 to 4,096"):
        phi.Spec.of_readings(["go"], [f"f{n}" for n in range(4_097)])
    with pytest.raises(phi.InputError, match="two fields are named 'a'"):
        phi.Spec.of_readings(["go"], ["a", "b", "a"])


def test_an_index_of_an_exact_grid_gives_its_whole_numbers_back():
    grid = phi.Grid(edges=((1.0,), (-1.0, 0.0, 1.0)))
    sensors = phi.Sensors(("flag", "count"), grid, is_exact=True)
    wanted = [[flag, count] for flag in (0, 1) for count in range(-2, 2)]
    assert [sensors.readings(cell) for cell in range(8)] == wanted
