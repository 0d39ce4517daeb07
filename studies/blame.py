"""Shares the unserved energy of a run among the elements that failed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ..cosim.common.from_case import work_zones
from ..cosim.common.messages import Message
from ..cosim.plant.fuses import switchgear_of
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import State
from ..feeders_dss.typing import Bools, Floats
from ..scenarios.case import Case

NO_DAMAGE = "(no damage)"
"""The label of the energy that is lost while no element is out."""


class Blame:
    """Shares the lost energy among the damaged elements.

    A load's loss goes in equal parts to those that are out and would each cut it off. If there
    is none, as when it is shed to make room for others, it goes to all that are out.
    """

    def __init__(self, case: Case, network: Network) -> None:
        self._case, self._network = case, network
        self._normal = State.normal(case.feeder, case.realised(0))
        self._out: dict[str, Bools] = {}
        """The loads that each damaged element cuts off."""
        self.failures = Counter[str]()
        self.lost_kwh: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
        """The plain and the weighted energy that each element has cost so far."""

    def add(self, events: Iterable[Message], unserved_kwh: Floats) -> None:
        """Takes the events of a step, and what each load lost in it."""
        for_a_while: dict[str, Bools] = {}
        for event in events:
            within_step = event["at_min"] > event["step"] * self._case.scenario.step_min + 1e-6
            for name in event["targets"]:
                if within_step and name in self._out:
                    for_a_while.setdefault(name, self._out[name])
                if event["kind"] == "repair":
                    self._out.pop(name, None)
                elif event["kind"] in ("trip", "fault", "clear", "planned"):
                    self.failures[name] += name not in self._out
                    self._out[name] = self._cut_off(event["kind"], name)
        out = (self._out | for_a_while) or {NO_DAMAGE: np.ones(len(unserved_kwh), bool)}
        guilty = np.array(list(out.values()))
        guilty[:, ~guilty.any(axis=0)] = True
        parts_kwh = guilty / guilty.sum(axis=0) * unserved_kwh
        for name, kwh in zip(out, parts_kwh, strict=True):
            self.lost_kwh[name] += kwh.sum(), kwh @ self._case.weights

    def _cut_off(self, kind: str, name: str) -> Bools:
        """The loads that this damage alone leaves dark, from the normal state, after protection."""
        gear = switchgear_of(self._case, self._network, self._normal)
        gear.apply_event({"kind": kind, "targets": [name]}, name)
        isolated = work_zones(self._case, self._network).isolated(gear.state, gear.damage)
        return ~self._network.supply(isolated).loads
