"""The plant: the feeder as it really is, with its protection."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..feeders_dss.cells import operable_branches
from ..feeders_dss.circuit import Circuit
from ..feeders_dss.limits import SOURCE_KINDS, Period, Verdict, Violation, stored_after_kwh
from ..feeders_dss.network import Network
from ..feeders_dss.solution import Solution
from ..feeders_dss.state import Damage, State
from ..feeders_dss.switching import Operation, interlock, operate
from ..scenarios.case import Case
from ..validators.ac_check import AcCheck, network_violations
from ..validators.healthy import Healthy
from .messages import Message, flows_message, number, read_operation, to_list
from .rules import local_controls

TOLERANCE = 1e-4
"""Two solutions of one state can differ by nearly this much on a large feeder."""


class Plant:
    """Each step is `begin`, which gives the measurements, and then `execute`."""

    def __init__(self, case: Case, network: Network, first_step: int = 0) -> None:
        self.case, self.network = case, network
        self._local = local_controls(case)
        self._check = AcCheck(Circuit(network, self._local), TOLERANCE)
        self._healthy = Healthy(network, case.scenario.limits)
        declared = frozenset(e.name for e in case.feeder.elements if e.is_switch)
        self._devices = operable_branches(network, case.operable | declared)
        self._listed: set[tuple[str, str]] = set()
        self.actions: list[Message] = []
        self.damage = Damage()
        self.period = self._advance(first_step)
        self.state: State = self.period.normal
        self.stored_kwh = np.array([der.initial_kwh for der in case.feeder.ders], float)

    def begin(self, step: int, events: Iterable[Mapping[str, Any]]) -> Message:
        """Takes the step's damage and repairs, and returns what the controller gets to know."""
        self.actions = []
        for event in events:
            for name in event["targets"]:
                self._suffer(event["kind"], name, event["expected_repair_min"])
        self.period = self._advance(step)
        supply, conditions = self.network.supply(self.state), self.period.conditions
        return {
            "step": step,
            "state": self.state.to_json(),
            "damage": self.damage.to_json(),
            "stored_kwh": self.stored_kwh.tolist(),
            "load_scale": to_list(conditions.load_scale, supply.loads & (self.state.pickup > 0)),
            "available_kw": to_list(conditions.available_kw, supply.buses[self.network.der_bus]),
        }

    def execute(self, stages: list[Mapping[str, Any]]) -> Message:
        """Carries out the commands, and returns the record of the step."""
        for stage in stages[:-1]:
            self._command(stage)
            if self._local.regulators or self._local.capacitors:
                self._solve()
        self._command(stages[-1])
        solution, violations = self._withstand()
        self.stored_kwh = stored_after_kwh(
            self.case.feeder, self.stored_kwh, solution.der_kva.real, self.period.hours
        )
        return self._record(solution, violations)

    def _advance(self, step: int) -> Period:
        return self._healthy.advance(self.case.step_h, self.case.realised(step), self.damage)

    def _suffer(self, kind: str, name: str, expected_repair_min: float | None) -> None:
        network, damage = self.network, self.damage
        branch = network.branches[network.branch_of[name]] if name in network.branch_of else None
        tripped, faulted = damage.tripped - {name}, damage.faulted - {name}
        expected = dict(damage.expected_repair_min)
        if expected_repair_min is not None:
            expected[name] = expected_repair_min
        if kind == "repair":
            expected.pop(name, None)
        elif kind == "fault" or (branch and branch.split):
            faulted |= {name}
        else:
            tripped |= {name}
        self.damage = Damage(tripped, faulted, expected)

        if name in faulted:
            self._protect(name)
        elif name in tripped and branch:
            out = self.state.open | {name}
            self.state = replace(
                self.state, open=out if branch.conducts(out) else out | branch.names
            )
        elif name in tripped:
            self.state = replace(self.state, forming=self.state.forming - {name})
        elif branch and branch.conducts(self.state.open):  # one of several in parallel
            self.state = replace(self.state, open=self.state.open - {name})

    def _protect(self, name: str) -> None:
        """Opens the nearest device between the fault and its source, else stops the source."""
        supply, branch = self.network.supply(self.state), self.network.branch_of.get(name)
        if branch is not None and self._devices[branch] and supply.closed[branch]:
            self._operate(Operation("open", self.network.branches[branch].name, "protection"))
            return
        for bus in self.network.fault_buses(frozenset({name}), supply.closed):
            if former := supply.former_at(bus):
                device = next((k for k, _ in supply.path(bus) if self._devices[k]), None)
                self._operate(
                    Operation("stop", former, "protection")
                    if device is None
                    else Operation("open", self.network.branches[device].name, "protection")
                )

    def _operate(self, operation: Operation) -> None:
        self.state = operate(self.network, self.state, operation, self.damage)
        self._log(operation.by, operation.verb, operation.name)

    def _log(self, by: str, action: str, element: str, value: float | None = None) -> None:
        self.actions.append({"by": by, "action": action, "element": element, "value": value})

    def _command(self, stage: Mapping[str, Any]) -> None:
        before, settings = self.state, State.from_json(stage["state"])
        if self._local.regulators:
            settings = replace(settings, taps=before.taps)
        if self._local.capacitors:
            settings = replace(settings, shunts_on=before.shunts_on)
        self.state = before.with_settings_of(settings)
        self._log_settings(before, "controller")
        operations = [read_operation(message) for message in stage["operations"]]
        after = self.state
        for operation in operations:
            after = operate(self.network, after, operation, self.damage)
        if interlock(self.network, after, self.damage):
            for operation in operations:
                self._log("protection", f"block_{operation.verb}", operation.name)
        else:
            for operation in operations:
                self._operate(operation)

    def _log_settings(self, before: State, by: str) -> None:
        feeder, now = self.case.feeder, self.state
        for r in np.flatnonzero(before.taps != now.taps):
            self._log(by, "set_tap", feeder.regulators[r].name, float(now.taps[r]))
        for k in np.flatnonzero(before.shunts_on != now.shunts_on):
            self._log(by, "set_capacitor", feeder.shunts[k].name, float(now.shunts_on[k]))

    def _solve(self) -> Verdict:
        verdict, before = self._check(self.state, self.period, self.stored_kwh), self.state
        if verdict.solution:
            self.state = verdict.solution.state
            self._log_settings(before, "local")
        return verdict

    def _withstand(self) -> tuple[Solution, list[Violation]]:
        """An island trips if it overloads its source or its voltage collapses."""
        broken: list[Violation] = []
        while True:
            verdict = self._solve()
            failing = {v.place for v in verdict.violations if v.kind in SOURCE_KINDS}
            if verdict.solution and not failing:
                return verdict.solution, broken + list(verdict.violations)
            broken += [v for v in verdict.violations if v.kind in SOURCE_KINDS or not failing]
            for name in sorted(failing or self._collapsed()):
                self._operate(Operation("stop", name, "protection"))

    def _collapsed(self) -> frozenset[str]:
        if not self.state.forming:
            raise RuntimeError("OpenDSS cannot solve the feeder even with every source off")
        alone = {
            name: replace(self.state, forming=frozenset({name})) for name in self.state.forming
        }
        unsolved = frozenset(
            name
            for name, state in alone.items()
            if self._check(state, self.period, self.stored_kwh).solution is None
        )
        return unsolved or self.state.forming

    def _record(self, solution: Solution, violations: list[Violation]) -> Message:
        demand_kw = self.network.load_kva.real * self.period.conditions.load_scale
        vmin_pu, vmax_pu = solution.v_range_pu
        return flows_message(solution) | {
            "state": self.state.to_json(),
            "actions": self.actions,
            "violations": [str(violation) for violation in violations],
            "healthy_violations": self._newly_excused(),
            "vmin_pu": number(vmin_pu),
            "vmax_pu": number(vmax_pu),
            "formers": list(solution.supply.formers),
            "island": solution.supply.island.tolist(),
            "loading": solution.loading.tolist(),
            "demand_kw": demand_kw.tolist(),
            "served_kw": (demand_kw * solution.served).tolist(),
            "drawn_kw": solution.load_kva.real.tolist(),
            "der_kw": solution.der_kva.real.tolist(),
            "der_kvar": solution.der_kva.imag.tolist(),
            "available_kw": self.period.conditions.available_kw.tolist(),
            "stored_kwh": self.stored_kwh.tolist(),
        }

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
