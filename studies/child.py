"""The processes that solve cases, one at a time and in their main thread.

Tasks come from a pool of threads: our own, or that of a Dask worker. OpenDSS is not safe there:
with two threads at once, each on a context of its own, a valid feeder is misread. So a thread only
hands its task to a long-lived child process, as one line of JSON, and waits for the answer. A crash
then costs one case and no worker, and no child imports the user's script.
"""

from __future__ import annotations

import atexit
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..cosim.common.version import VERSION

_ENVIRONMENT = {
    "PYTHONHASHSEED": "0",  # so that sets have the same order on every worker
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
}


class Children:
    """A pool with one child process for each thread that calls `solve` at the same time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def solve(self, request: bytes) -> dict[str, Any]:
        """Returns {"result": ...} or {"error": "..."}. A case gets a second process if one dies."""
        for _ in range(2):
            child, line = self._take(), b""
            assert child.stdin and child.stdout
            with suppress(OSError):
                child.stdin.write(request + b"\n")
                child.stdin.flush()
                line = child.stdout.readline()
            with self._lock:
                self._busy.remove(child)
                if line.endswith(b"\n") and not self._closed:
                    self._idle.append(child)
                    return json.loads(line)
            _end(child)
        return {"error": f"its process died twice, with exit code {child.returncode}."}

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
            while self._idle:
                _end(self._idle.pop())

    def _take(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise RuntimeError("the worker is shutting down")
            child = self._idle.pop() if self._idle else _start()
            self._busy.add(child)
            return child


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(entry or os.curdir for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C is for the parent
    )


def _end(child: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        child.communicate(timeout=5)
    child.kill()
    with suppress(OSError), child:
        pass


_of_dask_worker = Children()
atexit.register(_of_dask_worker.close)


def solve(request: bytes) -> dict[str, Any]:
    """The function that a Dask worker runs."""
    return _of_dask_worker.solve(request)


def serve() -> None:
    """Answers requests in a child process, which ends with its parent even in the middle of a
    case."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever an engine prints is no answer
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen(descriptor: int) -> None:
        for line in os.fdopen(descriptor, "rb"):
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while True:
        answers.write(answer(requests.get()).encode() + b"\n")
        answers.flush()


def answer(line: bytes) -> str:
    """Solves one request, and returns its result or its error as JSON."""
    try:
        request = json.loads(line)
        if request["gridmend"] != VERSION:
            raise RuntimeError(f"the worker has gridmend {VERSION}, not {request['gridmend']}.")
        function = getattr(import_module(request["module"]), request["function"])
        result = function(request["files"], **request["arguments"])
        return json.dumps({"result": result}, default=lambda numpy_value: numpy_value.tolist())
    except Exception as error:
        message = f"{type(error).__name__}: {' '.join(str(error).split())}"
        return json.dumps({"error": message, "traceback": traceback.format_exc()})
