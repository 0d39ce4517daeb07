"""What the robust strategies do, on feeders that can be worked out by hand."""

import pytest
from random_feeders import storm_case
from rule_checker import Replay
from sketch import (
    KV,
    Sketch,
    at,
    battery,
    far_voltage_pu,
    line,
    load,
    regulator,
    served_kw,
    sheet,
    switch,
    tie,
)

import gridmend
from gridmend.optimizer.solvers import session as solver
from gridmend.optimizer.solvers.errors import SolverError

TRIP = at(0, trip="s-a")
LOADS = {"loads": {"low": 0.7, "high": 1.3}}
STATED = {"excuse_healthy": False}
CONTINUOUS = {"shedding": "continuous"}


def most_kw(ohm):
    """What a resistance carries with 0.95 pu at its far end."""
    return 0.95 * 0.05 * KV**2 * 1000 / ohm


def neighbours(folder, *more, b_kw=1000):
    """Load a can be fed through bus b, which has 4 ohm before it."""
    basis = (switch("s", "a"), line("s", "b", 4), tie("b", "a"), load("a", 1000), load("b", b_kw))
    return Sketch(folder, *basis, *more)


@pytest.mark.parametrize("strategy", ["rrom", "drr"])
def test_the_guarantee_holds_in_ac_and_the_step_uses_all_the_room_there_is(strategy, tmp_path):
    keys = {"loads": CONTINUOUS, "uncertainty": LOADS, "controller": {"strategy": strategy}}
    plan = neighbours(tmp_path).plan(TRIP, **keys)
    assert most_kw(4) - 1302 < plan.facts["guaranteed_kw"] <= most_kw(4) - 1300
    assert served_kw(plan)["a"] == pytest.approx(most_kw(4) - 1000, abs=2)
    assert plan.tables["worst_case"][["bound", "members"]].to_numpy().tolist() == [
        ["high", "load.b"]
    ]


def test_without_the_ac_check_only_drr_allows_for_losses(tmp_path):
    keys = {"loads": CONTINUOUS, "uncertainty": LOADS}
    guaranteed_kw = {
        name: neighbours(tmp_path)
        .plan(TRIP, controller={"strategy": name, "ac_check": False}, **keys)
        .facts["guaranteed_kw"]
        for name in ("rrom", "drr")
    }
    assert guaranteed_kw["rrom"] == pytest.approx((1 - 0.95**2) * KV**2 * 125 - 1300, abs=1)
    assert guaranteed_kw["drr"] == pytest.approx(most_kw(4) - 1300, abs=8)


def test_a_tie_that_only_the_forecast_allows_is_passed_over(tmp_path):
    sketch = neighbours(
        tmp_path, line("s", "c"), switch("c", "d"), tie("d", "e"), tie("e", "a"), b_kw=700
    )
    assert far_voltage_pu(1.3 * 1700, 4) < 0.95 < far_voltage_pu(1700, 4)
    plans = {
        s: sketch.plan(TRIP, uncertainty=LOADS, controller={"strategy": s})
        for s in ("drom", "rrom")
    }
    assert sheet(plans["drom"]) == ["close line.b_a"]
    assert sorted(sheet(plans["rrom"])) == ["close line.d_e", "close line.e_a"]


def test_where_no_plan_is_robust_it_says_so_and_meets_the_largest_budget(tmp_path, cli):
    """Five firm loads of 340 kW leave room for 146 kW: two deviations of 68 kW."""
    sketch = Sketch(
        tmp_path,
        *(switch("s", "a"), load("a", 100), line("s", "b", 4)),
        *(load("b", 340, name=f"b{k}") for k in range(5)),
    )
    assert 2 * 68 < most_kw(4) - 1700 < 3 * 68
    keys = {"limits": STATED, "uncertainty": {"loads": {"high": 1.2}, "strength": "60%"}}
    plan = sketch.plan(TRIP, controller={"strategy": "rrom"}, **keys)
    assert [plan.facts[key] for key in ("robust", "budget", "largest_budget")] == [False, 4, 2]
    assert "No plan is robust for the budget of 4" in plan.facts["notice"]
    assert plan.fallback is None


