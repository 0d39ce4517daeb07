"""Writes a run folder step by step."""

from __future__ import annotations

import json
import platform
import shutil
from bisect import insort
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..feeders_dss.network import Network
from ..scenarios.case import Case
from . import folder as files
from .home_table import home_table
from .messages import Message
from .results import Summary
from .tables import Tables

_PACKAGES = (
    *("gridmend", "mosaik", "opendssdirect.py", "pandapower"),
    *("pyomo", "highspy", "numpy", "scipy"),
)
_ROW_GROUP = 200_000
_ROWS_OF_OVERHEAD = 2000
"""What a table costs in memory however short it is."""


class Recorder:
    def __init__(self, case: Case, network: Network, folder: Path) -> None:
        self.case, self.folder = case, folder
        self._tables = Tables(network, case.weights)
        self._seconds: list[float] = []
        self.summary = Summary(
            format=files.FORMAT,
            name=case.name,
            strategy=case.scenario.controller.strategy,
            steps_planned=case.steps,
        )
        files.write_json(folder / files.SUMMARY, asdict(self.summary))
        files.write_json(
            folder / files.MANIFEST,
            {
                "format": files.FORMAT,
                "versions": {"python": platform.python_version()}
                | {package: metadata.version(package) for package in _PACKAGES},
                "feeder": case.feeder.name,
                "feeder_sha256": dict(case.original_script.checksums),
                "warnings": [str(warning) for warning in case.warnings],
            },
        )
        for name, columns in files.CSV_COLUMNS.items():
            files.append_rows(folder / f"{name}.csv", [columns])
        (folder / files.PARTS).mkdir()
        case.save(folder)

    def add(
        self,
        step: int,
        events: list[Message],
        record: Mapping[str, Any],
        decision: Mapping[str, Any],
        homes: Mapping[str, Any] | None = None,
    ) -> None:
        """The summary is written last: a step counts as finished once it is in there."""
        tables = self._tables.of_step(step, record, decision["expected"])
        tables |= {"homes": home_table(self.case, step, homes)} if homes else {}
        for name, table in tables.items():
            pq.write_table(table, self._part(name, step), write_statistics=False)
        state = record["state"] | {"load_scale": record["load_scale"]}
        for name, entries in ((files.STATES, [state]), (files.DECISIONS, decision["details"])):
            with (self.folder / name).open("a", encoding="utf-8") as file:
                file.writelines(json.dumps({"step": step} | entry) + "\n" for entry in entries)
        row = self._step_row(record, decision)
        rows = {
            "events": [e | {"element": name} for e in events for name in e["targets"]],
            "timeline": record["timeline"],
            "actions": [a | {"order": order} for order, a in enumerate(record["actions"], 1)],
            "rejections": [{"reason": reason} for reason in decision["rejections"]],
            "healthy_violations": record["healthy_violations"],
            "steps": [row],
        }
        when = {"step": step, "time": self.case.clock(step)}
        for name in filter(rows.get, rows):
            lines = [[(r | when)[column] for column in files.CSV_COLUMNS[name]] for r in rows[name]]
            files.append_rows(self.folder / f"{name}.csv", lines)
        self._add_up(row, record, homes["discomfort_c"] if homes else [])

    def close(self) -> None:
        """Joins the parts of the finished steps, and marks the run complete if it is."""
        for name in files.PARQUET_TABLES if self.summary.steps else ():
            if not self._part(name, 0).exists():
                continue
            draft = self.folder / files.PARTS / f"{name}.draft"
            with pq.ParquetWriter(draft, pq.read_schema(self._part(name, 0))) as writer:
                batch, rows = [], 0
                for step in range(self.summary.steps):
                    batch.append(pq.ParquetFile(self._part(name, step)).read(use_threads=False))
                    rows += len(batch[-1]) + _ROWS_OF_OVERHEAD
                    if rows > _ROW_GROUP or step == self.summary.steps - 1:
                        writer.write_table(pa.concat_tables(batch))
                        batch, rows = [], 0
            draft.replace(self.folder / f"{name}.parquet")
        shutil.rmtree(self.folder / files.PARTS)
        self.summary = replace(self.summary, complete=self.summary.steps == self.case.steps)
        files.write_json(self.folder / files.SUMMARY, asdict(self.summary))

    def _part(self, name: str, step: int) -> Path:
        return self.folder / files.PARTS / f"{name}-{step:06}.parquet"

    def _step_row(self, record: Mapping[str, Any], decision: Mapping[str, Any]) -> Message:
        expected = decision["expected"]

        def difference_pu(other: Mapping[str, Any]) -> float | None:
            if not expected:
                return None
            checked, v_pu = np.array(expected["checked"]["v_pu"]), np.array(other["v_pu"])
            return float(np.abs(v_pu - checked)[(checked > 0) & (v_pu > 0)].max(initial=0.0))

        demand_kw, served_kw = np.array(record["demand_kw"]), np.array(record["served_kw"])
        return {
            "demand_kw": float(demand_kw.sum()),
            "served_kw": float(served_kw.sum()),
            "drawn_kw": float(np.sum(record["drawn_kw"])),
            "vmin_pu": record["vmin_pu"],
            "vmax_pu": record["vmax_pu"],
            "islands": len(record["formers"]),
            "v_error_max_pu": difference_pu(expected.get("corrected")),
            "decision_seconds": decision["seconds"],
            "weighted_unserved_kw": float(self.case.weights @ (demand_kw - served_kw)),
            "unserved_kwh": float(np.sum(record["unserved_kwh"])),
            "loss_kw": record["loss_kw"],
            "v_error_uncorrected_max_pu": difference_pu(expected.get("linear")),
            "v_forecast_error_max_pu": difference_pu(record),
            "v_cross_check_max_pu": decision["cross_check_pu"],
            "switch_operations": sum(
                action["by"] == "controller" and action["action"] in ("open", "close")
                for action in record["actions"]
            ),
            "ac_rejections": len(decision["rejections"]),
            "violations": len(record["violations"]),
            "worst_violation": next(iter(record["violations"]), None),
            "fallback": decision["fallback"],
            "fallback_reason": decision["reason"],
        }

    def _add_up(self, row: Message, record: Mapping[str, Any], discomfort_c: list[float]) -> None:
        old, hours, seconds = self.summary, self.case.step_h, self._seconds
        insort(seconds, row["decision_seconds"])
        weighted_kwh = float(self.case.weights @ np.array(record["unserved_kwh"], float))
        summary = replace(
            old,
            steps=old.steps + 1,
            demand_kwh=old.demand_kwh + hours * row["demand_kw"],
            served_kwh=old.served_kwh + hours * row["demand_kw"] - row["unserved_kwh"],
            unserved_kwh=old.unserved_kwh + row["unserved_kwh"],
            weighted_unserved_kwh=old.weighted_unserved_kwh + weighted_kwh,
            switch_operations=old.switch_operations + row["switch_operations"],
            ac_rejections=old.ac_rejections + row["ac_rejections"],
            ac_violations=old.ac_violations + bool(row["violations"]),
            fallbacks=old.fallbacks + bool(row["fallback"]),
            healthy_violations=old.healthy_violations + len(record["healthy_violations"]),
            decision_seconds_median=(seconds[old.steps // 2] + seconds[(old.steps + 1) // 2]) / 2,
            decision_seconds_max=seconds[-1],
            comfort_violations=old.comfort_violations + sum(c > 0 for c in discomfort_c),
            discomfort_degree_h=old.discomfort_degree_h + hours * sum(discomfort_c),
        )
        files.write_json(self.folder / files.SUMMARY, asdict(summary))
        self.summary = summary
