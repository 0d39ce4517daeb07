"""Where a hazard's force comes from: the scenario's own numbers, a track, a path or a map."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...feeders_dss.typing import Floats
from ..reading.calendar import minutes_between
from ..schema.hazards import HazardSettings
from . import earth
from .cyclone import Cyclone, WindField
from .draws import Draws
from .forces import Force, Quake, Vortex, right_of
from .frames import doubts, in_words
from .layers import Cover, Spread
from .records.best_tracks import KNOT_M_S, BestTrack
from .records.tornadoes import DAMAGING_M_S, TornadoPath
from .site import Site

GALE_M_S = 34 * KNOT_M_S
"""The wind, in m/s, below which a hurricane has missed the feeder."""
FELT_G = 0.02
"""The shaking, in g, below which an earthquake has missed: a tenth of what first harms a line."""
_FLAT_M = 100_000.0
"""The distance, in metres, beyond which a tornado's distance is that of its nearer end.

It must also exceed ten lengths of the path.
"""


@dataclass(frozen=True)
class Drawn:
    """A hazard's settings, with a value for each range."""

    settings: HazardSettings
    draws: Draws
    started: datetime.datetime | None
    """The start of the run, if the scenario has a date."""

    def __call__(self, name: str, otherwise: float = 1.0) -> float:
        bounds = getattr(self.settings, name)
        return otherwise if bounds is None else self.draws.within(bounds, name)

    def at_min(self, when: datetime.datetime | None = None) -> float:
        """The hazard's minute at the feeder: `when` if the run has a date too, else its `at`."""
        if when and self.started:
            return minutes_between(self.started, when)
        return self.draws.minutes(self.settings.at_min, "at")


class Origin(Protocol):
    """What gives a hazard's force for each seed."""

    @property
    def when(self) -> datetime.datetime | None:
        """The moment at which the hazard was at the feeder, or began, if its file says so."""

    def force(self, drawn: Drawn) -> Force:
        """The hazard's force with these drawn values."""

    def miss(self, drawn: Drawn) -> str | None:
        """A sentence on how far the hazard passes from the feeder, if it does not reach it."""


def _direction(heading_deg: float) -> Floats:
    return np.array([math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))])


