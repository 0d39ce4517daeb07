"""Shifts, depots, orders and switching, on the crews alone and against hand calculations."""

import random

import pytest
from hazard_helpers import case_of, problems_of

from gridmend.scenarios.crews.field_work import FieldWork
from gridmend.scenarios.crews.orders import Orders

TRIPS = "events: [{at: 0min, trip: north}, {at: 0min, trip: far}, {at: 0min, trip: south}]"
FIXED = {"count": 1, "travel_time": "10min", "clear_time": "20min", "repair_time": "1h"}


def started(case):
    work = FieldWork(case.scenario, case.course.hours, case.scenario.seed)
    work.expect(case.course.given)
    return work


def worked(case, orders=lambda step, status: {}):
    work = started(case)
    for step in range(case.steps):
        work.begin(step)
        work.work(Orders(orders(step, work.status())))
    return work.log(is_last=True)


def visits(log):
    return [(j["crew"], j["element"][5:], j["leave_min"], j["done_min"]) for j in log["crews"]]


def test_a_crew_rests_before_a_task_that_its_shift_has_no_room_for(tmp_path):
    crews = FIXED | {"shift": "2h30min", "rest": "1h"}
    log = worked(case_of(tmp_path, TRIPS, {"crews": crews}))
    assert visits(log) == [(1, "far", 0, 70), (1, "north", 70, 140), (1, "south", 210, 280)]
    assert [(w["from_min"], w["to_min"], w["reason"]) for w in log["crew_waits"][:2]] == [
        (140, 150, "too little of the shift left"),
        (150, 210, "rest"),
    ]


def test_mutual_aid_sets_out_from_its_own_depot_when_it_has_come(tmp_path):
    # At 100 m a minute, a unit of the drawing takes a minute.
    crews = {
        "speed_kmh": 6,
        "repair_time": "1h",
        "groups": [{"count": 1, "depot": "d", "start": "1h"}],
    }
    case = case_of(tmp_path, "events: [{at: 0min, trip: far}]", {"crews": crews})
    (job,), depot = case.course.jobs, case.feeder.script.coordinates["d"]
    assert (job.leaves_min, job.origin) == (60, depot) and not case.warnings
    assert job.arrives_min - 60 == pytest.approx(abs(depot[0] - job.position[0]))


def test_an_order_replaces_the_rules_choice_and_then_the_rule_goes_on(tmp_path):
    case = case_of(tmp_path, TRIPS, {"crews": FIXED})
    log = worked(case, lambda step, status: {} if step else {1: ["South"]})
    assert visits(log) == [(1, "south", 0, 70), (1, "far", 70, 140), (1, "north", 140, 210)]
    assert [job["ordered"] for job in log["crews"]] == [True, False, False]


def test_a_repair_waits_for_the_crew_that_cuts_clear(tmp_path):
    case = case_of(tmp_path, "events: [{at: 0min, fault: far}]", {"crews": FIXED | {"count": 2}})
    log = worked(case, lambda step, status: {} if step else {1: ["repair far"], 2: ["clear far"]})
    assert visits(log) == [(2, "far", 0, 30), (1, "far", 30, 100)]
    assert log["crew_waits"][0] == {
        "crew": 1,
        "from_min": 0,
        "to_min": 30,
        "reason": "another crew",
    }


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({2: ["far"]}, 'an order for crew "2", but the scenario has only crew 1'),
        ({1.0: ["far"]}, 'an order for crew "1.0"'),
        ({1: ["line.farr"]}, 'Did you mean "line.far"'),
        ({1: ["line.near"]}, "where crews have no reported damage"),
        ({"truck": ["a"]}, 'bus "a", which is none of its sites: d'),
        (["far"], "are a mapping"),
    ],
)
def test_a_wrong_order_is_named(tmp_path, routes, message):
    unit = {"name": "truck", "kw": 100, "sites": ["d"]}
    case = case_of(tmp_path, TRIPS, {"crews": FIXED, "mobile_generators": [unit]})
    with pytest.raises(ValueError, match=message):
        worked(case, lambda step, status: routes)


