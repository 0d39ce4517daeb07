"""One direction of a link that delays, loses and disturbs messages."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable
from itertools import count

import numpy as np

from ...scenarios.schema.communication import CommunicationSettings
from ..common.messages import Message

SAME_S = 1e-6
"""The difference, in seconds, below which two times are the same."""
_NOISY = ("v_pu", "p_kw", "q_kvar", "available_kw")
_STREAM = 0x636F6D6D
"""Keeps the link's random numbers apart from those of the forecasts."""


class Way:
    """The messages that are on their way in one direction. Each meets its own fate."""

    def __init__(self, settings: CommunicationSettings, seed: int, direction: int) -> None:
        self._settings = settings
        self._fates, self._noise = np.random.default_rng([seed, _STREAM, direction]).spawn(2)
        self._queue: list[tuple[float, int, Message]] = []
        self._numbers = count()

    @property
    def next_s(self) -> float:
        """When the next message arrives; infinite if none is on its way."""
        return self._queue[0][0] if self._queue else math.inf

    def send(self, now_s: float, messages: Iterable[Message]) -> None:
        least_min, most_min = self._settings.delay_min
        for message in messages:
            chance, slowness = self._fates.random(2).tolist()
            if chance >= self._settings.loss:
                arrival_s = now_s + 60 * (least_min + slowness * (most_min - least_min))
                entry = round(arrival_s, 6), next(self._numbers), self._disturbed(message)
                heapq.heappush(self._queue, entry)

    def arrived(self, now_s: float) -> list[Message]:
        """Removes and returns the messages that have arrived."""
        messages = []
        while self.next_s <= now_s + SAME_S:
            messages.append(heapq.heappop(self._queue)[2])
        return messages

    def _disturbed(self, message: Message) -> Message:
        if not self._settings.noise:
            return message
        readings = {key: np.array(message[key]) for key in _NOISY if message.get(key) is not None}
        return dict(message) | {
            key: (values * self._noise.normal(1.0, self._settings.noise, values.shape)).tolist()
            for key, values in readings.items()
        }
