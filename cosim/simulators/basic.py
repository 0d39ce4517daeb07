"""The injector, the controller and the recorder as mosaik simulators."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from ..common.messages import Message
from ..controller.controller import Controller, DecisionResult
from ..link.centre import ControlCentre
from ..link.devices import uses_link
from ..link.remote_controller import RemoteController
from .base import ScenarioSimulator
from .crews import damage_by_step, event_message


class InjectorSimulator(ScenarioSimulator):
    """Hands the plant each event in the step in which it happens.

    Its `events` include the repairs of crews without orders. Its `damage`, for `Crews`, does not.
    """

    TYPE, MODEL = "time-based", "Injector"
    ATTRIBUTES: ClassVar = {"attrs": ["events", "damage"]}

    def start(self) -> None:
        self._events = defaultdict(list)
        for event in self.case.events:
            self._events[event.step].append(event_message(event))
        self._damage = damage_by_step(self.case)

    def advance(self, step: int, inputs: Message) -> None:
        self.outputs = {"events": self._events.get(step, []), "damage": self._damage.get(step, [])}


class ControllerSimulator(ScenarioSimulator):
    """Answers the plant's `measurements` with checked `commands`, and reports its `decision`."""

    TYPE, MODEL = "event-based", "Controller"
    ATTRIBUTES: ClassVar = {"attrs": ["measurements", "commands", "decision", "status", "orders"]}

    def start(self) -> None:
        self._centre: ControlCentre | None = None
        if uses_link(self.case):
            self.require_fine_ticks()
            self.start_unasked()
            self._controller: Controller = (
                remote := RemoteController(self.case, self.network, self.new_circuit)
            )
            self._centre = ControlCentre(remote, self.new_circuit, self.tick_s)
        else:
            self._controller = Controller(self.case, self.network, self.new_circuit)
        self._report: Message | None = None
        """The account of the step's decisions, until it has been put out."""
        self._status: Message | None = None
        """The latest status of the crews."""

    def advance(self, step: int, inputs: Message) -> None:
        self.outputs = {}
        self._status = next(iter(self.received(inputs, "status")), self._status)
        if self._centre:
            self._run_by_messages(self._centre, inputs)
        elif self.received(inputs, "measurements"):
            self._answer(step, self.only(inputs, "measurements"))

    @property
    def wake_s(self) -> float | None:
        return self._centre.next_s if self._centre else None

    def _answer(self, step: int, measurements: Any) -> None:
        """Answers the measurements of a run without a link, unless their step is over."""
        fits = isinstance(measurements, Mapping) and measurements.get("feeder") == self.fingerprint
        if not fits or measurements["step"] > step:
            raise self.error(
                "`measurements` must come from a Grid with the same feeder and step. Give the "
                "plant and the controller the same scenario. For telemetry from another plant, "
                "add `communication: {}` to it."
            )
        if measurements["step"] == step:
            answer = self._decide(measurements)
            commands = [stage | {"answers": measurements["number"]} for stage in answer.commands()]
            self.outputs |= {"commands": commands, "decision": self._controller.report(answer)}

    def _decide(self, measurements: Mapping[str, Any]) -> DecisionResult:
        """Decides, and puts out the orders for the crews, which do not pass through the link."""
        answer = self._controller.decide({**measurements, "crews": self._status})
        if answer.orders:
            self.outputs.setdefault("orders", answer.orders.to_json())
        return answer

    def _run_by_messages(self, centre: ControlCentre, inputs: Message) -> None:
        with self.naming_itself():
            centre.listen(self.now_s, self.sent(inputs, "measurements"))
        while measurements := centre.question():
            answer = self._decide(measurements)
            self._report = self._controller.report(answer)
            centre.carry_out(answer.commands())
        if commands := centre.speak():
            self.outputs["commands"] = commands
        if self.step_ends and self._report:
            self.outputs["decision"], self._report = self._report | {"link": centre.account()}, None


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
        if [record["step"] for record in self.received(inputs, "record")] != [step]:
            return  # with a link, the record comes as its step ends
        messages = (m for name in self.ATTRIBUTES["attrs"] for m in self.received(inputs, name))
        self._recorder.add(step, *messages)
        self._on_step(step)
