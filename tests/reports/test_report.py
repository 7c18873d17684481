"""Reports of made-up results, whose figures can be worked out by hand."""

import base64
import csv
import itertools
from html.parser import HTMLParser

import numpy as np
import pytest

from phimdp_jax import Controller, InputError, Trace
from phimdp_jax.config import building
from phimdp_jax.evaluation.gain import Exact
from phimdp_jax.learning.results import SeedResult
from phimdp_jax.reports import figures, swept, tables
from phimdp_jax.reports.page import write_report
from phimdp_jax.reports.study import read_study
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.ledger import Ledger
from phimdp_jax.runs.running import set_up
from phimdp_jax.sweeps.cells import Cell
from phimdp_jax.sweeps.manifest import Manifest
from phimdp_jax.sweeps.sweep_folder import claim

HOSTILE = ["<script>alert(1)</script>", "=1+1", "[bold]x", r"$\nope{$", "_\x1b[2J"]


def result(seed, gain, online=False):
    made = SeedResult(seed)
    for steps, value in ((5000, gain - 1), (10_000, gain)):
        made.record(steps, np.array([value + 0.5]), None, 3, None if online else Exact(value))
    if not online:
        made.trace = Trace(np.float32([90, 70, 60]) + seed, np.float32([0.1 * seed, 0.5]))
        made.controller = Controller(
            actions=(f"gain {gain}",),
            observations=("<script>",),
            rewards=None,
            start=np.zeros(1, int),
            policy=np.zeros(1, int),
            next_state=np.zeros((1, 1, 1), int),
        )
    return made


def sweep_study(path, gains, seeds=4, key="cost.tag", env="tiger"):
    """`gains` has a list for each grid value, with a gain per finished seed."""
    cells = [Cell(env, "paper", {key: value}, {}, optimal_gain=9.0) for value in gains]
    manifest = Manifest(seeds, 10_000, [key], {"jax": "1.2"}, {cell.name: cell for cell in cells})
    with claim(path, manifest, ()) as folder:
        for cell, (value, values) in zip(cells, gains.items(), strict=True):
            if values is None:
                folder.store_error(cell.name, "<script>bad luck\nthe traceback")
            elif values:
                made = [result(seed, gain, value == "online") for seed, gain in enumerate(values)]
                folder.store_chunk(cell.name, made)
        folder.write_results()
    return read_study(path)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_the_tables_of_a_partial_sweep(tmp_path):
    (problem,) = sweep_study(tmp_path, {"a": [1, 2, -4, 9], "b": [3, 2, -5], "c": []}).problems
    _, a, b, c = tables.summary_table(problem, 4)
    assert a[:3] + a[4:] == ["paper, tag=a", "4", "2", "1.5", "-4 (seed 2)", "3"]
    assert b[1:3] == ["3 of 4", "0"] and c[1:3] == ["0 of 4", "-"]
    _, pair = tables.comparison_table(problem)
    assert pair == [b[0], a[0], "3", "+0.3333", "-1 to 2", "1", "1", "1"]


def test_the_figures_hold_the_results(tmp_path):
    (problem,) = sweep_study(tmp_path, {"a": [1, 2, 3], "b": [0, 7, 2]}).problems
    axes = figures.learning_curves(problem).figure.axes[0]
    assert [list(line.get_ydata()) for line in axes.lines] == [[1, 2], [2, 3], [9, 9]]
    assert len(axes.collections) == 2  # the intervals
    costs, swaps = figures.search_pictures(problem)
    assert list(costs.figure.axes[1].lines[0].get_ydata()) == [91, 71, 61]
    assert list(swaps.figure.axes[0].lines[0].get_ydata()) == pytest.approx([0.1, 0.5])
    best = figures.best_controller(problem)
    assert best.earns.startswith("paper, tag=b, seed 1: gain 7 ")
    assert best.controller.actions == ("gain 7",)


