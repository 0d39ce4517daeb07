"""Voltage, thermal and source limits. Those inside a cell are added once a plan breaks them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...feeders_dss.arrays import Sparse, diagonal
from ...feeders_dss.model import Floats
from ..lessons import Circle, Lessons
from ..rows import Rows, add_matrix, terms_of, values
from .devices import power_bounds_kw
from .power_flow import PowerFlow

_DIRECTIONS = 144
"""Between two neighbouring tangents a circle is exceeded by 0.024 %."""
_STEP = 2 * math.pi / _DIRECTIONS
_FAN = (0, 1, -1, 3, -3, 7, -7)
_COARSE = 6
"""When looking ahead, only every sixth direction is used, which errs by under 1 %."""
_ALL_ROUND = range(0, _DIRECTIONS, 18)
_ANY_PU2 = 1.6
_SOURCE_AIM = 5e-4
_ROUNDING = 2e-6


class NetworkLimits:
    def __init__(self, flow: PowerFlow, lessons: Lessons) -> None:
        self.slot, self.flow, self.lessons = flow.slot, flow, lessons
        slot, block, problem = flow.slot, flow.slot.block, flow.slot.problem
        block.doubt.setub(int(lessons.doubt))
        self.doubt_pu2, self.doubt_share = problem.doubt
        block.circle = pyo.VarList()
        self.capacity = slot.correction.capacity_kva * slot.period.limits.loading / problem.base_kva
        self._voltages: set[tuple[int, int]] = set()
        self._circles: dict[Circle, tuple[Any, Any, float, set[int]]] = {}
        """P, Q, the radius, and the directions that have their tangent."""
        self._add_source_limits()

        roots = {(node, side) for node in problem.reduction.roots.tolist() for side in (-1, 1)}
        self._add_voltages(roots | lessons.watchlist.voltages)
        tangents = {circle: set(_ALL_ROUND) for circle in self._circles}
        if problem.reduction.plain:
            rated = np.flatnonzero(np.isfinite(self.capacity)).tolist()
            tangents.update({("", inlet): set(_ALL_ROUND) for inlet in rated})
        for circle, directions in lessons.watchlist.tangents.items():
            tangents[circle] = tangents.get(circle, set()) | directions
        self._add_tangents(tangents)

    def add_violated(self) -> bool:
        """Adds the worst broken limits of each cell, and says whether there were any."""
        problem, limits = self.slot.problem, self.slot.period.limits
        network, cell_of = problem.network, problem.cells.of_node
        u_pu2, inlet_power = self.flow.evaluate()
        live = values(self.slot.block.live.values())[cell_of] * network.modelled > 0.5
        doubt = self.slot.block.doubt.value
        groups = 3 * cell_of + np.round(np.angle(network.phasor) / np.pi * 3).astype(int) % 3

        voltages = set()
        for side, limit_pu in ((-1, limits.vmin_pu), (1, limits.vmax_pu)):
            over = live * (side * (u_pu2 - limit_pu**2) - self.doubt_pu2 * doubt - _ROUNDING)
            over[[node for node, known in self._voltages if known == side]] = 0
            voltages |= {(node, side) for node in _worst(over, groups)}

        room = 1 + self.doubt_share * doubt
        over = np.abs(inlet_power) / self.capacity - room
        over[[k for name, k in self._circles if not name]] = 0
        broken = {
            ("", k): complex(inlet_power[k]) for k in _worst(over, groups[network.inlet_node])
        }
        for circle, (p, q, radius, _) in self._circles.items():
            if abs(power := complex(p.value, q.value)) > radius * room:
                broken[circle] = power
        tangents = {}
        stride, fan = (1, _FAN) if self.slot.exact else (_COARSE, _FAN[:3])
        for circle, power in broken.items():
            nearest = round(np.angle(power) / _STEP / stride) * stride % _DIRECTIONS
            if circle not in self._circles or nearest not in self._circles[circle][3]:
                tangents[circle] = {(nearest + k * stride) % _DIRECTIONS for k in fan}

        watchlist = self.lessons.watchlist
        watchlist.voltages |= voltages
        for circle, directions in tangents.items():
            watchlist.tangents.setdefault(circle, set()).update(directions)
        self._add_voltages(voltages)
        self._add_tangents(tangents)
        return bool(voltages or tangents)

    def voltage_excess(self, wanted: list[tuple[int, int]], doubt_pu2: float) -> Sparse:
        """side * (u - limit^2 * live) - doubt, which must not be positive."""
        problem, limits, flow = self.slot.problem, self.slot.period.limits, self.flow
        nodes, sides = np.array(wanted, int).T
        limit_pu = np.where(sides > 0, limits.vmax_pu[nodes], limits.vmin_pu[nodes])
        for k, (node, side) in enumerate(wanted if self.lessons.aim else ()):
            kind = "overvoltage" if side > 0 else "undervoltage"
            limit_pu[k] -= side * self._aim(kind, problem.feeder.nodes[node])
        rows, live = np.arange(len(nodes)), flow.columns["live"][problem.cells.of_node[nodes]]
        root_live = flow.columns["live"][problem.cells.of_bus[problem.reduction.root_bus[nodes]]]
        return diagonal(sides) @ flow.voltages(nodes.tolist()) - flow.matrix(
            len(rows),
            (rows, live, sides * limit_pu**2 + _ROUNDING),
            (rows, flow.columns["doubt"], doubt_pu2),
            # A dead lateral has the voltage of the trunk that it hangs on.
            (rows, root_live, _ANY_PU2 * (sides > 0)),
            (rows, live, -_ANY_PU2 * (sides > 0)),
        )

    def _aim(self, kind: str, place: str) -> float:
        return self.lessons.aim.get((kind, place), 0.0)

    def _source_room(self, kind: str, name: str) -> float:
        """Load that is shed continuously would end on the limit, and fail half of its checks."""
        continuous = self.slot.problem.authority.shedding == "continuous"
        return (1 - self._aim(kind, name) - _SOURCE_AIM * continuous) / self.slot.problem.base_kva

    def _add_voltages(self, wanted: Iterable[tuple[int, int]]) -> None:
        if new := sorted(set(wanted) - self._voltages):
            self._voltages.update(new)
            excess = self.voltage_excess(new, self.doubt_pu2)
            add_matrix(self.slot.block, "voltage_limits", excess, self.flow.variables, equal=False)

    def _add_source_limits(self) -> None:
        """The kW of each forming DER, and the circles of each source."""
        block, problem = self.slot.block, self.slot.problem
        network, base_kva = problem.network, problem.base_kva
        with Rows(block, "source_limits") as rows:
            for name, source in network.formers.items():
                phases, phase_kva = range(len(source.nodes)), math.inf
                p, q = (
                    [family[name, k] for k in phases] for family in (block.supply_p, block.supply_q)
                )
                if name in network.der_index:
                    d, forms = network.der_index[name], block.forms[name]
                    der = problem.feeder.ders[d]
                    low_kw, high_kw = power_bounds_kw(self.slot, d)
                    high = high_kw * self._source_room("source_kw", name)
                    low = (low_kw + der.kva * self._aim("reverse_power", name)) / base_kva
                    doubt = (-self.doubt_share * high, block.doubt)
                    rows.at_most([*((1, given) for given in p), (-high, forms), doubt])
                    rows.at_most([*((-1, given) for given in p), (low, forms)])
                    phase_kva = der.phase_limit_kva
                    radius = phase_kva * self._source_room("source_phase_kva", name)
                    self._circles.update({(name, k): (p[k], q[k], radius, set()) for k in phases})
                if source.kva and source.kva < phase_kva * len(phases) * (1 - 1e-9):
                    radius = source.kva * self._source_room("source_kva", name)
                    self._define(rows, (name, -1), [(1, v) for v in p], [(1, v) for v in q], radius)

    def _define(
        self, rows: Rows, circle: Circle, active: Any, reactive: Any, radius: float
    ) -> None:
        p, q = self.slot.block.circle.add(), self.slot.block.circle.add()
        rows.equal([*active, (-1, p)])
        rows.equal([*reactive, (-1, q)])
        self._circles[circle] = (p, q, radius, set())

    def _add_tangents(self, wanted: dict[Circle, set[int]]) -> None:
        """P cos(a) + Q sin(a) <= radius, for each direction a."""
        block, network = self.slot.block, self.slot.problem.network
        with Rows(block, "circles") as rows:
            if inlets := sorted(k for name, k in wanted if (name, k) not in self._circles):
                powers = self.flow.inlet_powers(inlets)
                parts = (terms_of(part, self.flow.variables) for part in (powers.real, powers.imag))
                for k, active, reactive in zip(inlets, *parts, strict=True):
                    aim = self._aim("overload", network.branches[network.inlet_branch[k]].name)
                    self._define(rows, ("", k), active, reactive, self.capacity[k] * (1 - aim))
            for circle, directions in sorted(wanted.items()):
                p, q, radius, known = self._circles[circle]
                room = [(-self.doubt_share * radius, block.doubt)]
                if circle[0]:
                    room.append((-radius, block.forms[circle[0]]))
                for direction in sorted(directions - known):
                    if self.slot.exact or direction % _COARSE == 0:
                        known.add(direction)
                        angle = direction * _STEP
                        terms = [(math.cos(angle), p), (math.sin(angle), q), *room]
                        rows.at_most(terms, 0.0 if circle[0] else radius)


def _worst(excess: Floats, groups: Any) -> list[int]:
    """The index of the largest positive excess in each group."""
    broken = np.flatnonzero(excess > 0)
    broken = broken[np.argsort(-excess[broken], kind="stable")]
    return broken[np.unique(groups[broken], return_index=True)[1]].tolist()
