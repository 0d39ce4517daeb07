"""The injector, the controller and the recorder as mosaik simulators."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar

from ..common.messages import Message
from ..controller.controller import Controller
from .base import ScenarioSimulator


class InjectorSimulator(ScenarioSimulator):
    """Hands the plant each event in the step in which it happens."""

    TYPE, MODEL = "time-based", "Injector"
    ATTRIBUTES: ClassVar = {"attrs": ["events"]}

    def start(self) -> None:
        self._events = defaultdict(list)
        for event in self.case.events:
            self._events[event.step].append(asdict(event) | {"targets": list(event.targets)})

    def advance(self, step: int, inputs: Message) -> None:
        self.outputs = {"events": self._events.get(step, [])}


class ControllerSimulator(ScenarioSimulator):
    """Answers the plant's `measurements` with checked `commands`, and reports its `decision`."""

    TYPE, MODEL = "event-based", "Controller"
    ATTRIBUTES: ClassVar = {"attrs": ["measurements", "commands", "decision"]}

    def start(self) -> None:
        self._controller = Controller(self.case, self.network)

    def advance(self, step: int, inputs: Message) -> None:
        measurements = self.only(inputs, "measurements")
        fits = isinstance(measurements, Mapping) and measurements.get("step") == step
        if not fits or measurements.get("feeder") != self.fingerprint:
            raise self.error(
                "`measurements` must come from a Grid with the same feeder and step. Give the "
                "plant and the controller the same scenario."
            )
        answer = self._controller.decide(measurements)
        self.outputs = {"commands": answer.commands(), "decision": self._controller.report(answer)}


class RecorderSimulator(ScenarioSimulator):
    """Hands each finished step to the recorder. It serves only `gridmend.run`, in that process."""

    TYPE, MODEL = "event-based", "Recorder"
    ATTRIBUTES: ClassVar = {
        "params": ["recorder", "on_step"],
        "attrs": ["events", "record", "decision", "homes"],
    }

    def create(self, num: int, model: str, **params: Any) -> list[Message]:
        self._recorder = params["recorder"]
        self._on_step: Callable[[int], None] = params["on_step"]
        return super().create(num, model)

    def advance(self, step: int, inputs: Message) -> None:
        messages = (m for name in self.ATTRIBUTES["attrs"] for m in self.received(inputs, name))
        self._recorder.add(step, *messages)
        self._on_step(step)
