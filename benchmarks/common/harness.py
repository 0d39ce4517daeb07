"""What the benchmarks share: a process for each case, and the printed table."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import platform
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import gridmend

T = TypeVar("T")


@dataclass(frozen=True)
class Measured:
    """The totals of one run, with the time and the memory that it took."""

    summary: gridmend.Summary
    seconds: float
    """The time of the whole run, from reading the feeder to closing the run folder."""
    peak_mb: float
    most_islands: int
    most_der_islands: int


def in_new_process(function: Callable[..., T], *arguments: Any) -> T:
    """Calls a function in a process of its own, which inherits no memory or caches."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(scenario: str | Mapping[str, Any], overrides: Sequence[str] = ()) -> Measured:
    return in_new_process(_measure, scenario, overrides)


def _measure(scenario: str | Mapping[str, Any], overrides: Sequence[str]) -> Measured:
    run_scenario = gridmend.run  # loads the engines before the clock starts
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        try:
            run = run_scenario(scenario, Path(folder) / "run", overrides=overrides, report=False)
        except gridmend.InputError as error:
            print(error, file=sys.stderr)
            raise SystemExit(2) from None
        seconds, peak_mb = time.perf_counter() - started, peak_memory_mb()
        formed = run.ders[run.ders["forming"].astype(bool)].groupby("step").size()
        return Measured(
            run.summary, seconds, peak_mb, run.steps["islands"].max(), max(formed, default=0)
        )


def peak_memory_mb() -> float:
    # On Linux, getrusage also counts what the parent held when it started this process.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return int(text)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def print_hardware() -> None:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ("mosaik", "opendssdirect.py", "pyomo", "highspy")
    print(
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores,",
        f"{platform.system()}, Python {platform.python_version()},",
        ", ".join(f"{package} {metadata.version(package)}" for package in packages),
        end="\n\n",
        flush=True,
    )
