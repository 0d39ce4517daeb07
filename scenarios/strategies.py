"""The strategies that a scenario can name: gridmend's own, and those of installed packages."""

from __future__ import annotations

from importlib.metadata import EntryPoint, entry_points

from ..feeders_dss.errors import did_you_mean
from . import values

GROUP = "gridmend.strategies"
BUILT_IN = {
    "mpc": "mpc:Mpc",
    "heuristic": "heuristic:Heuristic",
    "none": "none:ProtectionOnly",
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


def known_strategy(name: str) -> str:
    if name not in BUILT_IN and name not in (known := strategies()):
        hint = did_you_mean(name, known)
        raise ValueError(f"{values.quoted(name)} is not one of {', '.join(known)}.{hint}")
    return name
