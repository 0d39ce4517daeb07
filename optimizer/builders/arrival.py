"""When supply reaches each cell, in minutes from now, and what the wait costs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse
from scipy.sparse import csgraph

from ...feeders_dss.operation.interlocks import Operation, Verb
from ...feeders_dss.typing import Floats
from ..problem import RestorationProblem
from ..solvers.rows import Rows, Terms, weighted
from .period import PeriodBlock
from .topology import carries

_MOST_SPARED = 0.8
"""The most wait that shedding a load may spare it, as a share of its cell's span.

From 1 on, shedding a part of the load would cost less than letting it wait, although nothing is
gained.
"""


def wait_min(problem: RestorationProblem, verb: Verb, what: int | str) -> float:
    """The minutes left of an operation on a switch or a source, whether under way or not."""
    name = what if isinstance(what, str) else problem.switches[what].name
    return problem.scope.times.wait_min(problem.situation.memory, [Operation(verb, name)])


def earliest_min(problem: RestorationProblem) -> dict[int, float]:
    """The minutes that the quickest route takes to energise each cell that can be reached."""
    damage, now = problem.situation.period.damage, problem.cells.count
    ways = [(now, cell, 0.0) for cell in problem.fed_now]  # `now` stands for all that has supply
    for name in problem.sources_in_service:
        ways.append((now, problem.cells.of_source(name), wait_min(problem, "start", name)))
    for s, switch in problem.switches.items():
        closed = s in problem.present.closed
        if problem.usable(switch, damage) and (closed or not problem.stuck(s, damage)):
            minutes = 0.0 if closed else wait_min(problem, "close", s)
            ends = (end for end in (0, 1) if switch.feeds[end])
            ways += [(switch.cells[1 - end], switch.cells[end], minutes) for end in ends]
    faulted = problem.cells.faulted(damage.faulted)
    quickest = {(a, b): minutes for a, b, minutes in sorted(ways, reverse=True) if b not in faulted}
    pairs = np.array(list(quickest), np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((list(quickest.values()), tuple(pairs)), shape=(now + 1, now + 1))
    reached_min = csgraph.dijkstra(graph, indices=now)[:now].tolist()
    return {cell: minutes for cell, minutes in enumerate(reached_min) if minutes < np.inf}


def soonest_pickup_min(problem: RestorationProblem) -> float:
    """The minutes until any dark load can first get supply; infinite if no route leads to one."""
    reached_min = earliest_min(problem)
    lacking = (problem.served_now < 1) & (problem.value_kw(problem.situation.period) > 0)
    cells = set(problem.cells.of_bus[problem.network.load_bus[lacking]].tolist())
    return float(min((reached_min.get(cell, np.inf) for cell in cells), default=np.inf))


def slowest_route_min(problem: RestorationProblem) -> float:
    """An upper bound on the minutes that any cell waits for supply.

    It allows the wait for weather and crews, one opening or start, and then the slowest switch into
    each cell.
    """
    times, into = problem.scope.times, np.zeros(problem.cells.count)
    for s, switch in problem.switches.items():
        np.maximum.at(into, list(switch.cells), times.operating_min[s])
    return problem.situation.memory.longest_delay_min + times.longest_min + float(into.sum())


def add_reopening(period_model: PeriodBlock, allowed: bool) -> None:
    """Lets a switch that is closed between dead cells open, to close again later.

    That takes two operations, and lets the cells get their supply one after the other.
    """
    block, problem = period_model.block, period_model.problem
    able = [
        s
        for s in sorted(problem.present.closed)
        if allowed
        and problem.switches[s].cells[0] not in problem.fed_now
        and not problem.stuck(s, period_model.period.damage)
    ]
    block.reopened = pyo.Var(able, within=pyo.Binary)
    with Rows(block, "reopening") as rows:
        for s, reopened in block.reopened.items():
            rows.at_most([(1, reopened), *carries(period_model, s, -1)])


def stays_closed(period_model: PeriodBlock, s: int, coefficient: float = 1.0) -> Terms:
    """Terms that sum to one if a switch that is closed now never opens."""
    again = (
        [(-coefficient, period_model.block.reopened[s])] if s in period_model.block.reopened else []
    )
    return [(coefficient, period_model.block.closed[s]), *again]


def add_arrival_times(period_model: PeriodBlock, latest_min: float) -> None:
    """Adds the time at which supply reaches each cell.

    `feeds` is the route table. Along a route that has to be closed, and at an opening:

        arrival[child] >= arrival[parent] + operating time
        arrival[either end] >= operating time

    A switch that has supply now is ordered now, and does not wait for its parent to start.
    """
    block, problem = period_model.block, period_model.problem
    arrival = block.arrival = pyo.Var(range(problem.cells.count), bounds=(0, latest_min))
    entering: dict[int, list[tuple[float, Any]]] = {cell: [] for cell in arrival}
    soonest_min = earliest_min(problem)  # needless with whole numbers, but tightens the relaxation
    with Rows(block, "arrival_times") as rows:
        for name, forms in block.forms.items():
            if name not in problem.present.forming:
                entering[problem.cells.of_source(name)].append(
                    (wait_min(problem, "start", name), forms)
                )
        for s, switch in problem.switches.items():
            closing_min, was_closed = wait_min(problem, "close", s), s in problem.present.closed
            under_way = not problem.fed_now.keys().isdisjoint(switch.cells)
            for end, cell in enumerate(switch.cells):
                feeds, parent = block.feeds[s, end], arrival[switch.cells[1 - end]]
                behind = [(1, parent), (-1, arrival[cell]), (latest_min, feeds)]
                start_min = 0.0 if under_way else soonest_min.get(switch.cells[1 - end], 0.0)
                entering[cell].append((start_min + closing_min * (not was_closed), feeds))
                if was_closed:
                    opening_min = wait_min(problem, "open", s)
                    closed = stays_closed(period_model, s, -opening_min)
                    rows.at_most([(opening_min, block.live[cell]), *closed, (-1, arrival[cell])])
                    together = stays_closed(period_model, s, latest_min)
                    rows.at_most([(1, arrival[cell]), (-1, parent), *together], latest_min)
                    if s in block.reopened:
                        again = [(closing_min, block.reopened[s]), (closing_min, feeds)]
                        rows.at_most([*behind, *again], latest_min + closing_min)
                else:
                    rows.at_most([*behind, (closing_min * (not under_way), feeds)], latest_min)
        for cell, terms in entering.items():
            rows.at_most([*terms, (-1, arrival[cell])])


def waiting(period_model: PeriodBlock, span_min: Floats) -> Any:
    """The load that is dark now and served later, times its wait as a share of its cell's span."""
    block, problem = period_model.block, period_model.problem
    cell_of = problem.cells.of_bus[problem.network.load_bus]
    dark = ~np.isin(cell_of, list(problem.fed_now))
    price = problem.value_kw(period_model.period) * dark / span_min[cell_of] / problem.operation_kw
    groups = [g for g, loads in enumerate(period_model.load_groups) if dark[loads[0]]]
    block.waits = pyo.Var(groups, within=pyo.NonNegativeReals)
    terms = []
    with Rows(block, "waiting") as rows:
        for g, waits in block.waits.items():
            loads = period_model.load_groups[g]
            arrival = block.arrival[cell := int(cell_of[loads[0]])]
            spared_min = min(arrival.ub, _MOST_SPARED * float(span_min[cell]))
            rows.at_most([(1, arrival), (spared_min, block.pickup[g]), (-1, waits)], spared_min)
            terms.append((float(price[loads].sum()), waits))
            price[loads] = 0.0
    by_cell = np.bincount(cell_of, price, problem.cells.count)
    return weighted([*terms, *zip(by_cell.tolist(), block.arrival.values(), strict=True)])
