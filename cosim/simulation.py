"""The closed loop, stepped from the user's own code."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..feeders_dss.errors import InputError
from ..feeders_dss.grid.state import State
from ..feeders_dss.linear.lindistflow import LinearModel
from ..optimizer.plugins.answers import as_decision
from ..optimizer.plugins.given import identify
from ..optimizer.plugins.switch_request import Switching
from ..optimizer.problem import Situation
from ..optimizer.strategy import Check, Decision, Outlook, Setup, Strategy
from ..scenarios.case import Case
from ..scenarios.reading.arguments import speaking_of_arguments
from .common.circuit_pool import CircuitPool
from .common.messages import Message
from .common.prepare import (
    Overrides,
    ScenarioLike,
    StrategyLike,
    is_object,
    prepare,
    require_as_loaded,
    with_strategy,
)
from .controller.controller import DecisionInput, DecisionResult, make_strategy
from .link.devices import uses_link
from .results.memory import MemoryRecorder, MemoryRun
from .simulators.link_scheduler import closed_loop
from .simulators.packing import Loaded

_CALLER = "step:answer"
"""The name under which the answers that `step` is given are recorded."""


@dataclass(frozen=True)
class StepResult:
    """What happened in one step of a `Simulation`.

    Attributes:
        step: The step's number, from 0.
        served_kwh: The demand that had supply.
        unserved_kwh: The demand that had none: the energy not supplied (ENS).
        weighted_served_kwh: The energy supplied, with each load's multiplied by its weight.
        weighted_unserved_kwh: The energy not supplied, with each load's multiplied by its weight.
        actions: What was done and by whom, in order, as in "controller: close line.tie".
        violations: The limits that the plant broke.
        rejections: Why an answer, or a proposal of the strategy, was turned down.
        fallback: What was done instead, if no answer could be carried out as it was.
    """

    step: int
    served_kwh: float
    unserved_kwh: float
    weighted_served_kwh: float
    weighted_unserved_kwh: float
    actions: tuple[str, ...]
    violations: tuple[str, ...]
    rejections: tuple[str, ...]
    fallback: str | None


class Simulation:
    """The closed loop, one step at a time, with the plant, injector and checks of `run`.

        simulation = gridmend.Simulation("tiny")
        while not simulation.done:
            simulation.step()
        print(simulation.result())

    It is ready for its first step when it is made, and writes no file.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        strategy: Who decides when `step` gets no answer. By default the scenario's strategy.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        record: Whether to keep the tables for `result`. Without them steps are quicker, and
            agree with those of `run` to OpenDSS's tolerance instead of to the last digit.
    """

    _asked: DecisionInput | None
    """What the controller is asked to decide on now; None until the step has begun."""
    _proposals: list[tuple[DecisionResult, _Decider]]
    """The decisions proposed for the present situation, each with the strategy that made it."""

    @speaking_of_arguments
    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        strategy: StrategyLike | None = None,
        overrides: Overrides = (),
        record: bool = True,
    ) -> None:
        self._loaded, self._network = prepare(scenario, strategy, overrides)
        self._model, self._circuits = LinearModel(self._network), CircuitPool(share=not record)
        self._records = record
        self._start(self._loaded)

    def reset(self, seed: int | None = None) -> Situation:
        """Starts again without reading or compiling the feeder, and returns the first situation.

        Args:
            seed: Draws the hazards, the crews' times and the forecast errors, as the scenario's
                `seed` does. By default it is that one.
        """
        if seed is None:
            self._start(self._loaded)
        elif isinstance(seed, Integral) and seed >= 0:
            require_as_loaded(self._loaded)
            self._start(self._loaded.with_seed(int(seed)))
        else:
            raise InputError(f"seed is {seed!r}. Give a whole number from 0.")
        return self.situation

    @property
    def case(self) -> Case:
        """The scenario under the present seed. It holds the future, which no strategy is told."""
        return self._case

    @property
    def done(self) -> bool:
        """Whether the last step has been made."""
        return self._step >= self._case.steps

    @property
    def setup(self) -> Setup:
        """What a strategy is made from: the case without its events."""
        return self._controller.setup

    @property
    def situation(self) -> Situation:
        """What the controller knows now, after the step's events and what protection did."""
        return self._question().situation

    @property
    def outlook(self) -> Outlook:
        """The forecast from now on."""
        return self._question().outlook

    @property
    def check(self) -> Check:
        """The AC check for now: `simulation.check(state)` gives a `Verdict`."""
        return self._question().check

    @speaking_of_arguments
    def propose(self, strategy: StrategyLike | None = None) -> Decision:
        """What a strategy would do now. Nothing is commanded until `step` is given the result.

        Args:
            strategy: A name, a class or an instance. By default the scenario's strategy.
        """
        self._require_running()
        decider = self._decider(strategy)
        answer = self._controller.answer(self._question(), decider.strategy)
        self._proposals.append((answer, decider))
        return answer.decision

    @speaking_of_arguments
    def step(self, answer: Switching | State | Decision | StrategyLike | None = None) -> StepResult:
        """Lets one step of the scenario pass.

        An answer is ordered, timed and checked like that of your own strategy. If it is turned
        down, the result says why. If the plant comes back within the step, as when a switch
        sticks, the same answer or strategy is asked again.

        Args:
            answer: A `Switching`, a `State` or a `Decision`; or a strategy that decides this
                step. By default the scenario's strategy decides.

        Raises:
            InputError: If it is no answer, or names what the feeder lacks. No time has passed then.
            RuntimeError: After the last step.
        """
        self._require_running()
        first, decider = self._read(answer)
        if (
            self._case.scenario.communication
            and not uses_link(self._case)
            and decider.name != "none"
        ):
            raise InputError(
                "answer: the strategy `none` uses no link, so `communication` would not apply to "
                "this answer. Make the Simulation with another strategy."
            )
        while True:
            given = first or self._controller.answer(self._question(), decider.strategy)
            self._decisions.append(given.decision)
            report = self._controller.report(given) if self._recorder else {}
            outputs = self._scheduler.command(self._step, given.commands())
            first, self._asked, self._proposals = None, None, []
            if "record" in outputs:
                return self._finish(outputs["record"], report, decider.name)
            self._asked = self._controller.observe(outputs["measurements"])

    def result(self) -> MemoryRun:
        """The run so far, in memory, with all the tables of a run folder."""
        if self._recorder is None:
            raise RuntimeError("nothing was recorded. Make it with record=True to get a result.")
        return self._recorder.run()

    def __repr__(self) -> str:
        case = self._case
        return f"<Simulation of {case.name}, {self._step} of {case.steps} steps done>"

    def _start(self, case: Case) -> None:
        self._circuits.take_back()
        self._case, self._step = case, 0
        loaded = Loaded(case, self._network, self._circuits)
        self._scheduler, self._controller = closed_loop(loaded, self._model)
        self._recorder = MemoryRecorder(case, self._network) if self._records else None
        self._asked, self._proposals = None, []
        self._decisions: list[Decision] = []
        """The decisions that have been made in the present step."""
        self._deciders: dict[str, _Decider] = {}
        self._caller = _Caller()
        self._names: dict[str, None] = {}
        """The names of all strategies that have decided a step, in order."""

    def _question(self) -> DecisionInput:
        if self._asked is None:
            self._asked = self._controller.observe(
                self._scheduler.begin(self._step)["measurements"]
            )
        return self._asked

    def _require_running(self) -> None:
        if self.done:
            raise RuntimeError(
                f"{self._case.name} has ended after its last step. Call result() for the run, or "
                "reset() to start again."
            )

    def _read(self, answer: Any) -> tuple[DecisionResult | None, _Decider]:
        """The decision in an answer, if it is ready to be commanded, and who decides."""
        for proposed, decider in self._proposals:
            if answer is proposed.decision:
                return proposed, decider
        if answer is None or isinstance(answer, str) or is_object(answer):
            return None, self._decider(answer)
        if not isinstance(answer, Switching | State | Decision):
            raise InputError(
                f"answer: a {type(answer).__name__} is no answer. Give a Switching, a State or a "
                "Decision, or nothing for the scenario's strategy."
            )
        try:
            as_decision(answer, self.setup, self.situation)
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"answer: {error}") from None
        self._caller.answer, self._caller.asked = answer, False
        return None, self._decider(self._caller)

    def _decider(self, strategy: StrategyLike | None) -> _Decider:
        """A strategy's decider, made once a run so that it can remember past steps."""
        own = self._case.scenario.controller.strategy
        if strategy is None or strategy is self._case.strategy or strategy == own:
            return _Decider(own, self._case.strategy, self._controller.strategy)
        name, given = (_CALLER, strategy) if strategy is self._caller else identify(strategy)
        if name not in self._deciders or self._deciders[name].given != given:
            case = with_strategy(self.setup.case, name, given)
            made = make_strategy(replace(self.setup, case=case))
            self._deciders[name] = _Decider(case.scenario.controller.strategy, given, made)
        return self._deciders[name]

    def _finish(self, record: Message, report: Message, name: str) -> StepResult:
        step, case, decisions = self._step, self._case, self._decisions
        self._step, self._decisions, self._names[name] = step + 1, [], None
        if recorder := self._recorder:
            recorder.summary = replace(recorder.summary, strategy=" and ".join(self._names))
            recorder.add(step, self._scheduler.events, record, report, self._scheduler.homes)
        unserved_kwh = np.array(record["unserved_kwh"], float)
        served_kwh = case.step_h * np.array(record["demand_kw"], float) - unserved_kwh
        return StepResult(
            step=step,
            served_kwh=float(served_kwh.sum()),
            unserved_kwh=float(unserved_kwh.sum()),
            weighted_served_kwh=float(case.weights @ served_kwh),
            weighted_unserved_kwh=float(case.weights @ unserved_kwh),
            actions=tuple(f"{a['by']}: {a['action']} {a['element']}" for a in record["actions"]),
            violations=tuple(record["violations"]),
            rejections=tuple(reason for decision in decisions for reason in decision.rejections),
            fallback=next((d.fallback for d in decisions if d.fallback), None),
        )


@dataclass(frozen=True, eq=False)
class _Decider:
    """A strategy that decides steps of a simulation, with the name under which it is recorded."""

    name: str
    given: Any
    """The user's class or instance, if there is one."""
    strategy: Strategy


class _Caller:
    """Gives the answer that `step` was called with."""

    answer: Any
    asked: bool

    def decide(self, situation: Situation, outlook: Outlook, check: Check) -> Any:
        again, self.asked = self.asked, True
        if again and isinstance(self.answer, Decision):  # its earlier stages are past
            stages = self.answer.stages
            later = tuple(s for s in stages[:-1] if s.at_min > situation.memory.at_min)
            return replace(self.answer, stages=(*later, stages[-1]))
        return self.answer
