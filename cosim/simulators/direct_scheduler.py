"""The simulators around the controller, called in turn without mosaik's scheduler."""

from __future__ import annotations

from typing import Any, TypeVar

from ..common.messages import Message
from .base import ScenarioSimulator
from .basic import InjectorSimulator
from .households import HouseholdsSimulator
from .packing import Loaded
from .plant import PlantSimulator

_Simulator = TypeVar("_Simulator", bound=ScenarioSimulator)


class DirectScheduler:
    """The injector, the households and the plant, connected as in `cosim/world.py`.

    They are the very simulators that mosaik runs, and hold all the rules of a step.
    """

    def __init__(self, loaded: Loaded, ticks: int = 1) -> None:
        """A step has this number of `ticks`, the units of the world's time."""
        self._loaded, self._ticks, self._time = loaded, ticks, 0
        self._injector = self._started(InjectorSimulator())
        self._plant = self._started(PlantSimulator(), controlled=True, children=False)
        self._homes = self._started(HouseholdsSimulator()) if loaded.case.homes else None
        self.events: list[Message] = []
        """The events of the present step."""
        self.homes: Message | None = None
        """The households' record of the last step."""

    def begin(self, step: int) -> Message:
        """Returns the plant's `measurements`."""
        self._time = step * self._ticks
        self.events = self._call(self._injector)["events"]
        offers = self._call(self._homes)["offers"] if self._homes else None
        return self._call(self._plant, events=self.events, offers=offers)

    def command(self, step: int, commands: list[Message]) -> Message:
        """Returns the plant's `record` of the step, or new `measurements` within it."""
        self._supply(outputs := self._call(self._plant, commands=commands))
        return outputs

    def _supply(self, outputs: Message) -> None:
        """Tells the households what supply they had, once the plant has put that out."""
        if self._homes and "supply" in outputs:
            self.homes = self._call(self._homes, supply=outputs["supply"])["homes"]

    def _started(self, simulator: _Simulator, **parameters: Any) -> _Simulator:
        tick_s = 60 * self._loaded.case.scenario.step_min / self._ticks
        simulator.init(simulator.MODEL, tick_s, scenario=self._loaded)
        simulator.create(1, simulator.MODEL, **parameters)
        return simulator

    def _call(self, simulator: ScenarioSimulator, **inputs: Any) -> Message:
        given = {name: {"wiring": value} for name, value in inputs.items()}
        simulator.step(self._time, {simulator.MODEL: given}, self._time)
        return simulator.outputs
