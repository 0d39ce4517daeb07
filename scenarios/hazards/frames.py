"""The coordinates of a hazard's file beside the feeder's, and by how far the two miss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Floats
from . import earth
from .earth import DEGREES
from .site import Site

_FAR_M = 500_000.0
"""The distance, in metres, from which a hazard's miss suggests a mistake in the coordinates."""
_NEAR_DEGREES = 3.0
"""The distance, in degrees, within which mended coordinates show that they had a mistake."""
_MOST_POINTS = 2000
"""The most points of the feeder from which a distance is measured."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A file's coordinates: those of a reference system, or without one the feeder's own."""

    site: Site
    crs: str | None
    middle_lon: float | None = None
    """The middle of a file whose longitudes pass 180 degrees, as a weather model's 0 to 360 do."""

    def from_metres(self, points_m: Floats) -> Floats:
        """The file's coordinates of points on the site."""
        if self.crs is None:
            return self.site.from_metres(points_m)
        points = earth.project(self.site.to_degrees(points_m), DEGREES, self.crs)
        if self.middle_lon is None:
            return points
        return points + _turns(points[..., :1], self.middle_lon)

    def to_feeder(self, points: Floats) -> Floats:
        """The feeder's coordinates of points in the file."""
        if self.crs is None:
            return points
        return self.site.from_metres(self.site.from_degrees(self._to_degrees(points, self.crs)))

    def _to_degrees(self, points: Floats, crs: str) -> Floats:
        if self.middle_lon is not None:
            points = points + _turns(np.array([self.middle_lon]), self.site.require_origin()[0])
        return earth.project(points, crs, DEGREES)

    def miss(self, shape: Any) -> str:
        """Words such as "12 km from the feeder" for a shapely geometry in this frame.

        Raises an InputError if longitude and latitude are plainly swapped in one of the two.
        """
        import shapely

        site = self.site
        places_m = site.places_m[:: len(site.places_m) // _MOST_POINTS + 1]
        if self.crs is None:
            shape_m = shapely.transform(shape, site.to_metres)
            return f"{in_words(shape_m.distance(shapely.multipoints(places_m)))} from the feeder"
        crs, origin = self.crs, site.require_origin()
        shape = shapely.transform(shape, lambda points: self._to_degrees(points, crs))
        scale = earth.metres_per_degree(origin[1])
        gap = shapely.shortest_line(
            shapely.transform(shape, lambda points: points * scale),
            shapely.multipoints(site.to_degrees(places_m) * scale),
        )
        metres = float(earth.distance_m(*shapely.get_coordinates(gap) / scale))
        return f"{in_words(metres)} from the feeder{doubts(site, shape, metres)}"


def frame_of(site: Site, bounds: Floats, crs: str | None) -> Frame:
    """The frame of a file that declares `crs`, and covers the box with the corners `bounds`.

    A file that declares none is in degrees, unless it cannot be or it lies on a drawing.
    """
    if site.origin is None:
        return Frame(site, None)
    if crs is None and (site.crs == DEGREES or _is_in_degrees(site, bounds)):
        crs = DEGREES
    passes_180 = crs and np.abs(bounds[:, 0]).max() > 180 and earth.is_in_degrees(crs)
    return Frame(site, crs, float(bounds[:, 0].mean()) if passes_180 else None)


def _turns(lon: Floats, near_lon: float) -> Floats:
    """The shifts by whole turns, as longitude and latitude, that bring `lon` near `near_lon`."""
    return np.round((near_lon - lon) / 360) * np.array([360.0, 0.0])


def overlaps(site: Site, bounds: Floats) -> bool:
    """Whether these two corners, in the feeder's own coordinates, span any of it."""
    points = np.array(list(site.points.values()))
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    return bool((low <= points.max(axis=0)).all() and (points.min(axis=0) <= high).all())


def _is_in_degrees(site: Site, bounds: Floats) -> bool:
    origin = site.require_origin()
    near = origin + _turns(origin[:1], bounds[:, 0].mean())
    apart = np.abs(np.clip(near, bounds.min(axis=0), bounds.max(axis=0)) - near).max()
    if (np.abs(bounds) > 180).any():
        could_be = (np.abs(bounds) <= (361, 91)).all() and not overlaps(site, bounds)
        return bool(could_be and apart < _NEAR_DEGREES)
    return bool(apart < _NEAR_DEGREES) or not overlaps(site, bounds)


def doubts(site: Site, shape: Any, metres: float) -> str:
    """Where the feeder is, and what may be wrong with that, if a shape in degrees is far off."""
    import shapely

    if metres < _FAR_M:
        return ""
    lon, lat = site.require_origin()
    where = f"latitude {lat:.2f} and longitude {lon:.2f}"
    if shape.distance(shapely.Point(lat, lon)) < _NEAR_DEGREES:
        raise InputError(
            f"the feeder is at {where}, and the hazard is where it would be with the two swapped. "
            "Correct the one that is wrong: x is the longitude, and y the latitude."
        )
    if shape.distance(shapely.Point(-lon, lat)) < _NEAR_DEGREES:
        return f", which is at {where} (longitudes west of Greenwich are negative)"
    return f", which is at {where}"


def in_words(metres: float) -> str:
    """A distance, to the precision that a hazard's place has."""
    if metres < 1000:
        return f"{metres:.0f} m"
    return f"{metres / 1000:.1f} km" if metres < 10_000 else f"{metres / 1000:,.0f} km"
