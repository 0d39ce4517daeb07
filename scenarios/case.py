"""A scenario, checked and joined to its feeder: all that a run needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..feeders_dss.display import Plotted
from ..feeders_dss.errors import Problem
from ..feeders_dss.grid.feeder import Feeder
from ..feeders_dss.grid.state import Conditions
from ..feeders_dss.script.script import Script
from ..feeders_dss.typing import Bools, Floats, Ints
from .assets.households import Homes
from .assets.uncertainty import Uncertainty
from .event_timeline import EventTimeline
from .events.event import Event
from .profiles.time_series import TimeSeries
from .reading.calendar import RunClock
from .reading.findings import Key
from .save import save_scenario
from .schema.scenario import Scenario

__all__ = ["Case", "Event"]


@dataclass(frozen=True, eq=False)
class Case(Plotted):
    """A scenario, checked and joined to its feeder. Arrays by load follow `feeder.loads`.

    Attributes:
        name: The name in reports.
        scenario: The settings, with every default filled in.
        feeder: The feeder with the scenario's switches, DERs, ratings and coordinates.
        operable: The elements that the controller may open and close.
        synchronising: The operable elements that may join two live islands.
        operating_min: The operating time in minutes, for each switch that takes any.
        switchable_shunts: The capacitors that the controller may switch.
        weights: By load, the worth of a kWh.
        sheddable: By load, whether `loads.shedding` applies to it.
        customers: By load, its number of customers.
        critical: By load, whether it is critical.
        events: The damage and repairs, in the order in which they happen.
        course: How the events came about: the hazards' footprints and the crews' jobs.
        steps: The number of steps.
        step_h: The length of a step, in hours.
        warnings: The warnings about the feeder, and then about the scenario.
        schedule: Demand and weather in each step, as realised and as forecast.
        uncertainty: How far they may stray, for robust plans and scans.
        homes: The households, if there are any.
        original_script: The user's feeder, without the added switches.
        profile_texts: The content of each profile's file, so that `save` needs no original.
        input_texts: The content of each other input file, by the key that names it.
        fuses: The elements at the heads of the laterals that `switches.lateral_fuses` protects.
        lost_load_per_kwh: By load, the value of lost load, if the scenario gives one.
        recorded_customer_min: The customer-minutes that the outage logs record during the run.
        meters: The loads, lines and transformers that `communication.meters` lists.
        strategy: A class or an instance that was given from Python. No file can set it.
    """

    name: str
    scenario: Scenario = field(repr=False)
    feeder: Feeder = field(repr=False)
    operable: frozenset[str] = field(repr=False)
    synchronising: frozenset[str] = field(repr=False)
    operating_min: Mapping[str, float] = field(repr=False)
    switchable_shunts: frozenset[str] = field(repr=False)
    weights: Floats = field(repr=False)
    sheddable: Bools = field(repr=False)
    customers: Ints = field(repr=False)
    critical: Bools = field(repr=False)
    events: tuple[Event, ...] = field(repr=False)
    course: EventTimeline = field(repr=False)
    steps: int
    step_h: float
    warnings: tuple[Problem, ...] = field(repr=False)
    schedule: TimeSeries = field(repr=False)
    uncertainty: Uncertainty = field(repr=False)
    homes: Homes | None = field(repr=False)
    original_script: Script = field(repr=False)
    profile_texts: Mapping[str, str] = field(repr=False)
    input_texts: Mapping[Key, str] = field(repr=False)
    fuses: frozenset[str] = field(default=frozenset(), repr=False)
    lost_load_per_kwh: Floats | None = field(default=None, repr=False)
    recorded_customer_min: float | None = field(default=None, repr=False)
    strategy: Any = field(default=None, repr=False)
    meters: frozenset[str] = field(default=frozenset(), repr=False)

    def with_seed(self, seed: int) -> Case:
        """The case that loading with this seed would give, without reading anything again."""
        course = self.course.causes.draw(seed)
        return replace(
            self,
            scenario=self.scenario.model_copy(update={"seed": seed}),
            events=course.events,
            course=course,
            schedule=replace(self.schedule, seed=seed),
            homes=self.homes and replace(self.homes, seed=seed),
        )

    def with_strategy(self, name: str, given: Any = None) -> Case:
        """The case that loading with this strategy would give. Events replaced by hand stay."""
        controller = self.scenario.controller.model_copy(update={"strategy": name})
        scenario = self.scenario.model_copy(update={"controller": controller})
        course = replace(self.course, causes=replace(self.course.causes, scenario=scenario))
        case = replace(self, scenario=scenario, strategy=given, course=course)
        reorders = (name == "none") != (self.scenario.controller.strategy == "none")
        if reorders and course.causes.crews and self.events == course.events:
            return case.with_seed(scenario.seed)
        return case

    def as_told(self) -> Case:
        """The case as a controller knows it: with forecasts for the truth, and no future events."""
        hidden: dict[str, Any] = {"events": (), "event_files": (), "hazards": ()}
        exact = not self.schedule.errors.deviation
        return replace(
            self,
            scenario=self.scenario.model_copy(update=hidden | ({} if exact else {"profiles": {}})),
            events=(),
            course=EventTimeline(),
            schedule=self.schedule if exact else self.schedule.forecast_only(),
            profile_texts=self.profile_texts if exact else {},
            input_texts={},
            recorded_customer_min=None,
        )

    def clock(self, step: int) -> str:
        """When the step starts: "06:15", and "06:15+1d" on the next day."""
        return self.clock_at(step * self.scenario.step_min)

    def clock_at(self, at_min: float) -> str:
        """The time of day, as in "06:15+1d", `at_min` minutes after the start of the run."""
        start_min, step_min = self.scenario.start_min, self.scenario.step_min
        seconds = bool(start_min % 1 or step_min % 1 or at_min % 1)
        return RunClock.of(self.scenario).text(at_min, seconds=seconds)

    def realised(self, step: int) -> Conditions:
        """What happens in a step, from 0. It is defined past the end of the run too."""
        return self.schedule.realised(step)

    def forecast(self, step: int) -> Conditions:
        """What the controller expects of a step. It is the same whenever it is asked for."""
        return self.schedule.forecast(step)

    def save(self, folder: Path) -> None:
        """Writes scenario.yaml to `folder`, with every default and all the files that it needs."""
        save_scenario(
            self.scenario, self.original_script, self.profile_texts, self.input_texts, Path(folder)
        )
