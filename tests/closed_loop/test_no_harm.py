"""The controller does no harm: beside protection alone, in two tiers of limits."""

import math
import multiprocessing
import os
from dataclasses import replace

import highspy
import numpy as np
import pytest
from random_feeders import storm_case
from rule_checker import operations
from shared_data import SHARED, needs_shared
from sketch import (
    KV,
    STRICT,
    Sketch,
    at,
    diesel,
    far_voltage_pu,
    line,
    load,
    regulator,
    sheet,
    switch,
    tie,
)
from threadpoolctl import threadpool_info

import gridmend
from gridmend.feeders_dss.operation.limits import Verdict, Violation
from gridmend.optimizer.local_search.search import QuickSearch
from gridmend.optimizer.solvers import session as solver
from gridmend.optimizer.strategies.mpc import Mpc
from gridmend.optimizer.strategy import Decision, Stage
from gridmend.optimizer.switching import order
from gridmend.strategy import Switching

STRATEGIES = ["mpc", "heuristic", "vts", "fts", "rrom", "drr", "mcb", "iao"]
LOST_SUPPORT = at(0, trip="generator.support")
CASES = SHARED / "cases" / "controller"


def supported(folder, a_kw, b_kw, *others, ohm=5):
    """A generator at the far end holds the voltage up, until it is lost."""
    support = f"New Generator.support bus1=a kv={KV} kw={a_kw + b_kw - 500} pf=1"
    loads = load("a", a_kw), load("b", b_kw)
    return Sketch(folder, line("s", "a", ohm), switch("a", "b"), support, *loads, *others)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_violation_that_the_fault_left_is_reported_and_keeps_nobody_dark(tmp_path, strategy):
    run = supported(tmp_path, 1400, 600).run(LOST_SUPPORT, controller={"strategy": strategy})
    assert (run.summary.unserved_kwh, operations(run), run.summary.fallbacks) == (0, [], 0)
    assert (run.summary.ac_violations, run.summary.caused_violations) == (1, 0)
    assert run.steps["vmin_pu"][0] == pytest.approx(far_voltage_pu(2000, 5), abs=1e-4)


def test_emergency_limits_equal_to_the_normal_ones_are_strict(tmp_path):
    run = supported(tmp_path, 1400, 600).run(LOST_SUPPORT, limits=STRICT)
    assert (operations(run), run.summary.ac_violations) == (["controller open line.a_b"], 0)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_beyond_the_emergency_limit_as_few_are_disconnected_as_will_do(tmp_path, strategy):
    """At 0.90 pu the line carries 2,799 kW. Without c it is within that, but not within 0.95 pu."""
    feeder = supported(tmp_path, 2000, 600, switch("a", "c"), load("c", 300))
    run = feeder.run(LOST_SUPPORT, controller={"strategy": strategy})
    assert (operations(run), run.summary.caused_violations) == (["controller open line.a_c"], 0)
    assert run.steps["fallback"][0] == "shed"
    assert "protection alone" in run.steps["fallback_reason"][0]


def test_protection_alone_keeps_a_fault_cut_off_while_the_feeder_is_dead(tmp_path):
    elements = switch("s", "a"), line("a", "b"), switch("b", "c"), line("c", "d")
    feeder = Sketch(tmp_path, *elements, load("b", 100), load("d", 200))
    events = at(0, fault="c-d"), at(1, fault="a-b"), at(2, repair="a-b"), at(3, repair="c-d")
    run = feeder.run(*events, hours=4, controller={"strategy": "none"})
    assert list(run.steps["served_kw"]) == [100, 0, 100, 300]


def test_a_blackout_is_labelled(tmp_path):
    run = supported(tmp_path, 3000, 600).run(LOST_SUPPORT)
    assert (run.steps["served_kw"][0], run.steps["fallback"][0]) == (0, "shed")
    assert "undervoltage" in run.steps["fallback_reason"][0]


