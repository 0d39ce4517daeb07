"""A flood or a wildfire: areas from a GeoJSON file, each with a time and an intensity."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....feeders_dss.errors import InputError, Problem, did_you_mean
from ....feeders_dss.typing import Floats
from ...reading import values
from ...reading.calendar import minutes_between
from ...reading.inputs import MAX_PROBLEMS, is_json, parse_json
from ...schema.hazards import HazardKind, HazardSettings
from .. import earth
from ..draws import to_second
from ..forces import Footprint
from ..frames import Frame, frame_of
from ..layers import Layer
from ..site import NOT_ON_EARTH, Site
from .archive import LISTED

_EPOCH_MS = (1e11, 1e13)
"""Map services write dates as milliseconds since 1970."""
_NIFC_TIME = "poly_datecurrent"
_NAMING = re.compile(r"(?:name|id|identifier|incident)$")
_DRAWN_PARTS = 500
"""An outline keeps to within the feeder's width over this."""


@dataclass(frozen=True, eq=False)
class HazardArea:
    """One feature of the file."""

    after_min: float
    intensity: float
    polygons: list[list[Floats]]
    """Each is its outer ring, and then its holes, if the file is valid."""


@dataclass(frozen=True, eq=False)
class Areas:
    """The features of a file, with the earliest of their dates and their reference system."""

    areas: list[HazardArea]
    first: datetime.datetime | None
    crs: str | None


def read_areas(text: str, file: str, settings: HazardSettings, zone: datetime.tzinfo) -> Areas:
    """Features without a polygon, such as a point of ignition, are passed over."""
    if not is_json(text):
        message = "this is not JSON. Give the areas as GeoJSON, and check `kind`."
        raise InputError(Problem(message, file, 1))
    data = parse_json(text, file)
    listed = data.get("features", [data]) if isinstance(data, dict) else data
    features = [f for f in listed if isinstance(f, dict)] if isinstance(listed, list) else []
    rows = _chosen([_properties(feature) for feature in features], settings.storm, file)
    is_nifc = all(_NIFC_TIME in row and "at" not in row for row in rows.values())
    time_name = (settings.time_property or (_NIFC_TIME if is_nifc else "at")).lower()
    timed = settings.time_property is not None or any(time_name in row for row in rows.values())
    found, problems = [], []
    for n, row in rows.items():
        try:
            if polygons := list(_polygons(features[n].get("geometry", features[n]))):
                when = _time(_property(row, time_name, "time_property"), zone) if timed else 0.0
                found.append((when, _intensity(row, settings), polygons))
        except ValueError as error:
            problems.append(Problem(f"feature {n + 1}: {error}", file))
    dates = [when for when, _, _ in found if isinstance(when, datetime.datetime)]
    if not problems and not found:
        problems.append(Problem("there is no GeoJSON Polygon or MultiPolygon in it.", file))
    if 0 < len(dates) < len(found):
        problems.append(Problem("some times are dates and some are not. Use one form.", file))
    if problems:
        raise InputError(*problems[:MAX_PROBLEMS])
    first = min(dates, default=None)
    areas = [HazardArea(_minutes_after(first, when), level, rings) for when, level, rings in found]
    return Areas(areas, first, settings.crs or _declared_crs(data))


def area_layers(areas: Areas, kind: HazardKind, site: Site) -> tuple[list[Layer], str | None]:
    """The areas on a site, and a sentence on how far off they are if none covers any of it.

    An invalid polygon is mended: a point is inside if an odd number of its rings surround it.
    """
    import shapely

    shapes = [
        shapely.GeometryCollection(
            [shapely.make_valid(shapely.Polygon(rings[0], rings[1:])) for rings in area.polygons]
        )
        for area in areas.areas
    ]
    whole = shapely.GeometryCollection(shapes)
    bounds = np.reshape(whole.bounds, (2, 2))
    frame = frame_of(site, bounds, areas.crs)
    if frame.crs == earth.DEGREES and np.abs(bounds).max() > 360:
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
        layers.append(Layer(area.after_min, inside, np.full(len(inside), area.intensity), outlines))
    if any(len(layer.places) for layer in layers):
        return layers, None
    missed = f"no area covers a line: the nearest is {frame.miss(whole)}."
    if site.origin is None and earth.could_be_degrees(bounds):
        return layers, f"{missed} If the file is in degrees: {NOT_ON_EARTH}"
    return layers, missed if frame.crs else f"{missed} {site.extent}"


def _rings(polygons: Any, frame: Frame) -> list[tuple[tuple[Any, ...], ...]]:
    """For the map: in the feeder's coordinates, and with no more corners than it can show."""
    import shapely

    site = frame.site
    tolerance = float(np.abs(site.places_m).max() / site.scale_m.max()) * 2 / _DRAWN_PARTS
    drawn = shapely.simplify(shapely.transform(polygons, frame.to_feeder), tolerance)
    return [tuple(tuple(ring.coords) for ring in shapely.get_rings(part)) for part in drawn]


def _declared_crs(data: Any) -> str | None:
    """Older GeoJSON, and that of map services, may name its reference system."""
    try:
        name = str(data["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
    return None if name.endswith(("CRS84", ":4326")) else name


def _chosen(rows: list[dict[str, Any]], wanted: str | None, file: str) -> dict[int, dict[str, Any]]:
    """By number, the features whose name or id is the wanted one; without one, all."""
    names = [{values.plain(str(v)) for k, v in row.items() if _NAMING.search(k)} for row in rows]
    chosen = {
        n: row for n, row in enumerate(rows) if not wanted or values.plain(wanted) in names[n]
    }
    if wanted and not chosen:
        hint = did_you_mean(wanted, set().union(*names)) or _some_names(rows)
        raise InputError(f"no area of {file} has the name or id {values.quoted(wanted)}.{hint}")
    return chosen


def _some_names(rows: list[dict[str, Any]]) -> str:
    """A sentence, with a leading space, with the names that the file uses most."""
    names = Counter(str(v) for row in rows for k, v in row.items() if k.endswith("name"))
    listed = ", ".join(values.quoted(name) for name, _ in names.most_common(LISTED))
    return f" Its names include {listed}." if listed else ""


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    given = feature.get("properties")
    items = given.items() if isinstance(given, dict) else ()
    return {name.strip().lower(): value for name, value in items if value not in (None, "")}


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


def _time(written: Any, zone: datetime.tzinfo) -> float | datetime.datetime:
    if isinstance(written, int | float) and _EPOCH_MS[0] < written < _EPOCH_MS[1]:
        return datetime.datetime.fromtimestamp(written / 1000, datetime.UTC)
    if not re.match(r"\s*\d{4}[-/]", str(written)):
        return values.duration_min(written)
    try:
        when = datetime.datetime.fromisoformat(written.strip().replace("/", "-"))
    except ValueError:
        shown = values.quoted(written)
        raise ValueError(f"{shown} is not a time such as 45min or 2024-07-31T06:00.") from None
    return when if when.tzinfo else when.replace(tzinfo=zone)


def _minutes_after(first: datetime.datetime | None, when: float | datetime.datetime) -> float:
    if isinstance(when, datetime.datetime):
        when = minutes_between(first or when, when)
    return to_second(when)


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
