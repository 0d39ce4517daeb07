"""The events file of PowerModelsONM: faults, and switches that are held or released."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...feeders_dss.errors import InputError, Problem
from ..assets.lookup import NameLookup
from ..reading import values
from ..reading.inputs import MAX_PROBLEMS, parse_json
from ..schema.event_files import EventFileSettings
from ..schema.scenario import EventKind, Scenario
from .devices import ProtectiveDevices
from .event import Event, damageable, event_step, find_damageable
from .merge import Given, from_one_cause

_FIELDS = ("timestep", "event_type", "affected_asset", "event_data")
_WORDS = {
    "state": {"closed": True, "open": False, "1": True, "0": False},
    "dispatchable": {"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False},
    "status": {"1": True, "0": False, "enabled": True, "disabled": False},
}

Change = tuple[float, EventKind]


@dataclass(frozen=True)
class _Entry:
    """One entry of the file, with its number from 1."""

    number: int
    at_min: float
    ends_min: float | None = None
    """The end of a fault that is not permanent."""
    flags: Mapping[str, bool] | None = None
    """The state, dispatchable and status that the entry of a switch sets."""


def read_onm(
    text: str,
    file: str,
    cause: str,
    settings: EventFileSettings,
    scenario: Scenario,
    names: NameLookup,
    devices: ProtectiveDevices,
) -> list[Given]:
    """The events of the file. As in ONM, a fault on a switch is one on both of its sides."""
    data = parse_json(text, file)
    if not isinstance(data, list):
        raise InputError(Problem("PowerModelsONM's events are a list, in [brackets].", file))
    among, problems = damageable(names), []
    found: dict[tuple[str, bool], dict[float, _Entry]] = defaultdict(dict)
    for number, written in enumerate(data, 1):
        try:
            entry = _entry(number, written, settings.timestep_min or 60.0)
            for name in find_damageable(values.text(written["affected_asset"]), among, names):
                found[name, entry.flags is None][entry.at_min] = entry  # the later one overrides
        except ValueError as error:
            problems.append(Problem(f"entry {number}: {error}", file))
            if len(problems) >= MAX_PROBLEMS:
                break
    if problems:
        raise InputError(*problems)

    if doubtful := [e["timestep"] for e in data if _looks_counted(e["timestep"])]:
        message = (
            f"the timestep {doubtful[0]!r} is read as hours from the start, since it is not "
            "written as a whole number. For the first step, write 1."
        )
        names.findings.warnings.append(Problem(message, file))
    ties = {element.name for element in names.feeder.elements if element.normally_open}
    given = []
    for (name, is_fault), by_time in found.items():
        entries = [by_time[at_min] for at_min in sorted(by_time)]
        changes = (
            _faults(entries) if is_fault else _switching(entries, name, name in ties, file, names)
        )
        targets = devices.faults_beside(name) if is_fault else (name,)
        events = [
            Event(at_min, event_step(at_min, scenario), kind, targets, name)
            for at_min, kind in changes
        ]
        # A switch that is held open is not broken, so no crew comes for it.
        given += (
            from_one_cause(events, f"{cause}/{name}")
            if is_fault
            else [Given(event, f"{cause}/switch") for event in events]
        )
    return given


def _looks_counted(timestep: Any) -> bool:
    hours = values.number(timestep)
    return not isinstance(timestep, int) and hours > 0 and hours.is_integer()


def _number(written: Any, key: str) -> float:
    try:
        return values.number(written)
    except ValueError:
        raise ValueError(f"its {key} is {values.quoted(written)}, and not a number.") from None


def _entry(number: int, written: Any, timestep_min: float) -> _Entry:
    if missing := [key for key in _FIELDS if not isinstance(written, dict) or key not in written]:
        raise ValueError(f"it has no {missing[0]}. An event has {', '.join(_FIELDS)}.")
    kind, details = str(written["event_type"]).strip().lower(), written["event_data"]
    if not isinstance(details, dict):
        raise ValueError("its event_data must be in {braces}.")
    timestep = written["timestep"]
    count = _number(timestep, "timestep")
    at_min = (count - 1) * timestep_min if isinstance(timestep, int) else 60 * count
    if at_min < 0:
        raise ValueError(f"timestep {timestep} is before the start. Whole numbers count from 1.")
    if kind == "switch":
        return _Entry(number, at_min, flags=dict(_flags(details)))
    if kind != "fault":
        raise ValueError(f"its event_type is {values.quoted(kind)}, and not fault or switch.")
    duration_ms = _number(details.get("duration_ms", details.get("duration", -1)), "duration")
    if duration_ms < 0 and duration_ms != -1:
        raise ValueError(f"its duration is {duration_ms:g} ms. Write -1 for a permanent fault.")
    return _Entry(number, at_min, None if duration_ms == -1 else at_min + duration_ms / 60_000)


def _flags(details: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    for key, written in details.items():
        if key in _WORDS:
            if (word := values.plain(str(written)).removesuffix(".0")) not in _WORDS[key]:
                raise ValueError(
                    f"its {key} is {values.quoted(word)}, not {', '.join(_WORDS[key])}."
                )
            yield key, _WORDS[key][word]
        elif key not in ("type", "duration_ms", "pre_event_actions", "post_event_actions"):
            raise ValueError(f"a switch has no {values.quoted(key)}, only {', '.join(_WORDS)}.")


def _faults(entries: list[_Entry]) -> Iterator[Change]:
    """The events of the file's faults.

    A fault that comes while another stands sets the end anew.
    """
    standing = False
    for entry, following in zip(entries, [*entries[1:], None], strict=True):
        if not standing:
            yield entry.at_min, "fault"
        standing = True
        if entry.ends_min is not None and (not following or entry.ends_min <= following.at_min):
            standing = False
            yield entry.ends_min, "repair"


def _switching(
    entries: list[_Entry], name: str, is_tie: bool, file: str, names: NameLookup
) -> Iterator[Change]:
    """The events of the file's switches.

    A switch that is held open is tripped, one held as it is is stuck, and any other is repaired. No
    event can close a switch, so one that is open and is to be held closed is set free.
    """
    flags = {"state": not is_tie, "dispatchable": True, "status": True}
    held: EventKind | None = None
    is_open = is_tie
    for entry in entries:
        said = entry.flags or {}
        flags |= said
        opens = said.get("state") is False
        wanted: EventKind | None = None
        if not flags["status"]:
            wanted = "trip"
        elif not flags["dispatchable"] and flags["state"] and is_open:
            message = (
                f"entry {entry.number}: an event cannot close {name} and hold it. It is in "
                "service, and left to the controller."
            )
            names.findings.warnings.append(Problem(message, file))
        elif not flags["dispatchable"]:
            wanted = "trip" if opens or held == "trip" else "stuck"
        is_open = is_open or opens or wanted == "trip"
        if wanted is None and flags["dispatchable"] and flags["state"]:
            is_open = is_tie  # The controller has had its chance to return to normal.
        if opens and held != "trip":
            held = "trip"
            yield entry.at_min, held
        if wanted != held:
            if held:
                yield entry.at_min, "repair"
            if held := wanted:
                yield entry.at_min, held
