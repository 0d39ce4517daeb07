"""Sets taps, capacitors, DERs and homes together, so that a state comes nearer to its limits.

Each control x moves every squared voltage u and every power s along its slope in the linear model.
A small linear program finds the least move that keeps to the limits, or breaks them least:

    u + slope x  between the squared limits,    Re((s + slope x) conj(d)) <= rating

for directions d round the circle. Its result is rounded to whole steps and solved in AC.
On a weak feeder the true slopes can be twice the model's, so each AC solution corrects them along
the step just made (Broyden's update).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...feeders_dss.operation.controls import NEGLIGIBLE_PU
from ...feeders_dss.operation.limit_tiers import LimitTiers
from ...feeders_dss.operation.limits import Limits, Verdict, Violation
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Complexes, Floats, Ints
from ..problem import RestorationProblem
from ..solvers.elastic import least_move
from ..strategy import Check
from .controls import Controls

_ROUNDS, _HOPELESS, _PROGRESS = 8, 3, 0.5
"""When tuning gives up: after this many rounds, or this many hopeless ones.

A round is hopeless if it leaves more than the given share of the violation norm.
"""
_BACK_OFF_PU2 = (2e-4, 4e-3)
_BACK_OFF_SHARE = 0.1
"""How far inside the limits tuning aims, as a share of the worst excess.

The slopes err in proportion to the move.
"""
_POWER_PU2 = 0.3
"""What an overload of 100 % weighs against a squared voltage."""
_SLOPE_ERROR = 0.05
"""The assumed error of the slopes, as a share.

Planning for it prevents large opposing moves, whose errors add up.
"""
_WARIER = 2.5
"""The factor by which the assumed error of the slopes grows after a step for the worse."""
_WORTHWHILE = 0.97
"""A step is not made if it is expected to leave more than this share of the excess."""
_COSTLY = 10.0
"""The price of a step that changes active power, where any other costs one."""
_WATCHED, _BRANCHES = 0.6, 15
"""The share of its rating from which a branch is watched, and the most branches watched."""
_TURNS = np.exp(1j * np.radians([0, 6, -6, 15, -15, 30, -30, 55, -55, 90, -90, 135, -135, 180]))
"""The directions of a circle's tangents, from that of the present power."""
_TAP_REACHES_PU2 = 4e-3
"""The least effect, in pu squared, by which a tap counts as reaching a node.

It is a third of what a step does directly behind its regulator.
"""


def violation_norm(verdict: Verdict, tolerated: bool = False) -> float:
    """One number for how far a state is outside its limits, or for what is `tolerated`."""
    violations = verdict.tolerated if tolerated else verdict.violations
    return sum(
        (v.excess if v.kind.endswith("voltage") else _POWER_PU2 / 2 * v.excess) ** 2
        for v in violations
    )


def relievable(problem: RestorationProblem, verdict: Verdict) -> list[Violation]:
    """The tolerated violations, without the loading of service transformers and drops."""
    service = LimitTiers.of(problem.situation.period).service
    return [v for v in verdict.tolerated if v.kind != "overload" or not service[v.index]]


def tuned(
    problem: RestorationProblem, check: Check, verdict: Verdict, relieve: bool = False
) -> Verdict:
    """The best verdict that other settings give. Active power is the last to be touched.

    With `relieve` it works on what is tolerated too, and a safe state stays safe.
    """
    period = problem.situation.period
    limits = LimitTiers.of(period).to_relieve if relieve else period.limits

    def rank(found: Verdict) -> tuple[float, float]:
        return violation_norm(found), violation_norm(found, tolerated=True) if relieve else 0.0

    best, least = verdict, rank(verdict)
    if (ac := verdict.solution) is None or not any(least):
        return verdict
    controls = Controls(problem, ac, verdict.violations + verdict.tolerated * relieve)
    if not controls.count:
        return verdict
    rounds = problem.effort.relieving_rounds if relieve else _ROUNDS
    slopes, x, hopeless = _Slopes(problem, ac, controls), np.zeros(controls.count), 0
    price, error = np.where(controls.costly, _COSTLY, 1.0), _SLOPE_ERROR
    for _ in range(rounds):
        bounds = controls.low - x, controls.high - x
        value, slope = _rows(problem, ac, slopes, limits, None if relieve else bounds)
        back_off = float(np.clip(_BACK_OFF_SHARE * value.max(), *_BACK_OFF_PU2))
        step = least_move(value, slope, error, back_off, bounds, price, controls.whole)
        if step is None:
            break
        before, after = (np.maximum(value + slope @ by, 0).sum() for by in (0 * step, step))
        if after >= _WORTHWHILE * before:
            break
        verdict = check(controls.applied(x := x + step))
        if verdict.solution is None:
            break
        left = rank(verdict)
        hopeless += sum(left) > _PROGRESS * sum(least)
        if left < least:
            best, least = verdict, left
        else:
            error *= _WARIER
        if hopeless == _HOPELESS or not any(left):
            break
        slopes.correct(step, ac, ac := verdict.solution)
    return best


