"""A run that stays in memory: the same files as in a run folder, but none on the disk."""

from __future__ import annotations

import io
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...feeders_dss.grid.network import Network
from ...scenarios.case import Case
from ...scenarios.reading.arguments import speaking_of_arguments
from . import folder as files
from .recorder import Recorder
from .run import Run, open_run

_NO_FOLDER = cast(Path, None)


@dataclass(frozen=True, eq=False, repr=False)
class MemoryRun(Run):
    """A `Run` whose `folder` is None. It has the same tables, and `save` writes its folder.

    Attributes:
        case: The scenario that was run.
    """

    case: Case
    _texts: Mapping[str, bytes]
    _parts: Mapping[str, Sequence[pa.Table]]

    @speaking_of_arguments
    def save(self, output: str | Path, *, force: bool = False) -> Run:
        """Writes the run folder, without its page, and returns the run that is there.

        Args:
            output: The folder.
            force: Whether to replace the run that it holds.
        """
        folder = Path(output)
        with files.claimed(folder, force, self.case.profile_texts), files.naming(folder):
            self.case.save(folder)
            for name, parts in self._parts.items():
                pq.write_table(pa.concat_tables(parts), folder / f"{name}.parquet")
            for name in sorted(self._texts, key=lambda name: name == files.SUMMARY):
                (folder / name).write_bytes(self._texts[name])
        return open_run(folder)

    @cached_property
    def homes(self) -> pd.DataFrame:
        """The power, charge and temperature of each home in each step, if there are households."""
        return self._parquet("homes")

    def _path(self, name: str) -> Any:
        return _File(self._texts[name])

    def _parquet(self, name: str) -> pd.DataFrame:
        if name not in self._parts:
            return pd.DataFrame({"step": []})
        return pa.concat_tables(self._parts[name]).to_pandas()


@dataclass(frozen=True)
class _File:
    """A file in memory, with those methods of a Path that a Run reads through."""

    content: bytes

    def exists(self) -> bool:
        return True

    def read_bytes(self) -> bytes:
        return self.content

    def open(self, mode: str) -> io.BytesIO:
        return io.BytesIO(self.content)


class MemoryRecorder(Recorder):
    """A recorder that keeps the files of a run in memory."""

    def __init__(self, case: Case, network: Network) -> None:
        self._texts: dict[str, list[str]] = defaultdict(list)
        self._parts: dict[str, list[pa.Table]] = defaultdict(list)
        super().__init__(case, network, _NO_FOLDER)

    def run(self) -> MemoryRun:
        """The run of the steps so far. Later steps do not change it."""
        self.close()
        texts = {name: "".join(pieces).encode() for name, pieces in self._texts.items()}
        parts = {name: tuple(tables) for name, tables in self._parts.items()}
        return MemoryRun(_NO_FOLDER, self.summary, self.case, texts, parts)

    def _write_json(self, name: str, data: Mapping[str, Any]) -> None:
        self._texts[name] = [json.dumps(data, indent=2, allow_nan=False) + "\n"]

    def _append(self, name: str, text: str) -> None:
        self._texts[name].append(text)

    def _write_inputs(self) -> None:
        """Copies nothing, since the case itself holds the inputs."""

    def _write_part(self, name: str, step: int, table: pa.Table) -> None:
        self._parts[name].append(table)

    def _join_parts(self, steps: int) -> None:
        """Joins nothing, since a MemoryRun joins the parts of a table when it is read."""
