"""What a safe state keeps to, and the verdict on one that was solved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..grid.feeder import Feeder
from ..grid.network import Supply
from ..grid.state import Conditions, Damage, State
from ..typing import Bools, Floats
from .fuel import burn_kw, dry, sustained_kw
from .solution import Solution

ViolationKind = Literal[
    "undervoltage",
    "overvoltage",
    "overload",
    "source_kw",
    "source_kva",
    "source_phase_kva",
    "reverse_power",
    "load_step",
    "ground_pickup",
    "no_earth",
    "unseen_fault",
    "topology",
    "no_convergence",
]
ROUNDING = 1e-6
"""The excess over a limit, in per unit, that is put down to the engine's rounding."""
SOURCE_KINDS = ("source_kw", "source_kva", "source_phase_kva", "reverse_power", "load_step")


@dataclass(frozen=True, eq=False)
class Limits:
    """The voltages and loadings that a state may have."""

    vmin_pu: Floats
    """The lowest voltage allowed at each node, in pu."""
    vmax_pu: Floats
    loading: Floats
    """The highest loading allowed at each branch inlet, as a share of its rating."""

    def widest(self, other: Limits) -> Limits:
        """The limits that allow whatever either of the two allows."""
        return Limits(
            np.minimum(self.vmin_pu, other.vmin_pu),
            np.maximum(self.vmax_pu, other.vmax_pu),
            np.maximum(self.loading, other.loading),
        )

    def narrowest(self, other: Limits) -> Limits:
        """The limits that allow only what both of the two allow."""
        return Limits(
            np.maximum(self.vmin_pu, other.vmin_pu),
            np.minimum(self.vmax_pu, other.vmax_pu),
            np.minimum(self.loading, other.loading),
        )


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time with constant conditions.

    Attributes:
        hours: How long it lasts.
        conditions: Demand and weather.
        limits: What a plan must keep to: the normal limits, widened to what protection alone
            leaves.
        normal: The healthy feeder under these conditions, with its own controls at work.
        damage: What is known to be damaged.
        normal_is_safe: Whether `limits` were widened to fit `normal`, which so needs no check
            against them.
        scheduled: The load scale that counts as demand, where the loads draw another: that of
            `conditions`.
        following_kw: The highest set-point of each DER that its start-up and ramp allow; at 0 it is
            off.
        forming_kw: The most that each DER's largest load step lets it give to its island.
        normal_limits: The scenario's, widened where the healthy feeder breaks them. A breach is
            reported.
        emergency: The limits beyond which customers are disconnected whatever the cause.
        unaided: The released name of `protection_alone`, with taps and capacitors where they
            settle.
        unaided_limits: The normal limits, widened to that state. What passes them is the
            controller's doing.
        load_margin: The factor by which `conditions` overstate each load, as a reserve for forecast
            errors. None if there is no reserve.
        service_inlets: The inlets of service transformers and drops. Their normal limits are only
            reported.
        refit: Fits the limits anew to loads that are colder or warmer, where they depend on that.
        residual_limits_a: The ground pickups by branch, widened to what protection alone leaves.
        part_limits: `unaided_limits` for a part of the cold load that protection alone picks up.
    """

    hours: float
    conditions: Conditions
    limits: Limits
    normal: State
    damage: Damage
    normal_is_safe: bool = True
    scheduled: Floats | None = None
    following_kw: Floats | None = None
    forming_kw: Floats | None = None
    normal_limits: Limits | None = None
    emergency: Limits | None = None
    unaided: State | None = None
    unaided_limits: Limits | None = None
    load_margin: Floats | None = None
    service_inlets: Bools | None = None
    refit: Callable[[Period], Period] | None = None
    residual_limits_a: dict[int, float] | None = None
    part_limits: Limits | None = None

    @property
    def protection_alone(self) -> State | None:
        """The state that protection alone would leave. It is None in a black start."""
        return self.unaided

    @property
    def scheduled_scale(self) -> Floats:
        """Each load's demand as a multiple of the file's, without cold-load pickup."""
        return self.conditions.load_scale if self.scheduled is None else self.scheduled

    def warm(self) -> Period:
        """The period with the same limits, in which every load draws its scheduled demand."""
        conditions = replace(self.conditions, load_scale=self.scheduled_scale)
        return replace(self, conditions=conditions, scheduled=None)


@dataclass(frozen=True)
class Violation:
    """One limit or interlock that a state breaks.

    Attributes:
        kind: The kind of violation, such as "undervoltage", "overload" or "topology".
        place: The node, line or source; for the topology, a sentence.
        value: The value found: in per unit, as a share of the rating, or in kW or kVA for a source.
        limit: The limit that was broken, in the unit of `value`.
        index: The node or inlet, for a voltage or an overload.
        bus: The index of the bus where it is, or -1.
        amperes: For a device's pickup, the current that it measures and that at which it acts.
    """

    kind: ViolationKind
    place: str
    value: float = np.nan
    limit: float = np.nan
    index: int = -1
    bus: int = -1
    amperes: tuple[float, float] | None = None

    @property
    def excess(self) -> float:
        """How far the limit is broken: in pu for a voltage, and else relative to the limit."""
        over = abs(self.value - self.limit)
        if self.kind in SOURCE_KINDS or self.kind == "ground_pickup":
            over /= max(abs(self.limit), abs(self.value))
        return math.inf if math.isnan(over) else float(over)

    def __str__(self) -> str:
        kind = self.kind.replace("_", " ")
        if self.amperes:
            kind = "phase pickup" if self.kind == "overload" else kind
            return "{} at {}: {:.5g} A against {:.5g} A".format(kind, self.place, *self.amperes)
        if self.kind == "no_earth":
            return f"no earth reference at bus {self.place}"
        if np.isnan(self.value):
            return f"{kind}: {self.place}"
        digits = 5 if f"{self.value:.5g}" != f"{self.limit:.5g}" else 7
        return f"{kind} at {self.place}: {self.value:.{digits}g} against {self.limit:.{digits}g}"


def worst_first(violations: Iterable[Violation]) -> tuple[Violation, ...]:
    """The violations in the order of their excess, the greatest first."""
    return tuple(sorted(violations, key=lambda v: -v.excess))


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the AC check found. `safe` says whether the state may be commanded.

    Attributes:
        solution: The state's AC solution; None if it has none.
        violations: What forbids the state, the worst first.
        tolerated: Normal limits that it breaks too, but that the fault left or that no control can
            relieve.
        barred: The islands of a state that lacks an earth or a device's reach, and is not solved.
    """

    solution: Solution | None
    violations: tuple[Violation, ...]
    tolerated: tuple[Violation, ...] = ()
    barred: Supply | None = None

    @property
    def safe(self) -> bool:
        """Whether there are no `violations`."""
        return not self.violations


