"""Turns the DataFrames and Series in a scenario into what a scenario file could hold.

An outage log or a series in time becomes the text of a CSV file, so that it is read, checked and
saved like any other. All else becomes lists and mappings.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from typing import Any

from ...feeders_dss.errors import InputError
from .findings import Key, key_text
from .values import duration_text
from .yaml_tree import MAX_DEPTH

_EVENT_KINDS = {"trip", "fault", "clear", "repair", "stuck", "planned"}


class PandasObjects:
    """Converts a scenario and then its overrides."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        """The CSV texts, by the names that stand for them where a file is named."""
        self._profiles: dict[str, Any] = {}
        """The Series that were given where the name of a profile belongs."""
        self._logs: list[Any] = []
        """The DataFrames that were given as `events`."""

    def scenario(self, data: Mapping[str, Any]) -> Mapping[str, Any]:
        if "pandas" not in sys.modules:
            return data
        plain = self._convert(data, ())
        if self._profiles:
            plain["profiles"] = {**(plain.get("profiles") or {}), **self._profiles}
        if self._logs:
            plain["event_files"] = [*(plain.get("event_files") or ()), *self._logs]
        self._profiles, self._logs = {}, []
        return plain

    def overrides(self, changes: Any, tree: Mapping[str, Any]) -> Any:
        """Converts the overrides. `tree` is the scenario that they will change."""
        if "pandas" not in sys.modules or not isinstance(changes, Mapping):
            return changes
        plain = {name: self._convert(value, _key(name)) for name, value in changes.items()}
        plain |= {f"profiles.{name}": profile for name, profile in self._profiles.items()}
        first = len(plain.get("event_files", tree.get("event_files")) or ())
        return plain | {f"event_files[{n}]": log for n, log in enumerate(self._logs, first)}

    def _convert(self, value: Any, key: Key) -> Any:
        import pandas as pd

        if isinstance(value, pd.DataFrame):
            return self._frame(value, key)
        if isinstance(value, pd.Series):
            return self._series(value, key)
        if len(key) >= MAX_DEPTH:
            return value
        if isinstance(value, Mapping):
            return {name: self._convert(item, (*key, str(name))) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._convert(item, (*key, n)) for n, item in enumerate(value)]
        return value

    def _frame(self, frame: Any, key: Key) -> Any:
        if key in (("profiles",), ("loads", "profiles")):
            return self._convert(dict(frame.items()), key)
        if key[:1] == ("profiles",) and len(key) == 2 and frame.shape[1] == 1:
            return self._series(frame.iloc[:, 0], key)
        if _is_time(frame.index) and not frame.index.name:
            frame = frame.rename_axis("at")
        frame = frame.reset_index(drop=not any(frame.index.names))
        if key[-1:] == ("file",):
            return self._file(frame, key)
        if key[:1] in (("profiles",), ("event_files",)) and len(key) == 2:
            return {"file": self._file(frame, key)}
        is_listed = "at" in frame and _EVENT_KINDS & {*frame} and "element" not in frame
        if key == ("events",) and len(frame) and not is_listed:
            self._logs.append({"file": self._file(frame, key)})
            return []
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        return [{name: _whole(v) for name, v in row.items() if v not in (None, "")} for row in rows]

    def _series(self, series: Any, key: Key) -> Any:
        if key[:1] == ("profiles",) and len(key) == 2:
            return self._profile(series, key)
        if key[:1] == ("profiles",) and key[-1] == "file":
            return self._file(_timed(series), key)
        if key[-1:] == ("profile",) or (key[:2] == ("loads", "profiles") and len(key) > 2):
            name = re.sub(r"\W", "_", "_".join(map(str, key)).lower())
            self._profiles[name] = self._profile(series, key)
            return name
        by_name = key[-1] in (
            "weights",
            "customers",
            "profiles",
            "ratings_a",
            "sources_kva",
            "times",
        )
        return series.to_dict() if by_name else series

    def _profile(self, series: Any, key: Key) -> dict[str, Any]:
        index = series.index
        if series.empty:
            raise InputError(f"{key_text(key)}: the Series is empty.")
        if series.isna().any():
            raise InputError(
                f"{key_text(key)}: the Series has no value at {series.isna().idxmax()}. Fill its "
                "gaps, as with .interpolate()."
            )
        if index.dtype.kind in "iuf":
            raise InputError(
                f"{key_text(key)}: the index of the Series holds no times. Give it a "
                "DatetimeIndex or a TimedeltaIndex, or write {'values': series, 'step': '1h'} "
                "under `profiles`."
            )
        if index.dtype.kind != "m":
            return {"file": self._file(_timed(series), key)}
        steps = (index[1:] - index[:-1]).unique()
        if index[0].total_seconds() or len(steps) != 1:
            raise InputError(
                f"{key_text(key)}: a TimedeltaIndex must start at 0 and have even steps. Resample "
                "the Series, or give it a DatetimeIndex."
            )
        return {"values": series.to_numpy(), "step": steps[0]}

    def _file(self, frame: Any, key: Key) -> str:
        name = f"<{key_text(key)}>"
        self.texts[name] = frame.apply(_durations_as_text).to_csv(index=False, lineterminator="\n")
        return name


def _key(name: Any) -> Key:
    return tuple(int(p) if p.isdecimal() else p for p in re.findall(r"[^.\[\]]+", str(name)))


def _is_time(index: Any) -> bool:
    return index.dtype.kind in "mM"


def _timed(series: Any) -> Any:
    if hasattr(series.index, "to_timestamp"):  # a PeriodIndex
        series = series.to_timestamp()
    return series.rename("value").rename_axis("time").reset_index()


def _durations_as_text(column: Any) -> Any:
    if column.dtype.kind != "m":
        return column
    minutes = column.dt.total_seconds() / 60
    return minutes.map(lambda m: ("-" if m < 0 else "") + duration_text(abs(m)), na_action="ignore")


def _whole(value: Any) -> Any:
    """Whole numbers as integers. pandas makes floats of a column with gaps, as of bus numbers."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
