"""vts and fts against enumeration, the published sequences and the physical rules."""

import random

import networkx as nx
import pytest
from oracle import Oracle, subsets
from random_feeders import STEP_MIN, storm_case, switching_case
from rule_checker import Replay, assert_within_limits, solve_export
from sketch import Sketch, battery, diesel, line, load, sheet, switch

import gridmend

BOTH = pytest.mark.parametrize("strategy", ["vts", "fts"])
HORIZON_MIN = 60


def least_unserved_kwh(oracle, minutes):
    """Over all routes from a blackout, each switch closing as soon as it can, all states safe."""
    wiring, best = oracle.wiring, float("inf")
    fixed, all_kw = wiring.normally_closed - oracle.operable, oracle.value_kw(wiring.loads)
    for switches in subsets(oracle.operable):
        if oracle.live_buses(fixed | switches) is None:
            continue
        graph = nx.Graph()
        graph.add_nodes_from(wiring.nodes)
        graph.add_weighted_edges_from(
            (*wiring.ends[n], minutes.get(n, 0)) for n in fixed | switches
        )
        arrival = nx.multi_source_dijkstra_path_length(graph, set(wiring.sources.values()))
        if any(wiring.ends[name][0] not in arrival for name in switches):
            continue
        lost_kwh = all_kw * HORIZON_MIN / 60
        for name, bus in wiring.loads.items():
            lost_kwh -= oracle.value_kw([name]) * (1 - arrival.get(bus, HORIZON_MIN) / HORIZON_MIN)
        done = {name: max(arrival[bus] for bus in wiring.ends[name]) for name in switches}
        states = (fixed | {name for name in done if done[name] <= t} for t in {0, *done.values()})
        if lost_kwh < best and all(oracle.solve(frozenset(closed)).safe for closed in states):
            best = lost_kwh
    return best


@pytest.mark.parametrize("seed", [0, 1, 8, 9, 17, 24])
def test_both_equal_the_enumeration_of_all_routes(seed, tmp_path):
    script, scenario = switching_case(seed, tmp_path)
    scenario["loads"] = scenario["loads"] | {"shedding": "none"}
    oracle, rng = Oracle(script, scenario), random.Random(seed)
    minutes = {name: rng.choice([1, 1, 2, 5, 7]) for name in sorted(oracle.operable)}
    expected_kwh = least_unserved_kwh(oracle, minutes)
    scenario |= {"blackout": "1h", "controller": {"horizon": f"{HORIZON_MIN}min"}}
    scenario["controller"]["sequence"] = {"horizon": f"{sum(sorted(minutes.values())[-4:])}min"}
    scenario["switches"] = {"times": {name: f"{value}min" for name, value in minutes.items()}}
    for strategy in ("vts", "fts"):
        plan = gridmend.plan(scenario, strategy=strategy)
        assert plan.facts["weighted_unserved_kwh"] == pytest.approx(expected_kwh), strategy
        assert set(plan.sheet["violation"]) == {""}


def test_case_1_is_the_published_sequence_and_the_plant_agrees(tmp_path):
    """Table VI, with the cells' loads of the doubled IEEE data."""
    run = gridmend.run(
        "ieee123-blackstart-1", tmp_path, overrides={"duration": "30min"}, report=False
    )
    closings = run.actions[run.actions["action"] == "close"]
    assert dict(zip(closings["element"], closings["at_min"], strict=True)) == {
        **dict.fromkeys(["line.sw1", "line.to_251", "line.to_350", "line.to_451"], 1),
        **{"line.to_195": 1, "line.l3": 9, "line.sw2": 10, "line.l24": 13},
        **{"line.l76": 15, "line.sw7": 23},
    }
    by_minute = {1: 3090, 9: 480, 10: 1100, 13: 320, 15: 480, 23: 1510}
    assert run.summary.unserved_kwh == pytest.approx(
        sum(t * kw for t, kw in by_minute.items()) / 60
    )
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    assert sum(bool(decision["facts"]) for decision in run.decisions) == 1
    assert_within_limits(run, 5, solve_export(run, 5), {"vmin_pu": 0.95, "ratings_a": {}})


