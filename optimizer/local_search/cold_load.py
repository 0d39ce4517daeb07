"""Everybody comes back: the surge of a cold load keeps nobody dark for good.

A load that is dark stays cold, so waiting cannot help where its own surge breaks a limit. Such load
is picked up in the smallest blocks, and the short violation is reported. It is never worse than
under protection alone, which picks all of it up at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limit_tiers import LimitTiers
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools
from ..problem import RestorationProblem, Topology
from ..strategy import Check
from .settings import tuned

_DEEPER = 0.005
"""A further block joins a pickup if it deepens the worst violation by less, in pu or as a share."""


class Surge(NamedTuple):
    """A state that picks up cold load, and the widest limits that its surge may need."""

    solution: Solution
    excess: float
    """How far the state passes the period's limits at worst."""
    widest: LimitTiers


def limits_for_surge(problem: RestorationProblem, check: Check) -> LimitTiers | None:
    """The limits that admit the present state, if only the surge of load that is on breaks them.

    Dropping that load again would make it cold again.
    """
    period = problem.situation.period
    surging = (period.conditions.load_scale > period.scheduled_scale) & (problem.served_now > 0)
    if not (problem.scope.times.cold and period.protection_alone and surging.any()):
        return None
    now = problem.situation.state
    if _settled(problem, check, now, period).safe:
        return None
    if not _settled(problem, check, now, _warm(period, surging)).safe:
        return None
    found = _with_surge(problem, check, now)
    return LimitTiers.of(period).admitting(found.solution) if found else None


