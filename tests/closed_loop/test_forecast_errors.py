"""Wrong forecasts: the reserve, measuring again, and what looking ahead is worth."""

import math

import numpy as np
import pytest
from sketch import Sketch, at, battery, diesel, line, load, switch, tie

import gridmend
from gridmend.scenarios.load import load_case

TRIP = at(0, trip="s-a")
SHEDDING = {"shedding": "continuous"}


@pytest.fixture
def town(tmp_path):
    return Sketch(tmp_path, line("s", "a"), *(load("a", 200, name=f"home{k}") for k in range(5)))


def run(feeder, *events, **keys):
    return gridmend.run(feeder.scenario(*events, **keys), False)


def test_errors_have_the_declared_size_share_and_persistence(town):
    forecast = {"error": 0.1, "independent": 0.36, "persistence": "2h"}
    case = load_case(town.scenario(forecast=forecast))
    errors = np.array([case.forecast(step).load_scale - 1 for step in range(3000)])
    assert errors.std() == pytest.approx(0.1, rel=0.06)
    assert np.corrcoef(errors[:, 0], errors[:, 1])[0, 1] == pytest.approx(0.64, abs=0.05)
    assert np.corrcoef(errors[1:, 0], errors[:-1, 0])[0, 1] == pytest.approx(
        math.exp(-0.5), abs=0.05
    )


@pytest.mark.parametrize("strategy", ["mpc", "heuristic"])
@pytest.mark.parametrize("harder", [{}, {"independent": 0.8, "persistence": "3h"}])
def test_an_island_is_picked_up_in_stages_and_ends_full(town, strategy, harder):
    keys = {"ders": [diesel("a", 600, kva=800)], "loads": SHEDDING, "hours": 2}
    keys |= {"forecast": {"error": 0.1, **harder}, "controller": {"strategy": strategy}}
    for seed in range(4):
        result = run(town, TRIP, seed=seed, **keys)
        assert result.summary.island_trips == 0
        assert list(result.steps["served_kw"]) == pytest.approx([600, 600], rel=0.01)
        assert result.summary.unserved_kwh == pytest.approx(800, rel=0.02)


def test_a_strategy_without_a_reserve_trips_the_same_island(town):
    keys = {"ders": [diesel("a", 600, kva=800)], "loads": SHEDDING, "forecast": {"error": 0.1}}
    runs = (run(town, TRIP, seed=seed, controller={"strategy": "vts"}, **keys) for seed in range(4))
    assert sum(result.summary.island_trips for result in runs) > 0


def test_without_an_error_there_is_no_reserve(town):
    result = run(town, TRIP, ders=[diesel("a", 600, kva=800)], loads=SHEDDING)
    assert list(result.timeline["served_kw"]) == pytest.approx([600], rel=0.002)


def test_loads_with_supply_show_the_error_of_their_profile(tmp_path):
    """The island fits within 1 %, so only a corrected forecast lets it be picked up whole."""
    feeder = Sketch(tmp_path, line("s", "a"), line("s", "b"), load("a", 990), load("b", 50))
    for seed in range(4):
        keys = {"ders": [diesel("a", 1000, kva=1200)], "forecast": {"error": 0.2}, "seed": seed}
        assert run(feeder, TRIP, **keys).summary.unserved_kwh == 0


@pytest.mark.parametrize("strategy", ["mpc", "heuristic"])
def test_a_transfer_onto_unmeasured_load_is_measured_and_undone_if_too_much(tmp_path, strategy):
    """The line carries 1,477 kW at 0.95 pu. Nothing has supply before, so nothing is measured."""
    elements = line("s", "a", 5), line("s", "b"), tie("a", "b"), load("a", 1400), load("b", 100)
    feeder = Sketch(tmp_path, *elements)
    events = at(0, trip="source"), at(0, trip="s-b"), at(1, repair="source")
    keys = {"hours": 2, "forecast": {"error": 0.1}, "controller": {"strategy": strategy}}
    tried = 0
    for seed in range(6):
        result = run(feeder, *events, seed=seed, **keys)
        assert (result.steps["served_kw"][1], result.summary.ac_violations) == (1400, 0)
        tried += "line.a_b" in set(result.actions["element"])
    assert tried


def test_a_full_battery_without_room_for_both_errors_is_set_for_the_likely_load(tmp_path):
    """It spans 100 kW, and the reserve is about 70 kW either way."""
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 800))
    ders = [battery("a", 100, 400, soc=1), diesel("a", 2000, forming=False)]
    runs = [run(feeder, TRIP, ders=ders, forecast={"error": 0.03}, seed=seed) for seed in range(4)]
    assert [result.summary.island_trips for result in runs] == [0] * 4


