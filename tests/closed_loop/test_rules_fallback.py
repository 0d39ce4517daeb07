"""A step ends in a safe state whatever the solver does."""

import pytest
from rule_checker import Replay, operations
from sketch import Sketch, at, diesel, far_voltage_pu, line, load, served_kw, sheet, switch, tie

import gridmend
from gridmend.optimizer.solvers import session as solver

TRIP = at(0, trip="s-a")
RISING = {"rising": {"values": [0.5, 1.0], "step": "1h"}}


@pytest.fixture
def feeder(tmp_path):
    """The tie keeps 0.95 pu up to 1,477 kW, which is load a without load b."""
    return Sketch(
        tmp_path,
        *(line("s", "a"), switch("a", "b"), line("s", "x", 5), tie("x", "a")),
        *(load("a", 1400), load("b", 100)),
    )


@pytest.fixture
def break_solver(monkeypatch):
    """Lets so many solves pass, fails all the others, and returns the list of calls."""
    solve = solver.HighsSession.solve

    def after(successes):
        calls = []

        def failing(*arguments, **keys):
            calls.append(None)
            if len(calls) > successes:
                raise solver.SolverError("out of memory")
            return solve(*arguments, **keys)

        monkeypatch.setattr(solver.HighsSession, "solve", failing)
        return calls

    return after


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "vts", "fts", "rrom", "ddr", "mcb"])
def test_a_solver_error_returns_the_first_plan(feeder, break_solver, strategy):
    break_solver(0)
    run = feeder.run(TRIP, controller={"strategy": strategy})
    assert (run.steps["fallback"][0], run.summary.fallbacks) == ("best_checked", 1)
    assert "out of memory" in run.steps["fallback_reason"][0]
    assert run.decisions[0]["facts"]["stopped"] == "solver error"
    assert operations(run) == ["controller open line.a_b", "controller close line.x_a"]
    assert (run.summary.ac_violations, run.summary.complete) == (0, True)


def test_without_the_ac_check_a_solver_error_holds_the_state(feeder, break_solver):
    break_solver(0)
    run = feeder.run(TRIP, controller={"ac_check": False})
    assert (run.steps["fallback"][0], operations(run)) == ("hold", [])


def test_the_time_limit_holds_a_safe_state(feeder):
    run = feeder.run(TRIP, controller={"time_limit": "0.00001s"})
    assert run.steps["fallback"][0] == "hold"
    assert "time limit" in run.steps["fallback_reason"][0]
    assert (operations(run), run.summary.ac_violations) == ([], 0)


@pytest.mark.parametrize("shedding", ["none", "breaker", "continuous"])
def test_a_state_that_is_no_longer_safe_is_shed_until_it_is(feeder, break_solver, shedding):
    """The tie is closed at half load. Then the load doubles, and the solver fails."""
    scenario = feeder.scenario(
        TRIP,
        hours=2,
        profiles=RISING,
        loads={"profile": "rising", "shedding": shedding, "weights": {"load.a": 2}},
        controller={"horizon": "1h"},
    )
    run = gridmend.run(
        scenario, feeder.folder / "run", progress=lambda *_: break_solver(0), report=False
    )
    assert list(run.steps["fallback"].fillna("")) == ["", "shed"]
    most_kw = 1477 if shedding == "continuous" else 1400
    assert list(run.steps["served_kw"]) == pytest.approx([750, most_kw], rel=0.005)
    assert run.steps["vmin_pu"][1] == pytest.approx(far_voltage_pu(most_kw, 5), abs=3e-4)
    assert run.summary.ac_violations == 0
    Replay(run).check()


def test_a_failure_at_any_solve_leaves_the_best_plan(tmp_path, break_solver):
    """The diesel cannot cover the losses of all three loads, so the first plan must be cut."""
    loads = [load("b", kw, name=f"kw{kw}") for kw in (500, 300, 200)]
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b", 5), *loads)
    keys = {"ders": [diesel("a", 1020, kva=2000)], "loads": {"shedding": "breaker"}}
    calls = break_solver(1000)
    assert feeder.plan(TRIP, **keys).served_kw == 800
    outcomes = set()
    for successes in range(len(calls)):
        break_solver(successes)
        plan = feeder.plan(TRIP, **keys)
        assert plan.safe
        outcomes.add((plan.fallback, plan.served_kw))
    assert outcomes == {("best_checked", 800)}


def test_the_feeder_returns_to_normal_without_a_solver(feeder, break_solver):
    break_solver(0)
    run = feeder.run(TRIP, at(1, repair="s-a"), hours=2)
    assert list(run.steps["served_kw"]) == [1400, 1500]


def test_running_out_of_rounds_is_a_fallback(feeder):
    plan = feeder.plan(TRIP, controller={"max_rounds": 1})
    assert (plan.fallback, len(plan.rejections), plan.served_kw) == ("best_checked", 1, 1400)
    assert plan.facts["stopped"] == "rounds"


def test_another_pyomo_solver_finds_the_same_plan(feeder):
    plan = feeder.plan(TRIP, controller={"solver": "appsi_highs"})
    assert sheet(plan) == ["open line.a_b", "close line.x_a"]
    assert (served_kw(plan), plan.fallback) == ({"a": 1400}, None)
