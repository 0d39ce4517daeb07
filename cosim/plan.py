"""One decision, as a switching sheet with the AC margins of every state on the way."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..feeders_dss.activity import activity
from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.cells import Cells
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import State
from ..feeders_dss.operation.solution import Solution
from ..optimizer.explain.explainer import Causes, Explainer
from ..optimizer.explain.sectionalising import promising_lines
from ..optimizer.strategy import Candidate
from ..scenarios.case import Case
from . import switching_sheet as sheet
from .advice import Adviser, Solve, as_settings
from .common.circuit_pool import CircuitPool
from .common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from .controller.controller import Controller, DecisionResult
from .fault_levels import fault_fields
from .order_files import PAGE, WORKBOOK, write_order
from .plan_work import stand_by_for_work, way_back
from .plant.plant import Plant
from .results.causes import COLUMNS as CAUSE_COLUMNS
from .results.folder import require_room, write_tables
from .switching_order import SwitchingOrder, isolation

_OWN_TABLES = (
    "sheet",
    "cells",
    "loads",
    "ders",
    "causes",
    "candidates",
    "switching_order",
    "isolation",
    "fault_levels",
)
_DAMAGE = ("trip", "fault", "stuck", "planned")
_NOISE_KW = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """One decision: what to switch, what that serves, and why the rest stays dark.

    Attributes:
        name: The scenario's name.
        step: The number of the step, from 0.
        time: When the step starts.
        damage: The damage that stands, each item such as "fault line.l116".
        protection: What protection did before the sheet starts.
        sheet: A row for each state that is commanded, in order, with its AC margins and their
            places.
        loads: What each load gets, and when. One that is dark or shed has a `cause` and a
            `cause_place`.
        ders: What each DER gives in the final state.
        demand_kw: The scheduled demand.
        served_kw: The load that the final state serves.
        switch_operations: The number of opens and closes by the controller.
        safe: Whether the final state passes the AC check.
        rejections: Why the AC check turned each proposal down.
        fallback: What it fell back on, if anything.
        fallback_reason: Why it fell back.
        decision_seconds: The time that the decision took.
        warnings: What was doubtful in the feeder and the scenario.
        facts: What else the strategy has to say.
        tables: The strategy's own logs.
        cells: The load blocks between the switches, each with its source and its time of
            restoration.
        case: The scenario, as it was loaded.
        state: The final state.
        causes: The load that the final state leaves out, in kW by cause and place, the most first.
        tolerated: Normal limits that the final state breaks, but that the fault left or no control
            relieves.
        advice: With `advise`: changes that restore more load, each with its `restored_kw`.
        candidates: The plans that were considered: the `source`, weighted `served_kw` and
            `operations` of each, whether it was `chosen`, and the `rule` and `reason`.
        return_sheet: After planned work, the `sheet` that puts the feeder back; otherwise None.
        switching_order: Both sheets as numbered steps: the device and its type, who acts, what it
            isolates, and the customers affected.
        isolation: The points of isolation of each piece of planned work and of each fault.
        notices: What the controller has to say of either sheet, such as why it closes no loop.
        fault_levels: For each closed protective `device` of the final state, its `load_a` and
            `pickup_a`, and the `min_fault_a` and `max_fault_a` of its zone.
        checked: What `safe` covers on this feeder, in words.
    """

    name: str
    step: int
    time: str
    damage: tuple[str, ...]
    protection: tuple[str, ...]
    sheet: pd.DataFrame
    loads: pd.DataFrame
    ders: pd.DataFrame
    demand_kw: float
    served_kw: float
    switch_operations: int
    safe: bool
    rejections: tuple[str, ...]
    fallback: str | None
    fallback_reason: str
    decision_seconds: float
    warnings: tuple[Problem, ...]
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    case: Case | None = None
    state: State | None = None
    causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    tolerated: tuple[str, ...] = ()
    advice: pd.DataFrame | None = None
    candidates: pd.DataFrame = field(default_factory=pd.DataFrame)
    return_sheet: pd.DataFrame | None = None
    switching_order: pd.DataFrame = field(default_factory=pd.DataFrame)
    isolation: pd.DataFrame = field(default_factory=pd.DataFrame)
    notices: tuple[str, ...] = ()
    fault_levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    checked: str = ""


@dataclass(frozen=True, eq=False)
class _Decided:
    """A plan, with the controller and the decision that it came from."""

    plan: Plan
    causes: Causes
    controller: Controller
    answer: DecisionResult
    plant: Plant
    commanded: sheet.Sheet


def plan(
    scenario: ScenarioLike,
    *,
    step: int | None = None,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    output: str | Path | Literal[False] | None = None,
    force: bool = False,
    advise: bool = False,
    repaired: str | Sequence[str] = (),
) -> Plan:
    """The decision for the damage that stands at a step, starting from the scenario's first state.

    Args:
        scenario: A file, a bundled name, a `Case` or a mapping.
        step: The step to plan, counted from 0. By default it is the step of the first event.
        strategy: Replaces `controller.strategy`: a name, a class, an instance or "module:Class".
        overrides: Changes to the scenario, as in `{"limits.vmin_pu": 0.93}`.
        output: A folder for the tables, as CSV files, and for the switching order as a page to
            print and as a workbook.
        force: Replaces files of the same names there.
        advise: Also finds what would restore more load, by planning a dozen or two variants. To
            follow a row of `Plan.advice`, plan again with its `overrides` and `repaired`.
        repaired: Damaged elements, by their full names, that count as repaired.

    Raises:
        InputError: With all that is wrong in the input.
    """
    case, network = prepare(scenario, strategy, overrides)
    output = None if output is False else output
    names = (*_OWN_TABLES, "advice") if advise else _OWN_TABLES
    if output is not None:
        require_room(Path(output), [*(f"{name}.csv" for name in names), PAGE, WORKBOOK], force)
    mended = (repaired,) if isinstance(repaired, str) else tuple(repaired)
    decided = _decide(case, network, step, mended)
    result = replace(decided.plan, **fault_fields(decided.controller, decided.answer))

    def solve(more: Mapping[str, Any], also: tuple[str, ...]) -> tuple[Plan, Causes]:
        changed = prepare(scenario, strategy, _joined(overrides, more)) if more else (case, network)
        variant = _decide(*changed, result.step, (*mended, *also))
        return variant.plan, variant.causes

    if advise:
        result = replace(result, advice=_advice(decided, solve))
    result = _with_order(result, decided)
    if output is not None:
        tables = {**result.tables, **{name: getattr(result, name) for name in names}}
        if result.return_sheet is not None:
            tables["return_sheet"] = result.return_sheet
        if result.advice is not None:
            tables["advice"] = result.advice.map(
                lambda c: shlex.join(c) if isinstance(c, tuple) else c
            )
        write_tables(Path(output), tables, force)
        write_order(result, Path(output))
    return result


def _with_order(result: Plan, decided: _Decided) -> Plan:
    """The plan with its switching order, and with the way back if there is planned work."""
    plant, decisions = decided.plant, [decided.answer.decision]
    final, damage = decided.commanded.stages[-1].state, decided.answer.situation.period.damage
    points, back = isolation(plant.case, plant.network, final, damage), None
    if damage.planned:
        back, later = way_back(plant, decided.controller, result.step, final)
        decisions += later
    notices = dict.fromkeys(decision.facts.get("notice") for decision in decisions)
    return replace(
        result,
        return_sheet=back and back.table,
        switching_order=SwitchingOrder(plant.case, plant.network, points).table(
            decided.commanded, back
        ),
        isolation=points,
        notices=tuple(str(notice) for notice in notices if notice),
    )


def _joined(overrides: Overrides, more: Mapping[str, Any]) -> Overrides:
    if isinstance(overrides, Mapping):
        return {key: value for key, value in overrides.items() if key not in more} | dict(more)
    return [*([overrides] if isinstance(overrides, str) else overrides or ()), *as_settings(more)]


def _advice(decided: _Decided, solve: Solve) -> pd.DataFrame:
    controller, situation = decided.controller, decided.answer.situation
    final, damage = decided.answer.decision.stages[-1].state, situation.period.damage
    check = partial(controller.twin, period=situation.period, stored_kwh=situation.stored_kwh)
    trials = Explainer(controller.setup).trials(situation, check, final)
    places = promising_lines(controller.scope, situation, trials, final, decided.causes)
    assert decided.plan.case
    standing = unrepaired(decided.plan.case, decided.plan.step)
    damaged = _damaged(standing) & (damage.names | damage.stuck)
    return Adviser(controller.case, decided.plan, decided.causes, solve).advice(
        sorted(damaged), places
    )


@activity("Deciding")
def _decide(case: Case, network: Network, step: int | None, repaired: Sequence[str]) -> _Decided:
    if step is None:
        step = min((event.step for event in case.events if event.step < case.steps), default=0)
        step = step if case.scenario.blackout_min is None else 0
    if not 0 <= step < case.steps:
        raise InputError(f"{case.name} has no step {step}. Choose one from 0 to {case.steps - 1}.")
    events = _without(unrepaired(case, step), repaired, step)
    circuits = CircuitPool(share=True, one_engine=True)
    plant, controller = Plant(case, network, step, circuits), Controller(case, network, circuits)
    plant.begin(step, events)
    plant.have_waited(_outage_min(case, step, events))
    stand_by_for_work(plant, step)
    answer = controller.decide(plant.measurements())
    situation, decision = answer.situation, answer.decision
    check = partial(controller.twin, period=situation.period, stored_kwh=situation.stored_kwh)
    commanded = sheet.Sheet.of(controller, answer)
    verdict = commanded.verdict
    final, damage = decision.stages[-1].state, situation.period.damage
    causes = Explainer(controller.setup).explain(situation, decision, check)
    causes = {load: cause for load, cause in causes.items() if cause.kind != "switching"}
    loads, cells = _restoration(controller, answer, verdict.solution)
    for column, attribute in zip(CAUSE_COLUMNS, ("kind", "place", "detail"), strict=True):
        loads[column] = pd.Series(
            {k: getattr(c, attribute) for k, c in causes.items()}, dtype=object
        )
    der_kva = verdict.solution.der_kva if verdict.solution else final.der_kva
    broken = damage.names - (damage.tagged.keys() - plant.gear.damage.names)
    result = Plan(
        name=case.name,
        step=step,
        time=case.clock(step),
        damage=(
            *(f"{'fault' if n in damage.faulted else 'trip'} {n}" for n in sorted(broken)),
            *(f"planned {name}" for name in sorted(damage.planned)),
        ),
        protection=tuple(f"{done['action']} {done['element']}" for done in plant.ledger.actions),
        sheet=commanded.table,
        loads=loads,
        ders=pd.DataFrame(
            {
                "der": [der.name for der in case.feeder.ders],
                "forming": [der.name in final.forming for der in case.feeder.ders],
                "p_kw": der_kva.real,
                "q_kvar": der_kva.imag,
            }
        ),
        demand_kw=float(loads["demand_kw"].sum()),
        served_kw=float(loads["served_kw"].sum()),
        switch_operations=sum(
            operation.by == "controller" and operation.verb in ("open", "close")
            for stage in decision.stages
            for operation in stage.operations
        ),
        safe=verdict.safe,
        rejections=decision.rejections,
        fallback=decision.fallback,
        fallback_reason=decision.reason,
        decision_seconds=answer.seconds,
        warnings=case.warnings,
        facts=dict(decision.facts),
        tables={name: pd.DataFrame(list(rows)) for name, rows in decision.tables.items()},
        cells=cells,
        case=case,
        state=final,
        causes=_by_cause(loads),
        tolerated=tuple(map(str, verdict.tolerated)),
        candidates=pd.DataFrame(
            map(asdict, decision.candidates), columns=[f.name for f in fields(Candidate)]
        ),
    )
    return _Decided(result, causes, controller, answer, plant, commanded)


def _by_cause(loads: pd.DataFrame) -> pd.DataFrame:
    out = loads.assign(unserved_kw=loads["demand_kw"] - loads["served_kw"])
    groups = out[out["unserved_kw"].abs() > _NOISE_KW].groupby(list(CAUSE_COLUMNS), as_index=False)
    sums = groups.agg(unserved_kw=("unserved_kw", "sum"), loads=("load", "size"))
    return sums.sort_values("unserved_kw", ascending=False, kind="stable", ignore_index=True)


def _damaged(events: list[dict[str, Any]]) -> set[str]:
    return {n for e in events if e["kind"] in _DAMAGE for n in e["targets"]}


def _without(
    events: list[dict[str, Any]], repaired: Sequence[str], step: int
) -> list[dict[str, Any]]:
    names, damaged = {name.lower() for name in repaired}, _damaged(events)
    for name in sorted(names - damaged):
        have = f" Damaged are: {', '.join(sorted(damaged))}." if damaged else " Nothing is."
        raise InputError(f'--repaired: "{name}" is not damaged at step {step}.{have}')
    return [
        event | {"targets": [n for n in event["targets"] if n not in names]} for event in events
    ]


def unrepaired(case: Case, step: int) -> list[dict[str, Any]]:
    """The events up to this step, without the damage that has been repaired by then."""
    events: list[dict[str, Any]] = []
    start_min = step * case.scenario.step_min
    for event in (event for event in case.events if event.step <= step):
        if event.at_min > start_min + 1e-6:  # With exact timing, the step's damage all acts now.
            if event.kind in _DAMAGE:
                events.append(asdict(event) | {"at_min": start_min})
        elif event.kind == "repair":
            for earlier in events:
                earlier["targets"] = [n for n in earlier["targets"] if n not in event.targets]
        else:
            events.append(asdict(event))
    return events


def _outage_min(case: Case, step: int, events: list[dict[str, Any]]) -> float:
    """The minutes since the blackout, or since the oldest damage that stands."""
    step_min, blackout_min = case.scenario.step_min, case.scenario.blackout_min
    if blackout_min is not None:
        return blackout_min + step * step_min
    damage = [e for e in events if e["targets"] and e["kind"] in ("trip", "fault")]
    return (step - min((event["step"] for event in damage), default=step)) * step_min


def _restoration(
    controller: Controller, answer: DecisionResult, ac: Solution | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The loads and the cells, each with its estimated time of restoration."""
    case, network, situation = controller.case, controller.network, answer.situation
    stages = answer.decision.stages
    states = [situation.state, *(stage.state for stage in stages)]
    supplies = [network.supply(state) for state in states]
    served = [state.pickup * supply.loads for state, supply in zip(states, supplies, strict=True)]
    served[-1] = ac.served if ac else served[-1]
    faulted = situation.period.damage.faulted
    cell_of = Cells(network, controller.scope.operable, situation.state, faulted).of_bus
    first_bus = sheet.first_buses(network, cell_of)
    demand_kw = network.load_kva.real * situation.period.scheduled_scale
    loads = pd.DataFrame(
        {
            "load": [load.name for load in case.feeder.loads],
            "weight": case.weights,
            "demand_kw": demand_kw,
            "served_kw": demand_kw * served[-1],
            "has_supply": supplies[-1].loads,
            "cell": [network.bus_names[bus] for bus in first_bus[cell_of[network.load_bus]]],
            "restored_min": sheet.restored_min(situation, stages, served),
        }
    )
    if homes := situation.period.conditions.homes:
        loads["homes_preferred_kw"] = homes.preferred_kw
        loads["homes_kw"] = homes.granted_kw(states[-1].home_kw) * served[-1]
    bus_min = sheet.restored_min(situation, stages, [s.buses.astype(float) for s in supplies])
    cells = sheet.cells(network, cell_of, loads, bus_min, states[-1])
    for table in (loads, cells):
        at_min = situation.memory.at_min + table["restored_min"]
        table["restored_at"] = ["" if np.isnan(at) else case.clock_at(at) for at in at_min]
    return loads, cells
