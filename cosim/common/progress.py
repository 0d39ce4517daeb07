"""How a long call tells of its progress: to a function, or as a bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from ...feeders_dss.activity import listening
from ...feeders_dss.errors import InputError

Progress = Callable[[int, int], None]
"""A function that is called with the number of finished parts, and of all."""
ProgressLike = Progress | bool | None
_REDRAW_S = 0.2
_SILENT_S = 1.0
"""The time for which a load goes on before it is shown."""


def as_progress(progress: ProgressLike, unit: str) -> Progress | None:
    """Turns True into a bar that counts in this unit."""
    if progress is True:
        return _Bar(unit)
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give True, or a function of (done, total).")
    return progress or None


def activity_shown(is_wanted: bool) -> AbstractContextManager[None]:
    """Shows on stderr what a long load or plan is doing meanwhile."""
    return listening(_ActivityLine()) if is_wanted else nullcontext()


class _ActivityLine:
    """One line that is written over, and wiped when the activity ends."""

    def __init__(self) -> None:
        self._stream, self._shown, self._started_s = sys.stderr, "", math.inf

    def __call__(self, words: str) -> None:
        self._started_s = min(self._started_s, now_s := time.monotonic())
        seconds = now_s - self._started_s
        line = f"{words} ({seconds:.0f} s)" if words and seconds >= _SILENT_S else ""
        # While rich shows a bar, it stands in for stderr.
        if line != self._shown and sys.stderr is self._stream:
            print(f"\r{' ' * len(self._shown)}\r{line}", end="", file=self._stream, flush=True)
            self._shown = line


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
