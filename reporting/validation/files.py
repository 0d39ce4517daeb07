"""Writes a validation to a folder: its tables, a summary and a figure."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...cosim.results.folder import append_rows, naming, write_json
from ...cosim.results.page_marker import PAGE, is_page
from ...feeders_dss.errors import InputError, Problem
from ...studies.folder import read_table
from ...validators.linearisation.validate import Validation

FORMAT = 1
SUMMARY, FIGURE = "validation.json", "validation.png"
NODES = "nodes"
"""This table has millions of rows on a large feeder, so it is stored as Parquet."""
_TABLES = {
    field.name: f"{field.name}.{'parquet' if field.name == NODES else 'csv'}"
    for field in fields(Validation)
    if field.type == "pd.DataFrame"
}
_ALWAYS = ("errors", "worst_places", "verdicts", "margins", "states", "predictions")
"""Every release writes these tables. The summary lists the others that a folder has."""
_TEXTS = (
    *("model", "place", "closes", "opens", "kind", "what", "v_error_node"),
    *("node", "line", "switching", "violation"),
    *("vmin_margin_node", "vmax_margin_node", "current_margin_branch"),
)


def summary(validation: Validation) -> dict[str, Any]:
    """All that a validation holds besides its tables, as plain values."""
    return {
        "format": FORMAT,
        "name": validation.name,
        "trust": asdict(validation.trust) | {"text": str(validation.trust)},
        "levels": list(validation.levels),
        "seed": validation.seed,
        "peak_kw": validation.peak_kw,
        "more_tables": [
            name
            for name, table in validation.tables().items()
            if name not in _ALWAYS and len(table)
        ],
        "not_converged": int((~validation.states["converged"]).sum()),
        "cross_check_max_pu": validation.cross_check_max_pu,
        "cross_check_note": validation.cross_check_note,
        "warnings": [str(warning) for warning in validation.warnings],
    }


def require_free(folder: Path, force: bool) -> None:
    """Raises InputError unless writing there would replace, at most, an earlier validation."""
    try:
        if folder.exists() and not folder.is_dir():
            raise _refusal(folder, "this is a file. Name a folder for the results.")
        in_use = folder.exists() and any(folder.iterdir())
    except OSError as error:
        raise _cannot_write(folder, error) from None
    if in_use and not force:
        raise _refusal(
            folder, "the folder is in use. Name another, or replace its results with --force."
        )
    earlier = _earlier_files(folder)
    for name in (SUMMARY, FIGURE, *_TABLES.values()):
        if os.path.lexists(folder / name) and name not in earlier:
            raise _refusal(folder, f"the results would overwrite your {name}. Name another folder.")


def write_validation(validation: Validation, folder: Path, force: bool = False) -> None:
    """Writes the summary, the tables and the figure, in place of an earlier validation's."""
    from .figure import draw

    require_free(folder, force)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _earlier_files(folder) - {SUMMARY}:
            (folder / name).unlink(missing_ok=True)
        write_json(folder / SUMMARY, head := summary(validation))
        if is_page(folder / PAGE):
            (folder / PAGE).unlink()
        for name in _table_names(head):
            _write_table(getattr(validation, name), folder / _TABLES[name])
        with naming(folder / FIGURE) as path:
            draw(validation, path)
    except OSError as error:
        raise _cannot_write(folder, error) from None


def _write_table(table: pd.DataFrame, path: Path) -> None:
    if path.suffix == ".parquet":
        with naming(path):
            table.to_parquet(path, compression="zstd", index=False)
    else:
        rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
        append_rows(path, [list(table.columns), *rows])


def read_validation(folder: Path) -> Validation:
    """The validation that any release wrote to this folder."""
    path, tables = folder / SUMMARY, {}
    try:
        data = json.loads(path.read_bytes())
        head = {
            key: data[key] for key in ("name", "seed", "cross_check_max_pu", "cross_check_note")
        }
        head |= {"levels": tuple(data["levels"]), "warnings": tuple(map(Problem, data["warnings"]))}
        head["peak_kw"] = data.get("peak_kw")
        for name in _table_names(data):
            path = folder / _TABLES[name]
            tables[name] = pd.read_parquet(path) if name == NODES else read_table(path, _TEXTS)
    except (OSError, ValueError, KeyError, TypeError):
        raise _refusal(path, "this file is damaged. Restore it, or validate again.") from None
    if "kind" not in tables["states"]:  # an older folder, with neither islands nor a run
        for table in (tables["states"], tables["margins"]):
            table["kind"] = np.where(table["configuration"] > 0, "exchange", "normal")
        margins = tables["margins"]
        what = "close " + margins["closes"] + ", open " + margins["opens"]
        margins["what"] = what.where(margins["configuration"] > 0, "")
        tables["predictions"]["v_error_node"] = ""
    if "moved_kw" not in tables["margins"]:
        tables["margins"] = tables["margins"].assign(moved_kw=np.nan, dark_kw=np.nan)
    return Validation(**head, **tables)


def _table_names(head: dict[str, Any]) -> list[str]:
    return [*_ALWAYS, *(name for name in _TABLES if name in head.get("more_tables", ()))]


def _earlier_files(folder: Path) -> set[str]:
    """The files of the validation that this folder holds, if it holds one."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        head = json.loads((folder / SUMMARY).read_bytes())
        if {"format", "cross_check_note"} <= set(head):
            return {SUMMARY, FIGURE, *(_TABLES[name] for name in _table_names(head))}
    return set()


def _refusal(folder: Path, message: str) -> InputError:
    return InputError(Problem(message, str(folder)))


def _cannot_write(folder: Path, error: OSError) -> InputError:
    message = f"cannot write there ({error.strerror}). Name another folder with -o."
    return _refusal(Path(error.filename or folder), message)
