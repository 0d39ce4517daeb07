"""Finds which of the limits that a trial breaks stands in the way of each bus."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csgraph

from ...feeders_dss.operation.limits import SOURCE_KINDS, Violation
from ...feeders_dss.operation.solution import Solution


def blame(
    before: Solution | None, trial: Solution, violations: tuple[Violation, ...]
) -> dict[int, Violation]:
    """The limit in the way of each bus whose island breaks one. `violations` has the worst first.

    A bus has up to three candidates: the limit of its source, the overload on its way from there,
    and the worst voltage of the nearest subtree that has a bad one. It gets the one that is met
    first on the straight line from `before` to the trial, since that one binds.
    """
    supply, network = trial.supply, trial.supply.network
    graph, found = network.graph(supply.closed), {}
    for island, grid_forming_source in enumerate(supply.grid_forming_sources):
        own = [v for v in violations if v.bus >= 0 and supply.island[v.bus] == island]
        if not own:
            continue
        met = {violation: met_at(before, violation) for violation in own}
        root = network.bus_index[network.grid_forming_sources[grid_forming_source].bus]
        order, parents = (a.tolist() for a in csgraph.breadth_first_order(graph, root, False))
        voltage: dict[int, Violation] = {}
        upstream: dict[int, Violation] = {}
        for violation in own:
            if violation.kind.endswith("voltage"):
                bus = violation.bus
                while bus >= 0 and bus not in voltage:
                    voltage[bus], bus = violation, parents[bus]
            else:
                bus = root
                if violation.kind not in SOURCE_KINDS:
                    near, far = network.ends(violation.place)[:2]
                    bus = far if parents[far] == near else near
                upstream[bus] = min(upstream.get(bus, violation), violation, key=met.__getitem__)
        first = min(own, key=met.__getitem__)
        for bus in order:
            if bus not in voltage and parents[bus] in voltage:
                voltage[bus] = voltage[parents[bus]]
            if above := upstream.get(parents[bus]):
                mine = upstream.get(bus, above)
                upstream[bus] = above if mine is above else min(above, mine, key=met.__getitem__)
            one, other = upstream.get(bus), voltage.get(bus)
            if one and other:
                found[bus] = other if met[other] < met[one] else one
            else:
                found[bus] = one or other or first
    return found


def binding(before: Solution | None, violations: Iterable[Violation]) -> Violation | None:
    """The violation that is met first, or if that is of a voltage, the worst of its kind."""
    worst_first = sorted(violations, key=lambda v: (-v.excess, v.kind, v.index, v.place))
    first = min(worst_first, key=lambda violation: met_at(before, violation), default=None)
    if first and first.kind.endswith("voltage"):
        return next(violation for violation in worst_first if violation.kind == first.kind)
    return first


def met_at(before: Solution | None, violation: Violation) -> float:
    """The share of the way from the state before to the trial at which the limit is reached."""
    start = 1.0 if violation.kind.endswith("voltage") else 0.0
    if before is not None:
        given_kva = before.former_kva.get(violation.place)
        if violation.kind.endswith("voltage"):
            start = before.v_pu[violation.index] or start
        elif violation.kind == "overload":
            start = before.loading[violation.index]
        elif given_kva is not None:
            sizes = {
                "source_kva": abs(given_kva.sum()),
                "source_phase_kva": np.abs(given_kva).max(),
            }
            start = sizes.get(violation.kind, given_kva.sum().real)
    span = violation.value - start
    return float((violation.limit - start) / span) if span else 0.0
