"""What changes on a feeder from moment to moment: conditions, damage and settings."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..typing import Complexes, Floats
from .feeder import Feeder
from .offers import Offer
from .shapes import Shaped


@dataclass(frozen=True, eq=False)
class Conditions:
    """Demand and weather during one period.

    Attributes:
        load_scale: For each load, its scheduled demand as a multiple of the file's kW and kvar.
        available_kw: For each DER, the most that it can give: its rating, or what sun or wind
            allow.
        homes: What the households at each load can draw, if there are any.
        external_kva: For each bus, what other simulators draw there while it has supply.
        shaped: What the shapes of the feeder file set besides: kvar, dispatch and source voltage.
        boundary_kva: For each node of a part of a network, what the rest draws there.
    """

    load_scale: Floats
    available_kw: Floats
    homes: Offer | None = None
    external_kva: Complexes | None = None
    shaped: Shaped | None = None
    boundary_kva: Complexes | None = None

    def demand_kva(self, load_kva: Complexes) -> Complexes:
        """What loads whose file has `load_kva` (kW + j kvar) ask for under these conditions."""
        if self.shaped is not None:
            load_kva = load_kva + 1j * self.shaped.extra_kvar
        return np.asarray(load_kva * self.load_scale)

    @classmethod
    def mean(cls, periods: Sequence[Conditions]) -> Conditions:
        """The mean demand and weather of equally long periods."""
        scales = np.array([period.load_scale for period in periods])
        shaped = [period.shaped for period in periods if period.shaped is not None]
        return cls(
            scales.mean(axis=0),
            np.mean([period.available_kw for period in periods], axis=0),
            shaped=Shaped.mean(shaped, scales) if shaped else None,
        )

    def same_as(self, other: Conditions) -> bool:
        """Whether the two are equal in every value."""
        return (
            self.same_load_as(other)
            and (self.homes.same_as(other.homes) if self.homes else other.homes is None)
            and np.array_equal(np.asarray(self.external_kva), np.asarray(other.external_kva))
            and (self.shaped.same_as(other.shaped) if self.shaped else other.shaped is None)
            and np.array_equal(np.asarray(self.boundary_kva), np.asarray(other.boundary_kva))
        )

    def same_load_as(self, other: Conditions) -> bool:
        """Whether the two have the same scheduled demand, sun and wind."""
        same_demand = np.array_equal(self.load_scale, other.load_scale)
        return same_demand and np.array_equal(self.available_kw, other.available_kw)

    @classmethod
    def nominal(cls, feeder: Feeder) -> Conditions:
        """The values of the feeder file."""
        return cls(np.ones(len(feeder.loads)), np.array([der.kw for der in feeder.ders], float))


SUSPECTED = "bus."
"""The start of the name of a fault that is only inferred from protection."""


@dataclass(frozen=True)
class Damage:
    """The elements, sources and DERs that are damaged, by name.

    Estimates play no part in equality.

    Attributes:
        tripped: Out of service; what they were connected to stays usable.
        faulted: Their whole cell must stay dead. "bus.NAME" stands for a fault that is only
            suspected.
        expected_repair_min: When each repair is expected, in minutes from the start of the run.
        stuck: Switches that stay as they are. They are sound otherwise, and not among `names`.
        expected_clear_min: When a crew expects to have cut a fault clear.
        planned: What is due for planned work, or under it. It is not among `names`.
        tagged: The points of isolation of that work, each with what it isolates. A strategy finds
            them among `tripped` too.
    """

    tripped: frozenset[str] = frozenset()
    faulted: frozenset[str] = frozenset()
    expected_repair_min: Mapping[str, float] = field(default_factory=dict, compare=False)
    stuck: frozenset[str] = frozenset()
    expected_clear_min: Mapping[str, float] = field(default_factory=dict, compare=False)
    planned: frozenset[str] = frozenset()
    tagged: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> frozenset[str]:
        """All that is tripped or faulted."""
        return self.tripped | self.faulted

    def without(self, repaired: Collection[str]) -> Damage:
        """The damage that is left once these are repaired."""
        repair_min, clear_min = (
            {name: at_min for name, at_min in expected.items() if name not in repaired}
            for expected in (self.expected_repair_min, self.expected_clear_min)
        )
        tripped, faulted, stuck = (
            names.difference(repaired) for names in (self.tripped, self.faulted, self.stuck)
        )
        tagged = {name: work for name, work in self.tagged.items() if name not in repaired}
        planned = self.planned.difference(repaired)
        return Damage(tripped, faulted, repair_min, stuck, clear_min, planned, tagged)

    def to_json(self) -> dict[str, Any]:
        """The damage as plain lists and numbers."""
        return {
            "tripped": sorted(self.tripped),
            "faulted": sorted(self.faulted),
            "expected_repair_min": dict(self.expected_repair_min),
            "stuck": sorted(self.stuck),
            "expected_clear_min": dict(self.expected_clear_min),
        } | ({"planned": sorted(self.planned)} if self.planned else {})

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Damage:
        """The damage that `to_json` has written."""
        tripped, faulted, stuck = (frozenset(data[key]) for key in ("tripped", "faulted", "stuck"))
        repair_min, clear_min = data["expected_repair_min"], data["expected_clear_min"]
        planned = frozenset(data.get("planned", ()))
        return cls(tripped, faulted, repair_min, stuck, clear_min, planned)


@dataclass(frozen=True, eq=False)
class State:
    """The position of every switch and the setting of every device. Arrays follow `Feeder`.

    Attributes:
        open: The elements that carry no current: open switches and tripped lines.
        forming: The sources and DERs that hold the voltage of an island.
        pickup: For each load, the share of its demand that is connected.
        der_kva: For each DER, its set-point in kW + j kvar. A forming DER gives what its island
            needs.
        taps: For each regulator, its tap, in steps from neutral.
        shunts_on: For each shunt, the share of its steps that is on.
        home_kw: For each load, the set-point of its homes. None stands for what they prefer.
    """

    open: frozenset[str]
    forming: frozenset[str]
    pickup: Floats
    der_kva: Complexes
    taps: Floats
    shunts_on: Floats
    home_kw: Floats | None = None

    @property
    def added_kw(self) -> Floats:
        """What the homes add to each load while all of it is connected."""
        return np.zeros(len(self.pickup)) if self.home_kw is None else self.home_kw

    @classmethod
    def normal(cls, feeder: Feeder, conditions: Conditions) -> State:
        """The healthy `feeder` as its file leaves it, with DERs as `conditions` let them give."""
        der_kva = np.array(
            [
                complex(available_kw, der.normal_kvar * (available_kw / der.kw if der.kw else 1))
                if der.renewable
                else complex(der.normal_kw, der.normal_kvar)
                for der, available_kw in zip(feeder.ders, conditions.available_kw, strict=True)
            ],
            complex,
        )
        if conditions.shaped is not None:
            kw, kvar = conditions.shaped.der_kw, conditions.shaped.der_kvar
            der_kva.real = np.where(np.isnan(kw), der_kva.real, kw)
            der_kva.imag = np.where(np.isnan(kvar), der_kva.imag, kvar)
        return cls(
            open=frozenset(element.name for element in feeder.elements if element.normally_open),
            forming=frozenset(source.name for source in feeder.sources),
            pickup=np.ones(len(feeder.loads)),
            der_kva=der_kva,
            taps=np.array([regulator.normal_tap for regulator in feeder.regulators], float),
            shunts_on=np.array([shunt.normal_share for shunt in feeder.shunts], float),
            home_kw=conditions.homes.preferred_kw if conditions.homes else None,
        )

    def same_as(self, other: State) -> bool:
        """Whether the two are equal in every switch and every setting."""
        settings = "pickup", "der_kva", "taps", "shunts_on", "added_kw"
        return (self.open, self.forming) == (other.open, other.forming) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in settings
        )

    def with_settings_of(self, other: State) -> State:
        """This topology with the other state's loads, set-points, taps and capacitors."""
        return replace(other, open=self.open, forming=self.forming)

    def to_json(self) -> dict[str, Any]:
        """The state as plain lists and numbers."""
        return {
            "open": sorted(self.open),
            "forming": sorted(self.forming),
            "pickup": self.pickup.tolist(),
            "der_kw": self.der_kva.real.tolist(),
            "der_kvar": self.der_kva.imag.tolist(),
            "taps": self.taps.tolist(),
            "shunts_on": self.shunts_on.tolist(),
        } | ({} if self.home_kw is None else {"home_kw": self.home_kw.tolist()})

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> State:
        """The state that `to_json` has written."""
        return cls(
            open=frozenset(data["open"]),
            forming=frozenset(data["forming"]),
            pickup=np.array(data["pickup"], float),
            der_kva=np.array(data["der_kw"], float) + 1j * np.array(data["der_kvar"], float),
            taps=np.array(data["taps"], float),
            shunts_on=np.array(data["shunts_on"], float),
            home_kw=None if data.get("home_kw") is None else np.array(data["home_kw"], float),
        )
