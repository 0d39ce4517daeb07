"""Find a feeder, whatever its format, and read it as a script."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .script import Command, Script
from .text import read_text

_LIBRARY = Path(__file__).parent / "library"


def bundled_feeders() -> dict[str, str]:
    """The bundled feeders' names, each with a description of one line."""
    return {
        path.stem: read_text(path).partition("\n")[0].lstrip("! ")
        for path in sorted(_LIBRARY.glob("*.dss"))
    }


def open_script(feeder: str | Path | Any, base: Path | None = None) -> Script:
    """Read a bundled feeder or a feeder file."""
    path = _LIBRARY / f"{feeder}.dss" if feeder in bundled_feeders() else (base or Path()) / feeder
    commands, coordinates = [], {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = line.partition("!")[0].strip()
        if text.startswith("SetBusXY"):
            bus, x, y = (word.partition("=")[2] for word in text.split()[1:])
            coordinates[bus] = (float(x), float(y))
        elif text:
            commands.append(Command(text, str(path), number))
    return Script(path.stem, str(path), tuple(commands), coordinates)
