"""What a feeder file allows, but its author probably did not mean. One small check for each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.cells import Cells
from ...feeders_dss.grid.feeder import GROUND, Element
from ...feeders_dss.grid.network import Network, Supply
from ...feeders_dss.opendss.compile import rebuild
from ...feeders_dss.typing import Bools

_ALL_LINES = "set `switches: {operable: all_lines}` in the scenario, or list the lines there"
_RATING_COLUMNS = {"pandapower": "max_i_ka", "MATPOWER": "RATE_A"}
_OPEN_SUFFIX = re.compile(r"[_-]?open$")
_KV_TOLERANCE = 0.13
"""How far a load's kV may be off. It passes 110 V on a 120 V bus, and catches 208 V for 240 V."""


class Diagnostic(NamedTuple):
    """One thing that looks wrong in a feeder, with its place and its remedy."""

    kind: str
    place: str
    message: str


def find_suspicions(cells: Cells, operable: Bools, supply: Supply) -> list[Diagnostic]:
    network = cells.network
    dangling = list(_dangling(network, supply))
    return [
        *_shortfalls(network),
        *_missing_switches(network, operable),
        *dangling,
        *_useless_ties(cells, {suspicion.place for suspicion in dangling}),
        *_bound_switches(network, operable),
        *_unreached_loads(network, supply),
        *_misrated_loads(network),
        *_missing_ratings(network),
    ]


def fed_ends(cells: Cells, tie: Element) -> list[str]:
    """The buses of a tie whose cell it can energise from the other side."""
    network = cells.network
    if tie.name not in network.branch_of:
        return []
    branch = network.branches[network.branch_of[tie.name]]
    if cells.of_node[branch.inlets[0]] == cells.of_node[branch.outlets[0]]:
        return []
    ends = zip(branch.buses, (branch.inlets, branch.outlets), strict=False)
    return [bus for bus, nodes in ends if cells.energises(nodes)]


def _shortfalls(network: Network) -> Iterator[Diagnostic]:
    comparison = network.feeder.comparison
    for load in comparison.shortfalls if comparison else ():
        yield Diagnostic(
            "served_in_file_only",
            load.place,
            f"{load}. Check how it is fed. A scenario on this feeder is refused unless it sets "
            "`accept_unserved: true`.",
        )


def _missing_switches(network: Network, operable: Bools) -> Iterator[Diagnostic]:
    name = network.feeder.name
    if all(network.branches[index].normally_open for index in np.flatnonzero(operable)):
        message = "No closed switch is declared, so a fault takes out all that its source feeds."
        yield Diagnostic("no_switch", name, f"{message} To switch lines, {_ALL_LINES}.")
    if not any(element.normally_open for element in network.feeder.elements):
        yield Diagnostic(
            "no_tie",
            name,
            "No tie is declared, so load behind damage has no second way to a source. Add one "
            "under `switches.add` in the scenario, or a forming DER. `operable: all_lines` "
            "helps to isolate a fault, but adds no tie.",
        )


def _dangling(network: Network, supply: Supply) -> Iterator[Diagnostic]:
    feeder = network.feeder
    used = [*network.load_bus, *network.der_bus, *network.shunt_bus, *network.unmanaged_bus]
    used += [network.bus_index[source.bus] for source in feeder.sources]
    neighbours: dict[str, set[str]] = {bus: set() for bus in feeder.buses}
    for element in feeder.elements:
        for bus in element.buses:
            neighbours[bus].update(set(element.buses) - {bus})
    bare = {bus for bus, others in neighbours.items() if len(others) == 1}
    bare -= {network.bus_names[bus] for bus in used}
    # An open tie also dangles if it is the only way into a dead section with nothing in it.
    section = network.components(supply.closed)
    ways_in = Counter(
        section[network.bus_index[bus]]
        for element in feeder.elements
        if element.normally_open
        for bus in element.buses
    )
    empty = {label for label, ways in ways_in.items() if ways == 1} - set(section[used])
    for element in feeder.elements:
        for bus in element.buses if element.kind == "line" else ():
            if element.normally_open and (bus in bare or section[network.bus_index[bus]] in empty):
                yield _dangling_tie(network, element, bus)
                break
            if bus in bare and (element.is_switch or _OPEN_SUFFIX.search(bus)):
                yield _dangling_tie(network, element, bus)
                break


def _dangling_tie(network: Network, line: Element, bus: str) -> Diagnostic:
    near = next(other for other in line.buses if other != bus)
    meant = _OPEN_SUFFIX.sub("", bus)
    known = meant not in (bus, near) and meant in network.feeder.buses
    position = "open" if line.normally_open else "closed"
    return Diagnostic(
        "dangling_tie",
        line.name,
        f"{line.name} is {position} and ends on bus {bus}, which leads to nothing. If it stands "
        f"for a tie, add `{{between: [{near}, {meant if known else 'BUS'}]}}` under "
        "`switches.add` in the scenario.",
    )


