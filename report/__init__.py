"""Pages and figures. `gridmend.report` is this package and, when called, the function."""

from __future__ import annotations

import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..cosim.results import Run


class _Callable(ModuleType):
    """Importing a sub-package binds its name, which would hide a function called `report`."""

    def __call__(
        self,
        folder: Run | str | Path,
        output: str | Path | None = None,
        *,
        figures: str | None = None,
        step: int | None = None,
        force: bool = False,
    ) -> Path:
        """Writes the page of a folder of results; see `commands.report`."""
        from .commands import report

        return report(folder, output, figures=figures, step=step, force=force)


sys.modules[__name__].__class__ = _Callable
