"""What benders.py and ac_value.py share: a plan for a whole outage, judged hour by hour."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plan import unrepaired
from gridmend.cosim.plant.plant import Plant
from gridmend.feeders_dss.grid.state import State
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.optimizer.problem import Situation
from gridmend.optimizer.strategies.benders.report import margins
from gridmend.validators.ac_check import AcCheck
from gridmend.validators.cross_check.pandapower_engine import PandapowerEngine
from gridmend.validators.healthy import Healthy

from benchmarks.common.harness import peak_memory_mb

TITLES = {
    "tpc84-i": "I",
    "tpc84-ii": "II",
    "das70-iii-a": "III.a",
    "das70-iii-b": "III.b",
    "tpc84-f6": "F6",
}


class NoPlan(Exception):
    """The search ended before it had examined any proposal."""


@dataclass(frozen=True)
class Planned:
    """A plan for a whole outage, with the cost of its search and its AC results by the hour."""

    facts: dict[str, Any]
    bounds: list[dict[str, Any]]
    seconds: float
    """The processor time of the search."""
    peak_mb: float
    hours: list[dict[str, Any]]
    """Each step's margins in OpenDSS, and whether it is `safe` in each engine."""

    @property
    def closed(self) -> bool:
        """Whether the search ran to its end, so that its bounds met."""
        return bool(self.facts["stopped"] == "finished")

    def least(self, margin: str) -> dict[str, Any]:
        return min(self.hours, key=lambda hour: hour[margin])

    def unsafe_hours(self, engine: str) -> int:
        return sum(not hour["safe"][engine] for hour in self.hours)


def planned(scenario: str, overrides: Sequence[str]) -> Planned:
    """Plans the outage, and judges the plan by the scenario's limits without the overrides."""
    case, network = prepare(scenario, None, overrides)
    controller = Controller(case, network)
    measurements = Plant(case, network).begin(0, unrepaired(case, 0))
    started = time.process_time()
    decision = controller.decide(measurements).decision
    seconds = time.process_time() - started
    if controller.strategy.held is None:
        raise NoPlan(f"no plan: {decision.reason}")
    outage, plan = controller.strategy.held
    states = [state for state, steps in zip(plan.states, outage.steps, strict=True) for _ in steps]
    facts, bounds, memory_mb = (
        {"stopped": decision.reason or "finished", **decision.facts},
        list(decision.tables["bounds"]),
        peak_memory_mb(),
    )
    return Planned(facts, bounds, seconds, memory_mb, _judged(scenario, outage.situation, states))


def _judged(scenario: str, start: Situation, states: Sequence[State]) -> list[dict[str, Any]]:
    case, network = prepare(scenario, None, ())
    healthy = Healthy(network, case.scenario.limits)
    engines = {"opendss": Circuit, "pandapower": PandapowerEngine}
    checks = {name: AcCheck(make(network, LocalControls())) for name, make in engines.items()}
    hours = []
    for step, state in enumerate(states):
        period = healthy.advance(case.step_h, case.realised(step), start.period.damage)
        verdicts = {name: check(state, period, start.stored_kwh) for name, check in checks.items()}
        safe = {name: verdict.safe for name, verdict in verdicts.items()}
        found = margins(verdicts["opendss"].solution, period)
        hours.append({"time": case.clock(step), "safe": safe, **found})
    return hours
