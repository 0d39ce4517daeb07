"""The single-line equivalent of a balanced feeder, or the reasons why it has none.

Admittances are those of the positive sequence, in MVA of three phases per (per unit)^2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.grid.feeder import GROUND, Connection, Element, Shunt, Source
from ...feeders_dss.grid.network import Network
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.typing import Complexes
from .load_laws import LoadLaws

_SEQUENCE = np.exp(-2j * np.pi * np.arange(3) / 3)
_UNBALANCE = 1e-4
_SHIFT_STEP_RAD = np.pi / 6
_NAMES_SHOWN = 3


class NotRepresentable(Exception):
    """The feeder has no single-line equivalent. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class SingleLine:
    """The positive-sequence admittances and load laws of a balanced feeder."""

    elements: dict[Element, Complexes]
    """The admittances among each element's terminals, without its vector group's phase shift."""
    source_mva: dict[str, complex]
    """The admittance behind each source and forming DER."""
    shunt_mva: Complexes
    """What each shunt draws at one per unit."""
    laws: LoadLaws


def single_line(network: Network, local: LocalControls) -> SingleLine:
    """Raises NotRepresentable."""
    feeder, reducer = network.feeder, _Reducer(network)
    elements = {e: reducer.element(e) for e in feeder.elements if e.name in network.branch_of}
    source_mva = {
        name: reducer.source(source) for name, source in network.grid_forming_sources.items()
    }
    shunt_mva = np.array([reducer.shunt(shunt) for shunt in feeder.shunts], complex)
    for load in feeder.loads:
        reducer.connection(load.name, load.connection, "loads on fewer than three phases")
    for der in feeder.ders:
        reducer.connection(der.name, der.connection, "DERs on fewer than three phases")
    reasons = reducer.reasons
    own = [der.name for der in feeder.ders if der.own_inverter]
    reasons["injections with controls of their own"] = [i.name for i in feeder.unmanaged] + own
    reasons["buses with a neutral conductor"] = [
        bus.name for bus in feeder.buses.values() if bus.neutral != GROUND
    ]
    reasons["buses with a phase on a further node"] = [
        bus.name for bus in feeder.buses.values() if bus.odd_phases
    ]
    if feeder.controls_on and local.regulators:
        reasons["regulators on local control"] = [r.name for r in feeder.regulators]
    if feeder.controls_on and local.capacitors:
        reasons["capacitors on local control"] = [s.name for s in feeder.shunts if s.controls]
    _refuse(reasons)
    laws = LoadLaws(feeder)
    _refuse(laws.unsupported)
    return SingleLine(elements, source_mva, shunt_mva, laws)


def _refuse(reasons: dict[str, list[str]]) -> None:
    found = [f"{kind} ({_some(names)})" for kind, names in reasons.items() if names]
    if found:
        raise NotRepresentable(f"it has {'; '.join(found)}")


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


class _Reducer:
    """What cannot be reduced is noted in `reasons`, and comes out as zero."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.reasons: dict[str, list[str]] = {}
        self._is_phase = np.append(network.modelled, False)  # GROUND indexes the last

    def element(self, element: Element) -> Complexes:
        y_mva = self._sequence(element.name, element.nodes, element.y_siemens, "branches")
        if not y_mva.any():
            return y_mva
        no_load = np.append(1, -np.linalg.solve(y_mva[1:, 1:], y_mva[1:, 0]))
        turn = np.exp(1j * _SHIFT_STEP_RAD * np.round(np.angle(no_load) / _SHIFT_STEP_RAD))
        return turn.conj()[:, None] * y_mva * turn

    def source(self, source: Source) -> complex:
        y_siemens = np.linalg.inv(source.z_ohm)
        return complex(self._sequence(source.name, [source.nodes], y_siemens, "sources")[0, 0])

    def shunt(self, shunt: Shunt) -> complex:
        if not self.network.live_nodes(shunt.bus):
            return 0j
        y_mva = self._sequence(shunt.name, [shunt.nodes], shunt.y_siemens, "shunts")
        return complex(y_mva[0, 0]).conjugate()

    def connection(self, name: str, connection: Connection, reason: str) -> None:
        near, far = zip(*connection.pairs, strict=True)
        closed = set(far) == set(near) or not self._is_phase[list(far)].any()
        if self.network.live_nodes(connection.bus) and not (self._three_phase(near) and closed):
            self.reasons.setdefault(reason, []).append(name)

    def _three_phase(self, nodes: Sequence[int]) -> bool:
        """Whether the first three conductors are the phases, and the others neutrals."""
        is_phase = self._is_phase[list(nodes)]
        return len(set(nodes[:3])) == 3 and all(is_phase[:3]) and not any(is_phase[3:])

    def _sequence(
        self, name: str, terminals: Sequence[Sequence[int]], y_siemens: Complexes, kind: str
    ) -> Complexes:
        size = len(terminals)
        if not all(map(self._three_phase, terminals)):
            self.reasons.setdefault(f"{kind} on fewer than three phases", []).append(name)
            return np.zeros((size, size), complex)
        conductors = np.concatenate(terminals)
        unit = np.kron(np.eye(size), np.pad(_SEQUENCE, (0, len(terminals[0]) - 3))[:, None])
        kv = np.append(self.network.base_kv, 0)[conductors]
        currents = 3 * kv[:, None] * y_siemens @ (kv[:, None] * unit)
        y_mva = unit.conj().T @ currents / 3
        stray = (currents - unit @ y_mva)[conductors != GROUND]
        if np.abs(stray).max() > _UNBALANCE * np.abs(y_mva).max():
            self.reasons.setdefault(f"{kind} whose phases differ", []).append(name)
            return np.zeros((size, size), complex)
        return y_mva
