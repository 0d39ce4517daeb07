"""Compiled circuits that serve several users: at once, or one run after another."""

from __future__ import annotations

from collections import Counter, defaultdict, deque

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.opendss.circuit import Circuit, Solved
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.solution import Solution

DISTRICT_NODES = 15_000
"""An engine takes 5 MB for a thousand nodes, and a run has four circuits."""
_SHARED_SOLUTIONS = 16
"""The number of solutions that circuits share, which is enough for the states of one step."""


def is_district(network: Network) -> bool:
    """Whether a network is so large that a run cannot afford an engine for each of its circuits."""
    return len(network.node_bus) > DISTRICT_NODES


class CircuitPool:
    """Stands in for `Circuit(network, local)`, for one network.

    With `share`, a power flow that one circuit has just solved is not solved again by another.
    The plant and the controller solve the same ones wherever the controller knows the truth. The
    results then differ from those of separate circuits within OpenDSS's tolerance.

    With `one_engine`, and always on a district, all circuits take turns on one engine.
    """

    def __init__(self, share: bool, one_engine: bool = False) -> None:
        self._share, self._one_engine = share, one_engine
        self._circuits: dict[LocalControls, list[_LentCircuit]] = defaultdict(list)
        self._lent: Counter[LocalControls] = Counter()
        self._common: _LentCircuit | None = None
        self._solved: dict[LocalControls, Solved] = {}

    def __call__(self, network: Network, local: LocalControls) -> Circuit:
        if self._one_engine or is_district(network):
            circuit = self._in_turn(network, local)
        else:
            circuit = self._by_itself(network, local)
        if self._share:
            acting = local.acting_on(network.feeder)
            circuit.solved = self._solved.setdefault(acting, deque(maxlen=_SHARED_SOLUTIONS))
        return circuit

    def _by_itself(self, network: Network, local: LocalControls) -> _LentCircuit:
        circuits, number = self._circuits[local], self._lent[local]
        if number == len(circuits):
            circuits.append(_LentCircuit(network, local))
        else:
            circuits[number].solved, circuits[number].has_past = deque(maxlen=1), True
        self._lent[local] += 1
        return circuits[number]

    def _in_turn(self, network: Network, local: LocalControls) -> _LentCircuit:
        if self._common is None:
            self._common = _LentCircuit(network, local)
        elif self._common.has_past:
            self._common.has_past = False
            self._common.reset()
        return self._common.under(local)

    def take_back(self) -> None:
        """Makes all circuits free for another run, once the run that had them is over."""
        self._lent.clear()
        self._solved = {}
        if self._common:
            self._common.has_past = True


class _LentCircuit(Circuit):
    has_past = False
    """Whether it has served an earlier run. It is reset only once it must really solve."""

    def _solve(self, state: State, conditions: Conditions) -> Solution | None:
        if self.has_past:
            solved, self.has_past = self.solved, False
            self.reset()
            self.solved = solved
        return super()._solve(state, conditions)
