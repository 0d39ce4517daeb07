"""Loads, DERs, storage, regulators and capacitors. Powers are in units of `Problem.base_kva`."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...feeders_dss.model import GROUND, Der
from .slot import Slot, weighted


def add_load_pickup(slot: Slot) -> None:
    """0 <= pickup <= live, for loads that can be shed. The others follow their cell.

    For looking ahead, the loads of a cell that share their weight and phases move together.
    """
    block, problem = slot.block, slot.problem
    network, shedding = problem.network, problem.authority.shedding
    cell_of = problem.cells.of_bus[network.load_bus]
    groups: dict[Any, list[int]] = {}
    if shedding != "none":
        for index in np.flatnonzero(problem.value_kw(slot.period) > 0).tolist():
            key: Any = index
            if not (slot.exact or problem.reduction.plain):
                pairs = problem.feeder.loads[index].connection.pairs
                turns = [
                    np.angle(network.phasor[a] - network.phasor[b] * (b != GROUND))
                    for a, b in pairs
                ]
                phases = frozenset(round(turn / np.pi * 6) % 6 for turn in turns)
                key = (cell_of[index], problem.authority.weights[index], phases)
            groups.setdefault(key, []).append(index)
    slot.load_groups = list(groups.values())
    whole = shedding == "breaker" and slot.exact
    block.pickup = pyo.Var(range(len(groups)), within=pyo.Binary if whole else pyo.UnitInterval)
    block.pickup_needs_supply = pyo.ConstraintList()
    for pickup, loads in zip(block.pickup.values(), slot.load_groups, strict=True):
        block.pickup_needs_supply.add(pickup <= block.live[cell_of[loads[0]]])


def add_der_dispatch(slot: Slot) -> None:
    """A DER on a live cell follows a set-point, or forms the island and gives `supply`.

    The circle of its kVA is a polygon inside it, with corners where it is likely to work.
    """
    block, problem = slot.block, slot.problem
    ders, base_kva = problem.feeder.ders, problem.base_kva
    formers = problem.network.formers
    phases = [(name, k) for name, source in formers.items() for k in range(len(source.nodes))]
    block.supply_p, block.supply_q = pyo.Var(phases), pyo.Var(phases)
    block.der_p = pyo.Var(range(len(ders)))
    block.der_q = pyo.Var([d for d, der in enumerate(ders) if der.reactive_control])
    block.dispatch = pyo.ConstraintList()
    for d, der in enumerate(ders):
        follows = [(1.0, block.live[problem.cells.of_bus[problem.network.der_bus[d]]])]
        if der.forming:
            follows.append((-1.0, block.forms[der.name]))

        def within(terms: list[tuple[float, Any]], kva: float, follows: Any = follows) -> None:
            room = [(-sign * kva / base_kva, variable) for sign, variable in follows]
            block.dispatch.add(weighted(terms + room) <= 0)

        low_kw, high_kw = power_bounds_kw(slot, d)
        p = block.der_p[d]
        p.bounds = (low_kw / base_kva, high_kw / base_kva)
        within([(1.0, p)], high_kw)
        if low_kw:
            within([(-1.0, p)], -low_kw)
        if der.reactive_control:
            kva = der.kva * (der.name not in slot.period.damage.names)
            for start, end in pairwise(_corners(der, slot.exact)):
                normal = (start + end) / 2
                terms = [(np.cos(normal), p), (np.sin(normal), block.der_q[d])]
                within(terms, kva * np.cos(end - normal))


def power_bounds_kw(slot: Slot, d: int) -> tuple[float, float]:
    der = slot.problem.feeder.ders[d]
    if slot.previous is None:
        low_kw, high_kw = slot.problem.power_range_kw
        return float(low_kw[d]), float(high_kw[d])
    if der.name in slot.period.damage.names:
        return 0.0, 0.0
    return -der.kw * (der.kind == "battery"), float(slot.period.conditions.available_kw[d])


def _corners(der: Der, fine: bool) -> list[float]:
    span = np.pi if der.kind == "battery" else np.pi / 2
    corners = np.linspace(-span, span, round(span / np.pi * (16 if fine else 8)) + 1).tolist()
    rated = float(np.arccos(min(der.kw / der.kva, 1.0)))
    if fine:
        corners += [-rated, rated, float(np.arctan2(der.normal_kvar, der.normal_kw))]
    return sorted({round(corner, 6) for corner in corners})


def der_output(slot: Slot, d: int) -> Any:
    """The active power of a DER, forming or following."""
    der, block = slot.problem.feeder.ders[d], slot.block
    phases = range(len(der.connection.pairs) if der.forming else 0)
    return block.der_p[d] + sum(block.supply_p[der.name, k] for k in phases)


def add_storage(slot: Slot) -> None:
    """stored = stored before + hours * (charge * efficiency - discharge / efficiency)."""
    block, problem, hours = slot.block, slot.problem, slot.period.hours
    ders, base_kva = problem.feeder.ders, problem.base_kva
    batteries = [d for d, der in enumerate(ders) if der.kind == "battery"]
    block.charge = pyo.Var(batteries, within=pyo.NonNegativeReals)
    block.discharge = pyo.Var(batteries, within=pyo.NonNegativeReals)
    block.stored = pyo.Var(batteries)
    block.storage = pyo.ConstraintList()
    for d in batteries:
        der, now = ders[d], problem.situation.stored_kwh[d] / base_kva
        before = slot.previous.block.stored[d] if slot.previous else now
        gained = hours * der.efficiency * block.charge[d]
        spent = hours / der.efficiency * block.discharge[d]
        block.storage.add(block.discharge[d] - block.charge[d] == der_output(slot, d))
        block.storage.add(block.stored[d] == before + gained - spent)
        block.stored[d].setlb(min(der.reserve_kwh / base_kva, now))
        # Not net of discharge, or a full battery could burn power by doing both.
        block.storage.add(before + gained <= der.kwh / base_kva)


def add_regulators(slot: Slot) -> None:
    """Whole taps within their range. A dead regulator counts as tap zero, and is not moved."""
    block, problem = slot.block, slot.problem
    regulators = problem.feeder.regulators
    whole = slot.exact and not problem.authority.local.regulators
    block.tap = pyo.Var(range(len(regulators)), within=pyo.Integers if whole else pyo.Reals)
    block.tap_range = pyo.ConstraintList()
    for r, regulator in enumerate(regulators):
        tap, live = block.tap[r], block.live[regulator_cell(slot, r)]
        tap.bounds = (min(regulator.min_tap, 0), max(regulator.max_tap, 0))
        if problem.authority.local.regulators and not problem.feeder.controls_on:
            block.tap_range.add(tap == problem.situation.state.taps[r] * live)
        else:
            block.tap_range.add(tap <= regulator.max_tap * live)
            block.tap_range.add(tap >= regulator.min_tap * live)


def regulator_cell(slot: Slot, r: int) -> int:
    network = slot.problem.network
    return int(slot.problem.cells.of_bus[network.branch_bus[network.regulator_branch[r]]])


def add_capacitors(slot: Slot) -> None:
    """A bank that the controller, or its own control, can switch is on only in a live cell."""
    block, problem = slot.block, slot.problem
    authority = problem.authority
    own = authority.local.capacitors and problem.feeder.controls_on
    shunts = [
        k
        for k, shunt in enumerate(problem.feeder.shunts)
        if authority.switchable_shunts[k] or (own and shunt.controls)
    ]
    block.shunt_on = pyo.Var(shunts, within=pyo.Binary if slot.exact else pyo.UnitInterval)
    block.shunt_needs_supply = pyo.ConstraintList()
    for k in shunts:
        cell = problem.cells.of_bus[problem.network.shunt_bus[k]]
        block.shunt_needs_supply.add(block.shunt_on[k] <= block.live[cell])
