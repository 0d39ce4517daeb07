"""What gridmend says of itself is true: its baseline, its bound, and what it calls caused."""

import math
import random
import sys
from pathlib import Path

import pytest
from oracle import Oracle
from random_feeders import switching_case
from rule_checker import operations
from shared_data import SHARED, needs_shared
from sketch import KV, Sketch, at, diesel, far_voltage_pu, line, load, regulator, switch, tie
from wired_circuits import ODDITIES, changers, step_downs, two_feeders

import gridmend
from gridmend.cosim.baseline import protection_alone
from gridmend.optimizer.effort import Effort
from gridmend.optimizer.switching.sequencer import Sequencer
from gridmend.strategy import Switching

CLAIMS = SHARED / "cases" / "claims"
NONE = {"controller": {"strategy": "none"}}
COLD = {"peak": 2, "build_up": "1min", "decay": "10min"}


def tapped(folder):
    elements = switch("s", "a"), line("a", "b"), switch("b", "t"), line("t", "farm")
    return Sketch(folder, *elements, load("b", 2000), load("farm", 5))


@pytest.mark.parametrize(
    ("strategy", "keys"),
    [("none", {}), ("mpc", {}), ("mpc", {"switches": {"operable": ["line.s_a"]}})],
)
def test_a_fault_that_came_on_a_dead_feeder_darkens_only_its_own_section(tmp_path, strategy, keys):
    events = at(0, fault="a-b"), at(1, fault="t-farm"), at(2, repair="a-b"), at(4, repair="t-farm")
    run = tapped(tmp_path).run(*events, hours=5, controller={"strategy": strategy}, **keys)
    assert list(run.steps["served_kw"]) == [0, 0, 2000, 2000, 2005]
    if strategy == "none":
        assert operations(run, 2) == ["crew close line.s_a", "protection open line.b_t"]


def town_and_barn(folder):
    """A tie could serve the town, so crews under a controller mend the barn's line first."""
    town = line("s", "town"), line("s", "x"), tie("x", "town"), load("town", 1000)
    feeder = Sketch(folder, *town, line("s", "barn"), load("barn", 10))
    crews = {"count": 1, "travel_time": "0min", "repair_time": "1h"}
    return feeder.scenario(at(0, trip="s-town"), at(0, trip="s-barn"), hours=3, crews=crews)


def test_under_none_crews_count_on_no_tie(tmp_path):
    scenario = town_and_barn(tmp_path)
    ours = gridmend.run(scenario, False)
    assert ours.summary.unserved_kwh == pytest.approx(10)
    for given in (scenario, gridmend.load_case(scenario)):
        alone = gridmend.run(given, False, strategy="none")
        assert alone.summary.unserved_kwh == pytest.approx(1000 + 2 * 10)
    assert protection_alone(ours, ours.case)["unserved_kwh"].sum() == pytest.approx(1020)


def test_a_replay_under_none_keeps_the_stored_repairs(tmp_path):
    run = gridmend.run(town_and_barn(tmp_path), tmp_path / "run", report=False)
    table = gridmend.replay(run.folder, strategy="none").table
    assert list(table["unserved_kwh"]) == pytest.approx([10, 2 * 1000 + 10])


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 12])
def test_no_plan_serves_more_than_the_gap_allows(seed, tmp_path):
    """A large `min_gain` keeps the search from the best plan, and must not make its gap false."""
    script, scenario = switching_case(seed, tmp_path)
    oracle = Oracle(script, scenario)
    for trip in ("line.l1", "line.l2"):
        keys = {"controller": {"min_gain": 0.9}, "events": [{"at": 0, "trip": trip}]}
        plan = gridmend.plan(scenario | keys)
        value_kw = plan.loads["served_kw"] @ plan.loads["weight"]
        assert value_kw + plan.facts["gap_kw"] >= oracle.best(trip)[1][0].value_kw - 1e-3


