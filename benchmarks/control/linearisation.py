"""The voltage error of the linear models, as a Markdown table.

    python -m benchmarks.control.linearisation ieee123 path/to/Master.dss
    python -m benchmarks.control.linearisation --restorations 10 path/to/Master.dss

The first gives the largest error on the primaries of the normal configuration, after a 10 % change
from the load of the file. The second sets the verdict of the default sweep against the error in
the states of real restorations: `mpc` runs for one step after a line trips.
"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import State
from gridmend.studies.decision_cost import choose_outages
from gridmend.validators.linearisation.transfers import cut_off_kw

from benchmarks.common.harness import positive, print_table

MODELS = ("lossless", "piecewise_linear", "corrected_anchor", "corrected_trend")
AGAINST_RESTORATIONS = (
    *("Feeder", "Verdict", "Most load moved (kW)", "Its error (pu)", "In all its states (pu)"),
    *("Restorations", "Most load moved (kW)", "Their error (pu)", "Sweep (CPU s)"),
)


def after_a_load_change(feeder: str, sweep: bool) -> list[str]:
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


def trunk_outages(case: gridmend.Case, count: int) -> list[tuple[str, ...]]:
    """The lines that cut off the nearest to equal steps of the demand, restorable or not."""
    network, normal = Network(case.feeder), State.normal(case.feeder, case.realised(0))
    lines = [k for k, b in enumerate(network.branches) if b.name.startswith("line.")]
    lost_kw = np.array([cut_off_kw(network, normal, network.load_kva.real, k) for k in lines])
    wanted_kw = np.linspace(0, lost_kw.max(), count + 2)[1:-1]
    nearest = dict.fromkeys(np.abs(lost_kw - wanted_kw[:, None]).argmin(axis=1))
    return [tuple(sorted(network.branches[lines[k]].names)) for k in nearest]


def against_restorations(feeder: str, count: int, trunk: bool) -> list[str]:
    """Without `trunk`, the lines are spread by their load among those that a tie could relieve."""
    started = time.process_time()
    swept = gridmend.validate(feeder)
    seconds, trust = time.process_time() - started, swept.trust
    scenario, moved_kw, errors_pu = {"feeder": feeder, "duration": "15min"}, [], []
    for outage in (trunk_outages if trunk else choose_outages)(gridmend.load_case(scenario), count):
        events = [{"at": "0min", "trip": name} for name in outage]
        result = gridmend.validate(scenario | {"events": events}, levels=[1], configurations=0)
        run = result.margins.query("kind == 'run'")
        rows = result.predictions.merge(run[["configuration"]])
        moved_kw.append(run["moved_kw"].max())
        errors_pu.append(rows.query("model == 'corrected_neighbour'")["v_error_max_pu"].max())
        print(outage[0], f"{moved_kw[-1]:.0f} kW, {errors_pu[-1]:.2g} pu", file=sys.stderr)
    corrected = swept.predictions.query("model == 'corrected_neighbour'")
    return [
        *(swept.name, trust.grade, f"{trust.moved_kw:,.0f}", f"{trust.error_pu:.2g}"),
        f"{corrected['v_error_max_pu'].max():.2g}",
        *(str(len(errors_pu)), f"{max(moved_kw):,.0f}", f"{max(errors_pu):.2g}", f"{seconds:.0f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="+", help="feeder files or bundled names")
    parser.add_argument("--sweep", action="store_true", help="also time the default sweep")
    parser.add_argument("--restorations", type=positive, help="set the sweep against so many")
    parser.add_argument("--trunk", action="store_true", help="trip lines with much load for those")
    arguments = parser.parse_args()
    headings = ["Feeder", *MODELS, "Levels without an AC solution"]
    headings += ["Default sweep (CPU s)"] * arguments.sweep
    try:
        if arguments.restorations:
            rows = [
                against_restorations(f, arguments.restorations, arguments.trunk)
                for f in arguments.feeders
            ]
            print_table(AGAINST_RESTORATIONS, rows)
        else:
            rows = [after_a_load_change(feeder, arguments.sweep) for feeder in arguments.feeders]
            print_table(headings, rows)
    except gridmend.InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
