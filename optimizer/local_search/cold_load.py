"""Everybody comes back: the surge of a cold load keeps nobody dark for good.

A load that is dark stays cold, so waiting cannot help where its own surge breaks a limit. Such load
is picked up in the smallest blocks that are no worse than protection alone, and the short violation
is reported. Protection alone picks all of it up at once, so that is always the last resort.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limit_tiers import LimitTiers, is_part_of_protection_alone
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Ints
from ..problem import RestorationProblem, Topology
from ..strategy import Check
from .settings import tuned

_DEEPER = 0.005
"""A further block joins a pickup if it deepens the worst violation by less, in pu or as a share."""
_GROWTH = 1.3
"""The factor by which each group that is tried has more blocks than the one before."""

WithBlock = Callable[[Bools], State]
"""Gives the state in which these loads are picked up too."""


class Surge(NamedTuple):
    """A state that picks up cold load, and the period whose limits hold on the way to it."""

    solution: Solution
    excess: float
    """How far the state passes the present limits at worst."""
    period: Period


class _Block(NamedTuple):
    """Loads that can only be picked up together."""

    depth: int
    """It grows along the way of supply, and is less for a cell than for the breakers in it."""
    kva: float
    is_next: bool
    """Whether it can be picked up without any other."""
    loads: Ints


def limits_for_surge(problem: RestorationProblem, check: Check) -> LimitTiers | None:
    """The limits that admit the present state, if only the surge of load that is on breaks them.

    Dropping that load again would make it cold again.
    """
    period = problem.situation.period
    surging = (period.conditions.load_scale > period.scheduled_scale) & (problem.served_now > 0)
    if not (problem.scope.times.cold and period.protection_alone and surging.any()):
        return None
    now = problem.situation.state
    if _settled(problem, check, now, period).safe or not _is_safe_when_warm(problem, check, now):
        return None
    found = _with_surge(problem, check, now)
    return LimitTiers.of(period).admitting(found.solution) if found else None


def cold_pickups(problem: RestorationProblem, check: Check, last: State) -> Iterator[Surge]:
    """The pickups to try after a plan's `last` state if it is stuck, the gentlest first."""
    period = problem.situation.period
    alone, served = period.protection_alone, last.pickup * problem.network.supply(last).loads
    gain_kw = problem.served_kw(last) - problem.served_kw(problem.situation.state)
    if not (alone and problem.scope.times.cold) or gain_kw > problem.tolerance_kw:
        return
    waiting = (problem.connected_kw(alone) > 0) & (served < 1)
    usual = problem.feeding(problem.topology_of(alone))
    waiting &= np.isin(problem.cells.of_bus[problem.network.load_bus], list(usual))
    if not waiting.any():
        return
    blocks = _blocks(problem, last, alone, waiting)
    singles = [block.loads for block in sorted(blocks, key=lambda b: b.kva) if block.is_next]
    ways = [partial(_fed_normally, problem, last, alone)]
    # The way back from a transfer makes more load cold, so it comes second.
    if not is_part_of_protection_alone(problem.network.supply(last), period):
        ways.insert(0, partial(_fed_as_it_is, problem, last, alone))
    for with_block in ways:
        # A feeder that is partly picked up can be too unbalanced. Larger areas may then do.
        areas = _ever_more([block.loads for block in blocks])
        for choices in (singles[: _most_singles(problem)], *([area] for area in areas)):
            found, waits = _tried(problem, check, with_block, choices)
            if waits:
                yield from (surge for _, surge in found if not surge.excess)
                return
            if found:
                yield (together := _together(problem, check, with_block, found, singles))
                yield from (s for _, s in (found[0], *found[1:][-1:]) if s is not together)
    whole = _fed_normally(problem, last, alone, waiting)
    if _is_safe_when_warm(problem, check, whole) and (ac := check(alone).solution):
        tiers = LimitTiers.of(period).for_whole_surge(ac)
        if (verdict := _settled(problem, check, whole, tiers.applied_to(period))).safe:
            assert verdict.solution is not None
            yield Surge(verdict.solution, np.inf, replace(tiers.applied_to(period), refit=None))


def _most_singles(problem: RestorationProblem) -> int:
    """The number of blocks that are tried one by one."""
    return problem.effort.quick_search_checks // 3


def _tried(
    problem: RestorationProblem, check: Check, with_block: WithBlock, choices: list[Ints]
) -> tuple[list[tuple[Bools, Surge]], bool]:
    """The blocks that can be picked up, and whether one gains by waiting, which ends the trial."""
    period, found = problem.situation.period, []
    for loads in choices:
        state = with_block(block := _marked(problem, loads))
        if (verdict := _settled(problem, check, state, period)).safe and verdict.solution:
            found.append((block, Surge(verdict.solution, 0.0, period)))
        elif _gains_by_waiting(problem, check, state, block, verdict):
            return found, True
        elif _is_safe_when_warm(problem, check, state):
            found += [(block, s) for s in [_with_surge(problem, check, state)] if s]
    return found, False


