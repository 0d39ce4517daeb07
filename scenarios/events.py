"""Damage and repairs, in the order in which they happen."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..feeders_dss.model import Feeder
from .equipment import element_names
from .findings import Findings
from .names import Names, label
from .schema import EventKind, Scenario
from .values import duration_text


@dataclass(frozen=True)
class Event:
    at_min: float
    """From the start of the run."""
    step: int
    """The first step that starts at or after `at_min`. It may lie beyond the run."""
    kind: EventKind
    targets: tuple[str, ...]
    """Full names in `Feeder.elements`, `sources` or `ders`."""
    label: str
    """The target as the user wrote it."""
    expected_repair_min: float | None = None
    """The estimate that the controller is told, from the start of the run."""


def resolve_events(
    scenario: Scenario, feeder: Feeder, steps: int | None, names: Names, findings: Findings
) -> tuple[Event, ...]:
    """The events by time, and then in the order of the file."""
    among = element_names(feeder, names) | names.of_kind("vsource", "der")
    among |= {der.name for der in feeder.ders}
    events: list[tuple[int, Event]] = []
    unsure: set[str] = set()
    for i, settings in enumerate(scenario.events):
        actions = settings.actions()
        for kind, target in actions.items():
            with findings.at("events", i, kind):
                targets = names.find(target, among, "line, transformer, source or DER")
                if len(actions) > 1 or findings.failed("events", i, "at"):
                    unsure.update(targets)
                step = math.ceil(round(settings.at_min / scenario.step_min, 9))
                expected_min = settings.expected_repair_min
                events.append(
                    (i, Event(settings.at_min, step, kind, targets, label(target), expected_min))
                )
    events.sort(key=lambda entry: entry[1].at_min)
    _check_sequence([(i, e) for i, e in events if unsure.isdisjoint(e.targets)], findings)
    for i, event in events:
        if steps is not None and event.step >= steps:
            findings.warn(
                ("events", i, "at"),
                f"{duration_text(event.at_min)} is after the start of the last step, so this "
                f"{event.kind} of {event.label} never happens.",
            )
    return tuple(event for _, event in events)


def _check_sequence(events: list[tuple[int, Event]], findings: Findings) -> None:
    last: dict[str, tuple[int, Event]] = {}
    for i, event in events:
        conflicts = {name: _conflict(event, name, last.get(name)) for name in event.targets}
        if message := next(filter(None, conflicts.values()), None):
            findings.error(("events", i, event.kind), message)
        last.update({name: (i, event) for name, conflict in conflicts.items() if not conflict})


def _conflict(event: Event, name: str, last: tuple[int, Event] | None) -> str | None:
    """Why the event cannot happen to this element after the last one that did."""
    what = name if event.label.lower() == name else f"{event.label} ({name})"
    when = duration_text(event.at_min)
    state = last[1].kind if last else "repair"
    since = f"the {state} in events[{last[0]}]" if last else ""
    if event.kind == "repair" and state == "repair":
        why = f", after {since}." if last else ". A trip or a fault must come first."
        return f"{what} is not damaged at {when}{why}"
    if event.kind == "clear" and state != "fault":
        why = f", after {since}." if last else "."
        return f"{what} has no fault to cut clear at {when}{why}"
    if event.kind in ("trip", "fault") and state != "repair":
        return f"{what} is still out at {when}, after {since}. A repair must come first."
    return None
