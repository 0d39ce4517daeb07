"""`heuristic` against hand calculations, enumeration and the physical rules."""

import random

import pytest
from oracle import Oracle
from random_feeders import STEP_MIN, storm_case, switching_case
from rule_checker import (
    Replay,
    assert_ders_keep_to_their_ratings,
    assert_within_limits,
    solve_export,
)
from sketch import PHASE_KV, Sketch, at, battery, diesel, line, load, served_kw, sheet, switch, tie

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plant.plant import Plant
from gridmend.optimizer.ac_feedback import AcFeedback, ActiveLimits
from gridmend.optimizer.problem import ProblemFactory
from gridmend.optimizer.solvers import session as solver
from gridmend.optimizer.solvers.deadline import Clock
from gridmend.optimizer.strategies.heuristic.mesh_opf import RelaxedFlow
from gridmend.optimizer.strategies.heuristic.opening import SequentialOpening

HEURISTIC = {"strategy": "heuristic"}


def plan(feeder, *events, controller=None, **keys):
    return feeder.plan(*events, controller=HEURISTIC | (controller or {}), **keys)


def amps(kw):
    return kw / 3 / PHASE_KV


class TestTwoTies:
    """After the trip, s -1 ohm- a -1 ohm- b -1 ohm- c -2 ohm- s is a ring with three loads.

    With x kW into a, the losses are least where 1 x + 1 (x - 100) + 1 (x - 300) + 2 (x - 600) = 0.
    So the four switches carry 320, 220, 20 and 280 kW.
    """

    TRIP = at(0, trip="line.s_b")

    @pytest.fixture
    def feeder(self, tmp_path):
        return Sketch(
            tmp_path,
            *(line("s", "b"), switch("b", "a", 1), switch("b", "c", 1)),
            *(tie("s", "a", 1), tie("s", "c", 2), load("a", 100), load("b", 200), load("c", 300)),
        )

    @pytest.mark.parametrize("formulation", ["cells", "plain"])
    def test_the_less_used_tie_stays_open(self, feeder, formulation):
        result = plan(feeder, self.TRIP, controller={"formulation": formulation, "horizon": "1h"})
        assert sheet(result) == ["close line.s_a"]
        [opening] = result.tables["openings"].to_dict("records")
        assert opening == {
            "rule": "sparing",
            "switch": "line.s_c",
            "energy_kwh": pytest.approx(280, abs=0.1),
        }

    def test_the_least_used_switch_opens_if_one_tie_cannot_carry_all(self, feeder):
        ratings_a = {"line.s_a": amps(400), "line.s_c": amps(400)}
        keys = {"limits": {"ratings_a": ratings_a}, "loads": {"shedding": "continuous"}}
        result = plan(feeder, self.TRIP, **keys)
        assert sorted(sheet(result)) == ["close line.s_a", "close line.s_c", "open line.b_c"]
        last = result.tables["openings"].iloc[-1]
        assert (last["rule"], last["energy_kwh"]) == ("published", pytest.approx(20, abs=0.1))
        assert (result.served_kw, result.safe, result.fallback) == (600, True, None)

    def test_a_rating_shifts_the_flows_of_the_mesh(self, feeder):
        result = plan(feeder, self.TRIP, limits={"ratings_a": {"line.s_a": amps(50)}})
        assert (sheet(result), result.served_kw) == (["close line.s_c"], 600)

    def test_a_remote_tie_goes_before_a_manual_one(self, feeder):
        result = plan(feeder, self.TRIP, switches={"manual": ["line.s_a"]})
        assert sheet(result) == ["close line.s_c"]

    def test_the_other_tie_is_taken_when_the_first_is_stuck(self, feeder):
        run = feeder.run(at(0, stuck="line.s_a"), self.TRIP, controller=HEURISTIC)
        assert list(run.actions["action"] + " " + run.actions["element"]) == [
            "failed_close line.s_a",
            "close line.s_c",
        ]
        assert run.summary.unserved_kwh == 0

    def test_without_the_ac_check_it_restores_the_same(self, feeder):
        result = plan(feeder, self.TRIP, controller={"ac_check": False})
        assert sheet(result) == ["close line.s_a"]

    def test_a_healthy_feeder_is_left_alone(self, feeder):
        assert sheet(plan(feeder)) == []

    def test_without_time_it_holds(self, feeder):
        result = plan(feeder, self.TRIP, controller={"time_limit": "0.000001s"})
        assert (result.fallback, sheet(result), result.safe) == ("hold", [], True)


