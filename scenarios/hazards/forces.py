"""What each hazard does at a place and a time, once its random parameters are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.typing import Bools, Floats, Ints
from ..schema.hazards import HazardKind
from .site import Site

_HURRICANE_SHAPE = 1.5
"""Holland's B for a typed hurricane: the middle of its usual range."""
_CORNERS = 48
"""The corners of a circle on the map, whose sides then keep within 0.2 % of its radius."""
_LULL_MIN = 360.0
"""The shortest calm, in minutes, that sends crews out. A hurricane's eye is shorter."""
_SAMPLES = 500
"""The times and the places that are sampled to find when a typed storm's wind is too strong."""


@dataclass(frozen=True)
class Footprint:
    """An outline to draw. A ring inside another is a hole."""

    kind: HazardKind
    label: str
    rings: tuple[tuple[Point, ...], ...]
    """The rings of the outline, in the feeder's coordinates."""


class Unsafe(NamedTuple):
    """A spell in which nobody can work."""

    start_min: float
    end_min: float
    places: Ints | None = None
    """The unsafe places, as indices in `Site.places_m`; None for the whole feeder."""


class Force(Protocol):
    """A hazard's intensity in place and time. Places are indices in `Site.places_m`."""

    @property
    def end_min(self) -> float:
        """The minute after which the hazard's peak intensity rises nowhere."""

    def peak(self, places: Ints, until_min: Floats) -> Floats:
        """The highest intensity that each of these places has met by its time."""

    def unsafe(self, limit: float) -> list[Unsafe]:
        """The spells in which the hazard's wind or water is above the limit."""

    def footprints(self, at_min: float) -> list[Footprint]:
        """The outlines of the hazard at this time."""


