"""The commands of one circuit while they are being collected."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...errors import Problem
from ...script.script import Command
from ...script.syntax import Parameter, join, quoted
from .properties import Definition

Place = tuple[str, int | None]

_READINGS = ("kvs", "currents", "kws", "kvars")


@dataclass
class Draft:
    """One circuit's commands, objects, coordinates and warnings so far."""

    name: str | None = None
    """The name of the circuit, once it has been made."""
    commands: list[Command] = field(default_factory=list)
    objects: dict[tuple[str, str], Definition] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[Problem] = field(default_factory=list)
    active: Definition | None = None
    """What a continuation line would edit in the user's file."""
    snapshot: bool = True
    allow_duplicates: bool = False
    _last_written: Definition | None = None

    def add(self, text: str, place: Place) -> None:
        self.commands.append(Command(text, *place))
        self._last_written = None

    def new(self, target: Definition, properties: list[Parameter], place: Place) -> None:
        # A sensor has no room for its readings until the line that places it has ended.
        later = [p for p in properties if target.kind == "Sensor" and p.name in _READINGS]
        now = [p for p in properties if p not in later] if later else properties
        self.add(join(f"New {quoted(str(target))}", now), place)
        self._last_written = target
        self.edit(target, later, place)

    def edit(self, target: Definition, properties: list[Parameter], place: Place) -> None:
        if properties:
            verb = "~" if target is self._last_written else f"Edit {quoted(str(target))}"
            self.add(join(verb, properties), place)
            self._last_written = target

    def start(self, name: str, source: Definition, text: str, place: Place) -> None:
        """Make the circuit. The engine wants it before anything that the file put above it."""
        self.name = name
        self.objects["Vsource", "source"] = self.active = source
        self._last_written = None if self.commands else source
        self.commands.insert(0, Command(text, *place))
