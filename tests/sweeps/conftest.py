import contextlib

import pytest

import phimdp_jax as phi
from tests.sweeps import support


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The outcome that every sweep should have: that of a `run` per cell, in one batch each."""
    folder = support.write_sweep(tmp_path_factory.mktemp("plain")).parent
    rows, controllers = [], {}
    for gamma in support.GAMMAS:
        settings, out = support.SETTINGS | {"solver.gamma": gamma}, folder / str(gamma)
        sizes = {"seeds": support.SEEDS, "steps": support.STEPS}
        phi.run(folder / support.ENV, settings=settings, out=out, **sizes)
        new_rows, new_controllers = support.outcome(out, gamma)
        rows += new_rows
        controllers |= new_controllers
    assert len({row["sampled_reward"] for _, row in rows}) > support.SEEDS  # cells and seeds differ
    return rows, controllers


@pytest.fixture
def bench(tmp_path):
    with contextlib.closing(support.Bench(tmp_path)) as bench:
        yield bench
