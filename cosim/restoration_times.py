"""The estimated time of restoration of each load and area, with its range."""

from __future__ import annotations

import math
import random

import numpy as np
import pandas as pd

from ..feeders_dss.grid.network import Network
from ..feeders_dss.typing import Floats
from ..optimizer.dispatch.losses import FULL
from ..optimizer.dispatch.planner import FieldPlan
from ..scenarios.case import Case
from .rehearsal import Rehearsal

_DRAWS, _SHARES = 21, (0.1, 0.9)
"""The draws of the times of work, and the shares of them that bound a range."""


def restoration_tables(
    case: Case, network: Network, rehearsal: Rehearsal
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of the areas and of the loads. An area is back when its last load is."""
    plan, heads = rehearsal.plan, rehearsal.plan.outlook.area_heads()
    kept = np.flatnonzero(network.load_connected & (heads >= 0))
    buses, area_of = np.unique(heads[kept], return_inverse=True)
    names = np.array([network.bus_names[bus] for bus in buses], object)
    modelled_min = [plan.restored_min(done_min) for done_min in (plan.done_min, *_draws(plan))]
    by_load = np.array([_expected_min(rehearsal), *modelled_min])[:, kept]
    by_area = np.full((len(buses), len(by_load)), -np.inf)
    np.maximum.at(by_area, area_of, by_load.T)
    loads = pd.DataFrame(
        {
            "load": [case.feeder.loads[k].name for k in kept],
            "area": names[area_of],
            "customers": case.customers[kept],
            "demand_kw": (network.load_kva.real * rehearsal.situation.period.scheduled_scale)[kept],
        }
    )
    sums = {key: np.bincount(area_of, loads[key]) for key in ("customers", "demand_kw")}
    areas = pd.DataFrame({"area": names, "loads": np.bincount(area_of), **sums})
    areas = _with_times(areas.astype({"customers": int}), by_area.T, case, rehearsal.now_min)
    areas = areas.sort_values("restored_min", kind="stable", ignore_index=True)
    return areas, _with_times(loads, by_load, case, rehearsal.now_min)


def _expected_min(rehearsal: Rehearsal) -> Floats:
    """When each load has supply for good: as the loop had it, or after that by the model.

    A load that the model would serve already, and the controller does not, waits for its normal
    path.
    """
    starts_min, shares = zip(*rehearsal.served, strict=True)
    ends_min = np.array([*starts_min[1:], math.inf])
    lacks = np.array(shares) < FULL
    seen_min = np.where(lacks, ends_min[:, None], rehearsal.now_min).max(axis=0)
    plan = rehearsal.last_plan
    later_min = plan.restored_min(plan.done_min)
    is_doubtful = later_min <= plan.outlook.now_min
    later_min[is_doubtful] = plan.restored_min(plan.done_min, transfers=False)[is_doubtful]
    # Load that neither damage nor the model keeps dark is left to the next step's decision.
    later_min[later_min <= plan.outlook.now_min] = plan.outlook.now_min + plan.tasks.step_min
    later_min = np.maximum(later_min, max(rehearsal.until_min, starts_min[-1]))
    return np.asarray(np.where(np.isinf(seen_min), later_min, seen_min))


def _draws(plan: FieldPlan) -> list[list[float]]:
    """When the tasks are done on the same routes, for each draw of the times of work.

    With an `estimate_error`, a repair varies about its estimate. Otherwise it is drawn from the
    range of `repair_time`, as cutting clear always is from that of `clear_time`.
    """
    tasks, rules, rng = plan.tasks, plan.tasks.hours.rules, random.Random(0)
    error = rules.settings.estimate_error

    def drawn_min(k: int, estimate_min: float) -> float:
        place, kind = tasks.all[k]
        if kind == "clear":
            return rng.uniform(*rules.settings.clear_min)
        if error:
            return estimate_min * rng.lognormvariate(0.0, error)
        return rng.uniform(*rules.repair_min.get(place, rules.settings.repair_min))

    work_min = [[drawn_min(*entry) for entry in enumerate(tasks.work_min)] for _ in range(_DRAWS)]
    if not plan.routes or np.allclose(work_min, tasks.work_min):
        return [plan.done_min]
    return [tasks.done_if_min(plan.routes, own_min) for own_min in work_min]


def _with_times(table: pd.DataFrame, minutes: Floats, case: Case, now_min: float) -> pd.DataFrame:
    """Adds the times. The rows of `minutes` are the expected, the model's, and its draws."""
    expected_min, modelled_min = np.where(np.isinf(minutes[:2]), np.nan, minutes[:2])
    ordered_min = np.sort(minutes[2:], axis=0)
    low_min, high_min = (ordered_min[round(share * (len(ordered_min) - 1))] for share in _SHARES)
    is_out = expected_min > now_min
    earlier_min, later_min = (
        np.nan_to_num(spread_min, posinf=0.0).clip(0) * is_out
        for spread_min in (modelled_min - low_min, high_min - modelled_min)
    )
    return table.assign(
        restored_min=expected_min,
        restored_at=["" if np.isnan(at) else case.clock_at(round(at)) for at in expected_min],
        earliest_min=np.maximum(expected_min - earlier_min, now_min),
        latest_min=expected_min + later_min,
    )
