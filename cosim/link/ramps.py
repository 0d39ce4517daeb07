"""How far generators may ramp when a step holds many short states."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.timing import TimingState
from ...feeders_dss.typing import Floats


def ramping_by_step(
    feeder: Feeder, state: State, memory: TimingState, first_kw: Floats, step_min: float
) -> TimingState:
    """The memory in which a following generator may rise by one step's ramp above `first_kw`.

    That is its output as the step began. The ramp would otherwise count only the seconds for which
    the last state stood.
    """
    ramps = [bool(der.ramp_kw_per_min) and der.name not in state.forming for der in feeder.ders]
    output_kw = np.where(np.array(ramps, bool) & (memory.live_min > 0), first_kw, memory.output_kw)
    return replace(memory, output_kw=output_kw, held_min=step_min)
