"""The files of a run folder, and how they are written so that a kill loses no finished step."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...feeders_dss.errors import InputError, Problem
from .lock import is_empty, locked, require_no_writer
from .page_marker import PAGE, is_page

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
SUMMARY, MANIFEST, SCENARIO, STATES = (
    "summary.json",
    "manifest.json",
    "scenario.yaml",
    "states.jsonl",
)
DECISIONS = "decisions.jsonl"
PARTS = "parts"
"""The sub-folder that holds the Parquet tables step by step until the run ends."""
CSV_COLUMNS = {
    "steps": (
        *("step", "time", "demand_kw", "served_kw", "drawn_kw", "vmin_pu", "vmax_pu", "islands"),
        *("v_error_max_pu", "decision_seconds", "weighted_unserved_kw", "loss_kw"),
        *("v_error_uncorrected_max_pu", "v_forecast_error_max_pu", "switch_operations"),
        *("ac_rejections", "violations", "worst_violation", "fallback", "fallback_reason"),
        *("v_cross_check_max_pu", "unserved_kwh", "time_limited"),
        *("caused_violations", "worst_caused_violation", "island_trips"),
    ),
    "timeline": (
        *("step", "at_min", "duration_min", "demand_kw", "served_kw", "weighted_unserved_kw"),
        *("drawn_kw", "vmin_pu", "vmax_pu", "islands", "violations"),
    ),
    "actions": ("step", "time", "order", "by", "action", "element", "value", "at_min"),
    "set_points": ("step", "time", "at_min", "element", "quantity", "value"),
    "events": (
        *("step", "time", "at_min", "kind", "element", "expected_repair_min", "hidden"),
        "expected_clear_min",
    ),
    "crews": ("step", "crew", "task", "element", "leave_min", "arrive_min", "done_min", "ordered"),
    "crew_waits": ("step", "crew", "from_min", "to_min", "reason"),
    "rejections": ("step", "time", "reason"),
    "communication": (
        *("step", "time", "telemetry_sent", "telemetry_received", "commands_sent"),
        *("commands_received", "late", "repeated", "silent", "estimate_error", "forecast_error"),
    ),
    "healthy_violations": ("step", "time", "kind", "place", "value", "limit"),
}
PARQUET_TABLES = ("nodes", "lines", "loads", "ders", "homes")
_PART = re.compile(rf"({'|'.join(PARQUET_TABLES)})(-\d+\.parquet|\.draft)")
_INPUTS = "input-*-[0-9]*.*"
"""The copies of the files that hazards and event files name."""
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def own_files(folder: Path) -> list[Path]:
    """The files of a folder that a run wrote, with the summary first and the manifest last."""
    names = [SUMMARY, SCENARIO, STATES, DECISIONS, "feeder.dss"]
    names += [f"{name}.csv" for name in CSV_COLUMNS]
    names += [f"{name}.parquet" for name in PARQUET_TABLES]
    found = [path for name in names if os.path.lexists(path := folder / name)]
    found += filter(is_page, [folder / PAGE])
    scenario = (folder / SCENARIO).read_bytes() if (folder / SCENARIO).is_file() else b""
    found += [
        path
        for path in sorted([*folder.glob("profile-*.csv"), *folder.glob(_INPUTS)])
        if os.fsencode(f"file: {path.name}") in scenario
    ]
    found += [path for path in sorted(folder.glob(f"{PARTS}/*")) if _PART.fullmatch(path.name)]
    return found + [path for path in (folder / MANIFEST,) if os.path.lexists(path)]


def new_folder(name: str) -> Path:
    """Makes runs/NAME, or the first of runs/NAME-2, runs/NAME-3 and so on that does not exist."""
    stem = _file_name(name)
    number, folder = 1, Path("runs", stem)
    with _writing(folder):
        folder.parent.mkdir(exist_ok=True)
        while True:
            try:
                folder.mkdir()  # of two runs that start together, only one gets it
            except FileExistsError:
                number += 1
                folder = Path("runs", f"{stem}-{number}")
            else:
                return folder


def require_free(folder: Path, force: bool, profiles: Iterable[str] = ()) -> None:
    """Raises InputError unless a run with these profile files can go there and harm nothing."""
    with _writing(folder):
        require_no_writer(folder)
    _require_harmless(folder, force, profiles)


def _require_harmless(folder: Path, force: bool, profiles: Iterable[str]) -> None:
    def refuse(message: str) -> InputError:
        return InputError(Problem(message, str(folder)))

    with _writing(folder):
        if not folder.exists():
            return
        if not folder.is_dir():
            raise refuse("this is a file. Name a folder for the run.")
        if not (force or is_empty(folder)):
            raise refuse("the folder is in use. Name another, or replace its run with --force.")
        found, parts = own_files(folder), folder / PARTS
        found += [path for name in profiles if (path := folder / f"profile-{name}.csv").exists()]
        found += sorted(folder.glob(_INPUTS))
        if parts.is_dir() and not parts.is_symlink() and any(parts.iterdir()):
            found += sorted(parts.iterdir())
        elif parts.is_symlink() or parts.is_file():
            found.append(parts)
        ours = set(own_files(folder)) if _holds_a_run(folder) else set()
        for path in found:
            if path not in ours or path.is_dir():
                name = path.relative_to(folder)
                raise refuse(f"the run would overwrite your {name}. Name another folder.")


@contextmanager
def claimed(folder: Path, force: bool, profiles: Collection[str] = ()) -> Iterator[None]:
    """Makes the folder ready for a run, and keeps other writers out of it meanwhile.

    Only the files of an earlier run are ever removed.
    """
    require_free(folder, force, profiles)
    with ExitStack() as held:
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(locked(folder))
            _require_harmless(folder, force, profiles)  # another run may just have ended there
            for path in own_files(folder):
                path.unlink()
            if (folder / PARTS).exists():
                (folder / PARTS).rmdir()
            write_json(folder / MANIFEST, {"format": FORMAT, "versions": {}})
        yield


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another folder with -o."
        raise InputError(Problem(message, str(error.filename or folder))) from None


@contextmanager
def naming(path: Path) -> Iterator[Path]:
    """Puts the file's name into an OSError. That of a full disk, or of pyarrow, comes without."""
    try:
        yield path
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, error.filename or str(path)) from error


def require_room(folder: Path, names: Iterable[str], force: bool) -> None:
    """Raises InputError unless files of these names can go there and harm nothing."""
    with _writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(Problem("this is a file. Name a folder.", str(folder)))
        for path in (folder / name for name in names):
            if os.path.lexists(path) and not force:
                message = "the file exists. Name another folder, or replace it with --force."
                raise InputError(Problem(message, str(path)))


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame], force: bool) -> None:
    """Writes each table into the folder as NAME.csv."""
    files = {f"{_file_name(name)}.csv": table for name, table in tables.items()}
    require_room(folder, files, force)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in files.items():
            with naming(folder / name) as path:
                table.map(as_text).to_csv(path, index=False)


def _file_name(name: str) -> str:
    return "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:60]


def _holds_a_run(folder: Path) -> bool:
    try:
        return {"format", "versions"} <= set(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return False


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    draft = path.with_name(f".{path.name}.draft")
    with naming(path):
        try:
            draft.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def append_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with naming(path), path.open("a", newline="", encoding="utf-8") as file:
        file.write(csv_text(rows))


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO(newline="")
    csv.writer(text).writerows([[as_text(cell) for cell in row] for row in rows])
    return text.getvalue()


def as_text(cell: Any) -> Any:
    """Marks text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
