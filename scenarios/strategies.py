"""The strategies that a scenario can name: gridmend's own, and those of installed packages."""

from __future__ import annotations

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ..feeders_dss.errors import InputError, did_you_mean
from . import values

GROUP = "gridmend.strategies"
BUILT_IN = {
    "mpc": "mpc:Mpc",
    "heuristic": "heuristic:Heuristic",
    "mcb": "benders.mcb:Mcb",
    "iao": "benders.iao:Iao",
    "none": "none:ProtectionOnly",
    "rrom": "robust.strategies:Rrom",
    "drom": "robust.strategies:Drom",
    "drr": "robust.strategies:Drr",
    "ddr": "robust.strategies:Ddr",
}
"""Each as a module of `optimizer`, and its class."""


def strategies() -> dict[str, EntryPoint]:
    """By name. Nothing is imported, and no package can replace a built-in strategy."""
    own = {name: strategy_point(name) for name in BUILT_IN}
    added = {values.plain(point.name): point for point in entry_points(group=GROUP)}
    return own | {name: point for name, point in added.items() if name not in own}


def strategy_point(name: str) -> EntryPoint:
    if name in BUILT_IN:  # spares the search through all installed packages
        return EntryPoint(name, f"gridmend.optimizer.{BUILT_IN[name]}", GROUP)
    return strategies()[name]


def load_strategy(name: str) -> Any:
    """The class. Raises InputError if another package's cannot be imported."""
    point = strategy_point(name)
    if name in BUILT_IN:
        return point.load()
    try:
        return point.load()
    except (Exception, SystemExit) as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f'controller.strategy: "{name}" cannot be loaded from {point.value} '
            f"({type(error).__name__}: {error}). Mend or reinstall the package {package}."
        ) from error


def known_strategy(name: str) -> str:
    if name not in BUILT_IN and name not in (known := strategies()):
        hint = did_you_mean(name, known)
        raise ValueError(f"{values.quoted(name)} is not one of {', '.join(known)}.{hint}")
    return name
