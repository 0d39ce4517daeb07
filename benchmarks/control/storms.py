"""Four controllers on the same seeded storms on the IEEE 123-node feeder."""

import argparse
import sys
import time

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table

VARIANTS = {
    "one-step": {"controller.horizon": "0min"},
    "foresight": {"controller.foresight": True},
    "none": {},
}


def show_progress(done: int, total: int) -> None:
    if done % 20 == 0:
        print(f"{done} of {total} runs", file=sys.stderr, flush=True)


def show(result: gridmend.Ensemble) -> None:
    figures = {
        "Expected unserved energy, kWh": "{unserved_kwh:,.0f}",
        "95 % interval": "{unserved_low_kwh:,.0f} to {unserved_high_kwh:,.0f}",
        "Against `mpc`, storm by storm": "{difference_kwh:+,.0f}",
        "95 % interval of that": "{difference_low_kwh:+,.0f} to {difference_high_kwh:+,.0f}",
        "CVaR at 95 %, kWh": "{cvar_kwh:,.0f}",
        "Weighted unserved energy, kWh": "{weighted_unserved_kwh:,.0f}",
        "SAIDI, min": "{saidi_min:.1f}",
        "SAIFI": "{saifi:.2f}",
        "CAIDI, min": "{caidi_min:.1f}",
        "Time to 90 % restored, min": "{time_to_90_min:.0f}",
        "Storms that end below 90 %": "{not_restored}",
        "Critical-load outage, min": "{critical_outage_min:.0f}",
        "Switch operations": "{switch_operations:.1f}",
        "AC violations, all storms": "{ac_violations}",
        "Fallbacks, all storms": "{fallbacks}",
        "Runs at the time limit": "{time_limited}",
        "Runs that failed": "{failed}",
    }
    rows = result.summary.to_dict("records")
    print_table(
        [f"{result.n} storms", *(f"`{row['label']}`" for row in rows)],
        [[name, *(text.format(**row) for row in rows)] for name, text in figures.items()],
    )
    weighted_kwh = result.storms.pivot(
        index="seed", columns="label", values="weighted_unserved_kwh"
    )
    more_kwh = weighted_kwh.drop(columns="mpc").sub(weighted_kwh["mpc"], axis=0)
    print_table(
        ["Weighted, against `mpc`", "Mean, kWh", "Standard error", "Storms worse", "Storms better"],
        [
            [label, f"{kwh.mean():+,.1f}", f"{kwh.sem():.1f}", (kwh > 5).sum(), (kwh < -5).sum()]
            for label, kwh in more_kwh.items()
        ],
    )
    errors = result.storms.loc[result.storms["error"] != "", ["seed", "label", "error"]]
    for table in (result.violations, result.fallbacks, errors):
        if len(table):
            print_table(table.columns, table.itertuples(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=positive, default=100, help="the number of storms")
    parser.add_argument("-o", default="runs/storms", help="the folder, which is resumed")
    parser.add_argument("--workers", type=positive, help="by default one for each core")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    print_hardware()
    started = time.perf_counter()
    try:
        result = gridmend.ensemble(
            "ieee123-storm",
            arguments.o,
            n=arguments.n,
            strategies=["mpc"],
            variants=VARIANTS,
            overrides=arguments.set,
            workers=arguments.workers,
            progress=show_progress,
        )
    except gridmend.InputError as error:
        parser.error(str(error))
    show(result)
    print(f"{time.perf_counter() - started:.0f} s; the tables are in {result.folder}")


if __name__ == "__main__":
    main()
