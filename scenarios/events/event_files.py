"""Reads the scenario's files of events."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ..assets.lookup import NameLookup
from ..reading.calendar import RunClock
from ..reading.inputs import Inputs, is_json
from ..reading.tables import TableText
from ..schema.event_files import EventFileSettings
from ..schema.scenario import Scenario
from .devices import ProtectiveDevices
from .log_table import LogTable, find_headings
from .merge import Given
from .onm_events import read_onm
from .open_phases import PhaseLinks, with_links
from .outage_log import phase_outages, read_log

_LOG_KEYS = ("damage", "only", "columns", "date", "date_order", "decimal")


def link_logged_phases(
    scenario: Scenario, feeder: Feeder, names: NameLookup, inputs: Inputs
) -> tuple[Feeder, PhaseLinks]:
    """The feeder with an element for each phase that a log puts out on its own."""
    outages, devices = set[tuple[str, str]](), ProtectiveDevices(feeder, frozenset())
    for n, settings in enumerate(scenario.event_files):
        if settings.file is not None and not names.findings.failed("event_files", n):
            with suppress(InputError):  # `read_event_files` reports it, and reads ONM's files.
                table = LogTable(*_text(inputs, n, settings), settings.columns, settings.only)
                outages.update(phase_outages(table, settings, scenario, names, devices))
    with names.findings.at("event_files"):
        return with_links(feeder, outages)
    return feeder, PhaseLinks(feeder)


def read_event_files(
    scenario: Scenario,
    names: NameLookup,
    inputs: Inputs,
    devices: ProtectiveDevices,
    links: PhaseLinks,
) -> tuple[tuple[Given, ...], float | None]:
    """The files' events, and the customer-minutes that they record in the run, if any does."""
    findings, given, recorded = names.findings, [], []
    clock = RunClock.of(scenario)
    for n, settings in enumerate(scenario.event_files):
        key = ("event_files", n)
        if findings.failed(*key):
            continue
        if settings.file is None:
            findings.error(key, "needs a file, as in {file: outages.csv}.")
            continue
        with findings.at(*key):
            text, file = _text(inputs, n, settings)
            is_onm = is_json(text) or file.lower().endswith(".json")
            if is_onm:
                idle = [name for name in _LOG_KEYS if getattr(settings, name)]
            else:
                idle = ["timestep"] if settings.timestep_min else []
            for name in idle:
                findings.error((*key, name), f"has no effect on a file such as {file}.")
            source = text, file, f"event_files/{n}", settings, scenario, names, devices
            found, minutes = (read_onm(*source), None) if is_onm else read_log(*source, links)
            recorded += [] if minutes is None else [minutes]
            last_min = scenario.duration_min - scenario.step_min
            if not any(entry.event.step * scenario.step_min <= last_min + 1e-9 for entry in found):
                other = "" if is_onm else " In a dated log, `date` chooses the day."
                findings.warn(
                    key,
                    f"nothing in {file} happens in the run, whose steps start from "
                    f"{clock.text(0)} to {clock.text(last_min)}.{other}",
                )
            given += found
    return tuple(given), sum(recorded) if recorded else None


def _text(inputs: Inputs, number: int, settings: EventFileSettings) -> tuple[str, str]:
    key, fits = ("event_files", number, "file"), partial(_is_log, settings.columns)
    return inputs.table(key, settings.file or "", settings.sheet, fits)


def _is_log(columns: Mapping[str, str], text: str) -> object:
    return find_headings(TableText(text, ""), columns)
