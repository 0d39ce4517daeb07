"""The children of the plant's Grid, named and linked as mosaik-pandapower-2 does it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network
from ...scenarios.case import Case
from ..common.messages import Message

POWER_INPUTS = {
    "P_load[MW]": 1,
    "P_gen[MW]": -1,
    "Q_load[MVAr]": 1j,
    "Q_gen[MVAr]": -1j,
    "Q_load[MVar]": 1j,
    "Q_gen[MVar]": -1j,
}
"""The power that one unit of each input draws, in MW + j Mvar. mosaik-pandapower-2 writes
"MVar"."""
SETTING_INPUTS = {
    "Der": {"set_P[MW]": "p_set_kw", "set_Q[MVAr]": "q_set_kvar", "set_Q[MVar]": "q_set_kvar"},
    "Load": {"set_pickup": "pickup"},
    "Regulator": {"set_tap": "tap"},
    "Capacitor": {"set_on": "on_share"},
}
"""The inputs that give a setting, each with the name of that setting in a command."""
AVAILABLE = "P_available[MW]"
INPUTS = {model: tuple(inputs) for model, inputs in SETTING_INPUTS.items()} | {
    "Bus": tuple(POWER_INPUTS),
    "Switch": ("set_closed",),
    "Der": ("set_forming", *SETTING_INPUTS["Der"], AVAILABLE),
}

_POWER = ("P[MW]", "Q[MVAr]", "Q[MVar]")
_FLOW = (*_POWER, "I[kA]", "loading[%]", "closed")
OUTPUTS = {
    "Grid": ("P_demand[MW]", "P_served[MW]", "P_loss[MW]", "E_unserved[MWh]", "violations"),
    "Bus": (*_POWER, "Vm[pu]", "Vm_min[pu]", "Vm_max[pu]", "supplied"),
    "Line": _FLOW,
    "Transformer": _FLOW,
    "Switch": ("closed",),
    "Load": (*_POWER, "P_demand[MW]", "supplied", "pickup"),
    "Der": (*_POWER, "E_stored[MWh]", "forming", "P_set[MW]", "Q_set[MVAr]", "Q_set[MVar]"),
    "Regulator": ("tap",),
    "Capacitor": ("on",),
    "ExternalGrid": _POWER,
}
CHILD_MODELS = {
    model: {"public": False, "params": [], "attrs": [*INPUTS.get(model, ()), *outputs]}
    for model, outputs in OUTPUTS.items()
    if model != "Grid"
}


def children(case: Case, network: Network) -> Iterator[Message]:
    """Lists the grid's child entities, with their places in the network's arrays as
    `extra_info["index"]`."""
    feeder = case.feeder

    def child(model: str, name: str, index: int, buses: Any, info: Message) -> Message:
        return {
            "eid": f"{model}-{name}",
            "type": model,
            "rel": [f"Bus-{bus}" for bus in buses],
            "extra_info": {"name": name, "index": index, **info},
        }

    for k, bus in enumerate(feeder.buses.values()):
        phases = sorted(number for number, node in bus.nodes.items() if network.modelled[node])
        info = {"nominal voltage [kV]": float(bus.base_kv * 3**0.5), "phases": phases}
        yield child("Bus", bus.name, k, (), info)
    operable = operable_branches(network, case.operable)
    for k, branch in enumerate(network.branches):
        about: Message = {"buses": list(branch.buses), "elements": sorted(branch.names)}
        model = "Transformer" if branch.transforms else "Line"
        yield child(model, branch.name, k, branch.buses, about)
        if operable[k] or any(element.is_switch for element in branch.elements):
            switch = {"operable": bool(operable[k]), "normally open": branch.normally_open}
            yield child("Switch", branch.name, k, branch.buses, about | switch)
    for k, load in enumerate(feeder.loads):
        at = load.connection.bus
        yield child("Load", load.name, k, [at], {"bus": at, "weight": float(case.weights[k])})
    for k, der in enumerate(feeder.ders):
        at = der.connection.bus
        info = {"bus": at, "kind": der.kind, "can form": der.forming, "external": der.external}
        yield child("Der", der.name, k, [at], info)
    for k, regulator in enumerate(feeder.regulators):
        buses = next(e.buses for e in feeder.elements if e.name == regulator.name)
        info = {"min tap": regulator.min_tap, "max tap": regulator.max_tap}
        yield child("Regulator", regulator.name, k, dict.fromkeys(buses), info)
    for k, shunt in enumerate(feeder.shunts):
        yield child(
            "Capacitor", shunt.name, k, [shunt.bus], {"bus": shunt.bus, "steps": shunt.steps}
        )
    for k, source in enumerate(feeder.sources):
        yield child("ExternalGrid", source.name, k, [source.bus], {"bus": source.bus})