def _useless_ties(cells: Cells, dangling: set[str]) -> Iterator[Diagnostic]:
    network = cells.network
    for tie in network.feeder.elements:
        if not tie.normally_open or tie.name in dangling:
            continue
        if len({cells.of_bus[network.bus_index[bus]] for bus in tie.buses}) == 1:
            yield Diagnostic(
                "tie_within_cell",
                tie.name,
                f"{tie.name} has both ends in one cell, so it helps only after a trip between "
                f"them. To use it after a fault, {_ALL_LINES}.",
            )
        elif not fed_ends(cells, tie):
            why = (
                "it lacks a phase of the cell at each end. Check its phases, or make the laterals "
                "that it could feed operable"
                if tie.name in network.branch_of
                else "no source reaches its phases at one end or both. Check its buses and phases"
            )
            message = f"{tie.name} can energise neither side: {why}."
            yield Diagnostic("tie_energises_nothing", tie.name, message)


def _bound_switches(network: Network, operable: Bools) -> Iterator[Diagnostic]:
    for switch in network.feeder.elements:
        index = network.branch_of.get(switch.name)
        if not switch.is_switch or index is None or operable[index]:
            continue
        branch = network.branches[index]
        if switch.locked:
            why, remedy = "its SwtControl is locked", "To use it, list it in `switches.operable`"
        elif branch.autotransformers:
            why = f"it joins the windings of {branch.autotransformers[0].transformer.name}"
            remedy = "List a line before or after that in `switches.operable`"
        elif branch.split:
            why = "its phases part from the others and rejoin them further on"
            remedy = "List a line before or after that section in `switches.operable`"
        elif len(branch.buses) > 2:
            why, remedy = "it joins more than two buses", "List a line in `switches.operable`"
        else:
            other = next(element.name for element in branch.elements if not element.is_switch)
            why = f"{other} joins the same buses and is no switch"
            remedy = "Make both switches, or list a line next to them in `switches.operable`"
        message = (
            f"{switch.name} cannot be operated{'' if switch.locked else ' alone'}: {why}. {remedy}."
        )
        yield Diagnostic("switch_not_operable", switch.name, message)


def _unreached_loads(network: Network, supply: Supply) -> Iterator[Diagnostic]:
    for index in np.flatnonzero(~supply.loads):
        load = network.feeder.loads[index]
        why = (
            "lies behind an open switch. Check whether that should be closed"
            if network.load_connected[index]
            else "is reached by no source. Check its bus and its phases"
        )
        message = f"{load.name} ({load.kw:.6g} kW at bus {load.connection.bus}) {why}."
        yield Diagnostic("load_without_supply", load.name, f"{message} It counts as unserved.")


def _misrated_loads(network: Network) -> Iterator[Diagnostic]:
    dss = rebuild(network.feeder.script, solves=False)
    nominal_kv = network.phasor * network.base_kv * network.modelled
    for load in network.feeder.loads:
        pairs = load.connection.pairs
        one, other = (0 if node == GROUND else nominal_kv[node] for node in pairs[0])
        if not one or (
            pairs[0][1] in network.feeder.buses[load.connection.bus].phases and not other
        ):
            continue
        dss.Loads.Name(load.name.partition(".")[2])
        # OpenDSS takes the kV of a wye load with several phases to be line to line.
        factor = 3**0.5 if len(pairs) > 1 and not dss.Loads.IsDelta() else 1.0
        rated_kv, fitting_kv = dss.Loads.kV(), abs(one - other) * factor
        if abs(rated_kv - fitting_kv) > _KV_TOLERANCE * fitting_kv:
            yield Diagnostic(
                "load_kv",
                load.name,
                f"{load.name} has kV={rated_kv:.4g}, but its connection to bus "
                f"{load.connection.bus} calls for {fitting_kv:.4g}, so it may not draw its "
                f"{load.kw:.6g} kW. Correct its kV, phases or connection.",
            )


def _missing_ratings(network: Network) -> Iterator[Diagnostic]:
    lines = [element for element in network.feeder.elements if element.kind == "line"]
    if lines and all(line.rating_a is None for line in lines):
        column = _RATING_COLUMNS.get(network.feeder.script.origin, "normamps")
        yield Diagnostic(
            "no_ratings",
            network.feeder.name,
            f"No line has a rating, so no line current is limited. Set {column} in the file, or "
            "`limits.ratings_a` in the scenario.",
        )
