"""Keeps the disconnects of a sheet from breaking load, and says why a transfer breaks first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, operate
from ...feeders_dss.operation.live_switching import (
    Loop,
    breaks_load,
    first_under_load,
    makes_before_break,
    opens_disconnect_under_load,
)
from ...feeders_dss.typing import Bools
from ..problem import ControlScope, Situation
from ..strategy import Check, Stage
from .order import Redispatch, attributed, can_be_manned, output_kw
from .sheet_times import timed


def loop_of(scope: ControlScope, situation: Situation, before: State, stage: Stage) -> Loop | None:
    """The loop that a stage closes for a moment; None if it closes none."""
    if scope.loops is None or not makes_before_break(scope.network, before, stage.operations):
        return None
    return scope.loops(before, stage.operations[0].name, situation.period, situation.stored_kwh)


def with_disconnects_dead(
    scope: ControlScope,
    situation: Situation,
    stages: Sequence[Stage],
    check: Check | None,
    redispatch: Redispatch | None = None,
) -> tuple[Stage, ...]:
    """The sheet in which a device upstream opens before each loaded disconnect, and closes after.

    Disconnects that are opened at the same minute share one interruption.
    """
    network, damage, before = scope.network, situation.period.damage, situation.state
    waiting, result, first = list(stages), list[Stage](), None
    while waiting:
        if first_under_load(network, before, waiting[0].operations):
            first = len(result) if first is None else first
            waiting = _gathered(scope, damage, before, waiting)
            result += _dead_opening(scope, damage, before, waiting[0])
        else:
            result.append(waiting[0])
        before = waiting.pop(0).state
    if first is None:
        return tuple(stages)
    sheet = timed(scope, situation, result)
    return tuple(_checked(scope, situation, sheet, first, check, redispatch)) if check else sheet


def _gathered(
    scope: ControlScope, damage: Damage, before: State, given: list[Stage]
) -> list[Stage]:
    """The stages, whose first also opens the later disconnects that its interruption leaves dead.

    Only those move up that are due in the same minute, and whose load no closing takes first.
    """
    network, stages = scope.network, given[:1]
    dead = ~network.supply(_dead_opening(scope, damage, before, given[0])[0].state).buses
    for stage in given[1:]:
        last = stages[-1].state
        opening = first_under_load(network, last, stage.operations)
        lost = network.supply(last).buses & ~network.supply(stage.state).buses
        closed = [op.name for s in stages for op in s.operations if op.verb == "close"]
        if (
            opening
            and stage.operations == (opening,)
            and stage.at_min <= stages[0].at_min
            and dead[network.ends(opening.name)].all()
            and not any(lost[network.ends(name)].any() for name in closed)
        ):
            stages = [replace(s, state=operate(network, s.state, opening, damage)) for s in stages]
            stages[0] = replace(stages[0], operations=(*stages[0].operations, opening))
            stages[-1] = replace(stages[-1], state=stage.state)
        else:
            stages.append(stage)
    return stages


def _dead_opening(scope: ControlScope, damage: Damage, before: State, stage: Stage) -> list[Stage]:
    """A stage in two parts: all that opens, with the devices upstream, and then all that closes."""
    network, state, opened, back = scope.network, before, list[Operation](), list[Operation]()
    opening = [op for op in stage.operations if op.verb in ("open", "stop")]
    opening.sort(key=lambda op: op.verb == "open" and not breaks_load(network, op.name))
    for operation in opening:
        if opens_disconnect_under_load(network, state, operation):
            upstream = _upstream(scope, damage, state, operation)
            upstream = replace(upstream, by="crew") if operation.by == "crew" else upstream
            state = operate(network, state, upstream, damage)
            opened.append(upstream)
            back.insert(0, replace(upstream, verb="close" if upstream.verb == "open" else "start"))
        state = operate(network, state, operation, damage)
        opened.append(operation)
    closing = (*back, *(op for op in stage.operations if op not in opening))
    if not closing:
        return [replace(stage, operations=tuple(opened))]
    return [Stage(tuple(opened), state, None, stage.at_min), replace(stage, operations=closing)]


def _upstream(scope: ControlScope, damage: Damage, state: State, opening: Operation) -> Operation:
    """The nearest opening that takes a disconnect's load off it, or else the stop of its source."""
    network, supply = scope.network, scope.network.supply(state)
    bus = min(network.ends(opening.name), key=lambda end: len(supply.path(end)))
    for index, _ in supply.path(bus):
        branch = network.branches[index]
        kinds = {network.feeder.device(name).type for name in branch.names}
        able = scope.operable[index] or (kinds <= {"breaker", "recloser"} and not branch.split)
        if able and breaks_load(network, branch.name) and branch.names.isdisjoint(damage.stuck):
            operation = attributed(scope, Operation("open", branch.name))
            if not network.supply(operate(network, state, operation, damage)).buses[bus]:
                return operation
    return Operation("stop", supply.grid_forming_sources[supply.island[bus]])


