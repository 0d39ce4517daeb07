"""The load that has supply once some of the work is done.

A state is a whole number with a bit for each milestone that has come, such as a repair. What the
normal paths reach has supply. Ties and then islands take as much of the rest as they can carry.
DERs and capacitors help with kvar, and load with supply is moved to other feeders to make room.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse

from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.operation.limits import Limits
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Bools, Complexes, Floats, Ints
from ..problem import ControlScope
from .capacity import RadialFlow, Ratings
from .exchange import best_exchange
from .trunk import Trunk, Way

_ROUNDS = 4
"""How often the zones that a way could not carry are offered to other ways."""
_FEW_ZONES = 40
"""The most zones of a trunk on which other choices of ties are tried than the first."""
_MOST_EXCHANGES, _MOST_MISSES = 20, 4
"""The most open points that are moved in one state to make room, and the most in vain in a row."""
_KVAR_SHARES = (0.0, 0.5, 0.87)
"""The shares of its kVA that a following DER is tried with as kvar, at the cost of its kW."""
_SLACK = 1e-9


@dataclass
class Needs:
    """The bits that must be set before something can be used."""

    branches: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    buses: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    """A fault at a bus keeps its whole zone dead."""
    sources: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    """By the name of a source or a DER."""
    transfers: int = 0
    """The bits that must be set before any path but the normal one is used."""


class SupplyModel:
    """The share of each block of load that has supply in a state.

    Each zone is a block with the load that cannot be shed. Load that can be shed forms further
    blocks, by zone and weight. A lateral counts with the zone of the trunk on which it hangs.
    """

    def __init__(
        self,
        trunk: Trunk,
        scope: ControlScope,
        needs: Needs,
        normal: State,
        healthy: Flows,
        conditions: Conditions,
        limits: Limits,
        der_kw: Floats,
    ) -> None:
        """`healthy` is the `normal` state's flow, and `der_kw` what each DER can keep giving."""
        self.trunk, self._network, self._der_kw = trunk, trunk.network, der_kw
        self.work = 0
        """A count of the work done so far, in about the time that one vertex takes."""
        self.spare_work = 0
        """The work that is left for moving load with supply. It is dear, and not part of `work`."""
        self._read_needs(needs)
        self._read_loads(scope, conditions)
        self._fixed_kva = trunk.fold @ (
            trunk.model.shunt_kva @ normal.shunts_on + trunk.model.unmanaged_kva
        )
        usual_kva = self._demand_kva(np.ones(self._blocks), normal.der_kva)
        self._ratings = Ratings(trunk, healthy, limits, usual_kva, not scope.local.regulators)
        self._fixed_kva = self._fixed_kva + self._ratings.residue_kva.ravel()
        self._read_ways(needs)
        self._read_support(scope, normal)
        self._operable = np.array(
            [bool(edge.branches) and scope.operable[edge.branches[0]] for edge in trunk.edges]
        )

    def shares(self, state: int) -> Floats:
        """The share of each block that has supply."""
        usable = [not needs & ~state for needs in self._zone_needs]
        entries: dict[int, Way] = {}
        todo = [-1]
        while todo:
            for way, needs in self._normal_ways[todo.pop()]:
                if way.end_zone not in entries and usable[way.end_zone] and not needs & ~state:
                    entries[way.end_zone] = way
                    todo.append(way.end_zone)
        self.work += len(entries) // 2 + 20
        live = np.zeros(len(usable))
        live[list(entries)] = 1.0
        shares = live[self._block_zone]
        if len(entries) < self._trunk_zones and not self._transfer_needs & ~state:
            return self._best_transfer(state, usable, entries, shares)
        return shares

    def cautious(self) -> SupplyModel:
        """The same model, if ties carry less by as much as it can be wrong."""
        other = copy(self)
        other._ratings = self._ratings.tightened()
        return other

    def _read_needs(self, needs: Needs) -> None:
        trunk, on_trunk = self.trunk, set(self.trunk.vertex_zone)
        self._trunk_zones, self._zone_needs = len(on_trunk), [0] * len(trunk.zone_head)
        for bus, bits in needs.buses.items():
            if trunk.zone_of[bus] >= 0:
                self._zone_needs[trunk.zone_of[bus]] |= bits
        self._anchor, self._lateral_needs = list(range(len(trunk.zone_head))), list[int]()
        for zone, bus in enumerate(trunk.zone_head):
            bits = 0
            if zone not in on_trunk:
                above = trunk.zone_of[trunk.parent[bus]]
                bits = self._lateral_needs[above] | needs.branches[trunk.feeding[bus]]
                bits |= self._zone_needs[zone]
                self._anchor[zone], self._zone_needs[zone] = self._anchor[above], 0
            self._lateral_needs.append(bits)
        self._transfer_needs = needs.transfers
        self._der_needs = [needs.sources[der.name] for der in self._network.feeder.ders]
        self._der_zone = [self._anchor[zone] for zone in trunk.zone_of[self._network.der_bus]]

    def _read_loads(self, scope: ControlScope, conditions: Conditions) -> None:
        trunk, network, model = self.trunk, self._network, self.trunk.model
        zones = len(trunk.zone_head)
        load_zone = trunk.zone_of[network.load_bus]
        can_shed = scope.sheddable & (scope.shedding != "none")
        shed: dict[tuple[int, float], int] = {}
        blocks = [
            shed.setdefault((self._anchor[zone], weight), zones + len(shed))
            if sheds
            else self._anchor[zone]
            for zone, weight, sheds in zip(load_zone, scope.weights, can_shed, strict=True)
        ]
        self.load_block: Ints = np.array(blocks, int)
        self.load_needs = [self._lateral_needs[zone] for zone in load_zone]
        """The bits that each load needs on its lateral, besides supply for its block."""
        load_kva = conditions.demand_kva(network.load_kva) * network.load_connected
        load_kva *= load_zone >= 0
        self.value_kw: Floats = load_kva.real.clip(0) * scope.weights
        self._blocks = zones + len(shed)
        self._block_zone = np.array([*range(zones), *(zone for zone, _ in shed)], int)
        self._by_weight = [shed[key] for key in sorted(shed, key=lambda key: -key[1])]
        self._block_kw = np.bincount(self.load_block, self.value_kw, self._blocks)
        self._zone_kw = np.bincount(self._block_zone, self._block_kw, zones)
        loads = np.arange(len(load_kva))
        of_block = sparse.csr_array(
            (load_kva, (loads, self.load_block)), (len(loads), self._blocks)
        )
        self._block_kva = sparse.csr_array(trunk.fold @ model.load_split @ of_block)
        self._vertex_block = np.repeat(trunk.vertex_zone, 3)
        self._der_kva = (trunk.fold @ model.der_split).toarray()

    def _read_ways(self, needs: Needs) -> None:
        trunk, network, ratings = self.trunk, self._network, self._ratings
        phases = np.zeros((len(trunk.zone_head), 3), bool)
        np.logical_or.at(phases, trunk.vertex_zone, ratings.vertex_phases)
        self._normal_ways: dict[int, list[tuple[Way, int]]] = defaultdict(list)
        self._ways: dict[int, list[tuple[Way, int]]] = defaultdict(list)
        self._source_kw = np.full(len(trunk.edges), np.inf)
        self._der_of_edge: dict[int, int] = {}
        for way in trunk.outer:
            edge = trunk.edges[way.edge]
            bits = needs.sources[edge.source] if edge.source else needs.branches[edge.branches[0]]
            carried = ratings.phases[way.edge] & ratings.vertex_phases[way.end]
            if (d := network.der_index.get(edge.source)) is not None:
                self._der_of_edge[way.edge], is_normal = d, False
                self._source_kw[way.edge] = max(self._der_kw[d], _SLACK)
            else:
                is_normal = not network.normally_open[list(edge.branches)].any()
                is_normal &= way.forward or bool(network.looped[edge.branches[0]])
            if is_normal:
                self._normal_ways[way.start_zone].append((way, bits))
            if is_normal or carried[phases[way.end_zone]].all():
                self._ways[way.start_zone].append((way, bits))
        on_ways = (bits for ways in self._ways.values() for _, bits in ways)
        self.relevant = reduce(or_, [*self._zone_needs, *self._der_needs, *on_ways], 0)
        """The bits that bear on `shares`. All others concern laterals only."""

    def _read_support(self, scope: ControlScope, normal: State) -> None:
        """Finds the outputs that following DERs can have, and switches spare capacitors on."""
        feeder, model = self._network.feeder, self.trunk.model
        kva = np.array([der.kva for der in feeder.ders], float)
        most_kvar = [
            (d.kva if d.kvar is None else d.kvar) * d.reactive_control for d in feeder.ders
        ]
        fixed = np.array([der.kva_per_kw for der in feeder.ders], complex)
        self._outputs_kva: list[Complexes] = []
        for share in _KVAR_SHARES:
            kw = np.minimum(self._der_kw, np.sqrt(kva**2 - np.minimum(share * kva, most_kvar) ** 2))
            self._outputs_kva.append(
                kw * fixed + 1j * np.minimum(np.sqrt(kva**2 - kw**2), most_kvar)
            )
        more_on = [
            (shunt.y_siemens.imag.trace() > 0) - on
            if switchable or (shunt.controls and scope.local.capacitors)
            else 0.0
            for shunt, on, switchable in zip(
                feeder.shunts, normal.shunts_on, scope.switchable_shunts, strict=True
            )
        ]
        self._fixed_kva = self._fixed_kva + self.trunk.fold @ (model.shunt_kva @ np.array(more_on))

    def _demand_kva(self, shares: Floats, given_kva: Complexes) -> Complexes:
        demand_kva = self._block_kva @ shares + self._fixed_kva * shares[self._vertex_block]
        return np.asarray(demand_kva - self._der_kva @ given_kva).reshape(-1, 3)

    def _best_transfer(
        self, state: int, usable: list[bool], normal: dict[int, Way], given: Floats
    ) -> Floats:
        """The shares after the transfers. Where ways compete, each is also left out in turn."""
        entries, best, refused = dict(normal), given.copy(), set[Way]()
        self._transfer(state, usable, entries, best, refused)
        is_short = not all(way.end_zone in entries for way in refused)
        others = []
        for zone, way in entries.items() if is_short and self._trunk_zones <= _FEW_ZONES else ():
            if zone not in normal and way.start_zone in normal:
                others.append(given.copy())
                self._transfer(state, usable, dict(normal), others[-1], {way})
        if self.spare_work > 0 and (refused or (best < best[self._block_zone]).any()):
            before = self.work
            others += self._rearranged(state, usable, normal, given, best)
            self.work, self.spare_work = before, self.spare_work - (self.work - before)
        for shares in others:
            best = shares if (shares - best) @ self._block_kw > _SLACK else best
        return best

    def _rearranged(
        self, state: int, usable: list[bool], normal: dict[int, Way], given: Floats, best: Floats
    ) -> list[Floats]:
        """The shares after branch exchanges have made room; none if they cannot beat `best`.

        The zones on their normal paths may be moved to other feeders, but they keep their supply.
        """
        islands = {way for way, _ in self._ways[-1] if way.edge in self._der_of_edge}
        forest = normal | self._offers(state, usable, normal, islands)
        in_reach, in_service = np.isin(self._block_zone, list(forest)), self._in_service(state)
        if (in_reach - best).clip(0) @ self._block_kw <= _SLACK:
            return []
        demand_kva = self._demand_kva(in_reach.astype(float), self._outputs_kva[0] * in_service)
        ways = [w for zone in forest for w, needs in self._ways[zone] if not needs & ~state]
        if not (refused := self._exchange(forest, ways, demand_kva)):
            return []
        forest, needed = self._offers(state, usable, {}, refused | islands), set(normal)
        for zone, way in reversed(forest.items()):
            needed |= {way.start_zone} if zone in needed and way.start_zone >= 0 else set()
        if not needed <= forest.keys():
            return []
        entries, shares = (
            {zone: way for zone, way in forest.items() if zone in needed},
            given.copy(),
        )
        shares[list(entries)] = 1.0
        before, after = (self._margins(own, in_service) for own in (normal, entries))
        if np.any(after(shares) < np.minimum(before(given), 0.0) - _SLACK):
            return []
        self._transfer(state, usable, entries, shares, refused)
        return [shares]

    def _exchange(self, forest: dict[int, Way], ways: list[Way], demand_kva: Complexes) -> set[Way]:
        """The `ways` that stand open after branch exchanges; none if no exchange helps.

        An exchange may pass the excess on to another feeder, and none is undone.
        """
        ways = [way for way in ways if way.end_zone in forest]
        closed = first = best = {way.edge for way in forest.values()}
        entries, least, movable = list(forest.values()), np.inf, self._operable.copy()
        sources, misses = [way for way in entries if way.start < 0], 0
        for _ in range(_MOST_EXCHANGES):
            flow = RadialFlow(self._ratings, entries, self._source_kw)
            ties = [way for way in ways if way.edge not in closed and movable[way.edge]]
            self.work += 400 + len(flow.zones) * (4 + len(ties) // 2)
            excess, found = best_exchange(flow, demand_kva, ties, movable)
            if (misses := 0 if excess < least else misses + 1) == 0:
                best, least = closed, excess
            if not found or misses > _MOST_MISSES:
                break
            closed, movable[found[0].edge] = closed - {found[1]} | {found[0].edge}, False
            if len(entries := _grown(sources, ways, closed)) < len(forest):
                break  # A way on the loop lacks a phase that it would have to carry back.
        return {way for way in ways if way.edge not in best} if best != first else set()

    def _in_service(self, state: int) -> Bools:
        return np.array([not bits & ~state for bits in self._der_needs], bool)

    def _transfer(
        self,
        state: int,
        usable: list[bool],
        entries: dict[int, Way],
        shares: Floats,
        refused: set[Way],
    ) -> None:
        """Adds to `shares` what ties and islands can carry: whole zones, then load by weight."""
        normal, loading, in_service = set(entries), None, self._in_service(state)
        for _ in range(_ROUNDS):
            if not (offered := self._offers(state, usable, entries, refused)):
                break
            loading = self._loading(entries | offered, shares, in_service)
            before = len(refused)
            self._pick_up(list(offered.values()), loading, entries, shares, refused)
            if len(refused) == before:
                break
            self._drop_idle(entries, normal, shares)
        if dark := [b for b in self._by_weight if not shares[b] and shares[self._block_zone[b]]]:
            self._connect(dark, loading or self._loading(entries, shares, in_service), shares)

    def _offers(
        self, state: int, usable: list[bool], entries: dict[int, Way], refused: set[Way]
    ) -> dict[int, Way]:
        """A way into each dark zone within reach: from the grid if possible, and by few steps."""
        offered: dict[int, Way] = {}
        queue: list[tuple[bool, int, float, Way]] = []

        def reach_from(zone: int, is_island: bool, steps: int) -> None:
            for way, needs in self._ways.get(zone, ()):
                end = way.end_zone
                if end not in entries and usable[end] and not needs & ~state and way not in refused:
                    source_kw = self._source_kw[way.edge]
                    is_der = way.edge in self._der_of_edge
                    worth_kw = source_kw if is_der else self._zone_kw[end]
                    heapq.heappush(queue, (is_island or is_der, steps, -worth_kw, way))

        on_island = {-1: False}
        for zone, way in entries.items():
            on_island[zone] = on_island[way.start_zone] or way.edge in self._der_of_edge
        for zone, is_island in on_island.items():
            # DERs carry more together, so each starts an island only if no other reaches it.
            reach_from(zone, is_island, 0 if zone >= 0 else len(usable))
        while queue:
            is_island, steps, _, way = heapq.heappop(queue)
            if way.end_zone not in offered:
                offered[way.end_zone] = way
                reach_from(way.end_zone, is_island, steps + 1 if way.start >= 0 else 0)
        self.work += len(entries) + 3 * len(offered)
        return offered

    def _loading(
        self, entries: dict[int, Way], shares: Floats, in_service: Bools
    ) -> Callable[[Floats], Floats]:
        """A function that gives the margins of a forest, beyond what `shares` already breaks."""
        margins = self._margins(entries, in_service)
        excused = np.minimum(margins(shares), 0.0) - _SLACK
        return lambda tried: margins(tried) - excused

    def _margins(self, entries: dict[int, Way], in_service: Bools) -> Callable[[Floats], Floats]:
        """A function that gives a forest's margin at each vertex, with the DERs' best output."""
        flow = RadialFlow(self._ratings, entries.values(), self._source_kw)
        follows = in_service.copy()
        follows[
            [d for w in entries.values() if (d := self._der_of_edge.get(w.edge)) is not None]
        ] = 0
        self.work += 120 + 3 * len(flow.zones)

        def margins(tried: Floats) -> Floats:
            best, running = np.array([-np.inf]), follows * tried[self._der_zone]
            outputs_kva = (own_kva * running for own_kva in self._outputs_kva)
            for given_kva in {own_kva.tobytes(): own_kva for own_kva in outputs_kva}.values():
                self.work += 120 + len(flow.zones) // 2
                found, own = (
                    np.ones(self.trunk.size),
                    flow.margins(self._demand_kva(tried, given_kva)),
                )
                found[flow.vertices] = np.where(tried[flow.zones] > 0, own, 1.0)
                if (best := max(best, found, key=np.min)).min() >= 0:
                    break
            return best

        return margins

    def _pick_up(
        self,
        ways: Sequence[Way],
        loading: Callable[[Floats], Floats],
        entries: dict[int, Way],
        shares: Floats,
        refused: set[Way],
    ) -> None:
        """Energises all these zones if that is safe, and else tries each half of them."""
        fed: dict[int, Way] = {}
        for way in ways:
            if way.start_zone < 0 or way.start_zone in entries or way.start_zone in fed:
                fed[way.end_zone] = way
        if not fed:
            return
        tried, ways = shares.copy(), list(fed.values())
        tried[list(fed)] = 1.0
        if loading(tried).min() >= 0:
            entries |= fed
            shares[:] = tried
        elif len(ways) == 1:
            refused.add(ways[0])
        else:
            for half in (ways[: len(ways) // 2], ways[len(ways) // 2 :]):
                self._pick_up(half, loading, entries, shares, refused)

    def _drop_idle(self, entries: dict[int, Way], normal: set[int], shares: Floats) -> None:
        """Frees the zones without load that feed no other, so that another way can use them."""
        feeding = set()
        for zone, way in reversed(list(entries.items())):
            if zone in normal or zone in feeding or self._zone_kw[zone] > 0:
                feeding.add(way.start_zone)
            else:
                del entries[zone]
                shares[zone] = 0.0

    def _connect(
        self, blocks: list[int], loading: Callable[[Floats], Floats], shares: Floats
    ) -> None:
        """Connects these blocks of load that can be shed, each as far as there is room."""
        if not blocks:
            return
        tried = shares.copy()
        tried[blocks] = 1.0
        if (full := loading(tried)).min() >= 0:
            shares[:] = tried
        elif len(blocks) == 1:
            room = loading(shares).clip(0)[full < 0]
            shares[blocks] = (room / (room - full[full < 0])).min()
        else:
            for half in (blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]):
                self._connect(half, loading, shares)


def _grown(sources: list[Way], ways: list[Way], closed: set[int]) -> list[Way]:
    """The way into each zone that the `closed` edges join to these sources."""
    onward = defaultdict(list)
    for way in (way for way in ways if way.edge in closed):
        onward[way.start_zone].append(way)
    entries = list(sources)
    for entry in entries:
        entries += [way for way in onward[entry.end_zone] if way.edge != entry.edge]
    return entries
