"""The controller: a strategy, its twin of the feeder, and its forecasts."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..feeders_dss.limits import Period
from ..feeders_dss.linear import LinearModel
from ..feeders_dss.network import Network
from ..feeders_dss.solution import Solution
from ..feeders_dss.state import Conditions, Damage, State
from ..optimizer.problem import Situation
from ..optimizer.strategy import Decision, Setup, Strategy
from ..scenarios.case import Case
from ..scenarios.strategies import strategy_point
from ..validators.ac_check import AcCheck
from ..validators.healthy import Healthy
from ..validators.pandapower_engine import largest_difference_pu
from .engines import cross_check_engine, twin_engine
from .messages import Message, flows_message, operation_message, to_array
from .rules import authority


class Controller:
    def __init__(self, case: Case, network: Network) -> None:
        self.case = replace(case, events=())
        self.network, self.model = network, LinearModel(network)
        self.authority = authority(case, network)
        self.healthy = Healthy(network, case.scenario.limits)
        self.twin = AcCheck(twin_engine(case, network))
        self._second_engine = cross_check_engine(case, network)
        make = strategy_point(case.scenario.controller.strategy).load()
        self.strategy: Strategy = make(Setup(self.case, self.authority, self.model))
        self._last_correction = self.model.uncorrected

    def decide(self, measurements: Mapping[str, Any]) -> Answer:
        started = time.perf_counter()
        step = measurements["step"]
        forecast = self.case.forecast(step)
        load_scale, available_kw = (
            to_array(measurements[k]) for k in ("load_scale", "available_kw")
        )
        conditions = Conditions(
            np.where(np.isnan(load_scale), forecast.load_scale, load_scale),
            np.where(np.isnan(available_kw), forecast.available_kw, available_kw),
        )
        damage = Damage.from_json(measurements["damage"])
        situation = Situation(
            State.from_json(measurements["state"]),
            to_array(measurements["stored_kwh"]),
            self.healthy.advance(self.case.step_h, conditions, damage),
            step,
        )
        check = partial(self.twin, period=situation.period, stored_kwh=situation.stored_kwh)
        checks = self.case.scenario.controller.ac_check
        outlook = _Outlook(self, step, situation)
        decision = self.strategy.decide(situation, outlook, check if checks else None)
        return Answer(situation, decision, time.perf_counter() - started)

    def report(self, answer: Answer) -> Message:
        """The decision for the record, with what each model expects of its final state."""
        decision, period = answer.decision, answer.situation.period
        final = decision.stages[-1]
        verdict = final.verdict or self.twin(final.state, period, answer.situation.stored_kwh)
        expected = {}
        if ac := verdict.solution:
            solve = partial(self.model.solve, ac.state, period.conditions)
            expected = {
                "checked": flows_message(ac),
                "linear": flows_message(solve(self.model.uncorrected)),
                "corrected": flows_message(solve(decision.correction or self._last_correction)),
            }
            if self.case.scenario.controller.ac_check:
                self._last_correction = self.model.correct(ac)
        return {
            "seconds": answer.seconds,
            "rejections": list(decision.rejections),
            "fallback": decision.fallback,
            "reason": decision.reason,
            "expected": expected,
            "cross_check_pu": self._cross_check_pu(ac),
        }

    def _cross_check_pu(self, ac: Solution | None) -> float | None:
        if ac is None or self._second_engine is None:
            return None
        second = self._second_engine.solve(ac.state, ac.conditions)
        return None if second is None else largest_difference_pu(ac, second)


@dataclass(frozen=True, eq=False)
class Answer:
    situation: Situation
    decision: Decision
    seconds: float

    def commands(self) -> list[Message]:
        return [
            {
                "operations": [operation_message(operation) for operation in stage.operations],
                "state": stage.state.to_json(),
            }
            for stage in self.decision.stages
        ]


class _Outlook:
    """Forecasts and announced repairs; nothing else of the future."""

    def __init__(self, controller: Controller, step: int, situation: Situation) -> None:
        self._controller, self._step, self._situation = controller, step, situation
        step_min = controller.case.scenario.step_min
        # A repair that is overdue may come at any time, so it is not planned for.
        due = {
            name: math.ceil(at_min / step_min - 1e-9) - step
            for name, at_min in situation.period.damage.expected_repair_min.items()
        }
        self._due = {name: steps for name, steps in due.items() if steps > 0}

    def changes(self) -> list[int]:
        return sorted(set(self._due.values()))

    def period(self, first: int, steps: int) -> Period:
        case, damage = self._controller.case, self._situation.period.damage
        forecasts = [case.forecast(self._step + first + k) for k in range(steps)]
        conditions = forecasts[0]
        if not all(conditions.same_as(other) for other in forecasts[1:]):
            conditions = Conditions(
                np.mean([forecast.load_scale for forecast in forecasts], axis=0),
                np.mean([forecast.available_kw for forecast in forecasts], axis=0),
            )
        repaired = {name for name, due in self._due.items() if due <= first}
        damage = Damage(damage.tripped - repaired, damage.faulted - repaired)
        return self._controller.healthy.foresee(steps * case.step_h, conditions, damage)

    def probe(self, state: State, load_factor: float) -> Solution | None:
        now = self._situation.period.conditions
        conditions = replace(now, load_scale=now.load_scale * load_factor)
        return self._controller.twin.engine.solve(state, conditions)
