"""pandapower networks, against pandapower's own power flow."""

import copy
import json
import sys

import pandapower as pp
import pandapower.networks as networks
import pytest

import gridmend
from gridmend.feeders_dss.errors import InputError
from gridmend.feeders_dss.formats.open import open_script
from gridmend.feeders_dss.opendss.compile import compile_script

# pandapower warns about the age of its own example files.
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network()
    for kv in (110, 20, 20, 20, 20):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-2)
    for ends in ((1, 2), (2, 3), (1, 3)):
        pp.create_line(net, *ends, 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 3, 2, "l", closed=False)
    pp.create_switch(net, 3, 4, "b")
    pp.create_load(net, 4, 3, 1)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def assert_same_voltages(net, feeder=None):
    net.bus["name"] = None
    dss, script = compile_script(open_script(net if feeder is None else feeder))
    dss("solve")
    assert dss.Solution.Converged()
    pp.runpp(net, numba=False)
    for bus, vm_pu in net.res_bus.vm_pu.dropna().items():
        assert dss.Circuit.SetActiveBus(str(bus)) >= 0
        assert dss.Bus.puVmagAngle()[::2] == pytest.approx(vm_pu, abs=1e-4), bus
    assert -dss.Circuit.TotalPower()[0] == pytest.approx(
        1000 * net.res_ext_grid.p_mw.sum(), rel=1e-3
    )
    return dss, script


def multivoltage():
    net = networks.example_multivoltage()
    net.xward["in_service"] = False
    net.trafo3w["tap_pos"] = 2
    return net


@pytest.mark.parametrize(
    "make",
    [
        networks.case33bw,
        lambda: networks.mv_oberrhein("generation", include_substations=True),
        lambda: networks.create_cigre_network_mv("all"),
        multivoltage,
    ],
    ids=["case33bw", "oberrhein", "cigre_mv", "multivoltage"],
)
def test_published_networks_have_the_voltages_of_runpp(make, tmp_path):
    net = make()
    net.bus["name"] = None
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same_voltages(net, tmp_path / "net.json")


def add_three_winding(net, **options):
    low = pp.create_bus(net, 10)
    medium = pp.create_bus(net, 20)
    pp.create_transformer3w(net, 0, medium, low, "63/25/38 MVA 110/20/10 kV", **options)
    pp.create_loads(net, [medium, low], [10, 15], [3, 4])


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_load(net, 2, 2, 1, const_z_p_percent=60, const_i_q_percent=30),
        lambda net: pp.create_load(net, 3, 0, 1, scaling=2),
        lambda net: pp.create_load(net, 3, 9, 9, in_service=False),
        lambda net: pp.create_sgen(net, 3, 2, -0.5, type="PV", scaling=0.5),
        lambda net: pp.create_sgen(net, 3, 0, 1),
        lambda net: pp.create_gen(net, 3, 1, vm_pu=1.04),
        lambda net: pp.create_storage(net, 3, 1, 4, q_mvar=0.3, soc_percent=50),
        lambda net: pp.create_storage(net, 3, -1, 4, q_mvar=0.3, soc_percent=50),
        lambda net: pp.create_storage(net, 3, 0, 4, q_mvar=0.3, soc_percent=50, sn_mva=1),
        lambda net: pp.create_shunt(net, 3, -0.5, p_mw=0.1, vn_kv=21, step=2, max_step=2),
        lambda net: pp.create_shunt(net, 3, 0.5),
        lambda net: pp.create_motor(net, 3, 1, 0.8, efficiency_percent=90),
        lambda net: pp.create_ward(net, 3, 0.1, 0.2, 0.3, 0.4),
        lambda net: pp.create_switch(net, 2, 4, "b", z_ohm=1),
        lambda net: pp.create_line(net, 1, 4, 3, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=2),
        lambda net: pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV", in_service=False),
        lambda net: pp.create_load(net, pp.create_bus(net, 20, in_service=False), 1),
        lambda net: add_three_winding(net, tap_pos=3),
    ],
)
def test_each_kind_of_equipment_has_the_effect_that_runpp_gives_it(net, add):
    add(net)
    assert_same_voltages(net)


def test_switches_ties_and_ratings_are_kept(net):
    net.line.loc[1, ["in_service", "df"]] = False, 0.5
    dss, _ = compile_script(open_script(net))
    found = {
        line.Name(): (line.IsSwitch(), dss.CktElement.IsOpen(2, 0), line.NormAmps())
        for line in dss.Lines
    }
    assert found == {
        "line0": (False, False, 252),
        "line1": (True, True, 126),
        "line2": (True, True, 252),
        "switch1": (True, False, 400),
    }


def test_names_stay_text(net):
    net.bus["name"] = ["Umspannwerk Süd", "a.1", "x kw=1\nClear", "変電所", "Подстанция!"]
    net.line["name"] = ["same", "Same", None]
    dss, script = compile_script(open_script(net))
    assert sorted(dss.Circuit.AllBusNames()) == sorted(
        ["umspannwerk_sud", "a_1", "x_kw_1_clear", "変電所", "подстанция"]
    )
    assert dss.Lines.AllNames()[:3] == ["line0", "line1", "line2"]
    assert not script.warnings


def test_json_is_data_and_imports_nothing(net, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["extra"] = {
        "_module": "named_by_the_file",
        "_class": "Thing",
        "_object": "{}",
    }
    (tmp_path / "net.json").write_text(json.dumps(content), encoding="utf-16")
    assert open_script(tmp_path / "net.json").coordinates == {}
    assert "named_by_the_file" not in sys.modules


def test_unsupported_equipment_is_named(net):
    pp.create_dcline(net, 1, 3, 1, 0, 0, 1, 1)
    (warning,) = open_script(net).warnings
    assert "dcline" in warning.message


def test_all_bad_rows_are_listed(net):
    net.line.loc[1, "r_ohm_per_km"] = float("nan")
    net.load.loc[0, "bus"] = 99
    with pytest.raises(InputError, match=r"line 1: r_ohm_per_km is missing.*\n.*load 0: bus is 99"):
        open_script(net)


def test_a_network_needs_a_source(net):
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match="no ext_grid"):
        open_script(net)


@pytest.mark.parametrize("text", ["", '{"a": 1', "[]", '{"bus": 3}', "[" * 100_000], ids=len)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json.*to_json"):
        open_script(tmp_path / "net.json")


def test_a_run_has_the_voltages_of_runpp_where_ties_are_open_at_one_end(tmp_path):
    net = networks.create_cigre_network_mv()
    pp.runpp(net, numba=False)
    nodes = gridmend.run({"feeder": net, "duration": "15min"}, tmp_path, report=False).nodes
    v_pu = nodes.groupby("bus")["v_pu"].mean()
    assert [v_pu[f"bus_{bus}"] for bus in net.bus.index] == pytest.approx(
        net.res_bus["vm_pu"].tolist(), abs=2e-5
    )
