"""The piecewise-linear-loss model: the linear model, with each squared flow replaced by chords.

At nominal voltages V the current out of a branch is I = conj(s / V). The terms that the lossless
model leaves out are then sums of the products s_j conj(s_k) within one branch:

    loss of outlet j     = (Z I)_j conj(I_j)
    offset of outlet j   = -|(Z I)_j|^2

A product of two real flows is a difference of squares, x y = ((x + y)^2 - (x - y)^2) / 4.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...feeders_dss.grid.arrays import Blocks, scatter
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.linear.lindistflow import Correction, LinearModel
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Complexes, Floats

ERROR_BOUND = 0.01
"""A chord lies above the square by at most this share of it."""
FIRST_BREAKPOINT_KVA = 0.01
# Between b and g b the chord exceeds the square by at most (g - 1)^2 / 4g of it.
_GROWTH = (np.sqrt(ERROR_BOUND) + np.sqrt(1 + ERROR_BOUND)) ** 2
_TOLERANCE = 1e-5
_MAX_ITERATIONS = 100
_RUNAWAY = 10.0
"""Losses that change by so many times the largest flow are diverging."""


def chord_square(flow: Floats) -> Floats:
    """The chords of flow^2. Segments grow geometrically, to suit a service drop and a trunk."""
    size = np.abs(flow)
    steps = np.log(np.maximum(size / FIRST_BREAKPOINT_KVA, 1.0)) / np.log(_GROWTH)
    low = np.where(steps > 0, FIRST_BREAKPOINT_KVA * _GROWTH ** np.floor(steps), 0.0)
    high = np.maximum(low * _GROWTH, FIRST_BREAKPOINT_KVA)
    return (low + high) * size - low * high


def _chord_product(a: Complexes, b: Complexes) -> Complexes:
    """The product a conj(b), with every square in it replaced by chords."""

    def times(x: Floats, y: Floats) -> Floats:
        return (chord_square(x + y) - chord_square(x - y)) / 4

    real = times(a.real, b.real) + times(a.imag, b.imag)
    return real + 1j * (times(a.imag, b.real) - times(a.real, b.imag))


class ChordLosses:
    """The linear model with piecewise-linear losses, iterated until the flows carry them."""

    def __init__(self, model: LinearModel) -> None:
        self.model, network = model, model.network
        outlets = len(network.outlet_node)
        loss = Blocks(outlets, outlets)
        for rows, branch, port in zip(
            network.outlets, network.branches, network.two_ports, strict=True
        ):
            volts = port.ratio @ network.phasor[list(branch.inlets)]
            loss.add(rows, rows, port.impedance / np.outer(volts, volts.conj()))
        pairs = [(j, k) for rows in network.outlets for j in rows for k in rows]
        self._j, self._k = np.array(pairs, int).reshape(-1, 2).T
        weights = loss.matrix()[self._j, self._k] if pairs else np.zeros(0)
        self._loss = model.share @ scatter(self._j, outlets, np.ravel(weights))
        drop = sparse.csc_array(model.drop / 2)
        self._offset = -drop[:, self._j].conj().multiply(drop[:, self._k])

    def correction(self, flows: Flows) -> Correction:
        """The losses and voltage terms of these flows."""
        model, base = self.model, self.model.uncorrected
        products = _chord_product(flows.outlet_kva[self._j], flows.outlet_kva[self._k])
        source_offset_pu2 = base.source_offset_pu2.copy()
        for name, kva in flows.former_kva.items():
            drop, own = model.source_drop[name] / 2, _chord_product(kva[:, None], kva[None, :])
            nodes = list(model.network.grid_forming_sources[name].nodes)
            source_offset_pu2[nodes] -= np.einsum("nj,jk,nk->n", drop.conj(), own, drop).real
        return replace(
            base,
            loss_kva=base.loss_kva + self._loss @ products,
            offset_pu2=base.offset_pu2 + (self._offset @ products).real,
            source_offset_pu2=source_offset_pu2,
        )

    def solve(self, state: State, conditions: Conditions) -> Flows | None:
        """The flows that carry their own losses; None if the losses grow without bound."""
        flows = self.model.solve(state, conditions, self.model.uncorrected)
        largest_kva = np.abs(flows.outlet_kva).max(initial=FIRST_BREAKPOINT_KVA)
        for _ in range(_MAX_ITERATIONS):
            before, flows = flows, self.model.solve(state, conditions, self.correction(flows))
            change_kva = np.abs(flows.outlet_kva - before.outlet_kva).max(initial=0.0)
            if change_kva <= _TOLERANCE * largest_kva:
                return flows
            if not change_kva < _RUNAWAY * largest_kva:
                break
        return None
