"""The files of a run folder, and how they are written so that a kill loses no finished step."""

from __future__ import annotations

import csv
import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from ..feeders_dss.errors import InputError, Problem

FORMAT = 1
SUMMARY, MANIFEST, SCENARIO, STATES = (
    "summary.json",
    "manifest.json",
    "scenario.yaml",
    "states.jsonl",
)
PARTS = "parts"
"""Holds the Parquet tables step by step until the run ends."""
CSV_COLUMNS = {
    "steps": (
        *("step", "time", "demand_kw", "served_kw", "drawn_kw", "vmin_pu", "vmax_pu", "islands"),
        *("v_error_max_pu", "decision_seconds", "weighted_unserved_kw", "loss_kw"),
        *("v_error_uncorrected_max_pu", "v_forecast_error_max_pu", "switch_operations"),
        *("ac_rejections", "violations", "worst_violation", "fallback", "fallback_reason"),
    ),
    "actions": ("step", "time", "order", "by", "action", "element", "value"),
    "events": ("step", "time", "at_min", "kind", "element", "expected_repair_min"),
    "rejections": ("step", "time", "reason"),
    "healthy_violations": ("step", "time", "kind", "place", "value", "limit"),
}
PARQUET_TABLES = ("nodes", "lines", "loads", "ders")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def own_files(folder: Path) -> list[Path]:
    names = [SUMMARY, MANIFEST, SCENARIO, STATES, PARTS, "feeder.dss"]
    names += [f"{name}.csv" for name in CSV_COLUMNS]
    names += [f"{name}.parquet" for name in PARQUET_TABLES]
    return [path for name in names if (path := folder / name).exists()] + sorted(
        folder.glob("profile-*.csv")
    )


def unused_folder(name: str) -> Path:
    """runs/NAME, or the first of runs/NAME-2, runs/NAME-3 and so on that does not exist."""
    stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:100]
    choices = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(path for path in choices if not path.exists())


def claim(folder: Path, force: bool) -> None:
    """Makes the folder ready for a run. Only the files of an earlier run are ever removed."""

    def refuse(message: str) -> InputError:
        return InputError(Problem(message, str(folder)))

    if folder.exists() and not folder.is_dir():
        raise refuse("this is a file. Name a folder for the run.")
    if folder.exists() and any(folder.iterdir()):
        if not force:
            raise refuse("the folder is in use. Name another, or replace its run with --force.")
        earlier = own_files(folder)
        if earlier and not _holds_a_run(folder):
            raise refuse(f"the run would overwrite your {earlier[0].name}. Name another folder.")
        for path in reversed(earlier):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / MANIFEST, {"format": FORMAT, "versions": {}})
    except OSError as error:
        raise refuse(f"cannot write there ({error.strerror}). Name another folder.") from None


def _holds_a_run(folder: Path) -> bool:
    try:
        return {"format", "versions"} <= set(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return False


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    draft = path.with_suffix(".tmp")
    draft.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    draft.replace(path)


def append_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[as_text(cell) for cell in row] for row in rows])


def as_text(cell: Any) -> Any:
    """Marks text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
