"""A feeder as a flat list of OpenDSS commands that needs no other file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .errors import Problem


@dataclass(frozen=True)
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
    checksums: Mapping[str, str] = field(default_factory=dict)
    """SHA-256 of each file that was read, by its path relative to the master file."""
    warnings: tuple[Problem, ...] = ()

    def text(self) -> str:
        """The script as one file that plain OpenDSS compiles."""
        return "".join(f"{command.text}\n" for command in self.commands)
