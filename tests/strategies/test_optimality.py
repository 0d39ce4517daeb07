"""One decision against the enumeration of all radial configurations in AC."""

import math

import pytest
from oracle import Oracle
from random_feeders import switching_case
from sketch import KV, Sketch, at, far_voltage_pu, line, load, served_kw, sheet, switch, tie

import gridmend


def plan_after(scenario, trip, strategy=None):
    return gridmend.plan(scenario | {"events": [{"at": 0, "trip": trip}]}, strategy=strategy)


def states_of(plan, oracle, trip):
    """The closed branches after the trip, and after each operation of the sheet."""
    states = [oracle.wiring.normally_closed - {trip}]
    for operation in filter(None, plan.sheet["operation"]):
        verb, name = operation.split()
        assert name in oracle.operable - {trip}, operation
        states.append(states[-1] | {name} if verb == "close" else states[-1] - {name})
    return states


def assert_optimal(oracle, scenario, trip, strategy=None):
    plan = plan_after(scenario, trip, strategy)
    operations, equals = oracle.best(trip)
    states = states_of(plan, oracle, trip)
    assert all(oracle.live_buses(closed) is not None for closed in states), trip
    served = frozenset(plan.loads["load"][plan.loads["served_kw"] > 0])
    assert served <= oracle.supplied(states[-1]), trip
    outcome = oracle.solve(states[-1], served)

    assert outcome.safe, trip
    assert (trip, outcome.value_kw, len(states) - 1) == (trip, equals[0].value_kw, operations)
    assert (plan.switch_operations, plan.fallback, plan.safe) == (operations, None, True), trip
    if operations == 1:
        assert outcome.loss_kw == pytest.approx(min(o.loss_kw for o in equals), rel=2e-4), trip
    if not oracle.breakers and oracle.solve(states[0]).safe:
        assert all(oracle.solve(closed).safe for closed in states), trip
    return plan, outcome


@pytest.mark.parametrize("seed", range(10))
def test_every_single_trip_is_restored_as_well_as_by_enumeration(seed, tmp_path):
    script, scenario = switching_case(seed, tmp_path)
    oracle = Oracle(script, scenario)
    for trip in sorted(oracle.wiring.normally_closed):
        assert_optimal(oracle, scenario, trip)


@pytest.mark.parametrize(
    ("seed", "trip"),
    [(38, "line.l2"), (82, "line.l2"), (87, "line.l1"), (104, "line.l2"), (106, "line.l2")],
)
def test_a_plan_that_barely_clears_a_limit_is_found(seed, trip, tmp_path):
    script, scenario = switching_case(seed, tmp_path)
    _, outcome = assert_optimal(Oracle(script, scenario), scenario, trip)
    assert min(outcome.voltage_margin_pu, outcome.loading_margin) < 0.003


@pytest.mark.parametrize("room_pu", [0.002, -0.002])
@pytest.mark.parametrize("seed", [17, 24, 25, 27])
def test_a_voltage_limit_just_beside_the_best_plan_is_judged_as_in_ac(seed, room_pu, tmp_path):
    script, scenario = switching_case(seed, tmp_path)
    _, equals = Oracle(script, scenario | {"limits": {"vmin_pu": 0.8}}).best("line.l1")
    lowest_pu = max(outcome.vmin_pu for outcome in equals)
    scenario["limits"] = {"vmin_pu": lowest_pu - room_pu}
    assert_optimal(Oracle(script, scenario), scenario, "line.l1")


class TestALongTie:
    """Without losses the tie carries all 3,000 kW at 0.9022 pu. In AC that gives 0.8962 pu."""

    OHM = 4.82
    VMIN_PU = far_voltage_pu(2900, OHM) - 0.002

    @pytest.fixture
    def feeder(self, tmp_path):
        return Sketch(
            tmp_path,
            *(line("s", "a"), switch("a", "b"), line("s", "c", 0.0001), tie("c", "a", self.OHM)),
            *(load("a", 2900), load("b", 100)),
        )

    def test_the_next_best_plan_is_taken_though_it_clears_the_limit_by_0_002_pu(self, feeder):
        lossless_pu = math.sqrt(1 - 2 * self.OHM * 3 / KV**2)
        assert far_voltage_pu(3000, self.OHM) < self.VMIN_PU < lossless_pu
        scenario = feeder.scenario(limits={"vmin_pu": self.VMIN_PU})
        plan, outcome = assert_optimal(Oracle(feeder.script, scenario), scenario, "line.s_a")
        assert sheet(plan) == ["open line.a_b", "close line.c_a"]
        assert "undervoltage" in plan.rejections[0]
        assert outcome.voltage_margin_pu == pytest.approx(0.002, abs=1e-5)
        assert plan.sheet["voltage_margin_pu"].iloc[-1] == pytest.approx(0.002, abs=1e-5)

    def test_without_the_ac_check_the_plant_is_left_below_the_limit(self, feeder):
        run = feeder.run(
            at(0, trip="s-a"), limits={"vmin_pu": self.VMIN_PU}, controller={"ac_check": False}
        )
        assert (run.summary.ac_violations, run.summary.ac_rejections) == (1, 0)
        assert run.steps["vmin_pu"][0] == pytest.approx(far_voltage_pu(3000, self.OHM), abs=1e-5)
        assert "undervoltage" in run.steps["worst_violation"][0]

    @pytest.mark.parametrize(("share", "expected_kw"), [(0.998, 2900), (1.002, 3000)])
    def test_a_rating_is_held_against_the_current_in_ac(self, feeder, share, expected_kw):
        current_a = 3000 / (math.sqrt(3) * KV * far_voltage_pu(3000, self.OHM))
        limits = {"vmin_pu": 0.85, "ratings_a": {"line.c_a": share * current_a}}
        scenario = feeder.scenario(limits=limits)
        plan, _ = assert_optimal(Oracle(feeder.script, scenario), scenario, "line.s_a")
        assert plan.served_kw == expected_kw


@pytest.mark.parametrize("ohms", [(1, 2, 3), (2, 1, 3), (3, 2, 1)])
def test_of_ties_that_restore_the_same_load_the_one_with_least_losses_closes(ohms, tmp_path):
    ties = [f"{line('s', bus, ohm)}\n{tie(bus, 'a')}" for bus, ohm in zip("xyz", ohms, strict=True)]
    plan = Sketch(tmp_path, line("s", "a"), load("a", 1000), *ties).plan(at(0, trip="s-a"))
    assert sheet(plan) == [f"close line.{'xyz'[ohms.index(1)]}_a"]


@pytest.mark.parametrize("shedding", ["none", "breaker"])
@pytest.mark.parametrize(
    ("waiting_kw", "controller", "winner"),
    [(1030, {}, "kept"), (1070, {}, "waiting"), (1030, {"min_gain": 0}, "waiting")],
)
def test_load_with_supply_is_dropped_only_for_a_gain_above_5_percent(
    shedding, waiting_kw, controller, winner, tmp_path
):
    feeder = Sketch(
        tmp_path,
        *(line("s", "hub"), switch("hub", "kept"), line("s", "waiting"), tie("hub", "waiting")),
        *(load("kept", 1000), load("waiting", waiting_kw)),
    )
    plan = feeder.plan(
        at(0, trip="s-waiting"),
        limits={"ratings_a": {"s-hub": 60}},  # 1,300 kW: either load, but not both
        loads={"shedding": shedding},
        controller=controller,
    )
    assert list(served_kw(plan)) == [winner]
