"""The controller's polls and orders: each is repeated until it is answered, or is given up."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

from ...feeders_dss.operation.interlocks import Operation
from ...scenarios.schema.communication import CommunicationSettings
from ..common.messages import Message
from .channel import SAME_S
from .mailbox import REMEMBERED, Mailbox, Sent
from .schema import Telemetry

_MISS, _MOST_COPIES = 1e-4, 8
"""The accepted chance that all copies of a message are lost, and the most copies in one try."""
_TRIES, _LEAST_PATIENCE_S = 3, 30.0
"""A device is silent after it has missed this many tries, which take at least this long."""
_SAMPLES, _COVERED = 200, 0.95
"""The number of recent delays that are kept, and the share of them that is waited for."""
_MOST_MEDIANS = 4
"""A message that takes longer than this many median delays is not waited for, but repeated."""


class LinkQuality:
    """The delay and the loss that the controller allows for: as declared, or as it finds them."""

    def __init__(
        self, declared: CommunicationSettings, mailbox: Mailbox[Telemetry], tick_s: float
    ) -> None:
        self._declared, self._mailbox = declared, mailbox
        self._ways: tuple[deque[float], ...] = deque(maxlen=_SAMPLES), deque(maxlen=_SAMPLES)
        self.gap_s = max(1.0, tick_s)
        """The time between the copies of a message."""
        self.delay_s = math.ceil(60 * declared.delay_min[1] / tick_s - SAME_S) * tick_s
        """The time within which nearly all messages arrive."""
        self._least_s = self.delay_s

    def note(self, up_s: list[float], down_s: list[float]) -> None:
        """Takes the delays of some telemetry, and of the commands that it answers."""
        for way, delays_s in zip(self._ways, (up_s, down_s), strict=True):
            way.extend(delays_s)
        ranked = (sorted(way) for way in self._ways if way)
        found_s = (
            min(way[int(_COVERED * (len(way) - 1))], _MOST_MEDIANS * way[len(way) // 2])
            for way in ranked
        )
        self.delay_s = round(max([self._least_s, *found_s]), 6)

    @property
    def copies(self) -> int:
        loss = max(self._declared.loss, self._mailbox.missing)
        if not 0 < loss < 1:
            return _MOST_COPIES if loss else 1
        return min(math.ceil(math.log(_MISS) / math.log(loss) - SAME_S), _MOST_COPIES)

    @property
    def lead_s(self) -> float:
        """The time from the first copy of a command until the last has arrived."""
        return self.delay_s + (self.copies - 1) * self.gap_s

    @property
    def try_s(self) -> float:
        """The time from the first copy of a command until an answer is overdue."""
        return self.lead_s + self.delay_s + 2 * self.gap_s

    @property
    def patience_s(self) -> float:
        return max(_TRIES * self.try_s, _LEAST_PATIENCE_S)


@dataclass(eq=False)
class Request:
    """A poll or an order that has not been answered for good."""

    device: str
    fields: Message
    since_s: float
    """A poll is answered by any report from this time on."""
    send_s: float
    give_up_s: float
    operation: Operation | None = None
    after: list[Request] = field(default_factory=list)
    """The orders that their devices must have accepted before this one is sent."""
    accepted: bool = False
    sendings: int = 0
    copies_left: int = 0

    @property
    def is_held(self) -> bool:
        return not all(other.accepted for other in self.after)


class Requests:
    """All that the controller has asked for, and the devices that do not answer."""

    def __init__(self, mailbox: Mailbox[Telemetry], quality: LinkQuality) -> None:
        self._mailbox, self.quality = mailbox, quality
        self.polls: dict[str, Request] = {}
        self.orders: dict[str, Request] = {}
        self.silent: set[str] = set()
        self.ended: list[tuple[Request, Telemetry | None]] = []
        """The orders that have ended, each with its last report, or None if it was given up."""
        self.repeats = 0
        """The number of tries that were made because the one before had no answer."""
        self._heard: dict[str, Telemetry] = {}
        self._sent_s: dict[int, float] = {}
        """When each remote command that has no answer yet was sent, by its `sequence`."""
        self._orders = 0

    def poll(self, device: str, since_s: float, send_s: float) -> None:
        """Asks for a report from `since_s` on, unless one has come by `send_s`."""
        give_up_s = send_s + self.quality.patience_s
        if earlier := self.polls.get(device):
            send_s, give_up_s = min(send_s, earlier.send_s), min(give_up_s, earlier.give_up_s)
        self.polls[device] = Request(device, {}, since_s, send_s, give_up_s)

    def order(
        self, device: str, fields: Message, now_s: float, operation: Operation | None = None
    ) -> Request:
        """Gives a device an order, which replaces any that it has."""
        self._orders += 1
        expires_s = round(fields.get("at_s", now_s) + self.quality.patience_s, 6)
        fields = {"order": self._orders, "expires_s": expires_s} | fields
        give_up_s = expires_s + self.quality.delay_s
        self.orders[device] = Request(device, fields, now_s, now_s, give_up_s, operation)
        return self.orders[device]

    def reports(self, sent: Sent, now_s: float) -> list[Telemetry]:
        """Takes the telemetry that arrives, and returns what no later report has overtaken."""
        arrived, fresh = self._mailbox.opened(sent, now_s), []
        down_s = []
        for report in arrived:
            if (sent_s := self._sent_s.pop(report.answers or 0, None)) is not None:
                down_s.append(report.time_s - sent_s)
                self.silent.discard(report.device)
            latest = self._heard.get(report.device)
            if latest and latest.sequence > report.sequence:
                self._mailbox.counts["late"] += 1
            else:
                self._heard[report.device] = report
                self._settle(report, now_s)
                fresh.append(report)
        if arrived:
            self.quality.note([now_s - report.time_s for report in arrived], down_s)
        return fresh

    def give_up(self, now_s: float) -> None:
        """Takes the devices to be silent whose time for an answer has run out."""
        for waiting in (self.polls, self.orders):
            for request in [r for r in waiting.values() if r.give_up_s <= now_s + SAME_S]:
                del waiting[request.device]
                self.silent.update([request.device] * (not request.is_held))
                self.ended += [(request, None)] * (waiting is self.orders)

    def commands(self, now_s: float) -> list[Message]:
        """The messages that are due."""
        messages, quality = [], self.quality
        for request in self._sendable():
            if request.send_s > now_s + SAME_S:
                continue
            if not request.copies_left:
                request.copies_left = quality.copies
                self.repeats += request.sendings > 0
            request.sendings, request.copies_left = request.sendings + 1, request.copies_left - 1
            request.send_s = now_s + quality.gap_s
            if not request.copies_left:
                request.send_s = self._overdue_s(request, now_s + quality.delay_s)
            messages.append(self._mailbox.stamped(request.device, now_s, request.fields))
            if not request.fields.get("by_hand"):
                self._sent_s[messages[-1]["sequence"]] = now_s
        if len(self._sent_s) > 2 * REMEMBERED:
            self._sent_s = dict(list(self._sent_s.items())[-REMEMBERED:])
        return messages

    @property
    def next_s(self) -> float:
        """When a request is next sent or given up."""
        ends_s = (r.give_up_s for waiting in (self.polls, self.orders) for r in waiting.values())
        return min([*ends_s, *(request.send_s for request in self._sendable())], default=math.inf)

    def _sendable(self) -> list[Request]:
        return [r for r in (*self.orders.values(), *self.polls.values()) if not r.is_held]

    def _overdue_s(self, request: Request, arrival_s: float) -> float:
        """When the last answer to a request that arrives at this time is overdue."""
        done_s: float = max(arrival_s, request.fields.get("at_s", 0.0))
        return done_s + self.quality.delay_s + 2 * self.quality.gap_s

    def _settle(self, report: Telemetry, now_s: float) -> None:
        name = report.device
        poll, order = self.polls.get(name), self.orders.get(name)
        if name in self.silent:
            if not (poll or order):  # it may hear again, too
                self.poll(name, now_s, now_s)
        elif poll and report.time_s >= poll.since_s - SAME_S:
            del self.polls[name]
        if order is None or report.order != order.fields["order"]:
            return
        if report.status != "accepted":
            order.accepted = report.status == "done"
            self.ended.append((self.orders.pop(name), report))
        elif not order.accepted:
            order.accepted, order.copies_left = True, 0
            order.send_s = self._overdue_s(order, now_s - self.quality.delay_s)