def test_a_proof_says_what_it_covers_and_the_gap_is_the_load_within_reach(tmp_path):
    lines = line("s", "a"), tie("s", "a", 5, name="far"), line("s", "cut")
    feeder = Sketch(tmp_path, *lines, load("a", 3000), load("cut", 70))
    facts = feeder.plan(at(0, trip="line.s_a"), at(0, trip="s-cut")).facts
    assert far_voltage_pu(3000, 5) < 0.95
    assert (facts["stopped"], facts["gap_kw"]) == ("proven", 3000)
    assert facts["proof_covers"].startswith("the linear model")


def ladder(rng):
    """Four feeders of twelve buses, joined by seven ties."""
    rows = []
    for feeder in "abcd":
        for k in range(12):
            near = f"{feeder}{k - 1}" if k else "s"
            rows += [line(near, f"{feeder}{k}", 0.5), load(f"{feeder}{k}", rng.randrange(40, 260))]
    pairs = ["a11 b11", "b7 c9", "c11 d11", "a5 c4", "a8 d6", "b3 d3", "b10 d9"]
    return rows + [tie(*pair.split(), 0.5) for pair in pairs]


@pytest.mark.slow
def test_the_order_of_the_file_does_not_change_the_restored_load(tmp_path):
    rng, served_kw = random.Random(1), []
    rows = ladder(rng)
    for _ in range(2):
        rng.shuffle(rows)
        events = at(0, trip="s-a0"), at(0, trip="s-b0")
        plan = Sketch(tmp_path, *rows).plan(*events, switches={"operable": "all_lines"})
        served_kw.append(plan.served_kw)
    assert served_kw[0] == pytest.approx(served_kw[1], rel=1e-3)
    assert served_kw[0] < plan.demand_kw


@needs_shared
@pytest.mark.parametrize(("name", "least_kw"), [("false-gap", 18313), ("file-order", 12440)])
def test_the_search_reaches_the_plans_that_plain_opendss_has_shown(name, least_kw):
    plan = gridmend.plan(CLAIMS / name / "scenario.yaml")
    assert (plan.served_kw >= least_kw, plan.safe) == (True, True)


@needs_shared
@pytest.mark.slow
def test_the_search_finds_other_ways_of_supply_where_much_load_stays_dark():
    """Trading loads at the edge of the dark area stops at 15,576 kW; 15,953 are known."""
    events = [at(0, trip=name) for name in ("l1", "l20", "l39", "l85")]
    plan = gridmend.plan(CLAIMS / "false-gap" / "scenario.yaml", overrides={"events": events})
    assert (plan.served_kw >= 0.99 * 15953, plan.safe) == (True, True)


def capacitor_behind_a_tie(folder):
    """Behind 20 ohm, 500 kvar raise the voltage by about 500 * 20 / 12.47^2 / 1000 = 0.064 pu."""
    far = "New Line.s_x bus1=s bus2=x r1=0 r0=0 x1=20 x0=20 c1=0 c0=0 length=1 units=none"
    bank = f"New Capacitor.a bus1=a kv={KV} kvar=500"
    return Sketch(folder, line("s", "a"), far, tie("x", "a"), bank, load("a", 100), load("x", 10))


def test_no_tie_lifts_a_healthy_customer_above_the_limit(tmp_path):
    run = capacitor_behind_a_tie(tmp_path).run(at(0, trip="s-a"))
    assert (operations(run), run.summary.ac_violations) == ([], 0)


def test_if_one_does_the_violation_counts_as_caused(tmp_path):
    scenario = capacitor_behind_a_tie(tmp_path).scenario(at(0, trip="s-a"))

    def closes(situation, outlook, check):
        return Switching(close=["line.x_a"])

    run = gridmend.run(scenario, False, strategy=closes, overrides={"controller.ac_check": False})
    assert run.summary.caused_violations == 1


