"""What takes time: switches, generators that start and ramp, and loads that go cold.

The plant and the controller both reckon with this one set of rules.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..grid.network import Network
from ..grid.state import State
from ..typing import Floats
from .interlocks import Operation
from .limits import Period

INSTANT_MIN = 1e-6
"""The difference, in minutes, below which two times are the same."""
_WARM = 1e-3
"""The coldness below which a load counts as warm, so that the decay ends."""
_LONG_MIN = 1e9


@dataclass(frozen=True)
class ColdPickup:
    """Cold-load pickup, by which a load draws 1 + (peak - 1) * coldness times its schedule.

    Coldness tends to one while the load has no supply, and to zero while it has.
    """

    peak: float
    build_up_min: float
    decay_min: float

    def after(self, coldness: Floats, served: Floats, minutes: float) -> Floats:
        """The loads' coldness some minutes later.

        A load that is partly shed has the mean of its parts.
        """
        cooling, warming = (1 - served) / self.build_up_min, served / self.decay_min
        settled = cooling / (cooling + warming)
        later = settled + (coldness - settled) * np.exp(-(cooling + warming) * minutes)
        return np.where((served == 1) & (later < _WARM), 0.0, later)

    def surged(self, period: Period, coldness: Floats) -> Period:
        scheduled = period.scheduled_scale
        scale = scheduled * (1 + (self.peak - 1) * coldness)
        if period.load_margin is not None:
            scale = scale * period.load_margin
        differs = coldness.any() or period.load_margin is not None
        drawn = replace(period.conditions, load_scale=scale)
        return replace(period, conditions=drawn, scheduled=scheduled if differs else None)


@dataclass(frozen=True, eq=False)
class TimingState:
    """What the past leaves behind, other than the state itself."""

    at_min: float
    """The present time, in minutes from the start of the run."""
    coldness: Floats
    """The coldness of each load, from 0 for its scheduled demand to 1 for its full surge."""
    live_min: Floats
    """The minutes for which each DER's bus has had supply."""
    output_kw: Floats
    """What each DER gave just before now."""
    held_min: float
    """The minutes for which the DERs gave `output_kw`."""
    ordered_min: Mapping[str, float] = field(default_factory=dict)
    """When each operation that is under way was ordered, or when a crew begins it."""
    earliest_min: Mapping[str, float] = field(default_factory=dict)
    """When work can begin at each manual switch that waits for the weather or for a crew."""
    given_kwh: Floats | None = None
    """The net energy that each DER has given since the start; None before any time has passed."""

    @property
    def longest_delay_min(self) -> float:
        """The minutes until the weather and the crews let work begin at every manual switch."""
        return max([self.at_min, *self.earliest_min.values()]) - self.at_min

    def to_json(self) -> dict[str, Any]:
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> TimingState:
        arrays = {k: np.array(v, float) for k, v in data.items() if isinstance(v, list)}
        return cls(**{**data, **arrays})


