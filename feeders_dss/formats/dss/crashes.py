"""Mistakes between objects that the engine takes without a word, and then crashes on."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from ...errors import Problem
from ...script.script import Command
from ...script.syntax import CommandError, Parameter, quoted
from .draft import Place
from .properties import Definition
from .spellings import FUSE_POLES

Objects = Mapping[tuple[str, str], Definition]

_WATCHES = {"transformer", "element", "monitoredobj", "switchedobj", "capacitor"}
_INVERTERS = {"pvsystem": "PVSystem", "storage": "Storage"}
_PAIRS = {"Reactor": ("rmatrix", "xmatrix"), "InvControl": ("monbus", "monbusesvbase")}
"""Properties of which each needs the other."""
_NEEDS = {"EnergyMeter": "element"} | dict.fromkeys(("Fuse", "Recloser", "Relay"), "monitoredobj")
"""The property without which the engine puts an object on whatever element comes first."""
_WIRES = ("wires", "cncables", "tscables")
_OF_A_CONDUCTOR = {"cond", "wire", "x", "h", "units", "cncable", "tscable", *_WIRES}
"""The properties of a LineGeometry that need its number of conductors first."""
_CONTROLS = ("Control", "Controller", "Dispatcher", "Fuse", "Relay", "Recloser")


class CrashGuard:
    """Sees the properties of one circuit's objects as they are set."""

    def __init__(self) -> None:
        self._watched: dict[tuple[str, str], int] = {}
        """The phases that each element had when a control was put on it."""
        self._monitored: dict[str, Place] = {}
        self._paired: dict[str, tuple[Place, tuple[str, str], set[str]]] = {}
        self._unplaced: dict[str, tuple[Place, str]] = {}
        self._placed: set[str] = set()
        self._sized: set[str] = set()
        self._without_wires: dict[str, Place] = {}

    def note(
        self, target: Definition, properties: list[Parameter], objects: Objects, place: Place
    ) -> None:
        key_of_target = target.kind, target.name.lower()
        if (had := self._watched.get(key_of_target)) and (target.phases or 0) > had:
            raise CommandError(
                f"{target} gains phases after a control was put on it. Set them first."
            )
        is_one = key_of_target in objects  # and no pattern of BatchEdit
        if is_one and (key := _NEEDS.get(target.kind)):
            self._unplaced.setdefault(str(target), (place, key))
            if any(name in (key, "like") for name, *_ in properties):
                self._placed.add(str(target))
        for name, *_ in properties if target.kind == "LineGeometry" else ():
            if name in ("nconds", "like"):
                self._sized.add(str(target))
            elif name in _OF_A_CONDUCTOR and str(target) not in self._sized and is_one:
                raise CommandError(f"{target} has no conductors yet. Set nconds before {name}.")
        for name, _, _ in properties if target.kind == "Line" else ():
            if name in _WIRES and not is_one:
                self._without_wires.clear()
            elif name == "spacing" and is_one:
                self._without_wires[str(target)] = place
            elif self._without_wires and name in (*_WIRES, "linecode", "geometry"):
                self._without_wires.pop(str(target), None)
        if pair := _PAIRS.get(target.kind):
            given = self._paired.setdefault(str(target), (place, pair, set()))[2]
            given.update(name for name, *_ in properties if name in (*pair, "like"))
        for name, value, _ in properties if target.kind.endswith(_CONTROLS) else ():
            if name in _WATCHES:
                self._watch(target, name, value.lower(), objects)
            elif target.kind == "InvControl":
                words = _words(value)
                for word in words if name == "derlist" else ():
                    _require_inverter(target, word, objects)
                if name == "monbus":
                    self._monitored |= {word.partition(".")[0]: place for word in words}

    def _watch(self, control: Definition, key: str, value: str, objects: Objects) -> None:
        kind, _, name = value.partition(".") if "." in value else (key, "", value)
        if watched := objects.get((kind.title(), name)):
            self._watched.setdefault((watched.kind, watched.name.lower()), watched.phases or 3)
            if control.kind == "Fuse" and (watched.phases or 0) > FUSE_POLES:
                raise CommandError(f"{control} can have {FUSE_POLES} phases. Divide {watched}.")

    def problems(self, commands: Sequence[Command]) -> Iterator[Problem]:
        """The mistakes that show only once the file has been read."""
        for name, (place, key) in self._unplaced.items():
            if name not in self._placed:
                yield Problem(f"{name} is on no element. Name one with {key}=.", *place)
        for name, (place, pair, given) in self._paired.items():
            if len(given) == 1 and "like" not in given:
                yield Problem(f"{name} needs both {' and '.join(pair)}. Add the other.", *place)
        for name, place in self._without_wires.items():
            yield Problem(f"{name} has a spacing and no wires. Add wires= after it.", *place)
        for bus, place in self._monitored.items():
            named = re.compile(rf"\bbus\w*=[^=]*(?<![\w.]){re.escape(bus)}(?!\w)", re.IGNORECASE)
            if not any(named.search(command.text) for command in commands):
                yield Problem(f"monbus names {bus}, and there is no such bus. Correct it.", *place)


def without_disabled_inverters(
    control: Definition, properties: list[Parameter], objects: Objects, warn: Callable[[str], None]
) -> Iterator[Parameter]:
    """An InvControl's properties, with only those inverters in its list that are in service."""
    for parameter in properties:
        prefix = {"derlist": "", "pvsystemlist": "pvsystem."}.get(parameter.name)
        words = _words(parameter.value) if prefix is not None else []
        off = [
            w for w in words if (found := _inverter(f"{prefix}{w}", objects)) and not found.enabled
        ]
        if not off:
            yield parameter
            continue
        warn(f"{control} names {off[0]}, which is disabled, and so is left off its list.")
        kept = " ".join(quoted(word) for word in words if word not in off)
        yield Parameter(parameter.name, kept, "[") if kept else Parameter("enabled", "no")


def _words(array: str) -> list[str]:
    return [word.strip("\"'") for word in array.lower().replace(",", " ").split()]


def _inverter(word: str, objects: Objects) -> Definition | None:
    kind, _, name = word.partition(".")
    return objects.get((_INVERTERS.get(kind, ""), name))


def _require_inverter(control: Definition, word: str, objects: Objects) -> None:
    if not _inverter(word, objects):
        raise CommandError(
            f"{control}: derlist names {word}, which is not defined above. Write PVSystem.NAME or "
            "Storage.NAME."
        )
