"""Books each load's lost energy to its cause: the controller's, unless the plant knows better."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import SUSPECTED, Damage, State
from ...feeders_dss.typing import Floats
from ...optimizer.explain.paths import OutageArea, cells_of
from ...scenarios.case import Case
from ..common.messages import Message

UNKNOWN = "unknown"
"""The cause in a run that did not record any."""
COLUMNS = ("cause", "cause_place", "cause_detail")
_NOISE = 1e-9
"""A load that loses a smaller share of a step's demand has no cause."""

Row = tuple[str, str | None, str | None]


@dataclass(frozen=True, eq=False)
class StepCauses:
    """The causes of the energy that was lost in one step."""

    by_load: dict[int, Row]
    """Maps each load that lost energy to its cause, the place and the words."""

    def columns(self, loads: int) -> dict[str, list[str | None]]:
        rows = [self.by_load.get(load, (None, None, None)) for load in range(loads)]
        return {name: [row[k] for row in rows] for k, name in enumerate(COLUMNS)}

    def added_to(self, by_cause_kwh: Mapping[str, float], unserved_kwh: Floats) -> dict[str, float]:
        """The lost energy by cause with this step's added, the largest first."""
        sums = dict(by_cause_kwh)
        for load, (cause, _, _) in self.by_load.items():
            sums[cause] = sums.get(cause, 0.0) + float(unserved_kwh[load])
        return dict(sorted(sums.items(), key=lambda item: -item[1]))


class CauseLedger:
    """Follows a run's events, since the controller does not hear of all damage."""

    def __init__(self, case: Case, network: Network) -> None:
        self._case, self._network = case, network
        self._damage, self._hidden = Damage(), set[str]()

    def of_step(
        self, events: Iterable[Message], record: Mapping[str, Any], told: list[Message] | None
    ) -> StepCauses:
        """The causes of a step, from the plant's `record` and what the controller `told` of it."""
        for event in events:
            self._suffer(event["kind"], frozenset(event["targets"]), event.get("hidden", False))
        demand_kwh = self._case.step_h * np.abs(record["demand_kw"])
        lost = np.flatnonzero(np.abs(record["unserved_kwh"]) > _NOISE * demand_kwh).tolist()
        rows: dict[int, Row] = {
            load: (group["cause"], group["place"], group["detail"])
            for group in told or ()
            for load in group["loads"]
        }
        if lost and (self._hidden or any(_is_suspicion(group["place"]) for group in told or ())):
            rows |= self._truly_cut_off(State.from_json(record["state"]), rows)
        rows |= self._tripped(record, rows)
        rest = _interrupted(record["actions"]) if told is not None else (UNKNOWN, None, None)
        return StepCauses({load: rows.get(load, rest) for load in lost})

    def _suffer(self, kind: str, names: frozenset[str], hidden: bool) -> None:
        damage = self._damage
        if kind == "repair":
            self._damage = damage.without(names)
        elif kind == "fault":
            self._damage = replace(damage, faulted=damage.faulted | names)
        elif kind in ("trip", "clear"):
            self._damage = replace(
                damage, tripped=damage.tripped | names, faulted=damage.faulted - names
            )
        if kind not in ("announce", "offline", "online", "stuck"):
            self._hidden = self._hidden | names if hidden else self._hidden - names

    def _truly_cut_off(self, state: State, rows: dict[int, Row]) -> dict[int, Row]:
        """The faults that nobody has reported, in place of those that the controller suspects."""
        network, damage = self._network, self._damage
        cells = cells_of(network, operable_branches(network, self._case.operable), state, damage)
        area, found = OutageArea(cells, state, damage), dict[int, Row]()
        for load in np.flatnonzero(~area.supply.loads).tolist():
            place = rows.get(load, (None, None))[1]
            if cause := area.cut_off(load):
                unreported = ", not yet reported" if cause.place in self._hidden else ""
                found[load] = cause.kind, cause.place, cause.detail + unreported
            elif _is_suspicion(place):
                fault = min(self._hidden, default=place)
                found[load] = "held_back", fault, "kept dark until a fault nearby has been located"
        return found

    def _tripped(self, record: Mapping[str, Any], rows: dict[int, Row]) -> dict[int, Row]:
        """The loads of each island that protection stopped, since its source could not carry it."""
        stopped = [a for a in record["actions"] if (a["by"], a["action"]) == ("protection", "stop")]
        found: dict[int, Row] = {}
        for name in dict.fromkeys(action["element"] for action in stopped):
            why = next((text for text in record["violations"] if f" at {name}:" in text), None)
            if why or name in record["island_trips"]:
                state = State.from_json(record["state"])
                inside = self._network.supply(replace(state, forming=frozenset({name}))).loads
                dark = ~self._network.supply(state).loads
                row = "source", name, f"its island tripped ({why or 'the voltage collapsed'})"
                for load in np.flatnonzero(inside).tolist():
                    if dark[load] or load not in rows:
                        found[load] = row
        return found


def _is_suspicion(place: str | None) -> bool:
    return place is not None and place.startswith(SUSPECTED)


def _interrupted(actions: list[Message]) -> Row:
    """The cause of a load that the last plan serves, but that the plant did not get to."""
    operations = [action for action in actions if not action["action"].startswith("set_")]
    failed = [a for a in operations if a["action"].startswith(("failed_", "block_"))]
    if not operations:
        return UNKNOWN, None, None
    last = (failed or operations)[-1]
    verb = last["action"].rpartition("_")[2]
    ending = ", which failed" if failed else ""
    return "switching", last["element"], f'waits for "{verb} {last["element"]}"{ending}'
