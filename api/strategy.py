"""What a strategy of your own needs. See docs/own-strategy.md."""

from .feeders_dss.limits import Period, Verdict, Violation
from .feeders_dss.solution import Solution
from .feeders_dss.state import Conditions, Damage, State
from .optimizer.guard import StrategyError
from .optimizer.problem import Situation
from .optimizer.strategy import Check, Decision, Outlook, Setup, Stage
from .optimizer.switching import Switching

__all__ = [
    "Check",
    "Conditions",
    "Damage",
    "Decision",
    "Outlook",
    "Period",
    "Setup",
    "Situation",
    "Solution",
    "Stage",
    "State",
    "StrategyError",
    "Switching",
    "Verdict",
    "Violation",
]
