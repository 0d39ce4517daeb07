"""From a history to a model: the days' roles, the point forecast, training and calibration."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Bools, Floats, Ints
from ..reading.values import DAY_MIN
from .history import History
from .lube import WEIGHTS, outputs, quality, swarm_minimum
from .model import DAYLIGHT, Sky, at_time_of_day

ROLES = ("training", "calibration", "held_out")
LEAST_DAYS = 15
"""The fewest days of history. A fifth of them, three days, is the least to calibrate on."""
CONFIDENCE = 0.95
"""The confidence that the coverage holds on other days. It is the customary level."""
_CLEAR_QUANTILE = 0.9
"""The quantile of the output at a time of day that is a clear sky. More is from cloud edges."""
_MOST_CLEARNESS = 1.2
"""The most output as a multiple of a clear sky's. More comes from a small divisor at dawn."""
_SHORTEST_SLOT_MIN = 15
"""The shortest slot of the day, in minutes. Shorter ones would have too few rows each."""
_MOST_TRAINING_ROWS = 4000
"""The most rows to train on: some ninety for each weight. More would only slow the swarm."""


def day_of(time_min: Floats) -> Ints:
    return (time_min // DAY_MIN).astype(int)


def split_days(history: History) -> list[Bools]:
    """The rows of each role: the first 60 % of the days, the next 20 %, and the last 20 %."""
    day, measured = day_of(history.time_min), ~np.isnan(history.output)
    days = np.unique(day[measured])
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"the history is too short: at least {LEAST_DAYS} days are needed to train, calibrate "
            f"and test on different days, and it has {len(days)}."
        )
    fifth = round(len(days) / 5)
    return [measured & np.isin(day, part) for part in np.split(days, [-2 * fifth, -fifth])]


def by_slot(history: History, values: Floats, rows: Bools, of: Callable[[Floats], float]) -> Floats:
    """A statistic of these rows for each time of day; 0 where there is no row."""
    slots = round(DAY_MIN / max(history.step_min, _SHORTEST_SLOT_MIN))
    slot = (history.time_min[rows] % DAY_MIN * slots // DAY_MIN).astype(int)
    groups = (values[rows][slot == n] for n in range(slots))
    return np.array([of(group) if group.size else 0.0 for group in groups])


def clear_sky(history: History, share: Floats, training: Bools) -> Floats:
    return by_slot(history, share, training, lambda x: float(np.quantile(x, _CLEAR_QUANTILE)))


def scaled_forecast(history: History, given: Floats, share: Floats, training: Bools) -> Floats:
    """The user's column in any unit, scaled to the same mean as the output at each time of day."""
    rows = training & ~np.isnan(given)
    means, given_means = (by_slot(history, values, rows, np.mean) for values in (share, given))
    gains = np.divide(means, given_means, out=np.zeros_like(means), where=given_means > 0)
    return np.minimum(given * at_time_of_day(gains, history.time_min), 1)


def persistence(history: History, share: Floats, slots: Floats, lead_min: float) -> Floats:
    """A forecast in which the sky stays as clear as `lead_min` before; at night, fully clear."""
    then_min, slack_min = history.time_min - lead_min, history.step_min / 100
    clear = at_time_of_day(slots, history.time_min)
    before = history.time_min.searchsorted(then_min + slack_min) - 1
    known = (before >= 0) & (then_min - history.time_min[before] < history.step_min - slack_min)
    clearness = np.where(known, (share[before] + DAYLIGHT) / (clear[before] + DAYLIGHT), np.nan)
    clearness[at_time_of_day(slots, then_min) <= DAYLIGHT] = 1
    return np.minimum(np.minimum(clearness, _MOST_CLEARNESS) * clear, 1)


def train(sky: Sky, share: Floats, coverage: float, seed: int) -> Floats:
    """The weights with the least CWC. Of a long history a sample is enough."""
    rows = np.random.default_rng(seed).permutation(len(share))[:_MOST_TRAINING_ROWS]
    sky, share = sky.where(rows), share[rows]
    inputs = sky.inputs()

    def cwc(swarm: Floats) -> Floats:
        return quality(*sky.interval(outputs(swarm, inputs)), share, coverage)[2]

    return swarm_minimum(cwc, WEIGHTS, seed)


def misses(sky: Sky, share: Floats, weights: Floats) -> Floats:
    """The least margin at which each interval would hold its output."""
    below, above = outputs(weights, sky.inputs())
    error = (share - sky.forecast) / sky.scale
    return np.maximum(-error - below, error - above)


def conformal_margin(scores: Floats, day: Ints, coverage: float) -> float:
    """Split conformal prediction, then widened, because a day's rows share its weather.

    The margin is the first score from rank ceil((n + 1) coverage) at which the days' mean
    coverage is at least `coverage` with CONFIDENCE, by Student's t.
    """
    from scipy.special import stdtrit

    order = np.argsort(scores)
    _, day_index, rows = np.unique(day[order], return_inverse=True, return_counts=True)
    t_factor = stdtrit(len(rows) - 1, CONFIDENCE) / math.sqrt(len(rows))
    rank = min(math.ceil((len(scores) + 1) * coverage), len(scores))
    covered = np.bincount(day_index[:rank], minlength=len(rows))
    while rank < len(scores):
        daily = covered / rows
        if daily.mean() - t_factor * daily.std(ddof=1) >= coverage:
            break
        covered[day_index[rank]] += 1
        rank += 1
    return float(scores[order[rank - 1]]) + 1e-12
