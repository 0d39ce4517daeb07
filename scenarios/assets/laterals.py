"""Finds the laterals of a feeder, at whose heads `switches.lateral_fuses` puts fuses."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ..schema.fields import Target
from .lookup import NameLookup, phase_nodes

if TYPE_CHECKING:
    from ...feeders_dss.grid.branches import Branch

LOW_VOLTAGE_KV = 1.0
"""The highest line-to-line kV that a service transformer steps down to."""
MAX_DISTRIBUTION_KV = 36.0
"""The highest line-to-line kV with fused taps. Sub-transmission lines have breakers."""


def line_kv(feeder: Feeder, bus: str) -> float:
    """The nominal line-to-line voltage of a bus."""
    return feeder.buses[bus].base_kv * math.sqrt(3)


def lateral_fuses(
    feeder: Feeder, setting: bool | Sequence[Target], switches: frozenset[str], names: NameLookup
) -> frozenset[str]:
    """The listed elements, or else those at the heads of the laterals, that have no switch."""
    from ...feeders_dss.grid.network import Network

    def has_switch(branch: Branch) -> bool:
        return any(e.is_switch or e.name in switches for e in branch.elements)

    def takes_fuse(branch: Branch) -> bool:
        return not (branch.split or branch.looped) and len(branch.buses) == 2

    branches = Network(feeder).branches
    if isinstance(setting, bool):
        heads = [h for h in _heads(feeder, branches) if takes_fuse(h) and not has_switch(h)]
    else:
        among = {element.name for element in feeder.elements}
        listed = {name for t in setting for name in names.find(t, among, "line or transformer")}
        heads = [b for b in branches if not (listed.isdisjoint(b.names) or has_switch(b))]
        if unfit := [head.name for head in heads if not takes_fuse(head)]:
            raise InputError(f"{unfit[0]} is not the only way to one bus. Name a line before it.")
    return frozenset(name for head in heads for name in head.names)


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
