"""Runs a scenario in the closed loop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case
from .common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from .common.progress import Progress
from .remote.proxy import Places, require_placeable
from .results.folder import claimed, new_folder, require_free
from .results.recorder import Recorder
from .results.run import Run, open_run
from .world import simulate

__all__ = ["Progress", "prepare_run", "record", "run_case", "run_without_report"]


def run_without_report(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Does what `gridmend.run` does with a folder, but writes no page."""
    prepared = prepare_run(scenario, output, strategy, overrides, force)
    return run_case(*prepared, progress, force=force)


def prepare_run(
    scenario: ScenarioLike,
    output: str | Path | None,
    strategy: StrategyLike | None,
    overrides: Overrides,
    force: bool,
    places: Places = None,
) -> tuple[Case, Network, Path]:
    """Checks all the input, and only then chooses the folder."""
    problems: list[Problem] = []
    try:
        case, network = prepare(scenario, strategy, overrides)
        require_placeable(case, places)
    except InputError as error:
        problems += error.problems
    try:
        if output is not None:
            require_free(Path(output), force)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    folder = new_folder(case.name) if output is None else Path(output)
    require_free(folder, force, case.profile_texts)
    return case, network, folder


def run_case(
    case: Case,
    network: Network,
    folder: Path,
    progress: Progress | None = None,
    places: Places = None,
    force: bool = False,
) -> Run:
    """Runs a case into a folder. `force` replaces the run that it holds, unless that is live."""
    with claimed(folder, force, case.profile_texts):
        recorder = Recorder(case, network, folder.absolute())
        record(recorder, network, progress, places)
        return open_run(recorder.folder)


def record(recorder: Recorder, network: Network, progress: Progress | None, places: Places) -> None:
    """Runs the recorder's case to its end."""
    case = recorder.case
    with _noting_interrupts() as interrupted:

        def on_step(step: int) -> None:
            if progress:
                progress(step + 1, case.steps)
            if interrupted.is_set():
                raise KeyboardInterrupt

        try:
            simulate(case, network, recorder, on_step, places)
        finally:
            recorder.close()
    if not recorder.summary.complete:
        raise KeyboardInterrupt  # mosaik swallows it


@contextmanager
def _noting_interrupts() -> Iterator[threading.Event]:
    """Notes Ctrl-C in an event, since it is lost if it arrives while a destructor runs."""
    interrupted, previous = threading.Event(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield interrupted
        return

    def note(number: int, frame: FrameType | None) -> None:
        interrupted.set()
        previous(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
