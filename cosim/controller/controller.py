"""The controller: a strategy, its twin of the feeder, and its forecasts."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from itertools import zip_longest
from typing import Any

import numpy as np

from ...feeders_dss.grid.cells import Cells
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.linear.lindistflow import Correction, LinearModel
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.fault_findings import SwitchingFindings
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN, TimingState
from ...optimizer.explain.explainer import Explainer
from ...optimizer.plugins.guard import Guarded
from ...optimizer.plugins.loading import load_strategy
from ...optimizer.problem import Situation
from ...optimizer.solvers.deadline import clocks_started
from ...optimizer.strategy import Check, Decision, Outlook, Setup, Stage, Strategy
from ...optimizer.switching.sheet_times import timed
from ...scenarios.case import Case
from ...scenarios.crews.orders import Orders
from ...scenarios.profiles.forecast_errors import ForecastErrors
from ...scenarios.schema.strategy_registry import BUILT_IN
from ...validators.ac_check import AcCheck
from ...validators.cross_check.pandapower_engine import largest_difference_pu
from ...validators.healthy import Healthy, NewCircuit
from ..common.engines import cross_check_engine, twin_engine
from ..common.findings import with_findings
from ..common.from_case import control_scope, protection_alone
from ..common.messages import (
    Message,
    flows_message,
    operation_message,
    plain,
    read_powers,
    to_array,
)
from .dispatcher import Dispatcher
from .estimates import Estimates
from .fault_inference import FaultInference
from .forecasts import Forecaster, Forecasts
from .foresight import Foresight
from .notices import why_not_normal
from .switching_orders import SwitchingOrders

_WORTH_MEASURING_MIN = 5.0
"""A state on the way that stands for less is not measured, since a step has few measurings."""


def make_strategy(setup: Setup) -> Strategy:
    """The strategy that the scenario names. One from another package has its answers checked."""
    settings, name = setup.settings, setup.settings.strategy
    as_a_whole = settings.prove or settings.foresight or settings.checker != "opendss"
    if name == "mpc" and len(setup.case.feeder.nodes) > settings.area_nodes and not as_a_whole:
        from ..areas.by_areas import ByAreas

        return ByAreas(setup)
    return load_strategy(name)(setup) if name in BUILT_IN else Guarded(setup)


@dataclass(frozen=True, eq=False)
class DecisionInput:
    """All that a strategy is given for one decision."""

    situation: Situation
    outlook: Outlook
    check: Check
    seconds: float
    """The time that it took to get these from the measurements."""


class Controller:
    """Turns measurements into a situation, and the strategy's decision into commands."""

    def __init__(
        self,
        case: Case,
        network: Network,
        new_circuit: NewCircuit = Circuit,
        model: LinearModel | None = None,
    ) -> None:
        self._foresight = Foresight(case) if case.scenario.controller.foresight else None
        if self._foresight:
            case = replace(case, schedule=replace(case.schedule, errors=ForecastErrors()))
        self.case = case.as_told()
        self.network, self.model = network, model or LinearModel(network)
        self.scope = control_scope(case, network, new_circuit)
        self.healthy = Healthy(network, case.scenario.limits, new_circuit)
        self._protection_alone = protection_alone(case, self.healthy)
        engine = twin_engine(case, network, new_circuit)
        self.twin = AcCheck(engine, switchable_shunts=self.scope.switchable_shunts)
        self._findings = SwitchingFindings(self.twin.topology.study)
        self._second_engine = cross_check_engine(case, network, new_circuit)
        self.setup = Setup(self.case, self.scope, self.model, self._foresee)
        self.strategy = make_strategy(self.setup)
        self._orders = SwitchingOrders(self.setup, case.events)
        crews = case.course.causes.crews
        self.dispatcher = Dispatcher(self.setup, crews) if crews else None
        self._explainer = Explainer(self.setup)
        self._estimates = Estimates(self.case)
        self._forecaster = Forecaster(
            self.case,
            self._estimates.later,
            self._foresee,
            engine,
            self.scope.times,
            self._foresight,
        )
        self._suspicion = FaultInference(network, self.scope.operable, self.scope.times.instant)
        self._last_correction = self.model.uncorrected
        # A step in which nothing has changed has the solution of the step before.
        self._linear_flows = lru_cache(maxsize=2)(partial(_linear_flows, self.model))
        self._correct = lru_cache(maxsize=1)(self.model.correct)
        self._present = State.normal(case.feeder, case.forecast(0))
        self._answers: list[DecisionResult] = []
        """The present step's decisions: one more for each operation that failed."""

    def decide(self, measurements: Mapping[str, Any]) -> DecisionResult:
        return self.answer(self.observe(measurements))

    def observe(self, measurements: Mapping[str, Any]) -> DecisionInput:
        """Takes the measurements in. It is called once for each, since time moves on with it."""
        started = time.perf_counter()
        offers = self._offers(measurements)
        situation = self._situation(measurements, offers)
        if self.dispatcher:
            status = measurements.get("crews")
            situation = self.dispatcher.planned(situation, status, self.healthy.solution)
        check = partial(self.twin, period=situation.period, stored_kwh=situation.stored_kwh)
        outlook = Forecasts(self._forecaster, situation, offers)
        return DecisionInput(situation, outlook, check, time.perf_counter() - started)

    def answer(self, question: DecisionInput, strategy: Strategy | None = None) -> DecisionResult:
        """The decision of the scenario's strategy, or of the one that is given."""
        started, strategy = time.perf_counter() - question.seconds, strategy or self.strategy
        if not strategy.capabilities.steers_homes:
            question = self._with_fixed_homes(question)
        situation, check = question.situation, question.check
        checks = self.case.scenario.controller.ac_check or isinstance(strategy, Guarded)
        with clocks_started(started) as clocks:
            decision = strategy.decide(situation, question.outlook, check if checks else None)
        situation, decision = self._orders.completed(
            situation, decision, question.outlook, check if checks else None
        )
        decision = replace(decision, stages=timed(self.scope, situation, decision.stages))
        if checks and (notice := why_not_normal(self.network, situation, decision, check)):
            decision = replace(decision, facts={"notice": notice, **decision.facts})
        if "areas" not in decision.facts:  # each area has its own fault study
            decision = with_findings(decision, self._findings)
        time_limited = any(clock.ran_out for clock in clocks)
        seconds = time.perf_counter() - started
        measured = self._to_measure(situation, decision)
        standby = None
        if operations := decision.standby:
            end_min = (situation.step + 1) * self.case.scenario.step_min
            standby = Stage(operations, decision.stages[-1].state, None, end_min)
        orders = self.dispatcher.orders(situation, decision, check) if self.dispatcher else None
        return DecisionResult(situation, decision, seconds, time_limited, measured, standby, orders)

    def _with_fixed_homes(self, question: DecisionInput) -> DecisionInput:
        period = question.situation.period
        if period.conditions.homes is None or not isinstance(question.outlook, Forecasts):
            return question
        conditions = replace(period.conditions, homes=period.conditions.homes.fixed())
        situation = replace(question.situation, period=replace(period, conditions=conditions))
        check = partial(self.twin, period=situation.period, stored_kwh=situation.stored_kwh)
        return DecisionInput(
            situation, question.outlook.fixed_homes(situation), check, question.seconds
        )

    def _to_measure(self, situation: Situation, decision: Decision) -> Stage | None:
        """The first stage that stands for a while and gives supply to something unmeasured."""
        if not self._keeps_reserve:
            return None
        loads, ders = self._estimates.unmeasured
        ders = ders & ~self.network.supply(situation.state).ders
        for stage, later in zip_longest(decision.stages, decision.stages[1:]):
            if later is None or later.at_min - stage.at_min > _WORTH_MEASURING_MIN:
                supply = self.network.supply(stage.state)
                served = supply.loads & (stage.state.pickup > 0)
                if np.any(served & loads) or np.any(supply.ders & ders):
                    return stage
        return None

    @property
    def _keeps_reserve(self) -> bool:
        keeps = self.strategy.capabilities.keeps_reserve
        return bool(keeps and self.case.schedule.errors.deviation)

    def _foresee(self, hours: float, conditions: Conditions, damage: Damage) -> Period:
        period = self.healthy.foresee(hours, conditions, damage)
        return self._protection_alone.widened(period, self._present)

    def _offers(self, measurements: Mapping[str, Any]) -> Offer | None:
        if measurements.get("offers") is None:
            return None
        offers = Offer.from_json(measurements["offers"])
        return offers if self.strategy.capabilities.steers_homes else offers.fixed()

    def _situation(self, measurements: Mapping[str, Any], offers: Offer | None) -> Situation:
        step, times = measurements["step"], self.scope.times
        load_scale, available_kw = (
            to_array(measurements[k]) for k in ("load_scale", "available_kw")
        )
        conditions = replace(
            self._estimates.measure(step, load_scale, available_kw, measurements.get("trips", 0)),
            homes=offers and offers.during(0),
            external_kva=read_powers(measurements.get("external_kva")),
        )
        state = State.from_json(measurements["state"])
        memory = TimingState.from_json(measurements["memory"])
        damage = Damage.from_json(measurements["damage"])
        damage = self._suspicion.added_to(damage, state, measurements)
        if self._foresight:
            damage = self._foresight.told(damage, memory.at_min, step)
        true_state, (state, damage) = state, self._orders.as_shown(state, damage)
        hours = self.case.step_h - (memory.at_min - step * self.case.scenario.step_min) / 60
        period = self.healthy.advance(hours, conditions, damage)
        period = times.period(period, times.at_pickup(memory, true_state))
        self._present = state
        self._protection_alone.note(state, period.normal)
        period = self._protection_alone.widened(period, state)
        if self._keeps_reserve:
            period = self._with_reserve(period, state)
        return Situation(state, to_array(measurements["stored_kwh"]), period, memory, step)

    def _with_reserve(self, period: Period, state: State) -> Period:
        """The period with a reserve on unmeasured load, unless protection alone serves that."""
        network, cell_of_load = self.network, None
        if self.scope.shedding == "none":
            cell_of_load = Cells(network, self.scope.operable, state).of_bus[network.load_bus]
        exempt = np.zeros(len(network.load_bus), bool)
        if period.protection_alone:
            exempt = network.supply(period.protection_alone).loads
        return self._estimates.with_reserve(period, cell_of_load, exempt)

    def report(self, answer: DecisionResult) -> Message:
        """The step's decisions for the record, with what each model expects of its last state."""
        decision, situation = answer.decision, answer.situation
        end_min = (situation.step + 1) * self.case.scenario.step_min - INSTANT_MIN
        reached = [stage for stage in decision.stages if stage.at_min < end_min]
        last = reached[-1] if reached else Stage((), situation.state, None)
        verdict = last.verdict or self.twin(last.state, situation.period, situation.stored_kwh)
        expected = {}
        if ac := verdict.solution:
            expected = {
                "checked": flows_message(ac),
                "linear": self._linear_flows(ac, self.model.uncorrected),
                "corrected": self._linear_flows(ac, decision.correction or self._last_correction),
            }
            if self.case.scenario.controller.ac_check:
                self._last_correction = self._correct(ac)
        check = partial(self.twin, period=situation.period, stored_kwh=situation.stored_kwh)
        earlier = [other for other in self._answers if other.situation.step == situation.step]
        self._answers = [*earlier, answer]
        decisions = [other.decision for other in self._answers]
        telling = next((other for other in decisions if other.fallback), decision)
        return {
            "seconds": sum(other.seconds for other in self._answers),
            "rejections": [reason for other in decisions for reason in other.rejections],
            "fallback": telling.fallback,
            "reason": telling.reason,
            "time_limited": any(other.time_limited for other in self._answers),
            "details": [other.details() for other in self._answers],
            "expected": expected,
            "cross_check_pu": self._cross_check_pu(ac),
            "causes": self._explainer.message(situation, decision, check),
        }

    def _cross_check_pu(self, ac: Solution | None) -> float | None:
        if ac is None or self._second_engine is None:
            return None
        second = self._second_engine.solve(ac.state, ac.conditions)
        return None if second is None else largest_difference_pu(ac, second)


