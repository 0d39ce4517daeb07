"""The plant: the feeder as it really is, as time passes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.fuel import running
from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.operation.limits import (
    SOURCE_KINDS,
    Period,
    Verdict,
    Violation,
    stored_after_kwh,
    worst_first,
)
from ...feeders_dss.operation.live_switching import after_breaking
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...scenarios.case import Case
from ...scenarios.schema.communication import LINK_EVENTS
from ...validators.ac_check import AcCheck, network_violations
from ...validators.healthy import Healthy, NewCircuit
from ..common.from_case import (
    first_state,
    local_controls,
    protection_alone,
    switchable_shunts,
    timing,
)
from ..common.messages import Message, powers_message, read_operation, to_list
from ..households.homes import undisturbed_offer
from .blame import Blame
from .field_hands import FieldHands
from .fuses import switchgear_of
from .pending_events import PendingEvents
from .step_record import StepRecord
from .switching_rules import SwitchingRules
from .tanks import refuelled, until_dry_min

TOLERANCE = 1e-4
"""Two solutions of one state can differ by nearly this much on a large feeder."""
_MEASURING_MIN, _MEASURINGS = 1.0, 3
"""The minutes that a measurement takes where switching takes time, and the most in a step."""
_MAX_SHEETS = 20
"""The most sheets in one step. After that many failures the plant waits for the next."""


class Plant:
    """Each step is `begin`, and then `execute` until that returns the step's record."""

    def __init__(
        self, case: Case, network: Network, first_step: int = 0, new_circuit: NewCircuit = Circuit
    ) -> None:
        self.case, self.network, self.times = case, network, timing(case, network)
        self._local = local_controls(case)
        self._new_circuit = new_circuit
        self.rules = SwitchingRules(case, network, new_circuit)
        self._healthy = Healthy(network, case.scenario.limits, new_circuit)
        slowest_min = float(self.times.operating_min.max(initial=0.0))
        self._blame = Blame(protection_alone(case, self._healthy), slowest_min)
        self._commanded = case.scenario.controller.strategy != "none"
        """Whether anybody but protection and crews runs the feeder."""
        self.offline: set[str] = set()
        """The devices whose link is down. Only a run with `communication` heeds it."""
        self._hands = FieldHands(case, self.times)
        self._trips = 0
        """The number of islands that have tripped since the last measurements."""
        self._listed: set[tuple[str, str]] = set()
        self.period = self._healthy.advance(case.step_h, case.realised(first_step), Damage())
        state = first_state(case, network, self.period.normal)
        self.gear = switchgear_of(case, network, state)
        self.stored_kwh = np.array([der.initial_kwh for der in case.feeder.ders], float)
        step_min, dark_min = case.scenario.step_min, case.scenario.blackout_min or 0.0
        self.memory = self.times.begin(self.state, first_step * step_min, step_min, dark_min)
        self.ledger = StepRecord(network.load_connected * 1.0, case.weights)

    @cached_property
    def _circuit(self) -> Circuit:
        return self._new_circuit(self.network, self._local)

    def take_over(self, names: frozenset[str]) -> None:
        """Notes that somebody sets these devices, so that their own controls leave them alone."""
        self._circuit.held, self._commanded = names, True

    @cached_property
    def _check(self) -> AcCheck:
        """The plant's own AC check. It is made on first use, since `plan` needs none."""
        check = AcCheck(self._circuit, TOLERANCE, switchable_shunts(self.case))
        check.thorough = True
        return check

    @property
    def state(self) -> State:
        return self.gear.state

    @property
    def solution(self) -> Solution:
        """The AC solution of the last state that stood."""
        return self._solution

    def begin(
        self,
        step: int,
        events: Iterable[Mapping[str, Any]],
        conditions: Conditions | None = None,
        offers: Offer | None = None,
    ) -> Message:
        """Takes the step's damage and repairs, and returns what the controller gets to know.

        Demand and weather are the scenario's, unless `conditions` come from elsewhere. Without
        `offers`, its households have had supply and no set-point until now.
        """
        self._step, self._sheets, self._measurings = step, 0, 0
        self._metered_loads = np.zeros(len(self.network.load_bus), bool)
        self._metered_ders = np.array([der.external for der in self.case.feeder.ders], bool)
        """What has had supply in this step, if only until its island tripped."""
        self.memory = replace(self.memory, at_min=step * self.case.scenario.step_min)
        self.ledger, self._news = StepRecord(self.ledger.served, self.case.weights), list[str]()
        self._pending = PendingEvents(self.case.scenario, step, events)
        self._take_events()
        conditions = conditions or self.case.realised(step)
        self._offers = offers or (self.case.homes and undisturbed_offer(self.case, step))
        if self._offers:  # a set-point lasts for one step
            homes = self._offers.during(0)
            conditions = replace(conditions, homes=homes)
            self.gear.apply_settings(replace(self.state, home_kw=homes.preferred_kw), "local")
        self.period = self._healthy.advance(self.case.step_h, conditions, self.gear.damage)
        self._blame.protection_alone.note(self.state, self.period.normal)
        self._note()
        if not self.times.instant:  # they are quicker than any switch
            self._let_local_controls_act(self.case.scenario.step_min)
        return self.measurements()

    def _let_local_controls_act(self, minutes: float) -> None:
        if self._local.acting_on(self.case.feeder) != LocalControls():
            self._solve(self._now(minutes))
            self._note()

    def _take_events(self) -> None:
        before = self.rules.zones.tagged(self.state, self.gear.damage)
        for event in self._pending.take(self.memory.at_min):
            if event["kind"] in LINK_EVENTS:
                self._take_link_event(event)
                continue
            for name in event["targets"]:
                if event["kind"] == "refuel":
                    self.stored_kwh = refuelled(self.network, self.stored_kwh, name)
                    continue
                self.gear.apply_event(event, name)
                if event["kind"] in ("report", "clear", "repair"):
                    self._news.append(name)
        self._blame.note(
            self.memory.at_min, before, self.rules.zones.tagged(self.state, self.gear.damage)
        )
        self.stored_kwh = self._hands.fuelled(self.stored_kwh)
        self.actions_before_orders = len(self.ledger.actions) + len(self.gear.actions)
        """How many of the step's actions had happened once its latest events had acted."""

    def _take_link_event(self, event: Mapping[str, Any]) -> None:
        self.offline.difference_update(event["targets"])
        self.offline.update(event["targets"] if event["kind"] == "offline" else ())

    def take_work(self, work: Mapping[str, Any]) -> list[Message]:
        """Takes the crews' `work`, before `begin` and after the orders. Returns its new events."""
        if not (self._hands.is_new(work) and "events" in work):
            return []
        for event in (event for event in work["events"] if event["kind"] == "announce"):
            for name in event["targets"]:
                self.gear.apply_event(event, name)
        self._pending.add(event for event in work["events"] if event["kind"] != "announce")
        self.stored_kwh = self._hands.fuelled(self.stored_kwh)
        self.memory = self._hands.timed(self.memory)
        return list(work["events"])

    def have_waited(self, dark_min: float) -> None:
        """Makes the loads that have no supply as cold as an outage of that length would."""
        waited = self.times.begin(self.state, self.memory.at_min, self.memory.held_min, dark_min)
        self.memory = replace(self.memory, coldness=waited.coldness)

    def measurements(self) -> Message:
        self.memory = self._hands.timed(self.memory)
        self._meter()
        self._found = self.state
        """The state that the controller found at its last decision."""
        conditions, trips, self._trips = self.period.conditions, self._trips, 0
        retripped, self.gear.retripped = self.gear.retripped, []
        tripped, self.gear.tripped = self.gear.tripped, []
        news, self._news = self._news, []
        return {
            "step": self._step,
            "state": self.state.to_json(),
            "damage": self.gear.known.to_json(),
            "news": news,
            "tripped": tripped,
            "retripped": retripped,
            "memory": self.memory.to_json(),
            "stored_kwh": self.stored_kwh.tolist(),
            "load_scale": to_list(conditions.load_scale, self._metered_loads),
            "available_kw": to_list(conditions.available_kw, self._metered_ders),
            "trips": trips,
            "external_kva": powers_message(conditions.external_kva),
            "offers": self._offers and self._offers.to_json(),
        }

    def _meter(self) -> None:
        supply = self.network.supply(self.state)
        self._metered_loads |= supply.loads & (self.state.pickup > 0)
        self._metered_ders |= supply.buses[self.network.der_bus]

    def execute(self, stages: Sequence[Mapping[str, Any]]) -> Message | None:
        """Works through the sheet until the step ends, and returns the record of the step.

        Returns None if an operation fails, an event comes at its own minute, or a stage asks to be
        measured. The controller then gets new `measurements`.
        """
        sheet = [(s, [read_operation(message) for message in s["operations"]]) for s in stages]
        end_min = (self._step + 1) * self.case.scenario.step_min
        self._sheets += 1
        self._order(sheet)
        while (left_min := end_min - self.memory.at_min) > INSTANT_MIN:
            if (until_event_min := self._pending.wait_min(self.memory.at_min)) <= INSTANT_MIN:
                self._take_events()
                self.period, self._sheets = replace(self.period, damage=self.gear.damage), 0
                self._note()
                return None
            wait_min = left_min
            if sheet:
                stage, operations = sheet[0]
                wait_min = self.times.wait_min(self.memory, operations)
                wait_min = max(wait_min, stage.get("at_min", 0.0) - self.memory.at_min)
            if wait_min > INSTANT_MIN:
                undisturbed = self._hold(min(wait_min, left_min, until_event_min))
            else:
                undisturbed = self._command(operations, State.from_json(stage["state"]))
                self._order(sheet := sheet[1:])
                if not undisturbed and self._sheets < _MAX_SHEETS:
                    return None
                if stage.get("measure") and self._stands_to_be_measured(end_min):
                    return None
                if sheet:
                    self._let_local_controls_act(left_min)
            if not undisturbed:  # the rest of the sheet was checked for another state
                sheet = []
        conditions = self._solution.conditions
        as_scheduled = conditions.same_as(self.case.realised(self._step))
        return self.ledger.record() | {
            "state": self.state.to_json(),
            "load_scale": None if as_scheduled else conditions.load_scale.tolist(),
            "healthy_violations": self._newly_excused(),
            **self._hands.log,
            "stored_kwh": self.stored_kwh.tolist(),
        }

    def _stands_to_be_measured(self, end_min: float) -> bool:
        left_min = min(end_min - self.memory.at_min, self._pending.wait_min(self.memory.at_min))
        if self._measurings == _MEASURINGS or left_min <= 2 * _MEASURING_MIN:
            return False
        self._measurings += 1
        self._meter()
        if not self.times.instant:
            self._hold(_MEASURING_MIN)
            return True
        forming = self.state.forming
        _, _, caused = self._solve_with_trips(self._now(left_min))
        self._note()
        if self.state.forming != forming:
            self.ledger.breach(caused, caused, self._tripped_since(forming))
        return True

    def _tripped_since(self, forming: frozenset[str]) -> list[str]:
        tripped = sorted((forming - self.state.forming) & self.network.der_index.keys())
        self._trips += len(tripped)
        return tripped

    def _order(self, sheet: Sequence[tuple[Any, list[Operation]]]) -> None:
        stages = [operations for _, operations in sheet]
        self.memory = self._hands.timed(self.times.order(self.memory, self.state, stages))

    def _note(self) -> None:
        """Books what the switchgear has just done."""
        actions, self.gear.actions = self.gear.actions, []
        self.ledger.actions += [action | {"at_min": self.memory.at_min} for action in actions]
        self.ledger.pass_through(self.network.supply(self.state).loads)
        self.memory = self.times.interrupt(self.memory, self.state)

    def _command(self, operations: list[Operation], settings: State) -> bool:
        settings = self._local.resuming(settings, self.state)
        self._commanded |= any(operation.by == "controller" for operation in operations)
        before, done = self.state, True
        if self.rules.forbid(before, self.gear.known, operations):
            for operation in operations:
                self.gear.log("protection", f"block_{operation.verb}", operation.name)
        else:
            done = self.gear.command(operations, settings)
        if self.state.open != before.open:
            now = self._now(60 * self.period.hours)
            broken = self.rules.loop_violations(before, operations, now, self.stored_kwh)
            self.ledger.breach(broken, broken, [])
        memory = self.times.done(self.memory, operations)
        self.memory = after_breaking(self.times, memory, before, self.state, operations)
        self._note()
        return done

    def _now(self, minutes: float) -> Period:
        return self.times.period(replace(self.period, hours=minutes / 60), self.memory)

    def _hold(self, minutes: float) -> bool:
        """Lets the state stand, at most until a generator runs dry. False if an island tripped."""
        check = partial(self._check, self.state, self._now(minutes), self.stored_kwh)
        minutes = until_dry_min(self.network, self.state, self.stored_kwh, minutes, check)
        period, forming = self._now(minutes), self.state.forming
        self._solution, violations, caused = self._solve_with_trips(period)
        self._note()
        self.ledger.breach(violations, caused, self._tripped_since(forming))
        self.ledger.hold(self.memory.at_min, period, self._solution, violations)
        given_kw = self._solution.der_kva.real
        on = running(self.case.feeder, self.state, self._solution.der_kva)
        self.stored_kwh = stored_after_kwh(
            self.case.feeder, self.stored_kwh, given_kw, period.hours, on
        )
        self.memory = self.times.elapse(self.memory, minutes, self.state, given_kw)
        return self.state.forming == forming

    def _solve(self, period: Period) -> Verdict:
        verdict = self._check(self.state, period, self.stored_kwh)
        if verdict.solution:
            self.gear.apply_settings(verdict.solution.state, "local")
        return verdict

    def _solve_with_trips(
        self, period: Period
    ) -> tuple[Solution, list[Violation], list[Violation]]:
        """The solution, the normal limits that it breaks, and those of them that were caused.

        An island trips if it overloads its source or its voltage collapses.
        """
        broken: list[Violation] = []
        while True:
            verdict = self._solve(period)
            failing = {v.place for v in verdict.violations if v.kind in SOURCE_KINDS}
            if verdict.solution and not failing:
                standing = worst_first(verdict.violations + verdict.tolerated)
                caused = broken + self._caused(verdict, period) if self._commanded else []
                return verdict.solution, [*broken, *standing], caused
            broken += [v for v in verdict.violations if v.kind in SOURCE_KINDS or not failing]
            for name in sorted(failing or self._collapsed(period)):
                self.gear.operate(Operation("stop", name, "protection"))

    def _caused(self, verdict: Verdict, period: Period) -> list[Violation]:
        """The violations that protection alone would not have, or not as badly."""
        if verdict.solution is None or not (verdict.violations or verdict.tolerated):
            return []
        solution, at_min = verdict.solution, self.memory.at_min
        period = replace(period, damage=self.rules.zones.tagged(self.state, period.damage))
        return self._blame.caused(
            self._check, solution, period, self.stored_kwh, self._found, at_min
        )

    def _collapsed(self, period: Period) -> frozenset[str]:
        if not self.state.forming:
            raise RuntimeError("OpenDSS cannot solve the feeder even with every source off")
        alone = {
            name: replace(self.state, forming=frozenset({name})) for name in self.state.forming
        }
        unsolved = frozenset(
            name
            for name, state in alone.items()
            if self._check(state, period, self.stored_kwh).solution is None
        )
        return unsolved or self.state.forming

    def _newly_excused(self) -> list[Message]:
        """The places where the healthy feeder breaks a limit for the first time."""
        healthy, new = self._healthy.solution, []
        for v in network_violations(self.network, healthy, self._healthy.stated) if healthy else ():
            if (v.kind, v.place) not in self._listed:
                self._listed.add((v.kind, v.place))
                new.append(
                    {
                        "kind": v.kind,
                        "place": v.place,
                        "value": float(v.value),
                        "limit": float(v.limit),
                    }
                )
        return new
