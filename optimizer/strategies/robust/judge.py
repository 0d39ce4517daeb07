"""Judges a plan of any strategy against the set: its worst case, or any point, solved in AC."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.typing import Bools, Floats, Ints
from ...problem import Situation
from ...solvers.deadline import Clock
from ...strategy import Check, Setup
from .dual import DualSubproblem, find_breach
from .exposure import UncertainPeriod
from .margins import Reading
from .recourse import ROUNDING, Outcome, Recourse

_ROUNDS = 40
"""The most solves of the sub-problem. Each finds a new corner, so this only ends a drift."""
_SUSPECTS = 6
"""The number of corners first solved in AC: enough for both voltage limits of three phases."""
_COVERED = 0.1
"""The share of a limit's worst change that another corner may miss and still cover it."""
_IMMOVABLE = 1e-4
"""The change, in pu squared or of a rating, below which the set puts no limit at risk."""
_WORSE = 1.001
"""The factor from which a failure counts as worse, which is the sub-problem's own gap."""
_GRAINS = 5
"""The number of the recourse's tolerances by which a point must lose more, so noise is ignored."""
_SUSPICION = 0.01
"""The margin within which a limit has its own worst point solved in AC."""
_LOSSES = 0.25
"""The rows leave out how losses grow, so a change may be larger by this share."""
_EXPOSED_ENTRIES = 2_000_000
"""The most entries in the rows that choose a large feeder's corners: 16 MB for each copy."""
_FIRM = 1e3
"""How much more a firm load is worth than a restored one, when one of them has to go."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the search for one plan's worst case found."""

    outcomes: tuple[Outcome, ...]
    """The points that were solved, the worst first."""
    big_m_share: float
    """How near a product of the sub-problem came to its big M."""
    proven: bool
    """Whether the sub-problem ended with no point worse than those solved."""


