"""The examples in the README and the manual work, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer.main

import phimdp_jax as phi
from phimdp_jax.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HAS_ITS_OWN_TEST = {"tutorial.md"}


def blocks(page, language):
    fence = rf"(<!-- not run: [^>]*-->\s*)?^```{language}\n(.*?)^```"
    found = re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [code for skipped, code in found if not skipped]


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
        for line in re.findall(r"(?:^\$ |^|/)phimdp (\w.*)", block, re.MULTILINE):
            name, *arguments = shlex.split(line.partition(" && ")[0], comments=True)
            commands[name].make_context(name, arguments)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_config_and_the_controller_in_the_manual_load(tmp_path):
    usage = ROOT / "docs" / "usage.md"
    (config,), (controller,) = blocks(usage, "toml"), blocks(usage, "json")
    (tmp_path / "config.toml").write_text(config)
    (tmp_path / "controller.json").write_text(controller)
    agent = phi.make_agent(config=tmp_path / "config.toml")
    assert (agent.cost.beta, agent.solver.epsilon.steps) == (0.5, 15_000)
    assert phi.Controller.load(tmp_path / "controller.json").num_states == 2
