"""A hazard of the scenario, and what it breaks under a seed."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...feeders_dss.typing import Bools, Floats, Ints
from ..schema.crews import CrewSettings
from ..schema.hazards import HazardSettings
from .draws import Draws
from .forces import Force, Unsafe
from .fragility import Fragility, equipment_curve, risk
from .origins import Drawn, Mapped, Origin, Tracked
from .site import Site
from .spans import Equipment

Trial = Callable[[Bools, Floats], Bools]
"""Which of these parts have failed, each by its own time."""

WORKING_WIND_M_S = 18.0
"""The wind above which crews stop work: 40 mph, a common limit aloft. It is an assumption."""
WORKING_DEPTH_M = 0.3
"""The depth of water at which a truck stalls. It is an assumption."""


@dataclass(frozen=True, eq=False)
class Hazard:
    """A hazard on a site. Its chances are those of its curves; a seed decides the rest."""

    settings: HazardSettings
    """The hazard's settings, with the defaults of its form."""
    site: Site
    fragility: Fragility
    origin: Origin
    started: datetime.datetime | None = None
    """The start of the run, if the scenario has a date."""

    def force(self, draws: Draws) -> Force:
        """The hazard's intensity in place and time, with a value drawn from each range."""
        return self.origin.force(Drawn(self.settings, draws, self.started))

    @cached_property
    def equipment(self) -> dict[int, Equipment]:
        """The equipment that the hazard can damage, by its index in `Site.places_m`."""
        numbered = enumerate(self.site.equipment, len(self.site.pieces.line))
        return {n: item for n, item in numbered if item.group in self.settings.damages}

    def failures(self, force: Force, draws: Draws) -> dict[str, float]:
        """The minute at which each line fails, of those that do."""
        failed = first_failures(*self._line_trial(force, draws), force.end_min)
        return {self.site.pieces.names[n]: at_min for n, at_min in failed.items()}

    def broken(self, force: Force, draws: Draws) -> list[str]:
        """The lines that fail, without the times of `failures`, which take longer to find."""
        fails, exposed = self._line_trial(force, draws)
        failed = fails(exposed, np.full(len(exposed), force.end_min + 1))
        return [self.site.pieces.names[n] for n in np.flatnonzero(failed)]

    def _line_trial(self, force: Force, draws: Draws) -> tuple[Trial, Bools]:
        pieces, strikes = self.site.pieces, self.settings.strikes or "overhead"
        exposed = (pieces.underground == (strikes == "underground")) | (strikes == "all")
        exposed &= "lines" in self.settings.damages
        strength = -np.log([draws.uniform(name) for name in pieces.names])

        def fails(lines: Bools, until_min: Floats) -> Bools:
            among = np.flatnonzero(lines[pieces.line])
            line = pieces.line[among]
            felt = force.peak(among, until_min[line]) / self.site.withstood[line]
            per_m = self.fragility.risk_per_m(felt)
            risks = per_m * np.maximum(pieces.length_m[among], 1e-9)
            return np.bincount(line, risks, len(strength)) > strength

        return fails, exposed

    def equipment_failures(self, force: Force, draws: Draws) -> dict[tuple[str, ...], float]:
        """The minute at which each transformer, substation or DER fails, by its names."""
        items, places = list(self.equipment.values()), np.array(list(self.equipment), int)
        strength = -np.log([draws.uniform(item.names[0]) for item in items])
        alike: dict[tuple[str, bool], list[int]] = {}
        for n, item in enumerate(items):
            alike.setdefault((item.kind, item.on_pad), []).append(n)

        def fails(among: Bools, until_min: Floats) -> Bools:
            peaks, risks = force.peak(places, until_min), np.zeros(len(items))
            for group in alike.values():
                curve = equipment_curve(items[group[0]], self.settings, self.fragility)
                risks[group] = risk(curve, peaks[group])
            return among & (risks > strength)

        failed = first_failures(fails, np.ones(len(items), bool), force.end_min) if items else {}
        return {items[n].names: at_min for n, at_min in failed.items()}

    def unsafe(self, force: Force, crews: CrewSettings) -> list[Unsafe]:
        """The spells in which the hazard's wind or water is beyond the crews' limits."""
        kind, lasts = self.settings.kind, self.settings.duration_min is not None
        is_grid = kind == "hurricane" and isinstance(self.origin, Mapped)
        if kind == "flood":
            limit = crews.max_depth_m or (WORKING_DEPTH_M if lasts else None)
        elif isinstance(self.origin, Tracked) or (is_grid and lasts):
            limit = crews.max_wind_m_s or WORKING_WIND_M_S
        else:
            limit = crews.max_wind_m_s if kind in ("tornado", "hurricane") and not is_grid else None
        return [] if limit is None else force.unsafe(limit)


def first_failures(fails: Trial, exposed: Bools, end_min: float) -> dict[int, float]:
    """The minute at which each part fails, by bisection.

    A part's strength is one exponential draw. It fails in the first second in which its risk,
    which grows with the peaks that it has met, passes that. Steps play no part.
    """
    sound_s: Ints = np.full(len(exposed), -1)
    broken_s: Ints = np.full(len(exposed), max(math.ceil(end_min * 60) + 1, 0))
    failed = fails(exposed, broken_s / 60)
    while (broken_s - sound_s)[failed].max(initial=0) > 1:
        middle_s = (sound_s + broken_s + 1) // 2
        by_then = fails(failed, middle_s / 60)
        broken_s = np.where(by_then, middle_s, broken_s)
        sound_s = np.where(by_then, sound_s, middle_s)
    return {int(n): int(broken_s[n]) / 60 for n in np.flatnonzero(failed)}
