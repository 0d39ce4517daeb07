"""The fault currents in each protective device's zone, held against its settings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np

from ..grid.cells import operable_branches
from ..grid.devices import Device
from ..grid.network import Network
from ..grid.state import Conditions, State
from ..typing import Bools, Complexes, Ints
from .earth_reference import EarthReference
from .short_circuit import ON_PHASES, TO_EARTH, CurrentMeter, FaultedNetwork, ShortCircuit, meter
from .zones import LOW_VOLTAGE_KV, Zones

_FUSE_MELTS = 2.0
"""The multiple of its rated current from which a fuse melts, as K and T links do."""
_MOST_KA, _MOST_LOW_VOLTAGE_KA = 63.0, 150.0
"""The fault currents beyond which no switchgear of a feeder is built."""
_FEEDER_KV = 21.0
"""The highest kV to earth of a feeder. Above it, an ideal source is a fair assumption."""
_NO_WORSE = 0.99
"""The share of its reach on the healthy feeder that a device must keep, if that is too short."""
_BATCH, _REMEMBERED = 48, 20_000
"""The number of buses that are solved together, and of spare results that are kept."""


@dataclass(frozen=True)
class Reach:
    """The fault that a device is least able to see.

    Attributes:
        device: The nearest breaker, recloser or fuse.
        bus: The index of the bus with the fault.
        current_a: The current that the device measures: that of a phase, or the residual.
        needed_a: The current from which it acts.
        margin: The greatest ratio of the two among all devices on the way. Below 1, none acts.
    """

    device: str
    bus: int
    current_a: float
    needed_a: float
    margin: float


@dataclass(frozen=True)
class _AtBus:
    """What the faults at one bus draw."""

    least_a: dict[int, float]
    """The least current in each device that borders on the bus's zone, by branch."""
    reach: Reach | None


