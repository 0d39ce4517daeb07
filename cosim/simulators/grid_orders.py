"""The settings that a user's own controller gives a Grid through its child entities."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...feeders_dss.grid.state import State
from ..link.devices import Device, writable
from ..plant.plant import Plant


@dataclass
class StandingSettings:
    """The latest setting of each device that has had one. It stands until the next comes."""

    given: dict[Device, dict[str, float]] = field(default_factory=dict)

    def update(self, settings: dict[Device, dict[str, float]]) -> None:
        for device, fields in settings.items():
            self.given.setdefault(device, {}).update(fields)

    def applied_to(self, state: State) -> State:
        state = writable(state)
        for device, fields in self.given.items():
            device.write(fields, state)
        return state

    def impose(self, plant: Plant) -> None:
        """Makes the settings, and takes their regulators and capacitors off their own controls."""
        if self.given:
            plant.take_over(frozenset(device.name for device in self.given))
            plant.gear.apply_settings(self.applied_to(plant.state), "controller")
