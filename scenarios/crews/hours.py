"""When a crew may set out: after its arrival, within its shift, and in safe weather."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .priority import Place
from .rules import CrewRules
from .safety import WorkingWeather

_SLACK_MIN = 1e-6


@dataclass(frozen=True, eq=False)
class WorkingHours:
    """The crews' shifts and the weather. The crews and their planner both keep to these rules.

    Shifts and rests follow each other from a crew's start. Crews are counted from 1.
    """

    rules: CrewRules
    weather: WorkingWeather

    def shift(self, crew: int, at_min: float) -> tuple[float, float]:
        """The start and end of the shift that a crew is on, or else of its next."""
        start_min, settings = self.rules.crews[crew - 1].start_min, self.rules.settings
        if settings.shift_min is None:
            return start_min, math.inf
        cycle_min = settings.shift_min + settings.rest_min
        cycles = math.floor((at_min - start_min + settings.rest_min + _SLACK_MIN) / cycle_min)
        start_min += max(cycles, 0) * cycle_min
        return start_min, start_min + settings.shift_min

    def on_duty(self, crew: int, at_min: float) -> bool:
        return self.shift(crew, at_min)[0] <= at_min + _SLACK_MIN

    def next_change_min(self, crew: int, now_min: float) -> float:
        """The minute at which a crew next comes on duty or goes to rest."""
        start_min, end_min = self.shift(crew, now_min)
        return start_min if start_min > now_min + _SLACK_MIN else end_min

    def fitting_min(self, crew: int, ready_min: float, minutes: float) -> float:
        """The first minute from `ready_min` at which a shift has room for a job of this length.

        A job that is longer than a whole shift begins with one, and runs into overtime.
        """
        start_min, end_min = self.shift(crew, ready_min)
        if ready_min <= start_min + _SLACK_MIN or ready_min + minutes <= end_min + _SLACK_MIN:
            return max(ready_min, start_min)
        return end_min + self.rules.settings.rest_min

    def leave_min(self, crew: int, place: Place, ready_min: float, minutes: float) -> float:
        """The first minute from `ready_min` at which a crew can set out for a job of this length.

        It is infinite for a place that stays unsafe for good.
        """
        while True:
            fitting_min = self.fitting_min(crew, ready_min, minutes)
            ready_min = self.weather.first_safe_min(place, fitting_min, minutes)
            if ready_min == fitting_min or math.isinf(ready_min):
                return ready_min
