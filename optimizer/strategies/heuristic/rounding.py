"""Whole taps, capacitors and breakers from linear programs alone."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import Any

import pyomo.core as pyo

from ...solvers.deadline import SOLVE_SHARE, Clock
from ...solvers.session import Session
from ...solvers.variables import fractional, pinned

_WHOLE = 1e-6
"""The distance within which a value counts as a whole number: the solver's tolerance."""


def integer_variables(model: pyo.ConcreteModel) -> list[Any]:
    """Taps, capacitors, breakers and whatever else must be whole."""
    families = model.component_objects(pyo.Var)
    return [
        variable for family in families for variable in family.values() if variable.is_integer()
    ]


class Rounding:
    """A `Session` that shows its solver no integer variable.

    It solves with fractions, fixes one of them at the better of its two whole neighbours, and
    solves again. It never goes back on a choice, so it may miss a solution.
    """

    def __init__(self, model: pyo.ConcreteModel, session: Session) -> None:
        self._model, self._session = model, session
        self.bound = -math.inf

    def set_option(self, name: str, value: Any) -> None:
        self._session.set_option(name, value)

    def solve(
        self,
        objective: Any,
        gap: float,
        clock: Clock,
        share: float = SOLVE_SHARE,
        nodes: int | None = None,
    ) -> bool:
        def cost(*pins: tuple[Any, float]) -> float | None:
            with pinned(pins):
                solved = self._session.solve(objective, gap, clock, share)
            return float(pyo.value(objective)) if solved else None

        steps = integer_variables(self._model)
        with fractional(steps), ExitStack() as fixed:
            reached = cost()
            self.bound = -math.inf if reached is None else reached
            while reached is not None and (loose := [v for v in steps if _off(v) > _WHOLE]):
                variable = min(loose, key=_off)
                near = round(variable.value)
                far = near + (1 if variable.value > near else -1)
                chosen, least = near, cost((variable, near))
                if least is None or least > reached + gap:
                    other = cost((variable, far))
                    if least is None or (other is not None and other < least):
                        chosen, least = far, other
                    else:
                        cost((variable, near))  # loads its values again
                fixed.enter_context(pinned([(variable, chosen)]))
                reached = least
        return reached is not None


def _off(variable: Any) -> float:
    return float(abs(variable.value - round(variable.value)))