def service(folder, *elements, kva=100):
    """A transformer of this rating at bus a, which a long tie can feed too."""
    far = "New Line.s_x bus1=s bus2=x r1=2 r0=2 x1=8 x0=8 c1=0 c0=0 length=1 units=none"
    transformer = (
        f"New Transformer.service phases=3 buses=(a low) kvs=({KV} 0.48) kvas=({kva} {kva}) "
        f"xhl=0.5 %loadloss=0.2 normhkva={kva} emerghkva={1.5 * kva}"
    )
    feeder = Sketch(folder, line("s", "a"), far, tie("x", "a"), transformer, *elements)
    (folder / "sketch.dss").write_text(feeder.script.replace(" 4.16]", " 0.48]"))
    return feeder


def low_load(bus, kw):
    return f"New Load.{bus} bus1={bus} kv=0.48 kw={kw} pf=1 vminpu=0.7"


@pytest.mark.parametrize(("kva", "closes"), [(100, False), (600, True)])
def test_no_set_point_overloads_a_service_transformer(tmp_path, kva, closes):
    """Over the tie, a needs about 400 kvar to stay at 0.95 pu, and only the PV can give them."""
    feeder = service(tmp_path, low_load("low", 10), load("a", 1000, 1050), kva=kva)
    pv = {"name": "pv", "kind": "pv", "bus": "low", "kw": 50, "kva": 600}
    plan = feeder.plan(at(0, trip="line.s_a"), ders=[pv], start="12:00")
    assert (plan.served_kw > 0) == closes
    assert math.hypot(plan.ders["p_kw"][0] - 10, plan.ders["q_kvar"][0]) <= kva


def test_blocks_behind_a_service_transformer_are_picked_up_in_turn(tmp_path):
    """Cold, two blocks draw 180 kW of the 150 that it bears. Beside a warm one, it is 135."""
    blocks = [row for k in "12" for row in (switch("low", f"b{k}", 1e-5), low_load(f"b{k}", 45))]
    events = at(0, trip="line.s_a"), at(0, trip="s-x"), at(1, repair="s-x")
    run = service(tmp_path, *blocks).run(*events, hours=3, loads={"cold_pickup": COLD})
    assert (list(run.steps["served_kw"]), run.summary.caused_violations) == ([0, 45, 90], 0)


@pytest.mark.parametrize(("ratings_a", "served_kw"), [({}, 90), ({"transformer.service": 5}, 0)])
def test_a_rating_that_the_scenario_states_binds_on_a_service_too(tmp_path, ratings_a, served_kw):
    """Cold, the load draws 180 kW, or 8.3 A at 12.47 kV."""
    events = at(0, trip="line.s_a"), at(0, trip="s-x"), at(1, repair="s-x")
    keys = {"loads": {"cold_pickup": COLD}, "limits": {"ratings_a": ratings_a}}
    run = service(tmp_path, low_load("low", 90)).run(*events, hours=2, **keys)
    assert run.steps["served_kw"][1] == served_kw


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "vts", "rrom", "mcb"])
@pytest.mark.parametrize("shedding", ["none", "breaker"])
def test_a_block_whose_surge_breaks_the_emergency_limit_comes_back(tmp_path, strategy, shedding):
    assert far_voltage_pu(3 * 1200, 5) < 0.9 < 0.95 < far_voltage_pu(1200, 5)
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a", 5), load("a", 1200))
    loads = {"cold_pickup": COLD | {"peak": 3, "decay": "50min"}, "shedding": shedding}
    events = at(0, fault="h-a"), at(1, repair="h-a")
    run = feeder.run(*events, hours=4, loads=loads, controller={"strategy": strategy})
    assert list(run.steps["served_kw"]) == [0, 1200, 1200, 1200]
    assert (run.steps["violations"][1] > 0, run.summary.caused_violations) == (True, 0)


