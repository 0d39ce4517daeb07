"""Boosters, autotransformers, lost earths and loads that only the file serves."""

import re

import pytest
from oracle import compiled, voltages_pu
from wired_circuits import ODDITIES, changers, step_downs, two_feeders

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Conditions, State
from gridmend.feeders_dss.linear.lindistflow import LinearModel
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.scenarios.load import load_case

PLAIN = changers()["line"], step_downs()["two_windings"]
FAULT = [{"at": "15min", "fault": "line.a"}]


@pytest.fixture
def scenario(tmp_path):
    def scenario(text, **keys):
        (tmp_path / "f.dss").write_text(text)
        return {"feeder": str(tmp_path / "f.dss"), "duration": "30min", **keys}

    return scenario


def nominal(scenario):
    network = Network(load_case(scenario).feeder)
    return network, Circuit(network, LocalControls(regulators=True)).nominal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changer", "step_down", "oddity", "served_kw"),
    [
        ("regulator", "strapped", "opposite_phases", [1090, 890]),
        ("booster", "autotrans_with_taps", "dead_delta_on_one_phase", [1000, 800]),
    ],
)
def test_the_tie_feeds_back_through_them(scenario, tmp_path, changer, step_down, oddity, served_kw):
    text = two_feeders(changers()[changer], step_downs()[step_down], ODDITIES[oddity])
    run = gridmend.run(scenario(text, events=FAULT), tmp_path / "run", report=False)
    assert list(run.steps["served_kw"]) == pytest.approx(served_kw)
    assert run.actions.query("step == 0").empty
    assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)


def test_a_series_winding_has_taps_on_both_sides_of_neutral(scenario, tmp_path):
    text = two_feeders(changers()["regulator"], PLAIN[1])
    network, _ = nominal(scenario(text))
    dss = compiled(f"{text}Solve")
    dss.Transformers.Name("t1")
    dss.Transformers.Wdg(2)
    row = gridmend.inspect(tmp_path / "f.dss").regulators.iloc[0]
    assert (row.tap, row.min_tap, row.max_tap) == (16 * dss.Transformers.Tap(), -16, 16)
    # Excited from its load side, it gives V / (1 - 0.1 tap / 16). This is the slope of the square.
    slope_pu2 = 2 * 0.1 / 16 / (1 - 0.1 * row.tap / 16) ** 3
    assert LinearModel(network).gain[:, [0]].sum() == pytest.approx(slope_pu2, rel=1e-3)


@pytest.mark.parametrize("kind", ["autotrans", "strapped", "on_one_bus"])
def test_an_autotransformer_is_rated_by_the_power_that_passes_it(scenario, kind):
    """Phase b carries 100 kW at 0.95, and may carry 1.1 times a third of 300 kVA."""
    _, ac = nominal(scenario(two_feeders(PLAIN[0], step_downs(kva=300)[kind])))
    assert ac.loading.max() == pytest.approx(100 / 0.95 / 110, rel=0.03)


def test_a_booster_is_rated_by_its_series_winding(scenario):
    """It carries the 19 A of 400 kW, and 3 kVA at 180 V allow 1.1 times 16.7 A."""
    _, ac = nominal(scenario(two_feeders(changers(kva=3)["booster"], PLAIN[1])))
    amps = 400 / 0.95 / (3 * 7.2 * 1.04)
    assert ac.loading.max() == pytest.approx(amps / (1.1 * 3 / 0.18), rel=0.02)


@pytest.mark.parametrize("kind", ["strapped", "on_one_bus"])
def test_voltage_bases_follow_from_the_windings_of_an_autotransformer(scenario, kind):
    text = two_feeders(changers()["booster"], step_downs()[kind])
    buses = load_case(scenario(re.sub(".*voltagebases.*", "", text, flags=re.I))).feeder.buses
    assert [buses[bus].base_kv for bus in ("b2", "r")] == pytest.approx([7.2, 7.2], rel=1e-3)


def test_the_linear_model_holds_for_an_open_delta_without_earth(scenario):
    delta = """Edit Vsource.source bus1=up basekv=24.9\nBatchEdit Load.a. conn=delta
    New Transformer.m buses=[up s] conns=[wye delta] kvs=[24.9 12.47] kvas=[9000 9000] xhl=2"""
    network, ac = nominal(scenario(two_feeders(changers()["open_delta"], PLAIN[1], delta)))
    model = LinearModel(network)
    linear = model.solve(ac.state, ac.conditions, model.uncorrected)
    assert linear.v_pu == pytest.approx(ac.v_pu, abs=0.003)


