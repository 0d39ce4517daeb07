"""Operating times, cold loads, generators' limits and failed operations, worked out by hand.

On the tiny feeder a2, a3, a4 and b2 have 800, 600, 400 and 1000 kW. Its fault on a1-a2 lasts from
minute 15 to 90. a3 and a4 can be fed over the tie once section_a is open.
"""

import math

import pandas as pd
import pytest
from rule_checker import solve_export
from sketch import STRICT, Sketch, at, battery, diesel, line, load, regulator, switch, tie

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.plan import unrepaired
from gridmend.cosim.plant.plant import Plant
from gridmend.scenarios.schema.strategy_registry import BUILT_IN

SLOW_TIE = {"switches": {"remote_time": "2min", "manual": ["tie"], "manual_time": "20min"}}
BREAK_AND_MEND = (0, "trip"), (1, "repair")


def timed(run, by="controller"):
    rows = run.actions[(run.actions["by"] == by) & ~run.actions["action"].str.startswith("set_")]
    return [(row.at_min, row.action, row.element) for row in rows.itertuples()]


@pytest.mark.parametrize("strategy", sorted(BUILT_IN.keys() - {"none"}))
def test_every_strategy_waits_for_the_switches(tmp_path, strategy):
    run = gridmend.run("tiny", tmp_path, strategy=strategy, overrides=SLOW_TIE)
    assert timed(run)[:2] == [(17, "open", "line.section_a"), (35, "close", "line.tie")]
    assert run.summary.unserved_kwh == pytest.approx((800 * 77 + 1000 * 20) / 60)
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    assert set(run.lines.query("step == 7 and not closed")["line"]) == {"line.tie"}


def test_crews_wait_for_them_too(tmp_path):
    run = gridmend.run("tiny", tmp_path, strategy="none", overrides=SLOW_TIE)
    assert timed(run, "crew") == [(92, "close", "line.breaker_a")]
    assert run.summary.unserved_kwh == pytest.approx(1800 * 77 / 60)


@pytest.mark.parametrize("step", ["3min", "15min"])
def test_the_energy_does_not_depend_on_the_step(tmp_path, step):
    keys = {"step": step, "duration": "45min", "events": [{"at": "15min", "fault": "a1-a2"}]}
    run = gridmend.run("tiny", tmp_path, overrides=SLOW_TIE | keys | {"controller.horizon": step})
    assert run.summary.unserved_kwh == pytest.approx((800 * 30 + 1000 * 20) / 60)
    assert dict(run.loads.groupby("load")["outage_min"].sum()) == pytest.approx(
        {"load.a2": 30, "load.a3": 20, "load.a4": 20, "load.b2": 0}
    )
    lost_kw = run.timeline["demand_kw"] - run.timeline["served_kw"]
    assert lost_kw @ run.timeline["duration_min"] / 60 == pytest.approx(run.summary.unserved_kwh)


@pytest.fixture
def two_ties(tmp_path):
    """Bus a can be fed from b or from c. The tie from b has the lower losses."""
    elements = [line("s", bus) for bus in "abc"] + [tie("b", "a"), tie("c", "a", 2.0)]
    return Sketch(tmp_path, *elements, load("a", 600))


@pytest.mark.parametrize("strategy", ["mpc", "vts", "fts"])
@pytest.mark.parametrize(("slow", "quick"), ["bc", "cb"])
def test_the_quicker_tie_is_closed(two_ties, strategy, slow, quick):
    switches = {"manual": [f"{slow}_a"], "remote_time": "3min"}
    run = two_ties.run(
        {"at": 0, "trip": "s-a"}, switches=switches, controller={"strategy": strategy}
    )
    assert timed(run) == [(3, "close", f"line.{quick}_a")]


@pytest.mark.parametrize(("repair", "closes"), [("20min", False), ("50min", True)])
def test_mpc_sends_no_crew_that_the_repair_would_beat(two_ties, repair, closes):
    event = {"at": 0, "trip": "s-a", "expected_repair": repair}
    plan = two_ties.plan(event, step="10min", switches={"manual": "all"})
    assert plan.switch_operations == closes


