"""The statistics of an ensemble."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..feeders_dss.typing import Floats

CONFIDENCE = 0.95

_SUMMED = ("ac_violations", "caused_violations", "island_trips", "fallbacks")


def mean_interval(values: Floats) -> tuple[float, float, float]:
    """The mean, and the ends of its confidence interval by Student's t."""
    n = len(values)
    if n < 2:
        return float(values[0]) if n else math.nan, math.nan, math.nan
    mean = float(values.mean())
    half = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(n))
    return mean, mean - half, mean + half


def cvar(values: Floats, level: float) -> float:
    """The mean of the worst 1 - `level` of the values. The one on the border counts in part."""
    if not len(values):
        return math.nan
    tail = (1 - level) * len(values)
    return float(np.sort(values)[::-1] @ np.clip(tail - np.arange(len(values)), 0, 1) / tail)


def summarise(storms: pd.DataFrame, duration_min: float, cvar_level: float) -> pd.DataFrame:
    """Sums up the storms in one row for each variant. Means cover the seeds that all finished."""
    failed = storms["error"] != ""
    paired = storms[~storms["seed"].isin(storms.loc[failed, "seed"])]
    labels, rows = storms["label"].unique(), []
    first = paired[paired["label"] == labels[0]]
    first_kwh = first["unserved_kwh"].to_numpy(float)
    for label in labels:
        own, means = storms[storms["label"] == label], paired[paired["label"] == label]
        rows.append(
            {"label": label, "storms": len(means)}
            | _energy(means, first_kwh, cvar_level)
            | _service(means, duration_min)
            | _intervals(means, first)
            | {column: int(own[column].sum()) for column in _SUMMED}
            | {"time_limited": int(own["repeatable"].eq(False).sum())}
            | {"failed": int((own["error"] != "").sum())}
        )
    return pd.DataFrame(rows)


def _energy(storms: pd.DataFrame, first_kwh: Floats, cvar_level: float) -> dict[str, Any]:
    kwh = storms["unserved_kwh"].to_numpy(float)
    mean, low, high = mean_interval(kwh)
    difference = mean_interval(kwh - first_kwh)
    return {
        "unserved_kwh": mean,
        "unserved_low_kwh": 0.0 if low < 0 <= mean else low,
        "unserved_high_kwh": high,
        "cvar_kwh": cvar(kwh, cvar_level),
        "worst_kwh": storms["unserved_kwh"].max(),
        "worst_seed": storms["seed"].iloc[kwh.argmax()] if len(kwh) else None,
        "difference_kwh": difference[0],
        "difference_low_kwh": difference[1],
        "difference_high_kwh": difference[2],
        "weighted_unserved_kwh": storms["weighted_unserved_kwh"].mean(),
    }


def _intervals(storms: pd.DataFrame, first: pd.DataFrame) -> dict[str, float]:
    """The intervals of weighted energy and of cost, and of their differences from the first."""
    found: dict[str, float] = {}
    for stem, unit in (("weighted_unserved", "_kwh"), ("outage_cost", "")):
        values = storms[stem + unit].to_numpy(float)
        _, low, high = mean_interval(values)
        found |= {f"{stem}_low{unit}": max(low, 0.0), f"{stem}_high{unit}": high}
        difference = mean_interval(values - first[stem + unit].to_numpy(float))
        for end, value in zip(("", "_low", "_high"), difference, strict=True):
            found[f"{stem}_difference{end}{unit}"] = value
    return found


def _service(storms: pd.DataFrame, duration_min: float) -> dict[str, Any]:
    saidi_min, saifi = storms["saidi_min"].mean(), storms["saifi"].mean()
    struck = storms[storms["onset_min"].notna()]
    at_least_min = struck["time_to_90_min"].fillna(duration_min - struck["onset_min"])
    return {
        "saidi_min": saidi_min,
        "saifi": saifi,
        "caidi_min": saidi_min / saifi if saifi > 0 else math.nan,
        "maifi": storms["maifi"].astype(float).mean(),
        "time_to_90_min": at_least_min.mean(),
        "not_restored": int(struck["time_to_90_min"].isna().sum()),
        "critical_outage_min": storms["critical_outage_min"].mean(),
        "outage_cost": storms["outage_cost"].astype(float).mean(),
        "discomfort_degree_h": storms["discomfort_degree_h"].mean(),
        "switch_operations": storms["switch_operations"].mean(),
    }
