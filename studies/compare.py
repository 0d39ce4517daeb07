"""Several strategies on the same events, in one table."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..cosim.folder import claim, require_free
from ..cosim.prepare import Overrides, ScenarioLike
from ..cosim.results import Run, open_run
from ..cosim.run import Progress, run_case
from ..feeders_dss.errors import InputError
from ..feeders_dss.network import Network
from ..scenarios.case import Case
from ..scenarios.portable import files_of
from .folder import RUNS, Study, read_manifest, read_table
from .task import Task, digest
from .totals import TOTALS, totals
from .variants import Variant, prepare_variants

KIND, TABLE = "compare", "comparison.csv"
_BASELINES = ("heuristic", "none")

_log = logging.getLogger("gridmend")


@dataclass(frozen=True, eq=False)
class Comparison:
    folder: Path
    name: str
    variants: tuple[Variant, ...]
    table: pd.DataFrame
    """One row for each of `variants`."""
    warnings: tuple[str, ...]

    @property
    def failed(self) -> int:
        return int((self.table["error"] != "").sum())

    @property
    def runs(self) -> dict[str, Run]:
        """The run folder of each that did not fail, by its label."""
        labels = self.table.loc[self.table["error"] == "", "label"]
        return {label: open_run(self.folder / RUNS / label) for label in labels}


def compare(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategies: str | Sequence[str] = (),
    variants: Mapping[str, Overrides] | None = None,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Runs a scenario once for each strategy and variant, and returns their totals.

    `variants` gives overrides by label, as in {"one-step": {"controller.horizon": "0min"}}, and
    `overrides` apply to all. `output` is resumed if it holds this comparison; `force` starts anew.
    `progress` is called with the number of finished steps and of all steps.
    """
    base, prepared = prepare_variants(scenario, overrides, strategies, variants, _BASELINES)
    settings = {"variants": [asdict(variant) for variant in prepared]}
    study = Study(KIND, base, settings, [TABLE], output, force)
    for variant, (case, _) in prepared.items() if output is not None else ():
        require_free(study.folder / RUNS / variant.label, True, case.profile_texts)
    study.claim()

    def on_step(done: int, steps: int) -> None:
        if progress:
            progress(len(rows) * steps + done, len(prepared) * steps)

    rows: list[dict[str, Any]] = []
    try:
        for variant, (case, network) in prepared.items():
            row = _row(study, variant.label, case, network, on_step)
            rows.append({"label": variant.label, "strategy": variant.strategy} | row)
    except KeyboardInterrupt as stop:
        stop.add_note(f"The finished runs are kept. To resume, repeat this with -o {study.folder}")
        raise
    study.write_table(TABLE, pd.DataFrame(rows, columns=["label", "strategy", *TOTALS, "error"]))
    warnings = [str(warning) for case, _ in prepared.values() for warning in case.warnings]
    study.finish({"warnings": list(dict.fromkeys(warnings))})
    return open_comparison(study.folder)


def open_comparison(folder: str | Path) -> Comparison:
    """Opens the folder of an earlier comparison."""
    manifest, path = read_manifest(folder, KIND), Path(folder).absolute()
    return Comparison(
        folder=path,
        name=manifest["name"],
        variants=tuple(map(Variant.from_json, manifest["settings"]["variants"])),
        table=read_table(path / TABLE, ("label", "strategy", "error")),
        warnings=tuple(manifest["summary"]["warnings"]),
    )


def _row(study: Study, label: str, case: Case, network: Network, on_step: Progress) -> Any:
    """Runs a variant, unless its run is there. One that fails does not stop the others."""
    folder = study.folder / RUNS / label
    task = Task(label, run_case, {"label": label, "inputs_sha256": digest(files_of(case))})
    if study.finished(task) and _is_complete(folder):
        return study.result(task)
    claim(folder, True, case.profile_texts)
    try:
        run = run_case(case, network, folder, on_step)
    except Exception as error:
        message = f"{type(error).__name__}: {' '.join(str(error).split())}"
        _log.warning("%s failed: %s", label, message)
        return {"error": message}
    study.keep(task, {"result": totals(run.summary, run.metrics)})
    return study.result(task)


def _is_complete(folder: Path) -> bool:
    try:
        return open_run(folder).summary.complete
    except InputError:
        return False
