"""The steps of the fixed time step model: how long, how many, and with which forecast."""

from __future__ import annotations

import math
from dataclasses import replace

from ....feeders_dss.operation.limits import Period
from ....scenarios.schema.controller import SequenceSettings
from ...builders.arrival import wait_min
from ...problem import RestorationProblem
from ...strategy import Outlook
from .model import SequenceContext

MOST_STEPS = 48
"""The most steps of the grid, each a whole power flow. The published cases need up to 37."""
_DECAYS = 2
"""The number of time constants allowed for a cold load to decay. A seventh of it is then left."""


def resolution_min(problem: RestorationProblem, given: SequenceSettings) -> float:
    """The finest step in minutes: as given, or the most seconds that divide 60 and every wait."""
    if given.step_min:
        return given.step_min
    minutes = [wait_min(problem, verb, s) for s in problem.switches for verb in ("open", "close")]
    minutes += [wait_min(problem, "start", name) for name in problem.network.grid_forming_sources]
    return math.gcd(60, *(round(60 * value) for value in minutes)) / 60


def step_min(resolution_min: float, span_min: float, given: SequenceSettings) -> float:
    """The step in minutes: as given, or a multiple of the resolution within `MOST_STEPS`."""
    return given.step_min or resolution_min * max(
        math.ceil(span_min / resolution_min / MOST_STEPS), 1
    )


def settling_min(problem: RestorationProblem) -> float:
    """The minutes for cold load to decay and generators to take load, which `vts` ignores."""
    times = problem.scope.times
    minutes = [_DECAYS * times.cold.decay_min if times.cold else 0.0]
    for der in (der for der in problem.feeder.ders if der.sluggish):
        ramp_min = der.kw / der.ramp_kw_per_min if der.ramp_kw_per_min else 0.0
        steps = math.ceil(der.kw / der.load_step_kw) if der.load_step_kw else 0
        minutes.append(der.start_up_min + ramp_min + steps)
    return max(minutes) + (times.longest_min if times.remembers else 0.0)


def periods(
    setting: SequenceContext, span_min: float, outlook: Outlook, loop_min: float
) -> list[Period]:
    """A period for each step, with demand as scheduled.

    The last lasts until the loop's next step.
    """
    now, times = setting.problem.situation, setting.problem.scope.times
    count = math.ceil(round(span_min / setting.step_min, 6))
    count = min(count, math.ceil(round(setting.horizon_min / setting.step_min, 6)) - 1)
    forecasts, result = {0: now.period}, []
    for step in range(count + 1):
        at_min = now.memory.at_min + step * setting.step_min
        ahead = math.floor(round(at_min / loop_min, 9)) - now.step
        if ahead not in forecasts:
            forecasts[ahead] = outlook.period(ahead, 1)
        forecast = forecasts[ahead]
        minutes = setting.step_min if step < count else (now.step + ahead + 1) * loop_min - at_min
        period = replace(forecast, hours=minutes / 60, damage=now.period.damage)
        if times.cold:
            period = times.cold.surged(period, 0 * now.memory.coldness)
        result.append(replace(period, following_kw=None, forming_kw=None) if step else period)
    return result
