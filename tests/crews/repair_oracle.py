"""Seeded feeders with binding ties and islands, and their best order of repair by enumeration.

Each town hangs on the source, or on another town, by one line. Some have a tie to a spare feeder
whose rating they share, and some a diesel. Only ratings bind, so no power flow is needed here.
"""

import math
import random
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from sketch import KV, Sketch, diesel, line, load, switch, tie

TRIP_MIN = 15


@dataclass(frozen=True)
class Town:
    kw: int
    weight: int
    repair_min: int
    above: int | None
    has_tie: bool
    diesel_kw: int


@dataclass(frozen=True)
class Storm:
    """All the towns' lines have tripped, and one crew mends them."""

    towns: tuple[Town, ...]
    spare_kw: int

    @classmethod
    def drawn(cls, seed, faults):
        """Loads are whole hundreds of kW, and ratings lie half-way between, clear of rounding."""
        rng, towns = random.Random(seed), []
        for k in range(faults):
            plain = [n for n, town in enumerate(towns) if not (town.has_tie or town.diesel_kw)]
            help_ = rng.choice(("tie", "tie", "diesel", "", ""))
            towns.append(
                Town(
                    kw=100 * rng.randint(1, 12),
                    weight=rng.choice((1, 1, 1, 5)),
                    repair_min=15 * rng.randint(2, 12),
                    above=rng.choice(plain)
                    if plain and k and not help_ and rng.random() < 0.6
                    else None,
                    has_tie=help_ == "tie",
                    diesel_kw=(100 * rng.randint(3, 10) + 50) * (help_ == "diesel"),
                )
            )
        return cls(tuple(towns), 100 * rng.randint(5, 14) + 50)

    def scenario(self, folder):
        amps = self.spare_kw / KV / math.sqrt(3)
        elements = [line("s", "spare", 0.001, extra=f"normamps={amps}")]
        for k, town in enumerate(self.towns):
            near = "s" if town.above is None else f"t{town.above}"
            elements += [
                switch(near, f"h{k}"),
                line(f"h{k}", f"t{k}", 0.01),
                load(f"t{k}", town.kw),
            ]
            elements += [tie("spare", f"t{k}")] * town.has_tie
        towns = list(enumerate(self.towns))
        return Sketch(folder, *elements).scenario(
            *({"at": 0, "trip": f"h{k}-t{k}"} for k, _ in towns),
            hours=24,
            step="15min",
            loads={"weights": {f"t{k}": town.weight for k, town in towns}},
            ders=[diesel(f"t{k}", t.diesel_kw, f"d{k}") for k, t in towns if t.diesel_kw],
            crews={
                "count": 1,
                "travel_time": f"{TRIP_MIN}min",
                "repair_times": {f"h{k}-t{k}": f"{t.repair_min}min" for k, t in towns},
            },
            controller={"horizon": "15min"},
        )

    def order_of(self, elements):
        return [int(name.rpartition("t")[2]) for name in elements]

    def lost_kw(self, mended):
        """The weighted load that the best use of ties and diesels leaves dark."""

        def is_fed(k):
            return k is None or (k in mended and is_fed(self.towns[k].above))

        dark = [t for k, t in enumerate(self.towns) if not is_fed(k) and t.diesel_kw < t.kw]
        tied = [town for town in dark if town.has_tie]
        choices = (some for n in range(len(tied) + 1) for some in combinations(tied, n))
        carried = (some for some in choices if sum(town.kw for town in some) < self.spare_kw)
        saved_kw = max(sum(town.kw * town.weight for town in some) for some in carried)
        return sum(town.kw * town.weight for town in dark) - saved_kw

    def lost_kwh(self, order):
        return sum(self._during_kwh(frozenset(order[:n]), k) for n, k in enumerate(order))

    def least_kwh(self):
        """The loss of the best of all orders, each of which is met once as a chain of sets."""

        @cache
        def least(mended):
            left = set(range(len(self.towns))) - mended
            return min((self._during_kwh(mended, k) + least(mended | {k}) for k in left), default=0)

        return least(frozenset())

    def _during_kwh(self, mended, k):
        return self.lost_kw(mended) * (TRIP_MIN + self.towns[k].repair_min) / 60
