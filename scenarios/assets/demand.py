"""Gives each load its weight, and each load and renewable its profile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Der, Feeder
from ...feeders_dss.typing import Bools, Floats
from ..profiles.catalogue import OWN_SHAPE, Catalogue
from ..profiles.forecast_errors import ForecastErrors
from ..profiles.own_shapes import OwnShapes
from ..profiles.profile import CONSTANT, Profile, from_shape
from ..profiles.time_series import TimeSeries
from ..reading.calendar import RunClock
from ..reading.findings import Findings, Key
from ..schema.scenario import DerSettings, Scenario
from .lookup import NameLookup

MAX_RENEWABLE_PEAK = 1.5
MAX_LOAD_PEAK = 10.0
"""A profile above these is likely in kW or percent."""

T = TypeVar("T")


def check_profile_uses(scenario: Scenario, catalogue: Catalogue, findings: Findings) -> None:
    uses: dict[Key, str] = {("loads", "profile"): scenario.loads.profile}
    uses |= {("loads", "profiles", who): name for who, name in scenario.loads.profiles.items()}
    for i, der in enumerate(scenario.ders):
        default = der.kind if der.element is None and der.kind in ("pv", "wind") else None
        if name := der.profile or default:
            uses["ders", i, "profile"] = name
        if name == OWN_SHAPE and der.element is None:
            findings.error(("ders", i, "profile"), "a new DER has no shape in the feeder file.")
    for key, name in uses.items():
        if name == OWN_SHAPE:
            continue
        peak = catalogue.get(name, key).values.max()
        message = (
            f'profile "{name}" peaks at {peak:g}, and its values multiply the kW. If they are '
            "not multipliers, set `normalise: true` in the profile."
        )
        if key[0] == "ders" and peak > MAX_RENEWABLE_PEAK:
            findings.error(key, message)
        elif peak > MAX_LOAD_PEAK:
            findings.warn(key, message)
    catalogue.warn_of_unused()


def by_load(entries: Mapping[str, T], key: Key, names: NameLookup) -> dict[str, T]:
    """The entries by full load name. One for a load goes before one for its bus."""
    of_buses: dict[str, T] = {}
    of_loads: dict[str, T] = {}
    for written, value in entries.items():
        with names.findings.at(*key, written):
            loads, named_load = names.loads(written)
            for load in loads:
                earlier = (of_loads if named_load else of_buses).setdefault(load, value)
                if earlier != value:
                    raise InputError(f"another entry gives {load} the value {earlier}.")
    return of_buses | of_loads


def load_weights(scenario: Scenario, feeder: Feeder, names: NameLookup) -> Floats:
    given = by_load(scenario.loads.weights, ("loads", "weights"), names)
    weights = np.array([given.get(load.name, 1.0) for load in feeder.loads], dtype=float)
    weights.flags.writeable = False
    return weights


def sheddable_loads(scenario: Scenario, feeder: Feeder, names: NameLookup) -> Bools:
    key, listed = ("loads", "sheddable"), scenario.loads.sheddable
    chosen: set[str] = set()
    for i, written in enumerate(listed):
        with names.findings.at(*key, i):
            chosen.update(names.loads(written)[0])
    if listed and scenario.loads.shedding == "none":
        names.findings.warn(key, "has no effect while loads.shedding is none.")
    return np.array([not listed or load.name in chosen for load in feeder.loads], bool)


def build_schedule(
    scenario: Scenario,
    feeder: Feeder,
    ders: Mapping[str, tuple[int, DerSettings]],
    catalogue: Catalogue,
    names: NameLookup,
) -> TimeSeries:
    streams: dict[str, Profile] = {}
    clock = RunClock.of(scenario)
    shapes = {n: from_shape(shape, scenario.step_min, clock) for n, shape in feeder.shapes.items()}
    chosen = by_load(scenario.loads.profiles, ("loads", "profiles"), names)
    load_streams, load_factors, own_loads, own_ders = [], [], [], []
    for k, load in enumerate(feeder.loads):
        name, factor = chosen.get(load.name, scenario.loads.profile), scenario.loads.scale
        if name == OWN_SHAPE and load.shape is not None:
            stream, profile = f"shape {load.shape}", shapes[load.shape]
            own_loads.append(k)
            if feeder.shapes[load.shape].actual_kw:
                factor = factor / load.kw if load.kw else 0.0
        else:
            name = "constant" if name == OWN_SHAPE else name
            stream, profile = f"profile {name}", catalogue.known(name)
        streams[stream] = profile
        load_streams.append(stream)
        load_factors.append(factor)
    _warn_of_missing_shapes(scenario, feeder, chosen, names.findings)

    der_kw = []
    for k, der in enumerate(feeder.ders):
        name = _der_profile(der, ders, scenario, names.findings)
        in_kw = False
        if name == OWN_SHAPE and (der.shape or (der.array and der.array.temperature_shape)):
            own_ders.append(k)
        if name == OWN_SHAPE and der.shape is not None and der.renewable:
            streams[der.name], in_kw = shapes[der.shape], feeder.shapes[der.shape].actual_kw
        else:
            streams[der.name] = CONSTANT if name == OWN_SHAPE else catalogue.known(name)
        der_kw.append(1.0 if in_kw else der.kw)

    with_sources = scenario.loads.profile == OWN_SHAPE
    own = OwnShapes(
        feeder, scenario.step_min, clock, scenario.loads.scale, own_loads, own_ders, with_sources
    )
    for remark in own.remarks():
        names.findings.warn(("loads", "profile"), remark)
    limits_kw = [min(der.kw, der.kva) for der in feeder.ders]
    for k in own_ders:
        if array := feeder.ders[k].array:
            limits_kw[k] = array.most_kw
    index = {stream: n for n, stream in enumerate(streams)}
    return TimeSeries(
        streams=streams,
        load_streams=np.array([index[stream] for stream in load_streams], dtype=np.int64),
        load_factors=np.array(load_factors, dtype=float),
        der_streams=np.array([index[der.name] for der in feeder.ders], dtype=np.int64),
        der_kw=np.array(der_kw, dtype=float),
        der_limits_kw=np.array(limits_kw, dtype=float),
        renewable=np.array([der.renewable for der in feeder.ders], dtype=bool),
        start_min=scenario.start_min,
        step_min=scenario.step_min,
        seed=scenario.seed,
        errors=ForecastErrors.of(scenario.forecast, scenario.step_min),
        own_shapes=own if own.matters else None,
    )


def _der_profile(
    der: Der, ders: Mapping[str, tuple[int, DerSettings]], scenario: Scenario, findings: Findings
) -> str:
    if not der.renewable:
        return OWN_SHAPE if scenario.loads.profile == OWN_SHAPE else "constant"
    i, settings = ders.get(der.name, (0, DerSettings()))
    if settings.profile == OWN_SHAPE and der.shape is None and settings.element is not None:
        findings.error(("ders", i, "profile"), f"{der.name} has no shape in the feeder file.")
    return settings.profile or (OWN_SHAPE if scenario.loads.profile == OWN_SHAPE else "constant")


def _warn_of_missing_shapes(
    scenario: Scenario, feeder: Feeder, chosen: Mapping[str, str], findings: Findings
) -> None:
    default = scenario.loads.profile
    lacking = [
        load.name
        for load in feeder.loads
        if load.shape is None and not load.steady and chosen.get(load.name, default) == OWN_SHAPE
    ]
    if lacking:
        findings.warn(
            ("loads", "profile" if default == OWN_SHAPE else "profiles"),
            f"the feeder file has no load shape for {len(lacking)} of its {len(feeder.loads)} "
            f"loads, such as {lacking[0]}. They stay constant.",
        )
