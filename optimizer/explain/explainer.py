"""Gives each load that a decision leaves dark or shed its cause.

in a faulted cell                        damage
no switching reaches it                  no_path
a later stage of the decision serves it  switching
serving it breaks a limit in AC          voltage, loading, source or protection
serving it is safe now                   held_back, or search
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...feeders_dss.grid.cells import Cells
from ...feeders_dss.grid.feeder import GROUND
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.operation.limits import Verdict, Violation
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Bools, Floats
from ..problem import ProblemFactory, Situation
from ..solvers.errors import StopReason
from ..solvers.threads import one_thread
from ..strategy import Check, Decision, Setup, Stage
from .cause import Cause, limit_cause
from .paths import OutageArea, Way, cells_of
from .trials import Trial, Trials, Tunings

NOISE = 1e-9
"""The share of its demand that a load may lack and still count as served."""
MAX_SINGLE_WAYS = 4
"""The number of ways into the dark that get an AC trial each.

Those with the most load behind them are chosen, and the rest share one trial. A storm on a feeder
with hundreds of switches has dozens of ways, at up to ten power flows each.
"""
_NOISE_KW = 1e-3
"""The least rise, in kW, by which a DER counts as turned up."""
_CUT_SHORT = set(StopReason) - {StopReason.PROVEN, StopReason.FINISHED}
_ROBUST = ("rrom", "drr")

Causes = dict[int, Cause]
"""Maps the index of a load to its cause."""


class _TriedWay(NamedTuple):
    """A way into the dark area, with the AC trial in which it was energised."""

    way: Way
    trial: Trial
    alone: bool
    """Whether the trial holds no other way."""


class _Attempt(NamedTuple):
    """What a trial says of a bus in it."""

    trial: Trial
    bus: int
    words: str
    entry: str
    """The switch or source that feeds the bus."""
    violation: Violation | None


class Explainer:
    """Finds the causes in one run from the decisions' stages and the AC check, whoever decided."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._network = setup, setup.scope.network
        self._problems = ProblemFactory(setup.model, plain=False)
        self._tunings: Tunings = {}
        self._cells: Cells | None = None
        self._last: tuple[Any, Conditions, Causes] | None = None
        """The latest findings, with all that they depend on. A plan often stands for hours."""
        self._standing: tuple[int, float, Causes] = (-1, 0.0, {})

    @one_thread()
    def explain(self, situation: Situation, decision: Decision, check: Check) -> Causes:
        """The causes of loads that lack supply in the decision's last state, or on its way."""
        last = decision.stages[-1]
        key = (
            *(last.state.to_json(), situation.period.damage, situation.period.hours),
            *(situation.stored_kwh.tolist(), self._stopped(decision)),
        )
        conditions, remembers = situation.period.conditions, self._setup.scope.times.remembers
        if remembers or not (
            self._last and self._last[0] == key and self._last[1].same_as(conditions)
        ):
            self._last = key, conditions, dict(self._left_out(situation, decision, check))
        return dict(self._waiting(situation, decision)) | self._last[2]

    def message(
        self, situation: Situation, decision: Decision, check: Check
    ) -> list[dict[str, Any]]:
        """The causes of the step so far as plain data, each with the indices of its loads.

        A load that this decision serves keeps the cause for which it was dark earlier in the step.
        """
        causes = self.explain(situation, decision, check)
        step, since_min, earlier = self._standing
        if step == situation.step and situation.memory.at_min > since_min + INSTANT_MIN:
            lasting = {load: cause for load, cause in causes.items() if cause.kind != "switching"}
            causes = causes | earlier | lasting
        else:
            since_min = situation.memory.at_min
        self._standing = situation.step, since_min, causes
        loads: dict[Cause, list[int]] = {}
        for load, cause in causes.items():
            loads.setdefault(cause, []).append(load)
        return [
            {"cause": cause.kind, "place": cause.place, "detail": cause.detail, "loads": own}
            for cause, own in loads.items()
        ]

    def trials(
        self, situation: Situation, check: Check, plan: State, verdict: Verdict | None = None
    ) -> Trials:
        """The trials in which changes to a plan's state are solved in AC."""
        frame = partial(self._problems.frame, self._setup.scope, situation)
        period, expected = situation.period, None
        if period.load_margin is not None:
            scale = period.conditions.load_scale / period.load_margin
            expected = replace(period, conditions=replace(period.conditions, load_scale=scale))
        verdict = verdict or check(plan)
        trials = Trials(frame, check, verdict, self._served(plan), self._tunings, expected)
        self._tunings = trials.tunings
        return trials

    def _served(self, state: State) -> Floats:
        return state.pickup * self._network.supply(state).loads

    def _waiting(self, situation: Situation, decision: Decision) -> Iterator[tuple[int, Cause]]:
        """The loads that a stage brings back after some minutes. The last such stage counts."""
        if decision.stages[-1].at_min <= situation.memory.at_min + INSTANT_MIN:
            return
        served, operation = self._served(situation.state), None
        for stage in decision.stages:
            before, served = served, self._served(stage.state)
            operation = stage.operations[-1] if stage.operations else operation
            clock = self._setup.case.clock_at(round(stage.at_min))
            what = f'"{operation}"' if stage.operations else "the next pickup of load"
            for load in np.flatnonzero(served > before + NOISE).tolist():
                place = operation.name if operation else self._network.feeder.loads[load].name
                yield load, Cause("switching", place, f"waits for {what}, due at {clock}")

    def _left_out(
        self, situation: Situation, decision: Decision, check: Check
    ) -> Iterator[tuple[int, Cause]]:
        network, period, last = self._network, situation.period, decision.stages[-1]
        state = (
            last.verdict.solution.state if last.verdict and last.verdict.solution else last.state
        )
        supplied = network.supply(state).loads
        shed = supplied & (state.pickup < 1 - NOISE)
        starved = self._starved(last, check)
        if supplied.all() and not (shed.any() or starved):
            return
        operable = self._setup.scope.operable
        self._cells = cells_of(network, operable, state, period.damage, self._cells)
        area, reachable = OutageArea(self._cells, state, period.damage), ~supplied
        for load in np.flatnonzero(~supplied).tolist():
            if cause := area.cut_off(load):
                reachable[load] = False
                yield load, cause
        for load in starved:
            shed[load] = False
            cause = area.unconnected(load)
            yield load, replace(cause, detail=f"it has voltage but draws no power: {cause.detail}")
        if not (reachable.any() or shed.any()):
            return
        if self._setup.settings.strategy == "none" and last.verdict is None:
            yield from _untried(area, reachable)
            return
        trials = self.trials(situation, check, state, last.verdict)
        stopped = self._stopped(decision)
        if shed.any():
            yield from self._of_shed(area, trials, shed, stopped)
        if reachable.any():
            demand_kw = np.abs(network.load_kva.real * period.scheduled_scale)
            at_target = {
                tried.way.target: self._of_way(area, tried, stopped)
                for tried in _best_ways(area, trials, reachable, demand_kw)
            }
            yield from _spread(area, at_target, reachable)

    def _starved(self, last: Stage, check: Check) -> list[int]:
        """The loads that have lost their neutral."""
        if np.all(self._network.neutral == GROUND):
            return []
        ac = (last.verdict or check(last.state)).solution
        return np.flatnonzero(ac.starved).tolist() if ac and ac.starved is not None else []

    def _of_shed(
        self, area: OutageArea, trials: Trials, shed: Bools, stopped: str
    ) -> Iterator[tuple[int, Cause]]:
        """The causes of shed loads. One trial serves all islands, since none affects another."""
        trial = trials.of(replace(area.state, pickup=np.where(shed, 1.0, area.state.pickup)))
        causes: dict[tuple[str, Violation | None], Cause] = {}
        for load in np.flatnonzero(shed).tolist():
            bus = int(self._network.load_bus[load])
            grid_forming_source, violation = area.supply.source_at(bus) or "", trial.blamed.get(bus)
            if (grid_forming_source, violation) not in causes:
                attempt = _Attempt(
                    trial, bus, "with the shed load picked up", grid_forming_source, violation
                )
                causes[grid_forming_source, violation] = self._cause(attempt, stopped)
            yield load, causes[grid_forming_source, violation]

    def _of_way(self, area: OutageArea, tried: _TriedWay, stopped: str) -> Cause:
        way, trial, alone = tried
        buses = np.flatnonzero(area.cells.of_bus == way.target).tolist()
        words = area.in_words(way) + ("" if alone else " with other dark cells")
        violation, ac = trial.against(trial.blamed if alone else buses), trial.verdict.solution
        loads = np.flatnonzero(area.load_cell == way.target)
        if ac and not violation and not ac.served[loads].any():
            return area.unconnected(int(loads[0]))
        return self._cause(_Attempt(trial, buses[0], words, way.entry, violation), stopped)

    def _cause(self, attempt: _Attempt, stopped: str) -> Cause:
        trial, bus, way, entry, violation = attempt
        network = self._network
        if violation:
            way += "" if trial.whole else ", at a quarter of the load"
            return limit_cause(network, violation, way, trial.verdict)
        if trial.verdict.solution is None:
            breach = trial.verdict.violations[0]
            if trial.verdict.barred:
                return limit_cause(network, breach, way)
            if breach.kind == "topology":
                return Cause("no_path", entry, f"{way}, {breach.place}")
            node = network.feeder.nodes[network.live_nodes(network.bus_names[bus])[0]]
            return Cause("voltage", node, f"{way}, the voltage would collapse")
        if trial.reserved:
            grid_forming_source = trial.verdict.solution.supply.source_at(bus) or entry
            return Cause(
                "held_back",
                grid_forming_source,
                f"safe {way} at the forecast, but not with a reserve for its error",
            )
        if stopped:
            return Cause("search", entry, f"safe {way}, but the search ended early ({stopped})")
        if held_back := self._held_back(trial.before, trial.verdict.solution, bus):
            return Cause("held_back", held_back[0], f"safe {way}, but {held_back[1]}")
        return Cause("search", entry, f"safe {way}, but the strategy did not choose that")

    def _held_back(self, before: Solution | None, ac: Solution, bus: int) -> tuple[str, str] | None:
        """The source for whose sake a strategy may leave out load that is safe now, and why."""
        network, scenario = self._network, self._setup.case.scenario
        grid_forming_source, ders = ac.supply.source_at(bus) or "", network.feeder.ders
        inside = ac.supply.island[network.der_bus] == ac.supply.island[bus]
        more = ac.der_kva.real > (before.der_kva.real if before else 0.0) + _NOISE_KW
        drained = [ders[d].name for d in np.flatnonzero(inside & more) if ders[d].stores_energy]
        if drained and self._setup.horizon_steps > 1:
            stock = "fuel" if ders[network.der_index[drained[0]]].has_tank else "charge"
            return drained[0], f"{drained[0]} keeps its {stock} for later"
        if scenario.loads.rotation and scenario.controller.strategy == "mpc":
            return grid_forming_source, "it is not its turn in the rotation"
        if scenario.controller.strategy in _ROBUST:
            return grid_forming_source, "not for all that load and generation may do"
        if scenario.forecast.error and grid_forming_source in network.der_index:
            return (
                grid_forming_source,
                f"{grid_forming_source} keeps a reserve for the forecast's error",
            )
        return None

    def _stopped(self, decision: Decision) -> str:
        """Why the search ended early; empty if it did not."""
        stopped = decision.facts.get("stopped")
        return str(stopped) if stopped in _CUT_SHORT else decision.reason


