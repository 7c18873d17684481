import pytest

import phimdp_jax as phi
from phimdp_jax.learning.checkpoints import checkpoints


@pytest.mark.parametrize(
    ("steps", "chosen", "expected"),
    [
        (11_000, None, [5_000, 10_000, 11_000]),
        (2_500, "every:1000", [1_000, 2_000, 2_500]),
        (10_000, "log:5", [100, 320, 1_000, 3_200, 10_000]),
        (4, "log:50", [1, 2, 3, 4]),
        (900, "300, 20,300", [20, 300, 900]),
        (900, range(400, 900, 400), [400, 800, 900]),
        (900, [], [900]),
    ],
)
def test_the_forms(steps, chosen, expected):
    assert checkpoints(steps, chosen) == expected


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ("log", "should be every:N, log:N"),
        ("1,,2", "should be every:N, log:N"),
        (500, "should be every:N, log:N"),
        ("every:0", "the N of every:N"),
        ("log:1", "the N of log:N"),
        ([0], "a checkpoint must be"),
        ([1.5], "a checkpoint must be"),
        ("every:1", "the limit is 10,000"),
    ],
)
def test_mistakes_are_named(chosen, message):
    with pytest.raises(phi.InputError, match=message):
        checkpoints(1_000_000, chosen)
