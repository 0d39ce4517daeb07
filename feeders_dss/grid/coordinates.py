"""Where the buses are, and what the numbers of their coordinates stand for."""

from __future__ import annotations

from collections import defaultdict, deque
from itertools import permutations

import numpy as np

from ..typing import Floats
from .feeder import Feeder

Point = tuple[float, float]

METRES_PER_DEGREE = 111_195.0
"""Along a meridian, on a sphere of the earth's mean radius."""


def bus_coordinates(feeder: Feeder) -> dict[str, Point]:
    """The (x, y) of the buses; x is the longitude where the file gives latitude and longitude.

    A bus that the file does not place stands at the nearest one that it does, counted in
    branches. The result is empty for a feeder without coordinates.
    """
    placed = {bus.lower(): xy for bus, xy in feeder.script.coordinates.items()}
    if len(placed) < len(feeder.buses):
        neighbours = defaultdict(list)
        for element in feeder.elements:
            for a, b in permutations(element.buses, 2):
                neighbours[a].append(b)
        queue = deque(bus for bus in feeder.buses if bus in placed)
        while queue:
            bus = queue.popleft()
            for other in neighbours[bus]:
                if other not in placed:
                    placed[other] = placed[bus]
                    queue.append(other)
    return {bus: placed[bus] for bus in feeder.buses if bus in placed}


def metres_per_unit(feeder: Feeder, stretch: Point = (1.0, 1.0)) -> float | None:
    """The median of the lines' lengths over their drawn lengths; None if no line has both."""
    placed = {bus.lower(): xy for bus, xy in feeder.script.coordinates.items()}
    lines = [
        line
        for line in feeder.elements
        if line.length_m and all(bus in placed for bus in line.buses)
        if not (line.is_switch and line.normally_open)  # a new tie must not move the feeder
    ]
    ends: Floats = np.array([[placed[bus] for bus in line.buses] for line in lines])
    drawn = np.hypot(*(np.diff(ends.reshape(-1, 2, 2), axis=1)[:, 0] * stretch).T)
    lengths_m = np.array([line.length_m for line in lines], float)
    return float(np.median(lengths_m[drawn > 0] / drawn[drawn > 0])) if drawn.any() else None


def is_geographic(feeder: Feeder) -> bool:
    """Whether the coordinates are degrees: read as such, they give the lines' own lengths."""
    points = np.array(list(feeder.script.coordinates.values())).reshape(-1, 2)
    if not points.size or (np.abs(points) > (180, 90)).any():
        return False
    east = float(np.cos(np.radians(np.median(points[:, 1]))))
    scale = metres_per_unit(feeder, (east, 1.0))
    return scale is not None and 1 / 4 < scale / METRES_PER_DEGREE < 4
