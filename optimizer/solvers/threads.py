"""Keeps NumPy's and SciPy's linear algebra to one thread."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limits linear algebra to one thread, since our matrices are too small to gain from more.

    On a busy machine threads wait for each other, which makes a decision on a large feeder four
    times as long.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield
