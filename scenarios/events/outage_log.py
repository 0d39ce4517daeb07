"""An outage log: one row for each outage, or one for each event."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from ...feeders_dss.errors import InputError, Problem
from ..assets.lookup import NameLookup
from ..reading import values
from ..reading.csv_table import MAX_LISTED
from ..reading.inputs import MAX_PROBLEMS
from ..reading.stamps import ORDERS, possible_orders
from ..reading.values import plain, quoted
from ..schema.event_files import EventFileSettings
from ..schema.scenario import EventKind, Scenario
from .devices import ProtectiveDevices
from .event import Event, damageable, event_step, find_damageable
from .log_table import LogRow, LogTable
from .log_times import LogTimes, RowTimes
from .merge import Given, from_one_cause
from .open_phases import PhaseLinks, element_phases, read_phases

_KINDS: tuple[EventKind, ...] = ("trip", "fault", "clear", "repair", "stuck", "report", "announce")
_DAMAGE = ("fault", "trip", "stuck")
_FOLLOWING: dict[str, EventKind] = {"reported": "report", "cleared": "clear", "end": "repair"}
_MADE_A_DATE = re.compile(r"\d+[-. ]+[a-z]{3}|[a-z]{3}[-. ]+\d+|\d+([-/.])\d+\1\d+")

_MOMENTARY_MIN = 5.0
"""The longest momentary interruption, in minutes. By IEEE 1366 it adds no customer-minutes."""

Times = dict[str, float]
"""The minutes from the start of the run that a row gives, by column."""


@dataclass(frozen=True)
class _Entry:
    """What a row says, with the full names of its elements."""

    line: int
    kind: EventKind
    targets: tuple[str, ...]
    times: Times
    hidden: bool
    phases: str = "ABC"


def read_log(
    text: str,
    file: str,
    cause: str,
    settings: EventFileSettings,
    scenario: Scenario,
    names: NameLookup,
    devices: ProtectiveDevices,
    links: PhaseLinks,
) -> tuple[list[Given], float | None]:
    """The log's events, and the customer-minutes that it records in the run, if it gives any."""
    table = LogTable(text, file, settings.columns, settings.only)
    reader, times, wrong = _read_times(table, settings, scenario)
    among, entries = damageable(names), []
    words = {plain(row.cells["kind"]) for row in table.rows if "kind" in row.cells}
    has_kinds = not words.isdisjoint(_KINDS) or "kind" in settings.columns
    default = settings.damage or "fault"
    names.findings.warnings += table.left_out
    if "repair" not in words:
        names.findings.warnings += table.doubts
    if words and not has_kinds:
        message = f"{quoted(min(words))} is no kind of event, so every row is taken as a {default}."
        names.findings.warnings.append(Problem(message, file))
    phases = read_phases(row.cells.get("phase", "") for row in table.rows)
    for row in table.rows:
        try:
            kind = _kind(row.cells.get("kind", default) if has_kinds else default)
            hidden = values.truth(row.cells.get("hidden", False))
            targets = _targets(row, among, names, devices)
            letters = phases[row.cells.get("phase", "")] or "ABC"
            minutes = times.get(row.line, RowTimes()).minutes
            entries.append(_Entry(row.line, kind, targets, minutes, hidden, letters))
        except ValueError as error:
            wrong.append((row.line, str(error)))
            if len(wrong) > MAX_PROBLEMS:
                break
    if wrong := sorted(wrong or _out_of_turn(entries)):
        problems = [Problem(message, file, line) for line, message in wrong[:MAX_PROBLEMS]]
        if table.feeder_heading and len(entries) < len(table.rows):
            only = f"only: {{{table.feeder_heading}: NAME}}"
            problems[-1] = replace(
                problems[-1],
                message=f"{problems[-1].message} To keep one feeder's rows, set `{only}`.",
            )
        raise InputError(*problems)
    names.findings.warnings += _doubts(times, reader, file, scenario)
    names.findings.warnings += _unreadable_counts(table, reader)
    recorded_min = _recorded_customer_min(table, entries, reader, scenario)
    names.findings.warnings += islice(
        _phase_doubts(table, entries, phases, links, scenario), MAX_LISTED
    )
    entries = [part for entry in entries for part in _by_phase(entry, links)]
    # A list of elements with their kinds of event, as a run writes it, names what is faulted.
    if not (has_kinds and plain(table.headings.get("element", "")) == "element"):
        entries = _behind_devices(entries, devices)

    # A row with an end is an outage of its own, which may overlap others.
    groups = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: "end" not in entry.times):
        groups[f"{cause}/{entry.line}" if "end" in entry.times else cause].append(entry)
    given = []
    for name, group in groups.items():
        events = [event for entry in group for event in _events(entry, scenario)]
        given += from_one_cause(_from_start(sorted(events, key=lambda e: e.at_min)), name)
    return given, recorded_min


