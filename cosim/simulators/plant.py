"""The plant as a mosaik simulator: a Grid, with a child entity for each of its parts."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.offers import Offer
from ..common.messages import Message
from ..common.prepare import with_strategy
from ..plant.plant import Plant
from ..plant.unattended import work_through
from .base import ScenarioSimulator
from .grid_entities import CHILD_MODELS, OUTPUTS, children
from .grid_inputs import GridInputs
from .grid_readings import Readings

_EVENT_OUTPUTS = ["measurements", "record", "supply"]
_UNCONTROLLED = "to connect a controller, create the Grid with controlled=True."


class PlantSimulator(ScenarioSimulator):
    """The feeder in OpenDSS with its protection, as the mosaik model `Grid`.

    If `controlled`, it steps to measure, and again at the same time whenever commands arrive.
    """

    TYPE, MODEL = "hybrid", "Grid"
    ATTRIBUTES: ClassVar = {
        "params": ["controlled", "children"],
        "attrs": ["events", "offers", "commands", *_EVENT_OUTPUTS, *OUTPUTS["Grid"]],
        "trigger": ["commands"],
        "non-persistent": _EVENT_OUTPUTS,
    }

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"] |= deepcopy(CHILD_MODELS)
        self._orders: dict[str, bool] = {}
        self._readings: Readings | None = None
        self._awaits_commands = False

    def create(self, num: int, model: str, **params: Any) -> list[Message]:
        (grid,) = super().create(num, model)
        self._controlled = bool(params.get("controlled", False))
        # Without a controller, regulators and capacitors run on their own controls.
        case = self.case if self._controlled else with_strategy(self.case, "none")
        self._plant = Plant(case, self.network, new_circuit=self.new_circuit)
        parts = list(children(self.case, self.network)) if params.get("children", True) else []
        grid |= {"extra_info": {"name": self.case.feeder.name, "index": 0}}
        self._entities = {entity["eid"]: entity for entity in (grid, *parts)}
        return [grid | {"children": parts}]

    def advance(self, step: int, inputs: Message) -> None:
        plant = self._plant
        if not self._controlled and self.received(inputs, "commands"):
            raise self.error(_UNCONTROLLED)
        if self.repeated:
            record = plant.execute(self.only(inputs, "commands"))
            measurements = {} if record else plant.measurements()
        else:
            measurements = self._begin(step, inputs)
            record = None if self._controlled else work_through(plant, self._orders)
        self._awaits_commands = record is None
        if record is None:
            self.outputs = {"measurements": measurements | {"feeder": self.fingerprint}}
        else:
            self.outputs = {"record": record, "supply": plant.ledger.supply()}
            self._readings = Readings(plant.solution, record)

    def _begin(self, step: int, inputs: Message) -> Message:
        if self._awaits_commands:
            raise self.error(
                f"no controller answered in step {step - 1}. Connect `measurements` to one and "
                "`commands` back with weak=True, in one world.group(), or leave `controlled` out."
            )
        given = GridInputs(self.network, self._entities, inputs)
        if self._controlled and given.orders:
            given.problems.append(
                f"{min(given.orders)} gets orders, but the controller runs this Grid. Leave out "
                "either the orders or `controlled`."
            )
        offers = self.received(inputs, "offers")
        if self._controlled and self.case.homes and not offers:
            given.problems.append(
                "the scenario has households. Connect their `offers` to the Grid."
            )
        if given.problems:
            raise InputError(*(f"{self.sid}, step {step}: {why}" for why in given.problems))
        self._orders |= given.orders
        conditions = replace(self.case.realised(step), external_kva=given.external_kva)
        offer = Offer.from_json(self.only(inputs, "offers")) if offers else None
        return self._plant.begin(step, given.events, conditions, offer)

    def get_data(self, outputs: Message) -> Message:
        """Gives mosaik the outputs.

        Until the controller has answered, entities show the step before.
        """
        if not self._controlled and "measurements" in outputs.get(self.MODEL, ()):
            raise self.error(_UNCONTROLLED)
        data = super().get_data(outputs)
        for eid, attributes in outputs.items():
            model, index = self._entities[eid]["type"], self._entities[eid]["extra_info"]["index"]
            wanted = [name for name in attributes if name not in _EVENT_OUTPUTS]
            for name in (name for name in wanted if name not in OUTPUTS[model]):
                raise self.error(f"{name} of {eid} is an input, and cannot be read.")
            values = self._readings.of(model, index) if self._readings and wanted else {}
            data.setdefault(eid, {}).update({name: values.get(name) for name in wanted})
        return data
