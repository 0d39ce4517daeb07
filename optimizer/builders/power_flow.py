"""The linear power flow of one period, reduced to the switches and the roots of the cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...feeders_dss.arrays import Sparse, diagonal, scatter
from ...feeders_dss.model import Complexes, Floats
from .devices import regulator_cell
from .slot import Slot, rows, values, weighted

_PORT_RANGE_PU2 = 0.05
_TRANSFORMER_RANGE_PU2 = (0.4, 2.0)


class PowerFlow:
    """Adds the flows and voltages to a slot, and expresses any of them in its variables.

    All quantities of a dead cell are zero, so every constant term is multiplied by `live`.
    """

    def __init__(self, slot: Slot) -> None:
        self.slot = slot
        block, problem = slot.block, slot.problem
        network, reduction = problem.network, problem.reduction
        switchable = np.zeros(len(network.branches), bool)
        switchable[[switch.branch for switch in problem.switches]] = True
        self._fixed = reduction.kept & ~reduction.cut
        self._outlets = np.flatnonzero((switchable | self._fixed)[network.outlet_branch])
        block.flow_p, block.flow_q = (pyo.Var(self._outlets.tolist()) for _ in "pq")
        block.u = pyo.Var(reduction.roots.tolist(), bounds=(-0.1, 4.0))
        block.power_flow = pyo.ConstraintList()
        self.variables: list[Any] = []
        self._first: dict[str, int] = {}
        for name in (
            *("live", "carries", "forms", "flow_p", "flow_q", "supply_p", "supply_q"),
            *("der_p", "der_q", "pickup", "shunt_on", "tap", "u"),
        ):
            self._first[name] = len(self.variables)
            self.variables += getattr(block, name).values()
        self._describe()
        self._add_balance()
        self._add_branch_voltages()
        self._add_former_voltages()
        self._add_flow_bounds()

    def voltages(self, nodes: Sequence[int]) -> list[Any]:
        """The squared voltage of each of these nodes."""
        return rows(self._voltage_matrix(self._select_nodes(nodes)), self.variables)

    def inlet_powers(self, inlets: Sequence[int]) -> list[tuple[Any, Any]]:
        """The active and reactive power into each of these inlets."""
        problem, index = self.slot.problem, np.array(inlets, int)
        share = problem.model.share[index]
        inside = share @ problem.reduction.enter.T @ problem.reduction.downstream
        matrix = inside @ self._given + share @ self._flow + self._loss[index]
        active, reactive = rows(matrix.real, self.variables), rows(matrix.imag, self.variables)
        return list(zip(active, reactive, strict=True))

    def evaluate(self) -> tuple[Floats, Complexes]:
        """All squared voltages and inlet powers at the present values of the variables."""
        reduction, x = self.slot.problem.reduction, values(self.variables)
        through = reduction.downstream @ (self._given @ x)
        u_pu2 = reduction.upstream @ (self._raised @ x - (self._drop @ through.conj()).real)
        outlets = reduction.enter.T @ through + self._flow @ x
        return u_pu2, reduction.model.share @ outlets + self._loss @ x

    def _pick(self, name: str, positions: Any = None) -> Sparse:
        """The matrix that takes these members of a family out of the row of all variables."""
        if positions is None:
            positions = np.arange(len(getattr(self.slot.block, name)))
        return scatter(self._first[name] + np.asarray(positions, int), len(self.variables)).T

    def _select_nodes(self, nodes: Any) -> Sparse:
        return scatter(np.array(nodes, int), len(self.slot.problem.feeder.nodes)).T

    def _describe(self) -> None:
        """What each node gives away and each outlet adds to u, as matrices over the variables."""
        slot, problem, correction = self.slot, self.slot.problem, self.slot.correction
        network, model, reduction = problem.network, problem.model, problem.reduction
        cell_of, base_kva = problem.cells.of_bus, problem.base_kva

        column = self._first["live"] + cell_of[network.branch_bus]
        column[[s.branch for s in problem.switches]] = self._first["carries"] + np.arange(
            len(problem.switches)
        )
        conducts = ~reduction.cut | (column >= self._first["carries"])
        branch_live = scatter(column, len(self.variables), conducts * 1.0).T.tocsr()
        self._flow = scatter(self._outlets, len(network.outlet_node)) @ (
            self._pick("flow_p") + 1j * self._pick("flow_q")
        )
        self._loss = diagonal(correction.loss_kva / base_kva) @ branch_live[network.inlet_branch]
        self._demand = self._demand_kva() / base_kva + model.at_inlet @ self._loss
        former_nodes = [node for source in network.formers.values() for node in source.nodes]
        self._supply = self._pick("supply_p") + 1j * self._pick("supply_q")
        self._given = (
            self._demand
            + (model.at_inlet @ model.share - model.at_outlet) @ self._flow
            - self._select_nodes(former_nodes).T @ self._supply
        ).tocsr()

        regulator_cells = [regulator_cell(slot, r) for r in range(len(model.reference_taps))]
        taps = self._pick("tap") - diagonal(model.reference_taps) @ self._pick(
            "live", regulator_cells
        )
        self._rise = (
            model.gain @ taps + diagonal(correction.offset_pu2) @ branch_live[network.outlet_branch]
        ).tocsr()
        self._raised = (reduction.at_root @ self._pick("u") + reduction.enter @ self._rise).tocsr()
        self._drop = reduction.drop * base_kva

    def _demand_kva(self) -> Sparse:
        """Loads and shunts, less following DERs."""
        slot, problem, correction = self.slot, self.slot.problem, self.slot.correction
        network, model, feeder = problem.network, problem.model, problem.feeder
        cell_of, size = problem.cells.of_bus, len(self.variables)

        load_column = self._first["live"] + cell_of[network.load_bus]
        for group, loads in enumerate(slot.load_groups):
            load_column[loads] = self._first["pickup"] + group
        load_kva = correction.load_kva * slot.period.conditions.load_scale

        switched = list(slot.block.shunt_on)
        shunt_column = self._first["live"] + cell_of[network.shunt_bus]
        shunt_column[switched] = self._first["shunt_on"] + np.arange(len(switched))
        shunt_share = problem.situation.state.shunts_on.copy()
        shunt_share[switched] = 1.0

        tied = [0 if d.reactive_control or not d.kw else d.normal_kvar / d.kw for d in feeder.ders]
        ders = diagonal(1 + 1j * np.array(tied)) @ self._pick("der_p")
        ders += 1j * scatter(np.array(list(slot.block.der_q), int), len(tied)) @ self._pick("der_q")
        return (
            model.load_split @ scatter(load_column, size, load_kva).T
            + model.shunt_kva @ scatter(shunt_column, size, shunt_share * correction.shunt_pu2).T
            + diagonal(model.unmanaged_kva + correction.residue_kva)
            @ self._pick("live", problem.cells.of_node)
            - model.der_split @ ders * problem.base_kva
        )

    def _voltage_matrix(self, combination: Sparse) -> Sparse:
        reduction = self.slot.problem.reduction
        along = combination @ reduction.upstream
        sensitivity = along @ self._drop @ reduction.downstream.conj()
        return along @ self._raised - (sensitivity @ self._given.conj()).real

    def _add_balance(self) -> None:
        """Nothing is left to flow into a root: switches and sources bring all that it needs."""
        reduction = self.slot.problem.reduction
        through = reduction.downstream[reduction.roots] @ self._given
        for expression in rows(sparse.vstack([through.real, through.imag]), self.variables):
            if expression.nargs():
                self.slot.block.power_flow.add(expression == 0)

    def _port_range_pu2(self) -> tuple[float, float]:
        limits = self.slot.period.limits
        return (
            float(limits.vmin_pu.min() ** 2 - _PORT_RANGE_PU2),
            float(limits.vmax_pu.max() ** 2 + _PORT_RANGE_PU2),
        )

    def _add_branch_voltages(self) -> None:
        """The voltage law holds across a switch that carries power; else its ends are free."""
        block, problem = self.slot.block, self.slot.problem
        network, model, outlets = problem.network, problem.model, self._outlets
        mismatch = (
            self._voltage_matrix((model.at_outlet.T - model.ratio).tocsr()[outlets])
            + (model.drop[outlets] @ self._flow.conj()).real * problem.base_kva
            - self._rise[outlets]
        ).tocsr()
        fixed = self._fixed[network.outlet_branch[outlets]]
        for expression in rows(mismatch[np.flatnonzero(fixed)], self.variables):
            block.power_flow.add(expression == 0)

        switch_of = {switch.branch: s for s, switch in enumerate(problem.switches)}
        branches = network.outlet_branch[outlets[~fixed]].tolist()
        switches = [switch_of[branch] for branch in branches]
        ranges = [
            _TRANSFORMER_RANGE_PU2 if network.branches[branch].transforms else None
            for branch in branches
        ]
        usual = self._port_range_pu2()
        low, high = map(diagonal, np.array([r or usual for r in ranges]).reshape(-1, 2).T)
        near, far = (
            self._pick("live", [problem.switches[s].cells[end] for s in switches])
            - self._pick("carries", switches)
            for end in (0, 1)
        )
        mismatch = mismatch[np.flatnonzero(~fixed)]
        self._at_most_zero(mismatch - high @ far + low @ near, low @ far - high @ near - mismatch)

    def _add_former_voltages(self) -> None:
        """A source that forms its island holds its own voltage, less the drop inside it."""
        problem, correction = self.slot.problem, self.slot.correction
        sources = list(problem.network.formers.values())
        nodes = [node for source in sources for node in source.nodes]
        owners = [f for f, source in enumerate(sources) for _ in source.nodes]
        held = np.array([sources[f].voltage_pu ** 2 for f in owners])
        drop = sparse.csr_array(sparse.block_diag(list(problem.model.former_drop.values())))
        forms = self._pick("forms", owners)
        mismatch = (
            self._voltage_matrix(self._select_nodes(nodes))
            - diagonal(held + correction.former_offset_pu2[nodes]) @ forms
            + (drop @ self._supply.conj()).real * problem.base_kva
        )
        follows = self._pick("live", problem.cells.of_node[nodes]) - forms
        low, high = self._port_range_pu2()
        self._at_most_zero(mismatch - high * follows, low * follows - mismatch)

    def _add_flow_bounds(self) -> None:
        """Power flows only through a live switch, and only out of a source that forms."""
        block, problem = self.slot.block, self.slot.problem
        network = problem.network
        for flow, supply, (onward, back) in zip(
            (block.flow_p, block.flow_q),
            (block.supply_p, block.supply_q),
            self._reach(),
            strict=True,
        ):
            for s, switch in enumerate(problem.switches):
                reverse, forward = block.feeds[s, 0], block.feeds[s, 1]
                for outlet in network.outlets[switch.branch]:
                    for sign, one, other in ((1.0, forward, reverse), (-1.0, reverse, forward)):
                        terms = [(sign, flow[outlet]), (-onward, one), (-back, other)]
                        block.power_flow.add(weighted(terms) <= 0)
            for (name, _), given in supply.items():
                block.power_flow.add(given <= onward * block.forms[name])
                block.power_flow.add(given >= -back * block.forms[name])

    def _reach(self) -> list[tuple[float, float]]:
        """For P and for Q: the most that one conductor can carry away from a source, and back."""
        problem = self.slot.problem
        size = np.ones(len(self.variables))
        for name, ders in (("der_p", self.slot.block.der_p), ("der_q", self.slot.block.der_q)):
            size[self._first[name] + np.arange(len(ders))] = 0.0
        generation = sum(der.kva for der in problem.feeder.ders) / problem.base_kva + 1e-6
        demand = self._demand @ diagonal(size)
        if problem.model.mixes_phases:
            total = float(abs(demand).sum()) + generation
            return [(total, total)] * 2
        return [
            (
                float(part.data.clip(min=0).sum()) + generation,
                generation - float(part.data.clip(max=0).sum()),
            )
            for part in (demand.real, demand.imag)
        ]

    def _at_most_zero(self, *matrices: Sparse) -> None:
        for expression in rows(sparse.vstack(matrices), self.variables):
            if expression.nargs():
                self.slot.block.power_flow.add(expression <= 0)
