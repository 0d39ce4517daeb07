"""A fitted model of PV intervals, and its file. All outputs are shares of the plant's rating."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.typing import Bools, Floats
from ..reading.files import read_limited
from ..reading.values import DAY_MIN
from .lube import WEIGHT_LIMIT, WEIGHTS, outputs

FORMAT, KIND = 1, "gridmend pv intervals"
MAX_BYTES = 2**20
"""The largest model file. A model takes a few kB, so a larger file is something else."""
DAYLIGHT = 0.02
"""The clear-sky output, as a share of the rating, above which it is day."""
_LEAST_SCALE = 0.05
"""The least scale, as a share of the rating. It keeps an interval open at dawn and dusk."""


@dataclass(frozen=True, eq=False)
class Sky:
    """What the network is told of some moments."""

    time_min: Floats
    clear: Floats
    forecast: Floats

    @property
    def daylight(self) -> Bools:
        return self.clear > DAYLIGHT

    @property
    def scale(self) -> Floats:
        """The scale of which the network's outputs and the margin are multiples."""
        return self.clear + _LEAST_SCALE

    def inputs(self) -> Floats:
        clearness = np.minimum(self.forecast / self.scale, 1.5)
        hours = self.time_min % DAY_MIN / 60
        return np.array(
            [hours / 6 - 2, *(2 * x - 1 for x in (self.clear, self.forecast, clearness))]
        )

    def interval(self, reach: Floats) -> tuple[Floats, Floats]:
        """The interval that reaches so far below and above the forecast, which it always holds."""
        below, above = np.moveaxis(np.maximum(reach, 0) * self.scale, -2, 0)
        ceiling = np.maximum(self.forecast, 1)
        return np.maximum(self.forecast - below, 0), np.minimum(self.forecast + above, ceiling)

    def where(self, chosen: Any) -> Sky:
        return Sky(self.time_min[chosen], self.clear[chosen], self.forecast[chosen])


def at_time_of_day(slots: ArrayLike, time_min: Floats) -> Floats:
    """Interpolates between values for equal slots that fill a day."""
    values = np.asarray(slots, float)
    middles_min = (np.arange(len(values)) + 0.5) * DAY_MIN / len(values)
    return np.interp(time_min, middles_min, values, period=DAY_MIN)


class PvModel(BaseModel):
    """Bounds on the output of PV, as shares of its rating, by time of day and forecast.

    Attributes:
        coverage: The share of the outputs that it was fitted to hold.
        forecast: The kind of forecast whose errors it has learnt.
        clear_sky: The output under a clear sky, for equal slots from midnight.
        weights: The weights of its neural network.
        margin: What the conformal calibration adds to both of the network's outputs.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    coverage: float = Field(gt=0, lt=1)
    forecast: str
    clear_sky: tuple[Annotated[float, Field(ge=0, le=10)], ...] = Field(min_length=1, repr=False)
    weights: tuple[Annotated[float, Field(ge=-WEIGHT_LIMIT, le=WEIGHT_LIMIT)], ...] = Field(
        min_length=WEIGHTS, max_length=WEIGHTS, repr=False
    )
    margin: float

    def bounds(self, time_min: ArrayLike, forecast: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the most output, as shares of the rating.

        At hours at which the history saw no sun, that is from 0 to the forecast.

        Args:
            time_min: Minutes after midnight.
            forecast: The output that is expected then, as a share of the rating.
        """
        times, shares = np.broadcast_arrays(
            np.asarray(time_min, float), np.asarray(forecast, float)
        )
        sky = Sky(times.ravel(), at_time_of_day(self.clear_sky, times.ravel()), shares.ravel())
        low, high = sky.interval(outputs(np.array(self.weights), sky.inputs()) + self.margin)
        low, high = np.where(sky.daylight, low, 0), np.where(sky.daylight, high, sky.forecast)
        return low.reshape(times.shape), high.reshape(times.shape)

    def text(self) -> str:
        """The content of the model's JSON file."""
        return json.dumps({"format": FORMAT, "kind": KIND, **self.model_dump()}, indent=1) + "\n"


def open_pv_model(path: str | Path) -> PvModel:
    """Reads the model that `fit_pv` saved at `path`."""

    def refuse(message: str) -> InputError:
        return InputError(Problem(message, str(path)))

    text = read_limited(Path(path), MAX_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict) or data.get("kind") != KIND:
        raise refuse("this is no PV model. `gridmend fit-pv` makes one from a history.")
    if data.get("format") != FORMAT:
        raise refuse(
            f"the model has format {data.get('format')}, and this gridmend reads format {FORMAT}. "
            "Upgrade gridmend, or fit the model again."
        )
    try:
        return PvModel.model_validate(data)
    except ValidationError as error:
        keys = ", ".join(dict.fromkeys(str(found["loc"][0]) for found in error.errors()))
        raise refuse(f"the model is damaged (in {keys}). Fit it again.") from None
