"""Keeps the model from proposing again, in any variation, what AC has turned down."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.network import Supply
from ...feeders_dss.operation.earth_reference import EarthReference
from ..ac_feedback import BarredWay, Rejection
from ..solvers.rows import terms_of, weighted
from .devices import live_at
from .limits import NetworkLimits
from .period import PeriodBlock
from .topology import carries

_FREED = 1.2
"""The safety factor on the big M that lifts a rejection off a branch fed another way."""
_FORGIVEN = 0.7
"""The share of a rejected plan's miss that is forgiven on the same route.

It is below one, so that the same plan stays rejected.
"""


def add_rejections(limits: NetworkLimits) -> None:
    """Adds the model's known error at each place that is fed as it was when AC rejected it.

    The model may since have been corrected at another state, which must not undo the lesson.
    Fed another way, the place keeps its ordinary limit.
    """
    period_model, flow = limits.period_model, limits.flow
    block, problem = period_model.block, period_model.problem
    block.rejected = pyo.ConstraintList()
    block.rerouted = pyo.VarList(bounds=(0, 1))
    predicted = {}
    for rejection in limits.feedback.rejections:
        if isinstance(rejection, BarredWay):
            _bar(period_model, rejection)
            continue
        ac, violation = rejection.solution, rejection.violation
        if ac not in predicted:
            predicted[ac] = problem.model.solve(ac.state, ac.conditions, period_model.correction)
        linear, index = predicted[ac], violation.index
        detours = _detours(period_model, ac.supply, violation.bus)
        if violation.kind == "overload":
            power = linear.inlet_kva[index] / problem.base_kva
            rating = abs(power) * violation.limit / violation.value
            rating /= problem.model.rating_scale(linear.v_pu**2)[index]
            along = (flow.inlet_powers([index]) * np.exp(-1j * np.angle(power))).real
            along = along / rating - limits.rating_scale([index])
            allowed, slack = 0.0, limits.slack_share
            miss = violation.value / violation.limit - 1
            usual = _FREED * max(limits.capacity[index] / rating - 1, 0.0) + 2 * slack
        else:
            side = 1 if violation.kind == "overvoltage" else -1
            along = limits.voltage_excess([(index, side)], 0.0)
            allowed, usual = (
                side * (linear.v_pu[index] ** 2 - ac.v_pu[index] ** 2),
                limits.slack_pu2,
            )
            miss, slack = abs(violation.value**2 - violation.limit**2), limits.slack_pu2
        free, left = (
            max(usual - allowed, 0.0),
            min(miss, slack) * _slack_left(period_model, rejection),
        )
        value = weighted(terms_of(along, flow.variables)[0])
        block.rejected.add(value - free * detours <= allowed + left)
        if problem.scope.local.regulators:
            _hold_local_taps(period_model, rejection, detours)


def _slack_left(period_model: PeriodBlock, rejection: Rejection) -> Any:
    """The share of a rejection's miss that is forgiven a plan with other loads or switches.

    Other loads give another error, and other routes onward from the place more so. The same plan is
    never forgiven all of it.
    """
    block, used = period_model.block, rejection.solution.supply.branches
    rerouted = block.rerouted.add()
    others = [
        term
        for s in period_model.problem.switches
        if not used[s]
        for term in carries(period_model, s)
    ]
    block.rejected.add(rerouted <= block.limit_slack)
    block.rejected.add(rerouted <= weighted(others))
    return _FORGIVEN * block.limit_slack + rerouted


def _bar(period_model: PeriodBlock, way: BarredWay) -> None:
    """The bus is fed another way, or else a further switch may bring its section an earth."""
    problem, bus, to_earth = period_model.problem, way.violation.bus, []
    if way.violation.kind == "no_earth":
        helps = EarthReference(problem.network).ways_to_earth(way.supply, bus)
        to_earth = [term for s in problem.switches if helps[s] for term in carries(period_model, s)]
    period_model.block.rejected.add(
        _detours(period_model, way.supply, bus) + weighted(to_earth) >= 1
    )


def _detours(period_model: PeriodBlock, supply: Supply, bus: int) -> Any:
    """How many of the source and the switches on the way to a bus are not in use."""
    way = [period_model.block.forms[supply.source_at(bus)]]
    way += [
        period_model.block.feeds[branch, int(forward)]
        for branch, forward in supply.path(bus)
        if branch in period_model.problem.switches
    ]
    return len(way) - sum(way)


def _hold_local_taps(period_model: PeriodBlock, rejection: Rejection, detours: Any) -> None:
    """Holds locally controlled regulators at the taps of the rejected state, on the same route."""
    block, network, ac = period_model.block, period_model.problem.network, rejection.solution
    on_the_way = {branch for branch, _ in ac.supply.path(rejection.violation.bus)}
    for r, tap in block.tap.items():
        if network.regulator_branch[r] in on_the_way:
            moved = tap - ac.state.taps[r] * live_at(period_model, network.regulator_bus[r])
            block.rejected.add(moved <= (tap.ub - tap.lb) * detours)
            block.rejected.add(moved >= (tap.lb - tap.ub) * detours)
