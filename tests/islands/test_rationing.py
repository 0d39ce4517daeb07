"""Rationing over days, rotating outages, load steps and a user's own stock, worked out by hand."""

import numpy as np
import pytest
from sketch import Sketch, at, battery, diesel, load, served_kw, switch

import gridmend
from gridmend.feeders_dss.errors import InputError
from gridmend.optimizer.models.expected_outage import chance_of_lasting
from gridmend.optimizer.models.islands import Island
from gridmend.optimizer.models.load_classes import _worth
from gridmend.reporting.run.endurance import endurance
from gridmend.strategy import OpenMpc

SHED = {"shedding": "continuous", "weights": {"clinic": 10}}


def cut_off(hours=None, line="s-a"):
    return at(0, trip=line) | ({"expected_repair": f"{hours}h"} if hours else {})


def run(feeder, *events, **keys):
    return gridmend.run(feeder.scenario(*events, **keys), False)


def served(result, name):
    return result.loads.loc[result.loads["load"] == f"load.{name}", "served_kw"].to_numpy()


@pytest.fixture
def town(tmp_path):
    loads = load("a", 100, name="clinic"), load("a", 300, name="homes")
    return Sketch(tmp_path, switch("s", "a"), *loads)


@pytest.mark.parametrize("weight", [1.5, 10])
def test_fuel_goes_to_the_higher_weight_until_a_repair_that_is_days_away(town, weight):
    loads = SHED | {"weights": {"clinic": weight}}
    plan = town.plan(cut_off(96), ders=[diesel("a", 500, fuel_kwh=9600)], loads=loads)
    assert served_kw(plan) == pytest.approx({"clinic": 100}, abs=0.1)


def test_an_announced_delivery_frees_the_fuel(town):
    ders = [diesel("a", 500, fuel_kwh=9600, expected_refuel=["12h"])]
    assert town.plan(cut_off(96), ders=ders, loads=SHED).served_kw == pytest.approx(400)


def test_charge_is_kept_for_the_night_although_the_day_has_sun_enough(town):
    """At 18:00, twelve dark hours take 1,200 kWh for the clinic. The mean sun would cover all."""
    ders = [battery("a", 500, 1200, efficiency=1)]
    ders += [{"name": "pv", "kind": "pv", "bus": "a", "kw": 3000}]
    keys = {"ders": ders, "loads": SHED, "start": "18:00", "controller": {"horizon": "72h"}}
    assert served_kw(town.plan(cut_off(72), **keys)) == pytest.approx({"clinic": 100}, abs=0.1)


def test_each_island_rations_its_own_stock(tmp_path):
    loads = [load(bus, 100, name=bus + name) for bus in "ab" for name in ("clinic", "homes")]
    feeder = Sketch(tmp_path, switch("s", "a"), switch("s", "b"), *loads)
    ders = [diesel("a", 500, "one", fuel_kwh=2400), diesel("b", 500, "two", fuel_kwh=9000)]
    keys = {"ders": ders, "loads": {"shedding": "breaker", "weights": {"aclinic": 5, "bclinic": 5}}}
    plan = feeder.plan(cut_off(24), cut_off(24, "s-b"), **keys)
    assert set(served_kw(plan)) == {"aclinic", "bclinic", "bhomes"}


def test_no_energy_is_kept_for_a_load_that_the_network_cannot_carry(tmp_path):
    """The clinic's 350 kW lie on one phase, on which the diesel can give 300."""
    elements = load("a", 350, phases="1", name="clinic"), load("a", 300, name="homes")
    keys = {"ders": [diesel("a", 900, fuel_kwh=2000)], "loads": SHED | {"shedding": "breaker"}}
    plan = Sketch(tmp_path, switch("s", "a"), *elements).plan(cut_off(48), **keys)
    assert set(served_kw(plan)) == {"homes"}


@pytest.mark.slow
def test_fuel_is_rationed_where_many_switches_narrow_the_search(tmp_path):
    streets = [part for k in range(45) for part in (switch("a", f"b{k}"), load(f"b{k}", 10))]
    feeder = Sketch(tmp_path, switch("s", "a"), load("a", 100, name="clinic"), *streets)
    plan = feeder.plan(cut_off(24), ders=[diesel("a", 700, fuel_kwh=2400)], loads=SHED)
    assert served_kw(plan) == pytest.approx({"clinic": 100}, abs=0.1)


def test_a_cell_on_the_way_counts_with_the_load_behind_it():
    """Cell 1 lies between the source and a clinic, and cell 3 is a branch of homes."""
    island = Island([-1, 0, 1, 0], np.arange(4), np.arange(4), [], [], 0)
    weights, kw = np.array([20.0, 1, 10, 1]), np.array([50.0, 200, 100, 300])
    assert _worth(island, np.zeros(4, bool), weights, kw) == pytest.approx([20, 4, 4, 1])


def test_the_chance_of_lasting_has_the_expected_time_as_its_mean():
    hours = np.arange(0.005, 5000, 0.01)
    assert 0.01 * chance_of_lasting(hours, 4).sum() == pytest.approx(4, rel=1e-3)


