"""Voltage, thermal, pickup and source limits. Most are added only once a plan breaks them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...feeders_dss.grid.arrays import Sparse, diagonal
from ...feeders_dss.operation.pickups import residual_limits_a
from ...feeders_dss.typing import Floats
from ..ac_feedback import AcFeedback, Circle
from ..solvers.rows import Rows, Terms, add_matrix, terms_of, values
from .devices import power_bounds_kw
from .power_flow import PowerFlow

_DIRECTIONS = 144
"""The number of directions for a circle's tangents. Between two, it is exceeded by 0.024 %."""
_STEP = 2 * math.pi / _DIRECTIONS
_FAN = (0, 1, -1, 3, -3, 7, -7)
"""The tangents that are added round a broken one: near ones for precision, far ones for reach."""
_COARSE = 6
"""The look-ahead uses only one tangent direction in this many, which errs by under 1 %."""
_ALL_ROUND = range(0, _DIRECTIONS, 18)
"""The tangent directions that a circle starts with: an octagon, which errs by 8 %."""
_ANY_PU2 = 1.6
"""The big M of a dead node's upper limit: 1.26 pu, beyond any emergency limit."""
_POWER_AIM = 5e-4
"""How far inside a power limit the model aims, as a share of it.

Load that is shed finely would otherwise end on the limit, and fail half of its checks.
"""
_RESIDUAL = "residual"
_ROUNDING = 2e-6
"""The AC check's rounding tolerance, in squared per-unit voltage."""


