"""The tables of a pandapower network as plain rows, from its JSON file or from the object.

pandapower's own loader imports and calls what a file names, so the JSON is read as data here.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, Problem

_LARGEST = 1e30
"""The largest number that a cell may hold, so that its powers are still finite."""


class RowError(Exception):
    """Something is wrong in the row being converted."""


@dataclass(frozen=True)
class NetRow:
    """One row of a pandapower table, whose cells are checked as they are read."""

    table: str
    index: Any
    cells: Mapping[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def get(self, column: str) -> Any:
        """The cell, or None where it is empty."""
        value = self.cells.get(column)
        return None if isinstance(value, float) and math.isnan(value) else value

    def flag(self, column: str, default: bool = True) -> bool:
        value = self.get(column)
        return default if value is None else bool(value)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.get(column)
        if value is None and default is not None:
            return default
        if value is None:
            raise RowError(f"{column} is missing. Give it a value.")
        try:
            if abs(number := float(value)) < _LARGEST:
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        raise RowError(f"{column} is {value!r:.40}. Give it a finite number.")

    def positive(self, column: str, default: float | None = None) -> float:
        number = self.number(column, default)
        if number <= 0:
            raise RowError(f"{column} is {number:g}. It must be above zero.")
        return number

    def limit(self, column: str) -> float:
        """A rating; zero where it is absent or infinite."""
        return 0.0 if self.get(column) in (math.inf, -math.inf) else self.number(column, 0.0)


@dataclass(frozen=True)
class NetTables:
    """The settings and the input tables of a pandapower network."""

    settings: NetRow
    rows: Mapping[str, list[NetRow]]
    profiles: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    """The columns of each frame in `net.profiles`, where SimBench keeps its time series."""

    def __getitem__(self, table: str) -> list[NetRow]:
        return self.rows.get(table, [])


def tables_of_net(net: Mapping[str, Any]) -> NetTables:
    rows = {}
    for table, frame in net.items():
        if _is_input(table) and hasattr(frame, "columns"):
            plain = frame.astype(object).where(frame.notna(), None)
            rows[table] = _rows(table, plain.to_dict("split"))
    frames = _frames(net.get("profiles")).items()
    profiles = {name: frame.to_dict("list") for name, frame in frames if hasattr(frame, "columns")}
    return NetTables(NetRow("the", "network", net), rows, profiles)


def tables_of_json(text: str, path: str) -> NetTables:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON ({error.msg}). Save the network with to_json again."
        raise InputError(Problem(message, path, error.lineno)) from error
    except (RecursionError, ValueError) as error:
        raise _not_a_network(path) from error
    try:
        net = _unwrap(content)
        rows = {
            table: _rows(table, _unwrap(entry))
            for table, entry in net.items()
            if _is_input(table) and _is_frame(entry)
        }
        frames = _frames(net.get("profiles")).items()
        profiles = {name: _columns(_unwrap(entry)) for name, entry in frames if _is_frame(entry)}
        settings = {key: _scalar(net.get(key)) for key in ("name", "f_hz")}
        settings["user_pf_options"] = net.get("user_pf_options")
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise _not_a_network(path) from error
    if "bus" not in rows:
        raise _not_a_network(path)
    return NetTables(NetRow("the", "network", settings), rows, profiles)


def _is_input(table: str) -> bool:
    return not table.startswith(("res_", "_"))


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _frames(profiles: Any) -> Mapping[str, Any]:
    return profiles if isinstance(profiles, Mapping) else {}


def _columns(frame: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    return dict(zip(frame["columns"], zip(*frame["data"], strict=True), strict=False))


def _unwrap(entry: Any) -> Any:
    content = entry.get("_object", entry)
    return json.loads(content) if isinstance(content, str) else content


def _scalar(entry: Any) -> Any:
    return entry.get("_object") if isinstance(entry, dict) else entry


def _rows(table: str, frame: Mapping[str, Any]) -> list[NetRow]:
    """The rows, from either of the layouts that pandapower has written: by row, or by column."""
    if "data" in frame and "columns" in frame:
        return [
            NetRow(table, index, dict(zip(frame["columns"], cells, strict=True)))
            for index, cells in zip(frame["index"], frame["data"], strict=True)
        ]
    return [
        NetRow(table, int(index), {column: cells[index] for column, cells in frame.items()})
        for index in next(iter(frame.values()), ())
    ]


def _not_a_network(path: str) -> InputError:
    message = "this JSON is not a pandapower network. Save one with pandapower.to_json."
    return InputError(Problem(message, path))
