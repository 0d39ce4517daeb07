"""The plant beside plain OpenDSS, for a day and through a fault, and beside `runpp`."""

import os
import re
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from opendssdirect import DSSException
from oracle import compiled, current_a, voltages_pu
from random_circuits import STEP_H, STEPS, dss_circuit, pandapower_net
from wired_circuits import wired_circuit

from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Damage
from gridmend.feeders_dss.linear.lindistflow import LinearModel
from gridmend.feeders_dss.operation.interlocks import interlock
from gridmend.scenarios.load import load_case
from gridmend.validators.healthy import Healthy

SCALE = int(os.environ.get("GRIDMEND_SEEDS", "1"))
"""Multiplies the number of circuits, for a longer search."""


def healthy_steps(scenario):
    case = load_case(scenario)
    healthy = Healthy(Network(case.feeder), case.scenario.limits)
    solutions = []
    for step in range(case.steps):
        healthy.advance(case.step_h, case.realised(step), Damage())
        solutions.append(healthy.solution)
    assert not [d for d in case.feeder.comparison.differences if not d.departure]
    return case, solutions


def solve_or_skip(dss):
    try:
        dss.Solution.Solve()
    except DSSException:
        pytest.skip("the controls of this circuit do not settle in OpenDSS itself")


def differing(case, ac, dss):
    """The devices whose power is off by more than 0.1 %, and the largest error of a voltage."""
    feeder, found = case.feeder, {}
    for device, kva in zip(
        (*feeder.loads, *feeder.ders), (*ac.load_kva, *-ac.der_kva), strict=True
    ):
        dss.Circuit.SetActiveElement(device.name)
        expected = complex(*dss.CktElement.TotalPowers()[:2])
        settling_kva = 0.3 if getattr(device, "smart", False) else 0.03
        if abs(kva - expected) > 1e-3 * abs(expected) + settling_kva:
            found[device.name] = (kva, expected)
    expected_pu = voltages_pu(dss)
    return found, max(
        abs(expected_pu[node] - v) for node, v in zip(feeder.nodes, ac.v_pu, strict=True)
    )


@pytest.mark.parametrize("seed", range(25 * SCALE))
def test_a_day_is_that_of_opendss_or_a_warning_names_the_element(tmp_path, seed):
    text = dss_circuit(seed)
    if seed % 3 == 0:  # a band so narrow that the loads of a day cross it
        text = text.replace("vminpu=0.8 vmaxpu=1.2", "vminpu=0.99 vmaxpu=1.01")
    (tmp_path / "drawn.dss").write_text(text)
    case, solutions = healthy_steps(
        {
            "feeder": str(tmp_path / "drawn.dss"),
            "duration": f"{STEP_H * STEPS}h",
            "step": f"{STEP_H}h",
            "loads": {"profile": "feeder"},
        }
    )
    told = [w.message for w in case.warnings if "no load shape" not in w.message]
    named = set(re.findall(r"[a-z]+\.\w+", " ".join(told)))
    dss = compiled(text)
    solve_or_skip(dss)
    controls = dss.Solution.ControlMode()
    dss.Text.Command(f"Set mode=daily stepsize={STEP_H}h number=1")
    dss.Solution.ControlMode(controls)
    for step, ac in enumerate(solutions):
        solve_or_skip(dss)
        devices, error_pu = differing(case, ac, dss)
        if named & devices.keys():
            return  # all else follows from that device
        assert (devices, error_pu) == ({}, pytest.approx(0, abs=1e-4)), (step, told)


@pytest.mark.parametrize("seed", range(10 * SCALE))
def test_a_fault_and_a_transfer_are_those_of_opendss_however_the_feeder_is_wired(tmp_path, seed):
    text, rating_a = wired_circuit(seed)
    (tmp_path / "wired.dss").write_text(text)
    case = load_case({"feeder": str(tmp_path / "wired.dss"), "duration": "15min"})
    feeder, conditions = case.feeder, case.realised(0)
    assert not feeder.comparison.differences
    network = Network(feeder)
    healthy, model = Healthy(network, case.scenario.limits), LinearModel(network)
    state = healthy.advance(case.step_h, conditions, Damage()).normal
    dss = compiled(text)
    for commands in ([], ["open breaker_a"], ["open middle", "close tie"]):
        for verb, line in map(str.split, commands):
            dss.Text.Commands(f"{verb} line.{line} 1\n{verb} line.{line} 2")
            dss.Text.Command("BatchEdit RegControl.t. enabled=no")  # dead, and then fed backwards
            state = replace(state, open=state.open ^ {f"line.{line}"})
        dss.Solution.Solve()
        assert interlock(network, state, Damage()) is None
        ac = healthy.circuit.solve(state, conditions)
        expected_pu = voltages_pu(dss)
        for load, served, kva in zip(feeder.loads, ac.served, ac.load_kva, strict=True):
            dss.Circuit.SetActiveElement(load.name)
            kw = dss.CktElement.TotalPowers()[0]
            assert (served, kva.real) == (kw > 1, pytest.approx(kw, abs=0.05)), load.name
            node = load.connection.pairs[0][0]
            if served:
                assert ac.v_pu[node] == pytest.approx(expected_pu[feeder.nodes[node]], abs=1e-4)
        given_kw = sum(kva.real.sum() for kva in ac.former_kva.values())
        assert ac.loss_kw == pytest.approx(given_kw - ac.load_kva.real.sum(), abs=0.2)
        assert ac.loss_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3, abs=0.2)
        loading = ac.loading[network.inlets[network.branch_of["line.b"]]].max()
        assert loading == pytest.approx(current_a(dss, "line.b") / rating_a, rel=1e-3)
        linear = model.solve(ac.state, conditions, model.uncorrected)
        assert linear.v_pu == pytest.approx(ac.v_pu, abs=0.004)
        assert linear.loading == pytest.approx(ac.loading, rel=0.1, abs=0.02)


@pytest.mark.filterwarnings("ignore:::pandapower")
@pytest.mark.parametrize("seed", range(5 * SCALE))
def test_a_step_is_that_of_runpp(seed):
    net = pandapower_net(seed)
    case, (ac,) = healthy_steps({"feeder": net, "duration": "15min"})
    pp.runpp(net, numba=False)
    v_pu = dict(zip(case.feeder.nodes, ac.v_pu, strict=True))
    assert [v_pu[f"{bus}.1"] for bus in net.bus.index] == pytest.approx(
        list(net.res_bus["vm_pu"]), abs=1e-4
    )
    grid_kva = 1000 * complex(*net.res_ext_grid.iloc[0])
    assert ac.former_kva["vsource.source"].sum() == pytest.approx(grid_kva, rel=1e-3, abs=1.0)
    network = ac.supply.network
    for line in (1, 2):
        rows = network.inlets[index := network.branch_of[f"line.line{line}"]]
        end = (
            "from"
            if network.branches[index].buses[0] == str(net.line.at[line, "from_bus"])
            else "to"
        )
        kva = 1000 * complex(*net.res_line.loc[line, [f"p_{end}_mw", f"q_{end}_mvar"]])
        # Its conductance lies at the buses, just outside the line.
        leak_kw = 0.2 * np.prod(net.line.loc[line, ["g_us_per_km", "length_km", "parallel"]])
        assert ac.inlet_kva[rows].sum() + leak_kw == pytest.approx(kva, rel=1e-3, abs=1.0)
