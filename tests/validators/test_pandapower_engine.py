"""The pandapower engine, against OpenDSS and against pandapower's own equipment models."""

import subprocess
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Conditions, State
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.scenarios.load import load_case
from gridmend.validators.cross_check.pandapower_engine import PandapowerEngine, why_not_pandapower
from gridmend.validators.linearisation.transfers import Transfers

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

FIXED = LocalControls()
EVERYTHING = """
New Circuit.all bus1=hv basekv=69 pu=1.03 mvasc3=300 mvasc1=250
New Transformer.sub windings=3 buses=[hv a t] conns=[delta wye delta] kvs=[69 12.47 4.16]
~ kvas=[9000 9000 3000] xhl=7 xht=11 xlt=5 %rs=[0.3 0.3 0.5] %noloadloss=0.2 %imag=0.6 taps=[1.025]
New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[8000 8000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=122 ptratio=60
New LineCode.cable units=km r1=0.3 x1=0.2 r0=0.9 x0=0.6 c1=300 c0=200 normamps=300
New Line.rb bus1=r bus2=b linecode=cable length=4 units=km
New Line.twin bus1=b bus2=r linecode=cable length=6 units=km
New Line.switch bus1=b bus2=c switch=yes
New Reactor.series bus1=c bus2=d r=0.1 x=1
New Transformer.lv buses=[d e] conns=[delta wye] kvs=[12.47 0.48] kvas=[800 800] xhl=5
New Capacitor.wye bus1=b kv=12.47 numsteps=2 kvar=[300 300]
New CapControl.wye capacitor=wye element=line.rb type=voltage ptratio=60 on=100 off=140
New Capacitor.delta bus1=d conn=delta kv=12.47 kvar=150
New Reactor.shunt bus1=a kv=12.47 kvar=100
New Load.t bus1=t conn=delta kv=4.16 kw=700 kvar=200
New Load.z bus1=b kv=12.47 kw=500 kvar=200 model=2
New Load.motor bus1=b kv=13.2 kw=300 kvar=200 model=3
New Load.cvr bus1=b kv=12.47 kw=300 kvar=200 model=4 cvrwatts=0.8 cvrvars=3
New Load.i bus1=d conn=delta kv=12.47 kw=400 kvar=100 model=5
New Load.fixed_q bus1=d kv=12.47 kw=100 kvar=80 model=6
New Load.fixed_x bus1=d kv=12.47 kw=100 kvar=80 model=7
New Load.zip bus1=e kv=0.48 kw=500 kvar=200 model=8 zipv=[0.3 0.5 0.2 1.5 -1 0.5 0.5]
Set voltagebases=[69 12.47 4.16 0.48]
CalcVoltageBases
"""
DERS = [
    {"name": "diesel", "kind": "diesel", "bus": "d", "kw": 2000, "forming": True},
    {"name": "sun", "kind": "pv", "bus": "e", "kw": 200},
]


class Both:
    def __init__(self, feeder, **scenario):
        self.case = load_case({"feeder": feeder, "duration": "1h"} | scenario)
        self.network = Network(self.case.feeder)
        self.opendss = Circuit(self.network, FIXED)
        self.pandapower = PandapowerEngine(self.network, FIXED)
        self.nominal = Conditions.nominal(self.case.feeder)
        self.normal = State.normal(self.case.feeder, self.nominal)

    def assert_agree(self, state, level=1.0):
        conditions = replace(self.nominal, load_scale=self.nominal.load_scale * level)
        ours, theirs = (e.solve(state, conditions) for e in (self.pandapower, self.opendss))
        assert ours.v_pu == pytest.approx(theirs.v_pu, abs=1e-5)
        assert ours.loading == pytest.approx(theirs.loading, abs=1e-4)
        for name in ("inlet_kva", "outlet_kva", "load_kva", "der_kva"):
            expected = pytest.approx(getattr(theirs, name), rel=1e-4, abs=0.05)
            assert getattr(ours, name) == expected, name
        assert ours.former_kva.keys() == theirs.former_kva.keys()
        for name, kva in theirs.former_kva.items():
            assert ours.former_kva[name] == pytest.approx(kva, rel=1e-4, abs=0.05)
        return ours


