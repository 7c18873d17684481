"""Reading logs from files and arrays, and writing histories."""

import csv
import dataclasses
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phimdp_jax import InputError, Spec
from phimdp_jax.logs.history_log import log_from_arrays, read_log, write_history
from tests.logs.reading import plain

HEADER = "observation,action,reward\n"
CLEAN = f"{HEADER}café,wait,-0.5\nidle,call,1234.5\ncafé,call,0\nidle,wait,2\n"


def test_a_reward_belongs_to_its_rows_action_and_the_last_row_only_observes(read):
    assert plain(read(CLEAN)) == (
        Spec(("call", "wait"), ("café", "idle"), (-0.5, 0, 1234.5), logged=True),
        {
            "observations": [0, 1, 0],
            "actions": [1, 0, 0],
            "rewards": [-0.5, 1234.5, 0],
            "next_observations": [1, 0, 1],
            "terminated": [False] * 3,
            "first": [True, False, False],
        },
    )


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1234.5", "1.234,5").replace("0.5", "0,5"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
        CLEAN.replace(HEADER, " Observation , ACTION,Reward \n"),
        "Calls, by action, in May\n,,\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", "   ").replace("\n", " \n  "),
        "# " + CLEAN.replace(",", " "),
        "The action and reward by observation\n" + CLEAN,
        CLEAN.replace(",", " , ").replace("\n", ",,\n"),
        CLEAN.replace("café", "cafe\u0301", 1).rstrip(),
        "".join(f"{row},{line}\n" for row, line in enumerate(CLEAN.splitlines())),
    ],
)
def test_files_as_people_save_them(read, saved):
    assert plain(read(saved)) == plain(read(CLEAN))


def test_columns_can_be_named(read):
    renamed = CLEAN.replace(HEADER, "Seen,Done,Net profit\n")  # "done" is no longer a flag
    columns = {"observation": "seen", "action": "done", "reward": "net_profit"}
    assert plain(read(renamed, columns=columns)) == plain(read(CLEAN))
    with pytest.raises(InputError, match="no column is called 'run'"):
        read(CLEAN, columns={"episode": "run"})


@pytest.mark.parametrize(("cell", "separator"), [('"1,234"', ","), ("1.234", ";")])
def test_an_ambiguous_number_needs_its_decimal_mark(read, cell, separator):
    text = "\n".join(map(separator.join, [("obs", "action", "reward"), *[("x", "a", cell)] * 2]))
    with pytest.raises(InputError, match=r"line 2: .*--decimal"):
        read(text)
    readings = {read(text, decimal=mark).steps["rewards"][0] for mark in ".,"}
    assert readings == {np.float32(1.234), 1234}


@pytest.mark.parametrize(
    ("extra", "kept", "terminated", "first"),
    [
        ({"episode": "aabbb"}, "01234", "01001", "10100"),
        ({"done": "01000"}, "0123", "0100", "1010"),
        ({"episode": "aabbb", "terminated": "00001"}, "0234", "0001", "1100"),
        ({"episode": "aabbb", "truncated": "01000"}, "0234", "0001", "1100"),
        ({"truncated": "01000", "next_obs": "19349"}, "01234", "00000", "10100"),
    ],
)
def test_episodes(extra, kept, terminated, first):
    table = {"observation": "01234", "action": "aaaaa", "reward": "00000", **extra}
    log = log_from_arrays({name: list(cells) for name, cells in table.items()})
    found = (log.steps[name].astype(int) for name in ("observations", "terminated", "first"))
    assert ["".join(map(str, column)) for column in found] == [kept, terminated, first]
    assert log.spec.episodic


