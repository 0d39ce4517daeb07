"""Rotating outages: loads of equal weight take turns where only whole ones can be shed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Damage
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Bools, Floats
from ...scenarios.schema.rotation import RotationSettings
from ..builders.devices import served_share
from ..builders.period import PeriodBlock
from ..problem import RestorationProblem, Situation
from ..solvers.rows import Rows, weighted

_LEAST = 0.1
"""The least share of its worth that a load keeps when it has had more than its turn."""
_BARRED = -0.1
"""What a load counts during its least time off. It comes on only to let power through."""
_AHEAD = 0.9
"""What the next load counts while all of its weight are ahead of the energy that they can have."""


@dataclass(frozen=True, eq=False)
class Turns:
    """What the rotation asks of one decision. Each array has an entry for each load.

    Attributes:
        counts: The share of its weight that a load is worth now.
        level: The weight by which it takes turns: its own, or the highest in its cell.
        held_on: Whether it is within its least time on.
        waiting: Whether it takes part and has no supply.
    """

    counts: Floats
    level: Floats
    held_on: Bools
    waiting: Bools

    def attach(self, period_model: PeriodBlock) -> Any:
        """Lets no load displace one of its weight that is held on, and returns the turns' cost."""
        block, problem = period_model.block, period_model.problem
        levels = np.unique(self.level[self.held_on]).tolist()
        block.all_held = pyo.Var(range(len(levels)), bounds=(0, 1))
        with Rows(block, "least_time_on") as rows:
            for level, all_held in zip(levels, block.all_held.values(), strict=True):
                for sign, loads in ((1, self.held_on), (-1, self.waiting)):
                    for load in np.flatnonzero(loads & (self.level == level)).tolist():
                        rows.at_most([(sign, all_held), (-sign, served_share(period_model, load))])
        usual = 1 + problem.scope.min_gain * (problem.served_now == 1)
        price = (usual - self.counts) * problem.value_kw(period_model.period) / problem.operation_kw
        priced = np.flatnonzero(np.abs(price) > 1e-9).tolist()
        return weighted((price[load], served_share(period_model, load)) for load in priced)


class Rotation:
    """Keeps each load's account of time with supply, and ranks the loads by it."""

    def __init__(self, settings: RotationSettings, loads: int) -> None:
        self._settings, self._at_min = settings, 0.0
        self._damage: Damage | None = None
        self._on = np.ones(loads, bool)
        self._due = np.ones(loads)
        """The share of the time for which there is energy to serve each load."""
        self._owed_min = np.zeros(loads)
        """The minutes by which each load's supply has fallen short of that share."""
        self._switched_min = np.full(loads, -np.inf)

    def note(self, now: Situation, network: Network) -> None:
        """Books the time since the last decision. New damage or a repair ends all least times."""
        on = now.state.pickup * network.supply(now.state).loads > 0.5
        if now.period.damage != self._damage:
            self._switched_min[:] = -np.inf
        else:
            self._switched_min[on != self._on] = self._at_min
        if self._damage and self._damage.names:
            was_on = on if now.period.damage == self._damage else self._on | on
            self._owed_min += (self._due - was_on) * max(now.memory.at_min - self._at_min, 0.0)
        else:
            self._owed_min[:] = 0.0
        self._damage, self._on, self._at_min = now.period.damage, on, now.memory.at_min

    def turns(
        self, problem: RestorationProblem, best: Solution | None, due: Floats | None
    ) -> Turns:
        """The loads' turns, given the share of the time for which each is `due` to have supply.

        Customers whom protection alone serves take no part, unless the `best` plan for this step
        alone has to shed some of them.
        """
        alone_state = problem.situation.period.protection_alone
        exempt = np.zeros(len(self._on), bool)
        if alone_state:
            exempt = problem.network.supply(alone_state).loads
        if best and np.any(exempt & (best.served < 1)):
            exempt = np.zeros(len(exempt), bool)
        scope, on, settings = problem.scope, self._on, self._settings
        self._due = np.ones(len(on)) if due is None else due
        cell = problem.cells.of_bus[problem.network.load_bus]
        alone = scope.sheddable & (scope.shedding != "none")
        highest = np.zeros(problem.cells.count)
        np.maximum.at(highest, cell[~alone], scope.weights[~alone])
        level = np.where(alone, scope.weights, highest[cell])
        counts = 1 + scope.min_gain * on
        since_min = self._at_min - self._switched_min + INSTANT_MIN
        held_on = ~exempt & on & (since_min < settings.min_on_min)
        for weight in np.unique(level[~exempt]):
            loads = ~exempt & (level == weight)
            owed_min, rank = np.unique(-self._owed_min[loads].round(3), return_inverse=True)
            least = max(_LEAST, (level[level < weight].max(initial=0.0) / weight) ** 0.9)
            share = least ** (rank / max(len(owed_min) - 1, 1))
            ahead = self._owed_min[loads] < -INSTANT_MIN
            share = np.where(ahead, np.minimum(share, max(_AHEAD, least)), share)
            counts[loads] *= np.where(held_on[loads], 1.0, share)
        counts[~exempt & ~on & (since_min < settings.min_off_min)] = _BARRED
        return Turns(counts, level, held_on, ~exempt & ~on)
