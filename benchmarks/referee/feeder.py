"""The user's feeder file in plain OpenDSS, with the equipment that the scenario adds to it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

from .record import CannotJudge

_PROTECTION = ("SwtControl", "Recloser", "Relay", "Fuse")
_DER_CONTROLS = ("InvControl", "ExpControl")
_ENGINE_DEFAULT_A = (400.0, 600.0)
_DEFAULT_EMERGENCY = 1.5


@dataclass
class Branch:
    """A line, transformer, or series reactor or capacitor."""

    name: str
    buses: list[str]
    nodes: list[list[int]]
    """The node numbers of each terminal's conductors."""
    normally_open: bool
    is_switch: bool
    by_phase: bool
    """Whether each conductor feeds only its own counterpart, as a delta winding does not."""
    earths: list[str]
    """The buses on which it has an earthed winding."""
    rating_a: float
    emergency: float
    """The emergency rating over the normal one."""


@dataclass(frozen=True)
class Load:
    name: str
    bus: str
    nodes: list[int]
    kva: complex


@dataclass(frozen=True)
class Der:
    name: str
    bus: str
    nodes: list[int]
    delta: bool
    renewable: bool
    normal_kva: complex
    """What it gives unless it is told otherwise. For sun and wind, only the ratio counts."""
    keys: Mapping[str, str]
    """Its entry in the scenario."""


@dataclass(frozen=True)
class Regulator:
    winding: int
    neutral_ratio: float
    step: float
    lowest: float
    highest: float


@cache
def engine() -> Any:
    """One OpenDSS serves all verdicts, since the bindings never free one."""
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowChangeDir(False)
    return dss


