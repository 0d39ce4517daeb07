"""Where a mobile generator goes, and when it moves on: a dynamic program over time and sites."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from ...feeders_dss.typing import Floats
from ...scenarios.crews.fleet import journey
from ...scenarios.crews.generators import MobileGenerator
from ...scenarios.crews.hours import WorkingHours
from ...scenarios.crews.status import GeneratorStatus, Job
from ...scenarios.events.event import step_of

_WORTH_A_MOVE = 0.02
"""The least gain for which a unit moves, as a share of the most that any one site offers."""


def itinerary(
    unit: MobileGenerator,
    now: GeneratorStatus,
    hours: WorkingHours,
    times_min: Floats,
    gain_kwh: Mapping[str, Floats],
    step_min: float,
) -> list[Job]:
    """The journeys that gain most. The unit can set out at any of `times_min` but the last.

    `gain_kwh` has for each site what the unit would gain there between each time and the next.
    """
    summed_kwh = {site: np.concatenate([[0.0], gain.cumsum()]) for site, gain in gain_kwh.items()}
    price_kwh = _WORTH_A_MOVE * max(summed[-1] for summed in summed_kwh.values()) + 1e-6
    last = len(times_min) - 1

    def arrival(site: str, ready_min: float) -> tuple[int, float]:
        """The first time at which the unit can leave a site again, and its gain until then."""
        ready_min = step_of(ready_min, step_min) * step_min
        k = min(int(np.searchsorted(times_min, ready_min - 1e-6)), last)
        return k, summed_kwh[site][k] - np.interp(ready_min, times_min, summed_kwh[site])

    @cache
    def best(k: int, site: str | None) -> tuple[float, tuple[Job, ...]]:
        if k == last:
            return 0.0, ()
        found, jobs = best(k + 1, site)
        found += gain_kwh[site][k] if site else 0.0
        for other in (other for other in gain_kwh if other != site):
            job = journey(unit, site, other, float(times_min[k]), hours)
            if math.isfinite(job.done_min):
                later, first_kwh = arrival(other, job.done_min)
                later_kwh, onward = best(max(later, k + 1), other)
                total_kwh = later_kwh - price_kwh + (first_kwh if later > k else gain_kwh[other][k])
                if total_kwh >= found - 1e-9:  # Of equal plans, the one that sets out first.
                    found, jobs = total_kwh, (job, *onward)
        return found, jobs

    return list(best(arrival(now.site, now.ready_min)[0] if now.site else 0, now.site)[1])
