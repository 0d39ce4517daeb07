"""Runs a scenario in the closed loop."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..feeders_dss.network import Network
from ..scenarios.case import Case
from .folder import claim, unused_folder
from .prepare import Overrides, ScenarioLike, prepare
from .recorder import Recorder
from .results import Run, open_run
from .world import simulate

Progress = Callable[[int, int], None]


def run(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategy: str | None = None,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Runs a scenario (a file, a bundled name or a mapping) and returns its run folder.

    `output` is the folder; by default a new one under runs/. `force` replaces the run that it
    holds. `overrides` change keys of the scenario, as in {"controller.horizon": "2h"}.
    `progress` is called with the number of finished steps and of all steps.
    """
    case, network = prepare(scenario, strategy, overrides)
    folder = unused_folder(case.name) if output is None else Path(output)
    return run_case(case, network, folder, force, progress)


def run_case(
    case: Case,
    network: Network,
    folder: Path,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    claim(folder, force)
    recorder = Recorder(case, network, folder.absolute())
    try:
        simulate(case, network, recorder, lambda step: progress and progress(step + 1, case.steps))
    finally:
        recorder.close()
    if not recorder.summary.complete:
        raise KeyboardInterrupt  # mosaik swallows it
    return open_run(folder)
