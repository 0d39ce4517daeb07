"""Mobile generators: a DER at each site, which has fuel only while the unit stands there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Der, Feeder
from ...feeders_dss.operation.fuel import with_tank
from ..assets.ders import apply_ders
from ..assets.lookup import NameLookup
from ..reading.findings import Findings
from ..schema.crews import MobileGeneratorSettings
from ..schema.ders import DerSettings
from ..schema.scenario import Scenario
from .priority import Place

_ENDLESS_H = 24 * 30
"""A unit without `fuel_kwh` has fuel for so many hours at full power beyond the run."""


@dataclass(frozen=True)
class MobileGenerator:
    """One unit, joined to the feeder."""

    name: str
    ders: Mapping[str, str]
    """The DER that stands for it at each of its sites, by bus."""
    depot: Place
    start_min: float
    connect_min: float


def site_der(name: str, bus: str) -> str:
    """The name of the DER that stands for a mobile generator at a bus."""
    return f"der.{name}_{bus}".lower()


def with_generator_sites(feeder: Feeder, scenario: Scenario, names: NameLookup) -> Feeder:
    """The feeder with a grid-forming diesel, whose tank is empty, at each site of each unit."""
    findings, ders = names.findings, {der.name: der for der in feeder.ders}
    seen: set[str] = set()
    for i, unit in enumerate(scenario.mobile_generators):
        key = ("mobile_generators", i)
        if not findings.failed(*key) and (problem := _problem(unit, seen)):
            findings.error(key, problem)
        seen.add(unit.name.lower())
        for n, site in enumerate(() if findings.failed(*key) else unit.sites):
            with findings.at(*key, "sites", n):
                der = _at_site(feeder, unit, names.bus(site).name, scenario)
                if der.name in ders:
                    raise InputError(f"{der.name} exists already. Name each site and DER once.")
                ders[der.name] = replace(der, initial_kwh=0.0, mobile=True)
                names.add(der.name)
    return replace(feeder, ders=tuple(ders.values())) if scenario.mobile_generators else feeder


def without_generator_sites(feeder: Feeder) -> Feeder:
    """The feeder as a hazard finds it, while the mobile generators are safe in their depots."""
    ders = tuple(der for der in feeder.ders if not der.mobile)
    return replace(feeder, ders=ders) if len(ders) < len(feeder.ders) else feeder


def _problem(unit: MobileGeneratorSettings, seen: set[str]) -> str | None:
    if missing := [key for key in ("kw", "sites") if not getattr(unit, key)]:
        return f"a mobile generator needs {' and '.join(missing)}."
    if unit.name.lower() in seen:
        return f'another mobile generator is already named "{unit.name}".'
    if unit.name.isdecimal():
        return f'"{unit.name}" would be taken for the number of a crew. Put a letter in its name.'
    if unit.kw and unit.kw > (unit.kva or math.inf):
        return f"{unit.kw:g} kW is more than its {unit.kva:g} kVA."
    if unit.kw and unit.idle_fuel_kw >= unit.kw:
        return f"idle_fuel_kw must be less than its {unit.kw:g} kW."
    return None


def _at_site(feeder: Feeder, unit: MobileGeneratorSettings, bus: str, scenario: Scenario) -> Der:
    """The unit's DER at a bus, checked as an entry of `ders` would be."""
    name, own = site_der(unit.name, bus), Findings(None)
    entry = DerSettings.model_construct(
        name=name.partition(".")[2], kind="diesel", bus=bus, kw=unit.kw, kva=unit.kva, forming=True
    )
    added, _ = apply_ders(replace(feeder, ders=()), (entry,), NameLookup(feeder, own), own)
    if own.errors:
        raise InputError(own.errors[0].message.partition(": ")[2])
    (der,) = added.ders
    endless_kwh = der.kw * (scenario.duration_min / 60 + _ENDLESS_H)
    return with_tank(der, unit.fuel_kwh or endless_kwh, unit.idle_fuel_kw)
