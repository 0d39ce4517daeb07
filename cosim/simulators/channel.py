"""The link between the plant and the controller as a mosaik simulator."""

from __future__ import annotations

from typing import Any, ClassVar

from ..common.messages import Message
from ..link.channel import Way
from ..link.devices import Devices, link_settings, uses_link
from ..link.mailbox import Checker
from ..link.meters import Meters
from ..link.schema import Command, DeviceMessage, Telemetry
from .base import ScenarioSimulator

_KINDS: dict[str, type[DeviceMessage]] = {"measurements": Telemetry, "commands": Command}


class ChannelSimulator(ScenarioSimulator):
    """The scenario's `communication`, as the mosaik model `Channel`.

    It passes `measurements` and `commands` on with their delay, loss and noise, which the
    scenario's `seed` draws. In a run that uses no link it passes them on as they are.
    """

    TYPE, MODEL = "event-based", "Channel"
    ATTRIBUTES: ClassVar = {"attrs": list(_KINDS)}

    def start(self) -> None:
        self._ways: dict[str, tuple[Way, Checker[Any]]] = {}
        if uses_link(self.case):
            devices, settings = Devices(self.case, self.network), link_settings(self.case)
            meters, seed = Meters(devices), self.case.scenario.seed
            for direction, (name, kind) in enumerate(_KINDS.items()):
                self._ways[name] = Way(settings, seed, direction), Checker(kind, devices, meters)

    def advance(self, step: int, inputs: Message) -> None:
        if not self._ways:
            given = (name for name in _KINDS if self.received(inputs, name))
            self.outputs = {name: self.only(inputs, name) for name in given}
            return
        self.outputs = {}
        for name, (way, checker) in self._ways.items():
            with self.naming_itself():
                checked = checker.read(self.sent(inputs, name), self.now_s)
            way.send(self.now_s, [data for data, _ in checked])
            if arrived := way.arrived(self.now_s):
                self.outputs[name] = arrived

    @property
    def wake_s(self) -> float | None:
        return min((way.next_s for way, _ in self._ways.values()), default=None)
