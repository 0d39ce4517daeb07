"""The refinements of the chosen plan. Each returns a better sheet, or None if it has none."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import Operation, operate
from ..local_search.cold_load import cold_pickups
from ..local_search.reverse_power import settings_with_margin
from ..local_search.search import QuickSearch
from ..local_search.settings import relievable
from ..problem import ProblemFactory
from ..strategy import Check, Stage
from ..switching.order import Policy
from ..switching.sequencer import Sequencer, Sheet, order_in
from ..switching.sheet_times import (
    LostLoad,
    after_instant,
    as_cold_as,
    loses_less,
    timed,
    weighted_unserved_kwh,
)
from .deliberation import Deliberation

_QUICK_MIN = 5.0
"""The operating time within which an interruption stays momentary."""
_NO_MORE_ON_THE_WAY = Policy(breaks_first=True)
"""The limits for a surge admit all of it, so the order must keep the other blocks dark."""


def pick_up_cold_load(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Picks up the smallest blocks whose own surge breaks a limit, since waiting cannot help."""
    with turn.optional("the pickup of cold load"):
        for surge in cold_pickups(turn.problem, check, stages[-1].state):
            target = surge.solution.state
            if sheet := order_in(surge.period, turn.problem, check, target, _NO_MORE_ON_THE_WAY):
                return sheet
    return None


def relieve(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Reduces tolerated violations by volt/var control and load transfer."""
    problem, last = turn.problem, stages[-1]
    if not (last.verdict and last.verdict.safe and relievable(problem, last.verdict)):
        return None
    with turn.optional("relieving"):
        then = as_cold_as(problem, last)
        check = partial(check, period=then.situation.period)
        better = QuickSearch(then, check).relieved(last.verdict, turn.clock)
        if better is last.verdict or better.solution is None:
            return None
        state = better.solution.state
        if (state.open, state.forming) == (last.state.open, last.state.forming):
            return _with_last_settings(turn, check, stages, state)
        way, step_min = turn.sequencer.order(state), turn.plans.yardstick.step_min
        lost_kwh = partial(weighted_unserved_kwh, problem, horizon_min=step_min)
        return way if way and lost_kwh(way) <= lost_kwh(stages) + 1e-6 else None
    return None


def spare_costly_transfer(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Leaves out a transfer whose own interruption loses more than it restores until the repair."""
    if not turn.problem.situation.period.damage.names:  # the feeder must return to normal
        return None
    return turn.sequencer.before_costly_transfer(stages, 60 * turn.problem.outage_h)


def restore_remotely_first(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Restores what the quick switches alone can, ahead of the slow operations of the sheet."""
    problem, now = turn.problem, turn.problem.situation
    scope, lost = problem.scope, LostLoad.of(problem.scope, now, stages)
    quick = scope.operable & (scope.times.operating_min <= _QUICK_MIN)
    if lost.done_min <= _QUICK_MIN or lost.kw[-1] >= lost.kw[0] or not now.period.damage.names:
        return None
    # Cold loads and generators may have to be picked up in the order that was checked.
    if scope.times.remembers or not quick.any():
        return None
    with turn.optional("restoring by remote switches first"):
        problems = ProblemFactory(problem.model, plain=False)
        remote = problems.frame(replace(scope, operable=quick), now)
        search = QuickSearch(remote, check)
        if not search.settle(now.state).safe:
            return None
        search.restore(turn.clock)
        best = search.found[-1].solution
        if best is None or problem.served_kw(best.state) <= problem.served_kw(now.state) + 1e-6:
            return None
        if not (first := Sequencer.tuning(remote, check).order(best.state)):
            return None
        later = problems.frame(scope, after_instant(problem, first))
        if rest := Sequencer.tuning(later, check).order(stages[-1].state):
            way = timed(scope, now, (*first, *rest))
            return way if loses_less(scope, now, way, stages) else None
    return None


def reverse_power_margin(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Turns DERs down where unmeasured loads, if low, would drive power into an island's source."""
    found = settings_with_margin(turn.problem, check, stages[-1].state)
    return found and _with_last_settings(turn, partial(check, period=found[1]), stages, found[0])


def close_ahead(turn: Deliberation, check: Check, stages: Sheet) -> Sheet | None:
    """Closes slow switches between dead, sound cells before supply returns, as crews would."""
    problem, network, given = turn.problem, turn.problem.network, stages
    times, period = problem.scope.times, problem.situation.period
    # Cold loads, generators and a black start may have to be picked up in parts.
    if times.instant or times.remembers or period.protection_alone is None:
        return None
    live = network.supply(stages[-1].state).buses
    for s, switch in problem.switches.items():
        last, ends = stages[-1], network.ends(switch.name)
        slow = switch.operable and times.operating_min[s] > 0
        if not slow or network.normally_open[s] or live[ends].any():
            continue
        sound = problem.usable(switch, period.damage) and not problem.stuck(s, period.damage)
        if not (sound and problem.barred_cells.isdisjoint(switch.cells)):
            continue
        if len(set(network.components(network.closed(last.state.open))[ends])) == 1:
            continue  # it is closed, or would close a loop
        operation = Operation("close", switch.name)
        verdict = check(operate(network, last.state, operation, period.damage))
        if verdict.safe and verdict.solution:
            stages = (*stages, Stage((operation,), verdict.solution.state, verdict, last.at_min))
    return None if stages is given else stages


def _with_last_settings(
    turn: Deliberation, check: Check, stages: Sheet, state: State
) -> Sheet | None:
    """The sheet with other settings in its last stage, if they are safe after the stage before."""
    before = stages[-2].state if stages[1:] else turn.problem.situation.state
    verdict = check(turn.problem.scope.local.resuming(state, before))
    if not (verdict.safe and verdict.solution):
        return None
    return (*stages[:-1], replace(stages[-1], state=verdict.solution.state, verdict=verdict))