def power_range_kw(feeder: Feeder, period: Period, stored_kwh: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each DER can give throughout the period."""
    low, high = np.zeros(len(feeder.ders)), period.conditions.available_kw.copy()
    for index, der in enumerate(feeder.ders):
        if der.name in period.damage.names:
            high[index] = 0.0
        elif der.kind == "battery":
            usable_kwh = max(stored_kwh[index] - der.reserve_kwh, 0.0)
            room_kwh = max(der.kwh - stored_kwh[index], 0.0)
            high[index] = min(der.kw, usable_kwh * der.efficiency / period.hours)
            low[index] = -min(der.kw, room_kwh / der.efficiency / period.hours)
        elif der.has_tank:
            high[index] = min(high[index], sustained_kw(der, stored_kwh[index], period.hours))
    return low, high


def deliverable(feeder: Feeder, state: State, period: Period, stored_kwh: Floats) -> State:
    """The state with each set-point cut back to what its DER can do, active power first."""
    if homes := period.conditions.homes:
        state = replace(state, home_kw=homes.granted_kw(state.home_kw))
    kw = np.clip(state.der_kva.real, *power_range_kw(feeder, period, stored_kwh))
    running = np.array([der.name not in period.damage.names for der in feeder.ders], bool)
    running &= ~dry(feeder, stored_kwh, period.hours)
    if period.following_kw is not None:
        kw, running = np.minimum(kw, period.following_kw), running & (period.following_kw > 0)
    running &= np.array(
        [not d.min_kw or p > d.min_kw - 1e-3 for d, p in zip(feeder.ders, kw, strict=True)], bool
    )
    room_kvar = np.sqrt(np.maximum(np.array([der.kva for der in feeder.ders]) ** 2 - kw**2, 0.0))
    room_kvar = np.minimum(room_kvar, [np.inf if d.kvar is None else d.kvar for d in feeder.ders])
    kvar = np.clip(state.der_kva.imag, -room_kvar, room_kvar)
    return replace(state, der_kva=np.where(running, kw + 1j * kvar, 0j))


def stored_after_kwh(
    feeder: Feeder, stored_kwh: Floats, output_kw: Floats, hours: float, on: Bools | None = None
) -> Floats:
    """The charge or fuel of each DER later. By default the generators that give power are `on`."""
    efficiency = np.array([der.efficiency for der in feeder.ders])
    idling = np.isclose(output_kw, [-der.idle_kw for der in feeder.ders], rtol=1e-3)
    output_kw = np.where(idling, 0.0, output_kw)  # what an idle battery draws is lost
    drained_kwh = hours * np.where(output_kw > 0, output_kw / efficiency, output_kw * efficiency)
    for d in np.flatnonzero([der.has_tank for der in feeder.ders]):
        runs = output_kw[d] > 0 if on is None else on[d]
        drained_kwh[d] = hours * burn_kw(feeder.ders[d], output_kw[d]) * runs
    return np.clip(stored_kwh - drained_kwh, 0.0, [der.kwh for der in feeder.ders])
