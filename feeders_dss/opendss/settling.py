"""Solves a circuit until its controls rest.

OpenDSS moves all regulators at once, by many taps each. In series on a weak feeder they then
overshoot in turn, for ever. Real ones move a tap at a time, and so do these once they hunt.
Likewise real capacitors never switch at the very same instant.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from opendssdirect import DSSException

MAX_CONTROL_ROUNDS = 200
"""Regulators in series that move a tap at a time can take over a hundred."""
_UNWATCHED_ROUNDS = 8
"""The rounds of control that are left to OpenDSS. Most solutions need fewer."""
_STAGGER_S = 0.01
"""The further delay by which each capacitor's control follows the one before."""
_TOO_MANY_ROUNDS = 485
"""OpenDSS's error number."""
_DIVERGED_VOLTS = 1e10
"""OpenDSS can report convergence for voltages that have run away."""


def solve(dss: Any) -> bool:
    """Whether the power flow converges. Controls that never rest are left where they stopped."""
    solution = dss.Solution
    solution.MaxControlIterations(_UNWATCHED_ROUNDS)
    try:
        solution.Solve()
    except DSSException as error:
        if error.args[0] != _TOO_MANY_ROUNDS:
            raise
        dss.Text.Command("get mode")  # any command lifts the engine's abort flag
        solution.MaxControlIterations(MAX_CONTROL_ROUNDS)
        solution.ControlActionsDone(False)
        if not _comes_to_rest(dss):
            with _a_tap_at_a_time(dss), _a_capacitor_at_a_time(dss):
                _comes_to_rest(dss)
    finally:
        solution.MaxControlIterations(MAX_CONTROL_ROUNDS)
    volts = np.abs(dss.Circuit.YNodeVArray())
    return bool(solution.Converged() and np.all(volts < _DIVERGED_VOLTS))


def _comes_to_rest(dss: Any) -> bool:
    """Goes on with OpenDSS's rounds. False once the controls return to an earlier position."""
    solution, seen = dss.Solution, [_positions(dss)]
    while (rounds := solution.ControlIterations()) < MAX_CONTROL_ROUNDS:
        solution.CheckControls()
        if solution.ControlActionsDone():
            return True
        solution.ControlIterations(rounds + 1)
        solution.SolveNoControl()
        if (positions := _positions(dss)) != seen[-1] and positions in seen:
            return False
        seen.append(positions)
    return False


def _positions(dss: Any) -> tuple[object, ...]:
    taps = [regulator.TapNumber() for regulator in dss.RegControls]
    return taps, [list(capacitor.States()) for capacitor in dss.Capacitors]


@contextmanager
def _a_tap_at_a_time(dss: Any) -> Iterator[None]:
    regulators = dss.RegControls
    most_taps = {regulator.Name(): regulator.MaxTapChange() for regulator in regulators}
    for regulator in regulators:
        regulator.MaxTapChange(min(regulator.MaxTapChange(), 1))
    try:
        yield
    finally:
        for regulator in regulators:
            regulator.MaxTapChange(most_taps[regulator.Name()])


@contextmanager
def _a_capacitor_at_a_time(dss: Any) -> Iterator[None]:
    delays_s = [(control.Delay(), control.DelayOff()) for control in dss.CapControls]

    def stagger(by_s: float) -> None:
        for k, (control, (on_s, off_s)) in enumerate(zip(dss.CapControls, delays_s, strict=True)):
            control.Delay(on_s + k * by_s)
            control.DelayOff(off_s + k * by_s)

    stagger(_STAGGER_S)
    try:
        yield
    finally:
        stagger(0.0)
