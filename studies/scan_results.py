"""The tables of a scan, and its folder as a typed result."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from .folder import read_manifest, read_table

KIND = "scan"
COLUMNS: dict[str, dict[str, type]] = {
    "strategies": {
        "strategy": str,
        **dict.fromkeys(("lines", "restorable_lines", "nominal_failures", "failures"), int),
        "success_rate": float,
        "other_failures": int,
        **dict.fromkeys(("restorable_kw", "nominal_restored_kw", "worst_restored_kw"), float),
        **dict.fromkeys(("best_lines", "draws", "failed_draws"), int),
        **dict.fromkeys(("draw_success_rate", "mean_restored_kw"), float),
        "fallbacks": int,
    },
    "plans": {
        **dict.fromkeys(("line", "buses", "strategy"), str),
        **dict.fromkeys(("outage_kw", "restorable_kw"), float),
        **{"switch_operations": int, "switching": str},
        **{"nominal_safe": bool, "nominal_restored_kw": float, "nominal_violation": str},
        **dict.fromkeys(("vmin_pu", "vmax_pu"), float),
        **{"worst_safe": bool, "worst_restored_kw": float, "worst_violation": str},
        **dict.fromkeys(("draws", "failed_draws"), int),
        **dict.fromkeys(("draw_success_rate", "mean_restored_kw", "guaranteed_kw"), float),
        **{"notice": str, "fallback": str, "decision_seconds": float},
    },
    "budgets": {
        **{"line": str, "buses": str, "strategy": str, "budget": int, "switching": str},
        **dict.fromkeys(("restorable_kw", "guaranteed_kw", "nominal_restored_kw"), float),
        **{"worst_safe": bool, "worst_restored_kw": float, "notice": str, "fallback": str},
    },
    "errors": {"line": str, "buses": str, "strategy": str, "budget": float, "error": str},
}
_TIE = 0.005
"""Plans that differ by less than this share of the outage restore the same."""


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Displayed):
    """What `scan` returns: a plan for each line and strategy, and how it fares in AC.

    Attributes:
        name: The name of the scenario.
        folder: The study's folder.
        time: The time of day whose demand applied.
        damage: "trip" or "fault".
        uncertain: Whether the scenario has an uncertainty set. Without one, the worst case is the
            nominal one, and there are no draws.
        warnings: What was doubtful in the feeder and the scenario.
        strategies: The totals of each strategy.
        plans: A row for each line and strategy.
        budgets: A row for each line, robust strategy and budget of the sweep.
        errors: The cases that have no result.
    """

    name: str
    folder: Path
    time: str
    damage: str
    uncertain: bool
    warnings: tuple[str, ...]
    strategies: pd.DataFrame
    plans: pd.DataFrame
    budgets: pd.DataFrame
    errors: pd.DataFrame


def open_scan(folder: str | Path) -> Scan:
    """Opens the `folder` of a finished scan."""
    folder = Path(folder)
    manifest = read_manifest(folder, KIND)
    tables = {}
    for name, columns in COLUMNS.items():
        texts = [column for column, kind in columns.items() if kind is str]
        table = read_table(folder / f"{name}.csv", texts)
        if lacking := [column for column in columns if column not in table]:
            message = f"the column {lacking[0]} is gone. Repeat the scan to write the table again."
            raise InputError(Problem(message, str(folder / f"{name}.csv")))
        tables[name] = table.astype(columns) if table.empty else table
    summary = manifest["summary"]
    return Scan(
        manifest["name"],
        folder,
        summary["time"],
        manifest["settings"]["damage"],
        summary["uncertain"],
        tuple(summary["warnings"]),
        **tables,
    )


def tabulate(rows: list[dict]) -> dict[str, pd.DataFrame]:
    """Sorts the cases into tables. Each row has a result, or else an "error"."""
    solved = [row for row in rows if "error" not in row]
    plans = _table(
        "plans", [{"draws": 0, "failed_draws": 0} | r for r in solved if r["budget"] is None]
    )
    plans["draw_success_rate"] = 1 - plans["failed_draws"] / plans["draws"]
    # Totals can be compared only over the lines that every strategy has a result for.
    lacking = {row["line"] for row in rows if "error" in row and row["budget"] is None}
    return {
        "strategies": _totals(plans[~plans["line"].isin(lacking)]),
        "plans": plans,
        "budgets": _table("budgets", [row for row in solved if row["budget"] is not None]),
        "errors": _table("errors", [row for row in rows if "error" in row]),
    }


def _table(name: str, rows: list[dict]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])


def _totals(plans: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for strategy, own in plans.groupby("strategy", sort=False):
        restorable, failed = own["restorable_kw"] > 0, ~own["worst_safe"]
        rivals_kw = plans[plans["strategy"] != strategy].groupby("line")["worst_restored_kw"].max()
        lead_kw = own["worst_restored_kw"] - own["line"].map(rivals_kw)
        powers = ["restorable_kw", "nominal_restored_kw", "worst_restored_kw", "mean_restored_kw"]
        rows.append(
            {
                "strategy": strategy,
                "lines": len(own),
                "restorable_lines": restorable.sum(),
                "nominal_failures": (~own["nominal_safe"]).sum(),
                "failures": failed[restorable].sum(),
                "success_rate": own["worst_safe"][restorable].mean(),
                "other_failures": failed[~restorable].sum(),
                **own[powers].sum(min_count=1),
                "best_lines": (restorable & (lead_kw > _TIE * own["outage_kw"])).sum(),
                **own[["draws", "failed_draws"]].sum(),
                "draw_success_rate": own["draw_success_rate"].mean(),
                "fallbacks": (own["fallback"] != "").sum(),
            }
        )
    return _table("strategies", rows)
