"""Prints text and tables. Nothing that a user named is ever read as markup or as a control code."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 12
_MAX_UNBROKEN = 30

Columns = Mapping[str, tuple[str, str]]
"""For each column to show, its heading and its number format; the format is empty for text."""


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(value: object) -> str:
    """With control characters spelled out, as is whatever the console cannot encode."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: object = "", style: str = "") -> None:
    console().print(Text(printable(text), style))


def say_whole(text: object) -> None:
    """Without line breaks, so that a path or a command can be copied."""
    console().print(Text(printable(text)), soft_wrap=True)


def from_here(path: Path) -> Path:
    """Relative to the working folder, if it lies in it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def heading(text: str) -> None:
    say()
    say(text, "bold")


def notify(label: str, messages: Iterable[object], style: str = "yellow") -> None:
    """Prints each different message once, on stderr. In a log each stays on one line."""
    out = console(stderr=True)
    for message in dict.fromkeys(map(printable, messages)):
        out.print(Text.assemble((f"{label}: ", style), message), soft_wrap=True)


def error(*messages: object) -> None:
    notify("error", messages, "bold red")


def facts(rows: Iterable[tuple[str, str]]) -> None:
    """Labels, each with a text that wraps beside it."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(overflow="fold", max_width=30)
    grid.add_column(overflow="fold")
    for label, text in rows:
        grid.add_row(Text(printable(label), "cyan"), Text(printable(text)))
    _indented(grid)


def table(frame: pd.DataFrame, columns: Columns, rest: str | None = None) -> None:
    """A long table is cut if `rest` says where to find the other rows."""
    shown = frame if rest is None or len(frame) <= MAX_ROWS + 1 else frame.head(MAX_ROWS)
    grid = Table(box=None, pad_edge=False, header_style="cyan")
    for title, spec in columns.values():
        grid.add_column(title, justify="right" if spec else "left", overflow="fold")
        grid.columns[-1].no_wrap = bool(spec)
    # Of the names in a row, the first is the one that gets copied into a scenario.
    for key, column in zip(columns, grid.columns, strict=True):
        if key in (next(iter(columns)), "operation"):
            column.no_wrap |= bool(shown[key].astype(str).str.len().max() <= _MAX_UNBROKEN)
    for row in shown.to_dict("records"):
        grid.add_row(*(Text(cell(row[key], spec)) for key, (_, spec) in columns.items()))
    _indented(grid)
    if len(shown) < len(frame):
        say(f"  ... and {len(frame) - len(shown):,} more; {rest}", "dim")


def _indented(grid: Table) -> None:
    out = console()
    for segments in out.render_lines(Padding.indent(grid, 2), pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        out.print(line, soft_wrap=True)


def cell(value: Any, spec: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, spec) if spec else printable(value)


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some(items: Sequence[str], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def print_json(data: Mapping[str, Any]) -> None:
    """In ASCII, with each table as a list of rows and null for NaN."""
    sys.stdout.write(json.dumps(_plain(data), indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict"):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
