"""Takes a strategy that was given from Python to the workers, as Dask takes a function there."""

from __future__ import annotations

import hashlib
import inspect
import io
import pickle
import pickletools
import re
import sys
import uuid
from base64 import b64decode, b64encode
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ..cosim.common.prepare import with_strategy
from ..feeders_dss.errors import InputError
from ..optimizer.strategy import Setup
from ..scenarios.case import Case

_INCIDENTAL = re.compile(r"[0-9a-f]{32}|.*ipykernel_\d+.*")
"""What differs from process to process: cloudpickle's id of a class, and the file of a cell."""


@dataclass(frozen=True)
class StrategyCode:
    """A user's strategy from Python, packed so that a worker can run it."""

    pickled: str
    """The strategy's name and the object, pickled and in base 64."""
    fingerprint: str
    """A hash of the strategy's code and state, so that a study never resumes with stale results."""

    @classmethod
    def of(cls, case: Case, travels: bool = True) -> StrategyCode | None:
        """Packs the case's strategy. Returns None if its name is enough for a worker."""
        if case.strategy is None:
            return None
        name = case.scenario.controller.strategy
        try:
            data = _dumps(name, case.strategy)
        except Exception as error:
            if not travels:
                return cls("", uuid.uuid4().hex)
            raise InputError(
                f'strategy "{name}" cannot be sent to the workers ({type(error).__name__}: '
                f"{error}). Pass a class that opens or makes that thing itself."
            ) from error
        return cls(b64encode(data).decode(), _fingerprint(data))


def with_code(case: Case, pickled: str | None) -> Case:
    """Gives the case, on a worker, a fresh copy of the strategy that was sent along, if any."""
    return case if pickled is None else with_strategy(case, *pickle.loads(b64decode(pickled)))


def _dumps(name: str, strategy: Any) -> bytes:
    """Pickles the strategy, if possible with the code of the user's own modules, which a worker may
    lack."""
    with suppress(Exception), ExitStack() as stack:
        for module in _own_modules(strategy):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _Pickler.dumps((name, strategy))
    return _Pickler.dumps((name, strategy))


class _Pickler(cloudpickle.Pickler):
    """Leaves out the setup that an instance has kept from an earlier run. It gets a new one."""

    def reducer_override(self, obj: Any) -> Any:
        return (type(None), ()) if isinstance(obj, Setup) else super().reducer_override(obj)

    @classmethod
    def dumps(cls, obj: Any) -> bytes:
        cls(file := io.BytesIO()).dump(obj)
        return file.getvalue()


def _own_modules(strategy: Any) -> set[ModuleType]:
    """The modules that are not installed and define the strategy, its base classes or a function
    that it holds."""
    parts = [strategy]
    if isinstance(strategy, partial):
        parts += [strategy.func, *strategy.args, *strategy.keywords.values()]
    elif not inspect.isclass(strategy):
        parts += filter(callable, getattr(strategy, "__dict__", {}).values())
    parts += [base for p in parts for base in (p if inspect.isclass(p) else type(p)).__mro__]
    modules = {sys.modules.get(getattr(part, "__module__", "")) for part in parts}
    return {module for module in modules if module and not _is_installed(module)}


def _is_installed(module: ModuleType) -> bool:
    folders = Path(getattr(module, "__file__", None) or "").parts
    top = module.__name__.partition(".")[0]
    return top in {"gridmend", *sys.stdlib_module_names} or bool(
        {"site-packages", "dist-packages"}.intersection(folders)
    )


def _fingerprint(data: bytes) -> str:
    digest = hashlib.sha256()
    for opcode, value, _ in pickletools.genops(data):
        incidental = isinstance(value, str) and _INCIDENTAL.fullmatch(value)
        if opcode.name != "FRAME" and not incidental:
            digest.update(repr((opcode.code, value)).encode(errors="replace"))
    return digest.hexdigest()