def test_what_the_healthy_feeder_would_break_at_a_point_is_excused_there(tmp_path):
    sketch = Sketch(tmp_path, switch("s", "a"), load("a", 100), line("s", "b", 4), load("b", 1700))
    assert far_voltage_pu(1.3 * 1700, 4) < 0.95
    assert sketch.plan(TRIP, uncertainty=LOADS, controller={"strategy": "rrom"}).facts["robust"]


def test_firm_load_is_shed_only_if_even_the_forecast_cannot_be_met(tmp_path):
    keys = {"limits": STATED, "loads": CONTINUOUS, "uncertainty": LOADS}
    plan = neighbours(tmp_path, b_kw=2000).plan(TRIP, controller={"strategy": "rrom"}, **keys)
    assert plan.facts["largest_budget"] is None
    assert plan.safe
    assert plan.served_kw == pytest.approx(most_kw(4), rel=0.01)


def test_taps_answer_the_deviations(tmp_path):
    """No one tap suits both ends of this range, which moves the voltage by more than 0.1 pu."""
    sketch = Sketch(
        tmp_path,
        *(switch("s", "a"), load("a", 100), tie("c", "a"), load("c", 1200)),
        *(line("s", "b", 7), regulator("b", "c")),
    )
    assert far_voltage_pu(220, 7) - far_voltage_pu(2090, 7) > 0.09
    limits = {"vmin_pu": 0.85, **STATED}
    plan = sketch.plan(
        TRIP,
        limits=limits,
        uncertainty={"loads": {"low": 0.1, "high": 1.6}},
        controller={"strategy": "rrom"},
    )
    assert plan.facts["robust"]


@pytest.mark.parametrize(("hold", "restored_kw"), [(True, [0, 0]), (False, [1000, 0])])
def test_drr_holds_one_topology_unless_told_otherwise(hold, restored_kw, tmp_path):
    plan = neighbours(tmp_path, b_kw=400).plan(
        TRIP,
        hours=2,
        profiles={"rising": {"values": [1, 2], "step": "1h"}},
        loads={"profiles": {"b": "rising"}},
        uncertainty={"loads": {"bounds": {"b": {"high": 1.3}}}},
        controller={"strategy": "drr", "horizon": "2h", "robust": {"hold_topology": hold}},
    )
    assert 1000 + 1.3 * 400 < 1000 + 800 < most_kw(4) < 1000 + 1.3 * 800
    assert plan.tables["periods"]["worst_case_kw"].tolist() == restored_kw


def test_drr_spreads_a_battery_over_the_time_to_the_announced_repair(tmp_path):
    run = Sketch(tmp_path, switch("s", "a"), load("a", 500)).run(
        at(0, trip="s-a", expected_repair="3h"),
        at(3, repair="s-a"),
        hours=4,
        loads=CONTINUOUS,
        ders=[battery("a", 600, 900, efficiency=1)],
        controller={"strategy": "ddr"},
    )
    assert run.steps["served_kw"].tolist() == pytest.approx([300, 300, 300, 500], abs=2)