def test_shedding_that_the_scenario_allows_keeps_the_normal_limit(tmp_path):
    run = supported(tmp_path, 1400, 600).run(LOST_SUPPORT, loads={"shedding": "continuous"})
    most_kw = 0.95 * 0.05 * KV**2 / 5 * 1000
    assert run.steps["served_kw"][0] == pytest.approx(most_kw, rel=0.005)
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_transfer_cures_what_the_fault_left(tmp_path, strategy):
    feeder = supported(tmp_path, 1400, 600, line("s", "x"), tie("x", "b"))
    run = feeder.run(LOST_SUPPORT, hours=2, controller={"strategy": strategy})
    assert operations(run) == ["controller open line.a_b", "controller close line.x_b"]
    assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)


def test_a_generator_lessens_what_the_fault_left(tmp_path):
    ders = [diesel("a", 300, kva=300, forming=False)]
    run = supported(tmp_path, 1400, 600).run(LOST_SUPPORT, ders=ders)
    assert run.steps["vmin_pu"][0] == pytest.approx(far_voltage_pu(1700, 5), abs=1e-3)
    assert (run.summary.ac_violations, run.summary.caused_violations) == (1, 0)


def test_restoring_others_may_not_worsen_it(tmp_path):
    feeder = supported(tmp_path, 1400, 600, line("s", "d"), tie("a", "d"), load("d", 200))
    assert feeder.plan(LOST_SUPPORT, at(0, trip="s-d")).served_kw == 2000


def test_a_violation_of_an_unchecked_plan_counts_as_caused(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), tie("s", "a", 5, name="far"), load("a", 1500))
    run = feeder.run(at(0, trip="line.s_a"), controller={"ac_check": False})
    assert (run.summary.ac_violations, run.summary.caused_violations) == (1, 1)


@pytest.mark.parametrize(("emergamps", "served_kw"), [(120, 2000), (80, 1400)])
def test_the_emergency_rating_is_the_files(tmp_path, emergamps, served_kw):
    feeder = supported(
        tmp_path, 1400, 600, f"Edit Line.s_a normamps=50 emergamps={emergamps}", ohm=0.1
    )
    assert 80 < 2000 / math.sqrt(3) / KV < 120
    assert feeder.plan(LOST_SUPPORT).served_kw == served_kw


@pytest.mark.parametrize(("switchable", "violations"), [("declared", 1), ("all", 0)])
def test_an_overvoltage_blocks_a_tie_only_if_a_control_can_lower_it(
    tmp_path, switchable, violations
):
    """Behind 20 ohm, 500 kvar raise the voltage by about 500 * 20 / 12.47^2 / 1000 = 0.064 pu."""
    far = "New Line.s_x bus1=s bus2=x r1=0 r0=0 x1=20 x0=20 c1=0 c0=0 length=1 units=none"
    bank = f"New Capacitor.a bus1=a kv={KV} kvar=500"
    feeder = Sketch(tmp_path, line("s", "a"), far, tie("x", "a"), bank, load("a", 100))
    run = feeder.run(at(0, trip="s-a"), capacitors={"switchable": switchable})
    assert (run.summary.unserved_kwh, run.summary.caused_violations) == (0, 0)
    assert run.summary.ac_violations == violations


def test_an_overloaded_service_transformer_keeps_no_cell_dark(tmp_path):
    service = (
        f"New Transformer.service phases=3 buses=(a low) kvs=({KV} 0.48) kvas=(100 100) xhl=1",
        "New Load.low bus1=low kv=0.48 kw=100 pf=1",
    )
    feeder = Sketch(tmp_path, line("s", "a"), tie("s", "a", name="other"), *service)
    script = tmp_path / "sketch.dss"
    script.write_text(feeder.script.replace(" 4.16]", " 0.48]"))
    cold = {"cold_pickup": {"peak": 3, "build_up": "1min"}}
    run = feeder.run(at(0, trip="line.s_a"), loads=cold, switches={"remote_time": "6min"})
    assert run.summary.unserved_kwh == pytest.approx(10)
    assert (run.summary.ac_violations, run.summary.caused_violations) == (1, 0)


