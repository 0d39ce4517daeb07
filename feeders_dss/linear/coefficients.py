"""The matrices of the linear model, from the two-ports of the branches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..grid.arrays import Blocks, Sparse
from ..grid.branches import Branch
from ..grid.feeder import GROUND, Connection
from ..grid.network import Network
from ..grid.twoport import Stack, TwoPort, two_ports
from ..typing import Complexes, Floats


class Coefficients:
    """`share`, `ratio`, `drop` and `gain` of all branches, and what each inlet draws when idle."""

    def __init__(self, network: Network) -> None:
        self._network = network
        inlets, outlets = len(network.inlet_node), len(network.outlet_node)
        self.share, self.ratio = Blocks(inlets, outlets), Blocks(outlets, len(network.node_bus))
        self.drop = Blocks(outlets, outlets)
        self.gain = Blocks(outlets, len(network.feeder.regulators))
        self.idle_kva = np.zeros(inlets, complex)
        special = np.zeros(len(network.branches), bool)
        special[network.regulator_branch[network.regulator_branch >= 0]] = True
        special[network.inlet_branch[network.partner[network.inlet_node] != GROUND]] = True
        special[network.outlet_branch[network.partner[network.outlet_node] != GROUND]] = True
        special |= network.transforms & network.reversible
        for index in np.flatnonzero(special).tolist():
            self._add_one(index, network.branches[index])
        for stack in network.two_ports.among(~special):
            self._add_grounded(stack)

    def _add_grounded(self, stack: Stack) -> None:
        """Branches between grounded buses."""
        network = self._network
        inlets, rows = (
            network.inlets.stacked(stack.branches),
            network.outlets.stacked(stack.branches),
        )
        ratio, impedance, shunt = stack.ratio, stack.impedance, stack.shunt
        near = network.phasor[network.inlet_node[inlets]][:, :, None]
        far, parts = ratio @ near, ratio * near.mT
        self.idle_kva[inlets] = (near * np.conj(shunt @ near))[:, :, 0]
        lines = ~network.transforms[stack.branches, None, None]
        self.share.add_many(inlets, rows, np.where(lines, ratio, parts / far).mT)
        slopes = np.where(lines, ratio.real, (far.conj() * parts).real.round(9))
        self.ratio.add_many(rows, network.inlet_node[inlets], slopes)
        self.drop.add_many(rows, rows, 2 * far.conj() * impedance / far.conj().mT)

    def _add_one(self, index: int, branch: Branch) -> None:
        network = self._network
        port, rows = network.two_ports[index], network.outlets[index]
        near = network.phasor[list(branch.inlets)]
        self.idle_kva[network.inlets[index]] = near * np.conj(port.shunt @ near)
        share = _share(branch, port, near, network.reversible[index])
        self.share.add(network.inlets[index], rows, share)
        regulators = np.flatnonzero(network.regulator_branch == index).tolist()
        if regulators:
            port = self._tapped(branch, regulators)
        boosted = self._in_boosted_delta(branch)
        for r in regulators:
            ports = [self._tapped(branch, regulators, r, by) for by in (0.5, -0.5)]
            if boosted:
                up, down = (self._no_load_pu2(branch, tapped) for tapped in ports)
            else:
                measure = _measure(network, branch.outlets)
                up, down = (np.abs(measure @ (tapped.ratio @ near)) ** 2 for tapped in ports)
            self.gain.add(rows, [r], up - down)
        nodes, slopes = self._ratio(branch, port)
        if boosted:
            passed_pu2 = slopes @ np.abs(network.measure(network.no_load_pu)[list(nodes)]) ** 2
            slopes = slopes * (self._no_load_pu2(branch, port) / passed_pu2)[:, None]
        self.ratio.add(rows, nodes, slopes)
        self.drop.add(rows, rows, drop(network, branch.outlets, port.impedance, port.ratio @ near))

    def _in_boosted_delta(self, branch: Branch) -> bool:
        """Whether it starts at an ungrounded bus that has a phase twice, as an open delta does.

        Its voltages are then measured against nodes that are not its own, so its coefficients are
        fitted to the voltages without load.
        """
        bus = self._network.feeder.buses[branch.buses[0]]
        return bool(bus.odd_phases) and self._network.partner[branch.inlets[0]] != GROUND

    def _no_load_pu2(self, branch: Branch, port: TwoPort) -> Floats:
        """The squared voltage of each outlet without load, as its limits see it."""
        volts_pu, outlets = self._network.no_load_pu.copy(), list(branch.outlets)
        volts_pu[outlets] = port.ratio @ volts_pu[list(branch.inlets)]
        return np.abs(self._network.measure(volts_pu)[outlets]) ** 2

    def _ratio(self, branch: Branch, port: TwoPort) -> tuple[Sequence[int], Floats]:
        """The nodes whose u sets that of the outlets, and how.

        Magnitudes say nothing of a common turn of the phasors, nor, on a grounded bus, of the
        angles between them. The pseudo-inverse takes those not to change.
        """
        network = self._network
        if not branch.transforms and network.partner[branch.inlets[0]] == GROUND:
            return branch.inlets, port.ratio.real
        nodes = list(branch.inlets) if branch.split else network.live_nodes(branch.buses[0])
        ratio = port.ratio @ (np.array(branch.inlets)[:, None] == nodes)

        def slope(matrix: Complexes) -> Floats:
            rows = np.conj(matrix @ network.phasor[nodes])[:, None] * matrix
            return np.hstack([rows.real, -rows.imag])

        near = np.linalg.pinv(slope(_measure(network, nodes) + 0j), rtol=1e-6)
        return nodes, (slope(_measure(network, branch.outlets) @ ratio) @ near).round(9)

    def _tapped(
        self, branch: Branch, regulators: Sequence[int], moved: int = -1, by: float = 0.0
    ) -> TwoPort:
        network = self._network
        taps = {}
        for index in regulators:
            regulator = network.feeder.regulators[index]
            taps[regulator.name] = (regulator, regulator.normal_tap + by * (index == moved))
        return two_ports([branch], network.base_kv, network.neutrals, taps)[0]


def drop(
    network: Network, nodes: Sequence[int], impedance: Complexes, volts: Complexes
) -> Complexes:
    """The fall of u at these nodes, for the conjugate of the power through an impedance."""
    measure = _measure(network, nodes)
    return 2 * np.conj(measure @ volts)[:, None] * (measure @ impedance) / np.conj(volts)


def _measure(network: Network, nodes: Sequence[int]) -> Floats:
    """The matrix that turns these nodes' voltages into those that their limits apply to."""
    against = network.partner[list(nodes)][:, None] == np.array(nodes)
    scale = np.where(against.any(axis=1), 3**-0.5, 1.0)
    return (np.eye(len(nodes)) - against) * scale[:, None]