def cold_pickup(problem: RestorationProblem, check: Check, last: State) -> Surge | None:
    """The next blocks to pick up after a plan's `last` state, if it is stuck short of them."""
    period = problem.situation.period
    alone, served = period.protection_alone, last.pickup * problem.network.supply(last).loads
    gain_kw = problem.served_kw(last) - problem.served_kw(problem.situation.state)
    if not (alone and problem.scope.times.cold) or gain_kw > problem.tolerance_kw:
        return None
    waiting = (problem.connected_kw(alone) > 0) & (served < 1)
    usual = problem.feeding(problem.topology_of(alone))
    waiting &= np.isin(problem.cells.of_bus[problem.network.load_bus], list(usual))
    if not waiting.any():
        return None
    hopeless = []
    # A feeder that is partly picked up can be too unbalanced. Larger blocks may then do.
    for blocks in (_blocks(problem, last, alone, waiting), _areas(problem, alone, waiting)):
        for block in islice(blocks, problem.effort.quick_search_checks // 3):
            state = _with(problem, last, alone, block)
            if (verdict := _settled(problem, check, state, period)).safe and verdict.solution:
                return Surge(verdict.solution, 0.0, LimitTiers.of(period))
            later = _settled(problem, check, state, _warm(period, ~block))
            if later.safe or _emergencies(verdict, period) > _emergencies(later, period):
                return None  # it has room once the others have warmed up
            curable = _settled(problem, check, state, _warm(period, True)).safe
            if curable and (single := _with_surge(problem, check, state)):
                hopeless.append((block, single))
        if hopeless:
            return _together(problem, check, last, hopeless)
    return None


def _emergencies(verdict: Verdict, period: Period) -> set[tuple[str, int]]:
    """The nodes and inlets that too much load takes beyond their emergency limits."""
    if (ac := verdict.solution) is None:
        return set()
    limits = LimitTiers.of(period).emergency
    low = np.flatnonzero(ac.supply.nodes & (ac.v_pu < limits.vmin_pu))
    over = np.flatnonzero(ac.loading > limits.loading)
    return {*(("node", n) for n in low.tolist()), *(("inlet", k) for k in over.tolist())}


def _together(
    problem: RestorationProblem, check: Check, last: State, hopeless: list[tuple[Bools, Surge]]
) -> Surge:
    """The pickup of the first block, and of all others that do not add to its surge."""
    (taken, best), alone = hopeless[0], problem.situation.period.protection_alone
    assert alone is not None
    for block, single in hopeless[1:]:
        if not np.any(block & taken):
            both = _with_surge(problem, check, _with(problem, last, alone, taken | block))
            if both and both.excess <= max(single.excess, best.excess) + _DEEPER:
                best, taken = both, taken | block
    return best


def _areas(problem: RestorationProblem, alone: State, waiting: Bools) -> Iterator[Bools]:
    """Ever larger parts of the waiting load, from the source outwards, and at last all of it."""
    feeding = problem.feeding(problem.topology_of(alone))
    cell_of = problem.cells.of_bus[problem.network.load_bus]
    depth = np.array([len(list(_way_up(problem, feeding, cell))) for cell in cell_of.tolist()])
    for most in np.unique(np.quantile(depth[waiting], (0.25, 0.5, 0.75, 1), method="higher")):
        yield waiting & (depth <= most)


def _blocks(
    problem: RestorationProblem, last: State, alone: State, waiting: Bools
) -> Iterator[Bools]:
    """The loads that could come next along the normal way of supply, the smallest block first.

    A block is a load with a breaker of its own, or else all such loads of a cell that have none.
    """
    scope, feeding = problem.scope, problem.feeding(problem.topology_of(alone))
    cell_of, live = (
        problem.cells.of_bus[problem.network.load_bus],
        problem.network.supply(last).loads,
    )
    single = waiting & scope.sheddable & (scope.shedding != "none")
    firm = set(cell_of[waiting & ~single & ~live].tolist())
    blocks = [np.flatnonzero(waiting & ~single & (cell_of == cell)) for cell in sorted(firm)]
    blocks += [np.array([k]) for k in np.flatnonzero(single) if cell_of[k] not in firm]
    drawn_kva = np.abs(problem.network.load_kva) * problem.situation.period.conditions.load_scale
    for loads in sorted(blocks, key=lambda loads: drawn_kva[loads].sum()):
        if firm.isdisjoint(list(_way_up(problem, feeding, cell_of[loads[0]]))[1:]):
            yield np.isin(np.arange(len(waiting)), loads)


def _way_up(problem: RestorationProblem, feeding: dict[int, int | str], cell: int) -> Iterator[int]:
    """The cells from this one to its source."""
    yield cell
    while isinstance(s := feeding.get(cell), int):
        yield (cell := sum(problem.switches[s].cells) - cell)


def _with(problem: RestorationProblem, last: State, alone: State, block: Bools) -> State:
    """The last state with this block too. All that it can feed in the normal way is fed so."""
    network, cells, before = problem.network, problem.cells, problem.topology_of(last)
    usual, now = problem.feeding(problem.topology_of(alone)), problem.feeding(before)
    wanted = {*cells.of_bus[network.load_bus[block]].tolist(), *now.keys() & usual.keys()}
    fed = {above for cell in wanted for above in _way_up(problem, usual, cell)}
    closed, forming = (
        {usual[cell] for cell in fed},
        {n for n in before.forming if cells.of_source(n) not in fed},
    )
    # What only ties or islands serve stays as it is, and all other neighbours stay cut off.
    for s in before.closed:
        others = set(problem.switches[s].cells) - fed
        if len(others) == 2 or (others and now.get(min(others)) == s):
            closed.add(s)
    forming |= {way for way in closed if isinstance(way, str)}
    state = problem.with_topology(
        last, Topology(frozenset(s for s in closed if isinstance(s, int)), frozenset(forming))
    )
    single = problem.scope.sheddable & (problem.scope.shedding != "none")
    pickup = np.where(block | ~single, 1.0, last.pickup * network.supply(last).loads)
    return replace(state.with_settings_of(alone), pickup=pickup)


def _with_surge(problem: RestorationProblem, check: Check, state: State) -> Surge | None:
    """The state with the best settings under its surge.

    The best settings may trade an undervoltage for an overvoltage, which no surge excuses. So they
    are sought again within the limits for a surge. It is None if there are none.
    """
    period = problem.situation.period
    alone = period.protection_alone
    if not (alone and (ac := _settled(problem, check, state, period).solution)):
        return None
    usual = problem.network.supply(alone).branches
    widest = LimitTiers.of(period).for_surge(ac if np.all(usual[ac.supply.branches]) else None)
    # A part of an unbalanced feeder can be worse on one phase than the whole.
    bound = LimitTiers.of(period).for_surge(None) if check(alone).solution else widest
    ac = (verdict := _settled(problem, check, ac.state, bound.applied_to(period))).solution
    if not (verdict.safe and ac):
        return None
    excess = max((v.excess for v in check(ac.state, period=period).violations), default=0.0)
    return Surge(ac, excess, widest)


def _warm(period: Period, loads: Bools | bool) -> Period:
    load_scale = np.where(loads, period.scheduled_scale, period.conditions.load_scale)
    return replace(period, conditions=replace(period.conditions, load_scale=load_scale))


def _settled(problem: RestorationProblem, check: Check, state: State, period: Period) -> Verdict:
    """The verdict on a state in that period, with the best settings that drop no load."""
    now, check = problem.situation, partial(check, period=period)
    if (verdict := check(problem.scope.local.resuming(state, now.state))).safe:
        return verdict
    return tuned(replace(problem, situation=replace(now, period=period)), check, verdict)
