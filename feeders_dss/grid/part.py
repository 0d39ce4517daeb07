"""A part of a network as a feeder of its own, and the way between its arrays and the whole's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..script.excerpt import ScriptIndex
from ..typing import Bools, Ints
from .feeder import GROUND, Connection, Feeder, Source
from .network import Network
from .offers import Offer
from .state import SUSPECTED, Conditions, Damage, State

_Value = TypeVar("_Value")
_Array = TypeVar("_Array", bound=NDArray[Any])
_MAIN_SOURCE = "vsource.source"
"""The source that comes with the circuit, and so stands in every part, if only on a lone bus."""


class NotSeparable(Exception):
    """A part does not behave by itself as it does in the whole network."""


class Part:
    """The equipment on some of the buses. Its index arrays give each item's place in the whole."""

    def __init__(self, whole: Network, buses: Bools, script: ScriptIndex) -> None:
        """`script` is the index of the whole feeder's commands, followed by its `setup`."""
        self.whole, self.has_bus, feeder = whole, buses, whole.feeder
        self.buses, self.nodes = np.flatnonzero(buses), np.flatnonzero(buses[whole.node_bus])
        self.loads, self.ders, self.shunts = (
            np.flatnonzero(buses[at]) for at in (whole.load_bus, whole.der_bus, whole.shunt_bus)
        )
        self.sources = np.flatnonzero([buses[whole.bus_index[s.bus]] for s in feeder.sources])
        self._number = dict(zip(self.nodes.tolist(), range(len(self.nodes)), strict=True))
        self._number[GROUND] = GROUND
        inside = {whole.bus_names[bus] for bus in self.buses.tolist()}
        elements = [e for e in feeder.elements if inside.issuperset(e.buses)]
        own = {element.name for element in elements}
        self.regulators = np.flatnonzero([regulator.name in own for regulator in feeder.regulators])
        part = self._feeder(inside, elements)
        self.names = frozenset((*_objects(part), *(SUSPECTED + bus for bus in inside)))
        """The names of its equipment, and of the faults that may be suspected at its buses."""
        self.network = network = Network(self._with_script(part, script))
        self.branches = np.array([whole.branch_of.get(b.name, -1) for b in network.branches], int)
        self.inlets, self.outlets = (
            np.array([port for k in self.branches.tolist() for port in ports[k]], int)
            for ports in (whole.inlets, whole.outlets)
        )
        if not np.array_equal(whole.inlet_node[self.inlets], self.nodes[network.inlet_node]):
            raise NotSeparable("its branches are fed otherwise than in the whole network")

    def state(self, state: State) -> State:
        return State(
            state.open & self.names,
            state.forming & self.names,
            state.pickup[self.loads],
            state.der_kva[self.ders],
            state.taps[self.regulators],
            state.shunts_on[self.shunts],
            taken(state.home_kw, self.loads),
        )

    def changed(self, state: State, before: State, after: State) -> State:
        """A state of the whole, with what changes between two states of this part."""

        def setting(name: str, places: Ints) -> Any:
            old, new = getattr(before, name), getattr(after, name)
            return placed(getattr(state, name), places[old != new], new[old != new])

        return State(
            (state.open - (before.open - after.open)) | (after.open - before.open),
            (state.forming - (before.forming - after.forming)) | (after.forming - before.forming),
            setting("pickup", self.loads),
            setting("der_kva", self.ders),
            setting("taps", self.regulators),
            setting("shunts_on", self.shunts),
            None if state.home_kw is None else setting("added_kw", self.loads),
        )

    def conditions(self, conditions: Conditions) -> Conditions:
        homes, shaped = conditions.homes, conditions.shaped
        return Conditions(
            conditions.load_scale[self.loads],
            conditions.available_kw[self.ders],
            homes and Offer(*(kw[..., self.loads] for kw in vars(homes).values())),
            taken(conditions.external_kva, self.buses),
            shaped
            and replace(
                shaped,
                extra_kvar=shaped.extra_kvar[self.loads],
                der_kw=shaped.der_kw[self.ders],
                der_kvar=shaped.der_kvar[self.ders],
                sun_kw=shaped.sun_kw[self.ders],
                source_scale=shaped.source_scale[self.sources],
            ),
        )

    def damage(self, damage: Damage) -> Damage:
        named = (*damage.names, *damage.stuck, *damage.planned, *damage.expected_repair_min)
        return damage.without({name for name in named if name not in self.names})

    def own(self, by_name: Mapping[str, _Value]) -> dict[str, _Value]:
        """The entries for its own equipment."""
        return {name: value for name, value in by_name.items() if name in self.names}

    def _feeder(self, inside: set[str], elements: list[Any]) -> Feeder:
        feeder, nodes, connection = self.whole.feeder, self._nodes, self._connection
        buses = {
            name: replace(
                bus,
                nodes=dict(zip(bus.nodes, nodes(bus.nodes.values()), strict=True)),
                neutral=self._number[bus.neutral],
                odd_phases={self._number[node]: kv for node, kv in bus.odd_phases.items()},
            )
            for name, bus in feeder.buses.items()
            if name in inside
        }
        loads, ders = _items(feeder.loads, self.loads), _items(feeder.ders, self.ders)
        unmanaged = (item for item in feeder.unmanaged if item.connection.bus in inside)
        shunts = _items(feeder.shunts, self.shunts)
        return replace(
            feeder,
            nodes=_items(feeder.nodes, self.nodes),
            buses=buses,
            elements=tuple(replace(e, nodes=tuple(map(nodes, e.nodes))) for e in elements),
            sources=tuple(map(self._source, _items(feeder.sources, self.sources))),
            loads=tuple(replace(load, connection=connection(load.connection)) for load in loads),
            ders=tuple(replace(der, connection=connection(der.connection)) for der in ders),
            unmanaged=tuple(replace(u, connection=connection(u.connection)) for u in unmanaged),
            shunts=tuple(replace(shunt, nodes=nodes(shunt.nodes)) for shunt in shunts),
            regulators=_items(feeder.regulators, self.regulators),
            standby=(),
            comparison=None,
        )

    def _with_script(self, part: Feeder, index: ScriptIndex) -> Feeder:
        if any(der.own_inverter for der in part.ders):
            raise NotSeparable("the controls of its inverters may name others")
        whole, kept = self.whole.feeder, np.array(index.positions(self.names | {_MAIN_SOURCE}))
        count = len(whole.script.commands)
        return replace(
            part,
            script=replace(
                whole.script, commands=_items(whole.script.commands, kept[kept < count])
            ),
            setup=_items(whole.setup, kept[kept >= count] - count),
            devices=self.own(whole.devices),
        )

    def _nodes(self, nodes: Iterable[int]) -> tuple[int, ...]:
        return tuple([self._number[node] for node in nodes])

    def _connection(self, connection: Connection) -> Connection:
        number = self._number
        return Connection(
            connection.bus, tuple((number[a], number[b]) for a, b in connection.pairs)
        )

    def _source(self, source: Source) -> Source:
        phases = tuple(map(self._source, source.phases))
        return replace(source, nodes=self._nodes(source.nodes), phases=phases)


def taken(array: _Array | None, places: Ints) -> _Array | None:
    return None if array is None else array[places]  # type: ignore[return-value]


def placed(array: _Array, places: Ints, values: Any) -> _Array:
    """The array with these values in these places. It is copied unless it has them already."""
    if np.all(array[places] == values):
        return array
    array = array.copy()
    array[places] = values
    return array


def _items(items: tuple[_Value, ...], places: Iterable[int]) -> tuple[_Value, ...]:
    return tuple(items[place] for place in places)


def _objects(feeder: Feeder) -> Iterable[str]:
    """The names of all that a feeder's circuit needs, but for protection, which is not run."""
    sources = (*feeder.sources, *(part for source in feeder.sources for part in source.phases))
    kinds = feeder.elements, sources, feeder.loads, feeder.ders, feeder.unmanaged, feeder.shunts
    yield from (item.name for items in kinds for item in items)
    yield from (name for regulator in feeder.regulators for name in regulator.controls)
    yield from (name for shunt in feeder.shunts for name in shunt.controls)
