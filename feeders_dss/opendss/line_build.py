"""How long a line is and whether it is buried, as far as the feeder's file shows it."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from ..script.script import Script

# By OpenDSS's code of the unit: none, mi, kft, km, m, ft, in, cm, mm.
_METRES = (None, 1609.344, 304.8, 1000.0, 1.0, 0.3048, 0.0254, 0.01, 0.001)
_CABLE_NF_PER_KM = (60.0, 1500.0)
"""The capacitance of a cable. Bare wire has about 10, and OpenDSS's default per metre more."""
_NAMED_UNDERGROUND = re.compile(r"(?<![a-z])(?:ug|underground)(?![a-z])")
_NAMED_OVERHEAD = re.compile(r"(?<![a-z])(?:oh|overhead)(?![a-z])")


class LineBuilds:
    """Reads the lines of one circuit, and what they share only once."""

    def __init__(self, dss: Any, script: Script) -> None:
        self._dss, self._lines = dss, dss.Lines
        self._has_types = any("linetype=" in command.text for command in script.commands)
        self._code_units: dict[str, int] = {"": 0}

    def of(self, name: str) -> tuple[float | None, bool]:
        """The active line's metres, if the file gives their unit, and whether it is a cable."""
        lines = self._lines
        if not name.startswith("line.") or (not (units := lines.Units()) and lines.IsSwitch()):
            return None, False
        code = lines.LineCode()
        typed = self._has_types and self._dss.Properties.Value("linetype").lower().startswith("ug")
        unit_m = _METRES[units or self._units_of(code)]
        length_m = None if unit_m is None else float(lines.Length()) * unit_m
        named = _named_underground(code or lines.Geometry())
        if typed or named is not None or unit_m is None:
            return length_m, bool(typed or named)
        low, high = _CABLE_NF_PER_KM
        return length_m, low < float(lines.CMatrix()[0]) * 1000 / unit_m < high

    def _units_of(self, code: str) -> int:
        if code not in self._code_units:
            self._dss.LineCodes.Name(code)
            self._code_units[code] = self._dss.LineCodes.Units()
        return self._code_units[code]


@lru_cache(maxsize=1024)
def _named_underground(code: str) -> bool | None:
    """Whether the name of a code or a geometry means a cable; None if it does not tell."""
    if _NAMED_UNDERGROUND.search(code.lower()):
        return True
    return False if _NAMED_OVERHEAD.search(code.lower()) else None
