"""Loads and DERs that are connected to earth behind a winding that has none.

With constant power on each phase, their star point has no stable voltage.
"""

from __future__ import annotations

from dataclasses import replace

from ..grid.conductors import conductor_graph_of
from ..grid.earthing import to_earth, ungrounded_buses
from ..grid.feeder import GROUND, Feeder


def unearthed_ders(feeder: Feeder) -> dict[str, str]:
    """The three-phase DERs in wye that the plant runs in delta, each with the unearthed winding."""
    graph = conductor_graph_of(feeder)
    found = [
        der
        for der in feeder.ders
        if len(pairs := der.connection.pairs) == 3
        and to_earth(der.connection, feeder)
        and graph.partner[pairs[0][0]] != GROUND
        and not der.own_inverter
    ]
    winding = ungrounded_buses(graph, feeder) if found else {}
    return {der.name: graph.branches[winding[der.connection.bus]].name for der in found}


def in_delta(ders: dict[str, str]) -> str:
    """The departure from the file that these `unearthed_ders` make; empty if there are none."""
    if not ders:
        return ""
    name, transformer = next(iter(ders.items()))
    others = f", like {len(ders) - 1:,} more," if len(ders) > 1 else ""
    return (
        f"{name}{others} is in earthed wye on the unearthed delta winding of {transformer}, where "
        "its star point drifts. The plant runs it in delta; write conn=delta if it is so"
    )


def with_own_load_bands(feeder: Feeder) -> Feeder:
    """The feeder, in which loads that depend on a grounding bank keep their vminpu and vmaxpu.

    Once the bank is cut off they are impedances, as in the file, and the power flow has a solution.
    """
    graph = conductor_graph_of(feeder)
    floating = ungrounded_buses(graph, feeder)
    commands = {
        load.name: 'edit "{}" vminpu={} vmaxpu={}'.format(load.name, *load.own_band_pu)
        for load in feeder.loads
        if load.own_band_pu
        and load.connection.bus in floating
        and to_earth(load.connection, feeder)
        and graph.partner[load.connection.pairs[0][0]] == GROUND
    }
    if not commands:
        return feeder
    loads = (replace(x, own_band_pu=None) if x.name in commands else x for x in feeder.loads)
    return replace(feeder, loads=tuple(loads), setup=(*feeder.setup, *commands.values()))
