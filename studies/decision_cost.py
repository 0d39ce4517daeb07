"""What a model's error costs in decisions: its unsafe plans, and the load that a margin gives up.

The optimiser holds only the lossless model, whose own plan is therefore the one that it makes
with `controller.ac_check` off. Any other model stands in for the AC check. The optimiser's limits
are tightened until that model accepts a plan, and the controller's checked plan is offered too.
The model takes the better one that it accepts. If it accepts neither, nothing is switched. The
limits of sources are checked for it in AC.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..cosim.common.from_case import local_controls, switchable_shunts
from ..cosim.common.prepare import prepare
from ..cosim.plan import plan
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.cells import operable_branches
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Damage, State
from ..feeders_dss.opendss.circuit import Circuit
from ..feeders_dss.operation.limits import SOURCE_KINDS, Limits, Verdict, Violation
from ..feeders_dss.operation.solution import Flows
from ..feeders_dss.typing import Bools
from ..scenarios.assets.lookup import NameLookup
from ..scenarios.case import Case
from ..scenarios.events.event import Event
from ..scenarios.reading.findings import Findings
from ..validators.ac_check import AcCheck, network_violations
from ..validators.healthy import Healthy
from ..validators.linearisation.models import AC_CHECKED, Models, OwnModels
from ..validators.linearisation.sweep import peak_step
from ..validators.linearisation.transfers import cut_off_kw
from .safe_margin import (
    NO_MARGIN,
    Margin,
    Shortfall,
    first_safe_margin,
    largest_margin,
    smallest_safe_margin,
)

Outage = tuple[str, ...]
"""The elements that trip together: one line, or all those between two buses."""
Row = dict[str, Any]

ALL = "all"
_DIVERGED = Shortfall(low_pu=0.02)
"""What a plan without a solution counts as, so that the margin rises by 0.01 pu."""


def choose_outages(case: Case, outages: int | str | Sequence[str]) -> list[Outage]:
    """The lines that are named, or so many of those whose load a tie or a DER could pick up.

    These are spread evenly by the load that they cut off, and start with the heaviest.
    """
    if isinstance(outages, Integral) and int(outages) == 0:
        return []
    if not (isinstance(outages, Integral) or (isinstance(outages, str) and outages == ALL)):
        return _named(case, [outages] if isinstance(outages, str) else outages)
    if isinstance(outages, bool) or (not isinstance(outages, str) and int(outages) < 0):
        raise _unusable(outages)
    network, peak = Network(case.feeder), case.realised(peak_step(case))
    normal, demand_kw = State.normal(case.feeder, peak), network.load_kva.real * peak.load_scale
    may_close = network.closed(normal.open) | operable_branches(network, case.operable)
    lost_kw = {
        branch.name: cut_off_kw(network, normal, demand_kw, index)
        for index, branch in enumerate(network.branches)
        if network.reversible[index] and branch.name.startswith("line.")
        if _has_other_supply(network, may_close, index)
    }
    lines = sorted((name for name in lost_kw if lost_kw[name] > 0), key=lambda n: -lost_kw[n])
    if not lines:
        raise InputError(
            "outages: no line has load behind it that a tie or a grid-forming DER could pick up. "
            "Add one to the scenario, or leave the outages out."
        )
    count = len(lines) if isinstance(outages, str) else min(int(outages), len(lines))
    branches = (network.branch_of[lines[k * len(lines) // count]] for k in range(count))
    return [tuple(sorted(network.branches[index].names)) for index in branches]


def _has_other_supply(network: Network, may_close: Bools, branch: int) -> bool:
    """Whether the far end of a branch can be joined to any source without it."""
    part = network.components(may_close & (np.arange(len(may_close)) != branch))
    roots = [network.bus_index[source.bus] for source in network.grid_forming_sources.values()]
    return bool(part[network.bus_index[network.branches[branch].buses[1]]] in part[roots])


def _unusable(outages: Any) -> InputError:
    return InputError(
        f'outages: {outages!r} cannot be used. Give a whole number, "{ALL}" or a list of lines.'
    )


def _named(case: Case, lines: Any) -> list[Outage]:
    given = list(lines) if isinstance(lines, Iterable) else [lines]
    if not all(isinstance(line, str) for line in given):
        raise _unusable(lines)
    names, found, problems = NameLookup(case.feeder, Findings(None)), [], []
    closed = {element.name for element in case.feeder.elements if not element.normally_open}
    for line in given:
        try:
            found.append(names.find(line, closed, "closed line or transformer"))
        except InputError as error:
            problems += [Problem(f"outages: {problem.message}") for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class _Planned:
    """The final state of one plan, judged in AC by the scenario's own limits."""

    state: State | None
    """None where nothing is switched, because the model accepted no plan."""
    restored_kw: float
    switching: str
    verdict: Verdict
    everywhere: bool = False
    """Whether its margin bound also where the healthy feeder is inside it."""
    fell_back: bool = False


