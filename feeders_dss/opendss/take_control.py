"""Takes a compiled circuit over from its own protection, ties and solver settings."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from opendssdirect import DSSException

from ..errors import InputError, Problem
from ..grid.devices import Device
from .floating_windings import steadying_commands
from .load_bands import WIDE_BAND_PU, across_pu, widened_bands
from .probe import Probe, complex_array
from .settling import MAX_CONTROL_ROUNDS, solve
from .snapshot import Snapshot
from .switch_controls import PROTECTION, described_devices, meant_to_be_open, switched_elements
from .voltage_bases import engine_bases_kv

# Rounding keeps the common-mode voltage of a floating winding from ever settling to the first.
TOLERANCES_PU = (1e-7, 1e-5, 1e-4)
_MAX_ITERATIONS = 200
"""OpenDSS's default of 15 is too few for the 8500-node feeder, and near a voltage collapse."""
_POLISHING_ITERATIONS = 40
"""A solution that does not get from the second tolerance to the first in so many never does."""
_DISPLACED_PU = 1e-4
_ADMITTANCES = 2
"""The load model of the circuit."""
_HOLDS_VOLTAGE = 3
"""The model of a Generator."""

_OPENED = re.compile(r"""Open ["']?([^\s"']+)""")
_SERIES = ("line", "transformer", "autotrans", "reactor", "capacitor")
_INVERTER_TOLERANCES = {
    "varchangetolerance": 1e-4,
    "activepchangetolerance": 5e-4,
    "voltagechangetolerance": 1e-4,
}
"""With OpenDSS's own 2.5 %, two solutions of one state differ by more than the AC check allows."""

UNITS_ADVICE = {
    "pandapower": "Check it with runpp, and the units of p_mw, length_km and vn_kv.",
    "MATPOWER": "Check it with runpf: PD and QD are in MW and Mvar, BR_R and BR_X in per unit.",
}

PROTECTION_ACTS = "protection trips on the healthy feeder, and gridmend keeps it closed"
TOLD_TO_OPEN = "a switch that is told to open does not, and gridmend takes it for an open tie"
DER_BAND = (
    "beyond vminpu and vmaxpu OpenDSS turns DERs into impedances, and gridmend keeps their models "
    "from 0.7 to 1.3 pu"
)
LOAD_BAND = "gridmend keeps the models of loads from 0.7 to 1.3 pu, whatever vminpu and vmaxpu say"
DERS_AS_POWERS = "with loadmodel=admittance, gridmend takes only the loads for impedances"
TIES_IN = "gridmend takes disabled lines for open ties"
CONSTANT_POWER = "gridmend gives each generator a constant power, equal on its phases"
INVERTERS_SETTLE = (
    "gridmend lets smart inverters settle closer to their curves, and follow the grid"
)


