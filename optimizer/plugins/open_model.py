"""The MILP as a user's hook sees it: by the feeder's names and in kW, whatever changes inside."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from ...feeders_dss.errors import did_you_mean
from ...feeders_dss.grid.arrays import Sparse
from ..builders.costs import operations_from_now
from ..builders.devices import live_at
from ..builders.limits import NetworkLimits
from ..models.milp import Milp
from ..solvers.rows import terms_of, weighted
from ..strategy import Setup
from .open_stocks import OwnStocks

_READABLE = (pyo.Var, pyo.Constraint, pyo.Param, pyo.Set, pyo.RangeSet, pyo.Expression, pyo.Block)
"""The kinds of component that every solver is given."""


class Model:
    """One MILP of a decision, as the hook of `OpenMpc` gets it.

    Attributes:
        periods (list[ModelPeriod]): The step that starts now; in the look-ahead, longer ones too.
        operations: A Pyomo expression for the switch operations and starts of sources that the
            first period needs.
        pyomo: An empty Pyomo block, for components of your own. They must be linear.
        situation (Situation): What the controller knows now.
        setup (Setup): The case without its events.
    """

    def __init__(self, _milp: Milp, _setup: Setup, _stocks: OwnStocks) -> None:
        self._stocks = _stocks
        self._milp, self.setup, self.situation = _milp, _setup, _milp.problem.situation
        own = _milp.model.open = pyo.Block(concrete=True)
        own.variables, own.rows = pyo.VarList(), pyo.ConstraintList()
        own.one = pyo.Var(bounds=(1, 1))  # so that what is constant still compares as a row
        self.pyomo = _milp.model.user = pyo.Block(concrete=True)
        hours = [period_model.period.hours for period_model in _milp.period_models]
        starts_min = self.situation.memory.at_min + 60 * np.cumsum([0, *hours[:-1]])
        self.periods = [
            ModelPeriod(limits, float(start_min), own.one)
            for limits, start_min in zip(_milp.limits, starts_min, strict=True)
        ]
        self.operations = operations_from_now(_milp.period_models[0]) + 0.0 * own.one

    def add_variable(
        self, low: float | None = 0.0, high: float | None = None, *, integer: bool = False
    ) -> Any:
        """A new Pyomo variable from `low` to `high`, whole if `integer`. None is no bound."""
        variable = self._milp.model.open.variables.add()
        variable.domain, variable.bounds = pyo.Integers if integer else pyo.Reals, (low, high)
        return variable

    def add_constraint(self, relation: Any) -> None:
        """Adds a linear `relation`, such as `period.der_kw["diesel"] <= 200`."""
        if isinstance(relation, bool | np.bool_):  # as from a sum over nothing
            relation = self._milp.model.open.one == int(relation)
        self._require_linear(self._milp.model.open.rows.add(relation).body, "a constraint")

    def add_cost(self, weighted_kwh: Any) -> None:
        """Adds a linear expression, `weighted_kwh`, to what is minimised.

        A cost of 1 counts as much as 1 kWh that a load of weight 1 loses.
        """
        self._require_linear(weighted_kwh, "a cost")
        self._milp.cost += weighted_kwh / kwh_per_cost(self._milp)

    def add_stock(self, name: str, level: float, used: Sequence[Any]) -> list[Any]:
        """Adds a stock of your own, and returns expressions for its level after each period.

        It holds `level` now, in any unit, and never less than nothing. `used` has a linear
        expression for what each of the `periods` takes from it; a delivery is negative. The
        look-ahead shares the stock out until the outage is expected to end, and the first move
        keeps to its share of the stock of this `name`.
        """
        used = list(used)
        if len(used) != len(self.periods):
            raise ValueError(
                f'the stock "{name}" needs an amount for each of the model\'s '
                f"{len(self.periods)} periods, and has {len(used)}."
            )
        if not np.isfinite(level):
            raise ValueError(f'the level of the stock "{name}" is not a finite number.')
        for amount in used:
            self._require_linear(amount, f'what the stock "{name}" gives')
        return self._stocks.add(self._milp, name, max(float(level), 0.0), used)

    def _finish(self) -> None:
        """Refuses or translates what the solver's interface would pass over in silence."""
        model = self._milp.model
        for part in self.pyomo.component_objects():
            if part.ctype not in _READABLE:
                raise TypeError(
                    f"{part.name} is a Pyomo {part.ctype.__name__}. A hook adds variables, linear "
                    "constraints, and costs by add_cost."
                )
        for variable in list(model.component_data_objects(pyo.Var)):
            if variable.fixed:
                variable.unfix()
                model.open.rows.add(variable == variable.value)
        for row in self.pyomo.component_data_objects(pyo.Constraint):
            if not row.active:
                raise ValueError(f"{row.name} is deactivated. Leave it out instead.")
            self._require_linear(row.body, row.name)

    def _require_linear(self, expression: Any, what: str) -> None:
        blocks = (
            None if v.parent_component() is None else v.model()
            for v in identify_variables(expression)
        )
        if any(block is not self._milp.model for block in blocks):
            raise ValueError(
                f"{what} has a variable from outside this model. The hook is called for several "
                "models: make its variables anew each time."
            )
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise ValueError(f"{what} is not linear: {str(expression)[:200]}")
        if not np.isfinite([terms.constant, *terms.linear_coefs]).all():
            raise ValueError(f"{what} holds a number that is not finite")