def test_wrong_shifts_and_generators_are_all_named(tmp_path):
    body = """
    crews: {count: 1, shift: 2h, repair_times: {far: 3h}, groups: [{count: 1, depot: yard}]}
    mobile_generators:
      - {name: a, kw: 100, sites: [nowhere]}
      - {name: b, sites: [d]}
      - {name: c, kw: 100, sites: [d, d]}
    """
    problems = "\n".join(problems_of(tmp_path, body))
    for message in (
        "crews.shift: a shift of 2h is shorter than the longest task, which takes 3h",
        'crews.groups[0].depot: feeder cross has no bus "yard"',
        'mobile_generators[0].sites[0]: feeder cross has no bus "nowhere"',
        "mobile_generators[1]: a mobile generator needs kw",
        "der.c_d exists already",
    ):
        assert message in problems


@pytest.mark.parametrize(
    ("strategy", "tasks"), [("none", ["clear", "repair"]), ("mpc", ["repair"])]
)
def test_a_faulted_switch_that_nobody_opens_is_cut_clear(tmp_path, strategy, tasks):
    body = """
    switches: {operable: [s, far], types: {far: load_break}}
    events: [{at: 0min, fault: far}]
    """
    case = case_of(tmp_path, body, {"crews": FIXED, "controller.strategy": strategy})
    assert [job.task for job in case.course.jobs] == tasks


def test_a_site_too_far_away_gives_a_warning(tmp_path):
    body = "mobile_generators: [{name: truck, kw: 100, sites: [d]}]\ncrews: {travel_time: 9d}"
    (warning,) = case_of(tmp_path, body).warnings
    assert 'truck cannot reach bus "d" in time' in str(warning)


def test_the_status_holds_no_true_time_and_no_unreported_fault(tmp_path):
    body = "events: [{at: 0min, trip: far}, {at: 0min, fault: north, reported: 3h}]"
    case = case_of(
        tmp_path, body, {"crews": FIXED | {"travel_time": "50min", "estimate_error": 0.5}}
    )
    work = started(case)
    work.begin(0), work.work(), work.begin(1)
    status = work.status()
    ((report,), (crew,)) = status.damage, status.crews
    assert report.elements == ("line.far",) and report.repair_min != 60 and not status.other_damage
    assert crew.free_min == pytest.approx(50 + report.repair_min)


@pytest.mark.parametrize("seed", range(3))
def test_any_orders_meet_the_same_true_times_and_fill_each_crews_day(tmp_path, seed):
    crews = FIXED | {"count": 2, "repair_time": ["20min", "2h"], "shift": "3h", "rest": "1h"}
    case = case_of(tmp_path, TRIPS.replace("trip", "fault"), {"crews": crews, "duration": "16h"})
    rng = random.Random(seed)

    def at_random(step, status):
        names = [report.elements[0] for report in status.damage]
        return {rng.randint(1, 2): rng.sample(names, rng.randint(0, len(names)))}

    log = worked(case, at_random)
    took_min = {(j["task"], j["element"]): j["done_min"] - j["arrive_min"] for j in log["crews"]}
    unordered_min = {(j.task, j.element): j.done_min - j.arrives_min for j in case.course.jobs}
    assert took_min == pytest.approx(unordered_min) and len(log["crews"]) == 6
    for crew in (1, 2):
        spells = [(j["leave_min"], j["done_min"]) for j in log["crews"] if j["crew"] == crew]
        assert all(start % 240 <= end % 240 <= 180 for start, end in spells)
        spells += [(w["from_min"], w["to_min"]) for w in log["crew_waits"] if w["crew"] == crew]
        starts, ends = zip(*sorted(spells), strict=True)
        assert [*starts, 960] == pytest.approx([0, *ends])
