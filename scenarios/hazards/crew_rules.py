"""The scenario's crews, checked and joined to the feeder."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Floats
from ..assets.equipment import element_names
from ..assets.lookup import NameLookup
from ..schema.hazards import CrewSettings, Range
from .draws import to_second
from .priority import Place, RepairGraph, place_of
from .site import Site
from .spans import Equipment, equipment_of

_ORDERS = ("load", "reported")


@dataclass(frozen=True, eq=False)
class CrewRules:
    """The crews' settings joined to the feeder: where they can work, and how long it takes."""

    settings: CrewSettings
    wiring: RepairGraph
    places: Mapping[str, Place]
    """The place of each line and transformer, and of sources and DERs exposed to a hazard."""
    operable: frozenset[str]
    depot: Place
    order: tuple[Place, ...]
    repair_min: Mapping[Place, Range]
    points: Mapping[str, Point]
    scale_m: Point

    def position(self, place: Place) -> Point | None:
        if place[0] not in self.points:
            return None
        (x1, y1), (x2, y2) = self.points[place[0]], self.points[place[-1]]
        return (x1 + x2) / 2, (y1 + y2) / 2

    def trip_min(self, origin: Place, goal: Place) -> float:
        if origin != goal and self.settings.travel_min is not None:
            return self.settings.travel_min
        a, b = self.position(origin), self.position(goal)
        if a is None or b is None:
            return 0.0
        metres = math.hypot((b[0] - a[0]) * self.scale_m[0], (b[1] - a[1]) * self.scale_m[1])
        return to_second(metres / 1000 / self.settings.speed_kmh * 60)


def read_crews(
    settings: CrewSettings,
    feeder: Feeder,
    operable: frozenset[str],
    weights: Floats,
    site: Site | None,
    exposed: Collection[Equipment],
    names: NameLookup,
) -> CrewRules | None:
    """The crews' rules; None without crews. `exposed` is the equipment that hazards can damage."""
    findings = names.findings
    places = {element.name: place_of(element) for element in feeder.elements}
    at_buses = {item.names[0]: (item.bus,) for item in exposed if item.names[0] not in places}
    places |= at_buses
    elements = element_names(feeder, names) | at_buses.keys()

    def places_of(target: str | tuple[str, str], *key: str | int) -> list[Place]:
        with findings.at("crews", *key):
            found = names.find(target, elements, "line or transformer")
            return [places[name] for name in found if name in places]
        return []

    depot, order = feeder.sources[0].bus, []
    with findings.at("crews", "depot"):
        depot = names.bus(settings.depot or depot).name
    if not isinstance(settings.order, str):
        order = [
            p for i, target in enumerate(settings.order) for p in places_of(target, "order", i)
        ]
    elif settings.order not in _ORDERS:
        message = f'"{settings.order}" is not load, reported or a list. Put names in brackets.'
        findings.error(("crews", "order"), message)
    # The wiring knows nothing of a source that is out, and no repair restores more.
    order += [at_buses[source.name] for source in feeder.sources if source.name in at_buses]
    times = {written.lower(): bounds for written, bounds in settings.repair_times_min.items()}
    repair_min = {
        places[item.names[0]]: times[item.group]
        for item in (equipment_of(feeder, frozenset()) if times else ())
        if item.group in times and item.names[0] in places
    }
    repair_min |= {
        place: bounds
        for written, bounds in settings.repair_times_min.items()
        if written.lower() not in ("transformers", "substations", "ders")
        for place in places_of(written, "repair_times", written)
    }
    if not settings.count:
        if settings != CrewSettings() and "count" not in settings.model_fields_set:
            findings.warn(("crews",), "has no effect without crews.count.")
        return None
    scale_m = site.scale_m if site else np.zeros(2)
    return CrewRules(
        settings,
        RepairGraph(feeder, operable, weights),
        places,
        operable,
        depot=(depot,),
        order=tuple(order),
        repair_min=repair_min,
        points=site.points if site else {},
        scale_m=(float(scale_m[0]), float(scale_m[1])),
    )
