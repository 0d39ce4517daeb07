"""The error of the linear models against AC, over load levels and switched configurations."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import InputError, Problem, did_you_mean
from ...feeders_dss.formats.open import bundled_feeders
from ...feeders_dss.grid.state import Conditions, State
from ...scenarios.case import Case
from ...scenarios.load import load_case
from ...scenarios.locate import bundled_files
from ...scenarios.reading.overrides import Overrides
from .models import CORRECTED, LABELS, OwnModels
from .profile import way_to
from .sweep import Row, Sweep
from .trust import AS_USED, Trust, judge, near_the_limits

LEVELS = (0.5, 0.75, 1.0)
CONFIGURATIONS = 8

_MAX_LEVEL = 100
_MARGINS = {
    "vmin": ("vmin_margin_pu", "vmin_margin_node"),
    "vmax": ("vmax_margin_pu", "vmax_margin_node"),
    "current": ("current_margin_a", "current_margin_branch"),
}
LIMIT_COLUMNS = {"vmin": "vmin_limit_pu", "vmax": "vmax_limit_pu", "current": "current_limit_a"}
"""The column of each margin's limit. Where the healthy feeder breaks a limit, that is wider."""
_JUDGED = ["converged", "safe", "loss_kw", *(key for keys in _MARGINS.values() for key in keys)]
_JUDGED += LIMIT_COLUMNS.values()
_STATE = ["state", "configuration", "level"]


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Displayed):
    """The linear models beside AC. An error is the model's value less that of AC.

    Attributes:
        name: The name of the scenario or feeder.
        levels: The multiples of the peak demand that were swept.
        seed: The seed that drew the ties.
        errors: By model, part of the feeder and quantity: maximum, 95th percentile, bias and place.
        worst_places: The five worst places for each row of `errors`.
        verdicts: How often each model accepts an unsafe state, and refuses a safe one.
        margins: Each configuration, with the load that it transfers (`moved_kw`) and its least AC
            margins over the levels.
        states: Each state as AC finds it, those without a solution too.
        predictions: Each state as each model finds it.
        cross_check_max_pu: The largest voltage difference between OpenDSS and pandapower.
        cross_check_note: How many states pandapower solved, or why it cannot represent the feeder.
        warnings: What was doubtful in the feeder and the scenario.
        peak_kw: The demand at level 1.
        nodes: The `error_pu` of every live `node`, for each `state` and `model`.
        profile: The voltages on the way from the source to the verdict's node, by each model.
        decisions: With `outages`, how often each model's own plan is unsafe in AC, its smallest
            safe margin, and the load that this gives up.
        plans: With `outages`, each model's plan for each outage, without and with that margin.
    """

    name: str
    levels: tuple[float, ...]
    seed: int
    errors: pd.DataFrame
    worst_places: pd.DataFrame
    verdicts: pd.DataFrame
    margins: pd.DataFrame
    states: pd.DataFrame
    predictions: pd.DataFrame
    cross_check_max_pu: float | None
    cross_check_note: str
    warnings: tuple[Problem, ...]
    peak_kw: float | None = None
    nodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    profile: pd.DataFrame = field(default_factory=pd.DataFrame)
    decisions: pd.DataFrame = field(default_factory=pd.DataFrame)
    plans: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def trust(self) -> Trust:
        """Whether the controller's model can be trusted, where it errs, and the margin for that."""
        return judge(near_the_limits(self.states, self.predictions), self.margins, self.peak_kw)

    @property
    def grades(self) -> pd.DataFrame:
        """Each model's `grade`, `error_pu`, `margin_pu` and `states`, by the rule of `trust`.

        The controller's model is "corrected" here.
        """
        own = [model for model in self.verdicts["model"] if model not in LABELS]
        parts = {name: (name,) for name in ("lossless", "piecewise_linear")}
        rows = []
        for name, models in (*parts.items(), (CORRECTED, AS_USED), *((m, (m,)) for m in own)):
            near = near_the_limits(self.states, self.predictions, models)
            trust = judge(near, self.margins, self.peak_kw)
            sizes = (trust.error_pu, trust.margin_pu) if len(near) else (math.nan, math.nan)
            rows.append((name, len(near), trust.grade, *sizes))
        return pd.DataFrame(rows, columns=["model", "states", "grade", "error_pu", "margin_pu"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """All the tables, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


def validate_case(
    case: Case,
    levels: Sequence[float],
    configurations: int,
    seed: int | None,
    models: OwnModels,
    advance: Callable[[], None],
    run: Sequence[tuple[int, State, Conditions]] = (),
) -> Validation:
    """Sweeps a case and the states of its `run`, and calls `advance` after each configuration."""
    levels = tuple(sorted(set(map(float, levels))))
    seed = case.scenario.seed if seed is None else int(seed)
    sweep = Sweep(case, levels, models)
    sweep.normal()
    advance()
    for _ in sweep.transfers(configurations, seed):
        advance()
    sweep.islands()
    sweep.follow(run)
    columns = [*_STATE, "load_change", *_JUDGED, "vmin_pu", "vmax_pu", "v_cross_check_max_pu"]
    states = _table(sweep.states, [*columns, "kind"])
    columns = [*_STATE, "model", *_JUDGED, "v_error_max_pu", "v_error_node"]
    predictions = _table(sweep.predictions, columns)
    swept = states[states["load_change"] == 0]
    compared = swept["v_cross_check_max_pu"].dropna()
    result = Validation(
        name=case.name,
        levels=levels,
        seed=seed,
        errors=sweep.scores.errors(),
        worst_places=sweep.scores.worst_places(),
        verdicts=_verdicts(states, predictions, [*LABELS, *models]),
        margins=_margins(sweep.configurations, swept),
        states=states,
        predictions=predictions,
        cross_check_max_pu=float(compared.max()) if len(compared) else None,
        cross_check_note=sweep.no_cross_check
        or f"pandapower solved {len(compared)} of OpenDSS's {swept['converged'].sum()} states",
        warnings=case.warnings,
        peak_kw=sweep.peak_kw,
        nodes=sweep.scores.nodes(),
    )
    return replace(result, profile=_profile(result, sweep))


def _profile(result: Validation, sweep: Sweep) -> pd.DataFrame:
    """The voltages in the switched state where the controller's model errs most.

    Without such a state, the lossless model's largest error chooses it.
    """
    for model in ("corrected_neighbour", "lossless"):
        if len(rows := near_the_limits(result.states, result.predictions, [model])):
            worst = rows.loc[rows["v_error_max_pu"].idxmax()]
            supply = sweep.network.supply(sweep.topologies[worst["configuration"]])
            way = way_to(supply, sweep.network.feeder.nodes.index(worst["v_error_node"]))
            return way.merge(result.nodes[result.nodes["state"] == worst["state"]], on="node")
    return pd.DataFrame()


def check_sweep(levels: Sequence[float], configurations: int, seed: int | None) -> None:
    """Raises InputError with all that is wrong in these arguments of `validate`."""
    problems = [
        f"levels: {level!r} is not a load level. Give multiples of the peak demand, above 0 and "
        f"up to {_MAX_LEVEL}, such as 0.5 and 1."
        for level in ([levels] if isinstance(levels, str | Real) else levels)
        if not (isinstance(level, Real) and 0 < float(level) <= _MAX_LEVEL)
    ]
    if not problems and (isinstance(levels, Real) or not len(levels)):
        problems.append("levels: give a list of at least one load level, such as [0.5, 1].")
    for name, value in (("configurations", configurations), ("seed", 0 if seed is None else seed)):
        if not isinstance(value, Integral) or value < 0:
            problems.append(f"{name}: {value!r} cannot be used. Give a whole number from 0.")
    if problems:
        raise InputError(*problems)


def open_case(source: str | Path | Mapping[str, Any], overrides: Overrides) -> Case:
    """Loads a scenario or a feeder. A feeder stands for a scenario with every default."""
    if isinstance(source, Mapping):
        is_scenario = not hasattr(source.get("bus"), "columns")
    elif isinstance(source, str | os.PathLike):
        name, scenarios = os.fspath(source), bundled_files()
        is_scenario = name.lower().endswith((".yaml", ".yml")) or name.lower() in scenarios
        known = sorted({*scenarios, *bundled_feeders()})
        if not (Path(name).suffix or os.path.lexists(name) or name.lower() in known):
            hint = did_you_mean(name, known) or f" The bundled ones: {', '.join(known)}."
            raise InputError(f'"{name}" is neither a file nor a bundled scenario or feeder.{hint}')
        source = name
    else:
        raise InputError(
            f"a {type(source).__name__} is neither a scenario nor a feeder. Give a bundled name, "
            "a file, a mapping or a pandapower network."
        )
    return load_case(source if is_scenario else {"feeder": source, "duration": "1h"}, overrides)


def _table(rows: list[Row], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype({"converged": bool, "safe": "boolean"})


def _verdicts(states: pd.DataFrame, predictions: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    rows = []
    for model in models:
        own = predictions[predictions["model"] == model]
        scored = own[own["converged"]]
        accepted = scored["safe"].to_numpy(bool)
        safe = states["safe"].iloc[scored["state"]].to_numpy(bool)
        rows.append(
            {
                "model": model,
                "unsafe_states": int((~safe).sum()),
                "accepted_unsafe": int((accepted & ~safe).sum()),
                "safe_states": int(safe.sum()),
                "refused_safe": int((safe & ~accepted).sum()),
                "not_converged": len(own) - len(scored),
            }
        )
    return pd.DataFrame(rows)


def _margins(configurations: list[Row], swept: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for configuration in configurations:
        own = swept[swept["configuration"] == configuration["configuration"]]
        row = configuration | {"not_converged": int((~own["converged"]).sum())}
        for kind, (margin, place) in _MARGINS.items():
            known = own.dropna(subset=margin).sort_values(margin, kind="stable")
            least = known.iloc[0] if len(known) else {margin: math.nan, place: None}
            row |= {margin: least[margin], place: least[place]}
            row[f"{kind}_margin_level"] = least.get("level", math.nan)
            row[LIMIT_COLUMNS[kind]] = least.get(LIMIT_COLUMNS[kind], math.nan)
        rows.append(row)
    return pd.DataFrame(rows).astype({"previous": "Int64"})
