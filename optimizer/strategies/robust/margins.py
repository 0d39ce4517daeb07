"""Every limit of one topology, as a linear function of the powers that can still change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ....feeders_dss.grid.arrays import Sparse
from ....feeders_dss.grid.network import Supply
from ....feeders_dss.linear.lindistflow import LinearModel
from ....feeders_dss.operation.limits import Limits
from ....feeders_dss.operation.solution import Flows
from ....feeders_dss.typing import Complexes, Floats, Ints

_MOST_ENTRIES = 10_000_000
"""The most entries in the sub-problem's dense rows: 80 MB for each of its several copies."""
_COLUMNS = 128
"""The number of loads whose slopes are worked out at once: tens of MB at 10,000 nodes."""
_TURNS_DEG = (3, 8, 18, 35, 60, 95, 135)
"""The tangents' angles to the flow, in degrees.

They are close where the flow is likely to stay: within 3 degrees, a rating is overrated by 0.03 %.
"""
_FAN = np.exp(1j * np.radians([0, 180, *_TURNS_DEG, *(-turn for turn in _TURNS_DEG)]))
"""The directions of the tangents that stand for a circle, relative to the present flow."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Where a power flow stands against the limits, and the powers `x` that it was solved for."""

    x: Floats
    straight: Floats
    """By how much each limit on a squared voltage or a source's kW is exceeded."""
    power: Complexes
    """The complex power at each kVA limit. Its size must not exceed `radius`, which is near one."""
    radius: Floats
    excused: Floats
    """How much wider each limit of `excess` is here than in the forecast."""

    @property
    def excess(self) -> Floats:
        return np.append(self.straight, np.abs(self.power) - self.radius)


class _Slopes(NamedTuple):
    """A row for each limit of a reading, and a column for each power."""

    straight: Floats
    power: Complexes
    radius: Floats

    def of(self, lines: Ints, circles: Ints) -> _Slopes:
        return _Slopes(self.straight[lines], self.power[circles], self.radius[circles])

    @property
    def sizes(self) -> Floats:
        return np.vstack([np.abs(self.straight), np.abs(self.power) + np.abs(self.radius)])


