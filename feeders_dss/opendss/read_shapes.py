"""Reads the shapes and curves that loads, DERs and sources follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..grid.shapes import Curve, Shape
from ..typing import Floats
from .probe import Probe, numbers


class Shapes:
    """Collects the shapes in use. Reading one changes the engine's active element."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self.read: dict[str, Shape] = {}

    def followed(self, daily: str, yearly: str) -> str | None:
        """The key of the daily shape, or else of the yearly one. The active element stays so."""
        if not (name := (daily or yearly).lower()):
            return None
        if name not in self.read:
            active = self._probe.dss.CktElement.Name().lower()
            if shape := self._load_shape(name):
                self.read[name] = shape
            self._probe.select(active)
        if name in self.read and not daily and not self.read[name].yearly:
            self.read[name] = replace(self.read[name], yearly=True)
        return name if name in self.read else None

    def temperature(self, name: str) -> str | None:
        if not name:
            return None
        key, ask = f"tshape.{name}", self._probe.ask
        values = np.array(numbers(ask(key, "temp")))
        if not len(values):
            return None
        hours = np.array(numbers(ask(key, "hour")))
        self.read[key] = _shape(values, float(ask(key, "interval")), hours)
        return key

    def curve(self, name: str) -> Curve | None:
        if not name:
            return None
        curves = self._probe.dss.XYCurves
        curves.Name(name)
        if not curves.Npts():
            return None
        return tuple(map(float, curves.XArray())), tuple(map(float, curves.YArray()))

    def growth(self, name: str) -> float:
        """The factor by which a load with this GrowthShape, or with none, has grown."""
        solution = self._probe.dss.Solution
        if not (year := solution.Year()):
            return 1.0
        if not name:
            return float((1 + solution.PctGrowth() / 100) ** (year - 1))
        years, rates = (
            numbers(self._probe.ask(f"growthshape.{name}", k)) for k in ("year", "mult")
        )
        ends = [*years[1:], year]
        spans = zip(years, ends, rates, strict=False)
        return float(
            np.prod([rate ** max(min(end, year) - start, 0) for start, end, rate in spans])
        )

    def _load_shape(self, name: str) -> Shape | None:
        shapes = self._probe.dss.LoadShape
        shapes.Name(name)
        if not shapes.Npts():
            return None
        values, kvar_values = np.array(shapes.PMult(), float), np.array(shapes.QMult(), float)
        shape = _shape(values, shapes.HrInterval(), np.array(shapes.TimeArray(), float))
        # Without values for kvar, the engine answers with a single zero.
        has_kvar = len(kvar_values) == len(values) and (
            len(values) > 1 or bool(numbers(self._probe.ask(f"loadshape.{name}", "qmult")))
        )
        shape = replace(
            shape, actual_kw=bool(shapes.UseActual()), kvar_values=kvar_values if has_kvar else None
        )
        if (
            shape.between != "hold"
            and self._probe.ask(f"loadshape.{name}", "interpolation") == "edge"
        ):
            return replace(shape, between="last")
        return shape


def _shape(values: Floats, interval_h: float, hours: Floats) -> Shape:
    if interval_h <= 0 and len(hours) == len(values) and hours[-1] > 0:
        return Shape(hours, values, float(hours[-1]), between="interpolate")
    interval_h = interval_h if interval_h > 0 else 1.0
    return Shape(np.arange(len(values), dtype=float) * interval_h, values, len(values) * interval_h)
