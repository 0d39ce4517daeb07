"""The plant's account of one step: who had supply for how long, and which limits were broken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...feeders_dss.operation.limits import Period, Violation, worst_first
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Floats
from ..common.messages import Message, flows_message, number


class StepRecord:
    """Adds up the supply, the actions and the violations of the states that stand in one step."""

    def __init__(self, served_before: Floats, weights: Floats) -> None:
        self.served, self._weights = served_before, weights
        self.actions: list[Message] = []
        self._timeline: list[Message] = []
        self.violations: list[Violation] = []
        self._caused: list[Violation] = []
        self.island_trips: list[str] = []
        self._by_load = {
            key: np.zeros(len(weights)) for key in ("unserved_kwh", "outage_min", "interruptions")
        }
        self._hours, self._home_kwh = 0.0, np.zeros(len(weights))
        self._supplied_h = np.zeros(len(weights))
        self._unbroken = np.ones(len(weights), bool)
        """The loads that have had supply at every instant since the last state stood."""

    def pass_through(self, supplied: Bools) -> None:
        """Books a state that may stand for no time at all, such as that just after a trip."""
        self._unbroken &= supplied

    def breach(
        self, violations: Sequence[Violation], caused: Sequence[Violation], island_trips: list[str]
    ) -> None:
        """Books the limits that were broken, those of them that were caused, and trips.

        Each limit stands once, with its worst value in the step, and the worst limit comes first.
        """
        for booked, new in ((self.violations, violations), (self._caused, caused)):
            worst: dict[tuple[str, str, int], Violation] = {}
            for violation in worst_first([*booked, *new]):
                worst.setdefault((violation.kind, violation.place, violation.index), violation)
            booked[:] = worst.values()
        self.island_trips += island_trips

    def hold(
        self,
        at_min: float,
        period: Period,
        solution: Solution,
        violations: Sequence[Violation],
    ) -> None:
        """Books a state that stood for a period."""
        self._period, self._solution = period, solution
        self._demand_kw = demand_kw = solution.supply.network.load_kva.real * period.scheduled_scale
        dark, by_load = 1 - solution.served, self._by_load
        by_load["unserved_kwh"] += period.hours * demand_kw * dark
        by_load["outage_min"] += 60 * period.hours * dark
        by_load["interruptions"] += np.maximum(self.served - solution.served, 0.0)
        blinked = ~self._unbroken & (np.minimum(self.served, solution.served) > 0)
        self.served, self._unbroken = solution.served, np.ones_like(blinked)
        self._hours += period.hours
        self._supplied_h += period.hours * solution.served
        self._home_kwh += period.hours * solution.served * solution.state.added_kw
        vmin_pu, vmax_pu = solution.v_range_pu
        self._timeline.append(
            {
                "at_min": at_min,
                "duration_min": round(60 * period.hours, 9),
                "demand_kw": float(demand_kw.sum()),
                "served_kw": float(demand_kw @ solution.served),
                "weighted_unserved_kw": float(self._weights * demand_kw @ dark),
                "drawn_kw": float(solution.load_kva.real.sum()),
                "vmin_pu": number(vmin_pu),
                "vmax_pu": number(vmax_pu),
                "islands": len(solution.supply.grid_forming_sources),
                "violations": len(violations),
                "blinked": np.flatnonzero(blinked).tolist(),
                "served": solution.served.tolist(),
                "state": solution.state.to_json(),
                "der_kvar": solution.der_kva.imag.tolist(),
            }
        )

    def supply(self) -> Message:
        """Each load's share of the step with supply, and its homes' mean kW during that time."""
        return {
            "supplied": (self._supplied_h / self._hours).tolist(),
            "set_points_kw": (self._home_kwh / self._supplied_h.clip(min=1e-12)).tolist(),
        }

    def record(self) -> Message:
        """The sums of the step, and the last state that stood in it."""
        solution, last = self._solution, self._timeline[-1]
        return flows_message(solution) | {
            "actions": self.actions,
            "timeline": self._timeline,
            "violations": [str(violation) for violation in self.violations],
            "caused_violations": [str(violation) for violation in self._caused],
            "island_trips": self.island_trips,
            "vmin_pu": last["vmin_pu"],
            "vmax_pu": last["vmax_pu"],
            "formers": list(solution.supply.grid_forming_sources),
            "island": solution.supply.island.tolist(),
            "loading": solution.loading.tolist(),
            "demand_kw": self._demand_kw.tolist(),
            "served_kw": (self._demand_kw * solution.served).tolist(),
            "drawn_kw": solution.load_kva.real.tolist(),
            "der_kw": solution.der_kva.real.tolist(),
            "der_kvar": solution.der_kva.imag.tolist(),
            "available_kw": self._period.conditions.available_kw.tolist(),
            **{key: values.tolist() for key, values in self._by_load.items()},
        }
