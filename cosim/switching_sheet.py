"""The tables of a plan: its switching sheet with AC margins, and when each load is back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Damage, State
from ..feeders_dss.operation.interlocks import devices, operate
from ..feeders_dss.operation.limits import Verdict
from ..feeders_dss.operation.live_switching import Loop
from ..feeders_dss.typing import Floats, Ints
from ..optimizer.problem import Situation
from ..optimizer.strategy import Stage
from ..optimizer.switching.under_load import loop_of
from ..scenarios.case import Case
from .controller.controller import Controller, DecisionResult
from .margins import margins


@dataclass(frozen=True, eq=False)
class Sheet:
    """The states that one decision commands, in order. The loop of a closed transition is one."""

    start: State
    starts: str
    """The time of day at which the first operation may be made."""
    stages: tuple[Stage, ...]
    loops: dict[int, Loop]
    """The loop that stands after a stage, by the stage's index."""
    table: pd.DataFrame
    """A row for each stage, with its AC margins."""

    @classmethod
    def of(cls, controller: Controller, answer: DecisionResult) -> Sheet:
        case, scope, situation = controller.case, controller.scope, answer.situation
        check = partial(controller.twin, period=situation.period, stored_kwh=situation.stored_kwh)
        stages, loops = list[Stage](), dict[int, Loop]()
        for stage in answer.decision.stages:
            before = stages[-1].state if stages else situation.state
            if loop := loop_of(scope, situation, before, stage):
                close, opening = stage.operations
                looped = operate(scope.network, before, close, Damage())
                loops[len(stages)] = loop
                stages.append(Stage((close,), looped, loop.verdict, stage.at_min))
                stage = replace(stage, operations=(opening,))
            stages.append(replace(stage, verdict=stage.verdict or check(stage.state)))
        befores = [situation.state, *(stage.state for stage in stages)]
        rows = [
            {"order": k + 1} | _row(case, scope.network, situation, befores[k], stage, loops.get(k))
            for k, stage in enumerate(stages)
        ]
        starts = case.clock_at(situation.memory.at_min)
        return cls(situation.state, starts, tuple(stages), loops, pd.DataFrame(rows))

    @property
    def verdict(self) -> Verdict:
        """What the AC check finds of the last state."""
        assert self.stages[-1].verdict is not None
        return self.stages[-1].verdict

    def followed_by(self, later: Sheet) -> Sheet:
        """This sheet, and after it that of a later decision."""
        count = len(self.stages)
        begun_min = self.stages[0].at_min - self.table["after_min"].iloc[0]
        rows = later.table.assign(
            order=later.table["order"] + count,
            after_min=[stage.at_min - begun_min for stage in later.stages],
        )
        return replace(
            self,
            stages=self.stages + later.stages,
            loops=self.loops | {k + count: loop for k, loop in later.loops.items()},
            table=pd.concat([self.table, rows], ignore_index=True),
        )

    def without_times(self) -> Sheet:
        """The sheet for a time of day that is not yet known."""
        return replace(self, starts="", table=self.table.assign(time=""))


def _row(
    case: Case,
    network: Network,
    situation: Situation,
    before: State,
    stage: Stage,
    loop: Loop | None,
) -> dict[str, Any]:
    verdict = stage.verdict
    assert verdict is not None
    return {
        "operation": " and ".join(
            f"{operation.verb} {name}"
            for operation in stage.operations
            for name in devices(network, before, stage.state, operation)
        ),
        "settings": "; ".join(_changes(network, before, stage.state)),
        **margins(verdict, situation),
        "violation": str(verdict.violations[0]) if verdict.violations else "",
        "after_min": stage.at_min - situation.memory.at_min,
        "time": case.clock_at(stage.at_min),
        "customers_out": customers_out(case, network, stage.state),
        "loop_angle_deg": loop.angle_deg if loop else np.nan,
        "loop_current_a": loop.current_a if loop else np.nan,
    }


def customers_out(case: Case, network: Network, state: State) -> int:
    """The number of customers whom a state leaves dark or shed."""
    served = state.pickup * network.supply(state).loads
    return round(case.customers @ (network.load_connected - served))


def restored_min(situation: Situation, stages: Sequence[Stage], served: list[Floats]) -> Floats:
    """The minutes until each load or bus has supply for good; NaN if it ends dark."""
    since = np.zeros(len(served[0]))
    minutes = [stage.at_min - situation.memory.at_min for stage in stages]
    ends = [*minutes, np.inf]
    for start, end, share in zip([0.0, *minutes], ends, served, strict=True):
        if end > start:
            since = np.where(share > 0, since, end)
    return np.where(np.isinf(since), np.nan, since)


def first_buses(network: Network, cell_of_bus: Ints) -> Ints:
    """The bus of each cell that is nearest to its source in the normal state."""
    sources = [network.bus_index[source.bus] for source in network.feeder.sources]
    usual = ~np.array([branch.normally_open for branch in network.branches], bool)
    fed = network.link_to[usual[network.link_branch]]
    in_order = np.concatenate([sources, fed, np.arange(len(cell_of_bus))]).astype(int)
    return in_order[np.unique(cell_of_bus[in_order], return_index=True)[1]]


def cells(
    network: Network, cell_of_bus: Ints, loads: pd.DataFrame, bus_min: Floats, final: State
) -> pd.DataFrame:
    """The table of the cells, each named for its first bus, with its load and its source."""
    first, buses = first_buses(network, cell_of_bus), np.bincount(cell_of_bus)
    supply, names = network.supply(final), [network.bus_names[bus] for bus in first]
    sums = loads.groupby("cell")[["demand_kw", "served_kw"]].sum().reindex(names, fill_value=0.0)
    return pd.DataFrame(
        {
            "cell": names,
            "buses": buses,
            **{key: sums[key].to_numpy() for key in sums},
            "source": [supply.source_at(bus) or "" for bus in first],
            "restored_min": bus_min[first],
        }
    )


def _changes(network: Network, before: State, after: State) -> list[str]:
    feeder = network.feeder
    changes = [
        f"{feeder.regulators[r].name} tap {after.taps[r]:+.0f}"
        for r in np.flatnonzero(before.taps != after.taps)
    ]
    changes += [
        f"{feeder.shunts[k].name} {_position(after.shunts_on[k], feeder.shunts[k].steps)}"
        for k in np.flatnonzero(before.shunts_on != after.shunts_on)
    ]
    counts = {
        "loads shed": np.sum(after.pickup < before.pickup),
        "loads picked up": np.sum(after.pickup > before.pickup),
        "DER set-points": np.sum(np.abs(after.der_kva - before.der_kva) > 0.01),
        "household set-points": np.sum(np.abs(after.added_kw - before.added_kw) > 0.01),
    }
    return changes + [f"{what}: {count}" for what, count in counts.items() if count]


def _position(share: float, steps: int) -> str:
    if 0 < share < 1:
        return f"{round(share * steps)} of {steps} steps on"
    return "on" if share else "off"
