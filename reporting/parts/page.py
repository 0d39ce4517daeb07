"""The parts of a page, and how they become one file that needs no other."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import jinja2
import numpy as np
import pandas as pd

from ...cosim.results.folder import as_text
from . import words
from .chart import Chart
from .feeder_map import FeederMap

MAX_ROWS = 1000
MAX_SAVED_ROWS = 20_000
"""The most rows of a table that is copied or saved, which is more than the page shows."""
_PROSE_CHARACTERS = 32
_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = (
    "draw.js",
    "axes.js",
    "charts.js",
    "map.js",
    "cards.js",
    "player.js",
    "tables.js",
    "page.js",
)

Tone = Literal["plain", "good", "warning", "bad"]


@dataclass(frozen=True)
class Tile:
    """One headline figure at the top of a page, with its label."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True, eq=False)
class PageTable:
    """A table, which the reader can fold, copy and save as CSV."""

    title: str
    frame: pd.DataFrame
    columns: Mapping[str, tuple[str, str]]
    """Maps each column to show to its heading and number format. The format is empty for text."""
    file: str = ""
    """The file that holds the rows which a long table leaves out."""
    folded: bool = False

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, file: str = "", folded: bool = False) -> PageTable:
        """A table of every column of the frame, each under its own name."""
        numbers = frame.select_dtypes("number").columns
        columns = {key: (words.title(key), "z,.6g" if key in numbers else "") for key in frame}
        return cls(title, frame, columns, file, folded)

    def rows(self) -> Iterator[list[tuple[str, str]]]:
        """The text of each cell, and its class in the style sheet."""
        for row in self.frame.head(MAX_ROWS).to_dict("records"):
            cells = [(words.cell(row[key], spec), spec) for key, (_, spec) in self.columns.items()]
            yield [(text, "n" if spec else _text_class(text)) for text, spec in cells]

    def saved(self) -> list[list[Any]]:
        """The headings and rows for a spreadsheet: numbers unformatted, and no text a formula."""
        specs = [spec for _, spec in self.columns.values()]
        rows = self.frame.head(MAX_SAVED_ROWS)[list(self.columns)].itertuples(False, None)
        return [
            [as_text(heading) for heading, _ in self.columns.values()],
            *([_saved(*each) for each in zip(row, specs, strict=True)] for row in rows),
        ]

    def letters(self, rows: Sequence[Sequence[tuple[str, str]]]) -> int:
        """The least width of these `rows()` in letters, from which print takes its size of type."""
        headings = [(heading, "") for heading, _ in self.columns.values()]
        longest = (
            max((len(word) for text, _ in column for word in text.split()), default=0)
            for column in zip(headings, *rows, strict=True)
        )
        return sum(min(letters, _PROSE_CHARACTERS) + 2 for letters in longest)


def _saved(value: Any, spec: str) -> Any:
    if pd.isna(value) is True:
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return int(float(value)) if isinstance(value, float) and value % 1 == 0 else value
    return as_text(words.cell(value, spec))


def _text_class(text: str) -> str:
    """A sentence may wrap, but not to a word a line. A name stays whole, unless paper is short."""
    if any(len(word) > _PROSE_CHARACTERS for word in text.split()):
        return "prose long" if " " in text else "long"
    return "prose" if len(text) > _PROSE_CHARACTERS else ""


@dataclass(frozen=True, eq=False)
class PageSection:
    """A part of a page, with its own heading and link."""

    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[PageTable] = ()
    """The section's tables, of which any without rows is left out."""
    tiles: Sequence[Tile] = ()
    map: FeederMap | None = None


@dataclass(frozen=True, eq=False)
class Page:
    """A whole page. It opens with its conclusion: the `answer` and the `tiles`."""

    kind: str
    name: str
    subtitle: str
    answer: str
    tiles: Sequence[Tile]
    sections: Sequence[PageSection]
    notices: Sequence[str] = ()
    """What the reader must know before trusting the answer."""
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]

    @property
    def tables(self) -> list[PageTable]:
        """The tables that have rows, in the order in which the page shows them."""
        return [table for section in self.sections for table in section.tables if len(table.frame)]

    @property
    def map(self) -> FeederMap | None:
        return next((section.map for section in self.sections if section.map), None)


def render(page: Page) -> str:
    template, style, script = _assets()
    tables = [{"title": table.title, "rows": table.saved()} for table in page.tables]
    data = as_json({"name": page.name, "charts": page.charts, "map": page.map, "tables": tables})
    return template.render(
        page=page,
        max_rows=MAX_ROWS,
        max_saved_rows=MAX_SAVED_ROWS,
        style=style,
        script=script,
        script_sha256=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=data.replace("<", "\\u003c"),  # so that no name can end the script element
    )


def as_json(value: Any) -> str:
    """The value as the page's script gets it."""
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False)


@cache
def _assets() -> tuple[jinja2.Template, str, str]:
    def read(name: str) -> str:
        return (_ASSETS / name).read_text("utf-8")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = '"use strict";\n' + "\n".join(map(read, _SCRIPTS))
    return environment.from_string(read("page.html")), read("page.css"), script


def _plain(value: Any) -> Any:
    """The value as JSON can hold it, with numbers cut to seven digits."""
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    if isinstance(value, str | int) or value is None:
        return value
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return _plain(value.tolist())
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value]
