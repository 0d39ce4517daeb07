"""What each home would like to do over the horizon, and how far it can depart from that.

The heat in a home and the energy in its battery are both stores, in which each step keeps a share
of what was there and adds an amount. A store only rises with each amount. So if always taking the
top of a range stays within its limits, and always taking the bottom does, then every sequence of
values from the ranges does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...feeders_dss.typing import Floats
from ...scenarios.assets.households import Homes

COOLING, BATTERY, PV = range(3)
_GIVING_WAY = {-1: (COOLING, BATTERY, PV), 1: (BATTERY, COOLING, PV)}
"""The order in which the devices help to draw less, and more. PV is curtailed last."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """What each device draws, indexed by device, step and home. PV draws less than nothing."""

    low_kw: Floats
    preferred_kw: Floats
    high_kw: Floats

    def devices_kw(self, step: int, shares: Floats) -> Floats:
        """The power of each device in each home, where a home goes a share of the way from what it
        prefers to the bottom of its range (-1) or to the top (1)."""
        drawn_kw = self.preferred_kw[:, step].copy()
        for side, end_kw in ((-1, self.low_kw), (1, self.high_kw)):
            room_kw = side * (end_kw[:, step] - self.preferred_kw[:, step])
            left_kw = (side * shares).clip(0, 1) * room_kw.sum(axis=0)
            for device in _GIVING_WAY[side]:
                taken_kw = np.minimum(left_kw, room_kw[device])
                drawn_kw[device] += side * taken_kw
                left_kw -= taken_kw
        return drawn_kw


class Physics:
    """The laws of one step, with power and weather constant in it."""

    def __init__(self, homes: Homes, hours: float) -> None:
        self.homes, self.settings, self.hours = homes, homes.settings, hours
        lag_h = homes.resistance_c_per_kw * homes.capacitance_kwh_per_c
        self._kept = np.exp(-hours / lag_h).clip(min=1e-9)
        self._c_per_kw = (1 - self._kept) * homes.resistance_c_per_kw * self.settings.cop

    def indoor_after_c(self, indoor_c: Floats, outdoor_c: float, cooling_kw: Floats) -> Floats:
        """The exact solution of C dT/dt = (outdoor - T) / R - COP * power."""
        return outdoor_c + self._kept * (indoor_c - outdoor_c) - self._c_per_kw * cooling_kw

    def gain_kwh(self, charging_kw: Floats) -> Floats:
        efficiency = self.settings.efficiency
        return self.hours * charging_kw * np.where(charging_kw > 0, efficiency, 1 / efficiency)

    def ranges(
        self, indoor_c: Floats, stored_kwh: Floats, outdoor_c: Floats, sun: Floats
    ) -> Ranges:
        """The range of power of each device from this state on, for each step of the weather."""
        pv_kw = -sun[:, None] * self.homes.pv_kw
        devices = [
            self._cooling_kw(indoor_c, outdoor_c),
            self._charging_kw(stored_kwh, -pv_kw),
            (pv_kw, pv_kw, 0 * pv_kw),
        ]
        return Ranges(*np.array(devices).swapaxes(0, 1))

    def _cooling_kw(self, indoor_c: Floats, outdoor_c: Floats) -> tuple[Floats, Floats, Floats]:
        """The range of the cooling power.

        A home prefers to reach its set temperature as soon as it can.
        """
        homes, settings, per_kw = self.homes, self.settings, self._c_per_kw
        wanted_kw, course_c = np.empty((2, len(outdoor_c), len(indoor_c)))
        for k, outside_c in enumerate(outdoor_c.tolist()):
            idle_c = self.indoor_after_c(indoor_c, outside_c, 0 * indoor_c)
            wanted_kw[k] = ((idle_c - settings.thermostat_c) / per_kw).clip(0, homes.cooling_kw)
            course_c[k] = indoor_c = idle_c - per_kw * wanted_kw[k]
        less_c, more_c = per_kw * wanted_kw, per_kw * (homes.cooling_kw - wanted_kw)
        warmer_c = _departures(settings.comfort_max_c - course_c, less_c, self._kept)
        colder_c = _departures(course_c - settings.comfort_min_c, more_c, self._kept)
        free = homes.flexible / per_kw
        return (wanted_kw - free * warmer_c).clip(min=0), wanted_kw, wanted_kw + free * colder_c

    def _charging_kw(self, stored_kwh: Floats, pv_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """The range of a battery's power.

        A home prefers to keep its charge for an emergency, and fills it from its own PV.
        """
        homes, efficiency = self.homes, self.settings.efficiency
        filling_kwh = self.gain_kwh(np.minimum(pv_kw, homes.battery_kw)).cumsum(axis=0)
        course_kwh = stored_kwh + filling_kwh.clip(0, (homes.battery_kwh - stored_kwh).clip(min=0))
        wanted_kwh = np.diff(course_kwh, axis=0, prepend=stored_kwh[None])
        least_kwh, most_kwh = self.gain_kwh(-homes.battery_kw), self.gain_kwh(homes.battery_kw)
        reserve_kwh = self.settings.min_soc * homes.battery_kwh
        gains_kwh = (
            wanted_kwh - _departures(course_kwh - reserve_kwh, wanted_kwh - least_kwh, 1.0),
            wanted_kwh,
            wanted_kwh + _departures(homes.battery_kwh - course_kwh, most_kwh - wanted_kwh, 1.0),
        )
        low, wanted, high = (
            kwh / self.hours * np.where(kwh > 0, 1 / efficiency, efficiency) for kwh in gains_kwh
        )
        return low, wanted, high


def _departures(room: Floats, most: Floats, kept: Floats | float) -> Floats:
    """The largest amounts, earliest first, by which a store can leave its course in each step.

    0 <= amount[k] <= most[k]
    away[k] = kept * away[k - 1] + amount[k] <= max(room[k], 0)
    """
    allowed = room.clip(min=0)
    for k in reversed(range(len(allowed) - 1)):  # what is left of it later must fit then
        allowed[k] = np.minimum(allowed[k], allowed[k + 1] / kept)
    amounts, away = np.empty_like(allowed), np.zeros(allowed.shape[1])
    for k in range(len(allowed)):
        amounts[k] = np.minimum(allowed[k] - kept * away, most[k]).clip(min=0)
        away = kept * away + amounts[k]
    return amounts
