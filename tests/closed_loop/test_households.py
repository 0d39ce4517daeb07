"""Households in the closed loop, in a plan, and in someone else's mosaik world."""

import json
import math

import mosaik
import mosaik_api_v3
import numpy as np
import pytest
from random_feeders import STEP_MIN, storm_case
from rule_checker import Replay, assert_energy_adds_up, assert_power_balances, solve_export
from sketch import Sketch, at, diesel, line, load, switch, tie

import gridmend
from gridmend.optimizer.solvers import session as solver

TRIP = at(0, trip="line.s_a")
HEAT = {"profiles": {"heat": {"values": [35] * 24, "step": "1h"}}}
TEN = {"count": 10, "spread": 0, "outdoor_profile": "heat"}
"""At night. To stay at 23.5 degrees each draws (35 - 23.5) / 2.5 / 3 kW."""
COOLING_KW = 11.5 / 7.5
KEPT = math.exp(-1 / 5)


@pytest.fixture
def feeder(tmp_path):
    return Sketch(tmp_path, line("s", "a"), load("a", 100))


def test_homes_come_on_top_of_their_load_and_are_no_part_of_its_demand(feeder):
    run = feeder.run(households=TEN, **HEAT)
    assert run.steps["drawn_kw"][0] == pytest.approx(100 + 10 * COOLING_KW, abs=1e-3)
    assert (run.summary.demand_kwh, run.summary.served_kwh) == (100, 100)
    assert list(run.homes["indoor_c"]) == pytest.approx([23.5] * 10)
    assert run.summary.comfort_violations == 0


def test_homes_without_supply_drift_and_then_cool_as_fast_as_they_can(feeder):
    run = feeder.run(TRIP, at(2, repair="line.s_a"), hours=3, households=TEN, **HEAT)
    dark_c = [35 - 11.5 * KEPT, 35 - 11.5 * KEPT**2]
    cooled_c = 12.5 + (dark_c[1] - 12.5) * KEPT  # 3 kW would hold 35 - 3 * 3 * 2.5 degrees
    home = run.homes[run.homes["home"] == 0]
    assert list(home["indoor_c"]) == pytest.approx([*dark_c, cooled_c])
    assert list(home["drawn_kw"]) == pytest.approx([0, 0, 3])
    assert run.summary.unserved_kwh == 200
    assert run.summary.comfort_violations == 10
    assert run.summary.discomfort_degree_h == pytest.approx(10 * (dark_c[1] - 26))


def test_homes_that_are_dark_for_a_part_of_the_step_run_for_the_rest(tmp_path):
    feeder = Sketch(tmp_path, switch("s", "a"), tie("s", "a", name="tie"), load("a", 100))
    run = feeder.run(TRIP, households=TEN, switches={"remote_time": "15min"}, **HEAT)
    assert list(run.homes["supplied"]) == pytest.approx([0.75] * 10)
    assert list(run.homes["cooling_kw"]) == pytest.approx([0.75 * COOLING_KW] * 10)


@pytest.mark.parametrize("strategy", ["mpc", "heuristic"])
class TestAnIslandOf80Kw:
    """For an hour the homes can do without cooling, and each battery can give 3 kW."""

    def keys(self, strategy, **households):
        keys = {"ders": [diesel("a", 80)], "controller": {"strategy": strategy, "horizon": "1h"}}
        return keys | HEAT | {"households": TEN | households}

    def test_the_homes_give_just_what_it_takes_to_serve_the_load(self, feeder, strategy):
        run = feeder.run(TRIP, **self.keys(strategy))
        assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)
        assert run.homes["drawn_kw"].sum() == pytest.approx(-20, abs=0.1)
        assert list(run.homes["cooling_kw"]) == pytest.approx([0] * 10)
        assert list(run.homes["stored_kwh"]) == pytest.approx([8 - 2 / 0.95] * 10, abs=0.02)
        assert_power_balances(run, 0, solve_export(run, 0))

    def test_homes_that_are_not_flexible_are_shed_with_their_load(self, feeder, strategy):
        keys = self.keys(strategy, flexible=0)
        result = feeder.plan(TRIP, loads={"shedding": "continuous"}, **keys)
        share = 80 / (100 + 10 * COOLING_KW)
        assert result.served_kw == pytest.approx(100 * share, abs=0.1)
        assert result.loads["homes_kw"][0] == pytest.approx(10 * COOLING_KW * share, abs=0.1)

    def test_a_plan_names_the_set_points(self, feeder, strategy):
        result = feeder.plan(TRIP, **self.keys(strategy))
        assert result.loads["homes_preferred_kw"][0] == pytest.approx(10 * COOLING_KW)
        assert result.loads["homes_kw"][0] == pytest.approx(-20, abs=0.1)
        assert "household set-points: 1" in result.sheet["settings"][0]


