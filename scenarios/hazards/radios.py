"""The radios of switches and DERs, which a hazard can take offline."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...feeders_dss.typing import Bools, Floats
from ..schema.scenario import EventKind
from .draws import Draws
from .forces import Force
from .fragility import equipment_curve, risk
from .hazard import Hazard, first_failures
from .spans import Equipment


def radio_outages(
    hazard: Hazard, force: Force, draws: Draws, switches: frozenset[str], outage_min: float
) -> Iterator[tuple[float, EventKind, tuple[str, ...]]]:
    """The minute, the kind and the targets of each event by which a radio fails or returns.

    A radio meets the intensity of the nearest place at which the hazard is evaluated.
    """
    site, feeder = hazard.site, hazard.site.feeder
    buses = {e.name: e.buses[0] for e in feeder.elements if e.name in switches}
    buses |= {der.name: der.connection.bus for der in feeder.ders}
    names = [name for name, bus in buses.items() if bus in site.points]
    if "communication" not in hazard.settings.damages or not names:
        return
    points_m = (site.to_metres(site.points[buses[name]]) for name in names)
    places = np.array([np.hypot(*(site.places_m - point).T).argmin() for point in points_m])
    strength = -np.log([draws.uniform(name) for name in names])
    curve = equipment_curve(Equipment((), "communication", ""), hazard.settings, hazard.fragility)

    def fails(among: Bools, until_min: Floats) -> Bools:
        return among & (risk(curve, force.peak(places, until_min)) > strength)

    for n, at_min in first_failures(fails, np.ones(len(names), bool), force.end_min).items():
        yield at_min, "offline", (names[n],)
        yield at_min + outage_min, "online", (names[n],)
