"""Fits a model of PV intervals to a history, tests it on later days, and saves it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.typing import Bools, Floats
from ..schema.scenario import ProfileSettings
from . import learn
from .history import History, read_history
from .lube import quality
from .model import PvModel, Sky, at_time_of_day

BAND = 0.3
"""The fixed band around the forecast that a fit is set beside: that of the bundled cases."""
DEFAULT_LEAD_MIN = 60.0
"""The lead time of the persistence forecast: the hour for which the papers plan at a time."""
_LEAST_DAYS_IN_A_ROLE = 3
"""The fewest days in each role. The spread between fewer says too little to calibrate on."""
_WORDS = {
    "decimal": ("point", "comma"),
    "date_order": ("day_first", "month_first"),
    "times_mark": ("start", "end"),
}


@dataclass(frozen=True, eq=False, repr=False)
class PvFit(Displayed):
    """A fitted model of PV intervals, and how well it does.

    Attributes:
        model: The model.
        path: Where it was saved, if it was.
        rating: What a share of 1 stands for, in the history's unit.
        scores: Coverage, width and CWC of each method, on the days of each role.
        intervals: The calibrated interval for each daylight row of the held-out days.
    """

    model: PvModel
    path: Path | None
    rating: float
    scores: pd.DataFrame
    intervals: pd.DataFrame


def fit_pv(
    history: str | Path,
    output: str | Path | None = None,
    *,
    column: str | int | None = None,
    forecast_column: str | int | None = None,
    lead_min: float | None = None,
    rating: float | None = None,
    coverage: float = 0.9,
    seed: int = 1,
    time_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    times_mark: str | None = None,
    force: bool = False,
) -> PvFit:
    """Learns from a history how far PV output strays from its forecast.

    Args:
        history: A CSV or Excel file with times and the output.
        output: The JSON file to save the model in, if any.
        column: The heading of the output, or its number from 1. Needed if there are several.
        forecast_column: The heading of a forecast. Without one, the forecast is the output
            `lead_min` before.
        lead_min: The lead of that persistence forecast, in minutes. By default 60.
        rating: The plant's rating, in the history's unit. By default the peak.
        coverage: The share of the outputs that an interval is to hold, from 0.5 to 0.99.
        seed: Seeds the training.
        time_column: The heading of the times, if it is not recognised.
        decimal: "point" or "comma", where the file does not show it.
        date_order: "day_first" or "month_first", where the file does not show it.
        times_mark: Whether a row's time is the "start" or the "end" of its interval.
        force: Whether an `output` that exists is replaced.
    """
    column, forecast_column = (None if c is None else str(c) for c in (column, forecast_column))
    words = {"decimal": decimal, "date_order": date_order, "times_mark": times_mark}
    path = None if output is None else Path(output)
    problems = _option_problems(forecast_column, lead_min, rating, coverage, seed, words)
    if problems := problems + _output_problems(path, Path(history), force):
        raise InputError(*problems)
    settings = ProfileSettings.model_construct(column=column, time_column=time_column, **words)  # type: ignore[arg-type]
    measured = read_history(Path(history), settings, forecast_column)
    lead_min = lead_min or DEFAULT_LEAD_MIN
    source = f"column {forecast_column}" if forecast_column else f"{lead_min:g} min persistence"
    try:
        rating, slots, sky, roles = _arrange(measured, rating, lead_min)
    except InputError as error:
        raise InputError(Problem(str(error), str(history))) from None

    share, (training, calibration, held_out) = measured.output / rating, roles
    weights = learn.train(sky.where(training), share[training], coverage, seed)
    misses = learn.misses(sky.where(calibration), share[calibration], weights)
    margin = learn.conformal_margin(misses, learn.day_of(sky.time_min[calibration]), coverage)
    model = PvModel(
        coverage=coverage,
        forecast=source,
        clear_sky=tuple(slots),
        weights=tuple(weights),
        margin=margin,
    )
    if path is not None:
        _save(model, path)
    low, high = model.bounds(sky.time_min[held_out], sky.forecast[held_out])
    intervals = {
        "time": np.array(measured.stamps)[held_out],
        "output": share[held_out],
        "forecast": sky.forecast[held_out],
        "low": low,
        "high": high,
    }
    return PvFit(model, path, rating, _scores(model, sky, share, roles), pd.DataFrame(intervals))


def _arrange(
    history: History, rating: float | None, lead_min: float
) -> tuple[float, Floats, Sky, list[Bools]]:
    """The rating, the clear sky, the network's inputs and each role's daylight rows.

    All that is estimated here comes from the training days.
    """
    roles = learn.split_days(history)
    peak = float(history.output[roles[0]].max())
    if peak == 0:
        raise InputError("the output is 0 throughout the first 60 % of the days. Check --column.")
    if rating is not None and not peak / 1.5 <= rating <= peak * 10:
        raise InputError(
            f"--rating is {rating:g}, and the output peaks at {peak:g}. Give it in the same unit."
        )
    rating = rating or peak
    share = history.output / rating
    slots = learn.clear_sky(history, share, roles[0])
    if history.forecast is None:
        forecast = learn.persistence(history, share, slots, lead_min)
    else:
        forecast = learn.scaled_forecast(history, history.forecast, share, roles[0])
    sky = Sky(history.time_min, at_time_of_day(slots, history.time_min), forecast)
    roles = [rows & sky.daylight & ~np.isnan(forecast) for rows in roles]
    for role, rows in zip(learn.ROLES, roles, strict=True):
        if len(set(learn.day_of(sky.time_min[rows]))) < _LEAST_DAYS_IN_A_ROLE:
            raise InputError(
                f"the history is too short: fewer than {_LEAST_DAYS_IN_A_ROLE} of its "
                f"{role.replace('_', '-')} days have output and a forecast in daylight. Add days, "
                "fill the gaps, or remove a value that is far too large."
            )
    return rating, slots, sky, roles


def _scores(model: PvModel, sky: Sky, share: Floats, roles: list[Bools]) -> pd.DataFrame:
    plain, rows = model.model_copy(update={"margin": 0.0}), []
    for role, chosen in zip(learn.ROLES, roles, strict=True):
        time_min, forecast = sky.time_min[chosen], sky.forecast[chosen]
        methods = {
            "band": ((1 - BAND) * forecast, np.minimum((1 + BAND) * forecast, 1)),
            "network": plain.bounds(time_min, forecast),
            "conformal": model.bounds(time_min, forecast),
        }
        days = len(set(learn.day_of(time_min)))
        for method, (low, high) in methods.items():
            figures = map(float, quality(low, high, share[chosen], model.coverage))
            rows.append((role, method, days, len(low), *figures))
    return pd.DataFrame(
        rows, columns=["role", "method", "days", "rows", "coverage", "width", "cwc"]
    )


def _option_problems(
    forecast_column: str | None,
    lead_min: float | None,
    rating: float | None,
    coverage: float,
    seed: int,
    words: dict[str, str | None],
) -> list[Problem]:
    messages = [
        f'--{key.replace("_", "-")} is "{word}". Give {" or ".join(_WORDS[key])}.'
        for key, word in words.items()
        if word not in (None, *_WORDS[key])
    ]
    if not 0.5 <= coverage <= 0.99:
        messages.append(f"--coverage is {coverage:g}. Give a share from 0.5 to 0.99, such as 0.9.")
    if rating is not None and not 0 < rating < math.inf:
        messages.append(f"--rating is {rating:g}. Give a positive number.")
    if lead_min is not None and forecast_column is not None:
        messages.append("--lead-min has no effect with --forecast-column. Leave it out.")
    elif lead_min is not None and not 1 <= lead_min <= 2880:
        messages.append(f"--lead-min is {lead_min:g}. Give 1 to 2880 minutes.")
    if seed < 0:
        messages.append(f"--seed is {seed}. Give a whole number from 0.")
    return [Problem(message) for message in messages]


def _output_problems(path: Path | None, history: Path, force: bool) -> list[Problem]:
    if path is None or not os.path.lexists(path):
        return []
    if path.is_dir() or path.resolve() == history.resolve():
        what = "a folder" if path.is_dir() else "the history"
        return [Problem(f"this is {what}. Name a file for the model with -o.", str(path))]
    message = "the file exists. Name another with -o, or replace it with --force."
    return [] if force else [Problem(message, str(path))]


def _save(model: PvModel, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(model.text(), encoding="utf-8")
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another file with -o."
        raise InputError(Problem(message, str(path))) from None
