"""Each kind of equipment, in a small feeder of its own, through the closed loop."""

import json
from dataclasses import replace

import pytest
from oracle import compiled, voltages_pu
from rule_checker import operations, solve_export

import gridmend
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Conditions, State
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.scenarios.load import load_case

HEAD = """
New Circuit.kinds bus1=s basekv=12.47 pu=1.02 r1=0 x1=0.01 r0=0 x0=0.01
New Linecode.wire nphases=3 r1=0.2 x1=0.4 r0=0.5 x0=1.2
New Line.sa bus1=s bus2=a linecode=wire
New Load.a bus1=a kv=12.47 kw=100 pf=0.95
New Load.b bus1=b kv=12.47 kw=200 pf=0.95
"""
AB = "New Line.ab bus1=a bus2=b linecode=wire\n"
BC = "New Line.bc bus1=b bus2=c linecode=wire\n"
TIE = "New Line.tie bus1=s bus2=b linecode=wire"


@pytest.fixture
def run_with(tmp_path):
    """A healthy step, which must be left alone, and then one step for each event."""

    def run_with(equipment, *events, **keys):
        bases = "Set voltagebases=[12.47 4.16 0.48]\nCalcVoltageBases"
        (tmp_path / "kinds.dss").write_text(f"{HEAD}{equipment}\n{bases}\n")
        scenario = {
            "feeder": str(tmp_path / "kinds.dss"),
            "duration": f"{15 * (1 + len(events))}min",
            "events": [{"at": f"{15 * k}min"} | event for k, event in enumerate(events, 1)],
        }
        run = gridmend.run(scenario | keys, tmp_path / "run")
        assert run.actions.query("step == 0").empty
        assert (run.summary.ac_violations, run.summary.fallbacks) == (0, 0)
        for step in range(run.summary.steps):
            solve_export(run, step)
        return run

    return run_with


def served_kw(run):
    return pytest.approx(list(run.steps["served_kw"]))


def warnings(run):
    return " ".join(json.loads((run.folder / "manifest.json").read_text())["warnings"])


def assert_healthy_step_is_that_of_the_file(run, tmp_path):
    solved_pu = voltages_pu(compiled(f"{(tmp_path / 'kinds.dss').read_text()}\nSolve"))
    nodes = run.nodes.query("step == 0 and not line_to_line")
    assert list(nodes["v_pu"]) == pytest.approx([solved_pu[n] for n in nodes["node"]], abs=1e-4)


@pytest.mark.parametrize(
    "device",
    [
        "Edit Line.ab switch=yes",
        "New SwtControl.d SwitchedObj=Line.ab SwitchedTerm=1",
        "New Recloser.d MonitoredObj=Line.ab PhaseTrip=400 GroundTrip=200",
        "New Relay.d MonitoredObj=Line.sa SwitchedObj=Line.ab",
        "New Fuse.d MonitoredObj=Line.ab RatedCurrent=65",
        "New Fuse.too_small_for_the_load MonitoredObj=Line.ab RatedCurrent=1",
    ],
)
def test_a_device_makes_its_line_a_switch(run_with, device):
    run = run_with(AB + BC + device, {"fault": "line.bc"})
    assert operations(run) == ["protection open line.ab"]
    assert served_kw(run) == [300, 100]


@pytest.mark.parametrize("device", ["", "New Fuse.d MonitoredObj=Line.ab enabled=no"])
def test_without_a_device_a_fault_takes_the_feeder_out(run_with, device):
    assert served_kw(run_with(AB + BC + device, {"fault": "line.bc"})) == [300, 0]


@pytest.mark.parametrize(
    "opened",
    [
        " enabled=no",
        "\nDisable Line.tie",
        "\nOpen Line.tie 1",
        "\nOpen Line.tie 2",
        "\nNew SwtControl.d SwitchedObj=Line.tie Action=open",
        "\nNew SwtControl.d SwitchedObj=Line.tie Normal=open",
        "\nNew SwtControl.d SwitchedObj=Line.tie State=open",
        "\nNew Recloser.d MonitoredObj=Line.tie State=open",
        "\nNew Relay.d MonitoredObj=Line.tie State=open",
        "\nNew Fuse.d MonitoredObj=Line.tie State=[open open open]",
    ],
)
def test_an_open_line_is_a_tie(run_with, opened):
    run = run_with(AB + TIE + opened, {"trip": "line.ab"}, switches={"manual_time": "0min"})
    assert operations(run) == [f"{'crew' if 'Fuse' in opened else 'controller'} close line.tie"]
    assert served_kw(run) == [300, 300]