@pytest.mark.slow
def test_an_outage_that_has_lasted_is_expected_to_last_longer(town):
    """The clinic is worth fuel for (10 ** 0.5 - 1) m hours ahead, with m = 1 h + the time so far.

    After t hours 2,000 - 400 t kWh are left and 216 (1 + t) are wanted, so the homes go off before
    the fourth hour. With m = 1 h throughout they would stay on into the fifth.
    """
    keys = {"ders": [diesel("a", 500, fuel_kwh=2000)], "controller": {"expected_outage": "1h"}}
    result = run(town, cut_off(), hours=5, loads=SHED, **keys)
    assert served(result, "homes")[[0, 1, 4]] == pytest.approx([300, 300, 0], abs=0.5)
    assert served(result, "homes")[3] < 100
    assert served(result, "clinic") == pytest.approx([100] * 5)


@pytest.mark.slow
def test_the_reserve_for_a_late_repair_costs_up_to_3_per_cent_and_the_report_has_the_hours(town):
    """With the repair on time, 8 h take 3,200 kWh, of which the homes must lose 2,200."""
    keys = {"ders": [diesel("a", 500, fuel_kwh=1000)], "loads": SHED, "step": "2h", "hours": 8}
    result = run(town, cut_off(8), **keys)
    assert result.summary.weighted_unserved_kwh == pytest.approx(1.025 * 2200, abs=0.005 * 2200)
    assert "keeps its fuel for later" in " ".join(result.loads["cause_detail"].dropna())
    (row,) = endurance(result, gridmend.load_case(town.scenario(**keys)), result.nodes).itertuples()
    assert (row.load, row.held_h) == ("load.clinic", 8)
    assert row.at_best == "10 h"


@pytest.mark.slow
def test_a_generator_stops_while_sun_and_battery_carry_the_island(town):
    sun = {"name": "pv", "kind": "pv", "bus": "a", "kw": 450, "profile": "constant"}
    ders = [diesel("a", 500, fuel_kwh=9e4, idle_fuel_kw=20), battery("a", 500, 100), sun]
    events = cut_off(3), at(0, trip="der.battery"), at(1, repair="der.battery")
    table = run(town, *events, hours=3, ders=ders).ders.query("der == 'der.diesel'")
    assert list(table["forming"]) == [True, False, False]
    assert list(table["stored_kwh"]) == pytest.approx([9e4 - 20] * 3, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("shedding", ["breaker", "none"])
def test_loads_of_equal_weight_take_turns_of_the_least_length(tmp_path, shedding):
    """The diesel carries the clinic and one of three streets."""
    sizes_kw = {"x": 100, "y": 90, "z": 80}
    streets = [part for bus, kw in sizes_kw.items() for part in (switch("a", bus), load(bus, kw))]
    feeder = Sketch(tmp_path, switch("s", "a"), load("a", 50, name="clinic"), *streets)
    loads = SHED | {"shedding": shedding, "rotation": {"min_on": "2h"}}
    result = run(feeder, cut_off(), hours=6, ders=[diesel("a", 160)], loads=loads)
    for bus in sizes_kw:
        assert np.diff(np.flatnonzero(served(result, bus))).tolist() == [1]
    assert served(result, "clinic").all()


@pytest.mark.slow
def test_rotation_spreads_scarce_fuel_over_the_outage(tmp_path):
    """The fuel is good for half of the demand, and the diesel could carry both streets."""
    feeder = Sketch(tmp_path, switch("s", "a"), *(load("a", 100, name=name) for name in "xy"))
    keys = {"ders": [diesel("a", 300, fuel_kwh=810)], "hours": 8}
    result = run(feeder, cut_off(8), loads={"shedding": "breaker", "rotation": {}}, **keys)
    for name in "xy":
        assert (served(result, name) > 0).reshape(2, 4).sum(axis=1).tolist() == [2, 2]


def test_rotation_is_refused_where_loads_are_shed_in_shares(town):
    with pytest.raises(InputError, match="whole loads take turns"):
        gridmend.load_case(town.scenario(loads=SHED | {"rotation": {}}))


@pytest.mark.slow
@pytest.mark.parametrize("step", ["1h", "15min"])
def test_load_steps_follow_a_minute_apart_whatever_the_step(town, step):
    keys = {"ders": [diesel("a", 500, load_step_kw=150)], "loads": SHED, "duration": step}
    result = run(town, cut_off(), step=step, **keys)
    assert result.summary.unserved_kwh == pytest.approx((250 + 100) / 60, rel=0.01)
    assert result.summary.ac_violations == 0


@pytest.mark.slow
def test_a_stock_of_the_users_is_shared_out_over_the_outage(town):
    levels = []

    def gas(model):
        levels.append(left_kwh := 4800 - model.situation.der_kwh[0])
        model.add_stock("gas", left_kwh, [p.hours * p.der_kw["diesel"] for p in model.periods])

    scenario = town.scenario(cut_off(48), hours=2, ders=[diesel("a", 500)], loads=SHED)
    result = gridmend.run(scenario, False, strategy=OpenMpc(gas))
    assert list(result.steps["served_kw"]) == pytest.approx([100, 100], abs=0.5)
    assert levels[-1] == pytest.approx(4700, abs=0.5)