def _marked(problem: RestorationProblem, loads: Ints) -> Bools:
    return np.isin(np.arange(len(problem.served_now)), loads)


def _gains_by_waiting(
    problem: RestorationProblem, check: Check, state: State, block: Bools, now: Verdict
) -> bool:
    """Whether a block has room, or keeps to an emergency limit, once the others have warmed up.

    It will itself be colder by then, by a step at least. Load that stays partly shed stays cold.
    """
    period, cold = problem.situation.period, problem.scope.times.cold
    assert cold is not None
    coldness = problem.situation.memory.coldness
    colder = cold.surged(period, cold.after(coldness, 0 * coldness, 60 * period.hours))
    scale = np.maximum(colder.conditions.load_scale, period.conditions.load_scale)
    others = np.where(state.pickup < 1, period.conditions.load_scale, period.scheduled_scale)
    conditions = replace(period.conditions, load_scale=np.where(block, scale, others))
    later = _settled(problem, check, state, replace(period, conditions=conditions))
    if later.solution is None:
        return False
    return later.safe or _emergencies(now, period) > _emergencies(later, period)


def _is_safe_when_warm(problem: RestorationProblem, check: Check, state: State) -> bool:
    """Whether a state is safe once the surge has passed. The healthy settings are tried too.

    A part of what protection alone picks up does not last, so it is enough that the whole is safe.
    """
    warm = problem.situation.period.warm()

    def is_safe(state: State) -> bool:
        healthy = replace(state.with_settings_of(warm.normal), pickup=state.pickup)
        return _settled(problem, check, state, warm).safe or check(healthy, period=warm).safe

    alone, supply = warm.protection_alone, problem.network.supply(state)
    is_part = is_part_of_protection_alone(supply, warm)
    return is_safe(state) or bool(alone and is_part and is_safe(alone))


def _emergencies(verdict: Verdict, period: Period) -> set[tuple[str, int]]:
    """The nodes and inlets that too much load takes beyond their emergency limits."""
    if (ac := verdict.solution) is None:
        return set()
    limits = LimitTiers.of(period).emergency
    low = np.flatnonzero(ac.supply.nodes & (ac.v_pu < limits.vmin_pu))
    over = np.flatnonzero(ac.loading > limits.loading)
    return {*(("node", n) for n in low.tolist()), *(("inlet", k) for k in over.tolist())}


def _together(
    problem: RestorationProblem,
    check: Check,
    with_block: WithBlock,
    found: list[tuple[Bools, Surge]],
    singles: list[Ints],
) -> Surge:
    """The pickup of the first block, and of all others that do not add to its surge.

    Of the many `singles` of a large feeder few have been tried, so they join in ever larger groups.
    """
    taken, best = found[0]
    for block, single in found[1:]:
        if not np.any(block & taken):
            both = _with_surge(problem, check, with_block(taken | block))
            if both and both.excess <= max(single.excess, best.excess) + _DEEPER:
                best, taken = both, taken | block
    most = best.excess + _DEEPER
    for loads in (group for group in _ever_more(singles) if len(group) > _most_singles(problem)):
        both = _with_surge(problem, check, with_block(taken | _marked(problem, loads)))
        if not (both and both.excess <= most):
            break
        best = both
    return best


def _ever_more(blocks: list[Ints]) -> Iterator[Ints]:
    """The loads of the first two blocks, then of ever more, and at last of all."""
    count = 1
    while count < len(blocks):
        count = math.ceil(_GROWTH * count)
        yield np.concatenate(blocks[:count])


def _blocks(problem: RestorationProblem, last: State, alone: State, waiting: Bools) -> list[_Block]:
    """The waiting blocks along the normal way of supply, the nearest and then the smallest first.

    A block is a load with a breaker of its own, or else all such loads of a cell that have none.
    """
    scope, feeding = problem.scope, problem.feeding(problem.topology_of(alone))
    cell_of = problem.cells.of_bus[problem.network.load_bus]
    single = waiting & scope.sheddable & (scope.shedding != "none")
    firm = set(cell_of[waiting & ~single & ~problem.network.supply(last).loads].tolist())
    groups = [np.flatnonzero(waiting & ~single & (cell_of == cell)) for cell in sorted(firm)]
    drawn_kva = np.abs(problem.network.load_kva) * problem.situation.period.conditions.load_scale
    blocks = []
    for loads in groups + [np.array([k]) for k in np.flatnonzero(single)]:
        way = list(_way_up(problem, feeding, cell_of[loads[0]]))
        before = way if single[loads[0]] else way[1:]
        blocks.append(
            _Block(len(way) + len(before), drawn_kva[loads].sum(), firm.isdisjoint(before), loads)
        )
    return sorted(blocks, key=lambda block: (block.depth, block.kva))


