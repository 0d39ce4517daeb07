"""The room that a state leaves to its normal limits, each with the limit and its place."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..feeders_dss.operation.limits import Verdict, power_range_kw
from ..feeders_dss.operation.solution import Solution
from ..optimizer.problem import Situation

_NUMBERS = (
    "served_kw",
    "vmin_pu",
    "vmax_pu",
    "voltage_margin_pu",
    "loading_margin",
    "source_margin",
)
_EMPTY: dict[str, Any] = dict.fromkeys((*_NUMBERS, "voltage_limit_pu", "loading_limit"), np.nan)
_EMPTY |= dict.fromkeys(("voltage_place", "loading_place", "source_place", "source_limit"), "")


def margins(verdict: Verdict, situation: Situation) -> dict[str, Any]:
    """A row of the switching sheet. A margin is NaN where there is no such limit."""
    ac, period = verdict.solution, situation.period
    row = _EMPTY | {"tolerated": str(verdict.tolerated[0]) if verdict.tolerated else ""}
    if ac is None:
        return row
    network, limits = ac.supply.network, period.normal_limits or period.limits
    row["served_kw"] = float(network.load_kva.real * period.scheduled_scale @ ac.served)
    row["vmin_pu"], row["vmax_pu"] = ac.v_range_pu
    if ac.supply.nodes.any():
        room_pu = np.where(
            ac.supply.nodes, [ac.v_pu - limits.vmin_pu, limits.vmax_pu - ac.v_pu], np.inf
        )
        upper, node = np.unravel_index(room_pu.argmin(), room_pu.shape)
        row["voltage_margin_pu"] = float(room_pu[upper, node])
        row["voltage_limit_pu"] = float((limits.vmax_pu if upper else limits.vmin_pu)[node])
        row["voltage_place"] = network.feeder.nodes[node]
    if ac.loading.any():
        inlet = np.where(ac.loading > 0, limits.loading - ac.loading, np.inf).argmin()
        row["loading_margin"] = float(limits.loading[inlet] - ac.loading[inlet])
        row["loading_limit"] = float(limits.loading[inlet])
        row["loading_place"] = network.branches[network.inlet_branch[inlet]].name
    if least := min(_of_sources(ac, situation), default=None):
        row["source_margin"], row["source_place"], row["source_limit"] = least
    return row


def _of_sources(ac: Solution, situation: Situation) -> Iterator[tuple[float, str, str]]:
    """The unused share, the source and the limit, for each limit of each grid-forming source."""
    network = ac.supply.network
    _, most_kw = power_range_kw(network.feeder, situation.period, situation.stored_kwh)
    for name, given_kva in ac.former_kva.items():
        if kva := network.grid_forming_sources[name].kva:
            yield float(1 - abs(given_kva.sum()) / kva), name, f"{kva:,.0f} kVA"
        if (index := network.der_index.get(name)) is not None:
            kva = network.feeder.ders[index].phase_limit_kva
            yield float(1 - np.abs(given_kva).max() / kva), name, f"{kva:,.0f} kVA a phase"
            if (kw := most_kw[index]) > 0:
                yield float(1 - given_kva.sum().real / kw), name, f"{kw:,.0f} kW"
