"""`gridmend.run`: the closed loop, and then its page."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ._cases import remember_case
from .cosim.common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from .cosim.common.progress import ProgressLike, activity_shown, as_progress
from .cosim.remote.proxy import placements, require_placeable
from .cosim.results.memory import MemoryRecorder
from .cosim.results.run import Run
from .cosim.run import prepare_run, record, run_case
from .reporting.commands import add_page


def run(
    scenario: ScenarioLike,
    output: str | Path | Literal[False] | None = None,
    *,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    progress: ProgressLike = None,
    report: bool = True,
    separate: Sequence[str] | None = (),
) -> Run:
    """Runs a scenario in the closed loop.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The run folder; by default a new one under runs/. With False the run stays in
            memory, and nothing is written.
        strategy: A name, or your own as a class, an instance or "module:Class". By default the
            scenario's.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        force: Whether to replace the run that `output` holds.
        progress: True for a bar, or a function of the number of finished steps and of all.
        report: Whether to write report.html into the folder.
        separate: The simulators that run in other processes, as in
            `["plant", "controller=HOST:PORT"]`.

    Raises:
        InputError: Before anything runs, with all that is wrong in the input.
    """
    places, tell = placements(separate or ()), as_progress(progress, "step")
    if output is False:
        with activity_shown(progress is True):
            case, network = prepare(scenario, strategy, overrides)
        require_placeable(case, places)
        record(recorder := MemoryRecorder(case, network), network, tell, places)
        return recorder.run()
    with activity_shown(progress is True):
        case, network, folder = prepare_run(scenario, output, strategy, overrides, force, places)
    result = run_case(case, network, folder, tell, places, force)
    remember_case(result, case)
    if report:
        add_page(result.folder, case=case)
    return result
