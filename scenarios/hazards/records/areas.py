"""A flood or a wildfire: areas from a GeoJSON file, each with a time and an intensity."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....feeders_dss.errors import InputError, Problem, did_you_mean
from ....feeders_dss.typing import Floats
from ...reading import values
from ...reading.calendar import RunClock, minutes_between
from ...reading.inputs import MAX_PROBLEMS, is_json, parse_json
from ...reading.stamps import possible_orders, read_stamp_or_number
from ...schema.hazards import HazardSettings
from .. import earth
from ..draws import to_second
from ..forces import Footprint
from ..frames import Frame, frame_of
from ..layers import Layer
from ..site import NOT_ON_EARTH, Site
from .archive import LISTED

_NIFC_TIMES: tuple[str, ...] = ("poly_datecurrent", "poly_polygondatetime", "poly_createdate")
_NIFC_TIMES += ("attr_firediscoverydatetime",)
"""The dates of one of NIFC's perimeters. Any may be null, and the first that is not counts."""
_FIRE_ID = re.compile(r"(?:irwinid|uniquefireidentifier)$")
"""The properties that tell apart fires of one name."""
_NAMING = re.compile(r"(?:name|id|identifier|incident)$")
_DRAWN_PARTS = 500
"""The number of parts of the feeder's width, to one of which a drawn outline is accurate."""


@dataclass(frozen=True, eq=False)
class HazardArea:
    """One feature of the file."""

    number: int
    """The feature's place in the file, from 1."""
    fire: str
    """The agency's id of the fire, or "" if it has none."""
    when: float | datetime.datetime | None
    """The area's date, or its minutes from the hazard's `at`; None if the file leaves it open."""
    intensity: float
    polygons: list[list[Floats]]
    """The rings of each polygon: in a valid file, first the outer one and then its holes."""


@dataclass(frozen=True, eq=False)
class Areas:
    """The features of a file, with their reference system."""

    areas: list[HazardArea]
    crs: str | None


@dataclass(frozen=True, eq=False)
class PlacedAreas:
    """The areas of a file on a site."""

    layers: list[Layer]
    first: datetime.datetime | None
    """The date from which the layers' times count, if the file has dates."""
    missed: str | None
    """A sentence on how far off the areas are, if none covers any of the site."""
    doubts: list[str]
    """A sentence on each choice that the file left open."""


def read_areas(text: str, file: str, settings: HazardSettings, clock: RunClock) -> Areas:
    """The chosen features. Those without a polygon, such as a point of ignition, are left out."""
    if not is_json(text):
        message = "this is not JSON. Give the areas as GeoJSON, and check `kind`."
        raise InputError(Problem(message, file, 1))
    data = parse_json(text, file)
    listed = data.get("features", [data]) if isinstance(data, dict) else data
    features = [f for f in listed if isinstance(f, dict)] if isinstance(listed, list) else []
    rows = _chosen([_properties(feature) for feature in features], settings.storm, file)
    is_nifc = any(_NIFC_TIMES[0] in row for row in rows.values())
    is_nifc = is_nifc and not any(row.get("at") is not None for row in rows.values())
    names = _NIFC_TIMES if is_nifc else ("at",)
    names = (settings.time_property.lower(),) if settings.time_property else names
    timed = is_nifc or settings.time_property or any(r.get("at") is not None for r in rows.values())
    written = {
        n: next((row[k] for k in names if row.get(k) is not None), None) for n, row in rows.items()
    }
    order = _date_order([values.plain(str(time)) for time in written.values()], file)
    found, problems = [], []
    for n, row in rows.items():
        try:
            if polygons := list(_polygons(features[n].get("geometry", features[n]))):
                if timed and not is_nifc:
                    _property(row, names[0], "time_property")
                when = None if written[n] is None else _time(written[n], order, clock)
                fire = next((_bare(v) for k, v in row.items() if v and _FIRE_ID.search(k)), "")
                level = _intensity({k: v for k, v in row.items() if v is not None}, settings)
                found.append(HazardArea(n + 1, fire, when if timed else 0.0, level, polygons))
        except ValueError as error:
            problems.append(Problem(f"feature {n + 1}: {error}", file))
    forms = {isinstance(area.when, datetime.datetime) for area in found if area.when is not None}
    if not problems and not found:
        problems.append(Problem("there is no GeoJSON Polygon or MultiPolygon in it.", file))
    if len(forms) > 1:
        problems.append(Problem("some times are dates and some are not. Use one form.", file))
    if problems:
        raise InputError(*problems[:MAX_PROBLEMS])
    return Areas(found, settings.crs or _declared_crs(data))


