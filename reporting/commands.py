"""`gridmend.report`, and the functions that write a page beside their results."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..cosim.results.folder import SCENARIO, SUMMARY
from ..cosim.results.run import Run, open_run
from ..feeders_dss.errors import InputError, Problem
from ..scenarios.load import load_case
from ..scenarios.schema.strategy_registry import BUILT_IN
from ..studies.folder import MANIFEST as STUDY
from ..studies.folder import read_manifest
from .parts.files import PAGE, page_path, write_page
from .parts.page import Page
from .run.page import run_page
from .validation import files as validation_files
from .validation.page import validation_page

if TYPE_CHECKING:
    from ..scenarios.case import Case

FIGURES = "figures"
FORMATS = ("svg", "png", "pdf")
_STUDIES = ("compare", "ensemble", "scan", "sweep", "reliability", "invest")
"""The kinds of study. The page of each is made by `KIND_page` in the module `studies/KIND.py`."""


def report(
    folder: Run | str | Path,
    output: str | Path | None = None,
    *,
    figures: str | None = None,
    step: int | None = None,
    force: bool = False,
) -> Path:
    """Writes the page of a run, a study or a validation from its folder alone.

    Args:
        folder: The folder, or the result that was written to it; also a run in memory.
        output: The file. By default report.html in the folder. An earlier page is replaced.
        figures: "svg", "png" or "pdf" also writes each figure to figures/ beside the page.
        step: The step of a run that the map and the voltage profile show. By default the worst.
        force: Whether to replace figures, and a file that gridmend did not write.

    Returns:
        The path of the page.
    """
    folder = Path(folder) if isinstance(folder, str | os.PathLike) else folder.folder
    if figures is not None and figures not in FORMATS:
        raise InputError(f'figures: "{figures}" is no format. Choose svg, png or pdf.')
    path = page_path(folder / PAGE if output is None else output, force)
    page = _page_of(folder, step)
    if figures:
        from .parts.paper import write_figures

        write_figures(page, path.parent / FIGURES, figures, force)
    return write_page(page, path, force)


def _page_of(folder: Path, step: int | None) -> Page:
    if (folder / SUMMARY).is_file():
        run = open_run(folder)
        if step is not None and step not in range(run.summary.steps):
            last = run.summary.steps - 1
            have = f"Choose one from 0 to {last}." if last >= 0 else "It finished none."
            raise InputError(Problem(f"the run has no step {step}. {have}", str(folder)))
        # The package of another's strategy need not be installed to look at its run.
        plain = {} if run.summary.strategy in BUILT_IN else {"controller.strategy": "none"}
        return run_page(run, load_case(folder / SCENARIO, plain), step)
    is_study = (folder / STUDY).is_file()
    if not is_study and not (folder / validation_files.SUMMARY).is_file():
        message = "no results are here. Name a folder that a run, a study or validate wrote."
        raise InputError(Problem(message, str(folder)))
    if step is not None:
        raise InputError(Problem("only a run has steps. Leave out --step.", str(folder)))
    if is_study:
        return _study_page(folder)
    return validation_page(validation_files.read_validation(folder))


def _study_page(folder: Path) -> Page:
    """The page of a study. The studies are imported only here, as that is slow."""
    kind = read_manifest(folder)["kind"]
    if kind in _STUDIES:
        return getattr(import_module(f".studies.{kind}", __package__), f"{kind}_page")(folder)
    raise InputError(Problem(f'there is no page for a study of the kind "{kind}".', str(folder)))


def add_page(
    folder: Path, warn: Callable[[str], None] | None = None, case: Case | None = None
) -> Path | None:
    """Writes the page of fresh results. A failure is only a warning, as the results are safe.

    `case` spares reading the feeder of a run again.
    """
    try:
        page = run_page(open_run(folder), case) if case else _page_of(folder, None)
        return write_page(page, folder / PAGE)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        message = f"the results in {folder} are complete, but have no {PAGE}: {cause}"
        if warn:
            warn(message)
        else:
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return None
