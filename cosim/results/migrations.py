"""Derives what an older run folder lacks.

The oldest have no timeline, as their operations all were instant. Later ones lack only the causes
of lost load and of violations, which cannot be known without running them again.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ruamel.yaml import YAML, YAMLError

from ...feeders_dss.grid.network import Network
from ...scenarios.load import load_case
from ...scenarios.reading.values import duration_min
from .causes import UNKNOWN
from .folder import CSV_COLUMNS
from .metrics import Interruptions, Metrics

WITHOUT_LINK = {"messages_sent": 0, "messages_lost": 0, "messages_late": 0, "estimate_error": None}
"""The totals of a run from before there was `communication`."""
_TIME_LIMIT = "time limit"
"""The words by which the reason for a fallback shows that the time ran out."""


def step_min(scenario_file: Path) -> float:
    try:
        return duration_min(YAML(typ="safe").load(scenario_file)["step"])
    except YAMLError as error:
        raise ValueError(error) from error


def table(name: str, rows: pd.DataFrame, step_min: float) -> pd.DataFrame:
    if name == "steps":
        return rows.assign(
            unserved_kwh=(rows["demand_kw"] - rows["served_kw"]) * step_min / 60,
            time_limited=rows["fallback_reason"].fillna("").str.contains(_TIME_LIMIT),
        )
    if name == "actions":
        return rows.assign(at_min=rows["step"] * step_min)
    return rows.assign(hidden=False, expected_clear_min=math.nan) if name == "events" else rows


def timeline(steps: pd.DataFrame, step_min: float) -> pd.DataFrame:
    rows = steps.assign(at_min=steps["step"] * step_min, duration_min=step_min)
    return rows[list(CSV_COLUMNS["timeline"])]


def loads(rows: pd.DataFrame, step_min: float) -> pd.DataFrame:
    """Adds lost energy and interruptions to the table of loads.

    One without demand counts as served.
    """
    dark = (1 - rows["served_kw"] / rows["demand_kw"]).fillna(0.0)
    before = dark.groupby(rows["load"]).shift(fill_value=0.0)
    return rows.assign(
        unserved_kwh=rows["demand_kw"] * dark * step_min / 60,
        outage_min=dark * step_min,
        interruptions=(dark - before).clip(lower=0.0),
    )


def blamed_steps(steps: pd.DataFrame, actions: pd.DataFrame, strategy: str) -> pd.DataFrame:
    """Adds caused violations and island trips to the table of steps.

    A source that protection stops for a fault in its cell breaks no limit, and is no island trip.
    """
    stops = actions[(actions["by"] == "protection") & (actions["action"] == "stop")]
    stops = stops[~stops["element"].str.startswith("vsource.")]
    blameless = (steps["violations"] == 0) | (strategy == "none")
    trips = steps["step"].map(stops["step"].value_counts()).fillna(0).astype(int)
    return steps.assign(
        caused_violations=np.where(blameless, 0, math.nan),
        worst_caused_violation=None,
        island_trips=trips.where(steps["violations"] > 0, 0),
    )


def blamed_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """Adds causes to the summary. `open_run` then counts its island trips from the steps."""
    blameless = not summary["ac_violations"] or summary["strategy"] == "none"
    lost_kwh = summary["unserved_kwh"]
    return summary | {
        "caused_violations": 0 if blameless else None,
        "island_trips": 0,
        "unserved_by_cause_kwh": {UNKNOWN: lost_kwh} if lost_kwh else {},
    }


def blamed_loads(rows: pd.DataFrame) -> pd.DataFrame:
    cause = pd.Series(UNKNOWN, rows.index).where(rows["unserved_kwh"] != 0)
    return rows.assign(cause=cause, cause_place=None, cause_detail=None)


def repeatable(steps_file: Path) -> bool:
    return not (steps_file.is_file() and _TIME_LIMIT.encode() in steps_file.read_bytes())


def metrics(scenario_file: Path, loads: pd.DataFrame, events: pd.DataFrame) -> Metrics:
    case = load_case(scenario_file)
    outages, minutes = (
        Interruptions(case, Network(case.feeder).load_connected),
        case.scenario.step_min,
    )
    damaged = set(events.loc[events["kind"].isin(["trip", "fault"]), "step"])
    for step, rows in loads.groupby("step"):
        if step in damaged:
            outages.disturb()
        served = 1 - rows["outage_min"].to_numpy() / minutes
        outages.hold(minutes, served, rows["demand_kw"].to_numpy())
    return replace(outages.metrics(), maifi=None)