@pytest.mark.parametrize("strategy", ["mpc", "vts", "fts"])
def test_a_stuck_switch_is_found_by_trying_it_and_another_is_used(two_ties, strategy):
    events = {"at": 0, "stuck": "b_a"}, {"at": 0, "trip": "s-a"}
    switches = {"times": {"b_a": "4min", "c_a": "10min"}}
    run = two_ties.run(*events, hours=2, switches=switches, controller={"strategy": strategy})
    assert timed(run) == [(4, "failed_close", "line.b_a"), (14, "close", "line.c_a")]
    assert run.summary.unserved_kwh == pytest.approx(600 * 14 / 60)
    assert [decision["at_min"] for decision in run.decisions] == [0, 4, 60]


def test_a_stuck_breaker_leaves_the_fault_to_the_one_before_it(tmp_path):
    feeder = Sketch(tmp_path, switch("s", "a"), switch("a", "b"), line("b", "c"), load("a", 100))
    run = feeder.run({"at": 0, "stuck": "a_b"}, {"at": 0, "fault": "b-c"})
    assert timed(run, "protection") == [(0, "open", "line.s_a")]
    assert timed(run) == [(0, "failed_open", "line.a_b")]
    assert run.summary.served_kwh == 0


@pytest.mark.parametrize("strategy", ["vts", "fts"])
def test_new_damage_changes_a_sequence_that_is_under_way(two_ties, strategy):
    events = {"at": 0, "trip": "s-a"}, {"at": "10min", "trip": "s-b"}
    switches = {"times": {"b_a": "15min", "c_a": "18min"}}
    run = two_ties.run(*events, step="5min", switches=switches, controller={"strategy": strategy})
    assert timed(run) == [(28, "close", "line.c_a")]


def test_closing_onto_an_unreported_fault_trips_once_and_narrows_it_down(tmp_path):
    elements = switch("s", "a"), line("a", "b"), switch("b", "c"), line("s", "d"), tie("d", "c")
    feeder = Sketch(tmp_path, *elements, load("b", 100), load("c", 200))
    run = feeder.run({"at": 0, "fault": "a-b", "reported": "3h"}, hours=4)
    assert timed(run, "protection") == [(0, "open", "line.s_a")] * 2
    assert list(run.steps["served_kw"]) == [200] * 4
    assert run.summary.ac_violations == 0


@pytest.fixture
def five_cells(tmp_path):
    """In a row, with a tie at the end. Cell k has line ak_bk, and twice the load of the last."""
    elements = [tie("s", "b4")]
    for k, before in enumerate(["s", "b0", "b1", "b2", "b3"]):
        elements += [switch(before, f"a{k}"), line(f"a{k}", f"b{k}"), load(f"b{k}", 100 * 2**k)]
    return Sketch(tmp_path, *elements)


@pytest.mark.parametrize("cells", [(0,), (2,), (4,), (0, 2), (1, 2), (1, 4)])
def test_unreported_faults_keep_no_more_dark_than_reported_ones(five_cells, cells):
    faults = [at(0, fault=f"a{k}-b{k}", reported="9h") for k in cells]
    repairs = [at(1, repair=f"a{k}-b{k}") for k in cells]
    run = five_cells.run(*faults, *repairs, hours=2)
    dark_kw = sum(100 * 2**k for k in range(min(cells), max(cells) + 1))
    assert list(run.steps["unserved_kwh"]) == pytest.approx([dark_kw, 0])
    assert len(timed(run, "protection")) <= 2 * len(cells)


def test_a_cell_that_is_suspected_for_a_stuck_switch_comes_back(five_cells):
    """The fault in cell 1 trips the switch of cell 0, and is reported while that of 1 is stuck."""
    events = at(0, stuck="b0-a1"), at(0, fault="a1-b1", reported="1h"), at(2, repair="b0-a1")
    run = five_cells.run(*events, hours=3)
    assert list(run.steps["unserved_kwh"]) == pytest.approx([300, 300, 200])


COLD = {"cold_pickup": {"peak": 2.5, "build_up": "40min", "decay": "20min"}}


@pytest.mark.parametrize("outage_min", [10, 60])
def test_a_cold_load_draws_more_after_a_longer_outage_and_then_fades(tmp_path, outage_min):
    events = {"at": 0, "trip": "s-a"}, {"at": f"{outage_min}min", "repair": "s-a"}
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 100))
    run = feeder.run(*events, hours=2, step="10min", loads=COLD)
    back = run.timeline[run.timeline["at_min"] >= outage_min]
    surge = 1.5 * (1 - math.exp(-outage_min / 40))
    expected = [100 + 100 * surge * math.exp(-(t - outage_min) / 20) for t in back["at_min"]]
    assert list(back["drawn_kw"]) == pytest.approx(expected, rel=2e-3)
    assert set(back["served_kw"]) == {100}
    assert solve_export(run, outage_min // 10).Circuit.TotalPower()[0] == pytest.approx(
        -expected[0], rel=2e-3
    )


