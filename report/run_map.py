"""Fills the map from a run folder."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from string import ascii_uppercase

import numpy as np
import pandas as pd

from ..cosim.folder import STATES
from ..cosim.results import Run
from ..feeders_dss.coordinates import is_geographic
from ..feeders_dss.model import Complexes, Floats, Ints
from ..scenarios.case import Case
from . import words
from .chart import BLUE, COLOURS, colour
from .feeder_map import DEAD, Device, FeederMap, Frame, Grid, Mark, Point
from .layout import lay_out
from .outages import damage_spells

DETAIL_BYTES = 12_000_000
"""What the numbers for hovering may take in the page."""
_SIZE = 1000
"""The longer side of the map, in its own units."""


class Places:
    """The buses and lines of the map."""

    def __init__(self, case: Case, recorded_lines: set[str]) -> None:
        feeder = case.feeder
        self.bus = {name: number for number, name in enumerate(feeder.buses)}
        links = [
            (element, (self.bus[element.buses[0]], self.bus[bus]))
            for element in feeder.elements
            for bus in dict.fromkeys(element.buses[1:])
            if bus != element.buses[0]
        ]
        # A bank is recorded, and drawn, under the name of its first element.
        drawn = {frozenset(ends) for element, ends in links if element.name in recorded_lines}
        self.lines = [
            (element, ends)
            for element, ends in links
            if element.name in recorded_lines or frozenset(ends) not in drawn
        ]
        given = {name.lower(): complex(*xy) for name, xy in feeder.script.coordinates.items()}
        placed = {self.bus[name]: at for name, at in given.items() if name in self.bus}
        latitude = np.median([at.imag for at in placed.values()]) if is_geographic(feeder) else 0
        self._east = math.cos(math.radians(latitude))
        self.placed = len(placed) if len(set(placed.values())) > 1 else 0
        points = lay_out(
            len(self.bus),
            [ends for element, ends in links if not element.normally_open],
            [ends for element, ends in links if element.normally_open],
            [self.bus[source.bus] for source in feeder.sources],
            {bus: self._stretched(at) for bus, at in placed.items()} if self.placed else {},
        )
        self._corner = complex(points.real.min(), points.imag.min())
        self._scale = _SIZE / (max(np.ptp(points.real), np.ptp(points.imag)) or 1)
        self.points: Complexes = np.round((points - self._corner) * self._scale, 2)
        self._at = {e.name: self.points[list(ends)].mean() for e, ends in links}
        self._at |= {s.name: self.points[self.bus[s.bus]] for s in feeder.sources}
        self._at |= {d.name: self.points[self.bus[d.connection.bus]] for d in feeder.ders}
        for element in feeder.elements:
            self._at.setdefault(element.name, self.points[self.bus[element.buses[0]]])

    def of(self, name: str) -> Point:
        """Of an element, a source or a DER."""
        return self._at[name].real, self._at[name].imag

    def _stretched(self, at: complex) -> complex:
        return complex(at.real * self._east, at.imag)

    @property
    def note(self) -> str:
        if not self.placed:
            return "The feeder has no coordinates, so it is laid out automatically."
        if rest := len(self.bus) - self.placed:
            return f"{words.count(rest, 'bus', 'buses')} without coordinates placed automatically."
        return ""


def run_map(run: Run, case: Case, first_step: int | None) -> FeederMap:
    steps = run.summary.steps
    places = Places(case, set(_first_step(run.lines, steps)["line"]))
    devices = _devices(run, case, places)
    by_bus = _ByBus(run, places, devices)
    histories, zones = np.unique(by_bus.states, axis=1, return_inverse=True)
    lost_kw = run.steps["demand_kw"] - run.steps["served_kw"]
    items = 4 * len(places.bus) + 2 * len(places.lines)
    stride = math.ceil(steps * items * 2 * 4 / 3 / DETAIL_BYTES)
    details = by_bus.details() | _line_details(run, places)
    return FeederMap(
        buses=list(places.bus),
        x=places.points.real,
        y=places.points.imag,
        zones=zones.ravel(),
        lines=[element.name for element, _ in places.lines],
        ends=np.array([ends for _, ends in places.lines], int),
        switches=[
            number
            for number, (element, _) in enumerate(places.lines)
            if element.is_switch or element.normally_open or element.name in case.operable
        ],
        devices=devices,
        frames=list(_frames(run, case, places, devices, by_bus, histories)),
        step_min=case.scenario.step_min,
        first_step=int(lost_kw.round(3).argmax() if first_step is None else first_step),
        details={name: Grid.of(values[::stride]) for name, values in details.items()},
        stride=stride,
        note=places.note,
    )


def _devices(run: Run, case: Case, places: Places) -> list[Device]:
    """The sources, and then the DERs. Islands get letters and colours as they first appear."""
    sources, ders = case.feeder.sources, case.feeder.ders
    devices = [
        Device(source.name, "grid", places.bus[source.bus], colour(k), _letters(k))
        for k, source in enumerate(sources)
    ]
    formers = run.ders.loc[run.ders["forming"], "der"].unique()
    number = {name: k for k, name in enumerate(formers, len(sources))}
    for der in ders:
        tint, tag = BLUE, ""
        if der.name in number:  # the first colour stays the grid's
            tint = COLOURS[1 + (number[der.name] - 1) % (len(COLOURS) - 1)]
            tag = _letters(number[der.name])
        bus = places.bus[der.connection.bus]
        devices.append(Device(der.name, der.kind, bus, tint, tag, der.kwh))
    return devices


def _letters(number: int) -> str:
    lap, letter = divmod(number, len(ascii_uppercase))
    return ascii_uppercase[letter] + (str(lap) if lap else "")


class _ByBus:
    """The tables of nodes and loads, as arrays by step and bus."""

    def __init__(self, run: Run, places: Places, devices: list[Device]) -> None:
        steps, nodes, loads = run.summary.steps, run.nodes, run.loads
        size = len(places.bus)
        node_bus = _first_step(nodes, steps)["bus"].map(places.bus).to_numpy(int)
        load_bus = _first_step(loads, steps)["bus"].map(places.bus).to_numpy(int)
        source = pd.Index([device.name for device in devices]).get_indexer(nodes["source"])
        self.source = np.full((steps, size), -1)
        self.source[:, node_bus] = source.reshape(steps, -1)
        v_pu = np.where(source >= 0, nodes["v_pu"], np.nan).reshape(steps, -1)
        self.vmin_pu = _gather(np.fmin, v_pu, node_bus, size)
        self.vmax_pu = _gather(np.fmax, v_pu, node_bus, size)
        self.demand_kw, self.served_kw = (
            _gather(np.add, by_step(loads, column, steps), load_bus, size)
            for column in ("demand_kw", "served_kw")
        )
        shed = self.served_kw < 0.999 * self.demand_kw - 1e-9
        self.states = np.where(self.source < 0, DEAD, 2 * (self.source + 1) + shed)

    def details(self) -> dict[str, Floats]:
        return {key: getattr(self, key) for key in ("vmin_pu", "vmax_pu", "demand_kw", "served_kw")}


def _line_details(run: Run, places: Places) -> dict[str, Floats]:
    steps = run.summary.steps
    of_row, names = pd.factorize(_first_step(run.lines, steps)["line"])
    drawn = names.get_indexer([element.name for element, _ in places.lines])
    size = len(names) + 1  # the last is for lines that were not recorded
    p_kw = _gather(np.add, by_step(run.lines, "p_kw", steps), of_row, size)
    loading = _gather(np.fmax, by_step(run.lines, "loading", steps), of_row, size)
    return {"p_kw": np.abs(p_kw[:, drawn]), "loading": loading[:, drawn]}


def _frames(
    run: Run, case: Case, places: Places, devices: list[Device], by_bus: _ByBus, histories: Ints
) -> Iterator[Frame]:
    steps, logs, spells = run.summary.steps, _logs(run), damage_spells(run)
    unknown = np.full((steps, len(case.feeder.sources)), np.nan)
    device_kw, stored_kwh = (
        np.hstack([unknown, by_step(run.ders, column, steps)]).round(1)
        for column in ("p_kw", "stored_kwh")
    )
    with (run.folder / STATES).open(encoding="utf-8") as file:
        opened = [set(json.loads(line)["open"]) for line in islice(file, steps)]
    names = [element.name for element, _ in places.lines]
    for step, row in enumerate(run.steps.itertuples()):
        source = by_bus.source[step]
        formers = np.unique(source[source >= 0]).tolist()
        yield Frame(
            time=row.time,
            demand_kw=row.demand_kw,
            served_kw=row.served_kw,
            voltages_pu=(row.vmin_pu, row.vmax_pu),
            states=histories[step],
            open=[number for number, name in enumerate(names) if name in opened[step]],
            islands=[
                (device, float(np.nansum(by_bus.served_kw[step, source == device])))
                for device in sorted(formers, key=lambda k: (devices[k].tag[1:], devices[k].tag))
            ],
            dead_kw=float(np.nansum(by_bus.demand_kw[step, source < 0])),
            device_kw=device_kw[step],
            stored_kwh=stored_kwh[step],
            marks=[
                Mark(spell.kind, places.of(spell.element), spell.text(case))
                for spell in spells
                if spell.first <= step < spell.end
            ],
            areas=[],
            log=logs[step],
        )


def _logs(run: Run) -> dict[int, list[tuple[str, str]]]:
    logs = defaultdict(list)
    for row in run.events.itertuples():
        tone = {"trip": "bad", "fault": "bad", "stuck": "bad", "repair": "good"}.get(row.kind)
        logs[row.step].append((words.event(row), tone or "plain"))
    for row in run.actions.itertuples():
        logs[row.step].append((words.action(row), "plain"))
    for row in run.steps.itertuples():
        if pd.notna(row.fallback):
            text = words.FALLBACKS.get(row.fallback, row.fallback)
            logs[row.step].insert(0, (f"Fallback: {text}", "warning"))
        if row.violations:
            logs[row.step].insert(0, (f"Limit broken: {row.worst_violation}", "bad"))
    return logs


def by_step(table: pd.DataFrame, column: str, steps: int) -> Floats:
    """A column of a Parquet table, whose steps all have the same rows."""
    return np.asarray(table[column], float).reshape(steps, len(table) // steps)


def _first_step(table: pd.DataFrame, steps: int) -> pd.DataFrame:
    return table.iloc[: len(table) // steps]


def _gather(join: np.ufunc, values: Floats, owners: Ints, size: int) -> Floats:
    """Joins the columns that have the same owner. An owner of none gets NaN."""
    joined = np.full((len(values), size), np.nan)
    order = np.argsort(owners, kind="stable")
    present, starts = np.unique(owners[order], return_index=True)
    if len(present):
        joined[:, present] = join.reduceat(values[:, order], starts, axis=1)
    return joined