@dataclass
class Handover:
    """How the file leaves its switches, and its solution before and after each departure."""

    opened: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The elements that are open, each with the terminals at which it is."""
    open_conductors: dict[str, tuple[tuple[int, int], ...]] = field(default_factory=dict)
    switches: set[str] = field(default_factory=set)
    devices: dict[str, Device] = field(default_factory=dict)
    locked: set[str] = field(default_factory=set)
    regulating: set[str] = field(default_factory=set)
    """The generators that held their voltage, and now give the kvar that did so."""
    beyond_band: set[str] = field(default_factory=set)
    """The loads that OpenDSS takes for impedances on the healthy feeder, as the plant does."""
    off_centre: set[str] = field(default_factory=set)
    """The DERs in wye whose star point is displaced, although their line voltages are sound."""
    drifting: Collection[str] = ()
    """The DERs whose star point drifts, so that they keep the band and the output of the file."""
    own_bands_pu: dict[str, tuple[float, float]] = field(default_factory=dict)
    solutions: list[tuple[str, Snapshot]] = field(default_factory=list)
    """The first is that of the untouched file. Each other has the departure that led to it."""


def hand_over(probe: Probe, drifting: Collection[str] = ()) -> Handover:
    """Solves the circuit untouched and after each departure. Then every tie is in it, but open."""
    dss, found = probe.dss, Handover(drifting=drifting)
    nodes = tuple(name.lower() for name in dss.Circuit.AllNodeNames())
    probe.run(f"set maxiterations={_MAX_ITERATIONS} maxcontroliter={MAX_CONTROL_ROUNDS}")
    tolerance_pu: float | None = None

    def record(departure: str) -> None:
        nonlocal tolerance_pu
        if (tolerance_pu := _solve(probe, tolerance_pu)) is not None:
            found.solutions.append((departure, Snapshot.of(dss, nodes)))

    _take_switches(probe, found, record)
    if dss.Solution.LoadModel() == _ADMITTANCES:
        probe.run(
            "set loadmodel=powerflow", *(["batchedit load..* model=2"] * ("load" in probe.names))
        )
        record(DERS_AS_POWERS)
        probe.warn("loadmodel=admittance is read as model=2 for every load, with shapes at work.")
    found.regulating = _fix_kvar_of_regulating_generators(probe)
    if commands := _inverter_commands(probe):
        probe.run(*commands)
        record(INVERTERS_SETTLE)
    der_bands = _der_band_commands(probe, found)
    if der_bands or found.regulating:
        probe.run(*der_bands)
        record(DER_BAND)
    solved = tolerance_pu is not None
    load_bands, found.beyond_band, found.own_bands_pu = widened_bands(probe, solved)
    probe.run(*load_bands)
    if tolerance_pu is None:
        record(LOAD_BAND)
    _find_ties(probe, found)
    if tolerance_pu is None:  # a section behind a disabled line may have had no earth
        dss.Solution.BuildYMatrix(2, True)
        dss.YMatrix.SolutionInitialized(False)
        nodes = tuple(name.lower() for name in dss.Circuit.AllNodeNames())
        record(TIES_IN)
    if tolerance_pu is None:
        raise InputError(Problem(_no_convergence(probe), probe.script.path))
    if not np.abs(found.solutions[-1][1].volts).max(initial=0.0) > 1e-3:
        raise InputError(Problem(_no_voltage(probe), probe.script.path))
    probe.run(f"set tolerance={tolerance_pu:.7f}")
    probe.run(*steadying_commands(probe))
    probe.run(*_missing_base_commands(dss, found.solutions[-1][1]))
    probe.list_nodes()
    return found


def _take_switches(probe: Probe, found: Handover, record: Callable[[str], None]) -> None:
    """Records the untouched file, then disables its switch controls and sets their elements."""
    devices = switched_elements(probe)
    found.switches.update(devices.values())
    found.devices = described_devices(probe, devices)
    found.locked = {devices[name] for name in probe.enabled("swtcontrol") if probe.flag("lock")}
    ties = meant_to_be_open(probe, devices)
    protected = {devices[name] for name in devices if name.startswith(PROTECTION)} - ties

    def opened() -> set[tuple[str, int, int]]:
        return {(n, *end) for n in {*devices.values()} for end in _open_conductors(probe, n)}

    def operate(verb: str, conductors: set[tuple[str, int, int]]) -> None:
        probe.run(*(f'{verb} "{name}" {end} {wire}' for name, end, wire in sorted(conductors)))

    written = opened()
    record("")
    solved = opened()
    tripped = {conductor for conductor in solved - written if conductor[0] in protected}
    # This edit, too, makes a protective device put its element where it last saw it.
    probe.run(*(f'edit "{name}" enabled=no' for name in devices))
    wanted, present = solved - tripped, opened()
    operate("open", wanted - present)
    operate("close", (written | present) - wanted)
    if tripped:
        record(PROTECTION_ACTS)
    if still_closed := [name for name in sorted(ties) if not _open_conductors(probe, name)]:
        probe.run(*(f'open "{name}" 1' for name in still_closed))
        record(TOLD_TO_OPEN)


def hold_powers(probe: Probe, found: Handover, outputs_kva: dict[str, complex]) -> None:
    """The last departure: these generators give their present output whatever their voltage."""
    for name, kva in outputs_kva.items():
        probe.select(name)
        kva /= _multiplier(probe)
        powers = f"kw={kva.real:.9g} kvar={kva.imag:.9g}"
        probe.dss.Text.Command(f'edit "{name}" model=1 {powers} vminpu=0.01 vmaxpu=100')
    if outputs_kva and _solve(probe, probe.dss.Solution.Convergence()):
        found.solutions.append((CONSTANT_POWER, Snapshot.of(probe.dss, probe.nodes)))


def _multiplier(probe: Probe) -> float:
    """What multiplies the kW and kvar of the active generator."""
    return 1.0 if probe.text("status") == "fixed" else probe.dss.Solution.GenMult() or 1.0


def _open_conductors(probe: Probe, name: str) -> tuple[tuple[int, int], ...]:
    probe.select(name)
    return probe.open_conductors()


def _find_ties(probe: Probe, found: Handover) -> None:
    """A disabled line is enabled, and opened at both ends."""
    dss = probe.dss
    named = (_OPENED.match(command.text) for command in probe.script.commands)
    suspects = found.switches | {match[1].lower() for match in named if match}
    disabled = []
    for name in probe.each(*_SERIES):
        if not probe.select(name):
            disabled += [name] if name.startswith("line.") else []
            continue
        if name.startswith("line.") and dss.Lines.IsSwitch():
            found.switches.add(name)
        if name not in suspects and not dss.CktElement.IsOpen(1, 0):
            continue
        conductors, element = probe.open_conductors(), dss.CktElement
        buses, phases = element.BusNames(), range(1, element.NumPhases() + 1)
        ends = range(1, len(buses) + 1)
        terminals = tuple(t for t in ends if all((t, phase) in conductors for phase in phases))
        joined = {buses[t - 1].partition(".")[0] for t in ends if t not in terminals}
        if terminals and len(joined) < 2:
            found.opened[name] = terminals
        elif conductors:
            found.open_conductors[name] = conductors
    found.opened |= dict.fromkeys(disabled, (1, 2))
    found.switches.update(found.opened)
    probe.run(*(f'edit "{name}" enabled=yes' for name in disabled))
    probe.run(*(f'open "{n}" {end}' for n, ends in sorted(found.opened.items()) for end in ends))
    probe.run(
        *(f'open "{n}" {t} {c}' for n, ends in found.open_conductors.items() for t, c in ends)
    )
    if disabled:
        _solve(probe, dss.Solution.Convergence())


def _fix_kvar_of_regulating_generators(probe: Probe) -> set[str]:
    """OpenDSS's model of them converges slowly, and after an edit often not at all."""
    found = {name for name in probe.enabled("generator") if probe.number("model") == _HOLDS_VOLTAGE}
    for name in sorted(found):
        probe.select(name)
        kvar = -probe.dss.CktElement.TotalPowers()[1] / _multiplier(probe)
        probe.dss.Text.Command(f'edit "{name}" model=1 kvar={np.nan_to_num(kvar):.9g}')
    return found


