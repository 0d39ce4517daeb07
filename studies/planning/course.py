"""Who is without supply when, after one fault, and what that adds up to for each load."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...cosim.results.metrics import SUSTAINED_MIN
from ...feeders_dss.typing import Floats, Ints

_DIGITS = 6
_JUST_OVER_MIN = 1e-4


class Interrupted(NamedTuple):
    """By load: its sustained and momentary interruptions, and the minutes of the first and all."""

    sustained: Floats
    momentary: Floats
    sustained_min: Floats
    dark_min: Floats


@dataclass(frozen=True, eq=False)
class Course:
    """The states that follow a fault. The last one stands until the repair.

    Attributes:
        at_min: When each state begins. The first is what protection leaves, if only for an instant.
        loads: The loads that lose supply at any time.
        dark: By state, the share of each of those loads that has no supply.
    """

    at_min: Floats
    loads: Ints
    dark: Floats

    @classmethod
    def of(cls, states: Iterable[tuple[float, Floats]]) -> Course:
        """The course of these states, each with its minute and the dark share of every load."""
        times, rows = zip(*states, strict=True)
        dark = np.round(rows, _DIGITS)
        loads = np.flatnonzero(dark.any(axis=0))
        changes = np.append(True, (dark[1:] != dark[:-1]).any(axis=1))
        return cls(np.round(times, _DIGITS)[changes], loads, dark[changes][:, loads])

    def to_json(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Course:
        at_min, loads = np.array(data["at_min"], float), np.array(data["loads"], int)
        return cls(at_min, loads, np.array(data["dark"], float))

    def same_as(self, other: Course) -> bool:
        return all(np.array_equal(a, getattr(other, name)) for name, a in vars(self).items())

    def at(self, at_min: float, size: int) -> Floats:
        """The dark share of each of the feeder's `size` loads at this minute."""
        dark = np.zeros(size)
        dark[self.loads] = self.dark[np.searchsorted(self.at_min, at_min, "right") - 1]
        return dark

    def until(self, repair_min: float) -> Interrupted:
        """The interruptions of `loads`, if all are back after so many minutes.

        As in a run, a load that is partly shed stands for that share of its customers, and those
        who were shed last come back first.
        """
        starts = np.minimum(self.at_min, repair_min)
        minutes = np.diff(starts, append=repair_min)
        dark = self.dark * (self.at_min <= repair_min)[:, None]
        lasting, in_sustained = np.zeros((2, *dark.shape))
        for k, start_min in enumerate(starts):
            if (until_min := start_min + SUSTAINED_MIN + _JUST_OVER_MIN) < repair_min:
                end = int(np.searchsorted(starts, until_min))
                lasting[k] = dark[k:end].min(axis=0)
                still = np.minimum(np.minimum.accumulate(dark[k:]), lasting[k])
                in_sustained[k:] = np.maximum(in_sustained[k:], still)
        before = np.vstack([np.zeros(dark.shape[1]), dark[:-1]])
        sustained = (lasting - before).clip(min=0).sum(axis=0)
        momentary = (dark - before).clip(min=0).sum(axis=0) - sustained
        return Interrupted(sustained, momentary, minutes @ in_sustained, minutes @ dark)
