"""Writes a solved MILP as an LP or MPS file, with the feeder's names on its main variables."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from pyomo.opt import ProblemFormat

from ...feeders_dss.errors import InputError, Problem
from ..models.milp import Milp
from ..solvers.rows import RowBlock
from .open_model import kwh_per_cost

FORMATS = {".lp": ProblemFormat.cpxlp, ".mps": ProblemFormat.mps}


def write_model(milp: Milp, path: Path) -> None:
    """Writes the model with its objective in weighted kWh. It is of no further use afterwards."""
    import pyomo.environ as pyo  # slow to import, but it brings the writers

    model = milp.model
    for rows in list(model.component_objects(pyo.Constraint)):
        if isinstance(rows, RowBlock):  # Pyomo's writers do not read a matrix constraint
            block, name = rows.parent_block(), rows.local_name
            block.del_component(rows)
            block.add_component(name, spelt_out := pyo.ConstraintList())
            for row in (row for row in rows.expressions() if row[1].nargs()):
                spelt_out.add(row)
    model.del_component("objective")
    model.objective = pyo.Objective(expr=kwh_per_cost(milp) * (milp.cost + milp.effort))
    names, used = _feeder_names(milp), set[str]()

    def label(part: Any) -> str:
        text = re.sub(r"\W+", "_", names.get(id(part)) or part.name, flags=re.ASCII).strip("_")
        while text in used:
            text += "_"
        used.add(text)
        return text

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        model.write(str(path), FORMATS[path.suffix.lower()], io_options={"labeler": label})
    except OSError as error:
        message = f"cannot write the model there ({error.strerror}). Name another `export`."
        raise InputError(Problem(message, str(path))) from None


def _feeder_names(milp: Milp) -> dict[int, str]:
    """The feeder's name for each main variable, keyed by the variable's `id`."""
    feeder, network, names = milp.problem.feeder, milp.problem.network, {}
    ders = [der.name for der in feeder.ders]
    first_buses = {cell: bus for bus, cell in reversed(list(enumerate(milp.problem.cells.of_bus)))}
    for period_model in milp.period_models:
        families: dict[str, Any] = {
            "closed": {s: network.branches[s].name for s in period_model.block.closed},
            "live": {cell: network.bus_names[bus] for cell, bus in first_buses.items()},
            "pickup": [feeder.loads[loads[0]].name for loads in period_model.load_groups],
            "tap": [regulator.name for regulator in feeder.regulators],
            **dict.fromkeys(("der_p", "der_q", "stored"), ders),
        }
        for family, members in families.items():
            for index, variable in getattr(period_model.block, family).items():
                names[id(variable)] = f"{period_model.block.name} {family} {members[index]}"
    return names
