"""Works through a switching sheet over the link, one confirmed stage after another."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import Operation, Verb, operate
from ...feeders_dss.operation.timing import TimingState
from ...optimizer.problem import ControlScope
from ..common.messages import Message, read_operation
from .channel import SAME_S
from .devices import Devices
from .picture import Picture
from .requests import Request, Requests
from .schema import Telemetry

_FIELDS = {
    "close": {"closed": True},
    "open": {"closed": False},
    "start": {"forming": True},
    "stop": {"forming": False},
}
_OPPOSITE: dict[Verb, Verb] = {"close": "open", "open": "close", "start": "stop", "stop": "start"}
_SAME_SETTING = 1e-9


def _makes(operation: Operation) -> bool:
    return operation.verb in ("close", "start")


@dataclass(frozen=True)
class _Stage:
    """Operations and settings that take effect at one instant."""

    operations: tuple[Operation, ...]
    state: State | None
    """The state whose settings go with the operations; None if the settings stay."""
    at_s: float
    """When the sheet has it."""
    measure: bool = False


class Dispatcher:
    """Turns the stages of a sheet into orders.

    All orders of a stage carry one time, so that the checked state arises as a whole. A stage is
    sent once every order of the one before is confirmed.
    """

    def __init__(
        self, devices: Devices, scope: ControlScope, picture: Picture, requests: Requests
    ) -> None:
        self._devices, self._scope = devices, scope
        self._picture, self._requests = picture, requests
        self._stages: deque[_Stage] = deque()
        self._last: tuple[_Stage, float] | None = None
        """The latest stage of this sheet that was sent, and the time that its orders carry."""
        self._prepared: dict[str, tuple[Operation, float]] = {}
        """The operation for which each device's operating time runs, and since when."""
        self._unconfirmed: dict[str, Request] = {}
        """The closings and starts that may or may not have happened."""
        self.next_s = math.inf
        """When the next stage is due to be sent."""
        self.acted_s = 0.0
        """The time that the latest orders carry."""
        self.waited_for: list[Operation] = []
        """The operations for which this step has had to wait, in order."""

    @property
    def is_busy(self) -> bool:
        """Whether an order is under way that changes the feeder."""
        return any("prepare" not in order.fields for order in self._requests.orders.values())

    @property
    def ordered_min(self) -> dict[str, float]:
        """When each operation that is under way was ordered, as `TimingState` has it.

        A crew that is on its way to a switch can move it either way.
        """
        return {
            str(replace(operation, verb=verb)): at_s / 60
            for operation, at_s in self._prepared.values()
            for verb in (operation.verb, _OPPOSITE[operation.verb])
        }

    def take(self, sheet: Sequence[Mapping[str, Any]]) -> None:
        """Takes a decision's `commands` in place of the last."""
        self._stages, self._last = deque(self._secured(self._broken_first(sheet))), None

    def drop(self, now_s: float) -> None:
        """Gives up the rest of the sheet, and takes back a closing that has become unsafe."""
        self._stages, self._last, self.next_s = deque(), None, math.inf
        under_way = [r.operation for r in self._requests.orders.values() if "at_s" in r.fields]
        operations = [operation for operation in under_way if operation]
        others = (r.operation for r in self._unconfirmed.values() if r.operation not in operations)
        worst = self._picture.at_worst(filter(None, others))
        if any(map(_makes, operations)) and not self._picture.allows(worst, operations):
            for operation in filter(_makes, operations):
                self._order(replace(operation, verb=_OPPOSITE[operation.verb]), {}, now_s)

    def confirm(self, report: Telemetry) -> None:
        """Takes from a report when an operating time began, and what has become of a closing."""
        if report.device in self._prepared and report.prepared_s is not None:
            self._prepared[report.device] = self._prepared[report.device][0], report.prepared_s
        request = self._unconfirmed.get(report.device)
        if request and (report.closed is not None or report.forming is not None):
            ended = (report.order or 0) >= request.fields["order"] and report.status != "accepted"
            if ended or report.time_s > request.fields["expires_s"]:
                del self._unconfirmed[report.device]

    def review(self) -> tuple[bool, bool]:
        """Books the orders that have ended. Returns whether any went unanswered, and any failed."""
        ended, self._requests.ended = self._requests.ended, []
        for request, report in ended:
            if report is None or report.status == "expired":
                continue
            if request.fields.get("prepare") and request.operation:
                since_s = report.time_s if report.prepared_s is None else report.prepared_s
                self._prepared[request.device] = request.operation, since_s
            elif request.operation:
                self._prepared.pop(request.device, None)
        reports = [report for _, report in ended]
        return None in reports, any(report and report.status != "done" for report in reports)

    def advance(self, now_s: float, memory: TimingState, end_s: float, quiet_s: float) -> bool:
        """Sends what is due, and returns whether the state that stands is to be measured.

        No stage is sent that is due after `end_s`. Only the first is sent that would still be
        unconfirmed at `quiet_s`.
        """
        quality, self.next_s = self._requests.quality, math.inf
        while not self.is_busy:
            if self._last and self._last[0].measure:
                self._last = replace(self._last[0], measure=False), self._last[1]
                return True
            self._prepare(now_s, memory)
            if not self._stages:
                break
            stage = self._stages[0]
            self.waited_for += [op for op in stage.operations if op not in self.waited_for]
            lead_s = quality.lead_s + quality.try_s * self._makes_before_break(stage)
            if (ready_s := self._ready_s(stage)) >= end_s - SAME_S:
                break
            at_s = round(max(ready_s, now_s + lead_s), 6)
            if self._last and at_s + quality.delay_s + quality.gap_s > quiet_s:
                break
            if ready_s - lead_s > now_s + SAME_S:
                self.next_s = ready_s - lead_s
                break
            if not self._is_safe(stage.operations, self._worst()):
                self._stages.clear()
                break
            self._last = self._stages.popleft(), at_s
            self.send(stage.operations, stage.state, self._picture.reported, now_s, at_s)
        return False

    def send(
        self,
        operations: Sequence[Operation],
        wanted: State | None,
        present: State,
        now_s: float,
        at_s: float,
    ) -> None:
        """Orders these operations, and the settings that differ from the present, for one time."""
        settings = dict(self._changes(wanted, present)) if wanted else {}
        breaking: list[Request] = []
        for operation in operations:
            own = settings.pop(self._devices.name_of(operation.name), {})
            request = self._order(operation, own | {"at_s": at_s}, now_s)
            if _makes(operation):
                request.after = breaking
                self._picture.note_closing()
            else:
                breaking.append(request)
        for name, fields in settings.items():
            self._requests.order(name, fields | {"at_s": at_s}, now_s)
        self.acted_s = at_s if operations or settings else self.acted_s

    def _order(self, operation: Operation, fields: Message, now_s: float) -> Request:
        name = self._devices.name_of(operation.name)
        fields = _FIELDS[operation.verb] | self._hands(operation) | fields
        request = self._requests.order(name, fields, now_s, operation)
        if _makes(operation):
            self._unconfirmed[name] = request
        return request

    def _hands(self, operation: Operation) -> Message:
        """The fields that send a crew, if the operation cannot be made remotely."""
        name = self._devices.name_of(operation.name)
        if operation.by == "crew":
            return {"by_hand": True, "by": "crew"}
        remote = self._devices.is_remote(name) and name not in self._requests.silent
        return {} if remote else {"by_hand": True}

    def _changes(self, wanted: State, present: State) -> Iterator[tuple[str, Message]]:
        wanted = self._scope.local.resuming(wanted, present)
        for name, device in self._devices.items():
            if name not in self._requests.silent and (settings := device.settings(wanted)):
                now = device.settings(present)
                if any(abs(v - now.get(k, math.inf)) > _SAME_SETTING for k, v in settings.items()):
                    yield name, settings

    def _takes_s(self, operation: Operation) -> float:
        hand_min = self._devices.by_hand_min(operation) * bool(self._hands(operation))
        return 60 * max(self._scope.times.takes_min(operation), hand_min)

    def _ready_s(self, stage: _Stage) -> float:
        """The earliest time for a stage; infinite while an operating time is not known to run."""
        ready_s = stage.at_s
        if self._last and self._scope.times.remembers:  # loads warm up and generators start
            ready_s = max(ready_s, self._last[1] + stage.at_s - self._last[0].at_s)
        for operation in stage.operations:
            name = self._devices.name_of(operation.name)
            if takes_s := self._takes_s(operation):
                known = name in self._prepared and name not in self._requests.orders
                ready_s = max(ready_s, self._prepared[name][1] + takes_s if known else math.inf)
        return ready_s

    def _prepare(self, now_s: float, memory: TimingState) -> None:
        """Sets the operating times going that can run by now, and calls off all others."""
        stages = [stage.operations for stage in self._stages]
        memory = replace(memory, ordered_min=self.ordered_min)
        going = self._scope.times.order(memory, self._picture.state, stages).ordered_min
        wanted: dict[str, Operation] = {}
        for position, operations in enumerate(stages):
            for operation in operations:
                if (not position or str(operation) in going) and self._takes_s(operation):
                    wanted.setdefault(self._devices.name_of(operation.name), operation)
        for name, operation in wanted.items():
            if name in self._prepared:
                self._prepared[name] = operation, self._prepared[name][1]
            elif name not in self._requests.orders:
                fields = {"prepare": True} | self._hands(operation)
                self._requests.order(name, fields, now_s, operation)
        for name in sorted(self._prepared.keys() - wanted.keys()):
            operation = self._prepared.pop(name)[0]
            self._requests.order(name, {"prepare": False} | self._hands(operation), now_s)

    def _makes_before_break(self, stage: _Stage) -> bool:
        return len({_makes(operation) for operation in stage.operations}) > 1

    def _broken_first(self, sheet: Sequence[Mapping[str, Any]]) -> Iterator[_Stage]:
        """The stages, with openings apart from and before the closings that follow them."""
        for entry in sheet:
            operations = tuple(map(read_operation, entry["operations"]))
            state, at_s = State.from_json(entry["state"]), 60 * entry["at_min"]
            breaks = tuple(operation for operation in operations if not _makes(operation))
            if 0 < len(breaks) < len(operations) and not self._is_transition(operations):
                yield _Stage(breaks, None, at_s)
                operations = tuple(filter(_makes, operations))
            yield _Stage(operations, state, at_s, entry["measure"])

    def _is_transition(self, operations: Sequence[Operation]) -> bool:
        """Whether a stage is one closing and then one opening, which is to interrupt nobody."""
        return [_makes(operation) for operation in operations] == [True, False]

    def _secured(self, stages: Iterable[_Stage]) -> Iterator[_Stage]:
        """The stages, with openings on site of the devices in doubt that a closing depends on."""
        network, damage = self._scope.network, self._picture.damage
        worst, likely = self._worst(), self._picture.state
        doubted = {self._devices.name_of(name) for name in likely.open - worst.open}
        doubts = [Operation("open", name) for name in sorted(doubted)]
        doubts += [Operation("stop", name) for name in sorted(worst.forming - likely.forming)]

        def after(state: State, operations: Iterable[Operation]) -> State:
            for operation in operations:
                state = operate(network, state, operation, damage)
            return state

        for stage in stages:
            if doubts and not self._is_safe(stage.operations, worst):
                needed = list(doubts)
                for doubt in doubts:
                    fewer = [other for other in needed if other != doubt]
                    needed = (
                        fewer if self._is_safe(stage.operations, after(worst, fewer)) else needed
                    )
                yield _Stage(tuple(needed), None, 0.0)
                worst, doubts = after(worst, needed), [d for d in doubts if d not in needed]
            yield stage
            worst = after(worst, stage.operations)

    def _worst(self) -> State:
        closings = (request.operation for request in self._unconfirmed.values())
        return self._picture.at_worst(filter(None, closings))

    def _is_safe(self, operations: Sequence[Operation], worst: State) -> bool:
        return not any(map(_makes, operations)) or self._picture.allows(worst, operations)
