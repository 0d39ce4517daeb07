"""A feeder as a flat list of OpenDSS commands that needs no other file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..errors import Problem
from .syntax import quoted

NOTE = "! gridmend:"
"""The start of a comment that holds one of `Script.notes`."""
_NOTE_ITEM = re.compile(r"\b(origin|kind|\w+_(?:kw|kvar|ohm)(?==\d+(?:\.\d+)?(?:\s|$)))=(\S+)")


@dataclass(frozen=True, slots=True)
class Command:
    """One OpenDSS command, without comments, and where the user wrote it."""

    text: str
    file: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class Script:
    """The commands that define a circuit. None of them reads, writes or runs anything."""

    name: str
    path: str
    commands: tuple[Command, ...]
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The place of each bus; x is the longitude where the file gives latitude and longitude."""
    checksums: Mapping[str, str] = field(default_factory=dict)
    """SHA-256 of each file that was read, by its path relative to the master file."""
    warnings: tuple[Problem, ...] = ()
    notes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """What a converted network says of an element and OpenDSS has no property for."""

    @property
    def origin(self) -> str:
        """The program in whose terms the user wrote the feeder."""
        return self.notes.get("circuit", {}).get("origin", "OpenDSS")

    def text(self) -> str:
        """The script as one file that plain OpenDSS compiles."""
        lines = [command.text for command in self.commands]
        for name, note in self.notes.items():
            lines.append(" ".join([NOTE, name, *(f"{key}={value}" for key, value in note.items())]))
        if self.coordinates:
            lines.append("MakeBusList")
        for bus, (x, y) in self.coordinates.items():
            lines.append(f"SetBusXY bus={quoted(bus)} x={x} y={y}")
        return "".join(f"{line}\n" for line in lines)


def read_notes(text: str) -> dict[str, dict[str, str]]:
    """The notes that `Script.text` has written into a file."""
    lines = re.findall(rf"^{NOTE} (\S+) (.*)", text, re.MULTILINE) if NOTE in text else ()
    return {name: dict(_NOTE_ITEM.findall(items)) for name, items in lines}
