"""The rows of set_points.csv: each setting of the plant, whenever it changes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...feeders_dss.grid.feeder import Feeder
from ..common.messages import Message


class SetPointLog:
    """Remembers the settings of the last state that stood, so that only changes are written."""

    def __init__(self, feeder: Feeder) -> None:
        loads, ders = [load.name for load in feeder.loads], [der.name for der in feeder.ders]
        self._elements = {
            "tap": [regulator.name for regulator in feeder.regulators],
            "capacitor": [shunt.name for shunt in feeder.shunts],
            "pickup": loads,
            "home_kw": loads,
            "kw": ders,
            "kvar": ders,
        }
        self._follows_curve = [der.own_inverter for der in feeder.ders]
        unless_listed = {"pickup": 1.0, "home_kw": 0.0, "kw": 0.0, "kvar": 0.0}
        self._last: dict[str, list[float | None]] = {
            quantity: [unless_listed.get(quantity)] * len(names)
            for quantity, names in self._elements.items()
        }

    def rows(self, timeline: Iterable[Mapping[str, Any]]) -> Iterator[Message]:
        for held in timeline:
            for quantity, values in self._settings(held).items():
                names, before = self._elements[quantity], self._last[quantity]
                self._last[quantity] = values
                yield from (
                    {"at_min": held["at_min"], "element": name, "quantity": quantity, "value": new}
                    for name, old, new in zip(names, before, values, strict=True)
                    if new != old
                )

    def _settings(self, held: Mapping[str, Any]) -> dict[str, list[Any]]:
        state = held["state"]
        kvars = zip(self._follows_curve, held["der_kvar"], state["der_kvar"], strict=True)
        return {
            "tap": state["taps"],
            "capacitor": state["shunts_on"],
            "pickup": state["pickup"],
            "home_kw": state.get("home_kw") or [0.0] * len(state["pickup"]),
            "kw": state["der_kw"],
            "kvar": [round(given, 4) if follows else ordered for follows, given, ordered in kvars],
        }
