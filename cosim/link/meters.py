"""What each meter reads in a state, and how that changes with the loads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Complexes, Floats
from ..common.messages import Message
from .devices import Device, Devices


@dataclass(frozen=True)
class Meter:
    """The places of one meter's readings: in the nodes, and in the array of `Meters.powers`."""

    nodes: list[int]
    powers: list[int]


class Meters:
    """The meters of a scenario.

    That of a branch reads the power into its first bus's end, and the voltage there. That of a
    source or a DER reads what it gives, and that of a load what it draws.
    """

    def __init__(self, devices: Devices) -> None:
        self._network = network = devices.network
        self._first: dict[str, int] = {}
        self._nodes = {s.name: list(s.nodes) for s in network.feeder.sources} | {
            der.name: [node for node, _ in der.connection.pairs] for der in network.feeder.ders
        }
        self._size = len(network.inlet_node) + len(network.load_bus)
        for name, nodes in self._nodes.items():
            self._first[name], self._size = self._size, self._size + len(nodes)
        self.of = {name: self._meter(device) for name, device in devices.items() if device.metered}

    def powers(
        self, inlet_kva: Any, load_kva: Any, given_kva: Mapping[str, Complexes]
    ) -> Complexes:
        """The powers of all inlets, loads and sources as one array. Further axes are kept."""
        powers = np.zeros((self._size, *inlet_kva.shape[1:]), complex)
        powers[: len(inlet_kva) + len(load_kva)] = np.concatenate([inlet_kva, load_kva])
        for name, kva in given_kva.items():
            powers[self._first[name] : self._first[name] + len(kva)] = kva
        return powers

    def powers_in(self, ac: Solution) -> Complexes:
        """The array of `powers` in an AC solution."""
        following = {
            der.name: np.full(phases := len(self._nodes[der.name]), kva / phases)
            for der, kva in zip(self._network.feeder.ders, ac.der_kva, strict=True)
        }
        return self.powers(ac.inlet_kva, ac.load_kva, following | dict(ac.former_kva))

    def readings(self, name: str, v_pu: Floats, powers: Complexes) -> Message:
        """The fields of telemetry that one meter fills."""
        meter = self.of[name]
        kva = powers[meter.powers]
        voltages = {"v_pu": v_pu[meter.nodes].tolist()} if meter.nodes else {}
        return voltages | {"p_kw": kva.real.tolist(), "q_kvar": kva.imag.tolist()}

    def _meter(self, device: Device) -> Meter:
        network = self._network
        if device.branch is not None:
            inlets = list(network.inlets[device.branch])
            return Meter(network.inlet_node[inlets].tolist(), inlets)
        if device.load is not None:
            return Meter([], [len(network.inlet_node) + device.load])
        nodes, first = self._nodes[device.name], self._first[device.name]
        return Meter(nodes, list(range(first, first + len(nodes))))
