"""Orders for crews and mobile generators as part of an action, and what an agent sees of them."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ..feeders_dss.errors import InputError
from ..feeders_dss.typing import Bools
from ..optimizer.problem import Situation
from ..optimizer.strategy import Setup
from ..scenarios.crews.orders import Routes, read_task
from ..scenarios.crews.status import FieldStatus


class FieldOrders:
    """A number for each crew and then for each mobile generator. With 0 it gets no new order.

    Any other sends a crew to that element next, and a generator to that site.
    """

    def __init__(self, setup: Setup) -> None:
        scenario, feeder = setup.case.scenario, setup.case.feeder
        if not (scenario.crews.total or scenario.mobile_generators):
            raise InputError("crews=True needs a scenario with crews.count or mobile_generators.")
        self._duration_min = scenario.duration_min
        parts = [e.name for e in feeder.elements] + [s.name for s in feeder.sources]
        self._parts = (*parts, *(der.name for der in feeder.ders))
        self._number = {name: k for k, name in enumerate(self._parts, 1)}
        self._crews = tuple(range(1, scenario.crews.total + 1))
        self._sites = {
            unit.name.lower(): tuple(site.lower() for site in unit.sites)
            for unit in scenario.mobile_generators
        }
        goals = dict.fromkeys(self._crews, self._parts) | self._sites
        self.names: dict[int | str, tuple[str, ...]] = {
            w: ("no order", *g) for w, g in goals.items()
        }
        """What each number stands for, by crew and by mobile generator."""
        self.space = spaces.MultiDiscrete([len(names) for names in self.names.values()])
        self.labels = {
            "free_in": tuple(map(str, self.names)),
            **dict.fromkeys(("work_left", "in_hand"), self._parts),
            "at_site": tuple(f"{unit} {s}" for unit, sites in self._sites.items() for s in sites),
        }
        """The names of the entries under each key of an observation."""

    def read(self, action: Any, situation: Situation) -> Routes:
        """The routes that an action orders. A masked number counts as 0."""
        try:
            numbers = np.asarray(action, float)
        except (TypeError, ValueError):
            numbers = np.array([])
        if numbers.shape != self.space.shape or not all(
            number in range(size) for number, size in zip(numbers, self.space.nvec, strict=True)
        ):
            raise InputError(
                f'action["crews"] must be {len(self.names)} whole numbers, each a place in '
                "its entry of env.unwrapped.order_names."
            )
        chosen = zip(self.names.items(), numbers.astype(int), self.masks(situation), strict=True)
        return {who: [names[k]] for (who, names), k, mask in chosen if k and mask[k]}

    def masks(self, situation: Situation) -> tuple[Bools, ...]:
        """The numbers that each may get: a crew those of reported damage, a generator all."""
        mendable = np.zeros(len(self._parts) + 1, bool)
        damaged = [self._number[name] for r in _status(situation).damage for name in r.elements]
        mendable[[0, *damaged]] = True
        free = (np.ones(len(sites) + 1, bool) for sites in self._sites.values())
        return (*(mendable for _ in self._crews), *free)

    def like(self, routes: Routes) -> Any:
        """The numbers that send each to the first goal of these routes."""
        firsts = ((names, routes.get(who)) for who, names in self.names.items())
        numbers = [names.index(read_task(route[0])[1]) if route else 0 for names, route in firsts]
        return np.array(numbers, np.int64)

    def observe(self, situation: Situation) -> dict[str, Any]:
        status, parts = _status(situation), len(self._parts)
        work_min, in_hand = np.zeros((2, parts + 1))
        for report in status.damage:
            numbers = [self._number[name] for name in report.elements]
            work_min[numbers] = report.repair_min + report.clear_min * report.faulted
        in_hand[[self._number[crew.element] for crew in status.crews if crew.element]] = 1
        free_min = [*(c.free_min for c in status.crews), *(g.ready_min for g in status.generators)]
        return {
            "free_in": (np.array(free_min) - status.at_min) / self._duration_min,
            "work_left": work_min[1:] / self._duration_min,
            "in_hand": in_hand[1:],
            "at_site": [g.site == site for g in status.generators for site in self._sites[g.name]],
        }


def _status(situation: Situation) -> FieldStatus:
    assert situation.crews is not None
    return situation.crews
