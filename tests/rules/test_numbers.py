"""Which numbers of some rules may change, and that nothing else does."""

import numpy as np
import pytest

from phimdp_jax.rules.numbers import Template

TEXT = """fields x, mode (1, 2)  # 3 gauges
actions 0, 1
if missing: x = 7
let hot = x > 90
let ahead = x + 4 * (x - previous(x, 2)) + average(x, 0.5)
state 0: do 0
    ahead < -2.50 and mode = 1 and x != -3: go to state 1
state 1: do 1
    1e1 <= ahead: go to state 0
never 1 if hot or x < 5
"""


def test_with_no_marks_they_are_the_thresholds_and_weights_that_no_guard_needs():
    template = Template(TEXT)
    assert template.values.tolist() == [4, 2.5, 10]
    assert template.filled([4, 2.5, 10]) == TEXT
    assert template.filled([6, 2.5, -1]) == TEXT.replace("4 *", "6 *").replace("1e1", "-1")


@pytest.mark.parametrize(("old", "value"), [("-2.50", -2.5), ("0.5", 0.5)])
def test_a_mark_leaves_all_others_alone_and_means_nothing_in_a_guard(old, value):
    template = Template(TEXT.replace(old, f"~{old}").replace("< 5", "< ~5"))
    assert template.values.tolist() == [value]
    assert sorted(template.numbers(np.array([0.25]))) == [0.25, 5]
