"""Reads a run folder, whether the run ended or was cut short."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.state import State
from ...feeders_dss.typing import Floats
from . import folder as files
from . import migrations
from .agreement import disagreement
from .metrics import Metrics

_TEXT_COLUMNS = (
    *("time", "by", "action", "element", "kind", "place", "reason", "quantity", "silent"),
    *("worst_violation", "worst_caused_violation", "fallback", "fallback_reason"),
)


@dataclass(frozen=True)
class Summary:
    """The content of summary.json. Sums cover the `steps` that finished.

    Attributes:
        format: The version of the folder's format.
        name: The name of the scenario.
        strategy: The name of the strategy that decided.
        steps_planned: The steps of the scenario.
        complete: Whether the run reached its end.
        steps: The steps that finished.
        demand_kwh: Scheduled demand.
        served_kwh: The demand that had supply and was not shed.
        unserved_kwh: The energy not supplied (ENS).
        weighted_unserved_kwh: The energy not supplied, with each load multiplied by its weight.
        switch_operations: Opens and closes by the controller.
        ac_rejections: Proposals that the AC check turned down.
        ac_violations: Steps in which the plant broke a normal limit.
        fallbacks: Steps that ended in a fallback.
        healthy_violations: Limits that the feeder breaks without damage.
        decision_seconds_median: The median time for a decision.
        decision_seconds_max: The longest time for a decision.
        comfort_violations: How often a home ended a step outside its comfort band.
        discomfort_degree_h: The degrees by which homes left that band, times the hours.
        repeatable: False if a decision reached the time limit.
        caused_violations: The steps in which the controller caused or worsened a broken
            limit. None if an older folder cannot tell.
        island_trips: Islands that the plant tripped.
        unserved_by_cause_kwh: `unserved_kwh` by cause, the largest first.
        messages_sent: With `communication`, the reports and commands that were sent.
        messages_lost: Those of them that never arrived.
        messages_late: Those that arrived after a later one, or after the time that they carry.
        estimate_error: The mean error of the estimated loads, as a share of their demand.
    """

    format: int
    name: str
    strategy: str
    steps_planned: int
    complete: bool = False
    steps: int = 0
    demand_kwh: float = 0.0
    served_kwh: float = 0.0
    unserved_kwh: float = 0.0
    weighted_unserved_kwh: float = 0.0
    switch_operations: int = 0
    ac_rejections: int = 0
    ac_violations: int = 0
    fallbacks: int = 0
    healthy_violations: int = 0
    decision_seconds_median: float = 0.0
    decision_seconds_max: float = 0.0
    comfort_violations: int = 0
    discomfort_degree_h: float = 0.0
    repeatable: bool = True
    caused_violations: int | None = 0
    island_trips: int = 0
    unserved_by_cause_kwh: dict[str, float] = field(default_factory=dict, hash=False)
    messages_sent: int = 0
    messages_lost: int = 0
    messages_late: int = 0
    estimate_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Run(Displayed):
    """The results of a run. Each table is a data frame, and is read when it is first used.

    Columns have their unit in their name. Steps count from 0.

    Attributes:
        folder: The folder that holds its files.
        summary: The totals of the run.
    """

    folder: Path
    summary: Summary

    @cached_property
    def metrics(self) -> Metrics:
        """SAIDI, SAIFI, CAIDI and others, over the finished steps."""
        with _reading(self._path(files.SUMMARY)) as path:
            if stored := json.loads(path.read_bytes()).get("metrics"):
                known = {key.name for key in fields(Metrics)}
                return Metrics(**{key: stored[key] for key in known & stored.keys()})
        return migrations.metrics(self.folder / files.SCENARIO, self.loads, self.events)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each step: demand, served load, voltages, violations and fallbacks."""
        steps = self._csv("steps")
        if "caused_violations" in steps:
            return steps
        return migrations.blamed_steps(steps, self.actions, self.summary.strategy)

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """A row for each state that stood for some minutes."""
        if not (self._older and self.summary.steps):
            return self._csv("timeline")
        return migrations.timeline(self.steps, self._step_min)

    @cached_property
    def decisions(self) -> list[dict[str, Any]]:
        """What the strategy reported with each decision."""
        if not self.summary.steps or self._older:
            return []
        with _reading(self._path(files.DECISIONS)) as path:
            entries = map(json.loads, path.read_bytes().split(b"\n")[:-1])
            return [entry for entry in entries if entry["step"] < self.summary.steps]

    @cached_property
    def notices(self) -> dict[str, float]:
        """What the controller warned of, each with the minute at which it first did."""
        first: dict[str, float] = {}
        for decision in self.decisions:
            if notice := decision["facts"].get("notice"):
                first.setdefault(notice, decision["at_min"])
        return first

    @cached_property
    def actions(self) -> pd.DataFrame:
        """Every operation, and every change of a tap or capacitor, with who made it."""
        return self._csv("actions")

    @cached_property
    def set_points(self) -> pd.DataFrame:
        """Each setting of a DER, load, tap or capacitor, as it changed. Older folders have none."""
        return self._newer_csv("set_points")

    @cached_property
    def crews(self) -> pd.DataFrame:
        """Each task of a crew or a mobile generator, in the order in which they set out."""
        return self._newer_csv("crews").sort_values("leave_min", kind="stable", ignore_index=True)

    @cached_property
    def crew_waits(self) -> pd.DataFrame:
        """Each spell in which a crew had no task, with its reason."""
        return self._newer_csv("crew_waits")

    @cached_property
    def communication(self) -> pd.DataFrame:
        """The messages and the error of the estimate in each step. It is empty without a link."""
        return self._newer_csv("communication")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Damage and repairs as they happened."""
        return self._csv("events")

    @cached_property
    def rejections(self) -> pd.DataFrame:
        """Why the AC check turned each proposal down."""
        return self._csv("rejections")

    @cached_property
    def healthy_violations(self) -> pd.DataFrame:
        """The limits that the feeder breaks without damage, in pu or as a share of the rating."""
        return self._csv("healthy_violations")

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """The voltage of each node in each step: in the plant, and as each model expected it."""
        return self._parquet("nodes")

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The power and loading of each phase of each line and transformer, in each step."""
        return self._parquet("lines")

    @cached_property
    def loads(self) -> pd.DataFrame:
        """What each load got and lost in each step, with `cause`, `cause_place`, `cause_detail`."""
        loads = self._parquet("loads")
        if len(loads) and self._older:
            loads = migrations.loads(loads, self._step_min)
        return migrations.blamed_loads(loads) if len(loads) and "cause" not in loads else loads

    @cached_property
    def has_causes(self) -> bool:
        """Whether lost load has its causes. In an older folder, they are all "unknown"."""
        with _reading(self._path(files.SUMMARY)) as path:
            return "unserved_by_cause_kwh" in json.loads(path.read_bytes())

    @cached_property
    def ders(self) -> pd.DataFrame:
        """The output and charge of each DER in each step."""
        return self._parquet("ders")

    @cached_property
    def homes(self) -> pd.DataFrame:
        """The power, charge and temperature of each home in each step, if there are households."""
        stored = [*self.folder.glob("homes.parquet"), *self.folder.glob(f"{files.PARTS}/homes-*")]
        return self._parquet("homes") if stored else pd.DataFrame({"step": []})

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What was doubtful in the feeder and the scenario."""
        return tuple(self.manifest.get("warnings", ()))

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of manifest.json: the versions, and the checksums of the feeder's files."""
        with _reading(self._path(files.MANIFEST)) as path:
            return dict(json.loads(path.read_bytes()))

    @cached_property
    def _older(self) -> bool:
        with _reading(self._path("steps.csv")) as path, path.open("rb") as file:
            return b",unserved_kwh" not in file.readline()

    @cached_property
    def _step_min(self) -> float:
        with _reading(self._path(files.SCENARIO)) as path:
            return migrations.step_min(path)

    def _path(self, name: str) -> Path:
        """The path of a text file. A subclass overrides this to hold the files in memory."""
        return self.folder / name

    def _newer_csv(self, name: str) -> pd.DataFrame:
        """A table that older folders lack, and that is empty for them."""
        if self._path(f"{name}.csv").exists():
            return self._csv(name)
        return pd.DataFrame(columns=files.CSV_COLUMNS[name])

    def _csv(self, name: str) -> pd.DataFrame:
        columns = files.CSV_COLUMNS[name]
        if not self.summary.steps:
            return pd.DataFrame(columns=columns)
        texts = dict.fromkeys(_TEXT_COLUMNS, str)
        with _reading(self._path(f"{name}.csv")) as path:
            data = path.read_bytes()
            if not self.summary.complete:
                data = data[: data.rfind(b"\n") + 1]  # a kill may leave half a row
            table = pd.read_csv(
                io.BytesIO(data),
                dtype=texts,
                keep_default_na=False,
                na_values=[""],
                float_precision="round_trip",
            )
            for column in texts.keys() & set(table):
                table[column] = table[column].str.removeprefix("'")
            table = table.dropna(how="all")  # a spreadsheet may save empty rows at the end
            if table["step"].isna().any():
                raise _damaged(path, "a row has no step")
            if not self.summary.complete:
                table = table[table["step"] < self.summary.steps].copy()
            self._require_agreement(name, table, path)
        return migrations.table(name, table, self._step_min) if self._older else table

    def _parquet(self, name: str) -> pd.DataFrame:
        whole, parts = self.folder / f"{name}.parquet", self.folder / files.PARTS
        if not self.summary.steps:
            return pd.DataFrame({"step": []})
        if whole.exists() or not parts.exists():
            with _reading(whole):
                return self._require_agreement(name, pd.read_parquet(whole), whole)
        with _reading(parts):
            paths = (parts / f"{name}-{step:06}.parquet" for step in range(self.summary.steps))
            table = pd.concat(map(pd.read_parquet, paths), ignore_index=True)
            return self._require_agreement(name, table, parts)

    def _require_agreement(self, name: str, table: pd.DataFrame, path: Path) -> pd.DataFrame:
        if how := disagreement(name, table, self.summary.steps, self.summary.unserved_kwh):
            raise _damaged(path, how)
        return table


