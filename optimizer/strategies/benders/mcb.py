"""Modified combinatorial Benders: a small linear master, and a sub-problem for each cluster."""

from __future__ import annotations

from . import cuts
from .master import BendersMaster
from .outage import OutageProblem
from .strategy import OneConfiguration
from .subproblem import ClusterSubproblem

_PERIODS = 3
"""The number of periods in the master: the peak and two lighter ones.

Each further one adds a whole power flow.
"""
_TOLERANCE = 2e-2
"""The tolerance of the master's planes for the losses.

It is coarse, as the sub-problems refine them.
"""
_ESCAPES = {"exact": cuts.any_change, "paper": cuts.split_or_new_source}


class Mcb(OneConfiguration):
    """The master proposes a configuration, and each of its clusters answers with a cut."""

    def master(self, outage: OutageProblem) -> BendersMaster:
        """The master problem, with few periods and breakers as fractions.

        The paper's master has no losses.
        """
        tolerance = None if outage.settings.cuts == "paper" else _TOLERANCE
        return BendersMaster(outage, outage.outline(_PERIODS), whole=False, tolerance=tolerance)

    def learn(self, master: BendersMaster, solved: ClusterSubproblem) -> None:
        if escape := _ESCAPES.get(master.outage.settings.cuts):
            cuts.add_cut(master, solved, escape)

    def bound_caveat(self, outage: OutageProblem) -> str | None:
        if outage.settings.cuts == "paper":
            return "the paper's cuts can remove the optimum"
        return super().bound_caveat(outage)
