"""Rewards and costs that are expressions over a table's columns."""

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.options import LogOptions

TABLE = """t,Temp,power use,mode,action,reward
2,19,3,eco,on,10
1,22,0,eco,off,20
3,21.5,1,boost,on,30
4,21,0,eco,off,40
"""


@pytest.fixture
def read(tmp_path):
    (path := tmp_path / "log.csv").write_text(TABLE)
    return lambda **columns: read_log(path, LogOptions(columns={"time": "t", **columns}))


@pytest.mark.parametrize(
    ("columns", "rewards"),
    [
        ({"reward": '-abs(temp - 21) - 0.1 * "power use"'}, [-1, -2.3, -0.6]),
        ({"cost": "abs(change(Temp))"}, [20, 7, 27.5]),
        ({"reward": "reward / 10 - (5 if mode = boost else 0)"}, [2, 1, -2]),
        ({"reward": ["reward", "action = on"], "cost": "Temp"}, [-2, -8, 9.5]),
        ({"cost": "reward - 1e1"}, [-10, 0, -20]),
    ],
)
def test_an_expression_reads_the_actions_own_row_in_the_order_of_time(read, columns, rewards):
    log = read(observation="temp", **columns)
    np.testing.assert_allclose(log.steps["rewards"], rewards, rtol=1e-6)
    assert any("from the values in the action's own row" in note for note in log.notes)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("temp - powr", "--cost:1:.*unknown name 'powr'"),
        ("temp +", "--cost:1:.*expected"),
        ("1 / (temp - 19)", "line 2: the reward is missing"),
        ("tmep", "no column is called 'tmep'"),
        ("temp\nactions x", "has one line"),
    ],
)
def test_a_faulty_expression_names_its_fault(read, formula, message):
    with pytest.raises(phi.InputError, match=message):
        read(cost=formula)
