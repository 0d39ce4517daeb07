"""Crews against hand calculations, and damage from several causes."""

import random

import pytest
from hazard_helpers import LENGTHS_M, case_of, problems_of, story
from sketch import Sketch, battery, line, load, switch, tie

import gridmend
from gridmend.scenarios.load import load_case

THREE_TRIPS = """
events:
  - {at: 0min, trip: north}
  - {at: 0min, trip: far}
  - {at: 0min, trip: south}
"""
FIXED = {"count": 1, "travel_time": "10min", "clear_time": "20min", "repair_time": "1h"}
QUAKE = """
hazards:
  - {kind: earthquake, at: 1h, pga_g: 1, strikes: underground, fragility: {median: 0.01, beta: 0.1}}
"""


def jobs(case):
    return [
        (j.crew, j.task, j.element.removeprefix("line."), j.leaves_min, j.arrives_min, j.done_min)
        for j in case.course.jobs
    ]


def order(case):
    return [job[2] for job in jobs(case)]


def told(case):
    announced = (event for event in case.events if event.kind == "announce")
    return [
        (e.at_min, e.targets[0].removeprefix("line."), e.expected_repair_min) for e in announced
    ]


def test_a_crew_travels_between_the_middles_of_the_lines(tmp_path):
    # At 100 m a minute. far: 650 kW in 20 + 60 min; then north, 1,005 m on; south, 1,044 m on.
    case = case_of(
        tmp_path, THREE_TRIPS, {"crews": {"count": 1, "speed_kmh": 6, "repair_time": "1h"}}
    )
    expected = [(0, 20, 80), (80, 90.05, 150.05), (150.05, 160.49, 220.49)]
    assert order(case) == ["far", "north", "south"]
    assert [job[3:] for job in jobs(case)] == [pytest.approx(t, abs=0.01) for t in expected]
    assert [job.position for job in case.course.jobs] == [(20, 0), (10, 1), (0, -2)]
    assert sorted(t[2] for t in told(case)) == [job.done_min for job in case.course.jobs]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # In kW a minute, far, north and south restore 650/70, 300/70 and 200/70.
        ({}, ["far", "north", "south"]),
        ({"loads.weights.f": 4}, ["south", "far", "north"]),  # 800/70
        ({"crews.repair_times.far": "3h"}, ["north", "far", "south"]),  # 650/190
        ({"crews.order": ["a-f"]}, ["south", "far", "north"]),
        ({"crews.order": "reported", "events.0.at": "1min"}, ["south", "far", "north"]),
        ({"switches.add": [{"between": "e-a"}]}, ["north", "south", "far"]),  # a tie serves d and e
    ],
)
def test_the_order_is_by_weighted_load_per_hour_or_the_users(tmp_path, changes, expected):
    assert order(case_of(tmp_path, THREE_TRIPS, {"crews": FIXED} | changes)) == expected


def test_damage_in_series_counts_as_a_chain(tmp_path):
    # near alone gives 100 kW in 70 min, and south 200. near and far give 750 kW in 130 min.
    body = THREE_TRIPS + "  - {at: 0min, trip: near}"
    assert order(case_of(tmp_path, body, {"crews": FIXED})) == ["near", "far", "north", "south"]


def test_faults_are_cut_clear_before_anything_is_repaired(tmp_path):
    body = "events: [{at: 0min, fault: north}, {at: 0min, fault: south}]"
    case = case_of(tmp_path, body, {"crews": FIXED})
    assert [job[1] for job in jobs(case)] == ["clear", "clear", "repair", "repair"]
    # From north, its own repair gives 300 kW in 60 min, and that of south 200 in 70.
    assert story(case)[2:] == [
        (30, "clear", "south"),
        (60, "clear", "north"),
        (120, "repair", "north"),
        (190, "repair", "south"),
    ]
    direct = case_of(tmp_path, body, {"crews": FIXED | {"cut_clear": False}})
    assert story(direct)[2:] == [(70, "repair", "south"), (140, "repair", "north")]


