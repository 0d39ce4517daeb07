"""The limits that the feeder breaks even without damage, and whether they deserve an alarm."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...cosim.results.run import Run

SLIGHT_PU = 1e-3
"""The voltage excess, in pu, that is mentioned without an alarm: 0.12 V in 120."""
_PU_PER_OVERLOAD = 0.05 / 0.5
"""The voltage excess, in pu, that counts as much as an overload of 100 %. By default, the emergency
limits lie 0.05 pu and half a rating beyond the normal ones.
"""


def worst_first(violations: pd.DataFrame) -> pd.DataFrame:
    """The violations with `excess_pu`, by which an overload compares with a voltage."""
    excess = (violations["value"] - violations["limit"]).abs().to_numpy(float)
    excess = np.where(violations["kind"] == "overload", excess * _PU_PER_OVERLOAD, excess)
    return violations.assign(excess_pu=excess).iloc[np.argsort(-excess, kind="stable")]


def slight_excess(violations: pd.DataFrame) -> str:
    """The worst violation as in "0.0004 pu above the limit at 83.2", if it is slight. Else ""."""
    if violations.empty or (worst := worst_first(violations).iloc[0]).excess_pu > SLIGHT_PU:
        return ""
    excess, side = abs(worst.value - worst.limit), "above" if worst.value > worst.limit else "below"
    size = f"{excess:.4f} pu" if worst.kind.endswith("voltage") else f"{100 * excess:.2g} %"
    return f"{size} {side} the limit at {worst.place}"


def slight_excess_of(run: Run) -> str:
    """`slight_excess` of the healthy feeder, unless the run went further at some time.

    A run records each of these violations only as it was at first, and load may have grown since.
    """
    rows = run.healthy_violations
    if not (text := slight_excess(rows)):
        return ""
    reached = rows["kind"].map(
        {
            "undervoltage": run.timeline["vmin_pu"].min(),
            "overvoltage": run.timeline["vmax_pu"].max(),
        }
    )
    if (rows["kind"] == "overload").any():
        loading = run.lines.groupby("line", observed=True)["loading"].max()
        reached = reached.fillna(rows["place"].map(loading))
    beyond = (reached - rows["limit"]) * (rows["value"] - rows["limit"]) > 0
    furthest = worst_first(rows.assign(value=reached)[beyond])["excess_pu"]
    return "" if (furthest > SLIGHT_PU).any() else text
