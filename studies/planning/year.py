"""The faults of a year, grouped by their effect, and the interruptions that they add up to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.typing import Floats, Ints
from ...scenarios.assets.laterals import LOW_VOLTAGE_KV, line_kv
from ...scenarios.case import Case
from .connectivity import Outage, Switching, Zones
from .course import Course
from .levels import load_levels
from .rates import FaultRate, fault_rates

BY_LOAD = ("interruptions", "momentary", "outage_min", "eens_kwh")
BY_FAULT = ("saifi", "maifi", "saidi_min", "eens_kwh", "weighted_eens_kwh", "cost")


@dataclass(frozen=True, eq=False)
class FaultGroup:
    """Elements whose faults have the same effect, so that the first stands for all."""

    rates: Sequence[FaultRate]

    @property
    def element(self) -> str:
        return self.rates[0].element

    @property
    def repair_min(self) -> float:
        """The longest repair among them."""
        return max(rate.repair_min for rate in self.rates)


Courses = Mapping[str, Sequence[Course]]
"""The course of some groups at each load level, by the group's `element`."""


@dataclass(frozen=True, eq=False)
class Losses:
    """What a year's faults come to: the figures `BY_LOAD` for each load, and `BY_FAULT` for each
    element."""

    by_load: Floats
    by_fault: Mapping[str, Floats]

    @cached_property
    def total(self) -> dict[str, float]:
        """The system's figures, by the names in `BY_FAULT`."""
        sums = sum(self.by_fault.values(), np.zeros(len(BY_FAULT)))
        return dict(zip(BY_FAULT, sums.tolist(), strict=True))


