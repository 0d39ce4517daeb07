"""Tries in AC what a plan leaves undone: a dark cell energised, or shed load picked up."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import Period, Verdict, Violation
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats
from ..local_search.settings import tuned
from ..problem import RestorationProblem
from ..strategy import Check
from .blame import binding, blame, met_at

_VOLTAGES = {"undervoltage", "overvoltage"}
_FAR_PU, _FAR_SHARE = 0.0125, 0.2
"""The excesses that count as large: two tap steps, or more loading than voltage can cure."""
_SMALLER_SHARE = 0.25
"""The share of the added load for a second attempt, if all of it has no power flow solution."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The AC verdict on a change to a plan's state, with the solution before the change."""

    before: Solution | None
    verdict: Verdict
    whole: bool = True
    """Whether the trial holds all of the load, and not a part for want of an AC solution."""
    reserved: bool = False
    """Whether the trial is safe only without the reserve for forecast errors."""

    @property
    def reach(self) -> float:
        """Roughly the share of the added load that the limits allow; infinite if it is safe."""
        if self.verdict.solution is None or not self.whole:
            return 0.0
        worst = {violation.kind: violation for violation in reversed(self.verdict.violations)}
        return min((met_at(self.before, v) for v in worst.values()), default=np.inf)

    @cached_property
    def blamed(self) -> dict[int, Violation]:
        """Maps each bus to the limit that stands in its way."""
        solution = self.verdict.solution
        return blame(self.before, solution, self.verdict.violations) if solution else {}

    def against(self, buses: Iterable[int]) -> Violation | None:
        """The limit that stands in the way of these buses together."""
        return binding(self.before, {self.blamed[bus] for bus in buses if bus in self.blamed})


Tunings = dict[tuple[frozenset[str], frozenset[str]], Trial]
"""Maps what is open and what forms to a trial whose settings need no sun, wind or charge."""


class Trials:
    """Solves trials, each with the taps, capacitors and set-points that best keep to the limits.

    `frame` makes the problem that this tuning needs; many steps need none. `earlier` is `tunings`
    of the step before, which mostly tried the same at a slightly different load. `expected` is
    the period without the reserve for forecast errors, if `check` holds one.
    """

    def __init__(
        self,
        frame: Callable[[], RestorationProblem],
        check: Check,
        plan: Verdict,
        served: Floats,
        earlier: Tunings,
        expected: Period | None = None,
    ) -> None:
        self._problem, self._check = cache(frame), check
        self._before, self._served, self._earlier = plan.solution, served, earlier
        self._expected = expected
        self.tunings: Tunings = {}

    def of(self, state: State) -> Trial:
        trial = self._as_before(state) or self._afresh(state)
        ac, violations = trial.verdict.solution, trial.verdict.violations
        if ac and not ac.conditions.homes and {*_followers(ac, violations).values()} <= {"diesel"}:
            self.tunings[state.open, state.forming] = trial
        if self._expected is None or ac is None or not (violations and trial.whole):
            return trial
        verdict, kinds = self._check(ac.state, period=self._expected), {v.kind for v in violations}
        own = tuple(violation for violation in verdict.violations if violation.kind in kinds)
        if verdict.solution and (own or verdict.safe):
            return Trial(self._before, replace(verdict, violations=own), reserved=verdict.safe)
        return trial

    def _as_before(self, state: State) -> Trial | None:
        """The trial with the earlier settings, if it then breaks the same limits by far."""
        earlier = self._earlier.get((state.open, state.forming))
        if earlier is None or earlier.verdict.solution is None or not earlier.whole:
            return None
        settings = earlier.verdict.solution.state
        der_kva = state.der_kva.copy()
        tuned_ders = list(_followers(earlier.verdict.solution, earlier.verdict.violations))
        der_kva[tuned_ders] = settings.der_kva[tuned_ders]
        verdict = self._check(
            replace(state, taps=settings.taps, shunts_on=settings.shunts_on, der_kva=der_kva)
        )
        kinds = {violation.kind for violation in earlier.verdict.violations}
        far = {violation.kind for violation in verdict.violations if _far_beyond(violation)}
        if far and far <= kinds:
            own = tuple(violation for violation in verdict.violations if violation.kind in kinds)
            return Trial(self._before, replace(verdict, violations=own))
        return None

    def _afresh(self, state: State) -> Trial:
        verdict = self._check(state)
        if verdict.violations and verdict.violations[0].kind == "no_convergence":
            left_out = (1 - _SMALLER_SHARE) * np.maximum(state.pickup - self._served, 0.0)
            smaller = self._check(replace(state, pickup=state.pickup - left_out))
            if smaller.solution and smaller.violations:
                return Trial(self._before, smaller, whole=False)
        if verdict.safe or verdict.solution is None or _overwhelmed(verdict):
            return Trial(self._before, verdict)
        best = tuned(self._problem(), self._check, verdict)
        kinds = {violation.kind for violation in verdict.violations}
        if len(kinds & _VOLTAGES) == 1 and {v.kind for v in best.violations} >= _VOLTAGES:
            best = self._to_one_side(best, "undervoltage" in kinds)
        # Tuning spreads an excess over other kinds of limit, and those are not what blocks.
        own = tuple(violation for violation in best.violations if violation.kind in kinds)
        return Trial(self._before, replace(best, violations=own) if own else best)

    def _to_one_side(self, best: Verdict, low: bool) -> Verdict:
        """The trial retuned with the blocking end of the voltage band moved by all the excess.

        Tuning shares the excess between both ends, which flatters either value.
        """
        problem = self._problem()
        period, limits = problem.situation.period, problem.situation.period.limits
        both_pu = sum(max(v.excess for v in best.violations if v.kind == k) for k in _VOLTAGES)
        if low:
            limits = replace(limits, vmin_pu=limits.vmin_pu - both_pu)
        else:
            limits = replace(limits, vmax_pu=limits.vmax_pu + both_pu)
        period = replace(period, limits=limits)
        problem = replace(problem, situation=replace(problem.situation, period=period))
        found = tuned(problem, partial(self._check, period=period), best)
        return self._check(found.solution.state) if found.solution and found is not best else best


def _far_beyond(violation: Violation) -> bool:
    return violation.excess > (_FAR_PU if violation.kind in _VOLTAGES else _FAR_SHARE)


def _followers(ac: Solution, violations: Iterable[Violation]) -> dict[int, str]:
    """The kind of each DER that follows in the islands of these violations, by its index."""
    network, island = ac.supply.network, ac.supply.island
    inside = np.isin(island[network.der_bus], [island[violation.bus] for violation in violations])
    ders = {d: network.feeder.ders[d] for d in np.flatnonzero(inside).tolist()}
    return {d: der.kind for d, der in ders.items() if der.name not in ac.state.forming}


def _overwhelmed(verdict: Verdict) -> bool:
    """Whether each island at fault asks far too much kW of a source that nothing can help."""
    ac, violations = verdict.solution, verdict.violations
    assert ac is not None
    short = (v for v in violations if v.kind == "source_kw" and _far_beyond(v))
    islands = {ac.supply.island[violation.bus] for violation in short}
    lost = all(ac.supply.island[violation.bus] in islands for violation in violations)
    return lost and not (ac.conditions.homes or _followers(ac, violations))
