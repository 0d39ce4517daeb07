"""Completes the tables of a run folder without a timeline, whose operations all were instant."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from ruamel.yaml import YAML, YAMLError

from ..scenarios.values import duration_min
from .folder import CSV_COLUMNS


def step_min(scenario_file: Path) -> float:
    try:
        return duration_min(YAML(typ="safe").load(scenario_file)["step"])
    except YAMLError as error:
        raise ValueError(error) from error


def table(name: str, rows: pd.DataFrame, step_min: float) -> pd.DataFrame:
    if name == "steps":
        return rows.assign(unserved_kwh=(rows["demand_kw"] - rows["served_kw"]) * step_min / 60)
    if name == "actions":
        return rows.assign(at_min=rows["step"] * step_min)
    return rows.assign(hidden=False) if name == "events" else rows


def timeline(steps: pd.DataFrame, step_min: float) -> pd.DataFrame:
    rows = steps.assign(at_min=steps["step"] * step_min, duration_min=step_min)
    return rows[list(CSV_COLUMNS["timeline"])]


def loads(rows: pd.DataFrame, step_min: float) -> pd.DataFrame:
    """A load without demand counts as served."""
    dark = (1 - rows["served_kw"] / rows["demand_kw"]).fillna(0.0)
    before = dark.groupby(rows["load"]).shift(fill_value=0.0)
    return rows.assign(
        unserved_kwh=rows["demand_kw"] * dark * step_min / 60,
        outage_min=dark * step_min,
        interruptions=(dark - before).clip(lower=0.0),
    )
