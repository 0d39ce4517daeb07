"""A grid's values at the points that a site needs, which is all that a run folder keeps of it."""

from __future__ import annotations

import datetime
import json
from dataclasses import dataclass

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.typing import Floats
from ...reading.inputs import parse_json
from ..site import Site

MARK = '{"format": "gridmend grid samples"'
"""The text with which a file of samples starts."""
LATTICE = 24
"""The points each way of a lattice over the feeder, from which the map's outlines are drawn."""
_DECIMALS = 7
"""The decimals kept of a coordinate, which in degrees resolve a centimetre."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The values at `points_m(site)`, in the file's own unit."""

    values: Floats
    """The value at each point: NaN outside the grid, and 0 where it has no data."""
    unit: str | None
    """The unit that the grid's file declares, if any."""
    when: datetime.datetime | None
    miss: str
    """Words such as "12 km from the feeder", if the grid does not reach the feeder."""

    def text(self, site: Site) -> str:
        """The text of the file in which a run folder keeps the samples."""
        body = {
            "unit": self.unit,
            "time": self.when and self.when.isoformat(),
            "miss": self.miss,
            "points": _keys(site).tolist(),
            "values": [None if np.isnan(value) else value for value in self.values.tolist()],
        }
        return f"{MARK}, {json.dumps(body)[1:]}\n"


def lattice_m(site: Site) -> tuple[Floats, float]:
    """The middles of squares that cover the feeder, and their side."""
    side_m = max(2.1 * float(np.abs(site.places_m).max()), 1.0) / LATTICE
    along_m = (np.arange(LATTICE) - (LATTICE - 1) / 2) * side_m
    return np.stack(np.meshgrid(along_m, along_m), axis=-1).reshape(-1, 2), side_m


def points_m(site: Site) -> Floats:
    """The site's places, and then the lattice."""
    return np.vstack([site.places_m, lattice_m(site)[0]])


def _keys(site: Site) -> Floats:
    points = site.from_metres if site.origin is None else site.to_degrees
    return np.round(points(points_m(site)), _DECIMALS)


def read_samples(text: str, file: str, site: Site) -> Samples:
    """Reads stored samples. Raises an InputError if they belong to another feeder or place."""
    from scipy.spatial import KDTree

    data = parse_json(text, file)
    try:
        apart, nearest = KDTree(np.array(data["points"], float)).query(_keys(site))
        when = data["time"] and datetime.datetime.fromisoformat(data["time"])
        values = np.array(data["values"], float)[nearest]
        samples = Samples(values, data["unit"], when, str(data["miss"]))
    except (IndexError, KeyError, TypeError, ValueError):
        raise InputError(Problem("this copy of a grid is damaged. Restore it.", file)) from None
    if apart.max() > 10 ** (1 - _DECIMALS):
        message = "this copy has the grid only where the feeder was. Name the original file."
        raise InputError(Problem(message, file))
    return samples
