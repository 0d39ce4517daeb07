"""Adds up a run step by step, without writing anything."""

from __future__ import annotations

from bisect import insort
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...scenarios.case import Case
from ..common.messages import Message
from .causes import CauseLedger, StepCauses
from .folder import FORMAT
from .link_log import LinkLog
from .metrics import Interruptions
from .run import Summary


class RunTotals:
    """Adds up the steps of a run into its summary and its reliability indices."""

    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.outages = case, Interruptions(case, network.load_connected)
        self._ledger = CauseLedger(case, network)
        self.link = LinkLog(case, network)
        self.causes = StepCauses({})
        """The causes of the load that was lost in the latest step."""
        self._seconds: list[float] = []
        self.summary = Summary(
            format=FORMAT,
            name=case.name,
            strategy=case.scenario.controller.strategy,
            steps_planned=case.steps,
        )

    def add(
        self,
        step: int,
        events: list[Message],
        record: Mapping[str, Any],
        decision: Mapping[str, Any],
        homes: Mapping[str, Any] | None = None,
    ) -> Message:
        """Returns the step's row of steps.csv."""
        damage_min = [
            event["at_min"] for event in events if event["kind"] in ("trip", "fault", "planned")
        ]
        demand_kw = np.array(record["demand_kw"], float)
        for held in record["timeline"]:
            if damage_min and min(damage_min) <= held["at_min"] + 1e-6:
                self.outages.disturb()
            served = np.array(held["served"], float)
            self.outages.hold(held["duration_min"], served, demand_kw, held.get("blinked", ()))
        self.link.add(step, record, decision)
        self.causes = self._ledger.of_step(events, record, self.link.causes(decision.get("causes")))
        row = {"step": step, "time": self.case.clock(step)} | self._step_row(record, decision)
        self._add_up(row, record, homes["discomfort_c"] if homes else [])
        return row

    def _step_row(self, record: Mapping[str, Any], decision: Mapping[str, Any]) -> Message:
        expected = decision["expected"]

        def difference_pu(other: Mapping[str, Any]) -> float | None:
            if not expected:
                return None
            checked, v_pu = np.array(expected["checked"]["v_pu"]), np.array(other["v_pu"])
            return float(np.abs(v_pu - checked)[(checked > 0) & (v_pu > 0)].max(initial=0.0))

        demand_kw, served_kw = np.array(record["demand_kw"]), np.array(record["served_kw"])
        return {
            "demand_kw": float(demand_kw.sum()),
            "served_kw": float(served_kw.sum()),
            "drawn_kw": float(np.sum(record["drawn_kw"])),
            "vmin_pu": record["vmin_pu"],
            "vmax_pu": record["vmax_pu"],
            "islands": len(record["formers"]),
            "v_error_max_pu": difference_pu(expected.get("corrected")),
            "decision_seconds": decision["seconds"],
            "weighted_unserved_kw": float(self.case.weights @ (demand_kw - served_kw)),
            "unserved_kwh": float(np.sum(record["unserved_kwh"])),
            "loss_kw": record["loss_kw"],
            "v_error_uncorrected_max_pu": difference_pu(expected.get("linear")),
            "v_forecast_error_max_pu": difference_pu(record),
            "v_cross_check_max_pu": decision["cross_check_pu"],
            "switch_operations": sum(
                action["by"] == "controller" and action["action"] in ("open", "close")
                for action in record["actions"]
            ),
            "ac_rejections": len(decision["rejections"]),
            "violations": len(record["violations"]),
            "worst_violation": next(iter(record["violations"]), None),
            "caused_violations": len(record["caused_violations"]),
            "worst_caused_violation": next(iter(record["caused_violations"]), None),
            "island_trips": len(record["island_trips"]),
            "fallback": decision["fallback"],
            "fallback_reason": decision["reason"],
            "time_limited": decision["time_limited"],
        }

    def _add_up(self, row: Message, record: Mapping[str, Any], discomfort_c: list[float]) -> None:
        old, hours, seconds = self.summary, self.case.step_h, self._seconds
        insort(seconds, row["decision_seconds"])
        unserved_kwh = np.array(record["unserved_kwh"], float)
        weighted_kwh = float(self.case.weights @ unserved_kwh)
        self.summary = replace(
            self.link.added_to(old),
            steps=old.steps + 1,
            demand_kwh=old.demand_kwh + hours * row["demand_kw"],
            served_kwh=old.served_kwh + hours * row["demand_kw"] - row["unserved_kwh"],
            unserved_kwh=old.unserved_kwh + row["unserved_kwh"],
            weighted_unserved_kwh=old.weighted_unserved_kwh + weighted_kwh,
            switch_operations=old.switch_operations + row["switch_operations"],
            ac_rejections=old.ac_rejections + row["ac_rejections"],
            ac_violations=old.ac_violations + bool(row["violations"]),
            caused_violations=(old.caused_violations or 0) + bool(row["caused_violations"]),
            island_trips=old.island_trips + row["island_trips"],
            unserved_by_cause_kwh=self.causes.added_to(old.unserved_by_cause_kwh, unserved_kwh),
            fallbacks=old.fallbacks + bool(row["fallback"]),
            healthy_violations=old.healthy_violations + len(record["healthy_violations"]),
            decision_seconds_median=(seconds[old.steps // 2] + seconds[(old.steps + 1) // 2]) / 2,
            decision_seconds_max=seconds[-1],
            comfort_violations=old.comfort_violations + sum(c > 0 for c in discomfort_c),
            discomfort_degree_h=old.discomfort_degree_h + hours * sum(discomfort_c),
            repeatable=old.repeatable and not row["time_limited"],
        )
