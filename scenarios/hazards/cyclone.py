"""The wind of a hurricane along its best track, by the HURRECON model (Boose et al., 2004).

At the distance r from the centre, and at the angle T clockwise from the way that the storm moves,

    v = (Vm - (1 - sin T) Vh / 2) * sqrt(s * exp(1 - s)),    s = (Rm / r) ** B

for the highest sustained wind Vm, its radius Rm and the storm's speed Vh. The root is the profile
of Holland (1980). So the wind is Vm at Rm on the right; south of the equator, on the left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...feeders_dss.typing import Floats, Ints
from . import earth
from .forces import Footprint, Unsafe, outline, right_of, windy_spells
from .records.best_tracks import ISOTACHS_KT, KNOT_M_S, BestTrack
from .site import Site

SAMPLE_MIN = 5.0
"""The minutes between samples of the wind.

A fast storm moves 3 km in that time, a sixth of the radius of a small eye.
"""
_MOTION_MIN = 180.0
"""The minutes each way over which the motion is averaged.

Positions are only good to 0.1 degrees.
"""
_SHAPES = np.linspace(0.5, 2.5, 201)
"""The values of B among which the fit chooses: Holland's 1 to 2.5, and flatter for wide storms."""
_USUAL_SHAPE = 1.3
"""The shape B assumed where the file has neither wind radii nor a pressure."""
_AIR_KG_M3, _AMBIENT_HPA = 1.15, 1013.0
"""The density of warm, moist air and the standard pressure at sea level, for Holland's B."""
_REACH_M = 1_000_000.0
"""The distance beyond which a storm is taken to bring no wind, as gales seldom reach so far."""
_CELL_M, _MOST_CELLS = 100.0, 50
"""The side of a square of equal wind, in metres, and the most squares across a feeder.

The wind changes over kilometres, so finer squares would only cost time.
"""
_DISTANCES = np.geomspace(1, 200, 600)
"""The distances at which the reach of a wind is looked for, as multiples of Rm."""
QUADRANTS_DEG = np.arange(4)[:, None] * 90 + np.linspace(0, 90, 7)
"""Bearings across NE, SE, SW and NW. A file gives the farthest reach in each."""


def profile(ratio: Floats, shape: Floats) -> Floats:
    """The wind as a share of that at Rm, where `ratio` is Rm / r."""
    s = np.minimum(ratio, 1e3) ** shape
    return np.asarray(np.sqrt(s * np.exp(1 - s)))


