"""Load current above a pickup is a limit like a rating."""

import random

import pytest
from sketch import PHASE_KV, Sketch, at, line, load, served_kw, switch, tie

import gridmend
from gridmend.cosim.widening import widening_for
from gridmend.feeders_dss.operation.limits import Violation

KW_PER_A = 3 * PHASE_KV
TRIP = at(0, trip="s-a")


def pair(folder, control, far=None):
    """Feeder x carries 20 A, and can take over 30 A at a and then 40 A at b."""
    own = switch("s", "x"), load("x", 20 * KW_PER_A), tie("x", "a")
    far = far or (load("a", 30 * KW_PER_A), load("b", 40 * KW_PER_A))
    return Sketch(folder, *own, line("s", "a"), switch("a", "b"), *far, control)


def passed_over(case):
    return [warning.message for warning in case.warnings if "passed over" in warning.message]


@pytest.mark.parametrize(
    "control",
    [
        "New Recloser.r line.s_x phasetrip=60",
        "New Fuse.f line.s_x ratedcurrent=60",
        "New Relay.r line.s_x phasetrip=900 phaseinst=60\nEdit Line.s_x normamps=600",
        "New TCC_Curve.c npts=2 c_array=[60 900] t_array=[9 1]\nNew Relay.r line.s_x phasecurve=c",
    ],
)
def test_a_transfer_stops_short_of_the_pickup(tmp_path, control):
    plan = pair(tmp_path, control).plan(TRIP)
    assert set(served_kw(plan)) == {"x", "a"}
    assert plan.rejections == ()  # the model knows the limit
    cause = plan.causes.iloc[0]
    assert (cause["cause"], cause["cause_place"]) == ("protection", "line.s_x")
    assert cause["cause_detail"].endswith("would carry 90 A (pickup 60 A)")
    level = plan.fault_levels.set_index("device").loc["line.s_x"]
    assert (level["load_a"], level["pickup_a"]) == pytest.approx((50, 60), abs=0.1)


def test_a_relay_behind_a_transformer_measures_at_its_own_voltage(tmp_path):
    step_down = "New Transformer.t buses=[a low] kvs=[12.47 4.16] kvas=[9000 9000] xhl=1"
    relay = "New Relay.r transformer.t 2 switchedobj=line.s_a phasetrip=300"
    feeder = Sketch(tmp_path, switch("s", "a"), step_down, relay)
    elements = gridmend.load_case(feeder.scenario()).feeder.elements
    assert [e.pickup_a for e in elements] == [None, pytest.approx(300 * 4.16 / 12.47)]


def test_a_cold_load_counts_against_the_pickup(tmp_path):
    feeder = pair(tmp_path, "New Recloser.r line.s_x phasetrip=100")
    cold = {"cold_pickup": {"peak": 2, "build_up": "1min", "decay": "10min"}}
    assert len(served_kw(feeder.plan(TRIP, switches={"remote_time": "10min"}))) == 3
    assert len(served_kw(feeder.plan(TRIP, switches={"remote_time": "10min"}, loads=cold))) == 2


@pytest.mark.parametrize(("shedding", "amps"), [("none", 15), ("continuous", 25)])
def test_unbalance_stops_short_of_the_ground_pickup(tmp_path, shedding, amps):
    far = load("a", 15 * PHASE_KV, phases="1"), load("b", 20 * PHASE_KV, phases="1")
    feeder = pair(tmp_path, "New Recloser.r line.s_x phasetrip=200 groundtrip=25", far)
    plan = feeder.plan(TRIP, loads={"shedding": shedding})
    assert plan.served_kw - 20 * KW_PER_A == pytest.approx(amps * PHASE_KV, rel=0.01)
    assert plan.causes["cause_detail"][0].endswith("residual current of 35 A (ground pickup 25 A)")


def test_nobody_is_cut_off_for_the_unbalance_that_a_fault_leaves(tmp_path):
    taps = [
        e for p in "123" for e in (switch("x", f"t{p}", phases=p), load(f"t{p}", 300, phases=p))
    ]
    feeder = Sketch(tmp_path, switch("s", "x"), *taps, "New Recloser.r line.s_x groundtrip=25")
    plan = feeder.plan(at(0, trip="x-t1"))
    assert (plan.served_kw, plan.safe) == (600, True)
    assert plan.tolerated[0].startswith("ground pickup at line.s_x: 41.6")


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ("New Recloser.r line.s_x", "only OpenDSS's default of 1 A"),
        ("New Recloser.r line.s_x phasetrip=15", "already draws 20.0 A through line.s_x"),
    ],
)
def test_a_default_or_an_exceeded_setting_is_passed_over(tmp_path, control, words):
    feeder = pair(tmp_path, control)
    plan = feeder.plan(TRIP)
    assert len(served_kw(plan)) == 3
    assert words in passed_over(plan.case)[0]
    settings = {"devices": {"recloser.r": {"phase_pickup_a": 25}}}
    stated = gridmend.load_case(feeder.scenario(protection=settings))
    assert (stated.feeder.elements[0].pickup_a, passed_over(stated)) == (25, [])


def test_advice_can_raise_a_pickup_by_its_key(tmp_path):
    scenario = pair(tmp_path, "New Recloser.r line.s_x phasetrip=60").scenario()
    broken = Violation("overload", "line.s_x", 1.5, 1.0, amperes=(90, 60))
    widening = widening_for(gridmend.load_case(scenario), broken, {})
    assert widening.words() == "Set the phase pickup of line.s_x to 90 A in place of 60"
    case = gridmend.load_case(scenario, widening.overrides())
    assert case.feeder.device("line.s_x").phase_pickup_a == 90


@pytest.mark.parametrize("seed", range(4))
def test_no_commanded_state_exceeds_a_pickup(tmp_path, seed):
    """The loads are resistive and the lines short, so a breaker carries the kW behind it."""
    draw, elements, pickups_a = random.Random(seed), [], {}
    for head in "abc":
        buses, kw = ["s", *(f"{head}{k}" for k in range(3))], draw.sample(range(100, 900), 3)
        elements += [*map(switch, buses, buses[1:]), *map(load, buses[1:], kw)]
        pickups_a[f"line.s_{head}0"] = round(sum(kw) / KW_PER_A * draw.uniform(1.1, 2))
    elements += [tie("a2", "b2"), tie("a1", "c2"), tie("b1", "c1")]
    settings = {name: {"phase_pickup_a": amps} for name, amps in pickups_a.items()}
    keys = {"protection": {"devices": settings}, "switches": {"default_type": "load_break"}}
    keys["loads"] = {"shedding": draw.choice(["none", "continuous"])}
    plan = Sketch(tmp_path, *elements).plan(at(0, trip=draw.choice(list(pickups_a))), **keys)
    assert plan.safe and not any(plan.sheet["violation"])
    feeder, served = plan.case.feeder, served_kw(plan)
    for name, pickup_a in pickups_a.items():
        reached = set() if name in plan.state.open else {name[-2:]}
        for element in feeder.elements * 9:
            if element.name not in plan.state.open and "s" not in element.buses:
                reached |= set(element.buses) if reached & set(element.buses) else set()
        assert sum(served.get(bus, 0) for bus in reached) / KW_PER_A <= pickup_a