@pytest.mark.parametrize("strategy", ["rrom", "ddr"])
def test_if_the_solver_fails_the_feeder_is_held(strategy, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise SolverError("out of order")

    monkeypatch.setattr(solver.HighsSession, "solve", fail)
    plan = neighbours(tmp_path).plan(TRIP, uncertainty=LOADS, controller={"strategy": strategy})
    assert (plan.fallback, plan.fallback_reason, plan.safe) == ("hold", "out of order", True)


@pytest.mark.parametrize(("seed", "strategy"), [(1, "rrom"), (8, "rrom"), (9, "drr"), (11, "drr")])
def test_a_random_storm_runs_by_the_rules_and_ends_in_the_normal_state(seed, strategy, tmp_path):
    scenario = storm_case(seed, tmp_path) | {"uncertainty": {**LOADS, "pv": {"low": 0.5}}}
    run = gridmend.run(scenario, tmp_path / "run", strategy=strategy, report=False)
    replay = Replay(run).check()
    assert replay.closed == replay.wiring.normally_closed
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


@pytest.mark.parametrize("name", ["ieee13-drr", "double123-robust"])
def test_bundled_cases_have_a_robust_plan(name):
    plan = gridmend.plan(name, overrides=["controller.time_limit=1h"])
    assert plan.facts["robust"]
    assert plan.facts["guaranteed_kw"] > 500


@pytest.mark.parametrize("formulation", ["cells", "plain"])
def test_firm_load_is_moved_at_any_one_switch_of_an_empty_run(formulation, tmp_path):
    """Bus b can take on a only once c, behind two empty buses, has gone to the other feeder."""
    run = (switch("b", "x"), switch("x", "y"), switch("y", "c"), load("c", 600))
    sketch = neighbours(tmp_path, *run, line("s", "d"), tie("d", "c"), b_kw=300)
    controller = {"strategy": "rrom", "formulation": formulation}
    plan = sketch.plan(
        TRIP, uncertainty=LOADS, limits={"ratings_a": {"s-d": 45}}, controller=controller
    )
    assert (served_kw(plan), plan.switch_operations) == ({"a": 1000, "b": 300, "c": 600}, 3)


def test_a_search_that_runs_out_of_nodes_says_so_and_is_still_robust():
    overrides = ["controller.robust.max_nodes=1", "controller.time_limit=1h"]
    plan = gridmend.plan("pge69-robust", overrides=[*overrides, "events=[{at: 0, trip: l7}]"])
    assert (plan.facts["robust"], plan.facts["search_finished"]) == (True, False)
    assert (plan.fallback, plan.facts["stopped"]) == (None, "work limit")
    assert plan.tables["bounds"]["lower_bound_kw"].max() < 342  # what the full search loses


def two_ties(folder):
    return neighbours(folder, line("s", "c"), tie("c", "a"), b_kw=100)


@pytest.mark.parametrize(("manual", "remote"), [("b-a", "c_a"), ("c-a", "b_a")])
def test_of_two_ties_that_restore_the_same_the_quicker_closes(manual, remote, tmp_path):
    keys = {"uncertainty": LOADS, "controller": {"strategy": "rrom"}}
    plan = two_ties(tmp_path).plan(TRIP, switches={"manual": [manual]}, **keys)
    assert sheet(plan) == [f"close line.{remote}"]


def test_a_slow_tie_that_is_under_way_is_not_called_off_for_its_equal(tmp_path):
    sketch = Sketch(
        tmp_path,
        *(switch("s", "a"), line("s", "b", 4), tie("b", "a"), load("a", 500), load("b", 500)),
        *(line("s", "c"), tie("c", "a")),
    )
    run = sketch.run(
        TRIP,
        hours=3,
        switches={"manual": "all", "manual_time": "90min"},
        loads={"cold_pickup": {"peak": 2}},
        uncertainty=LOADS,
        controller={"strategy": "drr", "horizon": "3h"},
    )
    assert run.steps["unserved_kwh"].sum() == pytest.approx(500 * 1.5)


def test_load_that_a_stuck_switch_joins_to_a_fault_is_not_firm(tmp_path):
    """Else no plan would count as robust, and the forecast alone would close the tie."""
    spur = (switch("s", "x"), switch("x", "y"), line("y", "z"), load("x", 100))
    run = neighbours(tmp_path, *spur, b_kw=700).run(
        *(at(0, stuck="x-y"), at(0, fault="y-z"), TRIP),
        uncertainty=LOADS,
        controller={"strategy": "rrom"},
    )
    assert run.decisions[-1]["facts"]["robust"]
    assert run.steps["served_kw"].tolist() == [700]


def test_drr_uses_a_battery_that_cannot_last_the_horizon(tmp_path):
    run = Sketch(tmp_path, switch("s", "a"), load("a", 500)).run(
        TRIP,
        hours=3,
        ders=[battery("a", 800, 1400, efficiency=1)],
        uncertainty=LOADS,
        controller={"strategy": "drr", "horizon": "3h"},
    )
    assert run.steps["served_kw"].tolist() == [500, 500, 0]


def test_a_search_that_runs_out_of_rounds_has_not_finished(tmp_path):
    """The first master problem knows nothing of the losses, so its bound is too hopeful."""
    controller = {"strategy": "rrom", "max_rounds": 1}
    plan = neighbours(tmp_path).plan(
        TRIP, loads=CONTINUOUS, uncertainty=LOADS, controller=controller
    )
    (bounds,) = plan.tables["bounds"].itertuples()
    assert bounds.upper_bound_kw > bounds.lower_bound_kw + 20
    assert (plan.facts["robust"], plan.facts["search_finished"]) == (True, False)
