"""Reads a run folder, whether the run ended or was cut short."""

from __future__ import annotations

import io
import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import pandas as pd

from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.state import State
from . import folder as files


@dataclass(frozen=True)
class Summary:
    """The content of summary.json. Sums cover the `steps` that finished."""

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


@dataclass(frozen=True, eq=False)
class Run:
    """A run folder. Each table is read when it is first used."""

    folder: Path
    summary: Summary

    @cached_property
    def steps(self) -> pd.DataFrame:
        return self._csv("steps")

    @cached_property
    def actions(self) -> pd.DataFrame:
        return self._csv("actions")

    @cached_property
    def events(self) -> pd.DataFrame:
        return self._csv("events")

    @cached_property
    def rejections(self) -> pd.DataFrame:
        return self._csv("rejections")

    @cached_property
    def healthy_violations(self) -> pd.DataFrame:
        return self._csv("healthy_violations")

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return self._parquet("nodes")

    @cached_property
    def lines(self) -> pd.DataFrame:
        return self._parquet("lines")

    @cached_property
    def loads(self) -> pd.DataFrame:
        return self._parquet("loads")

    @cached_property
    def ders(self) -> pd.DataFrame:
        return self._parquet("ders")

    def _csv(self, name: str) -> pd.DataFrame:
        text = _required(self.folder / f"{name}.csv").read_text(encoding="utf-8")
        finished = io.StringIO(text[: text.rfind("\n") + 1])  # a kill may leave half a row
        texts = dict.fromkeys(("time", "element", "place"), str)
        table = pd.read_csv(finished, dtype=texts, keep_default_na=False, na_values=[""])
        for column in table.columns.intersection(list(texts)):
            table[column] = table[column].str.removeprefix("'")
        return table[table["step"] < self.summary.steps]

    def _parquet(self, name: str) -> pd.DataFrame:
        whole, parts = self.folder / f"{name}.parquet", self.folder / files.PARTS
        if not self.summary.steps:
            return pd.DataFrame({"step": []})
        if whole.exists() or not parts.exists():
            return pd.read_parquet(_required(whole))
        paths = sorted(parts.glob(f"{name}-*.parquet"))[: self.summary.steps]
        return pd.concat(map(pd.read_parquet, paths), ignore_index=True)


def open_run(folder: str | Path) -> Run:
    """Opens the folder of an earlier run."""
    path = Path(folder) / files.SUMMARY
    if not path.is_file():
        message = f"this is no run folder: it has no {files.SUMMARY}. Name one that a run wrote."
        raise InputError(Problem(message, str(folder)))
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > files.FORMAT:
            message = f"format {data['format']} needs a newer gridmend. Upgrade it."
            raise InputError(Problem(message, str(path)))
        summary = Summary(**{field.name: data[field.name] for field in fields(Summary)})
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, repr(error)) from None
    return Run(Path(folder).absolute(), summary)


def read_state(run: Run, step: int) -> State:
    """The state of the plant at the end of a step."""
    if not 0 <= step < run.summary.steps:
        last = run.summary.steps - 1
        have = f"Choose one from 0 to {last}." if last >= 0 else "It finished none."
        raise InputError(Problem(f"the run has no step {step}. {have}", str(run.folder)))
    path = _required(run.folder / files.STATES)
    with path.open(encoding="utf-8") as file:
        line = next((line for number, line in enumerate(file) if number == step), "")
    try:
        return State.from_json(json.loads(line))
    except (ValueError, KeyError, TypeError):
        raise _damaged(path, f"step {step} cannot be read") from None


def _required(path: Path) -> Path:
    if not path.exists():
        raise _damaged(path, "it is missing")
    return path


def _damaged(path: Path, detail: str) -> InputError:
    message = f"the run folder is damaged ({detail}). Restore the file, or run the scenario again."
    return InputError(Problem(message, str(path)))