@pytest.fixture
def island(tmp_path):
    """Behind a trip: a diesel's bus, and two cells of 100 kW."""
    elements = line("s", "g"), switch("g", "a"), switch("g", "b")
    return Sketch(tmp_path, *elements, load("a", 100), load("b", 100))


BLACK = {"blackout": "10h", "step": "5min", "events": [{"at": 0, "trip": "s-g"}]}


@pytest.mark.parametrize(("strategy", "second_min"), [("mpc", 25), ("vts", 25), ("fts", 22)])
def test_the_second_cold_load_waits_until_the_first_has_faded(island, strategy, second_min):
    """Each starts at 250 kW. On 400.5 kW the second fits when 150 exp(-t / 20) < 50.5: t > 21.8."""
    keys = {"ders": [diesel("g", 400.5, kva=600)], "loads": COLD | {"weights": {"a": 2}}}
    run = island.run(**BLACK, **keys, controller={"strategy": strategy})
    closed = [(at_min, name) for at_min, verb, name in timed(run) if verb == "close"]
    assert closed == [(0, "line.g_a"), (second_min, "line.g_b")]
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


def test_a_plan_that_ignores_the_surge_is_tripped_by_the_plant(island):
    keys = {"ders": [diesel("g", 400.5, kva=600)], "loads": COLD}
    case, network = prepare(island.scenario(**BLACK, **keys), None, ())
    plant = Plant(case, network)
    state = plant.begin(0, unrepaired(case, 0))["state"]
    moves = [("start", "der.diesel"), ("close", "line.g_a"), ("close", "line.g_b")]
    operations = [{"verb": verb, "name": name, "by": "controller"} for verb, name in moves]
    record = plant.execute([{"operations": operations, "state": state}])
    assert record["violations"][0].startswith("source kw at der.diesel: 500")
    assert sum(record["served_kw"]) == 0


@pytest.mark.parametrize(("strategy", "second_min"), [("mpc", 8), ("vts", 8), ("fts", 8)])
def test_a_diesel_starts_and_then_takes_its_load_in_steps(island, strategy, second_min):
    ders = [diesel("g", 400, start_up="7min", load_step_kw=150)]
    run = island.run(**BLACK, ders=ders, controller={"strategy": strategy})
    served = run.timeline.groupby("served_kw")["at_min"].min()
    assert dict(served) == {0: 0, 100: 7, 200: second_min}
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


@pytest.mark.parametrize(("strategy", "second_min"), [("mpc", 15), ("fts", 12)])
def test_a_load_waits_for_a_generator_to_start_and_ramp(island, strategy, second_min):
    """The second load needs 75 kW from the follower: four minutes to start, and eight to ramp."""
    follower = diesel("g", 100, "follower", forming=False, start_up="4min", ramp_kw_per_min=10)
    ders = [diesel("g", 125, kva=300), follower]
    run = island.run(**BLACK, ders=ders, controller={"strategy": strategy})
    assert run.timeline.query("served_kw == 200")["at_min"].min() == second_min
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


def test_a_generator_gives_its_least_output_or_nothing(island):
    follower = diesel("g", 100, "follower", forming=False, min_kw=60)
    given_kw = [
        island.plan(**BLACK, ders=[diesel("g", kw, kva=300), follower]).ders["p_kw"].iloc[1]
        for kw in (190, 250)
    ]
    assert given_kw == pytest.approx([60, 0], abs=0.01)


