"""One decision, as a switching sheet with the AC margins of every state on the way."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.limits import Verdict, power_range_kw
from ..feeders_dss.network import Network
from ..feeders_dss.state import State
from ..optimizer.problem import Situation
from ..scenarios.case import Case
from .controller import Answer, Controller
from .plant import Plant
from .prepare import Overrides, ScenarioLike, prepare


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    step: int
    time: str
    damage: tuple[str, ...]
    """Such as "fault line.l116"."""
    protection: tuple[str, ...]
    """What protection did before the sheet starts."""
    sheet: pd.DataFrame
    """A row for each state that is commanded, in order."""
    loads: pd.DataFrame
    ders: pd.DataFrame
    demand_kw: float
    served_kw: float
    switch_operations: int
    safe: bool
    """Whether the final state passes the AC check."""
    rejections: tuple[str, ...]
    fallback: str | None
    fallback_reason: str
    decision_seconds: float
    warnings: tuple[Problem, ...]
    facts: dict[str, Any] = field(default_factory=dict)
    """What else the strategy has to say."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def plan(
    scenario: ScenarioLike,
    *,
    step: int | None = None,
    strategy: str | None = None,
    overrides: Overrides = (),
) -> Plan:
    """The decision for the damage that stands at a step, starting from the normal state.

    By default `step` is that of the first event.
    """
    return plan_case(*prepare(scenario, strategy, overrides), step)


def plan_case(case: Case, network: Network, step: int | None = None) -> Plan:
    if step is None:
        step = min((event.step for event in case.events if event.step < case.steps), default=0)
    if not 0 <= step < case.steps:
        raise InputError(f"{case.name} has no step {step}. Choose one from 0 to {case.steps - 1}.")
    plant, controller = Plant(case, network, step), Controller(case, network)
    answer = controller.decide(plant.begin(step, _unrepaired(case, step)))
    protection = tuple(f"{action['action']} {action['element']}" for action in plant.actions)
    situation, decision = answer.situation, answer.decision
    verdicts = [
        stage.verdict or controller.twin(stage.state, situation.period, situation.stored_kwh)
        for stage in decision.stages
    ]
    final, damage = decision.stages[-1].state, situation.period.damage
    demand_kw = network.load_kva.real * situation.period.conditions.load_scale
    served_kw = demand_kw * final.pickup * network.supply(final).loads
    der_kva = verdicts[-1].solution.der_kva if verdicts[-1].solution else final.der_kva
    feeder = case.feeder
    return Plan(
        name=case.name,
        step=step,
        time=case.clock(step),
        damage=tuple(
            f"{'fault' if n in damage.faulted else 'trip'} {n}" for n in sorted(damage.names)
        ),
        protection=protection,
        sheet=_sheet(network, answer, verdicts),
        loads=pd.DataFrame(
            {
                "load": [load.name for load in feeder.loads],
                "weight": case.weights,
                "demand_kw": demand_kw,
                "served_kw": served_kw,
                "has_supply": network.supply(final).loads,
            }
        ),
        ders=pd.DataFrame(
            {
                "der": [der.name for der in feeder.ders],
                "forming": [der.name in final.forming for der in feeder.ders],
                "p_kw": der_kva.real,
                "q_kvar": der_kva.imag,
            }
        ),
        demand_kw=float(demand_kw.sum()),
        served_kw=float(served_kw.sum()),
        switch_operations=sum(
            operation.by == "controller" and operation.verb in ("open", "close")
            for stage in decision.stages
            for operation in stage.operations
        ),
        safe=verdicts[-1].safe,
        rejections=decision.rejections,
        fallback=decision.fallback,
        fallback_reason=decision.reason,
        decision_seconds=answer.seconds,
        warnings=case.warnings,
        facts=dict(decision.facts),
        tables={name: pd.DataFrame(list(rows)) for name, rows in decision.tables.items()},
    )


def _unrepaired(case: Case, step: int) -> list[dict[str, Any]]:
    """The events up to this step, without the damage that has been repaired by then."""
    events: list[dict[str, Any]] = []
    for event in (event for event in case.events if event.step <= step):
        if event.kind == "repair":
            for earlier in events:
                earlier["targets"] = [n for n in earlier["targets"] if n not in event.targets]
        else:
            events.append(asdict(event))
    return events


def _sheet(network: Network, answer: Answer, verdicts: list[Verdict]) -> pd.DataFrame:
    rows, before = [], answer.situation.state
    for order, (stage, verdict) in enumerate(zip(answer.decision.stages, verdicts, strict=True), 1):
        rows.append(
            {
                "order": order,
                "operation": " and ".join(map(str, stage.operations)),
                "settings": "; ".join(_changes(network, before, stage.state)),
                **_margins(verdict, answer.situation),
                "violation": str(verdict.violations[0]) if verdict.violations else "",
            }
        )
        before = stage.state
    return pd.DataFrame(rows)


def _changes(network: Network, before: State, after: State) -> list[str]:
    feeder = network.feeder
    changes = [
        f"{feeder.regulators[r].name} tap {after.taps[r]:+.0f}"
        for r in np.flatnonzero(before.taps != after.taps)
    ]
    changes += [
        f"{feeder.shunts[k].name} {'on' if after.shunts_on[k] else 'off'}"
        for k in np.flatnonzero(before.shunts_on != after.shunts_on)
    ]
    counts = {
        "loads shed": np.sum(after.pickup < before.pickup),
        "loads picked up": np.sum(after.pickup > before.pickup),
        "DER set-points": np.sum(np.abs(after.der_kva - before.der_kva) > 0.01),
    }
    return changes + [f"{what}: {count}" for what, count in counts.items() if count]


def _margins(verdict: Verdict, situation: Situation) -> dict[str, Any]:
    """Each is the least room to a limit; NaN where there is no such limit."""
    keys = (
        "served_kw",
        "vmin_pu",
        "vmax_pu",
        "voltage_margin_pu",
        "loading_margin",
        "source_margin",
    )
    ac, period, limits = verdict.solution, situation.period, situation.period.limits
    if ac is None:
        return dict.fromkeys(keys, np.nan)
    network = ac.supply.network
    voltage = np.minimum(ac.v_pu - limits.vmin_pu, limits.vmax_pu - ac.v_pu)[ac.supply.nodes]
    loading = (limits.loading - ac.loading)[ac.loading > 0]
    _, most_kw = power_range_kw(network.feeder, period, situation.stored_kwh)
    sources = []
    for name, given_kva in ac.former_kva.items():
        if kva := network.formers[name].kva:
            sources.append(1 - abs(given_kva.sum()) / kva)
        if name in network.der_index:
            index = network.der_index[name]
            sources.append(1 - np.abs(given_kva).max() / network.feeder.ders[index].phase_limit_kva)
            if most_kw[index] > 0:
                sources.append(1 - given_kva.sum().real / most_kw[index])
    served_kw = float(network.load_kva.real * period.conditions.load_scale @ ac.served)
    least = [float(min(room, default=np.nan)) for room in (voltage, loading, sources)]
    return dict(zip(keys, (served_kw, *ac.v_range_pu, *least), strict=True))
