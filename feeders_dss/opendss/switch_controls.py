"""What the file's relays, reclosers, fuses and SwtControls switch, and how it leaves them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from ..grid.devices import BY_CAPABILITY, Device, DeviceType
from ..script.syntax import split
from .probe import Probe, numbers

PROTECTION = ("fuse", "recloser", "relay")
_TYPES: dict[str, DeviceType] = {"fuse": "fuse", "recloser": "recloser", "relay": "breaker"}
_PICKUPS: dict[str, list[tuple[str, str, str | None] | None]] = {
    "fuse": [("ratedcurrent", "fusecurve", None), None],
    "recloser": [(f"{side}trip", f"{side}delayed", f"{side}inst") for side in ("phase", "ground")],
    "relay": [(f"{side}trip", f"{side}curve", f"{side}inst") for side in ("phase", "ground")],
}
"""For the phases and for earth, the properties of the setting, its curve and an instant trip."""
_DEFAULT_SETTING = 1.0
_CURVE_IN_AMPERES = 3.0
"""A curve that starts above this is drawn in amperes, and not in multiples of the setting."""
_CLOSES = re.compile(r" (?:state|action)=\W?c")


def switched_elements(probe: Probe) -> dict[str, str]:
    """The element that each enabled device switches, by the device's name."""
    return {
        name: probe.text("switchedobj") or probe.text("monitoredobj")
        if name.startswith(PROTECTION)
        else probe.text("switchedobj")
        for name in probe.enabled(*PROTECTION, "swtcontrol")
    }


def described_devices(probe: Probe, switched: dict[str, str]) -> dict[str, Device]:
    """The devices that the file describes, by the element that each opens.

    Of several on one element, the lowest pickups count.
    """
    found = {
        name: Device(name, kind, "file")
        for name, note in probe.script.notes.items()
        for kind in BY_CAPABILITY
        if note.get("kind") == kind
    }
    for device in _protective_devices(probe, switched):
        both = [device, found.get(device.name, device)]
        lowest = min(both, key=lambda d: d.phase_pickup_a or float("inf"))
        found[device.name] = replace(
            lowest,
            type=next(kind for kind in BY_CAPABILITY if any(d.type == kind for d in both)),
            controls=tuple(sorted({control for d in both for control in d.controls})),
            ground_pickup_a=min(filter(None, (d.ground_pickup_a for d in both)), default=None),
        )
    return found


def _protective_devices(probe: Probe, switched: dict[str, str]) -> Iterator[Device]:
    for control, element in switched.items():
        if not control.startswith(PROTECTION):
            continue
        kind = control.partition(".")[0]
        probe.select(control)
        monitored = probe.text("monitoredobj"), int(probe.number("monitoredterm")) - 1
        by_current = kind != "relay" or probe.text("type") in ("current", "doc")
        phase_a, ground_a = (
            _pickup_a(probe, control, *keys) if keys and by_current else None
            for keys in _PICKUPS[kind]
        )
        yield Device(
            element,
            _TYPES[kind],
            "file",
            controls=(control,),
            monitored=None if monitored == (element, 0) else monitored,
            phase_pickup_a=phase_a,
            ground_pickup_a=ground_a,
        )


def _pickup_a(
    probe: Probe, control: str, setting: str, curve: str, instant: str | None
) -> float | None:
    """The least current at which a control acts; None if the file leaves that at its default."""
    probe.select(control)
    timed_a, instant_a = probe.number(setting), probe.number(instant) if instant else 0.0
    if (name := probe.text(curve)) not in ("", "none"):
        start = min(numbers(probe.ask(f"tcc_curve.{name}", "c_array")), default=0.0)
        timed_a *= start if start > _CURVE_IN_AMPERES else 1.0
    return min((a for a in (timed_a, instant_a) if a > 0 and a != _DEFAULT_SETTING), default=None)


def meant_to_be_open(probe: Probe, devices: dict[str, str]) -> set[str]:
    """The switched elements that the file means for open ties, whatever the engine makes of it.

    The engine closes an element whenever a protective device on it is defined or edited, ignores
    that device's normal state, and lets a SwtControl open only while its controls run.
    """
    found = _opened_by_command(probe, devices)
    for name, element in devices.items():
        probe.select(name)
        states = re.findall(
            r"\w+", probe.text("normal" if name.startswith(PROTECTION) else "action")
        )
        if states and all(state.startswith("o") for state in states):
            found.add(element)
    return found


def _opened_by_command(probe: Probe, devices: dict[str, str]) -> set[str]:
    """The protected elements that an Open command opens in full, and nothing closes on purpose."""
    protected = {element for name, element in devices.items() if name.startswith(PROTECTION)}
    opened: set[str] = set()
    target = ""
    for text in (command.text.lower() for command in probe.script.commands if protected):
        if text.startswith(("open ", "close ")):
            verb, name, *where = (word.value for word in split(text))
            if verb == "close":
                opened.discard(name)
            elif where[1:] in ([], ["0"]) and name in protected:
                opened.add(name)
        elif opened:
            target = target if text.startswith("~") else split(text[:200])[:2][-1].value
            if target in devices and _CLOSES.search(text):
                opened.discard(devices[target])
    return opened
