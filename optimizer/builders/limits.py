"""Voltage, thermal and source limits. Those inside a cell are added once a plan breaks them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...feeders_dss.model import Floats
from ..lessons import Circle, Lessons, Rejection
from .devices import power_bounds_kw, regulator_cell
from .power_flow import PowerFlow
from .slot import Slot, values, weighted

TANGENT_STEP = np.radians(2.5)
"""Between neighbouring tangents a circle is exceeded by 0.024 %."""
_DIRECTIONS = 144
_FAN = (0, 1, -1, 3, -3, 7, -7)
_COARSE = 6
"""When looking ahead, only every sixth direction is used, which errs by under 1 %."""
_ALL_ROUND = range(0, _DIRECTIONS, 18)
# How far outside a limit the linear model may put a plan that is safe in AC.
_DOUBT_PU2 = 0.006
_DOUBT_SHARE = 0.03
_SOURCE_AIM = 5e-4
_ROUNDING = 2e-6


class NetworkLimits:
    def __init__(self, slot: Slot, flow: PowerFlow, lessons: Lessons) -> None:
        self.slot, self.flow, self.lessons = slot, flow, lessons
        block, problem = slot.block, slot.problem
        block.doubt = pyo.Var(bounds=(0, int(lessons.doubt)))
        block.circle = pyo.VarList()
        block.limits = pyo.ConstraintList()
        self._voltages: set[tuple[int, int]] = set()
        self._circles: dict[Circle, tuple[Any, Any, set[int]]] = {}
        self._capacity = (
            slot.correction.capacity_kva * slot.period.limits.loading / problem.base_kva
        )
        self._source_circles = self._add_source_limits()

        roots = {(node, side) for node in problem.reduction.roots.tolist() for side in (-1, 1)}
        self._add_voltages(roots | lessons.watchlist.voltages)
        tangents = {circle: set(_ALL_ROUND) for circle in self._source_circles}
        if problem.reduction.plain:
            rated = np.flatnonzero(np.isfinite(self._capacity)).tolist()
            tangents.update({("", inlet): set(_ALL_ROUND) for inlet in rated})
        for circle, directions in lessons.watchlist.tangents.items():
            tangents[circle] = tangents.get(circle, set()) | directions
        self._add_tangents(tangents)
        self._add_rejections(lessons.rejections)

    def add_violated(self) -> bool:
        """Adds the worst broken limits of each cell, and says whether there were any."""
        problem, limits = self.slot.problem, self.slot.period.limits
        network, cell_of = problem.network, problem.cells.of_node
        u_pu2, inlet_power = self.flow.evaluate()
        live = values(self.slot.block.live.values())[cell_of] * network.modelled > 0.5
        doubt = self.slot.block.doubt.value
        phase = np.round(np.angle(network.phasor) / np.pi * 3).astype(int) % 3

        voltages = set()
        for side, limit_pu in ((-1, limits.vmin_pu), (1, limits.vmax_pu)):
            over = live * (side * (u_pu2 - limit_pu**2) - _DOUBT_PU2 * doubt - _ROUNDING)
            over[[node for node, known in self._voltages if known == side]] = 0
            voltages |= {(node, side) for node in _worst(over, cell_of * 3 + phase)}

        room = 1 + _DOUBT_SHARE * doubt
        over = np.abs(inlet_power) / self._capacity - room
        groups = (cell_of * 3 + phase)[network.inlet_node]
        broken = {("", inlet): inlet_power[inlet] for inlet in _worst(over, groups)}
        for circle, (p, q, _) in self._circles.items():
            if abs(power := complex(p.value, q.value)) > self._radius(circle) * room:
                broken[circle] = power
        tangents = {}
        for circle, power in broken.items():
            stride = 1 if self.slot.exact else _COARSE
            nearest = round(np.angle(power) / TANGENT_STEP / stride) * stride % _DIRECTIONS
            if circle not in self._circles or nearest not in self._circles[circle][2]:
                fan = _FAN if self.slot.exact else _FAN[:3]
                tangents[circle] = {(nearest + k * stride) % _DIRECTIONS for k in fan}

        watchlist = self.lessons.watchlist
        watchlist.voltages |= voltages
        for circle, directions in tangents.items():
            watchlist.tangents.setdefault(circle, set()).update(directions)
        self._add_voltages(voltages)
        self._add_tangents(tangents)
        return bool(voltages or tangents)

    def _aim(self, kind: str, place: str, least: float = 0.0) -> float:
        return max(self.lessons.aim.get((kind, place), 0.0), least)

    def _source_aim(self, kind: str, name: str) -> float:
        """Load that is shed continuously would end on the limit, and fail half of its checks."""
        continuous = self.slot.problem.authority.shedding == "continuous"
        return self._aim(kind, name, _SOURCE_AIM * continuous)

    def _voltage_row(self, node: int, side: int, u: Any) -> Any:
        """side * (u - limit^2 * live), which must not be positive."""
        problem, limits = self.slot.problem, self.slot.period.limits
        kind, limit_pu = (
            ("overvoltage", limits.vmax_pu) if side > 0 else ("undervoltage", limits.vmin_pu)
        )
        bound = (limit_pu[node] - side * self._aim(kind, problem.feeder.nodes[node])) ** 2
        live = self.slot.block.live[problem.cells.of_node[node]]
        terms = [(side * term.args[0], term.args[1]) for term in u.args]
        return [*terms, (-side * float(bound) - _ROUNDING, live)]

    def _add_voltages(self, wanted: Iterable[tuple[int, int]]) -> None:
        block, new = self.slot.block, sorted(set(wanted) - self._voltages)
        self._voltages.update(new)
        for (node, side), u in zip(new, self.flow.voltages([n for n, _ in new]), strict=True):
            terms = self._voltage_row(node, side, u)
            block.limits.add(weighted([*terms, (-_DOUBT_PU2, block.doubt)]) <= 0)

    def _add_source_limits(self) -> dict[Circle, float]:
        """Bounds the kW of each forming DER, and returns the radius of each source's circles."""
        block, problem = self.slot.block, self.slot.problem
        network, base_kva = problem.network, problem.base_kva
        radii: dict[Circle, float] = {}
        for name, source in network.formers.items():
            if source.kva is None:
                continue
            phases, phase_kva = range(len(source.nodes)), np.inf
            total = sum(block.supply_p[name, k] for k in phases)
            if name in network.der_index:
                d = network.der_index[name]
                phase_kva = problem.feeder.ders[d].phase_limit_kva
                low_kw, high_kw = power_bounds_kw(self.slot, d)
                forms, slack = block.forms[name], _DOUBT_SHARE * high_kw / base_kva * block.doubt
                high_kw *= 1 - self._source_aim("source_kw", name)
                low_kw += source.kva * self._aim("reverse_power", name)
                block.limits.add(total <= high_kw / base_kva * forms + slack)
                block.limits.add(total >= low_kw / base_kva * forms)
                aim = self._source_aim("source_phase_kva", name)
                for k in phases:
                    radii[name, k] = phase_kva * (1 - aim) / base_kva
                    self._circles[name, k] = (
                        block.supply_p[name, k],
                        block.supply_q[name, k],
                        set(),
                    )
            if source.kva < phase_kva * len(phases) * (1 - 1e-9):
                radii[name, -1] = source.kva * (1 - self._source_aim("source_kva", name)) / base_kva
                self._define((name, -1), total, sum(block.supply_q[name, k] for k in phases))
        return radii

    def _define(self, circle: Circle, active: Any, reactive: Any) -> None:
        block = self.slot.block
        p, q = block.circle.add(), block.circle.add()
        block.limits.add(p == active)
        block.limits.add(q == reactive)
        self._circles[circle] = (p, q, set())

    def _radius(self, circle: Circle) -> float:
        if circle[0]:
            return self._source_circles[circle]
        network = self.slot.problem.network
        name = network.branches[network.inlet_branch[circle[1]]].name
        return float(self._capacity[circle[1]]) * (1 - self._aim("overload", name))

    def _add_tangents(self, wanted: dict[Circle, set[int]]) -> None:
        """P cos(a) + Q sin(a) <= radius, for each direction a."""
        block = self.slot.block
        inlets = sorted(k for name, k in wanted if (name, k) not in self._circles)
        for inlet, powers in zip(inlets, self.flow.inlet_powers(inlets), strict=True):
            self._define(("", inlet), *powers)
        for circle, directions in sorted(wanted.items()):
            p, q, known = self._circles[circle]
            radius = self._radius(circle)
            for direction in sorted(directions - known):
                if self.slot.exact or direction % _COARSE == 0:
                    known.add(direction)
                    angle = direction * TANGENT_STEP
                    terms = [
                        (np.cos(angle), p),
                        (np.sin(angle), q),
                        (-_DOUBT_SHARE * radius, block.doubt),
                    ]
                    if circle[0]:
                        block.limits.add(weighted([*terms, (-radius, block.forms[circle[0]])]) <= 0)
                    else:
                        block.limits.add(weighted(terms) <= radius)

    def _add_rejections(self, rejections: Iterable[Rejection]) -> None:
        """While a place is fed as it was when AC rejected it, the model's error there is known.

        The model may since have been corrected at another state, which must not undo the lesson.
        """
        block, problem = self.slot.block, self.slot.problem
        predicted: dict[int, Any] = {}
        for rejection in rejections:
            ac, violation = rejection.solution, rejection.violation
            if id(ac) not in predicted:
                predicted[id(ac)] = problem.model.solve(
                    ac.state, ac.conditions, self.slot.correction
                )
            linear, index = predicted[id(ac)], violation.index
            detours = self._detours(rejection)
            if violation.kind == "overload":
                power = linear.inlet_kva[index] / problem.base_kva
                allowed = abs(power) * violation.limit / violation.value
                [(p, q)], angle = self.flow.inlet_powers([index]), np.angle(power)
                free = max(self._capacity[index] * (1 + _DOUBT_SHARE) - allowed, 0.0)
                block.limits.add(np.cos(angle) * p + np.sin(angle) * q <= allowed + free * detours)
            else:
                side = 1 if violation.kind == "overvoltage" else -1
                error = side * float(ac.v_pu[index] ** 2 - linear.v_pu[index] ** 2)
                row = weighted(self._voltage_row(index, side, self.flow.voltages([index])[0]))
                block.limits.add(row + error <= max(error + _DOUBT_PU2, 0.0) * detours)
            if problem.authority.local.regulators:
                self._hold_local_taps(rejection, detours)

    def _detours(self, rejection: Rejection) -> Any:
        """How many of the source and the switches on the way to the violation are not in use."""
        block, supply = self.slot.block, rejection.solution.supply
        switch_of = {switch.branch: s for s, switch in enumerate(self.slot.problem.switches)}
        way = [block.forms[supply.former_at(rejection.violation.bus)]]
        way += [
            block.feeds[switch_of[branch], int(forward)]
            for branch, forward in supply.path(rejection.violation.bus)
            if branch in switch_of
        ]
        return len(way) - sum(way)

    def _hold_local_taps(self, rejection: Rejection, detours: Any) -> None:
        block, ac = self.slot.block, rejection.solution
        on_the_way = {branch for branch, _ in ac.supply.path(rejection.violation.bus)}
        for r, branch in enumerate(self.slot.problem.network.regulator_branch):
            if branch in on_the_way:
                moved = block.tap[r] - ac.state.taps[r] * block.live[regulator_cell(self.slot, r)]
                span = block.tap[r].ub - block.tap[r].lb
                block.limits.add(moved <= span * detours)
                block.limits.add(moved >= -span * detours)


def _worst(excess: Floats, groups: Any) -> list[int]:
    """The index of the largest positive excess in each group."""
    broken = np.flatnonzero(excess > 0)
    broken = broken[np.argsort(-excess[broken], kind="stable")]
    return broken[np.unique(groups[broken], return_index=True)[1]].tolist()
