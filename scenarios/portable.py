"""A case as the texts of its files, in which form it travels to another process or machine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from .save import SCENARIO_FILE

if TYPE_CHECKING:
    from .case import Case

Files = Mapping[str, str]
"""The texts that `Case.save` writes, by file name."""


def files_of(case: Case) -> Files:
    with TemporaryDirectory(prefix="gridmend-") as folder:
        case.save(Path(folder))
        return {path.name: path.read_bytes().decode() for path in sorted(Path(folder).iterdir())}


def changed_files(base: Files, case: Case) -> Files:
    """The files of the case that differ from those of `base`."""
    return {name: text for name, text in files_of(case).items() if base.get(name) != text}


def write_files(files: Files, folder: Path) -> None:
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())


@contextmanager
def unpacked(files: Files) -> Iterator[Path]:
    """The scenario file, in a temporary folder with all that it needs."""
    with TemporaryDirectory(prefix="gridmend-") as folder:
        write_files(files, Path(folder))
        yield Path(folder, SCENARIO_FILE)
