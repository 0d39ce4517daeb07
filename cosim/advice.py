"""What would help: a few changes to a scenario, each planned anew and checked in AC."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import pandas as pd

from ..feeders_dss.errors import InputError
from ..optimizer.explain.cause import LIMIT_KINDS, Cause
from ..scenarios.case import Case
from .widening import Widening, widening_for

COLUMNS = (
    "kind",
    "change",
    "restored_kw",
    "served_kw",
    "switch_operations",
    "overrides",
    "repaired",
)
_MAX_LIMITS = 2
"""The number of limits that are widened: those that keep the most load dark."""
_MAX_IN_A_ROW = 4
"""The most limits that are widened in a row, while each only reveals the next."""
_MAX_SWITCHES = 3
"""The most places for a switch that are planned in full, of those that passed a trial."""
_MAX_REPAIRS = 8
"""The most repairs that are tried, at one plan each: the faults blamed for the most load."""
_WORTHWHILE = 1e-3
"""The least gain worth advising, as a share of the demand.

Plans that shed in small parts differ by this much by chance.
"""


class Outcome(Protocol):
    """What advice needs to know of a plan."""

    @property
    def served_kw(self) -> float: ...
    @property
    def demand_kw(self) -> float: ...
    @property
    def switch_operations(self) -> int: ...
    @property
    def safe(self) -> bool: ...
    @property
    def loads(self) -> pd.DataFrame: ...


Solve = Callable[[Mapping[str, Any], tuple[str, ...]], tuple[Outcome, Mapping[int, Cause]]]
"""A function that plans with given overrides, and as if given elements were repaired."""


@dataclass(frozen=True, eq=False)
class _Tried:
    """One change to the scenario, with the plan and the causes that it leads to."""

    kind: str
    change: str
    overrides: Mapping[str, Any]
    repaired: tuple[str, ...]
    plan: Outcome
    causes: Mapping[int, Cause]


class Adviser:
    """Tries changes to a scenario, such as a wider limit or a repair, for the load that they
    restore.
    """

    def __init__(
        self, case: Case, plan: Outcome, causes: Mapping[int, Cause], solve: Solve
    ) -> None:
        self._case, self._solve = case, solve
        self._base = _Tried("", "", {}, (), plan, causes)
        self._smallest_kw = (
            _WORTHWHILE * abs(plan.demand_kw) * (case.scenario.loads.shedding != "none") + 0.05
        )

    def advice(self, damaged: Iterable[str], switch_places: Iterable[str]) -> pd.DataFrame:
        """The changes that restore load, the most first. Each stands alone."""
        tried = []
        if self._base.causes:
            tried = [*self._limits(), *self._shedding(), *self._switch(switch_places)]
            tried += self._repairs(damaged)
        rows = [
            (
                *(one.kind, one.change, self._gain_kw(one), one.plan.served_kw),
                one.plan.switch_operations,
                as_settings(one.overrides),
                one.repaired,
            )
            for one in sorted(tried, key=lambda one: -round(self._gain_kw(one), 1))
            if self._gain_kw(one) > self._smallest_kw
        ]
        return pd.DataFrame(rows, columns=COLUMNS).drop_duplicates("change", ignore_index=True)

    def _try(
        self, kind: str, change: str, overrides: Mapping[str, Any], repaired: tuple[str, ...] = ()
    ) -> _Tried:
        try:
            return _Tried(kind, change, overrides, repaired, *self._solve(overrides, repaired))
        except InputError:  # the scenario does not allow it, as with a limit out of range
            return self._base

    def _gain_kw(self, tried: _Tried) -> float:
        return tried.plan.served_kw - self._base.plan.served_kw if tried.plan.safe else 0.0

    def _limits(self) -> Iterator[_Tried]:
        for first in self._needed(self._base)[:_MAX_LIMITS]:
            widenings = {first.key: first}
            for _ in range(_MAX_IN_A_ROW):
                tried = self._widened(widenings)
                if self._gain_kw(tried) > self._smallest_kw:
                    yield self._narrowed(widenings, tried)
                    break
                further = [w for w in self._needed(tried) if w.exceeds(widenings.get(w.key))]
                if not further:
                    break
                widenings[further[0].key] = further[0]

    def _needed(self, tried: _Tried) -> list[Widening]:
        """The widening of each limit that its largest group of dark loads needs, largest first."""
        found: dict[str, Widening] = {}
        for cause in _by_dark_kw(tried):
            widening = cause.violation and widening_for(
                self._case, cause.violation, tried.overrides
            )
            if widening:
                found.setdefault(widening.key, widening)
        return list(found.values())

    def _widened(self, widenings: Mapping[str, Widening]) -> _Tried:
        overrides = {k: v for w in widenings.values() for k, v in w.overrides().items()}
        change = ", and ".join(widening.words() for widening in widenings.values())
        return self._try("limit", change, overrides)

    def _narrowed(self, widenings: dict[str, Widening], best: _Tried) -> _Tried:
        """Bisects each widening down to the least that restores as much."""
        wanted_kw = self._gain_kw(best) - self._smallest_kw
        for key in widenings:
            too_few = 0
            while (enough := widenings[key]).notches - too_few > 1:
                middle = enough.by(math.ceil((too_few + enough.notches) / 2))
                tried = self._widened(widenings | {key: middle})
                if self._gain_kw(tried) >= max(wanted_kw, self._smallest_kw):
                    widenings[key], best = middle, tried
                else:
                    too_few = middle.notches
        return best

    def _shedding(self) -> Iterator[_Tried]:
        finer = {"none": "breaker", "breaker": "continuous"}.get(self._case.scenario.loads.shedding)
        words = {"breaker": "Let single loads be shed", "continuous": "Let parts of loads be shed"}
        if finer and any(cause.kind in LIMIT_KINDS for cause in self._base.causes.values()):
            tried = self._try("shedding", words[finer], {"loads.shedding": finer})
            if finer == "breaker" and self._gain_kw(tried) <= self._smallest_kw:
                tried = self._try("shedding", words["continuous"], {"loads.shedding": "continuous"})
            yield tried

    def _switch(self, places: Iterable[str]) -> Iterator[_Tried]:
        operable = self._case.scenario.switches.operable
        listed = [operable] if isinstance(operable, str) else list(operable)
        tried = [
            self._try("switch", f"Put a switch in {line}", {"switches.operable": [*listed, line]})
            for line in islice(_distinct(places), 0 if operable == "all_lines" else _MAX_SWITCHES)
        ]
        yield from sorted(tried, key=lambda one: -round(self._gain_kw(one), 1))[:1]

    def _repairs(self, damaged: Iterable[str]) -> Iterator[_Tried]:
        blamed = list(dict.fromkeys(cause.place for cause in _by_dark_kw(self._base)))
        ranked = sorted(
            damaged, key=lambda name: blamed.index(name) if name in blamed else math.inf
        )
        for name in ranked[:_MAX_REPAIRS]:
            yield self._try("repair", f"Repair {name} first", {}, (name,))


def _by_dark_kw(tried: _Tried) -> list[Cause]:
    dark_kw: dict[Cause, float] = defaultdict(float)
    loads = tried.plan.loads
    lacking_kw = (loads["demand_kw"] - loads["served_kw"]).to_numpy()
    for load, cause in tried.causes.items():
        dark_kw[cause] += lacking_kw[load]
    return sorted(dark_kw, key=lambda cause: -dark_kw[cause])


def _distinct(names: Iterable[str]) -> Iterator[str]:
    """Yields each name once. It is lazy, since each name costs trials."""
    seen = set()
    for name in names:
        if name not in seen:
            seen.add(name)
            yield name


def as_settings(overrides: Mapping[str, Any]) -> tuple[str, ...]:
    """The overrides as KEY=VALUE texts, as `--set` takes them."""
    return tuple(
        f"{key}={json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value}"
        for key, value in overrides.items()
    )
