"""Fault currents against OpenDSS's Fault objects, published figures, pandapower and hand sums."""

import itertools
import math
import random

import numpy as np
import pytest
from oracle import compiled
from scipy import sparse
from sketch import KV, PHASE_KV, Sketch, at, battery, diesel, line, load, served_kw, switch, tie

import gridmend
from gridmend.feeders_dss.grid.factors import Factors

from benchmarks.control import fault_currents

GRID = "Edit Vsource.source r1=0 x1=1 r0=0 x0=1"
"""A source of 1 ohm, which gives a bolted fault 7.2 kA."""


def levels(plan):
    return plan.fault_levels.set_index("device")


def through_a(script, bus, phases):
    """The greatest current in the breaker for each kind of fault, by plain OpenDSS."""
    groups = [g for n in (1, 2, 3) for g in itertools.combinations(phases, n)]
    faults = [f"phases={len(g)} bus1={bus}.{'.'.join(g)}" for g in groups]
    faults += [f"bus1={bus}.{g[0]} bus2={bus}.{g[1]}" for g in groups if len(g) == 2]
    for fault in faults:
        dss = compiled(f"{script}New Fault.f {fault} r=1e-5\nSolve mode=direct")
        dss.Circuit.SetActiveElement("line.s_a")
        yield max(dss.CktElement.CurrentsMagAng()[0:6:2])


@pytest.mark.parametrize("seed", range(3))
def test_the_least_and_the_greatest_current_are_those_of_opendss(tmp_path, seed):
    draw, phases = random.Random(seed), {"a": "123"}
    elements = [f"Edit Vsource.source mvasc3={draw.uniform(60, 200)} mvasc1=70", switch("s", "a")]
    for bus in "bcde":
        parent = draw.choice(sorted(phases))
        own = phases[bus] = "".join(
            sorted(draw.sample(phases[parent], draw.randint(1, len(phases[parent]))))
        )
        ends = f"phases={len(own)} bus1={parent}.{'.'.join(own)} bus2={bus}.{'.'.join(own)}"
        ohms = f"r1={draw.uniform(0.2, 2)} x1=0.8 r0={draw.uniform(2, 4)} x0=2.4"
        elements.append(f"New Line.{bus} {ends} {ohms}")
    if seed == 0:
        elements.append("New Transformer.g buses=[a g] conns=[wye delta] kvs=[12.47 4.16] xhl=5")
        phases["g"] = "123"
    feeder = Sketch(tmp_path, *elements)
    amps = {bus: list(through_a(feeder.script, bus, own)) for bus, own in phases.items()}
    if "g" in amps:  # behind the delta winding, only faults between phases count
        amps["g"] = amps["g"][6:]
    (row,) = gridmend.inspect(tmp_path / "sketch.dss").devices.itertuples()
    assert row.min_fault_a == pytest.approx(min(map(min, amps.values())), rel=2e-3)
    assert row.max_fault_a == pytest.approx(max(amps["a"]), rel=5e-3)


def test_ieee13_has_the_published_fault_currents(tmp_path):
    found = fault_currents.ieee13_ka(tmp_path)
    assert found == pytest.approx(fault_currents.PUBLISHED_KA, rel=0.02)


@pytest.mark.slow
def test_a_balanced_network_has_the_fault_currents_of_pandapower():
    import pandapower as pp

    net = pp.create_empty_network()
    high, *buses = pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, high, s_sc_max_mva=900, rx_max=0.2)
    pp.create_transformer(net, high, buses[0], "25 MVA 110/20 kV")
    for near, far in itertools.pairwise(buses):
        pp.create_line(net, near, far, 4, "94-AL1/15-ST1A 20.0")
    pp.create_load(net, buses[-1], 1.0)
    both = fault_currents.beside_pandapower(net)
    ours = both[["ours_3ph", "ours_2ph"]].to_numpy()
    assert ours == pytest.approx(both[["3ph", "2ph"]].to_numpy(), rel=2e-3)


@pytest.mark.parametrize(
    ("der", "multiple"),
    [
        (diesel("a", 1000), 5),
        (diesel("a", 1000, subtransient_pu=0.125), 8),
        (battery("a", 1000, 9000), 1.2),
        (battery("a", 1000, 9000, fault_current_pu=2), 2),
    ],
)
def test_a_machine_feeds_a_fault_by_its_reactance_and_an_inverter_by_its_limit(
    tmp_path, der, multiple
):
    feeder = Sketch(tmp_path, line("s", "a"), switch("a", "b"), load("b", 100))
    level = levels(feeder.plan(at(0, trip="s-a"), ders=[der])).loc["line.a_b"]
    most_a = multiple * 1000 / (math.sqrt(3) * KV)
    assert level["max_fault_a"] == pytest.approx(most_a, rel=1e-3)
    assert level["min_fault_a"] == pytest.approx(most_a * math.sqrt(3) / 2, rel=1e-3)