class NetworkLimits:
    """The voltage, thermal and source limits of one period, added as solutions break them."""

    def __init__(self, flow: PowerFlow, feedback: AcFeedback) -> None:
        self.period_model, self.flow, self.feedback = flow.period_model, flow, feedback
        period_model, block, problem = (
            flow.period_model,
            flow.period_model.block,
            flow.period_model.problem,
        )
        block.limit_slack.setub(int(feedback.allow_slack))
        self.slack_pu2, self.slack_share = problem.slack_bound
        block.circle = pyo.VarList()
        self.capacity = (
            period_model.correction.capacity_kva
            * period_model.period.limits.loading
            / problem.base_kva
        )
        self._aimed_pu = {side: self._aimed_voltage_pu(side) for side in (-1, 1)}
        self._voltages: set[tuple[int, int]] = set()
        self._circles: dict[Circle, tuple[Any, Any, Any, set[int]]] = {}
        """Each apparent-power limit's P, Q and radius, and the directions that have a tangent."""
        self._add_source_limits()
        self._add_ground_pickups()

        nodes = problem.reduction.roots[:: problem.reduction.phases].tolist()
        roots = {(node, side) for node in nodes for side in (-1, 1)}
        self._add_voltages(roots | feedback.active_limits.voltages)
        tangents = {circle: set(_ALL_ROUND) for circle in self._circles}
        if problem.reduction.plain:
            rated = np.flatnonzero(np.isfinite(self.capacity)).tolist()
            tangents.update({("", inlet): set(_ALL_ROUND) for inlet in rated})
        for circle, directions in feedback.active_limits.tangents.items():
            tangents[circle] = tangents.get(circle, set()) | directions
        self._add_tangents(tangents)

    def add_watched(self) -> None:
        """Adds the limits that other periods have broken since this one was built."""
        self._add_voltages(self.feedback.active_limits.voltages)
        self._add_tangents(self.feedback.active_limits.tangents)

    def add_violated(self) -> bool:
        """Adds the worst broken limits of each cell, and says whether there were any."""
        problem = self.period_model.problem
        network, cell_of = problem.network, problem.cells.of_node
        u_pu2, inlet_power = self.flow.evaluate()
        live = values(self.period_model.block.live.values())[cell_of] * network.modelled > 0.5
        slack = self.period_model.block.limit_slack.value
        groups = 3 * cell_of + network.phase

        voltages = set()
        for side, limit_pu in self._aimed_pu.items():
            over = live * (side * (u_pu2 - limit_pu**2) - self.slack_pu2 * slack - _ROUNDING)
            over[[node for node, known in self._voltages if known == side]] = 0
            voltages |= {(node, side) for node in _worst(over, groups)}

        room = problem.model.rating_scale(u_pu2) + self.slack_share * slack
        over = np.abs(inlet_power) / self.capacity - room
        over[[k for name, k in self._circles if not name]] = 0
        over[np.isinf(self.capacity)] = 0  # a collapsed voltage leaves no room even there
        broken = {
            ("", k): complex(inlet_power[k]) for k in _worst(over, groups[network.inlet_node])
        }
        for circle, (p, q, radius, _) in self._circles.items():
            if abs(power := complex(p.value, q.value)) > radius.value + _ROUNDING:
                broken[circle] = power
        tangents = {}
        stride, fan = (1, _FAN) if self.period_model.exact else (_COARSE, _FAN[:3])
        for circle, power in broken.items():
            nearest = round(np.angle(power) / _STEP / stride) * stride % _DIRECTIONS
            if circle not in self._circles or nearest not in self._circles[circle][3]:
                tangents[circle] = {(nearest + k * stride) % _DIRECTIONS for k in fan}

        active_limits = self.feedback.active_limits
        active_limits.voltages |= voltages
        for circle, directions in tangents.items():
            active_limits.tangents.setdefault(circle, set()).update(directions)
        self._add_voltages(voltages)
        self._add_tangents(tangents)
        return bool(voltages or tangents)

    def voltage_excess(self, wanted: list[tuple[int, int]], slack_pu2: float) -> Sparse:
        """The excess side * (u - limit^2 * live) - slack, which must not be positive."""
        problem, flow = self.period_model.problem, self.flow
        nodes, sides = np.array(wanted, int).T
        limit_pu = np.where(sides > 0, self._aimed_pu[1][nodes], self._aimed_pu[-1][nodes])
        rows, live = np.arange(len(nodes)), flow.columns["live"][problem.cells.of_node[nodes]]
        root_live = flow.columns["live"][problem.cells.of_bus[problem.reduction.root_bus[nodes]]]
        return diagonal(sides) @ flow.voltages(nodes.tolist()) - flow.matrix(
            len(rows),
            (rows, live, sides * limit_pu**2 + _ROUNDING),
            (rows, flow.columns["limit_slack"], slack_pu2),
            # A dead lateral has the voltage of the trunk that it hangs on.
            (rows, root_live, _ANY_PU2 * (sides > 0)),
            (rows, live, -_ANY_PU2 * (sides > 0)),
        )

    def _aimed_voltage_pu(self, side: int) -> Floats:
        """The voltage limit, in pu, that the model aims at for each node on this side.

        After a miss, the nodes that missed back off, and the others come no closer than that. A
        node that AC found safe may stay where it was, so this costs nothing where it need not.
        """
        limits, last = self.period_model.period.limits, self.feedback.last
        limit_pu = limits.vmax_pu if side > 0 else limits.vmin_pu
        aim_pu = self._back_off("overvoltage" if side > 0 else "undervoltage", "")
        if last is None or not aim_pu:
            return limit_pu
        room_pu = side * (limit_pu - last.v_pu)
        return limit_pu - side * np.where(room_pu < -_ROUNDING / 2, aim_pu, room_pu.clip(0, aim_pu))

    def _back_off(self, kind: str, place: str) -> float:
        return self.feedback.back_off.get((kind, place), 0.0)

    def _room(self, kind: str, name: str) -> float:
        continuous = self.period_model.problem.fine_grained
        return (
            1 - self._back_off(kind, name) - _POWER_AIM * continuous
        ) / self.period_model.problem.base_kva

    def _add_voltages(self, wanted: Iterable[tuple[int, int]]) -> None:
        if new := sorted(set(wanted) - self._voltages):
            self._voltages.update(new)
            excess = self.voltage_excess(new, self.slack_pu2)
            add_matrix(
                self.period_model.block, "voltage_limits", excess, self.flow.variables, equal=False
            )

    def _add_source_limits(self) -> None:
        """Limits the kW of each grid-forming DER, and the apparent power of each source."""
        block, problem = self.period_model.block, self.period_model.problem
        network, base_kva = problem.network, problem.base_kva
        with Rows(block, "source_limits") as rows:
            for name, source in network.grid_forming_sources.items():
                phases, phase_kva = range(len(source.nodes)), math.inf
                p, q = (
                    [family[name, k] for k in phases] for family in (block.supply_p, block.supply_q)
                )
                if name in network.der_index:
                    d, forms = network.der_index[name], block.forms[name]
                    der = problem.feeder.ders[d]
                    low_kw, high_kw = power_bounds_kw(self.period_model, d)
                    high = high_kw * self._room("source_kw", name)
                    if (step_kw := self.period_model.period.forming_kw) is not None:
                        high = min(high, step_kw[d] * self._room("load_step", name))
                    low = (low_kw + der.kva * self._back_off("reverse_power", name)) / base_kva
                    slack = (-self.slack_share * high, block.limit_slack)
                    rows.at_most([*((1, given) for given in p), (-high, forms), slack])
                    rows.at_most([*((-1, given) for given in p), (low, forms)])
                    phase_kva = der.phase_limit_kva
                    radius = phase_kva * self._room("source_phase_kva", name)
                    limit = self._variable(rows, self._source_radius(name, radius))
                    self._circles.update({(name, k): (p[k], q[k], limit, set()) for k in phases})
                if source.kva and source.kva < phase_kva * len(phases) * (1 - 1e-9):
                    radius = source.kva * self._room("source_kva", name)
                    parts = ([(1, v) for v in p], [(1, v) for v in q])
                    self._define(rows, (name, -1), *parts, self._source_radius(name, radius))

    def _add_ground_pickups(self) -> None:
        """Limits the residual current of each line that has a ground pickup.

        |sum(S[k] conj(phasor[k]))| <= pickup * V,  over its phases k
        """
        problem, block = self.period_model.problem, self.period_model.block
        network, slack = problem.network, (self.slack_share, block.limit_slack)
        if not (limits_a := residual_limits_a(network, self.period_model.period)):
            return
        with Rows(block, "ground_pickups") as rows:
            for branch, limit_a in limits_a.items():
                inlets = list(network.inlets[branch])
                nodes = network.inlet_node[inlets]
                turns = sparse.csr_array(np.conj(network.phasor[nodes])[None])
                residual = turns @ self.flow.inlet_powers(inlets)
                parts = (residual.real, residual.imag, self.rating_scale(inlets[:1]))
                p, q, scale = (terms_of(part, self.flow.variables)[0] for part in parts)
                room = self._room("ground_pickup", network.branches[branch].name)
                radius = limit_a * network.base_kv[nodes[0]] * room
                self._define(
                    rows, (_RESIDUAL, branch), p, q, [(radius * c, v) for c, v in (*scale, slack)]
                )

    def _source_radius(self, name: str, radius: float) -> Terms:
        block = self.period_model.block
        return [(radius, block.forms[name]), (self.slack_share * radius, block.limit_slack)]

    def _variable(self, rows: Rows, terms: Terms) -> Any:
        variable = self.period_model.block.circle.add()
        rows.equal([*terms, (-1, variable)])
        return variable

    def _define(self, rows: Rows, circle: Circle, p: Terms, q: Terms, radius: Terms) -> None:
        variables = [self._variable(rows, terms) for terms in (p, q, radius)]
        self._circles[circle] = (variables[0], variables[1], variables[2], set())

    def rating_scale(self, inlets: list[int]) -> Sparse:
        """`LinearModel.rating_scale` as a matrix over the variables; zero where all is dead."""
        problem, flow = self.period_model.problem, self.flow
        nodes, slope = problem.network.inlet_node[inlets], problem.model.rating_slope[inlets]
        live = flow.columns["live"][problem.cells.of_node[nodes]]
        constant = flow.matrix(len(inlets), (np.arange(len(inlets)), live, 1 - slope))
        return constant + diagonal(slope) @ flow.voltages(nodes.tolist())

    def _define_inlets(self, rows: Rows, inlets: list[int]) -> None:
        network, slack = (
            self.period_model.problem.network,
            (self.slack_share, self.period_model.block.limit_slack),
        )
        powers = self.flow.inlet_powers(inlets)
        parts = (powers.real, powers.imag, self.rating_scale(inlets))
        for k, p, q, scale in zip(
            inlets, *(terms_of(part, self.flow.variables) for part in parts), strict=True
        ):
            back_off = self._back_off("overload", network.branches[network.inlet_branch[k]].name)
            capacity = self.capacity[k] * (
                1 - back_off - _POWER_AIM * self.period_model.problem.fine_grained
            )
            self._define(rows, ("", k), p, q, [(capacity * c, v) for c, v in (*scale, slack)])

    def _add_tangents(self, wanted: dict[Circle, set[int]]) -> None:
        """Adds the tangent P cos(a) + Q sin(a) <= radius to a kVA limit, for each direction a."""
        with Rows(self.period_model.block, "circles") as rows:
            if inlets := sorted(k for name, k in wanted if (name, k) not in self._circles):
                self._define_inlets(rows, inlets)
            for circle, directions in sorted(wanted.items()):
                p, q, radius, known = self._circles[circle]
                for direction in sorted(directions - known):
                    if self.period_model.exact or direction % _COARSE == 0:
                        known.add(direction)
                        angle = direction * _STEP
                        rows.at_most([(math.cos(angle), p), (math.sin(angle), q), (-1, radius)])


def _worst(excess: Floats, groups: Any) -> list[int]:
    """The index of the largest positive excess in each group."""
    broken = np.flatnonzero(excess > 0)
    broken = broken[np.argsort(-excess[broken], kind="stable")]
    return broken[np.unique(groups[broken], return_index=True)[1]].tolist()
