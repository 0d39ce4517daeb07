"""Where regulators and capacitors settle on their own controls."""

import random
from dataclasses import replace

import numpy as np
import pytest
from opendssdirect import DSSException
from oracle import compiled

import gridmend
from gridmend.cosim.common import circuit_pool
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.grid.state import Conditions, State
from gridmend.feeders_dss.opendss import compile as compiling
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.operation.controls import LocalControls
from gridmend.scenarios.load import load_case

# A ring, open at the tie. With the head open instead, the regulator is fed from its outlet.
RING = """
New Circuit.ring bus1=bar basekv=12.47 pu=1.0
New Linecode.w r1=0.3 x1=0.6 r0=0.7 x0=1.6 normamps=400
New Line.head bus1=bar bus2=h switch=yes
New Line.a bus1=h bus2=inlet linecode=w length=3
New Transformer.reg buses=[inlet outlet] kvs=[12.47 12.47] kvas=[8000 8000] xhl=0.01
New RegControl.reg transformer=reg winding=2 ptratio=60 vreg=123 band=2
~ reversible=yes revvreg=121 revband=2 revthreshold=100
New Line.b bus1=outlet bus2=far linecode=w length=2
New Line.spur bus1=far bus2=tip switch=yes
New Line.tie bus1=far bus2=t switch=yes enabled=no
New Line.c bus1=bar bus2=t linecode=w length=4
New Load.inlet bus1=inlet kv=12.47 kw=900 pf=0.9
New Load.far bus1=far kv=12.47 kw=900 pf=0.9
New Load.tip bus1=tip kv=12.47 kw=300 pf=0.9
{capacitor}
Set voltagebases=[12.47]
CalcVoltageBases
"""
BANK = "New Capacitor.k bus1=tip kv=12.47 kvar=600\nNew CapControl.k capacitor=k element=line.spur"
CAPACITORS = {
    "none": "",
    "dead time": f"{BANK} type=kvar onsetting=120 offsetting=-520 deadtime=300",
    "hunting": f"{BANK} type=kvar onsetting=120 offsetting=-100 deadtime=0",
}


def ring(tmp_path, capacitor=""):
    (tmp_path / "ring.dss").write_text(RING.format(capacitor=capacitor))
    return Network(load_case({"feeder": str(tmp_path / "ring.dss"), "duration": "1h"}).feeder)


def switched(network, opened, scales):
    conditions = replace(Conditions.nominal(network.feeder), load_scale=np.array(scales, float))
    state = replace(State.normal(network.feeder, conditions), open=frozenset(opened))
    return state, conditions


def volts(network, solution, bus):
    """On the 120 V base of the control."""
    nodes = [k for k, node in enumerate(network.feeder.nodes) if node.startswith(f"{bus}.")]
    return solution.v_pu[nodes] * 12470 / np.sqrt(3) / 60


@pytest.mark.parametrize("inlet_scale", [1.0, 0.05], ids=["beyond the threshold", "below it"])
def test_a_reversible_regulator_holds_the_side_away_from_its_source(tmp_path, inlet_scale):
    network = ring(tmp_path)
    circuit = Circuit(network, LocalControls(True, True))
    for _ in range(2):
        back = circuit.solve(*switched(network, ["line.head"], [inlet_scale, 1, 1]))
        assert volts(network, back, "inlet") == pytest.approx(121, abs=1)
        forth = circuit.solve(*switched(network, ["line.tie"], [1, inlet_scale, inlet_scale]))
        assert volts(network, forth, "outlet") == pytest.approx(123, abs=1)


def test_a_regulator_that_is_normally_back_fed_faces_its_load_again_after_switching(tmp_path):
    back_fed = RING.format(capacitor="").replace(" enabled=no", "") + "Open Line.head 1"
    (tmp_path / "ring.dss").write_text(back_fed)
    network = Network(load_case({"feeder": str(tmp_path / "ring.dss"), "duration": "1h"}).feeder)
    circuit = Circuit(network, LocalControls(True, True))
    for opened in (["line.head"], ["line.head", "line.spur"], ["line.head"]):
        light = circuit.solve(*switched(network, opened, [0.05, 1, 1]))
        assert volts(network, light, "inlet") == pytest.approx(121, abs=1)


def banks_in_series():
    """At twice this load the earth return couples the phases so strongly that big steps hunt."""
    commands = ["New Circuit.weak bus1=b0 basekv=12.47 pu=1"]
    commands.append("New Linecode.w r1=0.2 x1=0.6 r0=0.6 x0=3 c1=0 c0=0")
    for k, length in enumerate((1, 2, 6)):
        commands.append(f"New Line.l{k} bus1=b{k} bus2=a{k} linecode=w length={length}")
        for p in (1, 2, 3):
            commands += [
                f"New Transformer.r{k}{p} phases=1 buses=[a{k}.{p} b{k + 1}.{p}] kvs=[7.2 7.2] "
                "kvas=[3000 3000] xhl=0.01",
                f"New RegControl.r{k}{p} transformer=r{k}{p} winding=2 ptratio=60 vreg=120 band=2",
            ]
    commands += [
        f"New Load.p{p} phases=1 bus1=b3.{p} kv=7.2 kw={kw} pf=1 vminpu=0.7 vmaxpu=1.3"
        for p, kw in enumerate((1200, 1100, 1250), 1)
    ]
    return "\n".join([*commands, "Set voltagebases=[12.47]", "CalcVoltageBases", ""])


