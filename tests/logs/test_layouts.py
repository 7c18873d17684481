"""Logs as teams keep them: costs, nested cells, dates, frames, workbooks, and several files."""

import datetime
import io
import json
import re
import zipfile

import dask.dataframe
import gymnasium
import minari
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from gymnasium import spaces
from minari.data_collector import EpisodeBuffer

import phimdp_jax as phi
from phimdp_jax import InputError
from phimdp_jax.logs.endings import are_caused
from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.options import LogOptions
from tests.logs.reading import from_arrays, story

WINDOW = {"feature_map": {"name": "window", "k": 1}}


def test_a_cost_is_subtracted_and_a_sign_in_a_name_is_never_dropped(read):
    table = "action,reward,cost\na,5,(2.50)\nb,5,1\n"
    assert read(table, columns={"cost": "cost"}).steps["rewards"].tolist() == [7.5, 4]
    assert read("action,Cost\na,2\n", columns={"cost": "cost"}).steps["rewards"].tolist() == [-2]
    assert read("action,cost\na,2\n", columns={"reward": "-cost"}).steps["rewards"].tolist() == [-2]
    for name, header in [("cost", "-cost"), ("t+1", "t-1"), ("x", "x'")]:
        with pytest.raises(InputError, match=r"no column is called.*--cost"):
            read(f"action,{header}\na,2\n", columns={"reward": name})


@pytest.mark.parametrize("columns", [{"observation": "before"}, {"next_observation": "reply"}])
def test_an_episode_may_begin_with_nothing_observed(read, columns):
    rows = "episode,before,action,reply,reward\n1,,a,x,1\n1,x,b,y,2\n2,,b,x,3\n"
    assert story(read(rows, columns=columns)) == "start a 1 x, x b 2 . | start b 3 ."


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ([{"cheap": 1}, {"dear": 1}], {"cheap=1", "dear=1"}),
        ([{"a": 1, "b": None}, {"a": 1, "b": 2}], {"a=1", "(a=1 b=2)"}),
        ([[[1, 2], [3]], [[1], [2, 3]]], {"('(1 2)' (3))", "((1) '(2 3)')"}),
        ([[1, None], [None, 1]], {"(1 NA)", "(NA 1)"}),
    ],
)
def test_nested_cells_keep_their_keys_and_their_shape(read, cells, labels):
    records = [{"observation": cell, "action": 0, "reward": 0} for cell in cells * 2]
    pq.write_table(
        pa.table({key: [r[key] for r in records] for key in records[0]} | {}), file := io.BytesIO()
    )
    for log in (from_arrays(records), read(json.dumps(records)), read(file.getvalue())):
        assert set(log.spec.observations) == labels


@pytest.mark.parametrize(
    "times",
    [
        ["2024/03/10", "2023/12/31", "2024/3/9"],
        ["10 Mar 2024", "31 Dec 2023", "Feb 11, 2024 1:00 pm"],
        ["01.04.2024", "02.01.2024", "10.03.2024"],
        ["03/10/2024 1:00 PM", "12/31/2023", "03/10/2024 11:00 AM"],
        [
            "Sun Oct 26 2025 02:10:00 GMT+0100 (Central European Standard Time)",
            "Sun Oct 26 2025 02:30:00 GMT+0200",
            "2025-10-26 00:45Z",
        ],
        ["10.5 s", "0", "9 s"],
        ["1 PM", "2 AM", "12 PM"],
        ["25:00:00", "0:59:59.5", "9:00"],
        ["1 days 00:00:00", "PT1M", "0 days 10:00:00"],
        [datetime.timedelta(seconds=n) for n in (100_000, 2, 11)],
    ],
)
def test_dates_and_durations_give_the_order(times):
    table = {"t": times, "action": [0] * 3, "reward": [3, 1, 2]}
    assert from_arrays(table, columns={"time": "t"}).steps["rewards"].tolist() == [1, 2, 3]


