"""Turn the voltage set-points of generators into the reactive power that meets them.

OpenDSS's own voltage-holding generator converges poorly, and gridmend dispatches generators by
power in any case.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, Problem
from ..opendss.compile import compile_script
from ..script.script import Command, Script
from ..typing import Floats

_TOLERANCE_PU = 1e-6
_STEP_KVAR = 1.0
_FIXED_KVAR = {
    "pandapower": "Change its vm_pu, or make it an sgen with a q_mvar.",
    "MATPOWER": "Change its VG, or make its bus one of type 1.",
}


@dataclass(frozen=True)
class HeldVoltage:
    """A generator, and the voltage that it is to hold at its bus."""

    generator: str
    bus: str
    voltage_pu: float


def hold_voltages(script: Script, held: Sequence[HeldVoltage]) -> Script:
    """The script with each generator set to the kvar that gives its voltage."""
    dss, script = compile_script(script)
    dss.Text.Command("Set tolerance=1e-10 maxiterations=500")

    def errors_pu(kvar: Floats) -> Floats:
        for unit, value in zip(held, kvar, strict=True):
            dss.Text.Command(f"Edit {unit.generator} kvar={value:.12g}")
        dss.Solution.Solve()
        errors = []
        for unit in held:
            dss.Circuit.SetActiveBus(unit.bus)
            pu = dss.Bus.puVmagAngle()[::2].mean()
            errors.append(pu - unit.voltage_pu if pu > 0.01 else 0.0)  # a dead bus has no error
        return np.nan_to_num(errors, nan=1.0, posinf=1.0)

    def slopes(kvar: Floats) -> Floats:
        start = errors_pu(kvar)
        steps = _STEP_KVAR * np.eye(len(held))
        return np.column_stack([errors_pu(kvar + step) - start for step in steps]) / _STEP_KVAR

    kvar = np.zeros(len(held))
    for _ in range(20):
        errors = errors_pu(kvar)
        if np.abs(errors).max() < _TOLERANCE_PU and dss.Solution.Converged():
            break
        kvar -= np.linalg.lstsq(slopes(kvar), errors, rcond=1e-6)[0]
    else:
        worst = held[int(np.abs(errors).argmax())]
        message = (
            f"no power flow holds bus {worst.bus} at {worst.voltage_pu:g} pu with "
            f"{worst.generator}. {_FIXED_KVAR[script.origin]}"
        )
        raise InputError(Problem(message, script.path))
    edits, warnings = [], []
    for unit, value in zip(held, kvar, strict=True):
        dss.Generators.Name(unit.generator.partition(".")[2])
        kva = max(dss.Generators.kVARated(), np.hypot(dss.Generators.kW(), value))
        edits.append(Command(f"Edit {unit.generator} kvar={value:.10g} kva={kva:.10g}"))
        message = f"{unit.generator} gives a fixed {value:.0f} kvar, which holds its "
        warnings.append(
            Problem(f"{message}{unit.voltage_pu:g} pu on the healthy feeder.", script.path)
        )
    return replace(
        script, commands=(*script.commands, *edits), warnings=(*script.warnings, *warnings)
    )
