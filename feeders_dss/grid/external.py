"""Power that another simulator draws or feeds in at a bus, shared equally by its phases."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..typing import Complexes
from .feeder import GROUND
from .network import Network, Supply
from .state import Conditions


def external_node_kva(network: Network, conditions: Conditions) -> Complexes:
    """What each node gives while it has supply."""
    kva = np.zeros(len(network.node_bus), complex)
    if conditions.boundary_kva is not None:
        kva += conditions.boundary_kva
    if conditions.external_kva is None:
        return kva
    phases = np.bincount(network.node_bus, network.modelled).clip(min=1)
    return np.asarray(kva + (conditions.external_kva / phases)[network.node_bus] * network.modelled)


class ExternalPower:
    """Draws external power in OpenDSS, through a Generator at each node that needs one."""

    def __init__(self, dss: Any, network: Network, run: Callable[[Iterable[str]], None]) -> None:
        self._dss, self._network, self._run = dss, network, run
        self._numbers: dict[int, int] = {}
        self._drawn_kva: Complexes = np.zeros(len(network.node_bus), complex)

    def apply(self, conditions: Conditions, supply: Supply) -> None:
        absent = conditions.external_kva is None and conditions.boundary_kva is None
        if absent and not self._numbers:
            return
        generators = self._dss.Generators
        drawn_kva = external_node_kva(self._network, conditions) * supply.nodes
        for node in np.flatnonzero(drawn_kva != self._drawn_kva).tolist():
            if node not in self._numbers:
                self._run([self._definition(node)])
                self._numbers[node] = generators.Count()
            generators.Idx(self._numbers[node])
            generators.kW(-drawn_kva[node].real)
            generators.kvar(-drawn_kva[node].imag)
        self._drawn_kva = drawn_kva

    def _definition(self, node: int) -> str:
        """The command for a Generator to the neutral or earth, or if ungrounded to a phase."""
        network, nodes = self._network, self._network.feeder.nodes
        partner = network.partner[node]
        other = network.neutral[node] if partner == GROUND else partner
        back = "0" if other == GROUND else nodes[other].rpartition(".")[2]
        kv = network.base_kv[node] * (1 if partner == GROUND else 3**0.5)
        return (
            f'new generator.gridmend_external_{node} phases=1 bus1="{nodes[node]}.{back}" '
            f"kv={kv:.9g} kw=0.001 pf=1 vminpu=0.3 vmaxpu=3 enabled=yes"
        )
