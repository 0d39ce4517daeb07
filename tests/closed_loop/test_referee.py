"""The referee convicts and acquits run folders that are written by hand, and agrees with a run.

The feeder has only resistances, at 10 kV. A load of P kW is 100,000 / P ohm, so each voltage is
that of a divider:

    sub --sa-- a1 --la (1 ohm)-- a2 --sm-- a3 --tx-- lv --s1-- lv1, and --s2-- lv2
    sub --sb-- b1 --lb (4 ohm)-- b2 --tie (open)-- a3
"""

import ast
import math
from pathlib import Path

import pandas as pd
import pytest
from ruamel.yaml import YAML
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.scenarios.load import load_case

from benchmarks import referee
from benchmarks.common.refereed_storms import Trial, refereed
from benchmarks.referee.feeder import Feeder
from benchmarks.referee.record import Record
from benchmarks.referee.wiring import Wiring

FEEDER = """
new circuit.c bus1=sub basekv=10 pu={pu} r1=0 x1=0.0001 r0=0 x0=0.0001
new linecode.r r1=1 r0=1 x1=0.0001 x0=0.0001 c1=0 c0=0
new line.sa bus1=sub bus2=a1 switch=yes
new line.la bus1=a1 bus2=a2 linecode=r length=1
new line.sm bus1=a2 bus2=a3 switch=yes
new line.sb bus1=sub bus2=b1 switch=yes
new line.lb bus1=b1 bus2=b2 linecode=r length=4
new line.tie bus1=b2 bus2=a3 switch=yes
open line.tie 1
new transformer.tx buses=[a3 lv] kvs=[10 0.4] kvas=[100 100] xhl=0.01 %loadloss=0.001
~ normhkva=100 emerghkva=150
new line.s1 bus1=lv bus2=lv1 switch=yes r1=0.001 r0=0.001 x1=0 x0=0
new line.s2 bus1=lv bus2=lv2 switch=yes r1=0.001 r0=0.001 x1=0 x0=0
new load.a3 bus1=a3 kv=10 kw={a3} pf=1 model=2
new load.b2 bus1=b2 kv=10 kw={b2} pf=1 model=2
new load.lv1 bus1=lv1 kv=0.4 kw=40 pf=1 model=2
new load.lv2 bus1=lv2 kv=0.4 kw=40 pf=1 model=2
{more}
set voltagebases=[10 0.4]
calcvoltagebases
"""
FAULT = [(0, "fault", "line.la")]
TRIPS = [(0, "protection", "open", "line.sa")]
TRANSFER = [*TRIPS, (0, "controller", "open", "line.sm"), (0, "controller", "close", "line.tie")]


@pytest.fixture
def judged(tmp_path):
    """Writes a run of one step of 10 hours, in which a state begins with each change."""

    def judge(actions, events=FAULT, set_points=(), keys=None, a3=920, b2=250, pu=1.0, more=""):
        file, run = tmp_path / "mine.dss", tmp_path / "run"
        file.write_text(FEEDER.format(a3=a3, b2=b2, pu=pu, more=more))
        scenario = {"feeder": str(file), "duration": "10h", "step": "10h", "event_timing": "exact"}
        load_case(scenario | (keys or {})).save(run)
        (run / "feeder.dss").unlink()
        starts = sorted({0, *(row[0] for row in (*actions, *events, *set_points))})
        states = [(a, b - a, 0, 1, 1) for a, b in zip(starts, [*starts[1:], 600], strict=True)]
        for name, columns, rows in (
            ("actions", "by action element value", [(*row, None)[:5] for row in actions]),
            ("events", "kind element", events),
            ("set_points", "element quantity value", set_points),
            ("timeline", "duration_min served_kw vmin_pu vmax_pu", states),
        ):
            table = pd.DataFrame(rows, columns=["at_min", *columns.split()])
            table.assign(step=0).to_csv(run / f"{name}.csv")
        loads = {"load.a3": a3, "load.b2": b2, "load.lv1": 40, "load.lv2": 40}
        ders = YAML().load(run / "scenario.yaml")["ders"]
        ders = [(f"der.{der['name']}", der["kind"], der["kw"]) for der in ders]
        for name, columns, rows in (
            ("loads", ["load", "demand_kw"], loads.items()),
            ("ders", ["der", "kind", "available_kw"], ders),
        ):
            pd.DataFrame(rows, columns=columns).assign(step=0).to_parquet(run / f"{name}.parquet")
        return referee.judge(run, file)

    return judge


