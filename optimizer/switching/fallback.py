"""The last resort: a safe state that needs no MILP, and that keeps as much load as it can."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...feeders_dss.operation.limits import Verdict
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem, Topology
from ..strategy import Check, Decision, Fallback, Stage
from .ways import AT_ONCE, at_once, way_to_any


def fall_back(problem: RestorationProblem, check: Check | None, reason: str) -> Decision:
    """The present state if it is safe, and else the nearest that is."""
    state = problem.situation.state
    if check is None:
        return Decision((Stage((), state, None),), fallback="hold", reason=reason)
    search = QuickSearch(problem, check)
    if not (present := search.settle(state)).safe:
        make_safe(search, [present, *unaided(search)])
    stages, facts = way_to_best(search, check, set()), {}
    if not stages:
        stages = at_once(problem, search.found[-1])
        facts = {"notice": AT_ONCE} if len(stages[0].operations) > 1 else {}
    return Decision(stages, fallback=label(problem, check, stages), reason=reason, facts=facts)


def unaided(search: QuickSearch) -> list[Verdict]:
    """All transfers undone: what protection alone serves, and the islands beside it."""
    problem, now = search.problem, search.problem.situation
    network, alone = problem.network, now.period.unaided
    if alone is None:
        return []
    live, running = network.supply(alone).buses, network.supply(now.state)
    islands = {n for n in now.state.forming if n in network.der_index}
    islands = {
        n
        for n in islands
        if not live[running.island == running.grid_forming_sources.index(n)].any()
    }
    local = problem.scope.local
    state = replace(
        alone,
        forming=alone.forming | islands,
        pickup=np.where(live[network.load_bus], 1.0, now.state.pickup),
        der_kva=np.where(live[network.der_bus], alone.der_kva, now.state.der_kva),
        taps=np.where(
            live[network.regulator_bus] & (not local.regulators), alone.taps, now.state.taps
        ),
        shunts_on=np.where(
            live[network.shunt_bus] & (not local.capacitors), alone.shunts_on, now.state.shunts_on
        ),
    )
    verdict = search.settle(state)
    if verdict.safe or not islands:
        return [verdict]
    return [verdict, search.settle(replace(state, forming=alone.forming))]


def make_safe(
    search: QuickSearch, starts: list[Verdict], hurried: Callable[[], bool] = lambda: False
) -> None:
    """Moves load to other feeders, and then drops the least that cures these states.

    If `hurried`, any safe state will do.
    """
    for start in (verdict for verdict in starts if not verdict.safe):
        if not (search.found and hurried()):
            search.cure(start)
    if not search.found:
        search.settle(replace(search.problem.situation.state, forming=frozenset()))


def way_to_best(search: QuickSearch, check: Check, unreachable: set[Topology]) -> tuple[Stage, ...]:
    """To the best state that has been found, or as far towards it as is safe. It may be empty.

    The search's own check will not do: it starts local controls from the present in every state.
    """
    plans = [verdict.solution for verdict in reversed(search.found) if verdict.solution]
    return way_to_any(search.problem, check, plans, unreachable).stages


def label(problem: RestorationProblem, check: Check, stages: tuple[Stage, ...]) -> Fallback:
    """What kind of fallback these stages are."""
    now, final = problem.situation.state, stages[-1].state
    gain_kw = problem.served_kw(final) - problem.served_kw(now)
    switches = any(stage.operations for stage in stages)
    if gain_kw > 1e-6 or (switches and gain_kw > -1e-6):
        return "best_checked"
    if not check(now).safe:
        return "shed"
    return "best_checked" if switches else "hold"
