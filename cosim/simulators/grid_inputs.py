"""Reads and checks what other simulators send to a Grid and its children."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any, get_args

import numpy as np

from ...feeders_dss.errors import did_you_mean
from ...feeders_dss.grid.network import Network
from ...feeders_dss.typing import Complexes
from ...scenarios.schema.scenario import EventKind
from ..common.messages import Message
from ..link.devices import Device
from .grid_entities import AVAILABLE, INPUTS, OUTPUTS, POWER_INPUTS, SETTING_INPUTS

_EVENT_KINDS = get_args(EventKind)
_MOST_MW = 1e4
_ROLES = {"Der": "der", "Load": "load", "Regulator": "regulator", "Capacitor": "shunt"}
_NIGHT_DRAW = 0.05
"""The share of its rating that an external DER may report as drawn, which counts as none given."""


class EventInbox:
    """Tells new messages with events from those that mosaik only shows again."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[Any, int]] = {}
        """Each source's latest message, and the time at which it was last shown."""

    def new(self, sent: Message, time: int, ticks: int) -> Message:
        """The messages that differ from their source's last, or come a whole step after it."""
        new = {}
        for source, events in sent.items():
            before, then = self._latest.get(source, (None, -ticks))
            if time - then >= ticks or repr(events) != before:
                new[source] = events
            self._latest[source] = repr(events), time
        return new


class GridInputs:
    """The inputs of one step. None, from any source, counts as no input."""

    def __init__(self, network: Network, entities: Mapping[str, Message], inputs: Message) -> None:
        self._network = network
        self.problems: list[str] = []
        self.events: list[Message] = []
        self.external_kva: Complexes | None = None
        self.orders: dict[str, bool] = {}
        """Whether each switch is ordered closed, and each DER to form an island, by name."""
        self.settings: dict[Device, dict[str, float]] = {}
        self.available_kw: dict[int, float] = {}
        """What each external DER has available, by its index."""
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
        if attribute == AVAILABLE:
            return self._take_available(entity["extra_info"], value)
        if field := SETTING_INPUTS.get(model, {}).get(attribute):
            return self._take_setting(model, entity["extra_info"], field, value)
        return self._take_order(entity["extra_info"], value)

    def _take_power(self, bus: int, unit: complex, value: Any) -> str | None:
        if why := _no_power(value):
            return why
        if self.external_kva is None:
            self.external_kva = np.zeros(len(self._network.bus_names), complex)
        self.external_kva[bus] += 1e3 * unit * float(value)
        return None

    def _take_available(self, info: Message, value: Any) -> str | None:
        der = self._network.feeder.ders[info["index"]]
        if not der.external:
            return "this DER follows its profile. Set its `external` in the scenario."
        if why := _no_power(value):
            return why
        if (kw := 1e3 * float(value)) < -_NIGHT_DRAW * der.kw:
            return f"{value:g} is negative. Send what it can give as a positive number."
        if kw > 100 * der.kw:
            return f"{value:g} is far beyond its {der.kw / 1e3:g} MW. Convert it to MW."
        total_kw = self.available_kw.get(info["index"], 0.0) + max(kw, 0.0)
        self.available_kw[info["index"]] = min(total_kw, der.kw)
        return None

    def _take_setting(self, model: str, info: Message, field: str, value: Any) -> str | None:
        if model == "Der":
            if why := _no_power(value):
                return why
            value = 1e3 * float(value)
        elif why := _not_a_position(model, info, value):
            return why
        role: Message = {_ROLES[model]: info["index"]}
        own = self.settings.setdefault(Device(info["name"], **role), {})
        if own.setdefault(field, float(value)) != float(value):
            return "another source asks for another value. Connect only one of them."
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

    @cached_property
    def _damageable(self) -> set[str]:
        network = self._network
        names = {element.name for element in network.feeder.elements}
        return names.union(network.grid_forming_sources, network.der_index)

    def _take_events(self, events: Any) -> str | None:
        for event in events if isinstance(events, list | tuple) else [None]:
            if not isinstance(event, Mapping) or not isinstance(event.get("targets"), list | tuple):
                return 'send a list of events such as {"kind": "fault", "targets": ["line.l3"]}.'
            if event.get("kind") not in _EVENT_KINDS:
                return f"the kind of an event is one of {', '.join(_EVENT_KINDS)}."
            for key in ("expected_repair_min", "expected_clear_min"):
                if not isinstance(event.get(key), Real | None):
                    return f"{key} is a number of minutes from the start."
            names = self._damageable
            for name in (name for name in map(str, event["targets"]) if name not in names):
                return f'the feeder has no element "{name}".{did_you_mean(name, names)}'
            self.events.append(dict(event))
        return None


def _no_power(value: Any) -> str | None:
    """Why a value is no power in MW or Mvar, if it is none."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        return f"{value!r:.60} is not a finite number."
    if abs(float(value)) > _MOST_MW:
        return f"{float(value):g} is beyond any feeder. Convert it to MW or Mvar."
    return None


def _not_a_position(model: str, info: Message, value: Any) -> str | None:
    """Why a value is no tap of a regulator, or no share of a load or a capacitor, if it is none."""
    low, high = info.get("min tap", 0), info.get("max tap", 1)
    if not isinstance(value, Real | np.bool_) or not low <= float(value) <= high:
        return f"{value!r:.60} is not a number from {low} to {high}."
    steps = float(value) * info.get("steps", 1)
    if model != "Load" and not math.isclose(steps, round(steps), abs_tol=1e-6):
        return f"{float(value):g} lies between two of its steps."
    return None
