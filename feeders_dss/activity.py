"""Tells a listener what is being done, so that a long load need not be silent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]
"""A function that gets the present activity in words, and an empty text when there is none."""

_listener: ContextVar[Listener] = ContextVar("listener", default=lambda words: None)
_present: ContextVar[str] = ContextVar("activity", default="")


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def activity(words: str) -> Iterator[None]:
    """Names what is done meanwhile. After it, the activity around it counts again."""
    token = _present.set(words)
    try:
        _listener.get()(words)
        yield
    finally:
        _present.reset(token)
        _listener.get()(_present.get())


def advanced(done: int, total: int) -> None:
    """Tells how far the present activity has come, if there is one."""
    if words := _present.get():
        _listener.get()(f"{words}: {done / total:.0%}")
