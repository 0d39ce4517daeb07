"""The voltage profile: each phase of each line, by its distance from the source that feeds it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...feeders_dss.grid.feeder import GROUND, Element, Feeder
from ...feeders_dss.typing import Floats, Ints
from .chart import BLUE, GREEN, INK, ORANGE, RED, Axis, Chart, Series, Symbol, dash
from .colourings import PALE

_SECONDARY_KV = 0.6
"""The kV to neutral below which buses are drawn faintly, if the feeder has any above."""
_MANY_NODES = 2000
_MOST_SEGMENTS, _GRID = 20_000, (400, 200)
"""A profile with more segments is drawn on a grid of so many points across and up."""
_NO_LENGTH = 1e-9
"""The length of a switch or a transformer, since a graph takes a length of 0 for no link."""


def voltage_profile(
    feeder: Feeder,
    v_pu: Floats,
    opened: Collection[str],
    sources: Sequence[str],
    limits_pu: tuple[float, float],
    title: str = "Voltage profile",
) -> Iterator[Chart]:
    """The chart, unless all is dead. `v_pu` is 0 at dead nodes; `sources` are forming buses."""
    if not (sources and v_pu.any()):
        return
    closed = [element for element in feeder.elements if element.name not in opened]
    bus_of = [node.rpartition(".")[0] for node in feeder.nodes]
    by_bus, label = _distances(feeder, closed, sources)
    x = np.array([by_bus[bus] for bus in bus_of])
    live = (v_pu > 0) & np.isfinite(x)
    pairs = np.array(
        [
            pair
            for element in closed
            for far in element.nodes[1:]
            for pair in zip(element.nodes[0], far, strict=False)
            if GROUND not in pair
        ],
        int,
    ).reshape(-1, 2)
    pairs = pairs[live[pairs].all(axis=1)]
    low = np.array([feeder.buses[bus].base_kv < _SECONDARY_KV for bus in bus_of])
    low &= np.any(live & ~low)
    number = np.array([node.rpartition(".")[2] for node in feeder.nodes])
    groups = [("Secondaries", low[pairs[:, 1]], PALE, 0)]
    groups += [
        (f"Phase {'abc'[k]}", ~low[pairs[:, 1]] & (number[pairs[:, 1]] == f"{k + 1}"), colour, k)
        for k, colour in enumerate((BLUE, ORANGE, GREEN))
    ]
    width, series = 1.0 if live.sum() > _MANY_NODES else 1.6, []
    for name, chosen, colour, style in groups:
        if chosen.any():
            shown = (
                _distinct(pairs[chosen], x, v_pu) if len(pairs) > _MOST_SEGMENTS else pairs[chosen]
            )
            along, level = (_segments(values[shown]) for values in (x, v_pu))
            series.append(
                Series(
                    name, "line", along, level, colour, dash=dash(style), width=width, quiet=True
                )
            )
    span = [0.0, x[live].max() or 1.0]
    series += [
        Series("Limits", "line", span, [y, y], RED, dash="long", width=1.2, quiet=True)
        for y in limits_pu
    ]
    nodes, found = np.flatnonzero(live), []
    symbol: Symbol
    for name, node, symbol in (
        ("Lowest", nodes[v_pu[nodes].argmin()], "down"),
        ("Highest", nodes[v_pu[nodes].argmax()], "up"),
    ):
        found.append(f"{name}: {v_pu[node]:.3f} pu at {feeder.nodes[node]}.")
        series.append(
            Series(name, "points", [x[node]], [v_pu[node]], INK, symbol=symbol, notes=found[-1:])
        )
    axes = Axis(label, low=0, whole=not label.endswith("(km)")), Axis("Voltage (pu)")
    yield Chart("voltage-profile", title, *axes, series, " ".join(found), wide=True)


def _distances(
    feeder: Feeder, closed: Sequence[Element], sources: Sequence[str]
) -> tuple[dict[str, float], str]:
    """The distance of each bus, and its label: in km if most lines have a length, else in lines."""
    lines = [element for element in closed if element.kind == "line" and not element.is_switch]
    in_km = 2 * sum(element.length_m is not None for element in lines) > len(lines)
    index = {name: number for number, name in enumerate(feeder.buses)}
    lengths = {}
    for element in closed:
        length = (element.length_m or 0.0) / 1000 if in_km else float(element.kind == "line")
        for bus in element.buses[1:]:
            lengths[index[element.buses[0]], index[bus]] = max(length, _NO_LENGTH)
    near, far = np.array(list(lengths), np.int32).reshape(-1, 2).T.copy()
    graph = sparse.csr_array((list(lengths.values()), (near, far)), shape=(len(index),) * 2)
    away = csgraph.dijkstra(graph, False, [index[bus] for bus in sources], min_only=True)
    label = "Distance from the source (km)" if in_km else "Lines from the source"
    return dict(zip(index, away.round(3).tolist(), strict=True)), label


def _distinct(pairs: Ints, x: Floats, v_pu: Floats) -> Ints:
    """The same picture in fewer segments: one node stands for all at its point of a grid."""
    nodes = np.unique(pairs)
    points = [
        np.rint((values[nodes] - values[nodes].min()) / (np.ptp(values[nodes]) or 1.0) * size)
        for values, size in zip((x, v_pu), _GRID, strict=True)
    ]
    _, first, point = np.unique(points, axis=1, return_index=True, return_inverse=True)
    ends = nodes[first][point.ravel()][np.searchsorted(nodes, pairs)]
    return np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)


def _segments(ends: Floats) -> Floats:
    """The coordinates of many segments as one path, with a gap after each pair of ends."""
    return np.c_[ends.round(4), np.full(len(ends), np.nan)].ravel()
