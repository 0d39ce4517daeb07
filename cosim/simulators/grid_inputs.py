"""Reads and checks what other simulators send to a Grid and its children."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, get_args

import numpy as np

from ...feeders_dss.errors import did_you_mean
from ...feeders_dss.grid.network import Network
from ...feeders_dss.typing import Complexes
from ...scenarios.schema.scenario import EventKind
from ..common.messages import Message
from .grid_entities import INPUTS, OUTPUTS, POWER_INPUTS

_EVENT_KINDS = get_args(EventKind)
_MOST_MW = 1e4


class GridInputs:
    """The inputs of one step. None, from any source, counts as no input."""

    def __init__(self, network: Network, entities: Mapping[str, Message], inputs: Message) -> None:
        self._network = network
        self.problems: list[str] = []
        self.events: list[Message] = []
        self.external_kva: Complexes | None = None
        self.orders: dict[str, bool] = {}
        """Whether each switch is ordered closed, and each DER to form an island, by name."""
        for eid, attributes in inputs.items():
            for attribute, sent in attributes.items():
                for source, value in sent.items():
                    if value is not None and (why := self._take(entities[eid], attribute, value)):
                        self.problems.append(f"{attribute} of {eid}, from {source}: {why}")

    def _take(self, entity: Message, attribute: str, value: Any) -> str | None:
        """Returns what is wrong with the value, if anything."""
        model = entity["type"]
        if attribute in (*OUTPUTS[model], "measurements", "record", "supply"):
            inputs = ", ".join(INPUTS.get(model, ())) or "none for such values"
            return f"this is an output. Inputs of a {model}: {inputs}."
        if model == "Grid":
            return self._take_events(value) if attribute == "events" else None
        if attribute in POWER_INPUTS:
            return self._take_power(entity["extra_info"]["index"], POWER_INPUTS[attribute], value)
        return self._take_order(entity["extra_info"], value)

    def _take_power(self, bus: int, unit: complex, value: Any) -> str | None:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            return f"{value!r:.60} is not a finite number."
        if abs(float(value)) > _MOST_MW:
            return f"{float(value):g} is beyond any feeder. Convert it to MW or Mvar."
        if self.external_kva is None:
            self.external_kva = np.zeros(len(self._network.bus_names), complex)
        self.external_kva[bus] += 1e3 * unit * float(value)
        return None

    def _take_order(self, info: Message, value: Any) -> str | None:
        if not isinstance(value, Real | np.bool_) or value not in (0, 1):
            return f"{value!r:.60} is none of true, false, 1 and 0."
        if not info.get("operable", True):
            return "this switch is not operable. Add it to switches.operable in the scenario."
        if not info.get("can form", True):
            return "this DER cannot form an island. Set its `forming` in the scenario."
        if self.orders.setdefault(info["name"], bool(value)) != bool(value):
            return "another source asks for the opposite. Connect only one of them."
        return None

    def _take_events(self, events: Any) -> str | None:
        network = self._network
        for event in events if isinstance(events, list | tuple) else [None]:
            if not isinstance(event, Mapping) or not isinstance(event.get("targets"), list | tuple):
                return 'send a list of events such as {"kind": "fault", "targets": ["line.l3"]}.'
            if event.get("kind") not in _EVENT_KINDS:
                return f"the kind of an event is one of {', '.join(_EVENT_KINDS)}."
            for key in ("expected_repair_min", "expected_clear_min"):
                if not isinstance(event.get(key), Real | None):
                    return f"{key} is a number of minutes from the start."
            names = {e.name for e in network.feeder.elements}.union(
                network.grid_forming_sources, network.der_index
            )
            for name in (name for name in map(str, event["targets"]) if name not in names):
                return f'the feeder has no element "{name}".{did_you_mean(name, names)}'
            self.events.append(dict(event))
        return None
