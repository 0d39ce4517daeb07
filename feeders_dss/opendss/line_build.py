"""How long a line is and whether it is buried, as far as the feeder's file shows it."""

from __future__ import annotations

import re
from typing import Any

# By OpenDSS's code of the unit: none, mi, kft, km, m, ft, in, cm, mm.
_METRES = (None, 1609.344, 304.8, 1000.0, 1.0, 0.3048, 0.0254, 0.01, 0.001)
_CABLE_NF_PER_KM = (60.0, 1500.0)
"""The capacitance of a cable. Bare wire has about 10, and OpenDSS's default per metre more."""
_NAMED_UNDERGROUND = re.compile(r"(?<![a-z])(?:ug|underground)(?![a-z])")
_NAMED_OVERHEAD = re.compile(r"(?<![a-z])(?:oh|overhead)(?![a-z])")


def line_build(dss: Any, name: str) -> tuple[float | None, bool]:
    """The length in metres, if the file gives its unit, and whether the active line is a cable."""
    if not name.startswith("line."):
        return None, False
    lines = dss.Lines
    if lines.IsSwitch() and not lines.Units():
        return None, False
    unit_m, code = _METRES[lines.Units()], lines.LineCode().lower()
    typed_underground = dss.Properties.Value("linetype").lower().startswith("ug")
    if unit_m is None and code:
        dss.LineCodes.Name(code)
        unit_m = _METRES[dss.LineCodes.Units()]
    length_m = None if unit_m is None else float(lines.Length()) * unit_m
    code = code or lines.Geometry().lower()
    if typed_underground or _NAMED_UNDERGROUND.search(code):
        return length_m, True
    if unit_m is None or _NAMED_OVERHEAD.search(code):
        return length_m, False
    low, high = _CABLE_NF_PER_KM
    return length_m, bool(low < lines.CMatrix()[0] * 1000 / unit_m < high)
