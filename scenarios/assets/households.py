"""Checks a scenario's `households`, and draws the homes: where they are and what they own."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.typing import Bools, Floats, Ints
from ..profiles.catalogue import OWN_SHAPE, Catalogue
from ..profiles.profile import Profile, evenly_spaced
from ..reading.findings import Findings
from ..schema.households import HouseholdSettings
from ..schema.scenario import Scenario
from .lookup import NameLookup

_KEY = "households"
_STREAM = zlib.crc32(b"households")
_HOTTEST_C = 60.0
_MULTIPLIER = 1.5
"""A profile that stays below this holds multipliers."""


@dataclass(eq=False)
class Homes:
    """The homes of a case, with one entry for each home in each array."""

    settings: HouseholdSettings
    load: Ints
    """The index in `Feeder.loads` of the load whose connection and supply it shares."""
    outdoor_c: Profile
    sun: Profile
    seed: int

    def __post_init__(self) -> None:
        """Draws the homes from a stream that nothing else uses."""
        settings, count = self.settings, len(self.load)
        random = np.random.default_rng([self.seed, _STREAM]).random

        def varied(value: float) -> Floats:
            return value * (1 + settings.spread * (2 * random(count) - 1))

        flexible = count if settings.flexible is None else settings.flexible
        self.flexible: Bools = random(count).argsort() < flexible
        self.cooling_kw = varied(settings.cooling_kw)
        self.resistance_c_per_kw = varied(settings.resistance_c_per_kw)
        self.capacitance_kwh_per_c = varied(settings.capacitance_kwh_per_c)
        self.pv_kw = varied(settings.pv_kw) * self.flexible
        self.battery_kw = varied(settings.battery_kw) * self.flexible
        self.battery_kwh = varied(settings.battery_kwh) * self.flexible


def check_households(
    settings: HouseholdSettings | None, catalogue: Catalogue, findings: Findings
) -> None:
    """What needs no feeder."""
    if settings is None:
        return

    def read(*keys: str) -> bool:
        return not any(findings.failed(_KEY, key) for key in keys)

    def peak(key: str, name: str | None) -> float | None:
        if name == OWN_SHAPE:
            findings.error((_KEY, key), "homes have no shape in the feeder file. Name a profile.")
        elif name is not None:
            highest = float(catalogue.get(name, (_KEY, key)).values.max())
            return highest if read(key) and not findings.failed("profiles", name) else None
        return None

    if read("count", "flexible") and (settings.flexible or 0) > (settings.count or 0):
        findings.error((_KEY, "flexible"), f"is more than the {settings.count} homes of `count`.")
    low_c, wanted_c, high_c = settings.comfort_min_c, settings.thermostat_c, settings.comfort_max_c
    if read("comfort_min_c", "thermostat_c", "comfort_max_c") and not low_c <= wanted_c <= high_c:
        findings.error(
            (_KEY,),
            f"thermostat_c ({wanted_c:g}) must lie between comfort_min_c ({low_c:g}) and "
            f"comfort_max_c ({high_c:g}).",
        )
    if read("soc", "min_soc") and settings.soc < settings.min_soc:
        findings.error((_KEY,), f"soc ({settings.soc:g}) is below min_soc ({settings.min_soc:g}).")
    hottest_c = peak("outdoor_profile", settings.outdoor_profile)
    if hottest_c is not None and not _MULTIPLIER < hottest_c <= _HOTTEST_C:
        findings.error(
            (_KEY, "outdoor_profile"),
            f'profile "{settings.outdoor_profile}" peaks at {hottest_c:g}. Its values must be '
            "temperatures in degrees Celsius.",
        )
    if (sunniest := peak("pv_profile", settings.pv_profile) or 0.0) > _MULTIPLIER:
        findings.error(
            (_KEY, "pv_profile"),
            f'profile "{settings.pv_profile}" peaks at {sunniest:g}, and its values multiply the '
            "kW. If they are not multipliers, set `normalise: true` in the profile.",
        )


def draw_homes(
    scenario: Scenario, feeder: Feeder, catalogue: Catalogue, names: NameLookup
) -> Homes | None:
    settings = scenario.households
    if settings is None:
        return None
    size_kw = _hosts_kw(settings, feeder, names)
    if names.findings.failed(_KEY) or not settings.count:
        return None
    outdoors = settings.outdoor_profile
    return Homes(
        settings,
        load=np.repeat(np.arange(len(size_kw)), _apportioned(settings.count, size_kw)),
        outdoor_c=_hot_day() if outdoors is None else catalogue.known(outdoors),
        sun=catalogue.known(settings.pv_profile),
        seed=scenario.seed,
    )


def _hosts_kw(settings: HouseholdSettings, feeder: Feeder, names: NameLookup) -> Floats:
    """The kW of each load that may have homes, and zero for the others."""
    findings, chosen = names.findings, set[str]()
    for i, written in enumerate(settings.loads):
        with findings.at(_KEY, "loads", i):
            chosen.update(names.loads(written)[0])
    hosts = [not settings.loads or load.name in chosen for load in feeder.loads]
    size_kw = np.array([max(load.kw, 0.0) for load in feeder.loads], float) * hosts
    if not size_kw.any() and not findings.failed(_KEY, "loads"):
        findings.error((_KEY, "loads"), "homes need a load that draws power, and there is none.")
    return size_kw


def _apportioned(count: int, sizes: Floats) -> Ints:
    """The whole numbers that the method of largest remainders gives."""
    exact = count * sizes / sizes.sum()
    whole = exact.astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: count - whole.sum()]] += 1
    return whole


def _hot_day() -> Profile:
    """Synthetic: a sine wave from 24 °C at 03:00 to 35 °C at 15:00."""
    hours = (np.arange(288) + 0.5) / 12
    return evenly_spaced(29.5 + 5.5 * np.cos(2 * np.pi * (hours - 15) / 24), 5.0, 0.0)
