"""What the controller can set without switching, as columns of one matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import Violation
from ...feeders_dss.operation.solution import Solution
from ..problem import RestorationProblem

_OWN_CONTROLS = 10
"""The number of DERs, largest first, that are controlled one by one.

The rest, mostly rooftop PV, move together.
"""
_PARTS = 10.0
"""The number of units in the range of a continuous control, so that one is about a tap step."""


@dataclass(frozen=True, eq=False)
class _Control:
    """One control that tuning can move, such as a tap, a capacitor or a DER's set-point."""

    field: str
    """The name of the field of `State` that the control changes."""
    step: Any
    """What one unit of the control adds to its field."""
    low: float
    high: float
    whole: bool = False
    costly: bool = False
    """Whether the control changes active power: it curtails, burns fuel or drains a battery."""


class Controls:
    """The taps, capacitors, DERs and homes that can be set in the islands with a violation."""

    def __init__(
        self, problem: RestorationProblem, ac: Solution, violations: Sequence[Violation]
    ) -> None:
        self._problem, self._ac, self._state = problem, ac, ac.state
        islands = {ac.supply.island[violation.bus] for violation in violations}
        self._inside = np.isin(ac.supply.island, list(islands)) & ac.supply.buses
        controls = [*self._taps(), *self._shunts(), *self._ders(), *self._homes()]
        self._controls = controls = [
            control for control in controls if control.high - control.low > 1e-6
        ]
        self.count = len(controls)
        self.low, self.high, self.whole, self.costly = (
            np.array([getattr(control, name) for control in controls])
            for name in ("low", "high", "whole", "costly")
        )
        self.is_tap = np.array([control.field == "taps" for control in controls], bool)
        if controls:
            model = problem.model
            self.taps = self._steps("taps", len(ac.state.taps))
            self.demand_kva = (
                model.shunt_kva @ self._steps("shunts_on", len(ac.state.shunts_on))
                - model.der_split @ self._steps("der_kva", len(ac.state.der_kva))
                + model.load_split @ (self._steps("home_kw", len(ac.served)) * ac.served[:, None])
            )

    def applied(self, x: Any) -> State:
        state = self._state
        for control, amount in zip(self._controls, x.round(4), strict=True):
            moved = getattr(state, control.field) + amount * control.step
            state = replace(state, **{control.field: moved + 0.0})
        return state

    def _steps(self, field: str, size: int) -> Any:
        return np.column_stack(
            [
                control.step if control.field == field else np.zeros(size)
                for control in self._controls
            ]
        )

    def _taps(self) -> list[_Control]:
        problem, taps = self._problem, self._state.taps
        if problem.scope.local.regulators:
            return []
        return [
            _Control(
                "taps", _unit(r, taps), reg.min_tap - taps[r], reg.max_tap - taps[r], whole=True
            )
            for r, reg in enumerate(problem.feeder.regulators)
            if self._inside[problem.network.regulator_bus[r]]
        ]

    def _shunts(self) -> list[_Control]:
        problem, shares = self._problem, self._state.shunts_on
        switchable = problem.scope.switchable_shunts & self._inside[problem.network.shunt_bus]
        controls = []
        for k in np.flatnonzero(switchable).tolist():
            steps = problem.feeder.shunts[k].steps
            on = round(shares[k] * steps)
            controls.append(
                _Control("shunts_on", _unit(k, shares) / steps, -on, steps - on, whole=True)
            )
        return controls

    def _ders(self) -> list[_Control]:
        problem, given_kva = self._problem, self._state.der_kva
        ders, period = problem.feeder.ders, problem.situation.period
        low_kw, high_kw = problem.power_range_kw
        if period.following_kw is not None:
            high_kw = np.minimum(high_kw, period.following_kw)
        idle = self._state.forming | period.damage.names
        follows = self._inside[problem.network.der_bus] & np.array(
            [der.name not in idle for der in ders], bool
        )
        kva = np.array([der.kva for der in ders], float)
        room_kvar = np.sqrt(np.maximum(kva**2 - given_kva.real**2, 0.0))
        room_kvar = np.minimum(room_kvar, [np.inf if d.kvar is None else d.kvar for d in ders])
        room_kvar *= np.array([der.reactive_control for der in ders], bool)
        by_size = [d for d in np.argsort(-kva, kind="stable").tolist() if follows[d]]
        controls = []
        for group in [*([d] for d in by_size[:_OWN_CONTROLS]), by_size[_OWN_CONTROLS:]]:
            member = np.isin(np.arange(len(ders)), group) / _PARTS
            active = member * problem.kva_per_kw
            steps = [(active * (kw - given_kva.real), True) for kw in (low_kw, high_kw)]
            steps += [
                (1j * member * (room_kvar > 0) * (side * room_kvar - given_kva.imag), False)
                for side in (-1, 1)
            ]
            controls += [
                _Control("der_kva", step, 0.0, _PARTS, costly=costly)
                for step, costly in steps
                if np.abs(step).max(initial=0.0) > 1e-4
            ]
        return controls

    def _homes(self) -> list[_Control]:
        homes, inside = self._ac.conditions.homes, self._inside[self._problem.network.load_bus]
        if homes is None:
            return []
        steps = (inside * (kw - self._state.added_kw) for kw in (homes.low_kw, homes.high_kw))
        return [_Control("home_kw", s / _PARTS, 0.0, _PARTS, costly=True) for s in steps if s.any()]


def _unit(index: int, like: Any) -> Any:
    return (np.arange(len(like)) == index) * 1.0