def test_a_coarse_grid_gives_the_optimum_that_a_solver_misled_by_tiny_terms_misses():
    """In steps of 8 minutes: 3,090 kW at 8, then 480, 1,100 and 480 kW, and 320 kW at 24."""
    grid = {"controller.horizon": "1h", "controller.sequence": {"step": "8min", "horizon": "24min"}}
    plan = gridmend.plan("ieee123-blackstart-1", strategy="fts", overrides=grid)
    assert plan.served_kw >= 5470
    assert plan.facts["weighted_unserved_kwh"] <= 2810 + 1e-6


@BOTH
def test_a_cell_waits_for_the_generator_that_it_needs(tmp_path, strategy):
    """Only the small diesel's cell makes room for a, so the final state alone would mislead."""
    elements = switch("s", "a"), switch("s", "b"), load("a", 1050), load("b", 10)
    plan = Sketch(tmp_path, *elements).plan(
        blackout="1h",
        switches={"times": {"s_a": "1min", "s_b": "6min"}},
        limits={"sources_kva": {"source": 1000}},
        ders=[diesel("b", 100, forming=False)],
        controller={"strategy": strategy},
    )
    assert sheet(plan)[-2:] == ["close line.s_b", "close line.s_a"]
    assert list(plan.loads["restored_min"]) == [6, 6]
    assert plan.facts.get("check_points") == (2 if strategy == "vts" else None)
    assert set(plan.sheet["violation"]) == {""}


@BOTH
def test_microgrids_form_and_pick_up_the_loads_that_are_worth_most(tmp_path, strategy):
    elements = line("s", "a"), switch("a", "b"), switch("b", "c")
    loads = load("a", 50), load("b", 100, name="shop"), load("b", 90, name="clinic"), load("c", 70)
    plan = Sketch(tmp_path, *elements, *loads).plan(
        {"at": 0, "trip": "s-a"},
        switches={"remote_time": "2min"},
        ders=[diesel("a", 145, "one", start_up="3min"), diesel("c", 75, "two", start_up="5min")],
        loads={"shedding": "breaker", "weights": {"clinic": 3}},
        controller={"strategy": strategy},
    )
    assert list(plan.loads["restored_min"].fillna(-1)) == [3, -1, 3, 5]
    assert sorted(sheet(plan)) == ["open line.b_c", "start der.one", "start der.two"]


def test_fts_bridges_the_wait_for_the_grid_with_a_battery(tmp_path):
    """The tie takes 20 minutes. The battery lasts for 12 at the 100 kW that b lacks until then."""
    elements = line("s", "a"), switch("a", "b"), switch("a", "g"), load("a", 50), load("b", 200)
    stored = battery("a", 150, 20.2, forming=False, efficiency=1)
    run = Sketch(tmp_path, *elements).run(
        step="30min",
        blackout="1h",
        switches={"times": {"a_b": "1min", "a_g": "20min"}},
        limits={"sources_kva": {"source": 150.2}},
        ders=[stored, diesel("g", 300, forming=False)],
        loads={"scale": 1},
        controller={"strategy": "fts", "sequence": {"horizon": "20min"}},
    )
    assert run.timeline.query("served_kw == 250")["at_min"].min() == 8
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


@BOTH
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [{"at": 0, "trip": "source"}]}, "no source is in service"),
        (
            {"switches.manual": "all", "controller.horizon": "20min"},
            "quickest switching takes 30min",
        ),
    ],
)
def test_it_says_why_nothing_can_be_restored(cli, strategy, keys, words):
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    for command in ("plan", "run"):
        outcome = cli(command, "tiny", "--strategy", strategy, *settings)
        assert outcome.code == 0
        assert words in " ".join(outcome.err.split())


