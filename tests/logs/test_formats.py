"""Every format gives the log that plain CSV gives, or says what is wrong."""

import gzip
import io
import json
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from phimdp_jax import InputError
from phimdp_jax.support import limits, text
from tests.logs.reading import from_arrays, plain, story

TABLE = {
    "note": ["p", "q", "r", "s"],
    "observation": ["café", "idle", "idle", "café"],
    "action": [1, 0, 2, 0],
    "reward": [-0.5, 1.234, 0.0, 2.0],
    "done": [False, True, False, True],
}
ROWS = [list(TABLE), *map(list, zip(*TABLE.values(), strict=True))]
RECORDS = [dict(zip(TABLE, row, strict=True)) for row in ROWS[1:]]
CSV = "\n".join(",".join(map(str, row)) for row in ROWS)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def parquet(table=TABLE):
    arrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    return saved(lambda file: writer.write_table(arrow.table(table), file, row_group_size=3))


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in (sheets or {"steps": ROWS}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FORMATS = {
    "gzip": lambda: gzip.compress(CSV.encode(), mtime=0),
    "json lines": lambda: "\n\n".join(map(json.dumps, RECORDS)),
    "json": lambda: json.dumps(RECORDS, indent=1),
    "npz": lambda: saved(lambda file: np.savez_compressed(file, **TABLE)),
    "parquet": parquet,
    "xlsx": workbook,
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_reads_like_csv(read, name):
    log = read(FORMATS[name]())
    assert story(log) == "café 1 -0.5 idle, idle 0 1.234 . | idle 2 0 café, café 0 2 ."
    assert (plain(log), log.unused, log.notes) == (plain(read(CSV)), ["note"], [])


def test_a_parquet_map_reads_like_a_struct(read):
    arrow, cells = pytest.importorskip("pyarrow"), [{"level": k % 2} for k in range(4)]
    maps = arrow.array(cells, arrow.map_(arrow.string(), arrow.int64()))
    as_map, as_struct = (read(parquet(TABLE | {"observation": c})) for c in (maps, cells))
    assert plain(as_map) == plain(as_struct)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_keeps_to_the_limit_on_rows(read, name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STEPS", 3)
    with pytest.raises(InputError, match=r"too many rows|not from 1 to 3"):
        read(FORMATS[name]())


@pytest.mark.parametrize("name", ["gzip", "npz", "parquet", "xlsx", "json lines"])
def test_a_file_that_is_cut_short_is_refused(read, name):
    with pytest.raises(InputError, match=r"log\.csv: .*(cut short|whole|line 7: not valid JSON)"):
        read(FORMATS[name]()[:-30])


def test_the_limit_on_size_holds_for_what_is_unpacked(read, monkeypatch):
    table = {"action": ["a" * 30_000] * 3, "reward": [0] * 3}
    packed = [
        parquet(table),
        workbook(steps=[list(table), *zip(*table.values(), strict=True)]),
        saved(lambda file: np.savez_compressed(file, **table)),
    ]
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 20_000)
    for data in packed:
        assert len(data) < 20_000
        with pytest.raises(InputError, match="too large"):
            read(data)


@pytest.mark.parametrize(("name", "library"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
def test_a_missing_library_names_its_extra(read, name, library, monkeypatch):
    data = FORMATS[name]()
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{name}\]'"):
        read(data)


def test_pickled_arrays_and_other_archives_are_refused(read):
    with pytest.raises(InputError, match="allow_pickle"):
        read(saved(lambda file: np.savez(file, action=np.array([{}]), reward=[0])))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", CSV)
    with pytest.raises(InputError, match="neither xlsx nor npz"):
        read(file.getvalue())


def test_the_sheet_that_holds_a_log_is_found_or_asked_for(read):
    offset = [["Calls in May"], [], *([None, *row] for row in ROWS)]
    log = read(workbook(notes=[["about the action"]], may=offset))
    assert (plain(log), log.notes) == (plain(read(CSV)), ["Sheets not read: 'notes'."])
    both = workbook(may=[*ROWS[:3], ["t", "idle", 0, "high", True]], june=ROWS)
    with pytest.raises(InputError, match=r"'may', 'june' each hold a log.*--sheet"):
        read(both)
    assert plain(read(both, sheet="june")) == plain(log)
    with pytest.raises(InputError, match="sheet 'may', row 4: the reward 'high'"):
        read(both, sheet="may")


def test_a_decimal_mark_does_not_touch_cells_that_are_numbers(read):
    assert plain(read(workbook(), decimal=",")) == plain(read(CSV))


def test_json_objects_and_lists_are_observations_whatever_the_order_of_keys(read):
    cells = ['{"b": [1, 2], "a": "x"}', '{"a": "x", "b": [1.0, 2]}']
    log = read("\n".join(f'{{"obs": {cell}, "action": [3], "reward": [1]}}' for cell in cells))
    assert story(log) == "(a=x b=1 2) 3 1 (a=x b=1 2)"


def test_a_code_page_is_named_or_else_the_guess_is_shown(read):
    japanese, czech = CSV.replace("café", "暑い").encode("cp932"), CSV.replace("café", "červená")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read(japanese)
    assert read(japanese, encoding="cp932").spec.observations == ("idle", "暑い")
    (note,) = read(czech.encode("cp1250")).notes
    assert "'èervená'" in note and "--encoding" in note


def test_arrays_of_one_item_a_row_are_columns():
    columns = {name: np.array(cells)[:, None] for name, cells in TABLE.items()}
    assert plain(from_arrays(columns)) == plain(from_arrays(TABLE)) == plain(from_arrays(RECORDS))


def minari_episode(seen, terminated):
    """As `EpisodeData`: one more observation than actions, and flags for every step."""
    last = np.array([False, True])
    flags = {"terminations": last & terminated, "truncations": last & (not terminated)}
    return SimpleNamespace(observations=seen, actions=np.arange(2), rewards=np.ones(2), **flags)


@pytest.mark.parametrize(
    ("space", "label"),
    [
        (lambda seen: seen, "{}"),
        (lambda seen: [f"s{item}" for item in seen], "s{}"),
        (lambda seen: (seen, np.zeros((3, 2))), "({} 0 0)"),
        (lambda seen: {"room": seen, "bag": (["key"] * 3,)}, "(bag=key room={})"),
    ],
)
def test_minari_episodes(space, label):
    episodes = [minari_episode(space(np.arange(3) + 3 * at), bool(at)) for at in range(2)]
    expected = "{0} 0 1 {1}, {1} 1 1 {2} | {3} 0 1 {4}, {4} 1 1 ."
    assert story(from_arrays(iter(episodes))) == expected.format(*map(label.format, range(6)))


def test_one_minari_episode_as_a_dict_has_its_last_observation():
    table = {"observations": (np.arange(4), list("wxyz")), "actions": [0] * 3, "rewards": [1] * 3}
    assert story(from_arrays(table)).endswith("(1 x) 0 1 (2 y), (2 y) 0 1 (3 z)")


@pytest.mark.parametrize(("parts", "label"), [(1, "{}"), (2, "({0} {0})")])
def test_d3rlpy_arrays_and_episodes(parts, label):
    seen, ones = np.arange(4, dtype=np.float32)[:, None], np.ones((4, 1), np.float32)

    def rows(chosen):
        observations = seen[chosen] if parts == 1 else [seen[chosen]] * parts
        return {"observations": observations, "actions": ones[chosen], "rewards": ones[chosen]}

    flat = rows(slice(4)) | {"terminals": np.eye(4)[3], "timeouts": np.eye(4)[1]}
    episodes = [SimpleNamespace(**rows(slice(at, at + 2)), terminated=at > 0) for at in (0, 2)]
    expected = "{0} 1 1 {1} | {2} 1 1 {3}, {3} 1 1 .".format(*map(label.format, range(4)))
    assert story(from_arrays(flat)) == expected
    assert story(from_arrays(SimpleNamespace(episodes=episodes))) == expected


@pytest.mark.parametrize("log", [3, [1, 2], np.zeros((4, 3))])
def test_other_objects_are_no_logs(log):
    with pytest.raises(InputError, match="a log is a path, a mapping"):
        from_arrays(log)