def test_cold_blocks_come_back_one_by_one_and_the_smallest_first(tmp_path):
    cells = switch("a", "big"), switch("a", "small"), load("big", 750), load("small", 700)
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a", 5), *cells)
    assert far_voltage_pu(4.2 * 700, 5) < 0.9
    events = at(0, fault="h-a"), at(1, repair="h-a")
    run = feeder.run(*events, hours=3, loads={"cold_pickup": COLD | {"peak": 4.2}})
    assert (list(run.steps["served_kw"]), run.summary.caused_violations) == ([0, 700, 1450], 0)


def test_a_part_comes_first_although_the_whole_surge_would_starve_its_transformer(tmp_path):
    """A constant current of 240 % is the fewer kVA, the deeper the other blocks pull it down."""
    transformer = (
        f"New Transformer.t phases=3 buses=(a low) kvs=({KV} 4.16) kvas=(500 500) xhl=0.5 "
        "%loadloss=0.2 normhkva=500 emerghkva=750"
    )
    mill = "New Load.mill bus1=low kv=4.16 kw=400 pf=1 model=5 vminpu=0.7"
    others = [row for k in "bc" for row in (switch("a", k), load(k, 450))]
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a", 5), transformer, mill, *others)
    events = at(0, fault="h-a"), at(1, repair="h-a")
    run = feeder.run(*events, hours=4, loads={"cold_pickup": COLD | {"peak": 3}})
    assert far_voltage_pu(3 * 900, 5) < 0.91 < 0.95 < far_voltage_pu(3 * 400, 5)
    assert list(run.steps["served_kw"].iloc[[1, 3]]) == [400, 1300]
    assert (run.timeline["vmin_pu"].min() > 0.9, run.summary.caused_violations) == (True, 0)


def test_the_block_that_must_wait_is_cut_off_before_a_quicker_switch_closes(tmp_path):
    cells = load("a", 1200), switch("a", "b"), load("b", 200)
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a", 5), *cells)
    keys = {"loads": {"cold_pickup": COLD | {"peak": 3}}, "switches": {"manual": ["a-b"]}}
    run = feeder.run(at(0, fault="h-a"), at(1, repair="h-a"), hours=2, **keys)
    assert operations(run, 1) == ["controller open line.a_b", "controller close line.s_h"]
    assert run.timeline["vmin_pu"].min() == pytest.approx(far_voltage_pu(3 * 1200, 5), abs=1e-3)


def test_a_step_reports_its_worst_violation_and_not_its_first(tmp_path):
    """Crews close two laterals, one after the other."""
    laterals = [row for k in "bc" for row in (line("a", k, 0.001), load(k, 1000))]
    feeder = Sketch(tmp_path, line("s", "a", 5), *laterals, load("a", 1000))
    events = [at(0, trip="a-b"), at(0, trip="a-c"), at(0.25, repair="a-b"), at(0.5, repair="a-c")]
    keys = {"event_timing": "exact", "limits": {"excuse_healthy": False}}
    worst = feeder.run(*events, **keys, **NONE).steps["worst_violation"][0]
    assert float(worst.split()[3]) == pytest.approx(far_voltage_pu(3000, 5), abs=1e-3)


@pytest.mark.parametrize(("over", "served_kw"), [(1.01, 100), (0.99, 0)])
def test_a_current_limit_on_a_transformer_holds_in_a_sag(tmp_path, over, served_kw):
    """Over the tie, 100 kW draw 3 % more amperes than at the rated voltage."""
    feeder = service(tmp_path, switch("low", "b", 1e-6), low_load("b", 100), load("a", 2000))
    p = 2.1 / KV**2  # per ohm, so that v⁴ - (1 - 2 r p) v² + (r² + x²) p² = 0
    v_pu = math.sqrt(0.5 - 2 * p + math.sqrt((0.5 - 2 * p) ** 2 - 68 * p**2))
    limits = {"ratings_a": {"transformer.service": over * 100 / (3**0.5 * KV * v_pu)}}
    limited = feeder.plan(at(0, trip="line.s_a"), limits=limits)
    assert (v_pu < 0.975, limited.served_kw) == (True, 2000 + served_kw)


