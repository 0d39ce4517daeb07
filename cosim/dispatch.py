"""The work in the field for the damage that is known now, and when each area will have supply."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import pandas as pd

from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.network import Network
from ..optimizer.dispatch.planner import FieldPlan
from ..scenarios.case import Case
from ..scenarios.events.event import step_of
from .common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from .rehearsal import Rehearsal
from .restoration_times import restoration_tables

TABLES = ("crews", "switching", "generators", "areas", "loads")
_JOB = ("crew", "task", "element", "leave_min", "arrive_min", "done_min")
_DAMAGE = ("trip", "fault", "report")


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Displayed):
    """Who goes where for the damage that is known, and when supply is expected back.

    Minutes count from the start of the run, as in its tables.

    Attributes:
        name: The scenario's name.
        step: The number of the step that is now, from 0.
        time: When that step starts.
        damage: The known damage, each item such as "fault line.l116".
        crews: Each crew's tasks in order, with `crew`, `task`, `element`, `leave_min`,
            `arrive_min`, `done_min` and `done_at`.
        switching: The operations in order, with `at_min`, `at`, `action`, `element` and `by`.
        generators: Each journey of a mobile generator, with `generator`, `site`, `leave_min`,
            `arrive_min`, `connected_min` and `connected_at`.
        areas: Each `area` between switches and damage that has load, named for its first bus, with
            `loads`, `customers`, `demand_kw`, `restored_min`, `restored_at`, `earliest_min` and
            `latest_min`.
        loads: The same for each `load`, with its `area`.
        rehearsed: Whether the times come from running the closed loop ahead. If not, they come
            from the planner's model, and `switching` holds only the first operations.
        notices: What the plan cannot do, such as a place that stays under water.
        warnings: What was doubtful in the feeder and the scenario.
        case: The scenario, with the damage that is known.
    """

    name: str
    step: int
    time: str
    damage: tuple[str, ...]
    crews: pd.DataFrame
    switching: pd.DataFrame
    generators: pd.DataFrame
    areas: pd.DataFrame
    loads: pd.DataFrame
    rehearsed: bool
    notices: tuple[str, ...]
    warnings: tuple[Problem, ...]
    case: Case


def dispatch_case(
    scenario: ScenarioLike,
    step: int | None,
    strategy: StrategyLike | None,
    overrides: Overrides,
    rehearse: bool | None,
) -> Dispatch:
    """Does what `gridmend.dispatch` does, but writes nothing."""
    case, network = prepare(scenario, strategy, overrides)
    if case.course.hours is None:
        message = "there is nobody to dispatch. Set crews.count, or add mobile_generators."
        raise InputError(Problem(message, case.name))
    step = _default_step(case) if step is None else step
    if not (isinstance(step, Integral) and 0 <= step < case.steps):
        raise InputError(
            f"{case.name} has no step {step!r}. Choose one from 0 to {case.steps - 1}."
        )
    case = _as_known(case, step)
    rehearsal = Rehearsal(case, network, step, rehearse)
    areas, loads = restoration_tables(case, network, rehearsal)
    jobs = pd.DataFrame(rehearsal.jobs(), columns=_JOB)
    is_unit, damage = jobs["task"] == "connect", rehearsal.situation.period.damage
    crews = jobs[~is_unit].astype({"crew": int}).sort_values(["crew", "done_min"], kind="stable")
    told = rehearsal.plan.tasks.status
    known = sorted({*told.other_damage, *(name for r in told.damage for name in r.elements)})
    return Dispatch(
        name=case.name,
        step=step,
        time=case.clock(step),
        damage=tuple(f"{'fault' if n in damage.faulted else 'trip'} {n}" for n in known),
        crews=crews.assign(done_at=_clock(case, crews["done_min"])).reset_index(drop=True),
        switching=_switching(case, rehearsal, crews),
        generators=_generators(case, network, jobs[is_unit]),
        areas=areas,
        loads=loads,
        rehearsed=rehearsal.runs_ahead,
        notices=(*_notices(rehearsal.plan, loads), *rehearsal.notices),
        warnings=case.warnings,
        case=case,
    )


def _default_step(case: Case) -> int:
    """The step of the last damage that is reported before a crew sets out, or else of the first."""
    step_min = case.scenario.step_min
    reports = (e for e in case.events if e.kind in _DAMAGE and not e.hidden)
    steps = sorted(min(max(step_of(e.at_min, step_min), 0), case.steps - 1) for e in reports)
    first_min = min((job.leaves_min for job in case.course.jobs), default=0.0)
    return max([*steps[:1], *(step for step in steps if step * step_min <= first_min)], default=0)


def _as_known(case: Case, step: int) -> Case:
    """The case in which nothing more breaks, and all estimates and forecasts come true.

    Its crews are planned, unless the scenario sets their order.
    """
    scenario, course = case.scenario, case.course
    now_min, rules = step * scenario.step_min + 1e-9, course.causes.crews
    assert rules is not None
    if "order" not in scenario.crews.model_fields_set:
        crews = scenario.crews.model_copy(update={"order": "planned"})
        scenario = scenario.model_copy(update={"crews": crews})
    past = [given for given in course.given if given.event.at_min <= now_min]
    told = {name for given in past if not given.event.hidden for name in given.event.targets}
    past = [given for given in past if told.issuperset(given.event.targets)]
    for given in list(past):
        event, mended = given.event, {g.event.targets for g in past if g.event.kind == "repair"}
        due_min = event.expected_repair_min
        if (
            due_min
            and due_min > now_min
            and not given.left_to_crews
            and event.targets not in mended
        ):
            repair = replace(event, kind="repair", expected_repair_min=None, hidden=False)
            repair = replace(repair, at_min=due_min, step=step_of(due_min, scenario.step_min))
            past.append(replace(given, event=repair))
    rules = replace(rules, settings=scenario.crews, estimates_hold=True)
    events = tuple(event for event in case.events if event.at_min <= now_min)
    course = replace(course, causes=replace(course.causes, crews=rules), given=tuple(past))
    schedule = case.schedule.forecast_only() if case.schedule.errors.deviation else case.schedule
    return replace(
        case,
        scenario=scenario,
        events=events,
        course=replace(course, events=events),
        schedule=schedule,
    )


def _clock(case: Case, minutes: pd.Series) -> list[str]:
    return [case.clock_at(round(at_min)) for at_min in minutes]


def _switching(case: Case, rehearsal: Rehearsal, crews: pd.DataFrame) -> pd.DataFrame:
    rows = pd.DataFrame(rehearsal.operations, columns=["at_min", "action", "element", "by"])
    visits = {(j.task, j.element, round(j.done_min, 3)): j.crew for j in crews.itertuples()}

    def who(at_min: float, action: str, element: str, by: str) -> str:
        if crew := visits.get((action, element, round(at_min, 3))):
            return f"crew {crew}"
        by_hand = by == "crew" or (
            action in ("open", "close") and case.feeder.device(element).manual
        )
        return "crew" if by_hand else "control room"

    rows["by"] = [who(*row) for row in rehearsal.operations]
    rows.insert(1, "at", _clock(case, rows["at_min"]))
    return rows


def _generators(case: Case, network: Network, jobs: pd.DataFrame) -> pd.DataFrame:
    ders = case.feeder.ders
    return pd.DataFrame(
        {
            "generator": jobs["crew"],
            "site": [ders[network.der_index[name]].connection.bus for name in jobs["element"]],
            "leave_min": jobs["leave_min"],
            "arrive_min": jobs["arrive_min"],
            "connected_min": jobs["done_min"],
            "connected_at": _clock(case, jobs["done_min"]),
        }
    ).reset_index(drop=True)


def _notices(plan: FieldPlan, loads: pd.DataFrame) -> Iterator[str]:
    tasks = plan.tasks
    if tasks.status.crews and not tasks.hours.rules.planned:
        yield "the routes follow the scenario's crews.order. Set it to planned for better ones."
    undone = {t.place for t, at_min in zip(tasks.all, plan.done_min, strict=True) if at_min > 1e8}
    if undone and tasks.status.crews:
        names = ", ".join(sorted(tasks.elements[place][0] for place in undone)[:5])
        yield (
            f"no crew can reach {len(undone):,} of the damaged places, since wind or water there "
            f"stays above their limit: {names}. Give the hazard a `duration`, or raise the limit."
        )
    weather, now_min = tasks.hours.weather, tasks.status.at_min
    for unit in tasks.hours.rules.generators:
        for site in unit.ders:
            if weather.first_safe_min((site,), now_min, unit.connect_min) > 1e8:
                yield f'{unit.name} cannot reach its site "{site}", which stays under water.'
    if len(never := loads[loads["restored_min"].isna()]):
        yield (
            f"{never['demand_kw'].sum():,.1f} kW have no time of restoration, since damage on "
            "their way has no expected repair."
        )
