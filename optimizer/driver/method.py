"""The base of every built-in strategy."""

from __future__ import annotations

from ...feeders_dss.grid.state import Damage
from ..models.first_move import FirstMove, build_first_move
from ..problem import Situation
from ..strategy import Capabilities, Check, Decision, Outlook, Setup, Stage
from .context import Context
from .driver import Driver
from .load_steps import in_load_steps
from .rules import HARM_RULES


class Method:
    """A published way to search for plans, and nothing else: the driver does the rest."""

    capabilities = Capabilities()
    harm_rules = HARM_RULES
    build: FirstMove = staticmethod(build_first_move)
    """The model that finds settings for the states on the way back to normal."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.settings = setup, setup.settings
        self.searched_damage: Damage | None = None
        """The damage for which the quick search last ran. On a small feeder it does not run for
        the same again, since the plan that followed is a better start."""
        self.searched_ways: tuple[frozenset[int], list[str]] | None = None
        """The transfer switches and the sources that it had then. Damage on a lateral changes
        neither, and calls for no new tabu search."""
        self._driver = Driver(setup, self)

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        return in_load_steps(self._driver.decide, self.setup.scope, situation, outlook, check)

    def prepares(self, context: Context) -> bool:
        """Whether the method wants to plan although the feeder is undamaged and as normal."""
        return False

    def kept(self, context: Context) -> Decision | None:
        """The rest of an earlier plan, if it is still good and so spares a search."""
        return None

    def plan(self, context: Context) -> None:
        """Offers plans to the context. It may raise SearchStopped at any time."""
        raise NotImplementedError

    def returns_to_normal(self, context: Context, stages: tuple[Stage, ...]) -> None:
        """Tells the method that the driver takes these stages to the normal state instead."""
        context.facts = {}
