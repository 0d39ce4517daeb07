"""Orders and times the operations between two states so that every state on the way is safe."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.controls import following_kva
from ...feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.live_switching import after_breaking, breaks_load, is_manual
from ...feeders_dss.operation.timing import INSTANT_MIN, TimingState
from ...feeders_dss.typing import Bools, Floats
from ..problem import ControlScope, Situation
from ..strategy import Check, Stage

Redispatch = Callable[[State, Period], State | None]
"""Finds settings for the topology of a state that are safe in that period, if there are any."""

# What an operation does, from the least disturbing to the most.
_OPENS_DEAD, _CLOSES_DEAD, _GAINS, _CUTS_OFF, _GAINS_BRIEFLY, _HOLDS_UP = range(6)
_FAR_OUT = 0.1
"""The excess, in pu or as a share of a rating, beyond which other settings mostly fail."""


@dataclass(frozen=True)
class Policy:
    """One way to look for a safe order.

    Attributes:
        redispatch: Finds other settings for a state on the way that is unsafe.
        adapts_target: Whether the target too gets other settings, if its own do not suit the minute
            of arrival or the taps on which local controls have come to rest by then.
        eager: Whether each operation gets other settings before the next is tried. That takes far
            fewer power flows where most states need some, but may move more taps.
        breaks_first: Whether all that must open does so before any load is picked up. No state then
            carries more than the first or the last, but transferred load is dark for longer.
        cuts_last: Whether an opening that cuts off load waits until all other operations are ready.
            Otherwise it waits only for the closings that bring that load back.
        most_failures: The number of states for which `redispatch` may fail before it is given up.
    """

    redispatch: Redispatch | None = None
    adapts_target: bool = False
    eager: bool = False
    breaks_first: bool = False
    cuts_last: bool = False
    most_failures: float = np.inf


def output_kw(scope: ControlScope, stage: Stage) -> Floats:
    """What each DER gives in a stage. Without an AC solution, only those that follow are known."""
    if stage.verdict and stage.verdict.solution:
        return stage.verdict.solution.der_kva.real
    network = scope.network
    return following_kva(network, stage.state, network.supply(stage.state)).real


def attributed(scope: ControlScope, operation: Operation) -> Operation:
    """A fuse, and a line without an operable switch, are a crew's to open and to put back."""
    branch = scope.network.branch_of.get(operation.name)
    is_fuse = scope.network.feeder.device(operation.name).type == "fuse"
    commanded = branch is None or (scope.operable[branch] and not is_fuse)
    return operation if commanded else replace(operation, by="crew")


def can_be_manned(scope: ControlScope, operations: Iterable[Operation]) -> bool:
    """Whether there are crews enough to stand at all the manual switches of these operations."""
    network = scope.network
    manual = (op.name in network.branch_of and is_manual(network, op.name) for op in operations)
    return scope.switching_crews == np.inf or sum(manual) <= scope.switching_crews


@dataclass(frozen=True, eq=False)
class _Move:
    operations: tuple[Operation, ...]
    state: State
    wait_min: float = 0.0
    turn_min: float = 0.0
    """The minutes until the move is tried: `wait_min`, or more if it would hold others up."""
    gains_briefly: bool = False
    """Whether it gives supply to buses that a later opening cuts off again."""

    @property
    def turn(self) -> tuple[float, bool]:
        """The key by which moves are tried. Of those due together, closed transitions go first."""
        return self.turn_min, [op.verb for op in self.operations] != ["close", "open"]


