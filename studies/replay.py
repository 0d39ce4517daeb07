"""Runs the stored events of a run again, from its folder alone."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ..cosim.common.prepare import Overrides, StrategyLike, prepare
from ..cosim.results import folder as files
from ..cosim.results.differences import Difference, first_difference
from ..cosim.results.recorder import versions
from ..cosim.results.run import Run, open_run
from ..cosim.results.stored_events import has_own_events, stored_events, took_orders
from ..cosim.run import Progress, run_case
from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case
from ..scenarios.load import load_case
from .corrections import corrections_since
from .folder import MANIFEST as STUDY_MANIFEST
from .totals import totals
from .variants import STORM_KEYS, changed_keys


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    """What `replay` returns: a stored run beside its repetition.

    Attributes:
        stored: The run that was read.
        run: The new run, if it was given a folder.
        changed: Whether it had another strategy or other settings, so that it was free to differ.
        difference: The first difference, if there is any.
        table: The totals of both, in the rows "stored" and "replayed".
        notes: Why the two may differ although nothing was changed.
        timelines: The timelines of both runs, as "stored" and "replayed".
    """

    stored: Run
    run: Run | None
    changed: bool
    difference: Difference | None
    table: pd.DataFrame
    notes: tuple[str, ...]
    timelines: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def same(self) -> bool:
        """Whether the results are the same."""
        return self.difference is None

    @property
    def repeatable(self) -> bool:
        """False if a solver reached the time limit in either run."""
        return bool(self.table["repeatable"].all())


class _CaughtUpError(Exception):
    """The replay has reached the step at which the stored run was cut short."""


def replay(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress | None = None,
) -> Replay:
    """Runs the events that a run folder holds again, and compares the results. It only reads it.

    Args:
        folder: A run's folder, or the `Run`.
        output: A folder for the new run. Without one it is not kept.
        strategy: Another controller to meet those events.
        overrides: Other settings, by dotted key.
        force: Replaces the run that `output` holds.
        progress: True for a bar, or a function of the steps done and planned.
    """
    stored = _open(Path(folder))
    case, network = prepare(Path(folder, files.SCENARIO), strategy, overrides)
    # It is only read, so its solver need not be installed.
    original = load_case(Path(folder, files.SCENARIO)) if strategy or overrides else case
    if fixed := changed_keys(original, case, (*STORM_KEYS, "crews", "mobile_generators")):
        raise InputError(f"a replay keeps the stored events, so {fixed} cannot change. Use `run`.")
    if not _crews_repeat(stored, case, changed=case.scenario != original.scenario):
        case = replace(case, events=stored_events(stored, case))
    with ExitStack() as stack:
        target = Path(output or stack.enter_context(TemporaryDirectory(prefix="gridmend-")))
        if output and target.resolve().is_relative_to(stored.folder.resolve()):
            message = "a replay never writes into the folder that it reads. Name one outside it."
            raise InputError(Problem(message, str(target)))
        first_difference(stored, stored)  # finds a damaged table before anything runs
        run = _run_steps(case, network, target, stored.summary.steps, progress, force)
        rows = [
            {"label": label, "strategy": r.summary.strategy} | totals(r.summary, r.metrics)
            for label, r in (("stored", stored), ("replayed", run))
        ]
        difference, notes = first_difference(stored, run), [*_notes(stored, run)]
        notes += corrections_since(_release(stored)) if difference else []
        return Replay(
            stored=stored,
            run=run if output else None,
            changed=case.scenario != original.scenario,
            difference=difference,
            table=pd.DataFrame(rows),
            notes=tuple(notes),
            timelines={"stored": stored.timeline, "replayed": run.timeline},
        )


def _crews_repeat(stored: Run, case: Case, changed: bool) -> bool:
    """Whether the crews would make the stored repairs again. If so, they work in the replay too."""
    rules = case.course.causes.crews
    if rules is None:
        return False
    if stored.crews["ordered"].any() or rules.planned:
        return not changed and took_orders(stored, case)
    return has_own_events(stored, case)


def _open(folder: Path) -> Run:
    if (folder / STUDY_MANIFEST).is_file() and not (folder / files.SUMMARY).is_file():
        message = (
            "this is a study, not a run. Name a run in a comparison's runs folder, or make one "
            "from an ensemble's storm with `run --set seed=N`."
        )
        raise InputError(Problem(message, str(folder)))
    run = open_run(folder)
    if not run.summary.steps:
        raise InputError(Problem("the run finished no step. Run it again.", str(folder)))
    return run


def _run_steps(
    case: Case, network: Network, folder: Path, steps: int, progress: Progress | None, force: bool
) -> Run:
    def on_step(done: int, planned: int) -> None:
        if progress:
            progress(done, steps)
        if done == steps < planned:
            raise _CaughtUpError

    with suppress(_CaughtUpError):
        run_case(case, network, folder, on_step, force=force)
    return open_run(folder)


def _notes(stored: Run, replayed: Run) -> Iterator[str]:
    summary = stored.summary
    if summary.steps < summary.steps_planned:
        yield f"the run was cut short after {summary.steps} of {summary.steps_planned} steps."
    for name, run in (("stored run", stored), ("replay", replayed)):
        if cut := run.steps.loc[run.steps["time_limited"].eq(True), "step"].tolist():
            yield (
                f"the {name} reached the solver's time limit, first in step {cut[0]}, so it is "
                "not exactly repeatable. A longer controller.time_limit avoids that."
            )
    then = _manifest(stored).get("versions", {})
    if other := [f"{p} {then[p]} (now {v})" for p, v in versions().items() if then.get(p, v) != v]:
        yield f"the run was made with {', '.join(other)}."


def _release(run: Run) -> str:
    """The version that made the run. Before 0.1.0, only a lack of `corrections` shows it."""
    manifest = _manifest(run)
    return str(manifest["versions"].get("gridmend", "0")) if manifest.get("corrections") else "0"


def _manifest(run: Run) -> dict[str, Any]:
    """What the manifest says of the program that made the run, if it can be read."""
    try:
        data = json.loads((run.folder / files.MANIFEST).read_bytes())
        return {"versions": dict(data["versions"]), "corrections": int(data.get("corrections", 0))}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
