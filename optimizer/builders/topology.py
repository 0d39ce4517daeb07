"""Which switches are closed, which cells are live, and who forms each island."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pyomo.core as pyo

from ..problem import Topology
from ..solvers.rows import Rows
from .period import PeriodBlock


def add_radial_topology(period_model: PeriodBlock) -> None:
    """Each live cell has one parent: a neighbour through a closed switch, or a source in it.

        live[c] = sum(feeds into c) + sum(forms in c)
        feeds[s, 0] + feeds[s, 1] = closed[s] * live[either end]

    That leaves trees with one source each, and loops without any, which `_forbid_rings` removes.
    """
    block, problem, damage = period_model.block, period_model.problem, period_model.period.damage
    cells, switches = problem.cells, problem.switches
    block.live = pyo.Var(range(cells.count), within=pyo.Binary)
    block.closed = pyo.Var(list(switches), within=pyo.Binary)
    block.feeds = pyo.Var([(s, end) for s in switches for end in (0, 1)], within=pyo.Binary)
    block.forms = pyo.Var(list(problem.network.grid_forming_sources), within=pyo.Binary)
    for cell in cells.faulted(damage.faulted):
        block.live[cell].setub(0)

    parents = defaultdict(list)
    with Rows(block, "radial") as rows:
        for s, switch in switches.items():
            closed = block.closed[s]
            closed.setub(int(problem.usable(switch, damage)))
            if problem.stuck(s, damage):
                rows.equal([(1, closed)], s in problem.present.closed)
            rows.at_most([*carries(period_model, s), (-1, closed)])
            for end, cell in enumerate(switch.cells):
                block.feeds[s, end].setub(
                    int(switch.feeds[end] and (end or problem.network.reversible[s]))
                )
                parents[cell].append((1, block.feeds[s, end]))
                rows.at_most([*carries(period_model, s), (-1, block.live[cell])])
                rows.at_most([(1, block.live[cell]), (1, closed), *carries(period_model, s, -1)], 1)
            if period_model.previous and not switch.operable and problem.usable(switch, damage):
                rows.at_most([(1, period_model.previous.block.closed[s]), (-1, closed)])
        for name, forms in block.forms.items():
            forms.setub(int(name not in damage.names and name in problem.able_sources))
            parents[cells.of_source(name)].append((1, forms))
        for cell, live in block.live.items():
            rows.equal([*parents[cell], (-1, live)])
    _forbid_rings(period_model)


def add_same_topology(period_model: PeriodBlock, other: PeriodBlock) -> None:
    """Gives this period the switches, sources and live cells of another."""
    with Rows(period_model.block, "same_topology") as rows:
        for name in ("live", "closed", "feeds", "forms"):
            given = getattr(other.block, name)
            period_model.block.add_component(name, own := pyo.Var(list(given), bounds=(0, 1)))
            for index, variable in own.items():
                rows.equal([(1, variable), (-1, given[index])])


def add_part_of(period_model: PeriodBlock, whole: PeriodBlock) -> None:
    """Restricts this period to the routes and sources that the period `whole` uses."""
    with Rows(period_model.block, "part_of") as rows:
        for family in ("feeds", "forms"):
            for index, variable in getattr(period_model.block, family).items():
                rows.at_most([(1, variable), (-1, getattr(whole.block, family)[index])])


def carries(period_model: PeriodBlock, s: int, coefficient: float = 1.0) -> list[tuple[float, Any]]:
    """Terms that sum to one if the switch is closed and live."""
    return [
        (coefficient, period_model.block.feeds[s, 0]),
        (coefficient, period_model.block.feeds[s, 1]),
    ]


def _forbid_rings(period_model: PeriodBlock) -> None:
    """Rules out live loops that have no source.

    Within each mesh, every live cell draws one unit of a fictitious flow that enters only from
    outside.
    """
    block, problem = period_model.block, period_model.problem
    block.ring_flow = pyo.Var(list(problem.mesh_size))
    needs: dict[int, list[tuple[float, Any]]] = defaultdict(list)
    size_at = {}
    with Rows(block, "no_rings") as rows:
        for s, size in problem.mesh_size.items():
            for end, cell in enumerate(problem.switches[s].cells):
                inward, flow = 2 * end - 1, block.ring_flow[s]
                into, out = block.feeds[s, end], block.feeds[s, 1 - end]
                rows.at_most([(inward, flow), (-size, into), (1, out)])
                needs[cell] += [(1 + size, into), (-inward, flow)]
                size_at[cell] = size
        for cell, terms in needs.items():
            rows.at_most([*terms, (-size_at[cell], block.live[cell])])


def topology_variables(period_model: PeriodBlock) -> list[Any]:
    block = period_model.block
    families = (block.closed, block.forms, block.live, block.feeds)
    return [variable for family in families for variable in family.values()]


def read_topology(period_model: PeriodBlock) -> Topology:
    block = period_model.block
    return Topology(
        frozenset(s for s, closed in block.closed.items() if closed.value > 0.5),
        frozenset(name for name, forms in block.forms.items() if forms.value > 0.5),
    )


def assign_topology(period_model: PeriodBlock, topology: Topology) -> list[tuple[Any, int]]:
    """Every variable of `topology_variables`, with its value in this topology."""
    block, feeding = period_model.block, period_model.problem.feeding(topology)
    return [
        *((closed, int(s in topology.closed)) for s, closed in block.closed.items()),
        *((forms, int(name in topology.forming)) for name, forms in block.forms.items()),
        *((live, int(cell in feeding)) for cell, live in block.live.items()),
        *(
            (feeds, int(feeding.get(period_model.problem.switches[s].cells[end]) == s))
            for (s, end), feeds in block.feeds.items()
        ),
    ]


def exclude_topology(period_model: PeriodBlock, topology: Topology) -> None:
    """Rules out these islands, whatever the switches between dead cells do."""
    used = set(period_model.problem.feeding(topology).values())
    terms = [
        t
        for s in period_model.problem.switches
        for t in carries(period_model, s, 1 if s in used else -1)
    ]
    terms += [
        (1 if name in used else -1, forms) for name, forms in period_model.block.forms.items()
    ]
    with Rows(period_model.block, "excluded") as rows:
        rows.at_most(terms, len(used) - 1)
