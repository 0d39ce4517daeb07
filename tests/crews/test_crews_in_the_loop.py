"""Planned crews, manual switching and mobile generators in the closed loop, and `dispatch`."""

import math
import random

import numpy as np
import pytest
from random_feeders import STEP_MIN, storm_case
from repair_oracle import Storm
from sketch import Sketch, at, diesel, line, load, switch, tie

import gridmend
from gridmend.cli.main import main
from gridmend.gym import RestorationEnv
from gridmend.strategy import Switching

pytestmark = pytest.mark.slow

CREW = {"count": 1, "travel_time": "30min", "repair_time": "30min", "cut_clear": False}
BOTH = at(0, trip="a-town"), at(0, trip="b-barn")


def two_feeders(folder, *more):
    town = switch("s", "a"), line("a", "town"), load("town", 1000)
    return Sketch(folder, *town, switch("s", "b"), line("b", "barn"), load("barn", 100), *more)


def run(scenario, **keys):
    return gridmend.run(scenario, False, **keys)


def tasks(result):
    return [f"{job.task} {job.element}" for job in result.crews.itertuples()]


@pytest.mark.parametrize(
    ("spare", "first"),
    [
        (line("s", "c"), "line.b_barn"),
        (line("s", "c", extra="normamps=20"), "line.a_town"),  # 1,000 kW take 46 A
        (line("s", "c", 12), "line.a_town"),  # they would leave 0.92 pu
    ],
)
def test_the_plan_counts_on_a_tie_only_if_it_can_carry_the_load(tmp_path, spare, first):
    feeder = two_feeders(tmp_path, spare, tie("c", "town"))
    scenario = feeder.scenario(*BOTH, hours=3, crews=CREW)
    assert gridmend.dispatch(scenario, rehearse=False).crews["element"][0] == first


@pytest.mark.parametrize(("way_out", "first"), [([], "a_town"), ([tie("s", "mill")], "b_barn")])
def test_the_plan_moves_load_with_supply_to_make_room_on_a_tie(tmp_path, way_out, first):
    spare = line("s", "c", extra="normamps=50"), switch("c", "mill"), load("mill", 500)
    feeder = two_feeders(tmp_path, *spare, tie("c", "town"), *way_out)  # 46 A and 23 A
    scenario = feeder.scenario(*BOTH, hours=3, crews=CREW)
    assert gridmend.dispatch(scenario, rehearse=False).crews["element"][0] == f"line.{first}"


@pytest.mark.parametrize(("amps", "first"), [(46.5, "line.a_town"), (50, "line.b_barn")])
def test_the_plan_does_not_leave_the_rule_for_a_path_that_only_just_holds(tmp_path, amps, first):
    # The rule knows of no island, and so takes the town first. Its 1,000 kW draw 46.3 A.
    feeder = two_feeders(tmp_path, line("town", "yard", extra=f"normamps={amps}"))
    scenario = feeder.scenario(*BOTH, hours=3, crews=CREW, ders=[diesel("yard", 1200)])
    assert gridmend.dispatch(scenario, rehearse=False).crews["element"][0] == first


@pytest.mark.parametrize(("kva", "first"), [(10, "line.a_town"), (800, "line.b_barn")])
def test_the_plan_counts_on_the_kvar_of_a_der(tmp_path, kva, first):
    spare = line("s", "c", extra="normamps=50"), tie("c", "town")
    feeder = two_feeders(tmp_path, *spare, load("town", 1, 800, name="motors"))  # 59 A, or 46 A
    ders = [diesel("town", 10, kva=kva, forming=False)]
    scenario = feeder.scenario(*BOTH, hours=3, crews=CREW, ders=ders)
    assert gridmend.dispatch(scenario, rehearse=False).crews["element"][0] == first