def test_arrays_read_like_the_file(read):
    table = {
        "observation": np.array(["café", "idle"] * 2),
        "action": ("wait", "call", "call", "wait"),
        "reward": np.array([-0.5, 1234.5, 0, 2]),
    }
    assert plain(log_from_arrays(table)) == plain(read(CLEAN))
    numbered = log_from_arrays(table | {"observation": np.array([10.0, 9, -1, 9])})
    assert numbered.spec.observations == ("-1", "9", "10")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the log is empty"),
        (HEADER, "line 1: the log is empty"),
        (f"{HEADER}x,a,1", "line 2: the log is too short"),
        (f"{CLEAN}\nx,a,NaN", "line 7: the reward is missing.*--skip-incomplete"),
        (f"{CLEAN}x,a,#DIV/0!", "line 6: 'reward' holds the spreadsheet error #DIV/0!"),
        (f"{CLEAN}x,a,1e999", "line 6: the reward should be a number"),
        (f"{CLEAN}x,a", "line 6: the reward is missing"),
        (f'{CLEAN}"x\ny",a,1\n ,a,1', "line 8: the observation is missing"),
        ("obs action reward\nx a 1\nx 1 ", "line 3: fewer cells than the header's 3"),
        (f"{CLEAN}x,a,0,5", "line 6: 4 cells under a header of 3"),
        (f'{CLEAN}x,a,"0,5"', "line 6: .* does not fit this column's decimal point"),
        (f'{CLEAN}"x,a,1\nx,a,1', "line 6: not valid CSV"),
        ("Title\nobs,did,reward\nx,a,1", "line 2: no column is called 'action'.*'did'"),
        (f"reward,{HEADER}1,x,a,1", "line 1: 2 columns are called 'reward'"),
        (f"episode,{HEADER}1,x,a,1\n,x,a,1", "line 3: the episode is empty"),
        (f"done,{HEADER}maybe,x,a,1", "line 2: terminated should be true"),
        (
            f"next_obs,{HEADER}y,x,a,1\ny,x,a,1",
            "line 2: .* but the next row observes 'x'.*--unordered",
        ),
        (
            HEADER + "".join(f"x,{a},1\n" for a in range(300)),
            "line 258: too many different actions",
        ),
        (f"phimdp_log,{HEADER}[,x,a,1", "the column phimdp_log is damaged"),
        (
            f'phimdp_log,{HEADER}"{{""format"":""phimdp-log"",""version"":4}}",x,a,1',
            "log version 4",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_in_files_name_their_line(read, text, message):
    with pytest.raises(InputError, match=f"log.csv: {message}"):
        read(text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reward": [0, np.inf]}, "row 1: the reward should be a number"),
        ({"reward": [0, None]}, "row 1: the reward is missing"),
        ({"reward": np.ones((2, 3))}, "row 0: the reward should be one number"),
        ({"observation": np.array([1, np.nan])}, "row 1: the observation is missing"),
        ({"action": [0]}, "action has 1"),
        ({"action": 3}, "one item a row"),
        ({"observation": [], "action": [], "reward": []}, "0 rows"),
    ],
)
def test_faults_in_arrays_name_their_row(change, message):
    with pytest.raises(InputError, match=message):
        log_from_arrays({"observation": [0, 1], "action": [0, 1], "reward": [0, 1]} | change)


LABELS = st.lists(
    st.text("ab=+-@',;\"\n é1", min_size=1, max_size=4), min_size=1, max_size=5, unique_by=str.strip
)


def random_history(spec, seed):
    rng, steps = np.random.default_rng(seed), 12
    first = np.append(True, spec.episodic & (rng.random(steps - 1) < 0.4))
    ends = np.append(first[1:], spec.episodic)
    seen, elsewhere = rng.integers(spec.num_observations, size=(2, steps))
    return {
        "observations": seen,
        "actions": rng.integers(spec.num_actions, size=steps),
        "rewards": np.float32(rng.choice(spec.rewards or rng.normal(size=9) * 1e-4, steps)),
        "next_observations": np.where(ends, elsewhere, np.roll(seen, -1)),
        "terminated": ends & (rng.random(steps) < 0.5),
        "first": first,
    }


def assert_survives(spec, seed, path):
    steps = random_history(spec, seed)
    padded = {name: np.pad(column, (0, 3)) for name, column in steps.items()}
    write_history(spec, types.SimpleNamespace(length=12, **padded), path)
    expected = {name: column.tolist() for name, column in steps.items()}
    assert plain(read_log(path)) == (dataclasses.replace(spec, logged=True), expected)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    LABELS, LABELS, st.sampled_from([None, (-0.04, 1.234, 7)]), st.booleans(), st.integers(0, 99)
)
def test_a_saved_history_comes_back_exactly(
    tmp_path_factory, actions, observations, rewards, episodic, seed
):
    path = tmp_path_factory.getbasetemp() / "history.csv"
    assert_survives(Spec(actions, observations, rewards, episodic), seed, path)


def test_a_saved_history_suits_spreadsheets(tmp_path):
    spec = Spec(("=SUM(A1)",), tuple(f"@ long label {n:060}" for n in range(4000)), (1.0,))
    assert_survives(spec, 0, tmp_path / "history.csv")
    with (tmp_path / "history.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert {len(row) for row in rows} == {5}
    assert not any(cell.startswith(("=", "@")) or len(cell) > 32_767 for r in rows for cell in r)
