"""The buses and lines of a map, in the map's own units."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ...feeders_dss.grid.coordinates import Point, is_geographic
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Complexes
from . import words
from .colourings import loading_note
from .layout import lay_out

_SIZE = 1000
"""The longer side of the map."""
_BEND = 0.02 * _SIZE


class Places:
    """Where a feeder's buses and elements lie. A bank is drawn once, as its `recorded` element."""

    def __init__(self, feeder: Feeder, recorded: Collection[str]) -> None:
        self._feeder = feeder
        self.bus = {name: number for number, name in enumerate(feeder.buses)}
        links = [
            (element, (self.bus[element.buses[0]], self.bus[bus]))
            for element in feeder.elements
            for bus in dict.fromkeys(element.buses[1:])
            if bus != element.buses[0]
        ]
        drawn = {frozenset(ends) for element, ends in links if element.name in recorded}
        self.lines = [
            (element, ends)
            for element, ends in links
            if element.name in recorded or frozenset(ends) not in drawn
        ]
        given = {name.lower(): xy for name, xy in feeder.script.coordinates.items()}
        placed = {self.bus[name]: xy for name, xy in given.items() if name in self.bus}
        self._placed = placed = placed if len(set(placed.values())) > 1 else {}
        degrees = placed and is_geographic(feeder)
        self._east = (
            math.cos(math.radians(np.median([y for _, y in placed.values()]))) if degrees else 1
        )
        points = lay_out(
            len(self.bus),
            [ends for element, ends in links if not element.normally_open],
            [ends for element, ends in links if element.normally_open],
            [self.bus[source.bus] for source in feeder.sources],
            {bus: complex(x * self._east, y) for bus, (x, y) in placed.items()},
        )
        self._corner = complex(points.real.min(), points.imag.min())
        self._scale = _SIZE / (max(np.ptp(points.real), np.ptp(points.imag)) or 1)
        self.points: Complexes = np.round((points - self._corner) * self._scale, 2)

        self._at = {e.name: self.points[self.bus[e.buses[0]]] for e in feeder.elements}
        self._at |= {e.name: self.points[list(ends)].mean() for e, ends in links}
        self._at |= {s.name: self.points[self.bus[s.bus]] for s in feeder.sources}
        self._at |= {d.name: self.points[self.bus[d.connection.bus]] for d in feeder.ders}
        self._at |= {x.name: self.points[self.bus[x.connection.bus]] for x in feeder.loads}
        self.bends: dict[int, Point] = {}
        """Where a tie of a one-line diagram turns, if it would else lie on a row of other lines."""
        for number, (element, ends) in enumerate(self.lines):
            if element.normally_open and not placed and not np.ptp(self.points[list(ends)].imag):
                self._at[element.name] += 1j * _BEND
                self.bends[number] = self.of(element.name)

    def __contains__(self, name: str) -> bool:
        return name in self._at

    def geometry(self, operable: Collection[str]) -> dict[str, Any]:
        """The fields of a `FeederMap` that say where things are."""
        return {
            "buses": list(self.bus),
            "x": self.points.real,
            "y": self.points.imag,
            "lines": [element.name for element, _ in self.lines],
            "ends": np.array([ends for _, ends in self.lines], int).reshape(-1, 2),
            "bends": self.bends,
            "switches": [
                number
                for number, (element, _) in enumerate(self.lines)
                if element.is_switch or element.normally_open or element.name in operable
            ],
            "loads": [load.name for load in self._feeder.loads],
            "load_bus": np.array([self.bus[x.connection.bus] for x in self._feeder.loads], int),
            "note": self.note,
            "loading_note": loading_note(element for element, _ in self.lines),
        }

    def of(self, name: str) -> Point:
        """The place of an element, a source, a DER or a load."""
        return self._at[name].real, self._at[name].imag

    def project(self, point: Point) -> Point:
        """The place on the map of a point in the feeder's coordinates."""
        at = (complex(point[0] * self._east, point[1]) - self._corner) * self._scale
        return round(at.real, 1), round(at.imag, 1)

    @property
    def note(self) -> str:
        if not self._placed:
            return "The feeder has no coordinates, so it is laid out automatically."
        if rest := len(self.bus) - len(self._placed):
            return f"Placed automatically: {words.count(rest, 'bus', 'buses')} without coordinates."
        return ""
