"""Longitudes and latitudes: distances on the earth, and projected coordinates."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.coordinates import METRES_PER_DEGREE
from ...feeders_dss.typing import Floats
from ..reading.values import quoted

DEGREES = "EPSG:4326"
"""Longitude and latitude on WGS 84, in that order."""
_QUARTER_M = 90 * METRES_PER_DEGREE
"""The distance from the equator to a pole: far more than a storm covers between two fixes."""


def east_north_m(origin: Floats, points: Floats) -> Floats:
    """Where points lie from an origin, both as (longitude, latitude) on the last axis.

    The length of the result is the distance along the great circle, and its direction that in
    which the circle leaves the origin.
    """
    lat0, lat = np.radians(origin[..., 1]), np.radians(points[..., 1])
    apart = np.radians(points[..., 0] - origin[..., 0])
    east = np.cos(lat) * np.sin(apart)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(apart)
    along = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(apart)
    sine = np.maximum(np.hypot(east, north), 1e-300)
    metres = np.degrees(np.arctan2(sine, along)) * METRES_PER_DEGREE
    return np.stack([east / sine * metres, north / sine * metres], axis=-1)


def distance_m(origin: Floats, points: Floats) -> Floats:
    """The distance of each point from the origin, along the great circle."""
    return np.asarray(np.linalg.norm(east_north_m(origin, points), axis=-1))


def distance_to_path_m(origin: Floats, points: Floats) -> float:
    """The distance to the nearest place on the legs between these points."""
    ends_m = east_north_m(origin, points)
    starts_m, legs_m = ends_m[:-1], np.diff(ends_m, axis=0)
    squares = (legs_m**2).sum(axis=1)
    shares = -(starts_m * legs_m).sum(axis=1) / np.maximum(squares, 1.0)
    nearest_m = starts_m + shares.clip(0, 1)[:, None] * legs_m
    # A leg that passes the antipode would seem to cross the whole earth.
    return float(np.hypot(*np.vstack([ends_m, nearest_m[squares < _QUARTER_M**2]]).T).min())


def metres_per_degree(latitude: float) -> Floats:
    """The metres in one degree to the east, and in one to the north."""
    return METRES_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1.0])


def is_in_degrees(crs: str) -> bool:
    """Whether a reference system has longitudes and latitudes, on whatever datum."""
    if crs == DEGREES:
        return True
    import pyproj

    try:
        return bool(pyproj.CRS(crs).is_geographic)
    except pyproj.exceptions.CRSError:  # `project` says what is wrong with it.
        return False


def could_be_degrees(points: Floats) -> bool:
    """Whether all are within the range of longitudes and latitudes."""
    return bool((np.abs(points) <= (180, 90)).all())


def project(points: Floats, source: str, target: str) -> Floats:
    """Points from one coordinate reference system in another; infinite where it has none."""
    if source == target:
        return points
    x, y = _transformer(source, target).transform(points[..., 0].tolist(), points[..., 1].tolist())
    return np.stack([x, y], axis=-1)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        unknown = target if source == DEGREES else source
        raise InputError(
            f"{quoted(unknown)} is no coordinate reference system. Give one such as EPSG:32615."
        ) from None
