"""The best restoration plan by brute force, with nothing but OpenDSS and networkx."""

from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations

import networkx as nx
import numpy as np
import opendssdirect

HEALTHY_TOLERANCE_PU = 0.005
LIVE_PU = 0.3


@cache
def _context():
    """One for the whole process, because the bindings never free a context."""
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def compiled(script):
    """The engine, holding this circuit until the next call."""
    dss = _context()
    dss.Text.Command("clear")
    for command in script.splitlines():
        dss.Text.Command(command)
    return dss


def voltages_pu(dss):
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def current_a(dss, element):
    """The largest at the first terminal."""
    dss.Circuit.SetActiveElement(element)
    return max(dss.CktElement.CurrentsMagAng()[: 2 * dss.CktElement.NumPhases() : 2])


def subsets(items):
    items = sorted(items)
    sizes = range(len(items) + 1)
    return map(frozenset, chain.from_iterable(combinations(items, size) for size in sizes))


@dataclass(frozen=True)
class Wiring:
    """The buses and branches of a circuit, as OpenDSS reports them."""

    ends: dict
    """The two buses of each line and transformer."""
    conductors: dict
    """For each of them, the pairs of nodes that it joins."""
    nodes: dict
    """For each bus."""
    normally_open: frozenset
    declared: frozenset
    sources: dict
    """The bus of each."""
    loads: dict

    @classmethod
    def read(cls, script):
        dss = compiled(script)
        ends, conductors, sources, loads, opened, declared = {}, {}, {}, {}, set(), set()
        for name in map(str.lower, dss.Circuit.AllElementNames()):
            dss.Circuit.SetActiveElement(name)
            kind, element = name.partition(".")[0], dss.CktElement
            buses = [bus.partition(".")[0] for bus in element.BusNames()]
            if kind in ("line", "transformer"):
                numbers = np.reshape(element.NodeOrder(), (2, -1)).T[: element.NumPhases()]
                ends[name] = tuple(buses)
                conductors[name] = [(f"{buses[0]}.{a}", f"{buses[1]}.{b}") for a, b in numbers]
                if element.IsOpen(1, 0) or element.IsOpen(2, 0):
                    opened.add(name)
                if kind == "line" and dss.Properties.Value("switch").lower() in ("yes", "true"):
                    declared.add(name)
            elif kind == "vsource":
                sources[name] = buses[0]
            elif kind == "load":
                loads[name] = buses[0]
        nodes = {}
        for node in dss.Circuit.AllNodeNames():
            nodes.setdefault(node.partition(".")[0], set()).add(node)
        return cls(ends, conductors, nodes, frozenset(opened), frozenset(declared), sources, loads)

    @property
    def normally_closed(self):
        return frozenset(self.ends) - self.normally_open

    def graph(self, closed):
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((*self.ends[name], name, {}) for name in closed)
        return graph

    def islands(self, closed, grid_forming_sources):
        """The source of each live bus. Raises Unphysical unless all islands are sound."""
        graph, source_of = self.graph(closed), {}
        for name, root in grid_forming_sources.items():
            if root in source_of:
                raise Unphysical(f"{name} and {source_of[root]} share an island")
            buses = nx.node_connected_component(graph, root)
            inside = [branch for branch in closed if self.ends[branch][0] in buses]
            if len(inside) != len(buses) - 1:
                raise Unphysical(f"the island of {name} has a loop")
            wires = nx.Graph(pair for branch in inside for pair in self.conductors[branch])
            wires.add_edges_from((name, node) for node in self.nodes[root])
            reached = nx.node_connected_component(wires, name)
            if not all(self.nodes[bus] <= reached for bus in buses):
                raise Unphysical(f"the island of {name} has a dead phase")
            source_of.update(dict.fromkeys(buses, name))
        return source_of


class Unphysical(AssertionError):
    pass


@dataclass(frozen=True)
class Outcome:
    closed: frozenset
    served: frozenset
    value_kw: float
    """The served load, weighted."""
    loss_kw: float
    vmin_pu: float
    voltage_margin_pu: float
    loading_margin: float

    @property
    def safe(self):
        return self.voltage_margin_pu >= 0 and self.loading_margin >= 0