def at(verdict, place):
    return [(f.at_min, f.value, f.excuse) for f in verdict.findings if f.place == place]


def near(value):
    return pytest.approx(value, rel=5e-4)


def test_a_transfer_that_keeps_the_limits_is_acquitted(judged):
    assert not judged(TRANSFER).findings  # 1,250 kW are 80 ohm: 80 / 84 = 0.9524


def test_a_transfer_that_lowers_a_healthy_customer_is_convicted(judged):
    assert at(judged(TRANSFER, b2=1000), "b2.1") == [(0, near(50 / 54), None)]


def test_a_state_that_stands_for_a_minute_between_slow_switches_is_judged(judged):
    actions = [*TRANSFER[:2], (20, "controller", "close", "line.tie")]
    verdict = judged([*actions, (21, "controller", "open", "line.tie")], b2=1000)
    assert at(verdict, "b2.1") == [(20, near(50 / 54), None)]


@pytest.mark.parametrize(
    ("actions", "ohm", "excuse"), [(TRIPS, 50, "healthy"), (TRANSFER, 100 / 3, None)]
)
def test_what_the_healthy_feeder_breaks_is_excused_only_that_far(judged, actions, ohm, excuse):
    assert at(judged(actions, b2=2000), "b2.1") == [(0, near(ohm / (ohm + 4)), excuse)]


def test_what_the_fault_leaves_is_not_caused(judged):
    """Without its 1,000 kW, a2 rises from 1.055 * 100 / 101 to the source's voltage."""
    verdict = judged(
        [(0, "protection", "open", "line.sm")], [(0, "fault", "transformer.tx")], pu=1.055
    )
    assert at(verdict, "a2.1") == [(0, near(1.055), "protection alone")]
    assert not verdict.caused


def test_what_the_fault_left_is_excused_until_a_switch_could_have_closed(judged):
    keys = {"switches": {"manual": ["sm"], "manual_time": "20min"}}
    events = [(0, "fault", "transformer.tx"), (60, "repair", "transformer.tx")]
    actions = [(0, "protection", "open", "line.sm"), (80, "controller", "open", "line.s1")]
    verdict = judged(actions, events, keys=keys, pu=1.055)
    excuses = [(at_min, excuse) for at_min, _, excuse in at(verdict, "a2.1")]
    assert excuses == [(0, "protection alone"), (60, "protection alone"), (80, "beyond control")]


def test_shedding_counts(judged):
    assert not judged(TRANSFER, set_points=[(0, "load.b2", "pickup", 0.25)], b2=1000).findings


def test_a_fault_that_is_left_energised_is_convicted(judged):
    verdict = judged([*TRIPS, (0, "controller", "close", "line.tie")])
    assert [(f.kind, f.place) for f in verdict.caused] == [("energised fault", "line.la")]


def test_a_hidden_fault_that_trips_again_leaves_a_state_that_is_judged(judged):
    actions = [*TRIPS, (5, "controller", "close", "line.tie"), (5, "protection", "open", "line.sm")]
    assert at(judged(actions, b2=1000), "b2.1") == [(5, near(50 / 54), None)]


def test_a_loop_is_convicted(judged):
    verdict = judged([(0, "controller", "close", "line.tie")], [])
    assert [(f.kind, f.place) for f in verdict.caused] == [("closed loop", "line.tie")]


def test_a_tap_is_applied(judged):
    more = "new regcontrol.r transformer=tx winding=2 vreg=115 band=4 ptratio=2"
    verdict = judged([(5, "controller", "set_tap", "transformer.tx", 12)], [], more=more)
    v_pu = 1.075 * 100_000 / (100_000 + 920 + 80 * 1.075**2)
    assert at(verdict, "lv.1") == [(5, near(v_pu), None)]


