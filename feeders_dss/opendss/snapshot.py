"""The voltages and powers of a solved circuit, as the engine has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..typing import Complexes
from .probe import complex_array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The voltages and powers of one solution, in the engine's own order."""

    nodes: Sequence[str]
    volts: Complexes
    element_kva: Complexes
    """The power that each element of the circuit consumes. A generator's is negative."""
    terminal_kva: Complexes
    """The power into each conductor of every line, transformer, capacitor and reactor."""

    @classmethod
    def of(cls, dss: Any, nodes: Sequence[str]) -> Snapshot:
        """`nodes` are the circuit's present ones, in the order of its buses."""
        return cls(
            nodes,
            complex_array(dss.Circuit.AllBusVolts()),
            complex_array(dss.Circuit.AllElementLosses()),
            complex_array(dss.PDElements.AllPowers() if dss.PDElements.Count() else []),
        )

    def volts_at(self, nodes: Sequence[str]) -> Complexes:
        """The voltages of these nodes, with zero for those that the circuit did not have."""
        if nodes == self.nodes:
            return self.volts
        known = dict(zip(self.nodes, self.volts.tolist(), strict=True))
        return np.array([known.get(node, 0j) for node in nodes])
