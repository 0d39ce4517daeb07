"""Tables of a feeder's protective devices: their zones, their settings and their fault levels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.fault_study import FaultStudy
from ...feeders_dss.operation.pickups import load_current_a
from ...feeders_dss.operation.solution import Solution

_LEVELS = ("load_a", "pickup_a", "min_fault_a", "max_fault_a")
_SETTINGS = ("ground_pickup_a", "interrupting_ka")
_ZONE = ("upstream", "first_bus", "buses", "load_kw", "customers")


def fault_levels(study: FaultStudy, state: State, ac: Solution | None) -> pd.DataFrame:
    """A row for each closed protective device. One without supply has no fault current."""
    network, zones = study.network, study.zones(state)
    least_a, greatest_a = study.least_fault_a(state), study.greatest_fault_a(state, zones.ends)
    rows = [
        (
            device.name,
            load_current_a(ac, *device.measures_at) if ac else np.nan,
            device.phase_pickup_a,
            least_a.get(k, 0.0),
            greatest_a.get(k, 0.0),
            device.ground_pickup_a,
            device.interrupting_ka,
            device.type,
            k in zones.ends and not network.normally_open[k] and zones.supply.back_fed(k),
        )
        for k in np.flatnonzero(study.protective & zones.supply.closed).tolist()
        for device in study.devices(k)
        if device.name not in state.open
    ]
    table = pd.DataFrame(rows, columns=["device", *_LEVELS, *_SETTINGS, "type", "back_fed"])
    return table.astype(dict.fromkeys((*_LEVELS, *_SETTINGS), float) | {"back_fed": bool})


def devices_and_zones(study: FaultStudy, state: State, ac: Solution | None) -> pd.DataFrame:
    """The fault levels, with each device's zone and the device that backs it up."""
    network, zones = study.network, study.zones(state)
    levels = fault_levels(study, state, ac).drop(columns="back_fed")
    section, size = zones.section[network.load_bus], len(zones.section)
    load_kw = np.bincount(section, network.load_kva.real, size)
    customers = np.bincount(section, [load.customers for load in network.feeder.loads], size)

    def zone(name: str) -> tuple[object, ...]:
        if (k := network.branch_of[name]) not in zones.ends:
            return None, None, 0, 0.0, 0
        near, far = zones.ends[k]
        above, own = zones.on_the_way(near), zones.section[far]
        upstream = network.branches[above[0]].name if above else zones.supply.source_at(near)
        size = len(zones.buses(k)), float(load_kw[own]), int(customers[own])
        return upstream, network.bus_names[far], *size

    table = levels.join(pd.DataFrame(map(zone, levels["device"]), columns=_ZONE))
    table["basis"] = [network.feeder.device(name).basis for name in table["device"]]
    return table[["device", "type", "basis", *_ZONE, *_LEVELS, *_SETTINGS]]
