"""What the page of a run costs: to write, to store, and to move through in Chromium.

    python -m benchmarks.scale.report_page [ieee9500/Master-unbal-initial-config.dss]

The storm on the large feeder runs with `none`, as the page's cost does not depend on the strategy.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gridmend
from gridmend.scenarios.load import load_case

from benchmarks.common.harness import positive, print_hardware, print_table
from benchmarks.common.storm import storm

STEP_THROUGH = """async () => {
    const slider = document.getElementById("slider"), times = [];
    for (let step = 0; step <= slider.max; step++) {
        const started = performance.now();
        slider.value = step;
        slider.dispatchEvent(new Event("input"));
        await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
        times.push(performance.now() - started);
    }
    return times;
}"""


def in_chromium(page_file: Path) -> list[str]:
    """The seconds to open the page, and the median milliseconds to show another step."""
    if not (chromium := shutil.which("chromium")):
        return ["no Chromium"] * 2
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium, args=flags).new_page(offline=True)
        started = time.perf_counter()
        page.goto(page_file.as_uri())
        open_s = time.perf_counter() - started
        return [f"{open_s:.1f}", f"{statistics.median(page.evaluate(STEP_THROUGH)):.0f}"]


def row(name: str, scenario: str | Mapping[str, Any]) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        run_scenario, started = gridmend.run, time.process_time()
        run = run_scenario(scenario, folder, report=False)
        ran = time.process_time()
        page = gridmend.report(run)
        page_s = time.process_time() - ran
        cost = [f"{page_s:.2f}", f"{page_s / (ran - started):.0%}"]
        return [
            name,
            run.summary.steps,
            *cost,
            f"{page.stat().st_size / 1e6:.2f}",
            *in_chromium(page),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("master", nargs="?", type=Path, help="the 9500-node feeder")
    parser.add_argument("--steps", type=positive, default=96)
    arguments = parser.parse_args()
    print_hardware()
    rows = [row("ieee123-tornado", "ieee123-tornado")]
    if master := arguments.master:
        feeder = load_case({"feeder": str(master), "duration": "1h"}).feeder
        scenario = storm(master, feeder, arguments.steps) | {"controller": {"strategy": "none"}}
        rows.append(row("Storm, 9500 nodes", scenario))
    headings = ("Run", "Steps", "Rebuild (CPU s)", "Of the run's CPU", "Size (MB)")
    print_table((*headings, "Opens in (s)", "Next step (ms)"), rows)


if __name__ == "__main__":
    main()