def _highest(force: Force, site: Site) -> float:
    places = np.arange(len(site.places_m))
    return float(force.peak(places, np.full(len(places), force.end_min)).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Typed:
    """A storm on a straight line, or an earthquake, by the scenario's own numbers."""

    site: Site
    when = None

    def force(self, drawn: Drawn) -> Quake | Vortex:
        site, settings, place_m = self.site, drawn.settings, np.zeros(2)
        if settings.bus is not None:
            place_m = site.to_metres(site.points[settings.bus.lower()])
        elif settings.x is not None:
            place_m = site.to_metres((drawn("x"), drawn("y")))
        if settings.kind == "earthquake":
            return Quake(site, drawn.at_min(), place_m, drawn("pga_g"), 1000 * drawn("depth_km"))
        direction = _direction(drawn("heading_deg"))
        return Vortex(
            site,
            settings.kind or "tornado",
            drawn.at_min(),
            place_m + drawn("offset_m") * right_of(direction),
            direction,
            speed_m_min=drawn("speed_kmh") * 1000 / 60,
            duration_min=drawn("duration_min"),
            peak_m_s=drawn("peak_wind_m_s"),
            radius_m=drawn("radius_m"),
        )

    def miss(self, drawn: Drawn) -> str | None:
        force = self.force(drawn)
        highest = _highest(force, self.site)
        if isinstance(force, Quake):
            far_m = np.hypot(*(self.site.places_m - force.place_m).T).min()
            if highest < min(FELT_G, force.pga_g / 2):
                return f"it is {in_words(far_m)} from the feeder, which shakes by {highest:.3f} g."
        elif highest < GALE_M_S and (far_m := force.nearest_m()) > force.radius_m:
            return f"it passes {in_words(far_m)} from the feeder, whose wind is {highest:.0f} m/s."
        return None


@dataclass(frozen=True, eq=False)
class Tracked:
    """A hurricane along its best track."""

    site: Site
    track: BestTrack
    field: WindField
    nearest_min: float
    """The minutes from the track's first fix until it is nearest to the site."""

    @classmethod
    def of(cls, site: Site, track: BestTrack) -> Tracked:
        """The track as it passes this site."""
        field = WindField.of(track)
        return cls(site, track, field, field.nearest_min(site.require_origin()))

    @property
    def when(self) -> datetime.datetime:
        return self.track.started + datetime.timedelta(minutes=self.nearest_min)

    def force(self, drawn: Drawn) -> Cyclone:
        changes = drawn("offset_m"), drawn("intensity_scale"), drawn("radius_scale")
        field = self.field.varied(self.nearest_min, *changes)
        minutes = field.minutes - self.nearest_min + drawn.at_min(self.when)
        field = replace(field, minutes=minutes)
        return Cyclone(self.site, self.track.name, field, drawn("gust_factor"))

    def miss(self, drawn: Drawn) -> str | None:
        import shapely

        force, origin = self.force(drawn), self.site.require_origin()
        field = force.field
        far_m = float(earth.distance_m(origin, field.centre(field.nearest_min(origin))))
        sustained_m_s = float(force.strongest_m_s.max()) / force.gust_factor
        if sustained_m_s >= GALE_M_S:
            return None
        doubt = doubts(self.site, shapely.LineString(field.centres), far_m)
        return (
            f"{self.track.name} passes {in_words(far_m)} from the feeder{doubt}, and brings it a "
            f"sustained wind of only {sustained_m_s:.0f} m/s."
        )


@dataclass(frozen=True, eq=False)
class Surveyed:
    """A tornado along its surveyed path, at whose edge the wind is that where damage begins."""

    site: Site
    path: TornadoPath

    @property
    def when(self) -> datetime.datetime:
        return self.path.started

    def force(self, drawn: Drawn) -> Vortex:
        path, site = self.path, self.site
        start_m, direction, length_m = site.from_degrees(path.start), _direction(45), path.length_m
        if path.end is not None:
            way_m = site.from_degrees(path.end) - start_m
            length_m = float(np.linalg.norm(way_m))
            direction = way_m / length_m
        if drawn.settings.heading_deg is not None:
            direction = _direction(drawn("heading_deg"))
        speed_m_min, peak_m_s = (
            drawn("speed_kmh") * 1000 / 60,
            drawn("peak_wind_m_s", path.peak_m_s or 0),
        )
        start_min = drawn.at_min(path.started)
        if drawn.started is None:
            start_min -= min(max(float(-start_m @ direction), 0.0), length_m) / speed_m_min
        return Vortex(
            site,
            "tornado",
            start_min + length_m / speed_m_min / 2,
            start_m + direction * length_m / 2 + drawn("offset_m") * right_of(direction),
            direction,
            speed_m_min,
            duration_min=length_m / speed_m_min,
            peak_m_s=peak_m_s * drawn("intensity_scale"),
            radius_m=drawn("radius_scale") * path.width_m / 2 * min(DAMAGING_M_S / peak_m_s, 1),
        )

    def miss(self, drawn: Drawn) -> str | None:
        import shapely

        force, path = self.force(drawn), self.path
        if (far_m := force.nearest_m()) <= path.width_m / 2 * drawn("radius_scale"):
            return None
        ends = np.array([path.start, path.start if path.end is None else path.end])
        round_m = float(earth.distance_m(self.site.require_origin(), ends).min())
        # The site's own metres hold only near the feeder.
        if round_m > 10 * force.speed_m_min * force.duration_min + _FLAT_M:
            far_m = round_m
        doubt = doubts(self.site, shapely.MultiPoint(ends), far_m)
        return (
            f"{path.name} passes {in_words(far_m)} from the feeder{doubt}, and its path is "
            f"{in_words(path.width_m)} wide."
        )


@dataclass(frozen=True, eq=False)
class Mapped:
    """A hazard that a file gives as areas or as a grid."""

    cover: Cover
    when: datetime.datetime | None
    missed: str | None
    doubts: tuple[str, ...] = ()
    """A sentence on each choice that the file left open."""

    def force(self, drawn: Drawn) -> Spread:
        lasts_min = drawn("duration_min", math.inf)
        scale = drawn("intensity_scale") * drawn("gust_factor")
        return Spread(drawn.at_min(self.when), self.cover, scale, lasts_min)

    def miss(self, drawn: Drawn) -> str | None:
        return self.missed