def open_run(folder: str | Path) -> Run:
    """Opens the folder of a run, also of one that was cut short or is from an older release.

    Raises:
        InputError: If it is no run folder, is damaged, or needs a newer gridmend. Tables that
            disagree with the summary count as damage.
    """
    path = Path(folder) / files.SUMMARY
    if not path.is_file():
        message = f"this is no run folder: it has no {files.SUMMARY}. Name one that a run wrote."
        raise InputError(Problem(message, str(folder)))
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > files.FORMAT:
            message = f"format {data['format']} needs a newer gridmend. Upgrade it."
            raise InputError(Problem(message, str(path)))
        data = {"comfort_violations": 0, "discomfort_degree_h": 0.0} | data
        data = migrations.WITHOUT_LINK | data
        if "repeatable" not in data:
            data["repeatable"] = migrations.repeatable(path.with_name("steps.csv"))
        if older := "unserved_by_cause_kwh" not in data:
            data = migrations.blamed_summary(data)
        summary = Summary(**{key.name: data[key.name] for key in fields(Summary)})
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, repr(error)) from None
    run = Run(Path(folder).absolute(), summary)
    # Every table is held to the summary as it is read, and these at once if it claims them whole.
    for table in ("steps", "timeline") if summary.complete else ():
        getattr(run, table)
    if older and summary.ac_violations:
        return replace(
            run, summary=replace(summary, island_trips=int(run.steps["island_trips"].sum()))
        )
    return run