def _way_up(problem: RestorationProblem, feeding: dict[int, int | str], cell: int) -> Iterator[int]:
    """The cells from this one to its source."""
    yield cell
    while isinstance(s := feeding.get(cell), int):
        yield (cell := sum(problem.switches[s].cells) - cell)


def _fed_normally(problem: RestorationProblem, last: State, alone: State, block: Bools) -> State:
    """The last state with this block too. All that it can feed in the normal way is fed so."""
    usual, now = (problem.feeding(problem.topology_of(state)) for state in (alone, last))
    wanted = {*_cells_of(problem, block), *now.keys() & usual.keys()}
    fed = {above for cell in wanted for above in _way_up(problem, usual, cell)}
    state = _with(problem, last, {cell: usual[cell] for cell in fed}, block)
    return replace(state.with_settings_of(alone), pickup=state.pickup)


def _fed_as_it_is(problem: RestorationProblem, last: State, alone: State, block: Bools) -> State:
    """The last state with this block too, which the nearest live cell on its normal way feeds."""
    usual, now = (problem.feeding(problem.topology_of(state)) for state in (alone, last))
    ways = (_way_up(problem, usual, cell) for cell in _cells_of(problem, block))
    fed = {cell for way in ways for cell in takewhile(lambda cell: cell not in now, way)}
    return _with(problem, last, {cell: usual[cell] for cell in fed}, block)


def _cells_of(problem: RestorationProblem, loads: Bools) -> set[int]:
    return set(problem.cells.of_bus[problem.network.load_bus[loads]].tolist())


def _with(
    problem: RestorationProblem, last: State, feeding: dict[int, int | str], block: Bools
) -> State:
    """The last state with the block on, and each of these cells fed by its switch or source."""
    network, cells, before = problem.network, problem.cells, problem.topology_of(last)
    now, fed = problem.feeding(before), feeding.keys()
    closed, forming = (
        set(feeding.values()),
        {n for n in before.forming if cells.of_source(n) not in fed},
    )
    # Load that only ties or islands serve stays so, and all other neighbours stay cut off.
    served = _cells_of(problem, network.supply(last).loads) & now.keys()
    staying = {above for cell in served for above in _way_up(problem, now, cell)}
    for s in before.closed:
        others = set(problem.switches[s].cells) - fed
        if len(others) == 2 or (others & staying and now.get(min(others)) == s):
            closed.add(s)
    forming |= {way for way in closed if isinstance(way, str)}
    state = problem.with_topology(
        last, Topology(frozenset(s for s in closed if isinstance(s, int)), frozenset(forming))
    )
    single = problem.scope.sheddable & (problem.scope.shedding != "none")
    pickup = np.where(block | ~single, 1.0, last.pickup * network.supply(last).loads)
    return replace(state, pickup=pickup)


def _with_surge(problem: RestorationProblem, check: Check, state: State) -> Surge | None:
    """The state with the best settings under its surge; None if it is worse than protection alone.

    The best settings may trade an undervoltage for an overvoltage, which no surge excuses. So they
    are sought again within the limits for a surge, and at last those of protection alone are tried.
    """
    period = problem.situation.period
    alone = period.protection_alone
    if not (alone and (ac := _settled(problem, check, state, period).solution)):
        return None
    fed_normally = is_part_of_protection_alone(ac.supply, period)
    tiers = LimitTiers.of(period).for_surge(fed_normally)
    bound = tiers.applied_to(period)
    way = tiers.on_the_way_to(ac).applied_to(period) if fed_normally else bound
    if not check(alone).solution:  # the whole collapses, so the part is its own bound
        bound = way = replace(way, refit=None)
    for start in (ac.state, replace(state.with_settings_of(alone), pickup=state.pickup)):
        if (verdict := _settled(problem, check, start, bound)).safe and verdict.solution:
            violations = check(verdict.solution.state, period=period).violations
            return Surge(verdict.solution, max((v.excess for v in violations), default=0.0), way)
    return None


def _settled(problem: RestorationProblem, check: Check, state: State, period: Period) -> Verdict:
    """The verdict on a state in that period, with the best settings that drop no load."""
    now, check = problem.situation, partial(check, period=period)
    if (verdict := check(problem.scope.local.resuming(state, now.state))).safe:
        return verdict
    return tuned(replace(problem, situation=replace(now, period=period)), check, verdict)
