"""What gridmend's mosaik simulators share: a scenario, its clock, and one public entity."""

from __future__ import annotations

import math
import zlib
from functools import cached_property
from typing import Any, ClassVar

import mosaik_api_v3

from ...feeders_dss.errors import InputError, did_you_mean
from ..common.messages import Message
from ..common.prepare import Overrides
from .packing import load


class ScenarioSimulator(mosaik_api_v3.Simulator):
    """The base of gridmend's simulators.

    Time 0 of the world is the scenario's start, and the simulator acts once in each step of the
    scenario.

    It announces its next step, even if an input would trigger that anyway. For a simulator without
    one, mosaik 3.6 keeps a stale wait from each step, and its cost grows with the steps squared.
    """

    TYPE: ClassVar[str]
    MODEL: ClassVar[str]
    ATTRIBUTES: ClassVar[dict[str, list[str]]]

    def __init__(self) -> None:
        model = {"public": True, "params": [], **self.ATTRIBUTES}
        super().__init__({"api_version": "3.0", "type": self.TYPE, "models": {self.MODEL: model}})
        self.outputs: Message = {}
        self.repeated = False
        """Whether this is a further call at the same time, in a same-time loop."""
        self._time = -1
        self._created = False

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: Any = None,
        overrides: Overrides = (),
        **unknown: Any,
    ) -> Message:
        """Loads `scenario` with its `overrides`, as `gridmend.load_case` does.

        mosaik gives `sid` and `time_resolution`, in seconds. Any `unknown` parameter is an error.
        """
        self.sid = sid
        for name in unknown:
            hint = did_you_mean(name, ("scenario", "overrides")) or " See docs/mosaik.md."
            raise self.error(f'there is no parameter "{name}".{hint}')
        self.case, self.network, self.new_circuit = load(scenario, overrides or ())
        step_s = 60 * self.case.scenario.step_min
        self.ticks = round(step_s / time_resolution)
        """The units of the world's time in one step."""
        if not math.isclose(self.ticks * time_resolution, step_s):
            raise self.error(
                f"the scenario's step of {step_s:g} s is not a whole multiple of the world's "
                f"time_resolution of {time_resolution:g} s. Change one of them."
            )
        self.start()
        return self.meta

    def start(self) -> None:
        """Sets up a subclass, once `case` and `network` are known."""

    @cached_property
    def fingerprint(self) -> int:
        """A value that is equal for simulators whose arrays of nodes, loads and DERs fit
        together."""
        feeder = self.case.feeder
        names = [load.name for load in feeder.loads] + [der.name for der in feeder.ders]
        return zlib.crc32(" ".join((*feeder.nodes, *names)).encode())

    def create(self, num: int, model: str) -> list[Message]:
        if num != 1 or self._created:
            raise self.error(f"create exactly one {self.MODEL}. For more, start more simulators.")
        self._created = True
        return [{"eid": self.MODEL, "type": model}]

    def step(self, time: int, inputs: Message, max_advance: int) -> int | None:
        step, late = divmod(time, self.ticks)
        if late:
            raise self.error(
                f"an input came at time {time}, within a step of {self.ticks} units. Give all of "
                "gridmend's simulators the same scenario, and connect them without a time shift."
            )
        # Not told apart by the inputs: mosaik 3.6 without its cache repeats the last ones.
        self.repeated, self._time = time == self._time, time
        self.advance(step, inputs)
        return time + self.ticks

    def advance(self, step: int, inputs: Message) -> None:
        """Sets `outputs` for this step of the scenario."""
        raise NotImplementedError

    def get_data(self, outputs: Message) -> Message:
        wanted = outputs.get(self.MODEL, ())
        return {self.MODEL: {name: self.outputs[name] for name in wanted if name in self.outputs}}

    def received(self, inputs: Message, attribute: str) -> list[Any]:
        """What each source sent for `attribute` in mosaik's `inputs`."""
        values = inputs.get(self.MODEL, {}).get(attribute, {}).values()
        return [value for value in values if value is not None]

    def only(self, inputs: Message, attribute: str) -> Any:
        """What the one source of `attribute` sent in `inputs`. None or several are an error."""
        if len(values := self.received(inputs, attribute)) != 1:
            raise self.error(f"`{attribute}` needs one source, and {len(values)} sent it.")
        return values[0]

    def error(self, message: str) -> InputError:
        """An error with `message`, under the name of this simulator."""
        return InputError(f"{self.sid}: {message}")
