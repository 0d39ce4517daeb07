"""Mobile generators on the road."""

from __future__ import annotations

import math
from dataclasses import replace

from ..hazards.draws import to_second
from .generators import MobileGenerator
from .hours import WorkingHours
from .status import GeneratorStatus, Job


def journey(
    unit: MobileGenerator, origin: str | None, site: str, now_min: float, hours: WorkingHours
) -> Job:
    """The job of a unit that is sent from a site, or from its depot, to another.

    Its times are infinite if the site stays unsafe for good.
    """
    rules, place = hours.rules, unit.depot if origin is None else (origin,)
    trip_min = rules.trip_min(place, (site,))
    ready_min = max(now_min, unit.start_min)
    leaves_min = hours.weather.first_safe_min((site,), ready_min, trip_min + unit.connect_min)
    times = [leaves_min, leaves_min + trip_min, leaves_min + trip_min + unit.connect_min]
    leaves_min, arrives_min, done_min = times if math.isinf(leaves_min) else map(to_second, times)
    ends = rules.position(place), rules.position((site,))
    return Job(
        unit.name, unit.ders[site], "connect", leaves_min, arrives_min, done_min, *ends, True
    )


class Fleet:
    """The mobile generators. Each has a driver of its own, and moves only when it is ordered to."""

    def __init__(self, hours: WorkingHours) -> None:
        self._hours = hours
        self._units = {unit.name: unit for unit in hours.rules.generators}
        self._status = {name: GeneratorStatus(name, None, 0.0) for name in self._units}
        self._sent: dict[str, str] = {}
        """The site for which each unit has yet to set out."""
        self.jobs: list[Job] = []

    def send(self, name: str, sites: tuple[str, ...]) -> None:
        """Orders a unit to a site, or with none to stay where it is."""
        self._sent.pop(name, None)
        if sites and sites[0] != self._status[name].site:
            self._sent[name] = sites[0]

    def set_out(self, now_min: float, until_min: float) -> None:
        """Starts the journeys that can begin in this time. A unit first ends the one it is on."""
        for name, site in list(self._sent.items()):
            now = self._status[name]
            job = journey(
                self._units[name], now.site, site, max(now_min, now.ready_min), self._hours
            )
            if job.leaves_min < until_min:
                self._status[name] = replace(now, site=site, ready_min=job.done_min)
                self.jobs.append(job)
                del self._sent[name]

    def status(self) -> tuple[GeneratorStatus, ...]:
        return tuple(self._status.values())

    def connected(self, now_min: float) -> dict[str, str | None]:
        """The DER as which each unit is connected now; None if it is not."""
        return {
            name: self._units[name].ders[now.site]
            if now.site and now.ready_min <= now_min
            else None
            for name, now in self._status.items()
        }
