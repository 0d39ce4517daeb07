"""The states from which the quick search looks for a first safe plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import Verdict
from ..problem import RestorationProblem
from .search import QuickSearch


def following_the_weather(problem: RestorationProblem) -> State:
    """The present state, in which PV and wind on the grid give what is available now."""
    now, network = problem.situation, problem.network
    supply = network.supply(now.state)
    free = [
        der.renewable and supply.source_at(bus) not in (None, *network.der_index)
        for der, bus in zip(problem.feeder.ders, network.der_bus.tolist(), strict=True)
    ]
    return replace(now.state, der_kva=np.where(free, now.period.normal.der_kva, now.state.der_kva))


def transfers_undone(search: QuickSearch) -> list[Verdict]:
    """The state of protection alone, with the islands that stand beside it, and then without."""
    problem, now = search.problem, search.problem.situation.state
    network, alone = problem.network, problem.situation.period.protection_alone
    if alone is None:
        return []
    live, running = network.supply(alone).buses, network.supply(now)
    islands = {
        name
        for island, name in enumerate(running.grid_forming_sources)
        if name in network.der_index and not live[running.island == island].any()
    }
    state = replace(
        alone,
        forming=alone.forming | islands,
        pickup=np.where(live[network.load_bus], 1.0, now.pickup),
        der_kva=np.where(live[network.der_bus], alone.der_kva, now.der_kva),
        taps=np.where(live[network.regulator_bus], alone.taps, now.taps),
        shunts_on=np.where(live[network.shunt_bus], alone.shunts_on, now.shunts_on),
    )
    verdict = search.settle(state := problem.scope.local.resuming(state, now))
    if verdict.safe or not islands:
        return [verdict]
    return [verdict, search.settle(replace(state, forming=alone.forming))]
