"""Turns a scenario file, a bundled name or a mapping into a checked `Case`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..feeders_dss.collector import collector_paused
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.formats.open import open_script
from ..feeders_dss.grid.feeder import Feeder
from .assets import demand, equipment
from .assets.customers import count_customers, critical_loads
from .assets.ders import apply_ders, check_der_keys
from .assets.device_settings import apply_pickups, with_stated_settings
from .assets.device_types import with_default_types, with_isolating_fuses, with_stated_types
from .assets.households import check_households, draw_homes
from .assets.laterals import lateral_fuses
from .assets.lookup import NameLookup
from .assets.lost_load import values_of_lost_load
from .assets.meters import link_of, listed_meters
from .assets.planning import check_planning
from .assets.rotation import check_rotation
from .assets.ties import warn_of_free_ties
from .assets.uncertainty import check_uncertainty_keys, resolve_uncertainty
from .case import Case
from .crews.generators import with_generator_sites
from .event_timeline import read_causes
from .events.event import resolve_events
from .events.event_files import link_logged_phases
from .hazards.coordinates_file import with_coordinates
from .locate import LIBRARY, bundled_files, locate
from .profiles.catalogue import OWN_SHAPE, Catalogue
from .reading.arguments import speaking_of_arguments
from .reading.files import is_unicode, read_limited
from .reading.findings import Findings
from .reading.from_pandas import PandasObjects
from .reading.inputs import Inputs
from .reading.overrides import Overrides, apply_overrides
from .reading.values import quoted
from .reading.yaml_tree import MAX_BYTES, from_python, parse_yaml
from .schema import checks
from .schema.parse import parse_scenario
from .schema.scenario import Scenario

_NET = "pandapower network"


def bundled_scenarios() -> dict[str, str]:
    """The description of each bundled scenario, by name."""
    trees = {name: _read_tree(path, Findings(path.name)) for name, path in bundled_files().items()}
    return {name: " ".join((tree.get("description") or "").split()) for name, tree in trees.items()}


@speaking_of_arguments
def load_case(scenario: str | Path | Mapping[str, Any], overrides: Overrides | None = ()) -> Case:
    """Reads and checks a scenario, and raises an InputError that lists all its problems.

    Args:
        scenario: A file, a bundled name, or a mapping with the keys of a file. In a mapping,
            `feeder` may be a pandapower network, `events` a DataFrame and a profile a Series.
        overrides: Such values by dotted keys, or a list of "KEY=VALUE".
    """
    return read_case(scenario, overrides or ())


@collector_paused()
def read_case(scenario: str | Path | Mapping[str, Any], overrides: Overrides = ()) -> Case:
    """`load_case` for the command line, whose errors speak of --set."""
    net, objects = None, PandasObjects()
    if isinstance(scenario, Mapping):
        findings, base, name = Findings(None), None, None
        net, scenario = _without_net(scenario)
        tree = from_python(objects.scenario(scenario))
    else:
        path = locate(scenario)
        findings = Findings(path.name if path.parent == LIBRARY else str(path))
        base, name = path.parent, path.stem
        tree = _read_tree(path, findings)
    if isinstance(overrides, Mapping) and "feeder" in overrides:
        net, overrides = _without_net(overrides)
    apply_overrides(tree, objects.overrides(overrides, tree), findings)
    findings.given = objects.texts
    parsed = parse_scenario(tree, findings)

    feeder = None
    if not findings.failed("feeder"):
        with findings.at("feeder"):
            source = net if net is not None and parsed.feeder == _NET else parsed.feeder
            folder = None if findings.is_overridden(("feeder",)) else base
            feeder = equipment.read_script(open_script(source, folder))
    return build_case(parsed, feeder, base, name, findings)


def build_case(
    scenario: Scenario,
    feeder: Feeder | None,
    base: Path | None,
    name: str | None,
    findings: Findings,
) -> Case:
    """Joins parsed settings to a feeder as its file has it. Other files are found from `base`."""
    steps = checks.count_steps(scenario, findings)
    checks.check_horizon(scenario, findings)
    checks.check_voltage_limits(scenario, findings)
    checks.check_selections(scenario, findings)
    checks.check_loop_limits(scenario, findings)
    checks.check_event_keys(scenario, findings)
    check_der_keys(scenario.ders, findings)
    check_rotation(scenario, findings)
    check_uncertainty_keys(scenario.uncertainty, findings)
    catalogue = Catalogue(scenario, base, findings)
    check_households(scenario.households, catalogue, findings)
    demand.check_profile_uses(scenario, catalogue, findings)
    if feeder is None:
        raise findings.as_error()

    equipment.check_served(feeder, scenario, findings)
    original_script = feeder.script
    names = NameLookup(feeder, findings)
    feeder, added = equipment.add_switches(feeder, scenario, names, findings)
    inputs = Inputs(base, findings)
    feeder = with_coordinates(feeder, scenario.geography, inputs, findings)
    warn_of_free_ties(scenario, feeder, added, findings)
    feeder, links = link_logged_phases(scenario, feeder, names, inputs)
    feeder = equipment.apply_ratings(feeder, scenario, added, names)
    feeder, ders = apply_ders(feeder, scenario.ders, names, findings)
    feeder = with_generator_sites(feeder, scenario, names)
    feeder = with_stated_types(feeder, scenario, names)
    operable, synchronising = equipment.choose_switches(feeder, scenario.switches, names, findings)
    feeder, device_keys = with_stated_settings(feeder, scenario, operable, names)
    manual = equipment.manual_switches(feeder, scenario.switches, operable, names)
    feeder = with_default_types(
        feeder, scenario.switches.default_type, operable, manual, names.feeder.devices
    )
    fuses: frozenset[str] = frozenset()
    if scenario.switches.lateral_fuses:
        with findings.at("switches", "lateral_fuses"):
            switches = operable.union(feeder.devices)
            heads = lateral_fuses(feeder, scenario.switches.lateral_fuses, switches, names)
            feeder, fuses = with_isolating_fuses(feeder, heads)
    operating_min = equipment.operating_times(feeder, scenario.switches, operable, names)
    shunts = equipment.choose_capacitors(feeder, scenario.capacitors, names, findings)
    weights = demand.load_weights(scenario, feeder, names)
    sheddable = demand.sheddable_loads(scenario, feeder, names)
    customers = count_customers(scenario, feeder, names)
    critical = critical_loads(scenario, feeder, weights, names)
    lost_load_per_kwh = values_of_lost_load(scenario.loads, feeder, names)
    schedule = demand.build_schedule(scenario, feeder, ders, catalogue, names)
    if steps and not findings.errors:
        feeder = apply_pickups(feeder, schedule, steps, device_keys, findings)
    uncertainty = resolve_uncertainty(scenario, feeder, names, inputs)
    meters = listed_meters(scenario, feeder, names)
    check_planning(scenario, feeder, names)
    homes = draw_homes(scenario, feeder, catalogue, names)
    events = resolve_events(scenario, feeder, operable, steps, names, findings)
    causes = read_causes(
        scenario,
        feeder,
        operable.union(fuses, (n for n, d in feeder.devices.items() if d.type == "fuse")),
        weights,
        events,
        names,
        inputs,
        links,
    )
    if findings.errors or steps is None:
        raise findings.as_error()
    if scenario.loads.profile == OWN_SHAPE:
        from ..feeders_dss.opendss.shaped_guard import beyond_bands  # `list` must load no engine

        if departure := beyond_bands(feeder, schedule.realised, steps):
            findings.warn(("loads", "profile"), departure)

    course = causes.draw(scenario.seed)
    name = scenario.name or name or feeder.name
    completed = {
        "name": name,
        "communication": link_of(scenario),
        "switches": scenario.switches.model_copy(update={"add": tuple(added.values())}),
        "ders": tuple(settings for _, settings in ders.values()),
        "hazards": tuple(hazard.settings for hazard in causes.hazards),
    }
    return Case(
        name=name,
        scenario=scenario.model_copy(update=completed),
        feeder=feeder,
        operable=operable,
        synchronising=synchronising,
        operating_min=operating_min,
        switchable_shunts=shunts,
        weights=weights,
        sheddable=sheddable,
        customers=customers,
        critical=critical,
        events=course.events,
        course=course,
        steps=steps,
        step_h=scenario.step_min / 60,
        warnings=(*feeder.warnings, *findings.warnings),
        schedule=schedule,
        uncertainty=uncertainty,
        homes=homes,
        original_script=original_script,
        profile_texts=catalogue.texts,
        input_texts=inputs.texts,
        fuses=fuses,
        meters=meters,
        recorded_customer_min=causes.recorded_customer_min,
        lost_load_per_kwh=lost_load_per_kwh,
    )


def _read_tree(path: Path, findings: Findings) -> dict[str, Any]:
    tree = parse_yaml(read_limited(path, MAX_BYTES), findings)
    if not isinstance(tree, dict):
        what = "is empty" if tree is None else 'does not consist of "key: value" lines'
        message = f"the file {what}. A scenario needs at least `feeder:` and `duration:`."
        raise InputError(Problem(message, findings.file))
    for key in ("name", "description"):  # Other text must match the feeder's, or is refused.
        if isinstance(text := tree.get(key), str) and not text.isascii() and not is_unicode(path):
            findings.warn(
                (key,),
                f"the file is not UTF-8, so this was read in Windows-1252 as {quoted(text)}. "
                "If that is wrong, save the file as UTF-8.",
            )
    return tree


def _without_net(data: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
    """Sets a pandapower network aside. It is known by its class's name, to spare the import."""
    feeder = data.get("feeder")
    if any(cls.__name__ == "pandapowerNet" for cls in type(feeder).__mro__):
        return feeder, {**data, "feeder": _NET}
    return None, data
