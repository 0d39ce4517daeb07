"""`gridmend.dispatch`, and its page: a map with the routes and the times of restoration."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..cosim.common.prepare import Overrides, ScenarioLike, StrategyLike
from ..cosim.dispatch import TABLES, Dispatch, dispatch_case
from ..cosim.results.folder import require_room, write_tables
from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case
from ..scenarios.reading.calendar import RunClock
from .parts import words
from .parts.chart import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Axis, Chart, Series
from .parts.files import write_page
from .parts.page import Page, PageSection, PageTable, Tile
from .parts.places import Places
from .run.crew_days import crew_chart, crew_name, job_table

PAGE = "dispatch.html"
_BANDS = (SKY, BLUE, PURPLE, ORANGE)
"""The colours of the areas, from those that are back first to those that are back last."""
_DRAWN_STOPS = 60
"""About the most stops on the map's routes. With more, only the first of each route are drawn."""


def dispatch(
    scenario: ScenarioLike,
    output: str | Path | Literal[False] | None = None,
    *,
    step: int | None = None,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    rehearse: bool | None = None,
) -> Dispatch:
    """The crews' routes, the switching and the times of restoration for the damage known now.

    The routes are planned, unless the scenario sets another `crews.order`.

    Args:
        scenario: A file, a bundled name, a `Case` or a mapping.
        output: A folder for the tables, as CSV files, and for dispatch.html.
        step: The step that is now, from 0. By default it is that of the last damage that is
            reported before a crew sets out.
        strategy: Replaces `controller.strategy`: a name, a class, an instance or "module:Class".
        overrides: Changes to the scenario, as in `{"crews.count": 12}`.
        force: Replaces files of the same names in `output`.
        rehearse: Whether to run the closed loop ahead for the times and all later switching. By
            default it does on a small feeder, and takes them from the planner's model otherwise.

    Raises:
        InputError: With all that is wrong in the input.
    """
    folder = None if output is None or output is False else Path(output)
    if folder:
        require_room(folder, [PAGE, *(f"{name}.csv" for name in TABLES)], force)
    result = dispatch_case(scenario, step, strategy, overrides, rehearse)
    if folder:
        write_tables(folder, {name: getattr(result, name) for name in TABLES}, force)
        write_page(dispatch_page(result), folder / PAGE, force)
    return result


def dark_areas(result: Dispatch) -> pd.DataFrame:
    """The areas that lack supply now or later, in the order in which they get it back."""
    now_min = result.step * result.case.scenario.step_min
    return result.areas[~(result.areas["restored_min"] <= now_min)]


def with_range(areas: pd.DataFrame, case: Case) -> pd.DataFrame:
    """The areas with their `range` in words, which is empty where the time is certain."""
    ranges = [
        f"{words.clock(case, round(first))} to {words.clock(case, round(last))}"
        if last > first
        else ""
        for first, last in zip(areas["earliest_min"], areas["latest_min"], strict=True)
    ]
    return areas.assign(range=ranges, restored_at=areas["restored_at"].replace("", "unknown"))


def outlook(result: Dispatch) -> str:
    """How much load waits for supply, and when the last of it is back, as a sentence."""
    loads = result.loads
    dark = loads[~(loads["restored_min"] <= result.step * result.case.scenario.step_min)]
    if dark.empty:
        return "All load has supply, or gets it at once."
    customers = words.count(int(dark["customers"].sum()), "customer")
    waiting = f"{words.amount(dark['demand_kw'].sum(), 'kW')} and {customers} wait for supply"
    if dark["restored_min"].isna().any():
        return f"{waiting}. Some have no time of restoration."
    return (
        f"{waiting}. The last are back at {dark.loc[dark['restored_min'].idxmax(), 'restored_at']}."
    )


def basis(result: Dispatch) -> str:
    """Where the times come from, as a sentence."""
    if result.rehearsed:
        return "From the closed loop, run ahead on the estimates."
    return "From the planner's model. Only the present switching is checked in AC."