@pytest.mark.parametrize(
    ("fuel", "first"), [({}, "line.b_barn"), ({"fuel_kwh": 500}, "line.a_town")]
)
def test_the_plan_counts_on_an_island_for_as_long_as_its_fuel_lasts(tmp_path, fuel, first):
    ders = [diesel("town", 1200, **fuel)]
    scenario = two_feeders(tmp_path).scenario(*BOTH, hours=3, crews=CREW, ders=ders)
    assert gridmend.dispatch(scenario, rehearse=False).crews["element"][0] == first


@pytest.mark.parametrize("seed", range(2))
def test_the_planned_order_is_the_best_of_all(tmp_path, seed):
    storm = Storm.drawn(seed, 5)
    planned = gridmend.dispatch(storm.scenario(tmp_path), rehearse=False).crews["element"]
    assert storm.lost_kwh(storm.order_of(planned)) == pytest.approx(storm.least_kwh())


def test_a_planned_run_keeps_the_times_of_dispatch_and_replays(tmp_path):
    feeder = two_feeders(tmp_path, line("s", "c", extra="normamps=20"), tie("c", "town"))
    keys = {"crews": CREW | {"order": "planned", "repair_time": "20min"}, "event_timing": "exact"}
    scenario = feeder.scenario(*BOTH, hours=2, **keys)
    result = gridmend.run(scenario, tmp_path / "run", report=False)
    assert result.summary.unserved_kwh == pytest.approx((1000 * 50 + 100 * 100) / 60)
    assert gridmend.replay(result.folder).same
    for rehearse in (True, False):
        areas = gridmend.dispatch(scenario, rehearse=rehearse).areas
        assert list(areas["area"]) == ["town", "barn"]
        assert list(areas["restored_min"]) == list(areas["latest_min"]) == [50, 100]


@pytest.mark.parametrize(
    ("seed", "crews", "keys"),
    [
        (1, {"switching": True}, {"switches": {"manual": "all", "manual_time": "10min"}}),
        (2, {"shift": "2h", "rest": "1h"}, {}),
        (3, {}, {"mobile_generators": [{"name": "truck", "kw": 500, "sites": ["b1", "b2"]}]}),
    ],
)
def test_with_exact_estimates_each_load_is_back_when_dispatch_said(tmp_path, seed, crews, keys):
    scenario, rng = storm_case(seed, tmp_path, steps=12) | keys, random.Random(seed)
    damage = [at(0, **{rng.choice(["trip", "fault"]): f"l{k}"}) for k in rng.sample(range(1, 6), 3)]
    crews = crews | {"count": 2, "travel_time": "10min", "repair_time": ["30min", "90min"]}
    scenario |= {"events": damage, "crews": crews | {"order": "planned"}, "event_timing": "exact"}
    scenario["controller"] = {"horizon": "30min"}
    said, result = gridmend.dispatch(scenario), run(scenario)
    said_min = said.loads.set_index("load")["restored_min"].loc[lambda at_min: at_min > 0]
    last_dark = result.loads.query("outage_min > 0.03").groupby("load", observed=True)["step"].max()
    assert dict(np.ceil(said_min / STEP_MIN) - 1) == dict(last_dark) and len(said_min) > 1
    assert set(said_min.round(3)) <= set(result.timeline["at_min"].round(3))
    crews_done_min = result.crews.query("task != 'connect'")["done_min"]
    assert sorted(said.crews["done_min"]) == pytest.approx(sorted(crews_done_min))


def test_in_a_range_a_task_that_misses_its_shift_goes_to_another_crew(tmp_path):
    crews = CREW | {"repair_times": {"a-town": ["10min", "90min"]}}
    crews |= {"groups": [{"count": 1, "start": "200min"}]}
    scenario = two_feeders(tmp_path).scenario(*BOTH, hours=12, crews=crews, event_timing="exact")
    town_min = gridmend.load_case(scenario).course.jobs[0].done_min
    crews["shift"] = f"{math.ceil(town_min) + 60}min"  # The barn just fits in after the town.
    barn = gridmend.dispatch(scenario, rehearse=False).areas.set_index("area").loc["barn"]
    assert [barn["restored_min"], barn["latest_min"]] == pytest.approx([town_min + 60, 200 + 60])


