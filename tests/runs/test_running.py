"""A run of several batches, each stored while the next one learns."""

import csv

import pytest

import phimdp_jax as phi
from phimdp_jax.runs import ledger, running

QUICK = {"feature_map.name": "window", "feature_map.k": 1}


@pytest.fixture(autouse=True)
def two_seeds_a_batch(monkeypatch):
    monkeypatch.setattr(running, "batch_size", lambda *_: 2)


def run(**options):
    return phi.run("tiger", settings=QUICK, steps=6_000, **({"seeds": 5} | options))


def stored_seeds(folder):
    with (folder / "results.csv").open(newline="") as file:
        in_rows = sorted({int(row["seed"]) for row in csv.DictReader(file)})
    assert len(list((folder / "controllers").iterdir())) == 2 * len(in_rows)  # with their rules
    return in_rows


def test_batches_give_the_rows_of_single_seeds_in_order(tmp_path):
    singles = [row for seed in range(5) for row in run(seeds=1, seed=seed).rows]
    assert run(out=tmp_path).rows == singles
    assert stored_seeds(tmp_path) == [0, 1, 2, 3, 4]


def test_a_run_reports_when_it_is_asked_to_and_shows_itself_briefly(tmp_path):
    result = run(seeds=2, checkpoints="log:3", out=tmp_path)
    assert [row["steps"] for row in result.rows] == [100, 770, 6_000] * 2
    assert result.rows[2] == run(seeds=2).rows[1]
    assert "checkpoints = [\n    100," in (tmp_path / "run.toml").read_text(encoding="utf-8")
    assert result.controllers[1].usage.moves.sum() == 4_999
    assert repr(result).startswith("<Run: paper on tiger: gain over 2") and len(repr(result)) < 120
    assert "<td>770</td>" in result._repr_html_()


def test_an_online_agent_takes_the_checkpoints_too():
    pytest.importorskip("numba")
    rows = phi.run("tiger", preset="active-lz", seeds=1, steps=30, checkpoints=[10]).rows
    assert [row["steps"] for row in rows] == [10, 30]


def test_an_interrupt_keeps_the_batches_that_have_learned(tmp_path, monkeypatch):
    learn_batch = running.learn_batch

    def interrupted(env, agent, seeds, *arguments, **options):
        if 4 in seeds:
            raise KeyboardInterrupt
        return learn_batch(env, agent, seeds, *arguments, **options)

    monkeypatch.setattr(running, "learn_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path)
    assert stored_seeds(tmp_path) == [0, 1, 2, 3]


@pytest.mark.parametrize("failing", [2, 4], ids=["middle", "last"])
def test_a_batch_that_cannot_be_stored_stops_the_run(failing, tmp_path, monkeypatch):
    def full_disk(folder, results):
        if results[0].seed == failing:
            raise OSError("no space left")

    monkeypatch.setattr(ledger, "store_traces", full_disk)
    with pytest.raises(OSError, match="no space left") as raised:
        run(out=tmp_path)
    assert f"{failing} of 5 seeds are finished" in raised.value.__notes__[0]
