"""What a run folder says that happened, as plain tables."""

from __future__ import annotations

import json
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

_UNIT_MIN = {"d": 1440.0, "h": 60.0, "min": 1.0, "s": 1 / 60}


class CannotJudge(Exception):
    """The run or its feeder has something that the referee does not model."""


def minutes(duration: str) -> float:
    parts = re.findall(r"([\d.e+-]+)\s*(d|h|min|s)", duration)
    return sum(float(number) * _UNIT_MIN[unit] for number, unit in parts)


class Record:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / "loads.parquet").is_file():
            raise CannotJudge(f"{folder} holds no finished run.")
        self.scenario: dict[str, Any] = YAML(typ="base").load(folder / "scenario.yaml")
        """Every value is text, and every default is filled in."""
        if (folder / "homes.parquet").exists() or self.scenario["loads"]["profile"] == "feeder":
            raise CannotJudge("the referee models neither households nor the file's own shapes.")
        self.step_min = minutes(self.scenario["step"])
        self.actions, self.timeline = self._csv("actions"), self._csv("timeline")
        self.events = self._csv("events")
        if self.scenario["event_timing"] == "step":
            self.events["at_min"] = self.events["step"] * self.step_min
        self.events["at_min"] = self.events["at_min"].clip(lower=0.0)
        self._loads, self.ders = (
            pd.read_parquet(folder / f"{table}.parquet") for table in ("loads", "ders")
        )
        self.has_set_points = (folder / "set_points.csv").exists()
        """An older folder has only the set-points with which each step ended."""

    def demand_kw(self, step: int) -> pd.Series:
        return self._of_step(self._loads, step, "load", "demand_kw")

    def available_kw(self, step: int) -> pd.Series:
        return self._of_step(self.ders, step, "der", "available_kw")

    @cached_property
    def set_points(self) -> pd.DataFrame:
        if self.has_set_points:
            return self._csv("set_points")
        last_min, rows = self.timeline.groupby("step")["at_min"].max(), []
        loads, ders = self.demand_kw(0).index, self.available_kw(0).index
        for line in (self.folder / "states.jsonl").read_text("utf-8").splitlines():
            state = json.loads(line)
            for quantity, key, names in (
                ("pickup", "pickup", loads),
                ("kw", "der_kw", ders),
                ("kvar", "der_kvar", ders),
            ):
                at_min = last_min[state["step"]]
                rows += [(at_min, n, quantity, v) for n, v in zip(names, state[key], strict=True)]
        return pd.DataFrame(rows, columns=["at_min", "element", "quantity", "value"])

    def _csv(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{name}.csv", dtype={"element": str})

    @staticmethod
    def _of_step(table: pd.DataFrame, step: int, name: str, column: str) -> pd.Series:
        return table[table["step"] == step].set_index(name)[column]
