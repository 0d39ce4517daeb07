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

    def __init__(self, loaded: Loaded) -> None:
        self._injector = _started(InjectorSimulator(), loaded)
        self._plant = _started(PlantSimulator(), loaded, controlled=True, children=False)
        self._homes = _started(HouseholdsSimulator(), loaded) if loaded.case.homes else None
        self.events: list[Message] = []
        """The events of the present step."""
        self.homes: Message | None = None
        """The households' record of the last step."""

    def begin(self, step: int) -> Message:
        """Returns the plant's `measurements`."""
        self.events = _call(self._injector, step)["events"]
        offers = _call(self._homes, step)["offers"] if self._homes else None
        return _call(self._plant, step, events=self.events, offers=offers)

    def command(self, step: int, commands: list[Message]) -> Message:
        """Returns the plant's `record` of the step, or new `measurements` within it."""
        outputs = _call(self._plant, step, commands=commands)
        if self._homes and "supply" in outputs:
            self.homes = _call(self._homes, step, supply=outputs["supply"])["homes"]
        return outputs


def _started(simulator: _Simulator, loaded: Loaded, **parameters: Any) -> _Simulator:
    simulator.init(simulator.MODEL, 60 * loaded.case.scenario.step_min, scenario=loaded)
    simulator.create(1, simulator.MODEL, **parameters)
    return simulator


def _call(simulator: ScenarioSimulator, step: int, **inputs: Any) -> Message:
    given = {name: {"wiring": value} for name, value in inputs.items()}
    simulator.step(step, {simulator.MODEL: given}, step)
    return simulator.outputs
