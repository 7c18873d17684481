"""plugins/example, really installed."""

import ast
import csv
import shutil
import tomllib
from pathlib import Path

import pytest

import phimdp_jax as phi
from tests.testing.installing import shell

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"
MIXTURES = {  # what a mixture does not name is the stock component
    "map-and-solver": """
        feature_map.name = "landmarks"
        solver = {name = "count-bonus", bonus = 0.05}
        search = {iterations = 10, chains = 2}
    """,
    "cost-and-search": """
        cost = {name = "akaike", penalty = 1.5}
        search.name = "hill-climbing"
        feature_map = {max_depth = 4, max_width = 8}
    """,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    shutil.copytree(EXAMPLE, folder / "source")
    run = shell(folder / "installed")
    run("pip install ./source", folder)
    shutil.rmtree(folder / "source")
    return run


@pytest.mark.slow
def test_its_components_are_listed_under_their_kinds(run, tmp_path):
    listed = set()
    for line in run("phimdp list", tmp_path).splitlines():
        if not line.startswith(" "):
            kind = line.rstrip(":")
        elif "cannot be loaded" not in line:
            listed.add((kind, line.split()[0]))
    assert listed >= {
        ("feature map", "landmarks"),
        ("cost", "akaike"),
        ("search", "hill-climbing"),
        ("solver", "count-bonus"),
        ("cost", "alpha-beta"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("mixture", MIXTURES)
def test_they_run_from_a_config_among_stock_ones(run, mixture, tmp_path):
    (tmp_path / "mixed.toml").write_text(MIXTURES[mixture])
    run("phimdp run kuhn-poker --config mixed.toml --seeds 1 --steps 5000 --out out", tmp_path)
    stored = tomllib.loads((tmp_path / "out" / "run.toml").read_text(encoding="utf-8"))
    for kind, table in tomllib.loads(MIXTURES[mixture]).items():
        assert table.items() <= stored[kind].items()
    assert stored["packages"]["phimdp-example"] == "0.1.0"
    (row,) = csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines())
    assert float(row["gain"]) > 0.03  # the optimum is 0.056, and random play loses


@pytest.mark.slow
def test_its_own_tests_pass(run, tmp_path):
    shutil.copytree(EXAMPLE / "tests", tmp_path / "tests")
    assert " passed" in run("pytest -q", tmp_path)


def test_it_imports_only_public_names():
    imported = set()
    for path in (EXAMPLE / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    ours = {name for name in imported if name.startswith(("phimdp_jax", "phimdp_plugins"))}
    assert ours
    assert ours <= {"phimdp_jax", *(f"phimdp_jax.{name}" for name in phi.__all__)}