def phase_outages(
    table: LogTable,
    settings: EventFileSettings,
    scenario: Scenario,
    names: NameLookup,
    devices: ProtectiveDevices,
) -> Iterator[tuple[str, str]]:
    """Each element and its phases, for the rows in the run that give fewer than all three.

    Rows with a mistake are passed over here, since `read_log` reports them.
    """
    phases = read_phases(row.cells.get("phase", "") for row in table.rows)
    if {*phases.values()} <= {"ABC", None}:
        return
    (_, times, _), among = _read_times(table, settings, scenario), damageable(names)
    for row in (row for row in table.rows if row.line in times):
        letters = phases[row.cells.get("phase", "")] or "ABC"
        if letters != "ABC" and _touches_run(times[row.line].minutes, scenario):
            with suppress(ValueError):
                yield from ((name, letters) for name in _targets(row, among, names, devices))


def _touches_run(times: Times, scenario: Scenario) -> bool:
    return times["start"] < scenario.duration_min and times.get("end", 1.0) > 0


def _by_phase(entry: _Entry, links: PhaseLinks) -> list[_Entry]:
    """The entry with the links and taps of its phases in place of the lines that have such.

    A fault opens the links and lies on the taps, so no tie can feed those phases of its section.
    """
    pairs = [pair for name in entry.targets for pair in links.of(name, entry.phases)]
    opened, taps = tuple(link for link, _ in pairs), tuple(tap for _, tap in pairs)
    if entry.kind == "repair":
        whole = tuple(n for n in entry.targets if entry.phases == "ABC" or n not in links.links)
        return [replace(entry, targets=taps + opened + whole)]
    if not pairs or entry.kind == "stuck" or entry.phases == "ABC":
        return [entry]
    if entry.kind == "trip":
        return [replace(entry, targets=opened)]
    trips = [replace(entry, kind="trip", targets=opened)] if entry.kind == "fault" else []
    return [*trips, replace(entry, targets=taps)]


def _phase_doubts(
    table: LogTable,
    entries: list[_Entry],
    phases: dict[str, str | None],
    links: PhaseLinks,
    scenario: Scenario,
) -> Iterator[Problem]:
    """A warning for each row in the run whose phases cannot be put out on their own."""
    elements = {element.name: element for element in links.feeder.elements}
    for row, entry in zip(table.rows, entries, strict=True):
        cell, name = row.cells.get("phase", ""), entry.targets[0]
        if phases[cell] == "ABC" or not _touches_run(entry.times, scenario):
            continue
        found = (elements[n] for n in entry.targets if n in elements)
        own = {letter for e in found for letter in element_phases(links.feeder, e)} or {*"ABC"}
        if phases[cell] is None:
            why = f"its phase {quoted(cell)} is not one such as B, AC or L2" * (len(own) > 1)
        elif own.isdisjoint(entry.phases):
            why = f"{name} has no phase {entry.phases}, only {''.join(sorted(own))}"
        else:
            is_placed = own <= {*entry.phases} or name in links.links
            why = f"the phases of {name} cannot be out one by one" * (not is_placed)
        if why:
            yield Problem(f"{why}, so all of its phases are out.", table.file, row.line)


