"""One end's messages: it numbers those that leave, and checks and counts those that arrive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from ...feeders_dss.errors import InputError, did_you_mean
from ..common.messages import DESK, Message
from .devices import Device, Devices
from .meters import Meters
from .schema import SETTINGS, VERSION, Command, DeviceMessage, Telemetry

Incoming = TypeVar("Incoming", bound=DeviceMessage)
Sent = Mapping[str, Any]
"""What each sender gave, by its name in the mosaik world."""

_ROLES = {
    "branch": ("closed", "passed_s"),
    "der": ("p_set_kw", "q_set_kvar", "available_kw", "stored_kwh"),
    "load": ("pickup", "home_kw"),
    "regulator": ("tap",),
    "shunt": ("on_share",),
}
"""The fields that only a device with this role has."""
_READINGS = ("v_pu", "p_kw", "q_kvar")
_CLOCK_S = 1e-3
"""How far a sender's clock may be ahead."""
REMEMBERED = 100_000
"""A message is forgotten once this many later ones have come, and is then taken for a repeat."""


class Mailbox(Generic[Incoming]):
    """The messages of the plant or of the controller."""

    def __init__(self, takes: type[Incoming], devices: Devices, meters: Meters) -> None:
        self._checker = Checker(takes, devices, meters)
        self._sequence = self._highest = self._received = 0
        self._seen: set[int] = set()
        self.counts: Counter[str] = Counter()
        """The messages that were sent, received and late since `tally` was last called."""

    @property
    def missing(self) -> float:
        """The share of the other end's messages that has not arrived, as their numbers show."""
        return 1 - self._received / self._highest if self._highest else 0.0

    def stamped(self, device: str, now_s: float, fields: Message) -> Message:
        """The next message to leave."""
        self._sequence += 1
        self.counts["sent"] += 1
        head = {"version": VERSION, "device": device, "sequence": self._sequence, "time_s": now_s}
        return head | fields

    def opened(self, sent: Sent, now_s: float) -> list[Incoming]:
        """The messages that are new, in the order of their sending."""
        new = []
        for _, message in self._checker.read(sent, now_s):
            if message.sequence not in self._seen and message.sequence > self._highest - REMEMBERED:
                self._seen.add(message.sequence)
                self._highest = max(self._highest, message.sequence)
                new.append(message)
        self._received += len(new)
        self.counts["received"] += len(new)
        if len(self._seen) > 2 * REMEMBERED:
            self._seen = {number for number in self._seen if number > self._highest - REMEMBERED}
        return sorted(new, key=lambda message: message.sequence)

    def tally(self) -> dict[str, int]:
        """Returns the counts, and starts them anew."""
        counts, self.counts = self.counts, Counter()
        return {key: counts[key] for key in ("sent", "received", "late")}


class Checker(Generic[Incoming]):
    """Holds messages of one kind to their schema, and to the feeder."""

    def __init__(self, takes: type[Incoming], devices: Devices, meters: Meters) -> None:
        self._takes, self._devices, self._meters = takes, devices, meters

    def read(self, sent: Sent, now_s: float) -> list[tuple[Message, Incoming]]:
        """Each message, as it came and as it reads.

        Raises:
            InputError: If one is malformed or is not for this feeder. It names sender and field.
        """
        return [
            (data, self._checked(sender, data, now_s))
            for sender, batch in sent.items()
            if batch is not None
            for data in (batch if isinstance(batch, list | tuple) else [batch])
        ]

    def _checked(self, sender: str, data: Any, now_s: float) -> Incoming:
        kind = self._takes.__name__.lower()
        if not isinstance(data, Mapping):
            raise InputError(
                f"{kind} from {sender}: {data!r:.60} is no message. Send a list of mappings, as "
                "docs/communication.md shows."
            )
        try:
            message = self._takes.model_validate(dict(data))
            problems = list(self._misfits(message, now_s))
        except ValidationError as error:
            problems = [self._in_words(detail) for detail in error.errors()]
            problems = [p for p in problems if p[0] == "version"] or problems
        if problems:
            about = f" about {data['device']!s:.80}" if "device" in data else ""
            head = f"{kind} from {sender}{about}"
            raise InputError(*(f"{head}: `{field}` {why}" for field, why in problems))
        return message

    def _in_words(self, detail: Any) -> tuple[str, str]:
        field = ".".join(map(str, detail["loc"]))
        if field == "version":
            return field, (
                f"must be {VERSION}. Start every simulator with the same scenario, including its "
                "`communication`, and send messages as docs/communication.md shows."
            )
        if detail["type"] == "missing":
            return field, "is missing."
        if detail["type"] == "extra_forbidden":
            return field, f"is no field.{did_you_mean(field, self._takes.model_fields)}"
        return field, f"is {detail['input']!r:.60}, but {detail['msg'].replace('Input', 'it', 1)}."

    def _misfits(self, message: DeviceMessage, now_s: float) -> Iterator[tuple[str, str]]:
        """The fields that fit the schema, but not this feeder or this time."""
        feeder = self._devices.case.feeder
        if (device := self._devices.get(message.device)) is None:
            hint = did_you_mean(message.device, self._devices)
            yield "device", f"is none of feeder {feeder.name}.{hint}"
            return
        if message.time_s > now_s + _CLOCK_S:
            yield "time_s", f"lies ahead: {now_s:g} seconds have passed since the start of the run."
        foreign = [
            field for role, own in _ROLES.items() if getattr(device, role) is None for field in own
        ]
        foreign += ["forming"] * (not device.forms)
        foreign += ["extra", "damage", "news_s"] * (device.name != DESK)
        for field in foreign:
            if getattr(message, field, None) is not None:
                yield field, "does not apply to this device."
        if message.tap is not None and device.regulator is not None:
            regulator = feeder.regulators[device.regulator]
            if not regulator.min_tap <= message.tap <= regulator.max_tap:
                yield "tap", f"must be from {regulator.min_tap} to {regulator.max_tap}."
        if isinstance(message, Telemetry):
            yield from self._misreported(message, device)
        elif isinstance(message, Command) and message.order is None:
            fields = ("closed", "forming", "prepare", *SETTINGS)
            if any(getattr(message, field) is not None for field in fields):
                yield "order", "is missing. Give each new order a higher number."

    def _misreported(self, report: Telemetry, device: Device) -> Iterator[tuple[str, str]]:
        meter = self._meters.of.get(device.name)
        for field in _READINGS:
            if (values := getattr(report, field)) is None:
                continue
            if meter is None:
                yield field, "comes from no meter. Add the device to communication.meters."
            elif len(values) != (count := len(meter.nodes if field == "v_pu" else meter.powers)):
                yield field, f"has {len(values)} values, and this meter reads {count}."
        named = {field: getattr(report, field) for field in ("open", "fault_s", "news_s")}
        if report.damage:
            kinds = ("tripped", "faulted", "stuck")
            named |= {f"damage.{kind}": getattr(report.damage, kind) for kind in kinds}
        for field, names in named.items():
            for name in (name for name in names or () if name not in self._devices.known_names):
                hint = did_you_mean(name, self._devices.known_names)
                yield field, f'names "{name}", which the feeder lacks.{hint}'
