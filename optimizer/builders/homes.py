"""The households' power: anywhere in the range that they offer, while their load has supply."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.typing import Floats
from ..solvers.rows import Rows, weighted
from .period import Extra, PeriodBlock

_LEAST_RANGE_KW = 1e-3
"""The least range, in kW, that a home must offer to get a variable."""
_ASKING = 6e-3
"""The price of a kW away from what homes prefer, as a share of the least important load's.

The utility's own batteries and generators cost less, and so go first.
"""


def add_homes(period_model: PeriodBlock) -> None:
    """Adds the power of the homes, within the range that they offer:

        power = preferred * pickup - (preferred - low) * less + (high - preferred) * more
        less + more <= pickup

    For looking ahead, the loads that share their pickup and phases also share `less` and `more`.
    """
    block, problem, offer = (
        period_model.block,
        period_model.problem,
        period_model.period.conditions.homes,
    )
    if offer is None:
        return
    cell_of = problem.cells.of_bus[problem.network.load_bus].tolist()
    supplied = [block.live[cell] for cell in cell_of]
    for pickup, loads in zip(block.pickup.values(), period_model.load_groups, strict=True):
        for load in loads:
            supplied[load] = pickup
    hosts = np.flatnonzero(offer.preferred_kw)
    variables = [supplied[load] for load in hosts]
    period_model.extras.append(
        Extra("load", variables, hosts, np.arange(len(hosts)), offer.preferred_kw[hosts])
    )

    groups: dict[Any, list[int]] = {}
    alone = period_model.exact or problem.reduction.plain
    for load in np.flatnonzero(offer.high_kw - offer.low_kw > _LEAST_RANGE_KW).tolist():
        kind = load if alone else (id(supplied[load]), problem.load_kinds[load])
        groups.setdefault(kind, []).append(load)
    period_model.home_groups = list(groups.values())
    block.homes_less = pyo.Var(range(len(groups)), bounds=(0, 1))
    block.homes_more = pyo.Var(range(len(groups)), bounds=(0, 1))
    with Rows(block, "homes_need_supply") as rows:
        for g, loads in enumerate(period_model.home_groups):
            rows.at_most(
                [(1, block.homes_less[g]), (1, block.homes_more[g]), (-1, supplied[loads[0]])]
            )
    period_model.extras += _departures(period_model)


def _departures(period_model: PeriodBlock) -> list[Extra]:
    """What `less` and `more` add to each load."""
    block, offer = period_model.block, period_model.period.conditions.homes
    if offer is None:
        return []
    loads = np.array([load for group in period_model.home_groups for load in group], int)
    groups = np.array([g for g, group in enumerate(period_model.home_groups) for _ in group], int)
    return [
        Extra("load", list(family.values()), loads, groups, (end_kw - offer.preferred_kw)[loads])
        for family, end_kw in ((block.homes_less, offer.low_kw), (block.homes_more, offer.high_kw))
    ]


def home_effort(period_model: PeriodBlock) -> Any:
    """The cost of steering the homes, which leaves them alone unless their help is needed."""
    price = (
        _ASKING
        * period_model.problem.scope.weights.min(initial=1.0)
        / period_model.problem.operation_kw
    )
    return weighted(
        (price * abs(kw), extra.variables[g])
        for extra in _departures(period_model)
        for g, kw in zip(extra.columns.tolist(), extra.values.tolist(), strict=True)
    )


def read_homes(period_model: PeriodBlock, pickup: Floats) -> Floats | None:
    """The set-point of each load's homes, for while they have supply."""
    offer = period_model.period.conditions.homes
    if offer is None:
        return None
    away_kw = np.zeros(len(pickup))
    for extra in _departures(period_model):
        shares = np.array([variable.value for variable in extra.variables])
        away_kw[extra.members] += extra.values * shares[extra.columns]
    away_kw = np.divide(away_kw, pickup, out=np.zeros_like(away_kw), where=pickup > 0)
    return offer.granted_kw(offer.preferred_kw + away_kw.round(6))
