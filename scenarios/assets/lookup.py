"""Finds what a user's word stands for in the feeder."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from functools import cached_property
from itertools import permutations

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Bus, Feeder
from ..reading.findings import Findings
from ..reading.values import quoted
from ..schema.fields import Target

_DASHES = re.compile("[\u2010-\u2015\u2212]")


def label(target: Target) -> str:
    return target if isinstance(target, str) else "-".join(target)


def phase_nodes(bus: Bus) -> dict[str, int]:
    """The index in `Feeder.nodes` of each phase that the bus has, by letter."""
    nodes = {letter: bus.nodes[n] for n, letter in enumerate("ABC", 1) if n in bus.nodes}
    return {letter: node for letter, node in nodes.items() if node != bus.neutral}


class NameLookup:
    """Look-ups that raise an InputError with the nearest names when they fail."""

    def __init__(self, feeder: Feeder, findings: Findings) -> None:
        self.feeder = feeder
        self.findings = findings
        self._known: dict[str, Iterable[str]] = {}
        """The buses of each name, if it is one of a series element."""
        self._kinds: dict[str, None] = {}
        self._loads_at: dict[str, list[str]] = defaultdict(list)
        for group in (feeder.sources, feeder.ders, feeder.standby, feeder.loads, feeder.shunts):
            for item in group:
                self.add(item.name)
        for element in feeder.elements:
            self.add(element.name, element.buses)
        for load in feeder.loads:
            self._loads_at[load.connection.bus].append(load.name)

    def add(self, name: str, buses: Iterable[str] = ()) -> None:
        if name not in self._known:
            self._known[name], self._kinds[name.partition(".")[0]] = buses, None
            vars(self).pop("_between", None)

    @cached_property
    def _between(self) -> dict[str, dict[str, list[str]]]:
        """The elements between two buses. Most scenarios name no pair, and never need this."""
        between: dict[str, dict[str, list[str]]] = defaultdict(dict)
        for name, buses in self._known.items():
            for a, b in permutations(dict.fromkeys(buses), 2):
                between[a].setdefault(b, []).append(name)
        return between

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def of_kind(self, *kinds: str) -> set[str]:
        return {name for name in self._known if name.partition(".")[0] in kinds}

    def between(self, a: str, b: str) -> list[str]:
        return self._between.get(a, {}).get(b, [])

    def bus(self, written: str) -> Bus:
        if (bus := self.feeder.buses.get(written.lower())) is not None:
            return bus
        hint = self.findings.hint(written, lambda: self.feeder.buses)
        if written.lower().partition(".")[0] in self.feeder.buses:
            hint = " Name the bus without its nodes, and give phases as letters in `phases`."
        raise InputError(f"feeder {self.feeder.name} has no bus {quoted(written)}.{hint}")

    def bus_pair(self, target: Target) -> tuple[Bus, Bus]:
        """Two buses, whether or not anything joins them."""
        splits = self._splits(target)
        pairs = [pair for pair in splits if all(name in self.feeder.buses for name in pair)]
        if len(pairs) > 1:
            ways = " or ".join(f"[{a}, {b}]" for a, b in pairs)
            raise InputError(f"{quoted(target)} can be read in several ways. Write {ways}.")
        if not splits:
            raise InputError(f"{quoted(target)} is not a pair of buses such as 67-97 or [67, 97].")
        a, b = max(splits, key=lambda pair: sum(name in self.feeder.buses for name in pair))
        return self.bus(a), self.bus(b)

    def find(self, target: Target, among: Collection[str], noun: str) -> tuple[str, ...]:
        """The full names, of those in `among`, that a name or a bus pair stands for."""
        readings = self._readings(target)
        fitting = {
            found: spelling
            for spelling, names in readings.items()
            if (found := tuple(name for name in names if name in among))
        }
        if len(fitting) == 1:
            return next(iter(fitting))
        written = label(target)
        if fitting:
            ways = " or ".join(fitting.values())
            raise InputError(f"{quoted(written)} can mean several things. Write {ways}.")
        if readings:
            other = next(iter(readings.values()))[0]
            what = f"{other} is" if other == written.lower() else f"{quoted(written)} is {other},"
            raise InputError(f"{what} not a {noun}.")
        if any(name in self.feeder.buses for pair in self._splits(target) for name in pair):
            noun = "line" if noun.startswith("line") else noun
        hint = self._hint(target, among)
        if written.lower() in self.feeder.buses and noun.startswith("line"):
            hint = f" That is a bus: name a pair of buses, or an element.{hint}"
        raise InputError(f"feeder {self.feeder.name} has no {noun} {quoted(written)}.{hint}")

    def loads(self, written: str) -> tuple[tuple[str, ...], bool]:
        """The loads that a load's or a bus's name stands for, and whether it named a load."""
        name = written.lower()
        kind, _, short = name.partition(".")
        short = short if kind in ("load", "bus") and short else name
        load = f"load.{short}" if f"load.{short}" in self and name != f"bus.{short}" else None
        at_bus = self._loads_at.get(short, []) if name != f"load.{short}" else []
        if load and at_bus and at_bus != [load]:
            raise InputError(
                f"{quoted(written)} is both a load and a bus. Write load.{short} or bus.{short}."
            )
        if load or at_bus:
            return ((load,), True) if load else (tuple(at_bus), False)
        if short in self.feeder.buses and kind != "load":
            raise InputError(f"bus {quoted(short)} of feeder {self.feeder.name} has no load.")
        hint = self.findings.hint(
            short, lambda: {*self._loads_at, *(x.name.partition(".")[2] for x in self.feeder.loads)}
        )
        raise InputError(f"feeder {self.feeder.name} has no load or bus {quoted(written)}.{hint}")

    def _splits(self, target: Target) -> list[tuple[str, str]]:
        """Every way to read the target as two names, since bus names may have hyphens."""
        if not isinstance(target, str):
            return [(target[0].lower(), target[1].lower())]
        text = _DASHES.sub("-", target.lower())
        cuts = [i for i, character in enumerate(text[:-1]) if character == "-" and i]
        return [(text[:i].strip(), text[i + 1 :].strip()) for i in cuts]

    def _readings(self, target: Target) -> dict[str, list[str]]:
        """What the target can mean, by the spelling that would mean only that."""
        if isinstance(target, str) and target.lower() in self:
            return {target.lower(): [target.lower()]}
        kinds = self._kinds if isinstance(target, str) else ()
        named = [name for kind in kinds if (name := f"{kind}.{label(target).lower()}") in self]
        pairs = {f"[{a}, {b}]": self.between(a, b) for a, b in self._splits(target)}
        return {name: [name] for name in named} | {k: v for k, v in pairs.items() if v}

    def _hint(self, target: Target, among: Collection[str]) -> str:
        """Offers valid targets of the same form as this one; for a pair, those that share a bus."""
        written = label(target).lower()
        near: list[str] = []
        for a, b in self._splits(target):
            near += [f"{a}-{bus}" for bus in self._neighbours(a, among)]
            near += [f"{bus}-{b}" for bus in self._neighbours(b, among)]
        if near:
            # Swapped digits are the likeliest slip.
            near.sort(
                key=lambda pair: (
                    sorted(pair) != sorted(written),
                    -SequenceMatcher(None, written, pair).ratio(),
                )
            )
            return " Did you mean " + " or ".join(f'"{pair}"' for pair in near[:2]) + "?"

        def spellings() -> Iterable[str]:
            if "." in written:
                return among
            pairs = (f"{a}-{b}" for a, joined in self._between.items() for b in joined)
            return [*(name.partition(".")[2] for name in among), *(pairs if "-" in written else ())]

        return self.findings.hint(written, spellings)

    def _neighbours(self, bus: str, among: Collection[str]) -> list[str]:
        joined = self._between.get(bus, {})
        return [other for other, names in joined.items() if any(name in among for name in names)]
