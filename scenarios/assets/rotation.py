"""What `loads.rotation` needs of the other keys."""

from __future__ import annotations

from ..reading.findings import Findings
from ..schema.scenario import Scenario
from ..schema.strategy_registry import BUILT_IN


def check_rotation(scenario: Scenario, findings: Findings) -> None:
    key, strategy = ("loads", "rotation"), scenario.controller.strategy
    if scenario.loads.rotation is None:
        return
    if scenario.loads.shedding == "continuous":
        findings.error(key, "whole loads take turns. Set loads.shedding to breaker or none.")
    elif strategy in BUILT_IN and strategy not in ("mpc", "none"):
        findings.warn(key, f"has no effect under {strategy}. Only mpc rotates outages.")
