"""Builds the manual as a site, with Zensical: `python -m experiments.site [--serve]`.

Pages link to any file of the repository, as plain Markdown does, so the sources are first gathered
in `build/manual`. The README becomes the home page. Whatever else is linked outside docs/ goes
under `repository/`: a picture as it is, a text file as a listing, and a folder as a list of files.
"""

import argparse
import posixpath
import re
import shutil
import subprocess
import sys
from pathlib import Path

LINK = re.compile(r"(?P<code>^```.*?^```)|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.M | re.S)
AS_THEY_ARE = {".png", ".svg", ".jpg", ".css"}
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n\n"
SOURCES = "build/manual"  # `docs_dir` in zensical.toml


class _Sources:
    def __init__(self, root: Path) -> None:
        self.root, self.docs = root, root / "docs"
        self.published: set[Path] = set()

    def address(self, path: Path) -> str:
        """Where a file or folder of the repository is in the site's sources."""
        if path.is_relative_to(self.docs):
            return path.relative_to(self.docs).as_posix()
        if path == self.root / "README.md":
            return "index.md"
        name = f"repository/{path.relative_to(self.root).as_posix()}"
        if path.is_dir():
            return f"{name}/files.md"
        return name if path.suffix in {".md", *AS_THEY_ARE} else f"{name}.md"

    def relinked(self, text: str, path: Path) -> str:
        """The Markdown of `path`, with its links leading to the site's copies."""
        folder = path if path.is_dir() else path.parent

        def relink(link: re.Match[str]) -> str:
            if link["code"]:
                return link[0]
            target = (folder / link["target"]).resolve()
            if not target.exists() or not target.is_relative_to(self.root):
                sys.exit(f"{path}: the link {link['target']} leads to no file here")
            self.publish(target)
            here = posixpath.dirname(self.address(path))
            return f"]({posixpath.relpath(self.address(target), here or '.')}"

        return LINK.sub(relink, text)

    def publish(self, path: Path) -> None:
        if path not in self.published:
            self.published.add(path)
            content = path.read_bytes() if path.suffix in AS_THEY_ARE else self.page(path).encode()
            (copy := self.root / SOURCES / self.address(path)).parent.mkdir(
                parents=True, exist_ok=True
            )
            copy.write_bytes(content)

    def page(self, path: Path) -> str:
        title = f"{UNSEARCHED}# {path.relative_to(self.root).as_posix()}".replace("_", r"\_")
        if path.is_dir():
            names = sorted(p.relative_to(path).as_posix() for p in path.rglob("*") if p.is_file())
            sources = (name for name in names if not re.search(r"(^|/)(\.|__pycache__)", name))
            listing = "".join(f"- [`{name}`]({name})\n" for name in sources)
            return self.relinked(f"{title}\n\n{listing}", path)
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".md":
            return self.relinked(text, path)
        return f"{title}\n\n````{path.suffix[1:]}\n{text}\n````\n"


def build(root: Path, serve: bool = False) -> int:
    """Into `root/site`. The result is Zensical's exit status."""
    shutil.rmtree(root / SOURCES, ignore_errors=True)
    sources = _Sources(root.resolve())
    for path in (sources.root / "README.md", *sorted(sources.docs.iterdir())):
        sources.publish(path)
    command = ["serve"] if serve else ["build", "--clean", "--strict"]
    return subprocess.run([sys.executable, "-m", "zensical", *command], cwd=root).returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--serve", action="store_true", help="show it at localhost:8000")
    sys.exit(build(Path(__file__).parents[1], parser.parse_args().serve))
