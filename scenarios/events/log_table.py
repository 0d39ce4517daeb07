"""The rows of an outage log, by what their columns mean."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from ...feeders_dss.errors import InputError, Problem, did_you_mean
from ..reading.csv_table import UNIT
from ..reading.tables import SEPARATORS, Record, TableText, drop_totals, unmarked
from ..reading.values import plain, quoted
from ..reading.workbook import missing_value
from ..reading.zones import split_heading

_STARTS: tuple[str, ...] = (
    "start",
    "at",
    "begin",
    "failed",
    "out",
    "off",
    "outage",
    "timestamp",
    "time",
)
_STARTS += ("interrupted", "interruption", "opened")
_ENDS: tuple[str, ...] = ("end", "repaired", "restored", "repair", "restoration", "restore", "on")
_ENDS += ("back on", "power on", "finish")
_LENGTHS = ("out", "off", "outage", "interrupted")
"""Words that head a duration if they have a unit (Minutes Out) and another column the start."""


def _dated(headings: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(form for word in headings for form in (f"{word} date", f"date {word}"))


# The headings of each column, the surest first.
COLUMNS = {
    "element": ("element", "asset", "equipment", "line"),
    "device": (
        *("protective device", "operating device", "operated device", "interrupting device"),
        *("clearing device", "device", "breaker", "recloser", "fuse", "switch"),
    ),
    "from_bus": ("from bus", "bus1", "bus 1"),
    "to_bus": ("to bus", "bus2", "bus 2"),
    "kind": ("kind", "event type", "type", "event", "damage", "action"),
    "start": (*_STARTS, "outage time", "power off"),
    "start_date": (*_dated(_STARTS), "date"),
    "end": _ENDS,
    "end_date": _dated(_ENDS),
    "duration": ("duration",),
    "reported": ("reported", "report"),
    "cleared": ("cleared", "isolated"),
    "expected_repair": (
        "expected repair",
        "estimated repair",
        "estimated restoration",
        "etr",
        "etor",
        "current etr",
        "current etor",
    ),
    "expected_clear": ("expected clear",),
    "phase": (
        *("phase", "phases", "phasing", "phases out", "phase out", "phases affected"),
        *("phase affected", "affected phase", "affected phases"),
    ),
    "hidden": ("hidden",),
    "zone": ("time zone", "timezone", "tz"),
    "customers": (
        *("customers", "customers affected", "customers out", "customers interrupted", "ci"),
        *("affected customers", "customer count", "number customers", "cust", "cust out"),
        *("cust affected", "est cust affected"),
    ),
    "customer_minutes": ("cmi", "customer minutes"),
}
_UNITS_MIN = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 60.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1.0),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 60),
}
_FILLERS = ("time", "datetime", "at", "id", "name", "outage", "of", "in", "local", "unix", "epoch")
_FORMATS = ("yyyy", "yy", "mm", "dd", "hh", "ss", "ms")
_HEADING_ROWS = 50
"""The number of rows searched for headings: more than any export's title and notes take."""
_CLOCK = re.compile(r"\d:\d\d")
_TIME = re.compile(r".*\d:\d\d.*|\d[\d.]* ?(?:min|h|d).*|\d{9,}")
"""The pattern of a start time, which no row of totals has."""


@dataclass(frozen=True)
class LogRow:
    """A row of a log, with its line in the file."""

    line: int
    cells: Mapping[str, str]
    """The cells that are not empty, by column."""


