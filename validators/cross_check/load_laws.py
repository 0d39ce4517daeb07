"""How the loads of a balanced feeder follow their voltage, as its script defines them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.opendss.compile import rebuild
from ...feeders_dss.typing import Complexes, Floats

_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
"""The exponents of the voltage in kW and in kvar, by OpenDSS's load model."""
_EXPONENTIAL, _ZIP = 4, 8
_STEPS_AT_EDGE = (3, 4)
"""The models that draw their nominal power just beyond their band, whatever they do within it."""
_FIXED_KVAR = (6, 7)
_CUT_OFF_STEEPNESS = 500.0
"""OpenDSS's, of the hyperbolic tangent by which a ZIP load drops out."""


class LoadLaws:
    """How loads vary with voltage: kW and kvar each sum three terms, share * voltage ** exponent.

    As in OpenDSS, a term is an impedance above `vmaxpu`. Below `vminpu` its current falls in a
    straight line to that of the nominal impedance at `vlowpu`.
    """

    def __init__(self, feeder: Feeder) -> None:
        count = len(feeder.loads)
        self._shares, self._exponents = np.zeros((2, count, 3)), np.zeros((2, count, 3))
        self._rated_pu, self._models = np.ones(count), np.ones((count, 1), int)
        self._edges_pu = np.zeros((4, count, 1))
        """The cut-off, `vlowpu`, `vminpu` and `vmaxpu`."""
        self.unsupported: dict[str, list[str]] = {}
        """The equipment that equal capacitor steps do not describe, by reason."""
        dss = rebuild(feeder.script, feeder.replays_solves)
        for command in feeder.setup:
            dss.Text.Command(command)
        for index, load in enumerate(feeder.loads):
            dss.Loads.Name(load.name.partition(".")[2])
            base_kv = feeder.buses[load.connection.bus].base_kv
            self._rated_pu[index] = dss.Loads.kV() / (np.sqrt(3) * base_kv)
            self._read(index, dss.Loads, float(dss.Properties.Value("vlowpu")))
        for shunt in (shunt for shunt in feeder.shunts if shunt.steps > 1):
            dss.Circuit.SetActiveElement(shunt.name)
            if len(set(dss.Properties.Value("kvar").strip("[]").replace(",", " ").split())) > 1:
                self._note("capacitors with unequal steps", shunt.name)

    def drawn_kva(self, scheduled_kva: Complexes, v_pu: Floats) -> Complexes:
        """`v_pu` is the voltage of each load's bus."""
        kw, kvar = (self._shares * self._terms((v_pu / self._rated_pu)[:, None])).sum(axis=2)
        return kw * scheduled_kva.real + 1j * kvar * scheduled_kva.imag

    def _terms(self, v_pu: Floats) -> Floats:
        cut_off, floor, low, high = self._edges_pu
        at_edge = np.where(np.isin(self._models, _STEPS_AT_EDGE), 0, self._exponents)
        way_up = (v_pu - floor) / np.maximum(low - floor, 1e-9)
        below = v_pu * (floor + way_up * (low ** (at_edge - 1) - floor))
        above = v_pu**2 * high ** (at_edge - 2)
        fixed = np.isin(self._models[:, 0], _FIXED_KVAR)
        below[0, fixed] = (v_pu / low)[fixed] ** 2
        below[1, fixed] = above[1, fixed] = v_pu[fixed] ** 2
        terms = np.select([v_pu <= low, v_pu > high], [below, above], v_pu**self._exponents)
        terms *= np.where(cut_off > 0, (1 + np.tanh(_CUT_OFF_STEEPNESS * (v_pu - cut_off))) / 2, 1)
        return np.where(v_pu <= floor, v_pu**2, terms)

    def _read(self, index: int, load: Any, floor_pu: float) -> None:
        model, cut_off = int(load.Model()), 0.0
        if model == _ZIP:
            *shares, cut_off = load.ZipV()
            self._shares[:, index] = np.reshape(shares, (2, 3))
            self._exponents[:, index] = (2, 1, 0)
        else:
            own = (load.CVRwatts(), load.CVRvars()) if model == _EXPONENTIAL else _EXPONENTS[model]
            self._shares[:, index, 0], self._exponents[:, index, 0] = 1, own
        self._models[index] = model
        self._edges_pu[:, index, 0] = cut_off, floor_pu, max(load.Vminpu(), 1e-6), load.Vmaxpu()

    def _note(self, reason: str, name: str) -> None:
        self.unsupported.setdefault(reason, []).append(name)