def test_two_crews_share_the_work_from_their_start(tmp_path):
    crews = FIXED | {"count": 2, "start": "30min", "announce": False}
    case = case_of(tmp_path, THREE_TRIPS, {"crews": crews}, points={})
    assert jobs(case) == [
        (1, "repair", "far", 30, 40, 100),
        (2, "repair", "north", 30, 40, 100),
        (1, "repair", "south", 100, 110, 170),
    ]
    assert told(case) == []


def test_a_late_report_is_waited_for_and_puts_other_estimates_back(tmp_path):
    case = case_of(
        tmp_path,
        THREE_TRIPS.replace("trip: far", "fault: far, reported: 20min"),
        {"crews": FIXED},
    )
    # north until 70; far is cleared by 100 and repaired by 160; south by 230.
    assert sorted(told(case)) == [
        (0, "north", 70),
        (0, "south", 140),
        (30, "far", 160),
        (30, "south", 230),
    ]
    assert [t for t, _, _ in story(case, "repair")] == [70, 160, 230]


def test_an_estimate_errs_until_the_crew_arrives(tmp_path):
    case = case_of(
        tmp_path, "events: [{at: 0min, trip: far}]", {"crews": FIXED | {"estimate_error": 0.3}}
    )
    misses = []
    for seed in range(200):
        *first, last = told(case.with_seed(seed))
        assert last[2] == 70 and last[0] <= 15
        misses += [(estimate - 10) / 60 for _, _, estimate in first]
    # A share of 68 % lies within one standard deviation.
    assert sum(0.741 < miss < 1.35 for miss in misses) / 200 == pytest.approx(0.68, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_depends_on_later_damage(seed):
    rng = random.Random(seed)
    lines = [f"line.l{n}" for n in range(1, 119)]
    events = [
        {
            "at": f"{(at := rng.randrange(300))}min",
            "fault": line,
            "reported": f"{at + rng.randrange(1, 60)}min",
        }
        for line in rng.sample(lines, 16)
    ]
    known = [event for event in events if int(event["reported"][:-3]) <= 210]
    whole, part = (
        load_case("ieee123-storm", {"hazards": [], "events": listed}) for listed in (events, known)
    )

    def so_far(case):
        return [job for job in jobs(case) if job[3] <= 210], [t for t in told(case) if t[0] <= 210]

    assert len(known) < len(events) and all(so_far(whole))
    assert so_far(whole) == so_far(part)


def test_a_line_hit_twice_is_back_when_both_causes_are_mended(tmp_path):
    listed = "events: [{at: 30min, trip: cable}, {at: %s, repair: cable}]"
    early, late = (
        case_of(tmp_path, QUAKE + listed % at, {"crews": FIXED}) for at in ("90min", "5h")
    )
    assert story(early) == [(30, "trip", "cable"), (130, "repair", "cable")]
    assert story(late) == [(30, "trip", "cable"), (300, "repair", "cable")]
    assert (told(early), told(late)) == ([(90, "cable", 130)], [])
    assert story(case_of(tmp_path, QUAKE + listed % "5h")) == [(30, "trip", "cable")]


def test_a_repair_at_the_moment_of_new_damage_comes_first(tmp_path):
    case = case_of(tmp_path, QUAKE + "events: [{at: 0min, trip: cable}, {at: 1h, repair: cable}]")
    assert story(case) == [(0, "trip", "cable"), (60, "repair", "cable"), (60, "fault", "cable")]


def test_crews_leave_sources_and_listed_repairs_alone(tmp_path):
    body = "events: [{at: 0min, trip: source}, {at: 0min, trip: far}, {at: 9h, repair: far}]"
    assert jobs(case_of(tmp_path, body, {"crews": FIXED})) == []


def test_wrong_crews_are_all_named(tmp_path):
    body = "crews: {count: 1, depot: yard, order: [a-z], repair_times: {farr: 1h}, clear_time: 5}"
    problems = "\n".join(problems_of(tmp_path, body, points={}))
    for message in (
        "Or set crews.travel_time",
        'crews.depot: feeder cross has no bus "yard"',
        'crews.order[0]: feeder cross has no line "a-z"',
        'Did you mean "far"?',
        "Write 5min or 5h",
    ):
        assert message in problems


def test_crews_without_a_count_give_a_warning(tmp_path):
    (warning,) = case_of(tmp_path, "crews: {repair_time: 1h}").warnings
    assert "has no effect without crews.count" in str(warning)


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_causes_gives_each_line_a_sequence_that_could_be_listed(tmp_path, seed):
    rng = random.Random(seed)
    rows = [
        f"{rng.choice(list(LENGTHS_M))},{rng.choice(['trip', 'fault'])},{at}min,"
        f"{rng.choice([at, at + 30])}min,{rng.choice(['', f'{at + 60}min'])}"
        for at in rng.choices(range(0, 600, 30), k=12)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["element,kind,start,reported,end", *rows]))
    body = """
    events: [{at: 1h, fault: far}, {at: 2h, clear: far}, {at: 3h, repair: far}]
    event_files: [{file: log.csv}]
    hazards:
      - {kind: earthquake, at: [0min, 8h], pga_g: 0.7, report_delay: [0min, 3h]}
      - {kind: hurricane, at: [0min, 8h], peak_wind_m_s: 55, damage: trip}
    crews: {count: 2, repair_time: [0min, 2h], clear_time: 0min, estimate_error: 0.5}
    """
    case = case_of(tmp_path, body, {"duration": "3d"})
    allowed = {
        "sound": {"fault": "faulted", "hidden": "hidden", "trip": "out"},
        "hidden": {"report": "faulted", "clear": "out", "repair": "sound"},
        "faulted": {"announce": "faulted", "clear": "out", "repair": "sound"},
        "out": {"announce": "out", "repair": "sound"},
    }
    for storm in map(case.with_seed, range(25)):
        state = dict.fromkeys((f"line.{line}" for line in LENGTHS_M), "sound")
        for event in storm.events:
            (name,) = event.targets
            state[name] = allowed[state[name]]["hidden" if event.hidden else event.kind]
            assert event.kind != "announce" or event.expected_repair_min >= event.at_min
        assert set(state.values()) == {"sound"}
        assert [e.at_min for e in storm.events] == sorted(e.at_min for e in storm.events)