def _linear_flows(model: LinearModel, ac: Solution, correction: Correction) -> Message:
    return flows_message(model.solve(ac.state, ac.conditions, correction))


@dataclass(frozen=True, eq=False)
class DecisionResult:
    """A decision, with the situation that it answers and the time that it took."""

    situation: Situation
    decision: Decision
    seconds: float
    time_limited: bool = False
    measured: Stage | None = None
    """The stage after which the plant is to report, so that the plan can be corrected."""
    standby: Stage | None = None
    """A stage that is due as the step ends, so that the plant only orders its operations."""
    orders: Orders | None = None
    """The orders for the crews, which also travel with the first of the `commands`."""

    def commands(self) -> list[Message]:
        commands: list[Message] = [
            {
                "operations": [operation_message(operation) for operation in stage.operations],
                "state": stage.state.to_json(),
                "at_min": stage.at_min,
                "measure": stage is self.measured,
            }
            for stage in (*self.decision.stages, self.standby)
            if stage
        ]
        commands[0] |= {"crews": self.orders.to_json()} if self.orders else {}
        return commands

    def details(self) -> Message:
        facts, tables = plain(self.decision.facts), plain(self.decision.tables)
        candidates = [asdict(candidate) for candidate in self.decision.candidates]
        at_min = self.situation.memory.at_min
        return {"at_min": at_min, "facts": facts, "tables": tables, "candidates": candidates}
