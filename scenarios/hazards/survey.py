"""Applies the scenario's `geography`: finds the feeder's scale, its place and its cables."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid import coordinates
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Floats
from ..assets.lookup import NameLookup
from ..reading.definitions import definitions
from ..reading.findings import Findings
from ..schema.hazards import GeographySettings
from . import earth
from .earth import DEGREES
from .site import Site

_MAX_DRAWING_M_PER_UNIT = 20_000.0
"""The most metres to a unit of a drawing. A larger unit is likelier to be a degree."""
_STRAY_DEGREES = 20.0
"""The distance, in degrees, from which a bus has lost its coordinates: no feeder is so wide."""
_MAX_SCALE_ERROR = 2.5
"""The most by which drawn and stated lengths may differ. Feet for metres is a factor of 3.3."""
_MAX_LATITUDE = 85.0
"""The highest latitude of any feeder. A higher one is a longitude given in the wrong place."""
_RESETS_UNIT = {*("r1", "x1", "r0", "x0", "c1", "c0", "b1", "b0"), "rmatrix", "xmatrix", "cmatrix"}


def check_geography(settings: GeographySettings, findings: Findings) -> None:
    """Records an error for keys of `geography` that exclude each other."""
    if settings.coordinates == "degrees" and settings.metres_per_unit:
        findings.error(("geography", "metres_per_unit"), "degrees need no scale. Leave it out.")
    if settings.crs and (settings.metres_per_unit or settings.coordinates != "auto"):
        message = "already says what the coordinates are. Leave out the other key that does."
        findings.error(("geography", "crs"), message)
    if settings.latitude_first and settings.file is None:
        findings.error(("geography", "latitude_first"), "applies only to geography.file.")
    if (place := settings.place) and not findings.failed("geography", "place"):
        if place.lat is None or place.lon is None:
            findings.error(("geography", "place"), "needs both, as in {lat: 29.95, lon: -90.07}.")
        elif abs(place.lat) > _MAX_LATITUDE:
            message = f"{place.lat:g} is no latitude of a feeder. Are lat and lon swapped?"
            findings.error(("geography", "place", "lat"), message)


def underground_lines(
    settings: GeographySettings, feeder: Feeder, names: NameLookup
) -> frozenset[str]:
    """The cables that the feeder file shows, as the scenario corrects them."""
    lines = names.of_kind("line")
    listed: dict[str, set[str]] = {"underground": set(), "overhead": set()}
    for key, chosen in listed.items():
        for i, target in enumerate(getattr(settings, key)):
            with names.findings.at("geography", key, i):
                chosen.update(names.find(target, lines, "line"))
    for name in sorted(listed["underground"] & listed["overhead"]):
        names.findings.error(("geography", "overhead"), f"{name} is listed as underground too.")
    shown = {element.name for element in feeder.elements if element.underground}
    return frozenset((shown | listed["underground"]) - listed["overhead"])


def line_strengths(settings: GeographySettings, names: NameLookup) -> dict[str, float]:
    """The entries of `geography.strengths`, by the full names of their lines."""
    lines, strengths = names.of_kind("line"), {}
    for written, strength in settings.strengths.items():
        with names.findings.at("geography", "strengths", written):
            strengths.update(dict.fromkeys(names.find(written, lines, "line"), strength))
    return strengths


def survey(settings: GeographySettings, feeder: Feeder, underground: frozenset[str]) -> Site:
    """Places the feeder on the ground, or raises an InputError if that cannot be done."""
    points = coordinates.bus_coordinates(feeder)
    if len(set(points.values())) < 2:
        raise InputError(
            f"feeder {feeder.name} has no bus coordinates. Give them with geography.file, with "
            "BusCoords, LatLongCoords or SetBusXY in OpenDSS, or as geodata in pandapower."
        )
    xy = np.array(list(points.values()))
    middle = (xy.min(axis=0) + xy.max(axis=0)) / 2
    guess = settings.coordinates == "auto" and settings.metres_per_unit is None
    crs, origin = settings.crs, None
    if crs:
        origin, scale_m = _projected(feeder, middle, crs)
    elif settings.coordinates == "degrees" or (guess and coordinates.is_geographic(feeder)):
        _check_degrees(feeder, list(points), xy)
        crs, origin, scale_m = DEGREES, middle, earth.metres_per_degree(middle[1])
    else:
        scale_m = np.full(2, settings.metres_per_unit or _fitted_scale(feeder, guess))
    if settings.place:
        origin = np.array([settings.place.lon, settings.place.lat], float)
    return Site(feeder, points, middle, scale_m, underground, origin, crs, bool(settings.place))


def reset_units(feeder: Feeder) -> str:
    """Sentences, with a leading space, on the lines whose unit of length OpenDSS has reset."""
    lacking = [e.name for e in feeder.elements if e.kind == "line" and not e.length_m]
    defined = definitions(feeder.script, "line") if lacking else {}
    reset = []
    for name in lacking:
        said = [
            key for key, _ in defined.get(name, ()) if key in {"units", "switch", *_RESETS_UNIT}
        ]
        if "units" in said and "switch" not in said and said[-1] != "units":
            reset.append((name, said[-1]))
    if not reset:
        return ""
    (name, key), others = reset[0], f" and {len(reset) - 1:,} more" if len(reset) > 1 else ""
    return (
        f" OpenDSS has reset the length unit of {name}{others}, since {key}= follows units=. "
        "Put units= after the impedances."
    )


def _check_degrees(feeder: Feeder, buses: list[str], xy: Floats) -> None:
    if not earth.could_be_degrees(xy):
        raise InputError(
            f"the coordinates of feeder {feeder.name} are no longitudes and latitudes. Where "
            "the latitude comes first, read the file with LatLongCoords or "
            "geography.latitude_first."
        )
    away = np.abs(xy - np.median(xy, axis=0)).max(axis=1)
    if away.max() > _STRAY_DEGREES:
        bus, (x, y) = buses[away.argmax()], xy[away.argmax()]
        raise InputError(
            f"bus {bus} of feeder {feeder.name} is at longitude {x:g} and latitude {y:g}, far "
            "from the others. Correct its coordinates, or leave them out."
        )


def _projected(feeder: Feeder, middle: Floats, crs: str) -> tuple[Floats, Floats]:
    """The longitude and latitude of the middle, and the metres to a unit there."""
    nudge = 1e-3
    origin, *beside = earth.project(
        middle + nudge * np.array([[0, 0], [1, 0], [0, 1]]), crs, DEGREES
    )
    if not earth.could_be_degrees(np.array([origin, *beside])):
        raise InputError(
            f"in {crs}, the middle of feeder {feeder.name} is nowhere on the earth. Check "
            "geography.crs, and that x comes before y."
        )
    scale_m = earth.distance_m(origin, np.array(beside)) / nudge
    factor = coordinates.metres_per_unit(feeder, (scale_m[0], scale_m[1])) or 1.0
    if not 1 / _MAX_SCALE_ERROR < factor < _MAX_SCALE_ERROR:
        raise InputError(
            f"the lines of feeder {feeder.name} are {factor:.2g} times as long as {crs} draws "
            "them. Check geography.crs: its unit may be feet for metres, or the reverse."
        )
    return origin, scale_m


def _fitted_scale(feeder: Feeder, may_be_degrees: bool) -> float:
    scale = coordinates.metres_per_unit(feeder)
    if scale is None:
        raise InputError(
            f"the lines of feeder {feeder.name} have no lengths with units, so the scale of its "
            f"coordinates is unknown.{reset_units(feeder)} Set geography.metres_per_unit, or "
            "geography.coordinates: degrees."
        )
    if may_be_degrees and scale > _MAX_DRAWING_M_PER_UNIT:
        raise InputError(
            f"a unit of the coordinates of feeder {feeder.name} is {scale / 1000:.0f} km. If they "
            "are degrees with the latitude first, read them with LatLongCoords or "
            "geography.latitude_first. Else set geography.coordinates."
        )
    return scale