def test_the_fallback_asks_the_homes_before_it_stops_an_island(feeder, monkeypatch):
    solve, steps = solver.HighsSession.solve, []

    def only_at_first(*arguments, **keys):
        if steps:
            raise solver.SolverError("out of memory")
        return solve(*arguments, **keys)

    monkeypatch.setattr(solver.HighsSession, "solve", only_at_first)
    scenario = feeder.scenario(TRIP, hours=2, ders=[diesel("a", 95)], households=TEN, **HEAT)
    run = gridmend.run(
        scenario, feeder.folder / "run", progress=lambda *_: steps.append(1), report=False
    )
    assert (run.steps["fallback"][1], run.summary.unserved_kwh) == ("shed", 0)


@pytest.mark.parametrize(("seed", "strategy"), [(2, "mpc"), (4, "heuristic"), (5, "none")])
def test_in_a_storm_homes_draw_what_the_plant_sees_and_keep_to_their_offer(
    seed, strategy, tmp_path
):
    scenario = storm_case(seed, tmp_path, steps=5) | {"households": {"count": 150, "flexible": 90}}
    run = gridmend.run(scenario, tmp_path / "run", strategy=strategy, report=False)
    Replay(run).check()
    assert_energy_adds_up(run, STEP_MIN / 60)
    homes = run.homes
    for end, side in (("low_kw", 1), ("high_kw", -1)):
        assert np.all(side * (homes["drawn_kw"] - homes["supplied"] * homes[end]) >= -1e-9)
    unasked = homes[~homes["flexible"] | (strategy == "none")]
    assert np.allclose(unasked["drawn_kw"], unasked["supplied"] * unasked["preferred_kw"])
    assert strategy == "none" or (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
    loads = run.loads.set_index(["step", "load"])
    script = (tmp_path / "random.dss").read_text().lower().splitlines()
    steady = [row.split()[1] for row in script if "model=1" in row]
    added_kw = (loads["drawn_kw"] - loads["served_kw"]).loc[:, steady]
    drawn_kw = homes.groupby(["step", "load"])["drawn_kw"].sum()[added_kw.index]
    assert list(added_kw) == pytest.approx(list(drawn_kw), abs=0.05)
    assert_power_balances(run, 2, solve_export(run, 2))


class Aggregator(mosaik_api_v3.Simulator):
    """Asks for the least in step 1, and is silent otherwise."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["offers", "supply"]}
        super().__init__({"api_version": "3.0", "type": "event-based", "models": {"A": model}})

    def init(self, sid, time_resolution, offers):
        self.offers = offers
        return self.meta

    def create(self, num, model):
        return [{"eid": "a", "type": model}]

    def step(self, time, inputs, max_advance):
        [offer] = json.loads(json.dumps(inputs["a"]["offers"])).values()
        asks = time == 3600 and time not in self.offers
        self.outputs = {"supply": {"set_points_kw": offer["low_kw"][0]}} if asks else {}
        self.offers[time] = offer

    def get_data(self, outputs):
        return {"a": self.outputs}


def test_the_simulator_runs_in_another_world_on_json_alone(feeder):
    simulators = {
        "Homes": {"python": "gridmend.simulators:Households"},
        "Aggregator": {"python": f"{__name__}:Aggregator"},
    }
    offers, scenario = {}, feeder.scenario(hours=3, households=TEN | {"cooling_kw": 0}, **HEAT)
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        with world.group():
            homes = world.start("Homes", scenario=scenario).Households()
            aggregator = world.start("Aggregator", offers=offers).A()
        world.connect(homes, aggregator, "offers")
        world.connect(aggregator, homes, "supply", weak=True)
        world.run(until=3 * 3600, print_progress=False)
    assert offers[0]["loads"] == ["load.a"]
    assert [offer["low_kw"][0][0] for offer in offers.values()] == pytest.approx([-30, -30, -27])
