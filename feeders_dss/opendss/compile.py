"""Build the circuit of a script in an OpenDSS context of its own."""

from __future__ import annotations

import math
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from dss import DSSException

from ..activity import activity, advanced
from ..errors import InputError, Problem
from ..script.script import Command, Script
from ..script.syntax import quoted, split
from .context import new_context
from .idle_controls import idle_controls
from .voltage_bases import SQRT3, doubtful_buses, engine_bases_kv, is_misread, rated_bases_kv

MICRO_OHM = "r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0 length=0.001 units=none"
"""The properties of a line that stands for a perfect connection."""

_SOLVING = ("Solve", "CalcVoltageBases", "AllocateLoads", "MakeBusList", "ReprocessBuses")
_NEW_CIRCUIT = re.compile(r"New \W?Circuit\.", re.IGNORECASE)
_UNCHECKED, _CHECKED = "Set allowduplicates=yes", "Set allowduplicates=no"
"""A script's names are unique, so the engine need not search for each new one in quadratic time.

Once the circuit is built it checks again.
"""
_BLOCK = 2000
"""The number of commands in one call. The engine copies them all, and keeps that memory."""
_SINGULAR_IMPEDANCE = 183
_CONTROLS_DID_NOT_SETTLE = 485


@activity("Compiling the feeder")
def compile_script(script: Script, as_run: Callable[[str], str] = str) -> tuple[Any, Script]:
    """A new context that holds the circuit, and the script as it was really run.

    The circuit is in snapshot mode, with its bus list made and a voltage base on every bus. The
    returned script compiles again without repairs. The engine gets each command `as_run` makes it.
    """
    build = _Build(script, as_run)
    if build.run_in_blocks():
        return build.dss, build.finish()
    while True:
        build = _Build(script, as_run)
        mended = build.run()
        if mended is None:
            return build.dss, build.finish()
        script = mended


@activity("Compiling the feeder")
def rebuild(script: Script, solves: bool = True) -> Any:
    """A new context with the circuit of a script that `compile_script` has returned.

    Without `solves`, it skips the script's Solve commands, which on a large feeder are slow.
    """
    dss = new_context()
    texts = [c.text for c in script.commands if solves or c.text != "Solve"]
    start = next(k for k, text in enumerate(texts) if _NEW_CIRCUIT.match(text))
    texts.insert(start + 1, _UNCHECKED)
    _run_all(dss, [*texts, _CHECKED], 0, len(texts))
    dss.Text.Command("MakeBusList")
    return dss


def _run_all(dss: Any, commands: list[str], done: int, total: int) -> None:
    """Runs the commands that follow those `done`, of a script that has a `total`."""
    for first in range(0, len(commands), _BLOCK):
        advanced(done + first, total)
        dss.Text.Commands("\n".join(commands[first : first + _BLOCK]))


