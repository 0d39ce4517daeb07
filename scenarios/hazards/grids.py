"""A grid's samples as a layer of intensities: in SI units, and with outlines for the map."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Floats
from ..reading.values import plain, quoted
from ..schema.hazards import HazardKind
from .forces import Footprint
from .layers import Layer
from .records.samples import Samples, lattice_m
from .site import Site

_UNITS = {
    "hurricane": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600},
    "flood": {"m": 1.0, "cm": 0.01, "ft": 0.3048},
    "earthquake": {"g": 1.0, "%g": 0.01},
}
"""The units of each kind of hazard, with their factors. That of its curves comes first."""
_SPELLINGS = {
    **dict.fromkeys(("m s-1", "m s**-1", "ms-1", "mps"), "m/s"),
    **dict.fromkeys(("kt", "kts", "kn", "knot"), "knots"),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("foot", "feet", "us survey foot"), "ft"),
    **{"kph": "km/h", "pctg": "%g"},
}
_MOST = {"hurricane": 120.0, "flood": 40.0, "earthquake": 5.0}
"""The highest plausible intensity of each hazard, above any on record at a power line.

A higher value must be in another unit.
"""


def grid_layer(
    samples: Samples, kind: HazardKind, unit: str | None, site: Site, file: str
) -> Layer:
    """A grid's samples as a layer. `unit` is the scenario's, which goes before the file's."""
    units = _UNITS[kind]
    usual, listed = next(iter(units)), ", ".join(units)
    written = plain(unit or samples.unit or usual)
    if (unit := _SPELLINGS.get(written, written)) not in units:
        raise InputError(
            f"{quoted(written)} is no unit for a {kind}. Set `unit` to one of {listed}."
        )
    levels = np.maximum(np.nan_to_num(samples.values), 0.0) * units[unit]
    at_places, on_lattice = np.split(levels, [len(site.places_m)])
    if at_places.max() > _MOST[kind]:
        raise InputError(
            f"{file} reaches {at_places.max() / units[unit]:g} {unit} on the feeder, which no "
            f"{kind} does. Set `unit` to the file's: one of {listed}."
        )
    places = np.flatnonzero(at_places)
    outlines = _outlines(site, kind, on_lattice, usual)
    return Layer(0.0, places, at_places[places], outlines)


def _outlines(site: Site, kind: HazardKind, levels: Floats, unit: str) -> tuple[Footprint, ...]:
    """The outlines of the squares that reach the lowest, middle and highest third of the values."""
    import shapely

    if not levels.any():
        return ()
    middles_m, side_m = lattice_m(site)
    squares = shapely.box(*(middles_m - 0.51 * side_m).T, *(middles_m + 0.51 * side_m).T)
    found = {}
    for level in np.quantile(levels[levels > 0], (0, 1 / 3, 2 / 3), method="lower"):
        area = shapely.union_all(squares[levels >= level]).simplify(side_m / 10)
        rings = (np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(area)))
        drawn = tuple(tuple(map(tuple, site.from_metres(ring).tolist())) for ring in rings)
        label = f"{level:.2g} {unit} and more"
        found[label] = Footprint(kind, label, drawn)
    return tuple(found.values())