def test_a_capacitor_is_applied(judged):
    """300 kvar and 80 kW on 100 kVA, and no switch behind the transformer could cure that."""
    more = "new capacitor.c bus1=lv kv=0.4 kvar=300 states=[0]"
    actions = [(5, "controller", "set_capacitor", "capacitor.c", 1)]
    loading = math.hypot(3, 0.8) * (100 / 101) ** 2
    assert at(judged(actions, [], more=more), "transformer.tx") == [(5, near(loading), None)]


def test_a_set_point_that_overloads_a_service_transformer_is_convicted(judged):
    """At 1 pu the PV's 80 kW meet the load, which leaves its 120 kvar."""
    keys = {"ders": [{"name": "pv", "kind": "pv", "bus": "lv", "kw": 80, "kva": 200}]}
    orders = [(0, "der.pv", "kw", 80), (5, "der.pv", "kvar", 120)]
    verdict = judged([], [], orders, keys, a3=0.001)
    assert at(verdict, "transformer.tx") == [(5, near(1.2), None)]


@pytest.mark.parametrize(("kw", "overloaded"), [(1100, False), (900, True)])
def test_an_island_is_held_to_its_source(judged, kw, overloaded):
    keys = {"ders": [{"name": "g", "kind": "diesel", "bus": "a3", "kw": kw, "forming": True}]}
    verdict = judged([*TRANSFER[:2], (0, "controller", "start", "der.g")], keys=keys)
    assert [f.value for f in verdict.caused if f.kind == "source kw"] == [near(1000)] * overloaded
    assert (verdict.everybody_back, verdict.abnormal) == (True, ["line.sa", "line.sm", "der.g"])


@pytest.mark.parametrize(
    ("peak", "over_the_tie", "excuse"),
    [
        (1.5, True, "service"),
        (2.5, True, None),
        (1.5, False, "cold load"),
        (2.5, False, None),
        (4.5, False, "cold load"),
    ],
)
def test_a_cold_load_on_a_service_transformer(judged, peak, over_the_tie, excuse):
    """One cold block beside a warm one is 40 (peak + 1) kVA, against an emergency rating of 150."""
    keys = {"loads": {"cold_pickup": {"peak": peak, "build_up": "1h"}}}
    actions, events = [*TRANSFER[:2], (120, "controller", "close", "line.tie")], FAULT
    if not over_the_tie:
        actions = [*TRIPS, (120, "controller", "close", "line.sa")]
        events = [*FAULT, (120, "repair", "line.la")]
    verdict = judged(actions, events, keys=keys, a3=0.001, b2=0.001)
    loading = 0.8 * (1 + (peak - 1) * (1 - math.exp(-2)))
    assert at(verdict, "transformer.tx") == [(120, pytest.approx(loading, rel=0.02), excuse)]


@pytest.mark.parametrize(("ratings_a", "exponent"), [({}, 2), ({"transformer.tx": 10 / 3**0.5}, 1)])
def test_a_transformer_is_rated_in_kva_unless_the_scenario_states_amperes(
    judged, ratings_a, exponent
):
    """At 1 pu, 80 kW and 150 kvar are 170 % of either rating. Both are impedances."""
    keys, more = {"limits": {"ratings_a": ratings_a}}, "new capacitor.c bus1=lv kv=0.4 kvar=150"
    verdict = judged([], [], keys=keys, a3=0.001, pu=0.9, more=more)
    assert at(verdict, "transformer.tx")[0][1] == pytest.approx(1.7 * 0.9**exponent, rel=3e-3)


def test_a_fault_can_come_before_a_trip_of_the_same_minute(judged):
    actions = [
        (0, "protection", "stop", "vsource.source"),
        (0, "controller", "start", "vsource.source"),
    ]
    assert not judged(actions, [*FAULT, (0, "trip", "line.sa")]).caused


def test_a_rating_that_the_scenario_states_binds(judged):
    """1,250 kW at 80 / 84 pu draw 68.7 A."""
    verdict = judged(TRANSFER, keys={"limits": {"ratings_a": {"b1-b2": 50}}})
    assert at(verdict, "line.lb") == [(0, near(10_000 / 3**0.5 / 84 / 50), None)]


