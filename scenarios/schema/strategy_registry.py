"""The strategies that a scenario can name: gridmend's own, and those of installed packages."""

from __future__ import annotations

import re
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ...feeders_dss.errors import InputError, did_you_mean
from ..reading import values

GROUP = "gridmend.strategies"
BUILT_IN = {
    "mpc": ("mpc:Mpc", "Mixed-integer optimisation over a receding horizon"),
    "heuristic": ("heuristic.strategy:Heuristic", "Fast reconfiguration without integer variables"),
    "vts": ("sequencing.strategies:Vts", "A timed switching sequence, in variable time steps"),
    "fts": ("sequencing.strategies:Fts", "The same in fixed steps, with cold loads and storage"),
    "rrom": ("robust.strategies:Rrom", "Robust restoration, for uncertain load and generation"),
    "drom": ("robust.strategies:Drom", "The deterministic counterpart of rrom"),
    "drr": ("robust.strategies:Drr", "Robust restoration over several periods"),
    "ddr": ("robust.strategies:Ddr", "The deterministic counterpart of drr"),
    "mcb": ("benders.mcb:Mcb", "Combinatorial Benders decomposition, for large outages"),
    "iao": ("benders.iao:Iao", "The integrated model that mcb decomposes"),
    "algorithm1": ("heuristic.strategy:Algorithm1", "The published algorithm behind heuristic"),
    "igdt": ("robust.igdt:Igdt", "The information-gap baseline of rrom"),
    "two-stage": (
        "benders.two_stage:TwoStage",
        "The baseline of mcb: first a tree, then the loads",
    ),
    "none": ("protection_only:ProtectionOnly", "Protection only: nobody reconfigures"),
}
"""Each with its module in `optimizer.strategies` and its class, and a description."""
_REFERENCE = re.compile(r"[\w.]+:[\w.]+")


def is_reference(name: str) -> bool:
    """Whether a name has the form "module:Class". A scenario holds that only as a record."""
    return bool(_REFERENCE.fullmatch(name))


def strategies() -> dict[str, EntryPoint]:
    """By name. Nothing is imported, and no package can replace a built-in strategy."""
    own = {name: strategy_point(name) for name in BUILT_IN}
    added = {values.plain(point.name): point for point in entry_points(group=GROUP)}
    return own | {name: point for name, point in added.items() if name not in own}


def strategy_point(name: str) -> EntryPoint:
    if name in BUILT_IN:  # spares the search through all installed packages
        return EntryPoint(name, f"gridmend.optimizer.strategies.{BUILT_IN[name][0]}", GROUP)
    return strategies()[name]


def load_strategy(name: str) -> Any:
    """The class. Raises InputError if another package's cannot be imported."""
    if is_reference(name):
        raise InputError(
            f"controller.strategy: {values.quoted(name)} is not an installed strategy, and a "
            "scenario alone imports no code. If you trust it, name it with --strategy."
        )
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
    """A strategy's name as a scenario keeps it, or a ValueError if it is unknown.

    Imports nothing.
    """
    if is_reference(name):
        return name
    name = values.plain(name)
    if name not in BUILT_IN and name not in (known := strategies()):
        hint = did_you_mean(name, known)
        raise ValueError(f"{values.quoted(name)} is not one of {', '.join(known)}.{hint}")
    return name