class Year:
    """The everyday faults of a case. They come one at a time, and find the normal state."""

    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network = case, network
        self.rates, self.doubts = fault_rates(case)
        self.levels = load_levels(case)
        self.switching = Switching(case, network)
        self.customers = case.customers * network.load_connected
        self._zones, self._screened = Zones(self.switching), dict[str, list[Course]]()
        self.forms_islands = any(der.forming for der, _ in self.switching.ders)
        self.rations = any(der.stores_energy for der, _ in self.switching.ders)
        """Whether charge or fuel can run out, so that a restoration depends on its length."""
        alike: dict[Hashable, list[FaultRate]] = defaultdict(list)
        for rate in (rate for rate in self.rates if rate.element in network.branch_of):
            alike[self.switching.effect(rate.element), self.rations and rate.repair_min].append(
                rate
            )
        self.groups = [FaultGroup(rates) for rates in alike.values()]

    def connected(self, group: FaultGroup, demand_kw: Floats | None = None) -> Course:
        """The course by the quick model. Islands form only if they are given a `demand_kw`."""
        fault, hours = Outage(group.element), max(group.repair_min, 1.0) / 60
        tripped = np.zeros(len(self.customers))
        tripped[self.switching.trip(fault).loads] = 1.0
        times_min = self._zones.delays_min(fault)
        later = ((t, self._zones.dark([fault], t, demand_kw, hours)) for t in times_min)
        return Course.of([(0.0, tripped), *later])

    def screened(self, group: FaultGroup) -> list[Course]:
        """The course by the quick model at each load level."""
        if group.element not in self._screened:
            self._screened[group.element] = (
                [self.connected(group, level.demand_kw) for level in self.levels]
                if self.forms_islands
                else [self.connected(group)] * len(self.levels)
            )
        return self._screened[group.element]

    def best_case(self, group: FaultGroup) -> Course:
        """The course if neither ties nor islands had any limit."""
        if self.forms_islands:
            return self.connected(group, np.zeros(len(self.customers)))
        return self.screened(group)[0]

    def left_dark(self, element: str) -> Floats:
        """The loads that no switching could supply after a fault, as shares of 0 or 1."""
        no_demand = np.zeros(len(self.customers))
        dark = self._zones.dark([Outage(element)], np.inf, no_demand)
        return np.maximum(dark, ~self.network.load_connected)

    def needs_decision(self, group: FaultGroup) -> bool:
        """Whether any switching could give back supply before the repair."""
        lasts = any(rate.permanent and rate.repair_min for rate in group.rates)
        return lasts and len(self.best_case(group).at_min) > 1

    def without_limits(self, solved: Courses) -> Courses:
        """The courses, for their energy, if load that a limit keeps dark came back over a tie."""
        size, lifted = len(self.customers), {}
        for group in (group for group in self.groups if group.element in solved):
            free, courses = self.connected(group), []
            for course in solved[group.element]:
                held = course.at(group.repair_min, size) > free.at(group.repair_min, size)
                states = []
                for t in np.union1d(course.at_min, free.at_min):
                    own = course.at(t, size)
                    states.append((t, np.where(held, np.minimum(own, free.at(t, size)), own)))
                courses.append(Course.of(states) if held.any() else course)
            lifted[group.element] = courses
        return lifted

    def losses(self, solved: Courses) -> Losses:
        """Adds up the year. A group that is not among `solved` takes the quick model's course."""
        by_load, by_fault = np.zeros((len(BY_LOAD), len(self.customers))), dict[str, Floats]()
        shares = self.customers / max(self.customers.sum(), 1)
        values = self.case.lost_load_per_kwh
        worth = np.array(
            [np.ones(len(shares)), self.case.weights, 0 * shares if values is None else values]
        )
        for group in self.groups:
            courses = solved.get(group.element) or self.screened(group)
            for course, share, demand_kw, minutes, faults in self._outcomes(group, courses):
                loads, found = course.loads, course.until(minutes)
                kwh = found.dark_min * demand_kw[loads] / 60
                each = share * np.array(
                    [found.sustained, found.momentary, found.sustained_min, kwh]
                )
                by_load[:, loads] += each * sum(faults.values())
                figures = np.append(each[:3] @ shares[loads], worth[:, loads] @ each[3])
                for element, per_year in faults.items():
                    by_fault[element] = by_fault.get(element, 0.0) + per_year * figures
        return Losses(by_load, by_fault)

    def _outcomes(
        self, group: FaultGroup, courses: Sequence[Course]
    ) -> Iterator[tuple[Course, float, Floats, float, Mapping[str, float]]]:
        """Each course of a group's faults with its share of the year, its demand and its minutes,
        and how often a year each element causes it."""
        by_repair: dict[float, dict[str, float]] = defaultdict(dict)
        for rate in (rate for rate in group.rates if rate.permanent):
            by_repair[rate.repair_min][rate.element] = rate.permanent
        alike = all(course is courses[0] for course in courses)
        levels = [(level.share, level.demand_kw) for level in self.levels]
        for course, level in zip(courses, [(1.0, self.mean_kw)] if alike else levels, strict=False):
            for repair_min, faults in by_repair.items():
                yield course, *level, repair_min, faults
        by_voltage: dict[bool, dict[str, float]] = defaultdict(dict)
        for rate in (rate for rate in group.rates if rate.temporary):
            by_voltage[self.is_secondary(rate.element)][rate.element] = rate.temporary
        for is_secondary, faults in by_voltage.items():
            course, minutes = self._temporary(Outage(group.element), is_secondary)
            yield course, 1.0, self.mean_kw, minutes, faults

    @cached_property
    def mean_kw(self) -> Floats:
        """The mean demand of each load over the year."""
        return np.sum([level.share * level.demand_kw for level in self.levels], axis=0)

    def is_secondary(self, element: str) -> bool:
        """Whether an element lies behind a service transformer."""
        bus = self.network.branches[self.network.branch_of[element]].buses[0]
        return line_kv(self.case.feeder, bus) <= LOW_VOLTAGE_KV

    def trips_neighbours(self, element: str) -> bool:
        """Whether a fault here takes the supply from more than one transformer."""
        buses = self.switching.trip(Outage(element)).buses
        return int(self._transformers_at[buses].sum()) > 1

    @cached_property
    def _transformers_at(self) -> Ints:
        transforms = [branch.transforms for branch in self.network.branches]
        return np.bincount(
            self.network.branch_bus[transforms], minlength=len(self.network.bus_names)
        )

    def _temporary(self, fault: Outage, is_secondary: bool) -> tuple[Course, float]:
        """Whom a temporary fault interrupts, and for how many minutes.

        A reclosing device does not see a fault behind a service transformer, so it saves no fuse.
        """
        switching, scenario = self.switching, self.case.scenario
        trip, minutes = switching.trip(fault), 0.0
        blown = [k for k in trip.opened if self.network.branches[k].names & switching.fuses]
        if blown and not scenario.reliability.fuse_saving:
            minutes = float(switching.operating_min[blown].max()) or scenario.switches.manual_min
        elif blown and not is_secondary:
            trip = switching.trip(fault, switching.fuses)
        return Course(np.zeros(1), trip.loads, np.ones((1, len(trip.loads)))), minutes