def write(folder, text):
    (folder / "feeder.dss").write_text(text)
    return str(folder / "feeder.dss")


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return Both(write(tmp_path_factory.mktemp("feeder"), EVERYTHING), ders=DERS)


@pytest.mark.parametrize(
    ("feeder", "bus"), [("tiny", "a4"), ("pge69", 50), ("tpc84", 7), ("das70", 5)]
)
def test_the_engines_agree_when_normal_islanded_and_reconfigured(feeder, bus):
    both = Both(feeder, ders=[DERS[0] | {"bus": str(bus)}])
    both.assert_agree(both.normal)
    both.assert_agree(replace(both.normal, forming=frozenset({"der.diesel"})), level=0.4)
    transfers = Transfers(both.network, both.case.operable, both.normal, both.network.load_kva.real)
    light = [lambda transfer: transfer.cut_off_kw < 1000]
    for transfer in islice(transfers.chosen(light, light[0], seed=1), 2):
        both.assert_agree(replace(both.normal, open=transfer.open), level=0.4)


def test_it_finds_the_published_loss_of_the_69_bus_feeder():
    both = Both("pge69")
    solution = both.pandapower.solve(both.normal, both.nominal)
    assert solution.loss_kw == pytest.approx(225, abs=0.1)
    assert solution.v_range_pu[0] == pytest.approx(0.9092, abs=1e-4)


@pytest.mark.parametrize(("tap", "shunts_on"), [(0, [1, 1, 1]), (16, [0.5, 0, 1]), (-9, [0, 1, 0])])
def test_they_agree_on_taps_shunts_shedding_and_every_load_model(everything, tap, shunts_on):
    state = replace(
        everything.normal,
        taps=np.array([float(tap)]),
        shunts_on=np.array(shunts_on, float),
        pickup=np.linspace(1, 0.5, 8),
        der_kva=np.array([300 - 100j, 150 + 20j]),
    )
    everything.assert_agree(state)


@pytest.mark.parametrize(
    "edit", ["vminpu=1.1 vmaxpu=1.2", "vminpu=0.8 vmaxpu=0.9", "vlowpu=1.1 vminpu=1.2 vmaxpu=1.3"]
)
def test_they_agree_on_loads_that_are_beyond_their_band(tmp_path, edit):
    text = EVERYTHING.replace("Set voltagebases", f"BatchEdit Load..* {edit}\nSet voltagebases")
    both = Both(write(tmp_path, text))
    both.assert_agree(both.normal)


@pytest.mark.parametrize(
    ("opened", "forming"),
    [
        ({"line.twin"}, {"vsource.source"}),
        ({"line.switch"}, {"vsource.source"}),
        ({"line.switch"}, {"vsource.source", "der.diesel"}),
        (set(), {"der.diesel"}),
        (set(), set()),
    ],
    ids=["one of two lines", "dead section", "island", "back-fed substation", "blackout"],
)
def test_they_agree_in_islands_and_outages(everything, opened, forming):
    state = replace(everything.normal, open=frozenset(opened), forming=frozenset(forming))
    everything.assert_agree(state, level=0.6)


@pytest.mark.parametrize("name", ["create_cigre_network_mv", "create_cigre_network_lv"])
def test_a_converted_network_keeps_the_voltages_of_runpp(name):
    import pandapower as pp
    from pandapower import networks

    net = getattr(networks, name)()
    net.bus["name"] = None
    both = Both(net)
    solution = both.assert_agree(both.normal)
    pp.runpp(net, numba=False)
    for bus, vm_pu in net.res_bus.vm_pu.items():
        node = both.case.feeder.buses[str(bus)].nodes[1]
        assert solution.v_pu[node] == pytest.approx(vm_pu, abs=1e-4)


