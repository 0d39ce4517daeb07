"""Island trips and weighted loss under wrong forecasts, beside exact ones."""

import argparse
from statistics import mean

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table

ERRORS = {
    "10 %": {"forecast.error": 0.1},
    "10 %, half of it by load, lasting 2 h": {
        "forecast.error": 0.1,
        "forecast.independent": 0.5,
        "forecast.persistence": "2h",
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenarios", nargs="*", default=["ieee123-tornado", "ieee123-tornado-evening"]
    )
    parser.add_argument("--seeds", type=positive, nargs=2, default=[20, 3], help="for each error")
    arguments = parser.parse_args()
    print_hardware()
    rows = []
    for scenario in arguments.scenarios:
        exact_kwh = gridmend.run(scenario, False).summary.weighted_unserved_kwh
        for (label, keys), seeds in zip(ERRORS.items(), arguments.seeds, strict=True):
            runs = [
                gridmend.run(scenario, False, overrides=keys | {"seed": k}).summary
                for k in range(seeds)
            ]
            more = mean(run.weighted_unserved_kwh for run in runs) / exact_kwh - 1
            counts = (
                sum(getattr(run, key) for run in runs)
                for key in ("steps", "island_trips", "caused_violations")
            )
            rows.append([f"`{scenario}`", label, seeds, *counts, f"{100 * more:+.1f} %"])
    headings = ["Scenario", "Error", "Seeds", "Steps", "Island trips", "Caused violations"]
    print_table([*headings, "Weighted loss against exact"], rows)


if __name__ == "__main__":
    main()
