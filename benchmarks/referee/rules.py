"""The referee's definition of a caused violation.

A voltage or a loading beyond its normal limit is caused, unless the first of these excuses it:

healthy           The undamaged feeder breaks that limit as far, within the scenario's tolerance.
protection alone  So does the feeder under the same damage, if nobody but protection acts.
                  Damage counts until the slowest switch could have closed after its repair.
cold load         So does that feeder with the loads as cold as they are. If the state only leaves
                  some of them out, a phase that sags there too may sag as far as the worst of
                  its bus, and a branch with no tie and no DER behind it may carry more, if
                  that surge overloads or starves it. Beyond an emergency limit all this holds
                  only for the smallest pickup: the surge of a single block passes that limit
                  too or is as bad, or with any block less a customer's voltage would have no
                  excuse.
service           It is the loading of a service transformer or drop, for which the scenario
                  states no rating and no set-point is to blame. Beyond the emergency rating,
                  no switch and no load breaker behind it may be left to open.
beyond control    It is an overvoltage within the emergency limit that no tap, capacitor or DER
                  can lower, and not at a customer whom protection alone keeps within the limits.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .history import Moment
from .power_flow import Flow, Position, PowerFlow

SLACK_PU, SLACK_LOADING = 0.001, 0.01
"""Two ways to model one feeder differ by less, so less than this beyond a limit is no breach."""
_LOWERS_PU = 0.004


@dataclass(frozen=True)
class Breach:
    kind: str
    index: int
    """The vertex of a voltage, or the position of an overloaded branch in the feeder."""
    place: str
    value: float
    limit: float
    emergency: float

    def exceeds(self, value: float, by: float = 0.0) -> bool:
        """Whether the breach is worse than `value`, by more than the slack and `by`."""
        if self.kind == "overload":
            return self.value > value * (1 + by + SLACK_LOADING)
        worse_pu = self.value - value if self.kind == "overvoltage" else value - self.value
        return worse_pu > by + SLACK_PU

    def seen_in(self, flow: Flow | None) -> Breach | None:
        """The same place in another power flow, unless it is dead or within its limit there."""
        if flow is None:
            return None
        values = flow.loading if self.kind == "overload" else flow.v_pu
        there = replace(self, value=float(values[self.index]))
        beyond = (
            there.value < self.limit if self.kind == "undervoltage" else there.value > self.limit
        )
        return there if beyond else None

    def is_as_bad_in(self, flow: Flow | None, by: float = 0.0) -> bool:
        there = self.seen_in(flow)
        return there is not None and not self.exceeds(there.value, by)


def breaches(power_flow: PowerFlow, flow: Flow) -> list[Breach]:
    feeder, found = power_flow.feeder, []
    limits, nodes = feeder.scenario["limits"], list(power_flow.wiring.index)
    for kind, key, sign in (("undervoltage", "vmin_pu", -1), ("overvoltage", "vmax_pu", 1)):
        limit = float(limits[key])
        emergency = sign * max(sign * limit, sign * float(limits["emergency"][key]))
        found += [
            Breach(kind, k, "{}.{}".format(*nodes[k]), float(flow.v_pu[k]), limit, emergency)
            for k in np.flatnonzero(sign * (flow.v_pu - limit) > SLACK_PU).tolist()
        ]
    branches = list(feeder.branches.values())
    for k in np.flatnonzero(flow.loading > 1 + SLACK_LOADING).tolist():
        emergency = max(float(limits["emergency"].get("loading", branches[k].emergency)), 1.0)
        found.append(
            Breach("overload", k, branches[k].name, float(flow.loading[k]), 1.0, emergency)
        )
    return found


class Excuses:
    """Answers for one state. Each power flow is solved when an excuse first needs it."""

    def __init__(self, power_flow: PowerFlow, moment: Moment, flow: Flow) -> None:
        self.power_flow, self.moment, self.flow = power_flow, moment, flow
        self.wiring, self.feeder = power_flow.wiring, power_flow.feeder
        self.scenario = self.feeder.scenario

    def of(self, breach: Breach) -> str | None:
        excuses = {
            "healthy": self._healthy,
            "protection alone": self._protection_alone,
            "cold load": self._cold_load,
            "service": self._service,
            "beyond control": self._beyond_control,
        }
        return next((name for name, holds in excuses.items() if holds(breach)), None)

    def _healthy(self, breach: Breach) -> bool:
        limits = self.scenario["limits"]
        by = limits[f"healthy_tolerance_{'loading' if breach.kind == 'overload' else 'pu'}"]
        excused = limits["excuse_healthy"] == "true"
        return excused and breach.is_as_bad_in(self.moment.healthy, float(by))

    def _protection_alone(self, breach: Breach) -> bool:
        return any(breach.is_as_bad_in(flow) for flow in self._alone_warm)

    def _cold_load(self, breach: Breach) -> bool:
        as_bad = any(breach.is_as_bad_in(flow) for flow in self._alone_cold)
        if not (as_bad or self._is_as_bad_as_a_part_may_be(breach)):
            return False
        if not breach.exceeds(breach.emergency):
            return True
        singly = (breach.seen_in(flow) for flow in self._with_one_cold_block)
        if any(s and (s.exceeds(s.emergency) or not breach.exceeds(s.value)) for s in singly):
            return True
        return self._every_smaller_pickup_harms

    def _is_as_bad_as_a_part_may_be(self, breach: Breach) -> bool:
        wiring, name, live = self.wiring, breach.place, ~np.isnan(self.flow.v_pu)
        ties = wiring.normally_open - self.flow.position.open
        if any(live[wiring.nodes_of[tie]].any() for tie in ties):
            return False
        if breach.kind != "overload":
            return breach.kind == "undervoltage" and not breach.exceeds(
                self._lowest_pu[breach.index]
            )
        if name in self.feeder.stated_a or not wiring.feeds_none_of(name, self.feeder.ders):
            return False
        starved_pu = float(self.scenario["limits"]["emergency"]["vmin_pu"])
        return any(
            flow and (breach.seen_in(flow) or (flow.v_pu[wiring.nodes_of[name]] < starved_pu).any())
            for flow in self._alone_cold
        )

    @cached_property
    def _lowest_pu(self) -> np.ndarray:
        """The limit of each vertex, or where the whole surge breaks it the lowest of its bus."""
        limit_pu = float(self.scenario["limits"]["vmin_pu"])
        bus = np.unique(self.wiring.buses, return_inverse=True)[1]
        lowest_pu = np.full(len(bus), limit_pu)
        for flow in filter(None, self._alone_cold):
            of_bus_pu = np.full(len(bus), limit_pu)
            np.fmin.at(of_bus_pu, bus, flow.v_pu)
            lowest_pu = np.fmin(lowest_pu, np.where(flow.v_pu < limit_pu, of_bus_pu[bus], limit_pu))
        return lowest_pu

    def _service(self, breach: Breach) -> bool:
        name = breach.place
        if breach.kind != "overload" or name in self.feeder.stated_a:
            return False
        if not self.wiring.is_service(name):
            return False
        behind, position = self.wiring.behind(name), self.flow.position
        others = {n: s for n, s in position.der_kva.items() if not self._lies(n, behind)}
        if others != position.der_kva:
            without = self.power_flow.solve(replace(position, der_kva=others))
            if not breach.is_as_bad_in(without):
                return False
        return not (breach.exceeds(breach.emergency) and self._can_be_dropped(behind))

    def _beyond_control(self, breach: Breach) -> bool:
        if breach.kind != "overvoltage" or breach.exceeds(breach.emergency):
            return False
        if any(breach.index in self.wiring.nodes_of[load.name] for load in self.feeder.loads):
            alone_pu = [flow.v_pu[breach.index] for flow in self._alone_warm if flow]
            if alone_pu and all(v_pu <= breach.limit for v_pu in alone_pu):
                return False
        lowered_pu = (breach.value - flow.v_pu[breach.index] for flow in self._with_one_control)
        return not any(by_pu >= _LOWERS_PU for by_pu in lowered_pu)

    def _lies(self, name: str, within: np.ndarray) -> bool:
        return bool(within[self.wiring.nodes_of[name]].all())

    def _can_be_dropped(self, behind: np.ndarray) -> bool:
        """Whether a switch or a breaker among these vertices can drop a load that has supply."""
        position, wiring = self.flow.position, self.wiring
        switches = {n for n in self.feeder.operable - self.moment.damaged if self._lies(n, behind)}
        fixed = wiring.supplied(wiring.live(position.open | switches, position.forming))
        served = wiring.supplied(~np.isnan(self.flow.v_pu) & behind) & (self.moment.pickup > 0)
        return bool(np.any(served & (self._sheddable | ~fixed)))

    @cached_property
    def _sheddable(self) -> np.ndarray:
        keys = self.scenario["loads"]
        listed = {name.lower() for name in keys["sheddable"]}
        return np.array(
            [
                keys["shedding"] != "none"
                and bool(not listed or listed & {x.name, x.name[5:], x.bus, f"bus.{x.bus}"})
                for x in self.feeder.loads
            ]
        )

    @cached_property
    def _alone_warm(self) -> list[Flow | None]:
        return self._alone(np.ones(len(self.feeder.loads)))

    @cached_property
    def _alone_cold(self) -> list[Flow | None]:
        return self._alone(self.moment.surge) if self.moment.surge.max() > 1 else []

    def _alone(self, surge: np.ndarray) -> list[Flow | None]:
        """Controls settle anywhere in their dead band, so local ones start from both positions."""
        starts = [replace(alone, load_kva=alone.load_kva * surge) for alone in self.moment.alone]
        ours = self.flow.position
        local = {"taps": ours.taps} if self._is_local("regulators") else {}
        local |= {"capacitors": ours.capacitors} if self._is_local("capacitors") else {}
        starts += [replace(start, **local) for start in starts if local]
        return [self.power_flow.solve(start, own_controls=True) for start in starts]

    def _is_local(self, devices: str) -> bool:
        strategy = self.scenario["controller"]["strategy"]
        return bool(self.scenario[devices]["control"] == "local" or strategy == "none")

    @cached_property
    def _cold_blocks(self) -> list[np.ndarray]:
        """A block is a section between operable switches, or a load with a breaker of its own."""
        section = self.wiring.sections(self.feeder.operable)
        block = np.array([section[self.wiring.nodes_of[x.name][0]] for x in self.feeder.loads])
        block = np.where(self._sheddable, -1 - np.arange(len(block)), block)
        cold = (self.moment.surge > 1) & self.wiring.supplied(~np.isnan(self.flow.v_pu))
        return [block == k for k in np.unique(block[cold])]

    @cached_property
    def _with_one_cold_block(self) -> list[Flow | None]:
        position = self.flow.position
        warm_kva = position.load_kva / self.moment.surge
        loads = (np.where(block, position.load_kva, warm_kva) for block in self._cold_blocks)
        return [self.power_flow.solve(replace(position, load_kva=kva)) for kva in loads]

    @cached_property
    def _every_smaller_pickup_harms(self) -> bool:
        """Whether each block that could have waited is needed to keep the phases in balance."""
        smaller = list(self._with_one_block_less())
        return bool(smaller) and all(map(self._harms_a_customer, smaller))

    def _with_one_block_less(self) -> Iterator[Position]:
        """The states in which one breaker or one switch leaves a cold block, and no other, dark."""
        now, wiring = self.flow.position, self.wiring
        served = wiring.supplied(~np.isnan(self.flow.v_pu))
        without = {
            name: served & ~wiring.supplied(wiring.live(now.open | {name}, now.forming))
            for name in sorted(self.feeder.operable - now.open)
        }
        for block in self._cold_blocks:
            switches = [name for name in without if np.array_equal(without[name], block & served)]
            if self._sheddable[block].all() and now.load_kva[block].any():
                yield replace(now, load_kva=now.load_kva * ~block)
            elif switches:
                yield replace(now, open=now.open | {switches[0]})

    def _harms_a_customer(self, position: Position) -> bool:
        """Whether a customer's voltage has no excuse, with these settings and the feeder's own."""
        at = [vertex for load in self.feeder.loads for vertex in self.wiring.nodes_of[load.name]]
        yardsticks = [self.moment.healthy, *self._alone_warm, *self._alone_cold]
        v_pu = [flow.v_pu for flow in yardsticks if flow]
        limit_pu = np.full(len(self._lowest_pu), float(self.scenario["limits"]["vmax_pu"]))
        low_pu, high_pu = (
            np.fmin.reduce([self._lowest_pu, *v_pu]),
            np.fmax.reduce([limit_pu, *v_pu]),
        )
        flows = (self.power_flow.solve(position, own_controls) for own_controls in (False, True))
        return all(not f or ((f.v_pu < low_pu) | (f.v_pu > high_pu))[at].any() for f in flows)

    @cached_property
    def _with_one_control(self) -> list[Flow]:
        """The power flows after one move of the controller's that breaks no further limit."""

        def broken(flow: Flow) -> set[tuple[str, int]]:
            return {(breach.kind, breach.index) for breach in breaches(self.power_flow, flow)}

        flows, already = map(self.power_flow.solve, self._moves()), broken(self.flow)
        return [flow for flow in flows if flow and broken(flow) <= already]

    def _moves(self) -> Iterator[Position]:
        now, feeder = self.flow.position, self.feeder
        for name, regulator in () if self._is_local("regulators") else feeder.regulators.items():
            for tap in (now.taps[name] - 1, now.taps[name] + 1):
                if round(regulator.lowest) <= tap <= round(regulator.highest):
                    yield replace(now, taps={**now.taps, name: tap})
        listed = self.scenario["capacitors"]["switchable"]
        listed = {text.lower() for text in ([listed] if isinstance(listed, str) else listed)}
        for name in () if self._is_local("capacitors") else feeder.capacitors:
            declared = {"declared"} if name in feeder.controlled_capacitors else set()
            if now.capacitors[name] and listed & {"all", name, name.partition(".")[2], *declared}:
                yield replace(now, capacitors={**now.capacitors, name: 0.0})
        for name in sorted(now.der_kva.keys() - now.forming):
            yield replace(now, der_kva={**now.der_kva, name: 0j})