def test_a_generator_adds_to_the_duty_behind_it_and_blinds_the_breaker_in_front(tmp_path):
    far = "New Line.far bus1=a bus2=c r1=0 x1=4 r0=0 x0=4 c1=0 c0=0"
    feeder = Sketch(tmp_path, GRID, switch("s", "a"), switch("a", "b"), far, load("c", 100))
    found = levels(feeder.plan(ders=[diesel("a", 5000, forming=False)]))
    volts, machine_ohm = 1e3 * PHASE_KV, 0.2 * KV**2 / 5
    both_ohm = 1 / (1 + 1 / machine_ohm)
    assert found["max_fault_a"].tolist() == pytest.approx([volts, volts / both_ohm], rel=1e-3)
    between_phases_a = np.sqrt(3) / 2 * volts / (both_ohm + 4)
    assert found["min_fault_a"]["line.s_a"] == pytest.approx(between_phases_a * both_ohm, rel=1e-3)


def weak_tie(folder, *more):
    """Over the tie, a fault between phases at b draws 0.866 * 7,200 V / |20 + j1| = 311 A."""
    own = switch("s", "x"), load("x", 100), tie("x", "a"), "New Relay.x line.s_x phasetrip=400"
    far = line("s", "a"), load("a", 50), switch("a", "m"), line("m", "b", 20), load("b", 50)
    return Sketch(folder, GRID, *own, *far, *more)


def test_a_fault_that_no_device_would_see_is_reported_and_with_enforce_rejected(tmp_path):
    feeder, event = weak_tie(tmp_path), at(0, trip="s-a")
    types = {"types": {"a-m": "load_break"}}
    plan = feeder.plan(event, switches=types)
    assert plan.served_kw == 200
    assert (
        "fault at bus b: it draws 311 A through line.s_x, which needs 400" in plan.facts["notice"]
    )
    plan = feeder.plan(event, switches=types, protection={"enforce": True})
    assert (set(served_kw(plan)), plan.facts.get("notice")) == ({"x", "a"}, None)
    assert plan.causes[["cause", "cause_place"]].to_numpy().tolist() == [["protection", "line.s_x"]]


def test_a_device_further_on_can_see_what_the_breaker_cannot(tmp_path):
    feeder = weak_tie(tmp_path, "New Fuse.f line.a_m ratedcurrent=100")
    assert feeder.plan(at(0, trip="s-a"), protection={"enforce": True}).served_kw == 200


def test_enforce_cuts_nobody_off_for_what_the_healthy_feeder_cannot_see(tmp_path):
    spur = line("x", "y", 30), load("y", 10)
    plan = weak_tie(tmp_path, *spur).plan(at(0, trip="m-b"), protection={"enforce": True})
    assert set(served_kw(plan)) == {"x", "y", "a"}
    assert "on the healthy feeder, no device would see a fault at bus y" in str(plan.warnings)


def test_a_back_feed_and_too_high_a_duty_are_reported(tmp_path):
    ring = line("s", "a", 9), load("a", 50), switch("a", "b"), load("b", 50), tie("s", "b")
    feeder = Sketch(tmp_path, GRID, *ring, "New Recloser.r line.a_b phasetrip=99")
    protection = {"devices": {"r": {"interrupting_ka": 4}}}
    run = gridmend.run(feeder.scenario(at(0, trip="s-a"), protection=protection), False)
    (notice,) = run.notices
    assert "line.a_b would have to break 7.20 kA, above its interrupting rating of 4 kA" in notice
    assert "line.a_b is back-fed, which turns this recloser round" in notice
    assert run.warnings == ()


def test_a_stiff_source_is_named_in_place_of_a_duty():
    protection = {"devices": {"671692": {"interrupting_ka": 1}}}
    case = gridmend.load_case({"feeder": "ieee13", "duration": "1h", "protection": protection})
    (warning,) = case.warnings
    assert "too stiff for fault currents to mean anything: a fault at bus 650" in warning.message


def test_a_few_unknowns_of_a_large_meshed_system_are_those_of_the_whole_solution():
    size, rng = 1600, np.random.default_rng(0)
    far = np.append(np.arange(1, size), rng.integers(size, size=20))
    near = np.append(rng.integers(np.arange(1, size)), rng.integers(size, size=20))
    rows, columns = np.r_[near, far, :size], np.r_[far, near, :size]
    values = rng.normal(size=len(rows)) + 1j * rng.normal(size=len(rows))  # these need pivoting
    matrix = sparse.csc_array((values, (rows, columns)))
    among, known = np.sort(rng.choice(size, 9, replace=False)), np.zeros((size, 2), complex)
    known[among] = rng.normal(size=(9, 2))
    whole = np.linalg.solve(matrix.toarray(), known)
    assert Factors(matrix).solve_among(among, known[among]) == pytest.approx(whole[among])


def test_back_feeds_in_the_islands_of_two_sources_are_both_reported(tmp_path):
    rings = []
    for source, near, far in ("sab", "tcd"):
        rings += line(source, near, 9), load(near, 50), switch(near, far), load(far, 50)
        rings += tie(source, far), f"New Recloser.{near} line.{near}_{far} phasetrip=99"
    feeder = Sketch(tmp_path, f"New Vsource.t bus1=t basekv={KV} r1=0 x1=1 r0=0 x0=1", GRID, *rings)
    (notice,) = feeder.plan(at(0, trip="s-a"), at(0, trip="t-c")).notices
    assert "is back-fed" in notice
    assert "The like holds for 1 more device." in notice
