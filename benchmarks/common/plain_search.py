"""A plain restoration search over OpenDSS alone, as a yardstick. It shares no code with gridmend.

It tries two ways, and keeps the better: grow each tie's area bus by bus, or energise everything and
exchange branches until no limit is broken.
"""

from __future__ import annotations

import networkx as nx
import numpy as np
import opendssdirect

Lines = frozenset[str]


class PlainSearch:
    """A search over OpenDSS alone, which grows each tie's area and exchanges branches."""

    def __init__(
        self,
        script: str,
        switches: Lines,
        ratings_a: dict[str, float],
        vmin_pu: float,
        vmax_pu: float,
    ) -> None:
        """Sets the limits. What the healthy feeder breaks may get 0.005 pu or 2 % worse."""
        self.dss = dss = opendssdirect.NewContext()
        dss.Text.Commands(script)
        dss.Text.Commands(
            "batchedit load..* vminpu=0.7 vmaxpu=1.3\nset tolerance=1e-7 maxiterations=200"
        )
        self.switches, self.ends, opened = switches, {}, set()
        names = [name.lower() for name in dss.PDElements.AllNames()]
        for name in (name for name in names if name.startswith(("line.", "transformer."))):
            dss.Circuit.SetActiveElement(name)
            self.ends[name] = [bus.partition(".")[0] for bus in dss.CktElement.BusNames()[:2]]
            if dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0):
                opened.add(name)
        self.normal = self._closed = frozenset(self.ends) - opened
        self.sources = [dss.CktElement.BusNames()[0].partition(".")[0] for _ in dss.Vsources]
        self.load_kw: dict[str, float] = {}
        for load in dss.Loads:
            bus = dss.CktElement.BusNames()[0].partition(".")[0]
            self.load_kw[bus] = self.load_kw.get(bus, 0.0) + max(load.kW(), 0.0)
        self._rating_a = np.array([ratings_a.get(name, np.inf) for name in names])
        self._node_bus = [node.partition(".")[0] for node in dss.Circuit.AllNodeNames()]
        v_pu, loading = self._solve(self.normal)
        self._low_pu = np.where(v_pu < vmin_pu, v_pu - 0.005, vmin_pu)
        self._high_pu = np.where(v_pu > vmax_pu, v_pu + 0.005, vmax_pu)
        self._most = np.where(loading > 1, 1.02 * loading, 1.0)

    def restore(self, tripped: Lines) -> tuple[float, int]:
        """The kW served, and the switch operations."""
        start, usable = self.normal - tripped, sorted(self.switches - tripped)
        plans = [start, self._grown(start, usable), self._exchanged(start, usable)]
        return max(
            (self._served_kw(plan), -len(plan ^ start)) for plan in plans if plan is not None
        )

    def _solve(self, closed: Lines) -> tuple[np.ndarray, np.ndarray]:
        for name in closed ^ self._closed:
            for terminal in (1, 2):
                self.dss.Text.Command(f"{'close' if name in closed else 'open'} {name} {terminal}")
        self._closed = closed
        self.dss.Solution.Solve()
        v_pu = np.array(self.dss.Circuit.AllBusMagPu()) * self.dss.Solution.Converged()
        return v_pu, np.array(self.dss.PDElements.AllMaxCurrents()) / self._rating_a

    def _graph(self, closed: Lines) -> nx.Graph:
        graph = nx.Graph(("grid", bus) for bus in self.sources)
        graph.add_edges_from((*self.ends[name], {"name": name}) for name in closed)
        return graph

    def _live(self, closed: Lines) -> set[str]:
        return nx.node_connected_component(self._graph(closed), "grid")

    def _served_kw(self, closed: Lines) -> float:
        return round(sum(self.load_kw.get(bus, 0.0) for bus in self._live(closed)), 6)

    def _excess(self, closed: Lines) -> float:
        v_pu, loading = self._solve(closed)
        live = self._live(closed)
        outside_pu = np.maximum(self._low_pu - v_pu, v_pu - self._high_pu).clip(0)
        outside_pu = outside_pu @ [bus in live for bus in self._node_bus]
        return float(np.nan_to_num(outside_pu + (loading - self._most).clip(0).sum(), nan=np.inf))

    def _border(self, closed: Lines, usable: list[str]) -> list[str]:
        live = self._live(closed)
        return [name for name in usable if sum(bus in live for bus in self.ends[name]) == 1]

    def _grown(self, start: Lines, usable: list[str]) -> Lines:
        live, refused = self._live(start), set()
        dark = {name for name in usable if not live.intersection(self.ends[name])}
        closed = start - dark
        while border := [name for name in self._border(closed, usable) if name not in refused]:
            for name in border:
                if name in self._border(closed, [name]) and not self._excess(closed | {name}):
                    closed |= {name}
                else:
                    refused.add(name)
        live = self._live(closed)
        return closed | {name for name in start & dark if not live.intersection(self.ends[name])}

    def _exchanged(self, closed: Lines, usable: list[str]) -> Lines | None:
        while border := self._border(closed, usable):
            closed = min((closed | {name} for name in border), key=self._excess)
        excess = self._excess(closed)
        while excess:
            graph, live, others = self._graph(closed), self._live(closed), []
            for tie in (n for n in usable if n not in closed and live.issuperset(self.ends[n])):
                loop = nx.utils.pairwise(nx.shortest_path(graph, *self.ends[tie]))
                names = (graph.edges[edge].get("name") for edge in loop)
                others += [closed - {name} | {tie} for name in names if name in self.switches]
            found = min(((self._excess(other), sorted(other)) for other in others), default=None)
            if found is None or found[0] > 0.98 * excess:
                return None
            excess, closed = found[0], frozenset(found[1])
        return closed
