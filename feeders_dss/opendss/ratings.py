"""The ratings of lines and transformers, as the engine has them once the whole file has run."""

from __future__ import annotations

import math
import re

from .probe import Probe, numbers

_UNSTATED_A = (400.0000001, 600.0000001)
"""Stand in for OpenDSS's defaults, so that a stated 400 or 600 A can be told from them."""
_UNSTATED = " normamps={} emergamps={}".format(*_UNSTATED_A)
_RATED = r"(?:Line|LineCode|Reactor|Capacitor)\."
_NEW = re.compile(rf'''New (?:{_RATED}\S+|"{_RATED}[^"]+")''')
_SEASONAL_MARGIN = 1.1
"""OpenDSS allows a transformer this multiple of its season's kVA, as of its nameplate."""


def with_marked_defaults(command: str) -> str:
    """The command, such that a new element's default ratings show wherever they are copied."""
    new = _NEW.match(command)
    return new[0] + _UNSTATED + command[new.end() :] if new else command


class Ratings:
    """Reads the ratings of a circuit that was built `with_marked_defaults`."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._seasons = _seasons(probe)
        self._seasonal: list[str] = []

    def of(self, name: str) -> tuple[float | None, float | None]:
        """The normal and the emergency amperes of the active element, at its first terminal."""
        element, kind = self._probe.dss.CktElement, name.partition(".")[0]
        amps: tuple[float, ...] = element.NormalAmps(), element.EmergAmps()
        if kind == "autotrans":  # the engine divides by the voltage of the series winding
            amps = tuple(self._amps(self._probe.number(k)) for k in ("normhkva", "emerghkva"))
        elif self._seasons and kind in ("line", "transformer"):
            ratings = numbers(self._probe.text("ratings"))
            if len(ratings) > 1:
                if kind == "transformer":
                    ratings = tuple(self._amps(_SEASONAL_MARGIN * kva) for kva in ratings)
                by_season = [(ratings[s],) * 2 if s < len(ratings) else amps for s in self._seasons]
                self._seasonal += [name] if len(set(by_season)) > 1 else []
                amps = min(by_season)
        normal, emergency = map(_stated, amps)
        # An emergency rating below the normal one is a leftover.
        return normal, emergency if normal and emergency and emergency >= normal else None

    def warn(self) -> None:
        """Names the elements whose rating changes with the season."""
        if names := self._seasonal:
            others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
            self._probe.warn(
                f"the SeasonSignal selects several ratings of {names[0]}{others}, and the lowest "
                "is used. For another, give the signal one value, or set limits.ratings_a."
            )

    def _amps(self, kva: float) -> float:
        """The current of the active transformer's first terminal at this power."""
        phases = self._probe.dss.CktElement.NumPhases()
        kv = numbers(self._probe.text("kvs"))[0]
        return float(kva / phases / (kv / math.sqrt(3) if phases > 1 else kv))


def _stated(amps: float) -> float | None:
    return float(amps) if amps > 0 and amps not in _UNSTATED_A else None


def _seasons(probe: Probe) -> list[int]:
    """The seasons, from 0, that the file's signal selects at any hour; none if they are off."""
    dss = probe.dss
    dss.Text.Command("get seasonrating")
    if not dss.Text.Result().lower().startswith(("y", "t")):
        return []
    dss.Text.Command("get seasonsignal")
    signal = dss.Text.Result().strip().lower()
    if signal not in map(str.lower, dss.XYCurves.AllNames()):
        probe.warn("SeasonRating is on, but SeasonSignal names no XYCurve, so no season applies.")
        return []
    dss.XYCurves.Name(signal)
    return sorted({max(int(y), 0) for y in dss.XYCurves.YArray()})
