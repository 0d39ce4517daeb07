"""Writes a run folder step by step."""

from __future__ import annotations

import json
import platform
import shutil
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...feeders_dss.grid.network import Network
from ...scenarios.case import Case
from ..common.messages import Message
from ..common.version import VERSION
from . import folder as files
from .home_table import home_table
from .set_points import SetPointLog
from .tables import StepTables
from .totals import RunTotals

_PACKAGES = (
    *("mosaik", "opendssdirect.py", "pandapower"),
    *("pyomo", "highspy", "numpy", "scipy"),
)
_ROW_GROUP = 200_000
_ROWS_OF_OVERHEAD = 2000
"""The memory that even the shortest table takes, as a number of rows."""


def versions() -> dict[str, str]:
    ours = {"python": platform.python_version(), "gridmend": VERSION}
    return ours | {package: metadata.version(package) for package in _PACKAGES}


def origin(case: Case) -> Message:
    """What the manifest says of the user's files."""
    return {
        "feeder": case.feeder.name,
        "feeder_sha256": dict(case.original_script.checksums),
        "warnings": [str(warning) for warning in case.warnings],
    }


class Recorder(RunTotals):
    """Writes the folder of one run.

    Only the methods from `_write_json` down touch the disk, so that a subclass can keep the run in
    memory.
    """

    def __init__(self, case: Case, network: Network, folder: Path) -> None:
        super().__init__(case, network)
        self.folder, self._tables = folder, StepTables(network, case.weights)
        self._set_points = SetPointLog(case.feeder)
        self._finished = self._totals()
        """The content of summary.json, which a step joins once all its files are written."""
        self._write_json(files.SUMMARY, self._finished)
        manifest = {"format": files.FORMAT, "corrections": 1, "versions": versions()}
        manifest |= origin(case)
        self._write_json(files.MANIFEST, manifest)
        for name, columns in files.CSV_COLUMNS.items():
            self._append(f"{name}.csv", files.csv_text([columns]))
        self._write_inputs()

    def add(
        self,
        step: int,
        events: list[Message],
        record: Mapping[str, Any],
        decision: Mapping[str, Any],
        homes: Mapping[str, Any] | None = None,
    ) -> Message:
        """Writes one step.

        The summary comes last, since a step counts as finished once it is there.
        """
        row = super().add(step, events, record, decision, homes)
        tables = self._tables.of_step(step, record, decision["expected"], self.causes)
        tables |= {"homes": home_table(self.case, step, homes)} if homes else {}
        for name, table in tables.items():
            self._write_part(name, step, table)
        state = record["state"] | {"load_scale": record["load_scale"]}
        for name, entries in ((files.STATES, [state]), (files.DECISIONS, decision["details"])):
            self._append(name, "".join(json.dumps({"step": step} | e) + "\n" for e in entries))
        rows = {
            "events": [e | {"element": name} for e in events for name in e["targets"]],
            "timeline": record["timeline"],
            "actions": [a | {"order": order} for order, a in enumerate(record["actions"], 1)],
            "set_points": list(self._set_points.rows(record["timeline"])),
            "rejections": [{"reason": reason} for reason in decision["rejections"]],
            "healthy_violations": record["healthy_violations"],
            "communication": self.link.rows,
            **{name: record.get(name, []) for name in ("crews", "crew_waits")},
            "steps": [row],
        }
        when = {"step": step, "time": self.case.clock(step)}
        for name in filter(rows.get, rows):
            lines = [[(r | when)[column] for column in files.CSV_COLUMNS[name]] for r in rows[name]]
            self._append(f"{name}.csv", files.csv_text(lines))
        self._finished = self._totals()
        self._write_json(files.SUMMARY, self._finished)
        return row

    def close(self) -> None:
        """Joins the parts of the finished steps, and marks the run complete if it is."""
        steps = self._finished["steps"]
        self._join_parts(steps)
        self.summary = replace(self.summary, complete=steps == self.case.steps)
        self._write_json(files.SUMMARY, self._finished | {"complete": self.summary.complete})

    def _totals(self) -> Message:
        return asdict(self.summary) | {"metrics": asdict(self.outages.metrics())}

    def _write_json(self, name: str, data: Mapping[str, Any]) -> None:
        files.write_json(self.folder / name, data)

    def _append(self, name: str, text: str) -> None:
        path = self.folder / name
        with files.naming(path), path.open("a", newline="", encoding="utf-8") as file:
            file.write(text)

    def _write_inputs(self) -> None:
        (self.folder / files.PARTS).mkdir()
        with files.naming(self.folder):
            self.case.save(self.folder)

    def _write_part(self, name: str, step: int, table: pa.Table) -> None:
        with files.naming(self._part(name, step)) as path:
            pq.write_table(table, path, write_statistics=False)

    def _join_parts(self, steps: int) -> None:
        for name in files.PARQUET_TABLES if steps else ():
            if not self._part(name, 0).exists():
                continue
            draft = self.folder / files.PARTS / f"{name}.draft"
            schema, whole = pq.read_schema(self._part(name, 0)), self.folder / f"{name}.parquet"
            with files.naming(whole), pq.ParquetWriter(draft, schema) as writer:
                batch, rows = [], 0
                for step in range(steps):
                    batch.append(pq.ParquetFile(self._part(name, step)).read(use_threads=False))
                    rows += len(batch[-1]) + _ROWS_OF_OVERHEAD
                    if rows > _ROW_GROUP or step == steps - 1:
                        writer.write_table(pa.concat_tables(batch))
                        batch, rows = [], 0
            draft.replace(whole)
        shutil.rmtree(self.folder / files.PARTS)

    def _part(self, name: str, step: int) -> Path:
        return self.folder / files.PARTS / f"{name}-{step:06}.parquet"
