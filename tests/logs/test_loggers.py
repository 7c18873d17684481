"""Files as data loggers write them give the clean file's steps with a note, or a message."""

import datetime

import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax import InputError
from phimdp_jax.core.record import Record
from phimdp_jax.core.sensors import Sensors
from phimdp_jax.logs.history_log import read_log, write_record
from phimdp_jax.logs.options import LogOptions
from tests.logs.reading import from_arrays, plain, story

HEADER = "p,t,action,reward"
ROWS = [f"{row % 30},{row}.5,{('vent', 'wait')[row % 2]},{row % 3}" for row in range(60)]
CLEAN = "\n".join([HEADER, *ROWS])
GAUGES = {"columns": {"observation": ["p", "t"]}, "has_perception": True}
TIMED = {"columns": {"time": "t"}}


def changed(column, form, rows=range(60)):
    """The clean file, in which the cells of some rows have another form."""
    table = [row.split(",") for row in ROWS]
    for row in rows:
        table[row][column] = form.format(table[row][column])
    return "\n".join([HEADER, *map(",".join, table)])


@pytest.mark.parametrize(
    "unit", ["%", " %", " °C", "°", "V", " m³/h", " m/s2", " deg C", "\xa0kWh"]
)
@pytest.mark.parametrize("column", [0, 1, 3])
def test_a_unit_after_the_numbers_is_dropped_with_a_note(read, column, unit):
    log = read(changed(column, "{}" + unit), **GAUGES)
    assert plain(log) == plain(read(CLEAN, **GAUGES))
    (note,) = log.notes
    assert repr(unit.strip()) in note


def test_numbers_with_a_unit_are_binned_and_a_zero_needs_none(read):
    options = {"columns": {"observation": "p"}, "bins": 3}
    text = changed(0, "{} mm", [row for row in range(60) if row % 30])
    assert plain(read(text, **options)) == plain(read(CLEAN, **options))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(1, "{} W").replace("7.5 W", "7.5 kW", 1), "line 9: '7.5 kW' is not in the unit"),
        (changed(3, "{}k", [4]), "line 6: '1k' is not in the unit"),
    ],
    ids=["observation", "reward"],
)
def test_a_second_unit_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, **GAUGES)


def test_amounts_in_different_units_are_not_added_and_a_chance_may_be_in_percent(read):
    text = "action,reward,cost,propensity\na,5 kWh,2 Wh,0.5%"
    assert read(text).propensities.tolist() == [0.005]
    with pytest.raises(InputError, match="cannot add up 'reward' in 'kWh' and 'cost' in 'Wh'"):
        read(text, columns={"cost": "cost"})


@pytest.mark.parametrize("word", ["ERR", "NAN", "unavailable", "-", "<0.5"])
@pytest.mark.parametrize(("column", "rows"), [(0, [7]), (1, [7]), (1, range(7, 27))])
def test_a_stray_word_is_a_missing_reading(read, column, rows, word):
    log, expected = read(changed(column, word, rows), **GAUGES), read(CLEAN, **GAUGES)
    expected.steps["observations"][rows, column] = np.nan
    np.testing.assert_array_equal(log.steps["observations"], expected.steps["observations"])
    (note,) = log.notes
    assert f"{word!r} at line 9" in note


@pytest.mark.slow
def test_a_stray_word_leaves_the_rules_a_threshold():
    rng = np.random.default_rng(0)
    levels, vents = rng.integers(30, size=1500), rng.integers(2, size=1500)
    log = {"p": [*map(str, levels)], "t": rng.random(1500), "reward": vents == (levels >= 15)}
    log["action"], log["p"][70] = np.where(vents, "vent", "wait"), "ERR"
    with pytest.warns(UserWarning, match="'ERR' at row 70"):
        (test,) = phi.fit(log, columns=GAUGES["columns"]).senses.tests
    assert test.terms[0].source == 0 and 14 < test.threshold <= 15


def test_bins_leave_out_a_stray_word_only_when_asked(read):
    text, columns = changed(1, "ERR", [7]), {"observation": "t"}
    with pytest.raises(InputError, match=r"line 9: 'ERR' .*--skip-incomplete"):
        read(text, columns=columns)
    log, emptied = (
        read(each, columns=columns, skip_incomplete=True) for each in (text, changed(1, "", [7]))
    )
    assert plain(log) == plain(emptied) and "'ERR' at line 9" in log.notes[0]


@pytest.mark.parametrize(
    ("text", "observed", "word"),
    [
        (changed(0, "ERR", [7]), ["p"], "ERR"),
        (changed(0, "J", range(7, 60, 3)).replace("\n1,", "\nQ,"), ["p", "t"], "Q"),
        (changed(0, "4G").replace("4G", "5G", 9), ["p", "t"], "5G"),
    ],
    ids=["a lone column of levels", "cards", "codes"],
)
def test_numbers_never_become_labels_in_silence(read, text, observed, word):
    log = read(text, columns={"observation": observed}, has_perception=True)
    assert word in (
        log.spec.sensors.fields[0].labels if log.spec.sensors else log.spec.observations
    )
    (note,) = log.notes
    assert f"read as labels, with {word!r} at line" in note