def test_labels_stay_text_in_one_self_contained_page(tmp_path):
    gains = {label: [1, 2] for label in HOSTILE} | {"broken": None}
    study = sweep_study(tmp_path, gains, env="../<script>")
    page = Page(write_report(study))
    assert "script" not in page.tags and "link" not in page.tags
    for label in (*HOSTILE[:-1], r"_\x1b[2J"):
        assert f"paper, tag={label}" in page.text
        assert f"paper, tag={label} " in tables.summary_text(study)
    assert "paper, tag=broken failed: <script>bad luck" in page.text
    assert "Partial results: 10 of 24 seeds have finished." in page.text

    names = [f"script-{name}" for name in ("curves", "costs", "swaps", "controller")]
    embedded = [
        base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links
    ]
    assert embedded == [(tmp_path / "figures" / f"{name}.png").read_bytes() for name in names]
    assert {path.stem for path in tmp_path.glob("figures/*.pdf")} == set(names)
    with (tmp_path / "results.csv").open(newline="", encoding="utf-8") as file:
        assert "'=1+1" in {row["cost.tag"] for row in csv.DictReader(file)}


def test_an_online_agent_puts_all_on_sampled_reward(tmp_path):
    (problem,) = sweep_study(tmp_path, {"a": [1, 3], "online": [5, 7]}).problems
    assert [row[2] for row in tables.summary_table(problem, 2)[1:]] == ["2.5", "6.5"]
    assert figures.best_controller(problem).earns.startswith("paper, tag=a, seed 1: gain 3")


def test_settings_of_the_environment_are_not_compared_with_each_other(tmp_path):
    study = sweep_study(tmp_path, {"A": [], "a": []}, key="env.size")
    assert [problem.label for problem in study.problems] == [
        "tiger, env.size=A",
        "tiger, env.size=a",
    ]
    assert Page(write_report(study)).links == ["#tiger-env-size-a", "#tiger-env-size-a_2"]


def test_with_many_agents_the_best_are_drawn_and_all_meet_the_first(tmp_path):
    (problem,) = sweep_study(tmp_path, {index: [index] for index in range(12)}).problems
    picture = figures.learning_curves(problem)
    assert [line.get_ydata()[-1] for line in picture.figure.axes[0].lines[:-1]] == [*range(2, 12)]
    assert "10 best of 12" in picture.caption
    assert [row[1] for row in tables.comparison_table(problem)[1:]] == ["paper, tag=0"] * 11


def problems_of(path, cells, gain, maps=()):
    """Two seeds of each cell, which earn `gain(grid)` and one more."""
    keys = list(dict.fromkeys(key for cell in cells for key in cell.grid))
    with claim(path, Manifest(2, 10_000, keys, {}, {c.name: c for c in cells}), ()) as folder:
        for cell in cells:
            made = [result(seed, gain(cell.grid) + seed) for seed in (0, 1)]
            for row, name in zip((row for one in made for row in one.rows), maps, strict=False):
                row["map"] = name
            folder.store_chunk(cell.name, made)
    return read_study(path).problems


def test_names_say_only_how_cells_differ(tmp_path):
    searches = [{"name": "annealing", "iterations": n, "cooling": 0.9} for n in (10, 20)]
    cells = [Cell("tiger", "paper", {"search": s, "cost.beta": 1}, {}) for s in searches]
    cells += [Cell("tiger", "x", {"cost.k": k, "solver.k": k}, {}) for k in (1, 2)]
    (problem,) = problems_of(tmp_path, [*cells, Cell("tiger", "auto", {}, {})], lambda grid: 0)
    assert [entry.label for entry in problem.entries] == [
        *("paper, iterations=10", "paper, iterations=20"),
        *("x, cost.k=1, solver.k=1", "x, cost.k=2, solver.k=2", "auto"),
    ]