def _loaded(area: OutageArea, loads: Bools) -> Bools:
    return np.bincount(area.load_cell[loads], minlength=area.cells.count) > 0


def _best_ways(
    area: OutageArea, trials: Trials, reachable: Bools, demand_kw: Floats
) -> list[_TriedWay]:
    """The way into each first cell with load that comes nearest to safe. The safest is first."""
    entries, loaded = area.entries(), _loaded(area, reachable)
    shortest = area.ways(entries, loaded)
    first_of = area.behind([way.target for way in shortest])
    firsts = [first_of[cell] for cell in area.load_cell[reachable].tolist()]
    behind_kw = np.bincount(firsts, demand_kw[reachable], area.cells.count)
    ways = [way for entry in entries for way in area.ways([entry], loaded)]
    ways = sorted(ways, key=lambda way: -behind_kw[way.target])[:MAX_SINGLE_WAYS]
    tried = [_TriedWay(way, trials.of(area.energised([way])), True) for way in ways]
    if rest := [way for way in shortest if way.target not in {way.target for way in ways}]:
        joint = trials.of(area.energised(rest))
        tried += [_TriedWay(way, joint, len(rest) == 1) for way in rest]
    best: dict[int, _TriedWay] = {}
    for one in sorted(tried, key=lambda one: -one.trial.reach):
        best.setdefault(one.way.target, one)
    return list(best.values())


def _untried(area: OutageArea, reachable: Bools) -> Iterator[tuple[int, Cause]]:
    """The causes under protection alone, which makes no search and so has met no limit."""
    at_target = {
        way.target: Cause(
            "search", way.entry, f"in reach {area.in_words(way)}, but nobody switches"
        )
        for way in area.ways(area.entries(), _loaded(area, reachable))
    }
    return _spread(area, at_target, reachable)


def _spread(
    area: OutageArea, at_target: dict[int, Cause], reachable: Bools
) -> Iterator[tuple[int, Cause]]:
    """Gives each cell the cause of the cell in front of it, which must have supply first."""
    first_of = area.behind(list(at_target))
    for load in np.flatnonzero(reachable).tolist():
        yield load, at_target[first_of[int(area.load_cell[load])]]
