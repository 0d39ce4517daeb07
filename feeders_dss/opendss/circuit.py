"""One OpenDSS context, solved for any state of its feeder."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from opendssdirect import DSSException

from ..grid.external import ExternalPower
from ..grid.feeder import Bus
from ..grid.network import Network, Supply
from ..grid.state import Conditions, State
from ..operation.controls import LocalControls
from ..operation.solution import Solution
from ..typing import Complexes
from .compile import rebuild
from .control_memory import ControlMemory
from .probe import numbers
from .read_solution import Meter
from .settling import solve
from .state_commands import Commands
from .take_control import TOLERANCES_PU

Solved = deque[tuple[Any, Conditions, Solution | None]]


@dataclass(eq=False)
class _Sent:
    """What an engine was last told, and what came of it."""

    open: frozenset[str]
    load_kva: Complexes
    der_kva: Complexes
    devices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    controls: dict[str, bool] = field(default_factory=dict)
    acted: bool = False
    """Whether a control acted in the last solution."""
    was_normal: bool = False
    """Whether all was switched as normal in the last solution."""
    as_compiled: bool = True
    """Whether regulators below their threshold face forward, as they do in a new circuit."""


_spare: WeakKeyDictionary[Bus, tuple[Any, Any, _Sent]] = WeakKeyDictionary()
"""The one engine that was handed on, with what it was built from and has been told since.