def test_fts_says_that_its_own_horizon_is_too_short():
    keys = {"switches.manual": "all", "controller.sequence.horizon": "10min"}
    plan = gridmend.plan("tiny", strategy="fts", overrides=keys)
    assert "Lengthen controller.sequence.horizon" in plan.facts["notice"]


@BOTH
def test_without_the_check_the_linear_sequence_goes_to_the_plant(tmp_path, strategy):
    keys = {"switches.remote_time": "2min", "controller.ac_check": False}
    run = gridmend.run("tiny", tmp_path, strategy=strategy, overrides=keys, report=False)
    assert run.summary.unserved_kwh == pytest.approx((800 * 77 + 1000 * 2) / 60)


@pytest.mark.parametrize("strategy", ["mpc", "vts", "fts"])
@pytest.mark.parametrize(
    "seed",
    range(2),
)
def test_timed_storms_break_no_rule_and_no_limit(seed, strategy, tmp_path):
    scenario, rng = storm_case(seed, tmp_path), random.Random(seed)
    scenario["switches"] = scenario.get("switches", {}) | {"remote_time": f"{rng.randint(1, 3)}min"}
    for profile in scenario["profiles"].values():
        profile["values"] += profile["values"][-2:]
    if seed % 2:
        scenario["loads"]["cold_pickup"] = {"peak": 1.5, "decay": "3min"}
    run = gridmend.run(
        scenario | {"duration": f"{9 * STEP_MIN}min"},
        tmp_path / "run",
        strategy=strategy,
        report=False,
    )
    Replay(run).check()
    assert list(run.steps["worst_violation"].dropna()) == []
    assert list(run.steps["fallback_reason"].dropna()) == []
    assert run.steps["served_kw"].iloc[-1] == pytest.approx(run.steps["demand_kw"].iloc[-1])


@BOTH
def test_times_need_not_be_whole_minutes(strategy):
    plan = gridmend.plan("tiny", strategy=strategy, overrides={"switches.remote_time": "20s"})
    assert (plan.served_kw, plan.fallback) == (2000, None)
    assert plan.sheet["after_min"].max() == pytest.approx(1 / 3)


@pytest.fixture
def chain(tmp_path):
    elements = switch("s", "a"), switch("a", "b"), switch("b", "c"), line("s", "d")
    return Sketch(tmp_path, *elements, *(load(bus, 100) for bus in "abcd"))


def test_what_lay_beyond_the_horizon_is_planned_when_the_sequence_ends(chain):
    keys = {"blackout": "1h", "switches": {"remote_time": "40min"}}
    controller = {"strategy": "vts", "horizon": "1h"}
    run = chain.run({"at": 0, "trip": "s-d"}, hours=3, **keys, controller=controller)
    assert list(run.steps["served_kw"]) == [100, 200, 300]


def test_the_default_horizon_of_fts_allows_for_its_own_rounding(chain):
    keys = {"blackout": "1h", "switches": {"remote_time": "2min"}}
    controller = {"strategy": "fts", "sequence": {"step": "5min"}}
    ders = [battery("d", 10, 10, forming=False)]  # so that the sequence of vts is not kept
    plan = chain.plan({"at": 0, "trip": "s-d"}, **keys, ders=ders, controller=controller)
    assert list(plan.loads["restored_min"][:3]) == [5, 10, 15]


def test_it_says_when_every_first_pickup_breaks_a_limit(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 100))
    plan = feeder.plan(
        {"at": 0, "trip": "s-a"},
        blackout="1h",
        ders=[diesel("a", 50)],
        controller={"strategy": "vts"},
    )
    assert "would break a limit" in plan.facts["notice"]


def test_case_2_serves_the_most_that_any_tree_can():
    """Settled one by one, no tree with more than 5,620 kW keeps to 0.95 pu."""
    plan = gridmend.plan("ieee123-blackstart-2")
    assert (plan.served_kw, set(plan.sheet["violation"])) == (5620, {""})
