"""Every lost kWh has a cause, and the cause is true."""

import pytest
from damaged_feeders import FAULT, damaged_case, two_feeders
from random_feeders import storm_case
from sketch import (
    KV,
    Sketch,
    at,
    battery,
    diesel,
    far_voltage_pu,
    line,
    load,
    regulator,
    switch,
    tie,
)

import gridmend
from gridmend.cosim.baseline import protection_alone
from gridmend.optimizer.explain.cause import KINDS, LIMIT_KINDS
from gridmend.scenarios.schema.strategy_registry import BUILT_IN
from gridmend.strategy import Switching

NO_LIMITS = {"vmin_pu": 0.5, "vmax_pu": 1.5}


def causes(loads):
    """By the bare name of each load that has one."""
    rows = loads.dropna(subset="cause")
    return {r.load.removeprefix("load."): (r.cause, r.cause_place) for r in rows.itertuples()}


def detail(loads, name):
    return loads.set_index("load").loc[f"load.{name}", "cause_detail"]


def in_memory(scenario, **options):
    simulation = gridmend.Simulation(scenario, **options)
    while not simulation.done:
        simulation.step()
    return simulation.result()


@pytest.mark.parametrize("strategy", sorted(BUILT_IN.keys() - {"none"}))
def test_a_voltage_limit_is_named_with_its_way_and_its_ac_value(tmp_path, strategy):
    plan = two_feeders(tmp_path, tie_ohm=10).plan(FAULT, controller={"strategy": strategy})
    found = causes(plan.loads)
    assert (found["b"], found["c"][0], found["c"][1][:2]) == (
        ("damage", "line.a_b"),
        "voltage",
        "c.",
    )
    assert detail(plan.loads, "c").startswith("over tie line.d_c, bus c phase ")
    assert f"would fall to {far_voltage_pu(1000, 10):.3f} pu (limit 0.95)" in detail(
        plan.loads, "c"
    )
    assert plan.causes["unserved_kw"].tolist() == [1000, 300]


def test_the_value_is_that_with_the_best_taps(tmp_path):
    # The regulator can hold its own bus at 1.05 pu, and 20 ohm lie between that and the load.
    sketch = Sketch(
        tmp_path,
        *(switch("s", "a"), line("a", "b"), switch("b", "c"), regulator("s", "d")),
        *(tie("d", "c", 20), load("c", 1000)),
    )
    best_pu = 1.05 * far_voltage_pu(1000 / 1.05**2, 20)
    assert f"would fall to {best_pu:.3f} pu" in detail(sketch.plan(FAULT).loads, "c")


def test_an_overload_is_named_with_its_share_of_the_rating(tmp_path):
    plan = two_feeders(tmp_path).plan(FAULT, limits={"ratings_a": {"line.d_c": 30}})
    assert causes(plan.loads)["c"] == ("loading", "line.d_c")
    assert f"would carry {100 * 1000 / KV / 3**0.5 / 30:.0f} % of its" in detail(plan.loads, "c")


def test_shed_load_is_blamed_on_the_limit_of_its_own_feeder(tmp_path):
    sketch = Sketch(
        tmp_path,
        *(switch("s", "a"), switch("a", "b"), switch("a", "c"), switch("s", "d")),
        *(tie("d", "b", 10), tie("d", "c"), load("b", 1000), load("c", 1000)),
    )
    trips = at(0, trip="line.a_b"), at(0, trip="line.a_c")
    plan = sketch.plan(*trips, limits={"ratings_a": {"d-c": 30}}, loads={"shedding": "continuous"})
    assert {name: cause for name, (cause, _) in causes(plan.loads).items()} == {
        "b": "voltage",
        "c": "loading",
    }


def test_many_ways_each_get_their_own_limit(tmp_path):
    ends = [f"e{k}" for k in range(7)]
    parts = [part for end in ends for part in (switch("a", end), tie("s", end), load(end, 500))]
    sketch = Sketch(tmp_path, switch("s", "h"), line("h", "a"), *parts)
    ratings = {f"line.s_{end}": 10 for end in ends}
    plan = sketch.plan(at(0, fault="line.h_a"), limits={"ratings_a": ratings})
    assert causes(plan.loads) == {end: ("loading", f"line.s_{end}") for end in ends}


