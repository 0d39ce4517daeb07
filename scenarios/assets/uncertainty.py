"""The section `uncertainty`, checked and joined to the feeder."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.grid.state import Conditions
from ...feeders_dss.typing import Bools, Floats
from ..pv_intervals.model import PvModel, open_pv_model
from ..reading.calendar import RunClock
from ..reading.findings import Findings, Key
from ..reading.inputs import Inputs
from ..schema.scenario import Scenario
from ..schema.uncertainty import OwnBounds, UncertainGroup, UncertaintySettings
from .demand import by_load
from .lookup import NameLookup
from .uncertainty_set import UncertaintySet

_MODEL = ("uncertainty", "pv", "model")
_LARGEST_FACTOR = 10.0
"""A bound above this is likely in kW or percent."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How far loads, PV and wind may stray from their forecasts."""

    scenario: Scenario
    feeder: Feeder
    load_factors: Floats
    """A row for each load: its low and high bound, as multiples of the forecast."""
    der_factors: Floats
    pv_model: PvModel | None
    modelled: Bools
    """The DERs whose bounds come from `pv_model`."""

    def around(
        self, forecast: Conditions, step: int, steps: int = 1, certain: Bools | None = None
    ) -> UncertaintySet:
        """The set of the period that starts at `step`. Loads that are `certain` are left out."""
        scales = np.sort(self.load_factors * forecast.load_scale[:, None], axis=1)
        strays = _differ(scales, forecast.load_scale[:, None]) & _draw_power(self.feeder)
        loads = np.flatnonzero(strays if certain is None else strays & ~certain)
        offers_kw = self._offers_kw(forecast, step, steps)
        ders = np.flatnonzero(_differ(offers_kw, forecast.available_kw[:, None]))
        low, high = np.vstack([scales[loads], offers_kw[ders]]).T
        settings = self.scenario.uncertainty
        load_budget = _budget(settings.loads, len(loads))
        der_budget = _budget(settings.pv, len(ders))
        budget = min(_budget(settings, len(low)), load_budget + der_budget)
        return UncertaintySet(forecast, loads, ders, low, high, load_budget, der_budget, budget)

    def _offers_kw(self, forecast: Conditions, step: int, steps: int) -> Floats:
        """A row for each DER: the least and the most that it may have available."""
        expected_kw = forecast.available_kw[:, None]
        rated_kw = np.array([min(der.kw, der.kva) for der in self.feeder.ders])[:, None]
        offers_kw = np.minimum(self.der_factors * expected_kw, np.maximum(rated_kw, expected_kw))
        if self.pv_model:
            middle_min = (step + steps / 2) * self.scenario.step_min
            local_min = RunClock.of(self.scenario).local_min(middle_min)
            pv = self.modelled
            shares = self.pv_model.bounds(local_min, expected_kw[pv] / rated_kw[pv])
            low_kw, high_kw = (share * rated_kw[pv] for share in shares)
            offers_kw[pv] = np.hstack(
                [low_kw.clip(None, expected_kw[pv]), high_kw.clip(expected_kw[pv])]
            )
        return offers_kw


def _differ(bounds: Floats, forecast: Floats | float) -> Bools:
    """Whether the low or the high bound of each row differs from the forecast."""
    return np.asarray((bounds != forecast).any(axis=1))


def _draw_power(feeder: Feeder) -> Bools:
    return np.array([bool(load.kw or load.kvar) for load in feeder.loads], bool)


def _budget(settings: UncertainGroup | UncertaintySettings, members: int) -> int:
    """A strength is rounded up, so that the set covers what was asked for."""
    if settings.strength is not None:
        return math.ceil(settings.strength * members - 1e-9)
    return members if settings.budget is None else min(settings.budget, members)


def check_uncertainty_keys(settings: UncertaintySettings, findings: Findings) -> None:
    """What can be said of the section without the feeder."""
    for key, part in _budgeted(settings).items():
        if part.budget is not None and part.strength is not None:
            findings.error(key, "has both budget and strength, which say the same. Keep one.")
        if isinstance(part, UncertainGroup):
            _check_bounds(key, part.low, part.high, findings)
            for name, own in part.bounds.items():
                _check_bounds((*key, "bounds", name), *_factors(part, own), findings)


