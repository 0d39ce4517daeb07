"""PV intervals on the held-out days of a measured history.

python -m benchmarks.papers.pv_intervals HISTORY COLUMN IRRADIANCE_COLUMN
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import pandas as pd

import gridmend

from benchmarks.common.harness import print_table

SEEDS = range(1, 6)
METHODS = {"band": "±30 %", "network": "Network", "conformal": "Calibrated"}
HEADINGS = (
    *("Forecast", "Interval", "Coverage (%)", "Width (%)", "CWC"),
    *("Coverage, seeds 1 to 5", "Width, seeds 1 to 5"),
)


def rows(history: str, column: str, irradiance: str) -> Iterator[list[str]]:
    for label, source in (("Irradiance", irradiance), ("1 h persistence", None)):
        fits = [
            gridmend.fit_pv(history, column=column, forecast_column=source, seed=n) for n in SEEDS
        ]
        scores = pd.concat(fit.scores for fit in fits).query("role == 'held_out'")
        for method, seeds in scores.groupby("method", sort=False):
            percent = [seeds[key] * 100 for key in ("coverage", "width")]
            yield [
                label,
                METHODS[method],
                *(f"{values.iloc[0]:.1f}" for values in percent),
                f"{seeds['cwc'].iloc[0]:.3g}",
                *(f"{values.min():.1f} to {values.max():.1f}" for values in percent),
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("history", "column", "irradiance"):
        parser.add_argument(name)
    print_table(HEADINGS, list(rows(**vars(parser.parse_args()))))
