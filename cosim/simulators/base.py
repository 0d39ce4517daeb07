"""What gridmend's mosaik simulators share: a scenario, its clock, and one public entity."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar

import mosaik_api_v3

from ...feeders_dss.errors import InputError, did_you_mean
from ..common.messages import Message
from ..common.prepare import Overrides
from .packing import load

_LEAST_TICKS = 10
"""The fewest units of time in a step that leave room for messages to go to and fro."""


def next_tick(time: int, wake_s: float, tick_s: float, end: int) -> int:
    """The tick after `time` at which something that is due at `wake_s` is done.

    It is no later than the last tick of the step that ends at `end`, until that has come.
    """
    latest = end - 1 if time < end - 1 else end
    if wake_s >= latest * tick_s:
        return latest
    return max(math.ceil(wake_s / tick_s - 1e-4), time + 1)


class ScenarioSimulator(mosaik_api_v3.Simulator):
    """The base of gridmend's simulators.

    Time 0 of the world is the scenario's start, and the simulator acts as each step of the
    scenario begins. It acts again within the step if an input comes, or at its `wake_s`.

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
        """Whether this is a further call in the same step."""
        self.next_time = 0
        """When it has asked to be called next."""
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
        self.tick_s = time_resolution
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
        step = time // self.ticks
        # Not told apart by the inputs: mosaik 3.6 without its cache repeats the last ones.
        self.repeated, self._time = step == self._time // self.ticks, time
        self.advance(step, inputs)
        end, wake_s = (step + 1) * self.ticks, self.wake_s
        self.next_time = end if wake_s is None else next_tick(time, wake_s, self.tick_s, end)
        return self.next_time

    @property
    def wake_s(self) -> float | None:
        """When a simulator that runs on within a step has to act next, in seconds from the start.

        Such a one is also called at the step's last tick. It is None for all others.
        """
        return None

    @property
    def now_s(self) -> float:
        """The time of this call, in seconds from the start."""
        return round(self._time * self.tick_s, 6)

    @property
    def step_ends(self) -> bool:
        """Whether this call is at the last tick of its step."""
        return (self._time + 1) % self.ticks == 0

    def start_unasked(self) -> None:
        """Has mosaik call an event-based simulator at time 0, although no input may come then."""
        model: Any = self.meta["models"][self.MODEL]
        model |= {"trigger": model["attrs"], "non-persistent": model["attrs"]}
        self.meta["type"] = "hybrid"

    def require_fine_ticks(self) -> None:
        """Refuses a world whose time is too coarse for a scenario with `communication`."""
        if self.ticks < _LEAST_TICKS:
            raise self.error(
                f"with `communication`, messages travel within a step, and the world's "
                f"time_resolution of {self.tick_s:g} s is too coarse for that. Set it to 1 or less."
            )

    def advance(self, step: int, inputs: Message) -> None:
        """Sets `outputs` for this step of the scenario."""
        raise NotImplementedError

    def get_data(self, outputs: Message) -> Message:
        wanted = outputs.get(self.MODEL, ())
        return {self.MODEL: {name: self.outputs[name] for name in wanted if name in self.outputs}}

    def sent(self, inputs: Message, attribute: str) -> Message:
        """What was sent for `attribute` in mosaik's `inputs`, by its source."""
        return dict(inputs.get(self.MODEL, {}).get(attribute, {}))

    def received(self, inputs: Message, attribute: str) -> list[Any]:
        """What each source sent for `attribute` in mosaik's `inputs`."""
        return [value for value in self.sent(inputs, attribute).values() if value is not None]

    def only(self, inputs: Message, attribute: str) -> Any:
        """What the one source of `attribute` sent in `inputs`. None or several are an error."""
        if len(values := self.received(inputs, attribute)) != 1:
            raise self.error(f"`{attribute}` needs one source, and {len(values)} sent it.")
        return values[0]

    @contextmanager
    def naming_itself(self) -> Iterator[None]:
        """Puts the name of this simulator and the time before each problem of an InputError."""
        try:
            yield
        except InputError as error:
            head = f"{self.sid}, at {self.now_s:g} s"
            raise InputError(*(f"{head}: {problem}" for problem in error.problems)) from None

    def error(self, message: str) -> InputError:
        """An error with `message`, under the name of this simulator."""
        return InputError(f"{self.sid}: {message}")
