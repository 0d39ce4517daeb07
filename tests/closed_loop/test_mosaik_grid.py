"""The plant and its companions in somebody else's world."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from tiny_variants import tiny_with
from worlds import QUIET, STEP_S, bench

import gridmend
from gridmend import InputError, simulators
from gridmend.feeders_dss.opendss.context import new_context

FAULT = [{"at": "15min", "fault": "a1-a2"}]
HOMES = QUIET | {"events": FAULT, "start": "14:00", "households": {"count": 20}}


def plain_opendss(path):
    dss = new_context()
    for line in path.read_text().splitlines():
        dss.Text.Command(line)
    dss.Text.Command("set tolerance=1e-9")
    dss.Solution.Solve()
    return dss


def test_the_children_mirror_the_feeder():
    with bench() as b:
        b.plant()
        graph, sid = b.world.entity_graph, b.parts["Grid"].sid
        kinds = [entity.type for entity in b.parts["Grid"].children]
        counts = {"Bus": 7, "Line": 7, "Switch": 4, "Load": 4, "ExternalGrid": 1}
        assert {kind: kinds.count(kind) for kind in kinds} == counts
        assert set(graph[f"{sid}.Switch-line.tie"]) == {f"{sid}.Bus-b2", f"{sid}.Bus-a4"}
        assert set(graph[f"{sid}.Load-load.a3"]) == {f"{sid}.Bus-a3"}
        assert b.parts["Bus-a1"].extra_info["nominal voltage [kV]"] == pytest.approx(12.47)
        assert b.parts["Switch-line.tie"].extra_info["normally open"] is True


def test_power_from_several_sources_at_a_bus_without_load_is_as_in_plain_opendss(tmp_path):
    dss = plain_opendss(
        tiny_with(
            tmp_path / "t.dss",
            "New Load.x bus1=a1 kv=12.47 kw=-900 kvar=250",
            "New Load.y bus1=a4 kv=12.47 kw=0 kvar=500",
        )
    )
    with bench() as b:
        b.plant()
        b.send("Bus-a1", "P_gen[MW]", 0, 0.7)
        b.send("Bus-a1", "P_gen[MW]", None, np.float64(0.5))
        b.send("Bus-a1", "P_load[MW]", 0, 0.3)
        b.send("Bus-a1", "Q_load[MVAr]", 0, 0.35)
        b.send("Bus-a1", "Q_gen[MVar]", 0, 0.1)
        b.send("Bus-a4", "Q_load[MVar]", 0, 0.5)
        b.watch("Bus-a1", "P[MW]", "Q[MVAr]")
        b.watch("Bus-a4", "Vm[pu]")
        b.watch("Line-line.a12", "I[kA]", "loading[%]")
        b.watch("Load-load.a3", "P[MW]")
        b.watch("ExternalGrid-vsource.source", "P[MW]")
        seen = b.run(2)
    assert seen["time"] == [0, STEP_S]
    assert seen["Bus-a1", "P[MW]"] == pytest.approx([0, -0.9], abs=1e-4)
    assert seen["Bus-a1", "Q[MVAr]"] == pytest.approx([0, 0.25], abs=1e-4)
    assert seen["Load-load.a3", "P[MW]"] == pytest.approx([0.6, 0.6], abs=1e-4)
    given_mw = -dss.Circuit.TotalPower()[0] / 1e3
    assert seen["ExternalGrid-vsource.source", "P[MW]"][1] == pytest.approx(given_mw, abs=1e-4)
    dss.Circuit.SetActiveBus("a4")
    assert seen["Bus-a4", "Vm[pu]"][1] == pytest.approx(dss.Bus.puVmagAngle()[0], abs=1e-6)
    dss.Circuit.SetActiveElement("line.a12")
    amps = dss.CktElement.CurrentsMagAng()[0]
    assert seen["Line-line.a12", "I[kA]"][1] == pytest.approx(amps / 1e3, rel=1e-4)
    assert seen["Line-line.a12", "loading[%]"][1] == pytest.approx(amps / 3, rel=1e-4)


def test_external_power_reaches_buses_of_any_phases_and_earthing():
    buses = {"610": 0.04, "85": -0.03, "36": 0.05}  # ungrounded, one phase, two phases
    with bench({"feeder": "ieee123", "duration": "1h"}) as b:
        b.plant()
        for bus, mw in buses.items():
            b.send(f"Bus-{bus}", "P_load[MW]", 0, mw, 0)
            b.watch(f"Bus-{bus}", "P[MW]")
        seen = b.run(3)
    for bus, mw in buses.items():
        before, during, after = seen[f"Bus-{bus}", "P[MW]"]
        assert (during - before, after - before) == pytest.approx((mw, 0), abs=2e-4)


def test_external_power_counts_only_while_its_bus_has_supply():
    with bench("tiny") as b:
        b.plant(injector=True)
        b.send("Bus-a4", "P_gen[MW]", 1.0)
        b.watch("Bus-a4", "P[MW]", "Vm[pu]", "supplied")
        seen = b.run(8)
    assert seen["Bus-a4", "supplied"] == [True, *[False] * 5, True, True]
    assert seen["Bus-a4", "P[MW]"] == pytest.approx([-0.6, *[0] * 5, -0.6, -0.6], abs=1e-4)
    assert seen["Bus-a4", "Vm[pu]"][1:6] == [0] * 5


@pytest.mark.parametrize("checker", ["opendss", "pandapower"])
def test_the_controller_plans_with_external_power(checker):
    """Feeder b carries 300 A, or 6.5 MVA: with 5 MW more at a4, the tie must stay open."""
    with bench(
        QUIET | {"events": FAULT, "limits": {"vmin_pu": 0.9}, "controller": {"checker": checker}}
    ) as b:
        b.plant(controller=True, injector=True)
        b.send("Bus-a4", "P_load[MW]", 0, 5.0, 1.0)
        b.watch("Switch-line.tie", "closed")
        b.watch("Grid", "record")
        b.watch("Controller", "decision")
        seen = b.run(3)
    assert seen["Switch-line.tie", "closed"] == [False, False, True]
    for record, decision in zip(
        seen["Grid", "record"], seen["Controller", "decision"], strict=True
    ):
        assert (record["violations"], decision["rejections"], decision["fallback"]) == (
            [],
            [],
            None,
        )
        assert decision["expected"]["checked"]["v_pu"] == pytest.approx(record["v_pu"], abs=1e-5)
        assert decision["expected"]["linear"]["v_pu"] == pytest.approx(record["v_pu"], abs=2e-3)


@pytest.mark.parametrize(
    ("strategy", "resolution_s", "cache"), [("mpc", 60, False), ("none", 1, True)]
)
def test_another_world_gives_the_results_of_a_run(tmp_path, strategy, resolution_s, cache):
    """The plant on its own behaves as under the strategy `none`."""
    slow = {"switches.remote_time": "20min", "controller.strategy": strategy}
    run = gridmend.run("tiny", tmp_path, overrides=slow, report=False)
    packed = json.loads(json.dumps(simulators.pack("tiny", slow)))
    with bench(packed, time_resolution=resolution_s, cache=cache) as b:
        b.plant(controller=strategy == "mpc", injector=True)
        b.watch("Grid", "E_unserved[MWh]", "P_served[MW]")
        seen = b.run(8)
    assert seen["time"] == [k * STEP_S // resolution_s for k in range(8)]
    assert seen["Grid", "E_unserved[MWh]"] == pytest.approx(list(run.steps["unserved_kwh"] / 1e3))
    assert seen["Grid", "P_served[MW]"] == pytest.approx(list(run.steps["served_kw"] / 1e3))


def actions(seen):
    return [
        (action["at_min"], action["action"], action["element"])
        for record in seen["Grid", "record"]
        for action in record["actions"]
    ]


def test_orders_obey_the_interlocks_and_take_their_time():
    with bench(QUIET | {"switches": {"times": {"line.section_a": "20min"}}}) as b:
        b.plant()
        b.send("Grid", "events", [{"kind": "fault", "targets": ["line.a12"]}], [])
        b.send("Switch-line.tie", "set_closed", True)
        b.send("Switch-line.section_a", "set_closed", None, 0, None)
        b.watch("Grid", "record", "E_unserved[MWh]")
        seen = b.run(4)
    assert actions(seen) == [
        (0, "open", "line.breaker_a"),
        (0, "block_close", "line.tie"),
        (35, "open", "line.section_a"),
        (35, "close", "line.tie"),
    ]
    assert sum(seen["Grid", "E_unserved[MWh]"]) == pytest.approx(0.8 + 1.0 * 35 / 60)


def test_an_order_for_a_stuck_switch_fails_and_the_others_go_on():
    ders = [{"name": "g", "kind": "diesel", "bus": "a4", "kw": 2000, "forming": True}]
    events = [{"at": "0min", "stuck": "line.breaker_b"}]
    with bench(QUIET | {"ders": ders, "events": events}) as b:
        b.plant(injector=True)
        b.send("Switch-line.breaker_b", "set_closed", False)
        b.send("Switch-line.section_a", "set_closed", False)
        b.send("Der-der.g", "set_forming", True)
        b.watch("Grid", "record")
        b.watch("Der-der.g", "P[MW]", "forming")
        seen = b.run(1)
    assert [verb for _, verb, _ in actions(seen)] == ["failed_open", "open", "start"]
    assert seen["Der-der.g", "forming"] == [True]
    assert seen["Der-der.g", "P[MW]"] == pytest.approx([1.0], abs=0.01)


def test_households_in_another_world_without_a_controller(tmp_path):
    run = gridmend.run(HOMES, tmp_path, strategy="none", report=False)
    with bench(HOMES) as b:
        b.plant(injector=True, homes=True)
        b.watch("Households", "homes")
        seen = b.run(8)
    indoor_c = [c for homes in seen["Households", "homes"] for c in homes["indoor_c"]]
    assert indoor_c == pytest.approx(list(run.homes["indoor_c"]), abs=1e-4)


def test_all_wrong_inputs_are_named_together():
    with bench(QUIET | {"switches": {"operable": ["line.tie"]}}) as b:
        b.plant()
        b.send("Bus-a1", "P_gen[MW]", "1,5")
        b.send("Bus-a2", "P_gen[MW]", float("nan"))
        b.send("Bus-a3", "P[MW]", 1)
        b.send("Bus-a4", "P_load[MW]", 250_000)
        b.send("Switch-line.tie", "set_closed", True)
        b.send("Switch-line.tie", "set_closed", False)
        b.send("Switch-line.breaker_a", "set_closed", False)
        b.send("Switch-line.breaker_b", "set_closed", "open")
        b.send("Grid", "events", [{"kind": "fault", "targets": ["line.a21"]}])
        with pytest.raises(InputError) as caught:
            b.run(1)
    assert len(caught.value.problems) == 8
    for words in (
        "Plant-0, step 0: P_gen[MW] of Bus-a1, from Script-0.0: '1,5' is not a finite number.",
        "250000 is beyond any feeder",
        "nan is not a finite number",
        "this is an output. Inputs of a Bus: P_load[MW]",
        "another source asks for the opposite",
        "Add it to switches.operable",
        "'open' is none of true",
        'no element "line.a21". Did you mean "line.a12"',
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({"scenario": None}, {}, "`scenario` is needed"),
        ({"scenario": "tinny"}, {}, 'Did you mean "tiny"'),
        ({"step_size": 900}, {}, 'no parameter "step_size"'),
        ({"overrides": {"step": "soon"}}, {}, "step"),
        ({"scenario": {"files": {"scenario.yaml": "", "sub/a.csv": ""}}}, {}, "without a folder"),
        ({}, {"time_resolution": 3600}, "900 s is not a whole multiple"),
    ],
)
def test_a_wrong_start_is_explained(params, options, words):
    with bench(**options) as b, pytest.raises(InputError, match=re.escape(words)):
        b.start("Plant", **params)


@pytest.mark.parametrize(
    ("controlled", "scenario", "words"),
    [
        (False, QUIET, "create the Grid with controlled=True"),
        (True, None, "no controller answered in step 0"),
        (True, QUIET | {"feeder": "ieee13"}, "the same scenario"),
    ],
)
def test_wrong_wiring_is_explained(controlled, scenario, words):
    with bench() as b:
        with b.world.group():
            grid = b.start("Plant").Grid(controlled=controlled)
            if scenario:
                controller = b.start("Controller", scenario=scenario).Controller()
                b.world.connect(grid, controller, "measurements")
                b.world.connect(controller, grid, "commands", weak=True)
        with pytest.raises(InputError, match=words):
            b.run(2)


def test_the_manual_has_the_meta_of_each_simulator():
    page = (Path(__file__).parents[2] / "docs" / "mosaik.md").read_text("utf-8")
    documented = {}
    for models, attributes in re.findall(r"^\| (`[A-Z].*?) \| (`.*?) \| (?:in|out)\b", page, re.M):
        for model in re.findall(r"`(.*?)`", models):
            documented.setdefault(model, set()).update(re.findall(r"`(.*?)`", attributes))
    actual = {}
    for name in ("Plant", "Injector", "Controller", "Channel", "Households", "Recorder", "Crews"):
        meta = getattr(simulators, name)().meta
        assert f"| `gridmend.simulators:{name}` | {meta['type']} |" in page
        for model, about in meta["models"].items():
            actual[model] = {attribute.replace("MVar", "MVAr") for attribute in about["attrs"]}
            assert all(f"`{parameter}`" in page for parameter in about["params"])
    assert documented == actual
