"""Turns what a user asks for into a case that is ready to simulate."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.network import Network
from ...optimizer.plugins.given import StrategyLike, identify
from ...optimizer.plugins.loading import load_strategy
from ...optimizer.plugins.open_mpc import OpenMpc
from ...optimizer.solvers.session import require_solver
from ...scenarios.case import Case
from ...scenarios.load import read_case
from ...scenarios.portable import files_of, unpacked
from ...scenarios.reading.files import read_limited
from ...scenarios.reading.findings import OVERRIDE, Findings
from ...scenarios.reading.overrides import apply_overrides
from ...scenarios.reading.yaml_tree import MAX_BYTES, from_python, parse_yaml
from ...scenarios.schema.strategy_registry import BUILT_IN, known_strategy
from .engines import require_engines

__all__ = ["Overrides", "ScenarioLike", "StrategyLike", "prepare"]

ScenarioLike = str | Path | Mapping[str, Any] | Case
Overrides = Mapping[str, Any] | Sequence[str] | None
_Changes = Mapping[str, Any] | Sequence[str]

STRATEGY_KEY = "controller.strategy"


def prepare(
    scenario: ScenarioLike, strategy: StrategyLike | None, overrides: Overrides
) -> tuple[Case, Network]:
    """Raises InputError for all that can be known to be wrong before anything runs."""
    case, network = prepare_grid(scenario, strategy, overrides)
    if case.strategy is None and case.scenario.controller.strategy not in BUILT_IN:
        load_strategy(case.scenario.controller.strategy)
    return case, network


def prepare_grid(
    scenario: ScenarioLike, strategy: StrategyLike | None, overrides: Overrides
) -> tuple[Case, Network]:
    """Loads the case and its network, in a process that may not have the strategy's code."""
    if not isinstance(scenario, str | os.PathLike | Mapping | Case):
        raise InputError(
            f"a {type(scenario).__name__} is no scenario. Give a file, a bundled name, a Case, or "
            "a mapping with the keys of a file."
        )
    scenario, strategy, changes = _lift_strategy(scenario, strategy, listed(overrides))
    name, given = (None, None) if strategy is None else identify(strategy)
    try:
        case = _case(scenario, name, changes)
        network = Network(case.feeder)
    except InputError as error:
        problems = [_without_flag(problem, name) for problem in error.problems]
        raise InputError(*problems, *_solver_problems(scenario, changes)) from None
    try:
        require_solver(case.scenario.controller.solver)
    except InputError as error:
        raise InputError(*_solver_problems(scenario, changes) or error.problems) from None
    if name is not None:
        case = with_strategy(case, name, given)
    if isinstance(case.strategy, OpenMpc):
        case.strategy.require_options(case.scenario.controller.solver)
    return require_engines(case, network), network


def with_strategy(case: Case, name: str, given: Any = None) -> Case:
    """The case under another strategy, as `identify` names it."""
    try:
        name = known_strategy(name)
    except ValueError as error:
        raise InputError(f"{STRATEGY_KEY}: {error}") from None
    return case.with_strategy(name, given)


def listed(overrides: Overrides) -> _Changes:
    if isinstance(overrides, str):
        return [overrides]
    if overrides is not None and not isinstance(overrides, Mapping | Sequence):
        raise InputError('`overrides` must be a mapping, such as {"controller.horizon": "2h"}.')
    return overrides or ()


def require_as_loaded(scenario: ScenarioLike) -> None:
    """Refuses a case that its files no longer describe, since it is changed and sent to workers as
    those files."""
    if isinstance(scenario, Case) and scenario.events != scenario.course.events:
        raise InputError(
            "the events of this Case were replaced after it was loaded, and would be lost. Give "
            "them to load_case as `events` instead."
        )


def _case(scenario: ScenarioLike, name: str | None, changes: _Changes) -> Case:
    if isinstance(scenario, Case) and not changes:
        return scenario
    if name is not None and isinstance(changes, Mapping):
        changes = {**changes, STRATEGY_KEY: name}
    elif name is not None:
        changes = [*changes, f"{STRATEGY_KEY}={name}"]
    if isinstance(scenario, Case):
        return _reloaded(scenario, changes)
    return read_case(scenario, changes)


def _reloaded(case: Case, changes: _Changes) -> Case:
    """Applies changes to a case by loading its saved files again, so that they meet every check."""
    require_as_loaded(case)
    with unpacked(files_of(case)) as file:

        def is_copy(problem: Problem) -> bool:
            return (problem.file or "").startswith(str(file.parent))

        try:
            new = read_case(file, changes)
        except InputError as error:
            problems = (Problem(p.message, case.name) if is_copy(p) else p for p in error.problems)
            raise InputError(*problems) from None
    known = {warning.message for warning in case.warnings}
    added = [Problem(w.message, case.name) if is_copy(w) else w for w in new.warnings]
    new = replace(new, warnings=(*case.warnings, *(w for w in added if w.message not in known)))
    if new.original_script.text() == case.original_script.text():
        named = new.scenario.model_copy(update={"feeder": case.scenario.feeder})
        new = replace(new, scenario=named, original_script=case.original_script)
    name = case.scenario.controller.strategy
    if new.scenario.controller.strategy.lower() == name.lower():
        return with_strategy(new, name, case.strategy)
    return new


def _lift_strategy(
    scenario: ScenarioLike, strategy: StrategyLike | None, changes: _Changes
) -> tuple[ScenarioLike, StrategyLike | None, _Changes]:
    """Takes a class or an instance out of `controller.strategy`, where only text can stand."""
    found = []
    controller = scenario.get("controller") if isinstance(scenario, Mapping) else None
    if isinstance(controller, Mapping) and is_object(controller.get("strategy")):
        assert isinstance(scenario, Mapping)
        found.append(controller["strategy"])
        name = identify(controller["strategy"])[0]
        scenario = {**scenario, "controller": {**controller, "strategy": name}}
    if isinstance(changes, Mapping) and is_object(changes.get(STRATEGY_KEY)):
        found.append(changes[STRATEGY_KEY])
        changes = {key: value for key, value in changes.items() if key != STRATEGY_KEY}
    elif any(str(change).startswith(STRATEGY_KEY) for change in changes):
        found = []
    return scenario, found[-1] if found and strategy is None else strategy, changes


def is_object(strategy: Any) -> bool:
    return callable(strategy) or hasattr(strategy, "decide")


def _without_flag(problem: Problem, name: str | None) -> Problem:
    """Leaves the overrides out of an error about a strategy that was an argument of its own."""
    is_theirs = name and problem.file == OVERRIDE and problem.message.startswith(STRATEGY_KEY)
    return Problem(problem.message) if is_theirs else problem


def _solver_problems(scenario: ScenarioLike, overrides: _Changes) -> list[Problem]:
    """Reads the solver's name alone, so that it is placed and listed with the other problems."""
    findings, tree = Findings(None), {}
    with suppress(InputError):
        if isinstance(scenario, Mapping):
            tree = from_python({"controller": scenario.get("controller", {})})
        elif not isinstance(scenario, Case):
            findings = Findings(str(scenario))
            tree = parse_yaml(read_limited(Path(scenario), MAX_BYTES), findings)
    if not isinstance(tree, dict):
        return []
    apply_overrides(tree, overrides, findings)
    controller = tree.get("controller")
    solver = controller.get("solver") if isinstance(controller, dict) else None
    try:
        if solver and isinstance(solver, str):
            require_solver(solver)
    except InputError as error:
        message = str(error).removeprefix("controller.solver: ")
        return [findings.problem(("controller", "solver"), message)]
    return []
