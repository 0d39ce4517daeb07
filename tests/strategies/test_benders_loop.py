"""`mcb` and `iao` in the closed loop, when they are cut short, and on the bundled outages."""

import pytest
from random_feeders import STEP_MIN, storm_case
from rule_checker import Replay, assert_ders_keep_to_their_ratings
from sketch import Sketch, at, battery, diesel, line, load, switch, tie

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plan import unrepaired
from gridmend.cosim.plant.plant import Plant
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.optimizer.solvers import deadline as clock
from gridmend.optimizer.solvers import session as solver
from gridmend.optimizer.strategies.benders.search import BendersState
from gridmend.validators.cross_check.pandapower_engine import PandapowerEngine

TRIP = at(0, trip="s-a")
MCB = {"strategy": "mcb", "time_limit": "1d"}


def plans(run):
    """For each decision, whether its plan was new or kept."""
    return [decision["facts"].get("plan") for decision in run.decisions]


@pytest.fixture
def feeder(tmp_path):
    """The tie from x keeps 0.95 pu up to 1,477 kW, and that from y up to 738 kW."""
    ways = (line("s", "x", 5), tie("x", "a"), line("s", "y", 10), tie("y", "b"))
    return Sketch(
        tmp_path, line("s", "a"), switch("a", "b"), *ways, load("a", 1400), load("b", 100)
    )


def test_a_plan_is_kept_until_the_damage_changes_or_its_period_ends(feeder):
    events = TRIP, at(2, trip="s-y"), at(6, repair="s-y"), at(6, repair="s-a")
    run = feeder.run(*events, hours=7, controller=MCB | {"horizon": "3h"})
    assert plans(run) == ["new", "kept", "new", "kept", "kept", "new", None]
    assert list(run.steps["served_kw"]) == pytest.approx([1500, 1500, *[1400] * 4, 1500])
    replay = Replay(run).check()
    assert replay.closed == replay.wiring.normally_closed


def test_a_plan_is_made_again_when_the_ac_check_fails(feeder):
    keys = {"forecast": {"error": "10%"}, "loads": {"shedding": "continuous", "scale": 2}}
    run = feeder.run(TRIP, hours=6, seed=1, controller=MCB, **keys)
    assert set(plans(run)[1:]) == {"new", "kept"}
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


def test_the_plan_lasts_until_an_announced_repair(feeder):
    plan = feeder.plan(TRIP | {"expected_repair": "2h"}, hours=6, controller=MCB)
    assert plan.facts["restorative_period_h"] == 2


def test_slow_switches_are_seen_through_over_several_steps(feeder):
    switches = {"manual": "all", "manual_time": "90min"}
    run = feeder.run(TRIP, hours=3, switches=switches, controller=MCB)
    assert plans(run) == ["new", "kept", "kept"]
    assert run.summary.unserved_kwh == pytest.approx(1.5 * 1500)


def test_more_is_restored_once_a_surge_has_faded(tmp_path):
    """The tie carries 1,477 kW: both loads if one of them is cold, but not if both are."""
    lines = (line("s", "a"), switch("a", "b"), line("s", "x", 5), tie("x", "a"))
    run = Sketch(tmp_path, *lines, load("a", 700), load("b", 300)).run(
        TRIP,
        hours=2,
        loads={"cold_pickup": {"peak": 2, "build_up": "1min", "decay": "10min"}},
        switches={"remote_time": "5min"},
        controller=MCB | {"horizon": "2h"},
    )
    assert list(run.steps["served_kw"]) == pytest.approx([700, 1000])
    assert run.decisions[0]["facts"]["bound"].startswith("no proof: cold loads")


def test_an_island_grows_by_the_load_step_of_its_generator(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), switch("a", "b"), load("a", 100), load("b", 80))
    run = feeder.run(TRIP, hours=3, ders=[diesel("a", 300, load_step_kw=120)], controller=MCB)
    assert list(run.timeline["served_kw"]) == pytest.approx([100, 180, 180, 180])
    assert list(run.timeline["at_min"]) == [0, 1, 60, 120]


def test_an_island_starts_although_its_load_is_less_cold_than_planned_for(tmp_path):
    """The full battery cannot take up the PV that the plan sets aside for a surge."""
    feeder = Sketch(tmp_path, line("s", "a"), switch("s", "x"), load("a", 100), load("x", 100))
    run = feeder.run(
        TRIP,
        start="12:00",
        loads={"cold_pickup": {"peak": 2}},
        switches={"remote_time": "20min"},
        ders=[battery("a", 300, 600), {"name": "roof", "kind": "pv", "bus": "a", "kw": 300}],
        controller=MCB | {"horizon": "1h"},
    )
    assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)


def test_a_plan_made_within_a_step_counts_the_later_steps_in_full(feeder):
    events, switches = (at(0, stuck="x-a"), TRIP), {"remote_time": "45min"}
    run = feeder.run(*events, switches=switches, controller=MCB)
    assert [d["facts"]["restorative_period_h"] for d in run.decisions] == [6, 5.25]


def test_homes_that_draw_more_than_their_load_are_restored_and_left_alone(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), line("s", "x"), tie("x", "a"), load("a", 10))
    controller = MCB | {"ac_check": False, "horizon": "2h"}
    run = feeder.run(TRIP, hours=2, start="18:00", households={"count": 50}, controller=controller)
    assert run.summary.unserved_kwh == 0
    assert list(run.homes["drawn_kw"]) == pytest.approx(list(run.homes["preferred_kw"]), abs=1e-6)


