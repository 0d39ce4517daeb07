"""The strategies that a scenario can name: gridmend's own, and those of installed packages."""

from __future__ import annotations

import re
from importlib.metadata import EntryPoint, entry_points

from ...feeders_dss.errors import did_you_mean
from ..reading import values

GROUP = "gridmend.strategies"
BUILT_IN = {
    "mpc": "Mixed-integer optimisation over a receding horizon",
    "heuristic": "Fast reconfiguration without integer variables",
    "vts": "A timed switching sequence, in variable time steps",
    "fts": "The same in fixed steps, with cold loads and storage",
    "rrom": "Robust restoration, for uncertain load and generation",
    "drom": "The deterministic counterpart of rrom",
    "drr": "Robust restoration over several periods",
    "ddr": "The deterministic counterpart of drr",
    "mcb": "Combinatorial Benders decomposition, for large outages",
    "iao": "The integrated model that mcb decomposes",
    "algorithm1": "The published algorithm behind heuristic",
    "igdt": "The information-gap baseline of rrom",
    "two-stage": "The baseline of mcb: first a tree, then the loads",
    "none": "Protection only: nobody reconfigures",
}
"""The description of each built-in strategy, by its name."""
_REFERENCE = re.compile(r"[\w.]+:[\w.]+")


def is_reference(name: str) -> bool:
    """Whether a name has the form "module:Class". A scenario holds that only as a record."""
    return bool(_REFERENCE.fullmatch(name))


def installed_strategies() -> dict[str, EntryPoint]:
    """Other packages' strategies by name, unimported. None can replace a built-in one."""
    added = {values.plain(point.name): point for point in entry_points(group=GROUP)}
    return {name: point for name, point in added.items() if name not in BUILT_IN}


def strategies() -> dict[str, str]:
    """The description of every strategy that a scenario can name, the built-in ones first."""
    return BUILT_IN | {
        name: f"From the package {package_of(point)}"
        for name, point in installed_strategies().items()
    }


def package_of(point: EntryPoint) -> str:
    """The name of the package that provides a strategy."""
    return point.dist.name if point.dist else point.module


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
