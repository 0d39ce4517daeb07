"""Fuel: its keys, its account in the plant, and a generator that runs dry."""

import pytest
from scenario_helpers import problems_of
from sketch import KV, Sketch, at, diesel, line, load, switch

import gridmend
from gridmend.cosim.plant.plant import Plant
from gridmend.cosim.plant.unattended import work_through
from gridmend.feeders_dss.errors import InputError
from gridmend.feeders_dss.grid.network import Network
from gridmend.scenarios.load import load_case

CUT_OFF = at(0, trip="s-a")


@pytest.fixture
def village(tmp_path):
    return Sketch(tmp_path, switch("s", "a"), line("a", "b", 0.001), load("b", 300))


def ordered_to_run(scenario):
    """The record of each step, with the diesel under a standing order to form its island."""
    case = load_case(scenario)
    plant = Plant(case, Network(case.feeder))
    for step in range(case.steps):
        plant.begin(step, [vars(event) for event in case.events if event.step == step])
        yield work_through(plant, {"der.diesel": True}, lambda state: state)


def test_the_plant_stops_a_generator_in_the_minute_that_it_runs_dry(village):
    # At half load it burns 100 + (1 - 100 / 600) * 300 = 350 kW, so 525 kWh last 90 minutes.
    ders = [diesel("a", 600, fuel_kwh=525, idle_fuel_kw=100)]
    events = CUT_OFF, at(3, refuel="der.diesel")
    steps = list(ordered_to_run(village.scenario(*events, hours=4, ders=ders)))
    assert [s["stored_kwh"][0] for s in steps] == pytest.approx([175, 0, 0, 175], abs=0.1)
    assert [s["unserved_kwh"][0] for s in steps] == pytest.approx([0, 150, 300, 0], abs=0.1)
    assert steps[1]["island_trips"] == ["der.diesel"]


def test_a_generator_of_the_file_burns_its_fuel_down_to_its_reserve(tmp_path):
    unit = f"New Generator.g bus1=a kv={KV} kw=100 pf=1 usefuel=yes fuelkwh=500 %fuel=50"
    feeder = Sketch(tmp_path, switch("s", "a"), load("a", 300), unit)
    scenario = feeder.scenario(hours=3, controller={"strategy": "none"})
    ders = gridmend.run(scenario, tmp_path / "run", report=False).ders
    assert list(ders["p_kw"]) == pytest.approx([100, 50, 0], abs=0.1)
    assert list(ders["stored_kwh"]) == pytest.approx([150, 100, 100], abs=0.1)  # %reserve is 20


def test_a_dry_generator_forms_no_island_even_for_the_sun(village):
    sun = {"name": "pv", "kind": "pv", "bus": "b", "kw": 900, "profile": "constant"}
    assert village.plan(CUT_OFF, ders=[diesel("a", 600, fuel_kwh=0), sun]).served_kw == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fuel_kwh": -5}, r"fuel_kwh: .*0"),
        ({"kind": "pv", "forming": False, "fuel_kwh": 5}, "applies to diesel, and this is pv"),
        ({"idle_fuel_kw": 5}, "needs a tank"),
        ({"fuel_kwh": 5, "idle_fuel_kw": 600}, "no less than the 600 kW"),
    ],
)
def test_fuel_that_makes_no_sense_is_refused(village, keys, message):
    with pytest.raises(InputError, match=message):
        load_case(village.scenario(ders=[diesel("a", 600, **keys)]))


def test_only_a_tank_can_be_refuelled(tmp_path):
    (problem,) = problems_of(tmp_path, "events: [{at: 1h, refuel: source}]")
    assert "has no tank" in problem
