"""The linear power flow of one period, reduced to the switches and the roots of the cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...feeders_dss.grid.arrays import Sparse
from ...feeders_dss.typing import Complexes, Floats, Ints
from ..solvers.rows import Rows, add_matrix, values
from .period import PeriodBlock

_PORT_RANGE_PU2 = 0.005
"""How far a switch's voltage variables range beyond the limits and their slack, in pu squared.

The switch's big M then never binds before the limits do.
"""
_TRANSFORMER_RANGE_PU2 = (0.4, 2.0)
"""The range of a switched transformer's squared voltages, which is 0.63 to 1.41 pu.

Taps can move its terminals beyond the limits.
"""
_BALANCE_ERROR = 1e-4
"""The error allowed in a power balance: a hundred-thousandth of the feeder's demand."""
_FAMILIES = (
    *("live", "feeds", "forms", "flow_p", "flow_q", "supply_p", "supply_q"),
    *("der_p", "der_q", "pickup", "shunt_on", "tap", "u", "limit_slack"),
)

Entries = tuple[Any, Any, Any]
"""Rows, columns and values of a sparse matrix."""


class PowerFlow:
    """Adds the flows and voltages to a period model, and expresses any of them in its variables.

    All quantities of a dead cell are zero, so every constant term is multiplied by `live`.
    """

    def __init__(self, period_model: PeriodBlock) -> None:
        self.period_model = period_model
        block, problem = period_model.block, period_model.problem
        network, reduction = problem.network, problem.reduction
        self._position = np.full(len(network.branches), -1)
        self._position[list(problem.switches)] = np.arange(len(problem.switches))
        self._switched = np.flatnonzero(
            ((self._position >= 0) & reduction.kept)[network.outlet_branch]
        )
        self._fixed = np.flatnonzero((reduction.kept & ~reduction.cut)[network.outlet_branch])
        outlets = [*self._switched.tolist(), *self._fixed.tolist()]
        self._every = every = reduction.phases
        self._switched, self._fixed = self._switched[::every], self._fixed[::every]
        block.flow_p, block.flow_q = pyo.Var(outlets[::every]), pyo.Var(outlets[::every])
        block.u = pyo.Var(reduction.roots[::every].tolist(), bounds=(-0.1, 4.0))
        block.limit_slack = pyo.Var(bounds=(0, 0))
        self.variables: list[Any] = []
        self.columns: dict[str, Ints] = {}
        """The positions of each family of variables in `variables`."""
        for name in _FAMILIES:
            family = list(getattr(block, name).values())
            self.columns[name] = len(self.variables) + np.arange(len(family))
            self.variables += family
        extras = []
        for extra in period_model.extras:
            terms = reduction.terms[extra.family][extra.members]
            extras.append((terms, len(self.variables) + extra.columns, extra.values))
            self.variables += extra.variables
        self._terms = self.matrix(
            reduction.size, *self._powers(outlets), *self._voltages(), *extras
        )
        self._add_balance()
        self._add_equal_phases()
        self._add_branch_voltages()
        self._add_source_voltages()
        self._add_flow_bounds()

    def voltages(self, nodes: Sequence[int]) -> Sparse:
        """The squared voltage of each of these nodes, as a matrix over `variables`."""
        return (self.period_model.problem.reduction.voltages(nodes) @ self._terms).real

    def inlet_powers(self, inlets: Sequence[int]) -> Sparse:
        """The complex power into each of these inlets."""
        problem = self.period_model.problem
        return problem.reduction.inlet_powers(inlets) @ self._terms / problem.base_kva

    def evaluate(self) -> tuple[Floats, Complexes]:
        """Computes all squared voltages and inlet powers at the present values of the variables."""
        problem = self.period_model.problem
        u_pu2, inlet_kva = problem.reduction.evaluate(self._terms @ values(self.variables))
        return u_pu2, inlet_kva / problem.base_kva

    def matrix(self, height: int, *parts: Entries) -> Sparse:
        """Builds a sparse matrix with a column for each of `variables` from these entries."""
        rows, columns, data = (
            np.concatenate(arrays)
            for arrays in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        )
        index = (rows.astype(np.int32), columns.astype(np.int32))
        return sparse.csr_array((data, index), shape=(height, len(self.variables)))

    def _live(self, buses: Ints) -> Ints:
        return self.columns["live"][self.period_model.problem.cells.of_bus[buses]]

    def while_carrying(self, rows: Ints, branches: Ints, data: Any) -> list[Entries]:
        """Terms that count while their branch is closed and live."""
        problem, position = self.period_model.problem, self._position[branches]
        inside, switch = ~problem.reduction.cut[branches], position >= 0
        feeds = self.columns["feeds"][2 * position[switch]]
        return [
            (rows[inside], self._live(problem.network.branch_bus[branches[inside]]), data[inside]),
            (rows[switch], feeds, data[switch]),
            (rows[switch], feeds + 1, data[switch]),
        ]

    def _powers(self, outlets: list[int]) -> list[Entries]:
        """The reduction's terms in kVA, each as a multiple of its variable."""
        period_model, problem, correction = (
            self.period_model,
            self.period_model.problem,
            self.period_model.correction,
        )
        network, term, columns = problem.network, problem.reduction.terms, self.columns
        base_kva = problem.base_kva

        load_column = self._live(network.load_bus)
        for column, loads in zip(columns["pickup"], period_model.load_groups, strict=True):
            load_column[loads] = column
        switched = list(period_model.block.shunt_on)
        shunt_column, shunt_share = (
            self._live(network.shunt_bus),
            problem.situation.state.shunts_on.copy(),
        )
        shunt_column[switched], shunt_share[switched] = columns["shunt_on"], 1.0
        return [
            (
                term["load"],
                load_column,
                period_model.period.conditions.demand_kva(correction.load_kva),
            ),
            (term["shunt"], shunt_column, shunt_share * correction.shunt_pu2),
            (term["der"], columns["der_p"], base_kva * problem.kva_per_kw),
            (term["der"][list(period_model.block.der_q)], columns["der_q"], 1j * base_kva),
            (
                term["residue"],
                self._live(network.node_bus),
                problem.model.fixed_kva(period_model.period.conditions) + correction.residue_kva,
            ),
            *self.while_carrying(term["loss"], network.inlet_branch, correction.loss_kva),
            (term["flow"][outlets], columns["flow_p"].repeat(self._every), base_kva),
            (term["flow"][outlets], columns["flow_q"].repeat(self._every), 1j * base_kva),
            (term["supply"], columns["supply_p"], base_kva),
            (term["supply"], columns["supply_q"], 1j * base_kva),
        ]

    def _voltages(self) -> list[Entries]:
        problem, offset_pu2 = self.period_model.problem, self.period_model.correction.offset_pu2
        network, term = problem.network, problem.reduction.terms
        loops, drive_pu2 = slice(len(term["drive"])), self.period_model.correction.drive_pu2
        return [
            (term["tap"], self.columns["tap"], 1.0),
            (term["tap"], self._live(network.regulator_bus), -problem.model.reference_taps),
            *self.while_carrying(term["offset"], network.outlet_branch, offset_pu2),
            *self.while_carrying(term["drive"], network.outlet_branch[loops], drive_pu2[loops]),
            (term["root"], self.columns["u"].repeat(self._every), 1.0),
        ]

    def _add_balance(self) -> None:
        problem = self.period_model.problem
        need = problem.reduction.balance @ self._terms / problem.base_kva
        for name, part in (("p_balance", need.real), ("q_balance", need.imag)):
            add_matrix(self.period_model.block, name, part, self.variables, True, _BALANCE_ERROR)

    def _add_equal_phases(self) -> None:
        block = self.period_model.block
        with Rows(block, "equal_phases") as rows:
            for supply in (block.supply_p, block.supply_q) if self._every > 1 else ():
                for name, phase in supply:
                    if phase:
                        rows.equal([(1, supply[name, phase]), (-1, supply[name, 0])])

    def _port_range_pu2(self) -> tuple[float, float]:
        limits, slack = (
            self.period_model.period.limits,
            self.period_model.problem.slack_bound[0] + _PORT_RANGE_PU2,
        )
        return (
            float(limits.vmin_pu.min() ** 2 - slack),
            float(limits.vmax_pu.max() ** 2 + slack),
        )

    def _add_branch_voltages(self) -> None:
        """Adds the voltage law across each switch that carries power.

        An idle switch's ends are free.
        """
        block, problem = self.period_model.block, self.period_model.problem
        network, mismatch = problem.network, (problem.reduction.voltage_law @ self._terms).real
        if len(self._fixed):
            add_matrix(block, "voltage_law", mismatch[self._fixed], self.variables, equal=True)

        branches, rows = network.outlet_branch[self._switched], np.arange(len(self._switched))
        transforms = np.array([network.branches[k].transforms for k in branches], bool)
        low, high = np.where(transforms[:, None], _TRANSFORMER_RANGE_PU2, self._port_range_pu2()).T
        near = self._live(network.branch_bus[branches])
        far = self._live(network.node_bus[network.outlet_node[self._switched]])
        mismatch = mismatch[self._switched]
        for sign, above, below in ((1, far, near), (-1, near, far)):
            free = self.matrix(
                len(rows),
                (rows, above, high),
                (rows, below, -low),
                *self.while_carrying(rows, branches, low - high),
            )
            add_matrix(block, "voltage_law", sign * mismatch - free, self.variables, equal=False)

    def _add_source_voltages(self) -> None:
        """Makes each grid-forming source hold its own voltage, less the drop inside it."""
        problem, correction = self.period_model.problem, self.period_model.correction
        sources, nodes = (
            problem.network.grid_forming_sources.values(),
            problem.reduction.source_nodes,
        )
        sizes = [len(source.nodes) for source in sources]
        held = np.repeat([source.voltage_pu**2 for source in sources], sizes)
        held += correction.source_offset_pu2[nodes]
        rows, forms = np.arange(len(nodes)), np.repeat(self.columns["forms"], sizes)
        live = self._live(problem.network.node_bus[nodes])
        voltage = (problem.reduction.former_voltage @ self._terms).real
        for sign, bound in zip((-1, 1), self._port_range_pu2(), strict=True):
            allowed = self.matrix(len(rows), (rows, forms, held - bound), (rows, live, bound))
            excess = (sign * (voltage - allowed))[:: self._every]
            add_matrix(
                self.period_model.block, "former_voltage", excess, self.variables, equal=False
            )

    def _add_flow_bounds(self) -> None:
        """Lets power flow only through a live switch, and only out of a source that forms."""
        block, problem = self.period_model.block, self.period_model.problem
        families = ((block.flow_p, block.supply_p), (block.flow_q, block.supply_q))
        with Rows(block, "flow_bounds") as rows:
            for (flow, supply), (onward, back) in zip(families, self._reach(), strict=True):
                for s in (s for s in problem.switches if problem.reduction.kept[s]):
                    reverse, forward = block.feeds[s, 0], block.feeds[s, 1]
                    for outlet in problem.network.outlets[s][:: self._every]:
                        rows.at_most([(1, flow[outlet]), (-onward, forward), (-back, reverse)])
                        rows.at_most([(-1, flow[outlet]), (-onward, reverse), (-back, forward)])
                for (name, _), given in supply.items():
                    rows.at_most([(1, given), (-onward, block.forms[name])])
                    rows.at_most([(-1, given), (-back, block.forms[name])])

    def _reach(self) -> list[tuple[float, float]]:
        """The most P, and the most Q, that one conductor can carry away from a source and back."""
        problem = self.period_model.problem
        generation = sum(der.kva for der in problem.feeder.ders) / problem.base_kva + 1e-2
        demand = (problem.reduction.demand @ self._terms).data / problem.base_kva
        generation, demand = generation / self._every, demand / self._every
        if problem.model.mixes_phases and self._every == 1:
            return [(float(np.abs(demand).sum()) + generation,) * 2] * 2
        return [
            (generation + float(part[part > 0].sum()), generation - float(part[part < 0].sum()))
            for part in (demand.real, demand.imag)
        ]