def _unreadable_counts(table: LogTable, reader: LogTimes) -> list[Problem]:
    """A warning for the first count of customers or of their minutes that is no number."""
    for row in table.rows:
        for column in row.cells.keys() & {"customers", "customer_minutes"}:
            if row.cells[column] != "-" and reader.count(row, column) is None:
                heading, cell = quoted(table.headings[column]), quoted(row.cells[column])
                message = f"{cell} under {heading} is no number, so the recorded total lacks it."
                return [Problem(message, table.file, row.line)]
    return []


def _behind_devices(entries: list[_Entry], devices: ProtectiveDevices) -> list[_Entry]:
    """Moves a fault that a row gives to a protective device into the section behind it."""
    opened = {name for e in entries if e.kind == "fault" for name in e.targets if name in devices}
    behind = {name: devices.fault_behind(name) for name in opened}
    moved, tripped = [], set[str]()
    for entry in sorted(entries, key=lambda entry: entry.times["start"]):
        if entry.kind in ("trip", "stuck"):
            tripped.update(() if "end" in entry.times else entry.targets)
        elif entry.kind == "repair" and tripped.intersection(entry.targets):
            tripped.difference_update(entry.targets)
        else:
            targets = (part for name in entry.targets for part in behind.get(name, (name,)))
            entry = replace(entry, targets=tuple(dict.fromkeys(targets)))
        moved.append(entry)
    return sorted(moved, key=lambda entry: entry.line)


def _recorded_customer_min(
    table: LogTable, entries: list[_Entry], reader: LogTimes, scenario: Scenario
) -> float | None:
    """The customer-minutes that the log records, each outage by the share of it within the run."""
    if table.headings.keys().isdisjoint(("customers", "customer_minutes")):
        return None
    total, repairs_min = 0.0, defaultdict(list)
    for entry in entries:
        if entry.kind == "repair":
            repairs_min[entry.targets].append(entry.times["start"])
    for row, entry in zip(table.rows, entries, strict=True):
        if entry.kind not in ("fault", "trip"):
            continue
        start_min = entry.times["start"]
        later = (at_min for at_min in repairs_min[entry.targets] if at_min >= start_min)
        end_min = entry.times.get("end", min(later, default=scenario.duration_min))
        within_min = max(min(end_min, scenario.duration_min) - max(start_min, 0.0), 0.0)
        if end_min - start_min <= _MOMENTARY_MIN:
            continue
        if (whole := reader.count(row, "customer_minutes")) is not None:
            per_unit = table.units_min["customer_minutes"] or 1.0
            total += whole * per_unit * within_min / (end_min - start_min)
        else:
            total += (reader.count(row, "customers") or 0.0) * within_min
    return total


def _read_times(
    table: LogTable, settings: EventFileSettings, scenario: Scenario
) -> tuple[LogTimes, dict[int, RowTimes], list[tuple[int, str]]]:
    """The reader that fits the log's dates, the times by line, and the lines that are wrong."""
    dated = ("start", "start_date", "end", "end_date")
    dates = (row.cells.get(column, "") for row in table.rows for column in dated)
    orders = max(map(possible_orders, dates), key=len, default=ORDERS[:1])
    readings = []
    for order in [settings.date_order] if settings.date_order else orders:
        reader, times, wrong = LogTimes(table, order, settings, scenario), {}, []
        for row in table.rows:
            try:
                times[row.line] = reader.of(row)
            except ValueError as error:
                wrong.append((row.line, str(error)))
        readings.append((reader, times, wrong))
    (reader, times, wrong), *others = sorted(readings, key=lambda reading: len(reading[2]))
    for _, other, its_wrong in others:
        differ = (line for line in times if times[line].minutes != other[line].minutes)
        if not its_wrong and (line := next(differ, None)):
            message = (
                "its dates can have the day or the month first. Set `date_order: day_first` or "
                "`date_order: month_first`."
            )
            wrong.append((line, message))
    return reader, times, wrong


