"""Joins damage from several causes into events that make sense for each element."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..schema.scenario import EventKind
from .event import Event

CREWS = "crews"
"""The cause of all damage that comes without a repair of its own."""


@dataclass(frozen=True)
class Given:
    """An event as one cause has it, whatever else has happened to its targets."""

    event: Event
    cause: str
    left_to_crews: frozenset[str] = frozenset()


def from_one_cause(events: Iterable[Event], cause: str) -> list[Given]:
    """Gives events in the order of time one cause. What none repairs is left to the crews."""
    repaired: set[str] = set()
    given = []
    for event in reversed(list(events)):
        if event.kind == "repair":
            repaired.update(event.targets)
        given.append(Given(event, cause, frozenset(event.targets) - repaired))
    return given[::-1]


@dataclass
class ElementOutage:
    """The causes that keep an element out, and whether it is faulted and that is still unknown."""

    causes: set[str]
    faulted: bool
    hidden: bool


class OutageMerger:
    """Merges the events of several causes.

    What is out stays as it is when it is hit again, until every cause has been repaired.
    """

    def __init__(self) -> None:
        self.standing: dict[str, ElementOutage] = {}
        self._held: dict[str, dict[str, EventKind]] = defaultdict(dict)
        """Whether each cause has an element stuck or under planned work. No crew mends either."""
        self._offline: Counter[str] = Counter()

    def take(self, given: Given) -> list[Event]:
        """The events that the plant gets for one cause's event."""
        event = given.event
        targets: dict[EventKind, list[str]] = defaultdict(list)
        for name in event.targets:
            for kind in self._changes(name, given):
                targets[kind].append(name)
        return [
            replace(event, kind=kind, targets=tuple(names), hidden=event.hidden and kind == "fault")
            for kind, names in targets.items()
        ]

    def _changes(self, name: str, given: Given) -> list[EventKind]:
        kind, outage = given.event.kind, self.standing.get(name)
        if kind in ("offline", "online"):
            was_offline = self._offline[name] > 0
            self._offline[name] += 1 if kind == "offline" else -1
            return [kind] if (self._offline[name] > 0) != was_offline else []
        if kind in ("stuck", "planned"):
            self._held[name][given.cause] = kind
            return [kind]
        if kind == "refuel":
            return [kind]
        if kind == "repair":
            return self._repair(name, given.cause)
        if kind in ("trip", "fault"):
            cause = CREWS if name in given.left_to_crews else given.cause
            if outage is None:
                self.standing[name] = ElementOutage({cause}, kind == "fault", given.event.hidden)
                return [kind]
            outage.causes.add(cause)
            if given.event.hidden:
                return []
        if outage is None:
            return []
        if kind == "announce":
            return [] if outage.hidden else [kind]
        was_hidden, outage.hidden = outage.hidden, False
        if kind == "clear" and outage.faulted:
            outage.faulted = False
            return [kind]
        return ["report"] if was_hidden else []

    def _repair(self, name: str, cause: str) -> list[EventKind]:
        outage, held = self.standing.get(name), self._held[name]
        causes = outage.causes if outage else set()
        if cause not in causes | held.keys():
            return []
        causes.discard(cause)
        held.pop(cause, None)
        if causes:
            return []
        self.standing.pop(name, None)
        return ["repair", *dict.fromkeys(held.values())]
