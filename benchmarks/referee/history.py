"""Plays a run's events, actions and set-points in order, and gives each state that stood."""

from __future__ import annotations

from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .power_flow import Flow, Position, PowerFlow
from .record import Record, minutes

_SAME_MIN = 1e-5
_CLEAR_FAULTS = ("breaker", "recloser", "fuse")


@dataclass(frozen=True, eq=False)
class Moment:
    """One state of the run, beside the feeder as it would be without the controller."""

    step: int
    at_min: float
    position: Position
    pickup: np.ndarray
    """The share of each load that is not shed."""
    surge: np.ndarray
    """What each load draws as a cold load, over its schedule."""
    damaged: frozenset[str]
    live_faults: list[str]
    island_trips: list[str]
    """The DERs that protection stopped since the last state, with no fault in their island."""
    healthy: Flow | None
    alone: list[Position]
    """What protection alone leaves at the scheduled load: now, and before any repair whose switches
    nobody could have closed yet. A black start has no such state."""
    is_known: bool
    """False where an older folder lacks the set-points."""


class History:
    def __init__(self, record: Record, flow: PowerFlow) -> None:
        self.record, self.flow, self.wiring, self.feeder = record, flow, flow.wiring, flow.feeder
        feeder, actions = self.feeder, record.actions
        trips = actions.loc[actions["by"].eq("protection") & actions["action"].eq("open")]
        self._switches = {name for name, branch in feeder.branches.items() if branch.is_switch}
        self._switches |= feeder.operable | set(trips["element"])
        self._devices = self._clearing_faults() | set(trips["element"])
        self._black_start = "blackout" in record.scenario
        self._open = set(self.wiring.normally_open)
        self._open |= feeder.operable if self._black_start else set()
        self._forming = set() if self._black_start else set(feeder.sources)
        self._tripped, self._faulted, self._stuck = set[str](), set[str](), set[str]()
        self._island_trips: list[str] = []
        self._tripped_min: dict[str, float] = {}
        """When each element tripped. A fault of the same minute can have come first."""
        self._mended: list[tuple[float, str, bool]] = []
        """The minute of each repair or cutting clear, its element, and whether that was faulted."""
        self._values: dict[str, dict[str, float]] = {
            quantity: {} for quantity in ("tap", "capacitor", "pickup", "kw", "kvar")
        }

    def _clearing_faults(self) -> set[str]:
        """The protective devices of the file and the scenario, and each feeder's first switch.

        Remote switches count too, if the file has no relay and no recloser.
        """
        feeder, keys, wiring = self.feeder, self.record.scenario["switches"], self.wiring
        listed = [] if isinstance(keys["manual"], str) else keys["manual"]
        manual = {name for given in listed for name in feeder.named(given)}
        remote = set() if keys["manual"] == "all" else self._switches - manual
        busbar = wiring.live(self._switches, feeder.sources)
        found = {name for name in remote if busbar[wiring.nodes_of[name]].any()}
        found = found.union(*feeder.protected.values())
        if default := keys.get("default_type"):
            found |= self._switches if default in _CLEAR_FAULTS else set()
        elif not (feeder.protected["Relay"] or feeder.protected["Recloser"]):
            found |= remote
        for given, kind in keys.get("types", {}).items():
            (found.update if kind in _CLEAR_FAULTS else found.difference_update)(
                feeder.named(given)
            )
        return found

    def moments(self) -> Iterator[Moment]:
        record, wiring, values = self.record, self.wiring, self._values
        changes = self._changes()
        dark_min = minutes(record.scenario.get("blackout", ""))
        nothing = np.zeros(len(self.feeder.loads))
        coldness = self._cooled(nothing, nothing, dark_min)
        normal, step = self._normal(0, *self.flow.settings()), -1
        last_min = record.timeline.groupby("step")["at_min"].max()
        for held in record.timeline.itertuples():
            if held.step != step:
                normal = self._normal(step := held.step, normal.taps, normal.capacitors)
                if healthy := self.flow.solve(normal, own_controls=True):
                    normal = healthy.position
                if step == 0:
                    values["tap"], values["capacitor"] = dict(normal.taps), dict(normal.capacitors)
            while changes and changes[-1][0] <= held.at_min + _SAME_MIN:
                _, apply, row = changes.pop()
                apply(row)
            pickup = np.array([values["pickup"].get(x.name, 1.0) for x in self.feeder.loads])
            surge = 1 + (float(record.scenario["loads"]["cold_pickup"]["peak"]) - 1) * coldness
            position = self._position(normal.load_kva * pickup * surge)
            self._black_start &= (position.open, position.forming) != (normal.open, normal.forming)
            yield Moment(
                step,
                held.at_min,
                position,
                pickup,
                surge,
                frozenset(self._tripped | self._faulted | self._stuck),
                self._live_faults(self._forming),
                self._island_trips,
                healthy,
                [] if self._black_start else self._alone(normal, held.at_min),
                record.has_set_points
                or held.at_min == last_min[step]
                or not (self.feeder.ders or record.scenario["loads"]["shedding"] != "none"),
            )
            self._island_trips = []
            served = pickup * wiring.supplied(wiring.live(position.open, position.forming))
            coldness = self._cooled(coldness, served, held.duration_min)

    def _changes(self) -> list[tuple[float, Any, Any]]:
        """The latest comes first. Within a minute, events lead and actions have the last word."""
        record, given = self.record, self.record.set_points
        given = given[given["at_min"].eq(0) | ~given["quantity"].isin(["tap", "capacitor"])]
        tables = (record.events, self._suffer), (given, self._set), (record.actions, self._act)
        changes = [(row.at_min, apply, row) for rows, apply in tables for row in rows.itertuples()]
        return sorted(changes, key=lambda change: round(change[0], 5))[::-1]

    def _suffer(self, event: Any) -> None:
        name, branch = event.element, self.feeder.branches.get(event.element)
        if event.kind in ("clear", "repair") and name in self._tripped | self._faulted:
            self._mended.append((event.at_min, name, name in self._faulted))
        if event.kind == "stuck":
            self._stuck.add(name)
        elif event.kind == "fault":
            self._faulted.add(name)
        elif event.kind in ("trip", "clear"):
            self._faulted.discard(name)
            self._tripped.add(name)
            self._tripped_min[name] = event.at_min
            self._forming.discard(name)
            self._open |= {name} if branch else set()
        elif event.kind == "repair":
            was_out = name in self._tripped | self._faulted
            for damaged in (self._tripped, self._faulted, self._stuck):
                damaged.discard(name)
            # One pole beside closed ones goes back with its repair, and has no action of its own.
            if was_out and branch and self.wiring.parallel[frozenset(branch.buses)] - self._open:
                self._open.discard(name)

    def _act(self, action: Any) -> None:
        name, verb = action.element, action.action
        if verb == "stop" and action.by == "protection":
            just_tripped = {n for n, at_min in self._tripped_min.items() if at_min == action.at_min}
            self._island_trips += [] if self._live_faults({name}, just_tripped) else [name]
        if verb in ("open", "close"):
            (self._open.add if verb == "open" else self._open.discard)(name)
        elif verb in ("start", "stop"):
            (self._forming.add if verb == "start" else self._forming.discard)(name)
        elif verb in ("set_tap", "set_capacitor"):
            self._values[verb.removeprefix("set_")][name] = action.value

    def _set(self, row: Any) -> None:
        self._values[row.quantity][row.element] = row.value

    def _live_faults(self, forming: set[str], closed: Set[str] = frozenset()) -> list[str]:
        """An open switch has cut its own fault off. The branches in `closed` count as closed."""
        faults = sorted(self._faulted - (self._open & self._switches))
        live = self.wiring.live(self._open - closed, forming)
        return [name for name in faults if live[self.wiring.nodes_of[name]].any()]

    def _cooled(self, coldness: np.ndarray, served: np.ndarray, for_min: float) -> np.ndarray:
        """Solves dc/dt = (1 - served) (1 - c) / build_up - served c / decay for the coldness c."""
        keys = self.record.scenario["loads"]["cold_pickup"]
        rise, fall = (1 - served) / minutes(keys["build_up"]), served / minutes(keys["decay"])
        final = rise / (rise + fall)
        return final + (coldness - final) * np.exp(-(rise + fall) * for_min)

    def _normal(self, step: int, taps: Any, capacitors: Any) -> Position:
        feeder, available_kw = self.feeder, self.record.available_kw(step)
        kva = np.array([load.kva for load in feeder.loads])
        demand_kw = self.record.demand_kw(step)[[load.name for load in feeder.loads]].to_numpy()
        usual = np.full(len(kva), demand_kw.sum() / kva.real.sum())
        scale = np.divide(demand_kw, kva.real, out=usual, where=kva.real != 0)
        der_kva = {name: der.normal_kva for name, der in feeder.ders.items()}
        for name, given in der_kva.items():
            if feeder.ders[name].renewable:
                der_kva[name] = available_kw[name] * (given / given.real if given.real else 1 + 0j)
        sources = frozenset(feeder.sources)
        return Position(self.wiring.normally_open, sources, taps, capacitors, kva * scale, der_kva)

    def _position(self, load_kva: np.ndarray) -> Position:
        values = self._values
        der_kva = {
            name: complex(values["kw"].get(name, 0), values["kvar"].get(name, 0))
            for name in self.feeder.ders.keys() - self._tripped - self._faulted
        }
        taps, capacitors = dict(values["tap"]), dict(values["capacitor"])
        opened, forming = frozenset(self._open), frozenset(self._forming)
        return Position(opened, forming, taps, capacitors, load_kva, der_kva)

    def _alone(self, normal: Position, at_min: float) -> list[Position]:
        keys = self.record.scenario["switches"]
        times = [keys["remote_time"], *keys["times"].values()]
        slowest_min = max(map(minutes, times + [keys["manual_time"]] * bool(keys["manual"])))
        recent = [m for m in self._mended if at_min < m[0] + slowest_min - _SAME_MIN]
        stuck, positions = {name: name in self._open for name in self._stuck}, []
        for undone in ([], recent) if recent else ([],):
            faulted = self._faulted | {name for _, name, was_faulted in undone if was_faulted}
            out = faulted | self._tripped | {name for _, name, _ in undone}
            opened, forming = self.wiring.left_by_protection(
                self._devices, out - faulted, faulted, stuck
            )
            der_kva = {name: kva for name, kva in normal.der_kva.items() if name not in out}
            positions.append(replace(normal, open=opened, forming=forming, der_kva=der_kva))
        return positions
