"""Chooses one storm from an agency's archive, and names the nearest when there is no such storm."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.grid.coordinates import Point
from ....feeders_dss.typing import Floats
from ...reading.files import require_file
from ...reading.tables import MAX_TABLE_BYTES, Record, read_table
from ...reading.values import plain, quoted
from .. import earth
from ..frames import in_words

MAX_ARCHIVE_BYTES = 512 * 2**20
"""The largest archive that is read. IBTrACS's file of all storms is about two thirds of it."""
LISTED = 5
"""The number of storms that a message suggests: as many as can be read at a glance."""


@dataclass
class Storm:
    """The rows of one storm in an archive."""

    ids: tuple[str, ...]
    name: str
    year: int
    rows: list[Record] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    """The longitudes and latitudes along the storm's track."""

    def __str__(self) -> str:
        return f"{self.ids[-1]} ({self.name} {self.year})"


def archive_lines(path: Path) -> Iterator[str]:
    """The lines of an archive. A large one is never in memory whole."""
    require_file(path)
    size = path.stat().st_size if path.is_file() else 0
    if size > MAX_ARCHIVE_BYTES:
        limit = f"{MAX_ARCHIVE_BYTES >> 20} MB"
        message = f"the file is larger than the limit of {limit}. Take that of one basin or period."
        raise InputError(Problem(message, str(path)))
    if size <= MAX_TABLE_BYTES:
        yield from read_table(path, None).splitlines(keepends=True)
        return
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as lines:
            yield from lines
    except OSError as error:
        raise InputError(
            Problem(f"the file cannot be read: {error.strerror}.", str(path))
        ) from None


def choose(
    storms: Iterable[Storm], wanted: str | None, year: int | None, file: str, near: Floats | None
) -> Storm:
    """The storm of this id, or this name and year. `near` is where the feeder is, if known.

    A storm may come in several parts, as in a file that was sorted by time.
    """
    name = plain(wanted or "")
    if year is None and (dated := re.fullmatch(r"(.+?)[ ,(]+(\d{4})\)?", name)):
        name, year = dated[1], int(dated[2])
    known: dict[tuple[str, int], Storm] = {}
    matches: dict[tuple[str, int], Storm] = {}
    for part in storms:
        key = part.ids[0], part.year
        if (storm := known.setdefault(key, part)) is not part:
            storm.ids = tuple(dict.fromkeys((*storm.ids, *part.ids)))
            storm.rows += part.rows
            storm.points += part.points
        named = name in map(plain, (*storm.ids, storm.name)) if name else len(known) == 1
        if named and year in (None, storm.year):
            matches[key] = storm
        elif key not in matches:
            storm.rows = []
    if not known:
        raise InputError(Problem("there is no storm in it.", file))
    if len(matches) == 1 and (name or len(known) == 1):
        return next(iter(matches.values()))
    everything = list(known.values())
    if not name:
        of_year = [storm for storm in everything if storm.year == year] or everything
        problem = f"has {len(known):,} storms. Choose one with `storm`.{_nearest(of_year, near)}"
    elif matches:
        listed = ", ".join(map(str, list(matches.values())[-2 * LISTED :]))
        problem = f"has {len(matches):,} storms {quoted(wanted)}. Give its id or `year`: {listed}."
    else:
        when = f" in {year}" if year else ""
        alike = ", ".join(map(str, _least(everything, _unlikeness(name, year))))
        problem = f"has no storm {quoted(name.upper())}{when}. The most alike: {alike}."
        problem += _nearest(everything, near)
    raise InputError(f"{file} {problem}")


def _least(storms: list[Storm], key: Callable[[Storm], float]) -> list[Storm]:
    return sorted(storms, key=key)[:LISTED]


def _unlikeness(name: str, year: int | None) -> Callable[[Storm], float]:
    matcher = difflib.SequenceMatcher(None, b=name)

    def of(storm: Storm) -> float:
        ratios = []
        for word in (*storm.ids, storm.name):
            matcher.set_seq1(plain(word))
            ratios.append(matcher.ratio())
        return -max(ratios) + (1e-3 * abs(storm.year - year) if year else 0.0)

    return of


def _nearest(storms: list[Storm], near: Floats | None) -> str:
    placed = [storm for storm in storms if storm.points]
    if near is None or not placed:
        return ""

    def distance_m(storm: Storm) -> float:
        return earth.distance_to_path_m(near, np.array(storm.points))

    listed = (f"{storm} at {in_words(distance_m(storm))}" for storm in _least(placed, distance_m))
    return f" The nearest to the feeder: {', '.join(listed)}."