def beyond_band(probe: Probe, band_pu: tuple[float, float] | None = None) -> bool:
    """Whether the active DER has a voltage outside this band, by default that of its model."""
    delta = probe.text("conn") in ("delta", "ll")
    volts_pu = across_pu(probe.dss.CktElement, delta, probe.number("kv"))
    low, high = band_pu or (probe.number("vminpu"), probe.number("vmaxpu"))
    return min(volts_pu) < low or max(volts_pu) > high


def _der_band_commands(probe: Probe, found: Handover) -> list[str]:
    band, commands = "vminpu={} vmaxpu={}".format(*WIDE_BAND_PU), []
    for name in probe.enabled("generator", "pvsystem", "storage"):
        if _is_off_centre(probe):
            found.off_centre.add(name)
        if (
            name not in found.drifting
            and beyond_band(probe)
            and not beyond_band(probe, WIDE_BAND_PU)
        ):
            commands.append(f'edit "{name}" {band}')
    return commands


def _is_off_centre(probe: Probe) -> bool:
    element, (low, high) = probe.dss.CktElement, WIDE_BAND_PU
    if element.NumPhases() != 3 or probe.text("conn") in ("delta", "ll"):
        return False
    volts_pu = complex_array(element.Voltages()) / (1e3 * probe.number("kv") or 1.0)
    between_pu = np.abs(volts_pu[:3] - np.roll(volts_pu[:3], 1))
    displaced = abs(volts_pu[:3].mean() - volts_pu[-1]) > _DISPLACED_PU
    return bool(displaced and low < between_pu.min() and between_pu.max() < high)


def _inverter_commands(probe: Probe) -> list[str]:
    commands = []
    for name in probe.enabled("invcontrol"):
        if probe.text("mode") == "gfm":
            commands.append(f'edit "{name}" enabled=no')
        elif loose := [f"{k}={v}" for k, v in _INVERTER_TOLERANCES.items() if probe.number(k) > v]:
            commands.append(f'edit "{name}" {" ".join(loose)}')
    forming = (
        n for n in probe.enabled("pvsystem", "storage") if probe.text("controlmode") == "gfm"
    )
    return commands + [f'edit "{name}" controlmode=gfl' for name in forming]


