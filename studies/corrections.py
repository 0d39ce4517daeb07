"""Which corrections of gridmend's results bear on a run that was stored before them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..feeders_dss.grid.feeder import GROUND
from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case


def corrections_of(case: Case, network: Network) -> Iterator[str]:
    """Each as a clause. docs/upgrading.md has them in full."""
    feeder = case.feeder
    script = "\n".join(command.text for command in feeder.script.commands).lower()
    named = case.operable.union(*(event.targets for event in case.events))
    bus_kv = [feeder.buses[network.bus_names[bus]].base_kv for bus in network.node_bus]
    follows = case.scenario.loads.profile == "feeder"
    applies = {
        "voltages and losses are reckoned from the neutral": any(
            bus.neutral != GROUND for bus in feeder.buses.values()
        ),
        "a high leg, or a bus with a wrong base, has its own nominal voltage": (
            "setkvbase" in script and "kvln=" in script
        )
        or network.base_kv.tolist() != bus_kv,
        "single-phase devices open one by one, and are each named": any(
            (len(branch.poles) > 1 or branch.split) and branch.names & named
            for branch in network.branches
        ),
        "shapes apply to kvar, generators, storage and sources as in OpenDSS": (
            case.schedule.own_shapes is not None
            or (follows and any(load.steady for load in feeder.loads))
            or (follows and any(shape.between != "hold" for shape in feeder.shapes.values()))
        ),
        "a load that is normally beyond vminpu or vmaxpu draws what it does in OpenDSS": (
            any(load.beyond_band for load in feeder.loads)
        ),
        "loads grow by the file's year": re.search(r"^set year=", script, re.MULTILINE),
        "smart inverters are DERs that follow their curves": any(der.smart for der in feeder.ders),
        "storage keeps the file's kVA, output and idling loss": any(
            der.name.startswith("storage.") for der in feeder.ders
        ),
        "a capacitor has only the file's steps on": any(s.normal_steps for s in feeder.shunts),
        "a fixed tap, or one between two steps, stays where the file has it": (
            "maxtapchange=0" in script or any(r.offset_pu for r in feeder.regulators)
        ),
        "a locked switch is not operated": any(element.locked for element in feeder.elements),
        "a load that the file opens draws nothing": "disable load." in script,
        "a tie that is open at one end draws its charging current at the other": any(
            len(e.open_terminals) == 1 and (e.length_m or e.kind != "line") for e in feeder.elements
        ),
        "crews close nothing towards a fault that is not yet cut clear": (
            case.scenario.controller.strategy == "none"
            and sum(len(event.targets) for event in case.events if event.kind == "fault") > 1
        ),
        "the controller keeps what protection leaves on, and searches in a new way": (
            case.scenario.controller.strategy != "none"
            and (case.events or case.scenario.blackout_min is not None)
        ),
    }
    return (correction for correction, bears in applies.items() if bears)
