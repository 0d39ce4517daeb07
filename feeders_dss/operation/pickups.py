"""The pickups of protective devices, as limits on the current that load may draw.

A phase pickup is a limit on the loading of an inlet, like a rating. A ground pickup limits the
residual current of a line, which is the sum of its phase currents.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..grid.network import Network
from ..typing import Floats
from .limits import Period, Violation
from .solution import Solution

_NO_WORSE = 1.005
"""The factor by which a residual current may grow and still count as no worse."""


def pickup_loading(network: Network) -> Floats:
    """The loading of each inlet at which a device picks up; infinite where none does."""
    if "pickup loading" not in network.shared:
        loading = network.shared["pickup loading"] = np.full(len(network.inlet_node), np.inf)
        for element in network.feeder.elements:
            if element.pickup_a and (k := network.branch_of.get(element.name)) is not None:
                conductors = sum(element.nodes, ())
                own = [i for i in network.inlets[k] if network.inlet_node[i] in conductors]
                share = element.pickup_a / (element.rating_a or element.pickup_a)
                loading[own] = np.minimum(loading[own], share)
    return np.asarray(network.shared["pickup loading"])


def above_pickup(
    network: Network, inlet: int, loading: float, limit: float
) -> tuple[float, float] | None:
    """The current and the pickup in amperes, if the limit that is broken is a pickup."""
    if (at_pickup := pickup_loading(network)[inlet]) > limit:
        return None
    elements = network.branches[network.inlet_branch[inlet]].elements
    pickup_a = min(element.pickup_a for element in elements if element.pickup_a)
    return float(pickup_a * loading / at_pickup), pickup_a


def ground_pickups_a(network: Network) -> dict[int, float]:
    """The ground pickup of each branch that has one."""
    if "ground pickups" not in network.shared:
        network.shared["ground pickups"] = {
            network.branch_of[element.name]: element.ground_pickup_a
            for element in network.feeder.elements
            if element.ground_pickup_a and element.name in network.branch_of
        }
    return dict(network.shared["ground pickups"])


def residual_limits_a(network: Network, period: Period) -> dict[int, float]:
    """The residual current that each branch with a ground pickup may carry in a period."""
    return period.residual_limits_a or ground_pickups_a(network)


def admitting_residuals(alone: Solution | None) -> dict[int, float] | None:
    """The ground pickups, raised wherever protection alone leaves more unbalance."""
    if alone is None:
        return None
    pickups_a = ground_pickups_a(alone.supply.network)
    found_a = {k: residual_a(alone, k) for k in pickups_a}
    return {k: _NO_WORSE * found_a[k] if found_a[k] > a else a for k, a in pickups_a.items()}


def residual_a(ac: Solution, branch: int) -> float:
    """The size of the sum of a branch's phase currents. A balanced engine finds none."""
    if ac.inlet_a is None:
        return 0.0
    return float(abs(ac.inlet_a[ac.supply.network.inlets[branch]].sum()))


def load_current_a(ac: Solution, name: str, terminal: int = 0) -> float:
    """The greatest phase current of an element's branch, at the voltage of one of its terminals."""
    network = ac.supply.network
    branch, inlets = network.branches[k := network.branch_of[name]], network.inlets[k]
    element = next(e for e in branch.elements if e.name == name)
    conductors = sum(element.nodes, ())
    own = [inlet for inlet, node in zip(inlets, branch.inlets, strict=True) if node in conductors]
    nodes = network.inlet_node[own]
    if ac.inlet_a is None:
        kv = np.where(ac.supply.nodes, ac.v_pu, 1.0)[nodes] * network.base_kv[nodes]
        amps = np.abs(ac.inlet_kva[own]) / kv
    else:
        amps = np.abs(ac.inlet_a[own])
    near_kv, own_kv = (
        network.feeder.buses[bus].base_kv for bus in (branch.buses[0], element.buses[terminal])
    )
    return float(amps.max(initial=0.0) * near_kv / own_kv)


def residual_violations(ac: Solution, period: Period, tolerance: float) -> Iterator[Violation]:
    """Each residual current that is above its ground pickup, with the limit of this period."""
    network = ac.supply.network
    limits_a = residual_limits_a(network, period)
    for k, pickup_a in ground_pickups_a(network).items():
        if (amps := residual_a(ac, k)) > pickup_a * (1 + tolerance):
            name, bus = network.branches[k].name, int(network.branch_bus[k])
            limit_a = limits_a[k] if amps > limits_a[k] else pickup_a
            yield Violation("ground_pickup", name, amps, limit_a, k, bus, (amps, pickup_a))
