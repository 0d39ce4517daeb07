"""Fragility curves: the chance that a span fails, by the highest intensity that it meets."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Floats
from ..reading.csv_table import CsvTable
from ..schema.hazards import CurveName, FragilitySettings, HazardSettings, Range
from .spans import Equipment

Curve = Callable[[Floats], Floats]

POLE_SPAN_M = 50.0
"""The distance from one pole to the next. The wind curves state no span, so it is an assumption."""
CIRCUIT_M = 1000.0
"""The length for which Hazus's share of failed circuits is taken as a chance: an assumption."""
_MPH = 0.44704
_HUB_WIND = 0.9 / 0.8
"""The wind at a turbine's hub, 90 m up, over that near the ground, as temoatools has it."""
_CHANCE_HEADING = re.compile(r"chance|probab")
_OTHER_SPEED = re.compile(r"(?<![a-z])(?:mph|km[/_ ]?h|kph|knots?|kts?)(?![a-z])")
_MUST_RISE = "The intensities must rise, and the chances must not fall."
_CIRCUITS_FAILED = (0.04, 0.12, 0.5, 0.8)
"""The share of circuits that fail in each of Hazus's four damage states."""


def _lognormal(median: float, beta: float, shift: float, intensity: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(np.log(np.maximum(intensity - shift, 1e-300) / median) / beta))


def _through(points: Sequence[Range], intensity: Floats) -> Floats:
    levels, chances = zip(*points, strict=True)
    return np.interp(intensity, levels, chances, left=0.0)


def _circuits(medians_g: tuple[float, ...], betas: tuple[float, ...], pga_g: Floats) -> Floats:
    """The expected share of failed circuits, over the damage states."""
    reached = [_lognormal(m, beta, 0.0, pga_g) for m, beta in zip(medians_g, betas, strict=True)]
    return np.diff(_CIRCUITS_FAILED, prepend=0.0) @ np.array(reached)


def _quanta_pole(wind_m_s: Floats) -> Floats:
    return 1e-4 * np.exp(0.0421 * np.minimum(wind_m_s / _MPH, 1000))


def _quanta_conductor(wind_m_s: Floats) -> Floats:
    return 8e-12 * (wind_m_s / _MPH) ** 5.1731


# Each with what it is a function of. docs/hazards.md gives their sources.
CURVES: dict[CurveName, tuple[str, Curve]] = {
    "pole_20y": ("wind", partial(_lognormal, 65.2, 0.113, 0.0)),
    "pole_40y": ("wind", partial(_lognormal, 63.0, 0.139, 0.0)),
    "pole_60y": ("wind", partial(_lognormal, 57.2, 0.195, 0.0)),
    "pole_quanta": ("wind", _quanta_pole),
    "conductor_quanta": ("wind", _quanta_conductor),
    "circuit_standard": (
        "shaking",
        partial(_circuits, (0.24, 0.33, 0.58, 0.89), (0.25, 0.2, 0.15, 0.15)),
    ),
    "circuit_anchored": (
        "shaking",
        partial(_circuits, (0.28, 0.4, 0.72, 1.1), (0.3, 0.2, 0.15, 0.15)),
    ),
    "flooded_pole": ("water", partial(_lognormal, 1.28, 0.5, 0.01)),
    "burnt_pole": ("fire", partial(_through, ((0.0, 0.0), (1.0, 0.5)))),
}


def _listed(unit_m_s: float, *points: Range) -> Curve:
    return partial(_through, [(speed * unit_m_s, chance) for speed, chance in points])


_HAZUS_PLANT = partial(_lognormal, 0.42, 0.5, 0.0)
_FLOODED_PAD = partial(_lognormal, 0.9, 0.5, 0.01)
_FLOODED_BATTERY = partial(_lognormal, 0.7, 0.4, 0.01)
# By what they are a function of, and the equipment. docs/hazards.md gives their sources.
EQUIPMENT_CURVES: dict[str, dict[str, Curve]] = {
    "wind": {
        "substation": _listed(
            1 / 3.6, (120, 0.046), (160, 0.091), (200, 0.215), (240, 0.648), (301, 0.932)
        ),
        "pv": _listed(_MPH, (120, 0), (140, 0.106), (160, 0.525), (180, 0.866), (200, 1)),
        "wind": _listed(
            1852 / 3600 / _HUB_WIND,
            (97, 0),
            (116, 0.031),
            (128, 0.169),
            (141, 0.538),
            (157, 0.899),
            (195, 1),
        ),
    },
    "shaking": {
        "substation": partial(_lognormal, 0.34, 0.4, 0.0),
        **dict.fromkeys(("pv", "wind", "battery", "diesel"), _HAZUS_PLANT),
    },
    "water": {
        "transformer": partial(_lognormal, 1.2, 0.5, 0.01),
        "substation": _FLOODED_PAD,
        "pv": partial(_lognormal, 0.8, 0.4, 0.01),
        **dict.fromkeys(("battery", "diesel"), _FLOODED_BATTERY),
    },
}
_LOADS = {"tornado": "wind", "hurricane": "wind", "earthquake": "shaking", "flood": "water"}