def read_state(run: Run, step: int) -> tuple[State, Floats | None]:
    """The plant's state at the end of a step, and its load scale if that was not the schedule's."""
    if not 0 <= step < run.summary.steps:
        last = run.summary.steps - 1
        have = f"Choose one from 0 to {last}." if last >= 0 else "It finished none."
        raise InputError(Problem(f"the run has no step {step}. {have}", str(run.folder)))
    path = _required(run.folder / files.STATES)
    with path.open(encoding="utf-8") as file:
        line = next((line for number, line in enumerate(file) if number == step), "")
    return _state(line, step, path)


def read_states(run: Run) -> Iterator[tuple[State, Floats | None]]:
    """Gives the plant's state and load scale at the end of each finished step."""
    if run.summary.steps:
        with _reading(run._path(files.STATES)) as path:
            lines = path.read_bytes().decode().split("\n")
        for step in range(run.summary.steps):
            yield _state("".join(lines[step : step + 1]), step, path)


def _state(line: str, step: int, path: Path) -> tuple[State, Floats | None]:
    try:
        data = json.loads(line)
        scale = data.get("load_scale")
        return State.from_json(data), None if scale is None else np.array(scale, float)
    except (ValueError, KeyError, TypeError):
        raise _damaged(path, f"step {step} cannot be read") from None


def _required(path: Path) -> Path:
    if not path.exists():
        raise _damaged(path, "it is missing")
    return path


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    _required(path)
    try:
        yield path
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(path, "it cannot be read") from error


def _damaged(path: Path, detail: str) -> InputError:
    message = f"the run folder is damaged ({detail}). Restore the file, or run the scenario again."
    return InputError(Problem(message, str(path)))
