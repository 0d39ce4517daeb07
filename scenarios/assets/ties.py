"""Added switches that have a real length: their conductor, and a warning where they lack one."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid import coordinates
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.script.script import Script
from ...feeders_dss.script.syntax import quoted as as_one_word
from ..reading.definitions import definitions
from ..reading.findings import Findings, Key
from ..reading.values import quoted
from ..schema.scenario import Scenario
from ..schema.switches import AddedSwitch

_USUAL_OHM_PER_KM = 0.3 + 0.4j
"""The impedance of a typical overhead main line. It is an assumption."""
_FAR_M = 1000.0
"""The distance from which two buses cannot be joined by a switch alone."""
_METRES = {"mi": 1609.344, "kf": 304.8, "km": 1e3, "ft": 0.3048, "in": 0.0254, "cm": 0.01}
_METRES |= {"mm": 0.001, "m": 1.0, "me": 1.0}
"""The metres in each of OpenDSS's units, which it knows by their first two letters."""


def has_impedance(switch: AddedSwitch) -> bool:
    """Whether the scenario gives the switch more than the impedance of its contacts."""
    bare = AddedSwitch(between=switch.between)
    return (switch.r_ohm, switch.x_ohm) != (bare.r_ohm, bare.x_ohm)


def with_conductor(switch: AddedSwitch, key: Key, findings: Findings) -> AddedSwitch:
    """The switch with an impedance that fits its length, unless a line code gives that."""
    if switch.linecode and has_impedance(switch):
        findings.error(key, "has a linecode and r_ohm or x_ohm. Give one of the two.")
    elif switch.linecode and not (switch.length_m or findings.failed(*key, "length_m")):
        findings.error(key, "a linecode needs length_m.")
    elif switch.length_m and not (switch.linecode or has_impedance(switch)):
        ohm = _USUAL_OHM_PER_KM * max(switch.length_m, 1.0) / 1000
        findings.warn(
            key,
            f"has a length but no conductor, so it gets {_USUAL_OHM_PER_KM.real:g} + "
            f"j{_USUAL_OHM_PER_KM.imag:g} ohm/km. Give its linecode, or r_ohm and x_ohm.",
        )
        return switch.model_copy(update={"r_ohm": ohm.real, "x_ohm": ohm.imag})
    return switch


def conductor_properties(switch: AddedSwitch, poles: int, script: Script) -> str:
    """The OpenDSS properties that give the switch its impedance and its length."""
    if switch.linecode and switch.length_m:
        code = switch.linecode.lower().removeprefix("linecode.")
        unit = _unit_of_code(code, poles, script)
        length = switch.length_m / _METRES[unit[:2]]
        return f"linecode={as_one_word(code)} length={length!r} units={unit}"
    length, unit = (switch.length_m / 1000, "km") if switch.length_m else (1, "none")
    r, x = switch.r_ohm / length, switch.x_ohm / length
    return f"r1={r!r} r0={r!r} x1={x!r} x0={x!r} c1=0 c0=0 length={length!r} units={unit}"


def _unit_of_code(code: str, poles: int, script: Script) -> str:
    """The unit of length to which a line code's impedance refers. Refuses one that does not fit."""
    codes = {n.partition(".")[2]: dict(p) for n, p in definitions(script, "linecode").items()}
    for name, properties in codes.items():
        codes[name] = codes.get(properties.get("like", ""), {}) | properties
    fitting = [name for name, p in codes.items() if p.get("nphases", "3") == str(poles)]
    remedy = f"Choose one such as {', '.join(fitting[:4])}, or give" if fitting else "Give"
    if code not in codes:
        raise InputError(f"the feeder has no line code {quoted(code)}. {remedy} r_ohm and x_ohm.")
    if code not in fitting:
        raise InputError(
            f"line code {code} has {codes[code].get('nphases', 3)} conductors, and this switch "
            f"{poles}. {remedy} other `phases`."
        )
    lines = map(dict, definitions(script, "line").values())
    for properties in (codes[code], *(line for line in lines if line.get("linecode") == code)):
        if (unit := properties.get("units", ""))[:2] in _METRES:
            return unit
    raise InputError(
        f"neither line code {code} nor a line that uses it has `units`, so its impedance for "
        "length_m is unknown. Give r_ohm and x_ohm instead."
    )


def warn_of_free_ties(
    scenario: Scenario, feeder: Feeder, added: Mapping[str, AddedSwitch], findings: Findings
) -> None:
    """Warns of an added switch that bridges a long way without a length."""
    short = [
        (i, switch)
        for i, switch in enumerate(added.values())
        if not switch.length_m and (scenario.hazards or not has_impedance(switch))
    ]
    if not short or findings.failed("switches", "add"):
        return
    placed = {bus.lower(): xy for bus, xy in feeder.script.coordinates.items()}
    for i, switch in short:
        if all(bus in placed for bus in switch.between):
            a, b = (placed[bus] for bus in switch.between)
            if (apart_m := _distance_m(a, b, scenario, feeder)) > _FAR_M:
                free = "" if has_impedance(switch) else "it has no impedance, and "
                findings.warn(
                    ("switches", "add", i),
                    f"its buses are {apart_m / 1000:.1f} km apart, but {free}no storm can break "
                    f"it. Give its length_m, such as {apart_m:.0f}, and its linecode.",
                )


def _distance_m(
    a: coordinates.Point, b: coordinates.Point, scenario: Scenario, feeder: Feeder
) -> float:
    """The drawn distance between two points; 0 if the scale of the drawing is unknown."""
    east = math.cos(math.radians(a[1])) if coordinates.is_geographic(feeder) else 1.0
    scale_m = scenario.geography.metres_per_unit or coordinates.metres_per_unit(feeder, (east, 1))
    return math.hypot((a[0] - b[0]) * east, a[1] - b[1]) * (scale_m or 0.0)
