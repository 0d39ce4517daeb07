"""A restoration sequence as its model gives it, and what both models keep to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....feeders_dss.operation.limits import Period
from ....feeders_dss.typing import Complexes, Floats
from ...builders import costs
from ...builders.arrival import wait_min
from ...builders.period import PeriodBlock
from ...builders.topology import read_topology
from ...problem import RestorationProblem, Topology
from ...solvers.rows import Rows

_KEPT = 0.99
"""The share of its present pickup that a continuously sheddable load must keep.

An island on its limit in AC may be just beyond it in the model.
"""


@dataclass(frozen=True, eq=False)
class Waypoint:
    """What is switched and picked up from a time on."""

    at_min: float
    """The time of the waypoint, in minutes from the start of the run."""
    topology: Topology
    pickup: Floats
    period: Period
    """The forecast period, without the cold loads and ramps that the past adds to it."""
    der_kva: Complexes | None = None
    """The set-points, where later waypoints depend on them."""
    reserved_kwh: Mapping[int, float] = field(default_factory=dict)


SwitchingSequence = tuple[Waypoint, ...]


def snapped_min(minutes: float) -> float:
    """A time rounded to the millisecond, so that the solver's rounding makes no difference."""
    return round(60 * minutes, 3) / 60


def only_restore(period_model: PeriodBlock) -> None:
    """Makes what has supply now keep it by the same route.

    Taps are fractions until AC sets them.
    """
    block, problem = period_model.block, period_model.problem
    with Rows(block, "keeps_supply") as rows:
        for cell, parent in problem.fed_now.items():
            if isinstance(parent, str):
                rows.equal([(1, block.forms[parent])], 1)
            else:
                rows.equal(
                    [(1, block.feeds[parent, problem.switches[parent].cells.index(cell)])], 1
                )
    kept = _KEPT if problem.scope.shedding == "continuous" else 1.0
    for pickup, loads in zip(block.pickup.values(), period_model.load_groups, strict=True):
        pickup.setlb(kept * float(problem.served_now[loads].min()))
    for tap in block.tap.values():
        tap.domain = pyo.Reals


def effort(final: PeriodBlock) -> Any:
    """The operations that lead to the final state, and the price of its islands."""
    reopenings = 2 * sum(final.block.reopened.values())
    return costs.operations_from_now(final) + reopenings + costs.abnormal_supply(final)


@dataclass(frozen=True, eq=False)
class Route:
    """The route table of a solved model, and the switches that it opens on the way."""

    problem: RestorationProblem
    final: Topology
    opening_min: Mapping[int, float]

    @classmethod
    def of(cls, final: PeriodBlock) -> Route:
        problem, topology = final.problem, read_topology(final)
        again = {s for s, reopened in final.block.reopened.items() if reopened.value > 0.5}
        live = problem.feeding(topology).keys()
        opened = [
            s
            for s in (problem.present.closed - topology.closed) | again
            if not live.isdisjoint(problem.switches[s].cells)
        ]
        return cls(
            problem, topology, {s: snapped_min(wait_min(problem, "open", s)) for s in opened}
        )

    def topology(self, live: set[int], after_min: float) -> Topology:
        """The topology in which these cells are live, `after_min` minutes from now."""
        problem = self.problem
        parents = {p for cell, p in problem.feeding(self.final).items() if cell in live}
        opened = {
            s for s, done_min in self.opening_min.items() if done_min <= snapped_min(after_min)
        }
        return Topology(
            (problem.present.closed - opened) | {p for p in parents if isinstance(p, int)},
            frozenset(p for p in parents if isinstance(p, str)),
        )


def served_share(period_model: PeriodBlock) -> Floats:
    """The share of each load that a solved period model serves."""
    problem = period_model.problem
    live = np.array([round(live.value) for live in period_model.block.live.values()], float)
    share = live[problem.cells.of_bus[problem.network.load_bus]]
    for pickup, loads in zip(
        period_model.block.pickup.values(), period_model.load_groups, strict=True
    ):
        share[loads] = np.clip(round(pickup.value, 0 if pickup.is_integer() else 6), 0, 1)
    return share + 0.0