def test_regulators_in_series_that_hunt_in_opendss_come_to_rest(tmp_path):
    heavy = "set loadmult=2 maxiterations=200 maxcontroliter=200 tolerance=1e-7\nsolve"
    with pytest.raises(DSSException, match="Max Control Iterations"):
        compiled(banks_in_series() + heavy)
    (tmp_path / "weak.dss").write_text(banks_in_series())
    network = Network(load_case({"feeder": str(tmp_path / "weak.dss"), "duration": "1h"}).feeder)
    state, conditions = switched(network, [], [2, 2, 2])
    circuit = Circuit(network, LocalControls(True, True))
    for _ in range(2):
        ac = circuit.solve(replace(state, taps=0 * state.taps), conditions)
        held = np.concatenate([volts(network, ac, f"b{k}") for k in (1, 2, 3)])
        assert np.all((abs(held - 120) <= 1) | ((held < 120) & (ac.state.taps == 16)))


@pytest.mark.parametrize("capacitor", CAPACITORS)
@pytest.mark.parametrize("seed", range(2))
def test_controls_settle_as_in_a_new_circuit_whatever_was_solved_before(tmp_path, capacitor, seed):
    network, rng = ring(tmp_path, CAPACITORS[capacitor]), random.Random(seed)
    used = Circuit(network, LocalControls(True, True))
    for _ in range(20):
        opened = [rng.choice(["line.head", "line.tie"]), *["line.spur"] * (rng.random() < 0.2)]
        state, conditions = switched(network, opened, rng.choices([0.03, 0.4, 1, 1.5], k=3))
        state = replace(
            state,
            taps=np.array([rng.randint(-6, 10)], float),
            shunts_on=np.full_like(state.shunts_on, rng.randint(0, 1)),
        )
        ours = used.solve(state, conditions)
        new = Circuit(network, LocalControls(True, True)).solve(state, conditions)
        assert ours.state.taps.tolist() == new.state.taps.tolist()
        assert ours.state.shunts_on.tolist() == new.state.shunts_on.tolist()
        assert ours.v_pu == pytest.approx(new.v_pu, abs=1e-5)


@pytest.mark.parametrize("capacitor", CAPACITORS.values(), ids=CAPACITORS)
def test_an_engine_that_is_handed_on_or_shared_solves_as_a_new_one(tmp_path, capacitor):
    network, kinds = ring(tmp_path, capacitor), [LocalControls(True, True), LocalControls()]
    from_reader, new = Circuit(network, kinds[0]), [Circuit(network, local) for local in kinds]
    assert np.array_equal(from_reader.nominal.v_pu, new[0].nominal.v_pu)
    shared = [from_reader, from_reader.under(kinds[1])]
    for opened in ("line.head", "line.tie", "line.head"):
        given = switched(network, [opened], [1, 0.5, 1])
        for one, other in zip(shared, new, strict=True):
            assert one.solve(*given).v_pu == pytest.approx(other.solve(*given).v_pu, abs=1e-6)


def engines_made(monkeypatch):
    made, new_context = [], compiling.new_context
    monkeypatch.setattr(compiling, "new_context", lambda: made.append(1) or new_context())
    return made


def test_a_plan_compiles_its_feeder_once(tmp_path, monkeypatch):
    ring(tmp_path, "New Fuse.f line.spur ratedcurrent=65")
    made = engines_made(monkeypatch)
    events = [{"at": 0, "fault": "line.a"}]
    gridmend.plan({"feeder": str(tmp_path / "ring.dss"), "duration": "1h", "events": events})
    assert len(made) == 1


def test_a_run_on_one_engine_is_the_run_on_four(tmp_path, monkeypatch):
    ring(tmp_path, CAPACITORS["dead time"])
    scenario = {"feeder": str(tmp_path / "ring.dss"), "duration": "3h", "step": "1h"}
    scenario["events"] = [{"at": "1h", "trip": "line.a"}, {"at": "2h", "repair": "line.a"}]
    scenario |= {"regulators": {"control": "local"}, "loads": {"profile": "rts-summer-weekday"}}
    apart = gridmend.run(scenario, False)
    monkeypatch.setattr(circuit_pool, "DISTRICT_NODES", 0)
    made = engines_made(monkeypatch)
    together = gridmend.run(scenario, False)
    assert len(made) == 1
    assert "close" in {*apart.actions["action"]}
    assert together.actions.equals(apart.actions)
    assert together.nodes["v_pu"].tolist() == pytest.approx(apart.nodes["v_pu"].tolist(), abs=1e-6)


def test_the_same_state_is_not_solved_again_unless_anything_has_changed(tmp_path):
    network = ring(tmp_path)
    circuit = Circuit(network, LocalControls(True, True))
    state, conditions = switched(network, ["line.tie"], [2, 2, 2])
    first = circuit.solve(state, conditions)
    assert circuit.solve(*switched(network, ["line.tie"], [2, 2, 2])) is first
    assert first.state.taps != state.taps
    circuit.held = frozenset({"transformer.reg"})
    assert circuit.solve(state, conditions).state.taps == state.taps
    state.pickup[0] = 0
    assert circuit.solve(state, conditions).load_kva[0] == pytest.approx(0, abs=1e-6)