_NO_SWITCHING = _Planned(None, 0.0, "", Verdict(None, ()))


class DecisionCost:
    """Plans outages with `mpc` at the peak step. Each outage is planned once for each margin."""

    def __init__(self, case: Case, own_models: OwnModels) -> None:
        self._case, self._network = prepare(case, "mpc", ())
        self._step, self._most = peak_step(case), largest_margin(case)
        self._models = Models(self._network, own_models)
        healthy = Healthy(self._network, case.scenario.limits)
        self._period = healthy.advance(case.step_h, case.realised(self._step), Damage())
        self._healthy = healthy.solution
        engine = Circuit(self._network, local_controls(self._case))
        self._check = AcCheck(engine, switchable_shunts=switchable_shunts(case))
        self._stored_kwh = np.array([der.initial_kwh for der in case.feeder.ders], float)
        self._within_limits = healthy.solution is not None and not network_violations(
            self._network, healthy.solution, healthy.stated
        )
        self._variant, self._proposal = cache(self._variant_for), cache(self._unchecked)
        self._own_plan = cache(self._plan_by)
        self._checked: dict[Outage, _Planned] = {}
        self._limits: dict[Outage, Limits] = {}

    def tables(
        self, outages: Sequence[Outage], advance: Callable[[], None]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tables `decisions` and `plans`. `advance` is called twice for each outage."""
        models = self._models.names(anchored=self._healthy is not None)
        cures: dict[str, dict[Outage, Margin | None]] = {model: {} for model in models}
        for outage in outages:
            self._plan_with_check(outage)
            for model in models:
                trial = partial(self._shortfall, model, [outage])
                cures[model][outage] = first_safe_margin(trial, self._most)
            advance()
        margins = {model: self._blanket_margin(model, cures[model]) for model in models}
        rows = []
        for outage in outages:
            for model, margin in margins.items():
                plans = (self._own_plan(model, outage, m) for m in (NO_MARGIN, margin))
                rows.append(self._row(outage, model, *plans))
            rows.append(self._row(outage, AC_CHECKED, *[self._checked[outage]] * 2))
            advance()
        plans_table = pd.DataFrame(rows)
        return _totals(plans_table, margins | {AC_CHECKED: NO_MARGIN}), plans_table

    def _blanket_margin(self, model: str, cures: dict[Outage, Margin | None]) -> Margin:
        """The smallest margin that keeps safe every plan that some margin can make safe."""
        curable = {outage: margin for outage, margin in cures.items() if margin is not None}
        widest = Margin(*np.max([NO_MARGIN, *curable.values()], axis=0).tolist())
        hardest_first = sorted(curable, key=lambda outage: -sum(curable[outage]))
        trial = partial(self._shortfall, model, hardest_first)
        found = smallest_safe_margin(trial, self._most, widest)
        return widest if found is None else found

    def _shortfall(self, model: str, outages: Sequence[Outage], margin: Margin) -> Shortfall | None:
        """By how much the first unsafe one of the model's plans breaks the limits in AC."""
        verdicts = (self._own_plan(model, outage, margin).verdict for outage in outages)
        return next((_shortfall(v.violations) for v in verdicts if not v.safe), None)

    def _plan_by(self, model: str, outage: Outage, margin: Margin) -> _Planned:
        """The model's own plan, when it keeps this margin to the limits."""
        if model == "lossless":
            return self._proposal(outage, margin)

        def objection(planned: _Planned) -> Shortfall | None:
            if (flows := self._predict(model, outage, planned)) is None:
                return _DIVERGED
            limits = self._limits[outage].narrowest(self._tightened(margin, planned.everywhere))
            violations = network_violations(self._network, flows, limits)
            violations += [v for v in planned.verdict.violations if v.kind in SOURCE_KINDS]
            return _shortfall(violations) if violations else None

        proposal = partial(self._proposal, outage)
        tight = first_safe_margin(lambda m: objection(proposal(m)), self._most, margin)
        accepted = [] if tight is None else [proposal(tight)]
        if objection(checked := self._checked[outage]) is None:
            accepted.append(checked)
        return max(accepted, key=lambda p: p.restored_kw, default=_NO_SWITCHING)

    def _predict(self, model: str, outage: Outage, proposal: _Planned) -> Flows | None:
        assert proposal.state
        ac, where = proposal.verdict.solution, f"in the plan for the outage of {outage[0]}"
        state = ac.state if ac else proposal.state
        return self._models.predict(model, state, self._period.conditions, self._healthy, ac, where)

    def _tightened(self, margin: Margin, everywhere: bool) -> Limits:
        """The limits that `Margin.overrides` adds, with loadings as a share of the true ratings."""
        stated, network = self._case.scenario.limits, self._network
        nodes, inlets = len(network.node_bus), len(network.inlet_node)
        tight = Limits(
            np.full(nodes, stated.vmin_pu + margin.low_pu if margin.low else 0.0),
            np.full(nodes, stated.vmax_pu - margin.high_pu if margin.high else np.inf),
            np.full(inlets, 1 - margin.loading if margin.ratings else np.inf),
        )
        return tight if everywhere else _admitting(tight, self._healthy)

    def _variant_for(self, margin: Margin | None, everywhere: bool) -> Case:
        """The case that plans unchecked with this margin; for None, that with the AC check."""
        changes = {"controller.ac_check": margin is None, "controller.strategy": "mpc"}
        tighter = {} if margin is None else margin.overrides(self._case, everywhere)
        case, _ = prepare(self._case, None, changes | tighter)
        return replace(case, scenario=case.scenario.model_copy(update={"blackout_min": None}))

    def _plan_with_check(self, outage: Outage) -> None:
        """Plans as the controller does. No model is blamed for a violation that this plan has."""
        self._limits[outage] = self._period.limits
        checked = self._plan(outage, None, self._within_limits)
        self._limits[outage] = _admitting(self._period.limits, checked.verdict.solution)
        assert checked.state
        self._checked[outage] = replace(checked, verdict=self._judge(outage, checked.state))

    def _unchecked(self, outage: Outage, margin: Margin) -> _Planned:
        """The optimiser's plan. The margin binds everywhere, unless the feeder cannot keep that."""
        if self._within_limits and margin != NO_MARGIN:
            planned = self._plan(outage, margin, everywhere=True)
            if not planned.fell_back:
                return planned
        return self._plan(outage, margin, everywhere=False)

    def _plan(self, outage: Outage, margin: Margin | None, everywhere: bool) -> _Planned:
        case, step = self._variant(margin, everywhere), self._step
        trip = Event(step * case.scenario.step_min, step, "trip", outage, outage[0])
        found = plan(replace(case, events=(trip,)), step=step)
        assert found.state
        return _Planned(
            found.state,
            round(self._outage_kw(outage) - (found.demand_kw - found.served_kw), 3) + 0.0,
            "; ".join(filter(None, found.sheet["operation"])),
            self._judge(outage, found.state),
            everywhere,
            found.fallback is not None,
        )

    def _judge(self, outage: Outage, state: State) -> Verdict:
        period = replace(self._period, limits=self._limits[outage])
        return self._check(state, period, self._stored_kwh)

    def _outage_kw(self, outage: Outage) -> float:
        network, period = self._network, self._period
        demand_kw = network.load_kva.real * period.scheduled_scale
        opened = replace(period.normal, open=period.normal.open.union(outage))
        return float(demand_kw[~network.supply(opened).loads].sum())

    def _row(self, outage: Outage, model: str, own: _Planned, with_margin: _Planned) -> Row:
        return {
            "line": " and ".join(outage),
            "model": model,
            "outage_kw": self._outage_kw(outage),
            "safe": own.verdict.safe,
            "violation": "" if own.verdict.safe else str(own.verdict.violations[0]),
            "restored_kw": own.restored_kw,
            "switching": own.switching,
            "safe_with_margin": with_margin.verdict.safe,
            "restored_with_margin_kw": with_margin.restored_kw,
        }


def _admitting(limits: Limits, ac: Flows | None) -> Limits:
    """The limits, widened to the voltages and loadings of this solution."""
    if ac is None:
        return limits
    return limits.widest(Limits(np.where(ac.supply.nodes, ac.v_pu, np.inf), ac.v_pu, ac.loading))


def _shortfall(violations: Sequence[Violation]) -> Shortfall:
    """The largest excess of each kind that a margin acts on, which a DER's limits are not."""
    if any(violation.kind == "no_convergence" for violation in violations):
        return _DIVERGED

    def worst(*kinds: str) -> float:
        own = (v for v in violations if v.kind in kinds)
        return max((v.excess for v in own if v.kind != "source_kva" or _is_grid(v)), default=0.0)

    return Shortfall(worst("undervoltage"), worst("overvoltage"), worst("overload", "source_kva"))


def _is_grid(violation: Violation) -> bool:
    return violation.place.startswith("vsource.")


def _totals(plans: pd.DataFrame, margins: dict[str, Margin]) -> pd.DataFrame:
    """A row for each model. The load that a margin gives up is reckoned from the checked plans."""
    checked_kw = plans.loc[plans["model"] == AC_CHECKED, "restored_kw"].sum()
    rows = []
    for model, margin in margins.items():
        own = plans[plans["model"] == model]
        rows.append(
            {
                "model": model,
                "outages": len(own),
                "unsafe_plans": int((~own["safe"]).sum()),
                "restored_kw": own["restored_kw"].sum(),
                "vmin_margin_pu": margin.low_pu,
                "vmax_margin_pu": margin.high_pu,
                "loading_margin": margin.loading,
                "unsafe_with_margin": int((~own["safe_with_margin"]).sum()),
                "restored_with_margin_kw": own["restored_with_margin_kw"].sum(),
                "given_up_kw": checked_kw - own["restored_with_margin_kw"].sum(),
            }
        )
    return pd.DataFrame(rows)
