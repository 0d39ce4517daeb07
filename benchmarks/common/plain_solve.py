"""The yardstick of a decision's time: one switching and solve in plain OpenDSS."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence


def switching_seconds(
    commands: Sequence[str], switch: str, solves: int, clock: Callable[[], float]
) -> float:
    """The median time to move a switch and solve, in the circuit that the commands build."""
    import opendssdirect as dss

    for command in commands:
        dss.Text.Command(command)
    seconds = []
    for verb in ("open", "close") * (solves // 2):
        started = clock()
        dss.Text.Command(f"{verb} {switch} 1")
        dss.Solution.Solve()
        seconds.append(clock() - started)
        if not dss.Solution.Converged():
            raise RuntimeError(f'OpenDSS does not converge after "{verb} {switch} 1"')
    return statistics.median(seconds)
