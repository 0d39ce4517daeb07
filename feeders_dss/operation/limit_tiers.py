"""The tiers of limits, and every rule by which one of them is widened.

    stated  <=  normal  <=  binding  <=  emergency

The scenario states limits. The normal ones also admit the healthy feeder, and a breach of them is
reported. The binding ones also admit what protection alone leaves, and every plan keeps to them.
Beyond the emergency limits customers are disconnected, whatever the cause.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..grid.network import Supply
from ..typing import Bools, Floats
from .limits import ROUNDING, Limits, Period
from .solution import Solution

_NO_WORSE_PU, _NO_WORSE_LOADING = 5e-4, 5e-3
"""The growth, in pu and in loading, within which a violation counts as no worse.

Load that is restored on another feeder of the substation moves every voltage a little, and must not
be kept dark for that.
"""
_SURGE_ROOM = 0.05, 0.1
"""Room for other taps, and for load that cools while switches move: in pu, and as a share."""
_MODEL_ROOM_PU = 2e-3
"""The plans near a given one raise its uncontrollable overvoltages by less than this."""


def admitting(
    limits: Limits, ac: Solution, room_pu: float = _NO_WORSE_PU, room: float = _NO_WORSE_LOADING
) -> Limits:
    """The limits, moved to a little beyond this solution wherever it breaks them."""
    low = ac.supply.nodes & (ac.v_pu < limits.vmin_pu - ROUNDING)
    high = ac.v_pu > limits.vmax_pu + ROUNDING
    over = ac.loading > limits.loading + 10 * ROUNDING
    return Limits(
        np.where(low, ac.v_pu - room_pu, limits.vmin_pu),
        np.where(high, ac.v_pu + room_pu, limits.vmax_pu),
        np.where(over, ac.loading * (1 + room), limits.loading),
    )


def normal_limits(
    stated: Limits, healthy: Solution, steps_down: Bools, room_pu: float, room: float
) -> Limits:
    """The stated limits, widened wherever the healthy feeder breaks them.

    No switching adds load to a transformer that `steps_down` to customers. Only their voltage
    does, so it may carry what they would draw at the highest one.
    """
    normal, inlet_node = (
        admitting(stated, healthy, room_pu, room),
        healthy.supply.network.inlet_node,
    )
    rise = (stated.vmax_pu / np.where(healthy.supply.nodes, healthy.v_pu, 1.0))[inlet_node]
    at_vmax = healthy.loading * (1 + room) * np.maximum(rise, 1.0) ** 2
    return replace(normal, loading=np.where(steps_down, np.maximum(at_vmax, 1.0), normal.loading))


@dataclass(frozen=True, eq=False)
class LimitTiers:
    """The limits of one period. Each method is one rule, and returns new tiers or limits.

    Attributes:
        binding: The limits that a plan must keep to.
        normal: The limits whose breach is reported.
        emergency: The limits beyond which customers are disconnected.
        uncaused: The limits within which a violation is not the controller's doing. They are the
            binding ones until protection alone has been solved.
        service: The inlets of service transformers and drops, whose normal limit is only reported.
        part: What `uncaused` is to a part of a cold load that is fed in the normal way. It is None
            unless loads are cold.
    """

    binding: Limits
    normal: Limits
    emergency: Limits
    uncaused: Limits
    service: Bools
    part: Limits | None = None

    @classmethod
    def healthy(cls, normal: Limits, emergency: Limits, service: Bools) -> LimitTiers:
        """The tiers without damage. The loading of `service` inlets is only reported."""
        binding = replace(normal, loading=np.where(service, np.inf, normal.loading))
        return cls(binding, normal, binding.widest(emergency), binding, service)

    @classmethod
    def of(cls, period: Period) -> LimitTiers:
        """The tiers that a period holds. One that it lacks is taken to be the binding one."""
        others = period.normal_limits, period.emergency, period.unaided_limits
        normal, emergency, uncaused = (limits or period.limits for limits in others)
        service = (
            np.isinf(period.limits.loading)
            if period.service_inlets is None
            else period.service_inlets
        )
        return cls(period.limits, normal, emergency, uncaused, service, period.part_limits)

    def applied_to(self, period: Period) -> Period:
        """A copy of the period with these tiers in its fields."""
        return replace(
            period,
            limits=self.binding,
            normal_limits=self.normal,
            emergency=self.emergency,
            unaided_limits=self.uncaused,
            service_inlets=self.service,
            part_limits=self.part,
        )

    def limiting_set_points(self, inlets: Bools, natural: Solution) -> LimitTiers:
        """The tiers in which no set-point overloads a service, or adds to its normal overload."""
        most = np.maximum(self.normal.loading, _at_other_voltages(natural, self.normal))
        return self._with_loading(np.where(inlets, most, np.inf))

    def relieving(
        self, inlets: Bools, lightest: Solution, emergency: Limits, usual: Floats
    ) -> LimitTiers:
        """The tiers that hold a service to its emergency rating, as far as shedding can.

        It may always carry its `usual` loading.
        """
        most = np.maximum(usual, _at_other_voltages(lightest, emergency))
        return self._with_loading(np.where(inlets, np.maximum(most, emergency.loading), np.inf))

    def _with_loading(self, most: Floats) -> LimitTiers:
        binding, emergency = (
            replace(limits, loading=np.minimum(limits.loading, most))
            for limits in (self.binding, self.emergency)
        )
        return replace(self, binding=binding, emergency=emergency, uncaused=binding)

    def admitting_protection_alone(self, alone: Solution, warm: Solution | None) -> LimitTiers:
        """The tiers that allow protection alone's own violations, up to the emergency limit.

        A customer whom it keeps within the limits once the loads are `warm` is guarded too.
        """
        customers = alone.supply.network.load_nodes.T @ alone.supply.loads > 0
        kept = np.minimum(alone.v_pu, (warm or alone).v_pu) <= self.normal.vmax_pu
        tiers = replace(self, uncaused=admitting(self.binding, alone))
        return tiers.guarding(customers & kept).without_shedding()

    def admitting_parts(self, alone: Solution, customers_only: Bools) -> LimitTiers:
        """The tiers for any part of the surge that protection alone picks up as a whole.

        A part is less well balanced. So a phase that sags under the whole may sag as far as the
        worst of its bus. And loads draw less in a deep sag, so a branch with `customers_only`
        behind it may carry what they draw, if the whole overloads or starves it.
        """
        network, limits = alone.supply.network, self.uncaused
        worst_pu = np.full(len(network.bus_names), np.inf)
        np.minimum.at(worst_pu, network.node_bus, limits.vmin_pu)
        sags = alone.supply.nodes & (alone.v_pu < self.normal.vmin_pu)
        starved = (alone.supply.nodes & (alone.v_pu < self.emergency.vmin_pu))[network.inlet_node]
        surging = np.isin(network.inlet_branch, network.inlet_branch[starved | (alone.loading > 1)])
        no_worse_pu = np.where(alone.supply.nodes, alone.v_pu - _NO_WORSE_PU, np.inf)
        vmin_pu = np.where(
            sags, worst_pu[network.node_bus], np.minimum(limits.vmin_pu, no_worse_pu)
        )
        loading = np.where(customers_only & surging, np.inf, limits.loading)
        return replace(self, part=Limits(vmin_pu, limits.vmax_pu, loading))

    def uncaused_for(self, fed_normally: bool) -> Limits:
        """The limits within which a violation is not the controller's doing, in such a state.

        Among thousands of nodes, a surge leaves some just within their limit. They may be no worse.
        """
        if fed_normally or not self.part:
            return self.part or self.uncaused
        vmin_pu = np.maximum(self.part.vmin_pu, self.uncaused.vmin_pu - _NO_WORSE_PU)
        return replace(self.uncaused, vmin_pu=vmin_pu)

    def fitted_to(self, then: LimitTiers) -> LimitTiers:
        """The tiers at a minute in which the loads are colder or warmer, and those of `then` hold.

        They allow no less than those, and no more than protection alone leaves at that minute.
        """
        most = then.uncaused_for(_allows_more_load(self.binding, self.uncaused))
        binding = self.binding.narrowest(most).widest(then.binding)
        return replace(then, binding=binding, emergency=then.emergency.widest(binding))

    def guarding(self, customers: Bools) -> LimitTiers:
        """The tiers that excuse no overvoltage at these customers but that of protection alone."""
        most_pu = np.where(customers, self.uncaused.vmax_pu, np.inf)
        vmax_pu = np.minimum(self.emergency.vmax_pu, most_pu)
        return replace(self, emergency=replace(self.emergency, vmax_pu=vmax_pu))

    def for_surge(self, fed_normally: bool) -> LimitTiers:
        """A cold load's surge may pass any limit, but no further than under protection alone."""
        binding = self.uncaused_for(fed_normally)
        return replace(self, binding=binding, emergency=self.emergency.widest(binding))

    def on_the_way_to(self, surge: Solution) -> LimitTiers:
        """The tiers with room round a surge, for other taps and for load that cools."""
        binding = admitting(self.binding, surge, *_SURGE_ROOM)
        binding = replace(binding, vmax_pu=self.binding.vmax_pu)
        return replace(self, binding=binding, emergency=self.emergency.widest(binding))

    def for_whole_surge(self, alone: Solution) -> LimitTiers:
        """The tiers for protection alone's own state, wherever its controls come to rest."""
        binding = admitting(self.normal, alone, *_SURGE_ROOM).widest(self.uncaused)
        return replace(self, binding=binding, emergency=self.emergency.widest(binding))

    def for_own_surge(self) -> LimitTiers:
        """The tiers for a transfer whose own interruption makes load cold: the emergency limits."""
        return replace(self, binding=self.emergency)

    def admitting(self, surge: Solution) -> LimitTiers:
        """The tiers in which this solution is safe, and nothing that is any worse."""
        binding = admitting(self.binding, surge)
        return replace(self, binding=binding, emergency=self.emergency.widest(binding))

    def with_shedding(self, lightest: Solution) -> LimitTiers:
        """The tiers in which a normal limit binds again, where shedding alone can keep it."""
        binding, normal = self.binding, self.normal
        cures_pu = lightest.v_pu >= normal.vmin_pu
        cures = (lightest.loading <= normal.loading) & ~self.service
        vmin_pu = np.where(cures_pu, normal.vmin_pu, binding.vmin_pu)
        loading = np.where(cures, normal.loading, binding.loading)
        return replace(self, binding=Limits(vmin_pu, binding.vmax_pu, loading))

    def without_shedding(self) -> LimitTiers:
        """The tiers that cut nobody off for a limit that protection alone breaks too."""
        return replace(self, binding=self.uncaused.narrowest(self.emergency))

    @property
    def relies_on_shedding(self) -> bool:
        """Whether `with_shedding` has made any limit stricter."""
        return _allows_more_load(self.without_shedding().binding, self.binding)

    @property
    def are_widened(self) -> bool:
        """Whether any violation may stand, other than the loading of a service."""
        widest, normal = self.binding.widest(self.uncaused), self.normal
        normal = replace(normal, loading=np.where(self.service, np.inf, normal.loading))
        return _allows_more_load(widest, normal) or bool(np.any(widest.vmax_pu > normal.vmax_pu))

    @property
    def tolerates_heavy_load(self) -> bool:
        """Whether an undervoltage or an overload may stand, which shedding might cure."""
        return _allows_more_load(self.binding, self.to_relieve)

    @property
    def excusable(self) -> Bools:
        """The nodes whose overvoltage may stand if no control can lower it."""
        return self.emergency.vmax_pu > self.binding.vmax_pu

    def excusing(self, nodes: Bools) -> Limits:
        """The binding limits, with the emergency limit for the overvoltages of these nodes."""
        vmax_pu = np.where(nodes, self.emergency.vmax_pu, self.binding.vmax_pu)
        return replace(self.binding, vmax_pu=vmax_pu)

    def for_models_near(self, v_pu: Floats) -> LimitTiers | None:
        """Gives a MILP room for the overvoltages that are excused in a safe plan, if it has any."""
        high = v_pu > self.binding.vmax_pu + ROUNDING
        vmax_pu = np.where(high, v_pu + _MODEL_ROOM_PU, self.binding.vmax_pu)
        return replace(self, binding=replace(self.binding, vmax_pu=vmax_pu)) if high.any() else None

    @property
    def to_relieve(self) -> Limits:
        """The limits that volt/var control and transfers aim at: normal, but for services."""
        loading = np.where(self.service, self.binding.loading, self.normal.loading)
        return replace(self.normal, loading=loading)


def is_part_of_protection_alone(supply: Supply, period: Period) -> bool:
    """Whether a state is fed normally: by no branch that protection alone leaves dead."""
    alone = period.protection_alone
    return bool(alone and np.all(supply.network.supply(alone).branches[supply.branches]))


def _at_other_voltages(ac: Solution, limits: Limits) -> Floats:
    """The highest loading of each inlet at any voltage within the limits."""
    v_pu = np.where(ac.supply.nodes, ac.v_pu, 1.0)
    factor = np.maximum(v_pu / limits.vmin_pu, limits.vmax_pu / v_pu)
    return ac.loading * np.maximum(factor, 1.0)[ac.supply.network.inlet_node]


def _allows_more_load(wider: Limits, limits: Limits) -> bool:
    return bool(np.any(wider.vmin_pu < limits.vmin_pu) or np.any(wider.loading > limits.loading))
