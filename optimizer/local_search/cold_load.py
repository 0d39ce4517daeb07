"""Everybody comes back: the surge of a cold load keeps nobody dark for good.

A load that is dark stays cold, so waiting cannot help where its own surge breaks a limit. Such load
is picked up in the smallest blocks that are no worse than protection alone, and the short violation
is reported. Protection alone picks all of it up at once, so that is always the last resort.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limit_tiers import LimitTiers, is_part_of_protection_alone
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Ints
from ..problem import RestorationProblem
from ..strategy import Check
from .cold_blocks import ever_more, fed_as_it_is, fed_normally, marked, waiting_blocks
from .settings import tuned

_DEEPER = 0.005
"""A further block joins a pickup if it deepens the worst violation by less, in pu or as a share."""

WithBlock = Callable[[Bools], State]
"""Gives the state in which these loads are picked up too."""


class Surge(NamedTuple):
    """A state that picks up cold load, and the period whose limits hold on the way to it."""

    solution: Solution
    excess: float
    """How far the state passes the present limits at worst."""
    period: Period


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
    blocks = waiting_blocks(problem, last, alone, waiting)
    singles = [block.loads for block in sorted(blocks, key=lambda b: b.kva) if block.is_next]
    ways = [partial(fed_normally, problem, last, alone)]
    # The way back from a transfer makes more load cold, so it comes second.
    if not is_part_of_protection_alone(problem.network.supply(last), period):
        ways.insert(0, partial(fed_as_it_is, problem, last, alone))
    for with_block in ways:
        # A feeder that is partly picked up can be too unbalanced. Larger areas may then do.
        areas = ever_more([block.loads for block in blocks])
        for choices in (singles[: _most_singles(problem)], *([area] for area in areas)):
            found, waits = _tried(problem, check, with_block, choices)
            if waits:
                yield from (surge for _, surge in found if not surge.excess)
                return
            if found:
                yield (together := _together(problem, check, with_block, found, singles))
                yield from (s for _, s in (found[0], *found[1:][-1:]) if s is not together)
    whole = fed_normally(problem, last, alone, waiting)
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
        state = with_block(block := marked(problem, loads))
        if (verdict := _settled(problem, check, state, period)).safe and verdict.solution:
            found.append((block, Surge(verdict.solution, 0.0, period)))
        elif _gains_by_waiting(problem, check, state, block, verdict):
            return found, True
        elif _is_safe_when_warm(problem, check, state):
            found += [(block, s) for s in [_with_surge(problem, check, state)] if s]
    return found, False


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
    return later.safe or _emergencies(now.solution, period) > _emergencies(later.solution, period)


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


def _emergencies(ac: Solution | None, period: Period) -> set[tuple[str, int]]:
    """The nodes and inlets that too much load takes beyond their emergency limits."""
    if ac is None:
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
            if both and _is_no_worse(both, single, best, problem.situation.period):
                best, taken = both, taken | block
    most = best.excess + _DEEPER
    for loads in (group for group in ever_more(singles) if len(group) > _most_singles(problem)):
        both = _with_surge(problem, check, with_block(taken | marked(problem, loads)))
        if not (both and both.excess <= most):
            break
        best = both
    return best


def _is_no_worse(both: Surge, one: Surge, other: Surge, period: Period) -> bool:
    """Whether two pickups together are no deeper, and pass no emergency limit that neither does."""
    if both.excess > max(one.excess, other.excess) + _DEEPER:
        return False
    singly = _emergencies(one.solution, period) | _emergencies(other.solution, period)
    return _emergencies(both.solution, period) <= singly


def _with_surge(problem: RestorationProblem, check: Check, state: State) -> Surge | None:
    """The state with the best settings under its surge; None if it is worse than protection alone.

    The best settings may trade an undervoltage for an overvoltage, which no surge excuses. So they
    are sought again within the limits for a surge, and at last those of protection alone are tried.
    """
    period = problem.situation.period
    alone = period.protection_alone
    if not (alone and (ac := _settled(problem, check, state, period).solution)):
        return None
    is_part = is_part_of_protection_alone(ac.supply, period)
    tiers = LimitTiers.of(period).for_surge(is_part)
    bound = tiers.applied_to(period)
    way = tiers.on_the_way_to(ac).applied_to(period) if is_part else bound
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
