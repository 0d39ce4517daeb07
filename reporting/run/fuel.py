"""The generators' fuel on the page of a run."""

from __future__ import annotations

import numpy as np

from ...cosim.results.run import Run
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ..parts.chart import Axis, Chart
from .charts import RunCharts

_MAX_LINES = 6


def _levels_kwh(run: Run, case: Case) -> Floats:
    """The stock of each DER at the start of the run, and after each step."""
    stored_kwh = run.ders["stored_kwh"].to_numpy().reshape(run.summary.steps, -1)
    return np.vstack([[der.initial_kwh for der in case.feeder.ders], stored_kwh])


def fuel_left_kwh(run: Run, case: Case) -> Floats:
    """The fuel of each DER at the end of the run; NaN for one without a tank."""
    return np.where([der.has_tank for der in case.feeder.ders], _levels_kwh(run, case)[-1], np.nan)


def fuel_charts(charts: RunCharts) -> list[Chart]:
    """The chart of what the tanks hold, if there are any."""
    ders, levels_kwh = charts.case.feeder.ders, _levels_kwh(charts.run, charts.case)
    tanks = {der.name: levels_kwh[:, d] for d, der in enumerate(ders) if der.has_tank}
    if len(tanks) > _MAX_LINES:
        tanks = {f"All {len(tanks)} tanks": np.sum(list(tanks.values()), axis=0)}
    axis = Axis("Fuel (kWh)", low=0)
    return [Chart("fuel", "Fuel", charts.time, axis, charts._lines("line", tanks))] if tanks else []