def place_areas(areas: Areas, settings: HazardSettings, site: Site) -> PlacedAreas:
    """The areas on a site. Of several fires with the chosen name, those that reach it are kept.

    An invalid polygon is mended: a point is inside if an odd number of its rings surround it.
    """
    import shapely

    kind = settings.kind or "flood"
    shapes = [
        shapely.GeometryCollection(
            [shapely.make_valid(shapely.Polygon(rings[0], rings[1:])) for rings in area.polygons]
        )
        for area in areas.areas
    ]
    whole = shapely.GeometryCollection(shapes)
    bounds = np.reshape(whole.bounds, (2, 2))
    frame = frame_of(site, bounds, areas.crs)
    if frame.crs == earth.DEGREES and np.abs(bounds).max() > 361:
        raise InputError("its coordinates are no degrees, as the feeder's are. Set `crs`.")
    tree = shapely.STRtree(shapely.points(frame.from_metres(site.places_m)))
    layers = []
    for area, shape in zip(areas.areas, shapes, strict=True):
        parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(shape)))
        parts = parts[shapely.area(parts) > 0]
        inside = np.unique(tree.query(parts, predicate="intersects")[1])
        label = f"{area.intensity:g} m" if kind == "flood" else "burnt"
        rings = _rings(parts, frame) if area.intensity > 0 else []
        outlines = tuple(Footprint(kind, label, polygon) for polygon in rings)
        layers.append(Layer(0.0, inside, np.full(len(inside), area.intensity), outlines))
    placed = _in_time(list(zip(areas.areas, layers, strict=True)), settings.storm)
    if any(len(layer.places) for layer in layers):
        return placed
    missed = f"no area covers a line: the nearest is {frame.miss(whole)}."
    if site.origin is None and earth.could_be_degrees(bounds):
        return replace(placed, missed=f"{missed} If the file is in degrees: {NOT_ON_EARTH}")
    return replace(placed, missed=missed if frame.crs else f"{missed} {site.extent}")


def _in_time(pairs: list[tuple[HazardArea, Layer]], storm: str | None) -> PlacedAreas:
    """Gives each layer its time from the earliest date. An area without a time comes first."""
    doubts = []
    fires = {area.fire for area, _ in pairs} - {""}
    reaching = {area.fire for area, layer in pairs if len(layer.places)}
    if storm and len(fires) > 1 and reaching:
        pairs = [(area, layer) for area, layer in pairs if area.fire in reaching]
        doubts.append(
            f"{len(fires)} fires are named {values.quoted(storm)}, and only those that reach the "
            "feeder are taken. To choose one, set `storm` to its id: "
            f"{', '.join(sorted(fires, key=lambda fire: (fire not in reaching, fire))[:LISTED])}."
        )
    if untimed := [area.number for area, layer in pairs if area.when is None and len(layer.places)]:
        doubts.append(
            f"feature {untimed[0]} covers the feeder and has no time, so it comes with the "
            "earliest. Fill its time in, or name another in `time_property`."
        )
    dates = (area.when for area, _ in pairs if isinstance(area.when, datetime.datetime))
    first = min(dates, default=None)
    layers = [replace(layer, after_min=_minutes_after(first, area.when)) for area, layer in pairs]
    return PlacedAreas(layers, first, None, doubts)


def _rings(polygons: Any, frame: Frame) -> list[tuple[tuple[Any, ...], ...]]:
    """The rings for the map, in the feeder's coordinates and with no more corners than it shows."""
    import shapely

    site = frame.site
    tolerance = float(np.abs(site.places_m).max() / site.scale_m.max()) * 2 / _DRAWN_PARTS
    drawn = shapely.simplify(shapely.transform(polygons, frame.to_feeder), tolerance)
    return [tuple(tuple(ring.coords) for ring in shapely.get_rings(part)) for part in drawn]


