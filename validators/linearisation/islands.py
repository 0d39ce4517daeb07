"""An island for each grid-forming DER, about as large as it can carry."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.cells import Cells, operable_branches
from ...feeders_dss.grid.feeder import Der
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import interlock
from ...feeders_dss.typing import Floats

_MAX_ISLANDS = 6
"""Only so many of the largest DERs get an island, as each costs as much as a transfer."""
_LOADED_TO = 0.8
"""The share of its rating that the DER gives at peak demand, which leaves room for 10 % more."""


def islands(
    network: Network, operable: frozenset[str], normal: State, peak_kw: Floats
) -> Iterator[tuple[str, State]]:
    """Each DER's name, with the normal state in which its island is cut out and shed to fit.

    The island grows cell by cell over normally closed switches until it has load enough. Its other
    DERs and its capacitors are off.
    """
    cells = Cells(network, operable_branches(network, operable), normal)
    grid_forming_sources = [der for der in network.feeder.ders if der.forming]
    for der in sorted(grid_forming_sources, key=lambda der: -der.kva)[:_MAX_ISLANDS]:
        if not cells.energises(network.grid_forming_sources[der.name].nodes):
            continue
        inside = _grown(cells, der, peak_kw)
        border = [s for s in cells.switches if (s.cells[0] in inside) != (s.cells[1] in inside)]
        buses = np.isin(cells.of_bus, list(inside))
        loads = buses[network.load_bus]
        share = min(_LOADED_TO * der.kw / max(peak_kw[loads].sum(), 1e-9), 1.0)
        grids = {name for name in normal.forming if cells.of_source(name) not in inside}
        state = replace(
            normal,
            open=normal.open.union(*(network.branches[switch.branch].names for switch in border)),
            forming=frozenset({*grids, der.name}),
            pickup=np.where(loads, share, 1.0),
            der_kva=np.where(buses[network.der_bus], 0j, normal.der_kva),
            shunts_on=np.where(buses[network.shunt_bus], 0.0, normal.shunts_on),
            taps=np.where(buses[network.regulator_bus], _neutral_taps(network), normal.taps),
        )
        if interlock(network, state, Damage()) is None:
            yield der.name, state


def _grown(cells: Cells, der: Der, peak_kw: Floats) -> set[int]:
    network = cells.network
    cell_kw = np.bincount(cells.of_bus[network.load_bus], peak_kw, cells.count)
    grids = {cells.of_source(source.name) for source in network.feeder.sources}
    order = [cells.of_source(der.name)]
    for cell in order:
        for switch in cells.switches:
            if cell not in switch.cells or network.branches[switch.branch].normally_open:
                continue
            if cell_kw[order].sum() >= _LOADED_TO * der.kw:
                return set(order)
            end = 1 - switch.cells.index(cell)
            if switch.feeds[end] and switch.cells[end] not in {*order, *grids}:
                order.append(switch.cells[end])
    return set(order)


def _neutral_taps(network: Network) -> Floats:
    return np.array([min(max(0, r.min_tap), r.max_tap) for r in network.feeder.regulators], float)
