"""The plant as a mosaik simulator: a Grid, with a child entity for each of its parts."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.offers import Offer
from ...feeders_dss.grid.state import Conditions
from ...scenarios.schema.communication import LINK_EVENTS
from ..common.messages import Message
from ..common.prepare import with_strategy
from ..link.devices import uses_link
from ..link.outstations import LinkedPlant
from ..plant.plant import Plant
from ..plant.unattended import work_through
from .base import ScenarioSimulator
from .grid_entities import CHILD_MODELS, OUTPUTS, children
from .grid_inputs import EventInbox, GridInputs
from .grid_orders import StandingSettings
from .grid_readings import Readings

_EVENT_OUTPUTS = ["measurements", "record", "supply"]
_UNCONTROLLED = "to connect a controller, create the Grid with controlled=True."
_PATIENCE_STEPS = 3
"""A controller that has answered in none of the first of these steps is taken to be miswired."""
_EVENT_DEFAULTS = {"expected_repair_min": None, "expected_clear_min": None, "hidden": False}


class PlantSimulator(ScenarioSimulator):
    """The feeder in OpenDSS with its protection, as the mosaik model `Grid`.

    If `controlled`, it steps to measure, and again whenever commands arrive. It holds its state
    for as long as none do.
    """

    TYPE, MODEL = "hybrid", "Grid"
    ATTRIBUTES: ClassVar = {
        "params": ["controlled", "children", "no_value"],
        "attrs": ["events", "offers", "work", "commands", *_EVENT_OUTPUTS, *OUTPUTS["Grid"]],
        "trigger": ["commands", "events", "work"],
        "non-persistent": _EVENT_OUTPUTS,
    }

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"] |= deepcopy(CHILD_MODELS)
        self._orders: dict[str, bool] = {}
        self._settings, self._inbox = StandingSettings(), EventInbox()
        self._available_kw: dict[int, float] = {}
        self._events: list[Message] = []
        """The events of the present step."""
        self._coming: list[Message] = []
        """The events that have come within the step, and act as the next one begins."""
        self._readings: Readings | None = None
        self._record: Message | None = None
        self._unanswered: list[Message] = []
        """The records of the steps without any command since the last one that had some."""
        self._step, self._is_running, self._number = -1, False, 0
        self._is_heard = self._was_answered = False

    def create(self, num: int, model: str, **params: Any) -> list[Message]:
        (grid,) = super().create(num, model)
        self._controlled = bool(params.get("controlled", False))
        self._no_value = params.get("no_value")
        # Without a controller, regulators and capacitors run on their own controls.
        case = self.case if self._controlled else with_strategy(self.case, "none")
        if uses_link(case):
            self.require_fine_ticks()
            self._plant: Plant = LinkedPlant(case, self.network, self.new_circuit, self.tick_s)
        else:
            self._plant = Plant(case, self.network, new_circuit=self.new_circuit)
        parts = list(children(self.case, self.network)) if params.get("children", True) else []
        grid |= {"extra_info": {"name": self.case.feeder.name, "index": 0}}
        self._entities = {entity["eid"]: entity for entity in (grid, *parts)}
        return [grid | {"children": parts}]

    def advance(self, step: int, inputs: Message) -> None:
        if not self._controlled and self.received(inputs, "commands"):
            raise self.error(_UNCONTROLLED)
        self.outputs, plant = {}, self._plant
        given = self._read(step, inputs)
        self._coming += given.events
        for work in self.received(inputs, "work"):
            self._events = self._events + plant.take_work(work)
        if not self.repeated:
            self._begin(step, given, inputs)
        if isinstance(plant, LinkedPlant):
            self._exchange(plant, inputs)
        elif not self._controlled and self._is_running:
            self._settings.impose(plant)
            self._finish(work_through(plant, self._orders, self._settings.applied_to))
        elif self.repeated and self._is_running and self.received(inputs, "commands"):
            self._execute(self.only(inputs, "commands"))

    @property
    def wake_s(self) -> float | None:
        return self._plant.next_s if isinstance(self._plant, LinkedPlant) else None

    def _read(self, step: int, inputs: Message) -> GridInputs:
        """The inputs that count now: all as a step begins, and only new events within it."""
        events = self._inbox.new(self.sent(inputs, "events"), self._time, self.ticks)
        counted = {} if self.repeated else inputs
        counted = counted | {self.MODEL: counted.get(self.MODEL, {}) | {"events": events}}
        given = GridInputs(self.network, self._entities, counted)
        ordered = [*given.orders, *(device.name for device in given.settings)]
        if self._controlled and ordered:
            given.problems.append(
                f"{min(ordered)} gets orders, but the controller runs this Grid. Leave out "
                "either the orders or `controlled`."
            )
        needs_link = any(event["kind"] in LINK_EVENTS for event in given.events)
        if needs_link and self.case.scenario.communication is None:
            given.problems.append(
                "no device can go offline without a link. Add `communication: {}`."
            )
        needs_offers = self._controlled and self.case.homes and not self.repeated
        if needs_offers and not self.received(inputs, "offers"):
            given.problems.append(
                "the scenario has households. Connect their `offers` to the Grid."
            )
        if given.problems:
            raise InputError(*(f"{self.sid}, step {step}: {why}" for why in given.problems))
        return given

    def _begin(self, step: int, given: GridInputs, inputs: Message) -> None:
        if self._is_running:
            self._hold_unanswered()
        self._step, self._is_running, self._events, self._coming = step, True, self._coming, []
        self._orders |= given.orders
        self._settings.update(given.settings)
        self._available_kw |= given.available_kw
        offers = self.received(inputs, "offers")
        offer = Offer.from_json(self.only(inputs, "offers")) if offers else None
        begun = step, self._events, self._conditions(step, given), offer
        if isinstance(self._plant, LinkedPlant):
            self._plant.begin_step(*begun)
        elif (measurements := self._plant.begin(*begun)) and self._controlled:
            self._measure(measurements)

    def _conditions(self, step: int, given: GridInputs) -> Conditions:
        """The scenario's demand and weather, with what other simulators have sent."""
        conditions = replace(self.case.realised(step), external_kva=given.external_kva)
        available_kw = conditions.available_kw.copy()
        available_kw[list(self._available_kw)] = list(self._available_kw.values())
        return replace(conditions, available_kw=available_kw)

    def _exchange(self, plant: LinkedPlant, inputs: Message) -> None:
        """Lets the devices take commands and report. The step is booked at its last tick."""
        if not self._is_running:  # the step has been booked, so they act as the next begins
            plant.keep(self.sent(inputs, "commands"))
            return
        with self.naming_itself():
            if telemetry := plant.exchange(self.now_s, self.sent(inputs, "commands")):
                self.outputs["measurements"] = telemetry
        if self.step_ends:
            self._finish(plant.finish())
        elif plant.present:
            scheduled = plant.period.scheduled_scale
            self._readings = Readings.within_step(
                plant.present, scheduled, plant.stored_kwh, self._record
            )

    def _measure(self, measurements: Message) -> None:
        self._number += 1
        stamp = {"feeder": self.fingerprint, "number": self._number}
        self.outputs["measurements"] = measurements | stamp

    def _execute(self, sheet: Any) -> None:
        """Carries out the controller's sheet from now on, unless it answers older measurements."""
        if not isinstance(sheet, list) or not all(
            isinstance(s, dict) and "state" in s for s in sheet
        ):
            raise self.error(
                "`commands` must come from gridmend's Controller with the same scenario. For "
                "commands of your own, add `communication: {}` to it."
            )
        if any(stage.get("answers", self._number) != self._number for stage in sheet):
            return
        self._was_answered, late_min = True, self.now_s / 60 * bool(self._time % self.ticks)
        record = self._plant.execute([s | {"at_min": max(s["at_min"], late_min)} for s in sheet])
        if record:
            self._finish(record)
        else:
            self._measure(self._plant.measurements())

    def _hold_unanswered(self) -> None:
        """Lets the state stand to the end of a step in which the controller has not answered."""
        if not (self._was_answered or (self._is_heard and self._step < _PATIENCE_STEPS)):
            raise self.error(
                f"no controller answered in step {self._step}. Connect `measurements` to one and "
                "`commands` back with weak=True, in one world.group(), or leave `controlled` out."
            )
        while (record := self._plant.execute([])) is None:
            self._plant.measurements()
        earlier = self._unanswered
        self._finish(record)
        self._unanswered = [*earlier, self._stamped(record)]
        del self.outputs["supply"]  # the households have moved on

    def _stamped(self, record: Message) -> Message:
        begun = _EVENT_DEFAULTS | {"at_min": self._step * self.case.scenario.step_min}
        events = [begun | event for event in self._events]
        return record | {"step": self._step, "feeder": self.fingerprint, "events": events}

    def _finish(self, record: Message) -> None:
        self._is_running, self._record = False, self._stamped(record)
        unanswered, self._unanswered = self._unanswered, []
        self.outputs["record"] = self._record | ({"unanswered": unanswered} if unanswered else {})
        self.outputs["supply"] = self._plant.ledger.supply()
        self._readings = Readings(self._plant.solution, record)

    def get_data(self, outputs: Message) -> Message:
        """Gives mosaik the outputs.

        Without a link, entities show the step before until the controller has answered.
        """
        self._is_heard = "measurements" in outputs.get(self.MODEL, ())
        if self._is_heard and not self._controlled:
            raise self.error(_UNCONTROLLED)
        data = super().get_data(outputs)
        for eid, attributes in outputs.items():
            model, index = self._entities[eid]["type"], self._entities[eid]["extra_info"]["index"]
            wanted = [name for name in attributes if name not in _EVENT_OUTPUTS]
            for name in (name for name in wanted if name not in OUTPUTS[model]):
                raise self.error(f"{name} of {eid} is an input, and cannot be read.")
            values = self._readings.of(model, index) if self._readings and wanted else {}
            data.setdefault(eid, {}).update(
                {
                    name: self._no_value if values.get(name) is None else values[name]
                    for name in wanted
                }
            )
        return data
