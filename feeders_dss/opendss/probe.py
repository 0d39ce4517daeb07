"""Asks a compiled circuit about its elements."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import Problem
from ..grid.feeder import GROUND, Connection
from ..script.script import Script
from ..typing import Complexes


def complex_array(values: Any) -> Complexes:
    """OpenDSS's alternating real and imaginary parts as complex numbers."""
    return np.ascontiguousarray(values, dtype=float).view(np.complex128)


def numbers(text: str) -> tuple[float, ...]:
    """The numbers of an array, as the engine writes it."""
    return tuple(map(float, text.strip("[]() ").replace(",", " ").split()))


def _many(dss: Any) -> dict[str, Any]:
    """The classes that can have very many elements, which the engine is slow to find by name."""
    return {
        "line": dss.Lines,
        "load": dss.Loads,
        "transformer": dss.Transformers,
        "fuse": dss.Fuses,
    }


class Probe:
    """Asks a compiled circuit about its elements, mostly about the active one."""

    def __init__(self, dss: Any, script: Script) -> None:
        self.dss, self.script = dss, script
        self.warnings = list(script.warnings)
        self.setup: list[str] = []
        """The commands that bring a fresh circuit to where gridmend takes it over."""
        self.elements = [sys.intern(name.lower()) for name in dss.Circuit.AllElementNames()]
        self.names: dict[str, list[str]] = {}
        for name in self.elements:
            self.names.setdefault(name.partition(".")[0], []).append(name)
        self._numbered = {
            name: (group, number)
            for kind, group in _many(dss).items()
            for number, name in enumerate(self.names.get(kind, ()), 1)
        }
        self.nodes: tuple[str, ...] = ()

    def list_nodes(self) -> None:
        """Lists the circuit's nodes. Call it once no further element will be enabled."""
        self.nodes = tuple(name.lower() for name in self.dss.Circuit.AllNodeNames())
        self.index = {name: index for index, name in enumerate(self.nodes)}
        self._by_number = [GROUND] + [self.index[n.lower()] for n in self.dss.Circuit.YNodeOrder()]
        self._bus_of = [sys.intern(name.rpartition(".")[0]) for name in self.nodes]

    def run(self, *commands: str) -> None:
        """Runs these commands now, and notes them for every fresh circuit."""
        for command in commands:
            self.dss.Text.Command(command)
        self.setup += commands

    def warn(self, message: str) -> None:
        self.warnings.append(Problem(message, self.script.path))

    def select(self, name: str) -> bool:
        """Makes an element the active one, and says whether it is enabled.

        A line, load, transformer or fuse becomes the active one of its class too.
        """
        if numbered := self._numbered.get(name):
            numbered[0].Idx(numbered[1])
        else:
            self.dss.Circuit.SetActiveElement(name)
        return bool(self.dss.CktElement.Enabled())

    def each(self, *kinds: str) -> Iterator[str]:
        """The names of all elements of these classes."""
        return (name for kind in kinds for name in self.names.get(kind, ()))

    def enabled(self, *kinds: str) -> Iterator[str]:
        """Makes each enabled element of these classes the active one in turn."""
        return (name for name in self.each(*kinds) if self.select(name))

    def text(self, key: str) -> str:
        return str(self.dss.Properties.Value(key)).strip().lower()

    def number(self, key: str) -> float:
        return float(self.text(key))

    def flag(self, key: str) -> bool:
        return self.text(key) in ("yes", "true")

    def ask(self, name: str, key: str) -> str:
        """A property of any object, which need not be a circuit element."""
        kind, _, short = name.partition(".")
        self.dss.Circuit.SetActiveClass(kind)
        self.dss.ActiveClass.Name(short)
        return self.text(key)

    def winding(self, number: int, *keys: str) -> list[float]:
        """These properties of one winding, from 1, of the active Transformer or AutoTrans."""
        self.dss.Text.Command(f'edit "{self.dss.CktElement.Name()}" wdg={number}')
        return [self.number(key) for key in keys]

    def terminals(self, name: str) -> tuple[tuple[str, ...], tuple[tuple[int, ...], ...]]:
        """The bus of each terminal, and the node of each of its conductors."""
        element, by_number = self.dss.CktElement, self._by_number
        flat = tuple([by_number[n] for n in element.NodeRef().tolist()])
        width = element.NumConductors()
        nodes = tuple([flat[k : k + width] for k in range(0, len(flat), width)])
        highest = list(map(max, nodes))
        if GROUND in highest or name.startswith("autotrans."):
            return tuple(bus.partition(".")[0].lower() for bus in element.BusNames()), nodes
        return tuple(map(self._bus_of.__getitem__, highest)), nodes

    def connection(self, name: str, delta: bool) -> Connection:
        buses, terminals = self.terminals(name)
        return _connection(buses[0], terminals[0], self.dss.CktElement.NumPhases(), delta)

    def written_connection(self, delta: bool) -> Connection | None:
        """The connection of a disabled element; None if the circuit lacks one of its nodes."""
        element = self.dss.CktElement
        bus, *given = element.BusNames()[0].lower().split(".")
        phases, width = element.NumPhases(), element.NumConductors()
        usual = [str(k + 1) if k < phases else "0" for k in range(width)]
        ends = (given + usual[len(given) :])[:width]
        nodes = [GROUND if n == "0" else self.index.get(f"{bus}.{n}") for n in ends]
        found = tuple(node for node in nodes if node is not None)
        return _connection(bus, found, phases, delta) if len(found) == width else None

    def admittance(self) -> Complexes:
        y = self.dss.CktElement.YPrim().view(np.complex128)
        size = math.isqrt(len(y))
        return np.array(y.reshape(size, size).T)  # a view would keep a second array alive

    def open_conductors(self) -> tuple[tuple[int, int], ...]:
        """The open conductors, each as its terminal and its number there, from 1."""
        element = self.dss.CktElement
        return tuple(
            (terminal, conductor)
            for terminal in range(1, element.NumTerminals() + 1)
            if element.IsOpen(terminal, 0)
            for conductor in range(1, element.NumConductors() + 1)
            if element.IsOpen(terminal, conductor)
        )


def _connection(bus: str, nodes: tuple[int, ...], phases: int, delta: bool) -> Connection:
    if delta:
        pairs = [(nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(phases)]
    else:
        neutral = nodes[phases] if len(nodes) > phases else GROUND
        pairs = [(nodes[k], neutral) for k in range(phases)]
    return Connection(bus, tuple(pairs))