def _budgeted(settings: UncertaintySettings) -> dict[Key, UncertainGroup | UncertaintySettings]:
    return {
        ("uncertainty", "loads"): settings.loads,
        ("uncertainty", "pv"): settings.pv,
        ("uncertainty",): settings,
    }


def _check_bounds(key: Key, low: float, high: float, findings: Findings) -> None:
    example = "Bounds multiply the forecast: 30% either way is low: 0.7 and high: 1.3."
    if high > _LARGEST_FACTOR:
        message = f"must be at most {_LARGEST_FACTOR:g}, not {high:g}. {example}"
        findings.error((*key, "high"), message)
    elif low > high:
        findings.error(key, f"low ({low:g}) is above high ({high:g}). {example}")
    elif not low <= 1 <= high:
        findings.warn(
            key,
            f"{low:g} to {high:g} times the forecast leaves the forecast out, so the set is "
            f"centred on {(low + high) / 2:g}. {example}",
        )


def resolve_uncertainty(
    scenario: Scenario, feeder: Feeder, names: NameLookup, inputs: Inputs
) -> Uncertainty:
    settings = scenario.uncertainty
    own = by_load(settings.loads.bounds, ("uncertainty", "loads", "bounds"), names)
    loads = [_factors(settings.loads, own.get(load.name)) for load in feeder.loads]
    own = _by_renewable(settings.pv, feeder, names)
    ders = [_factors(settings.pv, own.get(d.name)) if d.renewable else (1, 1) for d in feeder.ders]
    load_factors, der_factors = (np.array(rows, float).reshape(-1, 2) for rows in (loads, ders))
    load_count = int(np.sum(_differ(load_factors, 1.0) & _draw_power(feeder)))
    model = _read_model(settings.pv.model, inputs, names.findings)
    plants = [d.kind == "pv" and d.kw > 0 and d.name not in own for d in feeder.ders]
    modelled = np.array(plants, bool) & (settings.pv.model is not None)
    der_count = int(np.sum(_differ(der_factors, 1.0) | modelled))
    if model and not modelled.any():
        names.findings.warn(_MODEL, "has no effect, as there is no PV without bounds of its own.")
    if scenario.controller.strategy in ("rrom", "drr") and not load_count + der_count:
        names.findings.warn(
            ("controller", "strategy"),
            "nothing is uncertain, so it plans for the forecast alone. Add bounds such as "
            "`uncertainty: {loads: {low: 0.8, high: 1.2}}`.",
        )
    counts = (load_count, der_count, load_count + der_count)
    nouns = ("loads", "PV and wind DERs", "loads and DERs")
    for (key, part), count, noun in zip(_budgeted(settings).items(), counts, nouns, strict=True):
        if (part.budget or 0) > count and not names.findings.failed(*key):
            fix = f"Give 0 to {count}, or leave it out for all." if count else "Set low and high."
            message = f"is {part.budget}, but {count} {noun} are uncertain. {fix}"
            names.findings.error((*key, "budget"), message)
    return Uncertainty(scenario, feeder, load_factors, der_factors, model, modelled)


def _read_model(written: str | None, inputs: Inputs, findings: Findings) -> PvModel | None:
    with findings.at(*_MODEL):
        return open_pv_model(inputs.read(_MODEL, written)[1]) if written else None
    return None


def _factors(group: UncertainGroup, own: OwnBounds | None) -> tuple[float, float]:
    own = own or OwnBounds()
    return (group.low if own.low is None else own.low, group.high if own.high is None else own.high)


def _by_renewable(group: UncertainGroup, feeder: Feeder, names: NameLookup) -> dict[str, OwnBounds]:
    renewables = {der.name for der in feeder.ders if der.renewable}
    found: dict[str, OwnBounds] = {}
    for written, own in group.bounds.items():
        with names.findings.at("uncertainty", "pv", "bounds", written):
            (name,) = names.find(written, renewables, "PV or wind DER")
            if found.setdefault(name, own) != own:
                raise InputError(f"another entry gives {name} other bounds.")
    return found
