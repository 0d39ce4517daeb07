"""What protection alone would have served in a run. It needs no power flow, and so costs little."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, Damage, State
from ..feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ..feeders_dss.operation.timing import INSTANT_MIN
from ..feeders_dss.typing import Bools
from ..scenarios.case import Case
from .common.from_case import first_state, timing
from .plant.fuses import switchgear_of
from .plant.pending_events import PendingEvents
from .results.run import Run


def protection_alone(run: Run, case: Case, network: Network) -> pd.DataFrame:
    """The timeline of the run's events under strategy `none`, in which crews put back repairs.

    It has `at_min`, `duration_min`, `served_kw`, `unserved_kwh` and `weighted_unserved_kwh`.
    """
    demand_kw = np.asarray(run.loads["demand_kw"], float).reshape(run.summary.steps, -1)
    rows = []
    for step, at_min, minutes, served in _spells(run, case, network):
        lost_kwh = demand_kw[step] * ~served * minutes / 60
        rows.append(
            (at_min, minutes, demand_kw[step] @ served, lost_kwh.sum(), lost_kwh @ case.weights)
        )
    columns = ["at_min", "duration_min", "served_kw", "unserved_kwh", "weighted_unserved_kwh"]
    return pd.DataFrame(rows, columns=columns)


def _spells(run: Run, case: Case, network: Network) -> Iterator[tuple[int, float, float, Bools]]:
    """Each stretch of a step in which nothing changes, with the loads that have supply."""
    step_min, times = case.scenario.step_min, timing(case, network)
    normal = State.normal(case.feeder, Conditions.nominal(case.feeder))
    gear = switchgear_of(case, network, first_state(case, network, normal))
    memory = times.begin(gear.state, 0.0, step_min, 0.0)
    events = run.events.assign(targets=[[name] for name in run.events["element"]])
    by_step = dict(list(events[["kind", "at_min", "targets"]].groupby(events["step"])))
    for step in range(run.summary.steps):
        own = by_step[step].to_dict("records") if step in by_step else []
        pending, end_min = PendingEvents(case.scenario, step, own), (step + 1) * step_min
        memory, sheet = replace(memory, at_min=step * step_min), None
        while (left_min := end_min - memory.at_min) > INSTANT_MIN:
            for event in (due := pending.take(memory.at_min)):
                gear.apply_event(event, event["targets"][0])
            if due or sheet is None:
                sheet = list(_put_back(network, gear.state, normal, gear.damage))
            memory = times.order(memory, gear.state, sheet)
            wait_min = times.wait_min(memory, sheet[0]) if sheet else left_min
            if wait_min > INSTANT_MIN:
                minutes = min(wait_min, left_min, pending.wait_min(memory.at_min))
                yield step, memory.at_min, minutes, network.supply(gear.state).loads
                memory = replace(memory, at_min=memory.at_min + minutes)
            else:
                gear.command(sheet[0], gear.state)
                memory = times.done(memory, sheet.pop(0))


def _put_back(
    network: Network, state: State, normal: State, damage: Damage
) -> Iterator[list[Operation]]:
    for operation in operations_between(network, state, normal):
        after = operate(network, state, operation, damage)
        possible = operation.name not in damage.stuck and operations_between(network, state, after)
        if possible and not interlock(network, after, damage):
            state = after
            yield [replace(operation, by="crew")]
