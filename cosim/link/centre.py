"""The controller's end of the link: it collects reports, asks for decisions and sees them done."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...feeders_dss.grid.state import State
from ...validators.healthy import NewCircuit
from ..common.from_case import first_state
from ..common.messages import DESK, Message
from .assessment import Assessment
from .channel import SAME_S
from .devices import link_settings
from .dispatcher import Dispatcher
from .mailbox import Mailbox, Sent
from .meters import Meters
from .picture import Picture
from .remote_controller import RemoteController
from .requests import LinkQuality, Requests
from .schema import Telemetry

_MOST_DECISIONS, _MOST_MEASURINGS = 20, 3
"""The most decisions between two events or steps, and the most in a step that only measure."""
_TRIES_AHEAD = 4
"""The tries that a step's first decision is expected to take until it acts."""


class ControlCentre:
    """Stands between the link and the controller. Times are seconds from the start of the run.

    At any time it is called with `listen`. While `question` then returns measurements, the
    controller's answer goes to `carry_out`. Last, `speak` returns the commands to send.
    """

    def __init__(
        self, controller: RemoteController, new_circuit: NewCircuit, tick_s: float
    ) -> None:
        self._controller, self._devices, self._tick_s = controller, controller.devices, tick_s
        case, meters = controller.case, Meters(controller.devices)
        self._step_s, self._steps = 60 * case.scenario.step_min, case.steps
        normal = State.normal(case.feeder, case.forecast(0))
        self._picture = Picture(self._devices, first_state(case, controller.network, normal))
        self._assessment = Assessment(controller, meters, self._picture, new_circuit)
        self._mailbox = Mailbox(Telemetry, self._devices, meters)
        self._quality = LinkQuality(link_settings(case), self._mailbox, tick_s)
        self._requests = Requests(self._mailbox, self._quality)
        self._dispatcher = Dispatcher(
            self._devices, controller.scope, self._picture, self._requests
        )
        self._now_s, self._step = 0.0, -1
        self._since_s: float | None = None
        """The time from which the next decision needs reports; None if none is wanted."""
        self._decisions = self._measurings = 0
        self._has_decided = self._has_looked_ahead = False
        """Whether this step has had a decision, and its settings for the next one."""
        self._silent: set[str] = set()
        """The devices that have been silent at any time in this step."""

    def listen(self, now_s: float, sent: Sent) -> None:
        """Takes the telemetry that arrives now."""
        self._now_s, requests = now_s, self._requests
        if (step := int((now_s + SAME_S) // self._step_s)) != self._step:
            self._begin_step(step)
        moving = {name for name, order in requests.orders.items() if order.operation}
        silent, changed = set(requests.silent), set[str]()
        for report in requests.reports(sent, now_s):
            self._assessment.elapse(report.time_s)
            changed |= (news := self._picture.take(report) - moving)
            if news and report.device == DESK:
                self._decisions = 0
            self._dispatcher.confirm(report)
        requests.give_up(now_s)
        self._silent |= requests.silent
        unanswered, failed = self._dispatcher.review()
        if changed or failed or self._matter(silent ^ requests.silent):
            self._collect()
        elif unanswered:
            self._dispatcher.drop(now_s)
        self._dispatch()

    def question(self) -> Message | None:
        """The `measurements` on which the controller is to decide now, if it is to.

        It waits for every device whose status can change by itself, unless that is silent. A step
        that is about to end without a decision gets one on what is known.
        """
        is_last_chance = not self._has_decided and self._now_s >= self._last_s - SAME_S
        if self._since_s is None or not (is_last_chance or self._is_informed):
            return None
        since_s = max(self._since_s, self._dispatcher.acted_s, self._step * self._step_s)
        self._since_s = None if self._is_informed else self._since_s
        self._has_decided, self._decisions = True, self._decisions + 1
        silent, assessment = self._requests.silent, self._assessment
        self._picture.infer(silent, since_s)
        assessment.memory = replace(assessment.memory, ordered_min=self._dispatcher.ordered_min)
        acts_s = self._now_s + self._quality.lead_s
        measurements = assessment.measurements(self._step, self._now_s, since_s, acts_s, silent)
        self._controller.errors = assessment.estimator.errors
        return measurements

    def carry_out(self, sheet: Sequence[Mapping[str, Any]]) -> None:
        """Takes the controller's `commands`. Those decided for want of reports are dropped."""
        if self._since_s is None:
            self._dispatcher.take(sheet)
            self._dispatch()

    def speak(self) -> list[Message]:
        """The commands to send now."""
        if self._ahead_s <= self._now_s + SAME_S and not self._dispatcher.is_busy:
            self._look_ahead()
        return self._requests.commands(self._now_s)

    @property
    def next_s(self) -> float:
        """When it next has something to do without being told."""
        ahead_s = math.inf if self._dispatcher.is_busy else self._ahead_s
        return min(self._requests.next_s, self._dispatcher.next_s, ahead_s)

    def account(self) -> Message:
        """What the step that ends has brought on the link, for the run's record."""
        waited_for, demand_kw = self._dispatcher.waited_for, self._assessment.demand_kw
        repeats, self._requests.repeats = self._requests.repeats, 0
        return {
            "centre": self._mailbox.tally() | {"repeated": repeats},
            "silent": sorted(self._silent),
            "waited_for": [[op.verb, op.name] for op in waited_for],
            "estimate_kw": None if demand_kw is None else demand_kw.tolist(),
        }

    @property
    def _end_s(self) -> float:
        return (self._step + 1) * self._step_s

    @property
    def _last_s(self) -> float:
        """The last time in this step at which it is called."""
        return self._end_s - self._tick_s

    @property
    def _ahead_s(self) -> float:
        """When the settings for the start of the next step are to be sent."""
        if self._has_looked_ahead or not self._has_decided or self._step + 1 == self._steps:
            return math.inf
        return self._end_s - self._quality.lead_s - 2 * self._quality.gap_s

    @property
    def _is_informed(self) -> bool:
        waiting = self._requests.polls.keys() - self._requests.silent
        return not (self._dispatcher.is_busy or any(self._devices[n].awaited for n in waiting))

    def _matter(self, names: set[str]) -> bool:
        """Whether a plan may depend on any of these devices."""
        return any(self._devices[n].awaited or self._devices[n].load is not None for n in names)

    def _begin_step(self, step: int) -> None:
        self._step, self._silent = step, set(self._requests.silent)
        self._decisions = self._measurings = 0
        self._has_decided = self._has_looked_ahead = False
        self._dispatcher.waited_for = []
        self._assessment.begin_step(step)
        self._dispatcher.drop(self._now_s)
        if self._since_s is None:  # else the link is so slow that the last step's are still due
            self._since_s = start_s = step * self._step_s
            for name, device in self._devices.items():
                if device.awaited and name not in self._requests.silent:
                    ask_s = start_s + self._quality.delay_s + self._quality.gap_s
                    self._requests.poll(name, start_s, ask_s)

    def _collect(self) -> None:
        """Gives up the sheet, and asks all devices for their reports, to decide anew."""
        self._dispatcher.drop(self._now_s)
        if self._since_s is None and self._decisions < _MOST_DECISIONS:
            self._since_s = self._now_s
            for name, device in self._devices.items():
                if device.scanned and name not in self._requests.silent:
                    self._requests.poll(name, self._now_s, self._now_s)

    def _dispatch(self) -> None:
        if self._since_s is not None:
            return
        memory, quiet_s = self._assessment.memory, min(self._ahead_s, self._end_s)
        while self._dispatcher.advance(self._now_s, memory, self._end_s, quiet_s):
            has_time = self._now_s + 3 * self._quality.try_s < quiet_s
            if has_time and self._measurings < _MOST_MEASURINGS:
                self._measurings += 1
                self._collect()
                return

    def _look_ahead(self) -> None:
        """Orders the settings that the present switching needs as the next step begins."""
        self._has_looked_ahead, assessment, end_s = True, self._assessment, self._end_s
        if self._now_s + self._quality.delay_s > end_s:
            return
        assessment.elapse(self._now_s)
        lasts_s = _TRIES_AHEAD * self._quality.try_s
        states = self._controller.settings_ahead(
            self._picture.state,
            assessment.stored_kwh(end_s),
            assessment.memory_for(self._now_s, end_s),
            assessment.spread_ahead(self._step),
            min(lasts_s, self._step_s) / 3600,
        )
        if states:
            self._dispatcher.send((), states[1], states[0], self._now_s, end_s)
