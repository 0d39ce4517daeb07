"""The public functions that read files, extended to a run or a case that is in memory."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import wraps
from tempfile import TemporaryDirectory
from typing import Any

from .cosim.common.prepare import listed
from .cosim.common.progress import as_progress
from .cosim.results.memory import MemoryRun
from .cosim.results.run import Run
from .feeders_dss.errors import InputError
from .scenarios.case import Case
from .scenarios.portable import files_of, unpacked

_COUNTED = {"replay": "step", "validate": "part"}
"""What the progress bar of each function counts."""


def taking_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps a function so that a run or a case in memory is saved to a temporary folder for it."""
    signature, name = inspect.signature(function), function.__name__
    first = next(iter(signature.parameters))

    @wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        arguments = signature.bind(*args, **kwargs).arguments
        given = arguments[first]
        if "progress" in arguments:
            arguments["progress"] = as_progress(arguments["progress"], _COUNTED[name])
        if "overrides" in arguments:
            arguments["overrides"] = listed(arguments["overrides"])
        if isinstance(given, MemoryRun) and name == "report" and not arguments.get("output"):
            raise InputError("this run has no folder for its page. Name a file as `output`.")
        with ExitStack() as stack:
            if isinstance(given, MemoryRun):
                folder = stack.enter_context(TemporaryDirectory(prefix="gridmend-"))
                arguments[first] = given.save(folder).folder
            elif isinstance(given, Run):
                arguments[first] = given.folder
            elif isinstance(given, Case):
                arguments[first] = stack.enter_context(unpacked(files_of(given)))
            result = function(**arguments)
        if isinstance(given, MemoryRun) and name == "replay":
            return replace(result, stored=given)
        return result

    return public
