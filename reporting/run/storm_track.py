"""The track of a real hurricane beside the feeder, and the wind that it brought there."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from ...scenarios.case import Case
from ...scenarios.hazards import earth
from ...scenarios.hazards.cyclone import Cyclone
from ...scenarios.hazards.frames import in_words
from ...scenarios.reading.calendar import RunClock
from ..parts import words
from ..parts.chart import BLUE, GREY, INK, RED, Axis, Chart, Series
from ..parts.page import PageSection

_SHOWN_KM = 400.0
"""The length of track shown each way from the feeder, which is about a day of a storm's travel."""
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def track_sections(case: Case) -> Iterator[PageSection]:
    """A section for each hurricane that comes from a best track."""
    cyclones = [force for force in case.course.forces if isinstance(force, Cyclone)]
    for number, cyclone in enumerate(cyclones, 1):
        origin, field = cyclone.site.require_origin(), cyclone.field
        nearest_min = field.nearest_min(origin)
        nearest_m = float(earth.distance_m(origin, field.centre(nearest_min)))
        ending = f"-{number}" if number > 1 else ""
        yield PageSection(
            f"Track of {cyclone.name}",
            f"Its centre passed {in_words(nearest_m)} from the middle of the feeder at "
            f"{words.clock(case, round(nearest_min))}, {_heading(cyclone, nearest_min)}. "
            f"The strongest gust on the feeder was {cyclone.strongest_m_s.max():.0f} m/s.",
            [_track(case, cyclone, nearest_min, ending), _wind(case, cyclone, ending)],
        )


def _track(case: Case, cyclone: Cyclone, nearest_min: float, ending: str) -> Chart:
    field, origin = cyclone.field, cyclone.site.require_origin()
    fixes_km = earth.east_north_m(origin, field.centres) / 1000
    nearest_km = earth.east_north_m(origin, field.centre(nearest_min)).ravel() / 1000
    near = np.hypot(*fixes_km.T) < _SHOWN_KM + np.hypot(*nearest_km)
    shown = near | np.r_[near[1:], False] | np.r_[False, near[:-1]]
    shown[np.abs(field.minutes - nearest_min).argsort()[:2]] = True
    times = [_when(case, at_min) for at_min in field.minutes[shown]]
    notes = [
        f"{time}: sustained wind {wind_m_s:.0f} m/s"
        for time, wind_m_s in zip(times, field.peak_m_s[shown], strict=True)
    ]
    east_km, north_km = fixes_km[shown].T
    reach_km = 1.1 * float(np.abs(fixes_km[shown]).max())
    nearest = [f"Nearest at {_when(case, nearest_min)}"]
    return Chart(
        f"track{ending}",
        "The storm's centre",
        Axis("East of the feeder (km)", low=-reach_km, high=reach_km),
        Axis("North of the feeder (km)", low=-reach_km, high=reach_km),
        [
            Series("", "line", east_km, north_km, GREY, quiet=True, arrows=True),
            Series("Feeder", "points", [0], [0], BLUE, symbol="square", notes=[case.feeder.name]),
            Series("Best track", "points", east_km, north_km, RED, notes=notes, labels=times),
            Series(
                "Nearest",
                "points",
                nearest_km[:1],
                nearest_km[1:],
                INK,
                symbol="diamond",
                notes=nearest,
            ),
        ],
        equal_scales=True,
    )


def _when(case: Case, at_min: float) -> str:
    """A time as in "29 Aug 13:00". A track spans days, and may begin before the run."""
    if dated := words.date_and_time(case, round(at_min)):
        return f"{datetime.fromisoformat(dated):%d %b %H:%M}"
    return words.clock(case, round(at_min))


def _heading(cyclone: Cyclone, at_min: float) -> str:
    """Where the storm was going and how fast, as in "moving north-west at 15 km/h"."""
    east_m_s, north_m_s = np.ravel(cyclone.field.motion_m_s(at_min))
    point = _COMPASS[round(np.degrees(np.arctan2(east_m_s, north_m_s)) / 45) % len(_COMPASS)]
    speed_km_h = 3.6 * np.hypot(east_m_s, north_m_s)
    return f"moving {point} at {speed_km_h:.0f} km/h" if speed_km_h >= 1 else "standing still"


def _wind(case: Case, cyclone: Cyclone, ending: str) -> Chart:
    end_min = case.scenario.duration_min
    times_min = np.linspace(0, end_min, 289)
    gusts_m_s = np.interp(times_min, cyclone.times_min, cyclone.strongest_m_s, 0.0, 0.0)
    return Chart(
        f"wind{ending}",
        "The strongest gust on the feeder",
        Axis.of_time(RunClock.of(case.scenario), end_min),
        Axis("Wind (m/s)", low=0),
        [Series("Gust", "line", times_min, gusts_m_s, RED)],
        f"The modelled one-minute wind, times a gust factor of {cyclone.gust_factor:.2f}.",
    )
