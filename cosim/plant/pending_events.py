"""The events of a step that have yet to act."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from ...feeders_dss.operation.timing import INSTANT_MIN
from ...scenarios.schema.scenario import Scenario


class PendingEvents:
    """The events of one step, each held back until it is due.

    With `event_timing: exact`, an event whose `at_min` lies within the step waits for that time.
    All others are due as the step begins.
    """

    def __init__(self, scenario: Scenario, step: int, events: Iterable[Mapping[str, Any]]) -> None:
        self._scenario, self._step = scenario, step
        self._waiting = deque[tuple[float, Mapping[str, Any]]]()
        self.add(events)

    def add(self, events: Iterable[Mapping[str, Any]]) -> None:
        scenario, step = self._scenario, self._step
        start_min, end_min = step * scenario.step_min, (step + 1) * scenario.step_min

        def due_min(event: Mapping[str, Any]) -> float:
            at_min = event.get("at_min")
            if scenario.event_timing == "exact" and isinstance(at_min, int | float):
                return at_min if start_min < at_min < end_min - INSTANT_MIN else start_min
            return start_min

        waiting = [*self._waiting, *((due_min(event), event) for event in events)]
        self._waiting = deque(sorted(waiting, key=lambda pair: pair[0]))

    def wait_min(self, now_min: float) -> float:
        """The minutes until the next event; infinite if none is left."""
        return self._waiting[0][0] - now_min if self._waiting else math.inf

    def take(self, now_min: float) -> list[Mapping[str, Any]]:
        """Removes and returns the events that are due."""
        due = []
        while self.wait_min(now_min) <= INSTANT_MIN:
            due.append(self._waiting.popleft()[1])
        return due
