"""What the file's relays, reclosers, fuses and SwtControls switch, and how it leaves them."""

from __future__ import annotations

import re

from ..script.syntax import split
from .probe import Probe

PROTECTION = ("fuse", "recloser", "relay")
_CLOSES = re.compile(r" (?:state|action)=\W?c")


def switched_elements(probe: Probe) -> dict[str, str]:
    """The element that each enabled device switches, by the device's name."""
    return {
        name: probe.text("switchedobj") or probe.text("monitoredobj")
        if name.startswith(PROTECTION)
        else probe.text("switchedobj")
        for name in probe.enabled(*PROTECTION, "swtcontrol")
    }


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
