"""The three aims in turn: unserved energy, switching time, losses."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...problem import Topology
from ...solvers.deadline import Clock
from ...solvers.errors import OutOfRounds, OutOfTime, SearchStopped
from .master import BendersMaster
from .search import BendersState
from .subproblem import ClusterSubproblem

_FIRST_SHARE = 0.9
"""The first aim's share of the time and of the proposals. The other two aims get the rest."""
_TIES = 12
"""The number of configurations, tied in the first two aims, whose losses are compared.

Each costs a sub-problem, for the least of the aims.
"""
_FIRST_GAP = 1e-3
"""The gap of the master's first solve, as a share of the demand.

Later gaps follow the distance between the bounds.
"""
_GAP_SHARE = 0.1
"""The master's gap, as a share of the distance between the bounds.

A closer solve would hardly raise the lower bound.
"""


class LexicographicObjectives:
    """Pursues the three aims in turn.

    `learn` is called for each cluster, and again whenever its bound changes.
    """

    def __init__(
        self,
        search: BendersState,
        master: BendersMaster,
        learn: Callable[[ClusterSubproblem], None],
        clock: Clock,
    ) -> None:
        self.search, self.master, self.learn, self.clock = search, master, learn, clock
        self._learnt: dict[ClusterSubproblem, float] = {}
        self._rounds = search.outage.setup.settings.max_rounds

    def pursue(self) -> None:
        """Leaves the result in the search. Raises SearchStopped if it has to stop early."""
        self._examine(self.search.outage.problem.present, "no switching")
        unfinished = self._unserved_energy()
        if self.search.best:
            self._switching_time()
            self._losses()
        if unfinished:
            raise unfinished

    def _unserved_energy(self) -> SearchStopped | None:
        search, master, clock = self.search, self.master, Clock(self.clock.share(_FIRST_SHARE))
        try:
            while (wanted_kwh := search.wanted_kwh) > search.lower_kwh:
                self._require_room(math.ceil(_FIRST_SHARE * self._rounds))
                topology = master.less_unserved(wanted_kwh, self._gap_kwh(), clock)
                search.raise_bound(master.bound_kwh)
                if topology is None:
                    search.note("unserved energy")
                    break
                self._examine(topology, "unserved energy")
        except SearchStopped as error:
            return OutOfTime() if clock.ran_out else error
        return None

    def _switching_time(self) -> None:
        search, master = self.search, self.master
        while True:
            self._require_room(self._rounds)
            if not (topology := master.less_switching(search.tied_kwh, search.effort, self.clock)):
                break
            self._examine(topology, "switching time")

    def _losses(self) -> None:
        search, master = self.search, self.master
        if not search.outage.check:  # the losses come from AC
            return
        for _ in range(min(_TIES, self._rounds - search.proposals)):
            if not (topology := master.as_good(search.tied_kwh, search.effort, self.clock)):
                break
            self._examine(topology, "losses")

    def _examine(self, topology: Topology, aim: str) -> None:
        try:
            for solved in self.search.examine(self.master, topology, self.clock):
                if self._learnt.get(solved) != solved.bound_kwh:
                    self._learnt[solved] = solved.bound_kwh
                    self.learn(solved)
        finally:
            self.search.note(aim)

    def _require_room(self, rounds: int) -> None:
        if self.search.proposals >= rounds:
            raise OutOfRounds(self._rounds)

    def _gap_kwh(self) -> float:
        """The gap for the master's next solve, in kWh: no closer than the bounds warrant."""
        search, outage = self.search, self.search.outage
        if not search.proposals:
            return _FIRST_GAP * float(outage.demand_kwh.sum())
        upper_kwh = min(search.upper_kwh, float(outage.value_kwh.sum()))
        return max(outage.settings.gap / 2 * upper_kwh, _GAP_SHARE * (upper_kwh - search.lower_kwh))
