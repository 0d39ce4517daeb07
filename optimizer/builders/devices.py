"""Loads, DERs, storage, regulators and capacitors. Powers are in units of `Problem.base_kva`."""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.feeder import Der
from ...feeders_dss.operation.fuel import burn_per_kw, sustained_kw
from ...feeders_dss.operation.limits import power_range_kw
from ..solvers.rows import Rows
from .period import PeriodBlock


def add_load_pickup(period_model: PeriodBlock) -> None:
    """Adds 0 <= pickup <= live for loads that can be shed. The others follow their cell.

    For looking ahead, the loads of a cell that share their weight and phases move together.
    """
    block, problem = period_model.block, period_model.problem
    shedding = problem.scope.shedding
    groups: dict[Any, list[int]] = {}
    sheddable = problem.value_kw(period_model.period) > 0
    if shedding == "none":
        stand_ins = problem.scope.behind_held_switches
        sheddable &= False if stand_ins is None else stand_ins
    else:
        sheddable &= problem.scope.sheddable
    alone = period_model.exact or problem.reduction.plain
    for load in np.flatnonzero(sheddable).tolist():
        groups.setdefault(load if alone else problem.load_kinds[load], []).append(load)
    period_model.load_groups = list(groups.values())
    whole = shedding == "breaker" and period_model.exact
    block.pickup = pyo.Var(range(len(groups)), within=pyo.Binary if whole else pyo.UnitInterval)
    with Rows(block, "pickup_needs_supply") as rows:
        for pickup, loads in zip(block.pickup.values(), period_model.load_groups, strict=True):
            rows.at_most(
                [(1, pickup), (-1, live_at(period_model, problem.network.load_bus[loads[0]]))]
            )


def live_at(period_model: PeriodBlock, bus: int) -> Any:
    return period_model.block.live[int(period_model.problem.cells.of_bus[bus])]


def served_share(period_model: PeriodBlock, load: int) -> Any:
    """The variable for the share of a load that has supply: its pickup, or its cell's state."""
    if (group := period_model.group_of.get(load)) is not None:
        return period_model.block.pickup[group]
    return live_at(period_model, period_model.problem.network.load_bus[load])


def add_der_dispatch(period_model: PeriodBlock) -> None:
    """Adds the DERs' power: each follows a set-point, or forms its island and gives `supply`.

    The circle of its kVA is a polygon inside it, with corners where it is likely to work. One
    with a least output, or that burns fuel at idle, follows only while it is `running`.
    """
    block, problem = period_model.block, period_model.problem
    ders, base_kva = problem.feeder.ders, problem.base_kva
    grid_forming_sources = problem.network.grid_forming_sources
    phases = [
        (name, k) for name, source in grid_forming_sources.items() for k in range(len(source.nodes))
    ]
    block.supply_p, block.supply_q = pyo.Var(phases), pyo.Var(phases)
    block.der_p = pyo.Var(range(len(ders)))
    block.der_q = pyo.Var([d for d, der in enumerate(ders) if der.reactive_control])
    block.running = pyo.Var(
        [d for d, der in enumerate(ders) if der.min_kw or der.idle_fuel_kw],
        within=pyo.Binary if period_model.exact else pyo.UnitInterval,
    )
    with Rows(block, "dispatch") as rows:
        for d, der in enumerate(ders):
            follows = [(1.0, live_at(period_model, problem.network.der_bus[d]))]
            if der.forming:
                follows.append((-1.0, block.forms[der.name]))
            low_kw, high_kw = power_bounds_kw(period_model, d)
            ready_kw = (
                np.inf
                if period_model.period.following_kw is None
                else period_model.period.following_kw[d]
            )
            p, high_kw = block.der_p[d], min(high_kw, ready_kw)
            if d in block.running:
                rows.at_most([(1, block.running[d]), *((-sign, on) for sign, on in follows)])
                rows.at_most([(der.min_kw / base_kva, block.running[d]), (-1, p)])
                follows = [(1.0, block.running[d])]
            p.bounds = (low_kw / base_kva, high_kw / base_kva)
            sides: list[tuple[list[tuple[float, Any]], float]] = [([(1, p)], high_kw)]
            if low_kw:
                sides.append(([(-1, p)], -low_kw))
            if der.reactive_control:
                q, kva = (
                    block.der_q[d],
                    der.kva * (der.name not in period_model.period.damage.names),
                )
                kva *= bool(ready_kw > 0) and not _is_dry(period_model, d)
                if der.kvar is not None:
                    q.bounds = (-der.kvar / base_kva, der.kvar / base_kva)
                for a, b, c in polygon(der, period_model.exact):
                    sides.append(([(a, p), (b, q)], kva if problem.outer_polygons else c * kva))
            for terms, kva in sides:
                rows.at_most(terms + [(-sign * kva / base_kva, on) for sign, on in follows])


def _is_dry(period_model: PeriodBlock, d: int) -> bool:
    """Whether a generator lacks the fuel to idle, through the present step or later at all."""
    problem = period_model.problem
    der, hours = (
        problem.feeder.ders[d],
        1e-9 if period_model.previous else period_model.period.hours,
    )
    return der.has_tank and not sustained_kw(der, problem.situation.stored_kwh[d], hours)


def power_bounds_kw(period_model: PeriodBlock, d: int) -> tuple[float, float]:
    der = period_model.problem.feeder.ders[d]
    if period_model.previous is None:
        problem, situation = period_model.problem, period_model.problem.situation
        low_kw, high_kw = (
            problem.power_range_kw
            if period_model.period is situation.period
            else power_range_kw(problem.feeder, period_model.period, situation.stored_kwh)
        )
        return float(low_kw[d]), float(high_kw[d])
    if der.name in period_model.period.damage.names:
        return 0.0, 0.0
    return -der.kw * (der.kind == "battery"), float(period_model.period.conditions.available_kw[d])


