"""Adds to a decision what its states do to protection."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.operation.fault_findings import SwitchingFindings
from ...optimizer.strategy import Decision


def with_findings(decision: Decision, findings: SwitchingFindings) -> Decision:
    """The decision, with a notice of what its states do to the reach and duty of protection."""
    if not (sentences := findings.of(stage.state for stage in decision.stages)):
        return decision
    earlier = str(decision.facts.get("notice") or "")
    notice = " Also, ".join(filter(None, (earlier, *sentences)))
    return replace(decision, facts={**decision.facts, "notice": notice})
