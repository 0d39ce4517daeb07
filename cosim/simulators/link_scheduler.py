"""A run with `communication`, stepped without mosaik's scheduler up to each decision."""

from __future__ import annotations

from typing import Any

from ...feeders_dss.linear.lindistflow import LinearModel
from ..common.messages import Message
from ..controller.controller import Controller
from ..link.centre import ControlCentre
from ..link.devices import ticks_in_step, uses_link
from ..link.remote_controller import RemoteController
from .base import ScenarioSimulator, next_tick
from .channel import ChannelSimulator
from .direct_scheduler import DirectScheduler
from .packing import Loaded


def closed_loop(
    loaded: Loaded, model: LinearModel | None = None
) -> tuple[DirectScheduler, Controller]:
    """The controller of a case, and the scheduler that runs all else."""
    case, network, new_circuit = loaded
    if not uses_link(case):
        return DirectScheduler(loaded), Controller(case, network, new_circuit, model)
    controller = RemoteController(case, network, new_circuit, model)
    return LinkScheduler(loaded, controller), controller


class LinkScheduler(DirectScheduler):
    """Adds the channel and the control centre, and calls all in the order that mosaik does.

    In each round the plant comes first, then the channel, and then the centre. What goes the other
    way is passed on in the next round.
    """

    def __init__(
        self, loaded: Loaded, controller: RemoteController, channel: ScenarioSimulator | None = None
    ) -> None:
        super().__init__(loaded, ticks_in_step(loaded.case))
        self._channel = channel or self._started(ChannelSimulator())
        self._centre = ControlCentre(controller, loaded.new_circuit, self._plant.tick_s)
        self._due = dict.fromkeys(("plant", "channel", "centre"), 0)
        """The tick at which each is next to be called."""
        self._to_plant: Any = None
        self._to_channel: Any = None
        self._to_do: Message | None = None
        """The work of the crews, until the plant has taken it."""
        self._record: Message | None = None

    def begin(self, step: int) -> Message:
        self._record, self._time = None, step * self._ticks
        self._field(self._begin(step))
        return self._until_decision(step)

    def command(self, step: int, commands: list[Message]) -> Message:
        self._to_do = self._work(commands) or self._to_do
        self._centre.carry_out(commands)
        return self._until_decision(step)

    def _until_decision(self, step: int) -> Message:
        centre, end = self._centre, (step + 1) * self._ticks
        while (measurements := centre.question()) is None:
            self._to_channel = centre.speak()
            self._due["centre"] = self._next(centre.next_s, end)
            if not (self._to_plant or self._to_channel or self._to_do):
                self._time = min(self._due.values())
            if self._time >= end:
                assert self._record is not None
                return {"record": self._record | {"link": self._record["link"] | centre.account()}}
            outputs = {}
            if self._to_plant or self._to_do or self._due["plant"] <= self._time:
                outputs = self._call(self._plant, commands=self._to_plant, work=self._to_do)
                self._to_do = None
            self._field(outputs)
        return {"measurements": self._with_status(measurements)}

    def _field(self, outputs: Message) -> None:
        """Goes on with a round from what the plant has put out."""
        self._due["plant"] = self._plant.next_time
        self._record = outputs.get("record", self._record)
        self._supply(outputs)
        given = {"measurements": outputs.get("measurements"), "commands": self._to_channel}
        passed = self._call(self._channel, **given)
        self._due["channel"], self._to_plant = self._channel.next_time, passed.get("commands")
        self._centre.listen(self._channel.now_s, {self._channel.sid: passed.get("measurements")})

    def _next(self, wake_s: float, end: int) -> int:
        return next_tick(self._time, wake_s, self._plant.tick_s, end)
