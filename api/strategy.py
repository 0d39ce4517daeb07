"""What a strategy of your own needs. See docs/own-strategy.md."""

from .feeders_dss.grid.state import Conditions, Damage, State
from .feeders_dss.operation.limits import Period, Verdict, Violation
from .feeders_dss.operation.solution import Solution
from .optimizer.plugins.errors import StrategyError
from .optimizer.plugins.open_model import Model, ModelPeriod
from .optimizer.plugins.open_mpc import OpenMpc
from .optimizer.plugins.switch_request import Switching
from .optimizer.problem import Situation
from .optimizer.strategy import Candidate, Check, Decision, Outlook, Setup, Stage
from .scenarios.crews.status import (
    CrewStatus,
    DamageReport,
    FieldStatus,
    GeneratorStatus,
    UnsafeSpell,
)

__all__ = [
    "Candidate",
    "Check",
    "Conditions",
    "CrewStatus",
    "Damage",
    "DamageReport",
    "Decision",
    "FieldStatus",
    "GeneratorStatus",
    "Model",
    "ModelPeriod",
    "OpenMpc",
    "Outlook",
    "Period",
    "Setup",
    "Situation",
    "Solution",
    "Stage",
    "State",
    "StrategyError",
    "Switching",
    "UnsafeSpell",
    "Verdict",
    "Violation",
]
