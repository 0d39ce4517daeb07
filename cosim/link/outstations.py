"""The plant's end of the link: devices that report, and carry out orders as they arrive."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.operation.fuel import running
from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.operation.limits import (
    SOURCE_KINDS,
    Period,
    Verdict,
    Violation,
    stored_after_kwh,
)
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...validators.healthy import NewCircuit
from ..common.messages import Message
from ..plant.plant import Plant
from .channel import SAME_S
from .devices import Devices, operation_of, writable
from .mailbox import Mailbox, Sent
from .meters import Meters
from .ramps import ramping_by_step
from .reports import Reports
from .schema import Command, Status

_LOOK_MIN = 1 / 60
"""The minutes for which a new state is solved, to read its meters."""
_REGULATOR_DELAY_S = 60.0
"""The time that regulators and capacitors on their own controls may take to answer a trip."""


@dataclass
class _Order:
    """The latest order of a device."""

    command: Command
    status: Status = "accepted"
    due_s: float = math.inf
    """When it is carried out; infinite once it has been."""


class LinkedPlant(Plant):
    """A plant that runs on in time, and holds its state until an order or an event changes it.

    Each step is `begin_step`, any number of `exchange`, and `finish`. Times are seconds from the
    start of the run, and `tick_s` is the shortest time that the world can tell.
    """

    def __init__(
        self, case: Case, network: Network, new_circuit: NewCircuit, tick_s: float
    ) -> None:
        super().__init__(case, network, new_circuit=new_circuit)
        self._devices, self._tick_s = Devices(case, network), tick_s
        meters = Meters(self._devices)
        self._mailbox = Mailbox(Command, self._devices, meters)
        self._reports = Reports(self, self._devices, meters)
        self._orders: dict[str, _Order] = {}
        self._prepared_s: dict[str, float] = {}
        self._kept: list[Sent] = []
        self._look_again_s = math.inf
        self._first_kw = self.memory.output_kw
        self._as_tripped: tuple[State, float] | None = None
        """What protection has made of the normal state, and until when that is nobody's doing."""
        self._is_new_step = False
        self._present: Solution | None = None

    def begin_step(
        self,
        step: int,
        events: Iterable[Mapping[str, Any]],
        conditions: Conditions | None = None,
        offers: Offer | None = None,
    ) -> None:
        """Takes the step's events, demand and weather. The next `exchange` reports them."""
        self._first_kw, self._is_new_step = self.memory.output_kw, True
        self._reports.begin_step()
        self._reports.take_status(self.begin(step, events, conditions, offers), self._now_s)

    def exchange(self, now_s: float, sent: Sent) -> list[Message]:
        """Takes the commands that arrive now, does what is due, and returns the telemetry."""
        kept, self._kept = self._kept, []
        commands = [c for batch in (*kept, sent) for c in self._mailbox.opened(batch, now_s)]
        asked = [command for command in commands if self._accepts(command, now_s)]
        due = sorted(
            (order for order in self._orders.values() if order.due_s <= now_s + SAME_S),
            key=lambda order: order.command.order or 0,
        )
        if due or self._is_new_step or min(self._event_s, self._look_again_s) <= now_s + SAME_S:
            self._stand_until(now_s)
            if self._event_s <= now_s + SAME_S:
                self._take_due_events()
            self._carry_out(due, now_s)
            self._present = self._look(now_s)
            self._reports.take_state(self._present, now_s, scan=self._is_new_step)
        self._is_new_step = False
        telemetry, stored_kwh = [], self._stored_after(self._present, now_s - self._now_s)
        for name, answers in self._reports.due(now_s, asked, [order.command for order in due]):
            fields = self._report(name, stored_kwh) | ({"answers": answers} if answers else {})
            telemetry.append(self._mailbox.stamped(name, now_s, fields))
        return telemetry

    def keep(self, sent: Sent) -> None:
        """Keeps commands that arrive after their step has been booked for the next `exchange`."""
        self._kept.append(sent)

    @property
    def next_s(self) -> float:
        """When it next has something to do without being asked."""
        orders_s = (order.due_s for order in self._orders.values())
        return min(self._event_s, self._look_again_s, self._reports.next_s, *orders_s)

    def finish(self) -> Message:
        """Lets the state stand until the step ends, and returns the record of the step."""
        while (record := self.execute([])) is None:
            self._reports.take_status(self.measurements(), self._now_s)
        self._reports.take_trips(self._now_s)
        return record | {"link": {"field": self._mailbox.tally()}}

    @property
    def present(self) -> Solution | None:
        """The AC solution of the state that stands now, if it has one."""
        return self._present

    @property
    def _now_s(self) -> float:
        """The time up to which the step has been booked."""
        return round(60 * self.memory.at_min, 6)

    @property
    def _event_s(self) -> float:
        return 60 * self._pending.wait_min(0.0)

    def _now(self, minutes: float) -> Period:
        feeder, step_min = self.case.feeder, self.case.scenario.step_min
        memory = ramping_by_step(feeder, self.state, self.memory, self._first_kw, step_min)
        return self.times.period(replace(self.period, hours=minutes / 60), memory)

    def _take_events(self) -> None:
        before, normal = self.state, self.period.normal
        super()._take_events()
        was_normal = (before.open, before.forming) == (normal.open, normal.forming)
        if was_normal and before.open != self.state.open:
            self._as_tripped = self.state, self._now_s + _REGULATOR_DELAY_S

    def _caused(self, verdict: Verdict, period: Period) -> list[Violation]:
        """Protection alone would have the same violations until its regulators had moved."""
        return [] if self._is_as_tripped(self._now_s) else super()._caused(verdict, period)

    def _is_as_tripped(self, now_s: float) -> bool:
        if self._as_tripped is None or now_s > self._as_tripped[1] - SAME_S:
            return False
        left, state = self._as_tripped[0], self.state
        same_switching = (left.open, left.forming) == (state.open, state.forming)
        return same_switching and all(
            np.array_equal(getattr(left, name), getattr(state, name))
            for name in ("taps", "shunts_on", "pickup")
        )

    def _stand_until(self, now_s: float) -> None:
        while (minutes := now_s / 60 - self.memory.at_min) > INSTANT_MIN:
            self._hold(minutes)

    def _take_due_events(self) -> None:
        self._take_events()
        self.period = replace(self.period, damage=self.gear.damage)
        self._note()
        self._reports.take_status(self.measurements(), self._now_s)

    def _accepts(self, command: Command, now_s: float) -> bool:
        """Takes a command in, unless its device cannot hear it."""
        name, latest = command.device, self._orders.get(command.device)
        if self._reports.is_offline(name) and not command.by_hand:
            self._mailbox.counts["received"] -= 1
            return False
        if command.order is None:
            return True
        if latest and command.order <= (latest.command.order or 0):
            self._mailbox.counts["late"] += command.order != latest.command.order
            return True
        self._orders[name] = order = _Order(command, due_s=max(now_s, command.at_s or 0.0))
        self._mailbox.counts["late"] += command.at_s is not None and now_s > command.at_s + SAME_S
        if command.prepare is False:
            self._prepared_s.pop(name, None)
        if command.prepare or operation_of(command):
            self._prepared_s.setdefault(name, now_s)
        if operation := operation_of(command):
            hand_min = self._devices.by_hand_min(operation) * command.by_hand
            takes_s = 60 * max(self.times.takes_min(operation), hand_min)
            order.due_s = max(order.due_s, self._begun_s(name) + takes_s)
        if command.expires_s is not None and order.due_s > command.expires_s + SAME_S:
            order.status, order.due_s = "expired", math.inf
        elif not (operation or command.settings):
            order.status, order.due_s = "done", math.inf
        return True

    def _begun_s(self, name: str) -> float:
        """When a prepared device's operating time begins: weather and crews may hold it back."""
        ordered = {str(Operation("open", name)): self._prepared_s[name] / 60}
        memory = self._hands.timed(replace(self.memory, ordered_min=ordered))
        return max(self._prepared_s[name], 60 * memory.earliest_min.get(name, 0.0))

    def _carry_out(self, orders: list[_Order], now_s: float) -> None:
        """Carries out the orders that are due together. A stuck switch fails its own alone."""
        if not orders:
            return
        settings, closed = writable(self.state), self.network.closed(self.state.open)
        moving: dict[Operation, _Order] = {}
        for order in orders:
            command, device = order.command, self._devices[order.command.device]
            order.status, order.due_s = "done", math.inf
            device.write(command.settings, settings)
            if operation := operation_of(command):
                self._prepared_s.pop(device.name, None)
                now = device.name in self.state.forming
                now = now if device.branch is None else bool(closed[device.branch])
                if now != (operation.verb in ("close", "start")):
                    moving[operation] = order
        self._command([], settings)
        if self._as_tripped and self._as_tripped[1] - _REGULATOR_DELAY_S >= now_s - SAME_S:
            # Settings that were ordered for this very moment were no answer to the trip.
            self._as_tripped = self.state, self._as_tripped[1]
        while moving:
            first = len(self.ledger.actions)
            self._command(list(moving), self.state)
            outcome = {a["element"]: a["action"] for a in self.ledger.actions[first:]}
            failed = [op for op in moving if outcome.get(op.name) == f"failed_{op.verb}"]
            for operation in failed:
                moving.pop(operation).status = "failed"
            if not failed:
                for operation, order in moving.items():
                    if outcome.get(operation.name) == f"block_{operation.verb}":
                        order.status = "blocked"
                        saved = [Violation("topology", f'an interlock blocked "{operation}"')]
                        self.ledger.breach(saved, saved, [])
                return

    def _look(self, now_s: float) -> Solution | None:
        """Solves the present state, and notes when it will change by itself.

        Like any state, one that overloads a source trips only if it stands for some time.
        """
        verdict = self._solve(self._now(_LOOK_MIN))
        self._note()
        lasts_s = 0.0
        if verdict.solution and not any(v.kind in SOURCE_KINDS for v in verdict.violations):
            lasts_s = self._storage_lasts_s(verdict.solution) - 2 * self._tick_s
        self._look_again_s = now_s + max(lasts_s, 60 * _LOOK_MIN)
        breaks_limits = verdict.violations or verdict.tolerated
        if self._as_tripped and breaks_limits and self._is_as_tripped(now_s):
            self._look_again_s = min(self._look_again_s, self._as_tripped[1])
        return verdict.solution

    def _stored_after(self, ac: Solution | None, seconds: float) -> Floats:
        """What each DER holds once this state has stood so much longer than is booked."""
        if ac is None:
            return self.stored_kwh
        feeder = self.case.feeder
        on = running(feeder, ac.state, ac.der_kva)
        return stored_after_kwh(feeder, self.stored_kwh, ac.der_kva.real, seconds / 3600, on)

    def _storage_lasts_s(self, ac: Solution) -> float:
        """The seconds until the first battery or tank is empty or full."""
        feeder, stored_kwh = self.case.feeder, self.stored_kwh
        per_s = self._stored_after(ac, 1.0) - stored_kwh
        bounds_kwh = np.array(
            [
                d.kwh if rate > 0 else d.reserve_kwh
                for d, rate in zip(feeder.ders, per_s, strict=True)
            ]
        )
        moving = np.abs(per_s) > 1e-7
        return float(((bounds_kwh - stored_kwh)[moving] / per_s[moving]).min(initial=math.inf))

    def _report(self, name: str, stored_kwh: Floats) -> Message:
        """What a device says now. Of one that is offline, a crew can tell only what it has done."""
        fields: Message = {}
        if order := self._orders.get(name):
            fields = {"order": order.command.order, "status": order.status}
        if name in self._prepared_s:
            fields["prepared_s"] = self._begun_s(name)
        if not self._reports.is_offline(name):
            return fields | self._reports.of(name, stored_kwh)
        on_site = order and order.command.by_hand and order.status in ("done", "failed", "blocked")
        if order and on_site and operation_of(order.command):
            return fields | self._reports.position(name)
        return fields