def test_foresight_tells_the_times_of_the_planned_order_and_not_of_the_rules(tmp_path):
    feeder = two_feeders(tmp_path, line("s", "c", extra="normamps=20"), tie("c", "town"))
    keys = {"crews": CREW | {"order": "planned"}, "controller": {"foresight": True}}
    simulation = gridmend.Simulation(feeder.scenario(*BOTH, hours=3, **keys))
    simulation.step()
    assert simulation.situation.period.damage.expected_repair_min == {"line.b_barn": 120}


def test_one_crew_makes_the_operations_of_a_sheet_one_after_the_other(tmp_path):
    elements = switch("s", "a"), line("a", "b"), switch("b", "c"), tie("s", "c"), load("c", 600)
    switches = {"manual": ["b-c", "s-c"], "manual_time": "10min"}
    crews = CREW | {"switching": True, "repair_time": "5h"}
    scenario = Sketch(tmp_path, *elements).scenario(
        at(0, fault="a-b"), hours=2, crews=crews, switches=switches
    )
    result = run(scenario)
    assert tasks(result) == ["open line.b_c", "close line.s_c", "repair line.a_b"]
    ordered = result.actions[result.actions["by"] == "controller"]
    assert list(ordered["at_min"]) == list(result.crews["done_min"][:2]) == [40, 80]
    assert result.summary.unserved_kwh == pytest.approx(600 * 80 / 60)
    planned = gridmend.dispatch(scenario, rehearse=False)
    assert tasks(planned) == tasks(result) and list(planned.areas["restored_min"]) == [80]
    assert list(planned.switching["by"]) == ["crew 1", "crew 1"]
    linked = run(scenario | {"communication": {"delay": "5s", "loss": "10%"}})
    assert tasks(linked) == tasks(result)
    assert linked.summary.unserved_kwh == pytest.approx(600 * 80 / 60, abs=600 * 2 / 60)


def in_a_hurricane(tmp_path, at_hour, **crews):
    """A trip with a manual tie behind it. The storm lasts for two hours around `at_hour`."""
    places = [f"SetBusXY {bus} x={x} y=0" for bus, x in (("s", 0), ("a", 1), ("b", 2))]
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b"), tie("s", "b"), load("b", 100))
    (tmp_path / "sketch.dss").write_text(feeder.script + "\n".join(places))
    storm = {
        "kind": "hurricane",
        "at": f"{at_hour}h",
        "duration": "2h",
        "peak_wind_m_s": 50,
        "offset_m": 30000,
    }
    return feeder.scenario(
        at(1, trip="a-b"),
        hours=2 + at_hour,
        geography={"metres_per_unit": 100},
        hazards=[storm | {"fragility": {"median": 500, "beta": 0.1}}],
        switches={"manual": ["s-b"], "manual_time": "20min"},
        crews={"max_wind_m_s": 18} | crews,
        step="30min",
        controller={"horizon": "30min"},
    )


@pytest.mark.parametrize("error", [0, 0.5])
def test_a_manual_switch_waits_for_the_wind_without_any_crew(tmp_path, error):
    result = run(in_a_hurricane(tmp_path, 1, estimate_error=error))
    assert list(result.summary.unserved_by_cause_kwh) == ["switching"]
    actions = result.actions
    assert list(actions.loc[actions["action"] == "close", "at_min"]) == [140]


def situation_in(scenario, step, **keys):
    simulation = gridmend.Simulation(scenario | keys, record=False)
    for _ in range(step):
        simulation.step()
    return simulation.situation


