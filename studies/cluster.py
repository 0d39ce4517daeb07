"""Where a study runs: on this machine, or on a Dask cluster that the user has started."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module, util
from typing import Any

import dask.config
from dask.system import CPU_COUNT

from ..cosim.common.version import VERSION
from ..feeders_dss.errors import InputError
from . import child

CONNECT_TIMEOUT_S, ANSWER_TIMEOUT_S = 10, 120
_SMALL_WORK, _BUSES_OF_OVERHEAD = 60_000, 100
"""Decisions times buses below which a study ends in about the time that processes take to start."""


@dataclass(frozen=True)
class Cluster:
    """Where cases run: in `workers` local processes (by default one for each core), or on the
    workers of a Dask `scheduler`."""

    workers: int | None = None
    scheduler: str | None = None
    connection: Connection | None = field(default=None, repr=False)
    """A connection that is open already, and serves instead of a new one."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both: a cluster has its workers.")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers >= 1):
            raise InputError(f"--workers is {self.workers!r}. Give a whole number from 1.")

    def for_work(self, decisions: float, buses: int) -> Cluster:
        """Keeps a small study in this process, unless the user has said where it is to run."""
        small = decisions * (buses + _BUSES_OF_OVERHEAD) < _SMALL_WORK
        return replace(self, connection=ThisProcess()) if small and self == Cluster() else self

    @contextmanager
    def held(self) -> Iterator[Cluster]:
        """The cluster with one connection, whose processes serve several rounds of cases."""
        with self.connect() as connection:
            yield replace(self, connection=connection)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        with ExitStack() as stack:
            if self.connection:
                yield self.connection
            elif self.scheduler is None:
                yield LocalPool(self.workers or CPU_COUNT, stack)
            else:
                yield _join(self.scheduler, stack)


class ThisProcess:
    """Solves each case at once, in the thread that submits it."""

    def submit(self, request: bytes) -> Future[dict[str, Any]]:
        future: Future[dict[str, Any]] = Future()
        future.set_result(json.loads(child.answer(request)))
        return future

    def threads(self) -> int:
        return 1


class LocalPool:
    """Child processes on this machine, each fed by a thread. It opens no port."""

    def __init__(self, workers: int, stack: ExitStack) -> None:
        self._workers, self._children = workers, child.Children()
        self._threads = ThreadPoolExecutor(workers, "gridmend-case")
        stack.callback(self._threads.shutdown, cancel_futures=True)
        stack.callback(self._children.close)  # first, so that no thread is left waiting

    def submit(self, request: bytes) -> Future[dict[str, Any]]:
        return self._threads.submit(self._children.solve, request)

    def threads(self) -> int:
        return self._workers


class DaskConnection:
    """The workers of a Dask scheduler that the user has started."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self.address = client, address
        self._checked: set[str] = set()

    def submit(self, request: bytes) -> Any:
        with self._reaching():
            return self._client.submit(child.solve, request, pure=False)

    def threads(self) -> int:
        """How many cases can run at once. Refuses new workers whose gridmend is not ours."""
        with self._reaching():
            workers = self._client.nthreads(callback_timeout=ANSWER_TIMEOUT_S)
            if workers.keys() - self._checked:
                _require_same_version(self._client)
                self._checked = set(workers)
        return sum(workers.values())

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                message = f"the scheduler at {self.address} is gone, or does not answer."
                raise ConnectionError(message) from error
            raise


Connection = ThisProcess | LocalPool | DaskConnection


def _join(address: str, stack: ExitStack) -> DaskConnection:
    found = util.find_spec("tornado")  # a likely name for a script about storms
    if found and found.submodule_search_locations is None:
        raise InputError(f"{found.origin} hides the package tornado, which Dask needs. Rename it.")
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    if not str(address).rpartition(":")[2].isdecimal():
        raise InputError(f'--scheduler "{address}" lacks a port. Write it as tcp://HOST:8786.')
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({str(error) or type(error).__name__}). "
            "Start one with `dask scheduler`, or leave out --scheduler to run on this machine."
        ) from None
    stack.callback(client.close)
    stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
    return DaskConnection(client, address)


def _require_same_version(client: Any) -> None:
    """Asks the code itself, since the metadata of an editable install stays behind its clone."""

    def version_there() -> str | None:  # nested, so that Dask sends it whole
        try:
            return str(import_module("gridmend").__version__)
        except ImportError:
            return None

    places = {"the scheduler": client.run_on_scheduler(version_there)}
    answers = client.run(version_there, on_error="ignore")  # a worker may be leaving
    places |= {f"the worker at {address}": theirs for address, theirs in answers.items()}
    problems = [
        f"{place} has {f'gridmend {theirs}' if theirs else 'no gridmend'}. "
        f"Install gridmend {VERSION} there, and restart it."
        for place, theirs in places.items()
        if theirs != VERSION
    ]
    if problems:
        raise InputError(*problems)