@pytest.fixture
def as_if_large(monkeypatch):
    """A small feeder gets only the power flows that a large one does."""
    monkeypatch.setattr(Effort, "of", lambda *_, of=Effort.of: of(4, 10_000))


def test_many_small_cold_blocks_come_back_together(tmp_path, as_if_large):
    """Each house sags on its own drop, and adds next to nothing to the sag of the others."""
    drop = {"phases": "1"}
    houses = [
        row
        for k in range(30)
        for row in (line("a", f"h{k}", 200, **drop), load(f"h{k}", 10, **drop))
    ]
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a", 0.001), *houses)
    assert far_voltage_pu(3 * 30, 200) < 0.9 < 0.95 < far_voltage_pu(3 * 10, 200)
    loads = {"cold_pickup": COLD | {"peak": 3}, "shedding": "breaker"}
    run = feeder.run(at(0, fault="h-a"), at(1, repair="h-a"), hours=2, loads=loads)
    assert (run.steps["served_kw"][1], run.summary.caused_violations) == (300, 0)


def shed_while_cold(folder, *events, tie_ohm=5, **keys):
    """Warm, the load is within the limits by either way. Cold, only a part of it is."""
    ways = switch("s", "h"), line("h", "a", 5), line("s", "x", tie_ohm), tie("x", "a")
    feeder = Sketch(folder, *ways, load("a", 1200), tie("a", "stub"))
    loads = {"cold_pickup": COLD | {"peak": 1.8, "decay": "20min"}, "shedding": "continuous"}
    return feeder.run(*events, hours=6, loads=loads, **keys)


def test_shed_load_comes_back_without_any_switching(tmp_path, as_if_large):
    run = shed_while_cold(tmp_path, at(0, fault="h-a"), at(1, repair="h-a"))
    assert 0 < run.steps["served_kw"][1] < run.steps["served_kw"][2] <= 1200
    later = [plan for step in run.decisions[2:] for plan in step["candidates"]]
    assert (max(plan["operations"] for plan in later), run.summary.fallbacks) == (0, 0)


@pytest.mark.parametrize("tie_ohm", [0.1, 5])
def test_shedding_does_not_keep_the_feeder_from_returning_through_a_surge(
    tmp_path, as_if_large, tie_ohm
):
    events = at(0, trip="s-h"), at(3, repair="s-h")
    switches = {"manual": "all", "manual_time": "20min"}
    run = shed_while_cold(tmp_path, *events, tie_ohm=tie_ohm, switches=switches)
    moved = "close line.x_a", "open line.x_a", "close line.s_h"
    assert operations(run) == [f"controller {operation}" for operation in moved]
    assert (run.steps["served_kw"].iloc[-1], run.summary.caused_violations) == (1200, 0)


def test_capacitors_that_would_hunt_together_come_to_rest_in_turn(tmp_path):
    """Over the tie, a has 116 V of 120 without them, 122 with one, and 127 with both."""
    far = "New Line.s_x bus1=s bus2=x r1=0.1 r0=0.1 x1=8 x0=8 c1=0 c0=0 length=1 units=none"
    banks = [
        f"New Capacitor.c{k} bus1=a kv={KV} kvar=900 states=[0]\nNew CapControl.c{k} "
        f"capacitor=c{k} element=line.a_b type=voltage ptratio=60 on=118 off=125"
        for k in "12"
    ]
    ways = line("s", "a", 0.01), far, tie("x", "a"), line("a", "b", 0.01)
    feeder = Sketch(tmp_path, *ways, load("b", 1000, 600), *banks)
    run = feeder.run(at(0, trip="s-a"), hours=3, capacitors={"control": "local"})
    switched = run.actions[run.actions["action"] == "set_capacitor"]
    assert (list(run.steps["served_kw"]), list(switched["value"])) == ([1000] * 3, [1])


