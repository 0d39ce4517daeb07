"""What `plan` does for planned work: crews stand by at its start, and the feeder is put back."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce

from ..feeders_dss.grid.state import State
from ..feeders_dss.operation.interlocks import Operation, operations_between
from ..feeders_dss.operation.timing import INSTANT_MIN
from ..optimizer.strategy import Decision
from ..scenarios.events.event import event_step
from .controller.controller import Controller
from .plant.plant import Plant
from .switching_sheet import Sheet

_MOST_DECISIONS = 4


def stand_by_for_work(plant: Plant, step: int) -> None:
    """Has crews at the switches when planned work is due, as a controller that was told ahead has.

    Nobody was told ahead of other damage, so nothing stands by where there is any.
    """
    damage, case = plant.gear.damage, plant.case
    if not damage.planned or damage.names:
        return
    at_min = plant.memory.at_min
    if case.scenario.event_timing == "exact":
        due = (e.at_min for e in case.events if e.kind == "planned" and e.step == step)
        at_min = max(due, default=at_min)
    switches = [*case.operating_min.keys() & plant.network.branch_of.keys()]
    operations = [Operation(verb, name) for name in switches for verb in ("open", "close")]
    operations += [Operation("start", name) for name in plant.network.der_index]
    plant.memory = replace(
        plant.memory, at_min=at_min, ordered_min=dict.fromkeys(map(str, operations), 0.0)
    )


def way_back(
    plant: Plant, controller: Controller, step: int, during: State
) -> tuple[Sheet, list[Decision]]:
    """The sheet that puts the feeder back after the work, and the decisions that it consists of.

    The controller may first give supply to the dark customers, and leave the rest to a later step.
    """
    is_scheduled = _end_work(plant, step, during)
    sheets, decisions = list[Sheet](), list[Decision]()
    while len(decisions) < _MOST_DECISIONS:
        answer = controller.decide(plant.measurements())
        last, period = answer.decision.stages[-1], answer.situation.period
        decisions.append(answer.decision)
        switches = any(stage.operations for stage in answer.decision.stages)
        sheets += [Sheet.of(controller, answer)] if switches or not sheets else []
        left = operations_between(plant.network, last.state, period.normal)
        if period.damage.names or not (switches and left):
            break
        step = math.floor(last.at_min / plant.case.scenario.step_min + INSTANT_MIN) + 1
        plant.gear.state = last.state
        plant.begin(step, [])
    back = reduce(Sheet.followed_by, sheets)
    return (back if is_scheduled else back.without_times()), decisions


def _end_work(plant: Plant, step: int, during: State) -> bool:
    """Takes the plant to the end of its planned work, and returns whether that time is known."""
    case, damage, start_min = plant.case, plant.gear.damage, plant.memory.at_min
    repairs = [e for e in case.events if e.kind == "repair" and e.at_min > start_min]
    ends_min = [
        next((e.at_min for e in repairs if name in e.targets), None)
        or damage.expected_repair_min.get(name)
        for name in damage.planned
    ]
    end_min = max([start_min, *filter(None, ends_min)])
    plant.gear.state = during
    repair = {"kind": "repair", "targets": sorted(damage.planned)}
    plant.begin(max(step, event_step(end_min, case.scenario)), [repair])
    plant.memory = replace(plant.memory, at_min=max(plant.memory.at_min, end_min), ordered_min={})
    plant.have_waited(end_min - start_min)
    return all(ends_min)
