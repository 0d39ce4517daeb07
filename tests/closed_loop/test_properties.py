"""What holds in any storm on any feeder, tried on seeded random ones."""

import random

import pandas as pd
import pytest
from random_feeders import STEP_MIN, storm_case
from rule_checker import (
    Replay,
    assert_ders_keep_to_their_ratings,
    assert_energy_adds_up,
    assert_power_balances,
    assert_within_limits,
    operations,
    solve_export,
)

import gridmend
from gridmend.optimizer.solvers import session as solver

HOURS = STEP_MIN / 60


@pytest.fixture(scope="module", params=range(9))
def storm(request, tmp_path_factory):
    """A scenario with exact forecasts, and its run."""
    folder = tmp_path_factory.mktemp("storm")
    scenario = storm_case(request.param, folder)
    return scenario, gridmend.run(scenario, folder / "run", report=False)


def test_the_physical_rules_hold_after_every_operation(storm):
    Replay(storm[1]).check()


def test_exact_forecasts_give_no_violation_and_no_fallback(storm):
    steps = storm[1].steps
    assert list(steps["worst_violation"].dropna()) == []
    assert list(steps["fallback_reason"].dropna()) == []
    assert (storm[1].summary.ac_violations, storm[1].summary.fallbacks) == (0, 0)


def test_the_summary_adds_up_the_loads_and_actions(storm):
    assert_energy_adds_up(storm[1], HOURS)


def test_ders_keep_to_their_power_and_energy(storm):
    scenario, run = storm
    assert_ders_keep_to_their_ratings(run, scenario["ders"], HOURS)


def test_taps_are_whole_and_in_range(storm):
    actions = storm[1].actions
    assert set(actions["value"][actions["action"] == "set_tap"]) <= set(range(-16, 17))


def test_the_feeder_is_normal_after_the_last_repair(storm):
    run = storm[1]
    replay = Replay(run).check()
    assert replay.closed == replay.wiring.normally_closed
    assert replay.forming == set(replay.wiring.sources)
    after = run.steps[run.steps["step"] >= run.events["step"].max()]
    assert list(after["served_kw"]) == pytest.approx(list(after["demand_kw"]))
    assert all(operations(run, step) == [] for step in after["step"][1:])


def test_plain_opendss_finds_each_exported_step_as_recorded_and_within_limits(storm):
    scenario, run = storm
    for step in range(run.summary.steps):
        dss = solve_export(run, step)
        assert_power_balances(run, step, dss)
        assert_within_limits(run, step, dss, scenario["limits"])


@pytest.mark.parametrize("seed", range(20, 23))
def test_wrong_forecasts_break_no_physical_rule(seed, tmp_path):
    scenario = storm_case(seed, tmp_path, steps=5) | {"forecast": {"error": "20%"}}
    run = gridmend.run(scenario, tmp_path / "run", report=False)
    Replay(run).check()
    assert_energy_adds_up(run, HOURS)
    assert_ders_keep_to_their_ratings(run, scenario["ders"], HOURS)
    for step in run.steps["step"][run.steps["violations"] == 0]:
        assert_within_limits(run, step, solve_export(run, step), scenario["limits"])


@pytest.mark.parametrize("seed", range(30, 34))
def test_protection_alone_breaks_no_physical_rule(seed, tmp_path):
    run = gridmend.run(storm_case(seed, tmp_path), tmp_path / "run", strategy="none", report=False)
    replay = Replay(run).check()
    assert replay.closed == replay.wiring.normally_closed
    assert "controller" not in set(run.actions["by"])


@pytest.mark.parametrize("seed", range(60, 63))
def test_a_solver_that_fails_at_random_leaves_every_step_safe(seed, tmp_path):
    scenario, rng, solve = (
        storm_case(seed, tmp_path),
        random.Random(seed),
        solver.HighsSession.solve,
    )

    def unreliable(*arguments, **keys):
        if rng.random() < 0.2:
            raise solver.SolverError("out of memory")
        return solve(*arguments, **keys)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver.HighsSession, "solve", unreliable)
        run = gridmend.run(scenario, tmp_path / "run", report=False)
    assert run.summary.fallbacks > 0
    assert list(run.steps["worst_violation"].dropna()) == []
    Replay(run).check()
    assert_ders_keep_to_their_ratings(run, scenario["ders"], HOURS)


@pytest.mark.parametrize("seed", range(40, 42))
def test_a_future_event_changes_no_earlier_decision(seed, tmp_path):
    scenario = storm_case(seed, tmp_path, steps=5) | {"forecast": {"error": "5%"}}
    cut = 3
    past = [e for e in scenario["events"] if int(e["at"].removesuffix("min")) < cut * STEP_MIN]
    damaged = {e.get("trip") or e.get("fault") for e in past}
    target = next(name for k in range(1, 6) if (name := f"line.l{k}") not in damaged)
    other = scenario | {"events": [*past, {"at": f"{cut * STEP_MIN}min", "fault": target}]}
    one, two = (
        gridmend.run(scenario, tmp_path / "one", report=False),
        gridmend.run(other, tmp_path / "two", report=False),
    )

    assert past
    assert not one.nodes.equals(two.nodes)
    for name in ("actions", "loads", "ders", "nodes"):
        first, second = (getattr(run, name).query(f"step < {cut}") for run in (one, two))
        pd.testing.assert_frame_equal(first, second, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("seed", range(50, 56))
def test_the_plain_formulation_reaches_the_same_first_step(seed, tmp_path):
    scenario = storm_case(seed, tmp_path)
    cells, plain = (
        gridmend.plan(scenario, step=2, overrides={"controller.formulation": formulation})
        for formulation in ("cells", "plain")
    )
    assert (cells.safe, cells.fallback, plain.safe, plain.fallback) == (True, None, True, None)
    served_kw = [plan.loads["weight"] @ plan.loads["served_kw"] for plan in (cells, plain)]
    if scenario["loads"]["shedding"] == "continuous":
        demand_kw = cells.loads["weight"] @ cells.loads["demand_kw"]
        assert served_kw[0] == pytest.approx(served_kw[1], abs=0.005 * demand_kw)
    else:
        assert served_kw[0] == pytest.approx(served_kw[1])
        assert cells.switch_operations == plain.switch_operations
