"""Series of multipliers over time: bundled, written in the scenario, or read from a file."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from itertools import pairwise

import numpy as np

from ...feeders_dss.grid.shapes import Shape
from ...feeders_dss.typing import Floats
from .. import library
from ..reading.calendar import RunClock
from ..reading.values import DAY_MIN

_MAX_SAMPLES = 600_000
"""The most samples of a shape, which is a little over a year of minutes."""
_CHANGES_MIN = 3700 * DAY_MIN
"""How far ahead changes of the clocks are followed: the longest run, and its horizon."""
_YEAR_DAYS = (365, 366)


@dataclass(frozen=True, eq=False)
class Profile:
    """A value that changes in steps.

    Outside its edges it repeats if `repeats`, and else keeps its first or last value. Time is
    the run's `start_min` plus the minutes that have passed, whatever the clocks do meanwhile.
    """

    edges_min: Floats
    """When each value starts, and then when the last ends, from midnight of the run's first day."""
    values: Floats
    repeats: bool
    leads_min: tuple[tuple[float, float], ...] = ()
    """Pairs of a time and the minutes by which the edges are ahead from then on.

    A profile that is written by the local clock gets them from the changes of that clock.
    """

    def by_local_clock(self, clock: RunClock) -> Profile:
        """The profile whose edges are local times, so that 18:00 stays 18:00 in summer time."""
        leads_min = tuple((clock.start_min + at, lead) for at, lead in clock.changes(_CHANGES_MIN))
        return replace(self, leads_min=leads_min) if leads_min else self

    def placed(self, clock: RunClock, *, yearly: bool = False) -> Profile:
        """The profile without dates, as the run meets it.

        A year of values, or a `yearly` series of over a day, starts at New Year and knows no
        summer time. Any other starts on the run's first day, and goes by the local clock.
        """
        days = (self.edges_min[-1] - self.edges_min[0]) / DAY_MIN
        if clock.day is None or not (round(days) in _YEAR_DAYS or (yearly and days > 1.001)):
            return self.by_local_clock(clock)
        passed_min = clock.into_year_min(days) - clock.start_min
        return replace(self, edges_min=self.edges_min - passed_min)

    @cached_property
    def _areas(self) -> Floats:
        return np.concatenate(([0.0], np.cumsum(self.values * np.diff(self.edges_min))))

    def _locate(self, time_min: float) -> tuple[float, int, float]:
        """The number of whole periods before this time, its interval, and its offset in that."""
        periods, first_min = 0.0, self.edges_min[0]
        if self.repeats:
            periods, rest_min = divmod(time_min - first_min, self.edges_min[-1] - first_min)
            time_min = first_min + rest_min
        index = int(self.edges_min.searchsorted(time_min, side="right")) - 1
        index = min(max(index, 0), len(self.values) - 1)
        return periods, index, time_min - self.edges_min[index]

    def mean(self, from_min: float, length_min: float) -> float:
        """The time average over an interval."""
        if not self.leads_min:
            return self._mean(from_min, length_min)
        to_min = from_min + length_min
        cuts_min = [from_min, *(at for at, _ in self.leads_min if from_min < at < to_min), to_min]
        if len(cuts_min) > 2:
            return sum(self.mean(a, b - a) * (b - a) for a, b in pairwise(cuts_min)) / length_min
        lead_min = next((lead for at, lead in reversed(self.leads_min) if at <= from_min), 0.0)
        return self._mean(from_min + lead_min, length_min)

    def _mean(self, from_min: float, length_min: float) -> float:
        periods, i, offset_min = self._locate(from_min)
        if offset_min + length_min <= self.edges_min[i + 1] - self.edges_min[i]:
            return float(self.values[i])
        end_periods, j, end_offset_min = self._locate(from_min + length_min)
        if len(self.values) == 1 or (end_periods, j) == (periods, i):
            return float(self.values[i])
        area = (end_periods - periods) * self._areas[-1] + self._areas[j] - self._areas[i]
        area += end_offset_min * self.values[j] - offset_min * self.values[i]
        return float(area / length_min)


CONSTANT = Profile(np.array([0.0, DAY_MIN]), np.ones(1), repeats=True)


def fills_whole_days(length_min: float) -> bool:
    days = round(length_min / DAY_MIN)
    return days > 0 and abs(length_min - days * DAY_MIN) < 1e-3


def evenly_spaced(values: Floats, step_min: float, start_min: float) -> Profile:
    edges_min = start_min + step_min * np.arange(len(values) + 1.0)
    return Profile(edges_min, values, repeats=fills_whole_days(step_min * len(values)))


def from_shape(
    shape: Shape, step_min: float, clock: RunClock, values: Floats | None = None
) -> Profile:
    """A shape of the feeder file as the run meets it, with other `values` if they are given."""
    profile = _sampled(shape, step_min, shape.values if values is None else values)
    return profile.placed(clock, yearly=shape.yearly)


def _sampled(shape: Shape, step_min: float, values: Floats) -> Profile:
    """Points at given hours are read as OpenDSS reads them: at the end of each step."""
    if shape.between == "hold":
        return Profile(np.append(shape.hours, shape.period_h) * 60, values, repeats=True)
    steps = min(max(round(shape.period_h * 60 / step_min), 1), _MAX_SAMPLES)
    edges_h = np.linspace(0, shape.period_h, steps + 1)
    if shape.between == "last":
        passed = np.searchsorted(shape.hours, edges_h[1:] + 1e-9) - 1
        return Profile(edges_h * 60, values[passed.clip(min=0)], repeats=True)
    return Profile(edges_h * 60, np.interp(edges_h[1:], shape.hours, values), repeats=True)


@cache
def bundled_profiles() -> Mapping[str, Profile]:
    text = resources.files(library).joinpath("rts79.csv").read_text("utf-8")
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    percent = np.array(rows, dtype=float)
    rts = {
        name: evenly_spaced(percent[:, n] / 100, 60.0, 0.0) for n, name in enumerate(header) if n
    }
    hours = (np.arange(288) + 0.5) / 12
    return {
        "constant": CONSTANT,
        **rts,
        "pv": evenly_spaced(_clear_sky(hours), 5.0, 0.0),
        "wind": evenly_spaced(_windy_day(hours), 5.0, 0.0),
    }


def _clear_sky(hours: Floats) -> Floats:
    """A synthetic clear day: half a sine wave from sunrise at 06:00 to sunset at 18:00."""
    return np.maximum(np.sin(np.pi * (hours - 6) / 12), 0.0)


def _windy_day(hours: Floats) -> Floats:
    """A synthetic windy day: 0.45 on average, strongest at night, with swells of 8 h and 3 h."""
    angle = 2 * np.pi * (hours - 2) / 24
    return 0.45 + 0.2 * np.cos(angle) + 0.1 * np.sin(3 * angle) + 0.05 * np.sin(8 * angle)
