"""The terms of the objective, in units of one switch operation."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.state import State
from ..problem import GRID_SOURCE_OFF, ISLAND, RECONNECT, RECONNECTED_LIVE, Topology
from ..solvers.rows import Rows, weighted
from .arrival import soonest_pickup_min
from .devices import live_at
from .homes import home_effort
from .lost_phases import lost_phases
from .period import PeriodBlock
from .topology import carries

_LATER = 0.9
"""The discount on an operation that can wait, so that it is put off until it is needed."""
TAP_STEP, _CAPACITOR = 0.01, 0.05
"""The costs of a tap step and of switching a capacitor, in switch operations.

They are enough to leave settings alone, and too little for a switch to be operated instead.
"""
_SLACK_COST = 2.0
"""The cost of using all the slack, in operations.

It equals one load transfer, since such a plan mostly fails in AC.
"""
_SHORTFALL = 1.5
"""The price of promised energy that is missing, as a multiple of the highest weight.

No load now then outbids what later periods were promised, losses included.
"""
# For each kW or kvar, as a share of what the least important kW of load is worth.
_OFF_NORMAL_KW, _OFF_NORMAL_KVAR, _STORED, _DISCHARGED = 2e-3, 2e-4, 3e-3, 1e-3
_FUEL = 5e-3


def _lost(period_model: PeriodBlock, value_kw: Any) -> Any:
    """The value of the load that is not served: sum(value * (1 - served))."""
    block, problem = period_model.block, period_model.problem
    value = value_kw / problem.operation_kw
    total = float(value.sum())
    terms = []
    for pickup, loads in zip(block.pickup.values(), period_model.load_groups, strict=True):
        terms.append((-float(value[loads].sum()), pickup))
        value[loads] = 0.0
    by_cell = np.bincount(problem.cells.of_bus[problem.network.load_bus], value)
    terms += [(-float(by_cell[cell]), block.live[cell]) for cell in np.flatnonzero(by_cell)]
    return total + weighted(terms)


def unserved_load(period_model: PeriodBlock) -> Any:
    return _lost(period_model, period_model.problem.value_kw(period_model.period)) + lost_phases(
        period_model
    )


def dropped_load(period_model: PeriodBlock) -> Any:
    """The small extra cost of dropping load that has supply now, so that none is swapped idly."""
    block, problem = period_model.block, period_model.problem
    served = problem.served_now
    value_kw = problem.value_kw(period_model.period) * problem.scope.min_gain
    partly = [g for g, loads in enumerate(period_model.load_groups) if 0 < served[loads[0]] < 1]
    block.dropped = pyo.Var(partly, within=pyo.NonNegativeReals)
    block.drops = pyo.ConstraintList()
    terms = []
    for g in partly:
        load = period_model.load_groups[g][0]
        block.drops.add(block.dropped[g] + block.pickup[g] >= served[load])
        terms.append((value_kw[load] / problem.operation_kw, block.dropped[g]))
    return _lost(period_model, value_kw * (served == 1)) + weighted(terms)


def operations_from_now(period_model: PeriodBlock) -> Any:
    present, forms = period_model.problem.present, period_model.block.forms
    starts = [(1, forms[name]) for name in forms if name not in present.forming]
    return _distance(period_model, present) + weighted(starts)


def switching_effort(period_model: PeriodBlock) -> Any:
    """The operations since the period before, or since now. Starting a source counts as one."""
    block, problem = period_model.block, period_model.problem
    if period_model.previous is None:
        return operations_from_now(period_model)
    before = period_model.previous.block
    pairs = [(block.forms[name], before.forms[name]) for name in block.forms]
    for s in (s for s, switch in problem.switches.items() if switch.operable):
        pairs += [(block.closed[s], before.closed[s]), (before.closed[s], block.closed[s])]
    block.moved = pyo.Var(range(len(pairs)), bounds=(0, 1))
    with Rows(block, "moves") as rows:
        for moved, (one, other) in zip(block.moved.values(), pairs, strict=True):
            rows.at_most([(1, one), (-1, other), (-1, moved)])
    return weighted((_LATER, moved) for moved in block.moved.values())


def switching_to_come(period_model: PeriodBlock, planned: Topology) -> Any:
    """The operations that would bring this topology to the one planned for the next period."""
    return _LATER * _distance(period_model, planned)


def _distance(period_model: PeriodBlock, other: Topology) -> Any:
    operable = [s for s, switch in period_model.problem.switches.items() if switch.operable]
    terms = [(-1 if s in other.closed else 1, period_model.block.closed[s]) for s in operable]
    return len(other.closed.intersection(operable)) + weighted(terms)


def abnormal_supply(period_model: PeriodBlock) -> Any:
    """The cost of islands, idle grid sources, repaired lines that are not back in service, and
    switches that leave their normal position at the user's price."""
    block, problem = period_model.block, period_model.problem
    terms = [
        (ISLAND if name in problem.network.der_index else -GRID_SOURCE_OFF, forms)
        for name, forms in block.forms.items()
    ]
    for s, switch in problem.switches.items():
        if not switch.operable:
            terms += [(RECONNECT, block.closed[s]), *carries(period_model, s, RECONNECTED_LIVE)]
    prices, closed = problem.operation_prices, problem.present.closed
    terms += [(-price if s in closed else price, block.closed[s]) for s, price in prices.items()]
    all_open = sum(price for s, price in prices.items() if s in closed)
    return GRID_SOURCE_OFF * len(problem.feeder.sources) + all_open + weighted(terms)