def test_a_load_beyond_collapse_has_no_solution_and_spoils_no_later_one():
    both = Both("pge69")
    heavy = replace(both.nominal, load_scale=both.nominal.load_scale * 10)
    assert both.pandapower.solve(both.normal, heavy) is None
    both.assert_agree(both.normal)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("New Load.x bus1=b.2 phases=1 kv=7.2 kw=5", "loads on fewer than three phases (load.x)"),
        ("New Line.x bus1=b.1 bus2=x.1 phases=1", "branches on fewer than three phases (line.x)"),
        (
            "New Line.x bus1=b bus2=x rmatrix=[1|0 1|0 0 1.1] xmatrix=[1|0 1|0 0 1]",
            "branches whose phases differ (line.x)",
        ),
        ("New Capacitor.x bus1=b.1 phases=1 kv=7.2 kvar=9", "shunts on fewer than three phases"),
        ("New Generator.x bus1=b.1 phases=1 kv=7.2 kw=9", "DERs on fewer than three phases"),
        ("New Isource.x bus1=b amps=1", "injections with controls of their own (isource.x)"),
        ("Edit Capacitor.wye kvar=[200 400]", "capacitors with unequal steps (capacitor.wye)"),
    ],
)
def test_it_names_what_it_cannot_represent(tmp_path, change, reason):
    text = EVERYTHING.replace("Set voltagebases", f"{change}\nSet voltagebases")
    feeder = load_case({"feeder": write(tmp_path, text), "duration": "1h"}).feeder
    assert reason in why_not_pandapower(Network(feeder), FIXED)


def test_it_runs_no_local_controls(everything):
    assert why_not_pandapower(everything.network, FIXED) is None
    reason = why_not_pandapower(everything.network, LocalControls(True, True))
    assert "regulators on local control (transformer.reg)" in reason
    assert "capacitors on local control (capacitor.wye)" in reason


def test_either_checker_takes_the_same_actions_and_the_other_confirms_them(tmp_path):
    settings = {"controller.cross_check": True, "controller.horizon": "30min", "step": "30min"}
    runs = [
        gridmend.run(
            "tiny", tmp_path / name, overrides=settings | {"controller.checker": name}, report=False
        )
        for name in ("opendss", "pandapower")
    ]
    assert runs[0].summary.switch_operations > 0
    assert runs[0].actions.equals(runs[1].actions)
    for run in runs:
        assert run.steps["v_cross_check_max_pu"].between(1e-15, 1e-4).all()
    assert runs[1].steps["v_forecast_error_max_pu"].max() < 1e-4


def test_an_unbalanced_feeder_is_refused_as_checker_before_anything_is_written(tmp_path):
    scenario = {"feeder": "ieee13", "duration": "15min", "controller": {"checker": "pandapower"}}
    with pytest.raises(gridmend.InputError, match=r"controller\.checker: .*phases.* to opendss"):
        gridmend.run(scenario, tmp_path / "run", report=False)
    assert not (tmp_path / "run").exists()


def test_a_cross_check_that_cannot_be_made_only_warns(tmp_path):
    scenario = {"feeder": "ieee13", "duration": "15min", "controller": {"cross_check": True}}
    run = gridmend.run(scenario, tmp_path, report=False)
    assert run.steps["v_cross_check_max_pu"].isna().all()
    assert "pandapower cannot represent" in (tmp_path / "manifest.json").read_text("utf-8")


def test_pandapower_is_imported_only_when_used_and_says_nothing():
    code = (
        "import sys, gridmend\n"
        "gridmend.validate('ieee13', levels=[1])\n"
        "assert 'pandapower' not in sys.modules\n"
        "assert gridmend.validate('tiny', levels=[1], configurations=0).cross_check_max_pu\n"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