@pytest.mark.parametrize(
    ("actions", "charges"),
    [
        ([*TRIPS, (60, "controller", "close", "line.sa")], []),
        (TRANSFER, ["not normal at the end: line.sa, line.sm, line.tie"]),
        (
            TRIPS,
            [
                "still dark at the end: load.a3, load.lv1, load.lv2",
                "not normal at the end: line.sa",
            ],
        ),
    ],
)
def test_after_the_last_repair_everybody_must_be_back_as_normal(judged, actions, charges):
    assert judged(actions, [*FAULT, (60, "repair", "line.la")]).charges == charges


def test_it_imports_nothing_of_gridmend():
    imported = set()
    for file in Path(referee.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." * node.level + (node.module or ""))
    assert "opendssdirect" in imported
    assert not [name for name in imported if name.startswith(("gridmend", "benchmarks", ".."))]


@pytest.mark.slow
def test_the_run_folder_holds_every_state_of_a_run(tmp_path):
    scenario = {
        "feeder": "tiny",
        "duration": "1h",
        "step": "30min",
        "switches": {"manual": ["tie"], "manual_time": "20min", "remote_time": "1min"},
        "limits": {"ratings_a": {"b12": 60}},
        "loads": {"shedding": "continuous", "cold_pickup": {"peak": 2}},
        "ders": [{"name": "g", "kind": "diesel", "bus": "a4", "kw": 200, "forming": True}],
        "events": [{"at": "0min", "fault": "a12"}],
    }
    run = gridmend.run(scenario, tmp_path / "run", report=False)
    assert {"pickup", "kw"} <= set(run.set_points["quantity"])
    verdict = referee.judge(run.folder)
    assert verdict.states == len(run.timeline) > 2
    assert (verdict.voltage_difference_pu, verdict.served_difference_kw) == pytest.approx(
        (0, 0), abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_storm_on_a_made_up_feeder_is_acquitted(seed):
    outcome = refereed(Trial("generated", seed, "mpc", None))
    assert not outcome.charges
    assert outcome.counts["States"] >= 5 and outcome.voltage_difference_pu < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(17, id="a regulator moves while the switch does"),
        pytest.param(3187, id="one lateral's surge is worse alone than with the others"),
        pytest.param(6417, id="no part can come back before the whole"),
        pytest.param(40147, id="the plan is no longer safe when its switch closes"),
        pytest.param(20067, id="a dead line floats between two open switches"),
    ],
)
def test_a_cold_pickup_on_an_unbalanced_feeder_is_acquitted(seed):
    assert not refereed(Trial("ieee13", seed, "mpc", None)).charges


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(6184, id="through the surge of its own transfer"),
        pytest.param(30194, id="by switches on standby, before a fading surge lifts the voltage"),
    ],
)
def test_a_feeder_returns_to_normal(seed):
    assert not refereed(Trial("generated", seed, "mpc", None)).charges


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "seed"),
    [
        pytest.param("34Bus/ieee34Mod1.dss", 41001, id="the first blocks alone lift a phase"),
        pytest.param("34Bus/ieee34Mod1.dss", 50256, id="a part is a little worse on one phase"),
        pytest.param("13Bus/IEEE13Nodeckt.dss", 50042, id="a service is overloaded when healthy"),
    ],
)
def test_a_cold_pickup_on_a_published_feeder_is_acquitted(feeder, seed):
    file = SHARED / "public-feeders" / "epri" / feeder
    assert not refereed(Trial(str(file), seed, "mpc", None)).charges


def test_the_phases_behind_one_switch_are_one_block(judged, tmp_path):
    judged([], [])
    wiring = Wiring(Feeder(tmp_path / "mine.dss", Record(tmp_path / "run").scenario, {}))
    section = wiring.sections({"line.s1", "line.s2"})
    one, other = (set(section[wiring.nodes_of[name]]) for name in ("load.lv1", "load.lv2"))
    assert (len(one), len(other), len(one | other)) == (1, 1, 2)
