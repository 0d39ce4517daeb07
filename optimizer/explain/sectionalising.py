"""Where one more switch would free load: from a fault, or from a cell that is too big to feed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.state import State
from ...feeders_dss.typing import Bools, Floats
from ..problem import ControlScope, Situation
from .cause import LIMIT_KINDS, Cause
from .paths import OutageArea, cells_of
from .trials import Trials

_MAX_CELLS = 3
"""The number of cells in which a new switch is sought: those that keep the most load dark."""
_MAX_TRIALS = 60
"""The number of lines that are tried in AC: the most promising, and a sample of the rest."""


def promising_lines(
    scope: ControlScope,
    situation: Situation,
    trials: Trials,
    state: State,
    causes: Mapping[int, Cause],
) -> Iterator[str]:
    """Lines without a switch whose opening lets some load be fed safely, the most load first.

    With shedding, a part of that load may do, so the line that frees the most comes first untried.
    """
    network, damage = scope.network, situation.period.damage
    area = OutageArea(cells_of(network, scope.operable, state, damage), state, damage)
    demand_kw = network.load_kva.real * situation.period.scheduled_scale
    options = sorted(_options(area, causes, demand_kw), key=lambda option: -option[0])
    for rank, (_, branch, bus) in enumerate(_sampled(options)):
        names = network.branches[branch].names
        opened, operable = replace(state, open=state.open | names), scope.operable.copy()
        operable[branch] = True
        split = OutageArea(cells_of(network, operable, opened, damage), opened, damage)
        loaded = np.bincount(split.load_cell[demand_kw > 0], minlength=split.cells.count) > 0
        ways = (way for entry in split.entries() for way in split.ways([entry], loaded))
        part = split.cells.of_bus[bus]
        # A faulted cell may lie behind dark ones, which are then tried in its place.
        past = area.cells.of_bus[bus] in area.faults
        into_part = (
            w for w in ways if part in w.cells or (past and part in split.behind([w.target]))
        )
        untried = rank == 0 and scope.shedding != "none"
        if untried or any(trials.of(split.energised([way])).verdict.safe for way in into_part):
            yield network.branches[branch].name


def _options(
    area: OutageArea, causes: Mapping[int, Cause], demand_kw: Floats
) -> Iterator[tuple[float, int, int]]:
    """The kW that a line's opening may free, the line, and a bus of the part that it frees."""
    network, cells, damage = area.network, area.cells, area.damage
    lines = frozenset(e.name for e in network.feeder.elements if e.kind == "line") - damage.names
    unswitched = operable_branches(network, lines) & ~cells.cut
    reached = _reached(area, ~cells.cut)
    for cell in _worst_cells(area, causes, demand_kw):
        for branch in np.flatnonzero(unswitched & (cells.of_bus[network.branch_bus] == cell)):
            inside = ~cells.cut
            inside[branch] = False
            part_of = network.components(inside)
            for bus in network.ends(network.branches[branch].name):
                freed = part_of == part_of[bus]
                if cell in area.faults:
                    more = _reached(area, inside) & ~reached
                    freed = more if more[bus] else np.zeros_like(more)
                if (freed_kw := float(demand_kw @ freed[network.load_bus])) > 0:
                    yield freed_kw, int(branch), bus


def _worst_cells(area: OutageArea, causes: Mapping[int, Cause], demand_kw: Floats) -> list[int]:
    """The cells worth splitting: faulted cells, and those into which a limit bars the way."""
    cell_of_fault = {name: cell for cell, name in area.faults.items()}
    loaded = np.bincount(area.load_cell[demand_kw > 0], minlength=area.cells.count) > 0
    first_of = area.behind([way.target for way in area.ways(area.entries(), loaded)])
    dark_kw: dict[int, float] = defaultdict(float)
    for load, cause in causes.items():
        blocked = first_of.get(area.load_cell[load]) if cause.kind in LIMIT_KINDS else None
        if (cell := cell_of_fault.get(cause.place, blocked)) is not None:
            dark_kw[cell] += demand_kw[load]
    return sorted(dark_kw, key=lambda cell: -dark_kw[cell])[:_MAX_CELLS]


def _reached(area: OutageArea, inside: Bools) -> Bools:
    """The buses that switching could join to a source, if these branches have no switch."""
    network, damage = area.network, area.damage
    cell_of = network.components(inside)
    dead = np.isin(cell_of, cell_of[network.fault_buses(damage.faulted, inside)])
    passable = inside.copy()
    passable[[switch.branch for switch in area.cells.switches if not area.out(switch)]] = True
    passable[network.link_branch[dead[network.link_from] | dead[network.link_to]]] = False
    label = network.components(passable)
    sources = [
        network.bus_index[s.bus]
        for n, s in network.grid_forming_sources.items()
        if n not in damage.names
    ]
    return np.isin(label, label[sources]) & ~dead


def _sampled(options: Sequence[tuple[float, int, int]]) -> list[tuple[float, int, int]]:
    if len(options) <= _MAX_TRIALS:
        return list(options)
    best = _MAX_TRIALS // 3
    rest = np.linspace(best, len(options) - 1, _MAX_TRIALS - best).astype(int)
    return [*options[:best], *(options[k] for k in rest)]