@dataclass(frozen=True, eq=False)
class WindField:
    """A storm at each fix of its track. Between fixes, everything changes evenly."""

    minutes: Floats
    centres: Floats
    """The longitude, without a jump at 180 degrees, and the latitude of the centre at each fix."""
    peak_m_s: Floats
    radius_m: Floats
    shape: Floats

    @classmethod
    def of(cls, track: BestTrack) -> WindField:
        """The wind field of a best track, with what the file lacks filled in.

        A missing Rm is that of Willoughby et al. (2006). B is fitted to the fix's wind radii, and
        is else Holland's, from the pressure: B = density * e * Vm^2 / (ambient - central).
        """
        usual_m = 46_400 * np.exp(-0.0155 * track.wind_m_s + 0.0169 * np.abs(track.centres[:, 1]))
        deficit_pa = 100 * np.maximum(_AMBIENT_HPA - track.pressure_hpa, 1.0)
        shape = np.clip(_AIR_KG_M3 * math.e * track.wind_m_s**2 / deficit_pa, 1.0, 2.5)
        field = cls(
            track.minutes,
            track.centres,
            track.wind_m_s,
            np.where(track.radius_m > 0, track.radius_m, usual_m),
            np.nan_to_num(shape, nan=_USUAL_SHAPE),
        )
        fitted = [field._fitted_shape(n, radii_m) for n, radii_m in enumerate(track.isotachs_m)]
        return replace(field, shape=np.array(fitted))

    def _fitted_shape(self, fix: int, radii_m: Floats) -> float:
        """The shape B that fits the wind at the fix's radii by least squares."""
        isotach, quadrant = np.nonzero(radii_m > self.radius_m[fix])
        if not len(isotach):
            return float(self.shape[fix])
        peak_m_s = self._peak_towards(self.minutes[fix], QUADRANTS_DEG).max(axis=1)[quadrant]
        winds = peak_m_s * profile(
            self.radius_m[fix] / radii_m[isotach, quadrant], _SHAPES[:, None]
        )
        errors = winds - KNOT_M_S * np.array(ISOTACHS_KT)[isotach]
        return float(_SHAPES[(errors**2).sum(axis=1).argmin()])

    def _at(self, values: Floats, minutes: Floats | float) -> Floats:
        return np.asarray(np.interp(minutes, self.minutes, values))

    def centre(self, minutes: Floats | float) -> Floats:
        """The longitude and latitude of the storm's centre."""
        return np.stack([self._at(part, minutes) for part in self.centres.T], axis=-1)

    def motion_m_s(self, minutes: Floats | float) -> Floats:
        """The speed of the storm's centre to the east and to the north."""
        before = np.maximum(minutes - _MOTION_MIN, self.minutes[0])
        after = np.minimum(minutes + _MOTION_MIN, self.minutes[-1])
        moved_m = earth.east_north_m(self.centre(before), self.centre(after))
        return moved_m / np.asarray(60 * (after - before))[..., None]

    def _peak_towards(self, minutes: Floats | float, bearing_deg: Floats) -> Floats:
        motion, bearing = self.motion_m_s(minutes), np.radians(bearing_deg)
        rightward = motion[..., 1] * np.sin(bearing) - motion[..., 0] * np.cos(bearing)
        hemisphere = np.sign(self._at(self.centres[:, 1], minutes))
        loss_m_s = (np.linalg.norm(motion, axis=-1) - hemisphere * rightward) / 2
        return np.maximum(self._at(self.peak_m_s, minutes) - loss_m_s, 0.0)

    def wind_m_s(self, minutes: Floats | float, points: Floats) -> Floats:
        """The one-minute sustained wind at longitudes and latitudes."""
        east_m, north_m = np.moveaxis(earth.east_north_m(self.centre(minutes), points), -1, 0)
        ratio = self._at(self.radius_m, minutes) / np.maximum(np.hypot(east_m, north_m), 1.0)
        peak_m_s = self._peak_towards(minutes, np.degrees(np.arctan2(east_m, north_m)))
        return peak_m_s * profile(ratio, self._at(self.shape, minutes))

    def reach_m(self, minutes: float, wind_m_s: float, bearing_deg: Floats) -> Floats:
        """How far a sustained wind reaches on each bearing; 0 where there is none so strong."""
        share = wind_m_s / np.maximum(self._peak_towards(minutes, bearing_deg), 1e-9)
        falling = profile(1 / _DISTANCES, self._at(self.shape, minutes))
        reach = np.interp(share, falling[::-1], _DISTANCES[::-1], right=0.0)
        return reach * self._at(self.radius_m, minutes)

    def nearest_min(self, point: Floats) -> float:
        """The minute at which the centre passes nearest to a longitude and latitude."""
        minutes = np.arange(self.minutes[0], self.minutes[-1] + 0.5)
        return float(minutes[earth.distance_m(point, self.centre(minutes)).argmin()])

    def varied(self, pivot_min: float, offset_m: float, strength: float, size: float) -> WindField:
        """The storm shifted right of its heading at `pivot_min`, with its wind and radii scaled."""
        motion = self.motion_m_s(pivot_min)
        shift_m = offset_m * right_of(motion) / max(float(np.linalg.norm(motion)), 1e-9)
        return replace(
            self,
            centres=self.centres + shift_m / earth.metres_per_degree(self.centre(pivot_min)[1]),
            peak_m_s=self.peak_m_s * strength,
            radius_m=self.radius_m * size,
        )