def _checked(
    scope: ControlScope,
    situation: Situation,
    stages: Sequence[Stage],
    first: int,
    check: Check,
    redispatch: Redispatch | None,
) -> Iterator[Stage]:
    """The stages, checked anew from the `first` on, since loads cool and generators drop out."""
    times, memory, before = scope.times, situation.memory, Stage((), situation.state, None)
    for k, stage in enumerate(stages):
        given_kw = output_kw(scope, before)
        memory = times.elapse(memory, stage.at_min - memory.at_min, before.state, given_kw)
        memory = times.interrupt(memory, stage.state)
        if k >= first:
            period = times.period(situation.period, memory)
            state = scope.local.resuming(stage.state, before.state)
            verdict = check(state, period=period)
            if not verdict.safe and redispatch and (tuned := redispatch(state, period)):
                verdict = check(scope.local.resuming(tuned, before.state), period=period)
            state = verdict.solution.state if verdict.solution else state
            stage = replace(stage, state=state, verdict=verdict)
        yield (before := stage)


def one_at_a_time(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage]
) -> tuple[Stage, ...]:
    """The sheet in which no stage needs more crews at once than there are."""
    result, state = list[Stage](), situation.state
    for stage in stages:
        if not can_be_manned(scope, stage.operations):
            for operation in stage.operations[:-1]:
                state = operate(scope.network, state, operation, situation.period.damage)
                result.append(Stage((operation,), state, None))
            stage = replace(stage, operations=stage.operations[-1:])
        result.append(stage)
        state = stage.state
    return tuple(result)


def why_interrupted(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage]
) -> Iterator[str]:
    """A sentence for each transfer that breaks first, although closed transitions are allowed."""
    network, loops = scope.network, scope.loops
    if loops is None:
        return
    states = [situation.state, *(stage.state for stage in stages)]
    served = [network.supply(state).loads for state in states]
    for k, stage in enumerate(stages):
        opened = [op.name for op in stage.operations if op.verb == "open"]
        if not (opened and (lost := served[k] & ~served[k + 1]).any()):
            continue
        before, closing = states[k], None
        for name in _closings_to(network, lost, states[-1], stages[k + 1 :]):
            if name not in opened and network.supply(before).buses[network.ends(name)].all():
                closing = name
                break
            before = operate(network, before, Operation("close", name), Damage())
        if closing is None:
            continue
        if not breaks_load(network, opened[-1]):
            why = f"{opened[-1]} is a disconnect, which cannot open a loop"
        elif not can_be_manned(scope, [Operation("close", closing), Operation("open", opened[-1])]):
            why = "that takes a crew at each of the two switches"
        else:
            why = loops(before, closing, situation.period, situation.stored_kwh).refusal
        yield (
            f"{closing} cannot close before {opened[-1]} opens: "
            f"{why or 'no order was found that keeps every state safe that way'}. "
            "So this transfer breaks before it makes, and interrupts its customers."
        )


def _closings_to(
    network: Network, loads: Bools, final: State, stages: Sequence[Stage]
) -> list[str]:
    """The switches that these stages close on the way to these loads, from the source outwards."""
    supply = network.supply(final)
    closed = {op.name for stage in stages for op in stage.operations if op.verb == "close"}
    depths = {
        network.branches[branch].name: depth
        for bus in np.unique(network.load_bus[loads & supply.loads]).tolist()
        for depth, (branch, _) in enumerate(reversed(supply.path(bus)))
    }
    return sorted(closed & depths.keys(), key=lambda name: (depths[name], name))
