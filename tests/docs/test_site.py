"""Links that leave docs/ work in the built site, and a broken one fails the build."""

import pytest

from experiments import site


def build(root, page):
    files = {
        "zensical.toml": f"[project]\nsite_name = 'x'\ndocs_dir = '{site.SOURCES}'\n"
        "use_directory_urls = false",
        "README.md": "[page](docs/page.md#title)",
        "docs/page.md": f"# Title\n\n{page}",
        "code/module.py": "answer = 42",
        "code/plot.svg": "<svg/>",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    return site.build(root)


def test_pictures_files_and_folders_are_published(tmp_path):
    status = build(tmp_path, "![p](../code/plot.svg) [f](../code)\n\n```\ntable[0](x)\n```")
    assert status == 0
    expected = {
        "index.html": 'href="page.html#title"',
        "page.html": 'src="repository/code/plot.svg"',
        "repository/code/plot.svg": "<svg/>",
        "repository/code/files.html": 'href="module.py.html"',
        "repository/code/module.py.html": ">answer<",
    }
    for name, text in expected.items():
        assert text in (tmp_path / "site" / name).read_text(encoding="utf-8"), name


def test_a_link_to_nothing_fails_the_build(tmp_path):
    with pytest.raises(SystemExit, match=r"\.\./code/gone\.py"):
        build(tmp_path, "[gone](../code/gone.py)")
    assert build(tmp_path, "[gone](#no-such-heading)") != 0