@dataclass(frozen=True, eq=False)
class Cyclone:
    """A wind field over a site. Its intensity is the sustained wind times `gust_factor`."""

    site: Site
    name: str
    field: WindField
    """The wind field, with its minutes counted from the start of the run."""
    gust_factor: float

    @cached_property
    def times_min(self) -> Floats:
        """The times at which the wind is sampled, which are while the centre is within reach."""
        first_min, last_min = self.field.minutes[[0, -1]]
        times_min = np.append(np.arange(first_min, last_min, SAMPLE_MIN), last_min)
        far_m = earth.distance_m(self.site.require_origin(), self.field.centre(times_min))
        near = np.flatnonzero(far_m <= max(_REACH_M, far_m.min()))
        return times_min[near[0] : near[-1] + 1]

    @cached_property
    def _cells(self) -> tuple[Floats, Ints]:
        """The longitude and latitude of each square, and the square of each place."""
        places_m = self.site.places_m
        size_m = max(_CELL_M, float(np.ptp(places_m, axis=0).max()) / _MOST_CELLS)
        _, cell = np.unique(np.round(places_m / size_m), axis=0, return_inverse=True)
        cell = cell.ravel()
        middles_m = np.column_stack([np.bincount(cell, part) for part in places_m.T])
        return self.site.to_degrees(middles_m / np.bincount(cell)[:, None]), cell

    @cached_property
    def _gusts_m_s(self) -> Floats:
        """The gusts by time and square, worked out a few hours at a time to save memory."""
        spans = np.array_split(self.times_min, len(self.times_min) // 100 + 1)
        winds = [self.field.wind_m_s(span[:, None], self._cells[0]) for span in spans]
        return self.gust_factor * np.vstack(winds)

    @cached_property
    def _peaks_m_s(self) -> Floats:
        return np.maximum.accumulate(self._gusts_m_s)

    @property
    def strongest_m_s(self) -> Floats:
        """The highest gust anywhere on the feeder, at each of `times_min`."""
        return np.asarray(self._gusts_m_s.max(axis=1))

    @property
    def end_min(self) -> float:
        return float(self.times_min[-1])

    def peak(self, places: Ints, until_min: Floats) -> Floats:
        last, cell = len(self.times_min) - 1, self._cells[1][places]
        sample = np.interp(until_min, self.times_min, np.arange(last + 1))
        before = sample.astype(int)
        low, high = (self._peaks_m_s[n, cell] for n in (before, np.minimum(before + 1, last)))
        return np.where(until_min >= self.times_min[0], low + (sample - before) * (high - low), 0.0)

    def unsafe(self, limit: float) -> list[Unsafe]:
        """The spells in which the sustained wind is above the crews' limit."""
        return windy_spells(self.times_min, self.strongest_m_s > limit * self.gust_factor)

    def footprints(self, at_min: float) -> list[Footprint]:
        """The track so far, and the reach of the 34, 50 and 64 knot winds."""
        if at_min < self.times_min[0]:
            return []
        field, until_min = self.field, min(at_min, self.end_min)
        passed = field.minutes[(field.minutes > self.times_min[0]) & (field.minutes < until_min)]
        way_m = self.site.from_degrees(field.centre(np.r_[self.times_min[0], passed, until_min]))
        there_and_back_m = np.vstack([way_m, way_m[::-1]])
        found = [outline(self.site, "hurricane", f"track of {self.name}", there_and_back_m)]
        bearings_deg = np.arange(0.0, 360.0, 7.5)
        rays = np.column_stack([np.sin(np.radians(bearings_deg)), np.cos(np.radians(bearings_deg))])
        for knots in ISOTACHS_KT if at_min <= self.end_min else ():
            reach_m = field.reach_m(at_min, knots * KNOT_M_S, bearings_deg)
            if reach_m.any():
                ring_m = way_m[-1] + reach_m[:, None] * rays
                found.append(outline(self.site, "hurricane", f"{knots} knots", ring_m))
        return found
