"""The closed loop, run ahead on the damage that is known."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import State
from ..feeders_dss.typing import Floats
from ..optimizer.dispatch.planner import FieldPlan
from ..optimizer.problem import Situation
from ..scenarios.case import Case
from .common.circuit_pool import CircuitPool
from .common.messages import Message
from .controller.controller import DecisionResult
from .simulators.link_scheduler import closed_loop
from .simulators.packing import Loaded

_MOST_NODE_STEPS = 30_000
"""By default the loop is run ahead if the feeder's nodes, times the steps of work, are fewer."""
_OPERATIONS = ("open", "close", "start", "stop")


class Rehearsal:
    """Runs a case up to a step and decides there. If it `runs_ahead`, it goes on until all is done.

    Otherwise it goes on only while crews are to make the switching of that decision, whose times
    depend on their journeys. What lies beyond its last step is left to the planner's model.
    """

    plan: FieldPlan
    """The plan for the field, as of the step that is now."""
    situation: Situation
    last_plan: FieldPlan
    """The plan as of the last step that was decided."""

    def __init__(self, case: Case, network: Network, now: int, runs_ahead: bool | None) -> None:
        """With None for `runs_ahead`, it does if that is quick."""
        self._case, self._network = case, network
        loaded = Loaded(case, network, CircuitPool(share=True))
        self._scheduler, self._controller = closed_loop(loaded)
        self.now_min = self.until_min = now * case.scenario.step_min
        """`until_min` is the minute up to which the loop has run."""
        self.served: list[tuple[float, Floats]] = []
        """The share of each load that has supply, from each minute on."""
        self.operations: list[tuple[float, str, str, str]] = []
        """The minute, verb, element and actor of each operation from now on."""
        self.notices: dict[str, None] = {}
        self._logged: list[Message] = []
        self.runs_ahead, awaited = bool(runs_ahead), set[tuple[str, str]]()
        for step in range(case.steps):
            answer = self._controller.decide(self._scheduler.begin(step)["measurements"])
            if step == now:
                self.situation, self.plan = answer.situation, self._surveyed(answer)
                self.runs_ahead = self._is_quick() if runs_ahead is None else runs_ahead
                if notice := answer.decision.facts.get("notice"):
                    self.notices[str(notice)] = None
                awaited = self._crews_switching(answer)
            awaited &= self._crews_switching(answer)
            if step >= now and not self.runs_ahead and (not awaited or step + 1 == case.steps):
                self.last_plan = self.plan if step == now else self._surveyed(answer)
                self.until_min = step * case.scenario.step_min
                self._note_sheet(answer)
                return
            is_last = step >= now and (step + 1 == case.steps or self._is_over(answer))
            if is_last:
                self.last_plan = self._surveyed(answer)
            self._note_record(self._carried_out(step, answer), step >= now)
            if is_last:
                self.until_min = (step + 1) * case.scenario.step_min
                return

    def jobs(self) -> list[dict[str, Any]]:
        """The jobs of crews and mobile generators that are not done by now."""
        plan, status = self.last_plan, self.last_plan.tasks.status
        coming = [*plan.jobs, *(job for jobs in plan.journeys.values() for job in jobs)]
        rows = [row for row in self._logged if row["done_min"] > self.now_min]
        if not self.runs_ahead:
            rows += [
                {"crew": c.crew, "task": c.task, "element": c.element, "done_min": c.free_min}
                for c in status.crews
                if c.task
            ]
        begun = {(row["task"], row["element"]) for row in rows if row["done_min"] > status.at_min}
        return rows + [job.row() for job in coming if (job.task, job.element) not in begun]

    def _surveyed(self, answer: DecisionResult) -> FieldPlan:
        dispatcher, healthy = self._controller.dispatcher, self._controller.healthy.solution
        assert dispatcher is not None
        return dispatcher.plan or dispatcher.survey(answer.situation, healthy, searches=False)

    def _crews_switching(self, answer: DecisionResult) -> set[tuple[str, str]]:
        """The verb and switch of each operation that needs a crew, if the sheet restores load."""
        if not (answer.orders and answer.orders.switching):
            return set()
        before, after = map(
            self._served, (answer.situation.state, answer.decision.stages[-1].state)
        )
        return {(o.verb, o.element) for o in answer.orders.switching if np.any(after > before)}

    def _served(self, state: State) -> Floats:
        return state.pickup * self._network.supply(state).loads

    def _is_quick(self) -> bool:
        scenario = self._case.scenario
        last_min = max(filter(math.isfinite, self.plan.done_min), default=math.inf)
        steps = (min(last_min, scenario.duration_min) - self.now_min) / scenario.step_min
        return steps * len(self._case.feeder.nodes) <= _MOST_NODE_STEPS

    def _is_over(self, answer: DecisionResult) -> bool:
        """Whether nothing is damaged, all load has supply, and there is nothing left to switch."""
        now = answer.situation
        is_whole = bool(np.all(self._served(now.state)[self._network.load_connected] == 1))
        switches = any(stage.operations for stage in answer.decision.stages)
        is_busy = now.crews is not None and any(crew.task for crew in now.crews.crews)
        return is_whole and not (switches or is_busy or now.period.damage.names)

    def _carried_out(self, step: int, answer: DecisionResult) -> Message:
        outputs = self._scheduler.command(step, answer.commands())
        while "record" not in outputs:
            answer = self._controller.decide(outputs["measurements"])
            outputs = self._scheduler.command(step, answer.commands())
        return dict(outputs["record"])

    def _note_record(self, record: Message, is_ahead: bool) -> None:
        self._logged += record["crews"]
        if is_ahead:
            self.served += [
                (held["at_min"], np.array(held["served"])) for held in record["timeline"]
            ]
            self.operations += [
                (done["at_min"], done["action"], done["element"], done["by"])
                for done in record["actions"]
                if done["action"] in _OPERATIONS and done["by"] != "protection"
            ]

    def _note_sheet(self, answer: DecisionResult) -> None:
        stages = answer.decision.stages
        states = {self.until_min: answer.situation.state} | {s.at_min: s.state for s in stages}
        self.served += [(at_min, self._served(state)) for at_min, state in states.items()]
        self.operations += [
            (stage.at_min, operation.verb, operation.name, operation.by)
            for stage in stages
            for operation in stage.operations
        ]
