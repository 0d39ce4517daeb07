"""What SimBench's networks have beyond pandapower's own: profiles, types and rated switches."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Damage
from gridmend.scenarios.load import load_case
from gridmend.validators.healthy import Healthy

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
HOURS = np.arange(366 * 24)


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 2, 0.5, profile="G0-A")
    return net


def with_profiles(net):
    pp.create_sgen(net, 2, 0.8, type="lv_RES", profile="lv_rural1")
    pp.create_sgen(net, 2, 0.6, type="Hydro_MV", profile="Hydro2")
    pp.create_storage(net, 2, 0.1, 5, soc_percent=50, profile="home")
    time = pd.date_range("2016-01-01", periods=len(HOURS), freq="h").strftime("%d.%m.%Y %H:%M")
    columns = {
        "load": {"G0-A_pload": HOURS / 1e4, "G0-A_qload": -HOURS / 2e4},
        "renewables": {"lv_rural1": HOURS % 24 / 24, "Hydro2": 1 - HOURS / 1e4},
        "storage": {"home": HOURS % 2 / 2},
    }
    net["profiles"] = {k: pd.DataFrame({"time": time, **v}) for k, v in columns.items()}
    return net


def first_step(feeder, **keys):
    case = load_case({"feeder": feeder, "duration": "1h", "step": "1h", **keys})
    healthy = Healthy(Network(case.feeder), case.scenario.limits)
    healthy.advance(case.step_h, case.realised(0), Damage())
    return healthy.solution


@pytest.mark.slow
@pytest.mark.parametrize("saved", [False, True])
def test_each_row_follows_its_profile_from_the_date(net, tmp_path, saved):
    feeder = with_profiles(net)
    if saved:
        pp.to_json(net, feeder := str(tmp_path / "net.json"))
    ac = first_step(feeder, date="2016-02-10", start="13:00", loads={"profile": "feeder"})
    hour = 40 * 24 + 13
    assert ac.load_kva[0] == pytest.approx(2000 * hour / 1e4 - 500j * hour / 2e4, abs=0.01)
    given_kw = {
        d.kind: kva.real for d, kva in zip(ac.supply.network.feeder.ders, ac.der_kva, strict=True)
    }
    expected_kw = {"pv": 800 * 13 / 24, "wind": 600 * (1 - hour / 1e4), "battery": -50}
    assert given_kw == pytest.approx(expected_kw, abs=0.01)


def test_a_gap_in_a_profile_is_named(net):
    net["profiles"] = {"load": pd.DataFrame({"G0-A_pload": [1, None, 1]})}
    with pytest.raises(gridmend.InputError, match="load 0: row 1 of G0-A_pload"):
        first_step(net)


def test_a_type_says_whether_a_generator_is_renewable(net):
    kinds = {"PV_MV": "pv", "lv_RES": "pv", "Wind_MV": "wind", "run of river": "wind"}
    kinds |= {"reserve": "diesel", "CHP": "diesel"}
    for kind in kinds:
        pp.create_sgen(net, 2, 0.1, type=kind)
    pp.create_sgen(net, 2, 0.1, type="mv_add1", phys_type="RES")
    ders = gridmend.inspect(net).ders.sort_values("der", key=lambda names: names.str[-1])
    assert list(ders["kind"]) == [*kinds.values(), "pv"]


@pytest.mark.parametrize(("bus", "kind"), [(1, "l"), (2, "l"), (0, "t"), (1, "t")])
def test_a_switch_is_loaded_as_in_runpp(net, bus, kind):
    pp.create_switch(net, bus, 0, kind, in_ka=0.008)
    pp.runpp(net, numba=False)
    loading = net.res_switch.at[0, "loading_percent"] / 100
    assert first_step(net).loading.max() == pytest.approx(loading, rel=0.02)


def test_a_tap_without_a_neutral_position_has_no_effect_as_in_runpp(net):
    net.trafo.loc[0, ["tap_pos", "tap_neutral"]] = -4, np.nan
    pp.runpp(net, numba=False)
    assert first_step(net).v_range_pu[0] == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-4)