class ModelPeriod:
    """One period of a `Model`. Each mapping gives a linear Pyomo expression for a name.

    A name may lack its class, as "tie" for "line.tie". In the look-ahead, taps and load breakers
    are fractions, and similar loads of a cell are shed together.

    Attributes:
        start_min (float): When it starts, from the start of the run.
        hours (float): How long it lasts.
        damage (Damage): What is known to be damaged then.
        demand_kw: By load, its expected demand, as a number.
        closed: By switch or line, 1 if it is closed.
        live: By bus, 1 if it has supply.
        forming: By source or grid-forming DER, 1 if it holds an island's voltage.
        served: By load, the share of it that has supply.
        source_kw: By connection to the grid, what it gives.
        der_kw: By DER, what it gives, whether it forms or follows. Charging is negative.
        der_kvar: By DER, the reactive power that it gives.
        stored_kwh: By battery or tank, its charge or its fuel at the end of the period.
        tap: By regulator, its tap; 0 without supply.
        flow_kw: By line or transformer, summed over its phases, in its normal direction.
        voltage_pu2: By node such as "671.1", the squared voltage. It means nothing without supply.
    """

    def __init__(self, _limits: NetworkLimits, _start_min: float, _one: Any) -> None:
        self._period_model, self._flow, self._one = _limits.period_model, _limits.flow, _one
        period_model, block, problem = (
            self._period_model,
            self._period_model.block,
            self._period_model.problem,
        )
        network, feeder, base_kva = problem.network, problem.feeder, problem.base_kva
        self.start_min, self.hours, self.damage = (
            _start_min,
            period_model.period.hours,
            period_model.period.damage,
        )
        demand_kw = network.load_kva.real * period_model.period.scheduled_scale
        loads, nodes = _places(load.name for load in feeder.loads), _places(feeder.nodes)
        nodes = {name: node for name, node in nodes.items() if network.modelled[node]}
        batteries = {feeder.ders[d].name: d for d in block.stored}
        regulators = _places(regulator.name for regulator in feeder.regulators)
        self.demand_kw = _Named("load", loads, lambda k: float(demand_kw[k]))
        self.closed = _Named("switch or line", network.branch_of, self._closed)
        self.live = _Named("bus", network.bus_index, lambda bus: live_at(period_model, bus))
        self.forming = _Named(
            "source", {n: n for n in network.grid_forming_sources}, block.forms.__getitem__
        )
        self.served = _Named("load", loads, self._served)
        self.source_kw = _Named(
            "source", {s.name: s.name for s in feeder.sources}, lambda n: self._formed_kva(n).real
        )
        self.der_kw = _Named("DER", network.der_index, lambda d: self._der_kva(d).real)
        self.der_kvar = _Named("DER", network.der_index, lambda d: self._der_kva(d).imag)
        self.stored_kwh = _Named("battery or tank", batteries, lambda d: base_kva * block.stored[d])
        self.tap = _Named("regulator", regulators, block.tap.__getitem__)
        self.flow_kw = _Named("line or transformer", network.branch_of, self._flow_kw)
        self.voltage_pu2 = _Named("node", nodes, lambda n: self._sum(self._flow.voltages([n])))

    def _closed(self, branch: int) -> Any:
        """The expression that is 1 if a branch is closed; a constant if it cannot move now."""
        problem, closed = self._period_model.problem, self._period_model.block.closed
        if branch in closed:
            return closed[branch]
        return float(problem.network.closed(problem.situation.state.open)[branch]) * self._one

    def _served(self, load: int) -> Any:
        period_model, network = self._period_model, self._period_model.problem.network
        if load in period_model.group_of:
            return period_model.block.pickup[period_model.group_of[load]]
        return float(network.load_connected[load]) * live_at(period_model, network.load_bus[load])

    def _formed_kva(self, name: str) -> _Power:
        block, problem = self._period_model.block, self._period_model.problem
        source = problem.network.grid_forming_sources.get(name)
        phases = range(len(source.nodes) if source else 0)
        p, q = (sum(family[name, k] for k in phases) for family in (block.supply_p, block.supply_q))
        return _Power(problem.base_kva * p, problem.base_kva * q)

    def _der_kva(self, d: int) -> _Power:
        block, problem = self._period_model.block, self._period_model.problem
        formed, p = self._formed_kva(problem.feeder.ders[d].name), block.der_p[d]
        q = float(problem.kva_per_kw[d].imag) * p + dict(block.der_q).get(d, 0.0)
        return _Power(formed.real + problem.base_kva * p, formed.imag + problem.base_kva * q)

    def _flow_kw(self, branch: int) -> Any:
        problem = self._period_model.problem
        inlets = list(problem.network.inlets[branch])
        return self._sum(problem.base_kva * self._flow.inlet_powers(inlets).real)

    def _sum(self, rows: Sparse) -> Any:
        terms = [term for row in terms_of(rows, self._flow.variables) for term in row]
        return weighted([*terms, (0.0, self._one)])