def _declared_crs(data: Any) -> str | None:
    """The reference system that the file names, as older GeoJSON and map services may."""
    try:
        name = str(data["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
    return None if name.endswith(("CRS84", ":4326")) else name


def _chosen(rows: list[dict[str, Any]], wanted: str | None, file: str) -> dict[int, dict[str, Any]]:
    """The features with the wanted name or id, by their index. If none is wanted, all."""
    names = [
        {_bare(v) for k, v in row.items() if v is not None and _NAMING.search(k)} for row in rows
    ]
    chosen = {n: row for n, row in enumerate(rows) if not wanted or _bare(wanted) in names[n]}
    if wanted and not chosen:
        hint = did_you_mean(wanted, set().union(*names)) or _some_names(rows)
        raise InputError(f"no area of {file} has the name or id {values.quoted(wanted)}.{hint}")
    return chosen


def _bare(name: object) -> str:
    """A name in lower case, and an id without the braces that YAML would take for a mapping."""
    return values.plain(str(name)).strip("{}")


def _some_names(rows: list[dict[str, Any]]) -> str:
    """A sentence, with a leading space, with the names that the file uses most."""
    names = Counter(str(v) for row in rows for k, v in row.items() if v and k.endswith("name"))
    listed = ", ".join(values.quoted(name) for name, _ in names.most_common(LISTED))
    return f" Its names include {listed}." if listed else ""


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    """The properties by their names in lower case, with the Feature's own id. Empty is None."""
    given = feature.get("properties")
    items = given.items() if isinstance(given, dict) else ()
    row = {name.strip().lower(): None if value == "" else value for name, value in items}
    return row | ({"feature id": feature["id"]} if "id" in feature else {})


def _property(row: Mapping[str, Any], name: str, key: str) -> Any:
    if name not in row:
        hint = did_you_mean(name, row) or (f" It has {', '.join(list(row)[:10])}." if row else "")
        raise ValueError(f'it has no property "{name}". Add it, or set `{key}`.{hint}')
    return row[name]


def _intensity(row: Mapping[str, Any], settings: HazardSettings) -> float:
    name = settings.intensity_property or ("depth_m" if settings.kind == "flood" else None)
    if name is None:
        written = row.get("intensity", 1)
    elif settings.depth_m is not None:
        written = row.get(name.lower(), settings.depth_m)
    else:
        keys = "intensity_property" + ("` or `depth_m" if settings.kind == "flood" else "")
        written = _property(row, name.lower(), keys)
    if (level := values.number(written)) < 0:
        raise ValueError(f"its intensity is {level:g}, and cannot be negative.")
    return level


def _date_order(cells: list[str], file: str) -> str:
    """The order of day and month that fits these times, or an InputError if both do."""
    orders = max(map(possible_orders, cells), key=len, default=("day_first",))
    readings = {order: [read_stamp_or_number(cell, order) for cell in cells] for order in orders}
    best, *others = sorted(orders, key=lambda order: readings[order].count(None))
    for other in (o for o in others if readings[o].count(None) == readings[best].count(None)):
        for cell, a, b in zip(cells, readings[best], readings[other], strict=True):
            if a != b:
                message = (
                    f"{values.quoted(cell)} can have the day or the month first. Write dates as "
                    "2024-07-31 06:00."
                )
                raise InputError(Problem(message, file))
    return best


def _time(written: Any, order: str, clock: RunClock) -> float | datetime.datetime:
    stamp = read_stamp_or_number(cell := values.plain(str(written)), order)
    if stamp and stamp.day is not None:
        return clock.moment(stamp)
    if stamp or re.search(r"\d[-/.:]\d+[-/.:]|\d:\d", cell):
        what = "has no date. Write a time" if stamp else "is not a time"
        raise ValueError(f"{values.quoted(written)} {what} such as 45min or 2024-07-31T06:00.")
    return values.duration_min(written)


def _minutes_after(
    first: datetime.datetime | None, when: float | datetime.datetime | None
) -> float:
    if isinstance(when, datetime.datetime):
        when = minutes_between(first or when, when)
    return to_second(when or 0.0)


def _polygons(geometry: Any) -> Iterator[list[Floats]]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    try:
        if kind == "GeometryCollection":
            for part in geometry["geometries"]:
                yield from _polygons(part)
        elif kind in ("Polygon", "MultiPolygon"):
            parts = geometry["coordinates"]
            for rings in filter(None, [parts] if kind == "Polygon" else parts):
                arrays = [np.array([point[:2] for point in ring], float) for ring in rings]
                if not all(len(a) > 2 and a.shape[1:] == (2,) for a in arrays):
                    raise ValueError
                yield [np.asarray_chkfinite(ring) for ring in arrays]
    except (KeyError, OverflowError, TypeError, ValueError):
        raise ValueError(f"its {kind} is not made of rings of three or more [x, y].") from None
