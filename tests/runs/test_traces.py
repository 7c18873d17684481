import numpy as np

from phimdp_jax import Trace
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.runs.traces import read_traces, store_traces


def traced(seed, bits, swap_rates=()):
    return SeedResult(seed, trace=Trace(np.float32(bits), np.float32(swap_rates)))


def test_a_long_trace_is_thinned_and_keeps_both_ends(tmp_path):
    store_traces(tmp_path, [traced(0, -np.arange(1, 5001), [0.25, 0.5])])
    iterations, bits, swap_rates = read_traces(tmp_path, [0])
    assert (len(iterations), iterations[0], iterations[-1]) == (200, 1, 5000)
    np.testing.assert_array_equal(bits, [-iterations])
    np.testing.assert_array_equal(swap_rates, [[0.25, 0.5]])


def test_each_wanted_seed_is_read_once(tmp_path):
    store_traces(tmp_path, [traced(seed, [np.inf, seed]) for seed in (0, 1, 2)])
    store_traces(tmp_path, [traced(seed, [np.inf, seed]) for seed in (1, 2, 3)])
    bits = read_traces(tmp_path, [0, 1, 3]).bits
    np.testing.assert_array_equal(bits, [[np.nan, 0], [np.nan, 1], [np.nan, 3]])


def test_no_search_leaves_no_file(tmp_path):
    store_traces(tmp_path, [traced(0, [])])
    store_traces(tmp_path, [SeedResult(0)])
    assert not list(tmp_path.iterdir())
    assert read_traces(tmp_path, [0]) is None


def test_a_run_that_goes_on_in_other_batches_replaces_its_traces(tmp_path):
    for cost, batches in ((5, [(0, 1), (2, 3)]), (9, [(0, 1, 2), (3,)])):
        for batch in batches:
            store_traces(tmp_path, [traced(seed, [cost]) for seed in batch])
    np.testing.assert_array_equal(read_traces(tmp_path, range(4)).bits, [[9]] * 4)
