"""One case of a study, and a scenario in the form in which it travels to a worker."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ..scenarios.save import SCENARIO_FILE

if TYPE_CHECKING:
    from ..scenarios.case import Case

Files = Mapping[str, str]
"""The texts that `Case.save` writes, by file name."""


@dataclass(frozen=True)
class Task:
    """A worker calls `function(files, **arguments)`. The arguments and the result are JSON data.

    The function stands at the top level of a module that the workers can import.
    """

    name: str
    """For people, as in "line.l3, rrom"."""
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def call(self) -> dict[str, Any]:
        return {
            "module": self.function.__module__,
            "function": self.function.__name__,
            "arguments": dict(self.arguments),
        }


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def pack(case: Case) -> Files:
    with TemporaryDirectory(prefix="gridmend-") as folder:
        case.save(Path(folder))
        return {path.name: path.read_bytes().decode() for path in sorted(Path(folder).iterdir())}


def write_files(files: Files, folder: Path) -> None:
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())


@contextmanager
def unpacked(files: Files) -> Iterator[Path]:
    """The scenario file, in a temporary folder with all that it needs."""
    with TemporaryDirectory(prefix="gridmend-") as folder:
        write_files(files, Path(folder))
        yield Path(folder, SCENARIO_FILE)
