"""Holds the healthy plant against the user's circuit as plain OpenDSS solves it."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..activity import activity
from ..errors import InputError, Problem
from ..grid.feeder import Feeder, FileComparison, FileDifference
from ..grid.network import Network
from ..operation.controls import LocalControls
from ..operation.solution import Solution
from ..typing import Complexes, Floats
from .circuit import Circuit
from .probe import Probe
from .read_solution import first_conductors
from .snapshot import Snapshot
from .take_control import UNITS_ADVICE, Handover

TOLERANCE_PU = 1e-4
TOLERANCE_SHARE = 1e-3
_NOISE_KVA, _NOISE_SHARE = 1e-3, 2e-5
"""The noise in kVA and as a share of the demand, for lines where load and generation cancel."""
_SETTLING = 1e-2
"""The share of its rating by which two solutions of a smart inverter can differ."""
_OFF = 2e-4
"""Twice the share of its rating that a generator still draws in OpenDSS when it is off."""
_LIVE_PU = 0.5
"""A conductor without supply can have less than this from its neighbours."""
_SERVED_SHARE = 0.7
"""A load that draws less of its kW in the file hangs on a dead or half-fed phase there too."""
_SHORTFALL_SHARE = 0.02
_NAMED = 10


@activity("Comparing the plant with the file")
def compared_with_file(
    feeder: Feeder, probe: Probe, handover: Handover, last_departure: str = ""
) -> Feeder:
    """The feeder with its `comparison`, and a warning for each cause of differences.

    `last_departure` is one that only the plant itself makes. Raises InputError if a load has
    supply on all its phases and draws nothing. The probe's circuit is used up.
    """
    network = Network(feeder)
    scales = _Scales(network, probe)
    circuit = Circuit(network, LocalControls(regulators=True, capacitors=True), probe.dss)
    if (plant := circuit.nominal) is None:
        message = "OpenDSS solves this circuit, but the plant made from it does not converge."
        file_kw = scales.load_kw(handover.solutions[0][1])
        lost = _shortfalls(feeder, file_kw, np.zeros(len(file_kw)))
        return replace(
            feeder,
            comparison=FileComparison(0, 0, np.nan, lost, lost),
            warnings=(*feeder.warnings, Problem(message, feeder.script.path)),
        )
    messages = _half_fed(network, plant) + _bridged_switches(network)
    stages = [(cause, scales.of_file(solved, plant)) for cause, solved in handover.solutions]
    stages.append((last_departure, scales.of_plant(plant)))
    circuit.hand_on()
    differences: list[FileDifference] = []
    if stages[0][0]:
        messages.append(
            f"OpenDSS cannot solve this circuit as it is. It is solved as {stages[0][0]}."
        )
    for (_, before), (cause, after) in pairwise(stages):
        if found := scales.differences(before, after, cause):
            differences += found
            messages.append(difference_message(found, cause))
    largest_pu = float(np.abs(stages[-1][1][0] - stages[-2][1][0]).max())
    first_kw, last_kw = (scales.load_kw(handover.solutions[k][1]) for k in (0, -1))
    # A departure may change what a load draws, but does not excuse the loss of its supply.
    file_kw = np.where(plant.supply.loads, last_kw, np.maximum(first_kw, last_kw))
    comparison = FileComparison(
        int(network.modelled.sum()),
        len(scales.names),
        0.0 if last_departure else largest_pu,
        tuple(differences),
        _shortfalls(feeder, file_kw, plant.load_kva.real),
    )
    warnings = [Problem(message, feeder.script.path) for message in messages]
    return replace(feeder, comparison=comparison, warnings=(*feeder.warnings, *warnings))


def _shortfalls(feeder: Feeder, file_kw: Floats, plant_kw: Floats) -> tuple[FileDifference, ...]:
    found = [
        FileDifference(load.name, "kW", in_file, in_plant)
        for load, in_file, in_plant in zip(
            feeder.loads, file_kw.tolist(), plant_kw.tolist(), strict=True
        )
        if in_file > _SERVED_SHARE * load.kw > 0 and in_plant < (1 - _SHORTFALL_SHARE) * in_file
    ]
    return tuple(sorted(found, key=lambda load: load.in_plant - load.in_file))


def _half_fed(network: Network, plant: Solution) -> list[str]:
    """A warning for each load that draws nothing, since one of its phases is dead.

    Raises InputError for those that draw nothing although their phases have supply.
    """
    feeder, messages, problems = network.feeder, [], []
    advice = "Check that both ends of it, and so its neutral, lead back to a source, and its kV."
    advice = UNITS_ADVICE.get(feeder.script.origin, advice)
    for k in () if plant.starved is None else np.flatnonzero(plant.starved):
        load = feeder.loads[k]
        phases = {*feeder.buses[load.connection.bus].phases} & {*sum(load.connection.pairs, ())}
        if dead := [feeder.nodes[node] for node in sorted(phases) if not network.modelled[node]]:
            messages.append(
                f"{load.name} draws none of its {load.kw:g} kW, since no source reaches node "
                f"{dead[0]}. It counts as unserved. Check its phases."
            )
        else:
            message = f"{load.name} has supply and draws none of its {load.kw:g} kW. {advice}"
            problems.append(Problem(message, feeder.script.path))
    if problems:
        raise InputError(*problems[:_NAMED])
    return messages


def _bridged_switches(network: Network) -> list[str]:
    """A warning, if a cable that is fed from both ends ties together what a main switch parts."""
    branches = network.branches
    cable = next((b for b in branches if b.doubles_back and not b.transforms and b.buses[1:]), None)
    bridged = [
        b.name for b in branches if b.split and len(b.outlets) == 3 and b.elements[0].is_switch
    ]
    if cable is None or not bridged:
        return []
    return [
        f"the phases of {cable.name} are fed from opposite ends, so the controller cannot operate "
        f"{', '.join(bridged[:_NAMED])}, on the ways there. To use them, put the open points of "
        "all phases of that loop in one place."
    ]


def difference_message(found: list[FileDifference], cause: str) -> str:
    """A warning with the largest difference in power and in voltage, and further devices."""
    powers, voltages = [d for d in found if d.unit != "pu"], [d for d in found if d.unit == "pu"]
    text = "; ".join(str(worst) for worst in (*powers[:1], *voltages[:1]))
    others = [d.place for d in powers[1:] if not cause or d.place.startswith(_INJECTIONS)]
    if others:
        rest = f" and {len(others) - _NAMED:,} more" if len(others) > _NAMED else ""
        text += f". Likewise {', '.join(others[:_NAMED])}{rest}"
    if cause:
        return f"{cause}: {text}."
    return (
        f"the healthy plant differs from the file for no known reason: {text}. Results there "
        "are not those of your circuit; `gridmend inspect` lists the differences."
    )


_INJECTIONS = ("load.", "generator.", "pvsystem.", "storage.")
_Values = tuple[Floats, Complexes]
"""The voltage of each node, and the power of each element."""


class _Scales:
    """Reads both solutions alike: what each device draws, and what enters each series element."""

    def __init__(self, network: Network, probe: Probe) -> None:
        self._network, self._probe = network, probe
        feeder = network.feeder
        devices: tuple[Any, ...] = (
            *feeder.loads,
            *feeder.ders,
            *feeder.unmanaged,
            *feeder.shunts,
            *feeder.sources,
        )
        self.names = [item.name for item in (*devices, *feeder.elements)]
        position = {name: index for index, name in enumerate(probe.elements)}
        self._devices = np.array([position[item.name] for item in devices], int)
        first = first_conductors(probe.dss, network)
        self._starts = np.array([first[element.name] for element in feeder.elements], int)
        self._ends = self._starts + np.array([len(e.nodes[0]) for e in feeder.elements], int)

    def of_file(self, solved: Snapshot, plant: Solution) -> _Values:
        network = self._network
        kv = network.from_neutral(solved.volts_at(network.feeder.nodes)) / 1e3
        v_pu = np.abs(network.measure(kv / network.base_kv * network.modelled))
        return v_pu * (plant.supply.nodes | (v_pu > _LIVE_PU)), self._powers(solved)

    def load_kw(self, solved: Snapshot) -> Floats:
        return solved.element_kva[self._devices[: len(self._network.feeder.loads)]].real

    def of_plant(self, plant: Solution) -> _Values:
        kva = self._powers(Snapshot.of(self._probe.dss, ()))
        reported = np.concatenate([plant.load_kva, -plant.der_kva])
        kva[: len(reported)] = reported
        return plant.v_pu, kva

    def _powers(self, solved: Snapshot) -> Complexes:
        sums = np.concatenate([[0], np.cumsum(solved.terminal_kva)])
        return np.concatenate(
            [solved.element_kva[self._devices], sums[self._ends] - sums[self._starts]]
        )

    def differences(self, before: _Values, after: _Values, cause: str) -> list[FileDifference]:
        """Devices come before the lines that only pass their difference on."""
        (old_pu, old_kva), (new_pu, new_kva) = before, after
        noise_kva = _NOISE_KVA + _NOISE_SHARE * np.abs(self._network.load_kva).sum()
        devices = len(self._devices) - len(self._network.feeder.sources)
        passes_on = np.arange(len(old_kva)) >= devices
        change = new_kva - old_kva
        allowed = TOLERANCE_SHARE * np.abs(old_kva) + np.where(passes_on, noise_kva, _NOISE_KVA)
        feeder = self._network.feeder
        settling_kva = np.array([d.kva * (_SETTLING if d.smart else _OFF) for d in feeder.ders])
        allowed[len(feeder.loads) : len(feeder.loads) + len(feeder.ders)] += settling_kva
        beyond = np.flatnonzero(np.abs(change) > allowed + passes_on * settling_kva.sum())
        found = []
        for k in beyond[np.lexsort((-np.abs(change[beyond]), passes_on[beyond]))].tolist():
            name = self.names[k]
            sign = -1 if name.startswith((*_INJECTIONS[1:], "vsource.")) else 1
            old, new = sign * complex(old_kva[k]), sign * complex(new_kva[k])
            found.append(FileDifference.of_powers(name, old, new, cause))
        gap_pu, nodes = np.abs(new_pu - old_pu), self._network.feeder.nodes
        beyond = np.flatnonzero(gap_pu > TOLERANCE_PU)
        return found + [
            FileDifference(f"node {nodes[n]}", "pu", float(old_pu[n]), float(new_pu[n]), cause)
            for n in beyond[np.argsort(-gap_pu[beyond], kind="stable")].tolist()
        ]