def _no_convergence(probe: Probe) -> str:
    usual = "Check the loads, the impedances and their units, and the voltage of the source."
    advice = UNITS_ADVICE.get(probe.script.origin, usual)
    return f"the power flow of the healthy feeder does not converge. {advice}"


def _no_voltage(probe: Probe) -> str:
    hertz = probe.dss.Solution.Frequency()
    for name in probe.enabled("vsource"):
        if (own := probe.number("frequency")) != hertz:
            return (
                f"the circuit has no voltage: {name} has {own:g} Hz, and the circuit is solved at "
                f'{hertz:g} Hz. Write "Set DefaultBaseFrequency={own:g}" above "New Circuit".'
            )
    return "the circuit has no voltage. Give it a source in service, with a voltage above zero."


def _solve(probe: Probe, reached_pu: float | None) -> float | None:
    """Returns the tightest tolerance that the circuit reaches, if any. `reached_pu` is the last."""
    solution = probe.dss.Solution
    try:
        if reached_pu is None and solution.Convergence() > TOLERANCES_PU[1]:
            solve(probe.dss)  # the controls get most of the way at the file's own, looser tolerance
        for tolerance_pu in (t for t in TOLERANCES_PU if t >= (reached_pu or TOLERANCES_PU[1])):
            solution.Convergence(tolerance_pu)
            if solve(probe.dss):
                return tolerance_pu if reached_pu else _polished(probe.dss, tolerance_pu)
    except DSSException as error:
        message = f"the circuit cannot be solved. OpenDSS reports: {error.args[-1]}"
        raise InputError(Problem(message, probe.script.path)) from None
    return None


def _polished(dss: Any, tolerance_pu: float) -> float:
    solution = dss.Solution
    solution.Convergence(TOLERANCES_PU[0])
    solution.MaxIterations(_POLISHING_ITERATIONS)
    solution.SolveNoControl()
    tolerance_pu = TOLERANCES_PU[0] if solution.Converged() else tolerance_pu
    solution.MaxIterations(_MAX_ITERATIONS)
    solution.Convergence(tolerance_pu)
    return tolerance_pu


def _missing_base_commands(dss: Any, solved: Snapshot) -> list[str]:
    """Gives each bus that OpenDSS found dead, or never saw, the base of its neighbours.

    Every bus needs one. Without it, OpenDSS measures convergence against the bus's own voltage,
    which on a dead bus is noise or zero.
    """
    base_kv = {bus.lower(): kv for bus, kv in engine_bases_kv(dss).items()}
    lit = np.flatnonzero(np.abs(solved.volts) >= 1).tolist()
    live = {solved.nodes[k].rpartition(".")[0] for k in lit}
    dead = {bus for bus, kv in base_kv.items() if not kv or bus not in live}
    if not dead:
        return []
    links = []  # two buses, and the ratio of their bases
    for group in (dss.Lines, dss.Reactors, dss.Transformers):
        more = group.First()
        while more:
            buses = [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]
            if dead.intersection(buses):
                kv = _winding_kv(dss) if group is dss.Transformers else [1.0] * len(buses)
                links += [(buses[0], b, k / kv[0]) for b, k in zip(buses[1:], kv[1:], strict=True)]
            more = group.Next()
    links += [(b, a, 1 / ratio) for a, b, ratio in links]
    wanted = {}
    while reached := {b: base_kv[a] * r for a, b, r in links if a not in dead and b in dead}:
        base_kv.update(reached)
        dead -= reached.keys()
        wanted.update(reached)
    spare_kv = max(base_kv.values())  # for a bus that nothing joins to a source
    wanted.update({bus: spare_kv for bus, kv in base_kv.items() if not kv})
    commands = [f'setkvbase bus="{bus}" kvln={kv:.10g}' for bus, kv in wanted.items()]
    # A new circuit does not know the buses of a tie that has just been enabled, and says nothing.
    return ["makebuslist", *commands] if commands else []


def _winding_kv(dss: Any) -> list[float]:
    kv = []
    for winding in range(1, dss.Transformers.NumWindings() + 1):
        dss.Transformers.Wdg(winding)
        kv.append(float(dss.Transformers.kV()))
    return kv