def test_the_damage_that_cuts_a_load_off_is_named(tmp_path):
    sketch = two_feeders(tmp_path)
    assert causes(sketch.plan(FAULT, at(0, trip="line.d_c")).loads)["c"] in {
        ("no_path", "line.a_b"),
        ("no_path", "line.d_c"),
    }
    plan = sketch.plan(at(0, trip="vsource.source"))
    assert set(causes(plan.loads).values()) == {("no_path", "vsource.source")}


def test_a_tie_that_lacks_a_phase_is_no_path(tmp_path):
    sketch = Sketch(
        tmp_path, switch("s", "a"), switch("a", "c"), tie("s", "c", phases="1"), load("c", 100)
    )
    assert causes(sketch.plan(at(0, trip="line.s_a")).loads) == {"c": ("no_path", "line.s_a")}


def test_an_open_pole_is_named_for_the_loads_on_its_phase(tmp_path):
    poles = [switch("s", "a", phases=phase, name=f"pole{phase}") for phase in "123"]
    loads = [load("a", 100, phases=phase, name=f"on{phase}") for phase in "123"]
    run = in_memory(Sketch(tmp_path, *poles, *loads).scenario(at(0, trip="line.pole2")))
    assert causes(run.loads) == {"on2": ("no_path", "line.pole2")}


def test_a_source_that_is_too_small_is_named(tmp_path):
    plan = two_feeders(tmp_path).plan(FAULT, at(0, trip="line.d_c"), ders=[diesel("c", 600)])
    assert causes(plan.loads)["c"] == ("source", "der.diesel")
    assert detail(plan.loads, "c").startswith("from der.diesel, ")


def test_a_battery_that_keeps_its_charge_for_later_holds_back(tmp_path):
    sketch = Sketch(tmp_path, switch("s", "a"), load("a", 100), load("a", 100, name="vital"))
    scenario = sketch.scenario(
        at(0, trip="line.s_a"),
        hours=3,
        ders=[battery("a", 300, 300, efficiency=1)],
        loads={"shedding": "breaker", "weights": {"load.vital": 10}},
        controller={"horizon": "3h"},
    )
    loads = in_memory(scenario).loads
    assert causes(loads[loads["step"] == 0]) == {"a": ("held_back", "der.battery")}
    at_once = gridmend.plan(scenario, overrides={"controller.horizon": "0min"})
    assert causes(at_once.loads) == {}


def test_a_reserve_for_forecast_errors_holds_back(tmp_path):
    sketch = Sketch(tmp_path, switch("s", "a"), load("a", 500))
    scenario = sketch.scenario(at(0, trip="line.s_a"), forecast={"error": 0.2})
    expected_kw = 500 * gridmend.load_case(scenario).forecast(0).load_scale[0]
    for share, cause in ((1.02, "held_back"), (0.9, "source")):
        plan = gridmend.plan(scenario | {"ders": [diesel("a", round(share * expected_kw))]})
        assert causes(plan.loads) == {"a": (cause, "der.diesel")}


def test_the_minutes_before_a_switch_closes_go_to_that_switch(tmp_path):
    scenario = two_feeders(tmp_path).scenario(FAULT, hours=2, switches={"times": {"d-c": "90min"}})
    run = in_memory(scenario)
    assert run.summary.unserved_by_cause_kwh == pytest.approx({"switching": 1500, "damage": 600})
    assert set(run.loads.query("cause == 'switching'")["cause_place"]) == {"line.d_c"}


def test_a_load_that_is_repaired_within_a_step_keeps_its_cause(tmp_path):
    events = FAULT, {"at": "20min", "repair": "line.a_b"}
    run = in_memory(two_feeders(tmp_path).scenario(*events, event_timing="exact"))
    assert run.summary.unserved_by_cause_kwh == pytest.approx({"damage": 100})


def test_load_that_a_strategy_leaves_without_reason_is_put_down_to_its_search(tmp_path):
    class Idle:
        def __init__(self, setup):
            pass

        def decide(self, situation, outlook, check):
            return Switching()

    for strategy in ("none", Idle):
        plan = gridmend.plan(two_feeders(tmp_path).scenario(FAULT), strategy=strategy)
        assert causes(plan.loads) == {"b": ("damage", "line.a_b"), "c": ("search", "line.d_c")}


