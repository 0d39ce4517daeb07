"""When and where wind or water keeps the crews from working."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from .forces import Unsafe
from .priority import Place
from .site import Site

Spell = tuple[float, float]


class WorkingWeather:
    """The spells, in minutes from the start of the run, in which a place is unsafe."""

    def __init__(self) -> None:
        self._everywhere: list[Spell] = []
        self._at: dict[Place, list[Spell]] = defaultdict(list)
        self._ends_min: set[float] = set()

    def add(self, spells: Iterable[Unsafe], site: Site, places: Mapping[str, Place]) -> None:
        """Adds a hazard's spells. A line is unsafe if any piece of it is.

        `places` has the crews' place of each element.
        """
        owners = [site.pieces.names[n] for n in site.pieces.line]
        owners += [item.names[0] for item in site.equipment]
        for start_min, end_min, struck in spells:
            # Whole minutes, so that the crews' times stay whole seconds.
            spell = math.floor(start_min), end_min if math.isinf(end_min) else math.ceil(end_min)
            self._ends_min.add(spell[1])
            if struck is None:
                self._everywhere.append(spell)
            else:
                for place in {places[owners[n]] for n in struck if owners[n] in places}:
                    self._at[place].append(spell)

    def threatens(self, now_min: float) -> bool:
        """Whether any spell is still to end."""
        return any(end_min > now_min for end_min in self._ends_min)

    def allows(self, place: Place, start_min: float, end_min: float) -> bool:
        """Whether the place is safe for all of this time."""
        spells = (*self._everywhere, *self._at.get(place, ()))
        return all(last <= start_min or end_min <= first for first, last in spells)

    def next_min(self, now_min: float) -> float:
        """The minute at which an unsafe spell next ends; infinite if none does."""
        return min((end_min for end_min in self._ends_min if end_min > now_min), default=math.inf)
