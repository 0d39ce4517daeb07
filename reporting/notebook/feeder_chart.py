"""A feeder in one state, as a one-line diagram or on its coordinates."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, State
from ..parts.chart import GREEN, GREY, INK, RED, Axis, Chart, Series, Symbol, colour
from ..parts.places import Places

_MANY_BUSES = 700
"""The number of buses from which a feeder's lines are drawn thin."""
_MOST_SWITCHES = 80
"""The most closed switches that are drawn. More would hide the lines, and are left out."""


def feeder_chart(
    feeder: Feeder,
    title: str,
    operable: Collection[str] = (),
    state: State | None = None,
    damaged: Iterable[str] = (),
) -> Chart:
    """A plan of the feeder in a state, by default the normal one, with a colour for each island."""
    state = state or State.normal(feeder, Conditions.nominal(feeder))
    places, network = Places(feeder, ()), Network(feeder)
    supply, width = network.supply(state), 2.0 if len(feeder.buses) < _MANY_BUSES else 1.0
    is_open = np.array([element.name in state.open for element, _ in places.lines], bool)
    island = np.array([supply.island[ends[0]] for _, ends in places.lines], int)
    paths = np.array(
        [
            (places.points[a], complex(*places.of(element.name)), places.points[b], np.nan * 1j)
            for element, (a, b) in places.lines
        ],
        complex,
    ).reshape(-1, 4)

    def marks(name: str, of: Iterable[str], tint: str, symbol: Symbol, hollow: bool) -> Series:
        x, y = np.reshape([places.of(one) for one in of if one in places], (-1, 2)).T
        return Series(name, "points", x, y, tint, symbol=symbol, hollow=hollow)

    opened, dead = paths[is_open].ravel(), paths[~is_open & (island < 0)].ravel()
    series = [Series("", "line", opened.real, opened.imag, GREY, dash="dashed", width=0.8)]
    for number, name in enumerate(supply.grid_forming_sources):
        fed = paths[~is_open & (island == number)].ravel()
        label = f"Fed by {name}"
        series.append(Series(label, "line", fed.real, fed.imag, colour(number), width=width))
    switches = [e.name for e in feeder.elements if e.is_switch or e.name in operable]
    closed = [name for name in switches if name not in state.open]
    series += [
        Series("No supply", "line", dead.real, dead.imag, GREY, dash="dotted", width=width),
        marks("Closed", closed if len(closed) <= _MOST_SWITCHES else (), INK, "square", False),
        marks("Open", sorted(state.open), INK, "square", True),
        marks("Source", (source.name for source in feeder.sources), INK, "up", False),
        marks("DER", (der.name for der in feeder.ders), GREEN, "diamond", False),
        marks("Damage", damaged, RED, "cross", False),
    ]
    drawn = [one for one in series if np.size(one.x)]
    return Chart("map", title, Axis(), Axis(), drawn, places.note, plan=True)
