"""The largest voltage error on the primaries after a 10 % change of load, as a Markdown table.

    python -m benchmarks.control.linearisation ieee123 path/to/Master.dss

Each feeder is in its normal configuration, and is corrected at the load of its file.
"""

from __future__ import annotations

import argparse
import time

import gridmend

MODELS = ("lossless", "piecewise_linear", "corrected_anchor", "corrected_trend")


def row(feeder: str, sweep: bool) -> list[str]:
    result = gridmend.validate(feeder, levels=[1], configurations=0)
    errors = result.errors.query("quantity == 'voltage' and part == 'primary'")
    errors_pu = errors.set_index("model")["max_error"]
    cells = [result.name, *(f"{errors_pu[m]:.2g}" if m in errors_pu else "-" for m in MODELS)]
    unsolved = result.states.query("not converged")["level"]
    cells.append(", ".join(f"{level:g}" for level in unsolved) or "none")
    if sweep:
        started = time.process_time()
        gridmend.validate(feeder)
        cells.append(f"{time.process_time() - started:.1f}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="+", help="feeder files or bundled names")
    parser.add_argument("--sweep", action="store_true", help="also time the default sweep")
    arguments = parser.parse_args()
    headings = ["Feeder", *MODELS, "Levels without an AC solution"]
    headings += ["Default sweep (CPU s)"] * arguments.sweep
    print("|", " | ".join(headings), "|")
    print("|", " | ".join(["---"] * len(headings)), "|")
    for feeder in arguments.feeders:
        try:
            print("|", " | ".join(row(feeder, arguments.sweep)), "|", flush=True)
        except gridmend.InputError as error:
            parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
