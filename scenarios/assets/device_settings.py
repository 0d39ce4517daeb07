"""The settings of protective devices: the scenario's over the file's, less those passed over."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...feeders_dss.activity import activity
from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.devices import PROTECTIVE, Device
from ...feeders_dss.grid.feeder import Element, Feeder
from ...feeders_dss.grid.state import Conditions, State
from ..profiles.time_series import TimeSeries
from ..reading.findings import Findings, Key
from ..schema.protection import DeviceSettings
from ..schema.scenario import Scenario
from .device_types import find_devices
from .lookup import NameLookup

if TYPE_CHECKING:
    from ...feeders_dss.grid.network import Network

_KEY = ("protection", "devices")
_PICKUP_A, _INTERRUPTING_KA = (1.0, 100_000.0), (0.1, 300.0)
"""The ranges of real settings. A number outside is taken to be in the wrong unit."""
_SAMPLED_STEPS = 400
"""The most steps among which the heaviest is sought."""


def with_stated_settings(
    feeder: Feeder, scenario: Scenario, operable: frozenset[str], names: NameLookup
) -> tuple[Feeder, dict[str, Key]]:
    """The feeder with the settings of `protection.devices`, and the key of each device there.

    A switch that gets settings and has no type is a breaker.
    """
    devices, keys = dict(feeder.devices), dict[str, Key]()
    switches = operable.union(devices, (e.name for e in feeder.elements if e.is_switch))
    settings, usual = scenario.protection, scenario.switches.default_type
    for written, given in settings.devices.items():
        _check_units(given, key := (*_KEY, written), names.findings)
        with names.findings.at(*key):
            for name in find_devices(written, feeder, names):
                if name in keys:
                    raise InputError(f'"{keys[name][-1]}" already gives the settings of {name}.')
                device, keys[name] = feeder.device(name), key
                if name not in switches and not names.findings.failed("switches"):
                    raise InputError(f"{name} is no switch. Give it a type in switches.types.")
                if name not in devices:
                    kind = usual if usual and usual in PROTECTIVE else "breaker"
                    device = replace(device, type=kind, basis="scenario")
                if device.type not in PROTECTIVE:
                    raise InputError(
                        f"{name} is a {device.type}, which has no protection. Make it a breaker, a "
                        "recloser or a fuse in switches.types."
                    )
                if device.type == "fuse" and given.ground_pickup_a:
                    raise InputError(f"{name} is a fuse, which has no ground pickup. Leave it out.")
                devices[name] = replace(device, **given.model_dump(exclude_none=True))
    return replace(feeder, devices=devices, enforces_reach=settings.enforce), keys


def _check_units(given: DeviceSettings, key: Key, findings: Findings) -> None:
    for name, value in given.model_dump(exclude_none=True).items():
        in_ka = name.endswith("_ka")
        low, high = _INTERRUPTING_KA if in_ka else _PICKUP_A
        if not low <= value <= high:
            unit, meant = "kA" if in_ka else "A", value * (1e3 if value < low else 1e-3)
            hint = f" Did you mean {meant:g}?" if low <= meant <= high else ""
            findings.error(
                (*key, name),
                f"no device is set to {value:g} {unit}. The unit is "
                f"{'kiloamperes' if in_ka else 'amperes on the primary side'}.{hint}",
            )


@activity("Checking the protection")
def with_pickups(
    feeder: Feeder, conditions: Conditions | None = None, keys: Mapping[str, Key] | None = None
) -> tuple[Feeder, list[tuple[Key | None, str]]]:
    """The feeder with its pickups as limits, and the warnings about its protection.

    A pickup that the healthy feeder exceeds under `conditions` is passed over. Each warning comes
    with the scenario's key that it is about, or None for the feeder file.
    """
    from ...feeders_dss.grid.network import Network
    from ...feeders_dss.operation.fault_findings import has_settings, healthy_findings
    from ...feeders_dss.operation.fault_study import FaultStudy

    warnings: list[tuple[Key | None, str]] = []
    if unset := [d for d in feeder.devices.values() if d.controls and not d.phase_pickup_a]:
        warnings.append(
            (
                None,
                f"{_some([d.controls[0] for d in unset])}: no phase pickup is set, or only "
                "OpenDSS's default of 1 A, so it is passed over. The device still clears faults. "
                "Set it in the file, or in protection.devices.",
            )
        )
    if any(device.has_pickup for device in feeder.devices.values()):
        devices, exceeded = _less_exceeded(Network(feeder), conditions)
        warnings += _passed_over(exceeded, keys or {})
        feeder = replace(feeder, devices=devices, elements=_limited(feeder, devices))
    if has_settings(feeder):
        warnings += [(None, words) for words in healthy_findings(FaultStudy(Network(feeder)))]
    if feeder.enforces_reach and not any(d.has_pickup for d in feeder.devices.values()):
        warnings.append((("protection", "enforce"), "has no effect, since no device has a pickup."))
    return feeder, warnings


def apply_pickups(
    feeder: Feeder, schedule: TimeSeries, steps: int, keys: Mapping[str, Key], findings: Findings
) -> Feeder:
    """The feeder `with_pickups` at the run's heaviest step, and with the warnings booked."""
    conditions = None
    if any(device.has_pickup for device in feeder.devices.values()):
        load_kva = np.array([complex(load.kw, load.kvar) for load in feeder.loads], complex)
        sampled = map(schedule.realised, range(0, steps, 1 + steps // _SAMPLED_STEPS))
        conditions = max(sampled, key=lambda step: abs(step.demand_kva(load_kva).sum()))
    feeder, warnings = with_pickups(feeder, conditions, keys)
    for key, words in warnings:
        if key:
            findings.warn(key, words)
    own = (Problem(words, feeder.script.path) for key, words in warnings if key is None)
    return replace(feeder, warnings=(*feeder.warnings, *own))


class _Exceeded(NamedTuple):
    device: str
    setting: str
    pickup_a: float
    healthy_a: float


def _less_exceeded(
    network: Network, conditions: Conditions | None
) -> tuple[dict[str, Device], list[_Exceeded]]:
    """The devices without the pickups that the healthy feeder exceeds, and those pickups."""
    from ...feeders_dss.opendss.circuit import Circuit
    from ...feeders_dss.operation.controls import LocalControls
    from ...feeders_dss.operation.pickups import load_current_a, residual_a

    feeder = network.feeder
    circuit = Circuit(network, LocalControls(regulators=True, capacitors=True))
    ac = conditions and circuit.solve(State.normal(feeder, conditions), conditions)
    ac, devices, exceeded = ac or circuit.nominal, dict(feeder.devices), []
    circuit.hand_on()
    for name, device in feeder.devices.items():
        if device.measures_at[0] not in network.branch_of:  # it watches a load, or a neutral
            devices[name] = replace(
                device, monitored=None, phase_pickup_a=None, ground_pickup_a=None
            )
        elif ac and device.has_pickup:
            k = network.branch_of[device.measures_at[0]]
            found_a = {
                "phase_pickup_a": load_current_a(ac, *device.measures_at),
                "ground_pickup_a": 0.0 if network.branches[k].transforms else residual_a(ac, k),
            }
            for setting, amps in found_a.items():
                if amps > (pickup_a := getattr(device, setting) or np.inf):
                    exceeded.append(_Exceeded(name, setting, pickup_a, amps))
                    devices[name] = replace(devices[name], **{setting: None})  # type: ignore[arg-type]
    return devices, exceeded


def _passed_over(
    exceeded: list[_Exceeded], keys: Mapping[str, Key]
) -> Iterator[tuple[Key | None, str]]:
    """A warning for each of the scenario's settings, and one for all those of the file."""

    def words(found: _Exceeded) -> str:
        kind = found.setting.partition("_")[0]
        return (
            f"the healthy feeder already draws {found.healthy_a:,.1f} A through {found.device}, "
            f"so its {kind} pickup of {found.pickup_a:g} A is passed over."
        )

    remedy = "Check that it is in amperes on the primary side."
    yield from ((keys[e.device], f"{words(e)} {remedy}") for e in exceeded if e.device in keys)
    if of_file := [found for found in exceeded if found.device not in keys]:
        others = list(dict.fromkeys(e.device for e in of_file))[1:]
        also = f" So are pickups of {_some(others)}." if others else ""
        yield None, f"{words(of_file[0])}{also} {remedy}"


def _limited(feeder: Feeder, devices: Mapping[str, Device]) -> tuple[Element, ...]:
    """The elements, each with the lowest pickups of the devices that measure its current."""
    elements = {element.name: element for element in feeder.elements}
    for device in (device for device in devices.values() if device.has_pickup):
        name, terminal = device.measures_at
        element = elements[name]
        first_kv, own_kv = (feeder.buses[element.buses[end]].base_kv for end in (0, terminal))
        phase_a = device.phase_pickup_a and device.phase_pickup_a * own_kv / first_kv
        ground_a = None if element.transforms else device.ground_pickup_a
        elements[name] = replace(
            element,
            pickup_a=min(filter(None, (element.pickup_a, phase_a)), default=None),
            ground_pickup_a=min(filter(None, (element.ground_pickup_a, ground_a)), default=None),
        )
    return tuple(elements.values())


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
