"""Orders for crews and mobile generators, and how they are checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Integral
from typing import Any, Literal

from ...feeders_dss.errors import did_you_mean
from ..schema.scenario import Scenario
from .status import FieldStatus

Routes = Mapping[Any, Sequence[str]]
"""The tasks of each crew by its number, and the site of each mobile generator by its name."""


@dataclass(frozen=True)
class SwitchingOrder:
    """One manual operation of the switching sheet."""

    verb: Literal["open", "close"]
    element: str
    work_min: float
    not_before_min: float = 0.0
    """When the sheet reaches it, from the start of the run."""


@dataclass(frozen=True)
class Orders:
    """What the controller tells the crews in one step. A crew that is not named keeps its route."""

    routes: Routes = field(default_factory=dict)
    switching: tuple[SwitchingOrder, ...] = ()
    """The manual operations that are still to be made, in their order. All others are off."""
    switching_first: bool = True
    """Whether they go before repairs. If not, they are left to crews with nothing else to do."""

    def to_json(self) -> dict[str, Any]:
        return {
            "routes": {str(who): list(route) for who, route in self.routes.items()},
            "switching": [asdict(order) for order in self.switching],
            "switching_first": self.switching_first,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Orders:
        switching = tuple(SwitchingOrder(**order) for order in data.get("switching", ()))
        return cls(data.get("routes", {}), switching, data.get("switching_first", True))


def read_task(text: str) -> tuple[str | None, str]:
    """The kind and the element of an entry of a route. No kind stands for all the work there."""
    kind, _, element = text.strip().lower().partition(" ")
    return (kind, element.strip()) if kind in ("clear", "repair") and element else (None, kind)


def checked_routes(
    routes: Routes, status: FieldStatus | None, scenario: Scenario
) -> dict[int | str, tuple[str, ...]]:
    """The routes with full names in lower case.

    Raises:
        ValueError: For a crew, a generator, a site or damage that the status does not have.
    """
    if not isinstance(routes, Mapping):
        raise ValueError('orders for crews are a mapping, as in {1: ["line.l3"]}')
    if routes and status is None:
        raise ValueError("there are orders for crews, but the scenario has none. Set crews.count")
    sites = {u.name.lower(): [bus.lower() for bus in u.sites] for u in scenario.mobile_generators}
    checked: dict[int | str, tuple[str, ...]] = {}
    for written, route in routes.items():
        assert status is not None
        entries = [str(entry) for entry in (route if _is_list(route) else [route])]
        who = _recipient(written, len(status.crews), sites)
        if isinstance(who, int):
            checked[who] = tuple(_task(entry, who, status) for entry in entries)
        else:
            checked[who] = _site(entries, who, sites[who])
    return checked


def _is_list(route: object) -> bool:
    return hasattr(route, "__iter__") and not isinstance(route, str)


def _recipient(written: object, count: int, sites: Mapping[str, Sequence[str]]) -> int | str:
    if (text := str(written).lower()) in sites:
        return text
    is_number = isinstance(written, Integral | str) and text.isdecimal()
    if is_number and 1 <= int(text) <= count:
        return int(text)
    have = {0: "no crews", 1: "only crew 1"}.get(count, f"crews 1 to {count}")
    have += f", and the mobile generators {', '.join(sites)}" if sites else ""
    raise ValueError(f'there is an order for crew "{written}", but the scenario has {have}')


def _task(entry: str, crew: int, status: FieldStatus) -> str:
    kind, name = read_task(entry)
    damaged = [element for report in status.damage for element in report.elements]
    found = [element for element in damaged if name in (element, element.partition(".")[2])]
    if len(found) != 1:
        hint = did_you_mean(name, damaged) or " `situation.crews.damage` lists what has."
        raise ValueError(
            f'crew {crew} is sent to "{entry}", where crews have no reported damage.{hint}'
        )
    return f"{kind} {found[0]}" if kind else found[0]


def _site(entries: list[str], name: str, sites: Sequence[str]) -> tuple[str, ...]:
    if len(entries) > 1:
        raise ValueError(f"{name} is sent to {len(entries)} sites. Name the next one only")
    if entries and entries[0].lower() not in sites:
        raise ValueError(
            f'{name} is sent to bus "{entries[0]}", which is none of its sites: {", ".join(sites)}'
        )
    return tuple(entry.lower() for entry in entries)