def test_plan_prints_and_writes_the_times(cli, tmp_path):
    slow = ["--set=switches.remote_time=2min", "--set=switches.times.line.tie=20min"]
    words = cli("plan", "tiny", *slow, "-o", "out").words
    assert "08:35 20 close line.tie" in words
    assert "load.a3 600.0 20 08:35" in words
    assert "load.a2 800.0 - not restored" in words
    sheet, cells, loads = (pd.read_csv(f"out/{name}.csv") for name in ("sheet", "cells", "loads"))
    assert list(sheet["after_min"]) == [0, 2, 20]
    assert dict(zip(cells["cell"], cells["restored_min"].fillna(-1), strict=True)) == {
        "sub": 0,
        "a1": -1,
        "a3": 20,
        "b1": 0,
    }
    assert list(loads["restored_at"].fillna("")) == ["", "08:35", "08:35", "08:15"]
    again = cli("plan", "tiny", "-o", "out")
    assert (again.code, len(pd.read_csv("out/sheet.csv"))) == (2, 3)
    assert "--force" in again.err
    assert cli("plan", "tiny", "-o", "out", "--force").code == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"switches.manual": ["a12"]}, "switches.manual[0]"),
        ({"switches.manual": "some"}, "not all or a list"),
        ({"switches.times.tie": "soon"}, "switches.times.tie"),
        ({"events": [{"at": 0, "stuck": "a12"}]}, "is no switch"),
        ({"events": [{"at": "1h", "fault": "a12", "reported": "5min"}]}, "must not be before"),
        ({"events": [{"at": 0, "trip": "a12", "reported": "5min"}]}, "belongs on a fault"),
        ({"loads.cold_pickup.peak": 0.5}, "at least 1"),
        ({"ders": [diesel("a2", 50, min_kw=80)]}, "more than its 50 kW"),
        ({"ders": [{"name": "p", "kind": "pv", "bus": "a2", "kw": 5, "start_up": "1h"}]}, "diesel"),
        ({"substations": [{"name": "a3", "bus": "a2"}]}, 'already named "a3"'),
        ({"substations": [{"name": "east"}]}, "substations[0].bus"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(gridmend.InputError) as refusal:
        gridmend.plan("tiny", overrides=keys)
    assert words in str(refusal.value)
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize(("shedding", "served_kw"), [("none", 0), ("breaker", 150)])
def test_an_island_that_cannot_last_until_the_switch_is_relieved_at_once(
    tmp_path, shedding, served_kw
):
    feeder = Sketch(tmp_path, switch("s", "g"), load("g", 100), load("g", 50, name="small"))
    run = feeder.run(
        {"at": 0, "trip": "s-g"},
        {"at": "1h", "repair": "s-g"},
        hours=2,
        switches={"manual": "all"},
        ders=[diesel("g", 160, kva=400)],
        profiles={"rising": {"values": [1, 1.5], "step": "1h"}},
        loads={"shedding": shedding, "profile": "rising"},
    )
    assert list(run.timeline["served_kw"]) == [150, served_kw, 225]
    assert (run.summary.ac_violations, timed(run, "protection")) == (0, [])


def test_an_opening_waits_only_for_the_closings_that_bring_its_load_back(tmp_path):
    elements = switch("s", "a"), switch("a", "b"), switch("a", "c")
    feeder = Sketch(tmp_path, *elements, load("a", 100), load("b", 900), load("c", 200))
    switches = {"remote_time": "1min", "times": {"a_c": "45min"}}
    events = {"at": 0, "trip": "source"}, {"at": "1h", "repair": "source"}
    run = feeder.run(*events, hours=2, blackout="1h", switches=switches, ders=[diesel("a", 150)])
    outage_min = dict(run.loads.groupby("load")["outage_min"].sum())
    assert outage_min == pytest.approx({"load.a": 0, "load.b": 61, "load.c": 105})


@pytest.mark.parametrize("strategy", sorted(BUILT_IN.keys() - {"none", "two-stage"}))
def test_a_quick_tie_is_used_while_the_normal_switch_closes(tmp_path, strategy):
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b"), tie("s", "b"), load("b", 600))
    events = {"at": 0, "fault": "a-b"}, {"at": "1h", "repair": "a-b"}
    switches = {"times": {"s_a": "45min", "s_b": "1min"}}
    run = feeder.run(*events, hours=3, switches=switches, controller={"strategy": strategy})
    assert run.summary.unserved_kwh == pytest.approx(600 * 61 / 60)
    assert set(run.lines.query("step == 2 and not closed")["line"]) == {"line.s_b"}


def test_an_unreported_fault_is_isolated_with_switches_slower_than_a_step(tmp_path):
    elements = switch("s", "a"), line("a", "x"), switch("x", "b"), tie("s", "b")
    feeder = Sketch(tmp_path, *elements, load("a", 100), load("b", 300))
    fault = {"at": 0, "fault": "a-x", "reported": "9h"}
    run = feeder.run(fault, hours=2, step="10min", switches={"remote_time": "25min"})
    assert run.steps["served_kw"].iloc[-1] == 300


def test_a_plan_for_a_later_step_knows_how_cold_the_load_has_become(island):
    keys = {"ders": [diesel("g", 220, kva=400)], "loads": COLD}
    scenario = island.scenario({"at": 0, "trip": "s-g"}, hours=5, **keys)
    assert [gridmend.plan(scenario, step=step).served_kw for step in (0, 4)] == [200, 0]


def test_mpc_does_not_wait_for_a_dark_load_to_warm_up(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 200))
    keys = {"ders": [battery("a", 900, 900)], "loads": COLD, "blackout": "2h"}
    assert feeder.plan({"at": 0, "trip": "s-a"}, **keys).served_kw == 200


