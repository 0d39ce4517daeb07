"""A branch as the generalised matrices of distribution analysis, from its admittances."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..typing import Bools, Complexes, Floats, Ints
from .branches import Branch
from .feeder import GROUND, Feeder, Regulator

# An admittance this much weaker than the others only keeps a delta winding from floating.
_FLOATING = 1e-6
_ROUNDING = 1e-14
_NOISE = 1e-3
"""Smaller ratios between phases come from magnetising branches, and would only fill the matrix."""
_EARTHING = 0.1
"""A bank earths if its zero-sequence admittance times its leakage impedance is above this."""

Taps = Mapping[str, tuple[Regulator, float]]
"""The regulators that are off centre, by name."""


class TwoPort(NamedTuple):
    """V_out = ratio V_in - impedance I_out, and I_in = ratio^H I_out + shunt V_in.

    Voltages are in per unit of their node, to its neutral, and currents in kVA per unit of voltage.
    """

    ratio: Complexes
    impedance: Complexes
    shunt: Complexes
    floats: bool
    """Nothing in it ties the outlets to earth or to the inlets."""

    @property
    def earths(self) -> bool:
        """Whether it earths its inlets, as a winding in earthed wye opposite a delta does."""
        return bool(abs(self.shunt.sum()) * np.abs(self.impedance).max() > _EARTHING)


class Stack(NamedTuple):
    """The two-ports of branches that are wired alike. Each array has a row for each branch."""

    branches: Ints
    inlets: Ints
    outlets: Ints
    ratio: Complexes
    impedance: Complexes
    shunt: Complexes
    floats: Bools


class TwoPorts:
    """The two-port of each branch. They are kept in stacks, which take a fifth of the memory."""

    def __init__(self, stacks: list[Stack]) -> None:
        self.stacks = stacks
        self._stack, self._row = np.zeros((2, sum(len(s.branches) for s in stacks)), int)
        for number, stack in enumerate(stacks):
            self._stack[stack.branches] = number
            self._row[stack.branches] = np.arange(len(stack.branches))

    def __getitem__(self, branch: int) -> TwoPort:
        stack, row = self.stacks[self._stack.item(branch)], self._row.item(branch)
        return TwoPort(
            stack.ratio[row], stack.impedance[row], stack.shunt[row], stack.floats.item(row)
        )

    def __iter__(self) -> Iterator[TwoPort]:
        return map(self.__getitem__, range(len(self._row)))

    def among(self, branches: Bools) -> Iterator[Stack]:
        """The stacks, with only these branches in them."""
        for stack in self.stacks:
            if (rows := branches[stack.branches]).any():
                yield Stack._make(array[rows] for array in stack)


class Neutrals:
    """What the two-ports take the conductors for that are neither inlets nor outlets."""

    def __init__(self, feeder: Feeder, branches: Sequence[Branch]) -> None:
        uses = Counter(
            n for b in branches for n in {n for e in b.elements for ends in e.nodes for n in ends}
        )
        uses.update(n for shunt in feeder.shunts for n in shunt.nodes)
        uses.update(n for load in feeder.loads for pair in load.connection.pairs for n in pair)
        self.of_bus = {b.name: b.neutral for b in feeder.buses.values() if b.neutral != GROUND}
        self.references = {GROUND, *self.of_bus.values()} | {
            node
            for bus in feeder.buses.values()
            for number, node in bus.nodes.items()
            if number > 3 and uses[node] > 1 and node not in bus.odd_phases
        }
        """The nodes that are taken to be at zero. A star point on only one branch floats."""
        self._earth_siemens: dict[int, float] = defaultdict(float)
        for shunt in feeder.shunts if self.of_bus else ():
            if set(shunt.nodes) - {GROUND} == {neutral := self.of_bus.get(shunt.bus, GROUND)}:
                self._earth_siemens[neutral] += float(np.abs(shunt.y_siemens).max())

    def returning(self, branch: Branch) -> int | None:
        """The far end of a line's neutral, if more current returns through it than by earth."""
        neutral = self.of_bus.get(branch.buses[-1])
        if neutral is None or branch.transforms or len(branch.buses) == 1:
            return None
        for element in branch.elements:
            if neutral in (nodes := sum(element.nodes, ())):
                k = nodes.index(neutral)
                if abs(element.y_siemens[k, k]) > self._earth_siemens[neutral]:
                    return neutral
        return None


