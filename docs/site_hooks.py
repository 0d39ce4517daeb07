"""Makes a site of pages that are written to be read in the repository.

The table of pages in index.md becomes the navigation. The README and the examples come along.
"""

from __future__ import annotations

import posixpath
import re
import shutil
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_PLACES = {"README.md": "about.md", "examples/README.md": "examples/index.md", "LICENSE": "LICENSE"}
"""Where the files from outside docs/ stand in the site. Examples keep their paths."""
_EXAMPLES = (".py", ".ipynb", ".dss", ".csv", ".toml", ".yaml")
_ROW = re.compile(r"^\| (?:\*\*(.+?)\*\* )?\| \[(.+?)\]\((.+?)\) \|", re.MULTILINE)
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)([^)#\s]+)")
_sources = Path(tempfile.mkdtemp(prefix="gridmend-site-"))


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config: Any) -> None:
    config.nav = [{"Contents": "index.md"}, {"About gridmend": "about.md"}]
    for section, title, path in _ROW.findall((ROOT / "docs" / "index.md").read_text("utf-8")):
        if section:
            config.nav.append({section: (pages := [])})
        pages.append({title.replace("`", ""): _in_site(posixpath.normpath(f"docs/{path}"))})
    # The reference is read from the source, whose folders form one package only once installed.
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, _sources.joinpath(*package.split(".")), dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [str(_sources)]


def on_files(files: Any, config: Any) -> None:
    examples = [path for path in ROOT.glob("examples/*/*") if path.suffix in _EXAMPLES]
    for path in (*(ROOT / name for name in _PLACES), *examples):
        place = _in_site(path.relative_to(ROOT).as_posix())
        files.append(File.generated(config, place, abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[1]))
        if not (ROOT / target).exists():  # not a link, or one that the build will report
            return link[1]
        return posixpath.relpath(_in_site(target), posixpath.dirname(page.file.src_uri) or ".")

    return _LINK.sub(moved, markdown)


def on_shutdown() -> None:
    shutil.rmtree(_sources)


def _in_site(path: str) -> str:
    """From a path in the repository. The folder of an example leads to their list."""
    if (ROOT / path).is_dir() and path.startswith("examples"):
        return _PLACES["examples/README.md"]
    return _PLACES.get(path, path.removeprefix("docs/"))
