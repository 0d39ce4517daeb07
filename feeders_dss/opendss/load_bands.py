"""The voltages between which each load keeps its model.

Beyond `vminpu` and `vmaxpu`, by default 0.95 and 1.05 pu, OpenDSS turns a load into an impedance.
It would then draw less just where a plan is weakest, so the band is widened. An edge that the
healthy feeder is already beyond stays where it is: moving it would change the file's own solution.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .probe import Probe, complex_array

WIDE_BAND_PU = (0.7, 1.3)
_DEAD_PU = 0.05
"""A phase with less has no supply, and says nothing about the band."""
_IMPEDANCE = 2
"""The load model on which the band has no effect."""


class Bands(NamedTuple):
    """The commands that widen the loads' bands, and what the file's own bands were."""

    commands: list[str]
    beyond: set[str]
    """The loads that keep an edge of their own, since they are beyond it."""
    own_pu: dict[str, tuple[float, float]]
    """The file's band of each load on which a wider one can tell."""


def widened_bands(probe: Probe, solved: bool) -> Bands:
    """Unless the circuit is `solved`, no load is known to be beyond its band."""
    loads = probe.dss.Loads
    if not (more := loads.First()):
        return Bands([], set(), {})
    wide_low, wide_high = WIDE_BAND_PU
    bands = Bands([f"batchedit load..* vminpu={wide_low} vmaxpu={wide_high}"], set(), {})
    while more:
        own_low, own_high = loads.Vminpu(), loads.Vmaxpu()
        low, high = min(own_low, wide_low), max(own_high, wide_high)
        name = f"load.{loads.Name().lower()}"
        if (low, high) != (own_low, own_high) and loads.Model() != _IMPEDANCE:
            bands.own_pu[name] = own_low, own_high
        if solved and name in bands.own_pu:
            volts_pu = across_pu(probe.dss.CktElement, loads.IsDelta(), loads.kV())
            if any(_DEAD_PU < pu < own_low for pu in volts_pu):
                low = own_low
                bands.beyond.add(name)
            if max(volts_pu) > own_high:
                high = own_high
                bands.beyond.add(name)
        if (low, high) != WIDE_BAND_PU:
            bands.commands.append(f'edit "{name}" vminpu={low} vmaxpu={high}')
        more = loads.Next()
    return bands


def across_pu(element: Any, delta: bool, rated_kv: float) -> list[float]:
    """The voltage across each phase of the active load or DER, on its own rating."""
    volts, phases = complex_array(element.Voltages()).tolist(), element.NumPhases()
    rated_volts = 1e3 * rated_kv / (3**0.5 if phases > 1 and not delta else 1)
    others = [*volts[1:], volts[0]] if delta else [volts[-1]] * phases
    return [abs(volts[k] - others[k]) / (rated_volts or 1.0) for k in range(phases)]
