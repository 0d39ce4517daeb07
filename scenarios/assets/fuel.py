"""The fuel keys of an entry of `ders`, applied to its generator."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.grid.feeder import Der
from ...feeders_dss.operation.fuel import with_tank
from ..reading.findings import Findings, Key
from ..schema.ders import DerSettings


def with_fuel(der: Der, settings: DerSettings, key: Key, findings: Findings) -> Der:
    """The generator with the entry's tank, which replaces one that the feeder file gives it."""
    if der.kind != "diesel":
        return der
    if settings.fuel_kwh is not None:
        der = replace(with_tank(der, settings.fuel_kwh), reserve_kwh=0.0)
    if not der.has_tank:
        for name in filter(settings.given, ("fuel_level", "idle_fuel_kw", "expected_refuel_min")):
            if not findings.failed(*key, "fuel_kwh"):
                written = DerSettings.model_fields[name].alias or name
                findings.error((*key, written), "needs a tank. Set fuel_kwh too, or leave it out.")
        return der
    der = replace(der, expected_refuel_min=settings.expected_refuel_min or ())
    if settings.fuel_level is not None:
        der = replace(der, initial_kwh=settings.fuel_level * der.kwh)
    if settings.idle_fuel_kw and settings.idle_fuel_kw >= der.kw:
        findings.error(
            (*key, "idle_fuel_kw"),
            f"{settings.idle_fuel_kw:g} kW is no less than the {der.kw:g} kW that it burns at full "
            "load. A diesel typically burns a tenth to a quarter of that at idle.",
        )
        return der
    return replace(der, idle_fuel_kw=settings.idle_fuel_kw or 0.0)