def test_dates_that_could_be_either_way_follow_the_rows_with_a_note():
    table = {"t": ["01/03/2024", "02/02/2024"], "action": [0] * 2, "reward": [1, 2]}
    log = from_arrays(table, columns={"time": "t"})
    assert log.steps["rewards"].tolist() == [1, 2] and "month first, as" in log.notes[-1]


@pytest.mark.parametrize(
    "frame",
    [
        *(pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch),
        lambda table: pa.table(table).to_reader(max_chunksize=2),
        lambda table: dask.dataframe.from_pandas(pd.DataFrame(table), npartitions=2),
    ],
)
def test_every_kind_of_frame_reads_alike(frame):
    spans = [datetime.timedelta(hours=n) for n in (30, 4, 5)]
    table = {"t": spans, "obs": ["x", "y", "z"], "action": [1, 2, 3], "reward": [0.5, 1, 2]}
    assert story(from_arrays(frame(table), columns={"time": "t"})) == "y 2 1 z, z 3 2 x"


def test_the_index_of_a_frame_is_used_or_mentioned():
    table = pd.DataFrame({"episode": [1, 2], "day": [5, 4], "action": [0, 1], "reward": [0, 0]})
    log = from_arrays(table.set_index(["episode", "day"]))
    assert log.episodes.tolist() == [0, 1] and "The index 'day' was not used" in log.notes[0]
    assert not any("index" in note for note in from_arrays(table[1:]).notes)


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in [["episode", "action", "reward"], *rows]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_merged_cells_are_filled_unless_they_are_rewards(read):
    rows = [["p", "a", 1], [None, "b", 2], ["q", "a", 3]]
    assert read(workbook(rows, ["A2:A3"])).episodes.tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="C2:C3 are merged"):
        read(workbook(rows, ["A2:A3", "C2:C3"]))


def test_errors_and_formulas_with_no_value_are_no_labels_and_no_missed_trials(read):
    with pytest.raises(InputError, match="cell B3 is a formula that was never calculated"):
        read(workbook([["p", "a", 1], ["p", "=B2", 2]]))
    broken = workbook([["p", "a", 1], ["p", "#REF!", 2]])
    with pytest.raises(InputError, match="row 3: 'action' holds the spreadsheet error #REF!"):
        read(broken)
    assert read(broken, skip_incomplete=True).spec.actions == ("a",)