def test_the_controller_hears_of_no_later_wind_and_of_no_true_end(tmp_path):
    later = in_a_hurricane(tmp_path, 6, **CREW)
    assert situation_in(later, 2).crews.unsafe == ()
    (foreseen,) = situation_in(later, 2, controller={"foresight": True}).crews.unsafe
    assert 300 <= foreseen.from_min < foreseen.until_min == 420
    told = situation_in(in_a_hurricane(tmp_path, 1, **CREW, estimate_error=0.5), 2)
    (spell,) = told.crews.unsafe
    assert told.memory.earliest_min == {"line.s_b": spell.until_min} and spell.until_min != 120


def test_a_mobile_generator_forms_an_island_and_moves_on_with_its_fuel(tmp_path):
    unit = {"name": "truck", "kw": 1200, "sites": ["town", "barn"], "fuel_kwh": 3000}
    crews = CREW | {"repair_time": "90min", "repair_times": {"b-barn": "9h"}}
    scenario = two_feeders(tmp_path).scenario(*BOTH, hours=4, crews=crews, mobile_generators=[unit])
    result = run(scenario)
    journeys = result.crews[result.crews["task"] == "connect"]
    assert list(journeys["element"]) == ["der.truck_town", "der.truck_barn"]
    assert list(journeys["done_min"]) == [60, 180]
    assert list(result.steps["served_kw"]) == pytest.approx([0, 1000, 1000, 1100])
    assert list(result.ders["stored_kwh"][-2:]) == pytest.approx([0, 3000 - 1100], abs=1)
    assert "source" not in result.summary.unserved_by_cause_kwh
    assert run(scenario, strategy="none").crews["task"].eq("repair").all()


def test_a_strategy_gives_orders_and_a_wrong_one_takes_no_time(tmp_path):
    simulation = gridmend.Simulation(two_feeders(tmp_path).scenario(*BOTH, hours=2, crews=CREW))
    with pytest.raises(gridmend.InputError, match='crew "7", but the scenario has only crew 1'):
        simulation.step(Switching(crews={7: ["line.b_barn"]}))
    simulation.step(Switching(crews={1: ["line.b_barn"]}))
    assert [report.elements for report in simulation.situation.crews.damage] == [("line.a_town",)]


def test_an_agent_gives_orders(tmp_path):
    env = RestorationEnv(two_feeders(tmp_path).scenario(*BOTH, hours=2, crews=CREW), crews=True)
    observation, info = env.reset(seed=0)
    barn = env.order_names[1].index("line.b_barn")
    assert info["action_mask"]["crews"][0].sum() == 3 and observation["work_left"].sum() == 0.5
    assert env.action_space.sample(info["action_mask"]) in env.action_space
    env.step(env.expert_action("none") | {"crews": [barn]})
    assert env.simulation.situation.period.damage.names == {"line.a_town"}


def test_dispatch_knows_no_later_damage_and_gives_a_range(tmp_path, capsys):
    feeder = two_feeders(tmp_path)
    crews = CREW | {"repair_time": ["1h", "3h"]}
    scenario = feeder.scenario(BOTH[0], at(1, trip="b-barn"), hours=4, crews=crews, step="10min")
    result = gridmend.dispatch(scenario, rehearse=False)
    town = result.areas.set_index("area").loc["town"]
    assert result.damage == ("trip line.a_town",) and tasks(result) == ["repair line.a_town"]
    assert 90 <= town["earliest_min"] <= town["restored_min"] <= town["latest_min"] <= 210
    assert town["latest_min"] - town["earliest_min"] >= 60
    gridmend.load_case(scenario).save(tmp_path / "saved")
    with pytest.raises(SystemExit, match="0"):
        file, folder = tmp_path / "saved" / "scenario.yaml", tmp_path / "out"
        main(["dispatch", str(file), "--no-rehearse", "-o", str(folder)])
    assert "Crew 1  repair line.a_town" in capsys.readouterr().out
    assert "Times of restoration" in (folder / "dispatch.html").read_text()
    with pytest.raises(gridmend.InputError, match="the file exists"):
        gridmend.dispatch(scenario, folder)
    with pytest.raises(gridmend.InputError, match="nobody to dispatch"):
        gridmend.dispatch(feeder.scenario(*BOTH))
