"""Steadies delta windings whose voltage to earth is lost in rounding.

OpenDSS earths each winding through a millionth of its rating. Beside a switch of a micro-ohm that
is below the precision of the matrix, so the voltage to earth jumps by up to 0.0001 pu from one
iteration to the next. A power flow then converges only by chance, after 5 iterations or after 200.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .probe import Probe, complex_array

_PPM = 50
"""The earthing in millionths of the rating. It moves a voltage by about 0.000004 pu."""
_JUMP = 2e-7
"""The share of its voltage by which a node may jump if its winding is earthed firmly enough."""
_NUDGES = (3e-10, 2e-10, 1e-10, 0.0)
"""Shares of the load, too small to move a voltage, that end a convergence by chance."""


def steadying_commands(probe: Probe) -> list[str]:
    """The commands that earth the jumping windings of a solved circuit more firmly."""
    if "transformer" not in probe.names or not (buses := _jumping_buses(probe.dss)):
        return []
    return [
        f'edit "{name}" ppm_antifloat={_PPM}'
        for name in probe.enabled("transformer")
        if buses & _delta_buses(probe) and abs(probe.number("ppm_antifloat")) < _PPM
    ]


def _delta_buses(probe: Probe) -> set[str]:
    """The buses at which the active transformer has a delta winding."""
    conns = probe.text("conns").strip("[]").replace(",", " ").split()
    windings = zip(probe.dss.CktElement.BusNames(), conns, strict=True)
    return {bus.partition(".")[0].lower() for bus, conn in windings if conn == "delta"}


def _jumping_buses(dss: Any) -> set[str]:
    solution, volts = dss.Solution, []
    multiplier, iterations = solution.LoadMult(), solution.MaxIterations()
    solution.MaxIterations(2)
    for nudge in _NUDGES:
        solution.LoadMult(multiplier * (1 + nudge))
        solution.SolveNoControl()
        volts.append(np.abs(complex_array(dss.Circuit.YNodeVArray())))
    solution.MaxIterations(iterations)
    jumps = np.flatnonzero(np.ptp(volts, axis=0) > _JUMP * np.maximum(volts[0], 1.0))
    names = dss.Circuit.YNodeOrder() if len(jumps) else []
    return {names[node].rpartition(".")[0].lower() for node in jumps}
