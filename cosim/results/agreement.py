"""Whether the tables of a run folder belong to its summary.

They do not if two runs wrote into the folder at once, or if a file was cut short or replaced.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

_ONE_ROW_A_STEP = ("steps",)
_SAME_ROWS_EACH_STEP = ("nodes", "lines", "loads", "ders", "homes")
_EVERY_STEP = ("steps", "timeline", "nodes")


def disagreement(name: str, table: pd.DataFrame, steps: int, unserved_kwh: float) -> str | None:
    """Says how a table differs from a summary with these totals, if it does."""
    step = table["step"].to_numpy()
    if name in _ONE_ROW_A_STEP and len(step) != steps:
        return f"it has {len(step):,} rows, and summary.json counts {steps:,} steps"
    if (beyond := step[(step < 0) | (step >= steps)]).size:
        return f"it has a row for step {beyond[0]:g}, and summary.json counts {steps:,} steps"
    if name != "events" and np.any(np.diff(step) < 0):  # users may add events for a replay
        return "its steps are out of order"
    rows = np.bincount(step.astype(int), minlength=steps)
    if name in _EVERY_STEP and not rows.all():
        return f"it lacks step {rows.argmin()}, which summary.json counts"
    if name in _SAME_ROWS_EACH_STEP and rows.min() != rows.max():
        return f"step {rows.argmin()} has fewer rows than step {rows.argmax()}"
    if name == "timeline" and table["at_min"].duplicated().any():
        return "it has two states for one minute"
    if name in ("steps", "loads") and "unserved_kwh" in table:
        lost_kwh = table["unserved_kwh"].sum()
        if not math.isclose(lost_kwh, unserved_kwh, rel_tol=1e-4, abs_tol=0.01):
            return f"it loses {lost_kwh:,.2f} kWh, and summary.json {unserved_kwh:,.2f}"
    return None
