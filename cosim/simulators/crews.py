"""The crews and the mobile generators as a mosaik simulator."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, ClassVar

from ...scenarios.case import Case
from ...scenarios.crews.field_work import FieldWork
from ...scenarios.crews.orders import Orders, read_task
from ...scenarios.events.event import Event, event_step
from ...scenarios.events.merge import CREWS, Given
from ...scenarios.schema.scenario import Scenario
from ..common.messages import Message
from .base import ScenarioSimulator


def event_message(event: Event) -> Message:
    return asdict(event) | {"targets": list(event.targets)}


def has_field_work(case: Case) -> bool:
    """Whether a run needs this simulator.

    Events that were put in place of the case's own, as in a replay, hold their repairs already.
    Crews then only switch.
    """
    rules = case.course.causes.crews
    return bool(rules and (rules.switches or rules.generators or case.events == case.course.events))


def damage_by_step(case: Case) -> dict[int, list[Message]]:
    """The events from the start of each step to the next, for crews that work meanwhile.

    Each has its cause, and in `left` those of its targets that nobody else will repair.
    """
    given, by_step = case.course.given, defaultdict(list)
    if case.events != case.course.events:
        given = tuple(Given(event, "events") for event in case.events)
    for entry in given if has_field_work(case) else ():
        step = max(math.floor(round(entry.event.at_min / case.scenario.step_min, 9)), 0)
        origin = {"cause": entry.cause, "left": sorted(entry.left_to_crews)}
        by_step[step].append(event_message(entry.event) | origin)
    return by_step


def _read_damage(message: Mapping[str, Any], scenario: Scenario, now_min: float) -> Given:
    at_min, targets = float(message.get("at_min", now_min)), tuple(message["targets"])
    event = Event(
        at_min,
        message.get("step", event_step(at_min, scenario)),
        message["kind"],
        targets,
        message.get("label", "".join(targets[:1])),
        message.get("expected_repair_min"),
        message.get("hidden", False),
        message.get("expected_clear_min"),
    )
    return Given(event, message.get("cause", CREWS), frozenset(message.get("left", ())))


class CrewsSimulator(ScenarioSimulator):
    """The scenario's crews and mobile generators, as the mosaik model `Crews`.

    It takes the `damage`, and gives the plant `events` and the controller a `status`. It steps
    again when `orders` come, and then tells the plant of the step's `work`. If none come, the crews
    follow their standing rule.
    """

    TYPE, MODEL = "hybrid", "Crews"
    ATTRIBUTES: ClassVar = {
        "attrs": ["damage", "orders", "events", "status", "work", "all_events"],
        "trigger": ["orders"],
        "non-persistent": ["events", "status", "work"],
    }

    def start(self) -> None:
        hours, scenario = self.case.course.hours, self.case.scenario
        if hours is None:
            raise self.error(f"scenario {self.case.name} has no crews. Set crews.count.")
        self._field, self._rules = FieldWork(scenario, hours, scenario.seed), hours.rules
        self._has_worked, self._messages = True, 0
        self._late: dict[Any, list[str]] = {}
        """The routes that came after the step's first orders, and so wait for the next step."""

    def advance(self, step: int, inputs: Message) -> None:
        if not self.repeated:
            self._begin(step, inputs)
            return
        self.outputs = {"all_events": self.outputs["all_events"]}
        for message in self.received(inputs, "orders"):
            try:
                orders = Orders.from_json(message)
                if self._has_worked:
                    self._late |= dict(orders.routes)
                else:
                    self._work(
                        step, replace(orders, routes=self._still_due() | dict(orders.routes))
                    )
            except (AttributeError, TypeError) as error:
                raise self.error(
                    f'`orders` are a mapping such as {{"routes": {{"1": ["line.l3"]}}}}: {error}.'
                ) from None
            except ValueError as error:
                raise self.error(f"step {step}: {error}.") from None

    def _begin(self, step: int, inputs: Message) -> None:
        field, scenario = self._field, self.case.scenario
        now_min = step * scenario.step_min
        try:
            entries = (entry for sent in self.received(inputs, "damage") for entry in sent)
            field.expect([_read_damage(entry, scenario, now_min) for entry in entries])
        except (AttributeError, KeyError, TypeError, ValueError):
            example = '{"kind": "fault", "targets": ["line.l3"]}'
            raise self.error(f"`damage` is a list of events such as {example}.") from None
        events = _messages(field.begin(step))
        self._status, self._has_worked = field.status(), False
        self._switchable_min = field.switchable_min(self._status)
        work = self._message(now_min, now_min)
        status = self._status.to_json()
        self.outputs = {"events": events, "all_events": events, "status": status, "work": work}

    def _work(self, step: int, orders: Orders) -> None:
        step_min, self._has_worked = self.case.scenario.step_min, True
        events = _messages(self._field.work(orders))
        work = self._message(step * step_min, (step + 1) * step_min)
        work |= {"events": events, "log": self._field.log(step + 1 == self.case.steps)}
        self.outputs = {"work": work, "all_events": self.outputs["all_events"] + events}

    def _message(self, now_min: float, unattended_min: float) -> Message:
        """The work for the plant. No switch without a crew is touched before `unattended_min`."""
        self._messages += 1
        start_min = {name: max(at, unattended_min) for name, at in self._switchable_min.items()}
        for name, done_min in self._field.crews.switched_min().items():
            if done_min >= now_min:
                start_min[name] = done_min - self.case.operating_min.get(name, 0.0)
        connected = self._field.fleet.connected(now_min)
        return {"number": self._messages, "switch_start_min": start_min, "connected": connected}

    def _still_due(self) -> dict[Any, list[str]]:
        """The routes that came late in the step before, without what has been mended since."""
        damaged = {name for report in self._status.damage for name in report.elements}
        late, self._late = self._late, {}
        return {
            who: [e for e in route if who in self._rules.sites or read_task(e)[1] in damaged]
            for who, route in late.items()
        }


def _messages(events: Iterable[Event]) -> list[Message]:
    return [event_message(event) for event in events]
