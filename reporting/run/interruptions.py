"""When the load of each bus went out and came back, for the cards of the map."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, groupby, pairwise
from operator import itemgetter

import numpy as np

from ...cosim.results.run import Run
from ...feeders_dss.typing import Bools, Floats, Ints
from ...scenarios.case import Case
from ..parts import words
from ..parts.feeder_map import Interruption, OutageHistories, gather
from .columns import by_step

_SERVED, _SHED, _OUT = range(3)
_NOISE = 1e-3
"""The share of its demand that a load may lack and still count as served."""


def outage_histories(run: Run, case: Case, load_bus: Ints, dead: Bools) -> OutageHistories:
    """The interruptions of each load and bus. `dead` is by step and bus, at the step's end."""
    steps, buses, reader = run.summary.steps, dead.shape[1], _HistoryReader(run, case)
    demand_kw, served_kw, outage_min = (
        by_step(run.loads, column, steps) for column in ("demand_kw", "served_kw", "outage_min")
    )
    size_kw = np.abs(demand_kw)
    lack = np.divide(
        np.abs(demand_kw - served_kw), size_kw, out=dead[:, load_bus] * 1.0, where=size_kw > 0
    )
    weight = size_kw + 1e-9
    bus_lack, bus_min = (
        gather(np.add, weight * values, load_bus, buses) / gather(np.add, weight, load_bus, buses)
        for values in (lack, outage_min)
    )
    known: dict[tuple[Interruption, ...], int] = {(): 0}

    def numbered(rows: Floats, unloaded: bool = False) -> Ints:
        """Reads each different column once, as the loads of a cell share their history."""
        different, which = np.unique(rows.round(4), axis=1, return_inverse=True)
        read = reader.of_unloaded_bus if unloaded else reader.of_load
        numbers = [known.setdefault(tuple(read(own)), len(known)) for own in different.T]
        return np.array(numbers, int)[which.ravel()]

    of_bus, loaded = numbered(dead.astype(float), unloaded=True), np.unique(load_bus)
    of_bus[loaded] = numbered(np.vstack([bus_lack, bus_min])[:, loaded])
    of_load = numbered(np.vstack([lack, outage_min]))
    return OutageHistories(list(known), of_bus, of_load)


class _HistoryReader:
    """Turns the rows of a load into interruptions, with the minutes of the run's timeline."""

    def __init__(self, run: Run, case: Case) -> None:
        self._case, self._step_min = case, case.scenario.step_min
        timeline = run.timeline
        self._edges_min = np.append(timeline["at_min"], run.summary.steps * self._step_min)
        self._out_kw = (timeline["demand_kw"] - timeline["served_kw"]).to_numpy()

    def of_load(self, column: Floats) -> Iterator[Interruption]:
        """The interruptions of one load.

        `column` has the share that is lacking as each step ends, then its minutes of outage.
        """
        levels = dict(self._changes(*np.split(column, 2)))  # of two in one minute, the later holds
        changes = [next(same) for _, same in groupby(levels.items(), key=itemgetter(1))]
        for (from_min, level), (to_min, then) in pairwise([*changes, (np.inf, _SERVED)]):
            if level == _SERVED:
                continue
            text = f"{'Out at' if level == _OUT else 'Partly shed at'} {self._clock(from_min)}, "
            if np.isinf(to_min):
                text += "not back by the end"
            else:
                verb = ("back", "partly back", "out")[then]
                text += f"{verb} at {self._clock(to_min)} ({words.duration(to_min - from_min)})"
            yield Interruption(int(from_min / self._step_min + 1e-6), text)

    def of_unloaded_bus(self, dead: Floats) -> Iterator[Interruption]:
        """The interruptions of a bus without load, in whole steps, as a run keeps no minutes."""
        edges = np.flatnonzero(np.diff(dead, prepend=0, append=0)).tolist()
        for first, end in zip(edges[::2], edges[1::2], strict=True):
            back = f"back in that of {self._case.clock(end)}"
            text = f"Out in the step of {self._case.clock(first)}, "
            yield Interruption(first, text + (back if end < len(dead) else "not back by the end"))

    def _changes(self, lack: Floats, outage_min: Floats) -> Iterator[tuple[float, int]]:
        """Each minute at which a load changes between served, partly shed and out."""
        level = np.digitize(lack, [_NOISE, 1 - _NOISE])
        before, lack_before = np.r_[_SERVED, level[:-1]], np.r_[0.0, lack[:-1]]
        spare_min = outage_min - np.maximum(lack, lack_before) * self._step_min
        dips = (np.maximum(level, before) < _OUT) & (spare_min > _NOISE * self._step_min)
        for step in np.flatnonzero((level != before) | dips).tolist():
            start_min, now = step * self._step_min, int(level[step])
            if dips[step]:  # it was out for a while, between the two ends of the step
                minutes = (outage_min[step] - lack[step] * self._step_min) / (1 - lack[step])
                from_min, to_min, depth = self._dip(start_min, minutes)
                yield from ((from_min, depth), (to_min, now))
            else:  # the minutes of outage are those before the change and those after it
                after_min = outage_min[step] - lack[step] * self._step_min
                share = after_min / (lack_before[step] - lack[step]) / self._step_min
                yield self._edge_near(start_min + np.clip(share, 0, 1) * self._step_min), now

    def _dip(self, start_min: float, minutes: float) -> tuple[float, float, int]:
        """The start, end and level of an outage of the given length within one step.

        It lies between two states of the timeline that are so far apart, and of several such pairs
        where the most load is out. Without any pair, the load was only partly shed.
        """
        edges, end_min = self._edges_min, self._edge_near(start_min + self._step_min)
        own = np.flatnonzero((edges >= self._edge_near(start_min)) & (edges <= end_min))
        pairs = [
            (a, b) for a, b in combinations(own, 2) if abs(edges[b] - edges[a] - minutes) < 0.01
        ]
        if not pairs:
            return self._edge_near(start_min), end_min, _SHED
        first, end = max(pairs, key=lambda pair: self._out_kw[slice(*pair)].min())
        return float(edges[first]), float(edges[end]), _OUT

    def _edge_near(self, at_min: float) -> float:
        return float(self._edges_min[np.abs(self._edges_min - at_min).argmin()])

    def _clock(self, at_min: float) -> str:
        return words.clock(self._case, at_min)