def risk(curve: Curve, intensity: Floats) -> Floats:
    """The risk at an intensity: what follows this curve survives with the chance exp(-risk)."""
    chance = np.where(intensity > 0, np.minimum(curve(intensity), 1.0), 0.0)
    with np.errstate(divide="ignore"):
        return -np.log1p(-chance)


@dataclass(frozen=True)
class Fragility:
    """A curve for lines, and the length for which it gives the chance."""

    curve: Curve
    span_m: float

    def risk_per_m(self, intensity: Floats) -> Floats:
        """The risk of a metre of line.

        A stretch survives, with all its spans, with chance exp(-risk).
        """
        return risk(self.curve, intensity) / self.span_m

    def of_pole(self, intensity: Floats) -> Floats:
        """The chance that one pole fails."""
        return -np.expm1(-POLE_SPAN_M * self.risk_per_m(intensity))


def equipment_curve(item: Equipment, settings: HazardSettings, lines: Fragility) -> Curve:
    """The user's curve, else a bundled one. Without either, only what is on a pole can fail.

    A fire takes everything as it takes a pole.
    """
    load = _LOADS.get(settings.kind or "")
    if item.kind in settings.equipment_curves:
        return partial(_through, settings.equipment_curves[item.kind])
    if item.kind == "communication":
        return lines.of_pole
    if load == "water" and item.on_pad:
        return _FLOODED_PAD
    if load is None or (item.kind == "transformer" and not item.on_pad and load != "water"):
        return lines.of_pole
    return EQUIPMENT_CURVES[load].get(item.kind, np.zeros_like)


def with_defaults(settings: FragilitySettings, usual: CurveName) -> FragilitySettings:
    """The settings with one curve and its span, or an InputError if the keys do not fit."""
    if (settings.median is None) != (settings.beta is None):
        raise InputError("a lognormal curve needs both median and beta.")
    given = [k for k in ("curve", "median", "points", "file") if getattr(settings, k) is not None]
    if len(given) > 1:
        raise InputError(f"has {' and '.join(given)}. Give one curve.")
    name = settings.curve if given else usual
    if name and CURVES[name][0] != (load := CURVES[usual][0]):
        fitting = ", ".join(other for other, (kind, _) in CURVES.items() if kind == load)
        raise InputError(f"{name} is a curve for {CURVES[name][0]}. For {load}, use {fitting}.")
    span_m = CIRCUIT_M if name and CURVES[name][0] == "shaking" else POLE_SPAN_M
    return settings.model_copy(update={"curve": name, "span_m": settings.span_m or span_m})


def make_fragility(settings: FragilitySettings, table: CsvTable | None) -> Fragility:
    """The curve for lines that the settings give. `table` is the content of their `file`."""
    curve: Curve
    if settings.curve:
        curve = CURVES[settings.curve][1]
    elif settings.median and settings.beta:
        curve = partial(_lognormal, settings.median, settings.beta, 0.0)
    else:
        points = _read_points(table) if table else settings.points or ()
        check_points(points, table)
        curve = partial(_through, points)
    return Fragility(curve, settings.span_m or POLE_SPAN_M)


def _read_points(table: CsvTable) -> tuple[Range, ...]:
    """The points of a curve's table. The chances are known by their heading, or are column two."""
    headed = (n for n in range(table.width) if _CHANCE_HEADING.search(table.heading(n)))
    chance = next(headed, 1)
    others = [n for n in range(table.width) if n != chance and table.cells(n)[-1][:1].isdigit()]
    if len(others) != 1 or chance >= table.width:
        raise InputError(f"{table.file} needs two columns of numbers: intensity and chance.")
    if unit := _OTHER_SPEED.search(table.heading(others[0])):
        raise InputError(f"{table.file} has its wind speeds in {unit[0]}. Give them in m/s.")
    levels, chances = (table.numbers(n, None).tolist() for n in (others[0], chance))
    if "%" in table.heading(chance) and "%" not in table.cells(chance)[0]:
        chances = [percent / 100 for percent in chances]
    return tuple(zip(levels, chances, strict=True))


def check_points(points: Sequence[Range], table: CsvTable | None) -> None:
    """Raises an InputError unless the points are a curve. `table` is where they were read."""
    if len(points) < 2:
        raise InputError("a curve needs at least two points.")
    wrong = [
        (n, f"the chance {chance:g} is not between 0 and 1. Write a percentage as 5%.")
        for n, (_, chance) in enumerate(points)
        if not 0 <= chance <= 1
    ]
    wrong += [
        (n, f"({b[0]:g}, {b[1]:g}) follows ({a[0]:g}, {a[1]:g}). {_MUST_RISE}")
        for n, (a, b) in enumerate(pairwise(points), 1)
        if b[0] <= a[0] or b[1] < a[1]
    ]
    if wrong:
        raise table.refuse(wrong) if table else InputError(*(message for _, message in wrong))
