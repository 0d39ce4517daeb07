"""The charts of a run, all over the same axis of time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...cosim.results.run import Run
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...scenarios.reading.calendar import RunClock
from ..parts import words
from ..parts.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Axis,
    Chart,
    Series,
    Symbol,
)
from ..parts.chart import colour as nth_colour
from ..parts.chart import dash as nth_dash
from .columns import by_step
from .outages import damage_spells

_MAX_ROWS = 40
_MAX_LINES = 6
_SMALLEST_ERROR_PU = 1e-7
_KINDS = {"diesel": "Diesel", "pv": "PV", "wind": "Wind", "battery": "Battery"}
_DEVICES = {"cooling_kw": "Air conditioning", "charging_kw": "Charging", "pv_kw": "PV output"}
_EVENTS: dict[str, tuple[tuple[str, ...], str, Symbol]] = {
    "Damage": (("trip", "fault", "stuck", "planned"), RED, "cross"),
    "Cut clear": (("clear",), PURPLE, "diamond"),
    "Report or estimate": (("report", "announce"), INK, "circle"),
    "Repair": (("repair",), GREEN, "plus"),
    "Fuel delivery": (("refuel",), BLUE, "plus"),
}
_OPERATIONS: dict[str, tuple[str, Symbol, bool]] = {
    "Opened": (INK, "square", True),
    "Closed": (INK, "square", False),
    "Started": (GREEN, "up", False),
    "Stopped": (GREEN, "down", True),
    "By protection": (RED, "diamond", False),
    "Refused or failed": (PURPLE, "cross", False),
}
_DONE = {"open": "Opened", "close": "Closed", "start": "Started", "stop": "Stopped"}


class RunCharts:
    """Makes the charts of one run."""

    def __init__(self, run: Run, case: Case) -> None:
        self.run, self.case, self.steps = run, case, run.steps
        self.edges = np.arange(run.summary.steps + 1) * case.scenario.step_min
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2
        self.timeline = run.timeline
        self.changes = np.append(self.timeline["at_min"], self.edges[-1])
        """The edges of the timeline, whose states may change within a step."""
        self.time = Axis.of_time(RunClock.of(case.scenario), self.edges[-1])

    def resilience(self, alone: pd.DataFrame | None) -> Chart:
        """The served load over time, beside `alone`, the timeline of protection alone."""
        demand_kw, served_kw = self.timeline["demand_kw"], self.timeline["served_kw"]
        series = [
            Series("", "band", self.changes, served_kw, BLUE, quiet=True),
            Series("Served", "steps", self.changes, served_kw, BLUE, width=2.5),
            Series("Demand", "steps", self.changes, demand_kw, INK, dash="dashed", width=1.2),
            Series("Lost", "band", self.changes, demand_kw, RED, base=served_kw, hollow=True),
        ]
        if alone is not None:
            edges, alone_kw = np.append(alone["at_min"], self.edges[-1]), alone["served_kw"]
            series.append(Series("Protection alone", "steps", edges, alone_kw, GREY, dash="dotted"))
        top_kw, curves = demand_kw.max() or 1.0, len(series)
        for name, (kinds, colour, symbol) in _EVENTS.items():
            notes = defaultdict(list)
            for row in self.run.events[self.run.events["kind"].isin(kinds)].itertuples():
                notes[row.step].append(words.event(row))
            if steps := list(notes):  # each kind in a lane of its own above the curve
                lane_kw = np.full(len(steps), top_kw * (1 + 0.06 * (len(series) - curves + 1)))
                texts = [_note(self.case.clock(step), notes[step]) for step in steps]
                points = Series(name, "points", self.edges[steps], lane_kw, colour, symbol=symbol)
                series.append(replace(points, notes=texts))
        axis = Axis("Power (kW)", low=0)
        return Chart("resilience", "Resilience curve", self.time, axis, series, wide=True)

    def switching(self) -> Iterator[Chart]:
        actions = self.run.actions
        operations = list(actions[~actions["action"].str.startswith("set_")].itertuples())
        spells = damage_spells(self.run)
        firsts = [(s.first, s.element) for s in spells] + [(o.step, o.element) for o in operations]
        names = list(dict.fromkeys(name for _, name in sorted(firsts, key=lambda pair: pair[0])))
        if not names:
            return
        # A storm has more faults than there are rows, and they come before any switching.
        by_others = {o.element for o in operations if o.by != "protection"}
        commanded = {o.element for o in operations if o.by == "controller"}
        ranked = sorted(names, key=lambda name: (name not in commanded, name not in by_others))
        shown = set(ranked[:_MAX_ROWS])
        row = {name: number for number, name in enumerate(n for n in names if n in shown)}
        series = []
        if spells := [spell for spell in spells if spell.element in row]:
            series.append(
                Series(
                    "Damaged",
                    "bars",
                    self.edges[[spell.end for spell in spells]],
                    [row[spell.element] for spell in spells],
                    RED,
                    base=self.edges[[spell.first for spell in spells]],
                    hollow=True,
                    width=10,
                    notes=[spell.text(self.case) for spell in spells],
                )
            )
        for name, (colour, symbol, hollow) in _OPERATIONS.items():
            if own := [o for o in operations if o.element in row and _operation(o) == name]:
                x, y = [o.at_min for o in own], [row[o.element] for o in own]
                notes = [f"{words.clock(self.case, o.at_min)}\n{words.action(o)}" for o in own]
                series.append(
                    Series(name, "points", x, y, colour, symbol=symbol, hollow=hollow, notes=notes)
                )
        cut = ""
        if len(row) < len(names):
            cut = f"{len(row)} of {len(names):,} elements: above all, those that were operated."
        axis = Axis(rows=list(row))
        yield Chart("switching", "Switching timeline", self.time, axis, series, cut, wide=True)

    def voltage(self) -> Chart:
        steps, limits = self.steps, self.case.scenario.limits
        low_pu, high_pu = self.timeline["vmin_pu"], self.timeline["vmax_pu"]
        series = [
            Series("", "band", self.changes, high_pu, SKY, base=low_pu, quiet=True),
            Series("Highest", "steps", self.changes, high_pu, BLUE, dash="dotted"),
            Series("Lowest", "steps", self.changes, low_pu, BLUE),
            *self._limits("Limits", limits.vmin_pu, limits.vmax_pu),
        ]
        by_controller = steps["caused_violations"] > 0
        for name, colour, chosen, column in (
            (
                "A limit broken",
                ORANGE,
                (steps["violations"] > 0) & ~by_controller,
                "worst_violation",
            ),
            ("Broken by the controller", RED, by_controller, "worst_caused_violation"),
        ):
            if len(broken := steps[chosen]):
                over = broken[column].str.startswith("overvoltage")
                own = self.timeline[self.timeline["step"].isin(broken["step"])].groupby("step")
                y = np.where(
                    over, own["vmax_pu"].max(), own["vmin_pu"].min().fillna(limits.vmin_pu)
                )
                x, notes = (
                    self.middles[broken["step"]],
                    list(broken["time"] + "\n" + broken[column]),
                )
                symbol: Symbol = "cross" if colour == RED else "diamond"
                series.append(Series(name, "points", x, y, colour, symbol=symbol, notes=notes))
        axis = Axis("Voltage (pu)", low=limits.vmin_pu - 0.005, high=limits.vmax_pu + 0.005)
        return Chart("voltage", "Voltage range", self.time, axis, series, wide=True)

    def ders(self) -> Iterator[Chart]:
        ders, steps = self.case.feeder.ders, self.run.summary.steps
        if not ders:
            return
        kinds = np.array([der.kind for der in ders])
        p_kw = by_step(self.run.ders, "p_kw", steps)
        if len(ders) <= _MAX_LINES:
            outputs = {der.name: p_kw[:, k] for k, der in enumerate(ders)}
        else:
            outputs = {
                f"{label} ({(kinds == kind).sum()})": p_kw[:, kinds == kind].sum(axis=1)
                for kind, label in _KINDS.items()
                if kind in kinds
            }
        batteries = [k for k, der in enumerate(ders) if der.kind == "battery" and der.kwh]
        yield Chart(
            "der-output",
            "DER output",
            self.time,
            Axis("Power (kW)", low=0),
            self._lines("steps", outputs),
            "Below zero, a battery charges." if batteries else "",
            wide=not batteries,
        )
        if batteries:
            start_kwh = [der.initial_kwh for der in ders]
            kwh = np.vstack([start_kwh, by_step(self.run.ders, "stored_kwh", steps)])[:, batteries]
            full_kwh = np.array([ders[k].kwh for k in batteries])
            shares = dict(zip((ders[k].name for k in batteries), (kwh / full_kwh).T, strict=True))
            if len(batteries) > _MAX_LINES:
                shares = {f"All {len(batteries)} batteries": kwh.sum(axis=1) / full_kwh.sum()}
            series = self._lines("line", {name: 100 * share for name, share in shares.items()})
            axis = Axis("Charge (%)", low=0, high=100)
            yield Chart("battery-charge", "Battery charge", self.time, axis, series)

    def homes(self) -> list[Chart]:
        homes, steps = self.run.homes, self.run.summary.steps
        indoor_c, ends = by_step(homes, "indoor_c", steps), self.edges[1:]
        settings = self.case.scenario.households
        assert settings is not None
        temperatures = {
            "Mean": indoor_c.mean(axis=1),
            "Warmest home": indoor_c.max(axis=1),
            "Coldest home": indoor_c.min(axis=1),
        }
        series = [replace(line, x=ends) for line in self._lines("line", temperatures)]
        series += self._limits("Comfort band", settings.comfort_min_c, settings.comfort_max_c)
        powers = {
            name: by_step(homes, column, steps).sum(axis=1) for column, name in _DEVICES.items()
        }
        power = Axis("Power (kW)", low=0)
        return [
            Chart("comfort", "Indoor temperature", self.time, Axis("Temperature (°C)"), series),
            Chart("homes", "Devices of all homes", self.time, power, self._lines("steps", powers)),
        ]

    def errors(self) -> Iterator[Chart]:
        models = {
            "Linear model": "v_error_uncorrected_max_pu",
            "Corrected by AC": "v_error_max_pu",
            "Forecast error": "v_forecast_error_max_pu",
            "Second AC engine": "v_cross_check_max_pu",
        }
        errors = {name: self.steps[column].astype(float) for name, column in models.items()}
        shown = {
            name: np.maximum(error_pu.to_numpy(), _SMALLEST_ERROR_PU)
            for name, error_pu in errors.items()
            if (error_pu > _SMALLEST_ERROR_PU).any()
        }
        if shown:
            yield Chart(
                "model-error",
                "Largest voltage error against AC",
                self.time,
                Axis("Error (pu)", log=True),
                self._lines("steps", shown),
                "The linear models against the AC check, in the state that each step ended in.",
            )

    def decisions(self) -> Chart:
        steps, seconds = self.steps, self.steps["decision_seconds"]
        series = [Series("Decision time", "steps", self.edges, seconds, GREY)]
        reasons = self.run.rejections.groupby("step")["reason"].agg(list)
        if len(reasons):
            notes = [_note(self.case.clock(step), own) for step, own in reasons.items()]
            x, y = self.middles[reasons.index], seconds.to_numpy()[reasons.index]
            series.append(Series("Proposals rejected", "points", x, y, ORANGE, notes=notes))
        if len(fell := steps[steps["fallback"].notna()]):
            notes = list(fell["time"] + "\nFallback: " + fell["fallback_reason"].fillna(""))
            x, y = self.middles[fell["step"]], fell["decision_seconds"]
            series.append(Series("Fallback", "points", x, y, RED, symbol="up", notes=notes))
        return Chart("decisions", "Time for a decision", self.time, Axis("Time (s)", low=0), series)

    def _limits(self, name: str, *values: float) -> list[Series]:
        return [
            Series(
                name, "line", self.edges[[0, -1]], [y, y], RED, dash="long", width=1.2, quiet=True
            )
            for y in values
        ]

    def _lines(self, kind: Any, values: dict[str, Floats]) -> list[Series]:
        return [
            Series(name, kind, self.edges, y, nth_colour(k), dash=nth_dash(k))
            for k, (name, y) in enumerate(values.items())
        ]


def _operation(row: Any) -> str:
    if row.action not in _DONE:
        return "Refused or failed"
    return "By protection" if row.by == "protection" else _DONE[row.action]


def _note(title: str, lines: list[str] | pd.Series, most: int = 8) -> str:
    rest = [f"and {len(lines) - most:,} more"] if len(lines) > most else []
    return "\n".join([title, *lines[:most], *rest])
