"""The scenario's crews, checked and joined to the feeder."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Floats
from ..assets.equipment import element_names
from ..assets.lookup import NameLookup
from ..hazards.draws import to_second
from ..hazards.site import Site
from ..hazards.spans import Equipment, equipment_of
from ..reading.values import duration_text
from ..schema.crews import ORDERS, CrewSettings
from ..schema.hazards import Range
from ..schema.scenario import Scenario
from .generators import MobileGenerator, site_der
from .priority import Place, RepairGraph, place_of

_WEATHER_KEYS = {"max_wind_m_s", "max_depth_m", "estimate_error"}
"""The settings that hold manual switching up, and so have an effect without any crew."""
_TRAVEL_KEYS = {"depot", "start_min", "speed_kmh", "travel_min"}
"""The settings that mobile generators share with the crews."""


class CrewBase(NamedTuple):
    """Where one crew starts, and the minute of the run from which it may set out."""

    depot: Place
    start_min: float


@dataclass(frozen=True, eq=False)
class CrewRules:
    """The crews' settings joined to the feeder: where they can work, and how long it takes."""

    settings: CrewSettings
    wiring: RepairGraph
    places: Mapping[str, Place]
    """The place of each line and transformer, and of sources and DERs exposed to a hazard."""
    crews: tuple[CrewBase, ...]
    order: tuple[Place, ...]
    repair_min: Mapping[Place, Range]
    points: Mapping[str, Point]
    scale_m: Point
    switches: frozenset[str] = frozenset()
    """The manual switches, if operating them is the crews' work."""
    generators: tuple[MobileGenerator, ...] = ()
    estimates_hold: bool = False
    """Whether each repair takes its estimate, as in a look ahead that knows no better."""

    @property
    def planned(self) -> bool:
        """Whether the controller plans the crews' routes."""
        return self.settings.order == "planned" and bool(self.crews)

    @property
    def sites(self) -> dict[str, tuple[str, ...]]:
        """The buses at which each mobile generator can be connected."""
        return {unit.name: tuple(unit.ders) for unit in self.generators}

    @cached_property
    def _switched_cells(self) -> set[int]:
        buses = (bus for name in self.switches for bus in self.places[name])
        return {int(self.wiring.cell[True][self.wiring.index[bus]]) for bus in buses}

    def needs_switching(self, place: Place) -> bool:
        """Whether a switch that the crews operate borders the cell of this place."""
        return int(self.wiring.cell[True][self.wiring.index[place[0]]]) in self._switched_cells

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
    scenario: Scenario,
    feeder: Feeder,
    operable: frozenset[str],
    weights: Floats,
    site: Site | None,
    exposed: Collection[Equipment],
    names: NameLookup,
) -> CrewRules | None:
    """The crews' rules; None without crews or mobile generators.

    `exposed` is the equipment that hazards can damage.
    """
    findings, settings = names.findings, scenario.crews
    places = {element.name: place_of(element) for element in feeder.elements}
    at_buses = {item.names[0]: (item.bus,) for item in exposed if item.names[0] not in places}
    places |= at_buses
    elements = element_names(feeder, names) | at_buses.keys()

    def places_of(target: str | tuple[str, str], *key: str | int) -> list[Place]:
        with findings.at("crews", *key):
            found = names.find(target, elements, "line or transformer")
            return [places[name] for name in found if name in places]
        return []

    depot, order = _depot(settings.depot, (feeder.sources[0].bus,), names, "crews"), []
    crews = [CrewBase(depot, settings.start_min)] * settings.count
    for i, group in enumerate(settings.groups):
        own = _depot(group.depot, depot, names, "crews", "groups", i)
        crews += [CrewBase(own, _start_min(group.start_min, settings))] * group.count
    if not isinstance(settings.order, str):
        order = [
            p for i, target in enumerate(settings.order) for p in places_of(target, "order", i)
        ]
    elif settings.order not in ORDERS:
        message = (
            f'"{settings.order}" is not load, reported, planned or a list. Put names in brackets.'
        )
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
    _check_settings(scenario, feeder, names)
    if not (crews or scenario.mobile_generators):
        return None
    scale_m = site.scale_m if site else np.zeros(2)
    manual = frozenset(name for name, device in feeder.devices.items() if device.manual)
    rules = CrewRules(
        settings,
        RepairGraph(feeder, operable, weights),
        places,
        crews=tuple(crews),
        order=tuple(order),
        repair_min=repair_min,
        points=site.points if site else {},
        scale_m=(float(scale_m[0]), float(scale_m[1])),
        switches=manual if settings.switching and crews else frozenset(),
        generators=tuple(_generators(scenario, feeder, depot, names)),
    )
    _check_sites(rules, scenario, names)
    return rules


