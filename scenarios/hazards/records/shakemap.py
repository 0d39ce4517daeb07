"""The peak ground acceleration of a USGS ShakeMap: its grid.xml."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.typing import Floats
from ...reading.files import read_limited
from ...reading.inputs import CUT_SHORT
from ...reading.values import plain, quoted
from ..earth import DEGREES
from ..frames import Frame
from ..site import Site
from .samples import Samples, points_m

MAX_SHAKEMAP_BYTES = 128 * 2**20
"""The largest ShakeMap file: the most points, at the 60 or so characters that each takes."""
MAX_SHAKEMAP_POINTS = 2_000_000
"""The most points of a ShakeMap: four times as many as USGS's largest usual grids have."""
_UNITS = {"pctg": "%g", "%g": "%g", "g": "g"}


def read_shakemap(path: Path, site: Site) -> Samples:
    """The acceleration at the site's points, taken evenly between the four nearest of the grid."""
    import shapely
    from scipy.interpolate import RegularGridInterpolator

    text, file = read_limited(path, MAX_SHAKEMAP_BYTES), str(path)
    parts = _parts(text, file)
    try:
        lons, lats, pga, unit = _grid(parts)
    except ValueError as error:
        raise InputError(Problem(str(error), file)) from None
    points = site.to_degrees(points_m(site))
    middle = (lons[0] + lons[-1]) / 2
    points[:, 0] = middle + (points[:, 0] - middle + 180) % 360 - 180
    edges = np.array([[lons[0], lats[0]], [lons[-1], lats[-1]]])
    on_edge = np.clip(points, *edges)
    points = np.where(np.abs(points - on_edge) < 1e-6, on_edge, points)
    values = RegularGridInterpolator((lons, lats), pga, bounds_error=False)(points)
    outside = np.isnan(values[: len(site.places_m)]).all()
    miss = Frame(site, DEGREES).miss(shapely.box(*edges.ravel())) if outside else ""
    return Samples(values, unit, _time(parts), miss)


def _parts(text: str, file: str) -> dict[str, list[Any]]:
    """The elements of the grid, by their names."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        message = (
            "its XML declares entities or a DTD, which no ShakeMap does. Give USGS's grid.xml."
        )
        raise InputError(Problem(message, file)) from None
    except ElementTree.ParseError as error:
        why = CUT_SHORT if "<shakemap_grid" in text[:5000] else "Give a ShakeMap's grid.xml."
        message = f"this is not whole XML. {why}"
        raise InputError(Problem(message, file, error.position[0])) from None
    parts: dict[str, list[Any]] = {}
    for element in root:
        parts.setdefault(element.tag.rpartition("}")[2], []).append(element)
    if not {"grid_specification", "grid_field", "grid_data"} <= parts.keys():
        raise InputError(Problem("this XML is not a ShakeMap. Give its grid.xml.", file))
    return parts


def _grid(parts: dict[str, list[Any]]) -> tuple[Floats, Floats, Floats, str]:
    """The longitudes, the latitudes, the acceleration by both, and its unit."""
    fields = {plain(field.get("name", "")): field for field in parts["grid_field"]}
    if missing := [name.upper() for name in ("lon", "lat", "pga") if name not in fields]:
        raise ValueError(f"it has no field {missing[0]}. Give grid.xml, not uncertainty.xml.")
    if (unit := plain(fields["pga"].get("units", ""))) not in _UNITS:
        raise ValueError(f"its PGA is in {quoted(unit)}, and a ShakeMap's is in pctg, %g or g.")
    try:
        across, down = (int(parts["grid_specification"][0].get(key)) for key in ("nlon", "nlat"))
        columns = [int(fields[name].get("index")) - 1 for name in ("lon", "lat", "pga")]
    except (TypeError, ValueError):
        raise ValueError("its nlon, nlat or the index of a field is no whole number.") from None
    if not (across > 1 and down > 1 and across * down <= MAX_SHAKEMAP_POINTS):
        limit = f"The limits are 2 by 2 and {MAX_SHAKEMAP_POINTS:,} points"
        raise ValueError(f"its grid has {across:,} by {down:,} points. {limit}: crop it.")
    rows = [row for row in (parts["grid_data"][0].text or "").split("\n") if row.strip()]
    if len(rows) != across * down:
        raise ValueError(f"it has {len(rows):,} rows for {across * down:,} points. {CUT_SHORT}")
    try:
        lon, lat, pga = np.asarray_chkfinite(np.loadtxt(rows, usecols=columns)).T
    except (IndexError, ValueError):
        raise ValueError(f"a row of its grid lacks a number. {CUT_SHORT}") from None
    if np.abs(lat).max() > 90:
        raise ValueError("its LAT runs beyond 90 degrees. Are LON and LAT swapped?")
    lon = lon[0] + (lon - lon[0] + 180) % 360 - 180
    order = np.lexsort((lat, lon))
    lon, lat, pga = (values[order].reshape(across, down) for values in (lon, lat, pga))
    if np.ptp(lon, axis=1).max() > 1e-3 or not (np.diff(lat[0]) > 0).all():
        raise ValueError(f"its points are no grid of {across} by {down}.")
    return lon[:, 0], lat[0], pga, _UNITS[unit]


def _time(parts: dict[str, list[Any]]) -> datetime.datetime | None:
    """The time of the earthquake, which ShakeMap gives in UTC whatever letters follow it."""
    try:
        written = parts["event"][0].get("event_timestamp", "")[:19]
        return datetime.datetime.fromisoformat(written).replace(tzinfo=datetime.UTC)
    except (KeyError, ValueError):
        return None
