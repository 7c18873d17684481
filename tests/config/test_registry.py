"""Other people's plugins: broken, misregistered, or under a name that is taken."""

import sys

import pytest

import phimdp_jax as phi
from phimdp_jax.config import registry
from phimdp_jax.config.building import as_config
from tests.cli.in_process import invoke

MODULES = {
    "stranger_good": "import phimdp_jax\n"
    "class Flat(phimdp_jax.Cost):\n"
    "    'Every map is as good.'\n"
    "    def bits(self, counts): return 0.0\n",
    "stranger_raises": "import a_library_that_is_missing",
    "stranger_exits": "raise SystemExit('no licence')",
}
ENTRY_POINTS = """
[phimdp_jax.costs]
flat = stranger_good:Flat
dirichlet = stranger_good:Flat
raises = stranger_raises:Cost
exits = stranger_exits:Cost
misspelt = stranger_good:Flatt
a-function = math:sqrt
[phimdp_jax.solvers]
wrong-kind = stranger_good:Flat
[phimdp_jax.presets]
not-a-table = math:pi
"""


@pytest.fixture(autouse=True)
def stranger(tmp_path, monkeypatch):
    info = tmp_path / "stranger-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    for name, source in MODULES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    registry._installed.cache_clear()
    yield
    registry._installed.cache_clear()
    sys.modules.pop("stranger_good", None)


def test_a_plugin_is_imported_only_when_it_is_named():
    phi.make_agent()
    assert "stranger_good" not in sys.modules
    assert type(phi.make_agent(settings={"cost": "flat"}).cost).__name__ == "Flat"


@pytest.mark.parametrize(
    ("kind", "name", "reason"),
    [
        ("cost", "raises", "failed to import: .*a_library_that_is_missing"),
        ("cost", "exits", "failed to import: .*no licence"),
        ("cost", "misspelt", "failed to import: .*Flatt"),
        ("cost", "a-function", "is not a subclass of the cost interface"),
        ("solver", "wrong-kind", "is not a subclass of the solver interface"),
        ("preset", "not-a-table", "is not a dict"),
    ],
)
def test_a_broken_plugin_is_named_with_its_package(kind, name, reason):
    with pytest.raises(phi.InputError, match=f"the {kind} '{name}' of package stranger {reason}"):
        registry.load(kind, name)


def test_a_name_claimed_twice_must_be_qualified_and_is_stored_that_way():
    with pytest.raises(phi.InputError, match="two packages register the cost 'dirichlet'") as error:
        phi.make_agent(settings={"cost": "dirichlet"})
    for name, cls in (("stranger/dirichlet", "Flat"), ("phimdp-jax/dirichlet", "Dirichlet")):
        assert name in str(error.value)
        agent = phi.make_agent(settings={"cost": name})
        assert type(agent.cost).__name__ == cls
        assert as_config(agent)["cost"]["name"] == name


def test_list_warns_of_the_bad_ones_and_shows_the_rest(capsys):
    status, out, err = invoke(capsys, "list")
    assert status == 0
    for text in ("Every map is as good.", "alpha-beta", "tiger", "stranger/dirichlet"):
        assert text in out
    for text in (
        "'raises' of package stranger",
        "no licence",
        "both register the cost 'dirichlet'",
    ):
        assert text in err
