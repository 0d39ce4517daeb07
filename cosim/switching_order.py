"""The switching order that is signed: a numbered step for each device, with who acts on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Damage, State
from ..feeders_dss.operation.interlocks import Operation, devices, operate
from ..feeders_dss.operation.live_switching import is_manual, opens_disconnect_under_load
from ..scenarios.case import Case
from .common.from_case import work_zones
from .switching_sheet import Sheet, customers_out

COLUMNS = (
    *("step", "part", "time", "after_min", "action", "device", "device_type", "by", "isolates"),
    *("customers_interrupted", "customers_restored", "customers_out", "note"),
)
ISOLATION_COLUMNS = ("element", "reason", "point", "device_type")
SWITCHING, RETURN = "switching", "return"
CREW, CONTROL_ROOM = "crew", "control room"
_OWN_ISOLATORS = "Open its own isolators on every side, lock them and tag them."
_Row = dict[str, Any]


def device_type(case: Case, network: Network, name: str) -> str:
    """The type of a switch, the kind of a DER, or else the class of the element."""
    if name in case.fuses:
        return "fuse"
    if name in case.feeder.devices:
        return case.feeder.devices[name].type
    if name in network.der_index:
        return case.feeder.ders[network.der_index[name]].kind
    return "source" if name in network.grid_forming_sources else name.partition(".")[0]


def isolation(case: Case, network: Network, final: State, damage: Damage) -> pd.DataFrame:
    """The points of isolation of each piece of planned work and of each fault."""
    zones = work_zones(case, network).of(final, damage)
    found = [(zone.name, "planned work", point) for zone in zones for point in zone.points]
    found += [(name, "fault", point) for name, point in _around_faults(network, final, damage)]
    rows = [
        (name, reason, pole, device_type(case, network, pole))
        for name, reason, point in found
        for pole in _poles(network, point)
    ]
    return pd.DataFrame(rows, columns=list(ISOLATION_COLUMNS))


def _poles(network: Network, name: str) -> list[str]:
    if name not in network.branch_of:
        return [name]
    return [element.name for element in network.branches[network.branch_of[name]].elements]


def _around_faults(network: Network, state: State, damage: Damage) -> Iterator[tuple[str, str]]:
    """Each fault, with each open branch or idle source that borders on its dead section."""
    supply = network.supply(state)
    section = network.components(supply.closed)
    mobile = {der.name for der in network.feeder.ders if der.mobile}
    for name in sorted(damage.faulted):
        if not (buses := network.fault_buses(frozenset({name}), supply.closed)):
            yield name, name
        elif not supply.buses[buses[0]]:
            inside = section == section[buses[0]]
            border = network.link_branch[inside[network.link_from] != inside[network.link_to]]
            yield from ((name, network.branches[k].name) for k in np.unique(border))
            for source in network.grid_forming_sources.values():
                if inside[network.bus_index[source.bus]] and source.name not in mobile:
                    yield name, source.name


@dataclass(frozen=True, eq=False)
class SwitchingOrder:
    """Writes out the sheets of one plan step by step."""

    case: Case
    network: Network
    points: pd.DataFrame
    """The table that `isolation` gives."""

    def table(self, there: Sheet, back: Sheet | None) -> pd.DataFrame:
        """The steps of a sheet, and of the return after planned work, numbered throughout.

        The last step towards each state also has that state's row of the sheet.
        """
        work = self.points[self.points["reason"] == "planned work"]
        steps = list(self._steps(there, SWITCHING))
        steps += self._permits(work, steps[-1], issuing=True)
        if back:
            first = steps[-1] | {"part": RETURN, "after_min": 0.0, "time": back.starts}
            steps += [*self._permits(work, first, issuing=False), *self._steps(back, RETURN)]
        of_states = [key for key in there.table if key not in (*COLUMNS, "order", "operation")]
        table = pd.DataFrame(steps, columns=[*COLUMNS, *of_states])
        words = [key for key in of_states if not pd.api.types.is_numeric_dtype(there.table[key])]
        return table.assign(step=table.index + 1).fillna(dict.fromkeys(words, ""))

    def _steps(self, sheet: Sheet, part: str) -> Iterator[_Row]:
        network, state, rows = self.network, sheet.start, sheet.table.to_dict("records")
        for k, (stage, row) in enumerate(zip(sheet.stages, rows, strict=True)):
            blank = self._blank(row | {"part": part})
            steps = []
            for n, operation in enumerate(stage.operations, 1):
                after = operate(network, state, operation, Damage())
                after = stage.state if n == len(stage.operations) else after
                own = blank | {"action": operation.verb, "by": self._actor(operation)}
                own["note"] = self._note(sheet, k, state, operation)
                names = devices(network, state, after, operation)
                own["customers_out"] = customers_out(self.case, network, state)
                steps += [own | self._device(name, operation.verb) for name in names]
                steps[-1] |= self._customers(state, after)
                state = after
            if not steps:
                doing = {"action": "set", "by": CONTROL_ROOM} if row["settings"] else {}
                steps = [blank | {"action": "check"} | doing | self._customers(state, stage.state)]
            yield from (*steps[:-1], row | steps[-1])
            state = stage.state

    def _blank(self, at: _Row) -> _Row:
        """A step at the same time as another, in which nobody does anything."""
        kept = {key: at[key] for key in ("part", "time", "after_min", "customers_out")}
        counts = {"customers_interrupted": 0, "customers_restored": 0}
        return dict.fromkeys(COLUMNS, "") | kept | counts | {"by": CONTROL_ROOM}

    def _actor(self, operation: Operation) -> str:
        name = operation.name
        on_site = name in self.network.branch_of and is_manual(self.network, name)
        return CREW if on_site or operation.by == "crew" else CONTROL_ROOM

    def _device(self, name: str, verb: str) -> _Row:
        isolated = self.points.loc[self.points["point"] == name, "element"]
        return {
            "device": name,
            "device_type": device_type(self.case, self.network, name),
            "isolates": ", ".join(isolated) if verb in ("open", "stop", "tag") else "",
        }

    def _customers(self, before: State, after: State) -> _Row:
        had, has = (s.pickup * self.network.supply(s).loads for s in (before, after))
        return {
            "customers_interrupted": round(self.case.customers @ (had - has).clip(min=0)),
            "customers_restored": round(self.case.customers @ (has - had).clip(min=0)),
            "customers_out": customers_out(self.case, self.network, after),
        }

    def _note(self, sheet: Sheet, k: int, before: State, operation: Operation) -> str:
        """Why an operation of stage `k` is made as it is, where a reader might wonder."""
        if loop := sheet.loops.get(k):
            angle = "" if np.isnan(loop.angle_deg) else f" across {loop.angle_deg:.1f} degrees"
            return f"Closes a loop{angle} and carries {loop.current_a:,.0f} A. Hold the taps."
        if k - 1 in sheet.loops:
            return "Opens the loop again."
        made = sheet.stages[k].operations
        for other in made[made.index(operation) + 1 :]:
            if opens_disconnect_under_load(self.network, before, other):
                return f"Takes the load off the disconnect {other.name}."
        return ""

    def _permits(self, work: pd.DataFrame, at: _Row, issuing: bool) -> list[_Row]:
        """The crew's steps between the switching and the work, or between that and the return."""
        blank = self._blank(at) | {"by": CREW}
        verb, how = ("tag", "Check that it is open, lock it and tag it.")
        action, what = "permit", "Prove it dead, earth it, and issue the permit to work."
        if not issuing:
            verb, how = "untag", "Remove the lock and the tag."
            action, what = "release", "Cancel the permit to work, and remove the earths."
        notes = dict.fromkeys(work["point"], how)
        if issuing:
            notes |= dict.fromkeys(notes.keys() & {*work["element"]}, _OWN_ISOLATORS)
        tags = [
            blank | self._device(name, verb) | {"action": verb, "note": note}
            for name, note in notes.items()
        ]
        permits = [
            blank | self._device(name, action) | {"action": action, "note": what}
            for name in work["element"].unique()
        ]
        return tags + permits if issuing else permits + tags