class WorstCaseEvaluator:
    """Finds a plan's worst case, with its switches, capacitors and load breakers left as they are.

    Continuous pickup in the outage area, the DERs' set-points and the taps respond to each point.
    """

    def __init__(
        self,
        setup: Setup,
        situation: Situation,
        plan: State,
        check: Check | None,
        exposure: UncertainPeriod | None = None,
    ) -> None:
        exposure = exposure or UncertainPeriod.of(setup, situation)
        self.set, self.outage = exposure.set, exposure.outage
        self._seconds = 60 * setup.settings.time_limit_min
        self._recourse = Recourse(exposure, plan, setup.scope.weights, check)
        self._solved: dict[bytes, Outcome] = {}

    def respond(self, deviation: Floats) -> Outcome:
        """The best set-points at one point. They depend on no earlier call."""
        return self._solved.get(deviation.tobytes()) or self._recourse.respond(deviation)

    @cached_property
    def expected(self) -> Outcome:
        """The best set-points at the forecast, even if that lies outside the set."""
        centre = np.zeros(self.set.size)
        if self.set.holds_forecast:
            return self.respond(centre)
        alone = self._recourse.exposure.forecast_alone()
        return replace(self._recourse, exposure=alone).respond(centre)

    def worst_case(self) -> Outcome:
        """The outcome at which the plan fails by most, else restores least, else is nearest a
        limit.
        """
        return self.assess(Clock(self._seconds)).outcomes[0]

    def net_kw(self, outcome: Outcome) -> float:
        """The restored kW, less the firm load that is shed, and all that must go before a failed
        plan is safe.
        """
        recourse, usual = self._recourse, self._recourse.exposure
        shed_kw = recourse.demand_kw * (1 - outcome.state.pickup * recourse.supply.loads)
        net_kw = outcome.restored_kw - float(shed_kw[~self.outage].sum())
        if outcome.safe:
            return net_kw
        exposure = replace(
            usual,
            situation=replace(usual.situation, period=outcome.period),
            free=usual.free | (outcome.state.pickup > 0),
        )
        weights = np.where(self.outage, 1.0, _FIRM) * recourse.weights
        rescue = replace(recourse, exposure=exposure, weights=weights)
        rescued = rescue.respond(outcome.deviation)
        kept = rescued.state.pickup if rescued.safe else 0.0
        lost = (outcome.state.pickup - kept) * rescue.supply.loads
        return net_kw - float(rescue.demand_kw @ lost)

    def assess(
        self, clock: Clock, known: tuple[Floats, ...] = (), any_failure: bool = False
    ) -> Assessment:
        """Asks the sub-problem for a point that is worse than all those solved, until it has none.

        Each limit is corrected by the AC solution that comes nearest to breaking it. The points
        `known` are solved first. With `any_failure`, the failure that is found need not be the
        largest. A feeder too large for the sub-problem gets only the points that are worst for
        single limits.
        """
        for deviation in known or (np.zeros(self.set.size),):
            self._solve(deviation)
        share, varies = 0.0, self.set.size > 0 and self.set.budget > 0
        for deviation in self._suspects() if varies and self._outcomes()[0].reading else ():
            self._solve(deviation)
        proven = not varies
        for _ in range(_ROUNDS if varies and self._recourse.margins.whole else 0):
            worst = self._outcomes()[0]
            if worst.reading is None or (any_failure and not worst.safe):
                break
            least = 2 * ROUNDING + (0.0 if worst.safe else _WORSE * max(worst.excess, 0.0))
            breach = find_breach(self._sub_problem(worst), least, clock.share(1.0))
            clock.share(1.0)  # raises if the sub-problem was cut short, which proves nothing
            proven = breach is None or breach.deviation.tobytes() in self._solved
            if breach is None or proven:
                break
            share = max(share, breach.big_m_share)
            self._solve(breach.deviation)
        return Assessment(tuple(self._outcomes()), share, proven)

    def _solve(self, deviation: Floats) -> None:
        self._solved[deviation.tobytes()] = self.respond(deviation)

    def _outcomes(self) -> list[Outcome]:
        return sorted(
            self._solved.values(),
            key=lambda o: (
                o.safe,
                -round(o.lost_kw, 6) if o.safe else 0.0,
                -self._movable_excess(o),
            ),
        )

    def _movable_excess(self, outcome: Outcome) -> float:
        """The largest excess at the limits that the set can move.

        A source may well sit on its own.
        """
        if outcome.reading is None or not outcome.safe or len(self._solved) == 1:
            return outcome.excess
        return float(outcome.reading.excess[self._movable].max(initial=-1.0))

    @cached_property
    def _movable(self) -> Bools:
        margins = self._recourse.margins
        return (
            margins.by_loads[0] + margins.by_recourse(np.ones(len(self._recourse.costs)))
            > _IMMOVABLE
        )

    def _suspects(self) -> list[Floats]:
        """The worst point for each of the limits that are nearest to being broken."""
        worst = self._outcomes()[0]
        assert worst.reading is not None
        sub = self._sub_problem(worst)
        y = worst.reading.x[: len(sub.lower)]
        fall = sub.by_fall + (-sub.by_recourse).clip(0) @ sub.shrinks
        reach = np.maximum(sub.by_rise, fall).clip(0).sum(axis=1)
        rows = np.flatnonzero(reach > _IMMOVABLE)
        rise, fall, base = (
            sub.by_rise[rows],
            fall[rows],
            (sub.by_recourse @ y + sub.constants)[rows],
        )
        points = self.set.farthest(rise, fall)
        own = base + (rise * (points > 0) + fall * (points < 0)).sum(axis=1)
        feared = own + _LOSSES * (own - base)
        found: list[Floats] = []
        covered = np.zeros(len(rows), bool)
        while len(found) < _SUSPECTS and not covered.all():
            row = int(np.argmax(np.where(covered, -np.inf, feared)))
            if found and feared[row] < -_SUSPICION:
                break
            found.append(points[row])
            there = base + rise @ (points[row] > 0) + fall @ (points[row] < 0)
            covered |= own - there <= _COVERED * (own - base)
        return found

    def _exposed(self, readings: list[Reading], shrinks: Floats) -> Ints:
        """The limits that the sub-problem gets: all, or on a large feeder those most at risk."""
        margins, members = self._recourse.margins, self.set
        if margins.whole:
            return np.arange(len(margins.entries))
        every, one = margins.by_loads
        reach = np.maximum(members.high - members.nominal, members.nominal - members.low)
        moved = np.minimum(every, min(members.budget, members.load_budget) * one)
        moved = moved * reach[: len(members.loads)].max(initial=0.0)
        moved += margins.by_recourse(shrinks.sum(axis=1))
        order = np.argsort(-np.max([reading.excess for reading in readings], axis=0) - moved)
        return np.sort(order[margins.entries[order].cumsum() <= _EXPOSED_ENTRIES])

    def _sub_problem(self, worst: Outcome) -> DualSubproblem:
        """The sub-problem around `worst`.

        If that is safe, the recourse may lose no more than there.
        """
        recourse, members = self._recourse, self.set
        readings = [o.reading for o in self._solved.values() if o.reading]
        nominal, loads = members.nominal, len(members.loads)
        shrinks = np.zeros((len(recourse.costs), members.size))
        following, member = np.nonzero(recourse.ders[:, None] == members.ders)
        centre = members.at(np.zeros(members.size))
        lower, upper = recourse.bounds(replace(recourse.period, conditions=centre))
        _, least = recourse.bounds(
            replace(recourse.period, conditions=members.at(-np.ones(members.size)))
        )
        variable = len(recourse.loads) + following
        shrinks[variable, loads + member] = (upper - least)[variable]
        slopes, constants = recourse.margins.rows(
            readings, self._exposed(readings, shrinks), with_loads=True
        )
        by_recourse, by_scale = np.split(slopes, [len(recourse.costs)], axis=1)
        by_member = np.pad(by_scale, ((0, 0), (0, len(members.ders))))
        rules, sides = recourse.polygons
        if worst.safe and worst.reading and len(recourse.loads):
            allowed_kw = (
                recourse.costs @ worst.reading.x[: len(recourse.costs)]
                + _GRAINS * recourse.grain_kw
            )
            unit = np.abs(recourse.costs).max()
            rules, sides = (
                np.vstack([rules, recourse.costs / unit]),
                np.append(sides, allowed_kw / unit),
            )
        return DualSubproblem(
            members,
            by_recourse,
            by_member * (members.high - nominal),
            by_member * (members.low - nominal),
            constants + by_member @ nominal,
            rules,
            sides,
            lower,
            upper,
            shrinks,
        )
