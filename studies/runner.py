"""Runs the tasks of a study a few at a time, and stores each result as it comes."""

from __future__ import annotations

import json
import logging
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from ..cosim.common.progress import Progress
from ..cosim.common.version import VERSION
from .cluster import Cluster, Connection
from .folder import Study
from .task import StudyTask

POLL_S = 1.0
QUIET_S = 60.0
"""After so many seconds without a result, the user is told what the study waits for."""

_log = logging.getLogger("gridmend")


def run_tasks(
    study: Study,
    tasks: Iterable[StudyTask],
    total: int,
    cluster: Cluster,
    progress: Progress | None = None,
    receive: Callable[[StudyTask, Any], Any] | None = None,
) -> int:
    """Runs the tasks that have no result in the study's folder yet, and returns how many failed.

    `tasks` may be a generator of `total` tasks. Afterwards each has a `study.result` or a
    `study.error`. `progress` is called with the number of finished tasks and `total`.
    `receive` takes each result as it comes, and returns what is to be stored of it.
    """
    done = failed = 0

    def count() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    def unfinished() -> Iterator[StudyTask]:
        for task in tasks:
            if study.finished(task):
                count()
            else:
                yield task

    with study, cluster.connect() as connection:
        connection.threads()  # A cluster that cannot serve must not cost an earlier study.
        study.claim()
        for task, record in _solve(connection, cluster.scheduler, study, unfinished()):
            if receive and "result" in record:
                record = {"result": receive(task, record["result"])}
            study.keep(task, record)
            if "error" in record:
                failed += 1
                _log.warning("%s failed: %s", task.name, record["error"])
            count()
    return failed


def _solve(
    connection: Connection, scheduler: str | None, study: Study, tasks: Iterator[StudyTask]
) -> Iterator[tuple[StudyTask, dict[str, Any]]]:
    """Keeps two tasks for each thread of the cluster under way, as workers come and go."""
    shared = {"gridmend": VERSION, "files": study.files}
    flying: dict[Any, StudyTask] = {}
    landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
    word_at = time.monotonic() + QUIET_S
    had_workers = True
    while True:
        threads = connection.threads()
        for task in islice(tasks, max(2 * max(threads, 1) - len(flying), 0)):
            future = connection.submit(json.dumps(shared | task.call()).encode())
            flying[future] = task
            future.add_done_callback(landed.put)
        if not flying:
            return
        if time.monotonic() > word_at or (had_workers and not threads):
            _log.warning("%s", _waiting_for(scheduler, threads, flying.values()))
            word_at = time.monotonic() + QUIET_S
        had_workers = threads > 0
        try:
            future = landed.get(timeout=POLL_S)
        except queue.Empty:
            continue
        try:
            record = future.result(timeout=POLL_S)
        except TimeoutError:  # Its worker died with the result, and Dask solves it again.
            future.add_done_callback(landed.put)
            continue
        except Exception as error:
            connection.threads()  # Raises if the cluster is to blame, and not the case.
            record = {"error": f"{type(error).__name__}: {error}"}
        yield flying.pop(future), record
        word_at = time.monotonic() + QUIET_S


def _waiting_for(scheduler: str | None, threads: int, tasks: Iterable[StudyTask]) -> str:
    if threads:
        return (
            f"Still working on {'; '.join(task.name for task in islice(tasks, min(threads, 3)))}."
        )
    return (
        f"The scheduler has no worker. Waiting for one: start `dask worker {scheduler}`, "
        "or stop with Ctrl-C."
    )