def _doubts(
    times: dict[int, RowTimes], reader: LogTimes, file: str, scenario: Scenario
) -> list[Problem]:
    """Warnings about the times of the rows that touch the run."""
    doubts = [
        Problem(doubt, file, line)
        for line, row in times.items()
        if _touches_run(row.minutes, scenario)
        for doubt in row.doubts
    ][:MAX_LISTED]
    if scenario.date is None and reader.clock.changes(scenario.duration_min):
        message = (
            "the clocks change during the run. Set the scenario's `date`, so that printed times "
            "and daily profiles change with them."
        )
        doubts.append(Problem(message, file))
    return doubts


def _kind(cell: str) -> EventKind:
    if (word := plain(cell)) not in _KINDS:
        raise ValueError(f"its kind {quoted(cell)} is not one of {', '.join(_KINDS)}.")
    return word


def _targets(
    row: LogRow, among: Collection[str], names: NameLookup, devices: ProtectiveDevices
) -> tuple[str, ...]:
    """The elements of a row: its element, else its pair of buses, else the device that opened."""
    cells = row.cells
    if "element" not in cells and "from_bus" in cells and "to_bus" in cells:
        return find_damageable((cells["from_bus"], cells["to_bus"]), among, names)
    if not (written := cells.get("element") or cells.get("device")):
        raise ValueError("it names no element. Fill it in, or remove the row.")
    try:
        return find_damageable(written[: values.MAX_TEXT], among, names)
    except InputError as error:
        if (opened := devices.opened_by(written)) and opened in among:
            return (opened,)
        if "element" in cells and "device" in cells and written.replace(" ", "").isalpha():
            # A kind of equipment, such as "conductor", beside the device.
            return _targets(LogRow(row.line, {"device": cells["device"]}), among, names, devices)
        if not _MADE_A_DATE.fullmatch(plain(written)):
            raise
        raise ValueError(
            f"{error} A spreadsheet may have made a date of a pair of buses: give the line's name."
        ) from None


def _out_of_turn(entries: list[_Entry]) -> list[tuple[int, str]]:
    out: set[str] = set()
    wrong = []
    for entry in sorted(entries, key=lambda entry: entry.times["start"]):
        if entry.kind in _DAMAGE:
            out.update(() if "end" in entry.times else entry.targets)
        elif entry.times.keys() & _FOLLOWING:
            wrong.append((entry.line, f"a {entry.kind} has a start only, and no end."))
        elif entry.kind != "report" and (sound := sorted(set(entry.targets) - out)):
            message = f"{sound[0]} is not out before this {entry.kind}. Add the row of its damage."
            wrong.append((entry.line, message))
        if entry.kind == "repair":
            out.difference_update(entry.targets)
    return wrong


def _events(entry: _Entry, scenario: Scenario) -> list[Event]:
    times, is_fault = entry.times, entry.kind == "fault"

    def event(at_min: float, kind: EventKind) -> Event:
        return Event(at_min, event_step(at_min, scenario), kind, entry.targets, entry.targets[0])

    first = replace(
        event(times["start"], entry.kind),
        expected_repair_min=times.get("expected_repair"),
        expected_clear_min=times.get("expected_clear"),
        hidden=is_fault
        and (entry.hidden or times.get("reported", times["start"]) > times["start"]),
    )
    last_min = times.get("end", max(times.values()))
    return [first] + [
        event(times[column], kind)
        for column, kind in _FOLLOWING.items()
        if times.get(column, last_min + 1) <= last_min and (is_fault or kind == "repair")
    ]


def _from_start(events: list[Event]) -> list[Event]:
    """The events from the run's start: what is over is left out, and what stands happens then."""
    over_at: dict[str, int] = {}
    for n, event in enumerate(events):
        if event.kind == "repair" and event.at_min <= 0:
            over_at.update(dict.fromkeys(event.targets, n))
    return [
        replace(event, targets=targets, at_min=max(event.at_min, 0.0), step=max(event.step, 0))
        for n, event in enumerate(events)
        if (targets := tuple(name for name in event.targets if n > over_at.get(name, -1)))
    ]
