"""Finds the best places for remote switches or reclosers, one after another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import networkx as nx
import numpy as np

from ...feeders_dss.typing import Floats, Ints
from ...scenarios.portable import Files
from ...scenarios.schema.planning import InvestmentSettings
from .changes import changed_year, tree_of
from .connectivity import Outage
from .options import Builder
from .year import Year

DeviceKind = Literal["switches", "reclosers"]
_TRIED_BUSES, _LEAST_TRIED = 3000, 3
"""A place is tried with the quick model as often as its feeder's buses go into the first figure."""
_MOST_TRIED = 12
_LEAST_GAIN = 1e-6
"""The share of the year's cost below which a device saves nothing."""


def propose(files: Files, kind: DeviceKind, count: int) -> list[str]:
    """The lines at which a device saves most of the everyday faults' cost, given those before.

    An estimate ranks all lines, and the quick model then tries the leading ones.
    """
    year, placed = changed_year(files, {}), list[str]()
    builder, cost = Builder(year.case, tree_of(files)), year.losses({}).total["cost"]
    tried = min(max(_TRIED_BUSES // len(year.network.bus_names), _LEAST_TRIED), _MOST_TRIED)
    least_gain = _LEAST_GAIN * cost
    for _ in range(count):
        best = None
        for line in _leading(year, kind, tried):
            option = InvestmentSettings.model_validate({kind: [*placed, line]})
            trial = changed_year(files, builder.changes([option]))
            if (lower := trial.losses({}).total["cost"]) < cost - least_gain:
                best, cost = (line, trial), lower
        if best is None:
            break
        placed.append(best[0])
        year = best[1]
    return placed


def _leading(year: Year, kind: DeviceKind, most: int) -> list[str]:
    """The lines that promise most, and for switches also the ties that are still manual."""
    network, feeder = year.network, year.case.feeder
    gains, lines = _estimates(year), list[str]()
    for k in np.argsort(-gains, kind="stable").tolist():
        branch = network.branches[k]
        if gains[k] <= 0 or len(lines) == most:
            break
        is_plain = len(branch.elements) == 1 and not (branch.split or branch.looped)
        if is_plain and branch.name.startswith("line.") and not year.is_secondary(branch.name):
            device = feeder.devices.get(branch.name)
            if kind == "reclosers":
                improves = device is None or device.type not in ("recloser", "breaker")
            else:
                improves = device is None or (device.manual and device.type != "fuse")
            if improves:
                lines.append(branch.name)
    ties = [network.branches[k].name for k in _ties(year)]
    ties = [name for name in ties if feeder.device(name).manual]
    return [*lines, *(ties[:most] if kind == "switches" else ())]


def _ties(year: Year) -> Iterator[int]:
    """The open switches that may be closed, and that have a way to a source from each end."""
    network = year.network
    sources = [network.bus_index[source.bus] for source in network.feeder.sources]
    for tie in np.flatnonzero(network.normally_open & year.switching.operable).tolist():
        part = network.components(np.arange(len(network.branches)) != tie)
        if np.isin(part[list(network.ends(network.branches[tie].name))], part[sources]).all():
            yield tie


def _estimates(year: Year) -> Floats:
    """For each branch, about what a remote switch there would save in a year.

    It spares the loads before it the faults beyond it. If a tie lies beyond it, it also spares
    the loads there the faults before it, from when that tie can close.
    """
    network, values = year.network, year.case.lost_load_per_kwh
    assert values is not None
    place, first, end = _depth_first(year)

    def beyond(buses: Ints, amounts: Floats) -> Floats:
        summed = np.append(0, np.cumsum(np.bincount(place[buses], amounts, len(place))))
        return summed[end] - summed[first]

    tie_min = np.full(len(first), np.inf)
    for tie in _ties(year):
        leads = beyond(np.array(network.ends(network.branches[tie].name)), np.ones(2)) == 1
        tie_min[leads] = np.minimum(tie_min[leads], year.switching.operating_min[tie])
    gains = np.zeros(len(first))
    for group in year.groups:
        rates = np.array([rate.permanent for rate in group.rates])
        if not (rates.any() and len(year.switching.trip(Outage(group.element)).loads)):
            continue
        repair_min = float(np.average([rate.repair_min for rate in group.rates], weights=rates))
        course = year.screened(group)[0]
        dark_min, buses = course.until(repair_min).dark_min, network.load_bus[course.loads]
        per_min = (year.mean_kw * values)[course.loads] / 60
        ends = np.array([network.ends(rate.element)[-1] for rate in group.rates])
        rates_beyond = beyond(ends, rates)
        gains += rates_beyond * (per_min @ dark_min - beyond(buses, per_min * dark_min))
        for wait_min in np.unique(tie_min[np.isfinite(tie_min)]):
            spared = beyond(buses, per_min * np.maximum(dark_min - wait_min, 0))
            gains += (tie_min == wait_min) * (rates.sum() - rates_beyond) * spared
    return gains * (end > first)


def _depth_first(year: Year) -> tuple[Ints, Ints, Ints]:
    """The place of each bus in a depth-first order, and the range of places beyond each branch."""
    network, tree = year.network, nx.DiGraph()
    closed = ~network.normally_open[network.link_branch]
    tree.add_edges_from((-1, network.bus_index[s.bus]) for s in network.feeder.sources)
    tree.add_edges_from(
        zip(network.link_from[closed].tolist(), network.link_to[closed].tolist(), strict=True)
    )
    size = len(network.bus_names)
    place, after, passed = np.full(size + 1, size - 1), np.zeros(size + 1, int), 0
    for _, bus, way in nx.dfs_labeled_edges(tree, -1):
        if way == "forward" and bus >= 0:
            place[bus], passed = passed, passed + 1
        elif way == "reverse":
            after[bus] = passed
    far = np.array([network.bus_index[branch.buses[-1]] for branch in network.branches])
    end = np.where(network.normally_open, place[far], np.maximum(after[far], place[far]))
    return place[:size], place[far], end