class _Slopes:
    """How each control moves the squared voltages, and the powers of inlets and of sources."""

    def __init__(self, problem: RestorationProblem, ac: Solution, controls: Controls) -> None:
        network, self.live = problem.network, np.flatnonzero(ac.supply.nodes)
        self.u_pu2, self.inlet_kva, self.former_kva = problem.model.slopes(
            ac.supply, controls.demand_kva, controls.taps
        )
        behind = np.abs(self.u_pu2[self.live][:, controls.is_tap]) > _TAP_REACHES_PU2
        zone = np.unique(behind @ np.sqrt(2 + np.arange(behind.shape[1])), return_inverse=True)[1]
        group = zone * 3 + network.phase[self.live]
        self.group: Ints = group * problem.cells.count + problem.cells.of_node[self.live]
        """A group number for each live node.

        Nodes that share regulators, phase and cell move together.
        """

    def correct(self, step: Floats, before: Solution, after: Solution) -> None:
        along = step / (step @ step)
        changes = [
            (self.u_pu2, after.v_pu**2 - before.v_pu**2),
            (self.inlet_kva, after.inlet_kva - before.inlet_kva),
            *((s, after.former_kva[n] - before.former_kva[n]) for n, s in self.former_kva.items()),
        ]
        for slope, change in changes:
            slope += np.outer(change - slope @ step, along)


def _rows(
    problem: RestorationProblem,
    ac: Solution,
    slopes: _Slopes,
    limits: Limits,
    bounds: tuple[Floats, Floats] | None,
) -> tuple[Floats, Floats]:
    """The limits as value + slope x <= 0, all in units of squared voltage.

    Given the `bounds` of x, it leaves out the overvoltages that x can hardly lower.
    """
    network, period, live = problem.network, problem.situation.period, slopes.live
    rows: list[tuple[Floats, Floats]] = []
    for side, limit_pu in ((-1, limits.vmin_pu), (1, limits.vmax_pu)):
        over = side * (ac.v_pu**2 - limit_pu**2)
        nodes = live[_worst_of_each(over[live], slopes.group)]
        if side > 0 and bounds and period.emergency:
            fall_pu2 = -np.minimum(*(slopes.u_pu2[nodes] * bound for bound in bounds)).sum(axis=1)
            bearable = period.emergency.vmax_pu[nodes] > limit_pu[nodes]
            nodes = nodes[~bearable | (fall_pu2 > 2 * NEGLIGIBLE_PU)]
        rows.append((over[nodes], side * slopes.u_pu2[nodes]))

    def add_circles(kva: Complexes, slope: Complexes, rating_kva: Any) -> None:
        for turn in _TURNS:
            along = _POWER_PU2 * np.exp(-1j * np.angle(kva)) / turn / rating_kva
            rows.append(((along * kva).real - _POWER_PU2, (along[:, None] * slope).real))

    used = ac.loading / limits.loading
    inlets = np.flatnonzero((used > _WATCHED) & (np.abs(ac.inlet_kva) > 0))
    at = network.inlet_node[inlets]
    inlets = inlets[_worst_of_each(used[inlets], 3 * problem.cells.of_node[at] + network.phase[at])]
    inlets = inlets[np.argsort(-used[inlets], kind="stable")[:_BRANCHES]]
    kva = ac.inlet_kva[inlets]
    add_circles(kva, slopes.inlet_kva[inlets], np.abs(kva) / used[inlets])

    low_kw, high_kw = problem.power_range_kw
    if period.forming_kw is not None:
        high_kw = np.minimum(high_kw, period.forming_kw)
    for name, kva in ac.former_kva.items():
        if not (rating_kva := network.grid_forming_sources[name].kva):
            continue
        slope = slopes.former_kva[name]
        total_kva, total_slope = kva.sum(keepdims=True), slope.sum(axis=0, keepdims=True)
        add_circles(total_kva, total_slope, rating_kva)
        if (d := network.der_index.get(name)) is not None:
            add_circles(kva, slope, problem.feeder.ders[d].phase_limit_kva)
            for side, limit_kw in ((-1, low_kw[d]), (1, high_kw[d])):
                weight = side * _POWER_PU2 / rating_kva
                rows.append((weight * (total_kva.real - limit_kw), weight * total_slope.real))
    return np.concatenate([value for value, _ in rows]), np.vstack([slope for _, slope in rows])


def _worst_of_each(excess: Floats, groups: Ints) -> Ints:
    order = np.argsort(-excess, kind="stable")
    return order[np.unique(groups[order], return_index=True)[1]]
