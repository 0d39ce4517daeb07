"""Service transformers and their drops, and what the controller can do about their loading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.typing import Bools, Ints

_LOW_VOLTAGE_KV = 0.6
"""The kV to earth (1 kV between phases) below which a transformer is a service transformer."""


def service_transformers(network: Network) -> Bools:
    """The branches that step down to customers alone, less those that the scenario rates."""
    return _low_voltage(network) & network.transforms & ~_stated(network)


def service_branches(network: Network) -> Bools:
    """Service transformers and the drops below them, to which no switching adds load.

    A tie, a battery or a generator behind one makes it a branch like any other, and so does a
    rating that the scenario states.
    """
    below: set[str] = set()
    service = np.zeros(len(network.branches), bool)
    for k in np.flatnonzero(_low_voltage(network)).tolist():
        branch = network.branches[k]
        if branch.transforms or branch.buses[0] in below:
            service[k] = True
            below.update(branch.buses[1:])
    dispatched = np.array([not der.renewable for der in network.feeder.ders], bool)
    return service & ~_feeding(network, service, network.der_bus[dispatched]) & ~_stated(network)


@dataclass(frozen=True, eq=False)
class Services:
    """The service inlets that the controller has a hand in.

    Attributes:
        with_set_points: The inlets with PV or wind behind them, whose set-points can overload them.
        relievable: The inlets with a load behind them that a switch or a load breaker can drop.
        droppable: The loads that a switch or a load breaker can drop to relieve a service.
        customers_only: The inlets, at any voltage, to which no tie and no set-point can add load.
    """

    with_set_points: Bools
    relievable: Bools
    droppable: Bools
    customers_only: Bools

    @classmethod
    def of(cls, network: Network, operable: Bools, sheddable: Bools) -> Services:
        service, low = service_branches(network), _low_voltage(network)
        switched = np.zeros(len(network.bus_names), bool)
        for k in np.flatnonzero(low).tolist():
            if operable[k] or switched[network.branch_bus[k]]:
                switched[[network.bus_index[bus] for bus in network.branches[k].buses[1:]]] = True
        handles = np.r_[network.load_bus[sheddable], network.branch_bus[low & operable]]
        radial = ~network.reversible
        customers_only = radial & ~_feeding(network, radial, network.der_bus) & ~_stated(network)
        return cls(
            (service & _feeding(network, low, network.der_bus))[network.inlet_branch],
            (service & _feeding(network, low, handles))[network.inlet_branch],
            sheddable | switched[network.load_bus],
            customers_only[network.inlet_branch],
        )


def _low_voltage(network: Network) -> Bools:
    """The low-voltage branches that can be fed from one end only."""
    first_outlets = network.outlet_node[network.outlets.starts]
    return (network.base_kv[first_outlets] < _LOW_VOLTAGE_KV) & ~network.reversible


def _stated(network: Network) -> Bools:
    stated = {e.name for e in network.feeder.elements if e.has_own_current_limit}
    found = np.zeros(len(network.branches), bool)
    found[[network.branch_of[name] for name in stated & network.branch_of.keys()]] = True
    return found


def _feeding(network: Network, among: Bools, buses: Ints) -> Bools:
    """Whether each branch of `among` has any of these buses behind it."""
    behind, feeds = {network.bus_names[bus] for bus in buses.tolist()}, np.zeros_like(among)
    for k in np.flatnonzero(among)[::-1].tolist() if behind else ():
        if behind.intersection(network.branches[k].buses[1:]):
            feeds[k] = True
            behind.add(network.branches[k].buses[0])
    return feeds
