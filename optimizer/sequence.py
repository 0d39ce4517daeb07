"""Orders the operations between two states so that every state on the way is safe."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..feeders_dss.limits import Verdict
from ..feeders_dss.state import State
from ..feeders_dss.switching import Operation, interlock, operate, operations_between
from .problem import Authority, Situation
from .strategy import Check, Stage

Redispatch = Callable[[State], Verdict | None]
"""Finds safe settings for the topology of a state, if there are any."""

Move = tuple[Operation, ...]


def sequence(
    authority: Authority,
    situation: Situation,
    target: State,
    check: Check | None,
    redispatch: Redispatch | None = None,
) -> tuple[Stage, ...] | None:
    """Break before make, one operation at a time; None if no safe order is found."""
    network = authority.network
    pending = [
        _attributed(authority, operation)
        for operation in operations_between(network, situation.state, target)
    ]
    planner = _Planner(authority, situation, target, check, redispatch)
    stages: list[Stage] = []
    while not stages or pending:
        stage = planner.next_stage(stages[-1].state if stages else situation.state, pending)
        if stage is None:
            return None
        stages.append(stage)
        pending = [operation for operation in pending if operation not in stage.operations]
    return tuple(stages)


def _attributed(authority: Authority, operation: Operation) -> Operation:
    """A line without an operable switch is put back by the crew that repaired it."""
    branch = authority.network.branch_of.get(operation.name)
    return (
        operation if branch is None or authority.operable[branch] else replace(operation, by="crew")
    )


class _Planner:
    def __init__(
        self,
        authority: Authority,
        situation: Situation,
        target: State,
        check: Check | None,
        redispatch: Redispatch | None,
    ) -> None:
        self.authority, self.network, self.situation = authority, authority.network, situation
        self.target, self.check, self.redispatch = target, check, redispatch
        self.damage = situation.period.damage

    def next_stage(self, state: State, pending: list[Operation]) -> Stage | None:
        moves = self._moves(state, pending) if pending else [((), state)]
        if self.check is None:
            return Stage(moves[0][0], self._aimed(moves[0][1]), None) if moves else None
        tried = []
        for move, after in moves:
            last = len(move) == len(pending)
            for candidate in (self._aimed(after), *(() if last else (after,))):
                verdict = self.check(candidate)
                if verdict.safe:
                    return _stage(move, verdict)
                if not last:
                    tried.append((move, verdict))
        if self.redispatch:
            for move, after in moves:
                if len(move) < len(pending) and (found := self.redispatch(after)):
                    return _stage(move, found)
        # The feeder may already be outside its limits, and need several operations to return.
        before = self.check(state) if tried else None
        for move, verdict in tried:
            if before and verdict.solution and _no_worse(verdict, before):
                return _stage(move, verdict)
        return None

    def _aimed(self, state: State) -> State:
        """The target's settings. Local controls go on from where they are."""
        aimed, local = state.with_settings_of(self.target), self.authority.local
        if local.regulators:
            aimed = replace(aimed, taps=state.taps)
        if local.capacitors:
            aimed = replace(aimed, shunts_on=state.shunts_on)
        return aimed

    def _moves(self, state: State, pending: list[Operation]) -> list[tuple[Move, State]]:
        """Those that the interlocks allow, the least disturbing first."""
        live = self.network.supply(state).buses
        ranked: list[tuple[tuple[int, int], int, Move, State]] = []
        for move in self._candidates(pending):
            after = state
            for operation in move:
                after = operate(self.network, after, operation, self.damage)
            if interlock(self.network, after, self.damage):
                continue
            then = self.network.supply(after).buses
            if len(move) > 1 and np.any(live != then):
                continue
            if np.any(live & ~then):
                rank = (3, -int(np.sum(live & ~then)))
            elif np.any(then & ~live):
                rank = (4 if self._interrupts_again(then & ~live, pending) else 2, 0)
            else:
                rank = (int(move[0].verb == "close"), 0)
            ranked.append((rank, len(ranked), move, after))
        return [(move, after) for *_, move, after in sorted(ranked, key=lambda item: item[:2])]

    def _candidates(self, pending: list[Operation]) -> Iterator[Move]:
        yield from ((operation,) for operation in pending)
        for close in pending:
            if (
                close.verb == "close"
                and self.network.branch_of[close.name] in self.authority.synchronising
            ):
                yield from (
                    (close, stop)
                    for stop in pending
                    if stop.verb == "stop" and stop.name in self.network.der_index
                )

    def _interrupts_again(self, gained: np.ndarray, pending: list[Operation]) -> bool:
        """Whether a switch among these newly live buses still has to open."""
        network = self.network
        return any(
            gained[network.branch_bus[network.branch_of[operation.name]]]
            for operation in pending
            if operation.verb == "open"
        )


def _stage(move: Move, verdict: Verdict) -> Stage:
    assert verdict.solution is not None
    return Stage(move, verdict.solution.state, verdict)


def _no_worse(verdict: Verdict, before: Verdict) -> bool:
    known = {(v.kind, v.place, v.index): v.excess for v in before.violations}
    return all(
        v.excess <= known.get((v.kind, v.place, v.index), -1) + 1e-5 for v in verdict.violations
    )
