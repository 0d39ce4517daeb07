"""Keeps two runs or studies from writing into one folder at the same time.

The lock is the operating system's, so it ends with its process. The file that a killed writer
leaves behind stops nobody.
"""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket

from ...feeders_dss.errors import InputError, Problem

LOCK = ".gridmend.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
"""Some network drives have no locks. Writing there is better than refusing to."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Holds the folder's lock. Raises InputError if a live writer has it."""
    path = folder.resolve() / LOCK
    with ExitStack() as held:
        _take(path, folder, held)
        while not path.exists():  # the last writer removed the file just as this one opened it
            held.close()
            _take(path, folder, held)
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes no file that is open
                path.unlink()


def require_no_writer(folder: Path) -> None:
    if (path := folder.resolve() / LOCK).exists():
        with ExitStack() as held:
            _take(path, folder, held)


def is_empty(folder: Path) -> bool:
    return all(path.name == LOCK for path in folder.iterdir())


def _take(path: Path, folder: Path, held: ExitStack) -> None:
    if path.is_symlink():
        raise InputError(
            Problem(f"{LOCK} is a link. Remove it, or name another folder.", str(folder))
        )
    try:
        held.enter_context(locket.lock_file(str(path), timeout=0))
    except locket.LockError:
        message = (
            "another run or study is writing into this folder. Wait for its end, stop it, or name "
            "another folder."
        )
        raise InputError(Problem(message, str(folder))) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