class Margins:
    """The limits of one topology as linear functions of x. ¶ x is the recourse y, and then the
    scales of the uncertain loads.

    Column k of `demand_kva` is what each node draws for one unit of x[k], and of `taps` how far
    each regulator moves for y[k].

    The slopes are the linear model's. The constants come from a solved power flow, so with an AC
    solution the rows are those of the corrected model. A large feeder's slopes by load would not
    fit into memory, so they are worked out a few columns at a time whenever they are needed.
    """

    def __init__(
        self,
        model: LinearModel,
        supply: Supply,
        limits: Limits,
        range_kw: tuple[Floats, Floats],
        demand_kva: Sparse,
        taps: Floats,
    ) -> None:
        self._model, self._supply, self._limits, self._range_kw = model, supply, limits, range_kw
        network, own = model.network, taps.shape[1]
        distinct = network.phase == network.phase[0] if model.balanced else network.modelled
        self._nodes = np.flatnonzero(supply.nodes & distinct)
        self._capacity_kva = model.uncorrected.capacity_kva * limits.loading
        rated = np.isfinite(self._capacity_kva) & supply.branches[network.inlet_branch]
        self._inlets = np.flatnonzero(rated & distinct[network.inlet_node])
        self._own = self._slopes(demand_kva[:, :own].toarray(), taps)
        self._load_kva = demand_kva[:, own:]
        self.entries = demand_kva.shape[1] * np.repeat(
            [1, len(_FAN)], [len(self._own.straight), len(self._own.power)]
        )
        """The number of entries in the rows of each limit of a reading."""
        self.whole = self.entries.sum() <= _MOST_ENTRIES
        """Whether the rows of all limits are few enough to work with."""

    def _slopes(self, demand_kva: Complexes, taps: Floats) -> _Slopes:
        model, inlets = self._model, self._inlets
        u_pu2, inlet_kva, former_kva = model.slopes(self._supply, demand_kva, taps)
        source_kw, source_power = self._sources(former_kva, demand_kva.shape[1:], constant=False)
        power = np.vstack([inlet_kva[inlets] / self._capacity_kva[inlets, None], source_power])
        radius, at_inlets = np.zeros(power.shape), u_pu2[model.network.inlet_node[inlets]]
        radius[: len(inlets)] = model.rating_slope[inlets, None] * at_inlets
        straight = np.vstack([-u_pu2[self._nodes], u_pu2[self._nodes], source_kw])
        return _Slopes(straight, power, radius)

    def _by_load(self) -> Iterator[_Slopes]:
        for first in range(0, self._load_kva.shape[1], _COLUMNS):
            part = self._load_kva[:, first : first + _COLUMNS].toarray()
            yield self._slopes(part, np.zeros((self._model.gain.shape[1], part.shape[1])))

    @cached_property
    def _kept(self) -> list[_Slopes]:
        return list(self._by_load())

    def _parts(self) -> Iterable[_Slopes]:
        return self._kept if self.whole else self._by_load()

    @cached_property
    def by_loads(self) -> tuple[Floats, Floats]:
        """The most that each limit moves for one unit of all loads' scales, and of any one."""
        every, one = np.zeros((2, len(self.entries)))
        for sizes in (part.sizes for part in self._parts()):
            every, one = every + sizes.sum(axis=1), np.maximum(one, sizes.max(axis=1))
        return every, one

    def by_recourse(self, change: Floats) -> Floats:
        """The most that the recourse moves each limit, if no entry changes beyond `change`."""
        return self._own_sizes @ change

    @cached_property
    def _own_sizes(self) -> Floats:
        return self._own.sizes

    def read(self, flows: Flows, limits: Limits, x: Floats) -> Reading:
        usual, nodes, inlets, u_pu2 = self._limits, self._nodes, self._inlets, flows.v_pu**2
        source_kw, source_power = self._sources(dict(flows.former_kva), (), constant=True)
        low_pu2, high_pu2 = limits.vmin_pu[nodes] ** 2, limits.vmax_pu[nodes] ** 2
        scale = self._model.rating_scale(u_pu2)[inlets] / usual.loading[inlets]
        power = flows.loading[inlets] * scale * np.exp(1j * np.angle(flows.inlet_kva[inlets]))
        excused = (
            usual.vmin_pu[nodes] ** 2 - low_pu2,
            high_pu2 - usual.vmax_pu[nodes] ** 2,
            0 * source_kw,
            scale * (limits.loading[inlets] - usual.loading[inlets]),
            np.zeros(len(source_power)),
        )
        return Reading(
            x,
            np.concatenate([low_pu2 - u_pu2[nodes], u_pu2[nodes] - high_pu2, source_kw]),
            np.append(power, source_power),
            np.append(scale * limits.loading[inlets], np.ones(len(source_power))),
            np.concatenate(excused),
        )

    def rows(
        self, readings: Sequence[Reading], wanted: Ints, with_loads: bool
    ) -> tuple[Floats, Floats]:
        """The rows slopes @ x + constants <= 0 of the wanted limits; without loads, for y alone.

        Each limit is exact at the reading that comes nearest to breaking it.
        """
        nearest = np.argmax([reading.excess + reading.excused for reading in readings], axis=0)
        count = len(self._own.straight)
        lines, circles = wanted[wanted < count], wanted[wanted >= count] - count
        parts = chain([self._own], self._parts() if with_loads else ())
        by = _Slopes(
            *map(np.hstack, zip(*(part.of(lines, circles) for part in parts), strict=True))
        )
        x = np.array([reading.x[: by.straight.shape[1]] for reading in readings])
        at_lines, at_circles = nearest[lines], nearest[count + circles]

        power, radius = (
            np.array([getattr(reading, name) for reading in readings])[at_circles, circles]
            for name in ("power", "radius")
        )
        turns = np.exp(-1j * np.angle(power)) * _FAN[:, None]
        tangents = (turns[:, :, None] * by.power).real - by.radius
        constants = (turns * power).real - radius - (tangents * x[at_circles]).sum(axis=2)
        straight = np.array([reading.straight for reading in readings])[at_lines, lines]
        straight -= (by.straight * x[at_lines]).sum(axis=1)
        return np.vstack([by.straight, *tangents]), np.append(straight, constants)

    def _sources(
        self, former_kva: dict[str, Complexes], shape: tuple[int, ...], constant: bool
    ) -> tuple[Floats, Complexes]:
        """The sources' excess of kW, and their powers, each as a share of its kVA limit."""
        network, (low_kw, high_kw) = self._model.network, self._range_kw
        straight, powers = [], []
        for name, phases_kva in former_kva.items():
            kva, total_kva = network.grid_forming_sources[name].kva, phases_kva.sum(axis=0)
            if kva:
                powers.append(total_kva / kva)
            if (d := network.der_index.get(name)) is not None:
                powers += list(phases_kva / network.feeder.ders[d].phase_limit_kva)
                least_kw, most_kw = (low_kw[d], high_kw[d]) if constant else (0.0, 0.0)
                straight.append((total_kva.real - most_kw) / kva)
                straight.append((least_kw - total_kva.real) / kva)
        return (
            np.array(straight, float).reshape(len(straight), *shape),
            np.array(powers, complex).reshape(len(powers), *shape),
        )