def energy_shortfall(period_model: PeriodBlock, reserved_kwh: Mapping[int, float]) -> Any:
    """The cost of using energy promised to later periods, which is worth more than any load now."""
    block, problem = period_model.block, period_model.problem
    block.shortfall = pyo.Var(list(reserved_kwh), within=pyo.NonNegativeReals)
    block.reserved = pyo.ConstraintList()
    for d, kwh in reserved_kwh.items():
        block.reserved.add(block.stored[d] + block.shortfall[d] >= kwh / problem.base_kva)
    price = _SHORTFALL * problem.scope.weights.max(initial=1.0) / period_model.period.hours
    return price * problem.base_kva / problem.operation_kw * sum(block.shortfall.values())


def fuel_use(period_model: PeriodBlock, stocks: Collection[int]) -> tuple[Any, Any]:
    """The cost and the effort that spare the tanks among these stocks, even where fuel is ample.

    A generator that burns fuel at idle leaves the forming of its island to a battery, which is
    worth that start. It gives power only after sun, wind and batteries.
    """
    block, problem = period_model.block, period_model.problem
    tanks = {d: der for d in stocks if (der := problem.feeder.ders[d]).has_tank}
    per_kw = problem.scope.weights.min(initial=1.0) * problem.base_kva / problem.operation_kw
    idling = [der.name for der in tanks.values() if der.forming and der.idle_fuel_kw]
    return (
        weighted((2 + problem.tolerance, block.forms[name]) for name in idling),
        weighted((-_FUEL * per_kw / period_model.period.hours, block.stored[d]) for d in tanks),
    )


def early_end(period_model: PeriodBlock) -> Any:
    """Lets a battery run out part of the way through a long period, at the price of the load.

    Where only whole cells can be served, its energy would else be kept for whichever later period
    it happens to fit, again at every step.
    """
    block, problem = period_model.block, period_model.problem
    grid = problem.present.forming - problem.network.der_index.keys()
    fed = problem.feeding(replace(problem.present, forming=grid))
    cut_off = ~np.isin(problem.cells.of_bus[problem.network.load_bus], list(fed))
    cut_off |= not cut_off.any()
    period, rated_kw = period_model.period, np.abs(problem.network.load_kva.real) * cut_off
    wanted = rated_kw @ period.scheduled_scale / max(rated_kw @ period.conditions.load_scale, 1e-9)
    worth = wanted * problem.scope.weights[cut_off].max(initial=0.0)
    with Rows(block, "early_end") as rows:
        for d, spared in block.spared.items():
            spared.setub(None)
            rows.at_most([(1, spared), (-1, block.discharge[d])])
    price = worth * problem.base_kva / problem.operation_kw
    return weighted((price, spared) for spared in block.spared.values())


def dispatch_effort(period_model: PeriodBlock, last: State | None) -> Any:
    """The small costs that break ties: move few taps, and keep DERs as they normally run.

    After a failed attempt, `last`, it keeps close to that instead, where the correction holds.
    """
    block, problem, network = period_model.block, period_model.problem, period_model.problem.network
    now, normal, base_kva = (
        last or problem.situation.state,
        last or period_model.period.normal,
        problem.base_kva,
    )
    per_kw = problem.scope.weights.min(initial=1.0) * base_kva / problem.operation_kw
    block.away = pyo.VarList(within=pyo.NonNegativeReals)
    terms: list[tuple[float, Any]] = [(_SLACK_COST, block.limit_slack)]
    terms += [(_CAPACITOR * (1 - 2 * now.shunts_on[k]), on) for k, on in block.shunt_on.items()]
    pulls = [(tap, now.taps[r], network.regulator_bus[r], TAP_STEP) for r, tap in block.tap.items()]
    for d, der in enumerate(problem.feeder.ders):
        bus, target = network.der_bus[d], normal.der_kva[d] / base_kva
        if der.kind == "battery":
            terms.append((-_STORED * per_kw / period_model.period.hours, block.stored[d]))
            terms.append((_DISCHARGED * per_kw, block.discharge[d]))
        elif der.renewable:
            terms.append((-_OFF_NORMAL_KW * per_kw, block.der_p[d]))
        elif der.ramp_kw_per_min and last is None and soonest_pickup_min(problem) < np.inf:
            terms.append((-_OFF_NORMAL_KW * per_kw, block.der_p[d]))  # ready for the next pickup
        else:
            pulls.append((block.der_p[d], target.real, bus, _OFF_NORMAL_KW * per_kw))
        if der.reactive_control:
            pulls.append((block.der_q[d], target.imag, bus, _OFF_NORMAL_KVAR * per_kw))
    with Rows(block, "distances") as rows:
        for variable, wanted, bus, price in pulls:
            away = block.away.add()
            for sign in (1, -1):
                rows.at_most(
                    [(sign, variable), (-sign * wanted, live_at(period_model, bus)), (-1, away)]
                )
            terms.append((price, away))
    return weighted(terms) + home_effort(period_model)
