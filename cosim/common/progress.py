"""How a long call tells of its progress: to a function, or as a bar."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

from ...feeders_dss.errors import InputError

Progress = Callable[[int, int], None]
"""A function that is called with the number of finished parts, and of all."""
ProgressLike = Progress | bool | None
_REDRAW_S = 0.2


def as_progress(progress: ProgressLike, unit: str) -> Progress | None:
    """Turns True into a bar that counts in this unit."""
    if progress is True:
        return _Bar(unit)
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give True, or a function of (done, total).")
    return progress or None


class _Bar:
    """Plain text on stderr, which a notebook shows without a widget.

    The line is drawn anew by each call, so no thread outlives a run that is interrupted.
    """

    def __init__(self, unit: str) -> None:
        from rich import progress
        from rich.console import Console

        self._console = Console(stderr=True, force_jupyter=False, width=79)
        self._bar = progress.Progress(
            *(progress.BarColumn(30), progress.MofNCompleteColumn(), f"{unit}s"),
            *(progress.TimeElapsedColumn(), "left", progress.TimeRemainingColumn()),
            console=self._console,
        )
        self._task, self._next_s = self._bar.add_task(unit, total=None), 0.0

    def __call__(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total)
        if done >= total or time.monotonic() > self._next_s:
            self._next_s = time.monotonic() + _REDRAW_S
            with self._console.capture() as drawn:
                self._console.print(self._bar)
            line, end = drawn.get().rstrip("\n"), "\n" if done >= total else ""
            print(f"\r{line}", end=end, file=sys.stderr, flush=True)
