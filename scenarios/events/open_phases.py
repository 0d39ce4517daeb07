"""Outages of some phases of a line or switch, as the phase column of a log gives them.

Damage takes out a whole element. So where a log needs it, the feeder gets an element for each
phase: a link at the far end of the line, and behind it a tap that can be faulted.

    near ==== line.sa ==== sa_phases ---- line.sa_phase_b ---- far.2 ---- line.sa_fault_b
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import GROUND, Element, Feeder
from ...feeders_dss.script.script import Command
from ...feeders_dss.script.syntax import quoted
from ..assets.equipment import read_script
from ..assets.lookup import phase_nodes
from ..reading.values import plain

_ALL = ("", "-", "n/a", "all", "3", "123", "three", "3p")
_WORDS = re.compile(r"phases?|\bph\b|(?<=[\d ])ph|\band\b|\bto\b|ground|earth|[øφ]")
_LETTERS = ("abc", "ryb", "rwb", "rst", "uvw")
_LINK = "phases=1 r1=0.0001 r0=0.0001 x1=0 x0=0 c1=0 c0=0 length=1 units=none"


def read_phases(cells: Iterable[str]) -> dict[str, str | None]:
    """The phases of each cell of a column, as letters of ABC; None if they cannot be read.

    The whole column tells its letters, since B is the third phase among red, yellow and blue.
    """
    bare = {cell: re.sub(r"[\W_]", "", _WORDS.sub("", plain(cell))) for cell in set(cells)}
    named = {cell: re.sub(r"[gne]$", "", text) for cell, text in bare.items()}
    letters = max(_LETTERS, key=lambda own: sum({*text} <= {*own} for text in named.values()))
    found: dict[str, str | None] = {}
    for cell, text in named.items():
        own = "123" if re.fullmatch(r"l[123](?:l?[123])*", text) else letters
        marks = {*text.replace("l", "")} if own == "123" else {*text}
        if plain(cell) in _ALL or bare[cell] in _ALL:
            found[cell] = "ABC"
        elif marks and marks <= {*own}:
            found[cell] = "".join("ABC"[n] for n, mark in enumerate(own) if mark in marks)
        else:
            found[cell] = None
    return found


@dataclass(frozen=True, eq=False)
class PhaseLinks:
    """The links and taps that a feeder has been given."""

    feeder: Feeder
    """The feeder as it was before the links and taps were added."""
    links: Mapping[str, Mapping[str, tuple[str, str]]] = field(default_factory=dict)
    """The names of the link and of the tap, by line and by phase."""

    def of(self, name: str, phases: str) -> list[tuple[str, str]]:
        """The link and the tap of each of these phases that a line has."""
        return [pair for phase, pair in self.links.get(name, {}).items() if phase in phases]


def element_phases(feeder: Feeder, element: Element) -> str:
    """The letters of the phases that an element has at its first terminal."""
    nodes = phase_nodes(feeder.buses[element.buses[0]])
    return "".join(letter for letter, node in nodes.items() if node in element.nodes[0])


def with_links(feeder: Feeder, outages: Collection[tuple[str, str]]) -> tuple[Feeder, PhaseLinks]:
    """The feeder with what it takes to put these phases of these elements out, and no others."""
    if not outages:
        return feeder, PhaseLinks(feeder)
    from ...feeders_dss.grid.network import Network

    closed = (branch for branch in Network(feeder).branches if not branch.normally_open)
    far = {e.name: (e, b.buses[-1]) for b in closed for e in b.elements if e.kind == "line"}
    partly_out = {
        name
        for name, phases in outages
        if name in far and not {*phases}.issuperset(phase_nodes(feeder.buses[far[name][1]]))
    }
    texts, links, points = [], {}, dict(feeder.script.coordinates)
    for element, bus in (far[name] for name in sorted(partly_out)):
        commands, links[element.name], buses = _linked(feeder, element, bus)
        base_kv = feeder.buses[bus].base_kv
        texts += [*commands, "MakeBusList"]
        texts += [f"SetkVBase bus={quoted(new)} kVLN={base_kv!r}" for new in buses]
        points |= dict.fromkeys(buses, points[bus]) if bus in points else {}
    if not texts:
        return feeder, PhaseLinks(feeder)
    added = (*feeder.script.commands, *map(Command, texts))
    linked = read_script(replace(feeder.script, commands=added, coordinates=points), compare=False)
    linked = replace(linked, warnings=feeder.warnings, comparison=feeder.comparison)
    return linked, PhaseLinks(feeder, links)


def _linked(
    feeder: Feeder, line: Element, far: str
) -> tuple[list[str], dict[str, tuple[str, str]], list[str]]:
    """The commands that give a line its links and taps, their names by phase, and the new buses."""
    stem, terminal = re.sub(r"[^\w-]", "_", line.name.partition(".")[2]), line.buses.index(far)
    numbers = {node: number for number, node in feeder.buses[far].nodes.items()} | {GROUND: 0}
    letters = {node: letter for letter, node in phase_nodes(feeder.buses[far]).items()}
    middle, nodes = f"{stem}_phases", line.nodes[terminal]
    ends = "".join(f".{numbers[node]}" for node in nodes)
    commands = [f"Edit {quoted(line.name)} bus{terminal + 1}={middle}{ends}"]
    names, buses = {}, [middle]
    for node in (node for node in dict.fromkeys(nodes) if node != GROUND):
        number, mark = numbers[node], letters.get(node, str(numbers[node])).lower()
        link, tap, end = f"{stem}_phase_{mark}", f"{stem}_fault_{mark}", quoted(f"{far}.{number}")
        commands.append(f"New Line.{link} bus1={middle}.{number} bus2={end} {_LINK}")
        if node in letters:
            commands.append(f"New Line.{tap} bus1={end} bus2={tap}.{number} {_LINK}")
            names[letters[node]] = f"line.{link}", f"line.{tap}"
            buses.append(tap)
    new = {*buses, *(name for pair in names.values() for name in pair)}
    if taken := sorted(new & {*feeder.buses, *(element.name for element in feeder.elements)}):
        raise InputError(
            f"the phases of {line.name} need the name {taken[0]}, which the feeder uses. Rename "
            "that, or leave the log's phase empty."
        )
    return commands, names, buses
