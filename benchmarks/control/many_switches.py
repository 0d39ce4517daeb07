"""Single and triple outages on networks with hundreds of switches, beside a plain search.

FEEDER is a file, or `mv_oberrhein` for pandapower's. Every line of a MATPOWER case is a switch.
Times are the processor's.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import gridmend

from benchmarks.common.closed_loop import Bench
from benchmarks.common.harness import peak_memory_mb, positive, print_hardware, print_table
from benchmarks.common.plain_search import PlainSearch


def prepared(feeder: str, vmin_pu: float) -> tuple[Bench, PlainSearch]:
    scenario = {"feeder": feeder, "duration": "15min", "limits": {"vmin_pu": vmin_pu}}
    if feeder == "mv_oberrhein":
        from pandapower.networks import mv_oberrhein

        scenario["feeder"] = mv_oberrhein()
    elif not feeder.endswith(".dss"):
        scenario["switches"] = {"operable": "all_lines"}
    bench = Bench(scenario)
    with tempfile.TemporaryDirectory() as folder:
        bench.case.save(Path(folder))
        script = (Path(folder) / "feeder.dss").read_text()
    ratings_a = {e.name: e.rating_a for e in bench.case.feeder.elements if e.rating_a}
    return bench, PlainSearch(script, bench.case.operable, ratings_a, vmin_pu, 1.05)


def sampled_outages(
    plain: PlainSearch, singles: int | None, triples: int
) -> tuple[list[list[str]], list[list[str]]]:
    """Outages of one line, by default of each, and outages of three."""
    rng, lines = random.Random(0), sorted(n for n in plain.normal if n.startswith("line."))
    chosen = rng.sample(lines, min(singles or len(lines), len(lines)))
    return [[name] for name in chosen], [rng.sample(lines, 3) for _ in range(triples)]


def compare(bench: Bench, plain: PlainSearch, outages: list[list[str]]) -> list[object]:
    ours_s, plain_s, gains_kw, more_operations, limited = [], [], [], 0, 0
    for lines in outages:
        started = time.process_time()
        ((record, (answer,)),) = bench.run([(0, "trip", name) for name in lines])
        ours_s.append(time.process_time() - started)
        plain_kw, fewest = plain.restore(frozenset(lines))
        plain_s.append(time.process_time() - started - ours_s[-1])
        gains_kw.append(round(sum(kw for kw in record["served_kw"] if kw > 0) - plain_kw, 2))
        operations = sum(len(stage.operations) for stage in answer.decision.stages)
        more_operations += gains_kw[-1] == 0 and operations > -fewest
        limited += answer.time_limited
        if gains_kw[-1] < 0 or (gains_kw[-1] == 0 and operations > -fewest):
            print(lines, gains_kw[-1], "kW;", operations, "against", -fewest, file=sys.stderr)
    return [
        len(outages),
        sum(gain > 0 for gain in gains_kw),
        sum(gain < 0 for gain in gains_kw),
        more_operations,
        limited,
        f"{median(ours_s):.2f} / {max(ours_s):.1f}",
        f"{median(plain_s):.2f} / {max(plain_s):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", metavar="FEEDER")
    parser.add_argument("--vmin", type=float, default=0.95, help="in pu")
    parser.add_argument("--singles", type=positive, help="a sample of so many; by default all")
    parser.add_argument("--triples", type=positive, default=20)
    arguments = parser.parse_args()
    print_hardware()
    try:
        bench, plain = prepared(arguments.feeder, arguments.vmin)
    except gridmend.InputError as error:
        parser.error(str(error))
    singles, triples = sampled_outages(plain, arguments.singles, arguments.triples)
    headings = ["Lines out", "Outages", "More load", "Less load", "Equal, more operations"]
    headings += ["At the time limit", "gridmend, median / longest s", "Plain search, s"]
    print_table(headings, [[len(o[0]), *compare(bench, plain, o)] for o in (singles, triples)])
    print(f"Peak memory {peak_memory_mb():.0f} MB")


if __name__ == "__main__":
    main()