class _Build:
    def __init__(self, script: Script, as_run: Callable[[str], str]) -> None:
        self.script, self.as_run = script, as_run
        self.dss = new_context()
        self.commands: list[Command] = []
        self.warnings = list(script.warnings)
        self.bases_listed = self.bases_calculated = False
        self.bases_by_hand: dict[str, Command] = {}
        self.bases_guessed: dict[str, float] = {}

    def run_in_blocks(self) -> bool:
        """Run the script with few calls to the engine. False if it fails, which `run` explains."""
        try:
            for defines, commands in groupby(self.script.commands, _only_defines):
                if defines:
                    done, total = len(self.commands), len(self.script.commands)
                    self.commands += (block := list(commands))
                    _run_all(self.dss, [self.as_run(c.text) for c in block], done, total)
                else:
                    for command in commands:
                        self.execute(command)
        except DSSException:
            return False
        return True

    def run(self) -> Script | None:
        """Run the script. After a harmless failure, return a mended one to start again with."""
        for index, command in enumerate(self.script.commands):
            try:
                self.execute(command)
            except DSSException as error:
                rest = self.script.commands[index:]
                if error.args[0] == _CONTROLS_DID_NOT_SETTLE:
                    self.warn("the controls do not settle here; this Solve is skipped.", command)
                    rest = rest[1:]
                elif error.args[0] != _SINGULAR_IMPEDANCE or not self.mend_lines():
                    raise self.refusal(error, command) from error
                commands = (*self.commands, *rest)
                return replace(self.script, commands=commands, warnings=tuple(self.warnings))
        return None

    def finish(self) -> Script:
        try:
            self.dss.Text.Command(_CHECKED)
            self.mend_lines()
            self.mend_controls()
            self.dss.Text.Command("MakeBusList")
            if not self.bases_listed:
                self.list_rated_bases()
            elif not self.bases_calculated:
                self.calculate_bases()
            self.complete_bases()
        except DSSException as error:
            raise self.refusal(error, Command("", self.script.path)) from error
        # Whether the engine lowers the case of accented letters depends on the locale.
        buses = {bus.lower(): sys.intern(bus) for bus in self.dss.Circuit.AllBusNames()}
        given = self.script.coordinates.items()
        coordinates = {buses[bus.lower()]: xy for bus, xy in given if bus.lower() in buses}
        if self.script.coordinates and not coordinates:
            self.warn("the coordinates name no bus of this circuit.", Command(""))
        return replace(
            self.script,
            commands=tuple(self.commands),
            coordinates=coordinates,
            warnings=tuple(self.warnings),
        )

    def execute(self, command: Command) -> None:
        if self.commands and command.text.startswith(_SOLVING):
            self.mend_controls()
        self.dss.Text.Command(self.as_run(command.text))
        if _NEW_CIRCUIT.match(command.text):
            self.dss.Text.Command(_UNCHECKED)
        self.commands.append(command)
        start = command.text[:20].lower()
        if start.startswith("set voltagebases"):
            self.bases_listed = True
        elif start.startswith("calcv"):
            self.bases_calculated = True
            self.bases_by_hand = {}
            self.bases_guessed = doubtful_buses(self.dss)
        elif start.startswith("setkvbase"):
            for parameter in split(command.text)[1:2]:
                self.bases_by_hand[parameter.value.lower()] = command

    def warn(self, message: str, command: Command) -> None:
        self.warnings.append(Problem(message, command.file or self.script.path, command.line))

    def mend_lines(self) -> bool:
        """Give an impedance to each line without one, whether it is in service or not."""
        names = _singular_lines(self.dss)
        origins = self.definitions(f"line.{name}" for name in names)
        for name in names:
            origin = origins.get(f"line.{name}", Command(""))
            self.warn(f"Line.{name} has no impedance; it is given one micro-ohm.", origin)
            self.execute(replace(origin, text=f"Edit {quoted(f'Line.{name}')} {MICRO_OHM}"))
        return bool(names)

    def mend_controls(self) -> None:
        """Take what is out of service from the controls, before the engine looks for it."""
        for name, properties, message in list(idle_controls(self.dss)):
            origin = self.definitions([name.lower()]).get(name.lower(), Command(""))
            self.warn(message, origin)
            self.execute(replace(origin, text=f"Edit {quoted(name)} {properties}"))

    def list_rated_bases(self) -> None:
        rated = rated_bases_kv(self.dss, {})
        levels = " ".join(f"{kv * SQRT3:.6g}" for kv in sorted(set(rated.values()), reverse=True))
        message = f"the file lists no voltage bases; its ratings give {levels} kV."
        self.warn(message, Command(""))
        self.execute(Command(f"Set voltagebases=[{levels}]"))
        self.calculate_bases()
        bases = engine_bases_kv(self.dss)
        self.set_bases([bus for bus in bases if bus not in self.bases_by_hand], bases, rated)

    def calculate_bases(self) -> None:
        by_hand = self.bases_by_hand
        self.execute(Command("CalcVoltageBases"))
        for command in by_hand.values():
            self.execute(command)

    def complete_bases(self) -> None:
        """Set the bases of buses that were dead, or not yet there, when the file set the others."""
        bases = engine_bases_kv(self.dss)
        guessed = {b: pu for b, pu in self.bases_guessed.items() if b not in self.bases_by_hand}
        sound = {bus: kv for bus, kv in bases.items() if kv > 0 and bus not in guessed}
        if len(sound) == len(bases):
            return
        rated = rated_bases_kv(self.dss, sound)
        wrong = [
            bus
            for bus, kv in bases.items()
            if bus not in sound
            and not (kv and bus in rated and not is_misread(guessed[bus], kv, rated[bus]))
        ]
        self.set_bases(wrong, bases, rated)

    def set_bases(self, buses: list[str], bases: dict[str, float], rated: dict[str, float]) -> None:
        # A bus that no branch joins to a source can only be given some base.
        wanted = {bus: rated.get(bus) or bases[bus] or max(rated.values()) for bus in buses}
        wrong = [bus for bus in buses if not math.isclose(wanted[bus], bases[bus], rel_tol=1e-4)]
        if wrong:
            self.execute(Command("MakeBusList"))
        for bus in wrong:
            self.execute(Command(f"SetkVBase bus={quoted(bus)} kvln={wanted[bus]:.10g}"))

    def definitions(self, elements: Iterable[str]) -> dict[str, Command]:
        """The New command of each of these elements, named in lower case."""
        wanted = set(elements)
        found: dict[str, Command] = {}
        for command in self.commands if wanted else ():
            words = split(command.text[:200])
            if len(words) > 1 and words[1].value.lower() in wanted:
                found.setdefault(words[1].value.lower(), command)
        return found

    def refusal(self, error: DSSException, command: Command) -> InputError:
        """The engine's complaint in one line, at the element that it names if it names one."""
        message = error.args[1]
        if part := re.search(r"Error Description:(.*?)Probable Cause:", message, re.DOTALL):
            message = part[1]
        message = " ".join(message.split())[:300].rstrip(".!")
        if not command.text.startswith(("New", "Edit", "~")):
            named = re.findall(r'(\w+)(?:\.| ")([^\s":]+)', message)
            origins = self.definitions(f"{kind}.{name}".lower() for kind, name in named)
            command = next(iter(origins.values()), command)
        remedy = "Correct this line." if command.line else "Correct the feeder."
        if self.script.origin != "OpenDSS":
            remedy = f"Check its impedances and ratings in the {self.script.origin} tables."
        file = command.file or self.script.path
        return InputError(Problem(f"OpenDSS reports: {message}. {remedy}", file, command.line))