def test_the_last_resort_sets_taps_before_it_drops_load(tmp_path, monkeypatch):
    def fails(*arguments, **keys):
        raise solver.SolverError("out of memory")

    monkeypatch.setattr(solver.HighsSession, "solve", fails)
    elements = line("s", "a"), regulator("s", "x"), line("x", "y", 6), tie("y", "a")
    run = Sketch(tmp_path, *elements, load("a", 1800)).run(at(0, trip="s-a"))
    assert far_voltage_pu(1800, 6) < 0.95
    assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)


def test_what_the_dual_simplex_leaves_undecided_is_no_fallback(tmp_path, monkeypatch):
    class DualFails(highspy.Highs):
        def getModelStatus(self):
            whole = any(kind.value for kind in self.getLp().integrality_)
            decided = whole or self.getOptionValue("simplex_strategy")[1] == 4
            return super().getModelStatus() if decided else highspy.HighsModelStatus.kUnknown

    monkeypatch.setattr(highspy, "Highs", DualFails)
    feeder = Sketch(tmp_path, line("s", "a"), tie("s", "a", name="spare"), load("a", 100))
    run = feeder.run(at(0, trip="line.s_a"))
    assert (run.decisions[0]["facts"]["stopped"], run.summary.unserved_kwh) == ("proven", 0)


def test_a_black_start_that_is_not_robust_says_so(tmp_path):
    feeder = Sketch(tmp_path, switch("s", "a"), load("a", 100))
    plan = feeder.plan(blackout="1h", controller={"strategy": "rrom"})
    assert (sheet(plan), plan.facts["robust"]) == (
        ["close line.s_a", "start vsource.source"],
        False,
    )
    assert "not robust" in plan.facts["notice"]


@pytest.mark.parametrize("seed", range(3, 21, 3))
def test_no_step_of_a_random_storm_is_worse_than_protection_alone(seed, tmp_path):
    scenario = storm_case(seed, tmp_path, steps=5)
    scenario["switches"] |= {"remote_time": "20min"} if seed >= 15 else {}
    ours, alone = (gridmend.run(scenario, False, strategy=name) for name in ("mpc", "none"))
    lost_kw = ours.steps["weighted_unserved_kw"] - alone.steps["weighted_unserved_kw"]
    assert np.all((lost_kw < 1e-6) | (alone.steps["vmin_pu"] < 0.9))
    assert (ours.summary.caused_violations, ours.summary.island_trips) == (0, 0)


@needs_shared
@pytest.mark.parametrize(
    ("name", "share"), [("ieee34-blackout", 0.165), ("8500-local-controls", 0.89)]
)
def test_public_feeders_keep_what_protection_leaves_on(name, share):
    plan = gridmend.plan(CASES / f"{name}.yaml")
    assert plan.served_kw >= share * plan.demand_kw
    assert (plan.safe, plan.fallback) == (True, None)


def unserved_kwh():
    return gridmend.run("tiny", False).summary.unserved_kwh


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_gives_the_result_of_its_parent():
    expected_kwh = unserved_kwh()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(unserved_kwh).get(120) == expected_kwh


def test_with_breakers_a_transfer_must_gain_load():
    """Once the ties are closed, transfers would make room for parts of a load, but no whole one."""
    keys = {"controller.strategy": "mpc", "duration": "3h"}
    run = gridmend.run("tpc84-ii", False, overrides=keys)
    assert set(run.actions["action"]) == {"close"}
    assert (run.summary.fallbacks, run.summary.caused_violations) == (0, 0)


def test_a_kept_plan_may_not_shed_what_protection_alone_serves(tmp_path, monkeypatch):
    def all_shed(self, context):
        state = replace(context.situation.state, pickup=np.zeros(2))
        return Decision((Stage((), state, context.check(state)),))

    monkeypatch.setattr(Mpc, "kept", all_shed)
    run = supported(tmp_path, 500, 100).run(LOST_SUPPORT, loads={"shedding": "breaker"})
    assert run.summary.unserved_kwh == 0