def two_ports(
    branches: Sequence[Branch], base_kv: Floats, neutrals: Neutrals, taps: Taps | None = None
) -> TwoPorts:
    """Branches that are wired alike are worked out together, as stacks of matrices."""
    alike = defaultdict(list)
    for index, branch in enumerate(branches):
        returning = neutrals.returning(branch)
        order = [*branch.inlets, *branch.outlets, *(() if returning is None else (returning,))]
        conductors = [sum(element.nodes, ()) for element in branch.elements]
        order += sorted({n for nodes in conductors for n in nodes} - {*order} - neutrals.references)
        place = {node: k for k, node in enumerate(order)}
        wiring = tuple(tuple([place.get(node, -1) for node in nodes]) for nodes in conductors)
        kind = len(branch.inlets), len(branch.outlets), returning is not None, branch.transforms
        alike[wiring, kind].append((index, order))
    stacks = []
    for (wiring, kind), members in alike.items():
        indices, orders = map(np.array, zip(*members, strict=True))
        stack = [branches[k] for k, _ in members]
        y = _admittances(stack, wiring, base_kv[orders], taps)
        # Beside a jumper, the windings of an autotransformer are weak and yet do not float.
        floating = np.where([bool(b.autotransformers) for b in stack], _ROUNDING, _FLOATING)
        inlets, outlets = orders[:, : kind[0]], orders[:, kind[0] : kind[0] + kind[1]]
        stacks.append(Stack(indices, inlets, outlets, *_reduced(y, floating, *kind)))
    return TwoPorts(stacks)


def _admittances(
    branches: list[Branch], wiring: tuple[tuple[int, ...], ...], kv: Floats, taps: Taps | None
) -> Complexes:
    y = np.zeros((*kv.shape, kv.shape[1]), complex)
    for k, places in enumerate(wiring):
        elements = [branch.elements[k] for branch in branches]
        incidence = (np.array(places)[:, None] == np.arange(kv.shape[1])) * kv[:, None, :]
        for row, element in enumerate(elements if taps else ()):
            if taps and element.name in taps:
                regulator, tap = taps[element.name]
                width = len(element.nodes[0])
                first = regulator.terminal * width
                incidence[row, first : first + width] /= regulator.turns(tap)
        y += 1e3 * incidence.mT @ np.array([e.y_siemens for e in elements]) @ incidence
    return y


def _reduced(
    y: Complexes, floating: Floats, n: int, outlets: int, returns: bool, transforms: bool
) -> tuple[Complexes, Complexes, Complexes, Bools]:
    """The rows of `y` are inlets, outlets, a returning neutral, and loose conductors."""
    m = n + outlets + returns
    if y.shape[1] > m:
        loose = np.linalg.pinv(y[:, m:, m:], rtol=floating)
        y = y[:, :m, :m] - y[:, :m, m:] @ loose @ y[:, m:, :m]
    if transforms:
        impedance = np.linalg.pinv(y[:, n:, n:], rtol=floating)
        floats = np.abs(np.trace(impedance @ y[:, n:, n:], axis1=1, axis2=2) - outlets) > 0.5
    else:
        impedance, floats = np.linalg.inv(y[:, n:, n:]), np.zeros(len(y), bool)
    ratio = -impedance @ y[:, n:, :n]
    shunt = y[:, :n, :n] + y[:, :n, n:] @ ratio
    if returns:
        across = np.hstack([np.eye(outlets), -np.ones((outlets, 1))]).astype(complex)
        ratio, impedance = across @ ratio, across @ impedance @ across.T
    if transforms:
        ratio[np.abs(ratio) < _NOISE] = 0
    else:
        ratio = ratio.real.round().astype(complex)
    return ratio, impedance, shunt, floats