def _only_defines(command: Command) -> bool:
    """Whether a command makes or changes an element, so that nothing must be done about it."""
    return command.text.startswith(("New ", "~ ", "Edit ")) and not _NEW_CIRCUIT.match(command.text)


def _singular_lines(dss: Any) -> list[str]:
    """The lines whose impedance matrix has no inverse."""
    lines = dss.Lines
    singular, by_matrix = [], defaultdict(list)  # most lines share the matrices of a few codes
    for index in range(lines.Count()):
        lines.Idx(index + 1)
        if lines.Length() == 0:
            singular.append(index)
        elif not (lines.Geometry() or lines.Spacing()):
            by_matrix[lines.RMatrix().tobytes(), lines.XMatrix().tobytes()].append(index)
    by_size = defaultdict(list)
    for (r, x), indices in by_matrix.items():
        by_size[len(r)].append((np.frombuffer(r) + 1j * np.frombuffer(x), indices))
    for rows in by_size.values():
        z = np.nan_to_num([matrix for matrix, _ in rows])
        size = math.isqrt(z.shape[1])
        for k in np.flatnonzero(np.linalg.matrix_rank(z.reshape(-1, size, size)) < size):
            singular += rows[k][1]
    names = lines.AllNames() if singular else []
    return [names[index] for index in sorted(singular)]
