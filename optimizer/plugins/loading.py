"""Finds the class of a strategy by its name, and imports only that one."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from ...feeders_dss.errors import InputError
from ...scenarios.reading import values
from ...scenarios.schema.strategy_registry import installed_strategies, is_reference, package_of

_CLASSES = {
    "mpc": "mpc:Mpc",
    "heuristic": "heuristic.strategy:Heuristic",
    "vts": "sequencing.strategies:Vts",
    "fts": "sequencing.strategies:Fts",
    "rrom": "robust.strategies:Rrom",
    "drom": "robust.strategies:Drom",
    "drr": "robust.strategies:Drr",
    "ddr": "robust.strategies:Ddr",
    "mcb": "benders.mcb:Mcb",
    "iao": "benders.iao:Iao",
    "algorithm1": "heuristic.strategy:Algorithm1",
    "igdt": "robust.igdt:Igdt",
    "two-stage": "benders.two_stage:TwoStage",
    "none": "protection_only:ProtectionOnly",
}
"""The module in `optimizer.strategies` and the class of each strategy in `BUILT_IN`."""


def built_in_reference(name: str) -> str:
    """The "module:Class" of a built-in strategy."""
    return f"gridmend.optimizer.strategies.{_CLASSES[name]}"


def load_strategy(name: str) -> Any:
    """The class of a named strategy, or an InputError if another package's fails to import."""
    if is_reference(name):
        raise InputError(
            f"controller.strategy: {values.quoted(name)} is not an installed strategy, and a "
            "scenario alone imports no code. If you trust it, name it with --strategy."
        )
    if name in _CLASSES:
        return resolve_name(built_in_reference(name))
    point = installed_strategies()[name]
    try:
        return point.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f'controller.strategy: "{name}" cannot be loaded from {point.value} '
            f"({type(error).__name__}: {error}). Mend or reinstall the package {package_of(point)}."
        ) from error