def test_infinite_readings_of_a_saved_history_come_back(tmp_path):
    readings = np.append(np.arange(40.5), [np.inf, -np.inf, 0.5])[:, None]
    spec = phi.Spec(("a",), ("none",), None, sensors=Sensors(("x",)))
    actions = np.append(-1, np.zeros(43, int))
    write_record(spec, Record(readings, actions, np.ones(44), actions > 0), tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv", LogOptions(has_perception=True))
    assert log.steps["next_observations"].tolist() == readings[1:].tolist() and not log.notes


@pytest.mark.parametrize("observed", [["p"], ["p", "t"]])
@pytest.mark.parametrize(("separator", "group", "mark"), ["\t.,", ";.,", ";,.", "\t,."])
def test_one_columns_decimal_mark_decides_anothers(read, observed, separator, group, mark):
    rows = [f"1{group}{row + 200} 20{mark}3 vent 1" for row in range(40)]
    text = "\n".join(["p t action reward", *rows]).replace(" ", separator)
    log = read(text, columns={"observation": observed}, has_perception=True, as_readings=True)
    assert log.steps["observations"][:, 0].tolist() == [*range(1200, 1239)]
    (note,) = log.notes
    assert f"'1{group}200' was read as 1200" in note and f"'20{mark}3'" in note


def test_columns_that_disagree_on_the_decimal_mark_leave_it_to_the_separator(read):
    log = read("a\tb\taction\treward\n0.5\t0,5\tgo\t1.250")
    assert log.steps["rewards"].tolist() == [1.25] and "was read as 1.25" in log.notes[0]


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


TOP = ["logger,shed,1", HEADER, "1/min,degC,,points", "Avg,Avg,Smp,Tot"]


@pytest.mark.parametrize(
    ("lines", "notes"),
    [
        ([*TOP, *ROWS], ["2 rows of units below the header; the first is line 3"]),
        ([HEADER, "-,[K],-,", *ROWS], ["1 row of units"]),
        ([HEADER, *ROWS[:9], HEADER, *ROWS[9:]], ["the header again; the first is line 11"]),
        ([HEADER, *ROWS[:9], f"\ufeff{quoted(HEADER)}", *ROWS[9:]], ["the header again"]),
        ([*TOP, *ROWS[:9], *TOP, *ROWS[9:]], ["4 rows of units", "1 row with the header again"]),
        (
            [line.replace(",", " ") for line in [f"# {HEADER}", ROWS[0], f"# {HEADER}", *ROWS[1:]]],
            ["again"],
        ),
        ([quoted(HEADER), *(f'"r{at}",{row}' for at, row in enumerate(ROWS))], ["as its name"]),
    ],
)
def test_what_is_no_step_is_left_out_with_a_note(read, lines, notes):
    log = read("\n".join(lines), **GAUGES)
    assert plain(log) == plain(read(CLEAN, **GAUGES))
    assert all(part in note for part, note in zip(notes, log.notes, strict=True))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, "ERR,ERR,vent,ERR", *ROWS], "line 2: the reward 'ERR'"),
        ([HEADER, ROWS[0], "t,p,action,reward", *ROWS], "line 3: the reward 'reward'"),
        ([*TOP, *ROWS, HEADER, "1,1,vent,high"], "line 66: the reward 'high'"),
        ([HEADER, "1,20,5,vent,1", "2,21,5,vent,1"], "line 2: 5 cells under a header of 4"),
    ],
)
def test_faulty_steps_do_not_pass_for_headings_or_row_names(read, lines, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(lines), **GAUGES)


def timed(seconds):
    start = datetime.datetime(2025, 10, 26, 2)
    times = [str(start + datetime.timedelta(seconds=second)) for second in seconds]
    return {"t": times, "action": [0] * len(times), "reward": seconds}


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("again", [0, 7])
def test_an_hour_that_comes_twice_is_refused(again, direction):
    seconds = [*range(0, 3600, 18), *range(again, 3600, 18)][::direction]
    with pytest.raises(InputError, match=r"row 200: the clock goes back.*leave out --time"):
        from_arrays(timed(seconds), **TIMED)


@pytest.mark.parametrize(
    "seconds",
    [[*range(50, 100), *range(50)], sorted(range(100), key=lambda second: second % 3 == 0)],
    ids=["swapped blocks", "grouped by another column"],
)
def test_stretches_that_fit_together_are_sorted_with_a_note(seconds):
    log = from_arrays(timed(seconds), **TIMED)
    assert log.steps["rewards"].tolist() == [*range(100)]
    assert "The clock goes back at row" in log.notes[-1]


@pytest.mark.parametrize("time", ["t", ["day", "hour"]])
def test_a_long_gap_is_noted_unless_it_parts_episodes(time):
    table = timed([*range(0, 600, 60), *range(86_940, 87_500, 60)])
    table["day"], table["hour"] = map(list, zip(*map(str.split, table["t"]), strict=True))
    log = from_arrays(table, columns={"time": time})
    assert not log.steps["first"][1:].any()
    assert "1 long gap; the first is of 1,440 usual steps, before row 10" in log.notes[-1]
    parted = from_arrays(table | {"episode": table["day"]}, columns={"time": time})
    assert "gap" not in str(parted.notes)


def test_words_that_differ_only_in_case_are_one_label(read):
    text = "obs,action,reward\nopen,on,1\nOpen,ON,2\nopen,off,3\nshut,on,4"
    log = read(text)
    assert story(log) == "open on 1 open, open on 2 open, open off 3 shut"
    assert "'ON' as 'on'" in log.notes[0] and "'Open' as 'open'" in log.notes[1]
    sensed = read(text, has_perception=True, as_readings=True)
    assert sensed.spec.sensors.fields[0].labels == ("open", "shut")
    assert read(text, keeps_case=True).spec.actions == ("ON", "off", "on")


@pytest.mark.parametrize("codes", [("A", "a", "wait"), ("BB", "Bb", "bb"), ("key_A", "key_a")])
def test_codes_that_differ_only_in_case_stay_apart_with_a_note(codes):
    table = {"obs": codes, "action": codes, "reward": [0] * len(codes), "done": [1] * len(codes)}
    log = from_arrays(table, has_perception=True, as_readings=True)
    assert log.spec.actions == log.spec.sensors.fields[0].labels == codes
    assert ["count as different labels" in note for note in log.notes] == [True, True]
