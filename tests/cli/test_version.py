"""`phimdp --version`."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_it_prints_the_projects_version_without_importing_jax(phimdp):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    process = phimdp("--version", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert (process.returncode, process.stdout) == (0, f"phimdp-jax {project['version']}\n")
    assert "typer" in imported and "jax" not in imported