def test_beyond_the_emergency_limit_no_plan_may_leave_out_more_than_needed(tmp_path, monkeypatch):
    """After the repair protection alone has 0.89 pu. Without c the feeder is within 0.90 pu."""

    def holds(self, context):
        verdict = context.check(context.situation.state)
        context.offer(Decision((Stage((), context.situation.state, verdict),)))

    monkeypatch.setattr(Mpc, "plan", holds)
    monkeypatch.setattr(QuickSearch, "cure", lambda *given: None)  # it may run out of work
    elements = switch("s", "h"), line("h", "a", 5), switch("a", "b"), switch("a", "c")
    support = f"New Generator.support bus1=a kv={KV} kw=2400 pf=1"
    feeder = Sketch(tmp_path, *elements, support, load("a", 100), load("b", 2500), load("c", 300))
    run = feeder.run(LOST_SUPPORT, at(0, fault="h-a"), at(1, repair="h-a"), hours=2)
    assert far_voltage_pu(2900, 5) < 0.9 < far_voltage_pu(2600, 5)
    assert list(run.steps["served_kw"]) == [0, 2600]


def test_an_island_is_no_excuse_for_cutting_off_healthy_customers(tmp_path, monkeypatch):
    """The island alone serves more than protection alone does."""

    def island_only(self, context):
        state = replace(context.situation.state, forming=frozenset({"der.diesel"}))
        context.offer(Decision(context.sequencer.order(state)))

    monkeypatch.setattr(Mpc, "plan", island_only)
    feeder = Sketch(tmp_path, line("s", "a"), line("a", "b"), load("a", 50), load("b", 300))
    run = feeder.run(at(0, trip="a-b"), ders=[diesel("b", 500)])
    assert (run.steps["served_kw"][0], run.steps["fallback"][0]) == (350, "best_checked")


def test_where_the_last_step_of_a_plan_fails_the_steps_before_it_are_made(tmp_path, monkeypatch):
    """As where regulators rest on other taps after the first tie than they would have at once."""
    checked = order.Planner._checked

    def not_both(self, move, state):
        stage = checked(self, move, state)
        if {"line.s_a_tie", "line.s_b_tie"} & state.open:
            return stage
        return replace(stage, verdict=Verdict(None, (Violation("no_convergence", "here"),)))

    monkeypatch.setattr(order.Planner, "_checked", not_both)
    monkeypatch.setattr(Mpc, "plan", lambda *given: None)
    ties = [tie("s", bus, name=f"s_{bus}_tie") for bus in "ab"]
    feeder = Sketch(tmp_path, line("s", "a"), line("s", "b"), *ties, load("a", 500), load("b", 500))
    run = feeder.run(at(0, trip="line.s_a"), at(0, trip="line.s_b"))
    assert (run.steps["served_kw"][0], run.steps["fallback"][0]) == (500, "best_checked")


@pytest.fixture
def darkness_fails(monkeypatch):
    checked = order.Planner._checked

    def never_dark(self, move, state):
        stage = checked(self, move, state)
        if self.network.supply(state).loads.any() or not move.operations:
            return stage
        return replace(stage, verdict=Verdict(None, (Violation("no_convergence", "here"),)))

    monkeypatch.setattr(order.Planner, "_checked", never_dark)


def test_nobody_stays_dark_after_the_repair_for_want_of_a_safe_order(tmp_path, darkness_fails):
    """The tie carries a but not b. The way back passes a state without either, taken to fail."""
    elements = switch("s", "a"), tie("s", "a", 5, name="far"), switch("a", "b")
    feeder = Sketch(tmp_path, *elements, load("a", 1000), load("b", 1000))
    events = at(0, trip="line.s_a"), at(0, trip="a-b"), at(1, repair="line.s_a")
    run = feeder.run(*events, at(1, repair="a-b"), hours=2)
    assert list(run.steps["served_kw"]) == [1000, 2000]
    assert operations(run, 1)[0] == "controller open line.far"
    assert "made together" in run.decisions[-1]["facts"]["notice"]