class Planner:
    """Builds a sheet one operation at a time, the quickest and least disturbing first."""

    def __init__(
        self,
        scope: ControlScope,
        situation: Situation,
        target: State,
        check: Check | None,
        policy: Policy,
    ) -> None:
        self.scope, self.network, self.times = scope, scope.network, scope.times
        self.target, self.check, self.redispatch = target, check, policy.redispatch
        self.adapt = policy.adapts_target and (self.times.remembers or scope.has_local_controls)
        self.period, self.damage = situation.period, situation.period.damage
        self.stored_kwh = situation.stored_kwh
        self.stages: list[Stage] = []
        self.eager, self.breaks_first = policy.eager, policy.breaks_first
        self.cuts_last = policy.cuts_last
        self.stopped = False
        """Whether an island was stopped on the way, which adds operations."""
        self._settings: dict[object, list[State]] = {}
        self._safe_loops: dict[tuple[Stage, str], bool] = {}
        self.memory = situation.memory
        self.now = Stage((), situation.state, None, self.memory.at_min)

    def run(self, first: Operation | None = None) -> tuple[Stage, ...] | None:
        """All the stages. The `first` operation heads the sheet, and so is ordered at once."""
        pending = self._pending()
        if any(operation.name in self.damage.stuck for operation in pending):
            return None
        while not self.stages or pending:
            if not self._advance(pending, first if first in pending else None):
                return None
            done = self.stages[-1].operations
            pending = self._pending() if self.stopped else [op for op in pending if op not in done]
        return tuple(self.stages)

    def together(self) -> tuple[Stage, ...]:
        """The stage in which to wait, and one of all operations, checked at the minute it comes."""
        self.memory = self.times.order(self.memory, self.now.state, [(), self._pending()])
        self._add(self._waiting())
        pending = sorted(self._pending(), key=lambda op: op.verb in ("close", "start"))
        self.memory = self.times.order(self.memory, self.now.state, [pending])
        move = _Move(tuple(pending), self.target, self.times.wait_min(self.memory, pending))
        self._add(self._first_safe([move], len(pending)) or self._checked(move, self.target))
        return tuple(self.stages)

    def _pending(self) -> list[Operation]:
        operations = operations_between(self.network, self.now.state, self.target)
        return [attributed(self.scope, operation) for operation in operations]

    def _advance(self, pending: list[Operation], first: Operation | None) -> bool:
        """Adds the next stage, after one of settings only if there is a wait for it.

        An island that would trip during the wait is stopped instead. A feeder on the grid waits
        outside its limits if no settings cure that: the alternative is a blackout.
        """
        self.memory = self.times.order(self.memory, self.now.state, [(), pending])
        if self.times.instant and len(pending) > 1 and (stage := self._obvious(pending)):
            self._add(stage)
            return True
        moves = self._moves(pending, True, first) if pending else [_Move((), self.now.state)]
        stage = self._first_safe([m for m in moves if m.turn_min <= INSTANT_MIN], len(pending))
        if stage is None and any(move.turn_min > INSTANT_MIN for move in moves):
            held = self._waiting()
            if self.redispatch is None and (held.operations or not _safe(held)):
                return False
            if held.operations:
                stage, self.stopped = held, True
            else:
                self._add(held)
                stage = self._first_safe(self._moves(pending, _safe(held), first), len(pending))
        if stage:
            self._add(stage)
        return stage is not None

    def _waiting(self) -> Stage:
        """The stage in which to wait for slow switches. It stops the islands that would trip."""
        held = self._hold()
        if not (stops := self._failing_islands(held)):
            return held
        state = replace(held.state, forming=held.state.forming - {op.name for op in stops})
        return self._checked(_Move(stops, state), state)

    def _obvious(self, pending: list[Operation]) -> Stage | None:
        """The operation that would rank first, if it is safe. This spares ranking all of them."""
        live = self.network.supply(self.now.state).buses
        switching = [op for op in pending if op.verb in ("open", "close")]
        live_ends = {op: int(live[self.network.ends(op.name)].sum()) for op in switching}
        idle = sorted(
            (op for op in switching if not live_ends[op]), key=lambda op: op.verb != "open"
        )
        gaining = [op for op in switching if op.verb == "close" and live_ends[op] == 1]
        if self.breaks_first and any(op.verb == "open" for op in switching):
            gaining = []
        for operation in idle[:1] or gaining:
            for rank, move in self._ranked([(operation,)], pending, patient=True):
                if rank[1] <= _GAINS:
                    return self._first_safe([move], len(pending), last_try=False)
        return None

    def _add(self, stage: Stage) -> None:
        same = stage.state.to_json() == self.now.state.to_json() if not stage.operations else False
        if not (same and self.stages):
            self.stages.append(stage)
        memory = self._later(stage.at_min - self.memory.at_min)
        memory = after_breaking(self.times, memory, self.now.state, stage.state, stage.operations)
        self.memory, self.now = self.times.interrupt(memory, stage.state), stage

    def _later(self, minutes: float) -> TimingState:
        if minutes < INSTANT_MIN:
            return self.memory
        given_kw = output_kw(self.scope, self.now)
        return self.times.elapse(self.memory, minutes, self.now.state, given_kw)

    def _checked(self, move: _Move, state: State) -> Stage:
        memory, state = (
            self._later(move.wait_min),
            self.scope.local.resuming(state, self.now.state),
        )
        verdict = self.check(state, period=self._period(memory, state)) if self.check else None
        state = verdict.solution.state if verdict and verdict.solution else state
        return Stage(move.operations, state, verdict, memory.at_min)

    def _period(self, memory: TimingState, state: State) -> Period:
        return self.times.period(self.period, self.times.interrupt(memory, state))

    def _redispatched(self, move: _Move) -> list[State]:
        if self.redispatch is None:
            return []
        memory = self._later(move.wait_min)
        key = (move.state.open, move.state.forming, memory.at_min)
        if key not in self._settings:
            found = self.redispatch(move.state, self._period(memory, move.state))
            self._settings[key] = [found] if found else []
        return self._settings[key]

    def _hold(self) -> Stage:
        """The settings to wait in: as much load as can be served, and safe if any are."""
        move = _Move((), self.now.state)
        held = self._checked(move, move.state)
        shed = np.any(move.state.pickup[self.network.supply(move.state).loads] < 1)
        if held.verdict is None or (held.verdict.safe and not shed):
            return held
        others = list(self._redispatched(move))
        if not _safe(held):
            others.append(self._aimed(move.state))
            if alone := self.period.protection_alone:  # the limits were widened to fit its settings
                others.append(replace(move.state, taps=alone.taps, shunts_on=alone.shunts_on))
        found = next(filter(_safe, (self._checked(move, state) for state in others)), held)
        if _safe(found) or self.redispatch is None:
            return found
        return self._as_protection_alone() or self._least_bad(found)

    def _as_protection_alone(self) -> Stage | None:
        """The settings of protection alone, if it feeds the same branches. They are no worse."""
        alone, now, supply = self.period.protection_alone, self.now.state, self.network.supply
        if not (alone and np.array_equal(supply(alone).branches, supply(now).branches)):
            return None
        state = replace(now, taps=alone.taps, shunts_on=alone.shunts_on, der_kva=alone.der_kva)
        stage = self._checked(_Move((), state), state)
        return stage if stage.verdict and stage.verdict.solution else None

    def _least_bad(self, held: Stage) -> Stage:
        """Where no settings are safe, moves each tap for as long as that lessens the excess."""

        def excess(stage: Stage) -> float:
            return sum(v.excess**2 for v in stage.verdict.violations) if stage.verdict else 0.0

        regulators = () if self.scope.local.regulators else self.network.feeder.regulators
        for (r, regulator), step in product(enumerate(regulators), (-1, 1)):
            while regulator.min_tap <= held.state.taps[r] + step <= regulator.max_tap:
                state = replace(
                    held.state, taps=held.state.taps + step * (np.arange(len(regulators)) == r)
                )
                moved = self._checked(_Move((), state), state)
                if not excess(moved) < excess(held) - 1e-12:
                    break
                held = moved
        return held

    def _failing_islands(self, held: Stage) -> tuple[Operation, ...]:
        violations = held.verdict.violations if held.verdict else ()
        supply = self.network.supply(held.state)
        grid_forming_sources = {supply.source_at(v.bus) for v in violations if v.bus >= 0}
        return tuple(
            Operation("stop", name)
            for name in self.network.der_index
            if name in grid_forming_sources
        )

    def _first_safe(self, moves: list[_Move], pending: int, last_try: bool = True) -> Stage | None:
        """Each move is tried with other settings before one that takes longer is tried at all."""
        tried: list[Stage] = []
        turns = sorted({move.turn for move in moves})
        batches = [[move for move in moves if move.turn == turn] for turn in turns]
        for batch in self._one_by_one(batches, pending, last_try) if self.eager else batches:
            unfinished = [move for move in batch if len(move.operations) < pending]
            for move in batch:
                if move.gains_briefly and (stage := self._no_worse(tried)):
                    return stage
                states = [self._aimed(move.state)]
                if move in unfinished:
                    states = [move.state] if self.eager else [*states, move.state]
                for state in states:
                    if _safe(stage := self._checked(move, state)):
                        return self._gentler(move, stage) if move in unfinished else stage
                    if move in unfinished:
                        tried.append(stage)
            if not (last_try or self.eager):
                return None
            for move in batch if self.adapt else unfinished:
                last = [self._aimed(move.state)] if self.eager else []
                for state in [*self._redispatched(move), *last]:
                    if _safe(stage := self._checked(move, state)):
                        return stage
        return self._no_worse(tried) if last_try else None

    def _gentler(self, move: _Move, stage: Stage) -> Stage:
        """The move with the present settings, if it may stand and then breaks no normal limit."""
        if self.times.instant or self.eager or not (stage.verdict and stage.verdict.tolerated):
            return stage
        other = self._checked(move, move.state)
        return (
            other if other.verdict and other.verdict.safe and not other.verdict.tolerated else stage
        )

    def _no_worse(self, tried: list[Stage]) -> Stage | None:
        """The first stage that is no worse than the present state would be at its minute.

        The feeder may already be outside its limits, and need several operations to return.
        """
        for stage in tried:
            idle = _Move((), self.now.state, stage.at_min - self.memory.at_min)
            if no_worse(stage.verdict, self._checked(idle, idle.state).verdict):
                return stage
        return None

    def _one_by_one(
        self, batches: list[list[_Move]], pending: int, last_try: bool
    ) -> Iterator[list[_Move]]:
        """A move that leads far outside the limits comes last: a transfer must make room for it."""
        for batch in batches:
            later = []
            for move in batch:
                if len(move.operations) < pending and _far_out(self._checked(move, move.state)):
                    later.append(move)
                else:
                    yield [move]
            yield from ([move] for move in later if last_try)

    def _aimed(self, state: State) -> State:
        """The target's settings. Local controls go on from where they are."""
        return self.scope.local.resuming(state.with_settings_of(self.target), state)

    def _moves(
        self, pending: list[Operation], patient: bool, first: Operation | None
    ) -> list[_Move]:
        """The moves that the interlocks allow: the soonest first, and then the least disturbing.

        If `patient`, one that cuts off supply waits for those that bring it back. With too few
        crews it would wait for ever, so it only comes last, and cuts off as little as it can.
        """
        ranked = self._ranked([(first,)] if first else self._candidates(pending), pending, patient)
        return [move for _, move in sorted(ranked, key=lambda item: item[0])]

    def _ranked(
        self, candidates: Iterable[tuple[Operation, ...]], pending: list[Operation], patient: bool
    ) -> list[tuple[tuple[float, int, int], _Move]]:
        state = self.now.state
        live = self.network.supply(state).buses
        short_handed = not can_be_manned(self.scope, pending)
        ranked: list[tuple[tuple[float, int, int], _Move]] = []
        for operations in candidates:
            after = state
            for operation in operations:
                after = operate(self.network, after, operation, self.damage)
            if interlock(self.network, after, self.damage):
                continue
            then = self.network.supply(after).buses
            if len(operations) > 1 and np.any(live != then):
                continue
            awaited = list(operations)
            if np.any(lost := live & ~then):
                size = int(lost.sum()) if short_handed else -int(lost.sum())
                rank = (_CLOSES_DEAD if self.breaks_first else _CUTS_OFF, size)
                awaited += self._resupplying(lost, pending) if patient and not short_handed else ()
            elif np.any(gained := then & ~live):
                openings = self._interrupting_again(gained, pending)
                rank = (_GAINS_BRIEFLY if openings else _GAINS, 0)
                awaited += openings if self.breaks_first else ()
            else:
                rank = (_OPENS_DEAD, 0)
                if operations[0].verb == "close":
                    rank = (
                        _HOLDS_UP if self._closes_dead(operations[0], live) else _CLOSES_DEAD,
                        0,
                    )
            wait_min = turn_min = self.times.wait_min(self.memory, awaited)
            if rank[0] == _HOLDS_UP:
                turn_min += self.times.wait_min(self.memory, pending)
            elif short_handed and patient and lost.any():
                turn_min = self.times.wait_min(self.memory, pending)
            move = _Move(operations, after, wait_min, turn_min, rank[0] == _GAINS_BRIEFLY)
            ranked.append(((turn_min, *rank), move))
        return ranked

    def _closes_dead(self, operation: Operation, live: Bools) -> bool:
        """Whether a slow switch closes between dead buses, and would hold up all that follows."""
        ends = self.network.ends(operation.name)
        return self.times.takes_min(operation) > 0 and not live[ends].any()

    def _candidates(self, pending: list[Operation]) -> Iterator[tuple[Operation, ...]]:
        yield from ((operation,) for operation in pending)
        for close in pending:
            if (
                close.verb == "close"
                and self.network.branch_of[close.name] in self.scope.synchronising
            ):
                yield from (
                    (close, stop)
                    for stop in pending
                    if stop.verb == "stop" and stop.name in self.network.der_index
                )
        if self.scope.loops:
            yield from self._closed_transitions(pending)

    def _closed_transitions(self, pending: list[Operation]) -> Iterator[tuple[Operation, ...]]:
        """Each closing between live buses, with each opening on its loop, the nearest first."""
        network, supply = self.network, self.network.supply(self.now.state)
        openings = {
            network.branch_of[op.name]: op
            for op in pending
            if op.verb == "open" and breaks_load(network, op.name)
        }
        for close in (op for op in pending if op.verb == "close"):
            if not supply.buses[ends := network.ends(close.name)].all():
                continue
            near, far = ([branch for branch, _ in supply.path(bus)] for bus in (ends[0], ends[-1]))
            distance = {b: k for way in (near, far) for k, b in enumerate(way)}
            on_loop = sorted(openings.keys() & ({*near} ^ {*far}), key=distance.__getitem__)
            pairs = [(close, openings[branch]) for branch in on_loop]
            pairs = [pair for pair in pairs if can_be_manned(self.scope, pair)]
            yield from pairs if pairs and self._may_close_loop(close.name) else ()

    def _may_close_loop(self, name: str) -> bool:
        """Whether the loop is safe with the present settings. New ones go with the opening."""
        if (key := (self.now, name)) not in self._safe_loops and (loops := self.scope.loops):
            period = self._period(self.memory, self.now.state)
            self._safe_loops[key] = not loops(self.now.state, name, period, self.stored_kwh).refusal
        return self._safe_loops[key]

    def _interrupting_again(self, gained: Bools, pending: list[Operation]) -> list[Operation]:
        """The switches among these newly live buses that still have to open."""
        return [op for op in pending if op.verb == "open" and gained[self.network.ends(op.name)[0]]]

    def _resupplying(self, lost: Bools, pending: list[Operation]) -> list[Operation]:
        """The operations on the way from these buses to their sources in the target."""
        if self.times.instant or self.cuts_last:
            return pending
        network, supply = self.network, self.network.supply(self.target)
        ends = [bus for op in pending if op.verb == "close" for bus in network.ends(op.name)]
        on_the_way = {branch for bus in ends if lost[bus] for branch, _ in supply.path(bus)}
        sources = {supply.grid_forming_sources[k] for k in np.unique(supply.island[lost]) if k >= 0}
        return [
            op
            for op in pending
            if (op.verb == "start" and op.name in sources)
            or (op.verb == "close" and network.branch_of[op.name] in on_the_way)
        ]


def _safe(stage: Stage) -> bool:
    return stage.verdict is None or stage.verdict.safe


def _far_out(stage: Stage) -> bool:
    return bool(stage.verdict and any(v.excess > _FAR_OUT for v in stage.verdict.violations[:1]))


def no_worse(verdict: Verdict | None, before: Verdict | None) -> bool:
    """Whether a state breaks only limits that were broken before, and none by more."""
    if not (verdict and verdict.solution and before):
        return False
    known = {(v.kind, v.place, v.index): v.excess for v in before.violations}
    return all(
        v.excess <= known.get((v.kind, v.place, v.index), -1) + 1e-5 for v in verdict.violations
    )