class FaultStudy:
    """Studies any state of one feeder, and solves only the faults whose supply has changed."""

    def __init__(self, network: Network, with_assumed: bool = False) -> None:
        """Switches that are only assumed to clear faults bound a zone only `with_assumed`."""
        self.network, self._feeder = network, network.feeder
        self._with_assumed = with_assumed
        self._at_bus: dict[tuple[Any, ...], _AtBus] = {}
        self._greatest_a: dict[tuple[Any, ...], float] = {}
        self._meters: dict[tuple[frozenset[str], int], CurrentMeter] = {}
        self._last: _Topology | None = None

    def with_assumed(self) -> FaultStudy:
        """The study `with_assumed` of the same feeder, which shares this one's factors."""
        study = FaultStudy(self.network, with_assumed=True)
        study._short_circuit, study._meters = self._short_circuit, self._meters
        return study

    @cached_property
    def protective(self) -> Bools:
        """The branches that have a zone."""
        devices = self._feeder.devices.values()
        names = (
            d.name
            for d in devices
            if d.clears_faults and (self._with_assumed or d.type != "switch")
        )
        return operable_branches(self.network, frozenset(names))

    def zones(self, state: State) -> Zones:
        return self._topology(state).zones

    def in_parallel(self, state: State) -> bool:
        """Whether a state has a loop that the normal one lacks, as during a closed transition."""
        return self._topology(state).in_parallel

    def devices(self, branch: int) -> list[Device]:
        """The devices of a branch: one, or one for each phase."""
        return [self._feeder.device(e.name) for e in self.network.branches[branch].elements]

    def least_fault_a(self, state: State) -> dict[int, float]:
        """The least current that a bolted fault in its zone draws through each device."""
        zones = self.zones(state)
        ends = {k: zones.far_ends(k) for k in zones.ends}
        found = self._faults_at(state, (bus for buses in ends.values() for bus in buses))
        amps = {k: [found[bus].least_a[k] for bus in buses] for k, buses in ends.items()}
        return {k: min(filterfalse(math.isnan, a), default=np.nan) for k, a in amps.items()}

    def greatest_fault_a(self, state: State, among: Iterable[int]) -> dict[int, float]:
        """The greatest current that each of these devices must break: a fault at its terminals."""
        topology = self._topology(state)
        ends = topology.zones.ends
        keys = {k: (k, topology.key(ends[k][0])) for k in among}
        new = {k: ends[k][0] for k, key in keys.items() if key not in self._greatest_a}
        for batch in topology.batches(new):
            buses, meters = [new[k] for k in batch], [[self._own_meter(k, new[k])] for k in batch]
            found = topology.cases[0].currents(buses, meters)
            has = np.array([own.siemens.any(axis=1) for (own,) in meters])
            kinds = found.possible & topology.kinds(buses)
            kinds &= ~(ON_PHASES & ~has[:, None]).any(axis=2)
            own_a = found.metered_a[:, :, 0]
            both_sides_a = np.abs([found.fault_a + own_a, own_a]).max(axis=(0, 3))
            most_a = np.fmax.reduce(np.where(kinds, both_sides_a, np.nan), axis=1)
            self._greatest_a.update(zip(map(keys.__getitem__, batch), most_a.tolist(), strict=True))
        return {k: self._greatest_a[key] for k, key in keys.items()}

    def affected(self, state: State) -> Bools:
        """The live buses whose faults can be harder to see or to break than on the healthy feeder.

        They are those that are fed another way, and all of an island that has gained a DER or a
        loop, or lost an earthing transformer or a side of a loop.
        """
        network, banks = self.network, self._earth.bank_buses
        now, usual = network.supply(state), network.supply(self.normal)
        part = network.components(now.closed & usual.closed)
        roots = [network.bus_index[s.bus] for s in self._feeder.sources if s.name in state.forming]
        rerouted = now.buses & ~np.isin(part, part[roots])
        feeding = np.concatenate([network.der_bus, banks])
        changed = now.branches & ~usual.closed & ~rerouted[self._ends].any(axis=1)
        changed |= usual.on_loops & ~now.on_loops
        islands = [*now.island[feeding[rerouted[feeding]]], *now.island[self._ends[changed]].flat]
        lost = banks[usual.buses[banks] & ~(now.buses & ~rerouted)[banks]]
        same_source = np.isin(usual.island, usual.island[lost]) & usual.buses
        return now.buses & (rerouted | same_source | np.isin(now.island, islands))

    def newly_unseen(self, state: State) -> list[Reach]:
        """The unseen faults, less those that a device sees no better on the healthy feeder."""
        if not self._has_pickups or not (among := self.affected(state)).any():
            return []
        found = {} if self.in_parallel(state) else self._unseen(state, among)
        usual = self.normally_unseen if found else {}
        return [
            reach
            for name, reach in found.items()
            if name not in usual or reach.margin < _NO_WORSE * usual[name].margin
        ]

    def _unseen(self, state: State, among: Bools) -> dict[str, Reach]:
        """For each device that is nearest to unseen faults `among` these buses, the worst one."""
        zones, worst = self.zones(state), dict[str, Reach]()
        sections = set(zones.section[among].tolist())
        watched = (
            k
            for k, (_, far) in zones.ends.items()
            if zones.section[far] in sections and self._sensing(zones.on_the_way(far))
        )
        found = self._faults_at(state, (bus for k in watched for bus in zones.far_ends(k, among)))
        reaches = (at.reach for at in found.values() if at.reach and at.reach.margin < 1)
        for reach in sorted(reaches, key=lambda reach: reach.margin):
            worst.setdefault(reach.device, reach)
        return worst

    @cached_property
    def _ends(self) -> Ints:
        """The first and the last bus of each branch."""
        network = self.network
        last = np.array([network.bus_index[branch.buses[-1]] for branch in network.branches], int)
        return np.column_stack([network.branch_bus, last])

    @cached_property
    def normal(self) -> State:
        return State.normal(self._feeder, Conditions.nominal(self._feeder))

    @cached_property
    def normally_unseen(self) -> dict[str, Reach]:
        live = self.network.supply(self.normal).buses
        return self._unseen(self.normal, live) if self._has_pickups else {}

    @cached_property
    def too_stiff(self) -> tuple[str, float] | None:
        """A bus at the head of a feeder with more fault current than a real one has, and its kA."""
        network, buses = self.network, self._feeder.buses
        heads = {source.bus for source in self._feeder.sources}
        for branch in (b for b in network.branches if b.transforms and not b.normally_open):
            if buses[branch.buses[0]].base_kv > _FEEDER_KV:
                heads.update(bus for bus in branch.buses[1:] if buses[bus].base_kv > LOW_VOLTAGE_KV)
        topology = self._topology(self.normal)
        indices = [
            network.bus_index[bus] for bus in sorted(heads) if buses[bus].base_kv < _FEEDER_KV
        ]
        for batch in _batches([bus for bus in indices if topology.zones.supply.buses[bus]]):
            found = topology.cases[0].currents(batch, [()] * len(batch))
            for row, name in enumerate(network.bus_names[bus] for bus in batch):
                ka = float(np.abs(found.fault_a[row, found.possible[row]]).max(initial=0.0)) / 1e3
                if ka > (
                    _MOST_LOW_VOLTAGE_KA if buses[name].base_kv < LOW_VOLTAGE_KV else _MOST_KA
                ):
                    return name, ka
        return None

    @cached_property
    def _has_pickups(self) -> bool:
        return any(device.has_pickup for device in self._feeder.devices.values())

    @cached_property
    def _short_circuit(self) -> ShortCircuit:
        return ShortCircuit(self.network)

    @cached_property
    def _earth(self) -> EarthReference:
        return EarthReference(self.network)

    def _topology(self, state: State) -> _Topology:
        last = self._last
        if last is None or (last.state.open, last.state.forming) != (state.open, state.forming):
            most = _REMEMBERED + 4 * len(self._feeder.devices)
            if len(self._at_bus) + len(self._greatest_a) > most:
                self._at_bus, self._greatest_a = {}, {}
            zones = Zones(self.network.supply(state), self.protective)
            last = self._last = _Topology(state, zones, self._short_circuit, self._earth)
        return last

    def _sensing(self, on_the_way: Sequence[int]) -> list[Device]:
        """The devices with pickups on the way to a fault; none if the nearest one has none."""
        devices = [device for k in on_the_way for device in self.devices(k)]
        return [d for d in devices if d.has_pickup] if devices and devices[0].has_pickup else []

    def _faults_at(self, state: State, buses: Iterable[int]) -> dict[int, _AtBus]:
        topology = self._topology(state)
        keys = {bus: topology.key(bus) for bus in buses}
        for batch in topology.batches({b: b for b, key in keys.items() if key not in self._at_bus}):
            for bus, found in zip(batch, self._solve(topology, batch), strict=True):
                self._at_bus[keys[bus]] = found
        return {bus: self._at_bus[key] for bus, key in keys.items()}

    def _solve(self, topology: _Topology, buses: list[int]) -> Iterator[_AtBus]:
        """Solves with and without the DERs that follow, since their infeed can blind a device."""
        zones, own, sensing = topology.zones, [], []
        for bus in buses:
            way, section = zones.on_the_way(bus), zones.section[bus]
            own.append([k for k in way if zones.section[zones.ends[k][1]] == section])
            sensing.append(self._sensing(way))
        borders = _filled([[self._own_meter(k, zones.ends[k][0]) for k in ks] for ks in own])
        sensors = _filled([[self._sensor(d, topology) for d in devices] for devices in sensing])
        meters = [a + b for a, b in zip(borders, sensors, strict=True)]
        cases = [case.currents(buses, meters) for case in topology.cases]
        kinds = cases[0].possible & topology.kinds(buses)
        metered_a = np.array([case.metered_a for case in cases])
        border_a, sensor_a = np.split(metered_a, [len(borders[0])], axis=3)
        phase_a = np.where(kinds[:, :, None], np.abs(border_a).max(axis=4), np.nan)
        least_a = np.fmin.reduce(phase_a, axis=(0, 2)).tolist()
        reaches = _reaches(buses, sensing, sensor_a, kinds)
        for ks, amps, reach in zip(own, least_a, reaches, strict=True):
            yield _AtBus(dict(zip(ks, amps, strict=False)), reach)

    def _own_meter(self, branch: int, bus: int) -> CurrentMeter:
        return self._meter(self.network.branches[branch].names, bus)

    def _sensor(self, device: Device, topology: _Topology) -> CurrentMeter:
        """The meter of the currents which a device measures."""
        network, (name, terminal) = self.network, device.measures_at
        branch = network.branches[network.branch_of[name]]
        bus = next(e for e in branch.elements if e.name == name).buses[terminal]
        names = frozenset({name}) - topology.state.open
        return self._meter(names, network.bus_index[bus])

    def _meter(self, names: frozenset[str], bus: int) -> CurrentMeter:
        if (names, bus) not in self._meters:
            network = self.network
            branches = {network.branch_of[name] for name in names}
            elements = [
                e for k in branches for e in network.branches[k].elements if e.name in names
            ]
            self._meters[names, bus] = meter(network, elements, bus)
        return self._meters[names, bus]