def test_a_fault_that_nobody_has_reported_is_named_all_the_same(tmp_path):
    run = in_memory(two_feeders(tmp_path).scenario(FAULT | {"reported": "3h"}, hours=2))
    assert causes(run.loads[run.loads["step"] == 1]) == {"b": ("damage", "line.a_b")}


def test_an_island_that_trips_is_blamed_on_its_source(tmp_path):
    class Overloads:
        def __init__(self, setup):
            pass

        def decide(self, situation, outlook, check):
            return Switching(start=["der.diesel"])

    sketch = Sketch(tmp_path, switch("s", "a"), load("a", 500))
    scenario = sketch.scenario(
        at(0, trip="line.s_a"), ders=[diesel("a", 300)], controller={"ac_check": False}
    )
    run = in_memory(scenario, strategy=Overloads)
    assert causes(run.loads) == {"a": ("source", "der.diesel")}
    assert run.summary.island_trips == run.steps["island_trips"].sum() >= 1
    assert run.summary.caused_violations == 1


def lifted(scenario, repaired, cause, place):
    limits = scenario["limits"]
    if cause in ("damage", "no_path"):
        return scenario, [*repaired, place]
    if cause == "voltage":
        return scenario | {"limits": limits | NO_LIMITS}, repaired
    assert cause == "loading"
    return scenario | {
        "limits": limits | {"ratings_a": limits["ratings_a"] | {place: 1e5}}
    }, repaired


@pytest.mark.parametrize("seed", range(0, 30, 3))
def test_lifting_one_cause_after_the_other_brings_a_load_back(tmp_path, seed):
    scenario = damaged_case(seed, tmp_path)
    plan = gridmend.plan(scenario)
    assert plan.causes["unserved_kw"].sum() == pytest.approx(plan.demand_kw - plan.served_kw)
    found = causes(plan.loads)
    # Without any limit, exactly the loads that no switching reaches stay dark.
    unlimited = gridmend.plan(scenario | {"limits": NO_LIMITS})
    assert set(causes(unlimited.loads)) == {k for k, v in found.items() if v[0] not in LIMIT_KINDS}
    for name in {why: name for name, why in found.items()}.values():
        changed, repaired, seen = scenario, [], [found[name]]
        while seen[-1]:
            changed, repaired = lifted(changed, repaired, *seen[-1])
            seen.append(causes(gridmend.plan(changed, repaired=repaired).loads).get(name))
            assert seen[-1] not in seen[:-1]


@pytest.mark.parametrize(("seed", "strategy"), list(enumerate(["mpc", "heuristic", "none"] * 2)))
def test_the_causes_of_a_storm_add_up(tmp_path, seed, strategy):
    run = in_memory(storm_case(seed + seed // 3, tmp_path), strategy=strategy)
    by_cause, loads = run.summary.unserved_by_cause_kwh, run.loads
    assert sum(by_cause.values()) == pytest.approx(run.summary.unserved_kwh)
    assert loads.groupby("cause")["unserved_kwh"].sum().to_dict() == pytest.approx(by_cause)
    lost = loads[loads["unserved_kwh"] > 1e-5]
    assert set(lost["cause"]) <= set(KINDS)
    assert lost[["cause_place", "cause_detail"]].notna().all(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_protection_alone_is_what_a_run_without_a_controller_loses(tmp_path, seed):
    scenario = storm_case(seed, tmp_path)
    scenario["switches"] |= {"remote_time": f"{7 * seed}min", "lateral_fuses": seed == 2}
    if seed % 2:
        events = [e | {"at": f"{int(e['at'][:-3]) + 11}min"} for e in scenario["events"]]
        scenario |= {
            "event_timing": "exact",
            "events": [{k: v for k, v in e.items() if k != "expected_repair"} for e in events],
        }
    run = in_memory(scenario, strategy="heuristic")
    lost_kwh = in_memory(scenario, strategy="none").summary.unserved_kwh
    assert protection_alone(run, run.case)["unserved_kwh"].sum() == pytest.approx(lost_kwh)
    assert lost_kwh > 0
