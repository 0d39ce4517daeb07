"""Draws a storm for a large feeder: ten faults, and DERs where they cut load off from the grid."""

from __future__ import annotations

import random
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from gridmend.feeders_dss.grid.feeder import Feeder

SEED = 1
STEP_MIN = 15
PRIMARY_KV = (1.0, 25.0)  # to earth
MAIN_LINE_KW = 500.0
ISLAND_KW = 100.0
# Whether it is on a main line, and the steps of the fault and of its repair.
FAULTS = (
    (True, 0, 12),
    (True, 0, 16),
    (True, 0, None),
    (True, 0, 20),
    (False, 1, 10),
    (False, 2, None),
    (True, 3, 14),
    (False, 4, None),
    (False, 6, 18),
    (False, 8, None),
)


def storm(master: Path, feeder: Feeder, steps: int) -> dict[str, Any]:
    """The first draw whose opening faults strand two areas, even with every tie closed."""
    grid, draw = _Grid(feeder), random.Random(SEED)
    for _ in range(2000 if grid.main_lines and grid.laterals else 0):
        lines = [draw.choice(grid.main_lines if main else grid.laterals) for main, _, _ in FAULTS]
        cells = [grid.cell_of_line[line] for line in lines]
        sites = grid.stranded([c for c, (_, at, _) in zip(cells, FAULTS, strict=True) if at == 0])
        sites = [(bus, kw) for bus, kw in sites if grid.cell[bus] not in cells]
        if len(set(cells)) == len(cells) and len(sites) >= 2:
            return {
                "name": "storm",
                "feeder": str(master.resolve()),
                "start": "12:00",
                "duration": f"{steps * STEP_MIN}min",
                "step": f"{STEP_MIN}min",
                "loads": {"profile": "rts-summer-weekday"},
                "ders": [der for n, site in enumerate(sites, 1) for der in _ders(n, *site)],
                "events": _events(lines, steps),
            }
    raise ValueError("the feeder has too few switches and primary lines for this storm")


def _ders(number: int, bus: str, load_kw: float) -> list[dict[str, Any]]:
    """Sizes an area's diesel with room for unbalance, and its battery for under two hours of
    load."""
    kw, both = 50 * round(load_kw / 50), {"bus": bus, "forming": True}
    return [
        {"name": f"diesel{number}", "kind": "diesel", "kw": kw, "kva": 2 * kw} | both,
        {"name": f"battery{number}", "kind": "battery", "kw": kw // 2, "kwh": 2 * kw} | both,
    ]


def _events(lines: list[str], steps: int) -> list[dict[str, str]]:
    events = []
    for line, (_, at, repair) in zip(lines, FAULTS, strict=True):
        if repair is None:
            events.append((at, {"fault": line}))
        else:
            events.append((at, {"fault": line, "expected_repair": f"{repair * STEP_MIN}min"}))
            events.append((repair, {"repair": line}))
    events.sort(key=lambda event: event[0])
    return [{"at": f"{at * STEP_MIN}min"} | event for at, event in events if at < steps]


class _Grid:
    """The feeder's cells, and the primary lines that a storm may hit."""

    def __init__(self, feeder: Feeder) -> None:
        fixed, normal = nx.Graph(), nx.Graph()
        fixed.add_nodes_from(feeder.buses)
        for element in feeder.elements:
            pairs = [(element.buses[0], bus) for bus in element.buses[1:]]
            normal.add_edges_from([] if element.normally_open else pairs)
            fixed.add_edges_from([] if element.is_switch else pairs)
        self.cell = {
            bus: k for k, cell in enumerate(nx.connected_components(fixed)) for bus in cell
        }
        self.cells = nx.Graph(
            (self.cell[e.buses[0]], self.cell[e.buses[1]]) for e in feeder.elements if e.is_switch
        )
        self.root = feeder.sources[0].bus
        self.beyond_kw: Counter[str] = Counter()
        self.cell_kw: Counter[int] = Counter()
        for load in feeder.loads:
            self.beyond_kw[load.connection.bus] += load.kw
            self.cell_kw[self.cell[load.connection.bus]] += load.kw
        for parent, child in reversed(list(nx.bfs_edges(normal, self.root))):
            self.beyond_kw[parent] += self.beyond_kw[child]

        buses, (low_kv, high_kv) = feeder.buses, PRIMARY_KV
        primary = [name for name, bus in buses.items() if low_kv < bus.base_kv < high_kv]
        self.three_phase = [bus for bus in primary if list(buses[bus].nodes) == [1, 2, 3]]
        substations = {self.cell[name] for name, bus in buses.items() if bus.base_kv >= high_kv}
        exposed = {bus for bus in primary if self.cell[bus] not in substations}
        lines = [
            e for e in feeder.elements if e.kind == "line" and not e.is_switch
            and e.buses[0] in exposed and len(e.nodes[0]) == len(buses[e.buses[0]].nodes)
        ]  # fmt: skip
        self.cell_of_line = {line.name: self.cell[line.buses[0]] for line in lines}
        self.main_lines = [
            line.name
            for line in lines
            if len(line.nodes[0]) == 3
            and min(self.beyond_kw[bus] for bus in line.buses) > MAIN_LINE_KW
        ]
        self.laterals = [line.name for line in lines if len(line.nodes[0]) == 1]

    def stranded(self, faulted: list[int]) -> list[tuple[str, float]]:
        """A three-phase bus and the load of each area that no switching joins to the grid."""
        sites = []
        for area in nx.connected_components(nx.restricted_view(self.cells, faulted, [])):
            load_kw = sum(self.cell_kw[cell] for cell in area)
            if self.cell[self.root] not in area and load_kw > ISLAND_KW:
                buses = [bus for bus in self.three_phase if self.cell[bus] in area]
                if buses:
                    sites.append((max(buses, key=self.beyond_kw.__getitem__), load_kw))
        return sites
