"""Where to draw each bus, whether the feeder's file places all of them, some or none."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...feeders_dss.typing import Complexes

Link = tuple[int, int]
Neighbours = Mapping[int, Sequence[int]]

_ASPECT = 1.7


def lay_out(
    buses: int,
    lines: Sequence[Link],
    ties: Sequence[Link],
    sources: Sequence[int],
    placed: Mapping[int, complex],
) -> Complexes:
    """Each bus as x + iy. Placed buses stay where they are; `ties` are open in the normal state."""
    if not placed:
        points = _forest(range(buses), sources, _neighbours(lines))
        width, height = np.ptp(points.real), np.ptp(points.imag)
        stretch = np.clip(width / _ASPECT / max(height, 1), 0.2, 3)
        return points.real + 1j * stretch * points.imag
    points = np.full(buses, np.nan, complex)
    points[list(placed)] = list(placed.values())
    if len(placed) < buses:
        neighbours = _neighbours([*lines, *ties])
        _place_between(points, neighbours)
        _place_beyond(points, neighbours)
    return points


def _neighbours(links: Iterable[Link]) -> Neighbours:
    found = defaultdict(list)
    for a, b in dict.fromkeys((min(link), max(link)) for link in links if link[0] != link[1]):
        found[a].append(b)
        found[b].append(a)
    return found


def _forest(buses: Iterable[int], sources: Sequence[int], neighbours: Neighbours) -> Complexes:
    """Draws the trees of a one-line diagram, each below the other."""
    free, points, top = dict.fromkeys(buses), {}, 0.0
    for root in [*sources, *free]:
        if root not in points:
            tree = _tree(root, neighbours, free)
            shift = top - max(point.imag for point in tree.values())
            points.update({bus: point + 1j * shift for bus, point in tree.items()})
            top = min(point.imag for point in tree.values()) + shift - 1.5
    return np.array([points[bus] for bus in sorted(points)], complex)


def _tree(root: int, neighbours: Neighbours, free: dict[int, None]) -> dict[int, complex]:
    """A one-line diagram of the free buses that the root reaches, which it takes from `free`.

    The longest path runs level from the root at 0. Each lateral takes the nearest row that is
    empty over its length, the farthest lateral first, so that no lines cross.
    """
    order, children = [root], defaultdict(list)
    free.pop(root, None)
    for bus in order:
        for other in neighbours[bus]:
            if other in free:
                del free[other]
                children[bus].append(other)
                order.append(other)
    length: dict[int, int] = {}
    for bus in reversed(order):
        children[bus].sort(key=lambda child: -length[child])
        length[bus] = 1 + (length[children[bus][0]] if children[bus] else 0)

    rows_used = {side: np.zeros(length[root] + 1, int) for side in (1, -1)}
    points: dict[int, complex] = {}
    laterals = [(root, 0, 0)]
    while laterals:
        bus, column, side = laterals.pop()
        row = 0
        if bus != root:
            span = slice(column - 1, column + length[bus])
            side = side or min(rows_used, key=lambda side: rows_used[side][span].max())
            row = rows_used[side][span] = int(rows_used[side][span].max()) + 1
        for x in range(column, column + length[bus]):
            points[bus] = complex(x, side * row)
            laterals += [(child, x + 1, side) for child in children[bus][1:]]
            bus = children[bus][0] if children[bus] else bus
    return points


def _place_between(points: Complexes, neighbours: Neighbours) -> None:
    """Puts each bus on a path between placed buses at the mean of its neighbours."""
    placed = set(np.flatnonzero(~np.isnan(points)).tolist())
    inner, queue = {}, deque(sorted(placed))
    while queue:
        for other in neighbours[queue.popleft()]:
            if other not in placed and other not in inner:
                inner[other] = len(neighbours[other])
                queue.append(other)
    ends = [bus for bus, degree in inner.items() if degree == 1]
    for bus in ends:
        del inner[bus]
        for other in neighbours[bus]:
            if other in inner:
                inner[other] -= 1
                if inner[other] == 1:
                    ends.append(other)
    if not inner:
        return
    row = {bus: number for number, bus in enumerate(inner)}
    system, known = sparse.lil_array((len(row), len(row))), np.zeros(len(row), complex)
    for bus, number in row.items():
        system[number, number] = inner[bus]
        for other in neighbours[bus]:
            if other in row:
                system[number, row[other]] = -1
            elif other in placed:
                known[number] += points[other]
    points[list(row)] = spsolve(system.tocsc().astype(complex), known)


def _place_beyond(points: Complexes, neighbours: Neighbours) -> None:
    """Draws what hangs from a placed bus as a tree, in the widest gap between its lines."""
    placed = ~np.isnan(points)
    free = dict.fromkeys(np.flatnonzero(~placed).tolist())
    arms = {
        bus: [points[k] - points[bus] for k in neighbours[bus] if placed[k]]
        for bus in np.flatnonzero(placed).tolist()
    }
    lengths = [abs(arm) for own in arms.values() for arm in own if arm]
    unit = 0.6 * float(np.median(lengths)) if lengths else 1.0
    for bus, own in arms.items():
        if any(other in free for other in neighbours[bus]):
            angles = np.sort(np.angle([arm for arm in own if arm] or [-1]))
            gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
            turn = unit * np.exp(1j * (angles + gaps / 2)[gaps.argmax()])
            tree = _tree(bus, neighbours, free)
            points[list(tree)] = points[bus] + turn * np.array(list(tree.values()))
    if free:  # joined to nothing that is placed
        below = complex(np.nanmin(points.real), points[~np.isnan(points)].imag.min() - 2 * unit)
        apart = list(free)
        points[apart] = below + unit * _forest(apart, (), neighbours)