def _depot(written: str | None, default: Place, names: NameLookup, *key: str | int) -> Place:
    with names.findings.at(*key, "depot"):
        return (names.bus(written).name,) if written else default
    return default


def _start_min(own_min: float | None, settings: CrewSettings) -> float:
    return settings.start_min if own_min is None else own_min


def _generators(
    scenario: Scenario, feeder: Feeder, depot: Place, names: NameLookup
) -> Iterator[MobileGenerator]:
    known = {der.name for der in feeder.ders}
    for i, unit in enumerate(scenario.mobile_generators):
        ders = {site.lower(): site_der(unit.name, site) for site in unit.sites}
        yield MobileGenerator(
            unit.name.lower(),
            {site: der for site, der in ders.items() if der in known},
            _depot(unit.depot, depot, names, "mobile_generators", i),
            _start_min(unit.start_min, scenario.crews),
            unit.connect_min,
        )


def _check_settings(scenario: Scenario, feeder: Feeder, names: NameLookup) -> None:
    findings, settings, usual = names.findings, scenario.crews, CrewSettings()
    changed = {k for k in settings.model_fields_set if getattr(settings, k) != getattr(usual, k)}
    has_manual = any(device.manual for device in feeder.devices.values())
    if not settings.total:
        changed -= _WEATHER_KEYS if has_manual or scenario.mobile_generators else set()
        changed -= _TRAVEL_KEYS if scenario.mobile_generators else set()
        if changed and "count" not in settings.model_fields_set:
            findings.warn(("crews",), "has no effect without crews.count.")
        return
    if settings.switching and not has_manual:
        findings.warn(("crews", "switching"), "has no effect, since no switch is manual.")
    if settings.shift_min is None:
        if "rest_min" in changed:
            findings.warn(("crews", "rest"), "has no effect without crews.shift.")
        return
    work_min = {"repair_time": settings.repair_min[1]}
    work_min |= {f"repair_times.{k}": high for k, (_, high) in settings.repair_times_min.items()}
    work_min |= {"clear_time": settings.clear_min[1]} if settings.cut_clear else {}
    key = max(work_min, key=work_min.__getitem__)
    if (job_min := work_min[key] + (settings.travel_min or 0.0)) > settings.shift_min:
        with_trip = " and the trip" if settings.travel_min else ""
        findings.error(
            ("crews", "shift"),
            f"a shift of {duration_text(settings.shift_min)} is shorter than the longest task, "
            f"which takes {duration_text(job_min)} by crews.{key}{with_trip}. A crew begins no "
            "task that it cannot finish, so lengthen the shift or shorten the task.",
        )


def _check_sites(rules: CrewRules, scenario: Scenario, names: NameLookup) -> None:
    """Refuses a site that no line joins to a load, and warns of one that is too far away."""
    wiring = rules.wiring
    if not rules.generators:
        return
    part = wiring.components(np.ones(len(wiring.near), bool))
    load_kw = np.bincount(part, wiring.load_kw)
    for i, unit in enumerate(rules.generators):
        for site in unit.ders:
            key = ("mobile_generators", i, "sites")
            ready_min = unit.start_min + rules.trip_min(unit.depot, (site,)) + unit.connect_min
            if not load_kw[part[wiring.index[site]]]:
                message = f'no line or operable switch joins bus "{site}" to any load.'
                names.findings.error(key, f"{message} Choose another site.")
            elif ready_min >= scenario.duration_min:
                names.findings.warn(
                    key,
                    f'{unit.name} cannot reach bus "{site}" in time: it would be connected after '
                    f"{duration_text(to_second(ready_min))}, and the run lasts "
                    f"{duration_text(scenario.duration_min)}. Check its depot and crews.speed_kmh.",
                )
