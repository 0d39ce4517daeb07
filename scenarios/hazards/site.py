"""The feeder on the ground: its buses in metres, and where it lies on the earth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Floats
from . import earth
from .earth import DEGREES
from .spans import Equipment, Spans, cut_lines, equipment_of

NOT_ON_EARTH = (
    "the feeder's coordinates are not known to be longitudes and latitudes. Set geography.place "
    "to put it on the earth, geography.crs if they are projected, or geography.coordinates: "
    "degrees."
)


@dataclass(frozen=True, eq=False)
class Site:
    """A feeder with a scale. Points in metres lie east and north of its middle."""

    feeder: Feeder
    points: Mapping[str, Point]
    """The buses, in the feeder's coordinates."""
    middle: Floats
    scale_m: Floats
    """Metres to a unit of x, and of y."""
    underground: frozenset[str]
    origin: Floats | None = None
    """The longitude and latitude of the feeder's middle, if it has a place on the earth."""
    crs: str | None = None
    """The reference system of the feeder's coordinates; None for a drawing."""
    moved: bool = False
    """Whether `origin` is where the scenario puts it, whatever its coordinates say."""
    strengths: Mapping[str, float] = field(default_factory=dict)
    """The multiple of a fragility curve's intensity that each of these lines withstands."""

    def to_metres(self, points: Point | Floats) -> Floats:
        """The site's metres of points in the feeder's coordinates."""
        return (np.asarray(points) - self.middle) * self.scale_m

    def from_metres(self, points_m: Floats) -> Floats:
        """The feeder's coordinates of points in the site's metres."""
        return points_m / self.scale_m + self.middle

    def require_origin(self) -> Floats:
        """`origin`, or an InputError that says how to give one."""
        if self.origin is None:
            raise InputError(NOT_ON_EARTH)
        return self.origin

    def to_degrees(self, points_m: Floats) -> Floats:
        """Longitudes and latitudes, from metres."""
        origin = self.require_origin()
        if self.crs and not self.moved:
            return earth.project(self.from_metres(points_m), self.crs, DEGREES)
        return origin + points_m / earth.metres_per_degree(origin[1])

    def from_degrees(self, points: Floats) -> Floats:
        """Metres, from longitudes and latitudes. It is true near the feeder only."""
        origin = self.require_origin()
        apart = points - origin
        apart[..., 0] = (apart[..., 0] + 180) % 360 - 180
        flat_m = apart * earth.metres_per_degree(origin[1])
        if self.moved or self.crs in (None, DEGREES):
            return flat_m
        points_m = self.to_metres(earth.project(points, DEGREES, str(self.crs)))
        return np.where(np.isfinite(points_m), points_m, flat_m)

    @cached_property
    def pieces(self) -> Spans:
        """The lines, cut into short pieces."""
        buses_m = self.to_metres(np.array(list(self.points.values())))
        return cut_lines(
            self.feeder, dict(zip(self.points, buses_m, strict=True)), self.underground
        )

    @cached_property
    def withstood(self) -> Floats:
        """For each of `pieces.names`, the factor by which a hazard's intensity is divided."""
        return np.array([self.strengths.get(name, 1.0) for name in self.pieces.names])

    @cached_property
    def equipment(self) -> tuple[Equipment, ...]:
        """The transformers, substations and DERs that have a place."""
        return tuple(e for e in equipment_of(self.feeder, self.underground) if e.bus in self.points)

    @cached_property
    def places_m(self) -> Floats:
        """Where a hazard's intensity is taken: at each piece of line, then at the `equipment`."""
        at_buses = np.array([self.points[item.bus] for item in self.equipment]).reshape(-1, 2)
        return np.vstack([self.pieces.place_m, self.to_metres(at_buses)])

    @property
    def extent(self) -> str:
        """A sentence that gives the range of the feeder's coordinates."""
        xs, ys = zip(*self.points.values(), strict=True)
        return (
            f"The feeder lies at x from {min(xs):.8g} to {max(xs):.8g}, and y from {min(ys):.8g} "
            f"to {max(ys):.8g}."
        )
