"""What every strategy is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ..feeders_dss.grid.state import Conditions, Damage, State
from ..feeders_dss.linear.lindistflow import Correction, LinearModel
from ..feeders_dss.operation.interlocks import Operation
from ..feeders_dss.operation.limits import Period, Verdict
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Floats
from ..scenarios.case import Case
from ..scenarios.schema import scenario as schema
from .problem import ControlScope, Situation

Fallback = Literal["best_checked", "hold", "shed"]


@dataclass(frozen=True, eq=False)
class Setup:
    """What a strategy is made from, once for each run.

    Attributes:
        case: The scenario and its feeder, without its events and hazards. Its `realised` demand is
            only the forecast, unless `controller.foresight` is set.
        authority: The released name of `scope`.
        model: The feeder's LinDistFlow model.
        healthy: Makes a period of given hours and conditions, with the limits that hold in it.
    """

    case: Case
    authority: ControlScope
    model: LinearModel
    healthy: Callable[[float, Conditions, Damage], Period] | None = None

    @property
    def scope(self) -> ControlScope:
        """What the controller may switch and shed, and how long that takes."""
        return self.authority

    @property
    def settings(self) -> schema.ControllerSettings:
        """The settings in the scenario's section `controller`."""
        return self.case.scenario.controller

    @property
    def horizon_steps(self) -> int:
        """How many steps a strategy is to plan ahead: one at least."""
        return max(1, round(self.settings.horizon_min / self.case.scenario.step_min))


class Check(Protocol):
    """The AC check: for the step that starts now, unless it is given another period."""

    def __call__(
        self, state: State, *, period: Period = ..., stored_kwh: Floats = ...
    ) -> Verdict: ...


class Outlook(Protocol):
    """The forecast, in steps from now."""

    def period(self, first: int, steps: int) -> Period:
        """A number of `steps` from step `first` as one period, with their mean conditions."""

    def conditions(self, step: int) -> Conditions:
        """The demand and weather of one step. They take far less time to get than its `period`."""

    def damage(self, step: int) -> Damage:
        """The damage that is expected to stand in a step."""

    def deliveries(self) -> Mapping[str, Sequence[int]]:
        """The steps at which fuel is expected, by the name of the generator."""

    def changes(self) -> list[int]:
        """The steps at which announced repairs are due."""

    def probe(self, state: State, load_factor: float) -> Solution | None:
        """The AC solution of `state` now, with every load times `load_factor`. None if none."""


@dataclass(frozen=True, eq=False)
class Stage:
    """Operations made at one instant, and the state that they and its settings lead to.

    Attributes:
        operations: What is switched. Your own strategy leaves it empty, and gridmend fills it in.
        state: What stands afterwards.
        verdict: The result of the AC check; None if it has not been checked.
        at_min: The stage's time from the start of the run. It is later if the stage before it or
            its operations need that.
    """

    operations: tuple[Operation, ...]
    state: State
    verdict: Verdict | None
    at_min: float = 0.0


@dataclass(frozen=True)
class Candidate:
    """A plan that a decision considered.

    Attributes:
        source: Where it came from, such as "quick search", "strategy" or "return to normal".
        served_kw: The weighted load that its last state serves.
        operations: The number of its operations, those of crews and sources included.
        chosen: Whether the decision is this plan, or builds on it.
        rule: The name of the rule that chose or rejected it. It is empty if none was needed.
        reason: What that rule found.
    """

    source: str
    served_kw: float
    operations: int
    chosen: bool
    rule: str
    reason: str


@dataclass(frozen=True, eq=False)
class Decision:
    """The states that a strategy commands, and what it has to say about them.

    Attributes:
        stages: The stages, in order. One may change settings only. Those beyond this step are
            decided again then.
        rejections: Why AC turned each proposal down.
        fallback: None, or what was done for want of a finished plan: "best_checked", "hold" or
            "shed".
        reason: Why the fallback was needed.
        correction: What the linear model was corrected with when it proposed this; None if it was
            not.
        facts: What else the method has to say, by names with units, such as "gap" or
            "worst_case_kw".
        tables: The strategy's logs, such as the bounds of each iteration, as rows of plain numbers
            and text.
        candidates: The plans that a built-in strategy considered.
        standby: The slow operations that a built-in strategy orders now, for the next step to make.
        crews: New routes by the number of each crew, and new sites by the name of each mobile
            generator, as in `{1: ["line.l3"], "truck": ["76"]}`.
    """

    stages: tuple[Stage, ...]
    rejections: tuple[str, ...] = ()
    fallback: Fallback | None = None
    reason: str = ""
    correction: Correction | None = None
    facts: Mapping[str, str | float | bool | None] = field(default_factory=dict)
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    candidates: tuple[Candidate, ...] = ()
    standby: tuple[Operation, ...] = ()
    crews: Mapping[Any, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Capabilities:
    """What the controller and the driver need to know about a strategy.

    Attributes:
        steers_homes: Whether it gives households set-points, and so is offered their range.
        keeps_reserve: Whether it plans for unmeasured loads to be higher than forecast.
        keeps_plans: Whether it follows a plan over several steps, which switching by the driver
            would upset.
        constrained: Whether its model has constraints of the user's. The driver cannot know those,
            and so takes no plan but the model's unless the model allows none.
        keeps_floor: Whether a user's strategy asks to be held to the rules of doing no harm.
    """

    steers_homes: bool = False
    keeps_reserve: bool = False
    keeps_plans: bool = False
    constrained: bool = False
    keeps_floor: bool = False


class Strategy(Protocol):
    """A built-in strategy, or a user's behind its guard."""

    capabilities: Capabilities

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision: ...
