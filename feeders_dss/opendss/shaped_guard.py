"""Finds the loads that leave their voltage band only as the file's shapes move the demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..grid.feeder import Feeder, FileDifference
from ..grid.network import Network
from ..grid.state import Conditions, State
from ..operation.controls import LocalControls
from ..typing import Complexes
from .circuit import Circuit
from .compile import rebuild
from .guard import TOLERANCE_SHARE, difference_message
from .take_control import LOAD_BAND

_NODES_SOLVED = 20_000
"""The nodes solved over all steps tried. A large feeder has only its highest and lowest demand."""
_NOISE_KVA = 1e-3


def beyond_bands(feeder: Feeder, realised: Callable[[int], Conditions], steps: int) -> str | None:
    """A warning, if in some step the healthy plant keeps a model that OpenDSS gives up."""
    if not feeder.shapes or not any(load.own_band_pu for load in feeder.loads):
        return None
    network = Network(feeder)
    tried = _extremes(network, realised, steps)
    periods = [realised(step) for step in tried]
    dss = rebuild(feeder.script, feeder.replays_solves)
    circuit = Circuit(network, LocalControls(regulators=True, capacitors=True), dss)
    in_plant = np.array(list(_drawn_kva(circuit, periods)))
    for load in feeder.loads:
        if load.own_band_pu:
            dss.Text.Command('edit "{}" vminpu={} vmaxpu={}'.format(load.name, *load.own_band_pu))
    circuit.reset()
    in_file = np.array(list(_drawn_kva(circuit, periods)))
    gap_kva = np.nan_to_num(np.abs(in_plant - in_file))
    gap_kva *= gap_kva > TOLERANCE_SHARE * np.abs(in_file) + _NOISE_KVA
    if not gap_kva.any():
        return None
    worst, most_kva = gap_kva.argmax(axis=0), gap_kva.max(axis=0)
    loads = np.argsort(-most_kva, kind="stable")[: np.count_nonzero(most_kva)]
    found = [
        FileDifference.of_powers(
            feeder.loads[k].name, in_file[worst[k], k], in_plant[worst[k], k], LOAD_BAND
        )
        for k in loads
    ]
    return difference_message(found, f"{LOAD_BAND}. In step {tried[worst[loads[0]]]}")


def _extremes(network: Network, realised: Callable[[int], Conditions], steps: int) -> list[int]:
    """The steps with the least and the most net demand, in the order of time."""
    renewable = np.array([der.renewable for der in network.feeder.ders], bool)
    net_kw = [
        network.load_kva.real @ period.load_scale - period.available_kw[renewable].sum()
        for period in map(realised, range(steps))
    ]
    ranked = np.argsort(net_kw, kind="stable").tolist()
    each_end = max(1, min(_NODES_SOLVED // len(network.feeder.nodes), 96) // 2)
    return sorted({*ranked[:each_end], *ranked[-each_end:]})


def _drawn_kva(circuit: Circuit, periods: Sequence[Conditions]) -> Iterator[Complexes]:
    for conditions in periods:
        ac = circuit.solve(State.normal(circuit.feeder, conditions), conditions)
        yield ac.load_kva if ac else np.full(len(circuit.feeder.loads), np.nan, complex)