class Oracle:
    """Tries every position of every switch and load breaker. It occupies the engine."""

    def __init__(self, script, scenario):
        self.wiring = wiring = Wiring.read(script)
        self.dss = dss = compiled(f"{script}\nset tolerance=1e-8 maxiterations=200")
        limits, loads = scenario.get("limits", {}), scenario.get("loads", {})
        self.operable = wiring.declared
        if scenario.get("switches", {}).get("operable") == "all_lines":
            self.operable = frozenset(name for name in wiring.ends if name.startswith("line."))
        self.breakers = loads.get("shedding") == "breaker"
        self.ratings_a = limits.get("ratings_a", {})
        self.kva = {f"load.{x.Name()}": (x.kW(), x.kvar()) for x in dss.Loads}
        self.weights = dict.fromkeys(self.kva, 1.0) | loads.get("weights", {})
        self._outcomes, self._radial = {}, {}

        dss.Solution.Solve()
        vmin_pu, vmax_pu = limits.get("vmin_pu", 0.95), limits.get("vmax_pu", 1.05)
        self.bounds_pu = {
            node: (
                v - HEALTHY_TOLERANCE_PU if v < vmin_pu else vmin_pu,
                v + HEALTHY_TOLERANCE_PU if v > vmax_pu else vmax_pu,
            )
            for node, v in voltages_pu(dss).items()
        }

    def live_buses(self, closed):
        """None if an island is not sound."""
        if closed not in self._radial:
            try:
                self._radial[closed] = set(self.wiring.islands(closed, self.wiring.sources))
            except Unphysical:
                self._radial[closed] = None
        return self._radial[closed]

    def supplied(self, closed):
        live = self.live_buses(closed)
        return frozenset(load for load, bus in self.wiring.loads.items() if bus in live)

    def value_kw(self, served):
        return round(sum(self.kva[load][0] * self.weights[load] for load in served), 6)

    def operations(self, closed, trip):
        return len((closed ^ self.wiring.normally_closed) - {trip})

    def solve(self, closed, served=None):
        live = self.live_buses(closed)
        served = self.supplied(closed) if served is None else served
        closed = frozenset(name for name in closed if self.wiring.ends[name][0] in live)
        if (closed, served) not in self._outcomes:
            self._outcomes[closed, served] = self._power_flow(closed, served, live)
        return self._outcomes[closed, served]

    def _power_flow(self, closed, served, live):
        dss = self.dss
        for name in self.wiring.ends:
            for terminal in (1, 2):
                dss.Text.Command(f"{'close' if name in closed else 'open'} {name} {terminal}")
        for name, (kw, kvar) in self.kva.items():
            on = name in served
            dss.Text.Command(f"edit {name} kw={kw * on} kvar={kvar * on}")
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            dss.Solution.SolveDirect()
            return Outcome(closed, served, self.value_kw(served), np.inf, 0.0, -np.inf, -np.inf)
        v_pu = {n: v for n, v in voltages_pu(dss).items() if n.partition(".")[0] in live}
        margins_pu = [
            min(v - self.bounds_pu[n][0], self.bounds_pu[n][1] - v) for n, v in v_pu.items()
        ]
        loading = [current_a(dss, n) / a for n, a in self.ratings_a.items() if n in closed]
        return Outcome(
            closed,
            served,
            self.value_kw(served),
            dss.Circuit.Losses()[0] / 1000,
            min(v_pu.values()),
            min(margins_pu),
            1 - max(loading, default=0.0),
        )

    def best(self, trip):
        """The fewest operations that serve the most load, and all the plans that do so."""
        fixed = self.wiring.normally_closed - self.operable - {trip}
        ranked = {}
        for switches in subsets(self.operable - {trip}):
            if self.live_buses(closed := fixed | switches) is None:
                continue
            supplied = self.supplied(closed)
            for served in subsets(supplied) if self.breakers else [supplied]:
                rank = (-self.value_kw(served), self.operations(closed, trip))
                ranked.setdefault(rank, []).append((closed, served))
        for rank in sorted(ranked):
            if safe := [o for plan in ranked[rank] if (o := self.solve(*plan)).safe]:
                return rank[1], safe
        raise AssertionError(f"no safe state after the trip of {trip}")
