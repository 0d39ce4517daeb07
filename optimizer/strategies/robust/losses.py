"""Line losses in the master problem, as piecewise-linear functions of the flows.

A conductor with impedance z and flow P + jQ loses z (P^2 + Q^2), and its squared voltage falls by
|z|^2 (P^2 + Q^2) more than the linear model says. Each square is bounded below by straight pieces
of length sqrt(8 C), which stay within C of it. A piece enters the model only when a plan needs it.

Nothing bounds a square from above, and power wasted on one phase lifts the voltage of another. So
each line's squares are pooled and shared equally by its phases, which leaves nothing to gain there.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ....feeders_dss.grid.arrays import diagonal
from ....feeders_dss.grid.state import Conditions, State
from ....feeders_dss.linear.lindistflow import Correction
from ....feeders_dss.operation.solution import Flows
from ....feeders_dss.typing import Floats, Ints
from ...builders.period import Extra, PeriodBlock
from ...builders.power_flow import PowerFlow
from ...problem import RestorationProblem
from ...solvers.rows import Rows, add_matrix, values

_PHASE_PU = 10 / 3
"""One phase's part of the feeder's load, in the model's unit of power."""
_ROUNDS, _CONVERGED_PU = 30, 1e-7
"""The most rounds of the power flow with losses, and its tolerance in pu.

It gains a digit a round unless it is near collapse.
"""
_COLLAPSED_PU = 0.3
"""The voltage at which the power flow is given up: well below the nose of the voltage curve."""
_WITH_LOSSES = 1.3
"""The most that a phase carries, as a multiple of its part of the load."""
_NEGLIGIBLE = 2e-4
"""The share of the feeder's load below which a conductor's loss is left to the AC correction."""

Piece = tuple[int, int]
"""A square (the P of each conductor, then the Q of each), and the piece's signed number."""


def piece_at(flow_pu: Floats, error_pu: float) -> Ints:
    """The piece that holds each flow.

    Piece 0 is zero up to sqrt(C), and the others count outward.
    """
    beyond = (np.abs(flow_pu) - error_pu**0.5) / (8 * error_pu) ** 0.5
    return (np.sign(flow_pu) * np.ceil(beyond.clip(0))).astype(int)


def piece_line(piece: Ints, error_pu: float) -> tuple[Floats, Floats]:
    """The slope and intercept of each piece: those of the tangent at its middle, raised by C."""
    middle = np.sign(piece) * (error_pu**0.5 + (np.abs(piece) - 0.5) * (8 * error_pu) ** 0.5)
    return 2 * middle, np.where(piece == 0, 0.0, error_pu - middle**2)


def square(flow_pu: Floats, error_pu: float) -> Floats:
    """The piecewise-linear stand-in for the square of each flow."""
    slope, intercept = piece_line(piece_at(flow_pu, error_pu), error_pu)
    return slope * flow_pu + intercept