def test_a_hidden_fault_behind_a_breaker_that_is_not_operable_is_found_and_all_comes_back(tmp_path):
    overrides = {
        "hazards": [],
        "events": [{"at": "30min", "fault": "l11", "reported": "1h"}],
        "crews": {"count": 1, "clear_time": "20min", "repair_time": "30min"},
        "duration": "2h30min",
        "controller.horizon": "30min",
    }
    run = gridmend.run("ieee123-storm", tmp_path, overrides=overrides, report=False)
    assert (run.actions.by == "protection").sum() == 2
    assert run.steps.served_kw.iloc[-1] == pytest.approx(run.steps.demand_kw.iloc[-1])


@pytest.mark.parametrize(
    ("tie_to", "announce", "ordinary_kw"), [("b", True, 50), ("b", False, 0), ("a", True, 0)]
)
def test_mpc_spends_a_battery_if_cutting_the_fault_clear_will_bring_supply(
    tmp_path, tie_to, announce, ordinary_kw
):
    """150 kWh serve both loads until the cut, or the critical one for half of the horizon."""
    elements = switch("s", "a"), line("a", "b"), switch("b", "c"), tie("s", tie_to)
    feeder = Sketch(tmp_path, *elements, load("c", 50), load("c", 50, name="critical"))
    crews = {"count": 1, "travel_time": "20min", "clear_time": "40min", "repair_time": "9h"}
    run = feeder.run(
        {"at": 0, "fault": "a-b"},
        hours=2,
        crews=crews | {"announce": announce},
        ders=[battery("c", 200, 150, efficiency=1)],
        loads={"shedding": "continuous", "weights": {"critical": 10}},
    )
    assert run.steps["served_kw"][0] == pytest.approx(50 + ordinary_kw, abs=1)
    assert run.events["expected_clear_min"].dropna().tolist() == [60] * announce
    assert gridmend.replay(run.folder).same
