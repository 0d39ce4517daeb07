"""The households as they really are: they offer, follow set-points, and drift without supply."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.grid.arrays import scatter
from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ..common.messages import Message
from .flexibility import BATTERY, COOLING, PV, Physics, Ranges

_ROUNDING_C = 1e-9


class Neighbourhood:
    """All homes of a scenario as time passes. Each step is `offer`, and then `live`."""

    def __init__(self, case: Case) -> None:
        assert case.homes is not None
        self.case, self.homes = case, case.homes
        settings, scenario = self.homes.settings, case.scenario
        self._physics = Physics(self.homes, case.step_h)
        self._horizon_steps = max(1, round(scenario.controller.horizon_min / scenario.step_min))
        self._sum = scatter(self.homes.load, len(case.feeder.loads)).T
        self.indoor_c = np.full(len(self.homes.load), settings.thermostat_c)
        self.stored_kwh = settings.soc * self.homes.battery_kwh

    def offer(self, step: int, steps: int | None = None) -> Offer:
        """The ranges of the steps from this one on, summed by load; by default for the horizon."""
        scenario, homes = self.case.scenario, self.homes
        ahead = range(step, step + (steps or self._horizon_steps))
        starts_min = [scenario.start_min + k * scenario.step_min for k in ahead]
        outdoor_c, sun = (
            np.array([profile.mean(start_min, scenario.step_min) for start_min in starts_min])
            for profile in (homes.outdoor_c, homes.sun)
        )
        self._outdoor_c = float(outdoor_c[0])
        self.ranges: Ranges = self._physics.ranges(
            self.indoor_c, self.stored_kwh, outdoor_c, sun.clip(max=1.0)
        )
        ends = (self.ranges.low_kw, self.ranges.preferred_kw, self.ranges.high_kw)
        self._offer = Offer(*(kw.sum(axis=0) @ self._sum for kw in ends))
        return self._offer

    def devices_kw(self, set_points_kw: Floats | None, ahead: int = 0) -> Floats:
        """The power of each device in each home, in a step of the last offer."""
        offer = self._offer.during(ahead)
        away_kw = offer.granted_kw(set_points_kw) - offer.preferred_kw
        room_kw = np.abs(np.where(away_kw < 0, offer.low_kw, offer.high_kw) - offer.preferred_kw)
        shares = np.divide(away_kw, room_kw, out=np.zeros_like(away_kw), where=room_kw > 0)
        return self.ranges.devices_kw(ahead, shares[self.homes.load])

    def live(self, set_points_kw: Floats | None = None, supplied: Floats | None = None) -> Message:
        """Lets the step pass, with supply at each load for a share of it. Returns its record."""
        physics, settings = self._physics, self.homes.settings
        share = np.ones(len(self.indoor_c)) if supplied is None else supplied[self.homes.load]
        drawn_kw = share * self.devices_kw(set_points_kw)
        self.indoor_c = physics.indoor_after_c(self.indoor_c, self._outdoor_c, drawn_kw[COOLING])
        self.stored_kwh = self.stored_kwh + physics.gain_kwh(drawn_kw[BATTERY])
        low_c, high_c = settings.comfort_min_c, settings.comfort_max_c
        outside_c = np.abs(self.indoor_c - self.indoor_c.clip(low_c, high_c))
        columns = {
            "supplied": share,
            "low_kw": self.ranges.low_kw[:, 0].sum(axis=0),
            "preferred_kw": self.ranges.preferred_kw[:, 0].sum(axis=0),
            "high_kw": self.ranges.high_kw[:, 0].sum(axis=0),
            "drawn_kw": drawn_kw.sum(axis=0),
            "cooling_kw": drawn_kw[COOLING],
            "charging_kw": drawn_kw[BATTERY],
            "pv_kw": 0.0 - drawn_kw[PV],
            "stored_kwh": self.stored_kwh,
            "outdoor_c": np.full(len(share), self._outdoor_c),
            "indoor_c": self.indoor_c,
            "discomfort_c": np.where(outside_c > _ROUNDING_C, outside_c, 0.0),
        }
        return {name: values.tolist() for name, values in columns.items()}


def undisturbed_offer(case: Case, step: int) -> Offer:
    """What the homes offer in a step if they have had supply and no set-point so far."""
    homes = Neighbourhood(case)
    for earlier in range(step):
        homes.offer(earlier, steps=1)
        homes.live()
    return homes.offer(step)