def in_series(folder):
    """The two halves of a feeder each have a tie. That of the near half cannot carry both."""
    feeder = switch("s", "h"), line("h", "a"), switch("a", "m"), line("m", "b")
    ties = line("s", "x", 5), tie("x", "a"), line("s", "y"), tie("y", "b")
    return Sketch(folder, *feeder, *ties, load("a", 1000), load("b", 1000))


def test_the_way_back_waits_for_a_manual_tie_and_interrupts_nobody(tmp_path):
    events = [at(0, trip=name) for name in ("line.s_h", "line.a_m")]
    events += [at(1, repair=name) for name in ("line.s_h", "line.a_m")]
    switches = {"manual": ["line.x_a"], "manual_time": "20min"}
    run = in_series(tmp_path).run(*events, hours=3, switches=switches)
    assert run.summary.unserved_kwh == pytest.approx(1000 / 3)
    assert sorted(operations(run, 1)) == [
        *("controller close line.a_m", "controller close line.s_h"),
        *("controller open line.x_a", "controller open line.y_b"),
    ]


def test_a_notice_says_why_the_feeder_is_not_back_to_normal(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), tie("s", "a", name="spare"), load("a", 100))
    events = at(0, trip="line.s_a"), at(1, stuck="line.spare"), at(2, repair="line.s_a")
    run = feeder.run(*events, hours=4)
    assert "not back to normal: line.spare is stuck" in run.decisions[-1]["facts"]["notice"]


def test_no_slow_tie_is_closed_onto_a_fault_that_a_trip_has_shown(tmp_path):
    elements = switch("s", "h"), line("h", "a"), line("s", "x"), tie("x", "a"), load("a", 100)
    switches = {"manual": "all", "manual_time": "20min"}
    run = Sketch(tmp_path, *elements).run(at(0, fault="h-a", reported="5h"), switches=switches)
    assert operations(run) == ["protection open line.s_h"]


def test_taps_move_as_under_protection_alone_while_a_sheet_without_an_order_waits(
    tmp_path, monkeypatch
):
    """Without the capacitor the feeder sags below 0.9 pu, until a crew has dropped a load."""
    monkeypatch.setattr(Sequencer, "order", lambda *_: None)
    weak = line("s", "r") + " x1=10 x0=10", line("r", "c"), "New Capacitor.c bus1=c kvar=2000"
    loads = load("a", 500, 500), switch("a", "b"), load("b", 500, 1500)
    feeder = Sketch(tmp_path, *weak, regulator("r", "a"), *loads)
    keys = {"switches": {"manual": "all", "manual_time": "20min"}}
    ours, alone = (feeder.run(at(0, trip="r-c"), **keys, **more) for more in ({}, NONE))
    taps = [run.actions.query("action == 'set_tap' and at_min == 0") for run in (ours, alone)]
    assert list(taps[0]["value"]) == list(taps[1]["value"]) == [16]
    assert list(ours.timeline["served_kw"]) == [1000, 500]
    assert ours.summary.caused_violations == 0


def test_an_island_sheds_in_time_while_a_sheet_without_an_order_waits(tmp_path, monkeypatch):
    """The demand rises from 80 to 120 kW as the line is repaired. The diesel has 100 kW."""
    order = Sequencer.order
    monkeypatch.setattr(Sequencer, "order", lambda self, to: order(self, to) if to.open else None)
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a"), load("a", 100))
    run = feeder.run(
        *(at(0, trip="line.s_h"), at(1, repair="line.s_h")),
        hours=2,
        ders=[diesel("a", 100)],
        profiles={"rising": {"values": [0.8, 1.2], "step": "1h"}},
        loads={"profile": "rising", "shedding": "continuous"},
        switches={"manual": "all", "manual_time": "20min"},
    )
    assert list(run.timeline["served_kw"]) == pytest.approx([80, 100, 120], abs=1)
    assert run.summary.island_trips == 0


