"""What a robust decision reports besides its switching."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....scenarios.case import Case
from .budgets import BudgetSearch
from .columns import RobustPeriod
from .generation import Candidate


def summarise(
    case: Case, asked: int | None, search: BudgetSearch
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The facts and the tables. `asked` is the budget; None for a deterministic strategy."""
    runs, chosen = search.runs, search.chosen
    best = chosen.best if chosen else None
    rows = [row for run in runs for row in run.log]
    facts: dict[str, Any] = {}
    tables = {"bounds": [{"iteration": k} | row for k, row in enumerate(rows, 1)]}
    if asked is not None:
        facts = {"robust": bool(chosen and chosen.budget == asked), "budget": asked}
        if not facts["robust"]:
            facts["largest_budget"] = chosen.budget if chosen else None
            facts["notice"] = _notice(asked, facts["largest_budget"], bool(search.reason))
    if chosen and best:
        shares = [stretch.share for stretch in chosen.stretches]
        restored_kw = float(np.dot(shares, [outcome.restored_kw for outcome in best.worst]))
        facts["restored_kw" if asked is None else "guaranteed_kw"] = restored_kw
        facts["search_finished"] = chosen.finished
        if chosen.out_of_nodes:
            facts["stopped"] = "work limit"
        tables["periods"] = _periods(case, chosen.stretches, best)
        if asked:
            proven = all(assessment.proven for assessment in best.assessments)
            facts["worst_case_proven"] = proven
            facts["worst_case_basis"] = _basis(case, proven)
            facts["big_m_share"] = max(run.big_m_share for run in runs)
            tables["worst_case"] = _worst_case(case, chosen.stretches, best)
    return facts | {"iterations": len(rows)}, tables


def _basis(case: Case, proven: bool) -> str:
    """What the worst case rests on, and so what its proof does not cover."""
    checked = case.scenario.controller.ac_check
    if not proven:
        basis = "only the corners that were solved; another may be worse"
    elif checked:
        basis = "proven for the corrected linear model; AC solved only the corners that it found"
    else:
        basis = "proven for the linear model, without AC"
    if case.scenario.limits.excuse_healthy:
        basis += "; what the healthy feeder breaks at a corner is excused there"
    return basis


def _notice(asked: int, met: int | None, cut_short: bool) -> str:
    none = "The search was cut short before it found a plan that is" if cut_short else "No plan is"
    if met is None:
        return f"{none} robust, or even keeps all firm load at the centre of the set."
    return f"{none} robust for the budget of {asked}. This plan meets a budget of {met}."


def _periods(
    case: Case, stretches: Sequence[RobustPeriod], plan: Candidate
) -> list[dict[str, Any]]:
    rows, load_kw = [], np.array([load.kw for load in case.feeder.loads])
    for stretch, judge, worst in zip(stretches, plan.judges, plan.worst, strict=True):
        situation, ac = stretch.exposure.situation, worst.verdict and worst.verdict.solution
        demand_kw = load_kw * situation.period.scheduled_scale
        rows.append(
            {
                "time": case.clock(situation.step),
                "outage_kw": float(demand_kw[judge.outage].sum()),
                "expected_kw": judge.expected.restored_kw,
                "worst_case_kw": worst.restored_kw,
                "vmin_pu": ac.v_range_pu[0] if ac and ac.supply.grid_forming_sources else None,
                "open": " ".join(sorted(worst.state.open)),
            }
        )
    return rows


def _worst_case(
    case: Case, stretches: Sequence[RobustPeriod], plan: Candidate
) -> list[dict[str, Any]]:
    """A table of the loads and DERs at their bounds in each period's worst case."""
    rows, feeder = [], case.feeder
    for stretch, worst in zip(stretches, plan.worst, strict=True):
        members = stretch.exposure.set
        names = [feeder.loads[k].name for k in members.loads]
        names += [feeder.ders[d].name for d in members.ders]
        for bound, sign in (("high", 1), ("low", -1)):
            if there := [names[k] for k in np.flatnonzero(worst.deviation == sign)]:
                time = case.clock(stretch.exposure.situation.step)
                rows.append({"time": time, "bound": bound, "members": " ".join(there)})
    return rows