Its key is the first bus of its feeder, so that it is freed with that feeder and its variants.
"""


class Circuit:
    """Sends OpenDSS only what differs from the state that it solved last.

    `engine` is a context that already holds the feeder's script, in place of a new one.
    """

    def __init__(self, network: Network, local: LocalControls, engine: Any = None) -> None:
        self.network, self.feeder = network, network.feeder
        self.local = local if self.feeder.controls_on else LocalControls()
        self.held: frozenset[str] = frozenset()
        """The regulators and capacitors that stay where they are told, whatever `local` says."""
        self.commands = Commands(network)
        setup = "\n".join(self.commands.setup())
        self._built_from = self.feeder.script.commands, setup, threading.get_ident()
        """Circuits that agree in this can have the same engine, which must stay in its thread."""
        self._dss, self._sent = self._set_up(engine)
        self._normal = State.normal(self.feeder, Conditions.nominal(self.feeder))
        self._memory = ControlMemory(self._dss, network)
        self._meter = Meter(self._dss, network, self.commands)
        self._run = partial(_run, self._dss, self._meter)
        self._external = ExternalPower(self._dss, network, self._run)
        self.nominal = self.reset()
        """The healthy feeder at the values of its file."""

    def _set_up(self, engine: Any) -> tuple[Any, _Sent]:
        """An engine with the script and gridmend's additions."""
        feeder = self.feeder
        spare = _spare.pop(feeder.first_bus, None)
        if engine is None and spare and spare[0] == self._built_from:
            return spare[1], replace(spare[2], controls={})
        del spare  # frees its engine before the next is made
        engine = engine or rebuild(feeder.script, feeder.replays_solves)
        engine.Text.Commands(self._built_from[1])
        opened = frozenset(e.name for e in feeder.elements if e.normally_open)
        load_kva, der_kva = (np.full(len(k), np.nan, complex) for k in (feeder.loads, feeder.ders))
        return engine, _Sent(opened, load_kva, der_kva)

    def hand_on(self) -> None:
        """Leaves the engine to the next circuit of this feeder, which then need not compile.

        This circuit must have had no external power, and is not to be solved again.
        """
        _spare.clear()
        if not self.feeder.replays_solves:  # such a circuit depends on all that it has solved
            _spare[self.feeder.first_bus] = self._built_from, self._dss, self._sent

    def under(self, local: LocalControls) -> Self:
        """This circuit under other local controls. The two take turns on one engine."""
        other = copy(self)
        other.solved = deque(maxlen=1)
        other.local, other.held = local if self.feeder.controls_on else LocalControls(), frozenset()
        return other

    def reset(self) -> Solution | None:
        """Forgets all earlier solutions, so that the next ones are those of a new circuit."""
        nominal, normal = Conditions.nominal(self.feeder), self._normal
        self._memory.clear()
        self._memory.forget_directions()
        self._sent.devices, self._sent.acted, self._sent.was_normal = {}, False, False
        supply = self.network.supply(normal)
        self._sent.load_kva[~supply.buses[self.network.load_bus]] = self._sent.der_kva[:] = np.nan
        self._apply(normal, nominal, supply)
        self._dss.Solution.BuildYMatrix(2, True)
        self._dss.YMatrix.SolutionInitialized(False)
        self._meter.forget_node_order()
        self._sent.as_compiled = True
        self.solved: Solved = deque(maxlen=1)
        """The last solutions, which are given again without the engine. Circuits may share them."""
        solution = self._solve(normal, nominal)
        self._sent.as_compiled = False
        return solution

    def solve(self, state: State, conditions: Conditions) -> Solution | None:
        """The AC solution of a state, or None if the power flow does not converge.

        Local controls start from the state's taps and capacitors, and remember nothing else. Only
        from one normally switched state to the next does a regulator keep its direction, as it
        does in the user's file.
        """
        # Adding 0 makes -0.0 the same as 0.0.
        given = *vars(state).values(), conditions.load_scale, self.held
        key = [(v + 0).tobytes() if isinstance(v, np.ndarray) else v for v in given]
        for known, same, solution in self.solved:
            if known == key and same.same_as(conditions):
                return solution
        solution = self._solve(state, conditions)
        self.solved.appendleft((key, conditions, solution))
        return solution

    def _solve(self, state: State, conditions: Conditions) -> Solution | None:
        supply = self.network.supply(state)
        if self._sent.acted:
            self._memory.clear()
            self._put_capacitors_back()
        self._apply(state, conditions, supply)
        normal = (state.open, state.forming) == (self._normal.open, self._normal.forming)
        converges = partial(self._converges, supply, normal)
        converged = converges() or (self._open_floating(supply) and converges())
        self._sent.was_normal = normal and converged
        if not converged:
            return None
        if self.local != LocalControls():
            state = self._read_controls(state)
            self._sent.devices = self.commands.devices(state, supply, conditions)
        return self._meter.read(state, conditions, supply, self._sent.load_kva, self._sent.der_kva)

    def floating(self, state: State, conditions: Conditions) -> frozenset[str]:
        """The dead elements that must be open too, for OpenDSS to solve this state."""
        self.solved = deque(maxlen=1)  # so that the engine always holds what it remembers
        self._solve(state, conditions)
        return self._sent.open - state.open

    def _open_floating(self, supply: Supply) -> bool:
        """Opens what lies on dead buses that have no voltage at all, and says if there is any.

        A switch between two open lines has no way to earth, which makes the matrix singular.
        """
        voltages = zip(
            self._dss.Circuit.AllNodeNames(), self._dss.Circuit.AllBusMagPu(), strict=True
        )
        buses = {node.rpartition(".")[0].lower() for node, pu in voltages if not np.isfinite(pu)}
        buses -= {self.network.bus_names[bus] for bus in np.flatnonzero(supply.buses)}
        floating = {
            e.name for e in self.feeder.elements if buses.issuperset(e.buses)
        } - self._sent.open
        for name in sorted(floating):
            self._run(self.commands.switch(name, "open"))
        self._sent.open |= floating
        return bool(floating)

    def _apply(self, state: State, conditions: Conditions, supply: Supply) -> None:
        for name in sorted(state.open ^ self._sent.open):
            self._run(self.commands.switch(name, "open" if name in state.open else "close"))
        self._sent.open = state.open
        devices = self.commands.devices(state, supply, conditions)
        for name, commands in devices.items():
            if commands != self._sent.devices.get(name):
                self._run(commands)
        self._sent.devices = devices
        self._release_controls(supply)
        self._external.apply(conditions, supply)
        if self.feeder.clocked:
            self._dss.Solution.DblHour(conditions.shaped.hour if conditions.shaped else 0.0)
        load_kva = self.commands.load_kva(state, supply, conditions)
        matters = supply.buses[self.network.load_bus] | np.isnan(self._sent.load_kva)
        load_kva = np.where(matters, load_kva, self._sent.load_kva)
        _set_powers(self._dss.Loads, self._meter.load_numbers, self._sent.load_kva, load_kva)
        der_kva = self.commands.generator_kva(state, supply)
        _set_powers(
            self._dss.Generators, self._meter.generator_numbers, self._sent.der_kva, der_kva
        )
        self._sent.load_kva, self._sent.der_kva = load_kva, der_kva

    def _release_controls(self, supply: Supply) -> None:
        """Left alone, a dead or back-fed regulator would run to its last tap."""
        wanted = {}
        for regulator, branch in zip(
            self.feeder.regulators, self.network.regulator_branch, strict=True
        ):
            free = self.local.regulators and branch >= 0 and supply.branches[branch]
            free = free and regulator.name not in self.held
            free = free and (regulator.reversible or not supply.back_fed(branch))
            wanted.update(dict.fromkeys(regulator.controls, bool(free)))
        for shunt, bus in zip(self.feeder.shunts, self.network.shunt_bus, strict=True):
            free = self.local.capacitors and supply.buses[bus] and shunt.name not in self.held
            wanted.update(dict.fromkeys(shunt.controls, bool(free)))
        self._run(
            f'edit "{name}" enabled={"yes" if free else "no"}'
            for name, free in wanted.items()
            if free != self._sent.controls.get(name)
        )
        self._sent.controls = wanted

    def _converges(self, supply: Supply, normal: bool) -> bool:
        solution = self._dss.Solution
        tolerance_pu = solution.Convergence()
        try:
            if self._settles(supply, normal):
                return True
            # Start afresh, as the last solution may have been a bad start, and iterate to the
            # end before asking for less.
            solution.SolveDirect()
            solution.SolveNoControl()
            solution.Convergence(TOLERANCES_PU[-1])
            if self._settles(supply, normal):
                return True
        except DSSException:
            self._dss.Text.Command("get mode")  # lifts the engine's abort flag
        finally:
            solution.Convergence(tolerance_pu)
        self._sent.devices, self._sent.acted = {}, True  # the controls may have moved anything
        self._memory.forget_directions()
        return False

    def _settles(self, supply: Supply, normal: bool) -> bool:
        solution, memory = self._dss.Solution, self._memory
        if memory.has_reversible(self._sent.controls) and not (normal and self._sent.was_normal):
            solution.SolveNoControl()
            if not solution.Converged():
                return False
            if memory.face_the_flow(
                self._sent.controls, None if self._sent.as_compiled else supply
            ):
                self._put_capacitors_back()
        converged = solve(self._dss)
        self._sent.acted = self.local != LocalControls() and solution.ControlIterations() > 1
        if self._dss.CtrlQueue.QueueSize():  # they hunt
            memory.forget_directions()
        memory.note_solution()
        return converged

    def _put_capacitors_back(self) -> None:
        for shunt in self.feeder.shunts:
            self._run(self._sent.devices.get(shunt.name, ()) if shunt.controls else ())

    def _read_controls(self, state: State) -> State:
        dss, taps, shunts_on = self._dss, state.taps.copy(), state.shunts_on.copy()
        for index, regulator in enumerate(self.feeder.regulators):
            dss.Circuit.SetActiveElement(regulator.name)
            ratio = numbers(dss.Properties.Value("taps"))[regulator.terminal]
            taps[index] = round((ratio - regulator.ratio(0)) / regulator.step_pu)
        for index, shunt in enumerate(self.feeder.shunts):
            if shunt.controls:
                dss.Capacitors.Name(shunt.name.partition(".")[2])
                phases = dss.CktElement.NumPhases()
                closed = not all(dss.CktElement.IsOpen(1, k + 1) for k in range(phases))
                shunts_on[index] = closed * np.mean(dss.Capacitors.States())
        return replace(state, taps=taps, shunts_on=shunts_on)


def _run(dss: Any, meter: Meter, commands: Iterable[str]) -> None:
    for command in commands:
        dss.Text.Command(command)
        if "enabled=" in command:
            meter.forget_node_order()


def _set_powers(group: Any, numbers: list[int], old: Complexes, new: Complexes) -> None:
    changed = np.flatnonzero(old != new)
    for index, kva in zip(changed.tolist(), new[changed].tolist(), strict=True):
        group.Idx(numbers[index])
        group.kW(kva.real)
        group.kvar(kva.imag)
