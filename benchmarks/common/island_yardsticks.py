"""Two yardsticks for an island's energy: the optimum with hindsight, and a rule of thumb.

Both work on plain arrays without losses, and share no code with gridmend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

_MORNING_H = 8
"""The hour by which the sun has risen far enough to take over."""


@dataclass(frozen=True)
class Plant:
    """An island's battery and diesel, both full at the start. One that it lacks has no size."""

    battery_kw: float = 0.0
    battery_kwh: float = 0.0
    efficiency: float = 0.95
    diesel_kw: float = 0.0
    fuel_kwh: float = 0.0


def least_loss_kwh(
    plant: Plant, weights: np.ndarray, demand_kw: np.ndarray, free_kw: np.ndarray, step_h: float
) -> float:
    """The least weighted energy that the island can lose. `demand_kw` has a row for each step.

    The variables are what each load gets, and then charge, discharge and diesel, step by step.
    """
    steps, loads = demand_kw.shape
    each, so_far = sparse.eye(steps), step_h * sparse.csr_array(np.tri(steps))
    gain, loss = plant.efficiency * so_far, so_far / plant.efficiency
    rows = sparse.bmat(
        [
            [sparse.kron(each, np.ones((1, loads))), each, -each, -each],
            [None, gain, -loss, None],
            [None, -gain, loss, None],
            [None, None, None, so_far],
        ]
    )
    most = np.concatenate([free_kw, np.repeat([0.0, plant.battery_kwh, plant.fuel_kwh], steps)])
    ratings = np.repeat([plant.battery_kw, plant.battery_kw, plant.diesel_kw], steps)
    upper = np.concatenate([demand_kw.ravel(), ratings])
    worth = step_h * np.concatenate([np.tile(weights, steps), np.zeros(3 * steps)])
    best = linprog(-worth, A_ub=rows, b_ub=most, bounds=np.column_stack([0 * upper, upper]))
    return float(worth @ upper + best.fun)


def rule_loss_kwh(
    plant: Plant,
    weights: np.ndarray,
    truth: tuple[np.ndarray, np.ndarray],
    forecast: tuple[np.ndarray, np.ndarray],
    start_h: int,
) -> float:
    """What is lost by keeping enough for the critical loads until sunrise, and spending the rest.

    Both series are hourly demand and free power. The forecast goes on for a day after the truth.
    """
    charge_kwh, fuel_kwh, lost_kwh = plant.battery_kwh, plant.fuel_kwh, 0.0
    critical, efficiency = weights > 1, plant.efficiency
    short_kw = forecast[0][:, critical].sum(axis=1) - forecast[1]
    for hour, (demand_kw, free_kw) in enumerate(zip(*truth, strict=True)):
        night = (_MORNING_H - start_h - hour - 1) % 24
        keep_kwh = short_kw[hour + 1 : hour + 1 + night].cumsum().max(initial=0.0)
        battery_kw = min(plant.battery_kw, charge_kwh * efficiency)
        left_kw = most_kw = free_kw + battery_kw + min(plant.diesel_kw, fuel_kwh)
        spare_kwh = free_kw + charge_kwh * efficiency + fuel_kwh - keep_kwh
        for load in np.argsort(-weights, kind="stable"):
            allowed_kw = left_kw if critical[load] else min(left_kw, spare_kwh)
            served_kw = np.clip(allowed_kw, 0.0, demand_kw[load])
            left_kw, spare_kwh = left_kw - served_kw, spare_kwh - served_kw
            lost_kwh += weights[load] * (demand_kw[load] - served_kw)
        drawn_kw = most_kw - left_kw - free_kw
        fuel_kwh -= max(drawn_kw - battery_kw, 0.0)
        drawn_kw = np.clip(drawn_kw, -plant.battery_kw, battery_kw)
        charge_kwh -= drawn_kw / efficiency if drawn_kw > 0 else drawn_kw * efficiency
        charge_kwh = min(charge_kwh, plant.battery_kwh)
    return float(lost_kwh)
