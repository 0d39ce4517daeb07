"""A strategy that is given from Python: a class, an instance, a function or "module:Class"."""

from __future__ import annotations

import inspect
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any, Protocol

from ...feeders_dss.errors import InputError, Problem
from ...scenarios.schema.strategy_registry import BUILT_IN, is_reference
from ..strategy import Setup
from .loading import built_in_reference


class Decider(Protocol):
    """Any object with the `decide` method of a strategy."""

    def decide(self, situation: Any, outlook: Any, check: Any) -> Any: ...


StrategyLike = str | Decider | Callable[..., Any]
"""A name, "module:Class", a class, an instance, or a function with the arguments of `decide`."""


def identify(strategy: StrategyLike) -> tuple[str, Any]:
    """A strategy's name in a scenario, and its object; None for that if the name is enough."""
    if isinstance(strategy, str):
        if not is_reference(name := strategy.strip()):
            return name, None
        return name, _checked(_imported(name))
    named: Any = _checked(strategy)
    while isinstance(named, partial):
        named = named.func
    named = named if hasattr(named, "__name__") else type(named)
    name = re.sub(r"[^\w.:]", "", f"{named.__module__}:{named.__name__}")
    for built_in in BUILT_IN:
        if named is strategy and built_in_reference(built_in) == name:
            return built_in, None
    return re.sub(r"^gridmend\.[\w.]*", "gridmend", name), strategy


def set_up(given: Any, setup: Setup) -> Any:
    """The object that decides in one run. An instance is itself, after its `start(setup)`."""
    if inspect.isclass(given) or not hasattr(given, "decide"):
        if not inspect.isclass(given) and _takes(given, 3) and not _takes(given, 1):
            return SimpleNamespace(decide=given)
        given = given(setup) if _takes(given, 1) else given()
        if not hasattr(given, "decide"):
            raise TypeError(
                "a function of one argument must make a strategy from the setup. Give a hook on "
                "the model as OpenMpc(hook)."
            )
    if callable(start := getattr(given, "start", None)) and _takes(start, 1):
        start(setup)
    return given


def _imported(reference: str) -> Any:
    if not {"", os.getcwd()} & set(sys.path):  # noqa: PTH109 - sys.path holds text
        sys.path.append(os.getcwd())  # noqa: PTH109 - as `python -m` would find the module
    try:
        return resolve_name(reference)
    except (Exception, SystemExit) as error:
        raise _refusal(
            f'"{reference}" cannot be imported ({type(error).__name__}: {error}). Write it as '
            "module:Class, with the module installed or in the working folder."
        ) from error


def _checked(given: Any) -> Any:
    is_class = inspect.isclass(given)
    name = getattr(given, "__name__", repr(given)[:60])
    if is_class or not callable(given):
        if not callable(getattr(given, "decide", None)):
            raise _refusal(
                f"{name} is no strategy. Give a name, or a class or an instance with the method "
                "decide(self, situation, outlook, check)."
            )
        if is_class and not (_takes(given, 0) or _takes(given, 1)):
            raise _refusal(
                f"{name} must be made from the setup alone, or from nothing. To give it other "
                "arguments, pass an instance or a functools.partial."
            )
    return given


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except (TypeError, ValueError):
        return False
    return True


def _refusal(message: str) -> InputError:
    return InputError(Problem(message, "--strategy"))
