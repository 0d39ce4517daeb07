"""Damage and repairs, in the order in which they happen."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ..assets.equipment import element_names
from ..assets.lookup import NameLookup, label
from ..reading.findings import Findings
from ..reading.values import duration_text
from ..schema.communication import LINK_EVENTS
from ..schema.fields import Target
from ..schema.scenario import EventKind, Scenario


@dataclass(frozen=True)
class Event:
    """Damage, a repair, or news of either, at its minute of the run."""

    at_min: float
    """The minutes from the start of the run."""
    step: int
    """The step in which the event acts, by `event_step`. It may lie beyond the run."""
    kind: EventKind
    targets: tuple[str, ...]
    """The full names of what the event acts on, in `Feeder.elements`, `sources` or `ders`."""
    label: str
    """The target as the user wrote it."""
    expected_repair_min: float | None = None
    """The estimate that the controller is told, from the start of the run."""
    hidden: bool = False
    """Whether the controller hears of the fault only with a `report`, `clear` or `repair`."""
    expected_clear_min: float | None = None
    """The estimate for cutting a fault clear. An `announce` without it takes an earlier back."""


def step_of(at_min: float, step_min: float) -> int:
    """The first step that starts at or after this time."""
    return math.ceil(round(at_min / step_min, 9))


def step_end_min(at_min: float, step_min: float) -> float:
    """The end of the step in which this time lies."""
    return (math.floor(round(at_min / step_min, 9)) + 1) * step_min


def event_step(at_min: float, scenario: Scenario) -> int:
    """The step in which an event acts: the next to start, or with exact timing the one it is in."""
    if scenario.event_timing == "exact":
        return math.floor(round(at_min / scenario.step_min, 9))
    return step_of(at_min, scenario.step_min)


def damageable(names: NameLookup) -> set[str]:
    feeder = names.feeder
    found = element_names(feeder, names) | names.of_kind("vsource", "der")
    return found | {der.name for der in feeder.ders}


def find_damageable(target: Target, among: Collection[str], names: NameLookup) -> tuple[str, ...]:
    return names.find(target, among, "line, transformer, source or DER")


def resolve_events(
    scenario: Scenario,
    feeder: Feeder,
    operable: frozenset[str],
    steps: int | None,
    names: NameLookup,
    findings: Findings,
) -> tuple[Event, ...]:
    """The events by time, and then in the order of the file."""
    among = damageable(names)
    switches = operable | {element.name for element in feeder.elements if element.is_switch}
    linked = operable | (among - element_names(feeder, names))
    tanks = {der.name for der in feeder.ders if der.has_tank}
    events: list[tuple[int, Event]] = []
    reports: list[Event] = []
    unsure: set[str] = set()
    for i, settings in enumerate(scenario.events):
        actions = settings.actions()
        for kind, target in actions.items():
            with findings.at("events", i, kind):
                targets = find_damageable(target, among, names)
                if kind == "stuck" and not switches.issuperset(targets):
                    raise InputError(f"{targets[0]} is no switch. Add it to switches.operable.")
                if kind in LINK_EVENTS and not linked.issuperset(targets):
                    raise InputError(
                        f"{targets[0]} has no link. Name an operable switch, a source or a DER."
                    )
                if kind == "refuel" and not tanks.issuperset(targets):
                    raise InputError(f"{targets[0]} has no tank. Name a diesel that has fuel_kwh.")
                if len(actions) > 1 or findings.failed("events", i, "at"):
                    unsure.update(targets)
                step = event_step(settings.at_min, scenario)
                expected_min = settings.expected_repair_min
                event = Event(settings.at_min, step, kind, targets, label(target), expected_min)
                if (told_min := settings.reported_min or 0.0) > event.at_min:
                    told = event_step(told_min, scenario)
                    reports.append(replace(event, at_min=told_min, step=told, kind="report"))
                    event = replace(event, hidden=True)
                events.append((i, event))
    events.sort(key=lambda entry: entry[1].at_min)
    sure = [(i, event) for i, event in events if unsure.isdisjoint(event.targets)]
    for of_link in (False, True):
        _check_sequence([(i, e) for i, e in sure if (e.kind in LINK_EVENTS) == of_link], findings)
    last = "end of the run" if scenario.event_timing == "exact" else "start of the last step"
    for i, event in events:
        if steps is not None and event.step >= steps:
            findings.warn(
                ("events", i, "at"),
                f"{duration_text(event.at_min)} is after the {last}, so this "
                f"{event.kind} of {event.label} never happens.",
            )
    return tuple(sorted([*(event for _, event in events), *reports], key=lambda e: e.at_min))


def _check_sequence(events: list[tuple[int, Event]], findings: Findings) -> None:
    last: dict[str, tuple[int, Event]] = {}
    for i, event in (entry for entry in events if entry[1].kind != "refuel"):
        conflicts = {name: _conflict(event, name, last.get(name)) for name in event.targets}
        if message := next(filter(None, conflicts.values()), None):
            findings.error(("events", i, event.kind), message)
        last.update({name: (i, event) for name, conflict in conflicts.items() if not conflict})


def _conflict(event: Event, name: str, last: tuple[int, Event] | None) -> str | None:
    """Why the event cannot happen to this element after the last one that did."""
    what = name if event.label.lower() == name else f"{event.label} ({name})"
    when = duration_text(event.at_min)
    state = last[1].kind if last else "repair"
    since = f"the {state.replace('planned', 'planned work')} in events[{last[0]}]" if last else ""
    if event.kind in LINK_EVENTS and (event.kind == "offline") == (state == "offline"):
        return f"{what} is already {event.kind} at {when}. Leave this event out."
    if event.kind == "repair" and state == "repair":
        why = f", after {since}." if last else ". A trip or a fault must come first."
        return f"{what} is not damaged at {when}{why}"
    if event.kind == "clear" and state != "fault":
        why = f", after {since}." if last else "."
        return f"{what} has no fault to cut clear at {when}{why}"
    if event.kind in ("trip", "fault", "stuck", "planned") and state != "repair":
        return f"{what} is still out at {when}, after {since}. A repair must come first."
    return None
