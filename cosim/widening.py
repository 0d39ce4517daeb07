"""The keys of a scenario that widen a limit, in round notches."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..feeders_dss.operation.limits import Violation
from ..scenarios.assets.lookup import NameLookup
from ..scenarios.case import Case
from ..scenarios.reading.findings import Findings

_NOTCH_PU = 0.001
_MOST_PU = 0.1
"""The most that advice widens a voltage limit, in pu."""
_MOST_FACTOR = 3.0
"""The largest rating that is advised, as a multiple of the present one."""


@dataclass(frozen=True)
class Widening:
    """A change of the scenario's `key` from `present` by whole notches.

    Other keys grow in proportion with it.
    """

    key: str
    template: str
    """The change in words, with {old} and {new}."""
    present: float
    notch: float
    """The size of one notch, in the key's unit. It is negative for a lower limit."""
    notches: int = 0
    in_proportion: Mapping[str, float] = field(default_factory=dict)

    @property
    def value(self) -> float:
        return round((math.floor(self.present / self.notch + 1e-6) + self.notches) * self.notch, 9)

    def by(self, notches: int) -> Widening:
        return replace(self, notches=notches)

    def reaching(self, value: float, most: float) -> Widening:
        """The widening by the fewest notches that allow `value`, but not beyond `most`."""
        start = self.by(0).value
        needed = math.ceil((value - start) / self.notch)
        return self.by(max(1, min(needed, math.floor((most - start) / self.notch + 1e-6))))

    def exceeds(self, other: Widening | None) -> bool:
        return other is None or self.notches > other.notches

    def overrides(self) -> dict[str, Any]:
        factor = self.value / self.present
        grown = {
            key: math.ceil(10 * value * factor) / 10 for key, value in self.in_proportion.items()
        }
        return {self.key: self.value, **grown}

    def words(self) -> str:
        return self.template.replace("{old}", f"{self.present:,g}").replace(
            "{new}", f"{self.value:,g}"
        )


def widening_for(case: Case, violation: Violation, made: Mapping[str, Any]) -> Widening | None:
    """What would allow a violation that was found with the overrides `made`; None if no key can."""
    limits, kind, place = case.scenario.limits, violation.kind, violation.place
    if kind == "undervoltage":
        lower = Widening(
            "limits.vmin_pu", "Allow {new} pu in place of {old}", limits.vmin_pu, -_NOTCH_PU
        )
        return lower.reaching(violation.value, limits.vmin_pu - _MOST_PU)
    if kind == "overvoltage":
        upper = Widening(
            "limits.vmax_pu", "Allow {new} pu in place of {old}", limits.vmax_pu, _NOTCH_PU
        )
        return upper.reaching(violation.value, limits.vmax_pu + _MOST_PU)
    if violation.amperes and kind != "unseen_fault":
        larger, factor = (
            _higher_pickup(case, violation),
            violation.amperes[0] / violation.amperes[1],
        )
    elif kind in ("no_earth", "unseen_fault"):
        return None
    elif kind == "overload":
        rating_a = next(e.rating_a for e in case.feeder.elements if e.name == place)
        key = f"limits.ratings_a.{_spelling(case, limits.ratings_a, place)}"
        template = f"Rate {place} for {{new}} A in place of {{old}}"
        larger = _larger(key, template, rating_a) if rating_a else None
        factor = violation.value
    else:
        larger = _larger_source(case, violation)
        factor = violation.value / violation.limit if violation.limit > 0 else 0.0
    if not larger or factor <= 1:
        return None
    now = made.get(larger.key, larger.present)
    return larger.reaching(now * factor, _MOST_FACTOR * larger.present)


def _larger(key: str, template: str, present: float, **others: Any) -> Widening:
    """The widening of a rating, whose notch is a round number from 1 % to 2.5 % of it."""
    decade = 10.0 ** math.floor(math.log10(present / 100))
    notch = next(decade * k for k in (1, 2, 5, 10) if decade * k >= present / 100)
    return Widening(key, template, present, notch, **others)


def _higher_pickup(case: Case, violation: Violation) -> Widening | None:
    side = "phase" if violation.kind == "overload" else "ground"
    for device in case.feeder.devices.values():
        pickup_a = getattr(device, f"{side}_pickup_a")
        if pickup_a and device.measures_at[0] == violation.place:
            entries = case.scenario.protection.devices
            written = next((w for w in entries if w.lower() in device.controls), None)
            stem = f"protection.devices.{written or _spelling(case, entries, device.name)}"
            template = f"Set the {side} pickup of {device.name} to {{new}} A in place of {{old}}"
            return _larger(f"{stem}.{side}_pickup_a", template, pickup_a)
    return None


def _larger_source(case: Case, violation: Violation) -> Widening | None:
    place, scenario = violation.place, case.scenario
    template = f"Give {place} {{new}} kVA in place of {{old}}"
    der = next((der for der in case.feeder.ders if der.name == place), None)
    if der is None:
        kva = next(source.kva for source in case.feeder.sources if source.name == place)
        key = f"limits.sources_kva.{_spelling(case, scenario.limits.sources_kva, place)}"
        return _larger(key, template, kva) if kva else None
    names = [
        _resolved(case, entry.element, place) if entry.element else f"der.{entry.name}"
        for entry in scenario.ders
    ]
    if place not in names:  # a forming DER always has an entry
        return None
    stem = f"ders[{names.index(place)}]"
    if violation.kind == "load_step" and der.load_step_kw:
        template = f"Let {place} take load steps of {{new}} kW in place of {{old}}"
        return _larger(f"{stem}.load_step_kw", template, der.load_step_kw)
    others = {
        "kw": der.kw,
        "phase_kva": der.phase_kva,
        "fuel_kwh" if der.has_tank else "kwh": der.kwh,
    }
    grown = {f"{stem}.{key}": value for key, value in others.items() if value}
    template += ", with storage to match" if der.kwh else ""
    return _larger(f"{stem}.kva", template, der.kva, in_proportion=grown)


def _spelling(case: Case, entries: Mapping[str, Any], name: str) -> str:
    """How the scenario writes the name, if it has an entry for it. A second one would clash."""
    return next((written for written in entries if _resolved(case, written, name) == name), name)


def _resolved(case: Case, written: str, name: str) -> str | None:
    try:
        return NameLookup(case.feeder, Findings(None)).find(written, {name}, "element")[0]
    except ValueError:
        return None
