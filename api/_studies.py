"""The public functions of the studies, each followed by its page."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

from .reporting.commands import add_page
from .studies.compare import compare as _compare
from .studies.ensemble import ensemble as _ensemble
from .studies.planning.invest import invest as _invest
from .studies.planning.reliability import reliability as _reliability
from .studies.scan import scan as _scan
from .studies.sweep import sweep as _sweep


class _Stored(Protocol):
    """A result that is stored in a folder, beside which its page is written."""

    @property
    def folder(self) -> Path: ...


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=_Stored)


def _with_page(study: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(study)
    def public(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        result = study(*args, **kwargs)
        add_page(result.folder)
        return result

    return public


compare, ensemble, scan = _with_page(_compare), _with_page(_ensemble), _with_page(_scan)
invest, reliability, sweep = _with_page(_invest), _with_page(_reliability), _with_page(_sweep)
