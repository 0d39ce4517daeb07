"""The four mosaik simulators. One unit of mosaik time is one step of the scenario.

Each announces its next step, even if an input would trigger that anyway. For a simulator without
one, mosaik 3.6 keeps a stale wait from every step, and its cost grows with the square of the steps.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar

import mosaik_api_v3

from ..feeders_dss.network import Network
from ..scenarios.case import Case
from .controller import Controller
from .messages import Message
from .plant import Plant
from .recorder import Recorder


class _OneEntity(mosaik_api_v3.Simulator):
    """A simulator of a single entity, whose outputs each step sets anew."""

    TYPE: ClassVar[str]
    MODEL: ClassVar[str]
    ATTRIBUTES: ClassVar[dict[str, list[str]]]

    def __init__(self) -> None:
        model = {"public": True, "params": [], **self.ATTRIBUTES}
        super().__init__({"api_version": "3.0", "type": self.TYPE, "models": {self.MODEL: model}})
        self.outputs: Message = {}

    def create(self, num: int, model: str) -> list[Message]:
        if num != 1:
            raise ValueError(f"create one {self.MODEL}, not {num}")
        return [{"eid": self.MODEL, "type": model}]

    def received(self, inputs: Message, attribute: str) -> list[Any]:
        return list(inputs.get(self.MODEL, {}).get(attribute, {}).values())

    def get_data(self, outputs: Message) -> Message:
        wanted = outputs.get(self.MODEL, ())
        return {self.MODEL: {name: self.outputs[name] for name in wanted if name in self.outputs}}


class InjectorSimulator(_OneEntity):
    """Hands the plant each event in the step in which it happens."""

    TYPE, MODEL = "time-based", "Injector"
    ATTRIBUTES: ClassVar = {"attrs": ["events"]}

    def init(self, sid: str, time_resolution: float, case: Case) -> Message:
        self._events = defaultdict(list)
        for event in case.events:
            self._events[event.step].append(asdict(event) | {"targets": list(event.targets)})
        return self.meta

    def step(self, time: int, inputs: Message, max_advance: int) -> int:
        self.outputs = {"events": self._events.get(time, [])}
        return time + 1


class PlantSimulator(_OneEntity):
    """Steps to measure, and again at the same time whenever commands arrive."""

    TYPE, MODEL = "hybrid", "Grid"
    ATTRIBUTES: ClassVar = {
        "attrs": ["events", "commands", "measurements", "record"],
        "trigger": ["commands"],
        "non-persistent": ["measurements", "record"],
    }

    def init(self, sid: str, time_resolution: float, case: Case, network: Network) -> Message:
        self._plant = Plant(case, network)
        self._measured_at = -1
        return self.meta

    def step(self, time: int, inputs: Message, max_advance: int) -> int | None:
        # Not told apart by the inputs: mosaik 3.6 without its cache repeats the last commands.
        if time == self._measured_at:
            record = self._plant.execute(self.received(inputs, "commands")[0])
            self.outputs = (
                {"record": record} if record else {"measurements": self._plant.measurements()}
            )
            return None
        self._measured_at = time
        events = [event for sent in self.received(inputs, "events") for event in sent]
        self.outputs = {"measurements": self._plant.begin(time, events)}
        return time + 1


class ControllerSimulator(_OneEntity):
    TYPE, MODEL = "event-based", "Controller"
    ATTRIBUTES: ClassVar = {"attrs": ["measurements", "commands", "decision"]}

    def init(self, sid: str, time_resolution: float, case: Case, network: Network) -> Message:
        self._controller = Controller(case, network)
        return self.meta

    def step(self, time: int, inputs: Message, max_advance: int) -> int:
        answer = self._controller.decide(self.received(inputs, "measurements")[0])
        self.outputs = {"commands": answer.commands(), "decision": self._controller.report(answer)}
        return time + 1


class RecorderSimulator(_OneEntity):
    TYPE, MODEL = "event-based", "Recorder"
    ATTRIBUTES: ClassVar = {"attrs": ["events", "record", "decision"]}

    def init(
        self, sid: str, time_resolution: float, recorder: Recorder, on_step: Callable[[int], None]
    ) -> Message:
        self._recorder, self._on_step = recorder, on_step
        return self.meta

    def step(self, time: int, inputs: Message, max_advance: int) -> int:
        events, record, decision = (self.received(inputs, a)[0] for a in self.ATTRIBUTES["attrs"])
        self._recorder.add(time, events, record, decision)
        self._on_step(time)
        return time + 1
