"""The fast reads and writes against NumPy's, under every way of batching them."""

import itertools

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.core import indexing
from phimdp_jax.core.history import history_for
from phimdp_jax.core.spec import Spec

SEEDS, SHAPE = 5, (4, 3)


def arguments(*batch):
    """A table, an index for each of its axes, and a value."""
    rng = np.random.default_rng(0)
    table, value = rng.random((*batch, *SHAPE), np.float32), rng.random(batch, np.float32)
    return table, *(rng.integers(size, size=batch, dtype=np.int32) for size in SHAPE), value


def assigned(table, row, column, value):
    return phi.assign(table, row, column, value=value)


def expected(table, row, column, value):
    table = table.copy()
    table[row, column] = value
    return table


def test_lookup_takes_cells_rows_and_arrays_of_them():
    table, rows = arguments()[0], np.array([[3, 0], [1, 1]])
    for indices in [(2, 1), (3,), (rows,), (rows, 2)]:
        np.testing.assert_array_equal(phi.lookup(table, *indices), table[indices])


def test_assign_sets_one_cell():
    np.testing.assert_array_equal(assigned(*arguments()), expected(*arguments()))


def test_assign_needs_an_index_for_each_axis():
    with pytest.raises(ValueError, match="2 axes"):
        phi.assign(np.zeros(SHAPE), 1, value=0)


@pytest.mark.parametrize("most_cells", [indexing.MAX_FLAT_CELLS, 1], ids=["flat", "too-large"])
@pytest.mark.parametrize("axes", list(itertools.product([0, None], repeat=4))[:-1], ids=str)
def test_assign_under_vmap(axes, most_cells, monkeypatch):
    monkeypatch.setattr(indexing, "MAX_FLAT_CELLS", most_cells)
    given = [x if axis == 0 else x[0] for x, axis in zip(arguments(SEEDS), axes, strict=True)]
    for seed, table in enumerate(jax.vmap(assigned, axes)(*given)):
        own = [x[seed] if axis == 0 else x for x, axis in zip(given, axes, strict=True)]
        np.testing.assert_array_equal(table, expected(*own))


def test_assign_under_two_vmaps():
    given = arguments(2, SEEDS)
    tables = jax.vmap(jax.vmap(assigned))(*given)
    for at in np.ndindex(2, SEEDS):
        np.testing.assert_array_equal(tables[at], expected(*(x[at] for x in given)))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
@pytest.mark.parametrize("length", [0, 1, 1_000, 2_345])
def test_a_tally_counts_the_steps_taken_and_no_others(length, backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    history = history_for(Spec(("a",), ("x",)), 3_000, 2).replace(length=np.int32(length))
    columns = np.random.default_rng(length).integers(20, size=(SEEDS, 3_000), dtype=np.int32)
    tallies = jax.vmap(lambda column: history.tally(30, lambda x: 2 * x, column))(columns)
    for column, tally in zip(columns, tallies, strict=True):
        np.testing.assert_array_equal(tally, np.bincount(2 * column[:length], minlength=30)[:30])