def _share(branch: Branch, port: TwoPort, near: Complexes, reversible: bool) -> Complexes:
    """How the power out of each outlet divides among the inlets."""
    if not branch.transforms:
        return port.ratio.T
    share = near[:, None] * port.ratio.T / (port.ratio @ near)
    if reversible and len(branch.inlets) == len(branch.outlets):
        # A delta winding passes no zero sequence, which leaves the flows of a back-fed one
        # undetermined. Letting it pass fixes them; the AC correction mends the rest.
        left, values, right = np.linalg.svd(share)
        if values[-1] < 1e-3:
            passing = np.outer(left[:, -1], right[-1])
            turn = passing[0, 0] / abs(passing[0, 0]) if abs(passing[0, 0]) > 1e-6 else 1
            share = share + passing / turn
    return share


def capacity_kva(network: Network) -> Floats:
    """The power at which each inlet reaches its rating, at nominal voltage."""
    capacity = []
    for branch in network.branches:
        alone = len(branch.elements) == 1
        for node in branch.inlets:
            there = (e for e in branch.elements if alone or any(node in ends for ends in e.nodes))
            kva = sum(network.rating_kva(element, node) for element in there)
            for unit in (unit for unit in branch.autotransformers if node in unit.terminals):
                rating_a = min((amps for *_, amps in unit.ratings_a()), default=np.inf)
                kva = rating_a * network.base_kv[unit.free_end]
            capacity.append(kva)
    return np.array(capacity, float)


def split(network: Network, connections: list[Connection]) -> Sparse:
    """Column k: the share of device k's power at each node; complex between two phases."""
    pairs = [(k, len(c.pairs), a, b) for k, c in enumerate(connections) for a, b in c.pairs]
    device, count, one, other = np.array(pairs, int).reshape(-1, 4).T
    kv = _nominal_kv(network)
    across = (kv[one] - kv[other]) * count
    shares = Blocks(len(network.phasor), len(connections))
    for node, sign in ((one, 1), (other, -1)):
        on = (kv[node] != 0) & (np.abs(across) > 1e-9)
        shares.add_many(node[on, None], device[on, None], sign * kv[node[on]] / across[on])
    return shares.matrix().astype(complex)


def shunt_kva(network: Network) -> Sparse:
    """Column k: what shunt k draws at each node at nominal voltage."""
    shunts, kv = network.feeder.shunts, _nominal_kv(network)
    drawn = Blocks(len(network.phasor), len(shunts))
    for index, shunt in enumerate(shunts):
        nodes = np.array(shunt.nodes)
        kva = 1e3 * kv[nodes] * np.conj(shunt.y_siemens @ kv[nodes])
        drawn.add(nodes[nodes != GROUND].tolist(), [index], kva[nodes != GROUND])
    return drawn.matrix().astype(complex)


def _nominal_kv(network: Network) -> Complexes:
    return np.append(network.phasor * network.base_kv * network.modelled, 0)  # GROUND is the last
