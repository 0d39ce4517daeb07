"""Gives each dark bus of the map the cause of its loads, or of those nearest to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ...feeders_dss.typing import Bools, Ints
from ..parts.feeder_map import Reason

_ACROSS_A_SWITCH = 1e4
"""The number of lines that a switch counts as, so that a bus takes its own cell's cause."""
_NOISE = 1e-6


def reasons_in(
    loads: pd.DataFrame,
    load_bus: Ints,
    dead: Bools,
    geometry: Mapping[str, Any],
    is_open: Bools,
    faults: Collection[str],
) -> tuple[list[Reason], Ints]:
    """The reasons why a step ends without some loads, and the index of each bus's reason or -1.

    A faulted cell without load gets a reason of no kW.
    """
    out_kw = (loads["demand_kw"] - loads["served_kw"]).to_numpy()
    known = loads["cause_detail"].notna().to_numpy()
    out = np.flatnonzero(known & (out_kw > _NOISE * loads["demand_kw"].abs().to_numpy()))
    reason_of = np.full(len(dead), -1)
    if not len(out):
        return [], reason_of
    rows = loads.iloc[out].assign(out_kw=out_kw[out])
    kw = rows.groupby(["cause", "cause_detail"])["out_kw"].sum()
    kw = kw.sort_values(ascending=False, kind="stable")
    reason_of[load_bus[out]] = kw.index.get_indexer(
        pd.MultiIndex.from_frame(rows[["cause", "cause_detail"]])
    )
    reasons = [Reason(cause, text, round(own_kw, 1)) for (cause, text), own_kw in kw.items()]
    unswitched = np.ones(len(is_open), bool)
    unswitched[geometry["switches"]] = False
    for line in np.flatnonzero(unswitched & ~is_open & np.isin(geometry["lines"], list(faults))):
        if dead[bus := geometry["ends"][line, 0]] and reason_of[bus] < 0:
            reason_of[bus] = len(reasons)
            reasons.append(Reason("damage", f"the fault on {geometry['lines'][line]}", 0.0))
    if len(starts := np.flatnonzero(dead & (reason_of >= 0))):
        lengths = np.where(unswitched, 1.0, _ACROSS_A_SWITCH)
        near, far = geometry["ends"][~is_open].T.astype(np.int32, order="C")
        graph = sparse.csr_array((lengths[~is_open], (near, far)), shape=(len(dead),) * 2)
        away, _, nearest = csgraph.dijkstra(
            graph, False, starts, return_predecessors=True, min_only=True
        )
        reached = np.flatnonzero(dead & (nearest >= 0))
        own = reason_of[nearest[reached]]
        is_damage = np.array([reason.cause == "damage" for reason in reasons])[own]
        reason_of[reached] = np.where(is_damage & (away[reached] >= _ACROSS_A_SWITCH), -1, own)
    return reasons, reason_of