def test_with_a_battery_the_bound_rests_on_what_is_measured_and_not_on_its_forecast(tmp_path):
    """The forecast for load x, which has supply, is too high. The tie carries 1,477 kW."""
    lines = (line("s", "a"), line("s", "x", 5), tie("x", "a"))
    plan = Sketch(tmp_path, *lines, load("a", 100), load("x", 1300)).plan(
        TRIP,
        seed=1,
        forecast={"error": "20%"},
        ders=[battery("a", 10, 10, forming=False)],
        controller=MCB | {"horizon": "1h"},
    )
    assert plan.facts["unserved_kwh"] == 0


@pytest.mark.parametrize("strategy", ["mcb", "iao"])
def test_at_the_time_limit_the_best_plan_comes_back_as_not_proven(strategy, tmp_path, monkeypatch):
    """The time runs out after the first proposal, whose bound ignores the losses."""
    examine, now = BendersState.examine, [0.0]

    def slow(search, *arguments):
        solved = examine(search, *arguments)
        now[0] += 1e6 * search.proposals
        return solved

    monkeypatch.setattr(BendersState, "examine", slow)
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    lines = (line("s", "a"), line("a", "b", 0.001), line("s", "x", 4.819), tie("x", "a"))
    plan = Sketch(tmp_path, *lines, load("a", 2800), load("b", 200)).plan(
        TRIP,
        limits={"vmin_pu": 0.9},
        loads={"shedding": "breaker"},
        controller=MCB | {"strategy": strategy, "horizon": "1h"},
    )
    assert (plan.served_kw, plan.safe, plan.facts["proven"]) == (2800, True, False)
    assert (plan.fallback, plan.fallback_reason) == ("best_checked", "the time limit was reached")
    bounds = plan.tables["bounds"]
    assert list(bounds["upper_kwh"]) == pytest.approx([3000, 200])
    assert list(bounds["lower_kwh"]) == pytest.approx([0, 0], abs=1e-6)


def test_a_failing_solver_leaves_the_feeder_safe_and_is_tried_again(feeder, monkeypatch):
    solve, failures = solver.HighsSession.solve, [solver.SolverError("out of memory")] * 2

    def failing(*arguments, **keys):
        if failures:
            raise failures.pop()
        return solve(*arguments, **keys)

    monkeypatch.setattr(solver.HighsSession, "solve", failing)
    run = feeder.run(TRIP, hours=2, controller=MCB)
    assert "out of memory" in run.steps["fallback_reason"][0]
    assert (list(run.steps["fallback"].fillna("")), run.summary.ac_violations) == (
        ["best_checked", ""],
        0,
    )
    assert list(run.steps["served_kw"]) == pytest.approx([1500, 1500])


@pytest.mark.parametrize(("seed", "strategy"), [(1, "iao"), (9, "mcb"), (17, "mcb")])
def test_a_random_storm_breaks_no_rule_and_ends_in_the_normal_state(seed, strategy, tmp_path):
    scenario = storm_case(seed, tmp_path)
    scenario["controller"]["time_limit"] = "1d"
    run = gridmend.run(scenario, tmp_path / "run", strategy=strategy, report=False)
    replay = Replay(run).check()
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    assert replay.closed == replay.wiring.normally_closed
    assert_ders_keep_to_their_ratings(run, scenario["ders"], STEP_MIN / 60)


@pytest.mark.parametrize("name", ["tpc84-i", "tpc84-ii", "tpc84-f6", "das70-iii-a", "das70-iii-b"])
def test_the_first_plan_for_a_bundled_outage_passes_both_engines_in_every_hour(name):
    case, network = prepare(name, None, ["controller.max_rounds=1", "controller.time_limit=1d"])
    controller = Controller(case, network)
    decision = controller.decide(Plant(case, network).begin(0, unrepaired(case, 0))).decision
    outage, plan = controller.strategy.held
    assert len(plan.states) == case.steps
    assert plan.unserved_kwh < outage.value_kwh.sum()
    if name == "tpc84-i":  # by `python tests/support/scip_restoration.py tpc84-i`
        assert decision.facts["weighted_unserved_kwh"] == pytest.approx(3806.2, rel=0.01)

    for engine in (Circuit(network, LocalControls()), PandapowerEngine(network, LocalControls())):
        for step, (state, row) in enumerate(
            zip(plan.states, decision.tables["periods"], strict=True)
        ):
            ac = engine.solve(state, case.realised(step))
            lowest_pu, highest_pu = ac.v_range_pu
            margins = min(lowest_pu - 0.917, 1.05 - highest_pu), 1 - ac.loading.max()
            rating_a = max(case.scenario.limits.ratings_a.values())
            assert min(margins) >= 0
            assert row["voltage_margin_pu"] == pytest.approx(margins[0], abs=1e-5)
            assert row["current_margin_a"] == pytest.approx(margins[1] * rating_a, abs=0.01)


def test_the_printed_bounds_of_a_heavy_outage_are_whole_numbers(cli):
    """Without switching, 1,800 kW stay out for the hour, each with a weight of a thousand."""
    keys = ["events=[{at: 0, trip: a1-a2}]", "controller.horizon=1h"]
    keys += [f"loads.weights.{name}=1000" for name in ("a2", "a3", "a4")]
    printed = cli("plan", "tiny", "--strategy", "mcb", *(f"--set={key}" for key in keys)).words
    assert "no switching 0 1,800,000" in printed and "Current margin A" in printed
