"""The base of every built-in strategy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from ...feeders_dss.operation.interlocks import Operation
from ..ac_feedback import AcFeedback
from ..loop.first_move import build_first_move
from ..models.look_ahead import Future
from ..models.milp import Milp
from ..problem import RestorationProblem, Situation
from ..strategy import Check, Decision, Outlook, Setup, Stage
from .context import Context
from .driver import Driver


class Method:
    """A published way to search for plans, and nothing else: the driver does the rest."""

    steers_homes = False
    keeps_reserve = False
    """Whether it plans for the unmeasured loads to be higher than forecast."""
    keeps_plans = False
    """Whether it has a `kept` plan, which switching by the driver would upset."""
    constrained = False
    """Whether its model has constraints of the user's. The driver cannot know those, and so takes
    no plan but the model's unless the model allows none."""
    build: Callable[[str, Future, RestorationProblem, AcFeedback], Milp] = staticmethod(
        build_first_move
    )
    """The model that finds settings for the states on the way back to normal."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.settings = setup, setup.settings

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        return self._driver.decide(situation, outlook, check)

    @property
    def standby(self) -> tuple[Operation, ...]:
        """What to order beside the last decision, and not to make in its step."""
        return self._driver.standby.operations

    @cached_property
    def _driver(self) -> Driver:
        return Driver(self.setup, self)

    def prepares(self, context: Context) -> bool:
        """Whether it wants to plan although nothing is damaged and the feeder is as normal."""
        return False

    def kept(self, context: Context) -> Decision | None:
        """The rest of an earlier plan, if it is still good and so spares a search."""
        return None

    def plan(self, context: Context) -> None:
        """Offers plans to the context. It may raise SolverError at any time."""
        raise NotImplementedError

    def returns_to_normal(self, context: Context, stages: tuple[Stage, ...]) -> None:
        """Is told that the driver takes the feeder to its normal state instead, by these stages."""
        context.facts = {}