def dispatch_page(result: Dispatch) -> Page:
    case, now_min = result.case, result.step * result.case.scenario.step_min
    units = result.generators.rename(columns={"generator": "crew", "connected_min": "done_min"})
    units = units.assign(task="connect", element="bus " + units["site"].astype(str))
    parts = [part for part in (result.crews, units) if len(part)]
    jobs = pd.concat(parts or [result.crews], ignore_index=True)
    days = []
    if len(jobs):
        free_min = jobs.groupby("crew", sort=False)["done_min"].shift(fill_value=now_min)
        begun = jobs.fillna({"leave_min": free_min, "arrive_min": free_min})
        days = [crew_chart(case, begun, None, now_min, jobs["done_min"].max())]
    areas = {"area": ("Area", ""), "customers": ("Customers", ",d"), "demand_kw": ("kW", ",.1f")}
    areas |= {"restored_at": ("Expected", ""), "range": ("Range", "")}
    dark = PageTable("Areas", with_range(dark_areas(result), case), areas, "areas.csv")
    operations = {key: (words.title(key), "") for key in ("at", "action", "element", "by")}
    switching = PageTable("Operations", result.switching, operations, "switching.csv")
    return Page(
        kind="Dispatch",
        name=result.name,
        subtitle=f"For the damage that is known at {result.time}",
        answer=outlook(result),
        tiles=list(_tiles(result)),
        sections=[
            PageSection("Map", charts=[_map(result)]),
            PageSection("Restoration", basis(result), [_curve(result, now_min)], [dark]),
            PageSection("Routes", charts=days, tables=[job_table(case, jobs, "crews.csv", False)]),
            PageSection(
                "Switching",
                words.count(len(result.switching), "operation") + ".",
                tables=[switching],
            ),
        ],
        notices=[notice[:1].upper() + notice[1:] for notice in result.notices],
        facts=[("Feeder", case.feeder.name), ("Strategy", case.scenario.controller.strategy)],
        warnings=[str(warning) for warning in result.warnings],
    )


def _tiles(result: Dispatch) -> Iterator[Tile]:
    dark = dark_areas(result)
    yield Tile("Damage", f"{len(result.damage):,}", "elements that are known to be out")
    crews = words.count(result.case.scenario.crews.total, "crew")
    yield Tile("Tasks", f"{len(result.crews):,}", f"for {crews}")
    if len(dark):
        ends = {key: dark[key].max(skipna=False) for key in ("earliest_min", "latest_min")}
        last = with_range(dark.assign(**ends), result.case).iloc[-1]
        yield Tile("Last area back", last["restored_at"], last["range"])


def _curve(result: Dispatch, now_min: float) -> Chart:
    """The load that still waits for supply, as expected and at both ends of the ranges."""
    loads = result.loads
    edges = np.unique(
        [now_min, *loads[["earliest_min", "restored_min", "latest_min"]].to_numpy().ravel()]
    )
    edges = edges[~np.isnan(edges)]
    edges = np.append(edges, edges[-1] + result.case.scenario.step_min)
    low_kw, expected_kw, high_kw = (
        ~(loads[key].to_numpy() <= edges[:-1, None]) @ loads["demand_kw"].to_numpy()
        for key in ("earliest_min", "restored_min", "latest_min")
    )
    series = [Series("Expected", "steps", edges, expected_kw)]
    if np.any(high_kw > low_kw):
        series.insert(0, Series("Range", "band", edges, high_kw, SKY, base=low_kw))
    clock = Axis.of_time(RunClock.of(result.case.scenario), edges[-1]).clock
    time, power = Axis(low=now_min, high=edges[-1], clock=clock), Axis("kW", low=0)
    return Chart("restoration", "Load that waits for supply", time, power, series, wide=True)


def _map(result: Dispatch) -> Chart:
    feeder, places = result.case.feeder, Places(result.case.feeder, ())
    damaged = [name for entry in result.damage if (name := entry.partition(" ")[2]) in places]
    sites = places.points[[places.bus[site] for site in result.generators["site"]]]
    journeys = [f"{j.generator} from {j.connected_at}" for j in result.generators.itertuples()]
    sources = places.points[[places.bus[source.bus] for source in feeder.sources]]
    x, y = np.reshape([places.of(name) for name in damaged], (-1, 2)).T
    series = [
        *_lines(result, places),
        *_routes(result, places),
        Series("Source", "points", sources.real, sources.imag, INK, symbol="up"),
        Series("Damage", "points", x, y, RED, symbol="cross", notes=damaged),
        Series(
            "Mobile generator",
            "points",
            sites.real,
            sites.imag,
            GREEN,
            symbol="diamond",
            width=3,
            notes=journeys,
            labels=journeys,
        ),
    ]
    drawn = [one for one in series if np.size(one.x)]
    title = "Times of restoration, and the crews' routes"
    return Chart("map", title, Axis(), Axis(), drawn, places.note, wide=True, plan=True)


