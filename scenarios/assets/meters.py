"""The section `communication` applied to the feeder: which places have a meter."""

from __future__ import annotations

from ...feeders_dss.grid.feeder import Feeder
from ..schema.communication import LINK_EVENTS, CommunicationSettings
from ..schema.scenario import Scenario
from .equipment import element_names
from .lookup import NameLookup


def listed_meters(scenario: Scenario, feeder: Feeder, names: NameLookup) -> frozenset[str]:
    """The full names of the loads, lines and transformers in `communication.meters`."""
    found: set[str] = set()
    for i, target in enumerate(scenario.communication.meters if scenario.communication else ()):
        with names.findings.at("communication", "meters", i):
            among = element_names(feeder, names) | names.of_kind("load")
            found.update(names.find(target, among, "load, line or transformer"))
    return frozenset(found)


def link_of(scenario: Scenario) -> CommunicationSettings | None:
    """The scenario's link. Devices that go offline imply one, which is otherwise perfect."""
    listed = any(kind in LINK_EVENTS for event in scenario.events for kind in event.actions())
    struck = any("communication" in hazard.damages for hazard in scenario.hazards)
    return scenario.communication or (CommunicationSettings() if listed or struck else None)
