"""One decision, as a switching sheet with the AC margins of every state on the way."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..feeders_dss.errors import InputError
from ..feeders_dss.limits import Period, Verdict
from ..feeders_dss.network import Network
from ..feeders_dss.state import State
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
    events = [asdict(event) for event in case.events if event.step <= step]
    answer = controller.decide(plant.begin(step, events))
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
    )


def _sheet(network: Network, answer: Answer, verdicts: list[Verdict]) -> pd.DataFrame:
    rows, before = [], answer.situation.state
    for order, (stage, verdict) in enumerate(zip(answer.decision.stages, verdicts, strict=True), 1):
        rows.append(
            {
                "order": order,
                "operation": " and ".join(map(str, stage.operations)),
                "settings": "; ".join(_changes(network, before, stage.state)),
                **_margins(verdict, answer.situation.period),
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


def _margins(verdict: Verdict, period: Period) -> dict[str, Any]:
    """Each is the least room to a limit; NaN where there is no such limit."""
    keys = (
        "served_kw",
        "vmin_pu",
        "vmax_pu",
        "voltage_margin_pu",
        "loading_margin",
        "source_margin",
    )
    ac, limits = verdict.solution, period.limits
    if ac is None:
        return dict.fromkeys(keys, np.nan)
    network = ac.supply.network
    voltage = np.minimum(ac.v_pu - limits.vmin_pu, limits.vmax_pu - ac.v_pu)[ac.supply.nodes]
    loading = (limits.loading - ac.loading)[ac.loading > 0]
    sources = []
    for name, given_kva in ac.former_kva.items():
        if kva := network.formers[name].kva:
            sources.append(1 - abs(given_kva.sum()) / kva)
        if name in network.der_index:
            der = network.feeder.ders[network.der_index[name]]
            sources += [
                1 - np.abs(given_kva).max() / der.phase_limit_kva,
                1 - given_kva.sum().real / der.kw,
            ]
    served_kw = float(network.load_kva.real * period.conditions.load_scale @ ac.served)
    least = [float(min(room, default=np.nan)) for room in (voltage, loading, sources)]
    return dict(zip(keys, (served_kw, *ac.v_range_pu, *least), strict=True))