class Losses:
    """The conductors that have losses. Flows are in units of `RestorationProblem.base_kva`."""

    def __init__(self, problem: RestorationProblem, error_pu: float) -> None:
        self.problem, self.error_pu = problem, error_pu
        model, network, period = problem.model, problem.network, problem.situation.period
        lines = [k for k, branch in enumerate(network.branches) if not branch.transforms]
        widest = max((len(network.inlets[k]) for k in lines), default=1)
        lines = [k for k in lines if len(network.inlets[k]) == widest]
        inlets = np.array([inlet for k in lines for inlet in network.inlets[k]], int)
        outlets = np.array([outlet for k in lines for outlet in network.outlets[k]], int)
        # Summing over the phases gives the impedance that a balanced flow meets.
        z_pu = model.drop.sum(axis=1)[outlets] / 2 * problem.base_kva
        normal = model.solve(period.normal, period.conditions, model.uncorrected)
        most_pu = np.abs(normal.inlet_kva[inlets]) / problem.base_kva
        most_pu = np.maximum(
            most_pu, network.reversible[network.inlet_branch[inlets]] * _PHASE_PU / 3
        )
        worst = (np.abs(z_pu) * most_pu**2).reshape(-1, widest).max(axis=1)
        lossy = (worst > _NEGLIGIBLE * _PHASE_PU).repeat(widest)
        self.inlets, self.outlets, self.z_pu = inlets[lossy], outlets[lossy], z_pu[lossy]
        self.distinct = self.inlets[:: problem.reduction.phases]
        """The inlets that have squares of their own: on a balanced feeder, one for each line."""
        self._phases = widest

    def add_squares(self, period_model: PeriodBlock) -> None:
        """Adds `pooled`, the mean of P^2 + Q^2 over the phases of each line."""
        block, lines = period_model.block, len(self.inlets) // self._phases
        block.squares = pyo.Var(range(2 * len(self.distinct)), within=pyo.NonNegativeReals)
        block.pooled = pyo.Var(range(lines))
        own = len(self.distinct) // max(lines, 1)
        with Rows(block, "pooled_squares") as rows:
            for line, pooled in block.pooled.items():
                parts = [k + start for start in (0, len(self.distinct)) for k in range(own)]
                rows.equal([(-own, pooled), *((1, block.squares[line * own + k]) for k in parts)])
        span_pu = self.span_pu(period_model)
        variables = [*block.pooled.values(), *block.squares.values()]
        columns, z_pu = np.arange(lines).repeat(self._phases), self.z_pu * span_pu
        period_model.extras += [
            Extra("offset", variables[:lines], self.outlets, columns, -(np.abs(z_pu) ** 2)),
            Extra("loss", variables, self.inlets, columns, z_pu * span_pu * self.problem.base_kva),
        ]

    def span_pu(self, period_model: PeriodBlock) -> float:
        """An upper bound on the flow in a phase, in the model's unit of power.

        The loss variables are shares of its square, since the bounds on the flows allow for each
        variable of the power flow at one.
        """
        load_kva = self.problem.network.load_kva * period_model.period.conditions.load_scale
        phase_kva = float(np.abs(load_kva).sum()) / self._phases
        return max(_WITH_LOSSES * phase_kva / self.problem.base_kva, 1.0)

    def remainder(self, correction: Correction, ac: Flows) -> Correction:
        """A correction from `ac`, less what the pieces already account for."""
        return self._added(correction, ac, -1.0)

    def solve(self, state: State, conditions: Conditions) -> Flows | None:
        """The linear power flow with these losses; None if they grow without end."""
        model = self.problem.model
        flows = model.solve(state, conditions, model.uncorrected)
        for _ in range(_ROUNDS):
            last, flows = (
                flows,
                model.solve(state, conditions, self._added(model.uncorrected, flows)),
            )
            if np.any(flows.v_pu[flows.supply.nodes] < _COLLAPSED_PU):
                return None
            if np.abs(flows.v_pu - last.v_pu).max() < _CONVERGED_PU:
                return flows
        return None

    def _added(self, correction: Correction, flows: Flows, sign: float = 1.0) -> Correction:
        flow_pu = flows.inlet_kva[self.inlets] / self.problem.base_kva
        squares = square(flow_pu.real, self.error_pu) + square(flow_pu.imag, self.error_pu)
        pooled = sign * squares.reshape(-1, self._phases).mean(axis=1).repeat(self._phases)
        loss_kva, offset_pu2 = correction.loss_kva.copy(), correction.offset_pu2.copy()
        loss_kva[self.inlets] += self.z_pu * pooled * self.problem.base_kva
        offset_pu2[self.outlets] -= np.abs(self.z_pu) ** 2 * pooled
        return replace(correction, loss_kva=loss_kva, offset_pu2=offset_pu2)


@dataclass(eq=False)
class LossSegments:
    """The pieces in one period of a model. `known` outlives the model, and grows with it."""

    losses: Losses
    flow: PowerFlow
    known: set[Piece] = field(default_factory=set)

    def __post_init__(self) -> None:
        powers = self.flow.inlet_powers(self.losses.distinct.tolist())
        self._flows = sparse.vstack([powers.real, powers.imag], format="csr")
        self._span_pu = self.losses.span_pu(self.flow.period_model)
        self._add(sorted(self.known))

    def add_violated(self) -> bool:
        error_pu = self.losses.error_pu
        flow_pu = self._flows @ values(self.flow.variables)
        given = values(self.flow.period_model.block.squares.values()) * self._span_pu**2
        short = np.flatnonzero(square(flow_pu, error_pu) - given > 1e-6)
        new = set(zip(short.tolist(), piece_at(flow_pu[short], error_pu).tolist(), strict=True))
        new -= self.known
        self.known |= new
        self._add(sorted(new))
        return bool(new)

    def _add(self, pieces: list[Piece]) -> None:
        """Adds one piece of a square: slope * flow + intercept * live <= square."""
        if not pieces:
            return
        flow, problem = self.flow, self.losses.problem
        (which, number), rows = np.array(pieces).T, np.arange(len(pieces))
        slope, intercept = piece_line(number, self.losses.error_pu)
        branches = problem.network.inlet_branch[np.tile(self.losses.distinct, 2)[which]]
        first = len(flow.variables) - self._flows.shape[0]
        rest = flow.matrix(
            len(rows),
            (rows, first + which, -(self._span_pu**2)),
            *flow.while_carrying(rows, branches, intercept),
        )
        excess = diagonal(slope) @ self._flows[which] + rest
        add_matrix(flow.period_model.block, "loss_pieces", excess, flow.variables, equal=False)