def test_one_of_two_parallel_lines_carries_the_load(run_with, tmp_path):
    twin = "New Line.twin bus1=b bus2=a linecode=wire"
    run = run_with(AB + twin, {"trip": "line.ab"}, {"trip": "line.twin"}, {"repair": "line.ab"})
    assert served_kw(run) == [300, 300, 100, 300]
    assert_healthy_step_is_that_of_the_file(run, tmp_path)
    a_pu, b_pu = (run.nodes.query(f"node == '{bus}.1'")["v_pu"].to_numpy() for bus in "ab")
    assert a_pu[1] - b_pu[1] == pytest.approx(2 * (a_pu[0] - b_pu[0]), rel=0.01)


def test_a_three_winding_transformer_feeds_two_levels(run_with, tmp_path):
    equipment = """
    New Transformer.t windings=3 buses=[b m l] kvs=[12.47 4.16 0.48] kvas=[1000 1000 1000]
    ~ conns=[delta wye wye] xhl=4 xht=5 xlt=3
    New Load.m bus1=m kv=4.16 kw=150 pf=0.95
    New Load.l bus1=l kv=0.48 kw=50 pf=0.95
    """
    run = run_with(f"{AB}{equipment}{TIE} enabled=no", {"trip": "line.ab"}, {"trip": "t"})
    assert served_kw(run) == [500, 500, 300]
    assert_healthy_step_is_that_of_the_file(run, tmp_path)


def test_an_autotransformer_is_restored_with_its_load(run_with, tmp_path):
    equipment = """
    New AutoTrans.t phases=3 buses=[b m] conns=[s w] kvs=[12.47 4.16] kvas=[1000 1000] xhx=3
    New Load.m bus1=m kv=4.16 kw=150 pf=0.95
    """
    run = run_with(f"{AB}{equipment}{TIE} enabled=no", {"trip": "line.ab"})
    assert served_kw(run) == [450, 450]
    assert run.steps["loss_kw"].between(0, 5).all()
    assert_healthy_step_is_that_of_the_file(run, tmp_path)


def test_a_second_source_takes_over(run_with):
    equipment = """
    New Vsource.other bus1=c basekv=12.47 pu=1.01 r1=0 x1=0.01 r0=0 x0=0.01
    Open Line.ab 1
    """
    run = run_with(AB + BC + equipment, {"trip": "vsource.source"})
    assert list(run.nodes.query("node == 'a.1'")["source"]) == ["vsource.source", "vsource.other"]
    assert list(run.steps["islands"]) == [2, 1]
    assert served_kw(run) == [300, 300]


def test_a_bank_whose_phases_pass_through_separate_buses_is_no_loop(run_with, tmp_path):
    bank = "".join(
        f"New Transformer.r{k} phases=1 buses=[in.{k} r{k}.{k}] kvs=[7.2 7.2] kvas=[900 900]\n"
        f"New Line.r{k} phases=1 bus1=r{k}.{k} bus2=out.{k} r1=0.01 x1=0.01 r0=0.01 x0=0.01\n"
        for k in (1, 2, 3)
    )
    ends = "New Line.in bus1=a bus2=in switch=yes\nNew Line.out bus1=out bus2=b switch=yes\n"
    run = run_with(f"{bank}{ends}{TIE} enabled=no", {"trip": "line.r2"})
    assert operations(run) == [
        *("protection open line.in", "controller open line.out", "controller close line.tie")
    ]
    assert served_kw(run) == [300, 300]
    assert_healthy_step_is_that_of_the_file(run, tmp_path)


def test_an_inverter_with_its_own_control_is_a_der_that_follows_its_curve(run_with, tmp_path):
    equipment = """
    New PVSystem.roof bus1=b kv=12.47 kva=600 pmpp=500 irradiance=1
    New XYCurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
    New InvControl.volt_var mode=voltvar vvc_curve1=vv deltaq_factor=0.5
    ~ varchangetolerance=0.0001 voltagechangetolerance=0.00001
    Set maxcontroliter=100
    """
    run = run_with(AB + equipment, {"trip": "line.ab"})
    assert list(run.ders["p_kw"]) == pytest.approx([500, 0], abs=0.1)
    assert run.ders["q_kvar"].iloc[0] < -100
    assert run.lines.query("step == 0 and line == 'line.ab'")["p_kw"].sum() == pytest.approx(
        200 - 500, abs=1
    )
    assert served_kw(run) == [300, 100]
    assert_healthy_step_is_that_of_the_file(run, tmp_path)


DARK_PV = AB + "New PVSystem.roof bus1=b kv=12.47 kva=90 pmpp=80 irradiance=0"


