"""Links that leave docs/ work in the built site, and a broken one fails the build."""

import subprocess
import sys
from pathlib import Path

from experiments import site_hooks


def build(root, page):
    files = {
        "mkdocs.yml": f"site_name: x\nhooks: ['{Path(site_hooks.__file__)}']",
        "README.md": "[page](docs/page.md#title)",
        "docs/page.md": f"# Title\n\n{page}",
        "code/module.py": "answer = 42",
        "code/plot.svg": "<svg/>",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--no-directory-urls"]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_pictures_files_and_folders_are_published(tmp_path):
    finished = build(tmp_path, "![p](../code/plot.svg) [f](../code)\n\n```\ntable[0](x)\n```")
    assert finished.returncode == 0, finished.stderr
    expected = {
        "index.html": 'href="page.html#title"',
        "page.html": 'src="repository/code/plot.svg"',
        "repository/code/plot.svg": "<svg/>",
        "repository/code/files.html": 'href="module.py.html"',
        "repository/code/module.py.html": "answer = 42",
    }
    for name, text in expected.items():
        assert text in (tmp_path / "site" / name).read_text(encoding="utf-8"), name


def test_a_link_to_nothing_fails_the_build(tmp_path):
    finished = build(tmp_path, "[gone](../code/gone.py)")
    assert finished.returncode != 0 and "../code/gone.py" in finished.stderr