class Feeder:
    def __init__(self, file: Path, scenario: Mapping[str, Any], ders: Mapping[str, str]) -> None:
        """`ders` gives the kind of each DER that the run managed."""
        self.dss = dss = engine()
        self.scenario = scenario
        try:
            dss.Text.Commands(["clear", f'redirect "{file.resolve()}"'])
        except opendssdirect.DSSException as error:
            raise CannotJudge(f"plain OpenDSS cannot read {file}: {error}") from None
        controls = "off" if dss.Solution.ControlMode() < 0 else "static"
        dss.Text.Command(f"set mode=snapshot controlmode={controls} maxiterations=200")
        dss.Text.Command("set maxcontroliter=200 tolerance=0.00001")
        switched = {self.ask(f"{name}.switchedobj") for name in self._enabled(*_PROTECTION)}
        self.protected = {
            kind: {self.ask(f"{name}.switchedobj") for name in self._enabled(kind)}
            for kind in ("Relay", "Recloser", "Fuse")
        }
        """The branches that the file's relays, reclosers and fuses open."""
        self.disable(self._enabled(*_PROTECTION[1:]))
        self.settle()
        self.disable(self._enabled(*_PROTECTION))
        self.base_kv = dict(self._bases())
        self.ders = {name: self._der(name, kind) for name, kind in ders.items()}
        self.disable(self._enabled(*_DER_CONTROLS))
        self.disable(name for name in ders if not name.startswith("der."))
        self.loads = [self._load(name) for name in self._enabled("Load")]
        self.regulators = dict(self._regulators())
        self.capacitors = self._enabled("Capacitor")
        self.controlled_capacitors = {
            f"capacitor.{self.ask(f'{name}.capacitor').removeprefix('capacitor.')}"
            for name in self._enabled("CapControl")
        }
        added = set(self._add_switches())
        self.sources = {name: self._terminals(name)[0] for name in self._enabled("Vsource")}
        """The bus and the nodes of each connection to the grid."""
        self.branches = {branch.name: branch for branch in self._branches(switched)}
        self.operable = added | self._operable()
        self.stated_a = {
            name: float(amperes)
            for given, amperes in scenario["limits"]["ratings_a"].items()
            for name in self.named(given)
        }
        for name, amperes in self.stated_a.items():
            self.branches[name].rating_a = amperes

    def ask(self, what: str) -> str:
        self.dss.Text.Command(f"? {what}")
        return str(self.dss.Text.Result()).lower()

    def widen_load_bands(self, low_pu: float, high_pu: float) -> None:
        """Lets each load keep its model in this band, but for an edge that it is already beyond."""
        loads = self.dss.Loads
        for load in self.loads:
            v_pu = self._select_across_pu(load.name)
            if not any(0.01 < v < loads.Vminpu() for v in v_pu):
                loads.Vminpu(min(loads.Vminpu(), low_pu))
            if max(v_pu) <= loads.Vmaxpu():
                loads.Vmaxpu(max(loads.Vmaxpu(), high_pu))

    def _select_across_pu(self, name: str) -> list[float]:
        """Makes the load the active one, and gives the voltage across each of its phases."""
        loads = self.dss.Loads
        loads.Name(name.partition(".")[2])
        volts, count = np.array(self.dss.CktElement.Voltages()).view(complex), loads.Phases()
        across = volts - (np.roll(volts, -1) if loads.IsDelta() else volts[-1])
        rated_v = 1000 * loads.kV() / (3**0.5 if count > 1 and not loads.IsDelta() else 1)
        return (abs(across[:count]) / rated_v).tolist()

    def disable(self, names: Iterable[str]) -> None:
        for name in names:
            self.dss.Text.Command(f'edit "{name}" enabled=no')

    def settle(self) -> None:
        """Solves with the file's own controls. Where they hunt, their last position stands."""
        try:
            self.dss.Solution.Solve()
        except opendssdirect.DSSException as error:
            if "control iterations" not in str(error).lower():
                raise

    def named(self, given: str | list[str]) -> list[str]:
        """The branches that a scenario means by a name or by a pair of buses."""
        text = (given if isinstance(given, str) else "-".join(given)).lower()
        return [name for name in self.branches if text in (name, name.partition(".")[2])] or [
            name
            for name, branch in self.branches.items()
            if text in ("-".join(branch.buses[:2]), "-".join(branch.buses[1::-1]))
        ]

    def _all(self, *kinds: str) -> list[str]:
        names = []
        for kind in kinds:
            self.dss.Circuit.SetActiveClass(kind)
            if self.dss.ActiveClass.Count():
                names += [f"{kind}.{name}".lower() for name in self.dss.ActiveClass.AllNames()]
        return names

    def _enabled(self, *kinds: str) -> list[str]:
        return [name for name in self._all(*kinds) if self._element(name).Enabled()]

    def _element(self, name: str) -> Any:
        self.dss.Circuit.SetActiveElement(name)
        return self.dss.CktElement

    def _terminals(self, name: str) -> list[tuple[str, list[int]]]:
        """Nodes that a bus name leaves out are 1, 2, 3 for phases and 0 for a neutral."""
        element, terminals = self._element(name), []
        phases, conductors = element.NumPhases(), element.NumConductors()
        usual = [*range(1, phases + 1), *[0] * (conductors - phases)]
        for text in element.BusNames():
            bus, *given = text.lower().split(".")
            terminals.append((bus, [*map(int, given), *usual[len(given) :]][:conductors]))
        return terminals

    def _bases(self) -> Iterator[tuple[str, float]]:
        for bus in self.dss.Circuit.AllBusNames():
            self.dss.Circuit.SetActiveBus(bus)
            yield bus, self.dss.Bus.kVBase()

    def _load(self, name: str) -> Load:
        self.dss.Loads.Name(name.partition(".")[2])
        kva = complex(self.dss.Loads.kW(), self.dss.Loads.kvar())
        return Load(name, *self._terminals(name)[0], kva)

    def _der(self, name: str, kind: str) -> Der:
        bare, renewable = name.partition(".")[2], kind in ("pv", "wind")
        keys = next(
            (
                entry
                for entry in self.scenario["ders"]
                if (entry.get("element") or entry["name"]).lower() in (name, bare)
            ),
            {},
        )
        if name.startswith("der."):
            bus, nodes = keys["bus"].lower(), [" ABC".index(phase) for phase in keys["phases"]]
            delta, normal_kva = keys["connection"] == "delta", 0j
        else:
            (bus, nodes), element = self._terminals(name)[0], self._element(name)
            normal_kva = -complex(*element.TotalPowers()[:2]) if element.Enabled() else 0j
            nodes = [node for node in nodes if 0 < node <= 3]
            delta = len(nodes) > element.NumPhases() or self.ask(f"{name}.conn") == "delta"
        if power_factor := float(keys.get("power_factor", 0)):
            normal_kva = complex(1, math.copysign(math.sqrt(power_factor**-2 - 1), power_factor))
        return Der(name, bus, nodes, delta, renewable, normal_kva, keys)

    def _regulators(self) -> Iterator[tuple[str, Regulator]]:
        controls, transformers = self.dss.RegControls, self.dss.Transformers
        for name in self._enabled("RegControl"):
            controls.Name(name.partition(".")[2])
            transformers.Name(controls.Transformer())
            transformers.Wdg(winding := controls.TapWinding())
            low, high, ratio = transformers.MinTap(), transformers.MaxTap(), transformers.Tap()
            step = (high - low) / transformers.NumTaps()
            neutral = ratio - step * round((ratio - 1) / step)
            regulator = Regulator(winding, neutral, step, (low - 1) / step, (high - 1) / step)
            if controls.MaxTapChange():
                yield f"transformer.{transformers.Name().lower()}", regulator

    def _add_switches(self) -> Iterator[str]:
        switches = list(self.scenario["switches"]["add"])
        for keys in self.scenario["substations"]:
            name, kv = keys["name"].lower(), self.base_kv[keys["bus"].lower()]
            self.base_kv[name] = kv
            self.dss.Text.Command(
                f"new vsource.{name} bus1={name} basekv={kv * 3**0.5} pu={keys['voltage_pu']} "
                "r1=0 x1=0.0001 r0=0 x0=0.0001"
            )
            switches.append({"name": f"to_{name}", "between": [name, keys["bus"]], "phases": "ABC"})
        for keys in switches:
            ends = self._buses(keys["between"])
            name = f"line.{keys.get('name') or '_'.join(['sw', *ends])}".lower()
            nodes = [" ABC".index(phase) for phase in keys.get("phases", "")]
            nodes = nodes or sorted(self._phases(ends[0]) & self._phases(ends[1]))
            bus1, bus2 = (".".join([bus, *map(str, nodes)]) for bus in ends)
            r, x = keys.get("r_ohm", 1e-4), keys.get("x_ohm", 1e-4)
            rating_a = float(keys.get("rating_a", 0))
            self.dss.Text.Command(
                f"new {name} phases={len(nodes)} bus1={bus1} bus2={bus2} r1={r} x1={x} r0={r} "
                f"x0={x} c1=0 c0=0 length=1 normamps={rating_a} emergamps=0"
            )
            if keys.get("normally") != "closed":
                self.dss.Text.Command(f"open {name} 1")
            yield name

    def _buses(self, between: str | list[str]) -> list[str]:
        if not isinstance(between, str):
            return [bus.lower() for bus in between]
        text = between.lower()
        splits = ([text[:k], text[k + 1 :]] for k, mark in enumerate(text) if mark == "-")
        return next(pair for pair in splits if set(pair) <= self.base_kv.keys())

    def _phases(self, bus: str) -> set[int]:
        self.dss.Circuit.SetActiveBus(bus)
        return set(self.dss.Bus.Nodes()) & {1, 2, 3}

    def _branches(self, switched: set[str]) -> Iterator[Branch]:
        for name in self._all("Line") + self._enabled("Transformer", "Reactor", "Capacitor"):
            buses, nodes = map(list, zip(*self._terminals(name), strict=True))
            if len(set(buses)) == 1:
                continue
            element, is_line = self._element(name), name.startswith("line.")
            phases = range(1, element.NumPhases() + 1)
            is_open = not element.Enabled() or any(
                all(element.IsOpen(end + 1, phase) for phase in phases) for end in range(len(buses))
            )
            element.Enabled(True)
            rating_a, emergency_a = element.NormalAmps(), element.EmergAmps()
            emergency = emergency_a / rating_a if emergency_a and rating_a else _DEFAULT_EMERGENCY
            earths, by_phase = [], True
            if name.startswith("transformer."):
                self.dss.Transformers.Name(name.partition(".")[2])
                for winding, bus in enumerate(buses):
                    self.dss.Transformers.Wdg(winding + 1)
                    wye = len(phases) == 1 or not self.dss.Transformers.IsDelta()
                    earths += [bus] if wye and not set(nodes[winding]) <= {1, 2, 3} else []
                by_phase = len(phases) > 1 and len(earths) == len(buses)
            elif not is_line or self._is_unrated(name, rating_a, emergency_a):
                rating_a = 0.0
            is_switch = name in switched or (is_line and self.ask(f"{name}.switch")[0] in "ty")
            yield Branch(
                name, buses, nodes, is_open, is_switch, by_phase, earths, rating_a, emergency
            )

    def _is_unrated(self, line: str, *amperes: float) -> bool:
        """OpenDSS's default of 400 A is a rating only where the line or its code states it."""
        if amperes != _ENGINE_DEFAULT_A:
            return False
        code = self.ask(f"{line}.linecode")
        self.dss.Circuit.SetActiveClass("linecode" if code else "line")
        self.dss.ActiveClass.Name(code or line.partition(".")[2])
        return "NormAmps" not in json.loads(self.dss.Element.ToJSON())

    def _operable(self) -> set[str]:
        listed, operable = self.scenario["switches"]["operable"], set()
        for given in [listed] if isinstance(listed, str) else listed:
            if given == "all_lines":
                operable |= {name for name in self.branches if name.startswith("line.")}
            if given in ("declared", "all_lines"):
                operable |= {n for n, b in self.branches.items() if b.is_switch or b.normally_open}
            else:
                operable.update(self.named(given))
        return operable
