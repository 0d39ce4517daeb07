"""Fills the map from a run folder."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ...cosim.results.run import Run, read_states
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ..parts import words
from ..parts.chart import BLUE, COLOURS, colour
from ..parts.colourings import LOADING_GRADES, causes_under, voltage_grades
from ..parts.feeder_map import DEAD, Device, FeederMap, Frame, Grid, fixtures, gather, letters
from ..parts.page import as_json
from ..parts.places import Places
from .columns import LargeTables, by_step, in_step
from .dark_areas import reasons_in
from .field_work import crew_jobs, crew_marks, damage_marks, hazard_areas
from .interruptions import outage_histories
from .outages import damage_spells

DETAIL_BYTES, MAP_BYTES = 12_000_000, 19_000_000
"""What the numbers for hovering may take in the page, and the whole map with them."""


def worst_step(run: Run) -> int:
    """The step that ends with the most load out, and of equals the hardest on the limits."""
    steps = run.steps
    keys = pd.DataFrame(
        {
            "out_kw": (steps["demand_kw"] - steps["served_kw"]).round(3),
            "lost_kwh": steps["unserved_kwh"].round(3),
            "violations": steps["violations"],
            "sag_pu": -steps["vmin_pu"].round(3),
        }
    )
    return int(keys.sort_values(list(keys), ascending=False, kind="stable").index[0])


def run_map(run: Run, case: Case, tables: LargeTables, first_step: int) -> FeederMap:
    steps, step_min, limits = run.summary.steps, case.scenario.step_min, case.scenario.limits
    places = Places(case.feeder, set(in_step(tables.lines, 0, steps)["line"]))
    geometry, devices = places.geometry(case.operable), _devices(run, case, places)
    by_bus = _ByBus(run, tables.nodes, places, devices)
    details = by_bus.details() | _by_line(tables.lines, steps, places)
    is_open, spells = details.pop("closed") == 0, damage_spells(run)
    reasons, reason_of = zip(
        *(
            reasons_in(
                in_step(run.loads, step, steps),
                by_bus.load_bus,
                by_bus.source[step] < 0,
                geometry,
                is_open[step],
                [s.element for s in spells if s.kind == "fault" and s.first <= step < s.end],
            )
            for step in range(steps)
        ),
        strict=True,
    )
    histories, zones = np.unique(
        np.vstack([by_bus.states, *reason_of]), axis=1, return_inverse=True
    )

    logs, causes = _logs(run, case), causes_under(run.summary.strategy)
    jobs = crew_jobs(run, case)
    areas, areas_shown = hazard_areas(case, places, steps)
    of_sources = np.full((steps, len(case.feeder.sources)), np.nan)
    device_kw, stored_kwh = (
        np.hstack([of_sources, by_step(run.ders, column, steps)]).round(1)
        for column in ("p_kw", "stored_kwh")
    )
    frames = [
        Frame(
            time=row.time,
            demand_kw=row.demand_kw,
            served_kw=row.served_kw,
            voltages_pu=(row.vmin_pu, row.vmax_pu),
            states=histories[step],
            open=np.flatnonzero(is_open[step]).tolist(),
            islands=by_bus.islands(step),
            dead_kw=float(np.nansum(by_bus.demand_kw[step, by_bus.source[step] < 0])),
            device_kw=device_kw[step],
            stored_kwh=stored_kwh[step],
            marks=damage_marks(case, places, spells, step) + crew_marks(case, places, jobs, step),
            areas=areas_shown[step],
            log=logs[step],
            reasons=reasons[step],
            reason_of=histories[steps + step],
            date=words.date_and_time(case, step * step_min),
        )
        for step, row in enumerate(run.steps.itertuples())
    ]
    occurring = {reason.cause for own in reasons for reason in own}
    drawn = FeederMap(
        **geometry,
        zones=zones.ravel(),
        devices=devices,
        fixtures=fixtures(case.feeder, (state for state, _ in read_states(run))),
        histories=outage_histories(run, case, by_bus.load_bus, by_bus.source < 0),
        areas=areas,
        frames=frames,
        step_min=step_min,
        first_step=first_step,
        grades={
            "voltage": voltage_grades(limits.vmin_pu, limits.vmax_pu),
            "loading": LOADING_GRADES,
        },
        colouring="cause" if reasons[first_step] else "islands",
        causes={cause: shown for cause, shown in causes.items() if cause in occurring},
        details={},
    )
    return _with_details(drawn, details)


def _with_details(drawn: FeederMap, details: dict[str, Floats]) -> FeederMap:
    """The map with the numbers of as many steps as the page has room for, and at least one."""
    room_bytes = min(DETAIL_BYTES, MAP_BYTES - len(as_json(drawn)))
    step_bytes = sum(values.shape[1] for values in details.values()) * 2 * 4 / 3
    stride = math.ceil(len(drawn.frames) / max(room_bytes // step_bytes, 1))
    grids = {name: Grid.of(values[::stride]) for name, values in details.items()}
    return replace(drawn, details=grids, stride=stride)


def _devices(run: Run, case: Case, places: Places) -> list[Device]:
    """The sources, and then the DERs. Islands get letters and colours as they first appear."""
    sources, ders = case.feeder.sources, case.feeder.ders
    devices = [
        Device(source.name, "grid", places.bus[source.bus], colour(k), letters(k))
        for k, source in enumerate(sources)
    ]
    grid_forming_sources = run.ders.loc[run.ders["forming"], "der"].unique()
    number = {name: k for k, name in enumerate(grid_forming_sources, len(sources))}
    for der in ders:
        tint, tag = BLUE, ""
        if der.name in number:  # the first colour stays the grid's
            tint = COLOURS[1 + (number[der.name] - 1) % (len(COLOURS) - 1)]
            tag = letters(number[der.name])
        bus = places.bus[der.connection.bus]
        devices.append(Device(der.name, der.kind, bus, tint, tag, der.kwh))
    return devices


class _ByBus:
    """The tables of nodes and loads, as arrays by step and bus."""

    def __init__(
        self, run: Run, nodes: pd.DataFrame, places: Places, devices: list[Device]
    ) -> None:
        steps, loads = run.summary.steps, run.loads
        size, self._tags = len(places.bus), [device.tag for device in devices]
        node_bus = in_step(nodes, 0, steps)["bus"].astype(str).map(places.bus).to_numpy(int)
        self.load_bus = load_bus = in_step(loads, 0, steps)["bus"].map(places.bus).to_numpy(int)
        source = pd.Index([device.name for device in devices]).get_indexer(nodes["source"])
        self.source = np.full((steps, size), -1)
        self.source[:, node_bus] = source.reshape(steps, -1)
        v_pu = np.where(source >= 0, nodes["v_pu"], np.nan).reshape(steps, -1)
        self.vmin_pu = gather(np.fmin, v_pu, node_bus, size)
        self.vmax_pu = gather(np.fmax, v_pu, node_bus, size)
        self._by_load = {key: by_step(loads, key, steps) for key in ("demand_kw", "served_kw")}
        self.demand_kw, self.served_kw = (
            gather(np.add, values, load_bus, size) for values in self._by_load.values()
        )
        shed = self.served_kw < 0.999 * self.demand_kw - 1e-9
        self.states = np.where(self.source < 0, DEAD, 2 * (self.source + 1) + shed)

    def islands(self, step: int) -> list[tuple[int, float]]:
        """The forming device and served kW of each island, in the order of their letters."""
        source, tags = self.source[step], self._tags
        grid_forming_sources = np.unique(source[source >= 0]).tolist()
        return [
            (device, float(np.nansum(self.served_kw[step, source == device])))
            for device in sorted(grid_forming_sources, key=lambda k: (tags[k][1:], tags[k]))
        ]

    def details(self) -> dict[str, Floats]:
        return {"vmin_pu": self.vmin_pu, "vmax_pu": self.vmax_pu, **self._by_load}


def _by_line(lines: pd.DataFrame, steps: int, places: Places) -> dict[str, Floats]:
    of_row, names = pd.factorize(in_step(lines, 0, steps)["line"].astype(str))
    drawn = names.get_indexer([element.name for element, _ in places.lines])
    size = len(names) + 1  # the last is for lines that were not recorded
    p_kw = gather(np.add, by_step(lines, "p_kw", steps), of_row, size)
    loading = gather(np.fmax, by_step(lines, "loading", steps), of_row, size)
    closed = gather(np.fmax, by_step(lines, "closed", steps), of_row, size)
    return {"p_kw": abs(p_kw[:, drawn]), "loading": loading[:, drawn], "closed": closed[:, drawn]}


def _logs(run: Run, case: Case) -> dict[int, list[tuple[str, str]]]:
    logs = defaultdict(list)
    for row in run.events.itertuples():
        tone = {"trip": "bad", "fault": "bad", "stuck": "bad", "repair": "good"}.get(row.kind)
        logs[row.step].append((words.event(row), tone or "plain"))
    for row in run.actions.itertuples():
        later = row.at_min > row.step * case.scenario.step_min + 1e-6
        text = f"{words.clock(case, row.at_min)} " * later + words.action(row)
        logs[row.step].append((text, "warning" if row.action.startswith("failed_") else "plain"))
    for row in run.steps.itertuples():
        if pd.notna(row.fallback):
            text = words.FALLBACKS.get(row.fallback, row.fallback)
            logs[row.step].insert(0, (f"Fallback: {text}", "warning"))
        if row.caused_violations > 0:
            text = f"The controller broke a limit: {row.worst_caused_violation}"
            logs[row.step].insert(0, (text, "bad"))
        elif row.violations:
            whose = ", not by the controller" if row.caused_violations == 0 else ""
            logs[row.step].insert(0, (f"Limit broken{whose}: {row.worst_violation}", "warning"))
    return logs
