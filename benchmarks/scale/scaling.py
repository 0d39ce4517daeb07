"""What ten times the nodes, the switches or the steps cost in time and memory.

    python -m benchmarks.scale.scaling

All use a generated feeder: trunks with switches and laterals, tied in pairs at their far ends.
The start-up cost is that of the smallest such run, and is taken off before the ratio.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common.harness import Measured, measure, positive, print_hardware, print_table

SECTIONS = 4
SECTION_BUSES = 20
SMALL = (2, 1)  # trunks, and buses in a section
HEADINGS = ("Case", "Time (s)", "Peak memory (MB)", "Operations", "Violations", "Fallbacks")


def feeder_script(trunks: int, section_buses: int) -> str:
    """Each trunk carries 1 MW, in one single-phase lateral at each of its buses."""
    lines = [
        "New Circuit.generated bus1=s basekv=12.47 pu=1.03 r1=0 x1=0.001 r0=0 x0=0.001",
        "New Linecode.three nphases=3 r1=0.2 x1=0.4 r0=0.5 x0=1.2 units=km",
        "New Linecode.one nphases=1 r1=0.6 x1=0.5 r0=0.6 x0=0.5 units=km",
    ]
    count = SECTIONS * section_buses
    for trunk in range(trunks):
        above = "s"
        for k in range(count):
            bus, phase = f"t{trunk}b{k}", k % 3 + 1
            if k % section_buses == 0:
                lines.append(f"New Line.sw_{bus} bus1={above} bus2=sw_{bus} switch=yes")
                above = f"sw_{bus}"
            lines += [
                f"New Line.{bus} bus1={above} bus2={bus} linecode=three length={4 / count}",
                f"New Line.{bus}x bus1={bus}.{phase} bus2={bus}x.{phase} linecode=one length=0.1",
                f"New Load.{bus} bus1={bus}x.{phase} phases=1 kv=7.2 kw={1000 / count} pf=0.95",
            ]
            above = bus
        if trunk % 2:
            ends = f"bus1=t{trunk - 1}b{count - 1} bus2={above}"
            lines += [f"New Line.tie{trunk} {ends} switch=yes", f"Open Line.tie{trunk} 1"]
    return "\n".join([*lines, "Set voltagebases=[12.47]", "CalcVoltageBases", ""])


def node_count(trunks: int, section_buses: int) -> int:
    return 3 + trunks * SECTIONS * (3 + 4 * section_buses)


def scenario(folder: Path, trunks: int, section_buses: int, steps: int) -> dict[str, Any]:
    """A fault in the second section of one trunk, repaired in the fourth step."""
    path, line = folder / "feeder.dss", f"line.t0b{section_buses}"
    path.write_text(feeder_script(trunks, section_buses))
    return {
        "feeder": str(path),
        "duration": f"{15 * steps}min",
        "events": [{"at": "0min", "fault": line}, {"at": "45min", "repair": line}],
    }


def row(name: str, result: Measured) -> list[object]:
    summary = result.summary
    counts = [summary.switch_operations, summary.ac_violations, summary.fallbacks]
    return [name, f"{result.seconds:.2f}", f"{result.peak_mb:.0f}", *counts]


def ratio(start_up: float, small: float, large: float) -> str:
    return f"{(large - start_up) / (small - start_up):.1f}" if small > start_up else "-"


def compare(start_up: Measured, cases: dict[str, Measured]) -> None:
    small, large = cases.values()
    ratios = [
        ratio(start_up.seconds, small.seconds, large.seconds),
        ratio(start_up.peak_mb, small.peak_mb, large.peak_mb),
    ]
    rows = [row(name, result) for name, result in ({"start-up": start_up} | cases).items()]
    print_table(HEADINGS, [*rows, ["ratio, less start-up", *ratios, "", "", ""]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nodes", type=positive, default=1000, help="of the smaller feeder")
    parser.add_argument("--steps", type=positive, default=100, help="of the shorter run")
    parser.add_argument("--only", choices=("nodes", "switches", "steps"), help="run one of them")
    arguments = parser.parse_args()
    print_hardware()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_up = measure(scenario(folder, *SMALL, steps=4))
        if arguments.only in (None, "nodes"):
            trunks = max(2, round(arguments.nodes / node_count(1, SECTION_BUSES)))
            sizes = [(count, SECTION_BUSES) for count in (trunks, 10 * trunks)]
            cases = {f"{node_count(*s):,} nodes": measure(scenario(folder, *s, 4)) for s in sizes}
            compare(start_up, cases)
        if arguments.only in (None, "switches"):
            every_line = {"switches": {"operable": "all_lines"}}
            cases = {
                f"{trunks * SECTIONS * 7 + trunks // 2:,} switches": measure(
                    scenario(folder, trunks, 3, 4) | every_line
                )
                for trunks in (4, 40)
            }
            compare(start_up, cases)
        if arguments.only in (None, "steps"):
            lengths = (arguments.steps, 10 * arguments.steps)
            cases = {f"{n:,} steps": measure(scenario(folder, *SMALL, n)) for n in lengths}
            compare(start_up, cases)


if __name__ == "__main__":
    main()
