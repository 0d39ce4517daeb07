"""When and where wind or water stops manual work."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from ..events.event import step_end_min
from ..hazards.draws import Draws
from ..hazards.forces import Unsafe
from ..hazards.site import Site
from ..schema.scenario import Scenario
from .priority import Place, place_of
from .status import UnsafeSpell

Spell = tuple[float, float]


class WorkingWeather:
    """The spells, in minutes from the start of the run, in which a place is unsafe."""

    def __init__(self) -> None:
        self._everywhere: list[Spell] = []
        self._at: dict[Place, list[Spell]] = defaultdict(list)
        self._ends_min: set[float] = set()

    @classmethod
    def as_reported(cls, spells: Iterable[UnsafeSpell]) -> WorkingWeather:
        """The weather of somebody who knows only these reports."""
        weather = cls()
        for told in spells:
            spell = told.from_min, math.inf if told.until_min is None else told.until_min
            (weather._at[told.place] if told.place else weather._everywhere).append(spell)
            weather._ends_min.add(spell[1])
        return weather

    def add(self, spells: Iterable[Unsafe], site: Site) -> None:
        """Adds a hazard's spells. A line is unsafe if any piece of it is.

        So are the buses at its ends, and the switches there that have no length of their own.
        """
        places = {item.names[0]: (item.bus,) for item in site.equipment} | {
            element.name: place_of(element) for element in site.feeder.elements
        }
        owners = [site.pieces.names[n] for n in site.pieces.line]
        owners += [item.names[0] for item in site.equipment]
        judged = {places[name] for name in owners}
        beside: dict[str, set[Place]] = defaultdict(set)
        for place in {*places.values(), *((bus,) for bus in site.feeder.buses)} - judged:
            for bus in place:
                beside[bus].add(place)
        for start_min, end_min, struck in spells:
            # Whole minutes, so that the crews' times stay whole seconds.
            spell = math.floor(start_min), end_min if math.isinf(end_min) else math.ceil(end_min)
            self._ends_min.add(spell[1])
            if struck is None:
                self._everywhere.append(spell)
            else:
                hit = {places[owners[n]] for n in struck}
                for place in hit.union(*(beside[bus] for ends in hit for bus in ends)):
                    self._at[place].append(spell)

    def reports(
        self, jobs_min: Mapping[Place, float], now_min: float, scenario: Scenario
    ) -> Iterator[UnsafeSpell]:
        """What people in the field tell of the spells that keep them from these jobs now.

        An end after the present step is an estimate, like that of a repair. Only a controller with
        `foresight` hears the true ends, and of later spells.
        """
        foresight, draws = scenario.controller.foresight, Draws(scenario.seed, "crews")
        error = scenario.crews.estimate_error * (not foresight)
        end_min = step_end_min(now_min, scenario.step_min)
        for place, minutes in {**jobs_min, (): max(jobs_min.values(), default=0.0)}.items():
            for first, last in self._joined(place, now_min):
                if first > now_min + minutes and not foresight:
                    break
                if error and end_min < last < math.inf:
                    miss = math.exp(error * draws.normal(f"weather/{first}"))
                    last = max(round(first + (last - first) * miss), end_min)
                yield UnsafeSpell(place, first, last if math.isfinite(last) else None)

    def threatens(self, now_min: float) -> bool:
        """Whether any spell is still to end."""
        return any(end_min > now_min for end_min in self._ends_min)

    def allows(self, place: Place, start_min: float, end_min: float) -> bool:
        """Whether the place is safe for all of this time."""
        spells = (*self._everywhere, *self._at.get(place, ()))
        return all(last <= start_min or end_min <= first for first, last in spells)

    def first_safe_min(self, place: Place, start_min: float, minutes: float) -> float:
        """The first minute from `start_min` that begins so many safe ones; infinite if none."""
        for first, last in sorted((*self._everywhere, *self._at.get(place, ()))):
            if start_min < last and first < start_min + max(minutes, 1.0):
                start_min = last
        return start_min

    def next_min(self, now_min: float) -> float:
        """The minute at which an unsafe spell next ends; infinite if none does."""
        return min((end_min for end_min in self._ends_min if end_min > now_min), default=math.inf)

    def _joined(self, place: Place, now_min: float) -> list[Spell]:
        """A place's spells that have yet to end, joined where they overlap.

        The empty place has those of the whole feeder.
        """
        joined: list[Spell] = []
        for first, last in sorted(self._at.get(place, ()) if place else self._everywhere):
            if joined and first <= joined[-1][1]:
                first, last = joined[-1][0], max(last, joined.pop()[1])
            joined.append((first, last))
        return [spell for spell in joined if spell[1] > now_min]
