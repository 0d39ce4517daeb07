"""Every limit of one topology, as a linear function of the powers that can still change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.limits import Limits
from ...feeders_dss.linear import LinearModel
from ...feeders_dss.model import Complexes, Floats
from ...feeders_dss.network import Supply
from ...feeders_dss.solution import Flows

_TURNS_DEG = (3, 8, 18, 35, 60, 95, 135)
_FAN = np.exp(1j * np.radians([0, 180, *_TURNS_DEG, *(-turn for turn in _TURNS_DEG)]))
"""A circle is replaced by tangents: one where the flow lies, and others at these angles to it."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Where a power flow stands against the limits, and the powers `x` that it was solved for."""

    x: Floats
    straight: Floats
    """By how much each limit on a squared voltage or a source's kW is exceeded."""
    power: Complexes
    """For each limit on apparent power. Its size must not exceed `radius`, which is near one."""
    radius: Floats
    excused: Floats
    """For each entry of `excess`: how much wider the limit is here than in the forecast."""

    @property
    def excess(self) -> Floats:
        return np.append(self.straight, np.abs(self.power) - self.radius)


class Margins:
    """Column k of `demand_kva` is what each node draws for one unit of x[k], and of `taps` how far
    each regulator moves.

    The slopes are the linear model's. The constants come from a solved power flow, so with an AC
    solution the rows are those of the corrected model.
    """

    def __init__(
        self,
        model: LinearModel,
        supply: Supply,
        limits: Limits,
        range_kw: tuple[Floats, Floats],
        demand_kva: Complexes,
        taps: Floats,
    ) -> None:
        self._model, self._limits, self._range_kw = model, limits, range_kw
        network = model.network
        distinct = network.phase == network.phase[0] if model.balanced else network.modelled
        self._nodes = np.flatnonzero(supply.nodes & distinct)
        capacity_kva = model.uncorrected.capacity_kva * limits.loading
        rated = np.isfinite(capacity_kva) & supply.branches[network.inlet_branch]
        self._inlets = inlets = np.flatnonzero(rated & distinct[network.inlet_node])

        u_pu2, inlet_kva, former_kva = model.slopes(supply, demand_kva, taps)
        source_kw, source_power = self._sources(former_kva, demand_kva.shape[1:], constant=False)
        self._straight = np.vstack([-u_pu2[self._nodes], u_pu2[self._nodes], source_kw])
        self._power = np.vstack([inlet_kva[inlets] / capacity_kva[inlets, None], source_power])
        self._radius = np.zeros(self._power.shape)
        self._radius[: len(inlets)] = (
            model.rating_slope[inlets, None] * u_pu2[network.inlet_node[inlets]]
        )

    @property
    def sizes(self) -> Floats:
        """For each limit of a reading, how much the powers can move it."""
        return np.abs(np.vstack([self._straight, self._power])).sum(axis=1)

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
            scale * (limits.loading - usual.loading)[inlets],
            np.zeros(len(source_power)),
        )
        return Reading(
            x,
            np.concatenate([low_pu2 - u_pu2[nodes], u_pu2[nodes] - high_pu2, source_kw]),
            np.append(power, source_power),
            np.append(scale * limits.loading[inlets], np.ones(len(source_power))),
            np.concatenate(excused),
        )

    def rows(self, readings: Sequence[Reading]) -> tuple[Floats, Floats]:
        """slopes @ x + constants <= 0. Each limit is exact at the reading that strains it most."""
        nearest = np.argmax([reading.excess + reading.excused for reading in readings], axis=0)
        lines, circles = np.split(nearest, [len(self._straight)])
        x = np.array([reading.x for reading in readings])

        def chosen(name: str, which: np.ndarray) -> np.ndarray:
            return np.array([getattr(r, name) for r in readings])[which, np.arange(len(which))]

        power, radius = chosen("power", circles), chosen("radius", circles)
        turns = np.exp(-1j * np.angle(power)) * _FAN[:, None]
        tangents = (turns[:, :, None] * self._power).real - self._radius
        constants = (turns * power).real - radius - (tangents * x[circles]).sum(axis=2)
        straight = chosen("straight", lines) - (self._straight * x[lines]).sum(axis=1)
        return np.vstack([self._straight, *tangents]), np.append(straight, constants)

    def _sources(
        self, former_kva: dict[str, Complexes], shape: tuple[int, ...], constant: bool
    ) -> tuple[Floats, Complexes]:
        """The sources' excess of kW, and their powers, each as a share of its kVA limit."""
        network, (low_kw, high_kw) = self._model.network, self._range_kw
        straight, powers = [], []
        for name, phases_kva in former_kva.items():
            kva, total_kva = network.formers[name].kva, phases_kva.sum(axis=0)
            if kva:
                powers.append(total_kva / kva)
            if (d := network.der_index.get(name)) is not None:
                powers += list(phases_kva / network.feeder.ders[d].phase_limit_kva)
                straight.append((total_kva.real - high_kw[d] * constant) / kva)
                straight.append((low_kw[d] * constant - total_kva.real) / kva)
        return (
            np.array(straight, float).reshape(len(straight), *shape),
            np.array(powers, complex).reshape(len(powers), *shape),
        )