def test_a_feeder_that_cannot_wait_within_its_limits_breaks_them_least(tmp_path):
    """Once c is cut off, the regulator's bus rises, and the capacitor lifts bus k for good."""
    reactive = "New Line.s_k bus1=s bus2=k r1=5 r0=5 x1=20 x0=20 c1=0 c0=0 length=1 units=none"
    bank = "New Capacitor.k bus1=k kv=12.47 kvar=500"
    elements = reactive, bank, regulator("k", "r"), switch("r", "c"), load("c", 1000, 700)
    feeder = Sketch(tmp_path, *elements, line("r", "d"), tie("d", "c"), load("r", 1))
    run = feeder.run({"at": 0, "trip": "line.r_c"}, switches={"remote_time": "5min"})
    waiting = run.timeline.iloc[0]
    assert waiting["violations"] > 0
    assert waiting["vmax_pu"] == pytest.approx(1 / (1 - 20 * 0.5 / 12.47**2), abs=2e-3)


def test_mpc_starts_an_island_whose_load_is_less_cold_than_after_the_slowest_switch(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), switch("s", "x"), load("a", 100))
    ders = [battery("a", 300, 600), {"name": "roof", "kind": "pv", "bus": "a", "kw": 300}]
    keys = {"start": "12:00", "switches": {"remote_time": "20min"}, "loads": COLD, "ders": ders}
    run = feeder.run({"at": 0, "trip": "s-a"}, **keys, controller={"horizon": "1h"})
    assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)


@pytest.mark.parametrize("strategy", ["vts", "fts"])
def test_a_sequence_goes_on_after_a_crew_has_closed_a_line(tmp_path, strategy):
    elements = line("s", "a"), switch("a", "b"), line("s", "x")
    feeder = Sketch(tmp_path, *elements, load("a", 100), load("b", 200), load("x", 50))
    events = [{"at": 0, "trip": name} for name in ("s-a", "a-b", "s-x")]
    events += [{"at": "10min", "repair": name} for name in ("s-a", "a-b")]
    keys = {"step": "10min", "switches": {"manual": "all"}, "controller": {"strategy": strategy}}
    run = feeder.run(*events, **keys)
    assert run.summary.unserved_kwh == pytest.approx((100 * 10 + 200 * 40 + 50 * 60) / 60)


def test_a_switch_that_must_close_while_dead_takes_only_its_own_time(tmp_path):
    """Without the load at b, the capacitor at a would lift the voltage too far."""
    reactive = "New Line.s_a bus1=s bus2=a r1=0 r0=0 x1=20 x0=20 c1=0 c0=0 length=1 units=none"
    bank = "New Capacitor.a bus1=a kv=12.47 kvar=500"
    feeder = Sketch(tmp_path, reactive, bank, switch("a", "b"), load("b", 300, 500))
    events = [at(hour, **{kind: name}) for hour, kind in BREAK_AND_MEND for name in ("s-a", "a-b")]
    run = feeder.run(*events, hours=2, switches={"remote_time": "8min"}, limits=STRICT)
    assert (timed(run), run.summary.ac_violations) == ([(68, "close", "line.a_b")], 0)


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "vts", "rrom", "mcb"])
def test_two_switches_in_series_close_side_by_side(tmp_path, strategy):
    """The far one heads the sheet, so it does not wait for supply to reach it."""
    feeder = Sketch(tmp_path, switch("s", "a"), switch("a", "b"), load("a", 300), load("b", 600))
    events = [at(0, trip=name) for name in ("s-a", "a-b")]
    events += [at(1, repair=name) for name in ("s-a", "a-b")]
    keys = {"switches": {"manual": "all"}, "controller": {"strategy": strategy}}
    run = feeder.run(*events, hours=2, **keys)
    assert timed(run) == [(90, "close", "line.a_b"), (90, "close", "line.s_a")]
    assert run.summary.unserved_kwh == pytest.approx(1.5 * 900)


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "rrom"])
def test_slow_switches_of_a_dark_area_are_closed_before_its_supply_returns(tmp_path, strategy):
    pairs = ["s-a", "a-b", "b-c"]
    feeder = Sketch(tmp_path, *(switch(*pair.split("-")) for pair in pairs), load("c", 600))
    events = [at(0, trip=pair) for pair in pairs]
    events += [at(hour, repair=pair) for hour, pair in zip((2, 1, 1), pairs, strict=True)]
    keys = {"switches": {"manual": "all", "manual_time": "20min"}, "hours": 3}
    run = feeder.run(*events, controller={"strategy": strategy}, **keys)
    assert [at_min for at_min, *_ in timed(run)] == [80, 100, 140]
    assert run.summary.unserved_kwh == pytest.approx(600 * 140 / 60)