def test_nobody_loses_supply_for_want_of_a_safe_order(tmp_path, darkness_fails):
    """Once its generator is lost, a needs the other tie. The state between is taken to fail."""
    ties = tie("s", "a", 5, name="far"), line("s", "x"), tie("x", "a")
    support = f"New Generator.support bus1=a kv={KV} kw=1500 pf=1"
    feeder = Sketch(tmp_path, line("s", "a"), *ties, support, load("a", 2000))
    events = at(0, trip="line.s_a"), at(0, trip="s-x"), at(1, repair="s-x")
    run = feeder.run(*events, at(1, trip="generator.support"), hours=2)
    assert (list(run.steps["served_kw"]), run.summary.ac_violations) == ([2000, 2000], 0)


def test_the_last_resort_for_a_users_strategy_warns_of_a_missing_order(tmp_path, darkness_fails):
    class ClosesTheTie:
        def __init__(self, setup):
            pass

        def decide(self, situation, outlook, check):
            return Switching(close=["line.far"])

    support = f"New Generator.support bus1=a kv={KV} kw=1500 pf=1"
    elements = line("s", "a"), tie("s", "a", 5, name="far"), line("s", "x"), support
    feeder = Sketch(tmp_path, *elements, tie("x", "a"), load("a", 2000))
    events = at(0, trip="line.s_a"), at(0, trip="s-x"), at(1, repair="s-x")
    scenario = feeder.scenario(*events, at(1, trip="generator.support"), hours=2)
    run = gridmend.run(scenario, tmp_path / "run", strategy=ClosesTheTie, report=False)
    assert operations(run, 1) == [
        "crew close line.s_x",
        "controller open line.far",
        "controller close line.x_a",
    ]
    assert "made together" in run.decisions[-1]["facts"]["notice"]


def test_the_first_plan_is_checked_where_local_controls_rest_on_its_way(tmp_path, monkeypatch):
    """The load of a raises the tap. The generator of b then lowers it only into the dead band."""
    monkeypatch.setattr(Mpc, "plan", lambda *given: None)
    head = line("s", "h", 3), regulator("h", "x"), line("x", "y", 3), load("y", 300)
    ties = tie("y", "a"), tie("y", "b")
    support = f"New Generator.support bus1=b kv={KV} kw=1000 pf=1"
    others = line("s", "a"), line("s", "b"), load("a", 900), load("b", 100), support
    feeder = Sketch(tmp_path, *head, *ties, *others)
    run = feeder.run(at(0, trip="s-a"), at(0, trip="s-b"), regulators={"control": "local"})
    assert run.summary.unserved_kwh == 0
    assert run.steps["v_forecast_error_max_pu"][0] < 1e-5


def test_a_decision_has_one_thread_and_gives_the_others_back(tmp_path, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, plan = [], Mpc.plan
    monkeypatch.setattr(Mpc, "plan", lambda *given: (seen.append(threads()), plan(*given)))
    before = threads()
    supported(tmp_path, 500, 100).run(LOST_SUPPORT)
    assert (seen, threads()) == ([{1}], before)


@needs_shared
def test_doing_what_protection_alone_does_causes_nothing(tmp_path):
    """Between the two repairs the regulators come to rest on other taps."""
    events = [
        at(0, fault="line.l10"),
        {"at": "6min", "fault": "line.l19"},
        {"at": "31min", "clear": "line.l19"},
        {"at": "36min", "clear": "line.l10"},
        {"at": "76min", "repair": "line.l19"},
        {"at": "81min", "repair": "line.l10"},
    ]
    scenario = {
        "feeder": str(SHARED / "public-feeders/epri/34Bus/ieee34Mod1.dss"),
        **{"start": "18:00", "duration": "2h", "step": "1h", "event_timing": "exact"},
        "loads": {"profile": "rts-summer-weekday"},
        "switches": {"operable": ["line.l7"]},
        "regulators": {"control": "local"},
        "events": events,
    }
    ours, alone = (
        gridmend.run(scenario, tmp_path / s, strategy=s, report=False) for s in ("mpc", "none")
    )
    assert list(ours.steps["vmin_pu"]) == pytest.approx(list(alone.steps["vmin_pu"]))
    assert (ours.steps["violations"][1] > 0, ours.summary.caused_violations) == (True, 0)
