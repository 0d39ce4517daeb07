"""`gridmend.validate`: the sweep of the models, the states of a run and the cost in decisions."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from ..cosim.common.prepare import listed
from ..cosim.results.folder import SCENARIO, SUMMARY
from ..cosim.results.run import Run, open_run, read_states
from ..cosim.simulation import Simulation
from ..feeders_dss.grid.state import Conditions, State
from ..scenarios.case import Case
from ..scenarios.reading.overrides import Overrides
from ..scenarios.schema.strategy_registry import BUILT_IN
from ..validators.linearisation.models import OwnModels, check_models
from ..validators.linearisation.validate import (
    CONFIGURATIONS,
    LEVELS,
    Validation,
    check_sweep,
    open_case,
    validate_case,
)
from .decision_cost import DecisionCost, choose_outages

Source = str | Path | Mapping[str, Any]


def validate(
    scenario_or_feeder: Source,
    *,
    levels: Sequence[float] = LEVELS,
    configurations: int = CONFIGURATIONS,
    seed: int | None = None,
    overrides: Overrides = (),
    progress: Callable[[int, int], None] | None = None,
    run: bool = True,
    models: OwnModels | None = None,
    outages: int | str | Sequence[str] = 0,
) -> Validation:
    """Scores the linear models against OpenDSS, and says whether they can be trusted.

    It sweeps transfers of load, up to and past the limits, and an island for each grid-forming DER
    over levels of load, and adds the states of a run.

    Args:
        scenario_or_feeder: A file, a bundled name, a mapping, a `Case` or a pandapower network;
            or a run or its folder, whose states are then used.
        levels: Multiples of the peak demand.
        configurations: How many transfers are swept besides the normal configuration.
        seed: Draws their ties. By default the scenario's.
        overrides: Changes to keys of the scenario, as in `{"limits.vmin_pu": 0.93}`.
        progress: Is called with the number of finished parts of the work, and of all. True
            shows a bar.
        run: Whether a scenario with damage is run for its states. That takes as long as `run`.
        models: Your own power-flow models by name, which are scored on the same states. Each is a
            function that takes a `PowerFlowState` and returns the voltage in pu of each of its
            `nodes`, by name.
        outages: The lines whose trips are planned with each model, for `decisions` and `plans`: a
            list, a number of those whose load could be restored, or "all" of those. Each takes
            several decisions.

    Raises:
        InputError: With what is wrong in the input, or in the answer of one of `models`.
    """
    check_sweep(levels, configurations, seed)
    own_models = check_models(models)
    case, stored = open_source(scenario_or_feeder, overrides)
    return validate_opened(
        case, stored, levels, configurations, seed, progress, run, own_models, outages
    )


def validate_opened(
    case: Case,
    stored: Run | None,
    levels: Sequence[float],
    configurations: int,
    seed: int | None,
    progress: Callable[[int, int], None] | None,
    run: bool,
    models: OwnModels,
    outages: int | str | Sequence[str],
) -> Validation:
    """`validate` for what `open_source` gives, with arguments that have been checked."""
    lines = choose_outages(case, outages)
    done, total = count(1), 1 + configurations + 2 * len(lines)

    def advance() -> None:
        if progress:
            progress(next(done), total)

    states = run_states(case, stored) if run else []
    result = validate_case(case, levels, configurations, seed, models, advance, states)
    if lines:
        decisions, plans = DecisionCost(case, models).tables(lines, advance)
        result = replace(result, decisions=decisions, plans=plans)
    if progress and next(done) <= total:  # the feeder has fewer transfers than were asked for
        progress(total, total)
    return result


def open_source(source: Source, overrides: Overrides) -> tuple[Case, Run | None]:
    """The case of a scenario, a feeder or a run folder, and that run."""
    # Path.is_file raises for an overlong name.
    if not (isinstance(source, str | os.PathLike) and os.path.lexists(Path(source, SUMMARY))):
        return open_case(source, overrides), None
    stored = open_run(source)
    if stored.summary.strategy not in BUILT_IN:  # its package need not be installed
        plain = "controller.strategy", "none"
        given = listed(overrides)
        overrides = (
            {**given, plain[0]: plain[1]}
            if isinstance(given, Mapping)
            else [*given, "=".join(plain)]
        )
    return open_case(Path(source, SCENARIO), overrides), stored


def run_states(case: Case, stored: Run | None) -> list[tuple[int, State, Conditions]]:
    """Each step's last state. Without a stored run, the case is run if it has any damage."""
    if stored is None:
        if not (case.events or case.scenario.blackout_min is not None):
            return []
        simulation = Simulation(case)
        while not simulation.done:
            simulation.step()
        stored = simulation.result()
    states = []
    for step, (state, load_scale) in enumerate(read_states(stored)):
        conditions = case.realised(step)
        if load_scale is not None:
            conditions = replace(conditions, load_scale=load_scale)
        states.append((step, state, conditions))
    return states
