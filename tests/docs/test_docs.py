"""The examples in the README and the manual work, and their links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer.main

import phimdp_jax as phi
from phimdp_jax.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
HAS_ITS_OWN_TEST = {"tutorial.md"}


def blocks(page, language):
    fence = rf"(<!-- not run: [^>]*-->\s*)?^```{language}\n(.*?)^```"
    found = re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [code for skipped, code in found if not skipped]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.name not in HAS_ITS_OWN_TEST],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page):
    text, commands = page.read_text(encoding="utf-8"), typer.main.get_command(app).commands
    for block in blocks(page, "(?:console|sh|bash)"):
        for line in re.findall(r"(?:^\$ |^|/|&& )phimdp (\w[^&\n]*)", block, re.MULTILINE):
            name, *arguments = shlex.split(line, comments=True)
            commands[name].make_context(name, arguments)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_config_and_the_controller_in_the_manual_load(tmp_path):
    (config,) = blocks(ROOT / "docs" / "usage.md", "toml")
    (controller,) = blocks(ROOT / "docs" / "formats.md", "json")
    (tmp_path / "config.toml").write_text(config)
    (tmp_path / "controller.json").write_text(controller)
    agent = phi.make_agent(config=tmp_path / "config.toml")
    assert (agent.cost.beta, agent.solver.epsilon.steps) == (0.5, 15_000)
    assert phi.Controller.load(tmp_path / "controller.json").num_states == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_paths_that_a_page_names_exist(page):
    folders = "phimdp_jax|plugins|tests|experiments|docs"
    for path in re.findall(rf"`((?:{folders})/[\w/.]+)`", page.read_text(encoding="utf-8")):
        assert (ROOT / path).exists(), path


def test_the_diagram_and_the_citation_follow_the_project_file():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    (layers,) = (c["layers"] for c in project["tool"]["importlinter"]["contracts"] if "layers" in c)
    diagram = (ROOT / "docs" / "architecture.svg").read_text(encoding="utf-8")
    assert ["__main__", *re.findall(r'<text [^>]*id="(\w+)"', diagram)] == layers
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {project['project']['version']}\n" in citation


@pytest.mark.filterwarnings("error")
def test_the_rules_in_the_manual_load_and_its_error_is_real(tmp_path, monkeypatch):
    heat, _guard, *others = blocks(page := ROOT / "docs" / "rules.md", "rules")
    assert [phi.Controller.from_rules(x).num_states for x in (heat, *others)] == [2, 1, 1]
    monkeypatch.chdir(tmp_path)
    Path("heat.rules").write_text(heat.replace("  ahead <", "  ahaed <"))
    with pytest.raises(phi.InputError) as error:
        phi.Controller.load("heat.rules")
    assert blocks(page, "text") == [f"error: {error.value}\n"]
