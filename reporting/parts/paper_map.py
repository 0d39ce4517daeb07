"""One step of a map as series and labels, which `paper.py` draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...feeders_dss.typing import Bools, Floats
from .chart import GREEN, GREY, INK, RED, Series, Symbol
from .colourings import PALE
from .feeder_map import DEAD, FeederMap

_DERS: dict[str, tuple[str, Symbol]] = {
    "diesel": ("Diesel", "circle"),
    "pv": ("PV", "diamond"),
    "wind": ("Wind", "up"),
    "battery": ("Battery", "down"),
}
_MARKS: dict[str, tuple[str, str, Symbol]] = {
    "fault": ("Fault", RED, "circle"),
    "trip": ("Out of service", RED, "cross"),
    "clear": ("Out of service", RED, "cross"),
    "stuck": ("Stuck", RED, "square"),
    "crew": ("Crew", GREEN, "plus"),
}
_MANY_BUSES = 700
"""The number of buses from which a feeder's lines are drawn thin."""
_MOST_SYMBOLS = 80
"""The most closed switches, or DERs, that are drawn. More would hide the lines."""
_MOST_NAMED = 150
"""The size of the largest feeder whose buses are named on the map."""


class MapStep:
    """The step that the map opens on, in the map's colouring."""

    def __init__(self, feeder: FeederMap) -> None:
        self._feeder, self.frame = feeder, feeder.frames[feeder.first_step]
        self._points, self._states = feeder.x + 1j * feeder.y, self.frame.states[feeder.zones]
        self._open = np.isin(np.arange(len(feeder.lines)), self.frame.open)
        ends = self._points[feeder.ends]
        self._middles = ends.mean(axis=1)
        self._middles[list(feeder.bends)] = [complex(*bend) for bend in feeder.bends.values()]
        gaps = np.full(len(ends), complex(np.nan, np.nan))
        self._paths = np.c_[ends[:, 0], self._middles, ends[:, 1], gaps]
        self._width = 2.0 if len(self._points) < _MANY_BUSES else 1.0

    def series(self) -> Iterator[Series]:
        feeder, frame, points = self._feeder, self.frame, self._points
        source = np.where(self._open, -2, self._states[feeder.ends[:, 0]] // 2 - 1)
        dead, shed = source == DEAD - 1, self._states % 2 == 1
        yield self._lines("", self._open, "#C9CFD6", width=0.8)
        if feeder.colouring == "islands":
            for number, _ in frame.islands:
                device = feeder.devices[number]
                yield self._lines(f"{device.tag}: {device.name}", source == number, device.colour)
        elif feeder.colouring == "cause":
            yield self._lines("Has supply", source >= 0, PALE)
            kinds = np.array([*(reason.cause for reason in frame.reasons), ""])
            kinds = kinds[np.asarray(frame.reason_of)[feeder.zones]]
            for kind, (name, colour) in feeder.causes.items():
                yield self._lines(name, dead & (kinds[feeder.ends[:, 1]] == kind), colour)
                yield _marks(
                    f"{name}, shed", points[shed & (kinds == kind)], colour, "circle", True
                )
            dead, shed = dead & (kinds[feeder.ends[:, 1]] == ""), shed & (kinds == "")
        else:
            yield from self._graded(source >= 0)
        yield self._lines("No supply", dead, GREY, dash="dotted", width=0.7 * self._width)
        yield _marks("Load shed", points[shed], RED, "circle", hollow=True)
        switches = np.array(feeder.switches, int)
        if len(switches) <= _MOST_SYMBOLS:
            yield _marks("Closed", self._middles[switches[~self._open[switches]]], INK, "square")
        yield _marks("Open", self._middles[switches[self._open[switches]]], INK, "square", True)
        for kind, (name, symbol) in _DERS.items():
            yield _marks(
                name, [points[d.bus] for d in feeder.devices if d.kind == kind], INK, symbol
            )
        for kind, (name, colour, symbol) in _MARKS.items():
            yield _marks(
                name, [complex(*m.at) for m in frame.marks if m.kind == kind], colour, symbol
            )

    def labels(self) -> Iterator[tuple[str, complex, str]]:
        """Names with their places and colours, the most important first."""
        feeder, frame = self._feeder, self.frame
        yield from ((mark.name, complex(*mark.at), RED) for mark in frame.marks if mark.name)
        forming = [feeder.devices[number] for number, _ in frame.islands]
        ders = [device for device in feeder.devices if device.kind != "grid"]
        for device in (*forming, *(ders if len(ders) <= _MOST_SYMBOLS / 4 else ())):
            yield device.name, self._points[device.bus], INK
        switches = sorted(feeder.switches, key=lambda line: not self._open[line])
        for line in switches:
            if self._open[line] or len(switches) <= _MOST_SYMBOLS / 4:
                yield feeder.lines[line], self._middles[line], INK
        if len(feeder.buses) <= _MOST_NAMED:
            yield from ((bus, at, GREY) for bus, at in zip(feeder.buses, self._points, strict=True))

    def _graded(self, live: Bools) -> Iterator[Series]:
        feeder = self._feeder
        grades = feeder.grades[feeder.colouring]
        tops = [grade.most for grade in grades if grade.most is not None]
        if feeder.colouring == "loading":
            number = np.searchsorted(tops, np.nan_to_num(self._detail("loading")))
        else:
            buses = feeder.ends[:, 1]
            low, high = (
                np.searchsorted(tops, self._detail(key)[buses]) for key in ("vmin_pu", "vmax_pu")
            )
            middle = len(tops) // 2
            number = np.where(middle - low >= high - middle, low, high)
            live = live & ~np.isnan(self._detail("vmin_pu")[buses])
        for k, grade in sorted(enumerate(grades), key=lambda each: each[1].beyond):
            width = self._width * (1.8 if grade.beyond else 1)
            yield self._lines(grade.name, live & (number == k), grade.colour, width=width)

    def _detail(self, name: str) -> Floats:
        feeder = self._feeder
        items = len(feeder.lines if name == "loading" else feeder.buses)
        return feeder.details[name].values().reshape(-1, items)[feeder.first_step // feeder.stride]

    def _lines(self, name: str, chosen: Bools, colour: str, **style: Any) -> Series:
        path = self._paths[chosen].ravel()
        style.setdefault("width", self._width)
        return Series(name, "line", path.real, path.imag, colour, **style)


def _marks(name: str, at: Any, colour: str, symbol: Symbol, hollow: bool = False) -> Series:
    return Series(name, "points", np.real(at), np.imag(at), colour, symbol=symbol, hollow=hollow)
