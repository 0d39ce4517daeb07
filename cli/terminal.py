"""Prints text and tables. Nothing that a user named is ever read as markup or as a control code."""

from __future__ import annotations

import io
import json
import math
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ..feeders_dss.wording import count as count
from ..reporting.notebook.summary import Block, Paragraph, Rows

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 12
_GAP = "  "
"""The space before each column of a table."""
_MAX_UNBROKEN = 30
"""The longest text, such as "close line.tie", that stays on one line of a table."""
_CAPTURED_WIDTH, _CAPTURED_NOTES = 80, 5

Columns = Mapping[str, tuple[str, str]]
"""Maps each column to show to its heading and number format. The format is empty for text."""


@dataclass
class Transcript:
    """What was said: as plain text, and as the blocks that a notebook shows."""

    text: io.StringIO = field(default_factory=io.StringIO)
    blocks: list[Block] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    """The warnings and notes that would have gone to stderr."""


_captured: ContextVar[Transcript | None] = ContextVar("captured", default=None)


def console(*, stderr: bool = False) -> Console:
    if transcript := _captured.get():
        file = io.StringIO() if stderr else transcript.text
        return Console(file=file, width=_CAPTURED_WIDTH, color_system=None, force_jupyter=False)
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def captured() -> Iterator[Transcript]:
    """Collects what is said meanwhile, with the first of the warnings at its end."""
    token = _captured.set(transcript := Transcript())
    try:
        yield transcript
        for note in list(transcript.notes)[:_CAPTURED_NOTES]:
            say(note)
        if (more := len(transcript.notes) - _CAPTURED_NOTES) > 0:
            say(f"... and {more:,} more; see .warnings")
    finally:
        _captured.reset(token)


def _keep(block: Block) -> None:
    if transcript := _captured.get():
        transcript.blocks.append(block)


def printable(value: object) -> str:
    """The value as text, with escapes for control characters and what the console cannot encode."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: object = "", style: str = "") -> None:
    if text:
        _keep(Paragraph(printable(text), style == "bold"))
    out = console()
    for line in _wrapped(printable(text), out.width):
        out.print(Text(line, style), soft_wrap=True)


def say_whole(text: object) -> None:
    """Prints text without line breaks, so that a path or a command can be copied."""
    _keep(Paragraph(printable(text)))
    console().print(Text(printable(text)), soft_wrap=True)


def from_here(path: Path) -> Path:
    """The path relative to the working folder, if it lies in that folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def heading(text: str) -> None:
    say()
    say(text, "bold")


def notify(label: str, messages: Iterable[object], style: str = "yellow") -> None:
    """Prints each different message once, on stderr. In a log each stays on one line."""
    out = console(stderr=True)
    for message in dict.fromkeys(map(printable, messages)):
        if transcript := _captured.get():
            transcript.notes[f"{label}: {message}"] = None
        out.print(Text.assemble((f"{label}: ", style), message), soft_wrap=True)


def error(*messages: object) -> None:
    notify("error", messages, "bold red")


def facts(rows: Iterable[tuple[str, str]]) -> None:
    """Prints labels, each with a text that wraps beside it."""
    cells = [[Text(printable(label), "cyan"), Text(printable(text))] for label, text in rows]
    _keep(Rows(_texts(cells), [False, False]))
    _grid(cells, flush_right=[False, False], unbroken=[True, False])


def table(frame: pd.DataFrame, columns: Columns, rest: str | None = None) -> None:
    """Prints a table. A long one is cut if `rest` says where to find the other rows."""
    shown = frame if rest is None or len(frame) <= MAX_ROWS + 1 else frame.head(MAX_ROWS)
    titles = [title.split("\n")[::-1] for title, _ in columns.values()]
    cells = [
        [Text(printable(title), "cyan") for title in line]
        for line in reversed(list(zip_longest(*titles, fillvalue="")))
    ]
    rows = [
        [Text(cell(row[key], spec)) for key, (_, spec) in columns.items()]
        for row in shown.to_dict("records")
    ]
    numeric = [bool(spec) for _, spec in columns.values()]
    leading = (next(iter(columns)), "operation")
    _keep(Rows(_texts(rows), numeric, [printable(" ".join(title[::-1])) for title in titles]))
    unbroken = [bool(spec) or key in leading for key, (_, spec) in columns.items()]
    _grid(cells + rows, numeric, unbroken)
    if len(shown) < len(frame):
        if _captured.get() and "csv" not in str(rest):  # it names an option of the command
            rest = "the result's tables hold them all"
        say(f"  ... and {len(frame) - len(shown):,} more; {rest}", "dim")


def _texts(cells: list[list[Text]]) -> list[list[str]]:
    return [[text.plain for text in row] for row in cells]


def _grid(cells: list[list[Text]], flush_right: list[bool], unbroken: list[bool]) -> None:
    """Lines break between words only. Rather than cut a name, the grid outgrows the console."""
    if not cells:
        return
    out, columns = console(), list(zip(*cells, strict=True))
    widths = [max(text.cell_len for text in column) for column in columns]
    least = [
        width
        if whole and width <= _MAX_UNBROKEN
        else max((cell_len(word) for text in column for word in text.plain.split()), default=0)
        for column, width, whole in zip(columns, widths, unbroken, strict=True)
    ]
    if not flush_right[-1]:  # a long name at the end of a line pushes nothing aside
        least[-1] = min(least[-1], _MAX_UNBROKEN)
    for _ in range(sum(widths) + len(_GAP) * len(widths) - out.width):
        if roomy := [k for k, width in enumerate(widths) if width > least[k]]:
            widths[max(roomy, key=widths.__getitem__)] -= 1
    for row in cells:
        wrapped = [_wrapped(text.plain, width) for text, width in zip(row, widths, strict=True)]
        for parts in zip_longest(*wrapped, fillvalue=""):
            line = Text()
            for part, text, width, right in zip(parts, row, widths, flush_right, strict=True):
                padding = " " * (width - cell_len(part))
                line.append(_GAP + (padding + part if right else part + padding), text.style)
            line.rstrip()
            out.print(line, soft_wrap=True)


def _wrapped(text: str, width: int) -> list[str]:
    lines = textwrap.wrap(text, max(width, 1), break_long_words=False, break_on_hyphens=False)
    return lines or [""]


def cell(value: Any, spec: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, spec) if spec else printable(value)


def some(items: Sequence[str], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def print_json(data: Mapping[str, Any]) -> None:
    """Prints JSON in ASCII, with each table as a list of rows and null for NaN."""
    sys.stdout.write(json.dumps(_plain(data), indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict"):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
