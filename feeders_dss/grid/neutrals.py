"""Finds the neutral conductor of each bus of a four-wire network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .feeder import GROUND, PHASE_NUMBERS, Bus, Element, Load, Shunt
from .graphs import labels_of


def with_neutrals(
    buses: Mapping[str, Bus],
    nodes: Sequence[str],
    elements: Sequence[Element],
    shunts: Sequence[Shunt],
    loads: Sequence[Load],
) -> dict[str, Bus]:
    """A neutral is a conductor that has a number above 3 somewhere, and leads somewhere.

    It runs along a line, or is earthed through an impedance, or joins loads to a transformer. The
    floating star point of one device is none.
    """
    spare = {n for bus in buses.values() for k, n in bus.nodes.items() if k not in PHASE_NUMBERS}
    spare -= {node for bus in buses.values() for node in bus.odd_phases}
    if not spare:
        return dict(buses)
    wires: list[tuple[int, int]] = []
    carried, wound = set[int](), set[int]()
    for element in elements:
        if element.transforms:
            wound.update(*element.nodes)
            continue
        for near, far in zip(*element.nodes, strict=True):
            carried.update((near, far))
            if GROUND not in (near, far):
                wires.append((near, far))
    # The last label is that of earth.
    near, far = np.array(wires, int).reshape(-1, 2).T
    conductors = labels_of(near, far, len(nodes) + 1).tolist()
    returns = {b for load in loads for _, b in load.connection.pairs}
    earthed = {max(shunt.nodes) for shunt in shunts if len({*shunt.nodes} - {GROUND}) == 1}
    # A conductor that also feeds customers from a higher number is a phase.
    feeding = {conductors[a] for load in loads for a, _ in load.connection.pairs}
    marked = {conductors[node] for node in spare} - (feeding - {conductors[b] for b in returns})
    found = {}
    for name, bus in buses.items():
        candidates = [
            node
            for node in bus.nodes.values()
            if conductors[node] in marked
            and (node in carried or (node in wound and (node in returns or node in earthed)))
        ]
        neutral = min(candidates, key=lambda node: node not in returns, default=GROUND)
        found[name] = replace(bus, neutral=neutral)
    return found
