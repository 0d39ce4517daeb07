"""No island or transfer leaves customers between a phase and earth without an earth reference."""

import pytest
from sketch import Sketch, at, diesel, line, load, served_kw, switch, tie

import gridmend

TRIP = at(0, trip="s-a")
HOMES = [load("a", 50, phases=phase, name=f"home{phase}") for phase in "123"]


def transformer(near, far, conns, kvs="12.47 4.16"):
    windings = f"buses=[{near} {far}] conns=[{conns}] kvs=[{kvs}] kvas=[900 900]"
    return f"New Transformer.{near}_{far} {windings} xhl=3"


@pytest.mark.parametrize(("conns", "earthed"), [("delta wye", False), ("wye wye", True)])
def test_an_island_needs_an_earth_on_the_side_of_its_customers(tmp_path, conns, earthed):
    feeder = Sketch(tmp_path, line("s", "a"), transformer("a", "g", conns), *HOMES)
    plan = feeder.plan(TRIP, ders=[diesel("g", 500)])
    assert plan.served_kw == 150 * earthed
    assert plan.causes["cause"].tolist() == ([] if earthed else ["protection"])


def test_loads_between_phases_need_none(tmp_path):
    motor = load("a", 150) + " conn=delta"
    feeder = Sketch(tmp_path, line("s", "a"), transformer("a", "g", "delta wye"), motor)
    assert feeder.plan(TRIP, ders=[diesel("g", 500)]).served_kw == 150


def test_an_earthing_transformer_is_switched_in_with_the_island(tmp_path):
    bank = tie("a", "e"), transformer("e", "idle", "wye delta")
    feeder = Sketch(tmp_path, line("s", "a"), transformer("a", "g", "delta wye"), *HOMES, *bank)
    plan = feeder.plan(TRIP, ders=[diesel("g", 500)])
    assert (plan.served_kw, "line.a_e" in plan.state.open) == (150, False)
    assert not any(plan.sheet["violation"])


def test_a_transfer_takes_the_earthed_tie_although_it_is_slower(tmp_path):
    three_wire = transformer("s", "d", "wye delta", "12.47 12.47"), tie("d", "a")
    feeder = Sketch(tmp_path, line("s", "a"), *HOMES, *three_wire, line("s", "x"), tie("x", "a"))
    plan = feeder.plan(TRIP, switches={"manual": ["x-a"]})
    assert len(served_kw(plan)) == 3
    assert {"line.d_a", "line.x_a"} & plan.state.open == {"line.d_a"}


@pytest.mark.parametrize(("farm_kw", "served"), [(0.01, True), (90, False)])
def test_a_lost_bank_cuts_customers_off_only_for_the_voltages_that_they_get(
    tmp_path, farm_kw, served
):
    main = transformer("s", "d", "wye delta", "12.47 12.47")
    bank = switch("d", "e"), transformer("e", "idle", "wye delta")
    town = (
        "New Load.town bus1=d kw=300 model=2",
        f"New Load.farm phases=1 bus1=d.1 kv=7.2 kw={farm_kw}",
    )
    run = gridmend.run(Sketch(tmp_path, main, *bank, *town).scenario(at(0, trip="d-e")), False)
    assert run.summary.caused_violations == 0
    assert list(run.summary.unserved_by_cause_kwh) == ([] if served else ["protection"])
    if served:
        assert run.steps["worst_violation"][0] == "no earth reference at bus d"