class LogTable:
    """A log's rows below its headings, less those that `only` leaves out."""

    def __init__(
        self, text: str, file: str, named: Mapping[str, str], only: Mapping[str, tuple[str, ...]]
    ) -> None:
        """Reads the rows.

        `named` has the user's own headings by column, and `only` the values to keep.
        """
        self.file, table = file, TableText(text, file)
        self.separator, above, headings, at = find_headings(table, named)
        table.require_closed_quotes(self.separator)
        records = [
            (line, [unmarked(cell) for cell in cells])
            for line, cells in islice(table.records(self.separator), above, None)
        ]
        units = records.pop(0)[1] if records and _is_units(records[0][1], headings, at) else []
        drop_totals(records, lambda cells: _TIME.fullmatch(_cell(cells, at["start"])))
        # A printed report repeats its headings on each page.
        records = [(line, cells) for line, cells in records if cells not in (headings, units)]
        self._check_widths(records, len(headings))
        self.left_out = self._commented(table, len(headings), at["start"])
        """A warning for each kind of row that is left out, and may have been meant to count."""
        for heading, wanted in only.items():
            records = self._kept(records, headings, heading, wanted)
        self._require_values(records, at.values())
        self.headings = {column: headings[k] for column, k in at.items()}
        labels = {column: f"{headings[k]} {_cell(units, k)}" for column, k in at.items()}
        self.units_min = {column: _unit_min(label) for column, label in labels.items()}
        self._zones = {column: split_heading(label.strip())[1] for column, label in labels.items()}
        self.rows = [
            LogRow(line, {c: cells[k] for c, k in at.items() if k < len(cells) and cells[k]})
            for line, cells in records
        ]
        below = [cells for _, cells in records]
        self.doubts = [Problem(doubt, file) for doubt in _doubts(headings, below, at, named)]
        self.feeder_heading = next(
            (h for h in headings if not only and {"feeder", "circuit"} & {*_words(h)}), None
        )
        """The heading of a column by which the rows could be filtered, if they are not."""

    def zone(self, row: LogRow, column: str) -> str:
        """The zone of a time that names none, or "": its heading's, its row's, or the start's.

        It is "local" under a heading with that word, which takes no zone from another column.
        """
        if zone := self._zones[column] or self._zones.get(f"{column}_date"):
            return zone
        if "local" in _words(self.headings[column]):
            return "local"
        of_start = self._zones["start"] or self._zones.get("start_date", "")
        return plain(row.cells.get("zone", "")) or of_start

    def _commented(self, table: TableText, width: int, start: int) -> list[Problem]:
        """The comments that may be rows.

        A row whose first cell starts with #, as a ticket's number may, passes for a comment.
        """
        for line, text in table.comments:
            cells = text.split(self.separator)
            if len(cells) >= width and re.search(r"\d|###", cells[start]):
                message = "this row starts with #, so it is left out as a comment, like any other."
                return [Problem(message, self.file, line)]
        return []

    def _require_values(self, records: list[Record], columns: Collection[int]) -> None:
        for line, cells in records:
            for k in columns:
                if message := missing_value(_cell(cells, k)):
                    raise InputError(Problem(message, self.file, line))

    def _check_widths(self, records: list[Record], width: int) -> None:
        for line, cells in records if self.separator == "," else ():
            if any(cells[width:]):
                message = (
                    f"this row has {len(cells)} fields, and the headings {width}. Put quotes "
                    "around a field with a comma."
                )
                raise InputError(Problem(message, self.file, line))

    def _kept(
        self, records: list[Record], headings: list[str], heading: str, wanted: tuple[str, ...]
    ) -> list[Record]:
        written = [plain(other) for other in headings]
        if plain(heading) not in written:
            hint = did_you_mean(heading, written) or f" It has {', '.join(headings[:20])}."
            raise InputError(f"only: {self.file} has no column {quoted(heading)}.{hint}")
        k, keep = written.index(plain(heading)), {plain(value) for value in wanted}
        self._require_values(records, [k])
        found = [plain(_cell(cells, k)) for _, cells in records]
        if "" in found and "" not in keep:
            message = (
                f"`only` leaves out {found.count(''):,} of the rows, from this one on, because "
                f"they have nothing under {quoted(heading)}. Fill it in if they belong to the run."
            )
            self.left_out.append(Problem(message, self.file, records[found.index("")][0]))
        if keep.isdisjoint(found):
            there = list(dict.fromkeys(filter(None, found)))
            hint = did_you_mean(wanted[0], there[:5000]) or f" It has {', '.join(there[:10])}."
            value = f"{quoted(wanted[0])} under {quoted(heading)}"
            raise InputError(f"only: no row of {self.file} has {value}.{hint}")
        return [record for record, value in zip(records, found, strict=True) if value in keep]


def find_headings(
    table: TableText, named: Mapping[str, str]
) -> tuple[str, int, list[str], dict[str, int]]:
    """The separator, the number of rows down to the headings, those, and each column's index."""
    for column in named.keys() - COLUMNS.keys():
        hint = did_you_mean(column, COLUMNS) or f" They are {', '.join(COLUMNS)}."
        raise InputError(f"columns: a log has no column {quoted(column)}.{hint}")
    for separator in table.declared_separator or SEPARATORS:
        found: tuple[str, int, list[str], dict[str, int]] | None = None
        for n, (_, cells) in enumerate(islice(table.records(separator), _HEADING_ROWS), 1):
            headings = [unmarked(cell) for cell in cells]
            at = _recognise(headings, named)
            placed = at.keys() & {"element", "device"} or {"from_bus", "to_bus"} <= at.keys()
            # Of headings in two rows, such as Time above Off and On, the lower may say more.
            says_more = not found or len(at) > len(found[3])
            if placed and "start" in at and named.keys() <= at.keys() and says_more:
                found = separator, n, headings, at
            elif found:
                break
        if found:
            return found
    wanted = "".join(f", {quoted(heading)}" for heading in named.values())
    raise InputError(
        f"{table.file} has no row with the headings element, start{wanted}. Head the columns so, "
        "or name their headings as in `columns: {element: Anlage, start: Beginn}`."
    )