@dataclass(frozen=True, eq=False)
class _Topology:
    """One state's zones, with its networks factorised on first use."""

    state: State
    zones: Zones
    short_circuit: ShortCircuit
    earth: EarthReference

    def key(self, bus: int) -> tuple[Any, ...]:
        """All that the faults at a bus depend on. Its distance stands for the way that feeds it."""
        zones = self.zones
        way = float(zones.distance[bus]), *zones.on_the_way(bus)
        return bus, way, self._infeed[zones.supply.island[bus]], self._odd_wiring

    def kinds(self, buses: list[int]) -> Bools:
        """The kinds of fault that count at each bus. Earth faults need an earth, and its data."""
        return ~TO_EARTH | self._earthed[buses, None]

    def batches(self, buses: dict[int, int]) -> Iterator[list[int]]:
        """The keys of these buses, in batches of neighbours."""
        if buses:
            order = np.argsort(self.cases[0].rank(list(buses.values())), kind="stable")
            yield from _batches(np.array(list(buses), int)[order].tolist())

    @cached_property
    def in_parallel(self) -> bool:
        """Without a new loop, it takes one closed tie to feed each part that has no source."""
        supply, ties = self.zones.supply, self.zones.supply.network.normally_open
        parts = np.unique(supply.network.components(supply.closed & ~ties)[supply.buses])
        return bool(np.sum(supply.branches & ties) > len(parts) - len(supply.grid_forming_sources))

    @property
    def cases(self) -> list[FaultedNetwork]:
        """The strongest network, and the weakest where that is another."""
        return self.short_circuit.solved(self.state)

    @cached_property
    def _earthed(self) -> Bools:
        supply = self.zones.supply
        return self.earth.earthed(supply) & (supply.network.feeder.script.origin == "OpenDSS")

    @cached_property
    def _infeed(self) -> list[int]:
        """A hash for each island of its source, and of where its DERs and earthing banks are."""
        supply = self.zones.supply
        feeding = np.concatenate([supply.network.der_bus, self.earth.bank_buses])
        return [
            hash(
                (
                    name,
                    np.where(supply.island == island, self.zones.distance, -1)[feeding].tobytes(),
                )
            )
            for island, name in enumerate(supply.grid_forming_sources)
        ]

    @cached_property
    def _odd_wiring(self) -> tuple[bytes, frozenset[str]]:
        """The loops that are closed, and the poles and neutrals that are open."""
        supply = self.zones.supply
        branch_of = supply.network.branch_of
        partly = (n for n in self.state.open if n not in branch_of or supply.closed[branch_of[n]])
        return np.flatnonzero(
            supply.branches if self.in_parallel else supply.on_loops
        ).tobytes(), frozenset(partly)