def test_the_score_is_drawn_against_each_swept_number(tmp_path):
    keys = ("cost.beta", "cost.tag", "env.size")
    points = itertools.product([10, 0.1, 1], "ab", [2, 3])
    cells = [Cell("maze", "paper", dict(zip(keys, p, strict=True)), {}) for p in points]

    def gain(grid):
        return grid["cost.beta"] * grid["env.size"] + 100 * (grid["cost.tag"] == "b")

    problems = problems_of(tmp_path, cells, gain)
    (by_beta,), (by_size,) = swept.agent_settings(problems[0]), swept.environment_settings(problems)
    (axes,) = by_beta.figure.axes
    assert axes.get_xscale() == "log"
    assert [line.get_xydata().tolist() for line in axes.lines] == [
        [[beta, pytest.approx(2 * beta + base + 0.5)] for beta in (0.1, 1, 10)] for base in (0, 100)
    ]
    assert [text.get_text() for text in by_beta.figure.legends[0].texts] == [
        "paper, tag=a",
        "paper, tag=b",
    ]
    assert by_size.figure.axes[0].lines[0].get_xydata().tolist() == [[2, 20.5], [3, 30.5]]


def test_an_agent_that_chooses_among_maps_shows_the_winners_and_no_costs(tmp_path):
    cell = Cell("tiger", "auto", {}, {})
    (problem,) = problems_of(tmp_path, [cell], lambda grid: 0, ["cues", "tree", "tree", "tree"])
    bars = figures.winning_maps(problem).figure.axes[0].containers
    assert [list(bar.datavalues) for bar in bars] == [[1, 0], [1, 2]]
    assert not list(figures.search_pictures(problem))


def test_a_curve_cannot_hide_an_equal_one(tmp_path):
    (problem,) = sweep_study(tmp_path, {"a": [1], "b": [1], "c": [1]}).problems
    lines = figures.learning_curves(problem).figure.axes[0].lines[:3]
    for under, over in itertools.pairwise(lines):
        assert under.get_markersize() > over.get_markersize() + 2
        assert over.get_markerfacecolor() == "none"


def test_only_an_earlier_report_is_replaced(tmp_path):
    study = sweep_study(tmp_path, {"a": []})
    assert write_report(study) == write_report(study)
    (tmp_path / "report.html").write_text("my notes")
    with pytest.raises(InputError, match="not written by this command"):
        write_report(study)


@pytest.fixture
def run_folder(tmp_path):
    setup, results = set_up("tiger"), [result(5, 1.0), result(6, 0.5)]
    about = {"env": "tiger", "seeds": 2, "seed": 5, "steps": 10_000}
    with folders.claim(tmp_path, building.as_config(setup.agent, setup.env), about):
        Ledger(tmp_path, setup.env.spec, setup.labels, 10_000).finished(results)
    return tmp_path


def test_the_command_reports_on_a_plain_run(run_folder, phimdp):
    done = phimdp("report", run_folder)
    assert done.returncode == 0, done.stderr
    assert "the optimum is 1.084" in done.stdout
    page = Page(run_folder / "report.html")
    assert {"0.75", "0.5 (seed 6)", "Cost traces", "Swap rates", "Best controller"} <= {*page.text}
    lead = "paper, seed 5: gain 1 with 3 states, the best of 2. The optimum is 1.084."
    assert page.text.index(lead) < page.text.index("0.75")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("results.csv", "0.5,1.0,3", "nan,1.0,3", "line 5: gain should be a number, not 'nan'"),
        ("results.csv", "seed,", "sead,", "line 1: the column seed is missing"),
        ("run.toml", "version = 1", "version = 2", "this release reads 1"),
        ("run.toml", "[run]", "[ran]", "run.toml is damaged"),
    ],
)
def test_damage_is_named(run_folder, name, old, new, message):
    (run_folder / name).write_text((run_folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_study(run_folder)


def test_a_cell_cannot_lead_out_of_its_folder(tmp_path):
    sweep_study(tmp_path, {"a": []})
    (name,) = Manifest.read(tmp_path / "run.toml").cells
    (tmp_path / "run.toml").write_text((tmp_path / "run.toml").read_text().replace(name, '"../x"'))
    with pytest.raises(InputError, match="has been edited"):
        read_study(tmp_path)
    with pytest.raises(InputError, match="not the folder of a run or a sweep"):
        read_study(tmp_path / "nothing")
