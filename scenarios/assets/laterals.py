"""Finds the laterals of a feeder, at whose heads `switches.lateral_fuses` puts fuses."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...feeders_dss.grid.feeder import Feeder
from .lookup import phase_nodes

if TYPE_CHECKING:
    from ...feeders_dss.grid.branches import Branch

LOW_VOLTAGE_KV = 1.0
"""The highest line-to-line kV that a service transformer steps down to."""
MAX_DISTRIBUTION_KV = 36.0
"""The highest line-to-line kV with fused taps. Sub-transmission lines have breakers."""


def line_kv(feeder: Feeder, bus: str) -> float:
    """The nominal line-to-line voltage of a bus."""
    return feeder.buses[bus].base_kv * math.sqrt(3)


def lateral_fuses(feeder: Feeder, operable: frozenset[str]) -> frozenset[str]:
    """The elements at the heads of the laterals that have no switch or fuse there."""
    from ...feeders_dss.grid.network import Network

    branches = Network(feeder).branches
    return frozenset(
        name
        for head in _heads(feeder, branches)
        if not (head.split or head.looped) and len(head.buses) == 2
        if not any(e.is_switch or e.name in operable for e in head.elements)
        for name in head.names
    )


def _heads(feeder: Feeder, branches: Sequence[Branch]) -> Iterator[Branch]:
    """Service transformers, and the lines that leave a main line.

    A main line has all the phases of the sources. At a fork it goes on towards every tie, and
    towards the most load.
    """
    closed = [branch for branch in branches if not (branch.normally_open or branch.closing)]
    towards_tie = {bus for branch in branches if branch.normally_open for bus in branch.buses}
    load_kw: dict[str, float] = defaultdict(float)
    for load in feeder.loads:
        load_kw[load.connection.bus] += abs(load.kw)
    feeds = Counter(branch.buses[-1] for branch in closed)
    leaving = defaultdict(list)
    for branch in reversed(closed):
        near, far = branch.buses[0], branch.buses[-1]
        leaving[near].append(branch)
        load_kw[near] += load_kw[far] / feeds[far]
        if far in towards_tie:
            towards_tie.add(near)

    phases = max(len(phase_nodes(feeder.buses[source.bus])) for source in feeder.sources)
    for bus, ways in leaving.items():
        if line_kv(feeder, bus) > MAX_DISTRIBUTION_KV:
            continue
        on_main = len(phase_nodes(feeder.buses[bus])) >= phases
        full = [way for way in ways if len(way.inlets) >= phases]
        heaviest = max(full, key=lambda way: load_kw[way.buses[-1]], default=None)
        for way in ways:
            if way.transforms:
                if line_kv(feeder, way.buses[-1]) <= LOW_VOLTAGE_KV < line_kv(feeder, bus):
                    yield way
            elif on_main and way is not heaviest:
                is_main = way in full and way.buses[-1] in towards_tie
                if not is_main:
                    yield way