def _lines(result: Dispatch, places: Places) -> Iterator[Series]:
    """The lines, coloured by the first time at which any load beyond them is back."""
    case, now_min = result.case, result.step * result.case.scenario.step_min
    bus_min = _first_back_min(result, places)
    line_min = np.array([max(bus_min[list(ends)]) for _, ends in places.lines])
    is_tie = np.array([element.normally_open for element, _ in places.lines], bool)
    paths = np.array([(*places.points[list(ends)], np.nan * 1j) for _, ends in places.lines])
    later_min = line_min[(line_min > now_min) & np.isfinite(line_min)]
    shares = np.linspace(0, 1, len(_BANDS) + 1)[1:]
    bounds_min: list[float] = []
    if len(later_min):
        bounds_min = sorted(set(np.quantile(np.unique(later_min), shares, method="higher")))
    bands = [("Has supply", GREY, now_min)]
    bands += [
        (f"Back by {words.clock(case, round(at_min))}", tint, at_min)
        for tint, at_min in zip(_BANDS, bounds_min, strict=False)
    ]
    width, left = 2.5 if len(places.bus) < 700 else 1.2, ~is_tie
    for name, tint, at_min in (*bands, ("No time of restoration", RED, np.inf)):
        points = paths[left & (line_min <= at_min)].ravel()
        left = left & (line_min > at_min)
        yield Series(name, "line", points.real, points.imag, tint, width=width, quiet=True)
    ties = paths[is_tie].ravel()
    yield Series("Tie", "line", ties.real, ties.imag, GREY, dash="dotted", width=1, quiet=True)


def _first_back_min(result: Dispatch, places: Places) -> np.ndarray:
    """When each bus has supply: with its own loads, or else with the first bus that it feeds."""
    feeder, now_min = result.case.feeder, result.step * result.case.scenario.step_min
    bus_of = {load.name: places.bus[load.connection.bus] for load in feeder.loads}
    own_min = (
        result.loads["restored_min"].fillna(np.inf).groupby(result.loads["load"].map(bus_of)).max()
    )
    back_min = np.full(len(places.bus), np.nan)
    back_min[own_min.index] = own_min
    links = Network(feeder)
    pairs = [
        (near, far)
        for near, far, branch in zip(links.link_from, links.link_to, links.link_branch, strict=True)
        if not links.normally_open[branch]
    ]
    for near, far in reversed(pairs):
        if near not in own_min.index:
            back_min[near] = np.fmin(back_min[near], back_min[far])
    for near, far in pairs:
        back_min[far] = back_min[near] if np.isnan(back_min[far]) else back_min[far]
    return np.where(np.isnan(back_min), now_min, back_min)


def _routes(result: Dispatch, places: Places) -> Iterator[Series]:
    rules, routes = result.case.course.causes.crews, result.crews.groupby("crew")
    assert rules is not None
    most = max(_DRAWN_STOPS // max(len(routes), 1), 1)
    for crew, jobs in routes:
        stops = jobs[jobs["element"] != jobs["element"].shift()].head(most)
        x, y = np.array([places.of(name) for name in stops["element"]]).T
        depot = places.points[places.bus[rules.crews[int(str(crew)) - 1].depot[0]]]
        from_x, from_y = np.append(depot.real, x), np.append(depot.imag, y)
        yield Series(
            "Route", "line", from_x, from_y, INK, dash="dashed", width=0.8, quiet=True, arrows=True
        )
        notes = [
            f"{crew_name(crew)}: {j.task} {j.element} by {j.done_at}" for j in stops.itertuples()
        ]
        labels = [f"{crew}.{stop}" for stop in range(1, len(stops) + 1)]
        yield Series(
            "Crew and stop", "points", x, y, INK, hollow=True, width=3, notes=notes, labels=labels
        )