def test_a_switch_that_a_loop_of_cable_bridges_is_named(scenario):
    loop = ODDITIES["opposite_phases"].replace("bus1=a3.1", "bus1=a1.1")
    (warning,) = load_case(scenario(two_feeders(*PLAIN, loop))).warnings
    assert "opposite ends, so the controller cannot operate line.middle," in warning.message


DELTA_FED = """New Circuit.c basekv=69 bus1=high
New Transformer.main buses=[high s] conns=[wye delta] kvs=[69 12.47] kvas=[8000 8000] xhl=7
New Line.spur bus1=s bus2=a switch=yes
New Transformer.bank buses=[a idle] conns=[wye delta] kvs=[12.47 0.48] kvas=[1000 1000] xhl=2
New Line.b bus1=s bus2=b length=2
New Load.town bus1=b kv=12.47 kw=700
New Load.farm phases=1 bus1=b.3 kv=7.2 kw=90
Set voltagebases=[69 12.47 0.48]
CalcVoltageBases
"""


def test_customers_to_earth_show_the_loss_of_a_grounding_bank(scenario):
    network, healthy = nominal(scenario(DELTA_FED))
    assert healthy.v_range_pu[0] > 0.98
    conditions = Conditions.nominal(network.feeder)
    state = State(**vars(healthy.state) | {"open": frozenset({"line.spur"})})
    ac = Circuit(network, LocalControls()).solve(state, conditions)
    expected_pu = voltages_pu(compiled(f"{DELTA_FED}Open Line.spur 1\nSet tolerance=1e-7\nSolve"))
    assert expected_pu["b.3"] < 0.85
    assert ac.v_pu[network.feeder.nodes.index("b.3")] == pytest.approx(expected_pu["b.3"], abs=1e-3)


@pytest.mark.parametrize("unit", ["Generator.g kw=700 pf=1", "PVSystem.g pmpp=700 kva=700"])
def test_a_der_in_wye_on_a_delta_winding_gives_what_it_does_in_the_file(scenario, unit):
    step_up = "New Transformer.up buses=[a3 low] conns=[wye delta] kvs=[12.47 0.48] kvas=[800 800]"
    farm = "New Load.farm phases=1 bus1=a3.1 kv=7.2 kw=300"
    text = two_feeders(*PLAIN, step_up, farm, f"New {unit} bus1=low kv=0.48")
    dss = compiled(f"{text}Solve")
    dss.Circuit.SetActiveElement(unit.split()[0])
    network, ac = nominal(scenario(text))
    assert ac.der_kva[0].real == pytest.approx(-dss.CktElement.TotalPowers()[0], abs=0.5)
    (warning,) = network.feeder.warnings
    assert "unearthed delta winding of transformer.up" in warning.message


def test_a_load_on_a_missing_phase_is_named_and_stops_nothing(scenario):
    case = load_case(scenario(two_feeders(*PLAIN, ODDITIES["load_on_a_missing_phase"])))
    (warning,) = case.warnings
    assert "load.half draws none of its 4 kW, since no source reaches node stub.2" in str(warning)


@pytest.mark.parametrize(
    "hidden",
    [
        "New Transformer.x phases=1 buses=[a3.1 a3.7] kvs=[7.2 0.24] kvas=[50 50]\n"
        "New Load.x phases=1 bus1=a3.7 kv=0.24 kw=20",
        "New Line.x bus1=a3 bus2=x\nNew Load.x bus1=x kv=12.47 kw=20\n"
        "New Recloser.x monitoredobj=line.x phasetrip=400 normal=open",
    ],
)
def test_a_plant_that_serves_less_than_the_file_needs_consent(scenario, tmp_path, hidden):
    keys = scenario(two_feeders(*PLAIN, hidden))
    with pytest.raises(gridmend.InputError, match=r"20\.0 kW less .* load\.x .*accept_unserved"):
        load_case(keys)
    assert "20.0 kW less" in load_case(keys | {"accept_unserved": True}).warnings[-1].message
    found = gridmend.inspect(tmp_path / "f.dss").suspicions.iloc[0]
    assert (found.kind, found.place) == ("served_in_file_only", "load.x")