def test_pv_that_the_file_leaves_dark_stays_dark_with_a_warning(run_with):
    run = run_with(DARK_PV)
    assert list(run.ders["p_kw"]) == pytest.approx([0], abs=1e-3)
    assert "{element: pvsystem.roof, kw: 80, profile: pv}" in warnings(run)


def test_the_entry_that_the_warning_offers_puts_the_pv_to_use(run_with):
    ders = [{"element": "pvsystem.roof", "kw": 80, "profile": "pv"}]
    run = run_with(DARK_PV, ders=ders, start="12:00")
    assert list(run.ders["p_kw"]) == pytest.approx([80], rel=0.01)


@pytest.mark.parametrize("pu", [1.02, 1.015])
def test_sources_in_parallel_share_the_load_and_stand_in_for_each_other(run_with, tmp_path, pu):
    other = f"New Vsource.other bus1=b basekv=12.47 pu={pu} r1=0.1 x1=0.5 r0=0.2 x0=0.9"
    run = run_with(AB + other, {"trip": "line.infeed_source"}, {"fault": "line.ab"})
    assert served_kw(run) == [300, 300, 0]
    assert "vsource.source, vsource.other run in parallel" in warnings(run)
    dss = compiled(f"{(tmp_path / 'kinds.dss').read_text()}\nSolve")
    nodes = run.nodes.query("step == 0").set_index("node")["v_pu"]
    assert nodes[[*voltages_pu(dss)]].to_dict() == pytest.approx(voltages_pu(dss), abs=1e-5)
    dss.Circuit.SetActiveElement("vsource.other")
    given_kw = run.lines.query("step == 0 and line == 'line.infeed_other'")["p_kw"].sum()
    assert abs(given_kw) == pytest.approx(abs(dss.CktElement.TotalPowers()[0]), rel=0.01)


def test_sources_in_parallel_at_different_angles_are_refused_with_a_remedy(run_with):
    with pytest.raises(gridmend.InputError, match=r"vsource\.other run in parallel.* one angle"):
        run_with(AB + "New Vsource.other bus1=b basekv=12.47 angle=5")


def test_a_vsource_for_each_phase_makes_one_source(run_with, tmp_path):
    stiff = "phases=1 basekv=7.2 r1=0 x1=0.01 r0=0 x0=0.01"
    equipment = f"""
    Edit Vsource.source bus1=s.1 {stiff}
    New Vsource.b bus1=s.2 pu=1.01 angle=-121 {stiff}
    New Vsource.c bus1=s.3 pu=1.03 angle=120 {stiff}
    """
    run = run_with(f"{AB}{equipment}{TIE} enabled=no", {"trip": "line.ab"})
    assert served_kw(run) == [300, 300]
    assert_healthy_step_is_that_of_the_file(run, tmp_path)


def test_a_switch_that_floats_between_two_tripped_lines_stops_nothing(tmp_path):
    (tmp_path / "f.dss").write_text(f"""{HEAD}
    New Line.in bus1=a bus2=x linecode=wire
    New Line.sw bus1=x bus2=y switch=yes r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0
    New Line.out bus1=y bus2=b linecode=wire
    """)
    both = ("line.in", "line.out")
    events = [{"at": 0, "trip": n} for n in both] + [{"at": "15min", "repair": n} for n in both]
    scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "30min", "events": events}
    run = gridmend.run(scenario, tmp_path / "run", report=False)
    assert served_kw(run) == [100, 300]
    solve_export(run, 0)


@pytest.mark.parametrize("beyond", ["", "New Line.far bus1=x bus2=y linecode=wire enabled=no"])
def test_a_bus_behind_a_disabled_tie_can_lose_the_supply_that_it_was_given(tmp_path, beyond):
    """The file gives x no base voltage."""
    stub = "New Line.stub bus1=b bus2=x linecode=wire enabled=no"
    bases = "Set voltagebases=[12.47]\nCalcVoltageBases"
    (tmp_path / "kinds.dss").write_text(f"{HEAD}{AB}{stub}\n{beyond}\n{bases}\n")
    feeder = load_case({"feeder": str(tmp_path / "kinds.dss"), "duration": "1h"}).feeder
    circuit, nominal = Circuit(Network(feeder), LocalControls()), Conditions.nominal(feeder)
    closed = replace(State.normal(feeder, nominal), open=frozenset())
    cut_off = replace(closed, open=frozenset({"line.ab"}))
    for state, kw in (closed, 300), (cut_off, 100), (replace(closed, forming=frozenset()), 0):
        assert circuit.solve(state, nominal).load_kva.real.sum() == pytest.approx(kw, abs=0.01)