@dataclass(frozen=True, eq=False)
class Timing:
    """The rules of time on one feeder: operating times, generators' ramps and cold-load pickup."""

    network: Network
    operating_min: Floats
    """The minutes that it takes to operate the switch of each branch."""
    cold: ColdPickup | None = None
    transfer_min: float | None = None
    """The minutes from an opening to the manual closing that brings its load back, if given."""

    @cached_property
    def instant(self) -> bool:
        """Whether no operation takes any time."""
        return not self.longest_min

    @cached_property
    def longest_min(self) -> float:
        starts = [der.start_up_min for der in self.network.feeder.ders if der.forming]
        return float(max([self.operating_min.max(initial=0.0), *starts]))

    @cached_property
    def remembers(self) -> bool:
        """Whether the safety of a state depends on what came before it."""
        return self.cold is not None or any(der.sluggish for der in self.network.feeder.ders)

    def retime(self, operating_min: Floats) -> None:
        """Changes the operating times for all who hold these rules, as for a silent switch."""
        self.operating_min[:] = operating_min
        for derived in ("instant", "longest_min"):
            vars(self).pop(derived, None)

    def begin(self, state: State, at_min: float, step_min: float, dark_min: float) -> TimingState:
        """The memory of a state that has long stood, with its dead parts dark for `dark_min`."""
        network, supply = self.network, self.network.supply(state)
        coldness, live = np.zeros(len(state.pickup)), supply.buses[network.der_bus]
        if self.cold:
            coldness = self.cold.after(coldness, state.pickup * supply.loads, dark_min)
        live_min = np.where(live, _LONG_MIN, 0.0)
        return TimingState(at_min, coldness, live_min, state.der_kva.real * live, step_min)

    def elapse(
        self, memory: TimingState, minutes: float, state: State, output_kw: Floats
    ) -> TimingState:
        """The memory after a state has stood for some minutes, with the DERs at `output_kw`."""
        if minutes < INSTANT_MIN:
            return memory
        given_kwh = output_kw * minutes / 60 + (
            0.0 if memory.given_kwh is None else memory.given_kwh
        )
        later = replace(memory, at_min=round(memory.at_min + minutes, 9))
        later = replace(later, output_kw=output_kw, given_kwh=given_kwh)
        if not self.remembers:
            return later
        supply, coldness = self.network.supply(state), memory.coldness
        if self.cold:
            coldness = self.cold.after(coldness, state.pickup * supply.loads, minutes)
        live_min = (memory.live_min + minutes) * supply.buses[self.network.der_bus]
        return replace(later, coldness=coldness, live_min=live_min, held_min=minutes)

    def at_pickup(self, memory: TimingState, state: State) -> TimingState:
        """The memory with the dark loads as cold as the slowest operation would leave them."""
        if self.cold is None:
            return memory
        dark = ~self.network.supply(state).loads
        later = self.cold.after(memory.coldness, np.where(dark, 0.0, 1.0), self.longest_min)
        return replace(memory, coldness=np.where(dark, later, memory.coldness))

    def interrupt(self, memory: TimingState, state: State) -> TimingState:
        """The memory after an interruption.

        A generator that loses supply at all has to start again.
        """
        if not self.remembers:
            return memory
        live = self.network.supply(state).buses[self.network.der_bus]
        return replace(memory, live_min=memory.live_min * live, output_kw=memory.output_kw * live)

    def order(
        self, memory: TimingState, state: State, sheet: Sequence[Sequence[Operation]]
    ) -> TimingState:
        """Sets going what can be of the stages to come, and calls off all else.

        Operations run side by side. But a switch starts to close only once one of its ends has
        supply, or all that comes before it is done.
        """
        if self.instant:
            return memory
        network, ordered = self.network, {}
        live = network.supply(state).buses
        for position, operations in enumerate(sheet):
            for operation in operations:
                waits = position and operation.verb == "close"
                if (key := str(operation)) in memory.ordered_min:
                    ordered[key] = memory.ordered_min[key]
                elif not waits or live[network.ends(operation.name)].any():
                    ordered[key] = memory.at_min
        return replace(memory, ordered_min=ordered)

    def done(self, memory: TimingState, operations: Iterable[Operation]) -> TimingState:
        finished = set(map(str, operations))
        return replace(
            memory, ordered_min={k: v for k, v in memory.ordered_min.items() if k not in finished}
        )

    def takes_min(self, operation: Operation) -> float:
        network = self.network
        if operation.verb in ("open", "close"):
            return float(self.operating_min[network.branch_of[operation.name]])
        if operation.verb == "start" and operation.name in network.der_index:
            return network.feeder.ders[network.der_index[operation.name]].start_up_min
        return 0.0

    def wait_min(self, memory: TimingState, operations: Sequence[Operation]) -> float:
        """The minutes until all operations are done, if those not yet under way start now."""
        done_min = [
            max(
                memory.ordered_min.get(str(operation), memory.at_min),
                memory.earliest_min.get(operation.name, 0.0),
            )
            + self.takes_min(operation)
            for operation in operations
        ]
        return max([*done_min, memory.at_min]) - memory.at_min

    def period(self, period: Period, memory: TimingState) -> Period:
        """The period with its cold loads, and with what its generators can do at once."""
        if not self.remembers:
            return period
        ders = self.network.feeder.ders
        following_kw, forming_kw = np.full((2, len(ders)), np.inf)
        for d, der in enumerate(ders):
            given_kw, running_min = memory.output_kw[d], memory.live_min[d] - der.start_up_min
            if der.load_step_kw:
                forming_kw[d] = given_kw + der.load_step_kw
            if running_min < -INSTANT_MIN:
                following_kw[d] = 0.0
            elif der.ramp_kw_per_min:
                rise_kw = der.ramp_kw_per_min * min(memory.held_min, max(running_min, 0.0))
                following_kw[d] = max(max(given_kw, 0.0) + rise_kw, der.min_kw)
        period = self.cold.surged(period, memory.coldness) if self.cold else period
        period = period.refit(period) if period.refit else period
        return replace(period, following_kw=following_kw, forming_kw=forming_kw)
