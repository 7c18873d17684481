"""From a sweep file to its cells. Nothing here compiles."""

import re
from pathlib import Path

import pytest

from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps.planning import plan_sweep
from phimdp_jax.sweeps.sweep_file import read_sweep_file

ROOT = Path(__file__).parents[2]
TIGER = 'envs = ["tiger"]\n'


@pytest.fixture
def cells(tmp_path):
    def plan(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        planned = plan_sweep(read_sweep_file(tmp_path / "s.toml")).cells
        return {each.cell.label: each for each in planned.values()}

    return plan


def test_cells_are_the_product_in_the_order_of_the_file(cells):
    found = cells('envs = ["tiger", "cheese-maze"]\n[grid]\n"cost.beta" = [0.5, 2]')
    assert [(label, each.agent.cost.beta) for label, each in found.items()] == [
        (f"paper, cost.beta={beta} on {env}", beta)
        for env in ("tiger", "cheese-maze")
        for beta in (0.5, 2)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "search.chains = 4\n[grid]\ncost.beta = [0.5]",
        '"search.chains" = 4\ngrid = {"cost.beta" = [0.5]}',
        "version = 1\r\n[search]\r\nchains = 4\r\n[grid.cost]\r\nbeta = [0.5]\r\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_of_one_sweep(cells, text, encoding):
    (each,) = cells(TIGER + text, encoding).values()
    assert (each.agent.search.chains, each.cell.grid) == (4, {"cost.beta": 0.5})


def test_a_key_applies_only_to_the_components_that_have_it(cells):
    found = cells(
        TIGER + '[grid]\n"cost.beta" = [0.5, 2.0]\n"cost.name" = ["alpha-beta", "dirichlet"]'
    )
    assert list(found) == [
        "paper, cost.beta=0.5, cost=alpha-beta on tiger",
        "paper, cost=dirichlet on tiger",
        "paper, cost.beta=2.0, cost=alpha-beta on tiger",
    ]
    assert found["paper, cost=dirichlet on tiger"].cell.config["cost"]["name"] == "dirichlet"


def test_an_agent_without_the_part_runs_once(cells):
    pytest.importorskip("numba")
    text = 'presets = ["paper", "u-tree"]\nfeature_map = "window"\n[grid]\ncost.beta = [1.0, 2.0]'
    assert list(cells(TIGER + text)) == [
        "paper, cost.beta=1.0 on tiger",
        "paper, cost.beta=2.0 on tiger",
        "u-tree on tiger",
    ]


def test_an_environment_key_applies_only_where_it_exists(cells):
    found = cells('envs = ["tiger", "t-maze"]\n[grid]\nenv.corridor = [2, 3]')
    assert [getattr(each.env, "corridor", None) for each in found.values()] == [None, 2, 3]


def test_whole_components_can_be_listed(cells):
    found = cells(TIGER + '[grid]\nfeature_map = ["markov-oct", {name = "window", k = 3}]')
    maps = [each.cell.config["feature_map"] for each in found.values()]
    assert [(table["name"], table.get("k")) for table in maps] == [
        ("markov-oct", None),
        ("window", 3),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "envs: should be a list of names"),
        ('env = "tiger"', "list the environments as envs"),
        ('envs = "tiger"', "envs: should be a list"),
        ('envs = ["tiger", "tiger"]', "envs lists 'tiger' twice"),
        ('envs = ["tiger", "tigre"]', "Did you mean 'tiger'"),
        ('envs = ["tiger", "gone.pomdp"]', "gone.pomdp: cannot be read"),
        (TIGER + "seeds = [", "not valid TOML"),
        (TIGER + "seed = 3", "Did you mean 'seeds'"),
        (TIGER + "seeds = 0", "seeds must be a whole number"),
        (TIGER + "steps = 1e4", "steps must be a whole number"),
        (TIGER + "version = 2", "this release reads 1"),
        (TIGER + 'presets = ["papre"]', "Did you mean 'paper'"),
        (TIGER + "seeds = 1000000", "4,000,000 rows"),
        (TIGER + "grid = 3", "grid: should be a table"),
        (TIGER + "cost = 3", "cost.name: should name the cost"),
        (TIGER + "cost.bta = 3", "Did you mean 'cost.beta'"),
        (TIGER + 'cost.beta = 1\n"cost.beta" = 2', "cost.beta is set twice"),
        (TIGER + "cost.beta = 1\n[grid]\ncost.beta = [2]", "both in the grid and a fixed setting"),
        (TIGER + "[cost]\nbeta = 1\nseeds = 3", "move it to the top"),
        (TIGER + "[grid]\nsteps = [1, 2]", "steps is not a config key"),
        (TIGER + "[grid]\ncots.beta = [1]", "Did you mean 'cost'"),
        (TIGER + "[grid]\ncost.beta = 1", "should be a list of values"),
        (TIGER + "[grid]\ncost.beta = []", "should be a list of values"),
        (TIGER + "[grid]\ncost.beta = [1, 1.0]", "lists 1.0 twice"),
        (TIGER + "[grid]\ncost.beta = [1, -1]", "cost.beta=-1 on tiger: cost.beta: should be"),
        (TIGER + "[grid]\ncost.beta = [2020-01-01]", "cost.beta: should be a valid number"),
        (TIGER + "[grid]\ncost = [1]", "should be a name or a table"),
        (TIGER + '[grid]\ncost = [{name = "dirichlet", beta = 1}]', "unknown key 'cost.beta'"),
        (TIGER + '[grid]\ncost.name = ["alpha-beta", "dirichlet"]\ncost.bta = [1]', "'cost.beta'"),
        (TIGER + '[grid]\nsearch.name = ["tree-maximizing"]', "search=tree-maximizing on tiger"),
        (TIGER + '[grid]\nenv.name = ["t-maze"]', "named in envs"),
        (TIGER + '[grid]\nagent = ["u-tree"]', "cannot vary as a whole"),
        (TIGER + "[grid]\nenv.corridor = [2]", "unknown key 'env.corridor'"),
        (TIGER + "cost" + ".a" * 40 + " = 1", "at most 16 parts"),
        (
            TIGER + f"[grid]\ncost.beta = {[*range(101)]}\nsearch.chains = {[*range(100)]}",
            "10,100 combinations",
        ),
    ],
)
def test_bad_files_are_refused_with_the_cause(cells, text, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{re.escape(message)}"):
        cells(text)


def test_the_examples_are_valid(cells):
    manual = (ROOT / "docs" / "sweeps.md").read_text("utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(examples) >= 2
    for example in examples:
        assert len(cells(example)) > 1


def test_a_setting_that_the_environment_has_no_use_for_is_named(cells):
    with pytest.warns(UserWarning, match="gym:FrozenLake-v1: env.probe_steps has no effect"):
        cells('envs = ["gym:FrozenLake-v1"]\nenv.probe_steps = 3')
