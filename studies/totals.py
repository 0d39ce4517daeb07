"""A whole run as one row of a study's table."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ..cosim.results.metrics import Metrics
from ..cosim.results.run import Summary

TOTALS = (
    *("demand_kwh", "unserved_kwh", "weighted_unserved_kwh", "saidi_min", "saifi", "caidi_min"),
    *("onset_min", "time_to_90_min", "critical_outage_min", "customers_out_at_end"),
    *("switch_operations", "ac_rejections", "ac_violations", "fallbacks", "repeatable"),
    *("decision_seconds_median", "decision_seconds_max", "discomfort_degree_h"),
    *("outage_cost", "caused_violations", "island_trips", "maifi"),
)


def totals(summary: Summary, metrics: Metrics) -> dict[str, Any]:
    figures = asdict(summary) | asdict(metrics)
    return {column: figures[column] for column in TOTALS}