def _reaches(
    buses: list[int], sensing: list[list[Device]], metered_a: Complexes, kinds: Bools
) -> list[Reach | None]:
    """The worst fault at each bus, from the currents by case, bus, kind, device and phase."""
    if not any(sensing):
        return [None] * len(buses)
    needed_a = np.full((2, len(buses), metered_a.shape[3]), np.nan)
    for row, devices in enumerate(sensing):
        for k, device in enumerate(devices):
            melts = _FUSE_MELTS if device.type == "fuse" else 1
            needed_a[0, row, k] = (device.phase_pickup_a or np.nan) * melts
            needed_a[1, row, k] = device.ground_pickup_a or np.nan
    amps = np.array([np.abs(metered_a).max(axis=4), np.abs(metered_a.sum(axis=4))])
    ratio = np.nan_to_num(amps / needed_a[:, None, :, None])
    # Without a phase pickup, only faults of one phase to earth can be judged.
    judged = kinds & ~(np.isnan(needed_a[0, :, :1]) & (ON_PHASES.sum(axis=1) > 1))
    margins = np.where(judged, ratio.max(axis=(0, 4)), np.inf).transpose(1, 0, 2)
    case, kind = np.divmod(margins.reshape(len(buses), -1).argmin(axis=1), len(ON_PHASES))
    rows = np.arange(len(buses))
    side = ratio[:, case, rows, kind, 0].argmax(axis=0)
    figures = amps[side, case, rows, kind, 0], needed_a[side, rows, 0], margins[rows, case, kind]
    return [
        Reach(devices[0].name, bus, *found) if devices and counts else None
        for bus, devices, counts, found in zip(
            buses, sensing, kinds.sum(axis=1), np.transpose(figures).tolist(), strict=True
        )
    ]


def _filled(meters: list[list[CurrentMeter]]) -> list[list[CurrentMeter]]:
    """The lists made equally long, with meters that measure nothing."""
    most, idle = max(map(len, meters)), CurrentMeter((), np.zeros((3, 0), complex))
    return [own + [idle] * (most - len(own)) for own in meters]


def _batches(items: list[int]) -> Iterator[list[int]]:
    return (items[k : k + _BATCH] for k in range(0, len(items), _BATCH))