class TestABatteryAndAHospital:
    """400 kWh carry the hospital for four hours, or it and the homes for one."""

    @pytest.fixture
    def lost_kwh(self, tmp_path):
        feeder = Sketch(tmp_path, line("s", "a"), load("a", 100, name="hospital"), load("a", 300))
        stored = battery("a", 500, 400, soc=1, min_soc=0, efficiency=1, kva=600)
        keys = {"ders": [stored], "loads": SHEDDING | {"weights": {"load.hospital": 5}}, "hours": 4}

        def weighted(repair_h, **controller):
            result = run(feeder, TRIP, at(repair_h, repair="s-a"), controller=controller, **keys)
            return result.summary.weighted_unserved_kwh

        return weighted

    def test_energy_is_kept_for_an_outage_that_is_expected_to_last(self, lost_kwh):
        assert lost_kwh(4) == pytest.approx(4 * 300, rel=0.01)
        assert lost_kwh(4, horizon="0min") == pytest.approx(3 * 800, rel=0.01)

    def test_it_is_spent_on_one_that_is_expected_to_end(self, lost_kwh):
        assert lost_kwh(1, expected_outage="20min") == pytest.approx(0, abs=3)

    def test_foresight_is_right_either_way(self, lost_kwh):
        assert lost_kwh(1, foresight=True) == pytest.approx(0, abs=3)
        assert lost_kwh(4, foresight=True) == pytest.approx(4 * 300, rel=0.01)


@pytest.mark.parametrize(("crews_start", "lost_kw"), [("0h", 0), ("9h", 300)])
def test_a_suspected_fault_is_expected_to_last_until_a_crew_is_free(tmp_path, crews_start, lost_kw):
    """400 kWh carry the hospital for four hours, or it and the homes for one."""
    elements = switch("s", "x"), line("x", "y"), switch("y", "a"), load("x", 0.001)
    feeder = Sketch(tmp_path, *elements, load("a", 100, name="hospital"), load("a", 300))
    keys = {"ders": [battery("a", 500, 400, soc=1, min_soc=0, efficiency=1, kva=600)]}
    keys |= {"loads": SHEDDING | {"weights": {"load.hospital": 5}}}
    keys |= {"crews": {"count": 1, "start": crews_start, "travel_time": "10min"}}
    result = run(feeder, at(0, fault="x-y", reported="30min"), step="15min", **keys)
    assert 400 - result.steps["served_kw"][0] == pytest.approx(lost_kw, abs=5)


def test_foresight_keeps_energy_for_damage_that_is_still_to_come(tmp_path):
    """The battery could serve the homes now through the switch, or the hospital later."""
    elements = line("s", "h"), switch("h", "a"), load("h", 100), load("a", 300)
    feeder = Sketch(tmp_path, *elements)
    keys = {"ders": [battery("h", 500, 200, soc=1, min_soc=0, efficiency=1, kva=600)], "hours": 3}
    keys |= {"loads": SHEDDING | {"weights": {"load.h": 9}}}
    keys |= {"limits": {"sources_kva": {"source": 200}}}
    events = at(0, trip="s-h"), at(1, repair="s-h"), at(2, trip="s-h"), at(3, repair="s-h")
    blind, told = (
        run(
            feeder, *events, controller={"foresight": foresight, "expected_outage": "10min"}, **keys
        )
        for foresight in (False, True)
    )
    assert told.summary.weighted_unserved_kwh == pytest.approx(300 + 200 + 300, rel=0.01)
    assert blind.summary.weighted_unserved_kwh == pytest.approx(200 + 200 + 1200, rel=0.01)


@pytest.mark.parametrize(("foresight", "lost_kwh"), [(False, 200), (True, 0)])
def test_foresight_charges_a_battery_before_the_first_damage(tmp_path, foresight, lost_kwh):
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 100))
    empty = battery("a", 150, 400, soc=0, min_soc=0, efficiency=1, kva=200)
    keys = {"ders": [empty], "loads": SHEDDING, "controller": {"foresight": foresight}}
    result = run(feeder, at(2, trip="s-a"), hours=4, **keys)
    assert result.summary.unserved_kwh == pytest.approx(lost_kwh, abs=2)


def test_a_battery_is_not_kept_for_a_later_that_never_comes():
    stored = {"name": "b", "kind": "battery", "bus": "a3", "kw": 300, "kwh": 400, "forming": True}
    keys = {"ders": [stored], "loads.shedding": "continuous", "duration": "1h"}
    result = gridmend.run(
        "tiny", False, overrides=keys | {"switches.operable": ["breaker_a", "section_a"]}
    )
    assert result.ders["p_kw"].max() > 250


def test_foresight_closes_onto_no_unreported_fault(tmp_path):
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b"), load("b", 100))
    fault = at(0, fault="a-b", reported="9h")
    blind, told = (run(feeder, fault, controller={"foresight": f}).actions for f in (False, True))
    assert ("close" in set(blind["action"]), "close" in set(told["action"])) == (True, False)
