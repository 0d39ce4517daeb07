"""What links the steps of a fine, even grid: cold loads, and generators that start and ramp."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..ac_feedback import AcFeedback
from ..solvers.rows import Rows, Terms
from .devices import live_at, served_share
from .period import Extra, PeriodBlock


def add_cold_load(period_model: PeriodBlock, step_min: float) -> None:
    """The surge of the loads that are picked up together, as a share of its largest:

        surge[t] = decay * surge[t - 1] + coldness[t] * (served[t] - served[t - 1])

    `coldness[t]` is that of a load that has been dark until step t, so this is linear.
    """
    block, problem, before = period_model.block, period_model.problem, period_model.previous
    if (cold := problem.scope.times.cold) is None:
        return
    step, earlier = 0, before
    while earlier:
        step, earlier = step + 1, earlier.previous
    present = problem.situation.memory.coldness
    coldness = cold.after(present, np.zeros(len(present)), step * step_min)
    groups = _switched_together(period_model)
    block.surge = pyo.Var(range(len(groups)), bounds=(0, 1))
    column = np.zeros(len(present), int)
    with Rows(block, "cold_load") as rows:
        for surge, loads in zip(block.surge.values(), groups, strict=True):
            column[loads], coldest = surge.index(), float(coldness[loads].max())
            terms = [(coldest, served_share(period_model, loads[0])), (-1, surge)]
            if before:
                left = math.exp(-step_min / cold.decay_min)
                terms += [
                    (left, before.block.surge[surge.index()]),
                    (-coldest, served_share(before, loads[0])),
                ]
            rows.equal(terms)
    surge_kva = (
        (cold.peak - 1)
        * period_model.correction.load_kva
        * period_model.period.conditions.load_scale
    )
    members = np.arange(len(present))
    period_model.extras.append(
        Extra("load", list(block.surge.values()), members, column, surge_kva)
    )


def _switched_together(period_model: PeriodBlock) -> list[list[int]]:
    problem, groups = period_model.problem, dict[Any, list[int]]()
    alone = problem.scope.sheddable & (problem.scope.shedding != "none")
    for load, cell in enumerate(problem.cells.of_bus[problem.network.load_bus].tolist()):
        groups.setdefault(load if alone[load] else ("cell", cell), []).append(load)
    return list(groups.values())


def add_generator_limits(
    period_models: list[PeriodBlock], step_min: float, feedback: AcFeedback
) -> None:
    """Adds the generators' start-up, ramp and load-step limits for all steps after the first.

    The first step's period holds its own.
    """
    problem = period_models[0].problem
    with Rows(period_models[-1].block, "generator_limits") as rows:
        for d, der in enumerate(problem.feeder.ders):
            rated = der.kva / problem.base_kva
            for t, period_model in enumerate(period_models[1:], 1):
                block, before = period_model.block, period_models[t - 1].block
                if der.start_up_min:
                    unready = _started(period_models, t, d, step_min, -rated)
                    rows.at_most([(1, block.der_p[d]), *unready])
                    for sign in (1, -1) if der.reactive_control else ():
                        rows.at_most([(sign, block.der_q[d]), *unready])
                if der.ramp_kw_per_min:
                    rise = der.ramp_kw_per_min * step_min / problem.base_kva
                    room = _started(period_models, t - 1, d, step_min, -rise)
                    if der.min_kw:
                        least = der.min_kw / problem.base_kva
                        room = [(least - rise, before.running[d]), (-least, block.running[d])]
                    rows.at_most([(1, block.der_p[d]), (-1, before.der_p[d]), *room])
                if der.forming and der.load_step_kw:
                    phases = [(der.name, k) for k in range(len(der.connection.pairs))]
                    taken = [(1, block.supply_p[k]) for k in phases]
                    taken += [(-1, before.supply_p[k]) for k in phases]
                    back_off = feedback.back_off.get(("load_step", der.name), 0.0)
                    rows.at_most(taken, der.load_step_kw * (1 - back_off) / problem.base_kva)


def _started(
    period_models: list[PeriodBlock], t: int, d: int, step_min: float, coefficient: float
) -> Terms:
    """Terms that sum to one if the generator's bus has been live for its start-up by step t."""
    problem = period_models[0].problem
    left_min = problem.feeder.ders[d].start_up_min - problem.situation.memory.live_min[d]
    since = t - math.ceil(round(max(left_min, 0.0) / step_min, 6))
    return (
        [(coefficient, live_at(period_models[since], problem.network.der_bus[d]))]
        if since >= 0
        else []
    )