def test_load_that_waits_for_a_slow_tie_is_not_shed_for_that(tmp_path):
    """The damage elsewhere makes the longest conceivable wait longer than that for the repair."""
    others = [switch(near, far) for near, far in ("sx", "xy", "yz")]
    feeder = Sketch(tmp_path, line("s", "a"), *others, tie("x", "a"), load("a", 600))
    keys = {"switches": {"manual": "all"}, "loads": {"shedding": "continuous"}}
    plan = feeder.plan(at(0, trip="s-a", expected_repair="1h"), at(0, trip="y-z"), **keys)
    assert (plan.served_kw, plan.fallback) == (pytest.approx(600), None)


def test_a_quick_tie_that_carries_nearly_all_load_goes_before_the_slow_normal_way(tmp_path):
    """At 0.95 pu, 5 ohm carry 0.95 * 0.05 * 12.47^2 / 5 = 1.477 MW."""
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b"), tie("s", "b", 5), load("b", 1500))
    events = at(0, fault="a-b"), at(1, repair="a-b")
    switches = {"times": {"s_a": "45min", "s_b": "1min"}}
    run = feeder.run(*events, hours=3, switches=switches, loads={"shedding": "continuous"})
    assert run.summary.unserved_kwh == pytest.approx((1500 * 61 + 23 * 104) / 60, abs=5)
    assert set(run.lines.query("step == 2 and not closed")["line"]) == {"line.s_b"}


def test_load_whose_surge_breaks_even_strict_limits_comes_back_after_the_repair(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a", 5), load("a", 1000))
    run = feeder.run(at(0, trip="s-a"), at(1, repair="s-a"), hours=3, loads=COLD, limits=STRICT)
    assert (run.summary.served_kwh, run.summary.caused_violations) == (2000, 0)
    assert run.steps["violations"][1] > 0


def test_load_that_is_too_cold_for_any_power_flow_is_explained(tmp_path):
    """Behind 5 ohm, no constant power above 12.47^2 / (4 * 5) = 7.8 MW has a solution."""
    feeder = Sketch(tmp_path, line("s", "a", 5), load("a", 1400).replace("0.7", "0.01 vlowpu=0"))
    cold = {"cold_pickup": {"peak": 6, "build_up": "1min"}}
    run = feeder.run(at(0, trip="s-a"), at(1, repair="s-a"), hours=3, loads=cold)
    assert run.summary.served_kwh == 0
    ((notice, at_min),) = run.notices.items()
    assert at_min == 60
    assert "load stays without supply" in notice
    assert "loads.shedding" in notice


@pytest.mark.parametrize("strategy", ["vts", "fts"])
@pytest.mark.parametrize("later", [1, 1.2])
def test_an_island_on_its_limit_keeps_no_other_cell_dark(tmp_path, strategy, later):
    feeder = Sketch(tmp_path, line("s", "g"), switch("s", "a"), load("g", 300), load("a", 500))
    events = at(0, trip="s-g"), at(0, trip="s-a"), at(1, repair="s-a")
    run = feeder.run(
        *events,
        hours=2,
        ders=[diesel("g", 200, kva=400)],
        profiles={"day": {"values": [1, later], "step": "1h"}},
        loads={"shedding": "continuous", "profile": "day"},
        controller={"strategy": strategy, "horizon": "1h"},
    )
    assert list(run.steps["served_kw"]) == pytest.approx([200, 200 + 500 * later], abs=1)