def extend(milp: Milp, setup: Setup, hook: Callable[[Model], Any], stocks: OwnStocks) -> None:
    model = Model(milp, setup, stocks)
    if hook(model) is not None:
        raise TypeError("it must return nothing. Use model.add_constraint and model.add_cost.")
    model._finish()


def kwh_per_cost(milp: Milp) -> float:
    """The model's unit of cost, which is a switch operation, in weighted kWh."""
    return milp.problem.operation_kw * sum(
        period_model.period.hours for period_model in milp.period_models
    )


class _Power(NamedTuple):
    """A complex power as two Pyomo expressions."""

    real: Any
    imag: Any


class _Named(Mapping[str, Any]):
    """Makes an expression only when it is asked for."""

    def __init__(self, kind: str, places: Mapping[str, Any], make: Callable[[Any], Any]) -> None:
        self._kind, self._places, self._make = kind, places, make

    def __getitem__(self, name: str) -> Any:
        key = str(name).lower()
        found = [key] if key in self._places else [n for n in self if n.partition(".")[2] == key]
        if len(found) != 1:
            hint = did_you_mean(key, found or self._places)
            raise KeyError(f'the feeder has no {self._kind} "{name}".{hint}')
        return self._make(self._places[found[0]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def _places(names: Iterable[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}