def polygon(der: Der, fine: bool) -> list[tuple[float, float, float]]:
    """The sides a P + b Q <= c, in kVA, of the polygon that stands for a DER's rating."""
    rated = math.acos(min(der.kw / der.kva, 1.0))
    extra = (-rated, rated, math.atan2(der.normal_kvar, der.normal_kw)) if fine else ()
    return _sides(math.pi if der.kind == "battery" else math.pi / 2, 16 if fine else 8, extra)


@cache
def _sides(span: float, count: int, extra: tuple[float, ...]) -> list[tuple[float, float, float]]:
    """The chords a P + b Q <= c of the unit circle, from the angle -span to span."""
    even = np.linspace(-span, span, round(span / math.pi * count) + 1).tolist()
    corners = sorted({round(corner, 9) for corner in (*even, *extra)})
    return [
        (math.cos((a + b) / 2), math.sin((a + b) / 2), math.cos((b - a) / 2))
        for a, b in pairwise(corners)
    ]


def add_storage(period_model: PeriodBlock) -> None:
    """Adds each battery's energy balance:

    stored = stored before + hours * (charge * efficiency - discharge / efficiency)
    """
    block, problem, hours = period_model.block, period_model.problem, period_model.period.hours
    ders, base_kva = problem.feeder.ders, problem.base_kva
    batteries = [d for d, der in enumerate(ders) if der.kind == "battery"]
    block.charge = pyo.Var(batteries, within=pyo.NonNegativeReals)
    block.discharge = pyo.Var(batteries, within=pyo.NonNegativeReals)
    block.stored = pyo.Var([d for d, der in enumerate(ders) if der.stores_energy])
    block.spared = pyo.Var(batteries, bounds=(0, 0))  # see `costs.early_end`
    block.storage = pyo.ConstraintList()
    for d in batteries:
        der, now = ders[d], problem.situation.stored_kwh[d] / base_kva
        phases = range(len(der.connection.pairs) if der.forming else 0)
        output = block.der_p[d] + sum(block.supply_p[der.name, k] for k in phases)
        before = period_model.previous.block.stored[d] if period_model.previous else now
        gained = hours * der.efficiency * block.charge[d]
        spent = hours / der.efficiency * (block.discharge[d] - block.spared[d])
        block.storage.add(block.discharge[d] - block.charge[d] == output)
        block.storage.add(block.stored[d] == before + gained - spent)
        block.stored[d].setlb(min(der.reserve_kwh / base_kva, now))
        # Not net of discharge, or a full battery could burn power by doing both.
        block.storage.add(before + gained <= der.kwh / base_kva)


def add_fuel(period_model: PeriodBlock) -> None:
    """Adds each tank's balance, in the `stored` of `add_storage`:

    stored = stored before - hours * (idle * (running + forms) + burn per kW * output)
    """
    block, problem, hours = period_model.block, period_model.problem, period_model.period.hours
    for d, der in enumerate(problem.feeder.ders):
        if not der.has_tank:
            continue
        now = problem.situation.stored_kwh[d] / problem.base_kva
        phases = range(len(der.connection.pairs) if der.forming else 0)
        output = block.der_p[d] + sum(block.supply_p[der.name, k] for k in phases)
        forms = block.forms[der.name] if der.forming else 0
        idle = der.idle_fuel_kw / problem.base_kva * (dict(block.running).get(d, 0) + forms)
        before = period_model.previous.block.stored[d] if period_model.previous else now
        block.storage.add(block.stored[d] == before - hours * (idle + burn_per_kw(der) * output))
        block.stored[d].setlb(min(der.reserve_kwh / problem.base_kva, now))
        if der.forming and _is_dry(period_model, d):
            block.storage.add(forms <= 0)


def add_regulators(period_model: PeriodBlock) -> None:
    """Adds the taps, within their range. A dead regulator counts as tap zero, and is not moved."""
    block, problem = period_model.block, period_model.problem
    regulators, local = problem.feeder.regulators, problem.scope.local.regulators
    whole = period_model.exact and not local
    block.tap = pyo.Var(range(len(regulators)), within=pyo.Integers if whole else pyo.Reals)
    with Rows(block, "tap_range") as rows:
        for r, regulator in enumerate(regulators):
            tap, live = block.tap[r], live_at(period_model, problem.network.regulator_bus[r])
            low, high = regulator.min_tap, regulator.max_tap
            if local and not problem.feeder.controls_on:
                low = high = round(problem.situation.state.taps[r])
            tap.bounds = (min(low, 0), max(high, 0))
            rows.at_most([(1, tap), (-high, live)])
            rows.at_most([(-1, tap), (low, live)])


def add_capacitors(period_model: PeriodBlock) -> None:
    """Adds the state of each switchable capacitor bank, which is on only in a live cell."""
    block, problem = period_model.block, period_model.problem
    scope = problem.scope
    own = scope.local.capacitors and problem.feeder.controls_on
    shunts = [
        k
        for k, shunt in enumerate(problem.feeder.shunts)
        if scope.switchable_shunts[k] or (own and shunt.controls)
    ]
    block.shunt_on = pyo.Var(shunts, within=pyo.Binary if period_model.exact else pyo.UnitInterval)
    with Rows(block, "shunt_needs_supply") as rows:
        for k, on in block.shunt_on.items():
            rows.at_most([(1, on), (-1, live_at(period_model, problem.network.shunt_bus[k]))])