@dataclass(frozen=True, eq=False)
class Vortex:
    """A round wind field whose centre moves in a straight line."""

    site: Site
    kind: HazardKind
    at_min: float
    place_m: Floats
    """The place of the storm's centre at `at_min`."""
    direction: Floats
    speed_m_min: float
    duration_min: float
    peak_m_s: float
    radius_m: float

    @property
    def start_min(self) -> float:
        return self.at_min - self.duration_min / 2

    @property
    def end_min(self) -> float:
        return self.at_min + self.duration_min / 2

    def wind_m_s(self, distance_m: Floats) -> Floats:
        ratio = self.radius_m / np.maximum(distance_m, 1e-6)
        if self.kind == "tornado":
            return self.peak_m_s * np.minimum(ratio, 1 / ratio)
        shape = ratio**_HURRICANE_SHAPE
        return self.peak_m_s * np.sqrt(shape * np.exp(1 - shape))

    def peak(self, places: Ints, until_min: Floats) -> Floats:
        """The highest wind that each place has met by its time.

        The wind falls off both ways from `radius_m`, so the distance nearest to that counts.
        """
        from_place_m = self.site.places_m[places] - self.place_m
        ahead_m, aside_m = from_place_m @ self.direction, from_place_m @ right_of(self.direction)
        first_m = (self.start_min - self.at_min) * self.speed_m_min - ahead_m
        last_m = (np.minimum(until_min, self.end_min) - self.at_min) * self.speed_m_min - ahead_m
        nearest_m = np.hypot(aside_m, np.clip(0.0, first_m, last_m))
        farthest_m = np.hypot(aside_m, np.maximum(np.abs(first_m), np.abs(last_m)))
        wind_m_s = self.wind_m_s(np.clip(self.radius_m, nearest_m, farthest_m))
        return np.where(until_min >= self.start_min, wind_m_s, 0.0)

    def nearest_m(self) -> float:
        """The least distance between the storm's centre and the feeder, in metres."""
        from_place_m = self.site.places_m - self.place_m
        beyond_m = np.abs(from_place_m @ self.direction) - self.speed_m_min * self.duration_min / 2
        aside_m = from_place_m @ right_of(self.direction)
        return float(np.hypot(aside_m, np.maximum(beyond_m, 0.0)).min())

    def unsafe(self, limit: float) -> list[Unsafe]:
        times_min = np.linspace(self.start_min, self.end_min, _SAMPLES)
        places_m = self.site.places_m[:: len(self.site.places_m) // _SAMPLES + 1]
        centres_m = np.array([self._centre_m(at_min) for at_min in times_min])
        wind_m_s = self.wind_m_s(np.linalg.norm(places_m - centres_m[:, None], axis=-1))
        return windy_spells(times_min, wind_m_s.max(axis=1) > limit)

    def footprints(self, at_min: float) -> list[Footprint]:
        """Two rings of wind while the storm lasts.

        A tornado may pass within a step, so its path stays.
        """
        found = []
        centre_m = self._centre_m(min(at_min, self.end_min))
        if self.kind == "tornado" and at_min >= self.start_min:
            turns = np.linspace(0, np.pi, _CORNERS // 2)[:, None]
            cap = np.cos(turns) * right_of(self.direction) + np.sin(turns) * self.direction
            ends_m = centre_m + self.radius_m * cap
            starts_m = self._centre_m(self.start_min) - self.radius_m * cap
            found.append(outline(self.site, self.kind, "path", np.vstack([ends_m, starts_m])))
        if self.start_min <= at_min <= self.end_min:
            radii_m = self.radius_m * np.array([2.0, 1.0])
            found += [
                outline(self.site, self.kind, f"{wind:.0f} m/s", _circle(centre_m, radius_m))
                for radius_m, wind in zip(radii_m, self.wind_m_s(radii_m), strict=True)
            ]
        return found

    def _centre_m(self, at_min: float) -> Floats:
        return self.place_m + self.direction * self.speed_m_min * (at_min - self.at_min)


@dataclass(frozen=True, eq=False)
class Quake:
    """Shaking at one moment, in inverse proportion to the distance from the focus."""

    site: Site
    end_min: float
    place_m: Floats
    pga_g: float
    depth_m: float

    def shaking_g(self, distance_m: Floats) -> Floats:
        return self.pga_g * self.depth_m / np.hypot(self.depth_m, distance_m)

    def peak(self, places: Ints, until_min: Floats) -> Floats:
        distance_m = np.hypot(*(self.site.places_m[places] - self.place_m).T)
        return np.where(until_min >= self.end_min, self.shaking_g(distance_m), 0.0)

    def unsafe(self, limit: float) -> list[Unsafe]:
        return []

    def footprints(self, at_min: float) -> list[Footprint]:
        radii_m = self.depth_m * np.array([1.0, 0.3, 0.1])
        return [
            outline(self.site, "earthquake", f"{pga:.2f} g", _circle(self.place_m, radius_m))
            for radius_m, pga in zip(radii_m, self.shaking_g(radii_m), strict=True)
            if at_min >= self.end_min
        ]


def windy_spells(times_min: Floats, windy: Bools) -> list[Unsafe]:
    """The windy spells, each from the last calm sample before it to the first one after it."""
    samples = np.flatnonzero(windy)
    spells = np.split(samples, np.flatnonzero(np.diff(times_min[samples]) > _LULL_MIN) + 1)
    edges_min = np.r_[times_min[0], times_min, times_min[-1]]
    return [Unsafe(edges_min[spell[0]], edges_min[spell[-1] + 2]) for spell in spells if len(spell)]


def right_of(direction: Floats) -> Floats:
    """The direction turned a quarter clockwise."""
    return np.array([direction[1], -direction[0]])


def _circle(centre_m: Floats, radius_m: float) -> Floats:
    turns = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    return centre_m + radius_m * np.column_stack([np.cos(turns), np.sin(turns)])


def outline(site: Site, kind: HazardKind, label: str, ring_m: Floats) -> Footprint:
    """A footprint of one ring, from metres on the site."""
    return Footprint(kind, label, (tuple((x, y) for x, y in site.from_metres(ring_m).tolist()),))
