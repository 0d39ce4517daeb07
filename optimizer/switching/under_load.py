"""Makes a sheet fit its switches: no disconnect breaks load, and no unsafe loop is closed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, operate
from ...feeders_dss.operation.live_switching import (
    Loop,
    breaks_load,
    first_under_load,
    makes_before_break,
    opens_disconnect_under_load,
)
from ..problem import ControlScope, Situation
from ..strategy import Check, Stage
from .order import Redispatch, attributed, output_kw
from .sheet_times import timed


def loop_of(scope: ControlScope, situation: Situation, before: State, stage: Stage) -> Loop | None:
    """The loop that a stage closes for a moment, at its settings; None if it closes none."""
    if scope.loops is None or not makes_before_break(scope.network, before, stage.operations):
        return None
    state = scope.local.resuming(before.with_settings_of(stage.state), before)
    return scope.loops(state, stage.operations[0].name, situation.period, situation.stored_kwh)


def with_safe_loops(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage], check: Check | None
) -> tuple[Stage, ...]:
    """The sheet that breaks before it makes wherever later settings have made a loop unsafe."""
    result: list[Stage] = []
    before = situation.state
    for stage in stages:
        if (loop := loop_of(scope, situation, before, stage)) and loop.refusal:
            close, opening = stage.operations
            broken = operate(scope.network, before, opening, Damage())
            result.append(Stage((opening,), broken, check and check(broken), stage.at_min))
            stage = replace(stage, operations=(close,))
        result.append(stage)
        before = stage.state
    return tuple(result)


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
    network, before, result, first = scope.network, situation.state, list[Stage](), None
    reclosing = None
    for stage in stages:
        if first_under_load(network, before, stage.operations) is None:
            result.append(stage)
        else:
            first = len(result) if first is None else first
            if result and result[-1] is reclosing and stage.at_min <= result[-1].at_min:
                *result, earlier, again = result
                operations = (*earlier.operations, *again.operations, *stage.operations)
                before = result[-1].state if result else situation.state
                stage = replace(stage, operations=_net(operations))
            result += _dead_opening(scope, situation.period.damage, before, stage)
            reclosing = result[-1] if result[-1].operations[-1].verb != "open" else None
        before = stage.state
    if first is None:
        return tuple(stages)
    sheet = timed(scope, situation, result)
    return tuple(_checked(scope, situation, sheet, first, check, redispatch)) if check else sheet


def _net(operations: Sequence[Operation]) -> tuple[Operation, ...]:
    """The operations without those that another one undoes."""
    names = [operation.name for operation in operations]
    return tuple({op.name: op for op in operations if names.count(op.name) % 2}.values())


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


def why_interrupted(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage]
) -> Iterator[str]:
    """A sentence for each transfer that breaks before it makes, although it need not by the key."""
    network, loops = scope.network, scope.loops
    if loops is None:
        return
    states = [situation.state, *(stage.state for stage in stages)]
    served = [network.supply(state).loads for state in states]
    for k, stage in enumerate(stages):
        opened = [op.name for op in stage.operations if op.verb == "open"]
        if not (opened and (lost := served[k] & ~served[k + 1]).any()):
            continue
        live, why = network.supply(states[k]).buses, ""
        closings = (
            op.name
            for j, later in enumerate(stages[k + 1 :], k + 1)
            if np.any(lost & served[j + 1] & ~served[j])
            for op in later.operations
            if op.verb == "close" and op.name not in opened
        )
        if (closing := next(closings, None)) is None:
            continue
        if not breaks_load(network, opened[-1]):
            why = f"{opened[-1]} is a disconnect, which cannot open a loop"
        elif live[network.ends(closing)].all():
            why = loops(states[k], closing, situation.period, situation.stored_kwh).refusal
        yield (
            f"{closing} cannot close before {opened[-1]} opens: "
            f"{why or 'no order was found that keeps every state safe that way'}. "
            "So this transfer breaks before it makes, and interrupts its customers."
        )
