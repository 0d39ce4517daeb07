"""The simulators around the controller, called in turn without mosaik's scheduler."""

from __future__ import annotations

from typing import Any, TypeVar

from ..common.messages import Message
from .base import ScenarioSimulator
from .basic import InjectorSimulator
from .crews import CrewsSimulator, has_field_work
from .households import HouseholdsSimulator
from .packing import Loaded
from .plant import PlantSimulator

_Simulator = TypeVar("_Simulator", bound=ScenarioSimulator)


class DirectScheduler:
    """The injector, the crews, the households and the plant, connected as in `cosim/world.py`.

    They are the very simulators that mosaik runs, and hold all the rules of a step.
    """

    def __init__(self, loaded: Loaded, ticks: int = 1) -> None:
        """A step has this number of `ticks`, the units of the world's time."""
        self._loaded, self._ticks, self._time = loaded, ticks, 0
        self._injector = self._started(InjectorSimulator())
        self._plant = self._started(PlantSimulator(), controlled=True, children=False)
        self._homes = self._started(HouseholdsSimulator()) if loaded.case.homes else None
        self._crews = self._started(CrewsSimulator()) if has_field_work(loaded.case) else None
        self._status: Message | None = None
        self.events: list[Message] = []
        """The events of the present step."""
        self.homes: Message | None = None
        """The households' record of the last step."""

    def begin(self, step: int) -> Message:
        """Returns the plant's `measurements`."""
        return {"measurements": self._with_status(self._begin(step)["measurements"])}

    def command(self, step: int, commands: list[Message]) -> Message:
        """Returns the plant's `record` of the step, or new `measurements` within it."""
        self._supply(
            outputs := self._call(self._plant, commands=commands, work=self._work(commands))
        )
        return outputs

    def _begin(self, step: int) -> Message:
        self._time = step * self._ticks
        given = self._call(self._injector)
        given = self._call(self._crews, damage=given["damage"]) if self._crews else given
        self.events, self._status = given["events"], given.get("status")
        offers = self._call(self._homes)["offers"] if self._homes else None
        return self._call(self._plant, events=self.events, offers=offers, work=given.get("work"))

    def _with_status(self, measurements: Message) -> Message:
        return measurements | {"crews": self._status}

    def _work(self, commands: list[Message]) -> Message | None:
        """Gives the crews the orders that go with these commands, and returns any new work."""
        if self._crews is None:
            return None
        outputs = self._call(self._crews, orders=commands[0].get("crews", {}))
        self.events = outputs["all_events"]
        return outputs.get("work")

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
