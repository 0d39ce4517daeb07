"""Finds the first place at which two runs differ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import folder as files
from .run import Run

TOLERANCE = 1e-6
"""Numbers within this share of each other count as the same, and so do those this near to zero."""
_CSV_TABLES = ("events", "actions", "steps", "timeline", "rejections", "healthy_violations")
"""The tables in the order of comparison, so that within a step causes come before effects."""
_NOT_RESULTS = {
    *("decision_seconds", "decision_seconds_median", "decision_seconds_max"),
    *("time_limited", "repeatable", "format", "complete", "strategy"),
    "cause_detail",  # its rounded figures may differ where the results do not
}
_DERIVED_IN_OLDER_FOLDERS = {"outage_min", "interruptions"}
_UNKNOWN_IN_OLDER_FOLDERS = {"cause", "cause_place", "caused_violations", "worst_caused_violation"}
_DIAGNOSTICS = {
    *("ac_rejections", "v_error_max_pu"),
    *("v_corrected_pu", "p_corrected_kw", "q_corrected_kvar"),
}
"""The columns that tell how a plan was found. An older release found it by another route."""
_ROW_NAMES = ("node", "line", "load", "der", "home", "place")


@dataclass(frozen=True)
class Difference:
    """The first place at which a replay differs from the stored run.

    Attributes:
        file: The table, such as "steps.csv".
        step: The step, or None in the summary.
        row: What the row is about, such as a node; empty if the step says it all.
        column: The column, or empty if whole rows are set side by side.
        stored: The value in the stored run.
        replayed: The value in the replay.
    """

    file: str
    step: int | None
    row: str
    column: str
    stored: Any
    replayed: Any

    def __str__(self) -> str:
        step = "" if self.step is None else f"step {self.step}"
        place = ", ".join(filter(None, (self.file, step, self.row, self.column)))
        return f"{place}: stored {_shown(self.stored)}, replayed {_shown(self.replayed)}"


def first_difference(stored: Run, replayed: Run) -> Difference | None:
    """Finds a difference in the earliest step that has one, or else in the summary.

    Decision times do not count.
    """
    older = not (stored.folder / "timeline.csv").exists()
    ignored = _NOT_RESULTS | (_DERIVED_IN_OLDER_FOLDERS if older else set())
    ignored |= set() if stored.has_causes else _UNKNOWN_IN_OLDER_FOLDERS | _DIAGNOSTICS
    names = dict.fromkeys(_CSV_TABLES, "csv") | dict.fromkeys(files.PARQUET_TABLES, "parquet")
    found = [
        _in_table(f"{name}.{suffix}", getattr(stored, name), getattr(replayed, name), ignored)
        for name, suffix in names.items()
        if stored.has_causes or name != "rejections"
    ]
    earliest = min(filter(None, found), key=lambda difference: difference.step or 0, default=None)
    return earliest or next(_in_summary(stored, replayed, ignored, not older), None)


def _in_table(
    file: str, stored: pd.DataFrame, replayed: pd.DataFrame, ignored: set[str]
) -> Difference | None:
    columns = [column for column in replayed if column in stored and column not in ignored]
    shared = min(len(stored), len(replayed))
    unequal = np.array([~_alike(stored[c][:shared], replayed[c][:shared]) for c in columns])
    rows = np.flatnonzero(unequal.any(axis=0))
    if not len(rows) and len(stored) == len(replayed):
        return None
    index = rows[0] if len(rows) else shared
    both = [next(iter(t[index : index + 1].to_dict("records")), None) for t in (stored, replayed)]
    step = int(min(row["step"] for row in both if row))
    one, other = (row if row and row["step"] == step else None for row in both)
    if one and other:
        column = columns[unequal[:, index].argmax()]
        if file != "actions.csv" or column in ("value", "at_min"):
            name = next((str(one[key]) for key in (*_ROW_NAMES, "element") if key in one), "")
            return Difference(file, step, name, column, one[column], other[column])
    return Difference(file, step, "", "", _in_words(one), _in_words(other))


def _in_summary(
    stored: Run, replayed: Run, ignored: set[str], with_metrics: bool
) -> Iterator[Difference]:
    """Compares the totals, except the energy by cause, which follows from the table of loads."""
    one, other = (
        asdict(run.summary) | (asdict(run.metrics) if with_metrics else {})
        for run in (stored, replayed)
    )
    for key in one:
        skipped = key in ignored or key == "unserved_by_cause_kwh"
        skipped |= key == "maifi" and one[key] is None  # an older release did not count it
        if not skipped and not _alike(pd.Series([one[key]]), pd.Series([other[key]]))[0]:
            yield Difference(files.SUMMARY, None, "", key, one[key], other[key])


def _alike(one: pd.Series, other: pd.Series) -> Any:
    if all(map(pd.api.types.is_numeric_dtype, (one, other))):
        numbers = one.to_numpy(float), other.to_numpy(float)
        return np.isclose(*numbers, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    return one.to_numpy(object, na_value=None) == other.to_numpy(object, na_value=None)


def _in_words(row: dict[Any, Any] | None) -> str | None:
    if row is None:
        return None
    if "action" in row:
        return f"{row['action']} {row['element']} ({row['by']})"
    return " ".join(_shown(value) for key, value in row.items() if key not in ("step", "time"))


def _shown(value: Any) -> str:
    if pd.isna(value):
        return "nothing"
    return f"{value:.9g}" if isinstance(value, float) else str(value)
