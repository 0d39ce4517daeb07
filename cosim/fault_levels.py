"""What a plan says of protection: the fault levels of its final state, and what was checked."""

from __future__ import annotations

from typing import Any

from ..feeders_dss.activity import activity
from ..feeders_dss.operation.fault_findings import checked_with_faults
from ..validators.inspection.devices import fault_levels
from .controller.controller import Controller, DecisionResult


@activity("Finding the fault levels")
def fault_fields(controller: Controller, answer: DecisionResult) -> dict[str, Any]:
    """The fields of a `Plan` that come from the fault study of its final state."""
    last, situation, study = (
        answer.decision.stages[-1],
        answer.situation,
        controller.twin.topology.study.with_assumed(),
    )
    verdict = last.verdict or controller.twin(last.state, situation.period, situation.stored_kwh)
    levels = fault_levels(study, last.state, verdict.solution)
    return {"fault_levels": levels, "checked": checked_with_faults(study, levels["max_fault_a"])}
