"""One chance of ending for all of a state's actions, unless the counts show otherwise."""

import numpy as np
import pytest

from phimdp_plugins.solvers.endings import with_pooled_endings


def counts(chances):
    """[30, 2, 3, 1]: 200 steps of one action and 40 of the other. The last outcome is an end."""
    rng, table = np.random.default_rng(0), np.zeros((30, 2, 3, 1), np.float32)
    for action, (steps, end) in enumerate(zip((200, 40), chances, strict=True)):
        table[:, action, :, 0] = rng.multinomial(steps, [0.7 - end, 0.3, end], size=30)
    return table


def test_ends_that_ignore_the_action_are_shared_out():
    table = counts((0.05, 0.05))
    pooled = np.asarray(with_pooled_endings(table, table))[..., 0]
    by_state = table[:, :, 2].sum(1) / 240
    assert pooled[:, :, 2] / [200, 40] == pytest.approx(np.tile(by_state, 2), abs=1e-6)
    assert pooled.sum(2) == pytest.approx(table.sum((2, 3)), rel=1e-5)
    assert pooled[..., 0] * table[..., 1, 0] == pytest.approx(
        pooled[..., 1] * table[..., 0, 0], 1e-5
    )


@pytest.mark.parametrize("chances", [(0.05, 0.2), (0, 0)])
def test_other_counts_are_left_alone(chances):
    table = counts(chances)
    np.testing.assert_array_equal(with_pooled_endings(table, table), table)
