"""Makes up a summer of PV output, and fits the model that `ieee13-drr-ties` uses.

python -m benchmarks.papers.synthetic_pv -o scenarios/library/synthetic-pv.json
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gridmend

from benchmarks.common.harness import print_table

DAYS, ROWS_A_DAY = 60, 96
CLEARNESS = (0.5, 1.0)
"""The range of a day's share of the clear sky, which the forecast knows."""
CLOUD_SPREAD, CLOUD_MEMORY = 0.2, 0.8
"""Clouds, which it does not know: their standard deviation, and their correlation over a row."""


def history(seed: int = 1) -> pd.DataFrame:
    """Output and forecast as shares of the rating, with the sun up from 06:00 to 18:00."""
    random = np.random.default_rng(seed)
    time = pd.date_range("2023-06-01", periods=DAYS * ROWS_A_DAY, freq="15min")
    sun = np.sin(np.pi * (time.hour + time.minute / 60 - 6).to_numpy() / 12).clip(0)
    clearness = random.uniform(*CLEARNESS, DAYS).repeat(ROWS_A_DAY)
    clouds = random.normal(0, CLOUD_SPREAD * (1 - CLOUD_MEMORY**2) ** 0.5, len(time))
    for row in range(1, len(time)):
        clouds[row] += CLOUD_MEMORY * clouds[row - 1]
    output = sun * (clearness * (1 + clouds)).clip(0, 1)
    return pd.DataFrame({"time": time, "output": output, "forecast": sun * clearness}).round(
        {"output": 4, "forecast": 4}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", help="the model's file, which is replaced")
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as folder:
        history().to_csv(file := Path(folder) / "synthetic.csv", index=False)
        fit = gridmend.fit_pv(
            file, output, column="output", forecast_column="forecast", rating=1, force=True
        )
    scores = fit.scores[fit.scores["role"] == "held_out"]
    print_table(
        ("Interval", "Coverage (%)", "Width (%)"),
        (
            (s.method, f"{100 * s.coverage:.1f}", f"{100 * s.width:.1f}")
            for s in scores.itertuples()
        ),
    )


if __name__ == "__main__":
    main()
