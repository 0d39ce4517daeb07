"""The branch-flow model of a balanced feeder, as cones that tangent planes approach from outside.

With l the squared current of a branch, z its impedance, and s and u the power and the squared
voltage at its inlet, the linear model gains

    loss = z l        offset = -|z|^2 l        |s|^2 <= l u        l <= rating^2

Each l is a variable in units of the most that it can be.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....feeders_dss.grid.arrays import diagonal
from ....feeders_dss.linear.lindistflow import Correction, LinearModel
from ....feeders_dss.operation.solution import Solution
from ....feeders_dss.typing import Bools, Complexes, Floats, Ints
from ...builders.devices import live_at
from ...builders.period import Extra, PeriodBlock
from ...builders.power_flow import PowerFlow
from ...builders.topology import carries
from ...solvers.rows import Rows, add_matrix, values

_WITH_LOSSES = 1.3
"""The most that a branch carries, as a multiple of all the load and generation."""
_STIFF_PU2 = 2e-5
"""The drop in squared voltage below which a source is stiff.

It is half the room that sub-problems keep above the lowest voltage.
"""
_SOLVER_TOLERANCE = 4e-6
"""The excess below which a plane is not added, since the solver may already have it."""
_NO_CHARGING = 1e-6
"""The share of the load below which line charging and core losses count as none."""
_LEAST_PU2 = 0.1
"""The least squared voltage by which a flow is divided, which stands in at a dead bus."""
_CIRCLE_SHARE = 0.1
"""The tolerance of the DERs' circles, as a share of the cones'. The AC check is stricter there."""


def impedances(model: LinearModel) -> Complexes:
    """The positive-sequence impedance behind each outlet, as squared voltage per kVA."""
    return np.asarray(model.drop.sum(axis=1)) / 2


def is_stiff(model: LinearModel, source: str) -> bool:
    """Whether all the feeder's load and generation would hardly move the source's voltage."""
    network = model.network
    kva = np.abs(network.load_kva).sum() + sum(der.kva for der in network.feeder.ders)
    return bool(np.abs(model.source_drop[source]).sum(axis=1).max() * kva / 3 < _STIFF_PU2)


def leave_nothing_out(model: LinearModel) -> bool:
    """Whether a balanced feeder is only series impedances, stiff sources and constant powers."""
    network, feeder = model.network, model.network.feeder
    return (
        not feeder.shunts
        and not network.meshed
        and not any(branch.transforms for branch in network.branches)
        and all(load.constant_power for load in feeder.loads)
        and all(is_stiff(model, source.name) for source in feeder.sources)
        and np.abs(model.uncorrected.loss_kva).sum() < _NO_CHARGING * np.abs(network.load_kva).sum()
    )


def remainder(model: LinearModel, ac: Solution) -> Correction:
    """The correction at an AC solution, less what the cones account for."""
    correction, z = model.correct(ac), impedances(model)
    u_pu2 = ac.v_pu[model.network.inlet_node] ** 2
    squared = np.divide(np.abs(ac.inlet_kva) ** 2, u_pu2, out=np.zeros(len(z)), where=u_pu2 > 0)
    return replace(
        correction,
        loss_kva=correction.loss_kva - z * squared,
        offset_pu2=correction.offset_pu2 + np.abs(z) ** 2 * squared,
    )


class Cones:
    """The branch-flow cones of one period for the branches among `buses`, and its DERs' circles.

    In `allow_slack`, a current may pass its rating as far as the shared limits then allow.
    """

    def __init__(self, period_model: PeriodBlock, buses: Bools, allow_slack: bool) -> None:
        self.period_model = period_model
        block, problem = period_model.block, period_model.problem
        network, model = problem.network, problem.model
        usable = ~problem.cells.cut
        usable[list(problem.switches)] = True
        self.branches = np.flatnonzero(usable & buses[network.branch_bus])
        self._inlets: Ints = 3 * self.branches
        self._most_kva = self._most(buses)
        if allow_slack:
            self._most_kva *= 1 + problem.slack_bound[1]
        block.current = pyo.Var(range(len(self.branches)), bounds=(0, 1))
        self._currents = list(block.current.values())
        with Rows(block, "current_needs_supply") as rows:
            for k, current in zip(self.branches.tolist(), self._currents, strict=True):
                if k in problem.switches:
                    rows.at_most([(1, current), *carries(period_model, k, -1)])
                else:
                    rows.at_most([(1, current), (-1, live_at(period_model, network.branch_bus[k]))])

        z = impedances(model)[self._inlets]
        self._loss_kva = z * self._most_kva**2
        phases = (self._inlets[:, None] + np.arange(3)).ravel()
        columns = np.arange(len(z)).repeat(3)
        for family, each in (("loss", self._loss_kva), ("offset", -z.conj() * self._loss_kva)):
            period_model.extras.append(
                Extra(family, self._currents, phases, columns, each.repeat(3))
            )

    def _most(self, buses: Bools) -> Floats:
        """The current of each branch at most, as the kVA of one phase at nominal voltage."""
        period_model, network, model = (
            self.period_model,
            self.period_model.problem.network,
            self.period_model.problem.model,
        )
        limits, scale = period_model.period.limits, period_model.period.conditions.load_scale
        kva = np.abs(network.load_kva * scale) @ buses[network.load_bus] + 1.0
        if homes := period_model.period.conditions.homes:
            kva += np.abs(homes.preferred_kw) @ buses[network.load_bus]
        kva += np.array([der.kva for der in network.feeder.ders]) @ buses[network.der_bus]
        kva += abs(model.shunt_kva).sum() + np.abs(period_model.correction.loss_kva).sum()
        kva += np.abs(model.fixed_kva(period_model.period.conditions)) @ buses[network.node_bus]
        in_amperes = model.rating_slope > 0
        rating = np.where(in_amperes, period_model.correction.capacity_kva * limits.loading, np.inf)
        return np.minimum(rating[self._inlets], _WITH_LOSSES * kva / 3 / limits.vmin_pu.min())

    def attach(self, flow: PowerFlow) -> None:
        problem, inlets = self.period_model.problem, self._inlets.tolist()
        self._flow = flow
        self._power = diagonal(problem.base_kva / self._most_kva) @ flow.inlet_powers(inlets)
        self._voltage = flow.voltages(problem.network.inlet_node[inlets].tolist())
        position = {id(variable): k for k, variable in enumerate(flow.variables)}
        columns = np.array([position[id(current)] for current in self._currents], int)
        self._current = flow.matrix(len(inlets), (np.arange(len(inlets)), columns, 1.0))

    @property
    def loss_kw(self) -> list[tuple[float, Any]]:
        return list(zip((3 * self._loss_kva.real).tolist(), self._currents, strict=True))

    def gap(self) -> float:
        """How far a squared current is from |s|^2 / u at most, as a share of the largest."""
        return float(np.abs(self._shortfall()[0]).max(initial=0.0))

    def tighten(self, tolerance: float) -> bool:
        """Cuts off the present point where it lies outside, and says whether it did.

        At a point with s / u = w the plane is 2 Re(conj(w) s) - |w|^2 u <= l.
        """
        shortfall, slopes = self._shortfall()
        broken = np.flatnonzero(shortfall > tolerance)
        if len(broken):
            w = slopes[broken]
            planes = 2 * (diagonal(w.conj()) @ self._power[broken]).real
            planes -= diagonal(np.abs(w) ** 2) @ self._voltage[broken] + self._current[broken]
            add_matrix(self.period_model.block, "cones", planes, self._flow.variables, equal=False)
        return self._trim_ders(_CIRCLE_SHARE * tolerance) or len(broken) > 0

    def _shortfall(self) -> tuple[Floats, Complexes]:
        point = values(self._flow.variables)
        s, u = self._power @ point, np.maximum(self._voltage @ point, _LEAST_PU2)
        needed = np.abs(s) ** 2 / u
        largest = (needed * self._most_kva**2).max(initial=1.0)
        missing = needed - self._current @ point
        missing[np.abs(missing) < _SOLVER_TOLERANCE] = 0.0
        # Beyond the rating, the deepest cut is the one at the rating.
        slopes = s / u / np.sqrt(np.maximum(needed, 1.0))
        return missing * np.maximum(self._most_kva**2 / largest, 1.0 * (needed > 1)), slopes

    def _trim_ders(self, tolerance: float) -> bool:
        block, problem = self.period_model.block, self.period_model.problem
        trimmed = False
        with Rows(block, "der_circles") as rows:
            for d, q in block.der_q.items():
                p, radius = block.der_p[d], problem.feeder.ders[d].kva / problem.base_kva
                power = complex(p.value, q.value)
                if abs(power) > radius * (1 + tolerance) + _SOLVER_TOLERANCE:
                    trimmed, live = True, live_at(self.period_model, problem.network.der_bus[d])
                    spread = np.arccos(radius / abs(power)) / 2
                    for angle in np.angle(power) + spread * np.array([-1, 0, 1]):
                        rows.at_most([(np.cos(angle), p), (np.sin(angle), q), (-radius, live)])
        return trimmed
