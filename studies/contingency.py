"""One case of a scan: a line goes out, a strategy plans, and the plan is judged in AC."""

from __future__ import annotations

import zlib
from dataclasses import asdict, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..cosim.common.prepare import prepare
from ..cosim.controller.controller import Controller, DecisionResult
from ..cosim.plant.plant import Plant
from ..feeders_dss.grid.cells import Cells
from ..feeders_dss.grid.network import Network
from ..feeders_dss.operation.limits import Verdict
from ..feeders_dss.typing import Bools
from ..optimizer.problem import ControlScope, Situation
from ..optimizer.strategies.robust.exposure import outage_area
from ..optimizer.strategies.robust.judge import WorstCaseEvaluator
from ..scenarios.case import Case
from ..scenarios.events.event import Event
from ..scenarios.portable import Files, unpacked
from .strategy_code import with_code

Row = dict[str, Any]

STAND_IN = "mpc"
"""The files are read under this name for a strategy that comes as code."""


@lru_cache(maxsize=4)
def _load(
    files: tuple[tuple[str, str], ...], strategy: str, budget: int | None
) -> tuple[Case, Network]:
    # A strength gives way to the budget. Only a key that is there can be removed.
    changes = ["uncertainty.strength=0", "uncertainty.strength=", f"uncertainty.budget={budget}"]
    with unpacked(dict(files)) as scenario:
        case, network = prepare(scenario, strategy, [] if budget is None else changes)
    from_normal = case.scenario.model_copy(update={"blackout_min": None})
    return replace(case, scenario=from_normal), network


def load_variant(files: Files, strategy: str, budget: int | None = None) -> tuple[Case, Network]:
    return _load(tuple(files.items()), strategy, budget)


def judge_contingency(
    files: Files,
    elements: list[str],
    damage: Any,
    step: int,
    strategy: str,
    budget: int | None,
    draws: int,
    code: str | None = None,
) -> Row:
    """Plans for one outage, and judges the plan in AC.

    A plan made for another `budget` is still judged against the scenario's own uncertainty set.
    """
    strategy = strategy if code is None else STAND_IN
    case, network = load_variant(files, strategy, budget)
    case = with_code(case, code)
    event = Event(step * case.scenario.step_min, step, damage, tuple(elements), elements[0])
    controller = Controller(case, network)
    answer = controller.decide(Plant(case, network, step).begin(step, [asdict(event)]))
    row = _nominal(controller, answer) | _remarks(answer)

    situation, stated = answer.situation, load_variant(files, strategy)[0]
    if not stated.uncertainty.around(situation.period.conditions, step).size:
        return row | {
            "worst_safe": row["nominal_safe"],
            "worst_restored_kw": row["nominal_restored_kw"],
            "worst_violation": row["nominal_violation"],
        }
    judge = WorstCaseEvaluator(
        replace(controller.setup, case=stated),
        situation,
        answer.decision.stages[-1].state,
        partial(controller.twin, period=situation.period, stored_kwh=situation.stored_kwh),
    )
    # Every strategy meets the same draws, whichever other lines are scanned.
    seed = case.scenario.seed << 32 | zlib.crc32(elements[0].encode())
    return row | _worst(judge) | _monte_carlo(judge, draws, seed)


def _nominal(controller: Controller, answer: DecisionResult) -> Row:
    """Judges the switching sheet at the forecast demand. Every state on it must be safe."""
    network, situation, stages = controller.network, answer.situation, answer.decision.stages
    verdicts = [
        stage.verdict or controller.twin(stage.state, situation.period, situation.stored_kwh)
        for stage in stages
    ]
    final, ac = stages[-1].state, verdicts[-1].solution
    demand_kw = np.maximum(network.load_kva.real * situation.period.scheduled_scale, 0)
    demand_kw *= network.load_connected
    served_kw = demand_kw * final.pickup * network.supply(final).loads
    outage = outage_area(controller.scope, situation)
    operations = [
        operation
        for stage in stages
        for operation in stage.operations
        if operation.by == "controller" and operation.verb in ("open", "close")
    ]
    vmin_pu, vmax_pu = ac.v_range_pu if ac else (np.nan, np.nan)
    return {
        "outage_kw": demand_kw[outage].sum(),
        "restorable_kw": demand_kw[outage & _within_reach(controller.scope, situation)].sum(),
        "switch_operations": len(operations),
        "switching": "; ".join(map(str, operations)),
        "nominal_safe": all(verdict.safe for verdict in verdicts),
        "nominal_restored_kw": served_kw[outage].sum() - (demand_kw - served_kw)[~outage].sum(),
        "nominal_violation": next(filter(None, map(_violation, verdicts)), ""),
        "vmin_pu": vmin_pu,
        "vmax_pu": vmax_pu,
    }


def _within_reach(scope: ControlScope, situation: Situation) -> Bools:
    """The loads that some switching joins to a source or a forming DER, whatever the limits."""
    network, damage = scope.network, situation.period.damage
    cells = Cells(network, scope.operable, situation.state, damage.faulted)
    dead = np.isin(cells.of_bus, list(cells.faulted(damage.faulted)))
    closed = network.closed(situation.state.open) | scope.operable
    closed &= network.closed(damage.names)
    closed[network.link_branch[dead[network.link_from] | dead[network.link_to]]] = False
    part = network.components(closed)
    roots = [
        network.bus_index[s.bus]
        for n, s in network.grid_forming_sources.items()
        if n not in damage.names
    ]
    return (np.isin(part, part[roots]) & ~dead)[network.load_bus]


def _remarks(answer: DecisionResult) -> Row:
    decision = answer.decision
    return {
        "guaranteed_kw": decision.facts.get("guaranteed_kw"),
        "notice": decision.facts.get("notice") or "",
        "fallback": f"{decision.fallback}: {decision.reason}" if decision.fallback else "",
        "decision_seconds": answer.seconds,
    }


def _worst(judge: WorstCaseEvaluator) -> Row:
    worst = judge.worst_case()
    return {
        "worst_safe": worst.safe,
        "worst_restored_kw": judge.net_kw(worst),
        "worst_violation": "" if worst.safe else _violation(worst.verdict),
    }


def _monte_carlo(judge: WorstCaseEvaluator, draws: int, seed: int) -> Row:
    if not draws:
        return {}
    outcomes = map(judge.respond, judge.set.draws(draws, seed))
    restored_kw = [judge.net_kw(outcome) for outcome in outcomes if outcome.safe]
    return {
        "draws": draws,
        "failed_draws": draws - len(restored_kw),
        "mean_restored_kw": sum(restored_kw) / draws,
    }


def _violation(verdict: Verdict | None) -> str:
    return str(verdict.violations[0]) if verdict and verdict.violations else ""
