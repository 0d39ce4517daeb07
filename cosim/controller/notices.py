"""What the controller tells the user if the feeder does not return to normal."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.operation.interlocks import operations_between
from ...optimizer.problem import Situation
from ...optimizer.strategy import Check, Decision


def why_not_normal(
    network: Network, situation: Situation, decision: Decision, check: Check
) -> str | None:
    """Why a decision leaves an undamaged feeder as it is, although that is not as normal."""
    period, final = situation.period, decision.stages[-1].state
    if period.damage.names or any(stage.operations for stage in decision.stages):
        return None
    before, after = (s.pickup * network.supply(s).loads for s in (situation.state, final))
    left = operations_between(network, final, period.normal)
    dark = np.any(network.load_connected & (after == 0) & network.supply(period.normal).loads)
    black_start = period.protection_alone is None  # any state that serves all is its goal
    if np.any(after > before) or not (dark or (left and not black_start)):
        return None
    what = "load stays without supply" if dark else "the feeder is not back to normal"
    if stuck := sorted(period.damage.stuck & {operation.name for operation in left}):
        why = f"{stuck[0]} is stuck. Give it a `repair` event."
    elif violations := check(period.normal).violations:
        kind, place = violations[0].kind.replace("_", " "), violations[0].place
        why = f"the normal state would break a limit ({kind} at {place})."
        if dark:
            why += (
                " Let load be picked up in smaller parts, with more switches or finer "
                "loads.shedding, or widen the limit."
            )
    elif decision.candidates:  # a built-in strategy's driver has tried
        why = "no order of operations was found that leads there safely."
    else:
        return None
    return f"nothing is damaged, but {what}: {why}"
