"""Work out the voltage bases that a file leaves unset, from its source and transformer ratings."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

SQRT3 = math.sqrt(3)

_READING = itemgetter(1)
_SAME_LEVEL = 0.005
"""Ratings that differ by less are one level, rounded in two ways, as 7.2 and 7.1996 kV."""
_PLAUSIBLE_PU = (0.6, 1.5)
"""A base that is wrong by the root of three puts a healthy voltage outside this band."""
_USUAL_PU = (0.9, 1.12)
_BOOST = 0.25
"""A series winding that adds more than this share leads to another voltage level."""
_ANOTHER_LEVEL = 0.1
"""The share by which levels differ. It passes 13.2 kV for 12.47 kV, and tells 240 V from 208 V."""


def engine_bases_kv(dss: Any) -> dict[str, float]:
    """Each bus's base voltage from line to neutral; zero where none is set."""
    bases = {}
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bases[bus] = dss.Bus.kVBase()
    return bases


def doubtful_buses(dss: Any) -> dict[str, float]:
    """Buses that read far from 1 pu after CalcVoltageBases, each with what it reads.

    They are dead, or on a level that the file does not list, or their first node misled the engine.
    """
    volts = np.ascontiguousarray(dss.Circuit.AllBusVolts(), dtype=float).view(np.complex128)
    names, all_pu = dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu().tolist()
    phases: dict[str, list[tuple[complex, float]]] = defaultdict(list)
    for node, v, pu in zip(names, volts.tolist(), all_pu, strict=True):
        bus, _, number = node.rpartition(".")
        phases[bus] += [(v, pu)] if number in "123" else []
    doubtful, (low, high) = {}, _USUAL_PU
    for bus, found in phases.items():
        v, pu = max(found, key=_READING, default=(0j, 0.0))
        if pu and len(found) == 3:
            (a, _), (b, _), (c, _) = found
            between_pu = pu * max(abs(a - b), abs(b - c), abs(c - a)) / SQRT3 / abs(v)
            pu = max(pu, between_pu, key=lambda reading: abs(reading - 1))
        if not low < pu < high:
            doubtful[bus] = pu
    return doubtful


def is_misread(pu: float, base_kv: float, rated_kv: float) -> bool:
    """Whether a doubtful bus that reads this on the engine's base should have its rated one."""
    low, high = _PLAUSIBLE_PU
    if not low < pu < high:
        return True
    if math.isclose(base_kv, rated_kv, rel_tol=_ANOTHER_LEVEL):
        return False
    on_rated = pu * base_kv / rated_kv
    return min(abs(on_rated - 1), abs(on_rated / SQRT3 - 1)) < abs(pu - 1)


def rated_bases_kv(dss: Any, known: Mapping[str, float]) -> dict[str, float]:
    """Spread the `known` bases and the sources' ratings through all branches, open ones too."""
    bases = dict(known)
    for name in _elements(dss, "Vsource"):
        dss.Circuit.SetActiveElement(name)
        kv = float(dss.Properties.Value("basekv"))
        bus = _bus(dss.CktElement.BusNames()[0])
        bases.setdefault(bus, kv if dss.CktElement.NumPhases() == 1 else kv / SQRT3)
    levels = sorted(set(bases.values()))
    neighbours = _neighbours(dss)
    queue = deque(bases)
    while queue:
        bus = queue.popleft()
        for other, rated_kv in neighbours[bus]:
            if other not in bases:
                bases[other] = bases[bus] if rated_kv is None else _level(rated_kv, levels)
                queue.append(other)
    return bases


def _neighbours(dss: Any) -> dict[str, list[tuple[str, float | None]]]:
    """The buses next to each bus, with their rated voltage where a transformer changes it."""
    neighbours: dict[str, list[tuple[str, float | None]]] = defaultdict(list)
    to_neutral: dict[str, float] = {}
    windings_kv: dict[tuple[str, bool], float] = {}
    jumpers = []
    for kind in ("Line", "Reactor", "Capacitor", "Transformer", "AutoTrans"):
        for name in _elements(dss, kind):
            dss.Circuit.SetActiveElement(name)
            ends = dss.CktElement.BusNames()
            wound = kind in ("Transformer", "AutoTrans")
            ratings = _winding_bases_kv(dss, ends) if wound else [1.0] * len(ends)
            if wound and dss.CktElement.NumPhases() == 1:
                earthed = zip(ends, ratings, strict=True)
                to_neutral |= {_bus(end): kv for end, kv in earthed if not _between_phases(end)}
                for end, kv in zip(ends, ratings, strict=True):
                    nodes = _nodes(end)
                    windings_kv |= {(node, len(nodes) > 1): kv for node in nodes}
            elif not wound and any(int(_nodes(end)[0].rpartition(".")[2]) > 3 for end in ends):
                jumpers.append(ends)
            for near, near_kv in zip(ends, ratings, strict=True):
                for far, far_kv in zip(ends, ratings, strict=True):
                    same = math.isclose(near_kv, far_kv, rel_tol=_SAME_LEVEL)
                    neighbours[_bus(near)].append((_bus(far), None if same else far_kv))
    # In a high-leg delta, the centre-tapped winding says what the voltage to earth is.
    for joined in neighbours.values():
        joined[:] = [(bus, kv and to_neutral.get(bus, kv)) for bus, kv in joined]
    for ends in jumpers:
        _change_level(neighbours, ends, windings_kv)
    return neighbours


def _change_level(
    neighbours: dict[str, list[tuple[str, float | None]]],
    ends: Sequence[str],
    windings_kv: Mapping[tuple[str, bool], float],
) -> None:
    """Rates the two buses of a jumper, if it joins the windings of a step-down autotransformer.

    `windings_kv` has the winding at each node, by whether its other end is clear of earth.
    """
    nodes = [_nodes(end)[0] for end in ends]
    common_kv, series_kv = (
        max(windings_kv.get((node, clear), 0.0) for node in nodes) for clear in (False, True)
    )
    if common_kv and series_kv > _BOOST * common_kv:
        high, low = map(_bus, ends if (nodes[0], True) in windings_kv else ends[::-1])
        neighbours[high].insert(0, (low, common_kv))
        neighbours[low].insert(0, (high, common_kv + series_kv))


def _nodes(end: str) -> list[str]:
    """The nodes that a terminal names, without earth; its first phase if it names none."""
    numbers = [number for number in end.split(".")[1:] if number.isdecimal() and int(number)]
    return [f"{_bus(end)}.{number}" for number in numbers or ["1"]]


def _between_phases(end: str) -> bool:
    return sum(node in ("1", "2", "3") for node in end.split(".")[1:]) > 1


def _winding_bases_kv(dss: Any, ends: Sequence[str]) -> list[float]:
    ratings = dss.Properties.Value("kvs").strip("[] ").replace(",", " ").split()
    polyphase = dss.CktElement.NumPhases() > 1
    bases = []
    for end, kv in zip(ends, ratings, strict=True):
        bases.append(float(kv) / (SQRT3 if polyphase or _between_phases(end) else 1))
    return bases


def _level(kv: float, levels: list[float]) -> float:
    """One value for ratings that differ by rounding, such as 7.2 kV and 12.47 kV over root 3."""
    for level in levels:
        if math.isclose(kv, level, rel_tol=_SAME_LEVEL):
            return level
    levels.append(kv)
    return kv


def _elements(dss: Any, kind: str) -> Iterator[str]:
    dss.Circuit.SetActiveClass(kind)
    names = dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else []
    return (f"{kind}.{name}" for name in names)


def _bus(end: str) -> str:
    return end.partition(".")[0].lower()