class TestAnIsland:
    """Cells a, b and c in a row, with 300, 150 and 100 kW, are cut off from the grid."""

    TRIP = at(0, trip="line.s_a")

    @pytest.fixture
    def feeder(self, tmp_path):
        return Sketch(
            tmp_path,
            *(line("s", "a"), switch("a", "b"), switch("a", "c")),
            *(load("a", 300), load("b", 150), load("c", 100)),
        )

    def test_the_strongest_der_forms_it_and_the_other_follows(self, feeder):
        ders = [diesel("b", 200, "small"), diesel("a", 400, "large")]
        result = plan(feeder, self.TRIP, ders=ders)
        assert (sheet(result), result.served_kw) == (["start der.large"], 550)

    @pytest.mark.parametrize(
        ("loads", "expected_kw"),
        [
            ({"weights": {"c": 2}}, {"a": 300, "c": 100}),
            ({"weights": {"b": 2}}, {"a": 300, "b": 150}),
            ({"shedding": "breaker", "weights": {"b": 9, "c": 9}}, {"b": 150, "c": 100}),
            (
                {"shedding": "continuous", "weights": {"b": 2, "c": 2}},
                {"a": 220, "b": 150, "c": 100},
            ),
            (
                {"shedding": "continuous", "sheddable": ["b"], "weights": {"b": 2}},
                {"a": 300, "b": 70, "c": 100},
            ),
        ],
    )
    def test_470_kw_go_to_the_loads_that_count_most(self, feeder, loads, expected_kw):
        result = plan(feeder, self.TRIP, ders=[diesel("a", 470, kva=600)], loads=loads)
        assert served_kw(result) == pytest.approx(expected_kw, abs=1)
        assert (result.safe, result.fallback) == (True, None)

    def test_a_der_that_cannot_carry_its_own_cell_leaves_the_island_to_another(self, feeder):
        ders = [diesel("a", 160, "large"), diesel("c", 110, "small")]
        assert served_kw(plan(feeder, self.TRIP, ders=ders)) == {"c": 100}

    def test_a_battery_saves_its_energy_for_the_critical_load(self, feeder):
        run = feeder.run(
            self.TRIP,
            hours=3,
            ders=[battery("a", 600, 303, efficiency=1)],
            loads={"shedding": "continuous", "weights": {"c": 5}},
            controller=HEURISTIC | {"horizon": "3h"},
        )
        critical_kw = run.loads["served_kw"][run.loads["load"] == "load.c"]
        assert critical_kw.iloc[0] == pytest.approx(100, abs=0.5)
        assert critical_kw.sum() == pytest.approx(300, abs=4)


def test_a_fault_keeps_dead_what_lies_behind_a_switch_that_is_stuck_closed(tmp_path):
    feeder = Sketch(
        tmp_path,
        *(switch("s", "a"), line("a", "x"), switch("a", "b"), switch("b", "c"), tie("s", "c")),
        *(load("b", 200), load("c", 300)),
    )
    run = feeder.run(at(0, stuck="line.a_b"), at(0, fault="line.a_x"), controller=HEURISTIC)
    assert list(run.loads["served_kw"]) == [0, 300]
    assert (run.summary.fallbacks, run.summary.ac_violations) == (0, 0)


