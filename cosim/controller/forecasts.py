"""What the controller may know of the future: forecasts and announced repairs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import Timing
from ...optimizer.problem import Situation
from ...scenarios.case import Case
from ...scenarios.events.event import step_of
from ...validators.ac_check import Engine
from .foresight import Foresight


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The parts of the forecast that stay the same through a run."""

    case: Case
    conditions: Callable[[int], Conditions]
    """A function that gives the forecast demand and weather of a step."""
    foresee: Callable[[float, Conditions, Damage], Period]
    engine: Engine
    times: Timing
    foresight: Foresight | None = None


class Forecasts:
    """The `Outlook` of one decision: forecast demand and weather, and announced repairs."""

    def __init__(self, forecaster: Forecaster, situation: Situation, offers: Offer | None) -> None:
        self._forecaster, self._situation, self._offers = forecaster, situation, offers
        self._case = case = forecaster.case
        self._times, self._foresight = forecaster.times, forecaster.foresight
        # A repair that is overdue may come at any time, so it is not planned for.
        due = {
            name: step_of(at_min, case.scenario.step_min) - situation.step
            for name, at_min in situation.period.damage.expected_repair_min.items()
        }
        self._periods: dict[tuple[int, int], Period] = {}
        self._due = {name: steps for name, steps in due.items() if steps > 0}

    def changes(self) -> list[int]:
        foreseen = self._foresight.steps(self._situation.step) if self._foresight else []
        return sorted({*self._due.values(), *foreseen})

    def conditions(self, step: int) -> Conditions:
        conditions = self._forecaster.conditions(self._situation.step + step)
        return replace(conditions, homes=self._offers.during(step)) if self._offers else conditions

    def damage(self, step: int) -> Damage:
        now, damage = self._situation, self._repaired_by(step)
        return (
            self._foresight.later(damage, now.step, now.step + step) if self._foresight else damage
        )

    def _repaired_by(self, step: int) -> Damage:
        repaired = {name for name, due in self._due.items() if due <= step}
        return self._situation.period.damage.without(repaired)

    def deliveries(self) -> dict[str, list[int]]:
        step_min, now = self._case.scenario.step_min, self._situation.step
        times_min = {der.name: der.expected_refuel_min for der in self._case.feeder.ders}
        return {
            name: [step for t in expected_min if (step := step_of(t, step_min) - now) > 0]
            for name, expected_min in (
                self._foresight.refuels if self._foresight else times_min
            ).items()
        }

    def fixed_homes(self, situation: Situation) -> Forecasts:
        """These forecasts for a strategy that leaves the homes to do what they prefer."""
        return Forecasts(self._forecaster, situation, self._offers and self._offers.fixed())

    def period(self, first: int, steps: int) -> Period:
        """The mean forecast over `steps` steps from step `first`.

        Only loads with supply lose their cold-load surge, and external power stays as it is.
        """
        if (first, steps) not in self._periods:  # each takes power flows, and areas ask alike
            self._periods[first, steps] = self._period(first, steps)
        return self._periods[first, steps]

    def _period(self, first: int, steps: int) -> Period:
        case, now = self._case, self._situation
        forecasts = [self._forecaster.conditions(now.step + first + k) for k in range(steps)]
        conditions = forecasts[0]
        if not all(conditions.same_as(other) for other in forecasts[1:]):
            conditions = Conditions.mean(forecasts)
        conditions = replace(conditions, external_kva=now.period.conditions.external_kva)
        if self._offers:
            conditions = replace(conditions, homes=self._offers.during(first, steps))
        period = self._forecaster.foresee(steps * case.step_h, conditions, self._repaired_by(first))
        if self._foresight:
            period = replace(period, damage=self.damage(first))
        if cold := self._times.cold:
            served = now.state.pickup * self._times.network.supply(now.state).loads
            present = self._times.at_pickup(now.memory, now.state).coldness
            faded = cold.after(present, np.ones(len(served)), first * case.scenario.step_min)
            return cold.surged(period, np.where(served > 0, faded, present))
        return period

    def probe(self, state: State, load_factor: float) -> Solution | None:
        now = self._situation.period.conditions
        conditions = replace(now, load_scale=now.load_scale * load_factor)
        return self._forecaster.engine.solve(state, conditions)