def test_a_switch_with_an_unreported_fault_of_its_own_fails_to_close(tmp_path):
    spare = line("h", "x"), tie("x", "a")
    feeder = Sketch(tmp_path, switch("s", "h"), line("h", "a"), *spare, load("a", 100))
    events = at(0, trip="h-a"), at(0, fault="line.x_a", reported="5h")
    run = feeder.run(*events, hours=2, switches={"manual": "all", "manual_time": "20min"})
    assert list(run.actions["action"]) == ["failed_close"]


def does_nothing(situation, outlook, check):
    return Switching()


def test_crews_reconnect_a_repaired_line_under_a_users_strategy(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), line("s", "b"), load("a", 100), load("b", 50))
    scenario = feeder.scenario(at(0, trip="s-a"), at(0, trip="s-b"), at(1, repair="s-a"), hours=2)
    run = gridmend.run(scenario, False, strategy=does_nothing)
    assert (list(run.steps["served_kw"]), operations(run)) == ([0, 100], ["crew close line.s_a"])


@needs_shared
def test_the_example_loses_no_more_than_protection_alone(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "own_strategy")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    scenario = CLAIMS / "repaired-line" / "scenario.yaml"
    run = gridmend.run(scenario, False, strategy="gridmend_greedy:Greedy")
    assert run.summary.unserved_kwh <= 3900 + 1e-6


@pytest.mark.parametrize(("floor", "served_kw"), [(False, 0), (True, 2000)])
def test_a_users_strategy_can_ask_for_the_floor_of_served_load(tmp_path, floor, served_kw):
    class Careless:
        keeps_floor = floor

        def decide(self, situation, outlook, check):
            return Switching(open=["line.s_a"])

    scenario = tapped(tmp_path).scenario(at(0, fault="t-farm"))
    run = gridmend.run(scenario, False, strategy=Careless)
    assert run.steps["served_kw"][0] == served_kw


@pytest.mark.parametrize("foresight", [False, True])
def test_a_strategy_is_shown_neither_events_nor_true_demand(foresight):
    keys = {"forecast.error": 0.2, "controller.foresight": foresight}
    simulation = gridmend.Simulation("ieee123-storm", overrides=keys, record=False)
    told, truth = simulation.setup.case, simulation.case
    assert (told.events, told.scenario.events, told.scenario.hazards) == ((), (), ())
    assert told.realised(3).same_as(truth.realised(3) if foresight else truth.forecast(3))
    assert not truth.forecast(3).same_as(truth.realised(3))
    assert told.with_seed(truth.scenario.seed).events == ()


@pytest.mark.parametrize(("fault", "served_kw"), [("line.both", 1000), ("line.on", 1030)])
def test_the_fuses_of_a_loop_that_is_fed_from_both_ends_clear_its_faults(
    tmp_path, fault, served_kw
):
    fuses = [f"New Fuse.{n} monitoredobj=line.{n} ratedcurrent=100" for n in ("west", "east")]
    parts = changers()["line"], step_downs()["two_windings"], ODDITIES["opposite_phases"]
    (tmp_path / "loop.dss").write_text(two_feeders(*parts, *fuses))
    scenario = {"feeder": str(tmp_path / "loop.dss"), "duration": "15min"}
    assert gridmend.plan(scenario | {"events": [at(0, fault=fault)]}).served_kw == served_kw


@needs_shared
def test_a_neighbourhoods_plan_is_priced_as_the_whole_networks():
    """Priced by its own merged cells, a plan of 11,748 kW would seem to beat one of 16,937."""
    scenario = {"feeder": str(CLAIMS / "false-gap" / "feeder.dss"), "duration": "15min"}
    scenario |= {"limits": {"vmin_pu": 0.93}, "switches": {"operable": "all_lines"}}
    trips = "line.l2", "line.l104", "line.l42", "line.l19"
    plan = gridmend.plan(scenario | {"events": [at(0, trip=name) for name in trips]})
    assert plan.served_kw >= 0.999 * plan.candidates["served_kw"].max()
