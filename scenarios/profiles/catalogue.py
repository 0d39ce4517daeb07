"""The profiles that a scenario can name: the bundled ones, and those that it defines."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.typing import Floats
from ..reading.calendar import RunClock
from ..reading.csv_table import CsvTable
from ..reading.files import user_path
from ..reading.findings import Findings, Key
from ..reading.tables import read_table
from ..reading.values import DAY_MIN, clock_text, quoted
from ..schema.scenario import ProfileSettings, Scenario
from .profile import CONSTANT, Profile, bundled_profiles, evenly_spaced, fills_whole_days
from .timestamps import read_edges, time_columns

OWN_SHAPE = "feeder"
STANDBY_SHARE = 0.01
"""The share of its peak down to which negative PV counts as 0: an idle inverter's draw."""

_TIME_KEYS = ("time_column", "date", "date_order", "times_mark")


class Catalogue:
    """Reads and checks the scenario's profiles, and looks names up."""

    def __init__(self, scenario: Scenario, base: Path | None, findings: Findings) -> None:
        self._scenario, self._base, self._findings = scenario, base, findings
        self._clock = RunClock.of(scenario)
        self._profiles = {name: p.placed(self._clock) for name, p in bundled_profiles().items()}
        self._tables: dict[tuple[str, bool, str | None], CsvTable] = {}
        self._used: set[str] = set()
        self.texts: dict[str, str] = {}
        """The content of the file of each profile that has one."""
        for name, settings in scenario.profiles.items():
            key = ("profiles", name)
            if name in (OWN_SHAPE, "constant"):
                findings.error(key, f'"{name}" has a meaning of its own. Choose another name.')
            _check_keys(settings, key, findings)
            self._profiles[name] = CONSTANT
            if not findings.failed(*key):
                with findings.at(*key):
                    self._profiles[name] = self._read(name, settings)

    def get(self, name: str, key: Key) -> Profile:
        """The profile, or a stand-in after an error that is recorded at `key`."""
        if name not in self._profiles:
            if not self._findings.failed("profiles", name):
                known = [*self._profiles, OWN_SHAPE]
                hint = self._findings.hint(name, lambda: known)
                hint = hint or f" Define it under profiles, or use {', '.join(known[:20])}."
                self._findings.error(key, f"there is no profile {quoted(name)}.{hint}")
            return CONSTANT
        if name not in self._used:
            self._used.add(name)
            self._check_coverage(name)
        return self._profiles[name]

    def known(self, name: str) -> Profile:
        """The profile of a name that `get` has checked."""
        return self._profiles.get(name, CONSTANT)

    def warn_of_unused(self) -> None:
        for name in self._scenario.profiles:
            if name not in self._used:
                self._findings.warn(("profiles", name), "no load or DER uses this profile.")

    def _read(self, name: str, settings: ProfileSettings) -> Profile:
        table = None if settings.file is None else self._table(name, settings)
        if table is None:
            values = np.array(settings.values, dtype=float)
        else:
            times = time_columns(table, settings)
            column = table.value_column(settings.column, times)
            values = table.numbers(column, settings.decimal)
        lowest = int(values.argmin())
        if values[lowest] < -STANDBY_SHARE * max(values.max(), 0.0):
            message = f"the value {values[lowest]:g} is negative, and a multiplier cannot be."
            raise InputError(table.problem(lowest, message) if table else Problem(message))
        values = np.maximum(values, 0.0)
        if settings.normalise:
            if not values.any():
                raise InputError("every value is 0, so there is no peak to normalise to.")
            values = values / values.max()
        if table is not None and (line := table.lone_blank_line()):
            message = "this blank line is skipped. If a value is missing, later ones come early."
            self._findings.warnings.append(Problem(message, table.file, line))
        if table is None or settings.step_min is not None:
            return self._spaced(values, settings)
        edges = read_edges(table, times, settings, self._clock)
        self._findings.warnings += [w for w in edges.warnings if w not in self._findings.warnings]
        profile = Profile(edges.edges_min, values[edges.rows], edges.repeats)
        if not edges.dated:
            profile = profile.placed(self._clock)
        elif edges.by_local_clock:
            profile = profile.by_local_clock(self._clock)
        self._warn_of_gap(name, profile)
        return profile

    def _table(self, name: str, settings: ProfileSettings) -> CsvTable:
        overridden = self._findings.is_overridden(("profiles", name, "file"))
        path = user_path(settings.file or "", None if overridden else self._base)
        which = (str(path), settings.decimal == "comma", settings.sheet)
        if which not in self._tables:
            given = self._findings.given.get(settings.file or "")
            text = given or read_table(path, settings.sheet, lambda text: CsvTable(text, ""))
            self._tables[which] = CsvTable(text, str(path), decimal_comma=which[1])
        self.texts[name] = self._tables[which].text
        return self._tables[which].with_heading(settings.column)

    def _spaced(self, values: Floats, settings: ProfileSettings) -> Profile:
        step_min, start_min = settings.step_min or DAY_MIN, settings.start_min
        if start_min is None:
            daily = fills_whole_days(step_min * len(values))
            start_min = 0.0 if daily else self._scenario.start_min
        profile = evenly_spaced(values, step_min, start_min)
        return profile.placed(self._clock) if profile.repeats else profile

    def _run_min(self, profile: Profile) -> tuple[float, float]:
        """The start and the end of the run, on the scale of a profile's edges."""
        start_min, duration_min = self._scenario.start_min, self._scenario.duration_min
        if profile.leads_min:
            return start_min, self._clock.local_min(duration_min)
        return start_min, start_min + duration_min

    def _text(self, profile: Profile, edge_min: float) -> str:
        """The local time of a profile's edge."""
        if profile.leads_min:
            return clock_text(edge_min)
        return self._clock.text(edge_min - self._scenario.start_min)

    def _warn_of_gap(self, name: str, profile: Profile) -> None:
        """Warns of missing rows: an otherwise even series has a longer interval during the run."""
        edges_min, (start_min, end_min) = profile.edges_min, self._run_min(profile)
        lengths_min = np.diff(edges_min)
        usual_min = np.median(lengths_min)
        gaps = lengths_min > 1.5 * usual_min
        during = np.flatnonzero(gaps & (edges_min[1:] > start_min) & (edges_min[:-1] < end_min))
        if during.size and np.isclose(lengths_min, usual_min).mean() > 0.8:
            first, last = (self._text(profile, edges_min[during[0] + n]) for n in (0, 1))
            self._findings.warn(
                ("profiles", name),
                f"the file has no row between {first} and {last}. The value of {first} holds.",
            )

    def _check_coverage(self, name: str) -> None:
        profile = self._profiles[name]
        start_min, end_min = self._run_min(profile)
        if profile.repeats or any(map(self._findings.failed, ("start", "duration"))):
            return
        first_min, last_min = profile.edges_min[[0, -1]]
        if first_min > start_min + 1e-6 or last_min < end_min - 1e-6:
            timed = self._scenario.profiles[name].step_min is None
            other = " In a dated file, `date` chooses the day." if timed else ""
            first, last, start, end = (
                self._text(profile, at_min) for at_min in (first_min, last_min, start_min, end_min)
            )
            self._findings.error(
                ("profiles", name),
                f"covers {first} to {last}, and the run lasts from {start} to {end}. Give values "
                f"for the whole run, or for whole days, which repeat.{other}",
            )


def _check_keys(settings: ProfileSettings, key: Key, findings: Findings) -> None:
    if findings.failed(*key):
        return
    if (settings.file is None) == (not settings.values):
        findings.error(key, "needs either a file or a list of values.")
        return
    idle: dict[str, str] = {}
    if settings.step_min is not None:
        idle = dict.fromkeys(_TIME_KEYS, "has no effect when `step` spaces the values")
    elif settings.file is None:
        findings.error(key, "needs `step`, the time for which each value holds, such as 1h.")
    elif settings.start_min is not None:
        findings.error((*key, "start"), "needs `step`. Without it, the file gives the times.")
    if settings.file is None:
        idle = dict.fromkeys(("sheet", "column", "decimal", *_TIME_KEYS), "applies only to a file")
    for name, reason in idle.items():
        if getattr(settings, name) is not None:
            findings.error((*key, name), f"{reason}. Leave it out.")
