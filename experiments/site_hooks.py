"""MkDocs hooks that let the pages link to any file of the repository, as plain Markdown does.

The README becomes the home page. Whatever else is linked outside docs/ is published under
`repository/`: a picture as it is, a text file as a listing, and a folder as a list of its files.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel

LINK = re.compile(r"(?P<code>^```.*?^```)|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.M | re.S)
PICTURES = {".png", ".svg", ".jpg"}
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n\n"


class _Site:
    def __init__(self, files: Files, config: MkDocsConfig) -> None:
        self.files, self.config = files, config
        self.docs = Path(config.docs_dir).resolve()
        self.root = self.docs.parent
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
        return name if path.suffix in {".md", *PICTURES} else f"{name}.md"

    def relinked(self, text: str, path: Path) -> str:
        """The Markdown of `path`, with its links leading to the site's copies."""
        folder = path if path.is_dir() else path.parent

        def relink(link: re.Match[str]) -> str:
            if link["code"]:
                return link[0]
            target = (folder / link["target"]).resolve()
            if not target.exists() or not target.is_relative_to(self.root):
                raise PluginError(f"{path}: the link {link['target']} leads to no file here")
            self.publish(target)
            here = posixpath.dirname(self.address(path))
            return f"]({posixpath.relpath(self.address(target), here or '.')}"

        return LINK.sub(relink, text)

    def publish(self, path: Path) -> None:
        if path.is_relative_to(self.docs) or path in self.published:
            return
        self.published.add(path)
        content = path.read_bytes() if path.suffix in PICTURES else self.page(path)
        level = InclusionLevel.NOT_IN_NAV
        self.files.append(
            File.generated(self.config, self.address(path), content=content, inclusion=level)
        )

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


def on_files(files: Files, config: MkDocsConfig) -> Files:
    site, pages = _Site(files, config), list(files.documentation_pages())
    site.publish(site.root / "README.md")
    for page in pages:
        page.content_string = site.relinked(page.content_string, site.docs / page.src_uri)
    return files