def _cell(cells: list[str], k: int) -> str:
    return cells[k] if k < len(cells) else ""


def _is_units(cells: list[str], headings: list[str], at: Mapping[str, int]) -> bool:
    """Whether the row below the headings has units or formats where a place and a start belong."""
    columns = (at[c] for c in ("element", "device", "from_bus", "start") if c in at)
    labels = [split_heading(_cell(cells, k))[0] for k in columns if _cell(cells, k) != headings[k]]
    return all(
        UNIT.fullmatch(plain(label)) or {*_words(label)} <= {*_UNITS_MIN, *_FORMATS, *_FILLERS}
        for label in labels
    )


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))


def _unit_min(heading: str) -> float | None:
    return next((_UNITS_MIN[word] for word in _words(heading) if word in _UNITS_MIN), None)


def _recognise(headings: list[str], named: Mapping[str, str]) -> dict[str, int]:
    """The index of each column that is there."""
    written = [plain(heading) for heading in headings]
    at = {c: written.index(plain(own)) for c, own in named.items() if plain(own) in written}
    meanings: dict[str, int] = {}
    lengths: dict[str, int] = {}
    for k, heading in enumerate(headings):
        if k in at.values():
            continue
        words = [w for w in _words(split_heading(heading)[0]) if w not in (*_UNITS_MIN, *_FORMATS)]
        bare = " ".join(word for word in words if word not in _FILLERS)
        if _unit_min(heading) and words[:1] in (["customer"], ["cust"], ["customers"]):
            meanings.setdefault("customer minutes", k)
        elif _unit_min(heading) and (bare or " ".join(words)) in _LENGTHS:
            lengths.setdefault(bare or words[0], k)
        else:
            meanings.setdefault(" ".join(words), k)
            meanings.setdefault(bare, k)
    has_start = "start" in named or meanings.keys() & {*COLUMNS["start"], *_dated(_STARTS)}
    if not has_start:
        meanings = lengths | meanings
    elif lengths:
        meanings.setdefault("duration", next(iter(lengths.values())))
    for column, usual in COLUMNS.items():
        if column not in named and (known := [meanings[h] for h in usual if h in meanings]):
            at[column] = known[0]
    vague = [meanings[word] for word in ("component", "branch", "name") if word in meanings]
    if vague and at.keys().isdisjoint(("element", "device")):
        at["element"] = vague[0]
    # Without a column of times beside it, that of the dates holds the times too.
    if "start" not in at and "start_date" in at and "start" not in named:
        at["start"] = at["start_date"]
    if "end_date" in at and at.keys().isdisjoint(("end", "duration")) and "end" not in named:
        at["end"] = at["end_date"]
    return at


def _doubts(
    headings: list[str], rows: list[list[str]], at: Mapping[str, int], named: Mapping[str, str]
) -> Iterator[str]:
    """A sentence on each heading that may have been misread in a way that no cell shows."""
    if "duration" in at:
        return
    start = headings[at["start"]]
    lengths = {
        "start": _unit_min(start) and {"out", "off", "outage", *_UNITS_MIN} >= {*_words(start)}
    }
    if "end" in at:
        end = headings[at["end"]]
        lengths["end"] = _unit_min(end) and ("time" in _words(end) or not _unit_min(start))
    for column in (c for c in lengths if lengths[c] and c not in named):
        yield (
            f"{quoted(headings[at[column]])} is counted from the start of the run. Name it in "
            f"`columns`: as `{column}` if so, or as `duration` if it is the length of an outage."
        )
    for k, heading in enumerate(headings if "end" not in at else ()):
        # A run's own events.csv has the time of day beside the minute.
        is_copy = plain(heading) == "time" and headings.count(heading) == 1
        clock = not is_copy and any(_CLOCK.search(_cell(cells, k)) for cells in rows)
        if k not in at.values() and (clock or _unit_min(heading) or "duration" in _words(heading)):
            yield (
                f"it has no column of ends, and {quoted(heading)} is passed over. If that is the "
                "end or the duration of an outage, name it in `columns`."
            )
