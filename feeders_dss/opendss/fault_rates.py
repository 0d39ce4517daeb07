"""The `faultrate`, `pctperm` and `repair` that a feeder's file states."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial

from ..script.script import Script
from .compile import compile_script
from .probe import Probe

_KEYS = ("faultrate", "pctperm", "repair")
_UNSTATED = 12345.5
"""Stands in for the engine's defaults, so that a stated 0.1 can be told from them."""
_MARKS = "".join(f" {key}={_UNSTATED}" for key in _KEYS)
_FAILING = r"(?:Line|LineCode|Transformer|AutoTrans|Reactor)\."
_NEW = re.compile(rf'''New (?:{_FAILING}\S+|"{_FAILING}[^"]+")''')
# By OpenDSS's code of the unit: none, mi, kft, km, m, ft, in, cm, mm.
_KM = (None, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 0.0254e-3, 1e-5, 1e-6)


@dataclass(frozen=True)
class StatedRate:
    """What the file says of an element's faults. A figure that it leaves out is None.

    Attributes:
        faultrate: The faults in a year; for a line, those of one unit of its `length`.
        pctperm: The percentage of them that are permanent.
        repair_h: The hours that a repair takes.
        length: The length of a line in its own unit; 1 for other equipment.
        from_linecode: Whether a line's rate is that of its LineCode, which OpenDSS passes over.
    """

    faultrate: float | None = None
    pctperm: float | None = None
    repair_h: float | None = None
    length: float = 1.0
    from_linecode: bool = False


def stated_rates(script: Script) -> dict[str, StatedRate]:
    """The figures of every line, transformer and reactor. A line's own go before its code's."""
    probe = Probe(*compile_script(script, partial(_NEW.sub, rf"\g<0>{_MARKS}", count=1)))
    dss = probe.dss

    def figures() -> list[float | None]:
        return [None if (value := probe.number(key)) == _UNSTATED else value for key in _KEYS]

    codes = {}
    for code in dss.LineCodes.AllNames() if dss.LineCodes.Count() else ():
        dss.LineCodes.Name(code)
        probe.ask(f"linecode.{code}", "units")
        codes[code.lower()] = figures(), _KM[dss.LineCodes.Units()]
    found = {}
    for name in probe.enabled("transformer", "autotrans", "reactor"):
        rate, pctperm, repair_h = figures()
        found[name] = StatedRate(rate, pctperm, repair_h)
    for name in probe.enabled("line"):
        dss.Lines.Name(name.partition(".")[2])
        own, unit_km = figures(), _KM[dss.Lines.Units()]
        of_code, code_km = codes.get(dss.Lines.LineCode().lower(), ([None] * 3, None))
        rate, pctperm, repair_h = (b if a is None else a for a, b in zip(own, of_code, strict=True))
        if (inherits := own[0] is None and rate is not None) and rate and unit_km and code_km:
            rate *= unit_km / code_km
        found[name] = StatedRate(rate, pctperm, repair_h, float(dss.Lines.Length()), inherits)
    return found
