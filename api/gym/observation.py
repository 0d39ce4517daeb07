"""What an agent sees. It is made from the controller's situation alone, never from the plant."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ..optimizer.problem import Situation
from ..optimizer.strategy import Setup
from ..scenarios.reading.calendar import RunClock
from ..scenarios.reading.values import DAY_MIN
from .controls import Controls
from .field import FieldOrders

_MOST_LOAD_SCALE = 100.0
"""The bound on a load's scale that Gymnasium asks for. No cold-load pickup comes near it."""


class Observer:
    """Turns the controller's situation into an agent's observation."""

    def __init__(self, setup: Setup, controls: Controls, field: FieldOrders | None = None) -> None:
        self._field = field
        self._network = network = setup.scope.network
        self._scenario, self._controls, feeder = setup.case.scenario, controls, network.feeder
        self._cell = network.components(~setup.scope.operable)
        ders = feeder.ders
        self._rating_kw = np.array([der.kw for der in ders], float).clip(min=1e-9)
        self._capacity_kwh = np.array([der.kwh for der in ders], float).clip(min=1e-9)
        breakable = [e.name for e in feeder.elements] + [s.name for s in feeder.sources]
        breakable += [der.name for der in ders]
        self._part = {name: k for k, name in enumerate(breakable)}
        loads = [load.name for load in feeder.loads]
        first_buses = np.unique(self._cell, return_index=True)[1]
        labels = {
            "time": ["elapsed", "time_of_day"],
            **dict.fromkeys(("position", "ordered"), controls.names),
            "faulted": [network.bus_names[bus] for bus in first_buses],
            **dict.fromkeys(("damaged", "repair_in"), breakable),
            **dict.fromkeys(("supplied", "load_scale"), loads),
            **dict.fromkeys(("available", "charge"), (*(der.name for der in ders),)),
            **(field.labels if field else {}),
        }
        self.names = {key: tuple(names) for key, names in labels.items() if names}
        """The names of the entries under each key of an observation."""
        self._highest = {
            key: _MOST_LOAD_SCALE if key == "load_scale" else 1.0 for key in self.names
        }
        self.space = spaces.Dict(
            {
                key: spaces.Box(0.0, high, (len(self.names[key]),))
                for key, high in self._highest.items()
            }
        )

    def observe(self, situation: Situation) -> dict[str, Any]:
        network, scenario, state = self._network, self._scenario, situation.state
        damage, now_min = situation.period.damage, situation.memory.at_min
        faulted = np.zeros(len(self.names["faulted"]))
        faulted[self._cell[network.fault_buses(damage.faulted, network.closed(state.open))]] = 1
        damaged, repair_in = np.zeros((2, len(self._part)))
        for name in (damage.names | damage.stuck) & self._part.keys():
            due_min = damage.expected_repair_min.get(name, np.inf)
            damaged[self._part[name]] = 1
            repair_in[self._part[name]] = (due_min - now_min) / scenario.duration_min
        local_min = RunClock.of(scenario).local_min(now_min)
        values = {
            "time": [now_min / scenario.duration_min, local_min / DAY_MIN % 1],
            "position": self._controls.of(state),
            "ordered": self._controls.ordered(situation),
            "faulted": faulted,
            "damaged": damaged,
            "repair_in": repair_in,
            "supplied": state.pickup * network.supply(state).loads,
            "load_scale": situation.period.conditions.load_scale,
            "available": situation.period.conditions.available_kw / self._rating_kw,
            "charge": situation.stored_kwh / self._capacity_kwh,
            **(self._field.observe(situation) if self._field else {}),
        }
        return {
            key: np.clip(np.asarray(values[key], np.float32), 0, self._highest[key])
            for key in self.space
        }
