"""A sweep with checkpoints of its own."""

import pytest

import phimdp_jax as phi
from tests.sweeps.support import STEPS, read_rows, write_sweep
from tests.sweeps.test_execution import sweep


def test_they_set_the_rows_and_belong_to_the_sweep(tmp_path):
    out = tmp_path / "out"
    sweep(write_sweep(tmp_path, seeds=2, checkpoints=[50, 200]), out)
    assert [int(row["steps"]) for row in read_rows(out)] == [50, 200, STEPS] * 4
    assert sweep(write_sweep(tmp_path, seeds=2, checkpoints="200,50"), out) == []
    with pytest.raises(phi.InputError, match=r"run\.checkpoints was \[50, 200, 300\] and is now"):
        sweep(write_sweep(tmp_path, seeds=2, checkpoints="every:100"), out)
    with pytest.raises(phi.InputError, match=r"run\.checkpoints was .* and is now None"):
        sweep(write_sweep(tmp_path, seeds=2), out)
    (config,) = {phi.make_agent(config=path).loop_steps for path in out.glob("cells/*/run.toml")}
    assert config == 100
