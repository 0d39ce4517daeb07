"""Turns what a user asks for into a case that is ready to simulate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..feeders_dss.network import Network
from ..optimizer.solver import require_solver
from ..scenarios.case import Case
from ..scenarios.load import load_case

ScenarioLike = str | Path | Mapping[str, Any]
Overrides = Mapping[str, Any] | Sequence[str]


def prepare(
    scenario: ScenarioLike, strategy: str | None, overrides: Overrides
) -> tuple[Case, Network]:
    """Raises InputError for all that can be known to be wrong before anything runs."""
    if strategy is not None:
        if isinstance(overrides, Mapping):
            overrides = {**overrides, "controller.strategy": strategy}
        else:
            overrides = [*overrides, f"controller.strategy={strategy}"]
    case = load_case(scenario, overrides)
    require_solver(case.scenario.controller.solver)
    return case, Network(case.feeder)
