"""Puts the feeder into one position, and solves it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .feeder import Der
from .wiring import Wiring

_DRIFT_PU = 5e-4


@dataclass(frozen=True, eq=False)
class Position:
    """All that one power flow depends on."""

    open: frozenset[str]
    forming: frozenset[str]
    taps: Mapping[str, float]
    capacitors: Mapping[str, float]
    """The share of each capacitor's steps that is on."""
    load_kva: np.ndarray
    der_kva: Mapping[str, complex]


@dataclass(frozen=True, eq=False)
class Flow:
    position: Position
    """Its taps and capacitors are where they settled."""
    v_pu: np.ndarray
    """The voltage of each vertex, or NaN if it is dead."""
    loading: np.ndarray
    """The share of its rating that each branch carries, or 0 if it has no rating."""
    source_kva: Mapping[str, complex]


class PowerFlow:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.feeder, self.dss = wiring, wiring.feeder, wiring.feeder.dss
        feeder, dss = self.feeder, self.dss
        self._vsources = {name: {name: float(feeder.ask(f"{name}.pu"))} for name in feeder.sources}
        """The Vsources of everything that can form an island, each with its voltage in pu."""
        self._injections = {name: f"referee_{k}" for k, name in enumerate(feeder.ders)}
        for der in feeder.ders.values():
            self._add(der, self._injections[der.name])
        dss.Text.Commands(["set loadmult=1 year=0", "makebuslist"])
        self._opened: set[str] = set()
        self._switch(set(wiring.normally_open))
        at = {name: k for k, name in enumerate(dss.Circuit.AllNodeNames())}
        self._node = np.array([at[f"{bus}.{node}"] for bus, node in wiring.index])
        self._against = np.array([at.get(self._reference(*key), -1) for key in wiring.index])
        self._base_v = 1000 * wiring.base_kv * np.where(wiring.earthed, 1, 3**0.5)
        self._base_v[wiring.base_kv == 0] = np.nan  # buses that nothing ever supplies
        self._rating_a = np.array([b.rating_a or np.inf for b in feeder.branches.values()])
        at = {name.lower(): k for k, name in enumerate(dss.PDElements.AllNames())}
        self._element = [at[name] for name in feeder.branches]
        self._rated_in_kva = dict(self._transformer_phases())

    def _transformer_phases(self) -> Iterator[tuple[int, tuple[list[int], list[int]]]]:
        """Each transformer that the file rates, in kVA, with its first terminal's phases.

        They are given as positions in the engine's table of currents, and as vertices.
        """
        table, index = self.dss.PDElements, self.wiring.index
        first = np.cumsum([0, *np.multiply(table.AllNumConductors(), table.AllNumTerminals())])
        for k, (name, branch) in enumerate(self.feeder.branches.items()):
            if name.startswith("transformer.") and name not in self.feeder.stated_a:
                phases = [(c, node) for c, node in enumerate(branch.nodes[0]) if 0 < node <= 3]
                conductors = [first[self._element[k]] + c for c, _ in phases]
                yield k, (conductors, [index[branch.buses[0], node] for _, node in phases])

    def _reference(self, bus: str, node: int) -> str:
        """A voltage counts to the neutral, or to the next phase where there is no earth."""
        if self.wiring.earthed[self.wiring.index[bus, node]]:
            return f"{bus}.4"
        following = node % 3 + 1
        return f"{bus}.{following if (bus, following) in self.wiring.index else following % 3 + 1}"

    def _add(self, der: Der, name: str) -> None:
        """A DER follows as a negative load, and forms as a stiff source on each phase."""
        first, count = self.wiring.nodes_of[der.name][0], len(der.nodes)
        kv, delta = self.wiring.base_kv[first], der.delta or not self.wiring.earthed[first]
        self.dss.Text.Command(
            f"new load.{name} bus1={'.'.join([der.bus, *map(str, der.nodes)])} kw=0 kvar=0 "
            f"phases={1 if delta and count == 2 else count} conn={'delta' if delta else 'wye'} "
            f"kv={kv * (3**0.5 if count > 1 else 1)} vminpu=0.4 vlowpu=0.3 vmaxpu=3"
        )
        if der.keys.get("forming") == "true":
            pu, x_ohm = float(der.keys.get("voltage_pu", 1)), 1e-4 * kv**2
            self._vsources[der.name] = {f"vsource.{name}_{node}": pu for node in der.nodes}
            for node in der.nodes:
                self.dss.Text.Command(
                    f"new vsource.{name}_{node} phases=1 bus1={der.bus}.{node} basekv={kv} "
                    f"angle={120 - 120 * node} r1=0 r0=0 x1={x_ohm} x0={x_ohm}"
                )

    def settings(self) -> tuple[dict[str, float], dict[str, float]]:
        """The taps and the capacitors as they are now."""
        dss, taps, capacitors = self.dss, {}, {}
        for name, regulator in self.feeder.regulators.items():
            dss.Transformers.Name(name.partition(".")[2])
            dss.Transformers.Wdg(regulator.winding)
            taps[name] = round((dss.Transformers.Tap() - regulator.neutral_ratio) / regulator.step)
        for name in self.feeder.capacitors:
            dss.Capacitors.Name(name.partition(".")[2])
            is_open = dss.CktElement.IsOpen(1, 0)
            capacitors[name] = 0.0 if is_open else float(np.mean(dss.Capacitors.States()))
        return taps, capacitors

    def solve(self, position: Position, own_controls: bool = False) -> Flow | None:
        """Returns None if OpenDSS finds no solution."""
        dss, live = self.dss, self.wiring.live(position.open, position.forming)
        self._take(position, live)
        dss.Solution.SolveDirect()  # so that the state before has no bearing
        self._iterate()
        if own_controls:
            self.feeder.settle()
            taps, capacitors = self.settings()
            position = replace(position, taps=taps, capacitors=capacitors)
            self._iterate()
        volts = np.append(np.array(dss.Circuit.AllBusVolts()).view(complex), 0)
        v_pu = abs(volts[self._node] - volts[self._against]) / self._base_v
        if not dss.Solution.Converged() or not np.isfinite(v_pu[live]).all():
            return None
        amperes = np.array(dss.PDElements.AllMaxCurrents())[self._element]
        currents = abs(np.array(dss.PDElements.AllCurrents()).view(complex))
        for k, (conductors, vertices) in self._rated_in_kva.items():
            amperes[k] = max(currents[conductors] * np.nan_to_num(v_pu[vertices]))
        given = {name: self._given_kva(name) for name in position.forming}
        return Flow(position, np.where(live, v_pu, np.nan), amperes / self._rating_a, given)

    def _iterate(self) -> None:
        """A winding without an earth drifts by more than the usual tolerance, so ask for less."""
        solution = self.dss.Solution
        solution.SolveNoControl()
        if not solution.Converged():
            usual_pu = solution.Convergence()
            solution.Convergence(_DRIFT_PU)
            solution.SolveNoControl()
            solution.Convergence(usual_pu)

    def _given_kva(self, source: str) -> complex:
        kva = 0j
        for name in self._vsources[source]:
            self.dss.Circuit.SetActiveElement(name)
            kva -= complex(*self.dss.CktElement.TotalPowers()[:2])
        return kva

    def _take(self, position: Position, live: np.ndarray) -> None:
        dss, feeder, nodes_of = self.dss, self.feeder, self.wiring.nodes_of
        flags = live.tolist()
        # A dead winding or line without an earth would leave OpenDSS's matrix singular.
        dead = {name for name in feeder.branches if not any(flags[v] for v in nodes_of[name])}
        self._switch(dead | position.open)
        for source, vsources in self._vsources.items():
            runs = source in position.forming
            for name, pu in vsources.items():
                dss.Text.Command(f"edit {name} pu={pu * runs}")
                dss.Text.Command(f"{'close' if runs else 'open'} {name} 1")
        for name, regulator in feeder.regulators.items():
            dss.Transformers.Name(name.partition(".")[2])
            dss.Transformers.Wdg(regulator.winding)
            dss.Transformers.Tap(regulator.neutral_ratio + regulator.step * position.taps[name])
        for name in feeder.capacitors:
            dss.Capacitors.Name(name.partition(".")[2])
            steps, share = dss.Capacitors.NumSteps(), position.capacitors[name]
            dss.Capacitors.States([int(k < round(share * steps)) for k in range(steps)])
            dss.Text.Command(f'{"close" if share else "open"} "{name}" 1')
        drawn = position.load_kva * self.wiring.supplied(live)
        powers = {x.name.partition(".")[2]: s for x, s in zip(feeder.loads, drawn, strict=True)}
        for name, injection in self._injections.items():
            follows = name not in position.forming and live[nodes_of[name]].all()
            powers[injection] = -position.der_kva.get(name, 0j) * follows
        for name, kva in powers.items():
            dss.Loads.Name(name)
            dss.Loads.kW(kva.real)
            dss.Loads.kvar(kva.imag)

    def _switch(self, opened: set[str]) -> None:
        for name in opened ^ self._opened:
            for end in range(len(self.feeder.branches[name].buses)):
                self.dss.Text.Command(f'{"open" if name in opened else "close"} "{name}" {end + 1}')
        self._opened = opened