def with_stored_values(data, values, is_stale):
    """As XlsxWriter writes formulas if `is_stale`, and else as a spreadsheet program saves them."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            first, *others = re.split(r"<v ?/>|<v></v>", old.read(name).decode())
            text = first + "".join(map("<v>{}</v>{}".format, values, others))
            new.writestr(name, text if is_stale else text.replace('fullCalcOnLoad="1"', ""))
    return file.getvalue()


def test_the_zeros_of_formulas_that_were_never_calculated_are_no_rewards(read):
    book = workbook([["p", "a", "=1-1"], ["p", "b", "=2-A1"]])
    with pytest.raises(InputError, match="cell C2 is a formula that was never calculated"):
        read(with_stored_values(book, [0, 0], is_stale=True))
    for values, is_stale in ([0, 2], True), ([0, 0], False):
        assert read(with_stored_values(book, values, is_stale)).steps["rewards"].tolist() == values


def test_a_workbooks_times_go_on_past_midnight(read):
    book = openpyxl.Workbook()
    book.active.append(["t", "action", "reward"])
    for row, hour in enumerate([25, 23, 49, 24], 2):
        book.active.append([hour / 24, "a", hour])
        book.active.cell(row, 1).number_format = "h:mm"
    book.save(file := io.BytesIO())
    assert read(file.getvalue(), columns={"time": "t"}).steps["rewards"].tolist() == [
        23,
        24,
        25,
        49,
    ]


def test_parquet_files_may_count_time_in_different_units(tmp_path):
    for day, unit in (1, "ns"), (2, "us"), (3, "ms"):
        times = pa.array([datetime.datetime(2025, 1, day)], pa.timestamp(unit))
        table = pa.table({"episode": [0], "t": times, "action": [0], "reward": [day]})
        pq.write_table(table, tmp_path / f"{day}.parquet")
    log = read_log(tmp_path, LogOptions(columns={"time": "t"}))
    assert log.steps["rewards"].tolist() == [1, 2, 3]


def test_the_rows_of_one_file_do_not_run_on_into_the_next(tmp_path):
    for name, text in {"day10.csv": "z;c;1,5\nx;a;0", "day2.csv": "x;a;1\ny;b;2"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "README.md").write_text("about")
    columns = {"observation": "1", "action": "2", "reward": "3"}
    log = read_log(tmp_path, LogOptions(columns=columns, header=False))
    assert story(log) == "x a 1 y | z c 1.5 x" and "README.md" in log.notes[0]
    with pytest.raises(InputError, match="given twice"):
        read_log([tmp_path, tmp_path / "day2.csv"])
    with pytest.raises(InputError, match="--no-header"):
        read_log(tmp_path / "day2.csv")


def test_an_episode_column_joins_rows_across_files_and_errors_name_their_file(tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    for path, rows in zip(paths, ("1,x,1", "1,y,2", "1,y,high"), strict=True):
        path.write_text(f"episode,action,reward\n{rows}")
    assert read_log(paths[:2]).episodes.tolist() == [0, 0]
    with pytest.raises(InputError, match=r"c\.csv, line 2: the reward 'high'"):
        read_log(paths)


def test_a_partitioned_dataset_has_columns_in_its_folders_names(tmp_path):
    table = {"episode": ["a/b", "c", "c"], "action": [1, 2, 3], "reward": [4, 5, 6]}
    pq.write_to_dataset(pa.table(table), tmp_path, partition_cols=["episode"])
    (tmp_path / "_SUCCESS").touch()
    assert story(read_log(tmp_path)) == story(from_arrays(table))


def sittings(lengths, last_action=None):
    rng, rows = np.random.default_rng(0), sum(lengths)
    episodes, actions = np.repeat(np.arange(len(lengths)), lengths), rng.integers(2, size=rows)
    actions[np.cumsum(lengths) - 1] = (
        actions[: len(lengths)] if last_action is None else last_action
    )
    ages = np.concatenate([*map(np.arange, lengths)])
    return {"episode": episodes, "obs": ages > 2, "action": actions, "reward": rng.random(rows)}


@pytest.mark.parametrize(
    ("log", "flag", "are_final", "advice"),
    [
        (sittings(range(30, 70)), None, False, "--episodes-end terminated"),
        (sittings([4, 5, 6] * 100), None, True, "--episodes-end truncated"),
        (sittings(range(30, 70), last_action=2), None, True, None),
        (sittings(range(30, 70)), "terminated", True, None),
        (sittings([4, 5, 6] * 100), "truncated", False, None),
    ],
)
def test_ends_are_read_by_the_flag_or_by_the_evidence(log, flag, are_final, advice):
    found = from_arrays(log, episodes_end=flag)
    assert found.steps["terminated"].any() == are_final
    assert [advice in note for note in found.notes] == [True] * bool(advice)


class Lamps(gymnasium.Env):
    """Action 1 pays if the first lamp is lit. The last lamp never is."""

    action_space = spaces.Discrete(2)

    def __init__(self, is_dict):
        board = spaces.Box(0, 1, (2, 2), np.int64)
        self.observation_space = (
            spaces.Dict(board=board, mode=spaces.Discrete(2)) if is_dict else board
        )

    def see(self):
        self.board = self.np_random.integers(2, size=(2, 2)) * [[1, 1], [1, 0]]
        is_dict = isinstance(self.observation_space, spaces.Dict)
        return {"board": self.board, "mode": 1} if is_dict else self.board

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.see(), {}

    def step(self, action):
        reward = float(action == self.board[0, 0])
        return self.see(), reward, False, False, {}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("is_dict", [False, True])
def test_a_controller_from_a_minari_dataset_fits_its_environment(is_dict, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, actions = Lamps(is_dict), np.random.default_rng(0).integers(2, size=600)
    seen, rewards = [env.reset(seed=0)[0]], []
    for action in actions:
        observation, reward, *_ = env.step(action)
        seen.append(observation)
        rewards.append(reward)
    seen = {key: [each[key] for each in seen] for key in seen[0]} if is_dict else seen
    flags = {"terminations": [False] * 600, "truncations": [False] * 599 + [True]}
    episode = EpisodeBuffer(observations=seen, actions=actions, rewards=rewards, **flags)
    both = {"observation_space": env.observation_space, "action_space": env.action_space}
    dataset = minari.create_dataset_from_buffers("lamps-v0", [episode], **both)
    controller = phi.fit(dataset, settings=WINDOW | {"solver.gamma": 0.5})
    assert phi.evaluate(lambda: Lamps(is_dict), controller, seeds=1, steps=200).sampled_reward == 1


def test_ends_that_come_at_random_are_seldom_taken_for_caused_ones():
    def is_caused(seed, cause):
        rng = np.random.default_rng(seed)
        lengths = rng.integers(5, 120, 16)
        ages = np.concatenate([*map(np.arange, lengths)])
        ends, (seen, done) = np.append(ages[1:] == 0, True), rng.integers(4, size=(2, len(ages)))
        return are_caused(ends, ages, seen, done, rng.integers(2, size=len(ages)) + cause * ends)

    assert sum(is_caused(seed, 0) for seed in range(100)) <= 2
    assert all(is_caused(seed, 2) for seed in range(10))


def test_amounts_are_read_as_accountants_write_them(read):
    table = "action,reward\na,$1.50\na,2.5-\na,-$3\na,($4.00)\na,\uff15.\uff15\n"
    assert read(table).steps["rewards"].tolist() == [1.5, -2.5, -3, -4, 5.5]
    with pytest.raises(InputError, match="line 7: the reward '6 €' is in a second currency"):
        read(table + "a,6 €\n")


def gauges(header="flow,heat,action,reward", emptied=()):
    """Of 60 rows, with the cells of the `emptied` columns left out."""
    rows = ([f"{row}.5", f"{row % 40}.25", "ab"[row % 2], str(row % 3)] for row in range(60))
    cells = (["" if at in emptied else cell for at, cell in enumerate(row)] for row in rows)
    return "\n".join([header, *map(",".join, cells)])


GAUGES = {"columns": {"observation": ["flow", "heat"]}}


@pytest.mark.parametrize("has_perception", [True, False])
@pytest.mark.parametrize("is_workbook", [True, False])
def test_spaces_around_a_header_are_no_part_of_a_fields_name(read, has_perception, is_workbook):
    content = gauges("flow , heat, action, reward")
    if is_workbook:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for line in content.splitlines():
            book.active.append(line.split(","))
        book.save(file)
        content = file.getvalue()
    log = read(content, has_perception=has_perception, **GAUGES)
    sensors = log.spec.sensors or log.binning.sensors
    assert [field.name for field in sensors.fields] == ["flow", "heat"]
    assert sensors.readings({"flow": 1.5, "heat": 2.5}) == [1.5, 2.5]


@pytest.mark.parametrize("has_perception", [True, False])
@pytest.mark.parametrize("emptied", [(2,), (3,)])
def test_a_log_of_gauges_with_no_whole_row_is_refused(read, emptied, has_perception):
    with pytest.raises(InputError, match="no row has an observation, an action and a reward"):
        read(gauges(emptied=emptied), has_perception=has_perception, skip_incomplete=True, **GAUGES)


def test_a_gauge_that_is_always_silent_loses_no_row(read):
    log = read(gauges(emptied=(1,)), has_perception=True, **GAUGES)
    assert log.steps["observations"][:, 0].tolist() == [row + 0.5 for row in range(59)]
    assert np.isnan(log.steps["observations"][:, 1]).all()
