"""The user's price of an operation, and what the end of a long sheet gains."""

import pytest
from sketch import Sketch, at, line, load, served_kw, sheet, switch, tie

KW = dict(zip("abcdefg", range(10, 80, 10), strict=True))


@pytest.fixture
def laterals(tmp_path):
    """Each of seven loads loses its line, and one tie restores it."""
    parts = [(line("s", bus), tie("hub", bus), load(bus, kw)) for bus, kw in KW.items()]
    return Sketch(tmp_path, switch("s", "hub"), *(part for three in parts for part in three))


def trips(**more):
    return [at(0, trip=f"line.s_{bus}", **more) for bus in KW]


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "vts", "mcb", "drr"])
def test_only_load_that_repays_its_operation_is_restored(laterals, strategy):
    """In the four hours that an outage is expected to last, 100 kWh are 25 kW."""
    plan = laterals.plan(*trips(), controller={"operation_cost_kwh": 100, "strategy": strategy})
    assert served_kw(plan) == {bus: kw for bus, kw in KW.items() if kw > 25}


def test_an_early_repair_leaves_less_to_save(laterals):
    plan = laterals.plan(*trips(expected_repair="2h"), controller={"operation_cost_kwh": 90})
    assert served_kw(plan) == {bus: kw for bus, kw in KW.items() if kw > 45}


def test_no_price_keeps_a_switch_from_going_back_to_normal(tmp_path):
    parts = [(switch("s", f"{b}1"), line(f"{b}1", b), load(b, 10)) for b in "ab"]
    feeder = Sketch(tmp_path, *(part for three in parts for part in three))
    events = at(0, fault="line.a1_a"), at(0, fault="line.b1_b"), at(1, repair="line.a1_a")
    run = feeder.run(*events, hours=2, controller={"operation_cost_kwh": 1e6})
    assert run.summary.unserved_kwh == pytest.approx(30)


def test_a_long_sheet_says_what_its_last_operations_gain(laterals):
    plan = laterals.plan(*trips())
    last_bus = sheet(plan)[-1].removeprefix("close line.hub_")
    assert (plan.facts["last_operations"], plan.facts["last_gain_kw"]) == (1, KW[last_bus])