@pytest.mark.parametrize(
    ("name", "normal_kw", "least_kw"), [("pge69", 224.99, 99.62), ("tpc84", 531.99, 469.88)]
)
def test_the_published_rule_finds_nine_tenths_of_the_best_known_saving(name, normal_kw, least_kw):
    keys = {"switches": {"operable": "all_lines"}, "limits": {"vmin_pu": 0.85}}
    case, network = prepare({"feeder": name, "duration": "15min"} | keys, "heuristic", ())
    controller = Controller(case, network)
    situation = controller.decide(Plant(case, network).begin(0, [])).situation
    problem = ProblemFactory(controller.model, plain=False).frame(controller.scope, situation)
    feedback = AcFeedback(controller.model.uncorrected, ActiveLimits())
    horizon = [situation.period], [feedback.correction]
    opening = SequentialOpening(RelaxedFlow(problem, feedback, "highs", horizon, Clock(600)), ())
    tree = opening.ways.topology(opening.open_loops(sparing=False))
    state = problem.with_topology(situation.state, tree)
    ac = controller.twin(state, situation.period, situation.stored_kwh).solution
    assert ac.served.all()
    assert least_kw - 0.01 <= ac.loss_kw <= least_kw + 0.1 * (normal_kw - least_kw)


def test_single_trips_are_restored_safely_and_nearly_as_well_as_by_enumeration(tmp_path):
    served_kw, best_kw = [], []
    for seed in (1, 6, 11):
        script, scenario = switching_case(seed, tmp_path)
        oracle = Oracle(script, scenario)
        for trip in sorted(oracle.wiring.normally_closed):
            events = {"events": [{"at": 0, "trip": trip}]}
            result = gridmend.plan(scenario | events, strategy="heuristic")
            closed = oracle.wiring.normally_closed - {trip}
            closed ^= {operation.split()[1] for operation in sheet(result)}
            served = frozenset(result.loads["load"][result.loads["served_kw"] > 0])
            outcome = oracle.solve(closed, served)
            assert outcome.safe and result.fallback is None, (seed, trip)
            served_kw.append(outcome.value_kw)
            best_kw.append(oracle.best(trip)[1][0].value_kw)
    assert all(kw <= best for kw, best in zip(served_kw, best_kw, strict=True))
    assert sum(served_kw) >= 0.98 * sum(best_kw)


@pytest.mark.parametrize("seed", [0, 1, 2, 10, 17])
def test_a_storm_keeps_to_the_rules_without_an_integer_variable(seed, tmp_path, monkeypatch):
    solve, solves = solver.HighsSession.solve, []

    def linear_only(session, *arguments, **keys):
        solved = solve(session, *arguments, **keys)
        solves.append(any(variable.is_integer() for variable in session._variables))
        return solved

    monkeypatch.setattr(solver.HighsSession, "solve", linear_only)
    scenario = storm_case(seed, tmp_path)
    run = gridmend.run(scenario, tmp_path / "run", strategy="heuristic", report=False)

    assert solves and not any(solves)
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    replay = Replay(run).check()
    assert replay.closed == replay.wiring.normally_closed
    assert replay.forming == set(replay.wiring.sources)
    assert_ders_keep_to_their_ratings(run, scenario["ders"], STEP_MIN / 60)
    assert all(tap % 1 == 0 for tap in run.actions["value"][run.actions["action"] == "set_tap"])
    for step in (2, 4):
        assert_within_limits(run, step, solve_export(run, step), scenario["limits"])


@pytest.mark.parametrize("seed", [60])
def test_a_solver_that_fails_at_random_leaves_every_step_safe(seed, tmp_path, monkeypatch):
    rng, solve = random.Random(seed), solver.HighsSession.solve

    def unreliable(*arguments, **keys):
        if rng.random() < 0.15:
            raise solver.SolverError("out of memory")
        return solve(*arguments, **keys)

    monkeypatch.setattr(solver.HighsSession, "solve", unreliable)
    run = gridmend.run(
        storm_case(seed, tmp_path), tmp_path / "run", strategy="heuristic", report=False
    )
    assert set(run.steps["fallback_reason"].dropna()) == {"out of memory"}
    assert run.summary.ac_violations == 0
    Replay(run).check()
