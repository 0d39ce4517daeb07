"""The course of a run: listed events, event files, hazards and crews, as one list of events.

The damage and the true times of repair depend on the scenario and its seed alone, so every strategy
meets the same storm. The repairs listed here are those of crews without orders, who under `none`
count on no tie. A run in which the controller gives orders has others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..feeders_dss.errors import InputError
from ..feeders_dss.grid.feeder import Feeder
from ..feeders_dss.typing import Floats
from .assets.lookup import NameLookup
from .crews.field_work import FieldWork
from .crews.generators import without_generator_sites
from .crews.hours import WorkingHours
from .crews.rules import CrewRules, read_crews
from .crews.safety import WorkingWeather
from .crews.status import Job
from .events.devices import ProtectiveDevices
from .events.event import Event, event_step
from .events.event_files import read_event_files
from .events.merge import CREWS, Given, OutageMerger, from_one_cause
from .events.open_phases import PhaseLinks
from .hazards.draws import Draws, to_second
from .hazards.forces import Footprint, Force
from .hazards.hazard import Hazard
from .hazards.radios import radio_outages
from .hazards.read import read_hazard
from .hazards.site import Site
from .hazards.survey import check_geography, line_strengths, reset_units, survey, underground_lines
from .reading.inputs import Inputs
from .schema.communication import CommunicationSettings
from .schema.scenario import EventKind, Scenario


@dataclass(frozen=True, eq=False)
class EventSources:
    """All that decides the events, apart from the seed."""

    scenario: Scenario = field(default_factory=Scenario.model_construct)
    steps: int = 0
    listed: tuple[Event, ...] = ()
    logged: tuple[Given, ...] = ()
    hazards: tuple[Hazard, ...] = ()
    crews: CrewRules | None = None
    recorded_customer_min: float | None = None
    """What the logs say that their outages cost during the run."""
    switches: frozenset[str] = frozenset()
    """The switches whose radios a hazard can strike."""

    def draw(self, seed: int) -> EventTimeline:
        if not (self.logged or self.hazards or self.crews):
            return EventTimeline(self, self.listed)
        given, forces = [*from_one_cause(self.listed, "events"), *self.logged], []
        weather = WorkingWeather()
        for n, hazard in enumerate(self.hazards):
            forces.append(hazard.force(Draws(seed, f"hazards/{n}/force")))
            given += self._strikes(hazard, forces[-1], seed, f"hazards/{n}")
            by_hand = self.crews or any(d.manual for d in hazard.site.feeder.devices.values())
            if by_hand and (spells := hazard.unsafe(forces[-1], self.scenario.crews)):
                weather.add(spells, hazard.site)
        given.sort(key=lambda entry: entry.event.at_min)
        course = EventTimeline(self, forces=tuple(forces), given=tuple(given), weather=weather)
        if course.hours is None:
            outages = OutageMerger()
            events = [event for entry in given for event in outages.take(entry)]
            return replace(course, events=tuple(e for e in events if e.step < self.steps))
        work = FieldWork(self.scenario, course.hours, seed)
        work.expect(given)
        events = [e for step in range(self.steps) for e in (*work.begin(step), *work.work())]
        return replace(course, events=tuple(events), jobs=tuple(work.crews.jobs))

    def _strikes(self, hazard: Hazard, force: Force, seed: int, stream: str) -> Iterator[Given]:
        delays = Draws(seed, f"{stream}/reports")
        for name, at_min in hazard.failures(force, Draws(seed, f"{stream}/lines")).items():
            told_min = to_second(at_min + delays.within(hazard.settings.report_delay_min, name))
            event = self._event(at_min, hazard.settings.damage, (name,))
            yield Given(replace(event, hidden=told_min > at_min), CREWS)
            if told_min > at_min:
                yield Given(self._event(told_min, "report", (name,)), CREWS)
        # Its own protection takes failed equipment out, and leaves the lines around it usable.
        for names, at_min in hazard.equipment_failures(
            force, Draws(seed, f"{stream}/equipment")
        ).items():
            yield Given(self._event(at_min, "trip", names), CREWS)
        outage_min = (self.scenario.communication or CommunicationSettings()).outage_min
        radios = Draws(seed, f"{stream}/radios")
        for outage in radio_outages(hazard, force, radios, self.switches, outage_min):
            yield Given(self._event(*outage), stream)

    def _event(self, at_min: float, kind: EventKind, names: tuple[str, ...]) -> Event:
        return Event(at_min, event_step(at_min, self.scenario), kind, names, names[0])


@dataclass(frozen=True, eq=False)
class EventTimeline:
    """The events of a run for one seed, with the hazards and the crews' jobs behind them."""

    causes: EventSources = EventSources()
    events: tuple[Event, ...] = ()
    jobs: tuple[Job, ...] = ()
    """The crews' visits, in the order in which they set out."""
    forces: tuple[Force, ...] = ()
    given: tuple[Given, ...] = ()
    """What each cause does, without the work of the crews."""
    weather: WorkingWeather = field(default_factory=WorkingWeather)

    @property
    def hours(self) -> WorkingHours | None:
        """When the crews and mobile generators can work; None if there are none."""
        return WorkingHours(self.causes.crews, self.weather) if self.causes.crews else None

    def footprints(self, at_min: float) -> tuple[Footprint, ...]:
        """The outlines of the hazards at this time from the start of the run."""
        return tuple(shape for force in self.forces for shape in force.footprints(at_min))


def read_causes(
    scenario: Scenario,
    feeder: Feeder,
    operable: frozenset[str],
    weights: Floats,
    listed: tuple[Event, ...],
    names: NameLookup,
    inputs: Inputs,
    links: PhaseLinks,
) -> EventSources:
    site = _site(scenario, without_generator_sites(feeder), names)
    read = [read_hazard(scenario, n, site, names, inputs) for n in range(len(scenario.hazards))]
    hazards = tuple(filter(None, read))
    exposed = [item for hazard in hazards for item in hazard.equipment.values()]
    devices = ProtectiveDevices(links.feeder, operable)
    logged, recorded_min = read_event_files(scenario, names, inputs, devices, links)
    return EventSources(
        scenario,
        round(scenario.duration_min / scenario.step_min),
        listed,
        logged=logged,
        recorded_customer_min=recorded_min,
        hazards=hazards,
        switches=operable,
        crews=read_crews(scenario, feeder, operable, weights, site, exposed, names),
    )


def _site(scenario: Scenario, feeder: Feeder, names: NameLookup) -> Site | None:
    """The feeder's site, or None if nothing needs it, or after a mistake."""
    findings, geography, crews = names.findings, scenario.geography, scenario.crews
    underground = underground_lines(geography, feeder, names)
    strengths = line_strengths(geography, names)
    check_geography(geography, findings)
    travels = crews.total or scenario.mobile_generators
    if not (scenario.hazards or travels) or findings.failed("geography"):
        return None
    try:
        site = replace(survey(geography, feeder, underground), strengths=strengths)
    except InputError as error:
        if scenario.hazards:
            findings.error(("hazards",), str(error))
        elif crews.travel_min is None:
            findings.error(("crews",), f"{error} Or set crews.travel_time.")
        return None
    if missing := len(feeder.buses) - len(feeder.script.coordinates):
        findings.warn(
            ("hazards",) if scenario.hazards else ("crews",),
            f"{missing:,} of {len(feeder.buses):,} buses have no coordinates. Each is taken to "
            "stand at the nearest bus that has.",
        )
    if scenario.hazards and (reset := reset_units(feeder)):
        findings.warn(("hazards",), f"some lines are taken to be as long as they are drawn.{reset}")
    return site
